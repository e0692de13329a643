//! The PSD square root of a Hermitian matrix, or its inverse, for one matrix or a stack.

mod eigen;
mod gd;
mod newton_schulz;
mod rounding;
mod settings;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Array3, ArrayView2, Axis, IxDyn};

use super::settings::Group;
use super::{Cost, Example, Inputs, Limits, Spec};
use crate::array::Array;
use crate::error::{Code, Error, Result};
use crate::iteration::StopReason;
use crate::iteration::WarningCode;
use crate::linalg::dense::{self, flat_mut, hermitian_part, mul, norm, scaled, square};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::stats::{max_abs, ratio};
use crate::linalg::{Complex64, Element};
use rounding::Spectrum;
pub use settings::{Algorithm, Settings};

type Run<'a> = super::Run<'a, Settings>;

pub static SPEC: Spec = Spec {
    name: "sqrt",
    summary: "Take the square root of a covariance matrix, or its inverse for whitening.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START],
    warm_arrays: &["matrix"],
    check: |inputs, raw| check(inputs, &Settings::parse(raw)),
    solve: |inputs, raw, monitor| {
        Run::perform(raw, monitor, |run| {
            if inputs.is_complex() { solve::<Complex64>(inputs, run) } else { solve::<f64>(inputs, run) }
        })
    },
    example,
    sample_request: r#"{"matrix": [[4, 1], [1, 3]]}"#,
};

/// One matrix of the stack, divided by `unit` so that its largest entry is about 1.
struct Task<'a, T> {
    given: ArrayView2<'a, T>,
    matrix: Array2<T>,
    unit: f64,
    inverse: bool,
    repair: bool,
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
    inputs.check_hermitian("matrix").map_err(|mut error| {
        if error.kind() == Some(Code::NotSymmetric) {
            error.detail += " If it is a product A·B of two covariances, as in a Fréchet distance, take R = √A and then the root of R·B·R, whose trace is the same. docs/examples/frechet-distance.md shows how.";
        }
        error
    })?;
    super::check_side("matrix", shape[shape.len() - 1])?;
    inputs.check_start(&shape)?;
    if inputs.has("initial") && inputs.shape("initial") != shape {
        return Err(Error::invalid("initial", "initial must have the same shape as matrix."));
    }
    inputs.check_hermitian("initial")?;
    let (cells, n) = (shape.iter().product::<usize>() as f64, shape[shape.len() - 1] as f64);
    let products = match settings.algorithm {
        Algorithm::Gd => 2.0 * settings.common.iterations_or(2e4),
        Algorithm::NewtonSchulz => 60.0,
        Algorithm::Auto | Algorithm::Eigen => 10.0,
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
    let inverse = run.settings.inverse;
    let (algorithm, tolerance, steps) = match run.settings.algorithm {
        Algorithm::Gd => (Algorithm::Gd, 1e-10, 100_000),
        Algorithm::NewtonSchulz => (Algorithm::NewtonSchulz, 1e-13, 100),
        Algorithm::Auto | Algorithm::Eigen => (Algorithm::Eigen, 1e-13, 1),
    };
    let tolerance = run.limits(Limits { tolerance, max_iterations: steps * stack.dim().0 });
    run.monitor.phase(algorithm.name());

    let mut roots = Array3::<T>::zeros(stack.raw_dim());
    let mut stop = StopReason::Direct;
    let (mut ranks, mut repaired, mut smallest) = (Vec::new(), Vec::new(), f64::INFINITY);
    for (index, matrix) in stack.outer_iter().enumerate() {
        if index > 0 && run.monitor.interrupted() {
            stop = run.monitor.halted().unwrap_or(stop);
            run.report.warn(
                WarningCode::PartialStack,
                format!("Only the first {index} matrices were reached; the others' roots are left as zero."),
            );
            break;
        }
        // A power of four, so that scaling adds no rounding to the matrix or its root.
        let unit = (max_abs(matrix).max(f64::MIN_POSITIVE).log2() / 2.0).floor().exp2().powi(2);

        let task = Task {
            matrix: hermitian_part(&matrix).mapv_into(|value| value.div_real(unit)),
            unit,
            inverse,
            repair: run.settings.repair,
            given: matrix,
            index: (shape.len() == 3).then_some(index),
        };
        let root = match algorithm {
            Algorithm::Gd => {
                let start = starts.as_ref().map(|starts| hermitian_part(&starts.index_axis(Axis(0), index)));
                gd::solve(&task, start, is_warm, tolerance, run)?
            }
            Algorithm::NewtonSchulz => newton_schulz::solve(&task, tolerance, run)?,
            Algorithm::Auto | Algorithm::Eigen => eigen::solve(task, run)?,
        };
        let factor = unit.powf(if inverse { -0.5 } else { 0.5 });
        roots
            .index_axis_mut(Axis(0), index)
            .zip_mut_with(&root.matrix, |out, value| *out = value.mul_real(factor));
        if stop.is_converged() {
            stop = root.stop;
        }
        ranks.push(root.spectrum.rank);
        repaired.extend(root.spectrum.is_repaired.then_some(index));
        smallest = smallest.min(root.spectrum.smallest * unit);
    }

    run.solved(algorithm, stop);
    let (rank, done) = (ranks.iter().copied().min().unwrap_or(0), ranks.len());
    run.report.rank = Some(rank);
    if let Some(first) = repaired.first() {
        let which = if shape.len() == 3 {
            format!("{} of the matrices, the first being number {first},", repaired.len())
        } else {
            "The matrix".to_owned()
        };
        let (kind, cure) = if inverse { ("inverse root", "pseudo-inverse root") } else { ("root", "root") };
        run.report.warn(
            WarningCode::Repaired,
            format!("{which} had no {kind}. The {cure} of the nearest PSD matrix stands in."),
        );
    }
    if shape.len() == 3 {
        run.keep(
            "ranks",
            Array::vector(
                (0..stack.dim().0).map(|index| ranks.get(index).map_or(0, |&rank| rank as i64)).collect(),
            ),
        );
    }
    run.report.smallest_eigenvalue = Some(smallest);
    if rank < n {
        run.report.warn(
            WarningCode::Singular,
            format!("The rank is {rank} of {n}: eigenvalues within rounding of zero were taken as zero."),
        );
    }
    let residuals = stack.outer_iter().zip(roots.outer_iter()).zip(&ranks).map(|((matrix, root), &rank)| {
        if inverse && rank < n {
            projector_residual(&matrix, &root)
        } else {
            residual(&matrix, &root, inverse)
        }
    });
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

/// How far `W M W` is from a projector, which is the most that a pseudo-inverse root can make it.
fn projector_residual<T: Element>(matrix: &ndarray::ArrayRef2<T>, root: &ndarray::ArrayRef2<T>) -> f64 {
    let whitened = mul(&mul(root, matrix), root);
    ratio(norm(&(mul(&whitened, &whitened) - &whitened)), norm(&whitened))
}

fn example(seed: u64) -> Result<Example> {
    let root = scaled(&square::<f64>(&gaussian((50, 150), &mut seeded(seed, "truth"))), 1.0 / 150.0);
    Ok(Example { inputs: Inputs::default().with("matrix", dense::square(&root)), truth: root.into() })
}
