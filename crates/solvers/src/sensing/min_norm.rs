//! The matrix nearest the start that matches the measurements: `start + Σ cₖuₖuₖᴴ`, where `K c` is the
//! start's residual and `Kᵢⱼ = |uᵢᴴuⱼ|²`. If none matches, the one with the smallest largest residual
//! comes from least squares with weights `wₖ ← wₖ·|residualₖ|`.
//!
//! C. L. Lawson, "Contributions to the theory of linear least maximum approximation", PhD thesis,
//! University of California, Los Angeles, 1961.

use ndarray::{Array1, Array2};

use super::Run;
use super::descent::potential;
use super::system::{System, kernel_pays};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::{Plateau, StopReason};
use crate::linalg::Element;
use crate::linalg::dense::{Cholesky, dot, norm, symmetric_mul};
use crate::linalg::krylov::{Vector, conjugate_gradients};
use crate::linalg::stats::{max_abs, ratio};

/// As close as rounding lets the residuals get.
const ROUNDING: f64 = 1e-14;

/// The least-squares fit, and its stop if that needs no more work.
pub fn solve<T: Element>(
    system: &System<T>,
    initial: Option<Array2<T>>,
    run: &mut Run,
) -> Result<(Fit<T>, Option<StopReason>)> {
    let (count, size) = system.vectors.dim();
    let (start, wanted) = match initial {
        Some(start) => {
            let wanted = &system.values - &system.measure(&start);
            (start, wanted)
        }
        None => (Array2::zeros((size, size)), system.values.clone()),
    };
    run.monitor.phase("solve");
    if count <= system.unknowns() && kernel_pays(count, size) {
        let (coefficients, residuals) = through_kernel(system, &wanted, run)?;
        let is_solved = system.worst(&residuals) <= system.delta && norm(&residuals) <= 1e-9 * norm(&wanted);
        if let Some(stop) = is_solved.then_some(StopReason::Tolerance).or(run.monitor.halted()) {
            return Ok((Fit { matrix: start + system.combine(&coefficients), residuals }, Some(stop)));
        }
    }
    let mut fit = Fit { matrix: start, residuals: wanted };
    least_squares(system, &mut fit, &Array1::ones(count), ROUNDING, run);
    let is_matched = system.worst(&fit.residuals) <= system.delta;
    Ok((fit, is_matched.then_some(StopReason::Tolerance)))
}

fn report<T: Element>(system: &System<T>, residuals: &Array1<f64>, run: &mut Run) -> bool {
    let worst = system.worst(residuals);
    let sharpness = ratio((residuals.len() as f64).ln().max(1.0), max_abs(residuals));
    run.monitor.annotate(potential(residuals, sharpness).1, worst);
    run.monitor.step(0.5 * dot(residuals, residuals), ratio(norm(residuals), norm(&system.values))).is_none()
}

/// Solves `K c = wanted` by conjugate gradients, which is quick for well-spread vectors, and by
/// Cholesky when it is not. Returns `c` and the residuals.
fn through_kernel<T: Element>(
    system: &System<T>,
    wanted: &Array1<f64>,
    run: &mut Run,
) -> Result<(Array1<f64>, Array1<f64>)> {
    let kernel = system.kernel();
    let apply = |coefficients: &Array1<f64>| symmetric_mul(&kernel, coefficients);
    let mut best = (Array1::zeros(wanted.len()), wanted.clone());
    conjugate_gradients(
        apply,
        Clone::clone,
        wanted,
        30 + wanted.len() / 40,
        |solution, residuals, relative| {
            if norm(residuals) < norm(&best.1) {
                best = (solution.clone(), residuals.clone());
            }
            report(system, residuals, run) && relative > ROUNDING
        },
    );
    if norm(&best.1) > 10.0 * ROUNDING * norm(wanted) && run.monitor.halted().is_none() {
        let cholesky = Cholesky::regularised(&kernel)?;
        for _ in 0..4 {
            let refined = &best.0 + &cholesky.solve(&best.1);
            let residuals = wanted - &apply(&refined);
            if norm(&residuals) < norm(&best.1) {
                best = (refined, residuals);
            }
        }
        report(system, &best.1, run);
    }
    Ok(best)
}

