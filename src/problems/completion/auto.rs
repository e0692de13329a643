//! Chooses the method: look for an exact fit cheaply, then thoroughly, and failing that treat
//! the data as noisy.

use super::{Estimate, Observed, bayes, cg, propagation};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::iteration::factored_cg::{Descent, Goal};
use crate::linalg::dense::row_dots;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::max_abs;
use crate::problems::Run;

/// The most memory that message passing may take when it was not asked for by name.
pub const PROPAGATION_BYTES: f64 = 1e9;
/// A misfit this small is the rounding of the user's file, not noise worth modelling.
const ROUNDING: f64 = 1e-5;
/// With so few entries there is nothing to learn a noise model from.
const TINY: usize = 30;
/// From this many entries, a search that is unlikely to succeed takes too long to try anyway.
const LARGE: usize = 5000;

pub fn solve(
    observed: &Observed,
    given: Option<usize>,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Estimate> {
    let (algorithm, fit) = search(observed, given, warm.clone(), tolerance, run)?;
    if fit.relative_residual <= tolerance {
        return Ok(Estimate::new(algorithm, fit.factors, StopReason::Tolerance));
    }
    let error = cg::expected_error(observed, &fit);
    if error <= ROUNDING || observed.matrix.count() <= TINY || run.monitor.halted().is_some() {
        let fit = cg::at_rank(observed, 0, Some(fit.factors), Goal::thorough(tolerance), run)?;
        return Ok(Estimate::new(algorithm, fit.factors, fit.stop));
    }
    // Where the noise is faint, a sampler left to find the fit itself would take very long.
    let is_sound = error < 0.5
        && observed.oversampling(fit.factors.rank()) >= 2.0
        && (error < 1e-2 || !is_coarse(observed));
    let start = if is_sound { Some(fit.factors) } else { warm };
    bayes::solve(observed, given, start, run)
}

pub fn find_rank(observed: &Observed, tolerance: f64, run: &mut Run) -> Result<usize> {
    Ok(search(observed, None, None, tolerance, run)?.1.factors.rank())
}

/// The highest rank that the entries could confirm.
pub fn confirmable_rank(observed: &Observed) -> usize {
    (1..=observed.max_rank()).take_while(|&rank| observed.oversampling(rank) > 1.0).last().unwrap_or(1)
}

/// The best least-squares fit that can be found, and the algorithm that found it.
fn search(
    observed: &Observed,
    given: Option<usize>,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<(&'static str, Descent)> {
    let is_exact = |fit: &Descent| fit.relative_residual <= tolerance;
    let error = |fit: &Descent| cg::expected_error(observed, fit);
    let max_rank = given.unwrap_or_else(|| confirmable_rank(observed));
    let quick = Goal { plateau: (25, 0.5), ..Goal::thorough(tolerance) };

    let mut direct = None;
    if warm.is_some() || given.is_some_and(|rank| !(1.0..2.5).contains(&observed.oversampling(rank))) {
        let fit = cg::at_rank(observed, max_rank, warm, quick, run)?;
        if run.monitor.halted().is_some() || (is_exact(&fit) && !has_spare_component(&fit.factors)?) {
            return Ok(("cg", fit));
        }
        direct = Some(fit);
    }

    let coarse = is_coarse(observed);
    // With under two entries for each unknown, least squares mostly ends in bad minima.
    let is_safe = |&rank: &usize| observed.oversampling(rank) >= 2.0 || observed.matrix.count() < LARGE;
    let safe_rank = (1..=max_rank).take_while(is_safe).last().unwrap_or(1);
    let mut fit = cg::grow(observed, safe_rank, if coarse { 0.08 } else { 0.0 }, tolerance, run)?;
    if let Some(direct) =
        direct.filter(|direct| !is_exact(&fit) && (is_exact(direct) || error(direct) < error(&fit)))
    {
        fit = direct;
    }
    if !is_exact(&fit) && observed.matrix.count() <= TINY {
        let rank = given.unwrap_or(max_rank + 1).min(observed.max_rank());
        return Ok(("cg", cg::at_rank(observed, rank, None, Goal::thorough(tolerance), run)?));
    }

    // With entries to spare, least squares has no bad minima, and what it leaves is noise.
    let rank = given.unwrap_or(fit.factors.rank() + 2);
    let is_noise = (coarse && given.is_none()) || (observed.oversampling(rank) > 4.0 && error(&fit) < 0.5);
    let (rows, cols) = observed.matrix.shape();
    let bytes = propagation::bytes(observed.matrix.count() as f64, (rows + cols) as f64, rank as f64);
    let has_margin =
        observed.oversampling(fit.factors.rank()) >= 2.0 || given.is_some() || fit.factors.rank() == 1;
    let settled = is_exact(&fit) && has_margin && !has_spare_component(&fit.factors)?;
    if settled || is_noise || bytes > PROPAGATION_BYTES || run.monitor.halted().is_some() {
        return Ok(("cg", fit));
    }
    let found = propagation::search(observed, given, tolerance, run)?;
    let is_better = match is_exact(&fit) {
        true => is_exact(&found) && found.factors.rank() < fit.factors.rank(),
        false => is_exact(&found) || error(&found) < error(&fit),
    };
    Ok(if is_better { ("propagation", found) } else { ("cg", fit) })
}

/// Whether a component is negligible or sits on one line, as a surplus one in an exact fit does.
fn has_spare_component(factors: &Factors) -> Result<bool> {
    let svd = factors.svd()?;
    let rank = svd.values.len();
    let spiky = [&svd.left, &svd.right]
        .into_iter()
        .any(|basis| basis.nrows() > 10 * rank && max_abs(&row_dots(basis, basis)) > 0.8);
    Ok(rank > 1 && (spiky || svd.values[rank - 1] < 1e-7 * svd.values[0]))
}

/// Whether values repeat as ratings and rounded readings do. Such data are rarely of exactly low
/// rank, so only the cheap search is spent on them.
fn is_coarse(observed: &Observed) -> bool {
    // One triangle only, because a symmetric matrix holds every value twice without being coarse.
    let lower = observed.matrix.entries().filter(|(row, col, _)| row > col);
    let mut sample: Vec<u64> = lower.take(10_000).map(|(_, _, value)| value.to_bits()).collect();
    let count = sample.len();
    sample.sort_unstable();
    sample.dedup();
    observed.matrix.count() >= LARGE && sample.len() * 10 < count * 9
}
