//! Predictive mean matching. A Gaussian draw never hits a pile of equal values, such as counts of zero or scores at a cap.
//! In such a column each draw is replaced by a known value, from a row that is predicted about the same.
//!
//! R. J. A. Little, "Missing-data adjustments in large surveys", Journal of Business and Economic Statistics 6, 1988.

use ndarray::ArrayRef1;
use rand::Rng as _;

use crate::linalg::random::Rng;
use crate::table::distinct;

/// A column has a pile if one value is at least this share of it.
const PILE: f64 = 0.05;
/// And comes at least this often, since a small table repeats values by chance.
const MIN_PILE: usize = 5;
/// A donor is one of about this many rows with the nearest predictions.
const DONORS: usize = 5;

pub fn has_pile(values: &ArrayRef1<f64>) -> bool {
    let levels = distinct(values);
    let known: usize = levels.iter().map(|level| level.1).sum();
    levels.iter().any(|level| level.1 >= MIN_PILE && level.1 as f64 >= PILE * known as f64)
}

/// The known values of a column, by their predictions.
pub struct Donors(Vec<(f64, f64)>);

impl Donors {
    pub fn of(predictions: &ArrayRef1<f64>, values: &ArrayRef1<f64>, rng: &mut Rng) -> Self {
        use rand::seq::SliceRandom;
        let mut donors: Vec<(f64, f64)> =
            predictions.iter().copied().zip(values.iter().copied()).filter(|own| !own.1.is_nan()).collect();
        // Rows that are predicted alike must not always give the same few donors.
        donors.shuffle(rng);
        donors.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self(donors)
    }

    pub fn draw(&self, prediction: f64, rng: &mut Rng) -> f64 {
        let [below, above] = [
            self.0.partition_point(|own| own.0 < prediction),
            self.0.partition_point(|own| own.0 <= prediction),
        ];
        let first = below.saturating_sub(DONORS / 2).min(self.0.len().saturating_sub(DONORS));
        self.0[rng.random_range(first..above.max(first + DONORS).min(self.0.len()))].1
    }
}
