//! A PSD Toeplitz matrix as sources over a floor: `Σ pₖ s(fₖ) s(fₖ)ᴴ + floor·I`.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2, Axis, s};

use super::Run;
use super::irls::best_length;
use super::loss::{Loss, Objective, robust_spread};
use super::values::Values;
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::{Monitor, Plateau};
use crate::linalg::dense::{
    self, Cholesky, Eigen, floored_inverse, hstack, inner, mul, scale_columns, scale_rows,
};
use crate::linalg::{Complex64, Element};

/// The steering vectors `e^(2πifk)`, one in each column.
pub fn steering(frequencies: &Array1<f64>, size: usize) -> Array2<Complex64> {
    steering_at(frequencies, &evenly(size))
}

/// The same for sensors at any places.
pub fn steering_at(frequencies: &Array1<f64>, positions: &[f64]) -> Array2<Complex64> {
    Array2::from_shape_fn((positions.len(), frequencies.len()), |(k, source)| {
        Complex64::cis(TAU * frequencies[source] * positions[k])
    })
}

fn evenly(size: usize) -> Vec<f64> {
    (0..size).map(|k| k as f64).collect()
}

#[derive(Clone)]
pub struct Sources {
    pub frequencies: Array1<f64>,
    pub powers: Array1<f64>,
    pub floor: Option<f64>,
}

impl Sources {
    /// Reads `count` sources off a matrix's leading eigenvectors, by their shift invariance (ESPRIT).
    pub fn of(eigen: &Eigen<Complex64>, count: usize, with_floor: bool) -> Result<Self> {
        let size = eigen.values.len();
        let floor =
            (with_floor || size == 1).then(|| eigen.values.slice(s![count..]).mean().unwrap_or(0.0).max(0.0));
        if count == 0 {
            return Ok(Self { frequencies: Array1::zeros(0), powers: Array1::zeros(0), floor });
        }
        let (early, late) =
            (eigen.vectors.slice(s![..size - 1, ..count]), eigen.vectors.slice(s![1.., ..count]));
        let shift = mul(&floored_inverse(&inner(&early, &early), 1e-14)?, &inner(&early, &late));
        let frequencies = dense::general_eigenvalues(&shift)?.mapv(|root| root.arg() / TAU);
        let vectors = steering(&frequencies, size);
        let overlaps = inner(&vectors, &eigen.vectors).mapv(|value| value.norm_sqr());
        let gram = inner(&vectors, &vectors).mapv(|value| value.norm_sqr());
        let powers =
            Cholesky::regularised(&gram)?.solve(&overlaps.dot(&(&eigen.values - floor.unwrap_or(0.0))));
        Ok(Self { frequencies, powers: powers.mapv(|power| power.max(0.0)), floor })
    }

    /// Free parameters. A real matrix's sources come in mirrored pairs, which share theirs.
    pub fn unknowns<T: Element>(&self) -> usize {
        self.powers.len() * T::PARTS + usize::from(self.floor.is_some())
    }

    /// These sources and one more.
    pub fn with(&self, frequency: f64, power: f64) -> Self {
        let joined = |known: &Array1<f64>, new: f64| known.iter().copied().chain([new]).collect();
        Self {
            frequencies: joined(&self.frequencies, frequency),
            powers: joined(&self.powers, power),
            floor: self.floor,
        }
    }

    /// Puts them in the result, with the powers times `unit`.
    pub fn keep(self, unit: f64, run: &mut Run) {
        run.report.noise_floor = Some(self.floor.unwrap_or(0.0) * unit);
        run.keep("frequencies", self.frequencies);
        run.keep("powers", self.powers * unit);
    }

    pub fn matrix(&self, size: usize) -> Array2<Complex64> {
        self.matrix_at(&evenly(size))
    }

    pub fn matrix_at(&self, positions: &[f64]) -> Array2<Complex64> {
        let mut matrix =
            dense::square(&scale_columns(&steering_at(&self.frequencies, positions), &self.powers.sqrt()));
        matrix.diag_mut().mapv_inplace(|value| value + self.floor.unwrap_or(0.0));
        matrix
    }

    /// Frequencies ascending in [0, 1), without the sources that have no power.
    pub fn sorted(self) -> Self {
        let wrap = |frequency: f64| {
            Some(frequency.rem_euclid(1.0)).filter(|&wrapped| wrapped < 1.0 - 1e-12).unwrap_or(0.0)
        };
        let least = 1e-12 * self.powers.sum();
        let mut pairs: Vec<(f64, f64)> = self
            .frequencies
            .iter()
            .zip(&self.powers)
            .map(|(&f, &p)| (wrap(f), p))
            .filter(|pair| pair.1 > least)
            .collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (frequencies, powers): (Vec<f64>, Vec<f64>) = pairs.into_iter().unzip();
        Self {
            frequencies: frequencies.into(),
            powers: powers.into(),
            floor: self.floor.filter(|&floor| floor > least),
        }
    }

