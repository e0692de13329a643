//! Rules that a column obeys from each time to the next.

use ndarray::{Array1, ArrayRef1};

use super::{ROWS_FOR_A_SLIP, TELLING};
use crate::problems::completion::table::{for_each_gap, range_of};

const FULL_TURN: f64 = 360.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Course {
    Rising,
    Falling,
    /// In degrees: its steps are small only when taken round the circle.
    Angle,
}

/// From one angle to another, the short way round.
pub fn turn(from: f64, to: f64) -> f64 {
    (to - from + FULL_TURN / 2.0).rem_euclid(FULL_TURN) - FULL_TURN / 2.0
}

impl Course {
    pub fn of(values: &ArrayRef1<f64>, sequences: &[Vec<usize>]) -> Option<Self> {
        let mut steps = Vec::new();
        for rows in sequences {
            let known = || rows.iter().map(|&row| values[row]).filter(|value| !value.is_nan());
            steps.extend(known().zip(known().skip(1)).map(|(before, after)| after - before));
        }
        let [rises, falls] = [1.0, -1.0].map(|sign| steps.iter().filter(|&&step| sign * step > 0.0).count());
        if rises.max(falls) as f64 >= TELLING && rises.min(falls) * 4 * ROWS_FOR_A_SLIP <= rises.max(falls) {
            return Some(if rises > falls { Self::Rising } else { Self::Falling });
        }
        /// A step this long has passed north, if the column is an angle.
        const WRAPPED: f64 = 0.75 * FULL_TURN;
        const LEAST_WRAPS: usize = 3;
        let ([least, most], longer_than) =
            (range_of(values), |size: f64| steps.iter().filter(|step| step.abs() > size).count());
        // On a line, the longest steps are rarer than those that are only long.
        let wraps = longer_than(WRAPPED);
        let is_angle = least >= 0.0
            && most <= FULL_TURN
            && wraps >= LEAST_WRAPS
            && 2 * wraps > longer_than(FULL_TURN / 2.0);
        is_angle.then_some(Self::Angle)
    }

    /// By row, what the known neighbours allow in a gap.
    pub fn ranges(self, values: &ArrayRef1<f64>, sequences: &[Vec<usize>]) -> Vec<Option<[f64; 2]>> {
        let mut ranges = vec![None; values.len()];
        for rows in sequences {
            let series: Array1<f64> = rows.iter().map(|&row| values[row]).collect();
            for_each_gap(&series, |gap, before, after| {
                let value = |place: Option<usize>, beyond: f64| place.map_or(beyond, |at| series[at]);
                ranges[rows[gap]] = match (self, before, after) {
                    (Self::Rising, ..) => {
                        Some([value(before, f64::NEG_INFINITY), value(after, f64::INFINITY)])
                    }
                    (Self::Falling, ..) => {
                        Some([value(after, f64::NEG_INFINITY), value(before, f64::INFINITY)])
                    }
                    (Self::Angle, Some(a), Some(b)) => {
                        let share = (gap - a) as f64 / (b - a) as f64;
                        Some([(series[a] + share * turn(series[a], series[b])).rem_euclid(FULL_TURN); 2])
                    }
                    (Self::Angle, ..) => before.or(after).map(|at| [series[at]; 2]),
                };
            });
        }
        ranges
    }
}
