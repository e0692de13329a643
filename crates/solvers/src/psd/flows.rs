//! The paper's two first-order methods: subgradient descent on the ℓ1 loss (Algorithm 1) and
//! Wirtinger flow on the ℓ2 loss. Both step by `U ← U + (μₜ/m) Σ ψ(residualₖ)·vₖvₖᴴ U`, where ψ is
//! the sign for the first and the identity for the second.
//!
//! Y. Li, Y. Sun and Y. Chi, "Low-rank positive semidefinite matrix recovery from corrupted rank-one
//! measurements", IEEE Transactions on Signal Processing 65, 2017.
//! E. J. Candès, X. Li and M. Soltanolkotabi, "Phase retrieval via Wirtinger flow: theory and
//! algorithms", IEEE Transactions on Information Theory 61, 2015.

use ndarray::Array2;

use super::Algorithm;
use super::Run;
use super::irls::{Effort, refine};
use super::loss::{Loss, Objective, robust_spread};
use super::measurements::Measurements;
use super::{Estimate, rank_search};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::Element;
use crate::linalg::dense::{dot, norm, row_dots, scale_rows};
use crate::linalg::krylov::Vector;
use crate::problems::Limits;

/// Residuals above this share of the median value are more likely a bad minimum than noise.
const POOR: f64 = 0.1;

pub fn subgradient<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    // By then the step has been at its floor for a thousand iterations.
    const SCHEDULE_END: i32 = 21_000;
    let tolerance = run.limits(Limits { tolerance: 1e-8, max_iterations: 30_000 });
    let is_warm = warm.is_some();
    let start = start(data, given, warm, run)?;
    let step_size = *run.settings.step_size.get_or_insert(0.05);
    // A warm start joins the schedule at the step that matches its error.
    let error = robust_spread(&(&data.values.all - &data.operator.measure(&start)), 0);
    let skipped = if is_warm { (-1000.0 * (10.0 * error).clamp(1e-6, 1.0).log2()) as i32 } else { 0 };
    let step = |t: i32| {
        (t + skipped < SCHEDULE_END).then(|| step_size * (-f64::from(t + skipped) / 1000.0).exp2().max(1e-6))
    };
    let sign = |residual: f64| if residual == 0.0 { 0.0 } else { residual.signum() };
    let mut estimate = flow(Algorithm::Subgradient, data, start, step, sign, tolerance, run);
    if estimate.stop.is_converged() && has_room(data, &estimate.factor, run)? {
        estimate.stop = StopReason::Stalled;
    }
    Ok(estimate)
}

/// Whether a few better steps halve the residual. It was then no noise, and the schedule had only run out.
fn has_room<T: Element>(data: &Measurements<T>, factor: &Array2<T>, run: &mut Run) -> Result<bool> {
    /// The schedule's last steps leave this much.
    const FINEST: f64 = 1e-5;
    const STEPS: usize = 10;
    let objective = Objective::new(&data.values, Loss::L1);
    let spread = objective.spread(&data.operator.measure(factor), data.unknowns(factor.ncols()));
    if spread <= FINEST.max(run.settings.common.tolerance.unwrap_or(0.0)) {
        return Ok(false);
    }
    let better = refine(data, factor.clone(), &objective, 0.0, Effort::Steps(STEPS), &mut run.monitor)?;
    Ok(better.scatter.noise < 0.5 * spread)
}

pub fn wirtinger<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    let tolerance = run.limits(Limits { tolerance: 1e-10, max_iterations: 30_000 });
    let start = start(data, given, warm, run)?;
    // The paper divides by the true factor's norm, for which the start's stands in.
    let step = *run.settings.step_size.get_or_insert(0.1) / dot(&start, &start).max(1e-300);
    Ok(flow(Algorithm::WirtingerFlow, data, start, |_| Some(step), |residual| residual, tolerance, run))
}

fn start<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Array2<T>> {
    let rank = match given.or(warm.as_ref().map(Array2::ncols)) {
        Some(rank) => rank,
        None => rank_search::grow(data, None, None, &Objective::new(&data.values, Loss::L1), 1e-8, run)?
            .factor
            .ncols(),
    };
    data.start(rank, warm, &mut run.rng)
}

/// Runs until `step` has no length left to give, and returns the iterate of lowest loss.
fn flow<T: Element>(
    algorithm: Algorithm,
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
        let projection = data.operator.project(&factor);
        let residuals = &data.values.all - &row_dots(&projection, &projection);
        let pulls = residuals.mapv(&influence);
        let (objective, spread) = (dot(&pulls, &residuals) / count, robust_spread(&residuals, unknowns));
        if objective <= best.0 {
            best = (objective, factor.clone());
        }
        let halt = run.monitor.step(objective, spread);
        let gradient = data.operator.combine(&scale_rows(&projection, &pulls));
        let is_flat = norm(&gradient) <= 0.1 * tolerance * count * norm(&factor) * objective.sqrt();
        match (halt, step(t)) {
            (Some(StopReason::Diverged), _) => break StopReason::Diverged,
            _ if spread <= tolerance || is_flat => break StopReason::Tolerance,
            (Some(stop), _) => break stop,
            // The schedule's last steps are tiny whatever the residual, so only a good fit has converged.
            (None, None) => break if spread <= POOR { StopReason::Tolerance } else { StopReason::Stalled },
            (None, Some(length)) => factor.blend(1.0, length / count, &gradient),
        }
        t = t.saturating_add(1);
    };
    Estimate::new(algorithm, if stop.is_converged() { factor } else { best.1 }, stop)
}
