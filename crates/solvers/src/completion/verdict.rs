//! Whether a least-squares fit is an exact one.

use super::exact::cg;
use super::scaling::Scaling;
use super::{Observed, Options};
use crate::error::Result;
use crate::iteration::factored_cg::Descent;
use crate::linalg::dense::row_dots;
use crate::linalg::groups::Groups;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::Moments;

/// A misfit this small is the rounding of the user's file, not noise worth modelling.
pub const ROUNDING: f64 = 1e-5;
/// The same for each column against its own spread, which a large mean or neighbour cannot hide.
const COLUMN_ROUNDING: f64 = 1e-3;

/// What a least-squares fit says of the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Exact,
    /// Exact beside the largest columns, and poor in a small one.
    Unbalanced,
    Noisy,
}

/// What the verdict rests on.
#[derive(Clone, Copy)]
pub struct Misfit {
    pub relative_residual: f64,
    /// The error to expect on unseen entries; infinite if the fit interpolates.
    pub expected_error: f64,
    /// The root mean square, over the columns, of each one's residual over its spread.
    pub by_column: f64,
    pub is_rank_given: bool,
}

impl Misfit {
    pub fn verdict(self, tolerance: f64) -> Verdict {
        // Any data can be interpolated, so that counts only at a rank that the user asked for.
        let is_matched =
            self.relative_residual <= tolerance && (self.is_rank_given || self.expected_error.is_finite());
        if !(is_matched || self.expected_error <= ROUNDING) {
            Verdict::Noisy
        } else if self.by_column <= COLUMN_ROUNDING * (tolerance / ROUNDING).max(1.0) {
            Verdict::Exact
        } else {
            Verdict::Unbalanced
        }
    }

    pub(super) fn of(observed: &Observed, fit: &Descent, given: Option<usize>) -> Self {
        // Enough rows to see every column of a table, and a fair sample of a sparse matrix.
        const SAMPLE: usize = 200_000;
        let (side, matrix) = (observed.side_of(1), &observed.matrix);
        let mut columns = vec![(Moments::default(), 0.0); observed.degrees[side].len()];
        for row in (0..matrix.rows()).step_by(matrix.count().div_ceil(SAMPLE)) {
            for (&col, &value) in matrix.row(row).0.iter().zip(matrix.row(row).1) {
                let (moments, squares) = &mut columns[[row, col as usize][side]];
                moments.add(value);
                *squares += (value - fit.factors.at(row, col as usize)).powi(2);
            }
        }
        let varying = columns.iter().filter(|(moments, _)| moments.deviation() > 0.0);
        let shares = varying
            .map(|(moments, squares)| (squares / moments.count / moments.deviation().powi(2)).min(1.0));
        Self {
            relative_residual: fit.relative_residual,
            expected_error: cg::expected_error(observed, fit),
            by_column: Moments::of(shares).mean.sqrt(),
            is_rank_given: given.is_some(),
        }
    }
}

/// Whether an exact fit is of nearly full rank, as a column of totals makes it, and some row has too
/// few entries for it, or a column with gaps has no part in the relation. The same holds for a few columns that no
/// row links to the rest. The models of a table find the same relation, and also estimate what it leaves open.
pub fn is_linear_identity(observed: &Observed, factors: &Factors, options: &Options) -> Result<bool> {
    if !options.has_other_models || observed.transposed {
        return Ok(false);
    }
    // A column that is nearly all zeros, as a rare flag is, is matched at next to no cost.
    const CELLS_FOR_A_NONZERO: usize = 10;
    let mut nonzeros = vec![0; observed.max_rank()];
    observed.matrix.entries().for_each(|(_, col, value)| nonzeros[col as usize] += usize::from(value != 0.0));
    let is_informative: Vec<bool> = nonzeros
        .iter()
        .zip(&observed.degrees[1])
        .map(|(count, &known)| CELLS_FOR_A_NONZERO * count > known)
        .collect();
    let (rank, rows) = (factors.rank(), observed.matrix.rows());
    let mut groups = Groups::new(is_informative.len());
    if !(0..rows).any(|row| groups.link(observed.matrix.row(row).0.iter().map(|&col| col as usize))) {
        let mut sizes = vec![0; is_informative.len()];
        (0..is_informative.len()).for_each(|col| sizes[groups.root(col)] += 1);
        return Ok(sizes.iter().any(|size| (1..2 * rank).contains(size)));
    } else if 2 * rank <= is_informative.iter().filter(|&&is_informative| is_informative).count() {
        return Ok(false);
    }
    let is_short = |row: usize| {
        observed.matrix.row(row).0.iter().filter(|&&col| is_informative[col as usize]).count() < rank
    };
    let basis = Scaling::by_size(observed).divided(factors.clone()).svd()?.right;
    let is_apart =
        |(leverage, &known): (&f64, &usize)| known < rows && 1.0 - leverage < COLUMN_ROUNDING.powi(2);
    Ok((0..rows).any(is_short) || row_dots(&basis, &basis).iter().zip(&observed.degrees[1]).any(is_apart))
}
