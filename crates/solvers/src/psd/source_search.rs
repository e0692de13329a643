//! Counts the sources behind measurements of a Toeplitz matrix, and judges them.

use ndarray::{Array1, Array2};

use super::diagnosis;
use super::judged::Judged;
use super::loss::{Loss, Objective, Scatter};
use super::measurements::Measurements;
use super::sources::{SourceFitter, Sources, steering};
use super::tangent::noise_deviations;
use super::{Run, values::Values};
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::linalg::dense::{Eigen, Svd, norm, row_dots, scale_columns, scale_rows};
use crate::linalg::random::gaussian;
use crate::linalg::stats::{Moments, count_above, ratio};
use crate::linalg::{Complex64, Element};

/// Source counts beyond the convex solution's clear ones that are still worth trying.
const EXTRA_SOURCES: usize = 4;
/// The best of all sources fitted to noise gains about `ln(size)` for each unknown, and seldom this more in all.
const FALSE_ALARM: f64 = 14.0;

/// What a few sources leave of a matrix is noise if it is below this share.
const NOISE_SHARE: f64 = 0.1;

pub struct Found {
    pub sources: Sources,
    pub scatter: Scatter,
}

/// The vectors as complex ones, which is how sources see them.
pub fn complex_vectors<T: Element>(data: &Measurements<T>) -> Array2<Complex64> {
    data.operator.vectors().mapv(|value| Complex64::new(value.re(), value.im()))
}

/// The sources that stand out from the noise. `eigen` is of the convex solution, and `independent`
/// is how many degrees of freedom the noise has.
///
/// Noise in a sample covariance grows with the power, and noise in a meter does not. So the search
/// is made both ways, and the likelier result is kept.
pub fn search<T: Element>(
    data: &Measurements<T>,
    eigen: &Eigen<Complex64>,
    given: Option<usize>,
    independent: usize,
    run: &mut Run,
) -> Result<Option<Found>> {
    let (vectors, values) = (complex_vectors(data), &data.values.all);
    let absolute = count::<T>(&SourceFitter::new(&vectors, values.clone()), eigen, given, independent, run)?;
    if absolute.as_ref().is_some_and(|found| found.scatter.is_exact())
        || values.iter().any(|&value| value <= 0.0)
    {
        return Ok(absolute);
    }
    // Weights of geometric mean 1 leave the two likelihoods comparable.
    let weights = Moments::of(values.iter().map(|value| value.ln())).mean.exp() / values;
    let fitter = SourceFitter::new(&scale_rows(&vectors, &weights.sqrt()), values * &weights);
    let relative = count::<T>(&fitter, eigen, given, independent, run)?;
    let size = eigen.values.len() as f64;
    let cost = |found: &Found| {
        independent as f64 * found.scatter.absolute_sum().ln() + size.ln() * found.scatter.unknowns as f64
    };
    Ok(absolute.into_iter().chain(relative).min_by(|a, b| cost(a).total_cmp(&cost(b))))
}

fn count<T: Element>(
    fitter: &SourceFitter,
    eigen: &Eigen<Complex64>,
    given: Option<usize>,
    independent: usize,
    run: &mut Run,
) -> Result<Option<Found>> {
    let size = eigen.values.len();
    let above_floor = &eigen.values - eigen.values[size - 1];
    let most = (count_above(&above_floor, 1e-3) + EXTRA_SOURCES).min(fitter.values.all.len() / 2);
    let (mut best, mut latest, mut last_gain): (Option<Found>, Option<Sources>, _) = (None, None, 0);
    for count in 1..=given.unwrap_or(most).min(size - 1) {
        if best.as_ref().is_some_and(|found| found.scatter.is_exact()) || run.monitor.halted().is_some() {
            break;
        } else if count > last_gain + 2 * EXTRA_SOURCES && count != count_above(&above_floor, 1e-5) {
            continue;
        }
        // A weak source beside a strong one shows in the residual, and not in the eigenvectors.
        let extended = latest.take().filter(|_| T::PARTS == 2).map(|sources| fitter.with_strongest(&sources));
        let mut fits = Vec::new();
        for start in
            [Sources::of(eigen, count, false)?, Sources::of(eigen, count, true)?].into_iter().chain(extended)
        {
            let sources = fitter.refine::<T>(start, &run.monitor)?;
            let scatter = scatter_of::<T>(&fitter.values, &fitter.fitted(&sources), &sources);
            run.monitor.step(scatter.absolute_sum() / fitter.values.all.len() as f64, scatter.noise);
            fits.push(Found { sources, scatter });
        }
        // Only an exact fit can show that there is no floor.
        fits.retain(|found| found.sources.floor.is_some() || found.scatter.is_exact());
        let rank = |found: &Found| {
            if found.scatter.is_exact() {
                -1.0 / found.scatter.unknowns as f64
            } else {
                found.scatter.absolute_sum()
            }
        };
        let Some(found) = fits.into_iter().min_by(|a, b| rank(a).total_cmp(&rank(b))) else { continue };
        latest = Some(found.sources.clone());
        // Enough sources match any Toeplitz matrix, its noise included, so that match alone shows nothing.
        let is_near = |best: &Found| {
            let whole = found.sources.matrix(size);
            norm(&(best.sources.matrix(size) - &whole)) < NOISE_SHARE * norm(&whole)
        };
        if given.is_none() && found.scatter.unknowns >= independent && best.as_ref().is_some_and(is_near) {
            break;
        }
        if best.as_ref().is_none_or(|best| stands_out(&found.scatter, &best.scatter, size, independent)) {
            (best, last_gain) = (Some(found), count);
        }
    }
    Ok(best)
}

