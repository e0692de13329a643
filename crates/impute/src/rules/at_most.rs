//! A column that is never above another, as a day's low is with its high.

use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, MIN_EVIDENCE, both_known};
use crate::effort;
use crate::table::Table;

/// About this many rows show how often the two would cross by chance.
const SAMPLE_ROWS: usize = 10_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct AtMost {
    pub lower: usize,
    pub upper: usize,
}

impl AtMost {
    pub fn find_all(table: &Table) -> Vec<Self> {
        let pairs = table
            .number_columns()
            .flat_map(|lower| table.number_columns().map(move |upper| Self { lower, upper }));
        pairs.filter(|rule| rule.lower != rule.upper && rule.holds(table)).collect()
    }

    /// Whether it holds although the values overlap, and are sometimes equal.
    fn holds(&self, table: &Table) -> bool {
        let (lower, upper) = (table.cells.column(self.lower), table.cells.column(self.upper));
        if both_known(&lower, &upper).any(|(a, b)| a > b) || !both_known(&lower, &upper).any(|(a, b)| a == b)
        {
            return false;
        }
        let sample = both_known(&lower, &upper).step_by(effort::stride(table.rows(), SAMPLE_ROWS));
        let (lows, mut highs): (Vec<f64>, Vec<f64>) = sample.unzip();
        highs.sort_unstable_by(f64::total_cmp);
        let crossings: usize = lows.iter().map(|low| highs.partition_point(|high| high < low)).sum();
        crossings > 0 && crossings as f64 >= MIN_EVIDENCE * lows.len() as f64
    }
}

impl Constraint for AtMost {
    fn name(&self) -> &'static str {
        "at most"
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.lower, self.upper]
    }

    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        let cells = &gaps.table.cells;
        for (at, row) in gaps.in_column(self.lower) {
            allow(at, Interval::new(f64::NEG_INFINITY, cells[[row, self.upper]]));
        }
        for (at, row) in gaps.in_column(self.upper) {
            allow(at, Interval::new(cells[[row, self.lower]], f64::INFINITY));
        }
    }

    /// Two gaps that cross meet half-way.
    fn reconcile(&self, gaps: &Gaps, values: &[f64], intervals: &mut [Interval]) {
        let uppers = gaps.places(self.upper);
        for (lower, row) in gaps.in_column(self.lower) {
            let Some(upper) = uppers[row] else { continue };
            let [low, high] = [lower, upper].map(|at| intervals[at].clamp(values[at]));
            let middle = intervals[lower].clamp(intervals[upper].clamp(low.midpoint(high)));
            if low > high {
                intervals[lower].narrow(Interval::guess(f64::NEG_INFINITY, middle));
                intervals[upper].narrow(Interval::guess(middle, f64::INFINITY));
            }
        }
    }

    fn describe(&self, table: &Table) -> Option<String> {
        Some(format!("{} is at most {}", table.name(self.lower), table.name(self.upper)))
    }
}

#[test]
fn a_low_stays_below_its_high() {
    use super::testing::{GAP, fills, table_of};
    let table = table_of(200, |row, [a, b]| match row {
        0 => vec![GAP, 40.0],
        1 => vec![GAP, GAP],
        _ => vec![(90.0 * a).round(), (90.0 * a).round() + (9.0 * b).floor()],
    });
    let filled = fills(&table, &[55.0, 60.0, 50.0]);
    assert!(filled[0] <= 40.0 && filled[1] <= filled[2] && filled[1] > 50.0, "{filled:?}");
}
