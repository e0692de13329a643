//! Whether the measurements judged good pin down a matrix of the rank found.

use ndarray::{Array1, Array2};

use super::loss::{HEAVY_NOISE, Scatter};
use super::measurements::Measurements;
use super::sources::{SourceFitter, Sources};
use crate::error::Result;
use crate::linalg::dense::{
    Svd, dot, hermitian_part, inner, mul, norm, orthonormal, scale_columns, scale_rows,
};
use crate::linalg::krylov::conjugate_gradients;
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::gaussian;
use crate::linalg::stats::{count_above, median, ratio};
use crate::linalg::{Complex64, Element};
use crate::problems::Run;

/// Noise above this share of the values' own spread means that the model has missed the signal.
const POOR_FIT: f64 = 0.4;

pub fn diagnose<T: Element>(
    data: &Measurements<T>,
    factor: &Array2<T>,
    sources: Option<&Sources>,
    unknowns: usize,
    scatter: &Scatter,
    inliers: &Array1<f64>,
    run: &mut Run,
) -> Result<()> {
    let rank = factor.ncols();
    let good = inliers.iter().zip(&data.gains).filter(|&(&inlier, &gain)| inlier > 0.0 && gain > 0.0).count();
    // Below full rank, as many measurements as unknowns have several solutions, and under noise
    // a few more cannot tell the rank either.
    let is_linear = rank == data.size() && sources.is_none_or(|_| unknowns > (data.size() - 1) * T::PARTS);
    let needed = if is_linear {
        unknowns
    } else if scatter.noise < 1e-3 {
        unknowns + 1
    } else if scatter.noise < HEAVY_NOISE {
        unknowns * 3 / 2 + 1
    } else {
        unknowns * 5 / 2
    };
    if good < needed {
        run.report.undetermined("too_few_measurements", format!(
            "There are {good} good measurements for {unknowns} unknowns at rank {rank}, so other matrices may fit them as well. About {} would do.", 3 * unknowns
        ));
        return Ok(());
    }
    let centre = median(data.values.iter().copied());
    let variation = median(data.values.iter().map(|value| (value - centre).abs())) / 0.6745;
    if !scatter.is_exact() && unknowns < data.count() && scatter.noise > POOR_FIT * variation {
        run.report.undetermined("poor_fit", format!(
            "A matrix of rank {rank} leaves much of the values' variation unexplained. There may be too few measurements for the true rank, or too many outliers."
        ));
        return Ok(());
    }
    let is_pinned = match sources {
        Some(sources) => Some(sources_are_pinned(data, sources, unknowns, inliers)?),
        None if !links_all_coordinates(data.vectors, inliers) => Some(false),
        None => factor_is_pinned(data, factor, inliers, run)?,
    };
    match is_pinned {
        Some(true) => {}
        Some(false) => run.report.undetermined("blind_measurements", format!(
            "The good measurements are too alike: other matrices of rank {rank} give the same values. Vectors in new directions would help; repeats will not."
        )),
        None => run.unresolved(),
    }
    Ok(())
}

fn sources_are_pinned<T: Element>(
    data: &Measurements<T>,
    sources: &Sources,
    unknowns: usize,
    inliers: &Array1<f64>,
) -> Result<bool> {
    let vectors = data.vectors.mapv(|value| Complex64::new(value.re(), value.im()) * data.scale);
    // Unit powers, and frequencies in units of a bin, put the columns on one scale.
    let even = Sources { powers: Array1::ones(sources.powers.len()), ..sources.clone() };
    let jacobian = scale_rows(&SourceFitter::new(&vectors, &data.values).jacobian(&even), inliers);
    let count = even.powers.len();
    let units = (0..jacobian.ncols())
        .map(|k| if (count..2 * count).contains(&k) { 1.0 / data.size() as f64 } else { 1.0 });
    Ok(count_above(&Svd::of(&scale_columns(&jacobian, &units.collect::<Array1<f64>>()))?.values, 1e-8)
        >= unknowns)
}

/// Whether the vectors' supports connect every coordinate. If not, each group's sign or phase is
/// free, which no local test would notice.
fn links_all_coordinates<T: Element>(vectors: &Array2<T>, inliers: &Array1<f64>) -> bool {
    let mut group: Vec<usize> = (0..vectors.ncols()).collect();
    let mut groups = group.len();
    let root = |group: &mut [usize], mut at: usize| {
        while group[at] != at {
            group[at] = group[group[at]];
            at = group[at];
        }
        at
    };
    for (vector, _) in vectors.rows().into_iter().zip(inliers).filter(|(_, inlier)| **inlier > 0.0) {
        let mut support = (0..vector.len()).filter(|&k| !vector[k].is_zero());
        let Some(first) = support.next() else { continue };
        for other in support {
            let (a, b) = (root(&mut group, first), root(&mut group, other));
            groups -= usize::from(a != b);
            group[b] = a;
        }
        if groups == 1 {
            break;
        }
    }
    groups == 1
}

/// `None` if the probe could not tell.
fn factor_is_pinned<T: Element>(
    data: &Measurements<T>,
    factor: &Array2<T>,
    inliers: &Array1<f64>,
    run: &mut Run,
) -> Result<Option<bool>> {
    let basis = orthonormal(factor)?;
    let base = data.sensor.project(&basis);
    // Evens out the vectors' lengths, which do not affect what they see.
    let weights =
        ndarray::Zip::from(inliers).and(&data.gains).map_collect(|&inlier, &gain| ratio(inlier, gain * gain));
    let normal = |direction: &Array2<T>| data.sensor.normal_product(&base, &weights, direction);
    let squared_size = |direction: &Array2<T>| {
        let along = inner(&basis, direction);
        norm(&(direction - &mul(&basis, &along))).powi(2) + 2.0 * norm(&hermitian_part(&along)).powi(2)
    };
    let direction = gaussian(basis.raw_dim(), &mut run.rng);
    let stray = data.fitted(&gaussian((data.size(), 1), &mut run.rng));
    let unknowns = data.unknowns(basis.ncols());
    let steps = (10 * unknowns).clamp(100, 3000);
    let interrupted = || run.monitor.interrupted();
    match probe(normal, Clone::clone, squared_size, &direction, unknowns, steps, interrupted).verdict {
        Verdict::Recovered if basis.ncols() == data.size() => return Ok(Some(true)),
        Verdict::Recovered => {}
        Verdict::Invisible => return Ok(Some(false)),
        Verdict::Unresolved => return Ok(None),
    }
    // If tangent vectors can imitate any other matrix's measurements, then only `unknowns` of them
    // are independent, as with Fourier magnitudes, and distant solutions exist.
    let total = dot(&stray, &(&stray * &weights));
    let pull = data.sensor.combine(&scale_rows(&base, &(&stray * &weights)));
    let mut unexplained = 1.0;
    conjugate_gradients(normal, Clone::clone, &pull, steps, |solution, residual, relative| {
        unexplained = 1.0 - (dot(solution, &pull) + dot(solution, residual)) / total;
        unexplained > 1e-11 && relative > 1e-2 * unexplained.sqrt().min(unexplained * 10.0) && !interrupted()
    });
    Ok(Some(unexplained > 1e-11))
}
