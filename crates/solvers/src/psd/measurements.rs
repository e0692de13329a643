//! The measurements scaled to unit size, and the starting points that they suggest.

use std::sync::OnceLock;

use ndarray::{Array1, Array2};

use super::lighting::Lighting;
use super::operator::Operator;
use super::values::{UNMEASURED, Values};

use crate::error::Result;
use crate::iteration::Report;
use crate::iteration::WarningCode;
use crate::linalg::Element;
use crate::linalg::dense::{
    Eigen, fixing_phase, hstack, inner, mul, norm, scale_columns, scale_rows, scaled,
};
use crate::linalg::dense::{dot, hermitian_part};
use crate::linalg::krylov::leading_eigen;
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::{Rng, gaussian};
use crate::linalg::rank_one::{combine, measure};
use crate::linalg::stats::{median, ratio};

/// Values are clipped at this many times the median for the spectral start.
const CLIP: f64 = 4.0;
/// A coordinate that gets less than this share of the mean light is treated as if it got that much.
const DIM: f64 = 1e-4;

pub struct Measurements<'a, T> {
    pub operator: &'a dyn Operator<T>,
    /// Each scaled vector's squared length over its dimension: 1 on average.
    pub gains: Array1<f64>,
    pub values: Values,
    /// Each coordinate's light over the mean, where that is known.
    pub light: Option<Array1<f64>>,
    /// Where some coordinates get far less light than the rest.
    pub lighting: Option<Lighting>,
    is_complete: OnceLock<bool>,
}

impl<'a, T: Element> Measurements<'a, T> {
    pub fn new(operator: &'a dyn Operator<T>, values: Values, report: &mut Report) -> Self {
        let gains = operator.gains();
        if let Some(first) = gains.iter().position(|&gain| gain == 0.0) {
            let count = gains.iter().filter(|&&gain| gain == 0.0).count();
            report.warn(
                WarningCode::ZeroVector,
                format!("{count} of the vectors are zero, the first in row {first}. They measure nothing."),
            );
        }
        let light =
            operator.coverage().map(|coverage| coverage.mapv(|light| light / gains.len() as f64 + DIM));
        let lighting = operator.coverage().and_then(Lighting::of);
        Self { operator, gains, values, light, lighting, is_complete: OnceLock::new() }
    }

    /// The operator to about four digits.
    pub fn rough(&self) -> &dyn Operator<T> {
        self.operator.approximation().unwrap_or(self.operator)
    }

    pub fn count(&self) -> usize {
        self.operator.shape().0
    }

    pub fn size(&self) -> usize {
        self.operator.shape().1
    }

    /// What to multiply a factor by to return to the user's units.
    pub fn factor_unit(&self) -> f64 {
        self.values.unit.sqrt() * self.operator.scale()
    }

    /// Weights that even out the vectors' lengths, which do not affect what they see.
    pub fn evening(&self) -> Array1<f64> {
        let weight = |&gain: &f64, &value: &f64| ratio(f64::from(value != UNMEASURED), gain * gain);
        ndarray::Zip::from(&self.gains).and(&self.values.all).map_collect(weight)
    }

    /// A factor as it is judged: without what lies in the dark.
    pub fn as_lit(&self, factor: &Array2<T>) -> Array2<T> {
        self.lighting
            .as_ref()
            .map_or_else(|| factor.clone(), |lighting| scale_rows(factor, &lighting.weights))
    }

    /// Divides each coordinate by its light, which preconditions an unevenly lit image.
    pub fn evenly_lit(&self, direction: &Array2<T>) -> Array2<T> {
        self.light.as_ref().map_or_else(|| direction.clone(), |light| scale_rows(direction, &light.recip()))
    }

    /// Whether the design is small, and spans every Hermitian matrix.
    pub fn is_complete(&self, rng: &mut Rng) -> bool {
        *self.is_complete.get_or_init(|| self.spans_everything(rng))
    }

    fn spans_everything(&self, rng: &mut Rng) -> bool {
        /// Five qubits. Beyond this, work on the whole matrix costs far more than the fit.
        const MAX_SPANNED_SIZE: usize = 32;
        let (size, unknowns) = (self.size(), self.unknowns(self.size()));
        if size > MAX_SPANNED_SIZE || self.values.measured < unknowns {
            return false;
        }
        let vectors = self.operator.vectors();
        let weights = self.evening();
        let normal = |x: &Array2<T>| combine(vectors.view(), &(measure(vectors.view(), x) * &weights));
        let direction = hermitian_part(&gaussian::<T, _>((size, size), rng));
        probe(normal, Clone::clone, |x| dot(x, x), &direction, unknowns, 4 * unknowns + 50, || false).verdict
            == Verdict::Recovered
    }

