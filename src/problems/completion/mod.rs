//! Matrix completion: find a low-rank `M ≈ left·rightᵀ + offsets` from some of its entries.
//!
//! The solvers work on the entries alone and never form a rows × columns array.

mod answer;
mod auto;
mod bayes;
mod blocks;
mod cg;
mod diagnosis;
mod gibbs;
mod irls;
mod noise;
mod observed;
mod optspace;
mod planted;
pub mod predict;
mod propagation;
mod spectral;
#[cfg(test)]
mod tests;
mod uncertainty;

use super::fields::{Field, Kind, Settings};
use super::{Cost, Inputs, Run, Spec};
use crate::array::Data;
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::low_rank::Factors;
pub use answer::product_form;
use observed::Observed;

pub static SPEC: Spec = Spec {
    name: "completion",
    summary: "Fill the gaps in a table, such as ratings or sensor readings, that is close to low rank.",
    fields: &[
        Field::required(
            "observed",
            Kind::Observed,
            "The known entries: a table with gaps, or a list of (row, column, value).",
        ),
        Field::algorithm(&["auto", "spectral", "optspace", "cg", "irls", "propagation", "bayes"]),
        Field::optional(
            "rank",
            Kind::Integer { least: 1 },
            "found from the data",
            "The most components to fit.",
        ),
        Field::optional(
            "step_size",
            Kind::Positive,
            "1",
            "The line search's first trial, as a multiple of the natural step.",
        )
        .only(&["optspace"]),
        Field::warm_start(&["auto", "optspace", "cg", "irls", "bayes"]),
        Field::optional(
            "layout",
            Kind::Choice(&["entries", "table"]),
            "inferred",
            "Whether a file lists entries or is the table itself.",
        ),
        Field::optional(
            "row_column",
            Kind::Text,
            "inferred",
            "The name, or number from 1, of the file's column of row labels.",
        ),
        Field::optional(
            "col_column",
            Kind::Text,
            "inferred",
            "The name, or number from 1, of the file's column of column labels.",
        ),
        Field::optional(
            "value_column",
            Kind::Text,
            "inferred",
            "The name, or number from 1, of the file's column of values.",
        ),
    ],
    warm_arrays: &["left", "right", "row_offsets", "col_offsets", "row_labels", "col_labels"],
    check,
    solve,
    example: planted::example,
    sample_request: r#"{"observed": [[1, 2, 3], [2, 4, null], [3, null, 9]], "rank": 1}"#,
};

/// A solver's answer, in the frame of [`Observed`].
struct Estimate {
    algorithm: &'static str,
    factors: Factors,
    stop: StopReason,
    /// Present when the data were treated as noisy.
    posterior: Option<bayes::Posterior>,
}

impl Estimate {
    fn new(algorithm: &'static str, factors: Factors, stop: StopReason) -> Self {
        Self { algorithm, factors, stop, posterior: None }
    }
}

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let entries = inputs.entries("observed").expect("a required field");
    let (rows, cols) = entries.shape;
    let given = settings.rank_within(rows.min(cols))?;
    answer::check_warm_start(inputs, entries)?;
    let count = entries.values.len() as f64;
    let rank = given.unwrap_or(bayes::USUAL_RANK.min(rows).min(cols)) as f64;
    let (lines, used_lines) = ((rows + cols) as f64, ((rows + cols) as f64).min(2.0 * count));
    let blocks = if settings.algorithm() == "irls" { (rank + 4.0).powi(2) } else { 0.0 };
    let core = if settings.algorithm() == "optspace" { 2.0 * rank.powi(4) } else { 0.0 };
    let messages = match settings.algorithm() {
        "propagation" => propagation::bytes(count, used_lines, rank),
        "auto" => propagation::bytes(count, used_lines, rank).min(auto::PROPAGATION_BYTES),
        _ => 0.0,
    };
    Ok(Cost {
        bytes: 64.0 * count
            + messages
            + 8.0 * (core + lines * (4.0 * rank + 8.0) + used_lines * (16.0 * (rank + 4.0) + blocks)),
        work: (count + lines * rank) * rank * 4.0 * settings.iterations_or(1000.0),
        advice: "Lower the rank, or give a smaller shape.",
    })
}

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let Some(Data::Sparse(entries)) = inputs.0.remove("observed") else { unreachable!("a required field") };
    let observed = Observed::new(entries, &mut run.report);
    let algorithm = run.algorithm();
    let tolerance = run.limits(1e-10, 10_000);
    let (rows, cols) = observed.matrix.shape();
    let asked = run.settings.count("rank");
    let given = asked.map(|rank| rank.min(rows).min(cols));
    let warm = answer::warm_factors(&inputs, &observed, given, &mut run.rng)?;

    let estimate = match algorithm.as_str() {
        "auto" => auto::solve(&observed, given, warm, tolerance, run)?,
        "bayes" => bayes::solve(&observed, given, warm, run)?,
        "propagation" => propagation::solve(&observed, given, tolerance, run)?,
        name => {
            let rank = match given.or(warm.as_ref().map(Factors::rank)) {
                Some(rank) => rank,
                None => auto::find_rank(&observed, tolerance, run)?,
            };
            match name {
                "spectral" => spectral::solve(&observed, rank, run)?,
                "optspace" => optspace::solve(&observed, rank, warm, tolerance, run)?,
                "irls" => irls::solve(&observed, rank, warm, tolerance, run)?,
                _ => cg::solve(&observed, rank, warm, tolerance, run)?,
            }
        }
    };

    let answer = answer::Answer::new(&observed, estimate)?;
    let diagnose = run.solved(answer.algorithm, answer.stop);
    answer.describe(&observed, asked, run);
    if diagnose {
        diagnosis::diagnose(&observed, &answer, asked.is_some(), run)?;
    }
    answer.store(observed, run);
    Ok(())
}
