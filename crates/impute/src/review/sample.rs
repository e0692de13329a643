//! The rows that a review reads, column by column, with their values in bins.

use ndarray::Array1;

use crate::effort;
use crate::error::quoted;
use crate::imputer::Filled;
use crate::iteration::Reason;
use crate::plan::Fate;
use crate::table::{Table, distinct};

/// More rows would not change what is found.
const MAX_ROWS: usize = 20_000;
/// A number has a bin for each value, or else this many equally full ones.
const MAX_BINS: usize = 250;
/// The bin of a cell that says nothing. Columns that are blank together do not explain each other.
pub const SILENT: usize = 0;
/// The bin of a blank that was left, and so means something.
pub const LEFT: usize = 1;
pub const FIRST_VALUE: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Known,
    Filled,
    /// It was filled by the rules alone, so it needs no peers.
    Deduced,
    Other,
}

pub struct Column {
    pub states: Vec<State>,
    /// Known values and fills, and NaN for any other cell.
    pub values: Vec<f64>,
    pub bins: Vec<u32>,
    /// The least and the most value in each bin from `FIRST_VALUE` on.
    pub ranges: Vec<[f64; 2]>,
    /// Whether each bin is one value.
    pub has_levels: bool,
    /// How many of its blanks were left because it does not apply there.
    pub not_applicable: usize,
}

impl Column {
    pub fn bin_count(&self) -> usize {
        FIRST_VALUE + self.ranges.len()
    }

    /// The values of the known cells, or of the fills, each with its place.
    pub fn cells(&self, are_fills: bool) -> impl Iterator<Item = (usize, f64)> + Clone {
        let is_chosen = move |&at: &usize| {
            self.states[at] != State::Other && (self.states[at] != State::Known) == are_fills
        };
        (0..self.values.len()).filter(is_chosen).map(|at| (at, self.values[at]))
    }
}

pub struct Sample<'a> {
    pub table: &'a Table,
    pub rows: Vec<usize>,
    pub columns: Vec<Column>,
}

impl<'a> Sample<'a> {
    /// `None` for a table that is too wide to pair its columns.
    pub fn of(table: &'a Table, filled: &Filled) -> Option<Self> {
        let stride = effort::stride(table.rows(), effort::rows_for_pairs(table)?.min(MAX_ROWS));
        // An odd stride does not keep to every other row.
        let stride = stride | 1;
        let rows: Vec<usize> = (0..table.rows()).step_by(stride).collect();
        let mut columns: Vec<Column> =
            (0..table.columns().len()).map(|col| binned(table, filled, &rows, col)).collect();
        for ([row, col], ruled) in filled.gaps().filter(|gap| gap.0[0] % stride == 0) {
            let state = if ruled.is_deduced { State::Deduced } else { State::Filled };
            (columns[col].states[row / stride], columns[col].values[row / stride]) = (state, ruled.rounded);
        }
        Some(Self { table, rows, columns })
    }

    /// A value of a column, as its file spells it.
    pub fn spelt(&self, col: usize, value: f64) -> String {
        let column = &self.table.columns()[col];
        let tidy = |value: f64| format!("{value:.9e}").parse().unwrap_or(value);
        column
            .words()
            .map_or_else(|| tidy(column.number_of(value)).to_string(), |words| quoted(&words[value as usize]))
    }

    /// The first few of some `values` of a column.
    pub fn listed(&self, col: usize, values: &[f64]) -> String {
        const NAMED: usize = 3;
        let mut names: Vec<String> =
            values.iter().take(NAMED + 1).map(|&value| self.spelt(col, value)).collect();
        let last = names.pop().unwrap_or_default();
        match values.len() {
            ..=1 => last,
            count if count > NAMED + 1 => format!("{} or one of {} more", names.join(", "), count - NAMED),
            _ => format!("{} or {last}", names.join(", ")),
        }
    }
}

fn binned(table: &Table, filled: &Filled, rows: &[usize], col: usize) -> Column {
    let values: Array1<f64> = rows.iter().map(|&row| table.cells[[row, col]]).collect();
    let levels = distinct(&values);
    let has_levels = table.is_category(col) || levels.len() <= MAX_BINS;
    let (mut ranges, mut in_last): (Vec<[f64; 2]>, usize) = (Vec::new(), 0);
    for (value, count) in levels {
        match ranges.last_mut() {
            Some(last) if !has_levels && (in_last + count) * MAX_BINS <= rows.len() => {
                (last[1], in_last) = (value, in_last + count)
            }
            _ => {
                ranges.push([value; 2]);
                in_last = count;
            }
        }
    }
    let bin = |(&value, &row): (&f64, &usize)| match filled.fates[[row, col]] {
        _ if !value.is_nan() => FIRST_VALUE + ranges.partition_point(|range| range[1] < value),
        Fate::Left(_) => LEFT,
        _ => SILENT,
    };
    Column {
        states: values.iter().map(|value| if value.is_nan() { State::Other } else { State::Known }).collect(),
        bins: values.iter().zip(rows).map(|cell| bin(cell) as u32).collect(),
        values: values.to_vec(),
        ranges,
        has_levels,
        not_applicable: rows
            .iter()
            .filter(|&&row| filled.fates[[row, col]] == Fate::Left(Reason::NotApplicable))
            .count(),
    }
}
