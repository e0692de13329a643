//! A matrix whose singular values are shrunk and not cut off, for one that is only nearly low rank.
//!
//! Accelerated proximal steps on `½‖Y − A X Bᵀ‖² + λ‖X‖⁎` while λ falls: `X ← shrink(Z − ∇/L, λ/L)` and
//! `Z ← X + t/(t + 3)·(X − X_before)`. Each sketching matrix is first given orthonormal rows, which
//! makes the loss about as steep in every direction that it sees.
//!
//! K.-C. Toh and S. Yun, "An accelerated proximal gradient algorithm for nuclear norm regularized
//! linear least squares problems", Pacific Journal of Optimization 6, 2010.

use ndarray::{Array2, Array3, Axis};

use super::holdout::Stacks;
use crate::error::Result;
use crate::iteration::Monitor;
use crate::linalg::dense::{Eigen, Svd, mul, norm, outer, square};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{count_over, unit_of};

/// λ falls between these shares of the least that gives a zero matrix.
const WEIGHTS: (f64, f64) = (0.3, 1e-4);
/// The steps of a whole path, for a large matrix and for a small one.
const STEPS: (f64, f64) = (80.0, 300.0);
/// Multiply-adds for all its singular value decompositions, which sets the steps between those.
const WORK: f64 = 2e9;
const STEPS_BETWEEN_LOOKS: usize = 10;
const POWER_STEPS: usize = 12;

/// What gives each matrix of a stack orthonormal rows.
fn whiteners(stack: &Array3<f64>) -> Result<Vec<Array2<f64>>> {
    // A direction seen this much more weakly than the best is left out, with its noise.
    const WEAK: f64 = 1e-6;
    let unit = unit_of(stack);
    let whitener = |matrix: ndarray::ArrayView2<f64>| {
        let eigen = Eigen::of(&square(&(&matrix / unit)))?;
        Ok(eigen.map(|value| if value > WEAK * eigen.values[0] { value.powf(-0.5) } else { 0.0 }))
    };
    stack.outer_iter().map(whitener).collect()
}

fn whitened(stacks: &Stacks) -> Result<Stacks> {
    let left = whiteners(&stacks.a)?;
    let right = stacks.b.as_ref().map(whiteners).transpose()?.unwrap_or_else(|| left.clone());
    let mut result = stacks.clone();
    for (k, (left, right)) in left.iter().zip(&right).enumerate() {
        let replace = |stack: &mut Array3<f64>, change: &dyn Fn(&Array2<f64>) -> Array2<f64>| {
            let changed = change(&stack.index_axis(Axis(0), k).to_owned());
            stack.index_axis_mut(Axis(0), k).assign(&changed);
        };
        replace(&mut result.a, &|a| mul(left, a));
        result.b.iter_mut().for_each(|b| replace(b, &|b| mul(right, b)));
        replace(&mut result.y, &|y| outer(&mul(left, y), right));
    }
    Ok(result)
}

/// Follows the path for at most `most_steps`, and returns the matrix there in the user's units. On the
/// way it shows `look` the steps so far, and the matrix.
pub fn follow(
    stacks: &Stacks,
    most_steps: usize,
    monitor: &mut Monitor,
    look: &mut dyn FnMut(usize, &Array2<f64>),
) -> Result<Array2<f64>> {
    monitor.phase("shrink");
    let sketches = whitened(stacks)?.sketches()?;
    let (rows, cols) = sketches.full_shape();
    let mut matrix = Array2::zeros(sketches.shape());
    let in_user_units = |matrix: &Array2<f64>| sketches.matrix_out(matrix) * sketches.matrix_unit;
    let pull = sketches.adjoint(&sketches.y);
    if sketches.is_blank() || norm(&pull) == 0.0 {
        return Ok(in_user_units(&matrix));
    }
    let normal = |x: &Array2<f64>| sketches.adjoint(&sketches.apply(x));
    // Power iteration comes from below, so L gets a margin.
    let steepness = 1.1 * norm(&(0..POWER_STEPS).fold(pull.clone(), |x, _| normal(&(&x / norm(&x)))));
    let steps = (WORK / (rows * cols * rows.min(cols)) as f64).clamp(STEPS.0, STEPS.1);
    let first_weight = WEIGHTS.0 * Svd::of(&pull)?.values[0] / steepness;
    let mut ahead = matrix.clone();
    for step in 1..=most_steps.min(steps as usize) {
        let mut svd = Svd::of(&(&ahead - &((normal(&ahead) - &pull) / steepness)))?;
        svd.values -= first_weight * (WEIGHTS.1 / WEIGHTS.0).powf(step as f64 / steps);
        let next = Factors::balanced(&svd.truncated(count_over(&svd.values, 0.0))).matrix();
        ahead = &next + &((&next - &matrix) * (step as f64 / (step + 3) as f64));
        matrix = next;
        if step % STEPS_BETWEEN_LOOKS == 0 {
            look(step, &in_user_units(&matrix));
            let misfit = norm(&(sketches.apply(&matrix) - &sketches.y));
            if monitor.step(0.5 * misfit * misfit, misfit / norm(&sketches.y)).is_some() {
                break;
            }
        }
    }
    Ok(in_user_units(&matrix))
}
