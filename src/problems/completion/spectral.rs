//! Trim, project and rescale (Keshavan, Montanari and Oh, section 1.2).

use std::borrow::Cow;

use super::{Estimate, Observed};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::dense::Svd;
use crate::linalg::krylov::leading_svd;
use crate::linalg::low_rank::Factors;
use crate::linalg::random::gaussian;
use crate::linalg::sparse::Sparse;
use crate::problems::Run;

/// Rounds of subspace iteration, and the change in the singular values that ends them early.
pub const ROUGH: (usize, f64) = (4, 1e-2);
pub const PRECISE: (usize, f64) = (500, 1e-12);

pub fn solve(observed: &Observed, rank: usize, run: &mut Run) -> Result<Estimate> {
    run.monitor.phase("project");
    let factors = Factors::balanced(&project(observed, rank, PRECISE, run)?);
    let stop = run.monitor.halted().unwrap_or(StopReason::Direct);
    let residual = observed.relative_residual(&factors);
    run.monitor.step(0.5 * residual * residual * observed.matrix.count() as f64, residual);
    Ok(Estimate::new("spectral", factors, stop))
}

/// The rescaled best rank-`rank` approximation of the trimmed entries.
pub fn project(observed: &Observed, rank: usize, effort: (usize, f64), run: &mut Run) -> Result<Svd> {
    let mut svd = leading(&trim(observed), rank, effort, run)?;
    let cells: f64 = observed.sides.iter().map(|side| side.length as f64).product();
    svd.values *= cells / observed.matrix.count() as f64;
    Ok(svd)
}

/// Drops the lines that have more than twice the average number of entries.
pub fn trim(observed: &Observed) -> Cow<'_, Sparse> {
    let heavy = |side: usize, line: usize| {
        observed.degrees[side][line] * observed.sides[side].length > 2 * observed.matrix.count()
    };
    if !(0..2).any(|side| (0..observed.degrees[side].len()).any(|line| heavy(side, line))) {
        return Cow::Borrowed(&observed.matrix);
    }
    let trimmed = observed.matrix.filtered(|row, col| !heavy(0, row) && !heavy(1, col));
    if trimmed.count() == 0 { Cow::Borrowed(&observed.matrix) } else { Cow::Owned(trimmed) }
}

pub fn leading(matrix: &Sparse, rank: usize, effort: (usize, f64), run: &mut Run) -> Result<Svd> {
    let spare = if effort == ROUGH { 1 } else { 8 };
    let cols = matrix.shape().1;
    let start = gaussian((cols, (rank + spare).next_multiple_of(4).min(cols)), &mut run.rng);
    Ok(leading_svd(
        |x| matrix.times(x),
        |x| matrix.transposed_times(x),
        start,
        rank,
        effort,
        || run.monitor.interrupted(),
    )?)
}
