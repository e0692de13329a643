//! The measured values, scaled to unit size, and what they show of how they were taken.

use ndarray::{Array1, Zip};

use crate::linalg::stats::median;

/// Order statistics read at most about this many values.
pub const SAMPLE: usize = 50_000;
/// A maximum is a camera's limit if at least this many values share it, and this many times as many as
/// share the next level. Designs with few levels, as exact probabilities have, are no cameras.
const SATURATED: (usize, usize) = (5, 3);
const FEW_LEVELS: usize = 10;
/// Values that span more steps than this could be anything.
const MAX_COUNT: f64 = 1e9;

/// It lies beyond any saturation, so whatever passes over lower bounds passes over it too.
pub const UNMEASURED: f64 = f64::INFINITY;

#[derive(Clone)]
pub struct Values {
    /// Divided by `unit`, their median size. One that was not measured is [`UNMEASURED`].
    pub all: Array1<f64>,
    /// How many were measured.
    pub measured: usize,
    pub unit: f64,
    /// The size of one count, if every value is a whole number of them.
    pub quantum: Option<f64>,
    /// Values from here up are lower bounds.
    pub saturation: f64,
    /// How far below zero a mitigated count goes.
    deficit: f64,
}

/// Every few of `values`. The stride is odd, so that it does not follow the columns of an image.
pub fn sample(values: &Array1<f64>) -> impl Iterator<Item = f64> + Clone {
    values.iter().copied().step_by(stride(values.len()))
}

pub fn stride(count: usize) -> usize {
    (count / SAMPLE) | 1
}

impl Values {
    /// `saturation` is the user's, or is set to what the values show.
    pub fn new(values: Array1<f64>, saturation: &mut Option<f64>) -> Self {
        let measured = || values.iter().copied().filter(|value| !value.is_nan());
        let count = measured().count();
        let mut sorted: Vec<f64> = measured().step_by(stride(count)).collect();
        sorted.sort_unstable_by(f64::total_cmp);
        let levels: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        if let [.., next, top] = levels[..]
            && levels.len() > FEW_LEVELS
            && top.len() >= SATURATED.0.max(SATURATED.1 * next.len() + 1)
            && top[0] > 0.0
            && measured().all(|value| value <= top[0])
        {
            saturation.get_or_insert(top[0]);
        }
        let step = levels.windows(2).map(|pair| pair[1][0] - pair[0][0]).fold(f64::INFINITY, f64::min);
        let counts_in = |step: &f64| {
            let is_count =
                |count: f64| (0.0..MAX_COUNT).contains(&count) && (count - count.round()).abs() <= 1e-6;
            levels.len() > 1
                && measured().all(|value| is_count(value / step))
                && sorted[sorted.len() - 1] >= *step
        };
        // Frequencies are counts too, if enough of them repeat to show the step.
        let quantum = [1.0].into_iter().chain((levels.len() < sorted.len()).then_some(step)).find(counts_in);
        let unit = median(sorted.iter().map(|value| value.abs()).filter(|&size| size > 0.0));
        let unit = if unit > 0.0 { unit } else { 1.0 };
        Self {
            all: values.mapv_into(|value| if value.is_nan() { UNMEASURED } else { value / unit }),
            measured: count,
            deficit: 0.0,
            unit,
            quantum: quantum.map(|quantum| quantum / unit),
            saturation: saturation.map_or(f64::INFINITY, |limit| limit / unit),
        }
    }

    /// Takes them for counts, which mitigation may have made fractional or negative.
    pub fn mitigated(self) -> Self {
        let deficit = self.all.fold(0.0, |deficit, value| (-value).max(deficit));
        Self { quantum: self.quantum.or(Some(1.0 / self.unit)), deficit, ..self }
    }

    /// Values that are exactly what they say.
    pub fn plain(all: Array1<f64>) -> Self {
        Self { measured: all.len(), deficit: 0.0, all, unit: 1.0, quantum: None, saturation: f64::INFINITY }
    }

    /// A lower bound's value and fit are both cut off at the saturation.
    #[inline]
    pub fn capped(&self, value: f64, fit: f64) -> (f64, f64) {
        match value {
            UNMEASURED => (fit, fit),
            _ if value >= self.saturation => (self.saturation, fit.min(self.saturation)),
            _ => (value, fit),
        }
    }

    pub fn residuals(&self, fitted: &Array1<f64>) -> Array1<f64> {
        Zip::from(&self.all).and(fitted).map_collect(|&value, &fit| {
            let (value, fit) = self.capped(value, fit);
            value - fit
        })
    }

    /// What is added to a fitted count before it is divided by, so that zero has a finite weight.
    pub fn background(&self) -> f64 {
        const OF_A_COUNT: f64 = 0.1;
        const LEAST: f64 = 1e-6;
        // A mitigated zero scatters by about half the deficit, as a count of that variance would.
        let by_mitigation = |quantum: f64| self.deficit * (0.25 * self.deficit / quantum).max(1.1);
        self.quantum.map_or(LEAST, |quantum| (OF_A_COUNT * quantum).max(LEAST).max(by_mitigation(quantum)))
    }
}
