//! Folds that copy the blocks at the ends of some series, which no run within those series resembles.

use super::frame::Frame;
use crate::table::{Cell, blocks};

/// At most this many series lose a block, which bounds the cost.
const MAX_PLACEBOS: usize = 60;
/// With this many folds, each hides few of the series.
const FOLDS: usize = 12;

/// The blocks at the ends of some series, each hidden in turn in the series that have none. No choice is random.
pub fn of_blocks(frame: &Frame, tested: &[bool]) -> Vec<Vec<Cell>> {
    let (table, lines) = (&frame.table, frame.table.sequences().concat());
    let series = || table.number_columns().filter(|&col| tested[col]);
    let ends = |col: usize| blocks::ends(lines.iter().map(|&row| table.cells[[row, col]].is_nan()));
    let (blocks, donors): (Vec<[usize; 2]>, Vec<usize>) = (
        series().map(ends).filter(|&ends| ends != [0; 2]).collect(),
        series().filter(|&col| ends(col) == [0; 2]).collect(),
    );
    let donors: Vec<usize> =
        donors.iter().copied().step_by(donors.len().div_ceil(MAX_PLACEBOS).max(1)).collect();
    let mut by_length = blocks;
    by_length.sort_unstable_by_key(|ends| std::cmp::Reverse(ends[0] + ends[1]));
    let mut folds = vec![Vec::new(); FOLDS];
    for (at, &col) in donors.iter().enumerate() {
        let Some(&[first, last]) = by_length.get(at * by_length.len() / donors.len()) else { break };
        let rows = lines[..first].iter().chain(&lines[lines.len() - last..]);
        folds[at % FOLDS].extend(rows.map(|&row| [row, col]).filter(|&cell| !table.cells[cell].is_nan()));
    }
    folds
}
