//! The PSD square root of a Hermitian matrix, or its inverse, for one matrix or a stack.

mod eigen;
mod gd;
mod newton_schulz;
mod rounding;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Array3, Axis, IxDyn};

use super::fields::{Field, Kind, Settings};
use super::{Cost, Example, Inputs, Run, Spec};
use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::linalg::dense::{self, flat_mut, hermitian_part, mul, norm, scaled, square};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::stats::{max_abs, ratio};
use crate::linalg::{Complex64, Element};
use rounding::Spectrum;

const MATRICES: Kind = Kind::Dense { axes: &[2, 3], complex: true };

pub static SPEC: Spec = Spec {
    name: "sqrt",
    summary: "Take the square root of a covariance matrix, or its inverse for whitening.",
    fields: &[
        Field::required("matrix", MATRICES, "A symmetric or Hermitian PSD matrix, or a stack of them."),
        Field::algorithm(&["auto", "gd", "eigen", "newton_schulz"]),
        Field::optional("inverse", Kind::Flag, "false", "Return the inverse root, which whitens."),
        Field::optional(
            "initial",
            MATRICES,
            "√‖M‖ times the identity",
            "A positive definite start, shaped like matrix.",
        )
        .only(&["gd"]),
        Field::optional(
            "step_size",
            Kind::Positive,
            "from the norms of the matrix and the start",
            "The step η, in units of one over the matrix.",
        )
        .only(&["gd"]),
        Field::warm_start(&["gd"]),
    ],
    warm_arrays: &["matrix"],
    check,
    solve: |inputs, run| {
        if inputs.is_complex() { solve::<Complex64>(inputs, run) } else { solve::<f64>(inputs, run) }
    },
    example,
    sample_request: r#"{"matrix": [[4, 1], [1, 3]]}"#,
};

/// One matrix of the stack, divided by `unit` so that its largest entry is about 1.
struct Task<T> {
    matrix: Array2<T>,
    unit: f64,
    inverse: bool,
    /// The relative rounding of its entries.
    rounding: f64,
    /// Its place in a stack.
    index: Option<usize>,
}

struct Root<T> {
    matrix: Array2<T>,
    spectrum: Spectrum,
    stop: StopReason,
}

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let shape = inputs.shape("matrix");
    inputs.check_hermitian("matrix")?;
    inputs.check_start(&shape)?;
    if inputs.has("initial") && inputs.shape("initial") != shape {
        return Err(Error::invalid("initial", "initial must have the same shape as matrix."));
    }
    inputs.check_hermitian("initial")?;
    let (cells, n) = (shape.iter().product::<usize>() as f64, shape[shape.len() - 1] as f64);
    let products = match settings.algorithm() {
        "gd" => 2.0 * settings.iterations_or(2e4),
        "newton_schulz" => 60.0,
        _ => 10.0,
    };
    Ok(Cost {
        bytes: inputs.element_bytes() * (3.0 * cells + 8.0 * n * n),
        work: cells * n.max(30.0) * products,
        advice: "Send a smaller matrix or stack.",
    })
}

