//! Bilinear sketches: find a low-rank or sparse `X` from `Yₖ = Aₖ X Bₖᵀ + noise` (Wang, Ping,
//! Cheng and Zhao). The Kronecker product of `A` and `B` is never formed.

mod diagnosis;
mod factored;
mod homotopy;
mod l1;
mod least_squares;
mod penalty;
mod sketches;
#[cfg(test)]
mod tests;

use ndarray::{Array2, Array3, Axis, Ix2, IxDyn};

use super::fields::{Field, Kind, Settings};
use super::{Cost, Example, Inputs, Run, Spec};
use crate::array::{Array, shape_text};
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::linalg::dense::{self, Svd, norm};
use crate::linalg::krylov::Vector;
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gaussian, seeded};
use crate::linalg::stats::{count_above, ratio};
use sketches::Sketches;

const STACK: Kind = Kind::Dense { axes: &[2, 3], complex: false };
const PENALISED: &[&str] = &["auto", "homotopy"];
const SPARSE: &[&str] = &["auto", "l1"];

pub static SPEC: Spec = Spec {
    name: "sketch",
    summary: "Recover a low-rank matrix or a sparse graph from compressed sketches A X Bᵀ.",
    fields: &[
        Field::required("a", STACK, "The left sketching matrix (m × rows), or a stack of K."),
        Field::required("y", STACK, "The sketch A X Bᵀ, or a stack of K."),
        Field::optional("b", STACK, "a", "The right sketching matrix (m × columns), or a stack of K."),
        Field::algorithm(&["auto", "homotopy", "factored", "least_squares", "l1"]),
        Field::optional(
            "rank",
            Kind::Integer { least: 1 },
            "found from the data",
            "The most components to fit.",
        )
        .only(&["auto", "homotopy", "factored"]),
        Field::optional(
            "penalty",
            Kind::Choice(&["mcp", "scad", "nuclear", "weighted_nuclear"]),
            "mcp",
            "The penalty on the singular values.",
        )
        .only(PENALISED),
        Field::optional(
            "penalty_weight",
            Kind::Positive,
            "by cross-validation",
            "λ, against half the mean squared residual.",
        )
        .only(PENALISED),
        Field::optional(
            "concavity",
            Kind::Positive,
            "by cross-validation",
            "b, for mcp or scad; above 2 for scad.",
        )
        .only(PENALISED),
        Field::optional(
            "weights",
            Kind::Dense { axes: &[1], complex: false },
            "σ₁/σᵢ of a nuclear-norm estimate",
            "For weighted_nuclear: a factor for each singular value, largest first. The last one repeats.",
        )
        .only(PENALISED),
        Field::optional(
            "step_size",
            Kind::Positive,
            "1",
            "The longest proximal step, as a multiple of one over the average curvature.",
        )
        .only(&["homotopy"]),
        Field::optional(
            "nonnegative",
            Kind::Flag,
            "false",
            "Restricts a sparse matrix to entries of 0 or more.",
        )
        .only(SPARSE),
        Field::optional("noise_bound", Kind::NonNegative, "0", "The bound on the residual's Frobenius norm.")
            .only(SPARSE),
        Field::warm_start(&["auto", "homotopy", "factored", "l1"]),
    ],
    warm_arrays: &["matrix"],
    check,
    solve,
    example,
    sample_request: r#"{"a": [[1, 0], [0, 1], [1, 1]], "y": [[1, 2, 3], [2, 4, 6], [3, 6, 9]]}"#,
};

/// A solver's answer, in the units of [`Sketches`].
enum Model {
    /// In the sketches' own bases.
    LowRank(Factors),
    /// In the user's bases, as are the next.
    Sparse(Array2<f64>),
    Dense(Array2<f64>),
}

struct Estimate {
    algorithm: &'static str,
    model: Model,
    stop: StopReason,
}

