//! How well the known cells link the rows and columns to each other.

use ndarray::Array1;

use super::Observed;
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::stats::ratio;

/// The longest short side that is tested.
const MAX_SIDE: usize = 1024;
/// A few thin lines leave this share of the gaps unlinked in any pattern.
const FEW: f64 = 0.02;
/// Scattered entries must be expected to give a gap this many paths, or they are merely few.
const AMPLE_PATHS: f64 = 10.0;
/// With this share of the cells known, any two usual lines overlap.
const MOSTLY_KNOWN: f64 = 0.6;

/// For each of the user's columns, the gaps that no path of three known cells reaches, if there are many, as
/// outside a band. A held-out entry always has such paths, so it says nothing of them.
pub fn unlinked_gaps(observed: &Observed) -> Option<Vec<usize>> {
    let (matrix, (rows, cols), density) = (&observed.matrix, observed.matrix.shape(), observed.density());
    if cols > MAX_SIDE || density > MOSTLY_KNOWN || (rows * cols) as f64 * density.powi(3) < AMPLE_PATHS {
        return None;
    }
    let words = cols.div_ceil(64);
    let unite =
        |set: &mut [u64], other: &[u64]| set.iter_mut().zip(other).for_each(|(word, other)| *word |= other);
    // For each column, the columns that share a row with it.
    let (mut neighbours, mut set) = (vec![0u64; cols * words], vec![0u64; words]);
    for row in 0..rows {
        set.fill(0);
        matrix.row(row).0.iter().for_each(|&col| set[col as usize / 64] |= 1 << (col % 64));
        matrix.row(row).0.iter().for_each(|&col| unite(&mut neighbours[col as usize * words..], &set));
    }
    let mut counts = vec![0; observed.sides[observed.side_of(1)].length];
    for row in 0..rows {
        set.fill(0);
        matrix.row(row).0.iter().for_each(|&col| unite(&mut set, &neighbours[col as usize * words..]));
        if set.iter().map(|word| word.count_ones() as usize).sum::<usize>() < cols {
            (0..cols)
                .filter(|col| set[col / 64] >> (col % 64) & 1 == 0)
                .for_each(|col| counts[observed.to_user([row, col])[1]] += 1);
        }
    }
    (counts.iter().sum::<usize>() as f64 > FEW * (rows * cols - matrix.count()) as f64).then_some(counts)
}

/// Whether the pattern nearly falls into parts, which shows in how slowly a random walk along its entries mixes.
pub fn has_bottleneck(observed: &Observed) -> bool {
    const STEPS: usize = 15;
    /// The share of an imbalance that is left after a step. Scattered entries leave about 4 over those in a line.
    const SLOW: f64 = 0.5;
    let matrix = &observed.matrix;
    let degrees: Array1<f64> = observed.degrees[1].iter().map(|&degree| degree as f64).collect();
    let mut imbalance: Array1<f64> = gaussian(degrees.len(), &mut seeded(0, "walk"));
    let mut sizes = [0.0; 2];
    for _ in 0..STEPS {
        imbalance -= imbalance.dot(&degrees) / matrix.count() as f64;
        sizes = [sizes[1], imbalance.pow2().dot(&degrees).sqrt()];
        let mut sums = Array1::<f64>::zeros(degrees.len());
        for cols in (0..matrix.rows()).map(|row| matrix.row(row).0) {
            let mean = cols.iter().map(|&col| imbalance[col as usize]).sum::<f64>() / cols.len() as f64;
            cols.iter().for_each(|&col| sums[col as usize] += mean);
        }
        imbalance = sums.iter().zip(&degrees).map(|(&sum, &degree)| ratio(sum, degree)).collect();
    }
    sizes[1] > SLOW * sizes[0]
}
