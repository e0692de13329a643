//! Rank-one sensing: a Hermitian `A` of any rank with `|uᴴ A u − b| ≤ δ` for every measurement,
//! or, where the values are noisy, the one that fits them best.

mod descent;
mod min_norm;
mod noisy;
mod settings;
mod spectral;
mod stack;
mod system;

use ndarray::{Array1, Array2, Ix1, Ix2};

use crate::array::Array;
use crate::error::{Code, Error, Result};
use crate::iteration::StopReason;
use crate::iteration::WarningCode;
use crate::iteration::{Monitor, Report};
use crate::linalg::dense::{self, eigenvalues, hermitian_part, norm, scaled};
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::rank_one::measure;
use crate::linalg::stats::{max_abs, ratio, unit_of};
use crate::linalg::{Complex64, Element};
use crate::problems::Arrays;
use crate::problems::settings::{Group, RawSettings};
use crate::problems::{Cost, Example, Inputs, Limits, Solver, Spec};
pub use settings::{Algorithm, Loss, Settings};
use system::System;

type Run<'a> = crate::problems::Run<'a, Settings>;

pub static SPEC: Spec = Spec {
    name: "sensing",
    summary: "Find a symmetric matrix of any rank that matches quadratic measurements to a set accuracy.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START],
    warm_arrays: &["matrix"],
    check: Settings::check_raw,
    solve: Settings::solve_raw,
    example,
    sample_request: r#"{"vectors": [[1, 0], [0, 1], [1, 1]], "values": [2, 3, 7]}"#,
};

impl Solver for Settings {
    fn check(&self, inputs: &Inputs) -> Result<Cost> {
        check(inputs, self)
    }

    fn solve(self, inputs: Inputs, raw: &RawSettings, monitor: Monitor) -> Result<(Report, Arrays)> {
        Run::new(self, monitor).perform(raw, |run| {
            if inputs.is_complex() { solve::<Complex64>(inputs, run) } else { solve::<f64>(inputs, run) }
        })
    }
}

const DIRECT: Limits = Limits { tolerance: 1e-9, max_iterations: 20_000 };
const DESCENT: Limits = Limits { tolerance: 1e-3, max_iterations: 500_000 };
/// The tolerance for values in single precision: their rounding, and what computing them adds.
const SINGLE_ROUNDING: f64 = 8.0 * f32::EPSILON as f64;

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    if inputs.shape("values").len() == 2 {
        return stack::check(inputs, settings);
    }
    let (count, size) = match inputs.has("reference") {
        true => (0, inputs.shape("reference")[0]),
        false => inputs.measurement_shape()?,
    };
    inputs.check_hermitian("reference")?;
    inputs.check_start(&[size, size])?;
    inputs.check_hermitian("initial")?;
    crate::problems::check_side(if inputs.has("reference") { "reference" } else { "vectors" }, size)?;
    if settings.delta.is_some() && settings.loss.is_some_and(|loss| loss != Loss::Max) {
        let detail = "delta bounds the largest residual, so it goes with loss=max only. Leave one out.";
        return Err(Error::new(Code::UnusedSetting, detail).in_field("loss"));
    }
    if let Some(batch) = settings.batch_size.filter(|&batch| batch > count) {
        return Err(Error::invalid(
            "batch_size",
            format!("batch_size is {batch}, but there are only {count} measurements."),
        ));
    }
    let (m, n) = (count as f64, size as f64);
    let kernel = if system::kernel_pays(count, size) { 1.75 * m * m } else { 0.0 };
    let step = if count == 0 { 15.0 * n.powi(3) } else { (m * m).min(2.0 * m * n * n) };
    let steps = settings.common.iterations_or(match settings.algorithm {
        Algorithm::Gd | Algorithm::Sgd | Algorithm::Spectral => 2e4,
        Algorithm::Auto | Algorithm::MinNorm => 300.0,
    });
    Ok(Cost {
        bytes: inputs.element_bytes() * (3.0 * m * n + 12.0 * n * n + kernel + 1024.0 * m),
        work: step * steps + 10.0 * n.powi(3),
        advice: "If the matrix is low rank and PSD, the psd problem never stores it.",
    })
}

