//! The report on each column of a file.

use super::Decided;
use crate::error::quoted;
use crate::iteration::{ColumnKind, ColumnReport, Reason, Warning, WarningCode};
use crate::problems::completion::Run;
use crate::schema::{Content, Schema};

pub fn describe(
    decided: &Decided,
    schema: &Schema,
    is_determined: &dyn Fn(usize) -> Option<bool>,
) -> Vec<ColumnReport> {
    let Decided { table, decisions, accuracy, .. } = decided;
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
        let gaps = (0..table.rows()).map(|row| [row, col]).filter(|&cell| decisions.is_gap(table, cell));
        let mut reasons: Vec<Option<Reason>> = gaps.map(|cell| decisions.reason(cell)).collect();
        reasons.sort_unstable();
        let filled = reasons.partition_point(Option::is_none);
        let reason =
            reasons[filled..].chunk_by(|a, b| a == b).max_by_key(|run| run.len()).and_then(|run| run[0]);
        let kind = match () {
            () if (reason == Some(Reason::Identifier) && filled == 0)
                || matches!(column.content, Content::Times { .. }) =>
            {
                ColumnKind::Identifier
            }
            () if table.is_category(col) => ColumnKind::Category,
            () => ColumnKind::Number,
        };
        let accuracy = accuracy[col].filter(|_| filled > 0);
        ColumnReport {
            filled,
            left: reasons.len() - filled,
            error: accuracy.map(|accuracy| accuracy.error),
            baseline_error: accuracy.map(|accuracy| accuracy.baseline_error),
            determined: is_determined(col).filter(|_| filled > 0),
            ..ColumnReport::unfilled(&column.name, kind, reasons.len(), reason)
        }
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
    columns.truncate(ColumnReport::MOST);
    run.report.columns = columns;
}

fn gaps_left(columns: &[ColumnReport]) -> Option<Warning> {
    const NAMED: usize = 10;
    let with_left = || columns.iter().filter_map(|column| Some((column, column.reason?)));
    let part = |(column, reason): (&ColumnReport, Reason)| {
        format!("{} in {} ({})", column.left, quoted(&column.name), reason.words())
    };
    let (named, count): (Vec<String>, usize) =
        (with_left().take(NAMED).map(part).collect(), with_left().count());
    let rest =
        if count > NAMED { format!(", and some in {} more columns", count - NAMED) } else { String::new() };
    let message = format!(
        "Some gaps were left as they are: {}{rest}. To have a column filled, list it with the others in fill_columns.",
        named.join(", ")
    );
    (count > 0).then(|| Warning::new(WarningCode::GapsLeft, message))
}
