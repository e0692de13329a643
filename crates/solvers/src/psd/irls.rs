//! Iteratively reweighted Gauss-Newton on the factor `U`. With `J` the Jacobian of `|vₖᴴU|²` and weights
//! `W` that match the loss's gradient, a step solves `(JᵀWJ + damping)Δ = JᵀW·residuals` by conjugate
//! gradients, and then searches along `Δ`.
//!
//! P. J. Green, "Iteratively reweighted least squares for maximum likelihood estimation, and some
//! robust and resistant alternatives", Journal of the Royal Statistical Society B 46, 1984.

use ndarray::Array2;

use super::loss::{Loss, MAYBE_COMPONENTS, Objective, Scatter};
use super::measurements::Measurements;
use super::values;
use crate::error::Result;
use crate::iteration::{Monitor, Patience, Plateau, StopReason};
use crate::linalg::Element;
use crate::linalg::dense::{floored_inverse, inner, mul, norm, scale_rows, scaled};
use crate::linalg::krylov::{Budget, Vector, solve_within};
use crate::linalg::stats::{median, ratio};

/// Residuals this small are rounding, and no step can lower them.
const ROUNDING: f64 = 1e-14;
/// A fit whose noise has stopped falling has converged if its steps are below this share of the noise.
const NEARLY_STILL: f64 = 0.02;
/// ℓ1 is rounded off within a share of the noise that never grows, between these.
const SMOOTHING: (f64, f64) = (0.03, 0.3);
const FIRST_INNER: Budget = Budget { steps: 8, tolerance: 0.05 };
/// A fit that is only compared takes more steps for less work with this tolerance.
const ROUGH_INNER: Budget = Budget { tolerance: 0.2, ..FIRST_INNER };
const MAX_INNER_STEPS: usize = 200;
/// An inner solve that leaves this share of its residual has found nothing.
const BROKEN_INNER: f64 = 0.9;
/// A rough projection errs by at most this share of what it projects.
const ROUGHNESS: f64 = 1e-3;
/// Such errors may add up to this share of the residuals, and then the factor is projected exactly.
const MOST_DRIFT: f64 = 0.1;

#[derive(Clone)]
pub struct Fit<T> {
    pub factor: Array2<T>,
    pub scatter: Scatter,
    pub stop: StopReason,
    pub ignored: Option<Vec<bool>>,
}

/// When a fit that is not exact ends.
#[derive(Clone, Copy)]
pub enum Effort {
    /// Enough to compare ranks.
    Rough,
    /// The same, or after this many steps.
    Steps(usize),
    Thorough,
}

impl Effort {
    /// The step, as a share of the noise, that ends the fit; and how long to wait for the noise to fall.
    fn limits(self, loss: Loss) -> (f64, Patience) {
        let (least_move, steps) = match (self, loss) {
            (Self::Rough | Self::Steps(_), _) => (0.05, 8),
            (Self::Thorough, Loss::Poisson) => (1e-3, 60),
            (Self::Thorough, Loss::L1 | Loss::L2) => (1e-4, 60),
        };
        (least_move, Patience { steps, least_gain: 0.02 })
    }
}

