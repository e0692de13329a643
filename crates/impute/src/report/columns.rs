//! The report on each column of a file.

use crate::Run;
use crate::error::quoted;
use crate::iteration::{ColumnKind, ColumnReport, Reason, Warning, WarningCode};
use crate::plan::{Fate, Fates};
use crate::schema::{Content, Schema};
use crate::table::Table;

/// A warning names no more columns.
const NAMED: usize = 10;

/// Adds to the report on a column of the table what is known of its fills.
type Verdict<'a> = &'a dyn Fn(usize, &mut ColumnReport);

/// For each column of the file that has gaps.
pub fn describe(table: &Table, fates: &Fates, schema: &Schema, verdict: Verdict) -> Vec<ColumnReport> {
    let mut in_table = vec![None; schema.columns.len()];
    table.columns().iter().enumerate().for_each(|(col, column)| in_table[column.position] = Some(col));
    let report = |(column, col): (&crate::schema::Column, Option<usize>)| {
        let unfilled = |kind: ColumnKind, gaps: usize, reason: Reason| {
            ColumnReport::unfilled(&column.name, kind, gaps, Some(reason))
        };
        let Some(col) = col else {
            return match column.content {
                Content::Identifiers { gaps } => unfilled(ColumnKind::Identifier, gaps, Reason::Identifier),
                Content::Text { gaps } => unfilled(ColumnKind::Text, gaps, Reason::FreeText),
                Content::Unused { gaps, holds_numbers: true } => {
                    unfilled(ColumnKind::Number, gaps, Reason::NotAsked)
                }
                Content::Unused { gaps, .. } => unfilled(ColumnKind::Text, gaps, Reason::NotAsked),
                _ => unfilled(ColumnKind::Text, table.rows(), Reason::NoValues),
            };
        };
        let (mut filled, mut reasons) = (0, Vec::new());
        for &fate in fates.column(col) {
            match fate {
                Fate::Kept => {}
                Fate::Filled => filled += 1,
                Fate::Left(reason) => reasons.push(reason),
            }
        }
        reasons.sort_unstable();
        let reason = reasons.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map(|run| run[0]);
        let kind = if (reason == Some(Reason::Identifier) && filled == 0) || table.columns()[col].is_time() {
            ColumnKind::Identifier
        } else if reason == Some(Reason::FreeText) {
            ColumnKind::Text
        } else if table.is_category(col) {
            ColumnKind::Category
        } else {
            ColumnKind::Number
        };
        let mut report = ColumnReport::unfilled(&column.name, kind, filled + reasons.len(), reason);
        (report.filled, report.left) = (filled, reasons.len());
        verdict(col, &mut report);
        report
    };
    schema.columns.iter().zip(in_table).map(report).filter(|report| report.gaps > 0).collect()
}

/// Puts the columns into the report, with a warning of the gaps that were left.
pub fn record(mut columns: Vec<ColumnReport>, run: &mut Run) {
    if columns.is_empty() {
        run.report.warn(
            WarningCode::NoGaps,
            "The table has no gaps. If it marks them in some way of its own, set gap_marks.",
        );
    }
    run.report.warnings.extend(gaps_left(&columns));
    let marked: Vec<&ColumnReport> = columns.iter().filter(|column| !column.review.is_empty()).collect();
    if !marked.is_empty() {
        if marked.iter().any(|column| column.filled > 0) {
            run.report.determined = run.report.determined.and(Some(false));
        }
        let names: Vec<String> = marked.iter().take(NAMED).map(|column| quoted(&column.name)).collect();
        let rest = if marked.len() > NAMED {
            format!(" and {} more columns", marked.len() - NAMED)
        } else {
            String::new()
        };
        run.report.warn(WarningCode::NeedsReview, format!(
"Check {}{rest}: each has a review that says why. To settle one, give plan with its gaps as fill, leave or constant.", names.join(", ")
));
    }
    columns.truncate(ColumnReport::MOST);
    run.report.columns = columns;
}

fn gaps_left(columns: &[ColumnReport]) -> Option<Warning> {
    let with_left = || columns.iter().filter_map(|column| Some((column, column.reason?)));
    let part = |(column, reason): (&ColumnReport, Reason)| {
        format!("{} in {} ({})", column.left, quoted(&column.name), reason.words())
    };
    let (named, count): (Vec<String>, usize) =
        (with_left().take(NAMED).map(part).collect(), with_left().count());
    let rest =
        if count > NAMED { format!(", and some in {} more columns", count - NAMED) } else { String::new() };
    let message = format!(
        "Some gaps were left as they are: {}{rest}. To change that, give plan with that column's gaps or where, or list it with the others in fill_columns.",
        named.join(", ")
    );
    (count > 0).then(|| Warning::new(WarningCode::GapsLeft, message))
}
