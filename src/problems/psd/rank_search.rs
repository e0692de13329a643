//! `irls` and `auto`: fit at the given rank, or find the rank by adding components one at a time.

use ndarray::Array2;

use super::irls::{Effort, Fit, best_length, refine};
use super::loss::{HEAVY_NOISE, Loss, robust_spread};
use super::measurements::{Measurements, canonical};
use super::{Estimate, phaselift};
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, beside, first_columns, scaled, square};
use crate::linalg::stats::{count_above, median};
use crate::problems::Run;

/// The most measurements, and the longest vectors, for which `auto` also tries the convex program.
const CONVEX_FALLBACK: (usize, usize) = (1000, 100);

/// Five qubits.
const SMALL: usize = 32;

pub fn solve<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    let loss = Loss::chosen(&run.settings);
    run.settings.set("loss", run.settings.text("loss").unwrap_or("l1").to_owned());
    let tolerance = run.limits(1e-10, 2000);
    let mut fit = match given.or(warm.as_ref().map(Array2::ncols)) {
        Some(rank) => {
            run.monitor.phase("refine");
            let start = data.start(rank, warm, &mut run.rng)?;
            let direct = refine(data, start, loss, tolerance, Effort::Thorough, &mut run.monitor)?;
            if direct.scatter.is_exact() || run.monitor.halted().is_some() {
                direct
            } else {
                // The rank given is an upper bound, and the start may have missed a faint component.
                let grown = grow(data, given, loss, tolerance, run)?;
                if grown.scatter.is_exact() || grown.scatter.noise < 0.5 * direct.scatter.noise {
                    grown
                } else {
                    direct
                }
            }
        }
        None => grow(data, None, loss, tolerance, run)?,
    };
    let affordable = data.count() <= CONVEX_FALLBACK.0 && data.size() <= CONVEX_FALLBACK.1;
    let is_poor = !fit.scatter.is_exact() && fit.scatter.noise > HEAVY_NOISE;
    if run.algorithm() == "auto"
        && loss == Loss::L1
        && affordable
        && is_poor
        && run.monitor.halted().is_none()
    {
        let rescued = phaselift::exact_fit(data, given, tolerance, run)?;
        fit = rescued.unwrap_or(fit);
    }
    let fit = without_spare_components(data, fit, loss, tolerance, run)?;
    Ok(Estimate::new("irls", fit.factor, fit.stop))
}

/// Returns the first exact fit, or else the last rank that was a significant improvement.
pub fn grow<T: Element>(
    data: &Measurements<T>,
    most: Option<usize>,
    loss: Loss,
    tolerance: f64,
    run: &mut Run,
) -> Result<Fit<T>> {
    run.monitor.phase("grow");
    let confirmable = (1..=data.size()).take_while(|&rank| data.unknowns(rank) < data.count()).last();
    let max_rank = most.unwrap_or(usize::MAX).min(confirmable.unwrap_or(1));
    let start = data.spectral_start(1, &mut run.rng)?;
    let mut latest = refine(data, start, loss, tolerance, Effort::Rough, &mut run.monitor)?;
    let mut best = latest.clone();
    while !best.scatter.is_exact() && latest.factor.ncols() < max_rank && run.monitor.halted().is_none() {
        // Many equal components look like noise until most of them are in.
        let patience = if best.scatter.noise > 0.08 { 8 } else { 2 };
        if latest.factor.ncols() >= best.factor.ncols() + patience {
            break;
        }
        let extended = extend(data, &latest, loss, run)?;
        latest = refine(data, extended, loss, tolerance, Effort::Rough, &mut run.monitor)?;
        if latest.scatter.improves_on(&best.scatter) {
            best = latest.clone();
        }
    }
    run.monitor.phase("refine");
    // A small matrix that is fully but noisily measured, as a quantum state is, has faint components
    // that no test can tell from noise. Positivity alone then regularises it best.
    let size = data.size();
    if size <= SMALL && max_rank == size && best.scatter.noise > HEAVY_NOISE && run.monitor.halted().is_none()
    {
        let start = Eigen::of(&(square(&best.factor) + scaled(&Array2::<T>::eye(size), 0.1 / size as f64)))?
            .factor(size);
        let full = refine(data, start, loss, tolerance, Effort::Thorough, &mut run.monitor)?;
        let (factor, eigenvalues) = canonical(&full.factor)?;
        best.factor = first_columns(&factor, count_above(&eigenvalues, 1e-4).max(1));
    }
    refine(data, best.factor, loss, tolerance, Effort::Thorough, &mut run.monitor)
}

/// Appends the direction in which the loss falls fastest, at about its best length.
fn extend<T: Element>(data: &Measurements<T>, fit: &Fit<T>, loss: Loss, run: &mut Run) -> Result<Array2<T>> {
    let residuals = &data.values - &fit.fitted;
    let spread = robust_spread(&residuals, 0).max(1e-14);
    let pull = loss.weights(&data.values, &fit.fitted, spread) * &residuals;
    let direction = data.leading_directions(&pull, 1, &mut run.rng)?.vectors;
    let added = data.fitted(&direction);
    // The old components had grown to stand in for the missing one, so they shrink as it comes in.
    let shrink = added.sum() / fit.fitted.sum().max(1e-300);
    let scale = (0.5 * spread / median(added.iter().copied()).max(1e-3)).min(0.3 / shrink);
    let shift = |k: usize, t: f64| t * scale * (added[k] - shrink * fit.fitted[k]);
    let rise = |t: f64| match t * scale * shrink < 0.6 {
        true => {
            (0..added.len()).map(|k| loss.change(data.values[k], fit.fitted[k], shift(k, t), spread)).sum()
        }
        false => f64::INFINITY,
    };
    let power = best_length(rise).max(0.05) * scale;
    Ok(beside(&[&scaled(&fit.factor, (1.0 - power * shrink).sqrt()), &scaled(&direction, power.sqrt())]))
}

/// Drops faint components from an exact fit, if it stays exact without them.
fn without_spare_components<T: Element>(
    data: &Measurements<T>,
    fit: Fit<T>,
    loss: Loss,
    tolerance: f64,
    run: &mut Run,
) -> Result<Fit<T>> {
    let (factor, eigenvalues) = canonical(&fit.factor)?;
    let rank = count_above(&eigenvalues, 1e-5).max(1);
    if rank == factor.ncols() || !fit.scatter.is_exact() || run.monitor.halted().is_some() {
        return Ok(fit);
    }
    let smaller =
        refine(data, first_columns(&factor, rank), loss, tolerance, Effort::Thorough, &mut run.monitor)?;
    Ok(if smaller.scatter.noise <= 10.0 * fit.scatter.noise.max(tolerance) { smaller } else { fit })
}