pub fn refine<T: Element>(
    data: &Measurements<T>,
    mut factor: Array2<T>,
    objective: &Objective,
    tolerance: f64,
    effort: Effort,
    monitor: &mut Monitor,
) -> Result<Fit<T>> {
    let (least_move, patience) = effort.limits(objective.loss);
    let unknowns = data.unknowns(factor.ncols());
    let roughness = data.operator.approximation().map_or(0.0, |_| ROUGHNESS);
    let (mut projection, mut drift) = (data.rough().project(&factor), roughness);
    let (mut smoothing, mut moved) = (f64::INFINITY, f64::INFINITY);
    let (mut plateau, mut previous) = (Plateau::new(patience), f64::INFINITY);
    let is_rough = matches!(effort, Effort::Rough);
    let mut inner_budget = if is_rough { ROUGH_INNER } else { FIRST_INNER };
    for step in 0.. {
        let (fitted, spread) = loop {
            let fitted = data.operator.products(&projection, &projection);
            let spread = objective.spread(&fitted, unknowns);
            if drift == 0.0 || drift <= MOST_DRIFT * spread {
                break (fitted, spread);
            }
            (projection, drift) = (data.operator.project(&factor), 0.0);
        };
        let residuals = data.values.residuals(&fitted);
        let mean_size = residuals.iter().map(|residual| residual.abs()).sum::<f64>() / residuals.len() as f64;
        let halt = monitor.halted().or_else(|| monitor.step(mean_size, spread));
        let is_within = |share: f64| moved <= share * spread && spread > ROUNDING;
        let has_levelled =
            is_rough && objective.loss == Loss::L1 && awaits_a_component(data, unknowns, [previous, spread]);
        previous = spread;
        let stop = if spread <= tolerance || is_within(least_move) || has_levelled {
            Some(StopReason::Tolerance)
        } else if plateau.reached(spread) {
            halt.or(Some(if is_within(NEARLY_STILL) { StopReason::Tolerance } else { StopReason::Stalled }))
        } else {
            halt.or(matches!(effort, Effort::Steps(most) if step >= most).then_some(StopReason::MaxIterations))
        };
        if let Some(stop) = stop {
            drop((projection, residuals));
            return Ok(Fit {
                factor,
                scatter: Scatter::of(objective, &fitted, unknowns),
                stop,
                ignored: objective.ignored.map(<[bool]>::to_vec),
            });
        }

        smoothing = smoothing.min(SMOOTHING.1 * spread).max(SMOOTHING.0 * spread).max(1e-300);
        let weights = objective.weights(&fitted, smoothing);
        let pulls = residuals * &weights * 0.5;
        let gradient = data.rough().pulled(&projection, &pulls);
        // Stands for the curvature that Gauss-Newton leaves out, without which a component that
        // should vanish overshoots and stalls the others. It fades with the residual.
        let damping = 0.5 * norm(&pulls) * (data.size() as f64).sqrt();
        let mut gram = inner(&factor, &factor);
        gram.diag_mut().mapv_inplace(|value| value + T::from_real(2.0 * damping / weights.sum().max(1e-300)));
        let inverse_gram = floored_inverse(&gram, 1e-10)?;
        let damped = |direction: &Array2<T>| {
            data.light
                .as_ref()
                .map_or_else(|| scaled(direction, damping), |light| scale_rows(direction, &(light * damping)))
        };
        let solved = solve_within(
            |direction| data.rough().normal_product(&projection, &weights, direction) + damped(direction),
            |direction| data.evenly_lit(&mul(direction, &inverse_gram)),
            &gradient,
            inner_budget,
            || monitor.interrupted(),
        );
        drop((weights, pulls));
        // Few measurements or skewed vectors make the inner problem harder.
        if solved.residual > if matches!(effort, Effort::Thorough) { 0.3 } else { 0.5 } {
            inner_budget.steps = (inner_budget.steps * 3 / 2).min(MAX_INNER_STEPS);
        }
        let change = data.rough().project(&solved.solution);
        let (linear, quadratic) =
            (data.operator.products(&projection, &change) * 2.0, data.operator.products(&change, &change));
        let shift = |k: usize, t: f64| t * (linear[k] + t * quadratic[k]);
        let length = best_length(|t| objective.rise(&fitted, smoothing, |k| shift(k, t)));
        if length == 0.0 {
            // No step helps. That shows a minimum only if the direction was sound.
            moved = if solved.residual < BROKEN_INNER { 0.0 } else { f64::INFINITY };
            continue;
        }
        let shifts = (0..fitted.len())
            .step_by(values::stride(fitted.len()))
            .map(|k| shift(k, length).abs() / objective.deviation(fitted[k]));
        moved = median(shifts.filter(|&size| size > 0.0));
        drift += roughness * length * ratio(norm(&solved.solution), norm(&factor));
        factor.blend(1.0, length, &solved.solution);
        projection.blend(1.0, length, &change);
    }
    unreachable!("the loop returns when it stops")
}

/// Whether ample measurements are still poorly matched, and the last step gained less than another
/// component would on pure noise. Further steps would then not change which rank wins.
fn awaits_a_component<T: Element>(data: &Measurements<T>, unknowns: usize, [before, now]: [f64; 2]) -> bool {
    const AMPLE: usize = 4;
    const MOST_GAIN: f64 = 0.05;
    let by_chance = data.unknowns(1) as f64 / data.values.measured as f64;
    now > MAYBE_COMPONENTS
        && data.values.measured > AMPLE * unknowns
        && now > (1.0 - by_chance.min(MOST_GAIN)) * before
}

/// Halves or stretches a step from 1 while that lowers `rise`; 0 if no step lowers it.
pub fn best_length(rise: impl Fn(f64) -> f64) -> f64 {
    let mut best = (1.0, rise(1.0));
    let factor = if rise(1.4) < best.1 && best.1 < 0.0 { 1.4 } else { 0.5 };
    for _ in 0..40 {
        let next = (best.0 * factor, rise(best.0 * factor));
        if best.1 < 0.0 && next.1 >= best.1 {
            break;
        }
        best = next;
    }
    if best.1 < 0.0 { best.0 } else { 0.0 }
}
