//! Conjugate gradients on both factors, at a fixed rank or growing it.
//!
//! With `E` the residual on the entries, the preconditioned gradient is `E·R(RᵀR)⁻¹` for `L` and
//! `Eᵀ·L(LᵀL)⁻¹` for `R`, each line being divided by its share of known cells.
//!
//! J. Tanner and K. Wei, "Low rank matrix completion by alternating steepest descent methods", Applied
//! and Computational Harmonic Analysis 40, 2016.

use ndarray::Array1;

use super::Algorithm;
use super::Run;
use super::{Estimate, Observed, spectral};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::factored_cg::{Descent, Goal, descend};
use crate::linalg::dense::scale_rows;
use crate::linalg::krylov::Vector;
use crate::linalg::low_rank::Factors;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::{count_above, ratio};

/// A component below this share of the largest may be rounding.
pub const NEGLIGIBLE: f64 = 1e-7;

pub fn solve(
    observed: &Observed,
    rank: usize,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Estimate> {
    let descent = at_rank(observed, rank, warm, Goal::thorough(tolerance), run)?;
    Ok(Estimate::new(Algorithm::Cg, descent.factors, descent.stop))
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
/// Returns the first fit that is exact or that `should_stop` at, or else the fit with the lowest expected error.
pub fn grow(
    observed: &Observed,
    max_rank: usize,
    least_gain: f64,
    should_stop: &dyn Fn(&Factors) -> bool,
    tolerance: f64,
    run: &mut Run,
) -> Result<Descent> {
    run.monitor.phase("grow");
    let goal = Goal { plateau: Patience { steps: 6, least_gain: 0.04 }, ..Goal::thorough(tolerance) };
    let mut factors = Factors::zeros(observed.matrix.shape(), 0);
    let mut best: Option<Descent> = None;
    loop {
        let extended = extend(observed, &factors, max_rank - factors.rank(), run)?;
        run.monitor.reserve(observed.bytes_at(extended.rank()))?;
        let fit = descend(observed, extended, None, goal, &mut run.monitor)?;
        if fit.relative_residual <= tolerance {
            return pruned(observed, fit, tolerance, run);
        } else if should_stop(&fit.factors) {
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

/// An exact fit without the components that only helped it on its way, if it stays exact.
pub fn pruned(observed: &Observed, fit: Descent, tolerance: f64, run: &mut Run) -> Result<Descent> {
    let svd = fit.factors.svd()?;
    let rank = count_above(&svd.values, NEGLIGIBLE).max(1);
    if rank >= fit.factors.rank() {
        return Ok(fit);
    }
    let start = Factors::balanced(&svd.truncated(rank));
    // Where columns differ widely in size, a faint component may be needed, and a descent without it crawls for ever.
    let goal = Goal { plateau: Patience { steps: 100, least_gain: 0.5 }, ..Goal::thorough(tolerance) };
    let smaller = descend(observed, start, None, goal, &mut run.monitor)?;
    Ok(if smaller.relative_residual <= tolerance { smaller } else { fit })
}

/// Appends the residual's leading components.
fn extend(observed: &Observed, factors: &Factors, room: usize, run: &mut Run) -> Result<Factors> {
    let added = leading_components(observed, observed.residual(factors), room, factors.rank(), run)?;
    Ok(with_added(observed, factors, &added))
}

/// The leading components of `residual`'s entries, at the size that fits them best.
pub fn components(residual: &Observed, room: usize, known: usize, run: &mut Run) -> Result<Factors> {
    let added = leading_components(residual, residual.matrix.clone(), room, known, run)?;
    Ok(with_added(residual, &Factors::zeros(added.shape(), 0), &added))
}

/// All before a clear gap in the spectrum, or else one. `known` components have been taken out already.
fn leading_components(
    observed: &Observed,
    mut residual: Sparse,
    room: usize,
    known: usize,
    run: &mut Run,
) -> Result<Factors> {
    // Singular values looked at: many where the entries could support them, and else a few.
    const MANY: usize = 11;
    const FEW: usize = 3;
    const AMPLE_OVERSAMPLING: f64 = 3.0;
    const CLEAR_GAP: f64 = 1.5;
    // Without this weighting, the fullest lines would supply the leading vectors.
    let weights = observed
        .degrees
        .each_ref()
        .map(|degrees| degrees.iter().map(|&d| (d.max(1) as f64).powf(-0.5)).collect::<Array1<f64>>());
    for (value, (row, col, _)) in residual.values_mut().iter_mut().zip(observed.matrix.entries()) {
        *value *= weights[0][row as usize] * weights[1][col as usize];
    }
    let looked_at = if observed.oversampling(known + MANY) > AMPLE_OVERSAMPLING { MANY } else { FEW };
    let svd = spectral::leading(&residual, looked_at, spectral::ROUGH, run)?;
    let gap = (1..svd.values.len()).find(|&k| svd.values[k - 1] > CLEAR_GAP * svd.values[k]);
    let Factors { left, right } = Factors::balanced(&svd.truncated(gap.unwrap_or(1).min(room)));
    Ok(Factors { left: scale_rows(&left, &weights[0]), right: scale_rows(&right, &weights[1]) })
}

/// `factors` and the multiple of `added` that fits best.
pub fn with_added(observed: &Observed, factors: &Factors, added: &Factors) -> Factors {
    let mut extended = factors.joined(&added.times(0.0));
    let direction = factors.times(0.0).joined(added);
    let [_, quadratic, _, quartic] = observed.matrix.loss_along(&extended, &direction);
    extended.blend(1.0, ratio(-quadratic, 2.0 * quartic).max(0.0).sqrt(), &direction);
    extended
}
