//! Robust PSD recovery: find a low-rank `X ⪰ 0` with `values[k] ≈ vₖᴴ X vₖ`, some values being
//! arbitrarily wrong (Li, Sun and Chi).

mod diagnosis;
mod flows;
mod interior_point;
mod irls;
mod loss;
mod measurements;
mod phaselift;
mod planted;
mod rank_search;
mod sources;
#[cfg(test)]
mod tests;
mod toeplitz;

use ndarray::{Array1, Array2, Ix1, Ix2};

use super::fields::{Field, Kind, Settings};
use super::{Cost, Inputs, Run, Spec};
use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::linalg::dense::{self, scaled};
use crate::linalg::{Complex64, Element};
use loss::{Loss, Scatter};
use measurements::Measurements;

pub static SPEC: Spec = Spec {
    name: "psd",
    summary: "Recover a low-rank covariance, quantum state or phase from intensity measurements, some of them corrupt.",
    fields: &[
        Field::required(
            "vectors",
            Kind::Dense { axes: &[2], complex: true },
            "The measurement vectors, one in each row (m × n), real or complex.",
        ),
        Field::required("values", Kind::Dense { axes: &[1], complex: false }, "The m measurements vᴴ X v."),
        Field::algorithm(&[
            "auto",
            "robust_phaselift",
            "trace_phaselift",
            "subgradient",
            "wirtinger_flow",
            "irls",
        ]),
        Field::optional(
            "rank",
            Kind::Integer { least: 1 },
            "found from the data",
            "The most components to fit. It truncates a convex solution.",
        ),
        Field::optional(
            "loss",
            Kind::Choice(&["l1", "l2", "poisson"]),
            "l1",
            "l1 resists outliers, l2 suits Gaussian noise, and poisson suits counts.",
        )
        .only(&["auto", "irls"]),
        Field::optional(
            "structure",
            Kind::Choice(&["toeplitz"]),
            "none",
            "Restricts the matrix to be Toeplitz, and reports its frequencies.",
        )
        .only(&["auto", "robust_phaselift"]),
        Field::optional(
            "noise_bound",
            Kind::NonNegative,
            "0",
            "The bound on the sum of the absolute residuals.",
        )
        .only(&["auto", "trace_phaselift"]),
        Field::optional(
            "step_size",
            Kind::Positive,
            "0.05 or 0.1",
            "The step's leading constant, for vectors scaled to unit variance.",
        )
        .only(&["subgradient", "wirtinger_flow"]),
        Field::warm_start(&["auto", "subgradient", "wirtinger_flow", "irls"]),
    ],
    warm_arrays: &["factor"],
    check,
    solve: |inputs, run| {
        if inputs.is_complex() { solve::<Complex64>(inputs, run) } else { solve::<f64>(inputs, run) }
    },
    example: planted::example,
    sample_request: r#"{"vectors": [[1, 0], [0, 1], [1, 1], [1, -1], [2, 1], [1, 3]], "values": [1, 4, 9, 1, 16, 49]}"#,
};

/// A solver's answer `factor · factorᴴ`, in the units of [`Measurements`].
struct Estimate<T> {
    algorithm: &'static str,
    factor: Array2<T>,
    stop: StopReason,
    sources: Option<sources::Sources>,
}

