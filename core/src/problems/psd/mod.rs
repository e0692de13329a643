//! Robust PSD recovery: find a low-rank `X ⪰ 0` with `values[k] ≈ vₖᴴ X vₖ`, some values being
//! arbitrarily wrong.

mod amplitude;
mod array;
mod auto;
mod certificate;
mod complete;
pub mod computed;
mod cost;
mod design;
mod diagnosis;
mod flows;
mod interior_point;
mod irls;
mod judged;
mod loss;
mod measurements;
mod operator;
mod phaselift;
mod planted;
mod rank_search;
mod rivals;
mod settings;
mod source_search;
mod sources;
mod tangent;
#[cfg(test)]
mod tests;
mod toeplitz;
mod values;

use ndarray::{Array2, Ix2, IxDyn};

use super::settings::Group;
use super::{Cost, Inputs, Problem, Solver, Spec};
use crate::array::Array;
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::dense::{first_columns, norm, scale_rows, scaled};
use crate::linalg::stats::{count_above, ratio};
use crate::linalg::{Complex64, Element};
use design::{Design, Kind};
use judged::Judged;
use loss::Objective;
use measurements::Measurements;
use operator::{Dense, Operator};
pub use settings::{Algorithm, Loss, Settings, Structure};
use values::Values;

type Run<'a> = super::Run<'a, Settings>;

pub static SPEC: Spec = Spec {
    name: "psd",
    summary: "Recover a low-rank covariance, quantum state or phase from intensity measurements, some of them corrupt.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START],
    warm_arrays: &["factor"],
    check: Settings::check_raw,
    solve: Settings::solve_raw,
    example: planted::example,
    sample_request: r#"{"vectors": [[1, 0], [0, 1], [1, 1], [1, -1], [2, 1], [1, 3]], "values": [1, 4, 9, 1, 16, 49]}"#,
};

impl Solver for Settings {
    const PROBLEM: Problem = Problem::Psd;

    fn check(&self, inputs: &Inputs) -> Result<Cost> {
        cost::check(inputs, self)
    }

    fn solve(inputs: Inputs, run: &mut Run) -> Result<()> {
        solve(inputs, run)
    }
}

/// An eigenvalue this much smaller than the first is rounding.
const NEGLIGIBLE: f64 = 1e-13;

/// A solver's answer `factor · factorᴴ`, in the units of [`Measurements`].
struct Estimate<T> {
    algorithm: Algorithm,
    factor: Array2<T>,
    stop: StopReason,
    /// The values that the fit left out.
    ignored: Option<Vec<bool>>,
    /// With the degrees of freedom of their noise.
    sources: Option<(sources::Sources, usize)>,
}

impl<T> Estimate<T> {
    fn new(algorithm: Algorithm, factor: Array2<T>, stop: StopReason) -> Self {
        Self { algorithm, factor, stop, ignored: None, sources: None }
    }
}

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let Design { kind, size, .. } = Design::of(&inputs)?;
    match kind {
        Kind::Vectors if inputs.is_complex() => {
            drop(recover(&Dense::new(inputs.take_required::<Complex64, Ix2>("vectors")), inputs, false, run)?)
        }
        Kind::Vectors => {
            drop(recover(&Dense::new(inputs.take_required::<f64, Ix2>("vectors")), inputs, false, run)?)
        }
        Kind::Fourier(field, geometry, shape) => {
            let factor = recover(&design::fourier(&mut inputs, field, geometry), inputs, false, run)?;
            run.keep("signal", Array::from(first_columns(&factor, 1)).reshaped(&shape));
        }
        Kind::Bases => drop(recover(&design::pauli(&inputs, size), inputs, true, run)?),
        Kind::Array(positions) => array::solve(inputs, positions, run)?,
    }
    Ok(())
}

fn estimate<T: Element>(
    data: &Measurements<T>,
    start: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    let given = run.settings.rank;
    match (run.settings.algorithm, run.settings.structure) {
        (_, Some(Structure::Toeplitz)) => toeplitz::solve(data, given, run),
        (Algorithm::RobustPhaselift, None) => phaselift::robust(data, given, run),
        (Algorithm::TracePhaselift, None) => phaselift::trace(data, given, run),
        (Algorithm::Auto, None) if run.settings.noise_bound.is_some() => phaselift::trace(data, given, run),
        (Algorithm::Subgradient, None) => flows::subgradient(data, given, start, run),
        (Algorithm::WirtingerFlow, None) => flows::wirtinger(data, given, start, run),
        (Algorithm::Auto | Algorithm::Irls, None) => auto::solve(data, given, start, run),
    }
}