/// A likelihood ratio, since the noise is judged from the fit's own residual. With few degrees of
/// freedom to spare, that is often tiny by chance.
fn stands_out(more: &Scatter, fewer: &Scatter, size: usize, independent: usize) -> bool {
    let spare = independent.saturating_sub(more.unknowns).max(1) as f64;
    let gain = spare * (more.gain_over(fewer, independent) / spare).ln_1p();
    more.beats(fewer, |added| gain > added * (size as f64).ln() + FALSE_ALARM)
}

fn scatter_of<T: Element>(values: &Values, fitted: &Array1<f64>, sources: &Sources) -> Scatter {
    Scatter::of(&Objective::new(values, Loss::L1), fitted, sources.unknowns::<T>())
}

/// `independent` is as for [`search`].
pub fn diagnose<T: Element>(
    data: &Measurements<T>,
    fit: &Judged<T>,
    sources: &Sources,
    independent: usize,
    run: &mut Run,
) -> Result<()> {
    const DRAWS: usize = 16;
    let (size, count, unknowns) = (data.size(), sources.powers.len(), fit.scatter.unknowns);
    if !diagnosis::has_enough(fit, |_| unknowns > (size - 1) * T::PARTS, run) {
        return Ok(());
    }
    let fitter = SourceFitter::new(&complex_vectors(data), data.values.all.clone());
    // Unit powers, and frequencies in units of a bin, put the columns on one scale.
    let even = Sources { powers: Array1::ones(count), ..sources.clone() };
    let jacobian = scale_rows(&fitter.jacobian(&even), &fit.trust);
    let units: Array1<f64> = (0..jacobian.ncols())
        .map(|k| if (count..2 * count).contains(&k) { 1.0 / size as f64 } else { 1.0 })
        .collect();
    let svd = Svd::of(&scale_columns(&jacobian, &units))?;
    if count_above(&svd.values, 1e-8) < unknowns {
        diagnosis::warn_of_blindness(count, run);
    } else if let Some((frequency, alias)) = alias::<T>(&fitter, sources, size) {
        run.report.undetermined(WarningCode::OtherSolutions, format!(
            "These vectors see the frequencies {frequency:.4} and {alias:.4} alike. Sensors at other distances would tell them apart."
        ));
    } else {
        let (svd, model) = (svd.truncated(unknowns), sources.matrix(size));
        let correlation = (fit.good() as f64 / independent as f64).max(1.0).sqrt();
        let error = noise_deviations(data, fit).map(|deviations| {
            let squares = (0..DRAWS).map(|_| {
                let noise = gaussian::<f64, _>(deviations.len(), &mut run.rng) * &deviations * correlation;
                let mut step = svd.right.dot(&(svd.left.t().dot(&noise) / &svd.values)) * &units;
                (0..count).for_each(|k| step[count + k] /= sources.powers[k]);
                norm(&(sources.moved(&step, 1.0).matrix(size) - &model)).powi(2)
            });
            ratio((squares.sum::<f64>() / DRAWS as f64).sqrt(), norm(&model))
        });
        diagnosis::judge_error(data, fit, error, run);
    }
    Ok(())
}

/// A source's frequency, and another that gives the same measurements. Aliases lie a simple fraction apart.
fn alias<T: Element>(fitter: &SourceFitter, sources: &Sources, size: usize) -> Option<(f64, f64)> {
    sources.frequencies.iter().find_map(|&frequency| {
        let others: Array1<f64> = (1..=size).map(|parts| (frequency + 1.0 / parts as f64).fract()).collect();
        let responses = fitter.responses(&steering(&others, size));
        let differences = &responses - &responses.slice(ndarray::s![.., ..1]);
        let (sizes, own) = (row_dots(&differences.t(), &differences.t()), norm(&responses.column(0)).powi(2));
        // A real matrix holds each frequency's mirror image anyway.
        let is_mirror =
            |other: f64| T::PARTS == 1 && ((other + frequency) - (other + frequency).round()).abs() < 1e-6;
        (1..size)
            .find(|&at| sizes[at] <= 1e-12 * own && !is_mirror(others[at]))
            .map(|at| (frequency, others[at]))
    })
}
