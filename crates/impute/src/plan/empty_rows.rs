//! Whether a row with nothing in it is a case to fill, or a heading or a spacer.

use super::Policy;
use crate::iteration::Reason;
use crate::table::{Kind, Table, known, order};

/// For each row that says nothing, and has no place in a series or a group, why it is left.
pub fn reasons(table: &Table, labels: Option<&[String]>, policy: Policy) -> Vec<Option<Reason>> {
    let columns = table.columns();
    // A word that only one row has is its heading.
    let is_informative = |row: usize, col: usize| {
        let value = table.cells[[row, col]];
        !value.is_nan() && (columns[col].is_numeric() || (value as usize) < columns[col].repeated_levels)
    };
    let is_empty: Vec<bool> =
        (0..table.rows()).map(|row| !(0..columns.len()).any(|col| is_informative(row, col))).collect();
    // Rows that are sent alone to be filled are cases.
    if !is_empty.contains(&true) || !is_empty.contains(&false) {
        return vec![None; table.rows()];
    }
    let times: Vec<usize> =
        (0..columns.len()).filter(|&col| matches!(columns[col].kind, Kind::Time)).collect();
    // With no names to go by, a blank row is more often a case. Whoever asks for draws wants every case.
    let is_bare = labels.is_none() && times.is_empty();
    let is_by_chance =
        (is_bare && policy == Policy::JudgeForDraws) || are_by_chance(table, &is_empty, is_bare);
    let in_sequence = labels.map(|labels| in_sequence(labels, &is_empty));
    let reason = |row: usize| {
        let has_time = times.iter().any(|&col| !table.cells[[row, col]].is_nan());
        let is_named_alike = in_sequence.as_ref().is_none_or(|in_sequence| in_sequence[row]);
        let is_case = has_time || (times.is_empty() && (is_named_alike || is_by_chance));
        let has_place = table.layout.order.0[0].is_some() || is_by_chance || !policy.judges();
        match (is_case, has_place) {
            (true, true) => None,
            (true, false) if labels.is_some() || has_time => Some(Reason::NoValues),
            _ => Some(Reason::NotData),
        }
    };
    (0..table.rows()).map(|row| if is_empty[row] { reason(row) } else { None }).collect()
}

/// Whether each row is among labels that differ only in their digits, of which some have values. Labels that
/// only count the rows run on over a file's blank end, so they give a place only between such rows.
fn in_sequence(labels: &[String], is_empty: &[bool]) -> Vec<bool> {
    let mut in_sequence = vec![false; is_empty.len()];

    let stems: Vec<(usize, String)> =
        labels.iter().take(is_empty.len()).map(|label| order::stem(label)).enumerate().collect();
    let count_from = |first: usize| labels.iter().zip(first..).all(|(label, row)| label.parse() == Ok(row));
    let only_count = count_from(0) || count_from(1);
    for run in stems.chunk_by(|a, b| a.1 == b.1) {
        let with_values = || run.iter().map(|label| label.0).filter(|&row| !is_empty[row]);
        if let Some((first, last)) = with_values().next().zip(with_values().next_back()) {
            let rows = if only_count { first..=last } else { run[0].0..=run[run.len() - 1].0 };
            in_sequence[rows].fill(true);
        }
    }
    in_sequence
}

/// Whether gaps as scattered as those of the other rows would empty so many rows.
fn are_by_chance(table: &Table, is_empty: &[bool], is_bare: bool) -> bool {
    let empty = is_empty.iter().filter(|&&empty| empty).count() as f64;
    let others = is_empty.len() as f64 - empty;
    let variables = || {
        table
            .cells
            .columns()
            .into_iter()
            .zip(table.columns())
            .filter(|column| !matches!(column.1.kind, Kind::Time))
    };
    let rates = variables().map(|(values, _)| 1.0 - (known(&values).count() as f64 / others).min(1.0));
    // Gaps that have a cause come together more often than independent ones.
    const CLUSTERING: f64 = 8.0;
    const UNLIKELY: f64 = 1e-3;
    let expected = rates.product::<f64>() * is_empty.len() as f64;
    // The first term of Poisson's tail.
    let chance =
        (1..=empty as usize).fold((-expected).exp(), |chance, count| chance * expected / count as f64);
    variables().count() == 1 || empty <= CLUSTERING * expected || (is_bare && chance > UNLIKELY)
}
