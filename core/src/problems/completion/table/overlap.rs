//! Whether the rows with a gap resemble those without. Where a column is known only up to some value of
//! another, held-out cells say nothing of how the two go on together.

use super::{Cell, Table};

/// Tables of at most so many columns are searched, on about so many rows.
const SEARCHED: (usize, usize) = (100, 5000);
/// Chance puts a few gaps outside any range. So many, and half of the column's, have a cause.
const LEAST_GAPS: usize = 10;

/// About how many wanted gaps of `col` lie where another number is outside the range that it has beside known cells.
pub fn gaps_out_of_range(table: &Table, col: usize, is_wanted: &dyn Fn(Cell) -> bool) -> usize {
    if table.columns().len() > SEARCHED.0 {
        return 0;
    }
    let stride = table.rows().div_ceil(SEARCHED.1).max(1);
    let (mut gaps, known): (Vec<usize>, Vec<usize>) =
        (0..table.rows()).step_by(stride).partition(|&row| table.cells[[row, col]].is_nan());
    gaps.retain(|&row| is_wanted([row, col]));
    if gaps.len() < LEAST_GAPS {
        return 0;
    }
    let outside = |other: usize| {
        let values = table.cells.column(other);
        let beside = || known.iter().map(|&row| values[row]);
        let (least, most) = (beside().fold(f64::NAN, f64::min), beside().fold(f64::NAN, f64::max));
        gaps.iter().filter(|&&row| values[row] < least || values[row] > most).count()
    };
    let numbers = (0..table.columns().len()).filter(|&other| table.columns()[other].is_number());
    let most = numbers.map(outside).max().unwrap_or(0);
    if most >= LEAST_GAPS.max(gaps.len() / 2) { most * stride } else { 0 }
}
