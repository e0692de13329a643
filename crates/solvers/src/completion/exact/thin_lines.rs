//! Gives a line that an exact fit leaves partly free the likeliest of the values that fit it.
//!
//! A descent leaves the free part wherever it started, which can be far from all other lines.

use ndarray::{Array2, Axis};

use super::Observed;
use crate::error::Result;
use crate::linalg::dense::{Eigen, Svd, column_means, inner, mul, outer, pick_rows};
use crate::linalg::low_rank::Factors;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::count_above;

/// In a table this narrow, columns can depend on each other, so that a row is free in spite of having
/// many entries. In a wider one, only the lines with fewer entries than the rank are examined.
const NARROW: usize = 64;
/// A direction that a line's entries see this weakly is free.
const UNSEEN: f64 = 1e-7;
/// Keeps the prior invertible where all lines agree, as they do in a constant column.
const LEAST_VARIANCE: f64 = 1e-10;

pub fn settled(observed: &Observed, factors: Factors) -> Result<Factors> {
    let rank = factors.rank();
    let is_suspect = |side: usize, line: usize| {
        let degree = observed.degrees[side][line];
        degree < rank || (side == 0 && degree < observed.max_rank() && observed.max_rank() <= NARROW)
    };
    let suspects = [0, 1].map(|side| {
        (0..observed.degrees[side].len()).filter(|&line| is_suspect(side, line)).collect::<Vec<_>>()
    });
    if suspects.iter().all(Vec::is_empty) {
        return Ok(factors);
    }
    let Factors { mut left, mut right } = factors.truncated(rank)?;
    settle_side(&mut left, &right, &observed.matrix, &suspects[0])?;
    if !suspects[1].is_empty() {
        settle_side(&mut right, &left, &observed.matrix.transposed(), &suspects[1])?;
    }
    Ok(Factors { left, right })
}

/// Moves each free line, within its freedom, as near as it can get to the mean of the fixed ones.
fn settle_side(own: &mut Array2<f64>, other: &Array2<f64>, lines: &Sparse, suspects: &[usize]) -> Result<()> {
    let rank = own.ncols();
    let mut freedoms = std::collections::BTreeMap::new();
    let mut by_pattern = std::collections::HashMap::new();
    for &line in suspects {
        let pattern = lines.row(line).0;
        if !by_pattern.contains_key(pattern) {
            let mut seen = pick_rows(other, &pattern.iter().map(|&at| at as usize).collect::<Vec<_>>());
            seen.append(Axis(0), Array2::zeros((rank, rank)).view()).expect("equal widths");
            let svd = Svd::of(&seen)?;
            by_pattern.insert(
                pattern,
                svd.right.slice(ndarray::s![.., count_above(&svd.values, UNSEEN)..]).to_owned(),
            );
        }
        freedoms.extend((!by_pattern[pattern].is_empty()).then_some((line, pattern)));
    }
    let fixed: Vec<usize> = (0..own.nrows()).filter(|line| !freedoms.contains_key(line)).collect();
    if fixed.len() <= rank || freedoms.is_empty() {
        return Ok(());
    }
    let fixed = pick_rows(own, &fixed);
    let mean = column_means(&fixed);
    let scatter = Eigen::of(&inner(&(&fixed - &mean), &(&fixed - &mean)))?;
    let whitener =
        scatter.map(|value| value.max(LEAST_VARIANCE * scatter.values[0]).max(f64::MIN_POSITIVE).powf(-0.5));
    for (line, pattern) in freedoms {
        let (free, svd) = (&by_pattern[pattern], Svd::of(&mul(&whitener, &by_pattern[pattern]))?);
        let inverse = outer(&(&svd.right / &svd.values), &svd.left);
        let shift = free.dot(&inverse.dot(&whitener.dot(&(&mean - &own.row(line)))));
        if shift.iter().all(|value| value.is_finite()) {
            own.row_mut(line).scaled_add(1.0, &shift);
        }
    }
    Ok(())
}
