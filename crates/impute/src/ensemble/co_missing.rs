//! Columns that are blank together. Were a height in inches held out beside the known one in centimetres, its
//! error would say nothing of the rows that lack both.

use super::frame::Frame;
use crate::effort;
use crate::table::Cell;

/// More rows would not change what is found.
const SAMPLE_ROWS: usize = 8192;
/// A column is co-missing with another if it is lost in this share of the other's gaps, beyond its usual rate.
const MOSTLY: f64 = 0.5;
/// The logarithm of the odds against chance that this takes.
const MIN_LOG_ODDS: f64 = 5.0;

/// For each column, those that its gaps mostly lack too.
pub struct CoMissing(Vec<Vec<usize>>);

impl CoMissing {
    /// Among the columns that are `tested`.
    pub fn of(frame: &Frame, tested: &[bool]) -> Self {
        let (cells, width) = (&frame.table.cells, tested.len());
        // One word holds the blanks of 64 rows.
        let sample = effort::rows(&frame.table, width.pow(2) as f64 / f64::from(u64::BITS));
        let Some(sample) = sample.filter(|_| frame.table.layout.order.0[1].is_none()) else {
            return Self(vec![Vec::new(); width]);
        };
        // A row with nothing in it is a blackout, and those are copied apart.
        let has_values = |&row: &usize| (0..width).any(|col| tested[col] && !cells[[row, col]].is_nan());
        let stride = effort::stride(cells.nrows(), sample.min(SAMPLE_ROWS));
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
            let is_co_missing = |&other: &usize| {
                let (joint, blank) =
                    (in_both(&gaps, &blanks[other]), in_both(&blanks[other], &blanks[other]));
                let (beside, usual) = (joint / count, (blank - joint) / (all - count));
                beside - usual >= MOSTLY * (1.0 - usual)
                    && joint * (beside * all / blank).ln() >= MIN_LOG_ODDS
            };
            (0..width).filter(|&other| other != col && tested[other]).filter(is_co_missing).collect()
        };
        Self((0..width).map(of_column).collect())
    }

    /// A known cell, and those of its co-missing columns that are known in its row.
    pub fn with(&self, frame: &Frame, [row, col]: Cell) -> impl Iterator<Item = Cell> {
        let others = self.0[col].iter().map(move |&other| [row, other]);
        [[row, col]].into_iter().chain(others.filter(|&cell| !frame.table.cells[cell].is_nan()))
    }
}
