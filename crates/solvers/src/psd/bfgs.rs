//! Limited-memory BFGS with whole steps, for a loss whose preconditioner is close to its curvature.
//!
//! J. Nocedal, "Updating quasi-Newton matrices with limited storage", Mathematics of Computation 35, 1980.

use std::collections::VecDeque;

use crate::linalg::krylov::Vector;

/// Steps whose curvature is remembered.
const MEMORY: usize = 4;
/// A plain step that fails is shortened by this factor, until it has failed so often in a row.
const RETREAT: (f64, usize) = (0.3, 4);

/// The nearest minimum and its loss. `slope` gives half the gradient and the loss, and before each
/// step the loss decides whether to `proceed`.
pub fn descend<V: Vector>(
    mut at: V,
    slope: impl Fn(&V) -> (V, f64),
    precondition: impl Fn(&V) -> V,
    mut proceed: impl FnMut(f64) -> bool,
) -> (V, f64) {
    let (mut gradient, mut loss) = slope(&at);
    // Each step, its change of gradient, and their inner product.
    let mut history: VecDeque<(V, V, f64)> = VecDeque::new();
    let (mut reach, mut failures) = (1.0, 0);
    while failures < RETREAT.1 && proceed(loss) {
        let (mut step, mut shares) = (gradient.clone(), Vec::new());
        for (earlier, change, curvature) in history.iter().rev() {
            shares.push(earlier.inner(&step) / curvature);
            step.blend(1.0, -shares[shares.len() - 1], change);
        }
        step = precondition(&step).times(reach);
        for ((earlier, change, curvature), share) in history.iter().zip(shares.into_iter().rev()) {
            step.blend(1.0, share - change.inner(&step) / curvature, earlier);
        }
        let mut next = at.clone();
        next.blend(1.0, -1.0, &step);
        let (next_gradient, next_loss) = slope(&next);
        if next_loss >= loss || next_loss.is_nan() {
            (reach, failures) = (RETREAT.0.powi(failures as i32), failures + 1);
            history.clear();
            continue;
        }
        let mut change = gradient;
        change.blend(1.0, -1.0, &next_gradient);
        let curvature = step.inner(&change);
        if curvature > 0.0 {
            reach = curvature / change.inner(&precondition(&change));
            history.push_back((step, change, curvature));
            history.drain(..history.len().saturating_sub(MEMORY));
        }
        (at, gradient, loss, failures) = (next, next_gradient, next_loss, 0);
    }
    (at, loss)
}
