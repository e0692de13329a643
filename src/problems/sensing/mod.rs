//! Rank-one sensing: a Hermitian `A` of any rank with `|uᴴ A u − b| ≤ δ` for every measurement
//! (Qin, Song and Zhang).

mod descent;
mod min_norm;
mod spectral;
mod system;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Ix1, Ix2};

use super::fields::{Field, Kind, Settings};
use super::{Cost, Example, Inputs, Run, Spec};
use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::linalg::dense::{self, eigenvalues, hermitian_part, norm, scaled};
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::rank_one::measure;
use crate::linalg::stats::{max_abs, ratio};
use crate::linalg::{Complex64, Element};
use system::System;

const MATRIX: Kind = Kind::Dense { axes: &[2], complex: true };
const MEASURED: &[&str] = &["auto", "gd", "sgd", "min_norm"];
const DESCENTS: &[&str] = &["gd", "sgd", "spectral"];

pub static SPEC: Spec = Spec {
    name: "sensing",
    summary: "Find a symmetric matrix of any rank that matches quadratic measurements to a set accuracy.",
    fields: &[
        Field::required("vectors", MATRIX, "The measurement vectors, one in each row (m × n).")
            .only(MEASURED),
        Field::required("values", Kind::Dense { axes: &[1], complex: false }, "The m measurements uᴴ A u.")
            .only(MEASURED),
        Field::required(
            "reference",
            MATRIX,
            "The true positive definite matrix. The algorithm that needs it is for study only.",
        )
        .only(&["spectral"]),
        Field::algorithm(&["auto", "gd", "sgd", "spectral", "min_norm"]),
        Field::optional(
            "delta",
            Kind::Positive,
            "tolerance × the largest value",
            "The bound on every absolute residual. For spectral, the relative error in every direction.",
        ),
        Field::optional(
            "sharpness",
            Kind::Positive,
            "rises as the residual falls",
            "The potential's λ, for vectors scaled to unit length.",
        )
        .only(DESCENTS),
        Field::optional("step_size", Kind::Positive, "about 1 / sharpness", "The length ε of each step.")
            .only(DESCENTS),
        Field::optional(
            "batch_size",
            Kind::Integer { least: 1 },
            "a tenth of the measurements",
            "Measurements in each stochastic step.",
        )
        .only(&["sgd"]),
        Field::optional(
            "initial",
            MATRIX,
            "a multiple of the identity; zero for min_norm",
            "The matrix to start from, or to stay closest to.",
        ),
        Field::warm_start(&[]),
    ],
    warm_arrays: &["matrix"],
    check,
    solve: |inputs, run| {
        if inputs.is_complex() { solve::<Complex64>(inputs, run) } else { solve::<f64>(inputs, run) }
    },
    example,
    sample_request: r#"{"vectors": [[1, 0], [0, 1], [1, 1]], "values": [2, 3, 7]}"#,
};

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let (count, size) = match inputs.has("reference") {
        true => (0, inputs.shape("reference")[0]),
        false => inputs.measurement_shape()?,
    };
    inputs.check_hermitian("reference")?;
    inputs.check_start(&[size, size])?;
    inputs.check_hermitian("initial")?;
    if let Some(batch) = settings.count("batch_size").filter(|&batch| batch > count) {
        return Err(Error::invalid(
            "batch_size",
            format!("batch_size is {batch}, but there are only {count} measurements."),
        ));
    }
    let (m, n) = (count as f64, size as f64);
    let kernel = if system::kernel_pays(count, size) { 2.0 * m * m } else { 0.0 };
    let step = if count == 0 { 15.0 * n.powi(3) } else { (m * m).min(2.0 * m * n * n) };
    let steps = settings.iterations_or(if DESCENTS.contains(&settings.algorithm()) { 2e4 } else { 300.0 });
    Ok(Cost {
        bytes: inputs.element_bytes() * (4.0 * m * n + 12.0 * n * n + kernel + 1024.0 * m),
        work: step * steps + 10.0 * n.powi(3),
        advice: "If the matrix is low rank and PSD, the psd problem never stores it.",
    })
}

