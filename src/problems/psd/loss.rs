//! The losses, and how a fit's residuals are judged.

use ndarray::{Array1, Zip};

use crate::linalg::stats::{nth_smallest, ratio};
use crate::problems::fields::Settings;

#[derive(Clone, Copy, PartialEq)]
pub enum Loss {
    L1,
    L2,
    Poisson,
}

/// Keeps a fitted count of zero from getting infinite weight.
const LEAST_COUNT: f64 = 1e-6;
/// Residuals below this share of the median value are never called outliers.
const LEAST_OUTLIER: f64 = 2e-5;
/// Noise below this share of the median value counts as none.
const EXACT: f64 = 1e-6;
/// Above this share, noise is hard to tell from components that the fit has missed.
pub const HEAVY_NOISE: f64 = 0.02;

impl Loss {
    pub fn chosen(settings: &Settings) -> Self {
        match settings.text("loss") {
            Some("l2") => Self::L2,
            Some("poisson") => Self::Poisson,
            _ => Self::L1,
        }
    }

    /// The least-squares weights that match the loss's gradient; ℓ1 is rounded within `smoothing`.
    pub fn weights(self, values: &Array1<f64>, fitted: &Array1<f64>, smoothing: f64) -> Array1<f64> {
        Zip::from(values).and(fitted).map_collect(|&value, &fit| match self {
            Self::L1 => smoothing / (value - fit).abs().max(smoothing),
            Self::L2 => 1.0,
            Self::Poisson => 1.0 / (fit + LEAST_COUNT),
        })
    }

    /// How much the loss rises when `fit` moves by `shift`. Worked out as a difference, because a
    /// huge outlier would otherwise swallow the other terms.
    pub fn change(self, value: f64, fit: f64, shift: f64, smoothing: f64) -> f64 {
        let residual = value - fit;
        let huber =
            |x: f64| if x.abs() < smoothing { 0.5 * (x * x / smoothing + smoothing) } else { x.abs() };
        match self {
            Self::L1 if residual.abs() > shift.abs() + smoothing => -residual.signum() * shift,
            Self::L1 => huber(residual - shift) - huber(residual),
            Self::L2 => shift * (0.5 * shift - residual),
            Self::Poisson => shift - (value + LEAST_COUNT) * (shift / (fit + LEAST_COUNT)).ln_1p(),
        }
    }

    /// Residuals that should all have the same spread.
    fn standardised(self, values: &Array1<f64>, fitted: &Array1<f64>) -> Array1<f64> {
        match self {
            Self::Poisson => (values.sqrt() - fitted.sqrt()) * 2.0,
            _ => values - fitted,
        }
    }
}

/// The standard deviation of the clean residuals. A fit can zero as many residuals as it has
/// unknowns, so those are skipped, and up to three fifths of the rest may be outliers.
pub fn robust_spread(residuals: &Array1<f64>, unknowns: usize) -> f64 {
    const GAUSSIAN_40TH_PERCENTILE: f64 = 0.524;
    let position = unknowns + residuals.len().saturating_sub(unknowns) * 2 / 5;
    nth_smallest(residuals.iter().map(|residual| residual.abs()), position) / GAUSSIAN_40TH_PERCENTILE
}

/// What a fit leaves unexplained.
#[derive(Clone)]
pub struct Scatter {
    residuals: Array1<f64>,
    unknowns: usize,
    loss: Loss,
    pub noise: f64,
    pub is_outlier: Vec<bool>,
}

impl Scatter {
    pub fn of(values: &Array1<f64>, fitted: &Array1<f64>, unknowns: usize, loss: Loss) -> Self {
        let residuals = loss.standardised(values, fitted);
        let noise = robust_spread(&residuals, unknowns);
        let is_outlier =
            residuals.iter().map(|residual| residual.abs() > (6.0 * noise).max(LEAST_OUTLIER)).collect();
        Self { residuals, unknowns, loss, noise, is_outlier }
    }

    /// Whether more measurements are matched than the unknowns alone could account for.
    pub fn is_exact(&self) -> bool {
        self.noise <= EXACT && self.unknowns < self.residuals.len()
    }

    pub fn absolute_sum(&self) -> f64 {
        self.residuals.iter().map(|residual| residual.abs()).sum()
    }

    /// Whether this fit beats `other` by more than its extra unknowns would on pure noise.
    pub fn improves_on(&self, other: &Self) -> bool {
        if self.is_exact() || other.is_exact() {
            return self.is_exact() && (!other.is_exact() || self.unknowns < other.unknowns);
        }
        let cap = 4.0 * self.noise.max(other.noise);
        let misfit = |fit: &Self| match self.loss {
            Loss::L1 => fit.residuals.iter().map(|residual| residual.abs().min(cap)).sum::<f64>().powi(2),
            _ => fit.residuals.dot(&fit.residuals),
        };
        let spare = self.residuals.len().saturating_sub(self.unknowns) as f64;
        let added = self.unknowns.saturating_sub(other.unknowns) as f64;
        // An F statistic, on which the best of all components fitted to noise scores about 2.
        spare * (ratio(misfit(other), misfit(self)) - 1.0) > 3.0 * added
    }
}