/// Solves, judges and reports. Returns the factor, which for a quantum state has trace 1.
fn recover<T: Element>(
    operator: &dyn Operator<T>,
    mut inputs: Inputs,
    is_state: bool,
    run: &mut Run,
) -> Result<Array2<T>> {
    let shape = inputs.shape("values");
    let values = inputs.take_required::<f64, IxDyn>("values").into_flat();
    let settings = &mut run.settings;
    let knows_bounds = matches!(settings.algorithm, Algorithm::Auto | Algorithm::Irls)
        && settings.structure.is_none()
        && settings.noise_bound.is_none();
    let may_saturate = knows_bounds && (!is_state || settings.saturation.is_some());
    let mut never = Some(f64::INFINITY);
    let values = Values::new(values, if may_saturate { &mut settings.saturation } else { &mut never });
    let data = Measurements::new(operator, values, &mut run.report);
    let start = inputs.take::<T, IxDyn>("initial").or_else(|| inputs.take("warm.factor")).map(|start| {
        let shape = (data.size(), start.len() / data.size());
        scaled(&start.into_shape_with_order(shape).expect("a checked shape"), 1.0 / data.factor_unit())
    });
    let Estimate { algorithm, factor, stop, ignored, sources } = estimate(&data, start, run)?;

    let objective = Objective {
        ignored: ignored.as_deref(),
        ..Objective::new(&data.values, run.settings.loss.unwrap_or(Loss::L1))
    };
    let tidied = |mut factor: Array2<T>| -> Result<Array2<T>> {
        if let Some(coverage) = operator.coverage() {
            factor = scale_rows(&factor, &coverage.mapv(|light| f64::from(light > 0.0)));
        }
        let (factor, eigenvalues) = measurements::canonical(&factor)?;
        let factor = first_columns(&factor, count_above(&eigenvalues, NEGLIGIBLE).max(1));
        Ok(if is_state { scaled(&factor, ratio(1.0, norm(&factor) * data.factor_unit())) } else { factor })
    };
    let unknowns = |factor: &Array2<T>| {
        sources.as_ref().map_or(data.unknowns(factor.ncols()), |sources| sources.0.unknowns::<T>())
    };
    let mut factor = tidied(factor)?;
    if run.solved(algorithm, stop) {
        let fit = Judged::new(&data, objective, &factor, unknowns(&factor));
        if let Some((sources, independent)) = &sources {
            source_search::diagnose(&data, &fit, sources, *independent, run)?;
        } else if let Some(better) = diagnosis::diagnose(&data, &fit, algorithm == Algorithm::Irls, run)? {
            let tolerance = run.settings.common.tolerance.unwrap_or(0.0);
            let better =
                irls::refine(&data, better, &objective, tolerance, irls::Effort::Thorough, &mut run.monitor)?;
            (factor, run.report.stop_reason) = (tidied(better.factor)?, better.stop);
            diagnosis::diagnose(
                &data,
                &Judged::new(&data, objective, &factor, unknowns(&factor)),
                false,
                run,
            )?;
        }
    }

    report(&data, &Judged::new(&data, objective, &factor, unknowns(&factor)), &shape, run);
    run.settings
        .rank
        .get_or_insert(sources.as_ref().map_or(factor.ncols(), |sources| sources.0.powers.len().max(1)));
    if let Some((sources, _)) = sources {
        sources.keep(data.factor_unit().powi(2), run);
    }
    let factor = scaled(&factor, data.factor_unit());
    run.keep("factor", Array::from_elements(factor.clone()));
    Ok(factor)
}

fn report<T: Element>(data: &Measurements<T>, fit: &Judged<T>, shape: &[usize], run: &mut Run) {
    let (values, scatter) = (&data.values, &fit.scatter);
    let residuals = values.residuals(&fit.fitted);
    let inliers = |array: &ndarray::Array1<f64>| {
        array
            .iter()
            .zip(&scatter.is_outlier)
            .filter(|value| !value.1)
            .map(|value| value.0 * value.0)
            .sum::<f64>()
    };
    run.report.relative_residual = ratio(inliers(&residuals), inliers(&values.all)).sqrt();
    run.report.rank = Some(if norm(fit.factor) > 0.0 { fit.factor.ncols() } else { 0 });
    run.report.noise_std = (scatter.unknowns < data.count()).then_some(scatter.noise * values.unit);
    run.keep_outliers(&scatter.is_outlier);
    run.keep("residuals", Array::from(residuals * values.unit).reshaped(shape));
}