    /// The same, if that has been worked out.
    pub fn is_known_complete(&self) -> bool {
        self.is_complete.get() == Some(&true)
    }

    /// Free parameters of a PSD matrix of this rank.
    pub fn unknowns(&self, rank: usize) -> usize {
        let n = self.lighting.as_ref().map_or(self.size(), |lighting| lighting.lit().max(rank));
        match T::PARTS {
            1 => rank * (2 * n + 1 - rank) / 2,
            _ => rank * (2 * n - rank),
        }
    }

    /// The leading eigenvectors of `Σ weights[k]·v vᴴ`, with the weights centred so that the
    /// multiple of the identity in that sum, and most of its sampling noise, drop out.
    pub fn leading_directions(&self, weights: &Array1<f64>, count: usize, rng: &mut Rng) -> Result<Eigen<T>> {
        let centred = weights - weights.mean().unwrap_or(0.0);
        Ok(leading_eigen(|x| self.rough().weighted_product(&centred, x), self.size(), count, 6, rng)?)
    }

    /// The paper's spectral start (11), from values clipped so that outliers cannot throw it.
    pub fn spectral_start(&self, rank: usize, rng: &mut Rng) -> Result<Array2<T>> {
        let evened = ndarray::Zip::from(&self.values.all)
            .and(&self.gains)
            .map_collect(|&value, &gain| if value == UNMEASURED { 0.0 } else { ratio(value.max(0.0), gain) });
        let typical = median(evened.iter().copied().filter(|&value| value > 0.0));
        let Eigen { values, vectors } =
            self.leading_directions(&evened.mapv(|value| value.min(CLIP * typical)), rank, rng)?;
        let least = 0.1 * values[0].abs().max(1e-12);
        let factor = scale_columns(&vectors, &values.mapv(|value| value.max(least).sqrt()));
        let fitted = self.operator.measure(&factor);
        let evened_fit = fitted.iter().zip(&self.gains).map(|(&value, &gain)| ratio(value, gain));
        // Where most values are zero, as faint counts are, only their mean tells the size.
        let is_faint = 2 * evened.iter().filter(|&&value| value == 0.0).count() > evened.len();
        let size = match is_faint {
            true => ratio(evened.iter().map(|value| value.min(CLIP * typical)).sum(), evened_fit.sum()),
            false => ratio(typical, median(evened_fit.filter(|&value| value > 1e-12 * least))),
        };
        Ok(scaled(&factor, size.sqrt()))
    }

    /// `warm` cut or padded to `rank` columns, or else the spectral start.
    pub fn start(&self, rank: usize, warm: Option<Array2<T>>, rng: &mut Rng) -> Result<Array2<T>> {
        let Some(warm) = warm else { return self.spectral_start(rank, rng) };
        let kept = crate::linalg::dense::first_columns(&warm, rank);
        let padding: Array2<T> = gaussian((self.size(), rank - kept.ncols()), rng);
        Ok(hstack(&[&kept, &scaled(&padding, 0.1 / self.size() as f64)]))
    }
}

/// The same matrix's factor with orthogonal columns, largest first and of fixed phase, and the
/// matrix's eigenvalues.
pub fn canonical<T: Element>(factor: &Array2<T>) -> Result<(Array2<T>, Array1<f64>)> {
    let Eigen { values, vectors } = Eigen::of(&inner(factor, factor))?;
    let mut rotated = mul(factor, &vectors);
    for mut column in rotated.columns_mut() {
        let phase = fixing_phase(&column);
        column.mapv_inplace(|value| value * phase);
    }
    Ok((rotated, values))
}

/// `‖AAᴴ − BBᴴ‖ / ‖BBᴴ‖`, without forming either.
pub fn distance<T: Element>(a: &Array2<T>, b: &Array2<T>) -> f64 {
    let squared = |x: &Array2<T>, y: &Array2<T>| norm(&inner(x, y)).powi(2);
    ratio(squared(a, a) + squared(b, b) - 2.0 * squared(a, b), squared(b, b)).max(0.0).sqrt()
}
