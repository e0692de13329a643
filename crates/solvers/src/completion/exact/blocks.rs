//! The inverse of each line's own Gram matrix: a preconditioner for thinly observed lines.

use ndarray::{Array1, Array2};

use crate::linalg::dense::{dot_slices, flat, flat_mut};
use crate::linalg::low_rank::Factors;
use crate::linalg::small::invert_in_place;
use crate::linalg::sparse::Sparse;

pub struct LineBlocks([Array2<f64>; 2]);

impl LineBlocks {
    /// Blocks for the tangent space at `at`, each with `ridge` added to its diagonal.
    pub fn new(pattern: &Sparse, at: &Factors, ridge: &Array1<f64>) -> Self {
        let rank = at.rank();
        let start = Array2::from_diag(ridge);
        let mut blocks = [at.left.nrows(), at.right.nrows()]
            .map(|lines| Array2::from_shape_fn((lines, rank * rank), |(_, k)| flat(&start)[k]));
        let [row_blocks, column_blocks] = blocks.each_mut().map(|side| flat_mut(side));
        let add = |blocks: &mut [f64], line: u32, factor: &[f64], other: u32| {
            let vector = &factor[other as usize * rank..][..rank];
            for (row, weight) in blocks[line as usize * rank * rank..].chunks_exact_mut(rank).zip(vector) {
                row.iter_mut().zip(vector).for_each(|(sum, value)| *sum += weight * value);
            }
        };
        let (left, right) = (flat(&at.left), flat(&at.right));
        for (row, col, _) in pattern.entries() {
            add(row_blocks, row, right, col);
            add(column_blocks, col, left, row);
        }
        for side in [row_blocks, column_blocks] {
            side.chunks_exact_mut(rank * rank).for_each(|block| invert_in_place(block, rank));
        }
        Self(blocks)
    }

    pub fn apply(&self, direction: &Factors) -> Factors {
        let rank = direction.rank();
        let mut result = Factors::zeros(direction.shape(), rank);
        for (blocks, source, target) in [
            (&self.0[0], &direction.left, &mut result.left),
            (&self.0[1], &direction.right, &mut result.right),
        ] {
            let lines = flat(blocks).chunks_exact(rank * rank).zip(flat(source).chunks_exact(rank));
            for ((block, line), target) in lines.zip(flat_mut(target).chunks_exact_mut(rank)) {
                target
                    .iter_mut()
                    .zip(block.chunks_exact(rank))
                    .for_each(|(value, row)| *value = dot_slices(row, line));
            }
        }
        result
    }
}
