//! Preconditioned nonlinear conjugate gradients on both factors of a low-rank least-squares fit.
//!
//! The loss is a quartic along any line, so a line search is exact, or on large data nearly so.

use ndarray::{Array1, Axis};

use super::{Monitor, Plateau, StopReason};
use crate::iteration::Patience;
use crate::linalg::Breakdown;
use crate::linalg::krylov::Vector;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::ratio;

/// A loss `½‖M(L·Rᵀ) − y‖²` with `M` linear.
pub trait FactoredLoss {
    /// `‖y‖²`.
    fn energy(&self) -> f64;
    fn loss_and_gradient(&self, at: &Factors) -> (f64, Factors);
    /// The coefficients of `t` to `t⁴` in the loss at `at + t·direction`.
    fn loss_along(&self, at: &Factors, direction: &Factors) -> [f64; 4];
    /// The same from a sample of the data, where that is much cheaper.
    fn estimated_loss_along(&self, _at: &Factors, _direction: &Factors) -> Option<[f64; 4]> {
        None
    }
    /// Applies an approximate inverse of each factor's Hessian, `ridge` included.
    fn precondition(
        &self,
        at: &Factors,
        ridge: &Array1<f64>,
        gradient: &Factors,
    ) -> Result<Factors, Breakdown>;
}

/// When a descent ends.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The relative residual that counts as an exact fit.
    pub tolerance: f64,
    /// The share of the objective below which a step's gain marks a minimum.
    pub flatness: f64,
    pub max_steps: usize,
    /// When to give up.
    pub plateau: Patience,
}

impl Goal {
    /// Runs to an exact fit or a minimum.
    pub fn thorough(tolerance: f64) -> Self {
        let flatness = (tolerance * 1e-2).clamp(1e-14, 1e-8);
        Self {
            tolerance,
            flatness,
            max_steps: usize::MAX,
            plateau: Patience { steps: 300, least_gain: 1e-3 },
        }
    }
}

#[derive(Clone)]
pub struct Descent {
    pub factors: Factors,
    /// The squared residual, without the ridge.
    pub misfit: f64,
    pub relative_residual: f64,
    pub stop: StopReason,
}

/// Minimises the loss plus `½ Σ ridge[k]·(‖lₖ‖² + ‖rₖ‖²)`, from `factors`.
pub fn descend(
    problem: &impl FactoredLoss,
    mut factors: Factors,
    ridge: Option<&Array1<f64>>,
    goal: Goal,
    monitor: &mut Monitor,
) -> Result<Descent, Breakdown> {
    let no_ridge = Array1::zeros(factors.rank());
    let mut plateau = Plateau::new(goal.plateau);
    let mut previous: Option<(Factors, Factors, f64)> = None;
    let mut gain = f64::INFINITY;
    // The length of the last step and the objective before it, if that length was only estimated.
    let mut estimated: Option<(f64, f64)> = None;
    let (mut exact_until, mut misses) = (if ridge.is_none() { 0 } else { usize::MAX }, 0);
    for step in 0.. {
        let (loss, mut gradient) = problem.loss_and_gradient(&factors);
        let mut objective = loss;
        if let Some(ridge) = ridge {
            let pull = factors.scaled(ridge);
            objective += 0.5 * pull.inner(&factors);
            gradient.blend(1.0, 1.0, &pull);
        }
        if let (Some((length, before)), Some((direction, ..))) = (estimated.take(), &previous)
            && before - objective < 0.5 * gain
        {
            // The sample missed what matters here, so searches are exact for a while: longer each time.
            misses += 1;
            exact_until = step + (1 << misses.min(20));
            if objective > before {
                factors.blend(1.0, -length, direction);
                previous = None;
                continue;
            }
        }
        let relative_residual = ratio(2.0 * loss, problem.energy()).sqrt();
        let halt = monitor.halted().or_else(|| monitor.step(objective, relative_residual));
        let at_rounding = relative_residual < 1e-14;
        let exact = ridge.is_none() && relative_residual <= goal.tolerance;
        let stop = if exact || (gain <= goal.flatness * objective && !at_rounding) {
            Some(StopReason::Tolerance)
        } else if plateau.reached(objective) || step >= goal.max_steps || gain <= 0.0 {
            halt.or(Some(StopReason::Stalled))
        } else {
            halt
        };
        if let Some(stop) = stop {
            return Ok(Descent { factors, misfit: 2.0 * loss, relative_residual, stop });
        }

        let scaled = problem.precondition(&factors, ridge.unwrap_or(&no_ridge), &gradient)?;
        let slope = scaled.inner(&gradient);
        let direction = match previous.take() {
            Some((mut direction, old_gradient, old_slope)) => {
                // Polak-Ribière, restarting when it turns negative.
                let momentum = ratio(slope - scaled.inner(&old_gradient), old_slope).max(0.0);
                direction.blend(momentum, -1.0, &scaled);
                direction
            }
            None => scaled.times(-1.0),
        };
        let estimate =
            (step >= exact_until).then(|| problem.estimated_loss_along(&factors, &direction)).flatten();
        let mut quartic = match estimate {
            Some([_, second, third, fourth]) => [gradient.inner(&direction), second, third, fourth],
            None => problem.loss_along(&factors, &direction),
        };
        if let Some(ridge) = ridge {
            let weighted = |a: &Factors| {
                let sums = (&a.left * &direction.left).sum_axis(Axis(0))
                    + (&a.right * &direction.right).sum_axis(Axis(0));
                sums.dot(ridge)
            };
            quartic[0] += weighted(&factors);
            quartic[1] += 0.5 * weighted(&direction);
        }
        let (length, change) = minimise_quartic(quartic);
        gain = -change;
        estimated = estimate.map(|_| (length, objective));
        factors.blend(1.0, length, &direction);
        previous = Some((direction, gradient, slope));
    }
    unreachable!("the loop returns when it stops")
}

/// A minimum of `c₀t + c₁t² + c₂t³ + c₃t⁴` on the downhill side of zero, and the value there.
fn minimise_quartic(c: [f64; 4]) -> (f64, f64) {
    let slope = |t: f64| c[0] + t * (2.0 * c[1] + t * (3.0 * c[2] + t * 4.0 * c[3]));
    let falling = |t: f64| slope(t) * c[0] > 0.0;
    let (mut near, mut far) = (0.0, -c[0] / (2.0 * c[1].abs()));
    if !far.is_normal() {
        return (0.0, 0.0);
    }
    while falling(far) && far.abs() < 1e100 {
        (near, far) = (far, 2.0 * far);
    }
    for _ in 0..60 {
        let middle = 0.5 * (near + far);
        *(if falling(middle) { &mut near } else { &mut far }) = middle;
    }
    match c.iter().rev().fold(0.0, |sum, coefficient| (sum + coefficient) * near) {
        change if change < 0.0 => (near, change),
        _ => (0.0, 0.0),
    }
}