/// The algorithm that the settings select: under `auto`, a setting picks the one that uses it.
fn selected<'a>(inputs: &Inputs, settings: &'a Settings) -> Result<&'a str> {
    let given = |names: &[&'static str]| {
        names
            .iter()
            .copied()
            .find(|name| settings.has(name) && settings.flag(name) != Some(false) || inputs.has(name))
    };
    let penalised = given(&["penalty", "penalty_weight", "concavity", "weights"]);
    match (given(&["nonnegative", "noise_bound"]), penalised.or(given(&["rank"]))) {
        (Some(sparse), Some(other)) => Err(Error::new(
            "unused_setting",
            format!("{sparse} is for a sparse matrix and {other} for a low-rank one. Leave one out."),
        )
        .in_field(other)),
        (Some(_), None) => Ok("l1"),
        _ if penalised.is_some() => Ok("homotopy"),
        _ => Ok(settings.algorithm()),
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
        return Err(Error::new("shape_mismatch", detail).in_field("y"));
    }
    settings.rank_within(a[2].min(b[2]))?;
    inputs.check_start(&[a[2], b[2]])?;
    let algorithm = selected(inputs, settings)?;
    penalty::check(inputs, settings)?;
    let [k, m1, m2, d1, d2] = [y[0], y[1], y[2], a[2], b[2]].map(|size| size as f64);
    let (sketching, product) = (k * (m1 * d1 + m2 * d2), k * m1 * d2 * (d1 + m2));
    let (copies, products) = if algorithm == "homotopy" { (30.0, 1e5) } else { (12.0, 1e3) };
    Ok(Cost {
        bytes: 8.0 * (8.0 * sketching + copies * (k * m1 * m2 + d1 * d2)),
        work: product * settings.iterations_or(products),
        advice: "The answer is stored whole, so recover a smaller matrix.",
    })
}

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let algorithm = selected(&inputs, &run.settings)?.to_owned();
    let mut stack = |name| {
        let array = inputs.take::<f64, IxDyn>(name)?;
        if array.ndim() == 2 { array.insert_axis(Axis(0)) } else { array }.into_dimensionality().ok()
    };
    let (a, y, b): (Option<Array3<f64>>, _, _) = (stack("a"), stack("y"), stack("b"));
    let sketches = Sketches::new(a.expect("a required field"), b, y.expect("a required field"))?;
    let warm = inputs.take::<f64, Ix2>("warm.matrix").map(|matrix| matrix / sketches.matrix_unit);
    let estimate = match algorithm.as_str() {
        _ if sketches.is_blank() => Estimate {
            algorithm: "least_squares",
            model: Model::Dense(Array2::zeros(sketches.full_shape())),
            stop: StopReason::Direct,
        },
        "homotopy" => homotopy::solve(&sketches, inputs.take("weights"), warm, run)?,
        "least_squares" => least_squares::solve(&sketches, run),
        "l1" => l1::solve(&sketches, warm, run),
        _ => {
            let low_rank = factored::solve(&sketches, warm, run)?;
            let try_sparse = algorithm == "auto"
                && !run.settings.has("rank")
                && !factored::is_compact(&sketches, &low_rank);
            try_sparse.then(|| l1::exact_and_sparse(&sketches, run)).flatten().unwrap_or(low_rank)
        }
    };

    let (matrix, svd) = match &estimate.model {
        Model::LowRank(factors) => {
            let factors = sketches.factors_out(factors);
            (factors.matrix(), factors.svd()?)
        }
        Model::Sparse(matrix) | Model::Dense(matrix) => {
            (matrix.clone(), Factors::balanced(&Svd::of(matrix)?).svd()?)
        }
    };
    let rank = count_above(&svd.values, 1e-12);
    let diagnose = run.solved(estimate.algorithm, estimate.stop);
    let misfit = norm(&(sketches.apply(&sketches.matrix_in(&matrix)) - &sketches.y));
    run.report.relative_residual = ratio(misfit, norm(&sketches.y));
    run.report.rank = Some(rank);
    if let Model::LowRank(_) = estimate.model {
        let spare = sketches.y.len().saturating_sub(sketches.seen_unknowns(rank));
        run.report.noise_std = (spare > 0).then(|| misfit / (spare as f64).sqrt() * sketches.value_unit);
    }
    if diagnose {
        diagnosis::diagnose(&sketches, &estimate.model, rank, run)?;
    }
    if let Model::LowRank(_) = estimate.model {
        run.settings.set("rank", run.settings.count("rank").unwrap_or(rank.max(1)));
    }
    let svd = svd.truncated(rank.max(1));
    let Factors { left, right } = Factors::balanced(&svd).times(sketches.matrix_unit.sqrt());
    run.keep("left", left);
    run.keep("right", right);
    run.keep("singular_values", svd.values * sketches.matrix_unit);
    run.keep("matrix", matrix * sketches.matrix_unit);
    Ok(())
}

/// `count` Gaussian sketches of `truth`, each `size` × `size`, with Gaussian noise.
fn sketched(truth: &Array2<f64>, count: usize, size: usize, noise: f64, rng: &mut Rng) -> Inputs {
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
