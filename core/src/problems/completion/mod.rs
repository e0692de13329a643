//! Matrix completion: estimate `M = left·rightᵀ + offsets` from some of its entries.
//!
//! The low-rank solvers work on the entries alone. Only a matrix that is mostly known, or small,
//! is ever held whole.

mod answer;
mod auto;
mod checks;
pub mod computed;
mod diagnosis;
mod draws;
mod ensemble;
mod exact;
pub mod fills;
mod interest;
mod links;
mod models;
mod new_rows;
pub mod new_table;
mod noisy;
mod observed;
mod outliers;
mod plan;
mod planted;
pub mod predict;
mod product;
mod report;
mod robust;
mod scaling;
mod settings;
mod stored;
mod symmetry;
mod table;
#[cfg(test)]
mod tests;
mod uncertainty;
mod warm_start;
mod warnings;
mod words;

use std::sync::Arc;

use super::settings::Group;
use super::{Cost, Inputs, Limits, Problem, Solver, Spec};
use crate::data::Data;
use crate::entries::Entries;
use crate::error::Result;
use crate::iteration::{ColumnReport, Report};
use crate::linalg::low_rank::Factors;
use crate::schema::Mark;
use auto::Outcome;
use checks::{check, check_columns, size_of};
use exact::{cg, irls, optspace, propagation, search, spectral, varpro};
use observed::Observed;
use plan::Plan;
pub use product::Product;
pub use settings::{Algorithm, Censoring, Loss, Ordered, Scale, Settings};
use table::evidence::{Derived, File};

type Run<'a> = super::Run<'a, Settings>;

pub static SPEC: Spec = Spec {
    name: "completion",
    summary: "Fill the gaps in a table, such as measurements, ratings or sensor readings.",
    fields: &[settings::DATA, Settings::FIELDS, settings::WARM_START, super::reading::TableSettings::FIELDS],
    warm_arrays: &["left", "right", "row_offsets", "col_offsets", "row_labels", "col_labels"],
    check: Settings::check_raw,
    solve: Settings::solve_raw,
    example: planted::example,
    sample_request: r#"{"observed": [[1, 2, 3], [2, 4, null], [3, null, 9]], "rank": 1}"#,
};

impl Solver for Settings {
    const PROBLEM: Problem = Problem::Completion;

    fn check(&self, inputs: &Inputs) -> Result<Cost> {
        check(inputs, self)
    }

    fn solve(inputs: Inputs, run: &mut Run) -> Result<()> {
        solve(inputs, run)
    }
}

const LIMITS: Limits = Limits { tolerance: 1e-10, max_iterations: 10_000 };

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let Some(Data::Sparse(entries)) = inputs.0.remove("observed") else { unreachable!("a required field") };
    if let Some(schema) = entries.of_words_alone() {
        return words::solve(&entries, schema, run);
    }
    let observed = frame(entries, run);
    let tolerance = run.limits(LIMITS);
    let given = run.settings.rank.map(|rank| rank.min(observed.max_rank()));
    let warm = warm_start::factors(&inputs, &observed, given, &mut run.rng)?;

    let known_rank = given.or(warm.as_ref().map(Factors::rank));
    let rank = |run: &mut Run| match known_rank {
        Some(rank) => Ok(rank),
        None => {
            search::search(&observed, None, None, false, tolerance, run).map(|(_, fit)| fit.factors.rank())
        }
    };
    let outcome = match run.settings.algorithm {
        Algorithm::Auto => auto::solve(&observed, given, warm, tolerance, run)?,
        Algorithm::Bayes => auto::solve_noisy(&observed, given, None, warm, tolerance, run)?,
        Algorithm::Propagation => Outcome::exact(propagation::solve(&observed, given, tolerance, run)?),
        Algorithm::Varpro => Outcome::exact(varpro::solve(&observed, given, warm, tolerance, run)?),
        Algorithm::Spectral => Outcome::exact(spectral::solve(&observed, rank(run)?, run)?),
        Algorithm::Optspace => Outcome::exact(optspace::solve(&observed, rank(run)?, warm, tolerance, run)?),
        Algorithm::Irls => Outcome::exact(irls::solve(&observed, rank(run)?, warm, tolerance, run)?),
        Algorithm::Cg => Outcome::exact(cg::solve(&observed, rank(run)?, warm, tolerance, run)?),
    };
    answer::finish(&observed, outcome, run)
}

/// The entries that are evidence, in the solver's frame, with their mirror images if the matrix is symmetric.
fn frame(entries: Entries, run: &mut Run) -> Observed {
    if run.settings.symmetric == Some(true) {
        return Observed::new(symmetry::mirrored(&entries), &mut run.report);
    }
    let observed = evidence(entries, &mut run.report);
    let is_open = run.settings.algorithm == Algorithm::Auto
        && run.settings.named_columns().next().is_none()
        && run.settings.draws == 0;
    if !is_open || !*run.settings.symmetric.get_or_insert_with(|| symmetry::is_evident(&observed)) {
        return observed;
    }
    run.note("The matrix is taken to be symmetric, as its known cells and its labels suggest.");
    Observed::new(symmetry::mirrored(&observed.entries()), &mut run.report)
}

/// Leaves out a file's totals, and the formulas that were computed from its gaps.
fn evidence(mut entries: Entries, report: &mut Report) -> Observed {
    let Some(schema) = entries.schema.clone().filter(|_| size_of(&entries).is_decided()) else {
        return Observed::new(entries, report);
    };
    let mut matrix = ndarray::Array2::from_elem(entries.shape, f64::NAN);
    entries.iter().for_each(|(row, col, value)| matrix[[row as usize, col as usize]] = value);
    let derived = Some(Derived::of(&matrix, &schema))
        .filter(|derived| derived.cells.len() < entries.values.len())
        .unwrap_or_default();
    if !derived.cells.is_empty() {
        report.route.push(format!(
            "{} cells hold totals, or formulas that read a gap. They were left out of the fit.",
            derived.cells.len()
        ));
        let cells = entries.rows.iter().zip(&entries.cols).zip(&mut entries.values);
        cells
            .filter(|((row, col), _)| derived.cells.contains(&[**row as usize, **col as usize]))
            .for_each(|(_, value)| *value = f64::NAN);
        entries.drop_gaps();
    }
    // The usual stand-in for a value that is only known to lie below a limit.
    for (col, column) in (0..).zip(schema.in_matrix()) {
        for &(row, mark) in &column.marks {
            if let Mark::Below(limit @ 0.0..) = mark {
                entries.push(row, col, limit / 2.0);
            }
        }
    }
    let mut observed = Observed::new(entries, report);
    observed.file = Some(Arc::new(File { schema, derived }));
    observed
}

/// The memory that [`foresee`] takes.
pub fn foreseeing_bytes(entries: &Entries) -> f64 {
    0.5 * size_of(entries).table_bytes()
}

/// What can be told of a file's gaps without a fit.
pub fn foresee(entries: &Entries, settings: &Settings) -> Result<Vec<ColumnReport>> {
    check_columns(settings, entries)?;
    let mut columns = match entries.of_words_alone() {
        Some(schema) => words::foresee(entries, schema, settings),
        None if !size_of(entries).is_decided() => Vec::new(),
        None => {
            let observed = evidence(entries.clone(), &mut Report::default());
            let plan = Plan::of(&observed, &[], settings);
            let decided = report::Decided::of(&plan).zip(observed.file.as_ref());
            decided.map_or_else(Vec::new, |(decided, file)| decided.columns(&file.schema, &|_| None))
        }
    };
    columns.truncate(ColumnReport::MOST);
    Ok(columns)
}