impl<T> Estimate<T> {
    fn new(algorithm: &'static str, factor: Array2<T>, stop: StopReason) -> Self {
        Self { algorithm, factor, stop, sources: None }
    }
}

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let (count, size) = inputs.measurement_shape()?;
    let rank = settings.rank_within(size)?.unwrap_or(size.min(count / size + 1).min(32)) as f64;
    inputs.check_shape("warm.factor", &[size])?;
    let is_complex = |name| inputs.dense(name).is_some_and(Array::is_complex);
    if is_complex("warm.factor") && !is_complex("vectors") {
        return Err(Error::invalid("warm_start", "That job is complex, and these vectors are real."));
    }
    let values = inputs.dense("values").and_then(Array::as_real).expect("a required field");
    if let Some(at) =
        values.iter().position(|&value| value < 0.0).filter(|_| Loss::chosen(settings) == Loss::Poisson)
    {
        return Err(Error::invalid(
            "values",
            format!("values[{at}] is negative, and loss=poisson needs counts. Use loss=l1 or l2."),
        ));
    }
    // Under `auto`, each of these selects a convex program, which has no use for the others.
    for selector in ["structure", "noise_bound"].into_iter().filter(|name| settings.has(name)) {
        let unused =
            |name: &&str| *name != selector && settings.has(name) && settings.text(name) != Some("l1");
        if let Some(other) = ["loss", "noise_bound", "warm_start"].into_iter().find(unused) {
            return Err(Error::new(
                "unused_setting",
                format!("{other} has no effect together with {selector}. Leave one out."),
            )
            .in_field(other));
        }
    }
    let (m, n, element) = (count as f64, size as f64, inputs.element_bytes());
    let is_convex = settings.algorithm().ends_with("phaselift") || settings.has("noise_bound");
    let (bytes, work) = if settings.has("structure") {
        (16.0 * (40.0 * n * n + 8.0 * m * n), 40.0 * (200.0 * n.powi(3) + 8.0 * m * n * n))
    } else if is_convex {
        (16.0 * m * m + element * (24.0 * n * n + 8.0 * m * n), 20.0 * (m.powi(3) / 3.0 + 30.0 * n.powi(3)))
    } else {
        let passes = if matches!(settings.algorithm(), "auto" | "irls") {
            10.0 * settings.iterations_or(100.0)
        } else {
            settings.iterations_or(2e4)
        };
        (element * (m * n + rank * (6.0 * m + 60.0 * n)) + 100.0 * m + 4e7, 2.0 * m * n * rank * passes)
    };
    let advice = if is_convex {
        "Use algorithm=irls, which needs little more than the vectors."
    } else {
        "Use fewer or shorter vectors."
    };
    Ok(Cost { bytes, work, advice })
}

fn solve<T: Element>(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let vectors = inputs.take_required::<T, Ix2>("vectors");
    let data = Measurements::new(&vectors, inputs.take_required::<f64, Ix1>("values"), &mut run.report);
    let given = run.settings.count("rank");
    let warm = inputs.take::<T, Ix2>("warm.factor").map(|factor| scaled(&factor, 1.0 / data.factor_unit()));
    let estimate = match run.algorithm().as_str() {
        _ if run.settings.has("structure") => toeplitz::solve(&data, given, run)?,
        "robust_phaselift" => phaselift::robust(&data, given, run)?,
        "trace_phaselift" => phaselift::trace(&data, given, run)?,
        "auto" if run.settings.has("noise_bound") => phaselift::trace(&data, given, run)?,
        "subgradient" => flows::subgradient(&data, given, warm, run)?,
        "wirtinger_flow" => flows::wirtinger(&data, given, warm, run)?,
        _ => rank_search::solve(&data, given, warm, run)?,
    };

    let (factor, eigenvalues) = measurements::canonical(&estimate.factor)?;
    let factor = dense::first_columns(&factor, crate::linalg::stats::count_above(&eigenvalues, 1e-13).max(1));
    let fitted = data.fitted(&factor);
    let residuals = &data.values - &fitted;
    let unknowns =
        estimate.sources.as_ref().map_or(data.unknowns(factor.ncols()), |sources| sources.unknowns::<T>());
    let scatter = Scatter::of(&data.values, &fitted, unknowns, Loss::chosen(&run.settings));
    let inliers: Array1<f64> = scatter.is_outlier.iter().map(|&outlier| f64::from(!outlier)).collect();
    run.report.relative_residual = crate::linalg::stats::ratio(
        dense::norm(&(&residuals * &inliers)),
        dense::norm(&(&data.values * &inliers)),
    );
    run.report.rank = Some(if eigenvalues[0] > 0.0 { factor.ncols() } else { 0 });
    run.report.noise_std = (unknowns < data.count()).then_some(scatter.noise * data.unit);
    run.settings.set("rank", given.unwrap_or(factor.ncols()));
    if run.solved(estimate.algorithm, estimate.stop) {
        diagnosis::diagnose(&data, &factor, estimate.sources.as_ref(), unknowns, &scatter, &inliers, run)?;
    }

    if let Some(sources) = estimate.sources {
        let unit = data.factor_unit().powi(2);
        run.report.noise_floor = Some(sources.floor.unwrap_or(0.0) * unit);
        run.keep("frequencies", sources.frequencies);
        run.keep("powers", sources.powers * unit);
    }
    let outliers =
        (0..).zip(&scatter.is_outlier).filter_map(|(at, &outlier): (i64, _)| outlier.then_some(at));
    run.keep("outliers", Array::vector(outliers.collect()));
    run.keep("residuals", residuals * data.unit);
    run.keep("factor", Array::from_elements(scaled(&factor, data.factor_unit())));
    Ok(())
}
