//! Conjugate gradients on both factors, at a fixed rank or growing it.

use ndarray::Array1;

use super::{Estimate, Observed, spectral};
use crate::error::Result;
use crate::iteration::factored_cg::{Descent, Goal, descend};
use crate::linalg::dense::scale_rows;
use crate::linalg::krylov::Vector;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::ratio;
use crate::problems::Run;

pub fn solve(
    observed: &Observed,
    rank: usize,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Estimate> {
    let descent = at_rank(observed, rank, warm, Goal::thorough(tolerance), run)?;
    Ok(Estimate::new("cg", descent.factors, descent.stop))
}

pub fn at_rank(
    observed: &Observed,
    rank: usize,
    warm: Option<Factors>,
    goal: Goal,
    run: &mut Run,
) -> Result<Descent> {
    run.monitor.phase("refine");
    let start = match warm {
        Some(factors) => factors,
        None => with_added(
            observed,
            &Factors::zeros(observed.matrix.shape(), 0),
            &spectral::evened(observed, rank, run)?,
        ),
    };
    Ok(descend(observed, start, None, goal, &mut run.monitor)?)
}

/// A fit's error on unseen entries, by generalised cross-validation; infinite if it interpolates.
pub fn expected_error(observed: &Observed, fit: &Descent) -> f64 {
    match 1.0 - 1.0 / observed.oversampling(fit.factors.rank()) {
        spare if spare > 0.0 => fit.relative_residual / spare,
        _ => f64::INFINITY,
    }
}

/// Adds components while each addition lowers the expected error by the share `least_gain`.
///
/// Returns the first exact fit, or else the fit with the lowest expected error.
pub fn grow(
    observed: &Observed,
    max_rank: usize,
    least_gain: f64,
    tolerance: f64,
    run: &mut Run,
) -> Result<Descent> {
    run.monitor.phase("grow");
    let goal = Goal { plateau: (6, 0.04), ..Goal::thorough(tolerance) };
    let mut factors = Factors::zeros(observed.matrix.shape(), 0);
    let mut best: Option<Descent> = None;
    loop {
        let extended = extend(observed, &factors, max_rank - factors.rank(), run)?;
        let fit = descend(observed, extended, None, goal, &mut run.monitor)?;
        if fit.relative_residual <= tolerance {
            return Ok(fit);
        }
        factors = fit.factors.clone();
        let to_beat = best.as_ref().map(|best| expected_error(observed, best) * (1.0 - least_gain));
        let improved = to_beat.is_none_or(|error| expected_error(observed, &fit) < error);
        let chosen = best.take().filter(|_| !improved).unwrap_or(fit);
        if !improved || factors.rank() >= max_rank || run.monitor.halted().is_some() {
            return Ok(chosen);
        }
        best = Some(chosen);
    }
}

/// Appends the residual's leading components: all before a clear gap in its spectrum, else one.
fn extend(observed: &Observed, factors: &Factors, room: usize, run: &mut Run) -> Result<Factors> {
    // Without this weighting, the fullest lines would supply the leading vectors.
    let weights = observed
        .degrees
        .each_ref()
        .map(|degrees| degrees.iter().map(|&d| (d as f64).powf(-0.5)).collect::<Array1<f64>>());
    let mut residual = observed.residual(factors);
    for (value, (row, col, _)) in residual.values_mut().iter_mut().zip(observed.matrix.entries()) {
        *value *= weights[0][row as usize] * weights[1][col as usize];
    }
    let looked_at = if observed.oversampling(factors.rank() + 11) > 3.0 { 11 } else { 3 };
    let svd = spectral::leading(&residual, looked_at, spectral::ROUGH, run)?;
    let gap = (1..svd.values.len()).find(|&k| svd.values[k - 1] > 1.5 * svd.values[k]);
    let svd = svd.truncated(gap.unwrap_or(1).min(room));
    let Factors { left, right } = Factors::balanced(&svd);
    let added = Factors { left: scale_rows(&left, &weights[0]), right: scale_rows(&right, &weights[1]) };
    Ok(with_added(observed, factors, &added))
}

/// `factors` and the multiple of `added` that fits best.
fn with_added(observed: &Observed, factors: &Factors, added: &Factors) -> Factors {
    let mut extended = factors.joined(&added.times(0.0));
    let direction = factors.times(0.0).joined(added);
    let [_, quadratic, _, quartic] = observed.matrix.loss_along(&extended, &direction);
    extended.blend(1.0, ratio(-quadratic, 2.0 * quartic).max(0.0).sqrt(), &direction);
    extended
}
