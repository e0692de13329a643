//! Fused passes over the entries of a sparse matrix against low-rank factors.
//!
//! Each pass reads the entries once and stores nothing for each entry. Threads take row ranges,
//! and each sums its share of the column-side result in a buffer of its own.

use std::ops::Range;

use ndarray::Array2;
use pulp::{Simd, WithSimd};

use super::dense::flat_mut;
use super::low_rank::Factors;
use super::panel::{Aligned, instruction_set, lanes, prefetch};
use super::sparse::Sparse;
use super::threads::map_parts;

// What a pass computes at each entry, as a constant so that each gets a loop of its own.
const RESIDUAL: u8 = 0;
const NORMAL: u8 = 1;
const QUARTIC: u8 = 2;
const PRODUCT: u8 = 3;
const TRANSPOSED_PRODUCT: u8 = 4;

/// How many entries ahead to fetch the column side, whose order the processor cannot guess.
const LOOKAHEAD: usize = 8;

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
        let arch = instruction_set();
        let width = rank.max(1).next_multiple_of(lanes(arch));
        let (rows, cols) = self.shape();
        let gathers = KIND != QUARTIC && KIND != TRANSPOSED_PRODUCT;
        let scatters = KIND != QUARTIC && KIND != PRODUCT;
        let shape = (if gathers { rows } else { 0 }, if scatters { cols } else { 0 });
        let mut result = Factors::zeros(shape, rank);
        let row_side: Vec<_> = row_side.iter().map(|block| block.as_standard_layout()).collect();
        let row_side: Vec<&[f64]> = row_side.iter().map(|block| super::dense::flat(block)).collect();
        let panel = match column_side {
            [] => Aligned::zeros(0),
            blocks => Aligned::packed(blocks, width),
        };

        let mut unassigned = flat_mut(&mut result.left);
        let mut parts = Vec::new();
        for range in self.partition(3 * width) {
            let length = if gathers { range.len() * rank } else { 0 };
            parts.push((range, unassigned.split_off_mut(..length).expect("ranges tile the rows")));
        }
        let shares = map_parts(parts, |(range, row_sums)| {
            let mut column_sums = Aligned::zeros(shape.1 * width);
            let sums = arch.dispatch(Pass::<KIND> {
                matrix: self,
                range,
                rank,
                width,
                row_side: &row_side,
                panel: &panel,
                row_sums,
                column_sums: &mut column_sums,
            });
            (sums, column_sums)
        });

        let mut totals = [0.0; 4];
        for (sums, column_sums) in shares {
            totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
            let targets = flat_mut(&mut result.right).chunks_exact_mut(rank.max(1));
            for (target, share) in targets.zip(column_sums.chunks_exact(width)) {
                target.iter_mut().zip(share).for_each(|(total, value)| *total += value);
            }
        }
        (totals, result)
    }
}

struct Pass<'a, const KIND: u8> {
    matrix: &'a Sparse,
    range: Range<usize>,
    rank: usize,
    width: usize,
    row_side: &'a [&'a [f64]],
    panel: &'a [f64],
    row_sums: &'a mut [f64],
    column_sums: &'a mut [f64],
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
        let (panel, _) = S::as_simd_f64s(self.panel);
        let (column_sums, _) = S::as_mut_simd_f64s(self.column_sums);
        let mut staging = vec![zero; 3 * n];
        let mut sums = [0.0; 4];
        for (offset, row) in self.range.enumerate() {
            for (block, source) in self.row_side.iter().enumerate() {
                bytemuck::cast_slice_mut(&mut staging[block * n..])[..rank]
                    .copy_from_slice(&source[row * rank..][..rank]);
            }
            for k in 0..n {
                (left[k], left_step[k], row_sum[k]) = (staging[k], staging[n + k], zero);
            }
            let (indices, values) = self.matrix.row(row);
            for (entry, (&col, &value)) in (self.matrix.span(row).start..).zip(indices.iter().zip(values)) {
                if let Some(coming) = self.matrix.column_of(entry + LOOKAHEAD) {
                    prefetch(panel, coming * stride, stride);
                    if KIND != QUARTIC && KIND != PRODUCT {
                        prefetch(column_sums, coming * n, n);
                    }
                }
                let right = &panel[col as usize * stride..][..stride];
                let (mut fitted, mut linear, mut quadratic) = (zero, zero, zero);
                for k in 0..n {
                    if KIND == RESIDUAL || KIND == QUARTIC {
                        fitted = simd.mul_add_e_f64s(left[k], right[k], fitted);
                    }
                    if paired {
                        linear = simd.mul_add_e_f64s(left_step[k], right[k], linear);
                        linear = simd.mul_add_e_f64s(left[k], right[n + k], linear);
                        quadratic = simd.mul_add_e_f64s(left_step[k], right[n + k], quadratic);
                    }
                }
                let weight = match KIND {
                    RESIDUAL | QUARTIC => simd.reduce_sum_f64s(fitted) - value,
                    NORMAL => simd.reduce_sum_f64s(linear),
                    _ => value,
                };
                if KIND == QUARTIC {
                    let (p, q) = (simd.reduce_sum_f64s(linear), simd.reduce_sum_f64s(quadratic));
                    sums[0] += weight * p;
                    sums[1] += p * p + 2.0 * weight * q;
                    sums[2] += p * q;
                    sums[3] += q * q;
                    continue;
                }
                sums[0] += weight * weight;
                let weight = simd.splat_f64s(weight);
                if KIND != TRANSPOSED_PRODUCT {
                    for k in 0..n {
                        row_sum[k] = simd.mul_add_e_f64s(weight, right[k], row_sum[k]);
                    }
                }
                if KIND != PRODUCT {
                    let target = &mut column_sums[col as usize * n..][..n];
                    for k in 0..n {
                        target[k] = simd.mul_add_e_f64s(weight, left[k], target[k]);
                    }
                }
            }
            if !self.row_sums.is_empty() {
                staging[2 * n..].copy_from_slice(row_sum);
                self.row_sums[offset * rank..][..rank]
                    .copy_from_slice(&bytemuck::cast_slice(&staging[2 * n..])[..rank]);
            }
        }
        sums
    }
}
