//! The sum of a chain's samples, each of low rank, kept to a rank half as high again.

use ndarray::{Array2, Axis, s};

use crate::error::Result;
use crate::linalg::dense::{flat, flat_mut, inner, mul, mul_over, orthonormal};
use crate::linalg::krylov::{Budget, leading_svd};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gaussian};
use crate::linalg::threads::map_each;

/// The samples that wait to be compressed hold half as many numbers as there are entries, or else this many.
const LEAST_ROOM: usize = 2_000_000;
const MOST_COMPONENTS: usize = 400;
/// Rows that one of our threads multiplies at a time. OpenBLAS's own would spin through the next sweeps.
const PIECE: usize = 2048;

pub struct SampleSum {
    /// The terms' factors side by side, and room for more.
    sides: [Array2<f64>; 2],
    used: usize,
    /// The components of a sample, and of the first term.
    rank: usize,
    first_rank: usize,
}

impl SampleSum {
    /// For up to `samples` samples of a fit to so many `entries`.
    pub fn new((rows, cols): (usize, usize), rank: usize, samples: usize, entries: usize) -> Self {
        let room = ((entries / 2).max(LEAST_ROOM) / (rows + cols)).min(MOST_COMPONENTS).max(3 * rank);
        let sides = [rows, cols].map(|lines| Array2::zeros((lines, room.min(samples * rank))));
        Self { sides, used: 0, rank, first_rank: rank }
    }

    /// Adds the sample whose factors are the first columns of these.
    pub fn add(&mut self, sample: [&Array2<f64>; 2], rng: &mut Rng) -> Result<()> {
        if self.used + self.rank > self.sides[0].ncols() {
            let sum = self.compressed(rng)?;
            (self.used, self.first_rank) = (0, sum.rank());
            self.append([&sum.left, &sum.right], sum.rank());
        }
        self.append(sample, self.rank);
        Ok(())
    }

    fn append(&mut self, term: [&Array2<f64>; 2], rank: usize) {
        for (side, factor) in self.sides.iter_mut().zip(term) {
            let (room, factor) = (side.ncols(), factor.as_standard_layout());
            let lines = flat_mut(side).chunks_exact_mut(room).zip(flat(&factor).chunks_exact(factor.ncols()));
            lines.for_each(|(line, source)| line[self.used..][..rank].copy_from_slice(&source[..rank]));
        }
        self.used += rank;
    }

    /// Samples share nearly the same subspaces, so one round of subspace iteration from the first term's is enough.
    pub fn compressed(&self, rng: &mut Rng) -> Result<Factors> {
        let [left, right] = self.sides.each_ref().map(|side| side.slice(s![.., ..self.used]));
        let rank = (self.rank + self.rank.div_ceil(2)).min(right.nrows());
        let mut start: Array2<f64> = mul(&right, &gaussian((self.used, rank), rng));
        let known = s![.., ..self.first_rank.min(rank)];
        start.slice_mut(known).assign(&right.slice(known));
        let apply = |x: &Array2<f64>| {
            let (small, mut product) = (inner(&right, x), Array2::zeros((left.nrows(), x.ncols())));
            let pieces =
                left.axis_chunks_iter(Axis(0), PIECE).zip(product.axis_chunks_iter_mut(Axis(0), PIECE));
            map_each(pieces.collect(), |(left, mut product)| mul_over(&left, &small, &mut product));
            product
        };
        let apply_transpose = |x: &Array2<f64>| {
            let pieces = left.axis_chunks_iter(Axis(0), PIECE).zip(x.axis_chunks_iter(Axis(0), PIECE));
            let shares = map_each(pieces.collect(), |(left, x)| inner(&left, &x));
            mul(
                &right,
                &shares.into_iter().fold(Array2::zeros((self.used, x.ncols())), |sum, share| sum + share),
            )
        };
        let once = Budget { steps: 1, tolerance: 0.0 };
        Ok(Factors::balanced(&leading_svd(apply, apply_transpose, orthonormal(&start)?, rank, once, || {
            false
        })?))
    }
}
