//! The losses, and how a fit's residuals are judged.

use ndarray::{Array1, Zip};

pub use super::Loss;
use super::values::{self, Values};
use crate::linalg::stats::{nth_smallest, ratio};
use crate::linalg::threads::{map_parts, parts_for, piece};

/// Residuals below this share of the median value, or of their own value, are never called outliers.
const LEAST_OUTLIER: (f64, f64) = (2e-5, 1e-6);
/// Deviations beyond which a residual is an outlier: one sound value in a billion lies further.
const OUTLIER: f64 = 6.0;
/// Noise below this share of the median value counts as none.
pub const EXACT: f64 = 1e-6;
/// Above this share, noise is hard to tell from components that the fit has missed.
pub const HEAVY_NOISE: f64 = 0.02;
/// Noise above this share of the median value may be many equal components, which look like noise
/// until most of them are in.
pub const MAYBE_COMPONENTS: f64 = 0.08;
/// Counts vary this many times as much as Poisson's law says. Fixed totals and sure zeros lower it,
/// and drift and gain raise it.
const DISPERSION_OF_COUNTS: std::ops::Range<f64> = 0.1..10.0;

/// A loss on the values, less any that are `ignored`.
#[derive(Clone, Copy)]
pub struct Objective<'a> {
    pub values: &'a Values,
    pub loss: Loss,
    pub ignored: Option<&'a [bool]>,
}

impl<'a> Objective<'a> {
    pub fn new(values: &'a Values, loss: Loss) -> Self {
        Self { values, loss, ignored: None }
    }

    fn ignores(&self, at: usize) -> bool {
        self.values.all[at] == values::UNMEASURED || self.ignored.is_some_and(|ignored| ignored[at])
    }

    /// The least-squares weights that match the loss's gradient; ℓ1 is rounded within `smoothing`.
    pub fn weights(&self, fitted: &Array1<f64>, smoothing: f64) -> Array1<f64> {
        let background = self.values.background();
        Zip::indexed(&self.values.all).and(fitted).map_collect(|at, &value, &fit| match self.loss {
            _ if self.ignores(at) || value.min(fit) >= self.values.saturation => 0.0,
            Loss::L1 => smoothing / (value.min(self.values.saturation) - fit).abs().max(smoothing),
            Loss::L2 => 1.0,
            Loss::Poisson => 1.0 / (fit + background),
        })
    }

    /// How much the loss rises when each fit moves by its `shift`. Worked out as differences, because
    /// a huge outlier would otherwise swallow the other terms.
    pub fn rise(&self, fitted: &Array1<f64>, smoothing: f64, shift: impl Fn(usize) -> f64 + Sync) -> f64 {
        let background = self.values.background();
        let huber =
            |x: f64| if x.abs() < smoothing { 0.5 * (x * x / smoothing + smoothing) } else { x.abs() };
        let term = |at: usize| {
            let (value, fit) = self.values.capped(self.values.all[at], fitted[at]);
            let shift = if value >= self.values.saturation {
                (fitted[at] + shift(at)).min(value) - fit
            } else {
                shift(at)
            };
            let residual = value - fit;
            match self.loss {
                Loss::L1 if residual.abs() > shift.abs() + smoothing => -residual.signum() * shift,
                Loss::L1 => huber(residual - shift) - huber(residual),
                Loss::L2 => shift * (0.5 * shift - residual),
                Loss::Poisson => shift - (value + background) * (shift / (fit + background)).ln_1p(),
            }
        };
        let parts = parts_for(30 * fitted.len());
        let ranges = (0..parts).map(|part| piece(fitted.len(), part, parts)).collect();
        map_parts(ranges, |range| range.filter(|&at| !self.ignores(at)).map(term).sum::<f64>())
            .into_iter()
            .sum()
    }

    /// The size of the noise at this fit, up to a common factor.
    #[inline]
    pub fn deviation(&self, fit: f64) -> f64 {
        if self.loss == Loss::Poisson { (fit + self.values.background()).sqrt() } else { 1.0 }
    }

    /// The deviation of the clean residuals. Under ℓ1, values that say little are passed over: lower
    /// bounds, and zeros, a majority of which the zero matrix would match.
    pub fn spread(&self, fitted: &Array1<f64>, unknowns: usize) -> f64 {
        let stride = values::stride(fitted.len());
        let is_telling =
            |value: f64| value < self.values.saturation && (value != 0.0 || self.loss != Loss::L1);
        let telling = (0..fitted.len())
            .step_by(stride)
            .filter(|&at| !self.ignores(at) && is_telling(self.values.all[at]));
        let residuals: Array1<f64> =
            telling.map(|at| (self.values.all[at] - fitted[at]) / self.deviation(fitted[at])).collect();
        match self.loss {
            Loss::L1 => robust_spread(&residuals, unknowns / stride),
            Loss::L2 | Loss::Poisson => ratio(
                residuals.dot(&residuals),
                residuals.len().saturating_sub(unknowns / stride).max(1) as f64,
            )
            .sqrt(),
        }
    }