fn solve<T: Element>(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let shape = inputs.shape("matrix");
    let n = shape[shape.len() - 1];
    let as_stack = |array: ndarray::ArrayD<T>| {
        let count = array.len() / (n * n);
        array.into_shape_with_order((count, n, n)).expect("checked to be square")
    };
    let stack: Array3<T> = as_stack(inputs.take_required::<T, IxDyn>("matrix"));
    let is_warm = inputs.has("warm.matrix");
    let starts = inputs.take::<T, IxDyn>(if is_warm { "warm.matrix" } else { "initial" }).map(as_stack);
    let inverse = run.settings.flag("inverse").unwrap_or(false);
    run.settings.set("inverse", inverse);
    let algorithm = Some(run.algorithm()).filter(|name| name != "auto").unwrap_or_else(|| "eigen".into());
    let (tolerance, steps) = match algorithm.as_str() {
        "gd" => (1e-10, 100_000),
        "newton_schulz" => (1e-13, 100),
        _ => (1e-13, 1),
    };
    let tolerance = run.limits(tolerance, steps * stack.dim().0);
    run.monitor.phase(&algorithm);

    let mut roots = Array3::<T>::zeros(stack.raw_dim());
    let mut stop = StopReason::Direct;
    let (mut rank, mut smallest, mut done) = (n, f64::INFINITY, 0);
    for (index, matrix) in stack.outer_iter().enumerate() {
        if index > 0 && run.monitor.interrupted() {
            stop = run.monitor.halted().unwrap_or(stop);
            run.report.warn(
                "partial_stack",
                format!("Only the first {index} matrices were reached; the others' roots are left as zero."),
            );
            break;
        }
        // A power of four, so that scaling adds no rounding to the matrix or its root.
        let unit = (max_abs(matrix).max(f64::MIN_POSITIVE).log2() / 2.0).floor().exp2().powi(2);
        let rounding = rounding::of_entries(&matrix);
        let task = Task {
            matrix: hermitian_part(&matrix).mapv_into(|value| value.div_real(unit)),
            unit,
            inverse,
            rounding,
            index: (shape.len() == 3).then_some(index),
        };
        let root = match algorithm.as_str() {
            "gd" => {
                let start = starts.as_ref().map(|starts| hermitian_part(&starts.index_axis(Axis(0), index)));
                gd::solve(&task, start, is_warm, tolerance, run)?
            }
            "newton_schulz" => newton_schulz::solve(&task, tolerance, run)?,
            _ => eigen::solve(task, run)?,
        };
        let factor = unit.powf(if inverse { -0.5 } else { 0.5 });
        roots
            .index_axis_mut(Axis(0), index)
            .zip_mut_with(&root.matrix, |out, value| *out = value.mul_real(factor));
        if stop.is_converged() {
            stop = root.stop;
        }
        (rank, smallest, done) =
            (rank.min(root.spectrum.rank), smallest.min(root.spectrum.smallest * unit), index + 1);
    }

    run.solved(&algorithm, stop);
    run.report.rank = Some(rank);
    run.report.smallest_eigenvalue = Some(smallest);
    if rank < n {
        run.report.warn(
            "singular",
            format!("The rank is {rank} of {n}: eigenvalues within rounding of zero were taken as zero."),
        );
    }
    let residuals = stack
        .outer_iter()
        .zip(roots.outer_iter())
        .take(done)
        .map(|(matrix, root)| residual(&matrix, &root, inverse));
    run.report.relative_residual = residuals.fold(if done < stack.dim().0 { 1.0 } else { 0.0 }, f64::max);
    run.keep("matrix", Array::from_elements(roots).reshaped(&shape));
    Ok(())
}

/// `‖R² − M‖/‖M‖`, or `‖W M W − I‖/‖I‖` for an inverse root.
fn residual<T: Element>(matrix: &ndarray::ArrayRef2<T>, root: &ndarray::ArrayRef2<T>, inverse: bool) -> f64 {
    if inverse {
        let identity = Array2::<T>::eye(matrix.nrows());
        return norm(&(mul(&mul(root, matrix), root) - &identity)) / norm(&identity);
    }
    let scale = 1.0 / max_abs(matrix).max(1e-300);
    let mut error = square(root);
    let mut size = 0.0;
    for (error, value) in flat_mut(&mut error).iter_mut().zip(matrix) {
        *error = (*error - *value).mul_real(scale);
        size += value.mul_real(scale).square();
    }
    ratio(norm(&error), size.sqrt())
}

fn example(seed: u64) -> Result<Example> {
    let root = scaled(&square::<f64>(&gaussian((50, 150), &mut seeded(seed, "truth"))), 1.0 / 150.0);
    Ok(Example { inputs: Inputs::default().with("matrix", dense::square(&root)), truth: root.into() })
}
