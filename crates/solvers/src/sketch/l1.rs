//! The paper's program (2) and its noisy form: the least `Σ|Xᵢⱼ|` within a bound on the residual,
//! by ADMM. One copy of `X` takes the ℓ1 norm and one copy of its sketches takes the bound.
//!
//! A step solves least squares for `X`, soft-thresholds the first copy, projects the second on the
//! bound's ball, and adds the two differences to the multipliers.
//!
//! W. Wang, X. Ping, C. Cheng and Z. Zhao, "Noisy bilinear low-rank matrix sketching", ShanghaiTech
//! University.
//! S. Boyd, N. Parikh, E. Chu, B. Peleato and J. Eckstein, "Distributed optimization and statistical
//! learning via the alternating direction method of multipliers", Foundations and Trends in Machine
//! Learning 3, 2011.

use ndarray::{Array2, Zip};

use super::Algorithm;
use super::Run;
use super::sketches::Sketches;
use super::{Estimate, Model, least_squares};
use crate::iteration::Patience;
use crate::iteration::WarningCode;
use crate::iteration::{Monitor, Plateau, StopReason};
use crate::linalg::dense::{dot, norm};
use crate::linalg::krylov::conjugate_gradients;
use crate::linalg::stats::{max_abs, ratio};
use crate::problems::Limits;

struct Program {
    bound: f64,
    nonnegative: bool,
    tolerance: f64,
    max_steps: usize,
}

pub fn solve(sketches: &Sketches, warm: Option<Array2<f64>>, run: &mut Run) -> Estimate {
    let nonnegative = run.settings.nonnegative;
    let bound = *run.settings.noise_bound.get_or_insert(0.0) / sketches.value_unit;
    let program = Program {
        bound,
        nonnegative,
        tolerance: run.limits(Limits { tolerance: 1e-8, max_iterations: 200_000 }),
        max_steps: usize::MAX,
    };
    let (matrix, mut stop) = admm(sketches, &program, warm, &mut run.monitor);
    let misfit = misfit(sketches, &matrix);
    if misfit > bound * 1.001 + 1e-5 * norm(&sketches.y)
        && matches!(stop, StopReason::Tolerance | StopReason::Infeasible)
    {
        stop = StopReason::Infeasible;
        run.report.warn(WarningCode::Infeasible, format!(
            "No matrix of this kind meets noise_bound. The smallest residual reached is {:.6e}; raise the bound above it.", misfit * sketches.value_unit
        ));
    }
    Estimate::new(Algorithm::L1, Model::Sparse(matrix), stop)
}

/// A matrix that matches the sketches with few enough entries to be believed, if a short search finds one.
pub fn exact_and_sparse(sketches: &Sketches, run: &mut Run) -> Option<Estimate> {
    let (rows, cols) = sketches.full_shape();
    let max_steps = (2e9 / (sketches.count.pow(2) * rows * cols * (rows + cols)) as f64).min(5000.0) as usize;
    if max_steps < 100 || run.monitor.halted().is_some() {
        return None;
    }
    let program = Program { bound: 0.0, nonnegative: false, tolerance: 1e-8, max_steps };
    let (matrix, stop) = admm(sketches, &program, None, &mut run.monitor);
    let is_sparse = 2 * support_size(&matrix) <= sketches.y.len().min(rows * cols);
    (stop.is_converged() && is_sparse && misfit(sketches, &matrix) <= 1e-7 * norm(&sketches.y))
        .then_some(Estimate::new(Algorithm::L1, Model::Sparse(matrix), stop))
}

pub fn support_size(matrix: &Array2<f64>) -> usize {
    matrix.iter().filter(|&&value| value != 0.0).count()
}

fn misfit(sketches: &Sketches, matrix: &Array2<f64>) -> f64 {
    norm(&(sketches.apply(&sketches.matrix_in(matrix)) - &sketches.y))
}

/// The normal operator restricted to the entries where `mask` is 1.
pub fn normal_on(sketches: &Sketches, mask: &Array2<f64>, matrix: &Array2<f64>) -> Array2<f64> {
    sketches.matrix_out(&sketches.adjoint(&sketches.apply(&sketches.matrix_in(matrix)))) * mask
}

