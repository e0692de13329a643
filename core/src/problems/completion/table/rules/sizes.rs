//! A column that stacks several quantities, with a category that says which each row holds.
//!
//! The models err by a share of the largest quantity, which can be many times the whole of a small one.

use ndarray::ArrayRef1;

use super::both_known;
use crate::linalg::stats::median;

/// It takes so many values to show a level's range.
const LEAST_VALUES: usize = 20;
/// Levels whose usual sizes differ by this factor hold different quantities.
const OTHER_QUANTITY: f64 = 1000.0;

/// Each level's least value, median and most, if it has enough values.
pub struct Sizes(Vec<Option<[f64; 3]>>);

impl Sizes {
    /// `None` unless the `values` differ that much among the `count` levels.
    pub fn of(levels: &ArrayRef1<f64>, count: usize, values: &ArrayRef1<f64>) -> Option<Self> {
        let mut by_level = vec![Vec::new(); count];
        both_known(levels, values).for_each(|(level, value)| by_level[level as usize].push(value));
        let is_full = |own: &&Vec<f64>| own.len() >= LEAST_VALUES;
        let usual = by_level.iter().filter(is_full).map(|own| median(own.iter().map(|value| value.abs())));
        let [small, large] = ends(usual.filter(|&size| size > 0.0));
        let summary = |own: &Vec<f64>| {
            let [least, most] = ends(own.iter().copied());
            [least, median(own.iter().copied()), most]
        };
        (large > OTHER_QUANTITY * small)
            .then(|| Self(by_level.iter().map(|own| is_full(&own).then(|| summary(own))).collect()))
    }

    /// An estimate far outside its level's range says nothing, and gives way to the level's median.
    pub fn kept(&self, level: f64, estimate: f64) -> f64 {
        match self.0.get(level as usize).copied().flatten().filter(|_| !level.is_nan()) {
            Some([least, usual, most]) if (estimate - estimate.clamp(least, most)).abs() > most - least => {
                usual
            }
            Some([least, ..]) if least >= 0.0 => estimate.max(least / 2.0),
            _ => estimate,
        }
    }
}

fn ends(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values
        .fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], value| [least.min(value), most.max(value)])
}
