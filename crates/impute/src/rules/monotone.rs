//! A series that never falls, as a running total does, or that never rises.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, MIN_EVIDENCE, ROWS_FOR_A_SLIP, steps_along};
use crate::table::{Table, for_each_gap};

/// A total is corrected downward in at most one step of this many.
const STEPS_FOR_A_CORRECTION: usize = 4 * ROWS_FOR_A_SLIP;

#[derive(Clone, Serialize, Deserialize)]
pub struct Monotone {
    pub col: usize,
    pub rises: bool,
}

impl Monotone {
    pub fn find_all(table: &Table) -> Vec<Self> {
        let sequences = table.sequences();
        let of_column = |col: usize| {
            let steps = steps_along(&table.cells.column(col), &sequences);
            let [rises, falls] =
                [1.0, -1.0].map(|sign| steps.iter().filter(|step| sign * step.0 > 0.0).count());
            let (usual, rare) = (rises.max(falls), rises.min(falls));
            (usual as f64 >= MIN_EVIDENCE && rare * STEPS_FOR_A_CORRECTION <= usual)
                .then_some(Self { col, rises: rises > falls })
        };
        table.number_columns().filter_map(of_column).collect()
    }
}

impl Constraint for Monotone {
    fn name(&self) -> &'static str {
        "monotone"
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.col]
    }

    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        let places = gaps.places(self.col);
        for rows in &gaps.sequences {
            let series: Array1<f64> = rows.iter().map(|&row| gaps.table.cells[[row, self.col]]).collect();
            for_each_gap(&series, |gap, before, after| {
                let (below, above) = if self.rises { (before, after) } else { (after, before) };
                let value = |place: Option<usize>, beyond: f64| place.map_or(beyond, |at| series[at]);
                if let Some(at) = places[rows[gap]] {
                    allow(at, Interval::new(value(below, f64::NEG_INFINITY), value(above, f64::INFINITY)));
                }
            });
        }
    }

    /// The gaps of one run are put in order too.
    fn reconcile(&self, gaps: &Gaps, values: &[f64], intervals: &mut [Interval]) {
        let places = gaps.places(self.col);
        for run in gaps
            .sequences
            .iter()
            .flat_map(|rows| rows.split(|&row| !gaps.table.cells[[row, self.col]].is_nan()))
        {
            let own: Vec<usize> = run.iter().filter_map(|&row| places[row]).collect();
            let mut sorted: Vec<f64> = own.iter().map(|&at| intervals[at].clamp(values[at])).collect();
            sorted.sort_by(|a, b| if self.rises { a.total_cmp(b) } else { b.total_cmp(a) });
            for (&at, value) in own.iter().zip(sorted) {
                if value != values[at] {
                    intervals[at].narrow(Interval::guess(value, value));
                }
            }
        }
    }

    fn describe(&self, table: &Table) -> Option<String> {
        Some(format!("{} never {}", table.name(self.col), if self.rises { "falls" } else { "rises" }))
    }
}

#[test]
fn a_running_total_rises_through_its_gaps() {
    use super::testing::{GAP, fills, in_order, table_of};
    let table =
        in_order(table_of(50, |row, _| vec![if (10..13).contains(&row) { GAP } else { (row * row) as f64 }]));
    assert_eq!(fills(&table, &[500.0, 120.0, 7.0]), [81.0, 120.0, 169.0]);
}