#[derive(Clone)]
pub struct Fit<T> {
    pub matrix: Array2<T>,
    pub residuals: Array1<f64>,
}

/// Weighted least squares by CGLS, which moves only within the span of the `u uᴴ` and so keeps
/// the norm least. Returns whether the gradient fell to `tolerance` of its first size.
pub fn least_squares<T: Element>(
    system: &System<T>,
    fit: &mut Fit<T>,
    weights: &Array1<f64>,
    tolerance: f64,
    run: &mut Run,
) -> bool {
    let mut direction = system.combine(&(weights * &fit.residuals));
    let first = dot(&direction, &direction);
    let mut current = first;
    for _ in 0..(20 * system.unknowns()).max(100) {
        if current <= tolerance * tolerance * first || run.monitor.halted().is_some() {
            break;
        }
        let image = system.measure(&direction);
        let length = ratio(dot(&(weights * &fit.residuals), &image), dot(&image, &(weights * &image)));
        fit.matrix.blend(1.0, length, &direction);
        fit.residuals.blend(1.0, -length, &image);
        let gradient = system.combine(&(weights * &fit.residuals));
        let next = dot(&gradient, &gradient);
        direction.blend(next / current, 1.0, &gradient);
        current = next;
        report(system, &fit.residuals, run);
        // On inconsistent data the gradient bottoms out at the residual's own rounding.
        if next.sqrt() <= 1e-12 * norm(&(weights * &fit.residuals)) {
            return true;
        }
    }
    current <= tolerance * tolerance * first
}

/// Lawson's iteration: reweights towards the largest residuals. Each weighted optimum is also a
/// lower bound on the largest residual of any matrix, which is how infeasibility is shown.
pub fn minimax<T: Element>(system: &System<T>, mut fit: Fit<T>, run: &mut Run) -> (Array2<T>, StopReason) {
    run.monitor.phase("minimax");
    let lengths = &system.lengths / max_abs(&system.lengths).max(1e-300);
    let mut shares = lengths.mapv(|length| f64::from(length > 0.0));
    let mut best = fit.clone();
    let mut lower_bound: f64 = 0.0;
    let mut plateau = Plateau::new(Patience { steps: 200, least_gain: 1e-4 });
    loop {
        shares /= shares.sum().max(1e-300);
        let is_solved = least_squares(system, &mut fit, &(&shares * &lengths * &lengths), 1e-2, run);
        let sizes = fit.residuals.abs() * &system.lengths;
        if system.worst(&fit.residuals) < system.worst(&best.residuals) {
            best = fit.clone();
        }
        let reached = system.worst(&best.residuals);
        if is_solved {
            lower_bound = lower_bound.max(reached * dot(&shares, &(&sizes / reached).powi(2)).sqrt());
        }
        let at_rounding = reached <= 1e-12 * system.worst(&system.values);
        let is_infeasible = lower_bound > system.delta && !at_rounding;
        let halt = run.monitor.halted();
        if reached <= system.delta {
            return (best.matrix, StopReason::Tolerance);
        } else if halt.is_some()
            || at_rounding
            || (is_infeasible && reached <= 1.02 * lower_bound)
            || plateau.reached(reached)
        {
            let otherwise =
                if is_infeasible { StopReason::Infeasible } else { halt.unwrap_or(StopReason::Stalled) };
            return (best.matrix, halt.filter(|_| run.monitor.interrupted()).unwrap_or(otherwise));
        }
        // A floor on the shares keeps the inner problem well conditioned.
        let least = 1e-4 / shares.len() as f64;
        shares.zip_mut_with(&sizes, |share, &size| *share = (*share * size / reached).max(least));
    }
}
