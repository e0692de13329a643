//! Looks far from a fit for another that is as good, which no local test can see.

use ndarray::{Array2, Axis};

use super::Run;
use super::irls::{Effort, refine};
use super::judged::Judged;
use super::loss::Scatter;
use super::measurements::{Measurements, distance};
use super::tangent::LARGE;
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::{inner, mul, norm, orthonormal, row_major, scaled};
use crate::linalg::random::gaussian;
use crate::linalg::stats::ratio;

/// A matrix is another solution, and not the same one blurred, from this many expected errors away.
const ERRORS_AWAY: f64 = 3.0;
/// And in any case within these distances.
const FAR: std::ops::RangeInclusive<f64> = 1e-3..=0.7;
/// The starts get as many steps as the solve took, and at least these.
const LEAST_STEPS: u64 = 25;
/// A start that has come this close will end at the same fit.
const SAME_BASIN: f64 = 0.1;
/// A rival is ruled out if it is worse by so many standard deviations, and wins if it is better by the second number.
/// Ruling one out wrongly gives a false assurance, so that takes more.
const DEVIATIONS: (f64, f64) = (3.5, 2.0);
const MAX_STARTS: usize = 6;
/// An exact rival may miss one more value in this many than the fit does.
const MORE_OUTLIERS: usize = 50;

pub struct Rival<T> {
    pub factor: Array2<T>,
    /// Relative to the fit.
    pub distance: f64,
    pub is_better: bool,
}

/// `error` is the fit's expected error.
pub fn find<T: Element>(
    data: &Measurements<T>,
    fit: &Judged<T>,
    error: f64,
    run: &mut Run,
) -> Result<Option<Rival<T>>> {
    let lit = data.as_lit(fit.factor);
    let away = |factor: &Array2<T>| distance(&data.as_lit(factor), &lit);
    let far = (ERRORS_AWAY * error).clamp(*FAR.start(), *FAR.end());
    let judge = |factor: Array2<T>, scatter: &Scatter| {
        // Two fits to the same noise differ by chance, the more so the more unknowns they have.
        let by_chance = |deviations: f64| 4.0 + deviations * (2.0 * fit.scatter.unknowns as f64).sqrt();
        let (is_as_good, is_better) = match (fit.scatter.is_exact(), scatter.is_exact()) {
            (true, is_exact) => (is_exact, false),
            (false, true) => (true, true),
            (false, false) => (
                fit.scatter.gain_over(scatter, usize::MAX) <= by_chance(DEVIATIONS.0),
                scatter.gain_over(&fit.scatter, usize::MAX) > by_chance(DEVIATIONS.1),
            ),
        };
        // Where many values are equal, a wrong matrix can match over half of them and call the rest outliers.
        let outliers = |scatter: &Scatter| scatter.is_outlier.iter().filter(|&&outlier| outlier).count();
        if fit.scatter.is_exact() && outliers(scatter) > outliers(&fit.scatter) + data.count() / MORE_OUTLIERS
        {
            return None;
        }
        let distance = away(&factor);
        (is_better || (is_as_good && distance > far)).then_some(Rival { factor, distance, is_better })
    };

    // Fourier magnitudes and real bases cannot tell a matrix from these mirror images.
    let mut reversed = fit.factor.view();
    reversed.invert_axis(Axis(0));
    for twin in [row_major(&reversed), fit.factor.clone()].map(|twin| twin.mapv_into(|value| value.conj())) {
        if away(&twin) > far
            && let Some(rival) = judge(
                twin.clone(),
                &Scatter::of(&fit.objective, &data.operator.measure(&twin), fit.scatter.unknowns),
            )
        {
            return Ok(Some(rival));
        }
    }
    if data.size() >= LARGE {
        return Ok(None);
    }

    run.monitor.phase("restart");
    let end = run.monitor.iterations() + run.monitor.iterations().max(LEAST_STEPS);
    let tolerance = run.settings.common.tolerance.unwrap_or(0.0);
    for start in 0..MAX_STARTS {
        let mut factor = other_start(data, fit, start == 0, run)?;
        while run.monitor.iterations() < end && run.monitor.halted().is_none() {
            const STEPS_BETWEEN_LOOKS: usize = 6;
            let found = refine(
                data,
                factor,
                &fit.objective,
                tolerance,
                Effort::Steps(STEPS_BETWEEN_LOOKS),
                &mut run.monitor,
            )?;
            if let Some(rival) = judge(found.factor.clone(), &found.scatter) {
                return Ok(Some(rival));
            }
            if found.stop.is_converged() || away(&found.factor) < SAME_BASIN {
                break;
            }
            factor = found.factor;
        }
        if run.monitor.iterations() >= end {
            break;
        }
    }
    Ok(None)
}

/// A start of the fit's size, outside its span: where the values point next, or else at random.
fn other_start<T: Element>(
    data: &Measurements<T>,
    fit: &Judged<T>,
    is_spectral: bool,
    run: &mut Run,
) -> Result<Array2<T>> {
    let rank = fit.factor.ncols();
    let mut start = gaussian(fit.factor.raw_dim(), &mut run.rng);
    if is_spectral {
        let leading = data.spectral_start((2 * rank).min(data.size()), &mut run.rng)?;
        start = mul(&leading, &gaussian((leading.ncols(), rank), &mut run.rng));
    }
    if 2 * rank <= data.size() {
        let basis = orthonormal(fit.factor)?;
        start -= &mul(&basis, &inner(&basis, &start));
    }
    Ok(scaled(&start, ratio(norm(fit.factor), norm(&start))))
}
