//! A series of degrees, such as a wind's direction or a longitude, whose steps are small only round the circle.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, steps_along};
use crate::linalg::stats::{median, nth_smallest};
use crate::table::{Table, for_each_gap, range_of};

const FULL_TURN: f64 = 360.0;
const HALF_TURN: f64 = 180.0;
/// A step this long has crossed the seam of the circle, if the column is an angle.
const CROSSING: f64 = 270.0;
/// Taken the short way, such steps are at most this many times the other steps' ninth decile. A switch between two
/// far values jumps much further than it otherwise moves.
const ALIKE: f64 = 2.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Angle {
    pub col: usize,
    /// Where the circle begins: 0 or −180.
    start: f64,
}

/// From one angle to another, the short way round.
fn turn(from: f64, to: f64) -> f64 {
    (to - from + HALF_TURN).rem_euclid(FULL_TURN) - HALF_TURN
}

impl Angle {
    pub fn of(table: &Table, col: usize) -> Self {
        Self { col, start: if range_of(&table.cells.column(col))[0] < 0.0 { -HALF_TURN } else { 0.0 } }
    }

    pub fn find_all(table: &Table) -> Vec<Self> {
        let sequences = table.sequences();
        let of_column = |col: usize| {
            let values = table.cells.column(col);
            let [least, most] = range_of(&values);
            let start =
                [0.0, -HALF_TURN].into_iter().find(|start| least >= *start && most <= start + FULL_TURN)?;
            let (long, short): (Vec<_>, Vec<_>) =
                steps_along(&values, &sequences).into_iter().partition(|step| step.0.abs() > HALF_TURN);
            let pace = |&(step, places): &(f64, usize)| turn(0.0, step).abs() / places as f64;
            // On a line, the longest steps are rarer than those that are only long.
            let crossings = long.iter().filter(|step| step.0.abs() > CROSSING).count();
            let usual = nth_smallest(short.iter().map(pace), short.len() * 9 / 10);
            let is_angle = 2 * crossings > long.len() && median(long.iter().map(pace)) <= ALIKE * usual;
            is_angle.then_some(Self { col, start })
        };
        table.number_columns().filter(|_| !sequences.is_empty()).filter_map(of_column).collect()
    }
}

impl Constraint for Angle {
    fn name(&self) -> &'static str {
        "angle"
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.col]
    }

    /// The models know no circle. So a gap across the seam is interpolated, and any other stays between its neighbours.
    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        let places = gaps.places(self.col);
        for rows in &gaps.sequences {
            let series: Array1<f64> = rows.iter().map(|&row| gaps.table.cells[[row, self.col]]).collect();
            for_each_gap(&series, |gap, before, after| {
                let (Some(at), Some(a), Some(b)) = (places[rows[gap]], before.or(after), after.or(before))
                else {
                    return;
                };
                if (series[b] - series[a]).abs() > HALF_TURN {
                    let angle = series[a] + turn(series[a], series[b]) * (gap - a) as f64 / (b - a) as f64;
                    let angle = (angle - self.start).rem_euclid(FULL_TURN) + self.start;
                    allow(at, Interval::guess(angle, angle));
                } else {
                    allow(at, Interval::guess(series[a].min(series[b]), series[a].max(series[b])));
                }
            });
        }
    }

    fn error(&self, estimate: f64, truth: f64) -> f64 {
        turn(truth, estimate)
    }

    /// It tells only across the seam, where few cells are held out. Elsewhere it may cost a little.
    fn is_refuted(&self, score: &super::Score) -> bool {
        const CLEARLY: f64 = 1.5;
        score.absolute[1] > CLEARLY * score.absolute[0]
    }

    fn describe(&self, table: &Table) -> Option<String> {
        Some(format!("{} is an angle", table.name(self.col)))
    }
}

#[test]
fn a_track_crosses_the_dateline_and_a_switch_is_no_angle() {
    use super::testing::{GAP, fills, in_order, table_of};
    let table = in_order(table_of(100, |row, [a, _]| match row {
        50 => vec![GAP; 2],
        _ => vec![
            (355.5 + row as f64 / 10.0) % 360.0 - 180.0,
            if row / 10 % 2 == 0 { 8.0 } else { 340.0 } + 3.0 * a,
        ],
    }));
    let filled = fills(&table, &[0.0, 200.0]);
    assert!((filled[0] + 179.5).abs() < 0.11 && filled[1] == 200.0, "{filled:?}");
}
