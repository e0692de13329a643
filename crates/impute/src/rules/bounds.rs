//! The user's `min_value` and `max_value`, and a plan's `min` and `max`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, Strength};
use crate::table::Table;

#[derive(Clone, Serialize, Deserialize)]
pub struct Bounds {
    all: [f64; 2],
    pub columns: BTreeMap<usize, [f64; 2]>,
}

impl Bounds {
    pub fn new(all: [f64; 2]) -> Self {
        Self { all, columns: BTreeMap::new() }
    }

    pub fn are_set(&self) -> bool {
        self.all.iter().any(|bound| bound.is_finite())
    }

    pub(super) fn interval(&self, col: usize) -> Interval {
        let [least, most] = self.columns.get(&col).unwrap_or(&self.all);
        Interval::new(least.max(self.all[0]), most.min(self.all[1]))
    }

    /// For a column of codes, the nearest level whose code is allowed. Any other value stays.
    pub fn nearest_code(&self, table: &Table, col: usize, level: f64) -> f64 {
        let Some(codes) = table.columns()[col].codes() else { return level };
        let (distance, allowed) =
            (|at: &usize| (codes[*at] - codes[level as usize]).abs(), self.interval(col));
        if allowed.clamp(codes[level as usize]) == codes[level as usize] {
            return level;
        }
        let allowed = (0..codes.len()).filter(|&at| allowed.clamp(codes[at]) == codes[at]);
        allowed.min_by(|a, b| distance(a).total_cmp(&distance(b))).map_or(level, |at| at as f64)
    }
}

impl Constraint for Bounds {
    fn name(&self) -> &'static str {
        "bounds"
    }

    fn strength(&self) -> Strength {
        Strength::User
    }

    fn columns(&self) -> Vec<usize> {
        Vec::new()
    }

    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        for (at, guess) in gaps.guesses.iter().enumerate() {
            if gaps.table.columns()[guess.cell[1]].is_number() {
                allow(at, self.interval(guess.cell[1]));
            }
        }
    }
}

#[test]
fn a_fill_is_the_nearest_level_within_the_bounds() {
    use super::testing::{GAP, table_of};
    use super::{Guess, Rules, Search};
    let table = table_of(100, |row, [a, _]| vec![if row == 0 { GAP } else { 10.0 * (5.0 * a).ceil() }]);
    for (search, most, expected) in
        [(Search::EachColumn, 36.0, 30.0), (Search::Nothing, 36.7, 36.0), (Search::EachColumn, 4.0, 4.0)]
    {
        let ruled =
            Rules::learn(&table, search, [0.0, most]).apply(&table, &[Guess::new([0, 0], 44.0)], &[1.0]);
        assert_eq!((ruled[0].estimate, ruled[0].rounded), (most, expected));
    }
}
