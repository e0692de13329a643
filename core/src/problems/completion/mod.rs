//! Matrix completion: estimate `M = left·rightᵀ + offsets` from some of its entries.
//!
//! The low-rank solvers work on the entries alone. Only a matrix that is mostly known, or small,
//! is ever held whole.

mod answer;
mod auto;
pub mod computed;
mod diagnosis;
mod ensemble;
mod exact;
pub mod fills;
mod links;
mod models;
mod new_rows;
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

use std::sync::Arc;

use super::settings::{Group, check_rank};
use super::{Cost, Inputs, Limits, Problem, Solver, Spec};
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Code, Error, Result};
use crate::iteration::{ColumnReport, Report};
use crate::linalg::low_rank::Factors;
use crate::schema::{Mark, Schema};
use auto::Outcome;
use exact::{cg, irls, optspace, propagation, search, spectral, varpro};
use observed::Observed;
use plan::{Plan, Size};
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

fn size_of(entries: &Entries) -> Size<'_> {
    Size { shape: entries.shape, entries: entries.values.len(), schema: entries.schema.as_deref() }
}

/// Refuses a field that names a column which is not there, or which nothing could be done with.
fn check_columns(settings: &Settings, entries: &Entries) -> Result<()> {
    let size = size_of(entries);
    let bare = std::cell::LazyCell::new(|| Schema::of_matrix(entries.shape.1, entries.col_labels.as_deref()));
    for (field, name) in settings.named_columns() {
        let unused = |reason: &str| {
            Err(Error::new(Code::UnusedSetting, format!("{field} has no effect {reason}")).in_field(field))
        };
        let is_key = field.ends_with("_column");
        match () {
            () if settings.symmetric == Some(true) => return unused("on a symmetric matrix. Leave one out."),
            () if is_key && settings.rank.is_some() => return unused("together with rank. Leave one out."),
            () if field == "fill_columns" && size.schema.is_none() => {
                return unused("on an array or a list of entries, which is filled whole. Send a table.");
            }
            () if !size.is_dense() && (is_key || !size.is_decided()) => {
                return unused(
                    "on a matrix that is too large or too sparse to hold whole. Leave it out, or send a part.",
                );
            }
            () => {}
        }
        let schema = size.schema.unwrap_or_else(|| &bare);
        if !schema.columns[schema.position(field, &name)?].content.is_used() {
            let detail = format!(
                "{} was not read as data. Send the file with {field}, and do not leave that column out.",
                crate::error::quoted(&name)
            );
            return Err(Error::invalid(field, detail));
        }
    }
    match settings.group_column.is_some() && settings.group_column == settings.time_column {
        true => Err(Error::invalid("time_column", "That column is given as group_column too.")),
        false => Ok(()),
    }
}

fn check_settings(settings: &Settings, entries: &Entries) -> Result<()> {
    check_rank(settings.rank, entries.shape.0.min(entries.shape.1))?;
    let [least, most] = settings.bounds();
    if least > most {
        return Err(Error::invalid("min_value", format!("min_value is {least}, above max_value, {most}.")));
    }
    if settings.symmetric == Some(true) {
        symmetry::check(entries)?;
    }
    check_columns(settings, entries)?;
    let is_ordered = settings.ordered.is_some_and(|ordered| ordered != Ordered::None);
    let is_censored = settings.censoring == Some(Censoring::Low);
    let field = if is_ordered {
        "ordered"
    } else if is_censored {
        "censoring"
    } else {
        "period"
    };
    let unused = |reason: &str| {
        Err(Error::new(Code::UnusedSetting, format!("{field} has no effect {reason}")).in_field(field))
    };
    match () {
        () if !is_ordered && !is_censored && settings.period.is_none() => Ok(()),
        () if settings.ordered == Some(Ordered::None) && settings.period.is_some() => {
            unused("with ordered=none. Leave one out.")
        }
        () if settings.rank.is_some() => {
            unused("together with rank, as that estimate is not low rank. Leave one out.")
        }
        () if !size_of(entries).is_dense() => {
            unused("on a matrix that is too large or too sparse to hold whole. Leave it out, or send a part.")
        }
        () => Ok(()),
    }
}

fn check(inputs: &Inputs, settings: &Settings) -> Result<Cost> {
    let entries = inputs.entries("observed").expect("a required field");
    let (rows, cols) = entries.shape;
    check_settings(settings, entries)?;
    warm_start::check(inputs, entries)?;
    let count = entries.values.len() as f64 * if settings.symmetric == Some(true) { 2.0 } else { 1.0 };
    let size = Size { entries: count as usize, ..size_of(entries) };
    let dense = size.table_bytes() * if settings.is_open() || size.is_decided() { 1.0 } else { 0.25 };
    let rank = settings.rank.unwrap_or(noisy::bayes::USUAL_RANK.min(rows).min(cols)) as f64;
    let (lines, used_lines) = ((rows + cols) as f64, ((rows + cols) as f64).min(2.0 * count));
    let blocks = if settings.algorithm == Algorithm::Irls { (rank + 4.0).powi(2) } else { 0.0 };
    let core = if settings.algorithm == Algorithm::Optspace { 2.0 * rank.powi(4) } else { 0.0 };
    let messages = match settings.algorithm {
        Algorithm::Propagation => propagation::bytes(count, used_lines, rank),
        Algorithm::Auto => propagation::bytes(count, used_lines, rank).min(search::PROPAGATION_BYTES),
        Algorithm::Varpro => varpro::bytes(
            rows.min(cols) as f64,
            rows.max(cols) as f64,
            settings.rank.map_or(1.0, |rank| rank as f64),
        ),
        _ => 0.0,
    };
    Ok(Cost {
        bytes: 64.0 * count
            + messages.max(dense)
            + 8.0 * (core + lines * (4.0 * rank + 8.0) + used_lines * (16.0 * (rank + 4.0) + blocks)),
        work: (count + lines * rank) * rank * 4.0 * settings.common.iterations_or(1000.0),
        advice: "Lower the rank, or give a smaller shape.",
    })
}

fn solve(mut inputs: Inputs, run: &mut Run) -> Result<()> {
    let Some(Data::Sparse(entries)) = inputs.0.remove("observed") else { unreachable!("a required field") };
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
    let is_open = run.settings.algorithm == Algorithm::Auto && run.settings.named_columns().next().is_none();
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

/// What can be told of a file's gaps without a fit.
pub fn foresee(entries: &Entries, settings: &Settings) -> Result<Vec<ColumnReport>> {
    check_columns(settings, entries)?;
    if !size_of(entries).is_decided() {
        return Ok(Vec::new());
    }
    let observed = evidence(entries.clone(), &mut Report::default());
    let plan = Plan::of(&observed, &[], settings);
    let decided = observed.file.as_ref().and_then(|file| report::Decided::of(&plan, &file.schema));
    Ok(decided.iter().flat_map(|decided| decided.columns(&|_| None)).take(ColumnReport::MOST).collect())
}
