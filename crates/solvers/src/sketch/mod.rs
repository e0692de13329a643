//! Bilinear sketches: find a low-rank or sparse `X` from `Yₖ = Aₖ X Bₖᵀ + noise`.
//! The Kronecker product of `A` and `B` is never formed.

mod accuracy;
pub mod auto;
mod diagnosis;
mod factored;
mod holdout;
mod homotopy;
mod l1;
mod least_squares;
pub mod penalty;
mod ridge;
mod settings;
mod shrunk;
mod sketches;

use ndarray::{Array2, Array3, Axis, Ix2, IxDyn};

use crate::array::{Array, shape_text};
use crate::error::{Code, Error, Result};
use crate::iteration::StopReason;
use crate::iteration::{Monitor, Report};
use crate::linalg::dense::{self, Svd, norm};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gaussian, seeded};
use crate::linalg::stats::{count_above, ratio};
use crate::named::named_enum;
use crate::problems::Arrays;
use crate::problems::settings::check_rank;
use crate::problems::settings::{Group, RawSettings};
use crate::problems::{Cost, Example, Inputs, Solver, Spec};
use holdout::Stacks;
pub use settings::{Algorithm, Penalty, Settings};

type Run<'a> = crate::problems::Run<'a, Settings>;

/// A singular value this much smaller than the first is rounding.
const ROUNDING: f64 = 1e-12;

pub static SPEC: Spec = Spec {
    name: "sketch",
    summary: "Recover a low-rank matrix or a sparse graph from compressed sketches A X Bᵀ.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START],
    warm_arrays: &["matrix"],
    check: Settings::check_raw,
    solve: Settings::solve_raw,
    example,
    sample_request: r#"{"a": [[1, 0], [0, 1], [1, 1]], "y": [[1, 2, 3], [2, 4, 6], [3, 6, 9]]}"#,
};

impl Solver for Settings {
    fn check(&self, inputs: &Inputs) -> Result<Cost> {
        check(inputs, self)
    }

    fn solve(self, inputs: Inputs, raw: &RawSettings, monitor: Monitor) -> Result<(Report, Arrays)> {
        Run::new(self, monitor).perform(raw, |run| solve(inputs, run))
    }
}

/// A solver's answer, in the units of [`Sketches`].
enum Model {
    /// In the sketches' own bases.
    LowRank(Factors),
    /// In the user's bases, as are the next.
    Sparse(Array2<f64>),
    Dense(Array2<f64>),
    Regularised(Method, Array2<f64>),
}

struct Estimate {
    algorithm: Algorithm,
    model: Model,
    stop: StopReason,
    /// Its Frobenius error, where the way that it was chosen shows that.
    error: Option<f64>,
}

named_enum! {
    /// The fits that only `auto` makes.
    enum Method {
        Shrunk = "shrunk",
        Ridge = "ridge",
    }
}

impl Estimate {
    fn new(algorithm: Algorithm, model: Model, stop: StopReason) -> Self {
        Self { algorithm, model, stop, error: None }
    }

    fn regularised(method: Method, matrix: Array2<f64>, error: f64, run: &Run) -> Self {
        let stop = run.monitor.halted().unwrap_or(StopReason::Direct);
        Self {
            algorithm: Algorithm::Auto,
            model: Model::Regularised(method, matrix),
            stop,
            error: Some(error),
        }
    }
}

