//! The values that a column can hold: its decimals, and its levels if it has few.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Interval;
use super::range::Values;
use crate::effort;

/// Whole numbers that repeat, with one cell in this many alone, may be codes. A fill among them is one that was seen.
const CELLS_FOR_A_NEW_CODE: usize = 5;
/// The decimals of a column are read from about this many values.
const SAMPLE: usize = 2000;
/// With more decimals than this, values count as not rounded.
const MAX_DECIMALS: i32 = 9;
/// What arithmetic leaves in a rounded value, as a share of it.
const DUST: f64 = 1e-13;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Rounding {
    /// The last decimal place, or 0.
    pub step: f64,
    /// From the least, if it holds these and hardly any other.
    levels: Arc<[f64]>,
    /// Whether it surely holds no other.
    pub has_few: bool,
}

impl Rounding {
    pub fn of(values: &Values, seeks_levels: bool) -> Self {
        /// More levels than this lie so close that rounding to them changes little.
        const MAX_LEVELS: usize = 1000;
        let (step, has_few) = (step_of(&values.levels), values.are_few());
        let are_codes =
            step == 1.0 && !values.may_drift && values.singles * CELLS_FOR_A_NEW_CODE <= values.count;
        let is_listed = seeks_levels && (are_codes || (has_few && values.levels.len() <= MAX_LEVELS));
        Self {
            step,
            has_few,
            levels: values.levels.iter().filter(|_| is_listed).map(|level| level.0).collect(),
        }
    }

    pub fn decimals(&self) -> Option<u32> {
        (self.step > 0.0).then(|| -self.step.log10().round() as u32)
    }

    pub fn has_levels(&self) -> bool {
        !self.levels.is_empty()
    }

    pub fn keep_to(&mut self, values: &ndarray::ArrayRef1<f64>) {
        (self.levels, self.has_few) =
            (crate::table::distinct(values).into_iter().map(|level| level.0).collect(), true);
    }

    pub fn allow_any_level(&mut self) {
        self.levels = Arc::default();
    }

    /// The nearest level within `allowed`, or else the nearest value with the column's decimals.
    pub(super) fn nearest(&self, value: f64, allowed: Interval) -> f64 {
        let above = self.levels.partition_point(|&level| level < value);
        let around = &self.levels[above.saturating_sub(1)..self.levels.len().min(above + 1)];
        nearest_within(around, value, allowed).unwrap_or_else(|| self.to_step(value, allowed))
    }

    /// The nearest value with the column's decimals, within `allowed` if one lies there.
    pub(super) fn to_step(&self, value: f64, allowed: Interval) -> f64 {
        if self.step == 0.0 {
            return value;
        }
        // Dividing by a whole number gives the double nearest to the decimal.
        let per_unit = self.step.recip().round();
        let around = [(value * per_unit).floor() / per_unit, (value * per_unit).ceil() / per_unit];
        nearest_within(&around, value, allowed).unwrap_or((value * per_unit).round() / per_unit)
    }
}

fn nearest_within(choices: &[f64], value: f64, allowed: Interval) -> Option<f64> {
    let within = choices
        .iter()
        .copied()
        .filter(|&choice| (allowed.clamp(choice) - choice).abs() <= DUST * choice.abs());
    within.min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs()))
}

/// The coarsest decimal place at which all the values end.
fn step_of(levels: &[(f64, usize)]) -> f64 {
    let ends_at = |&decimals: &i32| {
        levels.iter().step_by(effort::stride(levels.len(), SAMPLE)).all(|level| {
            let scaled = level.0 * 10f64.powi(decimals);
            (scaled - scaled.round()).abs() <= DUST * scaled.abs()
        })
    };
    (0..=MAX_DECIMALS)
        .find(ends_at)
        .filter(|_| !levels.is_empty())
        .map_or(0.0, |decimals| 10f64.powi(-decimals))
}

#[test]
fn a_fill_has_its_columns_decimals_or_one_of_its_doses() {
    use super::testing::{GAP, fills, table_of};
    let table = table_of(100, |row, [a, b]| match row {
        0 => vec![GAP; 2],
        _ => vec![(1e4 * a).round() / 100.0, [2.5, 10.0, 40.0][(3.0 * b) as usize]],
    });
    assert_eq!(fills(&table, &[33.333, 22.0]), [33.33, 10.0]);
}
