//! Fits values that no matrix matches, by reweighted least squares.
//!
//! The robust fit uses Cauchy weights `1/(1 + (residual/cσ)²)` to find the outliers, and then plain
//! least squares on the rest.

use ndarray::{Array1, Array2, Zip};

use super::min_norm::{Fit, least_squares};
use super::system::{System, damp_identity};
use super::{Loss, Run};
use crate::iteration::{Patience, Plateau, StopReason};
use crate::linalg::Element;
use crate::linalg::dense::dot;
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::random::normal;
use crate::linalg::stats::{MEDIAN_TO_DEVIATION, max_abs, median, ratio, small_sample_factor};

/// c: at this many deviations a value has half the weight.
pub const HALF_WEIGHT: f64 = 2.385;
/// Deviations beyond which a residual is suspect, and beyond which it is an outlier.
pub const SUSPECT: f64 = 4.5;
pub const OUTLIER: f64 = 6.0;
/// With fewer values for each unknown, a robust fit can match half of any data.
pub const LEAST_OVERSAMPLING: f64 = 1.5;
/// The gradient's fall in one round of reweighting, and in the last fit.
const TOLERANCES: (f64, f64) = (1e-2, 1e-9);
/// ℓ1 is rounded off within this share of the noise.
pub const SMOOTHING: f64 = 0.01;
const SETTLED: Patience = Patience { steps: 3, least_gain: 0.02 };
const SETTLED_L1: Patience = Patience { steps: 5, least_gain: 1e-4 };

/// Improves a least-squares fit under `loss`, or robustly if there is none. Returns which values are outliers.
pub fn refit<T: Element>(
    system: &System<T>,
    fit: &mut Fit<T>,
    loss: Option<Loss>,
    run: &mut Run,
) -> (Vec<bool>, StopReason) {
    run.monitor.phase("fit");
    // The noise is taken to be alike in the user's values, not in those of unit vectors.
    let lengths = &system.lengths / max_abs(&system.lengths).max(1e-300);
    let (plain, sizes) = (&lengths * &lengths, |fit: &Fit<T>| fit.residuals.abs() * &lengths);
    let spare_share = 1.0 - system.unknowns() as f64 / lengths.len() as f64;
    let spread = |sizes: &Array1<f64>| {
        (median(sizes.iter().copied()) * MEDIAN_TO_DEVIATION / spare_share.max(0.1).sqrt()).max(1e-14)
    };
    let mut is_solved = least_squares(system, fit, &plain, TOLERANCES.1, run);
    let may_resist = lengths.len() as f64 >= LEAST_OVERSAMPLING * system.unknowns() as f64;
    let has_suspects = max_abs(&sizes(fit)) > SUSPECT * spread(&sizes(fit));
    let mut is_outlier = vec![false; lengths.len()];
    if loss == Some(Loss::L1) || (loss.is_none() && may_resist && has_suspects) {
        let mut plateau = Plateau::new(if loss.is_some() { SETTLED_L1 } else { SETTLED });
        while run.monitor.halted().is_none() {
            let (sizes, noise) = (sizes(fit), spread(&sizes(fit)));
            if plateau.reached(if loss.is_some() { sizes.sum() } else { noise }) {
                break;
            }
            let weight = |size: f64| {
                if loss.is_some() {
                    noise / size.max(SMOOTHING * noise)
                } else {
                    1.0 / (1.0 + (size / HALF_WEIGHT / noise).powi(2))
                }
            };
            least_squares(system, fit, &(sizes.mapv(weight) * &plain), TOLERANCES.0, run);
        }
        let cutoff = OUTLIER * spread(&sizes(fit));
        is_outlier = sizes(fit).iter().map(|&size| may_resist && size > cutoff).collect();
        if loss.is_none() {
            let weights = plain
                .iter()
                .zip(&is_outlier)
                .map(|(&weight, &outlier)| if outlier { 0.0 } else { weight })
                .collect();
            is_solved = least_squares(system, fit, &weights, TOLERANCES.1, run);
        }
    }
    (
        is_outlier,
        run.monitor.halted().unwrap_or(if is_solved { StopReason::Tolerance } else { StopReason::Stalled }),
    )
}

/// How far noise like these residuals, which are in the user's units, moves a least-squares fit.
/// `None` if no value is left over to show the noise.
pub fn expected_change<T: Element>(
    system: &System<T>,
    residuals: &Array1<f64>,
    is_outlier: &[bool],
    run: &mut Run,
) -> Option<f64> {
    // With few unknowns, or few values to spare, a few directions make up most of the error.
    const FEW: usize = 500;
    const DRAWS: usize = 4;
    let longest = max_abs(&system.lengths).max(1e-300);
    let weights: Array1<f64> = system
        .lengths
        .iter()
        .zip(is_outlier)
        .map(|(length, &outlier)| if outlier { 0.0 } else { (length / longest).powi(2) })
        .collect();
    let good = weights.iter().filter(|&&weight| weight > 0.0).count();
    let spare = good.saturating_sub(system.unknowns());
    let factor = small_sample_factor(good, spare)?;
    let (draws, deadline) =
        (if spare.min(system.unknowns()) < FEW { DRAWS } else { 1 }, run.monitor.deadline());
    let budget = Budget { steps: 4 * system.unknowns() + 50, tolerance: if draws > 1 { 1e-3 } else { 1e-2 } };
    let squares = (0..draws).map(|_| {
        let noise = Zip::from(residuals).and(&system.lengths).map_collect(|residual, &length| {
            ratio(residual.abs(), length).max(f64::EPSILON) * normal(&mut run.rng)
        });
        let apply = |x: &Array2<T>| system.combine(&(system.measure(x) * &weights));
        let change = solve_within(apply, damp_identity, &system.combine(&(noise * &weights)), budget, || {
            deadline.has_passed()
        })
        .solution;
        dot(&change, &change)
    });
    Some(factor * (squares.sum::<f64>() / draws as f64).sqrt())
}