/// The algorithm that the settings select: under `auto`, a setting picks the one that uses it.
fn selected(inputs: &Inputs, settings: &Settings) -> Result<Algorithm> {
    let first_given =
        |fields: &[(&'static str, bool)]| fields.iter().find(|field| field.1).map(|field| field.0);
    let sparse = first_given(&[
        ("nonnegative", settings.nonnegative),
        ("noise_bound", settings.noise_bound.is_some()),
    ]);
    let penalised = first_given(&[
        ("penalty", settings.penalty.is_some()),
        ("penalty_weight", settings.penalty_weight.is_some()),
        ("concavity", settings.concavity.is_some()),
        ("weights", inputs.has("weights")),
    ]);
    match (sparse, penalised.or(settings.rank.map(|_| "rank"))) {
        (Some(sparse), Some(other)) => Err(Error::new(
            Code::UnusedSetting,
            format!("{sparse} is for a sparse matrix and {other} for a low-rank one. Leave one out."),
        )
        .in_field(other)),
        (Some(_), None) => Ok(Algorithm::L1),
        _ if penalised.is_some() => Ok(Algorithm::Homotopy),
        _ => Ok(settings.algorithm),
    }
}

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let shapes = ["a", "y", if inputs.has("b") { "b" } else { "a" }].map(|name| inputs.shape(name));
    let [a, y, b] = shapes.each_ref().map(|shape| {
        [if shape.len() == 3 { shape[0] } else { 1 }, shape[shape.len() - 2], shape[shape.len() - 1]]
    });
    if [a[0], b[0], a[1], b[1]] != [y[0], y[0], y[1], y[2]] {
        let [a, y, b] = shapes.each_ref().map(|shape| shape_text(shape));
        let detail = format!(
            "The shapes do not fit: a is {a}, b is {b}, and y is {y}. y needs a row for each row of a and a column for each row of b, and stacks must be equally long, with the sketch as the first axis."
        );
        return Err(Error::new(Code::ShapeMismatch, detail).in_field("y"));
    }
    check_rank(settings.rank, a[2].min(b[2]))?;
    inputs.check_start(&[a[2], b[2]])?;
    crate::problems::check_side("a", a[2].min(b[2]))?;
    if settings.symmetric == Some(true) && a[2] != b[2] {
        let detail = format!("symmetric needs a square matrix, and this one is {} × {}.", a[2], b[2]);
        return Err(Error::new(Code::NotSquare, detail).in_field("symmetric"));
    }
    let algorithm = selected(inputs, settings)?;
    penalty::check(inputs, settings)?;
    let [k, m1, m2, d1, d2] = [y[0], y[1], y[2], a[2], b[2]].map(|size| size as f64);
    let (sketching, product) = (k * (m1 * d1 + m2 * d2), k * m1 * d2 * (d1 + m2));
    let (copies, products) = if algorithm == Algorithm::Homotopy { (30.0, 1e5) } else { (10.0, 1e3) };
    Ok(Cost {
        bytes: 8.0 * (5.0 * sketching + copies * (k * m1 * m2 + d1 * d2)),
        work: product * settings.common.iterations_or(products),
        advice: "The answer is stored whole, so recover a smaller matrix.",
    })
}

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let algorithm = selected(&inputs, &run.settings)?;
    let mut stack = |name| {
        let array = inputs.take::<f64, IxDyn>(name)?;
        if array.ndim() == 2 { array.insert_axis(Axis(0)) } else { array }.into_dimensionality().ok()
    };
    let (a, y, b): (Option<Array3<f64>>, _, _) = (stack("a"), stack("y"), stack("b"));
    let stacks = Stacks { a: a.expect("a required field"), b, y: y.expect("a required field") };
    let is_symmetric = *run.settings.symmetric.get_or_insert_with(|| stacks.are_symmetric());
    if algorithm == Algorithm::LeastSquares
        && let Some((matrix, unit)) = least_squares::inverted(&stacks, run)
    {
        let (matrix, svd) = with_svd(&matrix, is_symmetric)?;
        let residual = stacks.relative_residual(&matrix, unit);
        run.monitor.step(0.5 * residual * residual * matrix.len() as f64, residual);
        run.report.visible_share = run.solved(algorithm, StopReason::Direct).then_some(1.0);
        run.report.relative_residual = residual;
        keep(matrix, svd, unit, run);
        return Ok(());
    }
    let sketches = stacks.sketches()?;
    let warm = inputs.take::<f64, Ix2>("warm.matrix").map(|matrix| matrix / sketches.matrix_unit);
    let estimate = match algorithm {
        _ if sketches.is_blank() => Estimate::new(
            Algorithm::LeastSquares,
            Model::Dense(Array2::zeros(sketches.full_shape())),
            StopReason::Direct,
        ),
        Algorithm::Homotopy => homotopy::solve(&sketches, inputs.take("weights"), warm, run)?,
        Algorithm::LeastSquares => least_squares::solve(&sketches, run),
        Algorithm::L1 => l1::solve(&sketches, warm, run),
        Algorithm::Factored => factored::solve(&sketches, warm, run)?,
        Algorithm::Auto => auto::solve(&stacks, &sketches, warm, run)?,
    };
    drop(stacks);

    let (matrix, svd) = match &estimate.model {
        Model::LowRank(factors) => {
            let mut factors = sketches.factors_out(factors);
            if is_symmetric {
                factors = factors.symmetrised()?;
            }
            (factors.matrix(), factors.svd()?)
        }
        Model::Sparse(matrix) | Model::Dense(matrix) | Model::Regularised(_, matrix) => {
            with_svd(matrix, is_symmetric)?
        }
    };
    let rank = count_above(&svd.values, ROUNDING);
    let diagnose = match estimate.model {
        Model::Regularised(method, _) => run.solved(method, estimate.stop),
        _ => run.solved(estimate.algorithm, estimate.stop),
    };
    let fitted = match estimate.model {
        Model::LowRank(_) => sketches.apply_factors(&sketches.factors_in(&Factors::balanced(&svd))),
        _ => sketches.apply(&sketches.matrix_in(&matrix)),
    };
    let misfit = norm(&(fitted - &sketches.y));
    run.report.relative_residual = ratio(misfit, norm(&sketches.y));
    if let Model::LowRank(_) = estimate.model {
        let spare = sketches.y.len().saturating_sub(sketches.seen_unknowns(rank));
        run.report.noise_std = (spare > 0).then(|| misfit / (spare as f64).sqrt() * sketches.value_unit);
    }
    if diagnose {
        diagnosis::diagnose(&sketches, &estimate.model, rank, run)?;
        let is_determined = run.report.determined == Some(true) && rank > 0;
        let by_noise = if is_determined {
            accuracy::expected_error(&sketches, &estimate.model, misfit, run)?
        } else {
            None
        };
        let error = by_noise.into_iter().chain(estimate.error).reduce(f64::max);
        run.estimate_error(error.map(|error| error / norm(&matrix)));
    }
    if let Model::LowRank(_) = estimate.model {
        run.settings.rank.get_or_insert(rank.max(1));
    }
    keep(matrix, svd, sketches.matrix_unit, run);
    Ok(())
}

