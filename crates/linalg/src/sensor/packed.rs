//! Short vectors side by side, one in each lane. Along such a vector, adding up the lanes would take most of the time.

use pulp::{Simd, WithSimd};

use super::{Middle, Share};
use crate::pack::{LANES, Pack};

/// The longest vectors, and the most numbers in all. The copy must stay in the cache.
const MOST: (usize, usize) = (128, 60_000);
/// Packs that are handled together, and the vectors in them.
const PACKS: usize = 4;
const ROWS: usize = PACKS * LANES;

pub struct Packed {
    /// For each block of vectors, each coordinate. The last block ends in zeros.
    coordinates: Vec<[Pack; PACKS]>,
    count: usize,
    length: usize,
}

impl Packed {
    pub(super) fn of(data: &[f64], length: usize) -> Option<Self> {
        ((1..=MOST.0).contains(&length) && data.len() <= MOST.1).then(|| {
            let count = data.len() / length;
            let mut coordinates = vec![[Pack::default(); PACKS]; count.div_ceil(ROWS) * length];
            for (row, vector) in data.chunks_exact(length).enumerate() {
                for (packs, &value) in coordinates[row / ROWS * length..].iter_mut().zip(vector) {
                    packs[row % ROWS / LANES].0[row % LANES] = value;
                }
            }
            Self { coordinates, count, length }
        })
    }
}

pub(super) struct Pass<'a> {
    pub vectors: &'a Packed,
    pub columns: &'a [f64],
    pub middle: Middle<'a>,
}

impl WithSimd for Pass<'_> {
    type Output = Share;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Share {
        let Packed { ref coordinates, count, length } = *self.vectors;
        let (width, mut kept) = (self.columns.len() / length, Vec::new());
        let (mut sums, mut block) = (vec![Pack::default(); self.columns.len()], vec![0.0; ROWS * width]);
        for (vectors, first) in coordinates.chunks_exact(length).zip((0..).step_by(ROWS)) {
            if !matches!(self.middle, Middle::Given(_)) {
                for (c, column) in self.columns.chunks_exact(length).enumerate() {
                    let mut dots = [Pack::default(); PACKS];
                    for (packs, &value) in vectors.iter().zip(column) {
                        for k in 0..PACKS {
                            dots[k] = dots[k].plus_product(simd, packs[k], Pack::splat(value));
                        }
                    }
                    for row in 0..ROWS {
                        block[row * width + c] = dots[row / LANES].0[row % LANES];
                    }
                }
            }
            self.middle.apply(first..count.min(first + ROWS), width, &mut block, &mut kept);
            if !matches!(self.middle, Middle::Keep) {
                for (c, sums) in sums.chunks_exact_mut(length).enumerate() {
                    let mut weights = [Pack::default(); PACKS];
                    for row in 0..ROWS {
                        weights[row / LANES].0[row % LANES] = block[row * width + c];
                    }
                    for (sum, packs) in sums.iter_mut().zip(vectors) {
                        let mut total = *sum;
                        for k in 0..PACKS {
                            total = total.plus_product(simd, packs[k], weights[k]);
                        }
                        *sum = total;
                    }
                }
            }
        }
        Share { kept, sums: sums.iter().map(|sum| sum.0.iter().sum()).collect() }
    }
}
