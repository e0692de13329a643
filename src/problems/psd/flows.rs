//! The paper's two first-order methods: subgradient descent on the ℓ1 loss (Algorithm 1) and
//! Wirtinger flow on the ℓ2 loss. Both step by `U ← U + (μₜ/m) Σ ψ(residualₖ)·vₖvₖᴴ U`.

use ndarray::Array2;

use super::loss::{Loss, robust_spread};
use super::measurements::Measurements;
use super::{Estimate, rank_search};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::Element;
use crate::linalg::dense::{dot, norm, row_dots, scale_rows};
use crate::linalg::krylov::Vector;
use crate::problems::Run;

pub fn subgradient<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    // By then the step has been at its floor for a thousand iterations.
    const SCHEDULE_END: i32 = 21_000;
    let tolerance = run.limits(1e-8, 30_000);
    let is_warm = warm.is_some();
    let start = start(data, given, warm, run)?;
    let step_size = run.number_or("step_size", 0.05);
    // A warm start joins the schedule at the step that matches its error.
    let error = robust_spread(&(&data.values - &data.fitted(&start)), 0);
    let skipped = if is_warm { (-1000.0 * (10.0 * error).clamp(1e-6, 1.0).log2()) as i32 } else { 0 };
    let step = |t: i32| {
        (t + skipped < SCHEDULE_END).then(|| step_size * (-f64::from(t + skipped) / 1000.0).exp2().max(1e-6))
    };
    let sign = |residual: f64| if residual == 0.0 { 0.0 } else { residual.signum() };
    Ok(flow("subgradient", data, start, step, sign, tolerance, run))
}

pub fn wirtinger<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    let tolerance = run.limits(1e-10, 30_000);
    let start = start(data, given, warm, run)?;
    // The paper divides by the true factor's norm, for which the start's stands in.
    let step = run.number_or("step_size", 0.1) / dot(&start, &start).max(1e-300);
    Ok(flow("wirtinger_flow", data, start, |_| Some(step), |residual| residual, tolerance, run))
}

fn start<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Array2<T>> {
    let rank = match given.or(warm.as_ref().map(Array2::ncols)) {
        Some(rank) => rank,
        None => rank_search::grow(data, None, Loss::L1, 1e-8, run)?.factor.ncols(),
    };
    data.start(rank, warm, &mut run.rng)
}

/// Runs until `step` has no length left to give, and returns the iterate of lowest loss.
fn flow<T: Element>(
    name: &'static str,
    data: &Measurements<T>,
    mut factor: Array2<T>,
    step: impl Fn(i32) -> Option<f64>,
    influence: impl Fn(f64) -> f64,
    tolerance: f64,
    run: &mut Run,
) -> Estimate<T> {
    run.monitor.phase("descend");
    let (count, unknowns) = (data.count() as f64, data.unknowns(factor.ncols()));
    let mut best = (f64::INFINITY, factor.clone());
    let mut t = 0;
    let stop = loop {
        let projection = data.sensor.project(&factor);
        let residuals = &data.values - &row_dots(&projection, &projection);
        let pulls = residuals.mapv(&influence);
        let (objective, spread) = (dot(&pulls, &residuals) / count, robust_spread(&residuals, unknowns));
        if objective <= best.0 {
            best = (objective, factor.clone());
        }
        let halt = run.monitor.step(objective, spread);
        let gradient = data.sensor.combine(&scale_rows(&projection, &pulls));
        let is_flat = norm(&gradient) <= 0.1 * tolerance * count * norm(&factor) * objective.sqrt();
        match (halt, step(t)) {
            (Some(StopReason::Diverged), _) => break StopReason::Diverged,
            _ if spread <= tolerance || is_flat => break StopReason::Tolerance,
            (Some(stop), _) => break stop,
            (None, None) => break StopReason::Tolerance,
            (None, Some(length)) => factor.blend(1.0, length / count, &gradient),
        }
        t = t.saturating_add(1);
    };
    Estimate::new(name, if stop.is_converged() { factor } else { best.1 }, stop)
}
