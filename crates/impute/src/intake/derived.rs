//! Finds the numbers in a file that are no evidence: totals, and formulas that were computed from a gap.

use std::collections::BTreeSet;

use ndarray::{Array2, ArrayRef1};

use crate::schema::{Content, Mark, Schema};
use crate::table::{Cell, known};

/// A sum of fewer rows could be a row like any other.
const LEAST_TERMS: f64 = 3.0;

#[derive(Clone, Default)]
pub struct Derived {
    pub total_rows: Vec<usize>,
    /// The known cells of those rows, and the formulas.
    pub cells: BTreeSet<Cell>,
}

impl Derived {
    /// `matrix` has NaN for a gap.
    pub fn of(matrix: &Array2<f64>, schema: &Schema) -> Self {
        let total_rows = total_rows(matrix, schema);
        let in_totals = total_rows.iter().flat_map(|&row| (0..matrix.ncols()).map(move |col| [row, col]));
        let cells = in_totals.chain(stale_formulas(matrix, schema)).filter(|&cell| !matrix[cell].is_nan());
        Self { cells: cells.collect(), total_rows }
    }
}

/// A column of formulas works along the rows. A lone formula may work either way.
fn stale_formulas(matrix: &Array2<f64>, schema: &Schema) -> Vec<Cell> {
    let has_values: Vec<bool> =
        matrix.columns().into_iter().map(|column| known(&column).next().is_some()).collect();
    let row_has_gap =
        |row: usize| matrix.row(row).iter().zip(&has_values).any(|(value, &used)| used && value.is_nan());
    let mut stale = Vec::new();
    for (col, column) in schema.in_matrix().enumerate() {
        let formulas =
            || column.marks.iter().filter(|mark| mark.1 == Mark::Formula).map(|mark| mark.0 as usize);
        let count = known(&matrix.column(col)).count();
        let sums_gaps = 2 * formulas().count() <= count && count < matrix.nrows();
        stale.extend(formulas().filter(|&row| sums_gaps || row_has_gap(row)).map(|row| [row, col]));
    }
    stale
}

/// One column over a block of rows.
#[derive(Clone, Copy, Default)]
struct Sum {
    sum: f64,
    known: f64,
    gaps: f64,
    /// The largest size of a term.
    largest: f64,
}

impl Sum {
    fn add(&mut self, value: f64) {
        if value.is_nan() {
            self.gaps += 1.0;
        } else {
            (self.sum, self.known) = (self.sum + value, self.known + 1.0);
            self.largest = self.largest.max(value.abs());
        }
    }

    /// Whether `value` is this sum, if that can be told. The gaps may have been counted in.
    fn matches(&self, value: f64) -> Option<bool> {
        /// Totals of rounded figures are off by less than this share.
        const ROUNDING: f64 = 2e-3;
        let slack = ROUNDING * value.abs() + self.gaps * self.largest;
        let is_telling =
            self.known >= LEAST_TERMS && !value.is_nan() && self.sum.abs() > self.largest + slack;
        is_telling.then(|| (value - self.sum).abs() <= slack)
    }
}

/// Whether most of a row's cells are these sums. Others may be averages or rates.
fn is_total(row: &ArrayRef1<f64>, sums: &[Sum], least_matches: usize) -> bool {
    let verdicts = || sums.iter().zip(row).filter_map(|(sum, &value)| sum.matches(value));
    let matches = verdicts().filter(|&matches| matches).count();
    matches >= least_matches && 2 * matches >= verdicts().count()
}

/// The rows that sum all the others, or those since the last such row or heading.
fn total_rows(matrix: &Array2<f64>, schema: &Schema) -> Vec<usize> {
    // A total has a name, where the other rows have a name of their own or a time.
    let can_be_total = |row: usize| {
        let mut labels = schema.columns.iter().filter(|column| !column.content.is_in_matrix()).peekable();
        labels.peek().is_some()
            && labels
                .all(|column| !matches!(&column.content, Content::Times { values } if values[row].is_some()))
    };
    let blank = vec![Sum::default(); matrix.ncols()];
    let (mut block, mut all, mut totals) = (blank.clone(), blank.clone(), Vec::new());
    let last = (0..matrix.nrows()).rfind(|&row| known(&matrix.row(row)).next().is_some()).unwrap_or(0);
    for (index, row) in matrix.rows().into_iter().enumerate().take(last + 1) {
        // One matching column is enough only at the end, where a total is expected.
        let least_matches = if index == last { 1 } else { 2 };
        if known(&row).next().is_none() {
            block.clone_from(&blank);
        } else if can_be_total(index) && [&block, &all].iter().any(|sums| is_total(&row, sums, least_matches))
        {
            totals.push(index);
            block.clone_from(&blank);
        } else {
            for sums in [&mut block, &mut all] {
                sums.iter_mut().zip(&row).for_each(|(sum, &value)| sum.add(value));
            }
        }
    }
    // Statistical offices put the total first.
    let mut below = blank;
    for row in (1..=last).filter(|row| totals.binary_search(row).is_err()) {
        below.iter_mut().zip(matrix.row(row)).for_each(|(sum, &value)| sum.add(value));
    }
    if last > 0 && can_be_total(0) && is_total(&matrix.row(0), &below, 2) {
        totals.insert(0, 0);
    }
    let named = totals.iter().copied().filter(|&row| has_own_name(row, &totals, schema));
    named.collect()
}

/// A row whose every label is mostly that of ordinary rows is one of them, and matches a sum by chance.
fn has_own_name(row: usize, totals: &[usize], schema: &Schema) -> bool {
    let is_own = |content: &Content| match content {
        Content::Categories { codes, .. } => {
            let alike = codes.iter().filter(|&&code| code == codes[row]).count();
            alike <= 2 * totals.iter().filter(|&&total| codes[total] == codes[row]).count()
        }
        content => !content.is_in_matrix(),
    };
    schema.columns.iter().any(|column| is_own(&column.content))
}
