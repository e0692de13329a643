//! Gradient descent on `‖U² − M‖²` (Jain, Jin, Kakade and Netrapalli, Algorithm 1):
//! `U ← U − η(U² − M)U − ηU(U² − M)`.
//!
//! P. Jain, C. Jin, S. M. Kakade and P. Netrapalli, "Global convergence of non-convex gradient descent
//! for computing matrix squareroot", Artificial Intelligence and Statistics, 2017.

use ndarray::Array2;

use super::Run;
use super::rounding::Spectrum;
use super::{Root, Task};
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::iteration::WarningCode;
use crate::linalg::Element;
use crate::linalg::dense::{eigenvalues, floored_inverse, hermitian_part, mul, norm, scaled, square};
use crate::linalg::krylov::Vector;
use crate::linalg::stats::ratio;

/// One step, in two products because the update's second term is the first's adjoint.
/// Returns `‖U² − M‖` from before it.
pub fn step<T: Element>(root: &mut Array2<T>, matrix: &Array2<T>, step_size: f64) -> f64 {
    let error = square(root) - matrix;
    root.blend(1.0, -2.0 * step_size, &hermitian_part(&mul(&error, root)));
    norm(&error)
}

pub(super) fn solve<T: Element>(
    task: &Task<T>,
    start: Option<Array2<T>>,
    is_warm: bool,
    tolerance: f64,
    run: &mut Run,
) -> Result<Root<T>> {
    let spectrum = Spectrum::check(&eigenvalues(&task.matrix)?, task)?;
    let n = task.matrix.nrows();
    if spectrum.rank == 0 {
        return Ok(Root { matrix: Array2::zeros((n, n)), spectrum, stop: StopReason::Direct });
    }
    let mut root = match start {
        // The earlier job is taken to have had the same `inverse`.
        Some(start) if is_warm && task.inverse => {
            scaled(&floored_inverse(&start, 1e-15)?, task.unit.powf(-0.5))
        }
        Some(start) => scaled(&start, task.unit.powf(-0.5)),
        None => scaled(&Array2::<T>::eye(n), spectrum.largest.sqrt()),
    };
    let start_values = eigenvalues(&root)?;
    if start_values[n - 1] <= if is_warm { -1e-6 * start_values[0] } else { 0.0 } {
        let detail = format!(
            "The start must be positive definite, but has the eigenvalue {:.6e}.",
            start_values[n - 1] * task.unit.sqrt()
        );
        return Err(Error::invalid(if is_warm { "warm_start" } else { "initial" }, detail));
    }
    let top = start_values[0].max(spectrum.largest.sqrt());
    let beta = start_values[n - 1].min(spectrum.smallest.max(0.0).sqrt());
    // The iteration is stable up to 1/(2·top²); a quarter also keeps U positive definite.
    let step_size = run.settings.step_size.map_or(0.2 / (top * top), |given| given * task.unit);
    if task.index.is_none() {
        run.settings.step_size = Some(step_size / task.unit);
    }
    if beta > 0.0 && spectrum.rank == n {
        run.report.alpha =
            Some((top / beta).powi(3).max(run.report.alpha.unwrap_or(0.0))).filter(|alpha| alpha.is_finite());
        run.report.beta = Some((beta * task.unit.sqrt()).min(run.report.beta.unwrap_or(f64::INFINITY)));
    }
    let predicted = -tolerance.max(1e-16).ln() / (4.0 * step_size * spectrum.smallest.max(1e-16));
    if predicted > 2.0 * run.monitor.iterations_left() as f64 && run.report.warnings.is_empty() {
        run.report.warn(WarningCode::SlowConvergence, format!(
            "At this condition number gd needs about {predicted:.0e} steps, more than max_iterations allows. algorithm=eigen has no such limit."
        ));
    }

    let size = norm(&task.matrix);
    let mut best = (f64::INFINITY, root.clone());
    let stop = loop {
        let before = root.clone();
        let residual = ratio(step(&mut root, &task.matrix, step_size), size);
        if residual < best.0 {
            best = (residual, before);
        }
        let halt = run.monitor.step(residual * residual, residual);
        if let Some(stop) = (residual <= tolerance).then_some(StopReason::Tolerance).or(halt) {
            break stop;
        }
    };
    // Too long a step can land on a root that is not the PSD one.
    let values = eigenvalues(&best.1)?;
    let stop = if stop.is_converged() && values[n - 1] < -1e-6 * values[0].abs() {
        StopReason::Diverged
    } else {
        stop
    };
    let matrix = if task.inverse { hermitian_part(&floored_inverse(&best.1, 1e-16)?) } else { best.1 };
    Ok(Root { matrix, spectrum, stop })
}
