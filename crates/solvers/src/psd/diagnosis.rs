//! Whether the measurements judged good pin down a matrix of the rank found, and how closely.

use ndarray::Array2;

use super::judged::Judged;
use super::loss::{EXACT, HEAVY_NOISE, Loss};
use super::measurements::Measurements;
use super::tangent::Tangent;
use super::{Run, rivals, values};
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::linalg::Element;
use crate::linalg::dense::norm;
use crate::linalg::stats::{Moments, ratio};

/// Noise above this share of the values' own spread may be signal that the model has missed.
const LOUD: f64 = 0.4;
/// Beside noise that loud, an estimate is trusted only up to this error.
const TRUSTED_WHEN_LOUD: f64 = 0.3;
/// An error this many times that of an even design comes from directions that are hardly seen. Beyond
/// the next, it can no longer be told from the measurements' slope.
const NEARLY_BLIND: f64 = 6.0;
const LINEAR_UP_TO: f64 = 0.2;
/// Noise below this share of the median value is faint.
const FAINT_NOISE: f64 = 1e-3;

/// The good measurements that it takes to tell a matrix with `unknowns` from all others. As many as the
/// unknowns have several solutions, and under noise a few more cannot tell the rank either.
pub fn needed(unknowns: usize, noise: f64) -> usize {
    match noise {
        ..=EXACT => unknowns + 1,
        ..FAINT_NOISE => unknowns * 9 / 8 + 1,
        ..HEAVY_NOISE => unknowns * 3 / 2 + 1,
        _ => unknowns * 2,
    }
}

/// Says so if the good measurements are too few. `is_linear` tells whether they fix any matrix of the kind.
pub fn has_enough<T: Element>(
    fit: &Judged<T>,
    is_linear: impl FnOnce(&mut Run) -> bool,
    run: &mut Run,
) -> bool {
    let (good, unknowns) = (fit.good(), fit.scatter.unknowns);
    let is_enough = good >= needed(unknowns, fit.scatter.noise) || (good >= unknowns && is_linear(run));
    if !is_enough {
        run.report.undetermined(WarningCode::TooFewMeasurements, format!(
            "There are {good} good measurements for {unknowns} unknowns at rank {}, so other matrices may fit them as well. About {} would do.",
            fit.factor.ncols(), 3 * unknowns
        ));
    }
    is_enough
}

/// Records the expected error, and says so if the fit is too poor to rely on.
pub fn judge_error<T: Element>(data: &Measurements<T>, fit: &Judged<T>, error: Option<f64>, run: &mut Run) {
    let trusted =
        values::sample(&data.values.all).zip(values::sample(&fit.trust)).filter(|value| value.1 > 0.0);
    let variation = Moments::of(trusted.map(|value| value.0)).deviation();
    // Counts that scatter no more than they must leave nothing to explain, however faint they are.
    let is_loud = !fit.scatter.is_shot_noise() && fit.scatter.noise > (LOUD * variation).max(EXACT);
    run.estimate_error(error);
    let misfit = norm(&(data.values.residuals(&fit.fitted) * &fit.trust));
    let even_error = ratio(misfit, norm(&(&fit.fitted * &fit.trust)))
        * ratio(fit.scatter.unknowns as f64, fit.good() as f64).sqrt();
    if error.is_some_and(|error| error > LINEAR_UP_TO.max(NEARLY_BLIND * even_error))
        && run.report.determined == Some(true)
    {
        run.report.undetermined(WarningCode::IllConditioned, "Some directions are seen far more weakly than the rest, and the answer may be much further off in those than estimated_error says. Measurements in new directions would help.");
    }
    if is_loud && error.is_none_or(|error| error > TRUSTED_WHEN_LOUD) && run.report.determined == Some(true) {
        run.report.undetermined(WarningCode::PoorFit, format!(
            "A matrix of rank {} leaves much of the values' variation unexplained. There may be too few measurements for the true rank, or too many outliers.",
            fit.factor.ncols()
        ));
    }
}

pub fn warn_of_blindness(rank: usize, run: &mut Run) {
    run.report.undetermined(WarningCode::BlindMeasurements, format!(
        "The good measurements are too alike: other matrices of rank {rank} give the same values. Vectors in new directions would help; repeats will not."
    ));
}

/// Returns a better factor if the search for other solutions found one. It has not been judged.
pub fn diagnose<T: Element>(
    data: &Measurements<T>,
    fit: &Judged<T>,
    may_replace: bool,
    run: &mut Run,
) -> Result<Option<Array2<T>>> {
    let rank = fit.factor.ncols();
    if !has_enough(fit, |run| rank == data.size() || data.is_complete(&mut run.rng), run) {
        return Ok(None);
    }
    let tangent = Tangent::at(data, fit)?;
    let is_linked = data.operator.links_all_coordinates(&fit.trust);
    let has_certificate = is_linked && tangent.has_certificate(run);
    match if is_linked { tangent.is_pinned(has_certificate, run) } else { Some(false) } {
        Some(true) => {}
        Some(false) => warn_of_blindness(rank, run),
        None => run.unresolved(),
    }
    if run.report.determined != Some(true) {
        return Ok(None);
    }
    if has_certificate {
        run.note("A dual certificate shows that no other PSD matrix has the good values.");
    }
    let error = tangent.expected_error(run);
    drop(tangent);
    // With the rank unbounded, or with a design that tells all matrices apart, the problem has one minimum.
    let is_convex = rank == data.size()
        || (fit.scatter.loss != Loss::L1 || fit.scatter.is_exact()) && data.is_known_complete();
    if let Some(rival) = (!is_convex && !has_certificate)
        .then(|| rivals::find(data, fit, error.unwrap_or(0.0), run))
        .transpose()?
        .flatten()
    {
        if rival.is_better && may_replace {
            run.note("Another start ended in a better fit, which replaced the first.");
            return Ok(Some(rival.factor));
        }
        run.report.undetermined(WarningCode::OtherSolutions, format!(
            "Another matrix, {:.0}% away from this one, fits the values as well. Measurements in new directions would tell them apart.",
            100.0 * rival.distance
        ));
        run.report.estimated_error = Some(rival.distance);
        return Ok(None);
    }
    judge_error(data, fit, error, run);
    Ok(None)
}
