//! Keeps a few giants from inflating the fills of small cases. A slight weight on the column's mean costs no
//! squared error, and would give a village the children of a city.

use crate::linalg::stats::{Moments, median};
use crate::problems::completion::models::{Estimate, NEIGHBOURLY, Predictions};
use crate::problems::completion::table::{Table, known, range_of};

/// Giants rule a column whose mean is this many times its median, both counted from its least value.
const SKEW: f64 = 3.0;
/// A blend may be this many times what the most similar rows have.
const LEEWAY: f64 = 3.0;
/// Unless it is above this many means. The case may then be a giant itself, and unlike any other row.
const SMALL: f64 = 2.0;

/// For each column that has giants, its least value and its mean.
pub struct Giants(Vec<Option<[f64; 2]>>);

impl Giants {
    pub fn of(table: &Table) -> Self {
        let of_column = |col: usize| {
            let values = table.cells.column(col);
            let (least, mean) = (range_of(&values)[0], Moments::of(known(&values)).mean);
            let has_giants =
                table.columns()[col].is_number() && mean - least > SKEW * (median(known(&values)) - least);
            has_giants.then_some([least, mean])
        };
        Self((0..table.columns().len()).map(of_column).collect())
    }

    /// `blended` is of cell `at` among the `predictions`, which lies in column `col`.
    pub fn tamed(&self, blended: Estimate, predictions: &[Predictions], at: usize, col: usize) -> Estimate {
        let similar = || predictions.iter().find(|member| member.member == NEIGHBOURLY);
        match self.0[col].and_then(|column| Some((column, similar()?.estimates[at].value()))) {
            Some(([least, mean], similar)) if blended.value() < least + SMALL * (mean - least) => {
                Estimate::Number(blended.value().min(least + LEEWAY * (similar - least)))
            }
            _ => blended,
        }
    }
}