fn admm(
    sketches: &Sketches,
    program: &Program,
    warm: Option<Array2<f64>>,
    monitor: &mut Monitor,
) -> (Array2<f64>, StopReason) {
    if norm(&sketches.y) <= program.bound {
        return (Array2::zeros(sketches.full_shape()), StopReason::Direct);
    }
    // No matrix can reach the part of the sketches outside the operator's range, so it is set aside.
    let (mut seen, _) = least_squares::fit(sketches, 1e-12, 2000, monitor);
    let centre = sketches.apply(&seen);
    let radius = (program.bound.powi(2) - norm(&(&centre - &sketches.y)).powi(2)).max(0.0).sqrt();
    let curvatures = sketches.curvatures();
    let stiffness = if radius > 0.0 {
        10.0
    } else if sketches.count == 1 {
        1e6
    } else {
        30.0
    } / curvatures.mean().unwrap_or(1.0);
    let diagonal = curvatures * stiffness + 1.0;

    monitor.phase("admm");
    let mut sparse = warm.unwrap_or_else(|| sketches.matrix_out(&seen));
    let mut threshold = 0.1 * max_abs(&sparse).max(1e-300);
    let (mut sparse_dual, mut bound_dual) =
        (Array2::zeros(sparse.raw_dim()), Array2::zeros(centre.raw_dim()));
    let (mut bounded, mut image) = (centre.clone(), centre.clone());
    let mut plateau = Plateau::new(Patience { steps: 5000, least_gain: 0.02 });
    let mut step = 0;
    let stop = loop {
        let wanted = &sparse - &sparse_dual;
        let wanted_seen = sketches.matrix_in(&wanted);
        let pull = &wanted_seen - &seen + sketches.adjoint(&(&bounded - &bound_dual - &image)) * stiffness;
        seen += &match sketches.count {
            1 => pull / &diagonal,
            _ => {
                let normal = |x: &Array2<f64>| sketches.adjoint(&sketches.apply(x)) * stiffness + x;
                conjugate_gradients(normal, |x| x / &diagonal, &pull, 50, |_, _, residual| residual > 0.03)
            }
        };
        let matrix = wanted + sketches.matrix_out(&(&seen - &wanted_seen));
        image = sketches.apply(&seen);

        let previous = sparse;
        sparse = Zip::from(&matrix).and(&sparse_dual).map_collect(|&x, &dual: &f64| match x + dual {
            value if value < 0.0 && program.nonnegative => 0.0,
            value => (value.abs() - threshold).max(0.0) * value.signum() + 0.0,
        });
        let offset = &image + &bound_dual - &centre;
        let moved_bound = &centre + &(&offset * ratio(radius, norm(&offset)).min(1.0));
        let (sparse_gap, bound_gap) = (&matrix - &sparse, &image - &moved_bound);
        let primal_error =
            ratio(norm(&sparse_gap), norm(&matrix)).max(ratio(norm(&bound_gap), norm(&centre)));
        sparse_dual += &sparse_gap;
        bound_dual += &bound_gap;
        bounded = moved_bound;
        let dual_error = ratio(norm(&(&sparse - &previous)), norm(&sparse_dual));

        step += 1;
        let error = primal_error.max(dual_error);
        let halt = monitor.step(sparse.abs().sum(), error);
        if let Some(stop) = (error <= program.tolerance).then_some(StopReason::Tolerance).or(halt) {
            break stop;
        } else if step >= program.max_steps || plateau.reached(error) {
            // On an infeasible program the iterates settle while the constraints stay violated.
            break if dual_error < 1e-3 * primal_error {
                StopReason::Infeasible
            } else {
                StopReason::Stalled
            };
        }
        // Keeps the two errors alike. Changing the threshold rarely and only early keeps ADMM convergent.
        if step % 50 == 0 && step <= 1000 && !(0.1..10.0).contains(&(primal_error / dual_error)) {
            let factor = if primal_error > dual_error { 0.5 } else { 2.0 };
            threshold *= factor;
            sparse_dual *= factor;
            bound_dual *= factor;
        }
    };
    if radius > 0.0 || monitor.halted().is_some() {
        return (sparse, stop);
    }
    match polish(sketches, &sparse, &centre, monitor) {
        Some(exact) => (exact, stop),
        None => (sparse, stop),
    }
}

/// Solves exactly on the support, if that matches the sketches and changes no sign.
fn polish(
    sketches: &Sketches,
    sparse: &Array2<f64>,
    target: &Array2<f64>,
    monitor: &Monitor,
) -> Option<Array2<f64>> {
    let least = 1e-5 * max_abs(sparse);
    let mask = sparse.mapv(|value| f64::from(value.abs() > least));
    let start = sparse * &mask;
    let shortfall = |matrix: &Array2<f64>| target - &sketches.apply(&sketches.matrix_in(matrix));
    let pull = sketches.matrix_out(&sketches.adjoint(&shortfall(&start))) * &mask;
    let change = conjugate_gradients(
        |x| normal_on(sketches, &mask, x),
        Clone::clone,
        &pull,
        1000,
        |_, _, residual| residual > 1e-7 && !monitor.interrupted(),
    );
    let polished = start + change;
    let keeps_signs = Zip::from(&polished).and(sparse).all(|new, old| new * old >= 0.0);
    let left = shortfall(&polished);
    (keeps_signs && dot(&left, &left) <= 1e-20 * dot(target, target)).then_some(polished)
}
