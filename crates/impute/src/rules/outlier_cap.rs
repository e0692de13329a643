//! In a column with a few huge values, a fill is capped at three times the value in similar rows.
//!
//! A slight weight on the column's mean costs no squared error, and would give a village the children of a city.

use ndarray::s;
use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, Score};
use crate::effort;
use crate::linalg::stats::{Moments, median};
use crate::table::{Table, known, range_of};

/// Huge values rule a column whose mean is this many times its median, both counted from its least value.
const SKEW: f64 = 3.0;
/// A fill may be this many times what the most similar rows have.
const LEEWAY: f64 = 3.0;
/// An estimate above this many means is not capped. Its row may be huge itself, and unlike any other.
const SMALL: f64 = 2.0;
/// The median is read from about this many rows.
const SAMPLE_ROWS: usize = 20_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct OutlierCap {
    pub col: usize,
    least: f64,
    mean: f64,
}

pub fn has_huge_values(table: &Table, col: usize) -> bool {
    OutlierCap::of(table, col).1
}

impl OutlierCap {
    pub fn find_all(table: &Table) -> Vec<Self> {
        table.number_columns().map(|col| Self::of(table, col)).filter(|own| own.1).map(|own| own.0).collect()
    }

    /// With whether the column has huge values.
    pub fn of(table: &Table, col: usize) -> (Self, bool) {
        let values = table.cells.slice(s![..;effort::stride(table.rows(), SAMPLE_ROWS), col]);
        let (least, mean) = (range_of(&values)[0], Moments::of(known(&values)).mean);
        (Self { col, least, mean }, mean - least > SKEW * (median(known(&values)) - least))
    }
}

impl Constraint for OutlierCap {
    fn name(&self) -> &'static str {
        "outlier cap"
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.col]
    }

    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        for (at, _) in gaps.in_column(self.col) {
            let guess = gaps.guesses[at];
            if guess.value < self.least + SMALL * (self.mean - self.least) {
                allow(
                    at,
                    Interval::guess(f64::NEG_INFINITY, self.least + LEEWAY * (guess.similar - self.least)),
                );
            }
        }
    }

    /// What it gains in small rows is little in sum, so one larger row could outweigh it by chance.
    fn is_refuted(&self, score: &Score) -> bool {
        const CLEARLY: f64 = 1.05;
        score.absolute[1] > CLEARLY * score.absolute[0]
    }
}

#[test]
fn a_village_does_not_get_the_count_of_a_town() {
    use super::testing::{GAP, table_of};
    use super::{Guess, Rules, Search};
    let table = table_of(300, |row, [a, _]| vec![if row < 2 { GAP } else { (14.0 * a).exp().round() }]);
    let guesses = [
        Guess { cell: [0, 0], value: 900.0, similar: 11.0 },
        Guess { cell: [1, 0], value: 9e5, similar: 11.0 },
    ];
    let ruled =
        Rules::learn(&table, Search::EachColumn, [f64::MIN, f64::MAX]).apply(&table, &guesses, &[1.0]);
    assert_eq!([ruled[0].estimate, ruled[1].estimate], [31.0, 9e5]);
}