fn solve<T: Element>(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let initial = inputs
        .take::<T, Ix2>("initial")
        .or_else(|| inputs.take("warm.matrix"))
        .map(|start| hermitian_part(&start));
    if let Some(reference) = inputs.take::<T, Ix2>("reference") {
        return spectral::solve(hermitian_part(&reference), initial, run);
    }
    let (vectors, values) =
        (inputs.take_required::<T, Ix2>("vectors"), inputs.take_required::<f64, Ix1>("values"));
    let algorithm = Some(run.algorithm()).filter(|name| name != "auto").unwrap_or_else(|| "min_norm".into());
    let is_direct = algorithm == "min_norm";
    let tolerance = if is_direct { run.limits(1e-9, 20_000) } else { run.limits(1e-3, 500_000) };
    let delta = run.number_or("delta", tolerance * max_abs(&values));
    let system = System::new(&vectors, &values, delta, &mut run.report);
    let initial = initial.map(|start| scaled(&start, 1.0 / system.unit));
    let (matrix, stop) = if is_direct {
        min_norm::solve(&system, initial, run)?
    } else {
        descent::solve(&system, initial, run)?
    };
    let matrix = scaled(&matrix, system.unit);
    let diagnose = run.solved(&algorithm, stop);

    // The promise is about the matrix that is returned, not the solver's running residuals.
    let residuals = &values - &measure(vectors.view(), &matrix);
    let worst = max_abs(&residuals);
    if worst <= delta && !stop.is_converged() {
        run.report.stop_reason = StopReason::Tolerance;
    } else if worst > delta {
        let blind =
            system.lengths.iter().zip(&values).any(|(&length, value)| length == 0.0 && value.abs() > delta);
        if stop.is_converged() {
            run.report.stop_reason = if blind { StopReason::Infeasible } else { StopReason::Stalled };
        }
        let verdict = if run.report.stop_reason == StopReason::Infeasible {
            "No matrix can meet delta"
        } else {
            "delta was not met"
        };
        run.report.warn(
            "delta_not_met",
            format!(
                "{verdict} = {delta:.3e}. The smallest bound reached is {worst:.6e}, by the matrix returned."
            ),
        );
    }
    run.report.max_residual = Some(worst);
    run.report.relative_residual =
        ratio(norm(&scaled(&residuals, 1.0 / system.unit)), norm(&scaled(&values, 1.0 / system.unit)));
    describe_spectrum(&matrix, run)?;
    if diagnose {
        diagnose_system(&system, run);
    }
    run.keep("residuals", residuals);
    run.keep("matrix", Array::from_elements(matrix));
    Ok(())
}

fn describe_spectrum<T: Element>(matrix: &Array2<T>, run: &mut Run) -> Result<()> {
    let values = eigenvalues(matrix)?;
    let (smallest, rounding) = (values[values.len() - 1], 1e-9 * max_abs(&values));
    run.report.smallest_eigenvalue = Some(smallest);
    run.report.rank = Some(values.iter().filter(|value| value.abs() > rounding).count());
    if smallest < -rounding {
        run.report.warn("not_psd", format!("The matrix has the negative eigenvalue {smallest:.3e}. If it should be PSD, use the psd problem."));
    }
    Ok(())
}

fn diagnose_system<T: Element>(system: &System<T>, run: &mut Run) {
    let (count, size) = system.vectors.dim();
    if let Some(coherence) = system.coherence() {
        run.report.coherence = Some(coherence);
        run.report.theorem_applies = Some(coherence <= 0.1 / count as f64);
    }
    let unknowns = system.unknowns();
    if count < unknowns {
        return run.report.undetermined("too_few_measurements", format!(
            "There are {count} measurements for {unknowns} unknowns, so many matrices match them. This one need not be near the true one. Take at least {unknowns}, or use the psd problem if the matrix is low rank."
        ));
    }
    let direction = hermitian_part(&gaussian::<T, _>((size, size), &mut run.rng));
    let normal = |x: &Array2<T>| system.combine(&system.measure(x));
    let steps = (20 * unknowns).clamp(100, 20_000);
    match probe(normal, system::damp_identity, |x| dense::dot(x, x), &direction, unknowns, steps, || run.monitor.interrupted()).verdict {
        Verdict::Recovered => {}
        Verdict::Unresolved => run.unresolved(),
        Verdict::Invisible => run.report.undetermined("blind_measurements", format!(
            "Fewer than {unknowns} of the measurements are independent, so many matrices match them. Vectors in new directions would help; repeats will not."
        )),
    }
}

fn example(seed: u64) -> Result<Example> {
    let rng = &mut seeded(seed, "truth");
    let truth = dense::square::<f64>(&gaussian((20, 30), rng));
    let vectors: Array2<f64> = gaussian((320, 20), rng);
    let inputs = Inputs::default().with("values", measure(vectors.view(), &truth)).with("vectors", vectors);
    Ok(Example { inputs, truth: truth.into() })
}
