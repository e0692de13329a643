//! Columns that are blank together. Were a height in inches held out beside the known one in centimetres, its
//! error would say nothing of the rows that lack both.

use super::frame::Frame;
use crate::problems::completion::table::Cell;

/// Tables of at most so many columns are searched, on about so many rows.
const SEARCHED: (usize, usize) = (200, 8192);
/// A column is another's companion if it is lost in this share of the other's gaps, beyond its usual rate.
const MOSTLY: f64 = 0.5;
/// The logarithm of the odds against chance that this takes.
const TELLING: f64 = 5.0;

/// For each column, those that its gaps mostly lack too.
pub struct Companions(Vec<Vec<usize>>);

impl Companions {
    /// Among the columns that are `tested`.
    pub fn of(frame: &Frame, tested: &[bool]) -> Self {
        let (cells, width) = (&frame.table.cells, tested.len());
        if width > SEARCHED.0 || frame.table.layout.order.0[1].is_some() {
            return Self(vec![Vec::new(); width]);
        }
        // A row with nothing in it is a blackout, and those are copied apart.
        let has_values = |&row: &usize| (0..width).any(|col| tested[col] && !cells[[row, col]].is_nan());
        let stride = cells.nrows().div_ceil(SEARCHED.1).max(1);
        let rows: Vec<usize> = (0..cells.nrows()).step_by(stride).filter(has_values).collect();
        let bits = |is_set: &dyn Fn(usize) -> bool| -> Vec<u64> {
            let word = |rows: &[usize]| rows.iter().fold(0, |word, &row| word << 1 | u64::from(is_set(row)));
            rows.chunks(u64::BITS as usize).map(word).collect()
        };
        let in_both =
            |a: &[u64], b: &[u64]| f64::from(a.iter().zip(b).map(|(a, b)| (a & b).count_ones()).sum::<u32>());
        let blanks: Vec<Vec<u64>> = (0..width).map(|col| bits(&|row| cells[[row, col]].is_nan())).collect();
        let of_column = |col: usize| {
            let gaps = bits(&|row| frame.is_wanted[[row, col]]);
            let (count, all) = (in_both(&gaps, &gaps), rows.len() as f64);
            let is_companion = |&other: &usize| {
                let (joint, blank) =
                    (in_both(&gaps, &blanks[other]), in_both(&blanks[other], &blanks[other]));
                let (beside, usual) = (joint / count, (blank - joint) / (all - count));
                beside - usual >= MOSTLY * (1.0 - usual) && joint * (beside * all / blank).ln() >= TELLING
            };
            (0..width).filter(|&other| other != col && tested[other]).filter(is_companion).collect()
        };
        Self((0..width).map(of_column).collect())
    }

    /// A known cell, and those of its companions that are known in its row.
    pub fn with(&self, frame: &Frame, [row, col]: Cell) -> impl Iterator<Item = Cell> {
        let others = self.0[col].iter().map(move |&other| [row, other]);
        [[row, col]].into_iter().chain(others.filter(|&cell| !frame.table.cells[cell].is_nan()))
    }
}