fn solve<T: Element>(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    if inputs.shape("values").len() == 2 {
        return stack::solve::<T>(inputs, run);
    }
    let initial = inputs
        .take::<T, Ix2>("initial")
        .or_else(|| inputs.take("warm.matrix"))
        .map(|start| hermitian_part(&start));
    let algorithm = match run.settings.algorithm {
        Algorithm::Spectral => {
            return spectral::solve(
                hermitian_part(&inputs.take_required::<T, Ix2>("reference")),
                initial,
                run,
            );
        }
        Algorithm::Auto | Algorithm::MinNorm => Algorithm::MinNorm,
        descent @ (Algorithm::Gd | Algorithm::Sgd) => descent,
    };
    let (vectors, values) =
        (inputs.take_required::<T, Ix2>("vectors"), inputs.take_required::<f64, Ix1>("values"));
    let is_direct = algorithm == Algorithm::MinNorm;
    let is_bounded = run.settings.delta.is_some() || run.settings.algorithm != Algorithm::Auto;
    let loss = run.settings.loss.or(is_bounded.then_some(Loss::Max));
    let direct = Limits {
        tolerance: if is_single_precision(&values) { SINGLE_ROUNDING } else { DIRECT.tolerance },
        ..DIRECT
    };
    let tolerance = run.limits(if is_direct { direct } else { DESCENT });
    let delta = *run.settings.delta.get_or_insert(tolerance * max_abs(&values));
    let system = System::new(&vectors, &values, delta, &mut run.report);
    let initial = initial.map(|start| scaled(&start, 1.0 / system.unit));
    let mut outliers = None;
    let (matrix, stop) = match is_direct
        .then(|| min_norm::solve(&system, initial.clone(), run))
        .transpose()?
    {
        None => descent::solve(&system, initial, run)?,
        Some((fit, Some(stop))) => {
            run.note("A matrix matches the values.");
            (fit.matrix, stop)
        }
        Some((fit, None)) if loss == Some(Loss::Max) => {
            run.note("No matrix matches the values, so the largest residual was made as small as it can be.");
            run.settings.loss = loss;
            min_norm::minimax(&system, fit, run)
        }
        Some((mut fit, None)) => {
            let (is_outlier, stop) = noisy::refit(&system, &mut fit, loss, run);
            let count = is_outlier.iter().filter(|&&outlier| outlier).count();
            run.note(format!(
                "No matrix matches the values, so they were fitted as noisy, with {count} outliers."
            ));
            (outliers, run.settings.delta) = (Some(is_outlier), None);
            (fit.matrix, stop)
        }
    };
    let matrix = scaled(&matrix, system.unit);
    let diagnose = run.solved(algorithm, stop);

    // The promise is about the matrix that is returned, not the solver's running residuals.
    let residuals = &values - &measure(vectors.view(), &matrix);
    run.report.max_residual = Some(max_abs(&residuals));
    match &outliers {
        Some(is_outlier) => describe_noise(&system, &residuals, is_outlier, run),
        None => judge_bound(&system, &values, &residuals, run),
    }
    let is_outlier = outliers.unwrap_or_else(|| vec![false; values.len()]);
    let inlying = |all: &Array1<f64>| {
        all.iter()
            .zip(&is_outlier)
            .filter(|value| !value.1)
            .map(|value| (value.0 / system.unit).powi(2))
            .sum::<f64>()
    };
    run.report.relative_residual = ratio(inlying(&residuals), inlying(&values)).sqrt();
    describe_spectrum(&matrix, run)?;
    if diagnose {
        diagnose_system(&system, run);
        if run.report.determined == Some(true) {
            let change = noisy::expected_change(&system, &residuals, &is_outlier, run);
            run.estimate_error(change.map(|change| ratio(change, norm(&scaled(&matrix, 1.0 / system.unit)))));
        }
    }
    run.keep_outliers(&is_outlier);
    run.keep("residuals", residuals);
    run.keep("matrix", Array::from_elements(matrix));
    Ok(())
}

/// Whether the values were stored in single precision, and are not short enough to be exact in it.
fn is_single_precision(values: &Array1<f64>) -> bool {
    const LOW_BITS: u32 = 0xf;
    values.iter().all(|&value| f64::from(value as f32) == value)
        && 2 * values.iter().filter(|&&value| (value as f32).to_bits() & LOW_BITS != 0).count() > values.len()
}

