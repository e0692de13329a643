//! A real matrix held as `left · rightᵀ`.

use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView2, ArrayViewMut2, Axis, s};

use super::Breakdown;
use super::dense::{self, Svd, dot, hstack, inner, mul, orthonormal, scale_columns};
use super::krylov::Vector;
use super::random::{Rng, gaussian};
use super::threads::{map_parts, parts_for, piece};

/// Two row-major factors. Also serves as a direction in which to move them.
#[derive(Clone)]
pub struct Factors {
    pub left: Array2<f64>,
    pub right: Array2<f64>,
}

/// Free parameters of a matrix of this shape and rank.
pub fn unknowns((rows, cols): (usize, usize), rank: usize) -> usize {
    let rank = rank.min(rows).min(cols);
    rank * (rows + cols - rank)
}

impl Factors {
    pub fn zeros((rows, cols): (usize, usize), rank: usize) -> Self {
        Self { left: Array2::zeros((rows, rank)), right: Array2::zeros((cols, rank)) }
    }

    pub fn random((rows, cols): (usize, usize), rank: usize, rng: &mut Rng) -> Self {
        Self { left: gaussian((rows, rank), rng), right: gaussian((cols, rank), rng) }
    }

    /// Splits the singular values evenly between the factors.
    pub fn balanced(svd: &Svd) -> Self {
        let roots = svd.values.mapv(f64::sqrt);
        Self { left: svd.left.clone(), right: svd.right.clone() }.scaled(&roots)
    }

    /// The singular vectors alone.
    pub fn bases(svd: Svd) -> Self {
        Self { left: svd.left, right: svd.right }
    }

    #[inline]
    pub fn rank(&self) -> usize {
        self.left.ncols()
    }

    #[inline]
    pub fn shape(&self) -> (usize, usize) {
        (self.left.nrows(), self.right.nrows())
    }

    #[inline]
    pub fn at(&self, row: usize, col: usize) -> f64 {
        let rank = self.rank();
        let (left, right) = (dense::flat(&self.left), dense::flat(&self.right));
        dense::dot_slices(&left[row * rank..][..rank], &right[col * rank..][..rank])
    }

    pub fn matrix(&self) -> Array2<f64> {
        dense::outer(&self.left, &self.right)
    }

    /// Scales each component's column in both factors.
    pub fn scaled(&self, weights: &Array1<f64>) -> Self {
        Self { left: scale_columns(&self.left, weights), right: scale_columns(&self.right, weights) }
    }

    /// The sum of two matrices, of the sum of their ranks.
    pub fn joined(&self, other: &Self) -> Self {
        Self { left: hstack(&[&self.left, &other.left]), right: hstack(&[&self.right, &other.right]) }
    }

    pub fn transposed(self) -> Self {
        Self { left: self.right, right: self.left }
    }

    /// The product's SVD, with each left vector's largest element positive.
    pub fn svd(&self) -> Result<Svd, Breakdown> {
        let (left, right) = (orthonormal(&self.left)?, orthonormal(&self.right)?);
        let core = Svd::of(&dense::outer(&inner(&left, &self.left), &inner(&right, &self.right)))?;
        let core = core.truncated(self.rank());
        Ok(Svd { left: mul(&left, &core.left), right: mul(&right, &core.right), ..core }.signed())
    }

    /// The best approximation of at most `rank`, balanced.
    pub fn truncated(&self, rank: usize) -> Result<Self, Breakdown> {
        Ok(Self::balanced(&self.svd()?.truncated(rank)))
    }

    /// The mean of a square matrix and its transpose, at the same rank.
    pub fn symmetrised(&self) -> Result<Self, Breakdown> {
        let mut both = self.joined(&self.clone().transposed());
        both.left *= 0.5;
        both.truncated(self.rank())
    }

    /// `‖dL·Rᵀ + L·dRᵀ‖²` for orthonormal factors `L` and `R`, without forming it.
    pub fn squared_change(&self, direction: &Self) -> f64 {
        let along = inner(&self.left, &direction.left);
        // Moving the shared part across first avoids cancelling large terms.
        let left = &direction.left - &mul(&self.left, &along);
        let right = &direction.right + &dense::outer(&self.right, &along);
        dot(&left, &left) + dot(&right, &right)
    }
}

/// Arithmetic on each line by itself, which threads share by rows.
impl Factors {
    fn parts(&self) -> usize {
        // Streaming a number from memory takes as long as several multiply-adds.
        parts_for(8 * (self.left.len() + self.right.len()))
    }

    fn shares(&self) -> Vec<[ArrayView2<'_, f64>; 2]> {
        self.shares_among(self.parts())
    }

    fn shares_among(&self, parts: usize) -> Vec<[ArrayView2<'_, f64>; 2]> {
        let share =
            |part| [&self.left, &self.right].map(|side| side.slice(s![piece(side.nrows(), part, parts), ..]));
        (0..parts).map(share).collect()
    }

    /// Calls `change` with the side, the rows, and those rows of `self` and of `other`.
    fn update(
        &mut self,
        other: &Self,
        change: impl Fn(usize, Range<usize>, ArrayViewMut2<f64>, ArrayView2<f64>) + Sync,
    ) {
        let (parts, lengths) = (self.parts(), [self.left.nrows(), self.right.nrows()]);
        let (mut rest, mut shares) = ([self.left.view_mut(), self.right.view_mut()], Vec::new());
        for (part, others) in other.shares_among(parts).into_iter().enumerate() {
            let [left, right] = rest;
            let (left, right) =
                (left.split_at(Axis(0), others[0].nrows()), right.split_at(Axis(0), others[1].nrows()));
            shares.push((part, [left.0, right.0], others));
            rest = [left.1, right.1];
        }
        map_parts(shares, |(part, own, others)| {
            for (side, (own, other)) in own.into_iter().zip(others).enumerate() {
                change(side, piece(lengths[side], part, parts), own, other);
            }
        });
    }

    /// `Lᵀ·L` and `Rᵀ·R`.
    pub fn grams(&self) -> [Array2<f64>; 2] {
        let shares = map_parts(self.shares(), |share| share.map(|side| inner(&side, &side)));
        shares.into_iter().reduce(|[a, b], [c, d]| [a + c, b + d]).expect("at least one part")
    }

    /// Each factor times its square matrix, and each line times its weight.
    pub fn transformed(&self, matrices: [&Array2<f64>; 2], weights: &[Array1<f64>; 2]) -> Self {
        let mut result = Self::zeros(self.shape(), self.rank());
        result.update(self, |side, rows, mut out, source| {
            dense::mul_over(&source, matrices[side], &mut out);
            let lines = dense::flat_mut(&mut out).chunks_exact_mut(self.rank().max(1));
            for (line, weight) in lines.zip(&dense::flat(&weights[side])[rows]) {
                line.iter_mut().for_each(|value| *value *= weight);
            }
        });
        result
    }
}

impl Vector for Factors {
    fn inner(&self, other: &Self) -> f64 {
        let shares = self.shares();
        let pairs = other.shares_among(shares.len()).into_iter().zip(shares).collect();
        map_parts(pairs, |([a, b], [c, d])| dot(&a, &c) + dot(&b, &d)).into_iter().sum()
    }

    fn blend(&mut self, keep: f64, add: f64, other: &Self) {
        self.update(other, |_, _, mut own, other| own.zip_mut_with(&other, |x, y| *x = keep * *x + add * y));
    }
}
