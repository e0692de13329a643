//! What a season predicts of each step, from the same step of the other cycles.

use ndarray::{Array2, Axis, Zip};

use crate::linalg::dense::{flat, flat_mut, mul};
use crate::linalg::random::seeded;
use crate::linalg::stats::Moments;
use crate::problems::completion::tables::mixture::{Mixtures, Recipe};
use crate::problems::completion::tables::training_rows;

/// Cycles are compared in groups of at most this many, which keeps the cost linear.
const GROUP: usize = 32;
const EM_STEPS: usize = 8;

/// The mean over the cycles, repeated. It is zero at a step that no cycle has.
pub fn mean_cycle(table: &Array2<f64>, period: usize) -> Array2<f64> {
    let cycle = period * table.ncols();
    let means: Vec<f64> =
        (0..cycle).map(|at| Moments::of(flat(table).iter().copied().skip(at).step_by(cycle)).mean).collect();
    let mut level = table.clone();
    flat_mut(&mut level).iter_mut().zip(means.iter().cycle()).for_each(|(value, &mean)| *value = mean);
    level
}

/// A regression on the other cycles. The table is folded so that each cycle is a column, and one
/// Gaussian then learns which cycles are alike, as working days are.
pub fn from_other_cycles(
    table: &Array2<f64>,
    period: usize,
    seed: u64,
    interrupted: &dyn Fn() -> bool,
) -> Array2<f64> {
    let (cycle, rng) = (period * table.ncols(), &mut seeded(seed, "seasons"));
    let cycles = table.nrows().div_ceil(period);
    let size = cycle * cycles.div_ceil(cycles.div_ceil(GROUP));
    let mut level = table.clone();
    for group in flat_mut(&mut level).chunks_mut(size) {
        let cycles = group.len().div_ceil(cycle);
        let folded = Array2::from_shape_fn((cycle, cycles), |(step, at)| {
            group.get(at * cycle + step).copied().unwrap_or(f64::NAN)
        });
        let training = training_rows(folded.clone(), rng);
        let mut start = training.clone();
        for mut row in start.rows_mut() {
            let mean = Moments::of(row.iter().copied()).mean;
            row.mapv_inplace(|value| if value.is_nan() { mean } else { value });
        }
        // The prior is that all cycles are alike, which is all that is known of a missing one.
        let prior = Array2::eye(cycles) * 0.1 + 0.9;
        let recipe = Recipe { groups: vec![(1, cycles as f64 / 2.0)], prior: &prior, steps: EM_STEPS };
        let gaussian = Mixtures::fit(&training, &start, &recipe, rng, interrupted);
        let (mut filled, (mean, precision)) = (gaussian.filled(&folded), gaussian.first());
        // Takes each known cell's own surprise away, so that it too is predicted from the others.
        let surprises = mul(&(&filled - &mean), &precision) / precision.diag().insert_axis(Axis(0));
        Zip::from(&mut filled).and(&surprises).for_each(|value, surprise| *value -= surprise);
        group.iter_mut().zip(filled.t()).for_each(|(level, &value)| *level = value);
    }
    level
}
