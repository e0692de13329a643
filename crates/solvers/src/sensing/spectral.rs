//! Algorithm 3: descent on `tr cosh(λ(I − A⋆^−½ A A⋆^−½))`, until `(1−δ)A⋆ ⪯ A ⪯ (1+δ)A⋆`.
//!
//! The update is `A⋆^½ · Y · A⋆^½`, as in Lemma C.1; the listing has the inverse root by mistake.
//! The iterate's eigenvectors relative to `A⋆` never change, so one decomposition serves every step.
//!
//! L. Qin, Z. Song and R. Zhang, "A general algorithm for solving rank-one matrix sensing",
//! arXiv:2303.12298, 2023.

use ndarray::{Array1, Array2};

use super::Algorithm;
use super::Run;
use super::descent::{Schedule, potential};
use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::iteration::WarningCode;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, eigenvalues, hermitian_part, mul, norm, scaled};
use crate::linalg::stats::{max_abs, ratio, unit_of};
use crate::problems::Limits;

pub fn solve<T: Element>(reference: Array2<T>, initial: Option<Array2<T>>, run: &mut Run) -> Result<()> {
    let tolerance = run.limits(Limits { tolerance: 0.01, max_iterations: 500_000 });
    let delta = *run.settings.delta.get_or_insert(tolerance);
    let (size, unit) = (reference.nrows(), unit_of(&reference));
    let truth = Eigen::of(&scaled(&reference, 1.0 / unit))?;
    if truth.values[size - 1] <= 1e-14 * truth.values[0].abs() {
        let detail = format!(
            "reference must be positive definite, but has the eigenvalue {:.6e}.",
            truth.values[size - 1] * unit
        );
        return Err(Error::invalid("reference", detail));
    }
    let whitener = truth.map(|value| value.powf(-0.5));
    let deviation = |matrix: &Array2<T>| {
        Array2::<T>::eye(size) - hermitian_part(&mul(&mul(&whitener, matrix), &whitener))
    };
    let start = initial
        .map_or_else(|| scaled(&Array2::<T>::eye(size), truth.values[0]), |start| scaled(&start, 1.0 / unit));
    let Eigen { values: mut errors, vectors } = Eigen::of(&deviation(&start))?;

    run.monitor.phase("descend");
    let mut schedule = Schedule::new(run, size, 1.0, 200);
    let mut best: Array1<f64> = errors.clone();
    let stop = loop {
        let worst = max_abs(&errors);
        if worst < max_abs(&best) {
            best.assign(&errors);
        }
        // The margin covers the rounding of forming the matrix.
        if let Some(stop) =
            (worst <= delta * (1.0 - 1e-6)).then_some(StopReason::Tolerance).or(run.monitor.halted())
        {
            break stop;
        }
        let Some((sharpness, step)) = schedule.next(worst) else { break StopReason::Stalled };
        let (slopes, log_potential) = potential(&errors, sharpness);
        errors.scaled_add(-ratio(step, norm(&slopes)), &slopes);
        run.monitor.annotate(log_potential, worst);
        if run.monitor.step(log_potential, worst) == Some(StopReason::Diverged) {
            break StopReason::Diverged;
        }
    };
    let root = truth.map(f64::sqrt);
    let matrix =
        hermitian_part(&mul(&mul(&root, &Eigen { values: best, vectors }.map(|error| 1.0 - error)), &root));

    run.solved(Algorithm::Spectral, stop);
    let residuals = eigenvalues(&deviation(&matrix))?;
    let worst = max_abs(&residuals);
    if worst > delta && stop.is_converged() {
        run.report.stop_reason = StopReason::Stalled;
    }
    (run.report.max_residual, run.report.relative_residual) = (Some(worst), worst);
    run.report.warn(WarningCode::ForStudy, "This algorithm was given the true matrix as reference. It shows the paper's method and recovers nothing.");
    let matrix = scaled(&matrix, unit);
    super::describe_spectrum(&matrix, run)?;
    run.keep("residuals", residuals);
    run.keep("matrix", Array::from_elements(matrix));
    Ok(())
}