    /// Moved along `step`: the powers, then the frequencies, then the floor.
    pub fn moved(&self, step: &Array1<f64>, length: f64) -> Self {
        let count = self.powers.len();
        Self {
            powers: (&self.powers + &(&step.slice(s![..count]) * length)).mapv(|power| power.max(0.0)),
            frequencies: &self.frequencies + &(&step.slice(s![count..2 * count]) * length),
            floor: self.floor.map(|floor| (floor + length * step[2 * count]).max(0.0)),
        }
    }
}

pub struct SourceFitter {
    conjugates: Array2<Complex64>,
    squared_lengths: Array1<f64>,
    pub values: Values,
}

impl SourceFitter {
    pub fn new(vectors: &Array2<Complex64>, values: Array1<f64>) -> Self {
        Self {
            conjugates: vectors.mapv(|value| value.conj()),
            squared_lengths: dense::row_dots(vectors, vectors),
            values: Values::plain(values),
        }
    }

    /// `|vᴴ s|²` for every vector and every column `s`.
    pub fn responses(&self, columns: &Array2<Complex64>) -> Array2<f64> {
        mul(&self.conjugates, columns).mapv(|value| value.norm_sqr())
    }

    pub fn fitted(&self, sources: &Sources) -> Array1<f64> {
        let responses = self.responses(&steering(&sources.frequencies, self.conjugates.ncols()));
        responses.dot(&sources.powers) + &self.squared_lengths * sources.floor.unwrap_or(0.0)
    }

    /// The measurements' derivatives by the powers, the frequencies and the floor.
    pub fn jacobian(&self, sources: &Sources) -> Array2<f64> {
        let size = self.conjugates.ncols();
        let vectors = steering(&sources.frequencies, size);
        let amplitudes = mul(&self.conjugates, &vectors);
        let rates = mul(
            &self.conjugates,
            &scale_rows(&vectors, &(0..size).map(|k| TAU * k as f64).collect::<Array1<f64>>()),
        );
        let by_frequency =
            ndarray::Zip::from(&amplitudes).and(&rates).map_collect(|a, rate| -2.0 * (a.conj() * rate).im);
        let by_floor = self.squared_lengths.view().insert_axis(Axis(1));
        let by_floor = by_floor.slice(s![.., ..usize::from(sources.floor.is_some())]);
        hstack(&[
            &amplitudes.mapv(|a| a.norm_sqr()),
            &scale_columns(&by_frequency, &sources.powers),
            &by_floor,
        ])
    }

    /// `sources`, and one more where it would explain most of their residual.
    pub fn with_strongest(&self, sources: &Sources) -> Sources {
        const SCAN_DENSITY: usize = 4;
        let size = self.conjugates.ncols();
        let grid: Array1<f64> =
            (0..SCAN_DENSITY * size).map(|at| at as f64 / (SCAN_DENSITY * size) as f64).collect();
        let responses = self.responses(&steering(&grid, size));
        let pulls = responses.t().dot(&(&self.values.all - &self.fitted(sources)));
        let sizes = dense::row_dots(&responses.t(), &responses.t()) + f64::MIN_POSITIVE;
        let at = (0..grid.len())
            .max_by(|&a, &b| (pulls[a] / sizes[a].sqrt()).total_cmp(&(pulls[b] / sizes[b].sqrt())))
            .unwrap_or(0);
        sources.with(grid[at], (pulls[at] / sizes[at]).max(0.0))
    }

    /// Reweighted Gauss-Newton on the ℓ1 loss.
    pub fn refine<T: Element>(&self, mut sources: Sources, monitor: &Monitor) -> Result<Sources> {
        let objective = Objective::new(&self.values, Loss::L1);
        let mut plateau = Plateau::new(Patience { steps: 8, least_gain: 0.02 });
        loop {
            let fitted = self.fitted(&sources);
            let residuals = &self.values.all - &fitted;
            let spread = robust_spread(&residuals, sources.unknowns::<T>());
            if spread < 1e-13 || plateau.reached(spread) || monitor.interrupted() {
                return Ok(sources);
            }
            let jacobian = self.jacobian(&sources);
            let weighted = scale_rows(&jacobian, &objective.weights(&fitted, 0.2 * spread));
            let mut normal = inner(&weighted, &jacobian);
            // Mirrored sources have equal columns; the ridge moves them together.
            let ridge = 1e-14 * normal.diag().sum();
            normal.diag_mut().mapv_inplace(|value| value * (1.0 + 1e-7) + ridge);
            let step = Cholesky::regularised(&normal)?.solve(&weighted.t().dot(&residuals));
            let length = best_length(|t| {
                let shifts = self.fitted(&sources.moved(&step, t)) - &fitted;
                objective.rise(&fitted, 0.2 * spread, |k| shifts[k])
            });
            if length == 0.0 {
                return Ok(sources);
            }
            sources = sources.moved(&step, length);
        }
    }
}
