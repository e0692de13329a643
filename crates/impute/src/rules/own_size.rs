//! A column that stacks several quantities, with a category that says which each row holds.
//!
//! The models err by a share of the largest quantity, which can be many times the whole of a small one.

use ndarray::{Array1, s};
use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, both_known};
use crate::effort;
use crate::linalg::stats::median;
use crate::table::{Table, range_of};

/// It takes this many values to show a level's range.
const MIN_VALUES: usize = 20;
/// Levels whose usual sizes differ by this factor hold different quantities.
const OTHER_QUANTITY: f64 = 1000.0;
/// A sample of this many rows rules out nearly every pair of columns at little cost.
const SAMPLE_ROWS: usize = 3000;

#[derive(Clone, Serialize, Deserialize)]
pub struct OwnSize {
    pub group: usize,
    pub col: usize,
    /// Each level's least value, median and most, if it has enough values.
    levels: Vec<Option<[f64; 3]>>,
}

impl OwnSize {
    pub fn find_all(table: &Table) -> Vec<Self> {
        let mut found = Vec::new();
        for group in (0..table.columns().len()).filter(|&group| table.is_category(group)) {
            for col in table.number_columns() {
                let found_in =
                    |stride: usize| Self::of(table, group, col, stride).filter(|own| own.1).map(|own| own.0);
                found.extend(found_in(effort::stride(table.rows(), SAMPLE_ROWS)).and_then(|_| found_in(1)));
            }
        }
        found
    }

    /// From every `stride`th row, with whether those show such a column.
    pub fn of(table: &Table, group: usize, col: usize, stride: usize) -> Option<(Self, bool)> {
        let cells = table.cells.slice(s![..;stride, ..]);
        let mut by_level = vec![Vec::new(); table.columns()[group].levels()?];
        both_known(&cells.column(group), &cells.column(col))
            .for_each(|(level, value)| by_level[level as usize].push(value));
        let full = by_level.iter().filter(|own| own.len() >= MIN_VALUES);
        let sizes = full.map(|own| median(own.iter().map(|value| value.abs()))).filter(|&size| size > 0.0);
        let [small, large] = range_of(&sizes.collect::<Array1<f64>>());
        let summary = |own: &Vec<f64>| {
            let [least, most] = range_of(&ndarray::aview1(own));
            (own.len() >= MIN_VALUES).then(|| [least, median(own.iter().copied()), most])
        };
        Some((
            Self { group, col, levels: by_level.iter().map(summary).collect() },
            large > OTHER_QUANTITY * small,
        ))
    }
}

impl Constraint for OwnSize {
    fn name(&self) -> &'static str {
        "own size"
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.col, self.group]
    }

    /// An estimate far outside its level's range says nothing, and gives way to the level's median.
    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        for (at, row) in gaps.in_column(self.col) {
            let (level, estimate) = (gaps.table.cells[[row, self.group]], gaps.guesses[at].value);
            let Some([least, usual, most]) = self.levels[level as usize].filter(|_| !level.is_nan()) else {
                continue;
            };
            if (estimate - estimate.clamp(least, most)).abs() > most - least {
                allow(at, Interval::guess(usual, usual));
            } else if least >= 0.0 {
                allow(at, Interval::guess(least / 2.0, f64::INFINITY));
            }
        }
    }

    fn describe(&self, table: &Table) -> Option<String> {
        Some(format!("{} has its own size for each {}", table.name(self.col), table.name(self.group)))
    }
}

#[test]
fn a_rate_is_not_filled_at_the_size_of_a_population() {
    use super::testing::{GAP, fills, table_of};
    let mut table = table_of(100, |row, [a, _]| {
        vec![(row % 2) as f64, if row == 0 { GAP } else { (1.0 + a) * [1.0, 1e6][row % 2] }]
    });
    table.make_category(0);
    assert!((1.0..2.0).contains(&fills(&table, &[3e4])[0]));
}
