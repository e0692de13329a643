//! The obvious guess: each column's mean, or how often each of its levels comes.

use super::{Estimate, Fitted, Interrupted, MEANS, Predictions};
use crate::linalg::stats::Moments;
use crate::table::{Cell, Table, distinct, known, range_of};

/// Rarer levels are never guessed, so that a category of thousands costs no more than one of a few.
const MAX_LEVELS: usize = 32;

pub struct Means {
    estimates: Vec<Estimate>,
    /// How far a member's numbers are believed, by column.
    reach: Vec<[f64; 2]>,
    /// Whether each column has a value.
    pub is_known: Vec<bool>,
}

impl Means {
    pub fn of(table: &Table) -> Self {
        let of_column = |(col, values): (usize, ndarray::ArrayView1<f64>)| {
            if !table.is_category(col) {
                return Estimate::Number(Moments::of(known(&values)).mean);
            }
            let counts = distinct(&values).into_iter().take(MAX_LEVELS);
            Estimate::from_votes(counts.map(|(level, count)| (level as u32, count as f32)).collect())
        };
        // A linear relation may be followed beyond the values seen, by as far again as they span.
        let widened = |[least, most]: [f64; 2]| [2.0 * least - most, 2.0 * most - least];
        let mut ranges: Vec<[f64; 2]> =
            table.cells.columns().into_iter().map(|values| range_of(&values)).collect();
        let is_known = ranges.iter().map(|[least, most]| least <= most).collect();
        if table.has_order() {
            // A short series may go where any other has been.
            let all = table
                .numeric_columns()
                .map(|col| ranges[col])
                .fold([0.0f64; 2], |all, own| [all[0].min(own[0]), all[1].max(own[1])]);
            ranges.fill(all.map(|end| 2.0 * end));
        }
        Self {
            estimates: table.cells.columns().into_iter().enumerate().map(of_column).collect(),
            is_known,
            reach: ranges.into_iter().map(widened).collect(),
        }
    }

    /// Stands in where a member has nothing to say or has broken down, and reins in a wild number.
    pub fn settle(&self, col: usize, estimate: Estimate) -> Estimate {
        let [least, most] = self.reach[col];
        match estimate {
            Estimate::Number(value) if value.is_finite() && least <= most => {
                Estimate::Number(value.clamp(least, most))
            }
            Estimate::Chances(_) => estimate,
            _ => self.estimates[col].clone(),
        }
    }
}

impl Fitted for Means {
    fn predict(&self, _: &Table, cells: &[Cell], _: Interrupted) -> Vec<Predictions> {
        vec![Predictions::new(MEANS, cells.iter().map(|cell| self.estimates[cell[1]].clone()).collect())]
    }
}
