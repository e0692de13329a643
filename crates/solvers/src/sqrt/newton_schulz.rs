//! The scaled, coupled Newton-Schulz iteration, which uses only products:
//! `T = α(3I − α²·Z·Y)/2`, `Y ← Y·T`, `Z ← T·Z`, with `Y → M^½` and `Z → M^−½`.
//!
//! N. J. Higham, "Stable iterations for the matrix square root", Numerical Algorithms 15, 1997.

use ndarray::Array2;

use super::Run;
use super::rounding::Spectrum;
use super::{Root, Task};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::Element;
use crate::linalg::dense::{eigenvalues, hermitian_part, mul, scaled};

pub fn solve<T: Element>(task: &Task<T>, tolerance: f64, run: &mut Run) -> Result<Root<T>> {
    let values = eigenvalues(&task.matrix)?;
    let spectrum = Spectrum::check(&values, task)?;
    if spectrum.rank == 0 {
        return Ok(Root { matrix: Array2::zeros(task.matrix.raw_dim()), spectrum, stop: StopReason::Direct });
    }
    let identity = Array2::<T>::eye(values.len());
    let (mut root, mut inverse) = (scaled(&task.matrix, 1.0 / spectrum.largest), identity.clone());
    // The least eigenvalue of √(Z·Y), which each step maps to a known new one.
    let mut least = (values[spectrum.rank - 1] / spectrum.largest).max(f64::EPSILON).sqrt();
    let mut best = (f64::INFINITY, identity.clone());
    let stop = loop {
        let answer = match task.inverse {
            true => scaled(&inverse, spectrum.largest.powf(-0.5)),
            false => scaled(&root, spectrum.largest.sqrt()),
        };
        let answer = hermitian_part(&answer);
        let residual = super::stack::residual(&task.matrix, &answer, task.inverse);
        let improved = residual < 0.5 * best.0;
        if residual < best.0 {
            best = (residual, answer);
        }
        let halt = run.monitor.step(residual * residual, residual);
        if let Some(stop) = (residual <= tolerance).then_some(StopReason::Tolerance).or(halt) {
            break stop;
        }
        if least > 1.0 - 1e-15 && !improved {
            // What is left is rounding, which the condition number amplifies.
            break if best.0 < 1e-7 { StopReason::Tolerance } else { StopReason::Stalled };
        }
        // The best α sends the largest eigenvalue as low as the least, which loses its digits.
        let assumed = least.max(0.1);
        let alpha = (3.0 / (1.0 + assumed + assumed * assumed)).sqrt();
        let turn = scaled(&identity, 1.5 * alpha) - scaled(&mul(&inverse, &root), 0.5 * alpha.powi(3));
        (root, inverse) = (mul(&root, &turn), mul(&turn, &inverse));
        least = 0.5 * alpha * least * (3.0 - (alpha * least).powi(2));
    };
    Ok(Root { matrix: best.1, spectrum, stop })
}