fn with_svd(matrix: &Array2<f64>, is_symmetric: bool) -> Result<(Array2<f64>, Svd)> {
    /// The factors then still multiply to the matrix, and are orthogonal to five digits or more.
    const MAX_CONDITION: f64 = 1e5;
    let matrix = if is_symmetric { dense::hermitian_part(matrix) } else { matrix.clone() };
    let svd = Svd::quick(&matrix, MAX_CONDITION)?;
    Ok((matrix, svd.signed()))
}

fn keep(matrix: Array2<f64>, svd: Svd, unit: f64, run: &mut Run) {
    let rank = *run.report.rank.insert(count_above(&svd.values, ROUNDING));
    let svd = svd.truncated(rank.max(1));
    let scales = svd.values.sqrt() * unit.sqrt();
    run.keep("left", svd.left * &scales);
    run.keep("right", svd.right * &scales);
    run.keep("singular_values", svd.values * unit);
    run.keep("matrix", matrix * unit);
}

/// `count` Gaussian sketches of `truth`, each `size` × `size`, with Gaussian noise.
pub fn sketched(truth: &Array2<f64>, count: usize, size: usize, noise: f64, rng: &mut Rng) -> Inputs {
    let (a, b): (Array3<f64>, Array3<f64>) =
        (gaussian((count, size, truth.nrows()), rng), gaussian((count, size, truth.ncols()), rng));
    let mut y = gaussian::<f64, _>((count, size, size), rng) * noise;
    for (k, mut sketch) in y.outer_iter_mut().enumerate() {
        sketch += &dense::outer(&dense::mul(&a.index_axis(Axis(0), k), truth), &b.index_axis(Axis(0), k));
    }
    Inputs::default().with("a", a).with("b", b).with("y", y)
}

fn example(seed: u64) -> Result<Example> {
    let rng = &mut seeded(seed, "truth");
    let truth = Factors::random((40, 30), 3, rng).matrix();
    Ok(Example { inputs: sketched(&truth, 6, 14, 0.01, rng), truth: Array::from(truth) })
}
