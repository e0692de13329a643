//! The PSD square root of a Hermitian matrix, or its inverse, for one matrix or a stack.

mod eigen;
pub mod gd;
mod newton_schulz;
mod rounding;
mod settings;
mod stack;
mod tiny;

use ndarray::{Array2, Array3, ArrayView2, Axis, IxDyn};

use crate::array::Array;
use crate::error::{Code, Error, Result};
use crate::iteration::StopReason;
use crate::iteration::WarningCode;
use crate::iteration::{Monitor, Report};
use crate::linalg::dense::{self, hermitian_part, scaled, square};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::{Complex64, Element};
use crate::problems::Arrays;
use crate::problems::settings::{Group, RawSettings};
use crate::problems::{Cost, Example, Inputs, Limits, Solver, Spec};
use rounding::Spectrum;
pub use settings::{Algorithm, Settings};
use stack::Request;

type Run<'a> = crate::problems::Run<'a, Settings>;

pub static SPEC: Spec = Spec {
    name: "sqrt",
    summary: "Take the square root of a covariance matrix, or its inverse for whitening.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START],
    warm_arrays: &["matrix"],
    check: Settings::check_raw,
    solve: Settings::solve_raw,
    example,
    sample_request: r#"{"matrix": [[4, 1], [1, 3]]}"#,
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
    crate::problems::check_side("matrix", shape[shape.len() - 1])?;
    inputs.check_start(&shape)?;
    if inputs.has("initial") && inputs.shape("initial") != shape {
        return Err(Error::invalid("initial", "initial must have the same shape as matrix."));
    }
    inputs.check_hermitian("initial")?;
    let (cells, n) = (shape.iter().product::<usize>() as f64, shape[shape.len() - 1] as f64);
    let (copies, products) = match settings.algorithm {
        Algorithm::Gd => (8.0, 2.0 * settings.common.iterations_or(2e4)),
        Algorithm::NewtonSchulz => (8.0, 60.0),
        Algorithm::Auto | Algorithm::Eigen => (4.5, 10.0),
    };
    Ok(Cost {
        bytes: inputs.element_bytes() * (3.0 * cells + copies * n * n),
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
    let request = Request { inverse, repair: run.settings.repair, is_stack: shape.len() == 3 };
    let mut outcomes = Vec::new();
    if algorithm == Algorithm::Eigen {
        outcomes = request.all_directly(&stack, &mut roots, run)?;
    } else {
        for (index, (matrix, out)) in stack.outer_iter().zip(roots.outer_iter_mut()).enumerate() {
            if index > 0 && run.monitor.interrupted() {
                break;
            }
            let start = starts.as_ref().map(|starts| hermitian_part(&starts.index_axis(Axis(0), index)));
            outcomes.push(request.solve_with(index, matrix, out, |task| match algorithm {
                Algorithm::Gd => gd::solve(&task, start, is_warm, tolerance, run),
                _ => newton_schulz::solve(&task, tolerance, run),
            })?);
        }
    }
    let (done, is_partial) = (outcomes.len(), outcomes.len() < stack.dim().0);
    let failed = outcomes.iter().map(|outcome| outcome.stop).find(|stop| !stop.is_converged());
    let mut stop = failed.unwrap_or(outcomes[done - 1].stop);
    if is_partial {
        stop = run.monitor.halted().unwrap_or(stop);
        let message =
            format!("Only the first {done} matrices were reached; the others' roots are left as zero.");
        run.report.warn(WarningCode::PartialStack, message);
    }

    run.solved(algorithm, stop);
    let rank = outcomes.iter().map(|outcome| outcome.rank).min().unwrap_or(0);
    let repaired: Vec<usize> = (0..done).filter(|&index| outcomes[index].is_repaired).collect();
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
            format!(
                "{which} had no {kind}. The {cure} of the matrix with the nearest PSD correlations stands in."
            ),
        );
    }
    if shape.len() == 3 {
        run.keep(
            "ranks",
            Array::vector(
                (0..stack.dim().0)
                    .map(|index| outcomes.get(index).map_or(0, |outcome| outcome.rank as i64))
                    .collect(),
            ),
        );
    }
    run.report.smallest_eigenvalue = outcomes.iter().map(|outcome| outcome.smallest).reduce(f64::min);
    if rank < n {
        run.report.warn(
            WarningCode::Singular,
            format!("The rank is {rank} of {n}: eigenvalues within rounding of zero were taken as zero."),
        );
    }
    request.measure(&stack, &roots, &mut outcomes);
    run.report.relative_residual =
        outcomes.iter().map(|outcome| outcome.residual).fold(f64::from(is_partial), f64::max);
    run.keep("matrix", Array::from_elements(roots).reshaped(&shape));
    Ok(())
}

fn example(seed: u64) -> Result<Example> {
    let root = scaled(&square::<f64>(&gaussian((50, 150), &mut seeded(seed, "truth"))), 1.0 / 150.0);
    Ok(Example { inputs: Inputs::default().with("matrix", dense::square(&root)), truth: root.into() })
}
