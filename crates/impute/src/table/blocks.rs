//! Finds whether a table's gaps are blocks at the ends of a few series, beside many whole ones in the same
//! unit. Such gaps ask what would have happened to those few, and can be tried out on the others.

use ndarray::{ArrayRef1, ArrayRef2};

use super::known;
use super::order::Timeline;
use crate::linalg::stats::median;

/// A block has at least so many steps.
const LEAST_STEPS: usize = 3;
/// It takes so many whole series to stand in.
const LEAST_DONORS: usize = 6;
/// Blocks hold at least this share of the gaps.
const MOST: f64 = 0.8;
/// Series in one unit differ in size by less than this factor, but for a tenth at either end.
const ONE_UNIT: f64 = 10.0;

/// The gaps at the start of a series, and those at its end, where they are enough for a block.
pub fn ends(is_gap: impl DoubleEndedIterator<Item = bool> + Clone) -> [usize; 2] {
    [is_gap.clone().take_while(|&gap| gap).count(), is_gap.rev().take_while(|&gap| gap).count()]
        .map(|count| if count < LEAST_STEPS { 0 } else { count })
}

/// `numbers` has a series in each column.
pub fn are_found(numbers: &ArrayRef2<f64>, timeline: &Timeline) -> bool {
    let (lines, mut sizes) = (timeline.sorted_lines(), Vec::new());
    let (mut gaps, mut in_blocks, mut donors) = (0, 0, 0);
    let size_of =
        |series: &ArrayRef1<f64>| known(series).map(f64::abs).sum::<f64>() / known(series).count() as f64;
    for series in numbers.columns().into_iter().filter(|series| known(series).next().is_some()) {
        let own: usize = ends(lines.iter().map(|&line| series[line].is_nan())).into_iter().sum();
        (gaps, in_blocks, donors) =
            (gaps + series.len() - known(&series).count(), in_blocks + own, donors + usize::from(own == 0));
        sizes.push(size_of(&series));
    }
    let (middle, count) = (median(sizes.iter().copied()), sizes.len());
    let alike = sizes.iter().filter(|&&size| (middle / ONE_UNIT..=middle * ONE_UNIT).contains(&size)).count();
    in_blocks > 0
        && in_blocks as f64 >= MOST * gaps as f64
        && donors >= LEAST_DONORS.max(count / 2)
        && 10 * alike >= 9 * count
}