    /// A residual that should have the same spread everywhere. For counts it is the deviance's root.
    fn standardised(&self, value: f64, fit: f64) -> f64 {
        let (value, fit) = self.values.capped(value, fit);
        if self.loss != Loss::Poisson {
            return value - fit;
        }
        let (expected, excess) =
            (fit + self.values.background(), (value - fit) / (fit + self.values.background()));
        // The formula below cancels to nothing near a match.
        if excess.abs() < 1e-3 {
            return excess * expected.sqrt();
        }
        (2.0 * expected * ((1.0 + excess) * excess.ln_1p() - excess)).max(0.0).sqrt().copysign(excess)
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
    /// Standardised, and zero where the value is ignored.
    residuals: std::sync::Arc<Array1<f64>>,
    measured: usize,
    pub unknowns: usize,
    pub loss: Loss,
    pub noise: f64,
    /// For counts: their variance over what Poisson's law says.
    pub dispersion: Option<f64>,
    pub is_outlier: Vec<bool>,
}

impl Scatter {
    pub fn of(objective: &Objective, fitted: &Array1<f64>, unknowns: usize) -> Self {
        let Objective { values, loss, .. } = *objective;
        let mut residuals =
            Zip::from(&values.all).and(fitted).map_collect(|&value, &fit| objective.standardised(value, fit));
        let noise = objective.spread(fitted, unknowns);
        let quantum = values.quantum.filter(|_| loss == Loss::Poisson);
        let typical = match (loss, quantum) {
            (Loss::L1, _) | (Loss::Poisson, None) => noise,
            (Loss::L2, _) => Objective { loss: Loss::L1, ..*objective }
                .spread(fitted, 0)
                .max(if objective.ignored.is_some() { noise } else { 0.0 }),
            (Loss::Poisson, Some(quantum)) => {
                robust_spread(&values::sample(&residuals).collect(), 0).max(quantum.sqrt().min(2.0 * noise))
            }
        };
        let least = |value: f64, fit: f64| {
            LEAST_OUTLIER.0.max(LEAST_OUTLIER.1 * value.min(fit) / objective.deviation(fit))
        };
        let is_outlier = (0..fitted.len())
            .map(|at| residuals[at].abs() > (OUTLIER * typical).max(least(values.all[at], fitted[at])))
            .collect();
        residuals
            .indexed_iter_mut()
            .filter(|(at, _)| objective.ignores(*at))
            .for_each(|(_, residual)| *residual = 0.0);
        Self {
            residuals: residuals.into(),
            measured: values.measured,
            unknowns,
            loss,
            noise,
            dispersion: quantum.map(|quantum| noise * noise / quantum),
            is_outlier,
        }
    }

    /// Whether more measurements are matched than the unknowns alone could account for.
    pub fn is_exact(&self) -> bool {
        self.noise <= EXACT && self.unknowns < self.measured
    }

    pub fn has_outliers(&self) -> bool {
        self.is_outlier.contains(&true)
    }

    pub fn is_like_counts(&self) -> bool {
        self.dispersion.is_some_and(|dispersion| DISPERSION_OF_COUNTS.contains(&dispersion))
    }

    /// Whether counts scatter no more than they must, so that no component can be missing but a faint one.
    pub fn is_shot_noise(&self) -> bool {
        const MARGIN: f64 = 0.05;
        self.dispersion
            .is_some_and(|dispersion| dispersion < 1.0 + MARGIN + 3.0 * (2.0 / self.spare()).sqrt())
    }

    /// Whether the residuals that are no outliers have a Gaussian's light tails.
    pub fn is_gaussian(&self) -> bool {
        const LIGHT_TAILS: f64 = 1.25;
        self.variance(false).sqrt() < LIGHT_TAILS * self.noise
    }

    pub fn absolute_sum(&self) -> f64 {
        self.residuals.iter().map(|residual| residual.abs()).sum()
    }

    /// The mean square for each degree of freedom, of all the residuals or of those that are no outliers.
    pub fn variance(&self, with_outliers: bool) -> f64 {
        let kept =
            self.residuals.iter().zip(&self.is_outlier).filter(|residual| with_outliers || !residual.1);
        kept.map(|residual| residual.0.powi(2)).sum::<f64>() / self.spare()
    }

    pub fn spare(&self) -> f64 {
        self.measured.saturating_sub(self.unknowns).max(1) as f64
    }

    /// How much better this fit is than `other`, on the scale of χ², if the measurements had only
    /// `independent` degrees of freedom.
    pub fn gain_over(&self, other: &Self, independent: usize) -> f64 {
        // Outliers count alike in both fits.
        const CAP: f64 = 4.0;
        let cap = CAP * self.noise.max(other.noise);
        let misfit = |fit: &Self| match self.loss {
            Loss::L1 => fit.residuals.iter().map(|residual| residual.abs().min(cap)).sum::<f64>().powi(2),
            Loss::L2 | Loss::Poisson => fit.residuals.dot(&*fit.residuals),
        };
        let spare = independent.min(self.measured).saturating_sub(self.unknowns) as f64;
        spare * (misfit(other) / misfit(self).max(f64::MIN_POSITIVE) - 1.0).min(1e100)
    }

    /// Whether this fit beats `other` by more than its extra unknowns would on pure noise.
    pub fn improves_on(&self, other: &Self) -> bool {
        // The best of all components fitted to noise gains about 2 for each unknown.
        const BY_CHANCE: f64 = 3.0;
        self.beats(other, |added| self.gain_over(other, usize::MAX) > BY_CHANCE * added)
    }

    /// An exact fit beats any other, and a larger exact one. Otherwise `is_significant` decides, given the added unknowns.
    pub fn beats(&self, other: &Self, is_significant: impl FnOnce(f64) -> bool) -> bool {
        if self.is_exact() || other.is_exact() {
            return self.is_exact() && (!other.is_exact() || self.unknowns < other.unknowns);
        }
        is_significant(self.unknowns.saturating_sub(other.unknowns) as f64)
    }
}
