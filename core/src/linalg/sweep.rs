//! Fused passes over the entries of a sparse matrix against low-rank factors.
//!
//! Each pass reads the entries once and stores nothing for each entry. Threads take row ranges,
//! and each sums its share of the column-side result in a buffer of its own. The column side is
//! visited at random, so a wide one goes a strip at a time.

use std::ops::Range;

use ndarray::{Array1, Array2, aview1};
use pulp::{Simd, WithSimd};

use super::dense::{flat, flat_mut};
use super::low_rank::Factors;
use super::panel::{Aligned, instruction_set_for, lanes, prefetch};
use super::sparse::Sparse;
use super::threads::map_parts;

// What a pass computes at each entry, as a constant so that each gets a loop of its own.
const RESIDUAL: u8 = 0;
const NORMAL: u8 = 1;
const QUARTIC: u8 = 2;
const PRODUCT: u8 = 3;
const TRANSPOSED_PRODUCT: u8 = 4;

/// Entries taken at a time, and how far ahead the column side is fetched.
const RUN: usize = 32;
/// Numbers on the column side that the cache holds without strips.
const CACHED: usize = 100_000;

impl Sparse {
    /// `½‖E‖²` and its gradient `(E·R, Eᵀ·L)`, where `E` is `L·Rᵀ − self` on the stored entries.
    pub fn loss_and_gradient(&self, at: &Factors) -> (f64, Factors) {
        let (sums, gradient) = self.pass::<RESIDUAL>(&[&at.left], &[&at.right]);
        (0.5 * sums[0], gradient)
    }

    /// `(T·R, Tᵀ·L)`, where `T` is `dL·Rᵀ + L·dRᵀ` on the stored entries.
    pub fn normal_product(&self, at: &Factors, direction: &Factors) -> Factors {
        self.pass::<NORMAL>(&[&at.left, &direction.left], &[&at.right, &direction.right]).1
    }

    /// The coefficients of `t`, `t²`, `t³` and `t⁴` in the loss at `at + t·direction`.
    pub fn loss_along(&self, at: &Factors, direction: &Factors) -> [f64; 4] {
        let (sums, _) = self.pass::<QUARTIC>(&[&at.left, &direction.left], &[&at.right, &direction.right]);
        [sums[0], 0.5 * sums[1], sums[2], 0.5 * sums[3]]
    }

    /// `self · dense`.
    pub fn times(&self, dense: &Array2<f64>) -> Array2<f64> {
        self.pass::<PRODUCT>(&[], &[dense]).1.left
    }

    /// `selfᵀ · dense`.
    pub fn transposed_times(&self, dense: &Array2<f64>) -> Array2<f64> {
        self.pass::<TRANSPOSED_PRODUCT>(&[dense], &[]).1.right
    }

    fn pass<const KIND: u8>(
        &self,
        row_side: &[&Array2<f64>],
        column_side: &[&Array2<f64>],
    ) -> ([f64; 4], Factors) {
        let rank = row_side.iter().chain(column_side).next().map_or(0, |block| block.ncols());
        let arch = instruction_set_for(rank);
        let width = rank.max(1).next_multiple_of(lanes(arch));
        let (rows, cols) = self.shape();
        let gathers = KIND != QUARTIC && KIND != TRANSPOSED_PRODUCT;
        let scatters = KIND != QUARTIC && KIND != PRODUCT;
        let mut left = Array2::zeros((if gathers { rows } else { 0 }, rank));
        let blocks: Vec<_> =
            row_side.iter().chain(column_side).map(|block| block.as_standard_layout()).collect();
        let blocks: Vec<&[f64]> = blocks.iter().map(|block| flat(block)).collect();
        let (row_side, column_side) = blocks.split_at(row_side.len());
        let (stride, sum_width) = (column_side.len() * width, if scatters { width } else { 0 });
        let strips = (cols * (stride + sum_width) > CACHED).then(|| self.strips()).flatten();
        let strips = strips.as_deref().unwrap_or(std::slice::from_ref(self));
        let widest = strips.iter().map(|strip| strip.shape().1).max().unwrap_or(0);

        let mut unassigned = flat_mut(&mut left);
        let mut parts = Vec::new();
        for range in self.partition(3 * width) {
            let length = if gathers { range.len() * rank } else { 0 };
            parts.push((range, unassigned.split_off_mut(..length).expect("ranges tile the rows")));
        }
        let shares = map_parts(parts, |(range, row_sums)| {
            let (mut panel, mut column_sums) =
                (Aligned::zeros(widest * stride), Aligned::zeros(widest * sum_width));
            let mut right = Array2::zeros((if scatters { cols } else { 0 }, rank));
            let (mut totals, mut first) = (Array1::zeros(4), 0);
            for strip in strips {
                let numbers = first * rank..(first + strip.shape().1) * rank;
                totals += &aview1(&arch.dispatch(Pass::<KIND> {
                    matrix: strip,
                    is_first: first == 0,
                    range: range.clone(),
                    rank,
                    width,
                    row_side,
                    column_side: &column_side.iter().map(|block| &block[numbers.clone()]).collect::<Vec<_>>(),
                    panel: &mut panel,
                    column_sums: &mut column_sums,
                    row_sums,
                    column_results: flat_mut(&mut right).get_mut(numbers).unwrap_or_default(),
                }));
                first += strip.shape().1;
            }
            (totals, right)
        });
        let (totals, right) = shares
            .into_iter()
            .reduce(|(totals, right), (more, share)| (totals + more, right + share))
            .expect("at least one part");
        (std::array::from_fn(|k| totals[k]), Factors { left, right })
    }
}