fn describe_noise<T: Element>(
    system: &System<T>,
    residuals: &Array1<f64>,
    is_outlier: &[bool],
    run: &mut Run,
) {
    let inliers: Array1<f64> =
        residuals.iter().zip(is_outlier).filter(|residual| !residual.1).map(|residual| *residual.0).collect();
    let spare = inliers.len().checked_sub(system.unknowns()).filter(|&spare| spare > 0);
    run.report.noise_std =
        spare.map(|spare| unit_of(&inliers) * (inliers.len() as f64 / spare as f64).sqrt());
}

/// Corrects the stop by whether every residual is within delta.
fn judge_bound<T: Element>(system: &System<T>, values: &Array1<f64>, residuals: &Array1<f64>, run: &mut Run) {
    let (worst, delta, stop) = (max_abs(residuals), system.delta, run.report.stop_reason);
    if worst <= delta && !stop.is_converged() {
        run.report.stop_reason = StopReason::Tolerance;
    } else if worst > delta {
        let blind =
            system.lengths.iter().zip(values).any(|(&length, value)| length == 0.0 && value.abs() > delta);
        if stop.is_converged() {
            run.report.stop_reason = if blind { StopReason::Infeasible } else { StopReason::Stalled };
        }
        let verdict = if run.report.stop_reason == StopReason::Infeasible {
            "No matrix can meet delta"
        } else {
            "delta was not met"
        };
        run.report.warn(
            WarningCode::DeltaNotMet,
            format!(
                "{verdict} = {delta:.3e}. The smallest bound reached is {worst:.6e}, by the matrix returned."
            ),
        );
    }
}

fn describe_spectrum<T: Element>(matrix: &Array2<T>, run: &mut Run) -> Result<()> {
    let values = eigenvalues(matrix)?;
    let (smallest, rounding) = (values[values.len() - 1], 1e-9 * max_abs(&values));
    run.report.smallest_eigenvalue = Some(smallest);
    run.report.rank = Some(values.iter().filter(|value| value.abs() > rounding).count());
    if smallest < -rounding {
        warn_of_negative(smallest, "The matrix", run);
    }
    Ok(())
}

fn warn_of_negative(eigenvalue: f64, which: &str, run: &mut Run) {
    run.report.warn(
        WarningCode::NotPsd,
        format!(
            "{which} has the negative eigenvalue {eigenvalue:.3e}. If it should be PSD, use the psd problem."
        ),
    );
}

fn warn_of_too_few(count: usize, unknowns: usize, run: &mut Run) {
    run.report.undetermined(WarningCode::TooFewMeasurements, format!(
        "There are {count} measurements for {unknowns} unknowns, so many matrices match them. This one need not be near the true one. Take at least {unknowns}, or use the psd problem if the matrix is low rank."
    ));
}

fn warn_of_blindness(unknowns: usize, run: &mut Run) {
    run.report.undetermined(WarningCode::BlindMeasurements, format!(
        "Fewer than {unknowns} of the measurements are independent, so many matrices match them. Vectors in new directions would help; repeats will not."
    ));
}

fn diagnose_system<T: Element>(system: &System<T>, run: &mut Run) {
    let (count, size) = system.vectors.dim();
    if let Some(coherence) = system.coherence() {
        run.report.coherence = Some(coherence);
        run.report.theorem_applies = Some(coherence <= 0.1 / count as f64);
    }
    let unknowns = system.unknowns();
    if count < unknowns {
        return warn_of_too_few(count, unknowns, run);
    }
    let direction = hermitian_part(&gaussian::<T, _>((size, size), &mut run.rng));
    let normal = |x: &Array2<T>| system.combine(&system.measure(x));
    let steps = (20 * unknowns).clamp(100, 20_000);
    match probe(
        normal,
        system::damp_identity,
        |x| dense::dot(x, x),
        &direction,
        unknowns,
        steps,
        || run.monitor.interrupted(),
    )
    .verdict
    {
        Verdict::Recovered => {}
        Verdict::Unresolved => run.unresolved(),
        Verdict::Invisible => warn_of_blindness(unknowns, run),
    }
}

fn example(seed: u64) -> Result<Example> {
    let rng = &mut seeded(seed, "truth");
    let truth = dense::square::<f64>(&gaussian((20, 30), rng));
    let vectors: Array2<f64> = gaussian((320, 20), rng);
    let inputs = Inputs::default().with("values", measure(vectors.view(), &truth)).with("vectors", vectors);
    Ok(Example { inputs, truth: truth.into() })
}
