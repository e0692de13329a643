//! The measurements scaled to unit size, and the starting points that they suggest.

use ndarray::{Array1, Array2};

use crate::error::Result;
use crate::iteration::Report;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, beside, fixing_phase, inner, mul, row_dots, scale_columns, scaled};
use crate::linalg::krylov::leading_eigen;
use crate::linalg::random::{Rng, gaussian};
use crate::linalg::sensor::Sensor;
use crate::linalg::stats::{median, ratio, unit_of};

pub struct Measurements<'a, T> {
    /// As the user gave them; `sensor` applies `scale`.
    pub vectors: &'a Array2<T>,
    pub scale: f64,
    pub sensor: Sensor<'a, T>,
    /// Each scaled vector's squared length over its dimension: 1 on average.
    pub gains: Array1<f64>,
    /// Divided by `unit`, their median size.
    pub values: Array1<f64>,
    pub unit: f64,
}

impl<'a, T: Element> Measurements<'a, T> {
    pub fn new(vectors: &'a Array2<T>, values: Array1<f64>, report: &mut Report) -> Self {
        let scale = 1.0 / unit_of(vectors);
        let gain = |row: ndarray::ArrayView1<T>| {
            row.fold(0.0, |sum, value| sum + value.mul_real(scale).square()) / row.len() as f64
        };
        let gains: Array1<f64> = vectors.rows().into_iter().map(gain).collect();
        if let Some(first) = gains.iter().position(|&gain| gain == 0.0) {
            let count = gains.iter().filter(|&&gain| gain == 0.0).count();
            report.warn(
                "zero_vector",
                format!("{count} of the vectors are zero, the first in row {first}. They measure nothing."),
            );
        }
        let unit = median(values.iter().map(|value| value.abs()).filter(|&size| size > 0.0));
        let unit = if unit > 0.0 { unit } else { 1.0 };
        Self { vectors, scale, sensor: Sensor::new(vectors, scale), gains, values: values / unit, unit }
    }

    pub fn count(&self) -> usize {
        self.vectors.nrows()
    }

    pub fn size(&self) -> usize {
        self.vectors.ncols()
    }

    /// What to multiply a factor by to return to the user's units.
    pub fn factor_unit(&self) -> f64 {
        self.unit.sqrt() * self.scale
    }

    /// Free parameters of a PSD matrix of this rank.
    pub fn unknowns(&self, rank: usize) -> usize {
        let n = self.size();
        match T::PARTS {
            1 => rank * (2 * n + 1 - rank) / 2,
            _ => rank * (2 * n - rank),
        }
    }

    pub fn fitted(&self, factor: &Array2<T>) -> Array1<f64> {
        let projection = self.sensor.project(factor);
        row_dots(&projection, &projection)
    }

    /// The leading eigenvectors of `Σ weights[k]·v vᴴ`, with the weights centred so that the
    /// multiple of the identity in that sum, and most of its sampling noise, drop out.
    pub fn leading_directions(&self, weights: &Array1<f64>, count: usize, rng: &mut Rng) -> Result<Eigen<T>> {
        let centred = weights - weights.mean().unwrap_or(0.0);
        Ok(leading_eigen(|x| self.sensor.weighted_product(&centred, x), self.size(), count, 6, rng)?)
    }

    /// The paper's spectral start (11), from values clipped so that outliers cannot throw it.
    pub fn spectral_start(&self, rank: usize, rng: &mut Rng) -> Result<Array2<T>> {
        let evened = ndarray::Zip::from(&self.values)
            .and(&self.gains)
            .map_collect(|&value, &gain| ratio(value.max(0.0), gain));
        let typical = median(evened.iter().copied().filter(|&value| value > 0.0));
        let Eigen { values, vectors } =
            self.leading_directions(&evened.mapv(|value| value.min(4.0 * typical)), rank, rng)?;
        let least = 0.1 * values[0].abs().max(1e-12);
        let factor = scale_columns(&vectors, &values.mapv(|value| value.max(least).sqrt()));
        let fitted = self.fitted(&factor);
        let fitted = median(
            fitted
                .iter()
                .zip(&self.gains)
                .map(|(&value, &gain)| ratio(value, gain))
                .filter(|&value| value > 1e-12 * least),
        );
        Ok(scaled(&factor, ratio(typical, fitted).sqrt()))
    }

    /// `warm` cut or padded to `rank` columns, or else the spectral start.
    pub fn start(&self, rank: usize, warm: Option<Array2<T>>, rng: &mut Rng) -> Result<Array2<T>> {
        let Some(warm) = warm else { return self.spectral_start(rank, rng) };
        let kept = crate::linalg::dense::first_columns(&warm, rank);
        let padding: Array2<T> = gaussian((self.size(), rank - kept.ncols()), rng);
        Ok(beside(&[&kept, &scaled(&padding, 0.1 / self.size() as f64)]))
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