/// One thread's rows of one strip.
struct Pass<'a, const KIND: u8> {
    matrix: &'a Sparse,
    is_first: bool,
    range: Range<usize>,
    rank: usize,
    width: usize,
    row_side: &'a [&'a [f64]],
    column_side: &'a [&'a [f64]],
    /// Room for the column side's blocks, side by side and padded to `width`.
    panel: &'a mut [f64],
    /// Padded in the same way, and zero before and after.
    column_sums: &'a mut [f64],
    row_sums: &'a mut [f64],
    column_results: &'a mut [f64],
}

/// Fills `vectors` from `source`, with zeros beyond its end. Only the last may be short.
#[inline(always)]
fn load<S: Simd>(simd: S, source: &[f64], vectors: &mut [S::f64s]) {
    if let [full @ .., last] = vectors {
        let (head, tail) = source.split_at(full.len() * S::F64_LANES);
        full.copy_from_slice(S::as_simd_f64s(head).0);
        *last = simd.partial_load_f64s(tail);
    }
}

#[inline(always)]
fn store<S: Simd>(simd: S, vectors: &[S::f64s], target: &mut [f64]) {
    if let [full @ .., last] = vectors {
        let (head, tail) = target.split_at_mut(full.len() * S::F64_LANES);
        S::as_mut_simd_f64s(head).0.copy_from_slice(full);
        simd.partial_store_f64s(tail, *last);
    }
}

impl<const KIND: u8> WithSimd for Pass<'_, KIND> {
    type Output = [f64; 4];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 4] {
        let zero = simd.splat_f64s(0.0);
        // Fixed sizes let the compiler keep a whole row in registers.
        macro_rules! with_registers {
            ($count:literal) => {
                self.run(simd, &mut [zero; $count], &mut [zero; $count], &mut [zero; $count])
            };
        }
        match self.width / S::F64_LANES {
            1 => with_registers!(1),
            2 => with_registers!(2),
            3 => with_registers!(3),
            4 => with_registers!(4),
            5 => with_registers!(5),
            n => self.run(simd, &mut vec![zero; n], &mut vec![zero; n], &mut vec![zero; n]),
        }
    }
}

