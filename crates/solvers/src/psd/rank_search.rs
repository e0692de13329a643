//! Finds the rank by adding components one at a time.

use ndarray::Array2;

use super::Run;
use super::irls::{Effort, Fit, best_length, refine};
use super::loss::{MAYBE_COMPONENTS, Objective, Scatter, robust_spread};
use super::measurements::{Measurements, canonical};
use super::tangent::LARGE;
use super::values;
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::{first_columns, hstack, scaled};
use crate::linalg::stats::{count_above, median};

/// How many more components to try after the last that helped.
pub fn patience(scatter: &Scatter, size: usize) -> usize {
    match (scatter.is_shot_noise(), size >= LARGE) {
        (true, true) => 0,
        (true, false) | (false, true) => 1,
        (false, false) if scatter.noise > MAYBE_COMPONENTS => 8,
        (false, false) => 2,
    }
}

/// Returns the first exact fit, or else the last rank that was a significant improvement.
pub fn grow<T: Element>(
    data: &Measurements<T>,
    first: Option<Array2<T>>,
    most: Option<usize>,
    objective: &Objective,
    tolerance: f64,
    run: &mut Run,
) -> Result<Fit<T>> {
    run.monitor.phase("grow");
    let confirmable = (1..=data.size()).take_while(|&rank| data.unknowns(rank) < data.values.measured).last();
    let max_rank = most.unwrap_or(usize::MAX).min(confirmable.unwrap_or(1));
    let start = data.start(1, first, &mut run.rng)?;
    let mut latest = refine(data, start, objective, tolerance, Effort::Rough, &mut run.monitor)?;
    let mut best = latest.clone();
    while !best.scatter.is_exact() && run.monitor.halted().is_none() {
        if latest.factor.ncols() >= max_rank.min(best.factor.ncols() + patience(&best.scatter, data.size())) {
            break;
        }
        let [m, n, rank] = [data.count(), data.size(), latest.factor.ncols() + 1].map(|size| size as f64);
        run.monitor.reserve(super::cost::factored_bytes(m, n, rank, size_of::<T>() as f64))?;
        let extended = extend(data, &latest.factor, objective, run)?;
        latest = refine(data, extended, objective, tolerance, Effort::Rough, &mut run.monitor)?;
        if latest.scatter.improves_on(&best.scatter) {
            best = latest.clone();
        }
    }
    if best.scatter.noise <= tolerance {
        return Ok(best);
    }
    run.monitor.phase("refine");
    refine(data, best.factor, objective, tolerance, Effort::Thorough, &mut run.monitor)
}

/// Appends the direction in which the loss falls fastest, at about its best length.
fn extend<T: Element>(
    data: &Measurements<T>,
    factor: &Array2<T>,
    objective: &Objective,
    run: &mut Run,
) -> Result<Array2<T>> {
    // The new component takes at most these shares of the power: at first, and at all.
    const SHARES: (f64, f64) = (0.3, 0.6);
    let fitted = data.operator.measure(factor);
    let residuals = data.values.residuals(&fitted);
    let spread = robust_spread(&values::sample(&residuals).filter(|&residual| residual != 0.0).collect(), 0)
        .max(1e-14);
    let pull = objective.weights(&fitted, spread) * &residuals;
    let direction = data.leading_directions(&pull, 1, &mut run.rng)?.vectors;
    let added = data.rough().measure(&direction);
    // The old components had grown to stand in for the missing one, so they shrink as it comes in.
    let shrink = added.sum() / fitted.sum().max(1e-300);
    let scale = (0.5 * spread / median(values::sample(&added)).max(1e-3)).min(SHARES.0 / shrink);
    let rise = |t: f64| match t * scale * shrink < SHARES.1 {
        true => objective.rise(&fitted, spread, |k| t * scale * (added[k] - shrink * fitted[k])),
        false => f64::INFINITY,
    };
    let power = best_length(rise).max(0.05) * scale;
    Ok(hstack(&[&scaled(factor, (1.0 - power * shrink).sqrt()), &scaled(&direction, power.sqrt())]))
}

/// Drops faint components from an exact fit, if it stays exact without them.
pub fn without_spare_components<T: Element>(
    data: &Measurements<T>,
    fit: Fit<T>,
    objective: &Objective,
    tolerance: f64,
    run: &mut Run,
) -> Result<Fit<T>> {
    let (factor, eigenvalues) = canonical(&fit.factor)?;
    let rank = count_above(&eigenvalues, 1e-5).max(1);
    if rank == factor.ncols() || !fit.scatter.is_exact() || run.monitor.halted().is_some() {
        return Ok(fit);
    }
    let smaller =
        refine(data, first_columns(&factor, rank), objective, tolerance, Effort::Thorough, &mut run.monitor)?;
    Ok(if smaller.scatter.noise <= 10.0 * fit.scatter.noise.max(tolerance) { smaller } else { fit })
}
