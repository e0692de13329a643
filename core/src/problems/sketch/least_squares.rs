//! The least-squares matrix of least norm, with no structure assumed.
//!
//! It is `A⁺ Y B⁺ᵀ` for one sketch, and for several it solves `Σ AᵀA X BᵀB = Σ AᵀYB` by conjugate gradients.
//!
//! M. R. Hestenes and E. Stiefel, "Methods of conjugate gradients for solving linear systems", Journal
//! of Research of the National Bureau of Standards 49, 1952.

use ndarray::Array2;

use super::Algorithm;
use super::Run;
use super::sketches::Sketches;
use super::{Estimate, Model};
use crate::iteration::{Monitor, StopReason};
use crate::linalg::dense::{dot, norm};
use crate::linalg::krylov::conjugate_gradients;
use crate::problems::Limits;

pub fn solve(sketches: &Sketches, run: &mut Run) -> Estimate {
    let tolerance = run.limits(Limits { tolerance: 1e-12, max_iterations: 20_000 });
    let (matrix, stop) = fit(sketches, tolerance, usize::MAX, &mut run.monitor);
    Estimate::new(Algorithm::LeastSquares, Model::Dense(sketches.matrix_out(&matrix)), stop)
}

/// The solution in the sketches' bases.
pub fn fit(
    sketches: &Sketches,
    tolerance: f64,
    max_steps: usize,
    monitor: &mut Monitor,
) -> (Array2<f64>, StopReason) {
    monitor.phase("least_squares");
    let energy = dot(&sketches.y, &sketches.y);
    if sketches.count == 1 {
        let matrix = sketches.unmixed(&sketches.y);
        let misfit = norm(&(sketches.apply(&matrix) - &sketches.y));
        monitor.step(0.5 * misfit * misfit, misfit / energy.sqrt());
        return (matrix, StopReason::Direct);
    }
    let pull = sketches.adjoint(&sketches.y);
    let mut stop = if norm(&pull) > 0.0 { StopReason::Stalled } else { StopReason::Tolerance };
    // No preconditioner: with one, the limit would not be the solution of least norm.
    let normal = |matrix: &Array2<f64>| sketches.adjoint(&sketches.apply(matrix));
    let matrix =
        conjugate_gradients(normal, Clone::clone, &pull, max_steps, |solution, residual, relative| {
            let misfit = (energy - dot(solution, &pull) - dot(solution, residual)).max(0.0);
            let halt = monitor.step(0.5 * misfit, (misfit / energy).sqrt());
            let end = (relative <= tolerance.max(1e-15)).then_some(StopReason::Tolerance).or(halt);
            stop = end.unwrap_or(stop);
            end.is_none()
        });
    (matrix, stop)
}