impl<const KIND: u8> Pass<'_, KIND> {
    #[inline(always)]
    fn run<S: Simd>(
        self,
        simd: S,
        left: &mut [S::f64s],
        left_step: &mut [S::f64s],
        row_sum: &mut [S::f64s],
    ) -> [f64; 4] {
        let (n, rank, zero) = (left.len(), self.rank, simd.splat_f64s(0.0));
        let paired = KIND == NORMAL || KIND == QUARTIC;
        let stride = if KIND == TRANSPOSED_PRODUCT {
            0
        } else if paired {
            2 * n
        } else {
            n
        };
        let (panel, _) = S::as_mut_simd_f64s(self.panel);
        for (index, block) in self.column_side.iter().enumerate() {
            for (packed, source) in panel.chunks_exact_mut(stride).zip(block.chunks_exact(rank.max(1))) {
                load(simd, source, &mut packed[index * n..][..n]);
            }
        }
        let (column_sums, _) = S::as_mut_simd_f64s(self.column_sums);
        let gathers = KIND != QUARTIC && KIND != TRANSPOSED_PRODUCT;
        let (mut sums, mut terms) = ([0.0; 4], [[0.0; 3]; RUN]);
        let mut ahead = self.matrix.columns_from(self.range.start).get(RUN..).unwrap_or_default().iter();
        for (offset, row) in self.range.enumerate() {
            if KIND != PRODUCT {
                load(simd, &self.row_side[0][row * rank..][..rank], left);
            }
            if paired {
                load(simd, &self.row_side[1][row * rank..][..rank], left_step);
            }
            // Reading fresh memory before writing it would fault each page twice.
            if gathers && !self.is_first {
                load(simd, &self.row_sums[offset * rank..][..rank], row_sum);
            } else {
                row_sum.fill(zero);
            }
            let (indices, values) = self.matrix.row(row);
            // Short loops whose steps are independent overlap far better than one long chain.
            for (indices, values) in indices.chunks(RUN).zip(values.chunks(RUN)) {
                let right_of = |col: u32| &panel[col as usize * stride..col as usize * stride + stride];
                if KIND != PRODUCT && KIND != TRANSPOSED_PRODUCT {
                    for ((&col, &value), terms) in indices.iter().zip(values).zip(&mut terms) {
                        let right = right_of(col);
                        if KIND != QUARTIC {
                            prefetch(column_sums, col as usize * n, n);
                        }
                        let (mut fitted, mut linear, mut quadratic) = (zero, zero, zero);
                        for k in 0..n {
                            fitted = simd.mul_add_e_f64s(left[k], right[k], fitted);
                            if paired {
                                linear = simd.mul_add_e_f64s(left_step[k], right[k], linear);
                                linear = simd.mul_add_e_f64s(left[k], right[n + k], linear);
                                quadratic = simd.mul_add_e_f64s(left_step[k], right[n + k], quadratic);
                            }
                        }
                        terms[0] = match KIND {
                            NORMAL => simd.reduce_sum_f64s(linear),
                            _ => simd.reduce_sum_f64s(fitted) - value,
                        };
                        if KIND == QUARTIC {
                            (terms[1], terms[2]) =
                                (simd.reduce_sum_f64s(linear), simd.reduce_sum_f64s(quadratic));
                        }
                    }
                }
                for ((&col, &value), &[error, p, q]) in indices.iter().zip(values).zip(&terms) {
                    if let Some(coming) = ahead.next() {
                        prefetch(panel, *coming as usize * stride, stride);
                    }
                    let weight = if KIND == PRODUCT || KIND == TRANSPOSED_PRODUCT { value } else { error };
                    if KIND == QUARTIC {
                        sums = [
                            sums[0] + weight * p,
                            sums[1] + (p * p + 2.0 * weight * q),
                            sums[2] + p * q,
                            sums[3] + q * q,
                        ];
                        continue;
                    } else if KIND == RESIDUAL {
                        sums[0] += weight * weight;
                    }
                    let weight = simd.splat_f64s(weight);
                    if gathers {
                        let right = right_of(col);
                        for k in 0..n {
                            row_sum[k] = simd.mul_add_e_f64s(weight, right[k], row_sum[k]);
                        }
                    }
                    if KIND != PRODUCT {
                        let target = &mut column_sums[col as usize * n..col as usize * n + n];
                        for k in 0..n {
                            target[k] = simd.mul_add_e_f64s(weight, left[k], target[k]);
                        }
                    }
                }
            }
            if gathers {
                store(simd, row_sum, &mut self.row_sums[offset * rank..][..rank]);
            }
        }
        for (sum, result) in
            column_sums.chunks_exact_mut(n).zip(self.column_results.chunks_exact_mut(rank.max(1)))
        {
            store(simd, sum, result);
            sum.fill(zero);
        }
        sums
    }
}
