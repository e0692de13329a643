//! The errors that a result reports, from those on the held-out entries.

use std::f64::consts::SQRT_2;

use ndarray::Array1;

use super::calibration::shrunk;
use super::contest::{CLEAR_LEAD, Contest, TIE, size};
use super::holdout::Held;
use super::stack::lead;
use crate::linalg::stats::{Moments, root_mean_square};

/// What the held-out entries say of the estimate.
pub struct Figures {
    pub rmse: f64,
    pub baseline_rmse: f64,
    pub col_rmse: Array1<f64>,
    pub noise_std: f64,
    pub beats_means: bool,
    /// The error over the values' spread.
    pub unexplained: f64,
    /// How many components are larger than the error.
    pub strong_rank: usize,
}

impl Contest<'_> {
    /// The figures of an estimate that has these errors once it is clipped to `bounds`, which has the
    /// least and the most for each of the user's columns. `singular_values` are in the scaled units.
    pub fn figures(
        &self,
        errors: &mut [f64],
        bounds: &dyn Fn(usize) -> [f64; 2],
        singular_values: &Array1<f64>,
    ) -> Figures {
        let (observed, columns) = (self.observed, self.observed.side_of(1));
        for (error, held) in errors.iter_mut().zip(&self.held) {
            let [least, most] = bounds(observed.sides[columns].used[held.cell[columns]]);
            *error = error
                .clamp((least - held.value) / self.spread(held), (most - held.value) / self.spread(held));
        }
        let baseline = self.errors(&self.estimates[0].values);
        let emphasis = self.emphasis();
        let weighted = |errors: &[f64]| {
            errors.iter().zip(&emphasis).map(|(error, weight)| error * weight).collect::<Vec<f64>>()
        };
        let unscaled = |errors: &[f64]| {
            self.gaps_over_held()
                * root_mean_square(
                    weighted(errors).iter().zip(&self.held).map(|(error, held)| error * self.spread(held)),
                )
        };
        let (own, of_means) = (weighted(errors), weighted(&baseline));
        let cells = (observed.matrix.rows() as f64 * observed.max_rank() as f64).sqrt();
        Figures {
            rmse: unscaled(errors),
            baseline_rmse: unscaled(&baseline),
            col_rmse: self.col_rmse(errors),
            noise_std: 0.0,
            // A chance likeness of two columns shows twice, as each predicts the other.
            beats_means: TIE * size(&own) < size(&of_means) && lead(&own, &of_means) >= CLEAR_LEAD * SQRT_2,
            unexplained: size(&own),
            strong_rank: crate::linalg::stats::count_over(singular_values, size(errors) * cells).max(1),
        }
    }

    /// Factors, of mean square 1, that make each variable's errors count as its gaps do. In a sparse
    /// matrix, the cells that will be asked for are more like the entries than like the gaps.
    fn emphasis(&self) -> Vec<f64> {
        let (side, observed) = (self.scaling.side, self.observed);
        let gaps_for_an_entry = |held: &Held| {
            observed.sides[1 - side].length as f64 / observed.degrees[side][held.cell[side]] as f64 - 1.0
        };
        let mean = Moments::of(self.held.iter().map(gaps_for_an_entry)).mean;
        let is_even = self.is_patterned || observed.density() < 0.5 || mean == 0.0;
        self.held
            .iter()
            .map(|held| if is_even { 1.0 } else { (gaps_for_an_entry(held) / mean).sqrt() })
            .collect()
    }

    /// The spread at the real gaps over that at the held-out entries. A few long runs can easily miss
    /// the largest variable.
    fn gaps_over_held(&self) -> f64 {
        let (side, spreads) = (self.scaling.side, &self.scaling.spreads);
        let gaps = self.observed.degrees[side]
            .iter()
            .map(|&known| (self.observed.sides[1 - side].length - known) as f64);
        let (count, squares) = gaps
            .zip(spreads)
            .filter(|line| *line.1 > 0.0)
            .fold((0.0, 0.0), |sums, (gaps, spread)| (sums.0 + gaps, sums.1 + gaps * spread * spread));
        if !self.is_patterned || count == 0.0 {
            return 1.0;
        }
        (squares / count).sqrt() / root_mean_square(self.held.iter().map(|held| self.spread(held)))
    }

    fn col_rmse(&self, errors: &[f64]) -> Array1<f64> {
        // A column with few held-out entries is taken to be as hard as the rest, beside its own spread.
        const IMAGINED_ENTRIES: f64 = 3.0;
        let columns = self.observed.side_of(1);
        let mut squares = vec![Moments::default(); self.observed.degrees[columns].len()];
        errors
            .iter()
            .zip(&self.held)
            .for_each(|(error, held)| squares[held.cell[columns]].add((error * self.spread(held)).powi(2)));
        let typical_spread = root_mean_square(self.scaling.spreads.iter().copied());
        let overall = size(errors);
        let rmse = squares.iter().enumerate().map(|(col, squares)| {
            let spread =
                if self.scaling.side == columns { self.scaling.spreads[col] } else { typical_spread };
            if spread > 0.0 {
                spread * shrunk(squares.mean.sqrt() / spread, squares.count, overall, IMAGINED_ENTRIES)
            } else {
                0.0
            }
        });
        self.observed.sides[columns].expand_values(&rmse.collect())
    }
}
