//! Iteratively reweighted Gauss-Newton on the factor.

use ndarray::{Array1, Array2};

use super::loss::{Loss, Scatter, robust_spread};
use super::measurements::Measurements;
use crate::error::Result;
use crate::iteration::{Monitor, Plateau, StopReason};
use crate::linalg::Element;
use crate::linalg::dense::{floored_inverse, inner, mul, norm, row_dots, scale_rows, scaled};
use crate::linalg::krylov::{Vector, conjugate_gradients};
use crate::linalg::stats::median;

#[derive(Clone)]
pub struct Fit<T> {
    pub factor: Array2<T>,
    pub fitted: Array1<f64>,
    pub scatter: Scatter,
    pub stop: StopReason,
}

/// How small a step, as a share of the noise, ends a fit that is not exact.
#[derive(Clone, Copy)]
pub enum Effort {
    /// Enough to compare ranks.
    Rough,
    Thorough,
}

pub fn refine<T: Element>(
    data: &Measurements<T>,
    mut factor: Array2<T>,
    loss: Loss,
    tolerance: f64,
    effort: Effort,
    monitor: &mut Monitor,
) -> Result<Fit<T>> {
    let (least_move, patience) = match effort {
        Effort::Rough => (0.05, 8),
        Effort::Thorough => (1e-4, 60),
    };
    let unknowns = data.unknowns(factor.ncols());
    let mut projection = data.sensor.project(&factor);
    let (mut smoothing, mut moved) = (f64::INFINITY, f64::INFINITY);
    let mut plateau = Plateau::new(patience, 0.02);
    let mut inner_steps = 8;
    loop {
        let fitted = row_dots(&projection, &projection);
        let residuals = &data.values - &fitted;
        let spread = match loss {
            Loss::L1 => robust_spread(&residuals, unknowns),
            _ => norm(&residuals) / (residuals.len() as f64).sqrt(),
        };
        let objective = residuals.iter().map(|residual| residual.abs()).sum::<f64>() / residuals.len() as f64;
        let halt = monitor.halted().or_else(|| monitor.step(objective, spread));
        let stop = if spread <= tolerance || (moved <= least_move * spread && spread > 1e-14) {
            Some(StopReason::Tolerance)
        } else if plateau.reached(spread) {
            halt.or(Some(if moved <= 0.02 * spread && spread > 1e-14 {
                StopReason::Tolerance
            } else {
                StopReason::Stalled
            }))
        } else {
            halt
        };
        if let Some(stop) = stop {
            let scatter = Scatter::of(&data.values, &fitted, unknowns, loss);
            return Ok(Fit { factor, fitted, scatter, stop });
        }

        smoothing = smoothing.min(0.3 * spread).max(0.03 * spread).max(1e-300);
        let weights = loss.weights(&data.values, &fitted, smoothing);
        let gradient = data.sensor.combine(&scale_rows(&projection, &(&weights * &residuals * 0.5)));
        // Stands for the curvature that Gauss-Newton leaves out, without which a component that
        // should vanish overshoots and stalls the others. It fades with the residual.
        let damping = 0.25 * norm(&(&weights * &residuals)) * (data.size() as f64).sqrt();
        let mut gram = inner(&factor, &factor);
        gram.diag_mut().mapv_inplace(|value| value + T::from_real(2.0 * damping / weights.sum()));
        let inverse_gram = floored_inverse(&gram, 1e-10)?;
        let mut left = 0.0;
        let step = conjugate_gradients(
            |direction| {
                data.sensor.normal_product(&projection, &weights, direction) + scaled(direction, damping)
            },
            |direction| mul(direction, &inverse_gram),
            &gradient,
            inner_steps,
            |_, _, residual| {
                left = residual;
                residual > 0.05 && !monitor.interrupted()
            },
        );
        // Few measurements or skewed vectors make the inner problem harder.
        if left > 0.3 && matches!(effort, Effort::Thorough) || left > 0.5 {
            inner_steps = (inner_steps * 3 / 2).min(200);
        }
        let change = data.sensor.project(&step);
        let (linear, quadratic) = (row_dots(&projection, &change) * 2.0, row_dots(&change, &change));
        let shift = |k: usize, t: f64| t * (linear[k] + t * quadratic[k]);
        let length = best_length(|t| {
            (0..fitted.len()).map(|k| loss.change(data.values[k], fitted[k], shift(k, t), smoothing)).sum()
        });
        moved = median((0..fitted.len()).map(|k| shift(k, length).abs()).filter(|&size| size > 0.0));
        factor.blend(1.0, length, &step);
        projection.blend(1.0, length, &change);
    }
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
