//! Estimates from the entries' singular vectors. `spectral` is trim, project and rescale
//! (Keshavan, Montanari and Oh, section 1.2).
//!
//! With the over-full lines zeroed, the estimate is `(cells/entries)·[entries]ᵣ`, where `[·]ᵣ` truncates the SVD.
//!
//! R. H. Keshavan, A. Montanari and S. Oh, "Matrix completion from a few entries", IEEE Transactions
//! on Information Theory 56, 2010.

use std::borrow::Cow;

use ndarray::{Array1, Array2};

use super::Algorithm;
use super::Run;
use super::{Estimate, Observed};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::dense::{Svd, scale_rows};
use crate::linalg::krylov::{Budget, leading_svd};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::gaussian;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::unit_of;

/// Rounds of subspace iteration, and the change in the singular values that ends them early.
pub const ROUGH: Budget = Budget { steps: 4, tolerance: 1e-2 };
pub const PRECISE: Budget = Budget { steps: 500, tolerance: 1e-12 };

pub fn solve(observed: &Observed, rank: usize, run: &mut Run) -> Result<Estimate> {
    run.monitor.phase("project");
    let factors = Factors::balanced(&project(observed, rank, PRECISE, run)?);
    let stop = run.monitor.halted().unwrap_or(StopReason::Direct);
    let residual = observed.relative_residual(&factors);
    run.monitor.step(0.5 * residual * residual * observed.matrix.count() as f64, residual);
    Ok(Estimate::new(Algorithm::Spectral, factors, stop))
}

/// The rescaled best rank-`rank` approximation of the trimmed entries.
pub fn project(observed: &Observed, rank: usize, effort: Budget, run: &mut Run) -> Result<Svd> {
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

/// A start for a descent, up to its size. A few lines with large values draw the plain singular
/// vectors to themselves, so every line is first brought to about the same energy.
pub fn evened(observed: &Observed, rank: usize, run: &mut Run) -> Result<Factors> {
    let matrix = &observed.matrix;
    let energies = [matrix.row_energies(), matrix.column_energies(&Array1::ones(matrix.rows()))];
    let [down, across] = energies.map(|side| (&side / unit_of(&side) + 0.1).powf(-0.5));
    let mut svd = leading_svd(
        |x| scale_rows(&matrix.times(&scale_rows(x, &across)), &down),
        |x| scale_rows(&matrix.transposed_times(&scale_rows(x, &down)), &across),
        random_basis(matrix, rank + 1, run),
        rank,
        ROUGH,
        || run.monitor.interrupted(),
    )?;
    // A component that starts at exactly zero has no gradient and would stay there.
    let least = svd.values[0] * 1e-6;
    svd.values.mapv_inplace(|value| value.max(least));
    let Factors { left, right } = Factors::balanced(&svd);
    let [rows, cols] = &observed.sparsities;
    Ok(Factors { left: scale_rows(&left, &(rows / down)), right: scale_rows(&right, &(cols / across)) })
}

pub fn leading(matrix: &Sparse, rank: usize, effort: Budget, run: &mut Run) -> Result<Svd> {
    let start = random_basis(matrix, rank + if effort == ROUGH { 1 } else { 8 }, run);
    Ok(leading_svd(
        |x| matrix.times(x),
        |x| matrix.transposed_times(x),
        start,
        rank,
        effort,
        || run.monitor.interrupted(),
    )?)
}

/// At least `width` columns: a pass costs no more when its registers are filled.
fn random_basis(matrix: &Sparse, width: usize, run: &mut Run) -> Array2<f64> {
    let cols = matrix.shape().1;
    gaussian((cols, width.next_multiple_of(4).min(cols)), &mut run.rng)
}
