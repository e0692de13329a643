//! The least-squares matrix of least norm, with no structure assumed.
//!
//! It is `A⁺ Y B⁺ᵀ` for one sketch, and for several it solves `Σ AᵀA X BᵀB = Σ AᵀYB` by conjugate gradients.
//!
//! M. R. Hestenes and E. Stiefel, "Methods of conjugate gradients for solving linear systems", Journal
//! of Research of the National Bureau of Standards 49, 1952.

use ndarray::{Array2, Array3, Axis};

use super::Algorithm;
use super::Run;
use super::holdout::Stacks;
use super::sketches::{Sketches, Unmixed};
use super::{Estimate, Model};
use crate::iteration::{Monitor, StopReason};
use crate::linalg::dense::{Lu, dot, norm, row_major};
use crate::linalg::krylov::conjugate_gradients;
use crate::linalg::stats::unit_of;
use crate::linalg::threads::map_each;
use crate::problems::Limits;

const LIMITS: Limits = Limits { tolerance: 1e-12, max_iterations: 20_000 };

pub fn solve(sketches: &Sketches, run: &mut Run) -> Estimate {
    let tolerance = run.limits(LIMITS);
    let (matrix, stop) = fit(sketches, tolerance, usize::MAX, &mut run.monitor);
    Estimate::new(Algorithm::LeastSquares, Model::Dense(sketches.matrix_out(&matrix)), stop)
}

/// `A⁻¹ Y B⁻ᵀ` and its unit, for one sketch whose matrices are square and safely invertible. That needs no singular bases.
pub fn inverted(stacks: &Stacks, run: &mut Run) -> Option<(Array2<f64>, f64)> {
    /// The product of both sides' condition numbers. It is a bound, and errors are far smaller.
    const MAX_CONDITION: f64 = 1e14;
    let at_unit_size = |stack: &Array3<f64>| {
        let unit = unit_of(stack);
        (row_major(&stack.index_axis(Axis(0), 0)) / unit, unit)
    };
    let sides: Vec<_> = [&stacks.a].into_iter().chain(&stacks.b).collect();
    if sides.iter().any(|side| side.dim().0 > 1 || side.dim().1 != side.dim().2) {
        return None;
    }
    let factor = |(matrix, unit)| Some((Lu::of(matrix)?, unit));
    let sides: Vec<_> =
        map_each(sides, |side| factor(at_unit_size(side))).into_iter().collect::<Option<_>>()?;
    let ((a, a_unit), (b, b_unit), (y, y_unit)) = (sides.first()?, sides.last()?, at_unit_size(&stacks.y));
    (a.condition * b.condition <= MAX_CONDITION).then(|| run.limits(LIMITS))?;
    run.monitor.phase("least_squares");
    let transposed = a.solve_rows(row_major(&b.solve_rows(y).t()));
    Some((row_major(&transposed.t()), y_unit / a_unit / b_unit))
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
        let Unmixed { whitened, outside } = sketches.unmixed();
        monitor.step(0.5 * outside, (outside / energy).sqrt());
        return (whitened / sketches.curvatures().sqrt(), StopReason::Direct);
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
