//! Takes the logarithm of a skewed column, `(ln(x + shift) − centre) / spread`, and undoes that.

use ndarray::ArrayRef1;

use crate::linalg::stats::Moments;

/// A column is warped from this skewness up, until no more than the second is left.
const SKEWNESS: (f64, f64) = (0.7, 0.3);
/// The distances from the least value to the logarithm's pole that are tried, in deviations.
const MARGINS: [f64; 8] = [4.0, 2.0, 1.0, 0.5, 0.25, 0.125, 0.0625, 0.03125];
/// A pile of values at the minimum, such as zero counts, is not pulled further away than this allows.
const PILE: (f64, f64) = (0.1, 0.125);
/// A warp would only relabel so few different values.
const FEW_LEVELS: usize = 4;

/// What is known of one standardised column.
pub struct Warp {
    logarithm: Option<Logarithm>,
    least: f64,
    most: f64,
}

struct Logarithm {
    shift: f64,
    centre: f64,
    spread: f64,
}

fn skewness(values: &[f64]) -> f64 {
    let moments = Moments::of(values.iter().copied());
    let standardised = values.iter().map(|value| (value - moments.mean) / moments.deviation());
    standardised.map(|value| value.powi(3)).sum::<f64>() / values.len() as f64
}

impl Warp {
    pub fn of(column: &ArrayRef1<f64>) -> Self {
        let mut values: Vec<f64> = column.iter().copied().filter(|value| !value.is_nan()).collect();
        values.sort_unstable_by(f64::total_cmp);
        let [least, most] = [values.first(), values.last()].map(|end| end.copied().unwrap_or(0.0));
        let mut warp = Self { logarithm: None, least, most };
        if values.chunk_by(|a, b| a == b).count() <= FEW_LEVELS || skewness(&values) < SKEWNESS.0 {
            return warp;
        }
        let has_pile = values[(PILE.0 * values.len() as f64) as usize + 1] == least;
        for margin in MARGINS.into_iter().filter(|&margin| !has_pile || margin >= PILE.1) {
            let logarithms: Vec<f64> = values.iter().map(|value| (value - least + margin).ln()).collect();
            let moments = Moments::of(logarithms.iter().copied());
            warp.logarithm =
                Some(Logarithm { shift: margin - least, centre: moments.mean, spread: moments.deviation() });
            if skewness(&logarithms) < SKEWNESS.1 {
                break;
            }
        }
        warp
    }

    #[inline]
    pub fn is_identity(&self) -> bool {
        self.logarithm.is_none()
    }

    #[inline]
    pub fn apply(&self, value: f64) -> f64 {
        match &self.logarithm {
            // A new row may lie below every fitted one, and so beyond the pole.
            Some(log) if !value.is_nan() => {
                ((value + log.shift).max(0.5 * (self.least + log.shift)).ln() - log.centre) / log.spread
            }
            _ => value,
        }
    }

    /// The mean and variance of the column's value, where its warp is Gaussian with these.
    #[inline]
    pub fn restore(&self, mean: f64, variance: f64) -> (f64, f64) {
        // Far beyond any data, and far from overflow.
        const MAX_EXPONENT: f64 = 20.0;
        let Some(log) = &self.logarithm else { return (mean, variance) };
        let variance = (variance * log.spread * log.spread).min(MAX_EXPONENT);
        let shifted = (log.centre + log.spread * mean + 0.5 * variance).min(MAX_EXPONENT).exp();
        (shifted - log.shift, shifted * shifted * variance.exp_m1())
    }

    #[inline]
    pub fn within_range(&self, value: f64) -> f64 {
        value.clamp(self.least, self.most)
    }
}
