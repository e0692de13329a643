//! Folds that copy the gaps which random cells, and runs within a series, do not resemble.

use rand::Rng as _;

use super::frame::Frame;
use crate::linalg::random::Rng;
use crate::problems::completion::table::{Cell, blocks, known};

/// At most so many series lose a block, in at most so many folds.
const PLACEBOS: (usize, usize) = (60, 12);
/// About so many blackouts are copied, on at most one row in the second number.
const BLACKOUTS: (usize, usize) = (40, 10);

/// The blocks at the ends of some series, each hidden in turn in the series that have none. No choice is random.
pub fn of_blocks(frame: &Frame, tested: &[bool]) -> Vec<Vec<Cell>> {
    let (table, lines) = (&frame.table, frame.table.sequences().concat());
    let series = || (0..table.layout.in_matrix).filter(|&col| tested[col]);
    let ends = |col: usize| blocks::ends(lines.iter().map(|&row| table.cells[[row, col]].is_nan()));
    let (blocks, donors): (Vec<[usize; 2]>, Vec<usize>) = (
        series().map(ends).filter(|&ends| ends != [0; 2]).collect(),
        series().filter(|&col| ends(col) == [0; 2]).collect(),
    );
    let donors: Vec<usize> =
        donors.iter().copied().step_by(donors.len().div_ceil(PLACEBOS.0).max(1)).collect();
    let mut by_length = blocks;
    by_length.sort_unstable_by_key(|ends| std::cmp::Reverse(ends[0] + ends[1]));
    let mut folds = vec![Vec::new(); PLACEBOS.1];
    for (at, &col) in donors.iter().enumerate() {
        let Some(&[first, last]) = by_length.get(at * by_length.len() / donors.len()) else { break };
        let rows = lines[..first].iter().chain(&lines[lines.len() - last..]);
        folds[at % PLACEBOS.1]
            .extend(rows.map(|&row| [row, col]).filter(|&cell| !table.cells[cell].is_nan()));
    }
    folds
}

/// Whole rows, in runs as long as those in which every one of several series is down. Empty if there is none.
pub fn of_blackouts(frame: &Frame, tested: &[bool], rng: &mut Rng) -> Vec<Cell> {
    let table = &frame.table;
    let Some(lines) = table.layout.order.0[0].as_ref().map(|timeline| timeline.sorted_lines()) else {
        return Vec::new();
    };
    let is_dark = |row: usize| {
        known(&table.cells.row(row).slice(ndarray::s![..table.layout.in_matrix])).next().is_none()
    };
    let runs = lines
        .chunk_by(|&a, &b| is_dark(a) == is_dark(b))
        .filter(|run| is_dark(run[0]) && frame.is_wanted.row(run[0]).iter().any(|&wanted| wanted));
    let lengths: Vec<usize> = runs.map(<[usize]>::len).filter(|_| table.layout.in_matrix > 1).collect();
    let mut rows = std::collections::BTreeSet::new();
    for &length in lengths.iter().cycle().take(BLACKOUTS.0) {
        let length = length.min(lines.len() / 3);
        if rows.len() * BLACKOUTS.1 < lines.len() {
            rows.extend(&lines[rng.random_range(0..=lines.len() - length)..][..length]);
        }
    }
    let cells = rows.into_iter().flat_map(|row: usize| (0..tested.len()).map(move |col| [row, col]));
    cells.filter(|&cell| tested[cell[1]] && !table.cells[cell].is_nan()).collect()
}
