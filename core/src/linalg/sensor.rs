//! Products of measurement vectors with thin factors, reading the vectors once for each.

use std::marker::PhantomData;
use std::ops::Range;

use ndarray::{Array1, Array2};
use pulp::{Simd, WithSimd};

use super::Element;
use super::dense::{self, flat};
use super::panel::{Aligned, instruction_set, prefetch};
use super::threads::{map_parts, parts_for, piece};

/// Vectors handled together.
const ROWS: usize = 4;
/// The next block's vectors that each of the two products fetches while its arithmetic runs.
const AHEAD: usize = ROWS / 2;

/// A complex vector is treated as a real one of twice the length, against each factor column and
/// that column times −i, so one real kernel serves both. A *projection* of `F` is the real array
/// whose row k holds the parts of `vₖᴴ F`; its squared norm is the measurement of `F Fᴴ`.
#[derive(Clone, Copy)]
pub struct Sensor<'a, T> {
    data: &'a [f64],
    count: usize,
    length: usize,
    /// Applied to the vectors, which are too large to copy.
    scale: f64,
    element: PhantomData<T>,
}

/// What a pass does between projecting and combining.
#[derive(Clone, Copy)]
enum Middle<'a> {
    /// Keep the projection and combine nothing.
    Keep,
    /// Combine these coefficients and project nothing.
    Given(&'a [f64]),
    /// Weigh each row of the projection.
    Weigh(&'a [f64]),
    /// Replace each row by `weight · ⟨row, base⟩ · base`.
    Linearise { weights: &'a [f64], base: &'a [f64] },
}

impl<'a, T: Element> Sensor<'a, T> {
    pub fn new(vectors: &'a Array2<T>, scale: f64) -> Self {
        let (count, length) = (vectors.nrows(), vectors.ncols() * T::PARTS);
        Self { data: bytemuck::cast_slice(flat(vectors)), count, length, scale, element: PhantomData }
    }

    pub fn project(&self, factor: &Array2<T>) -> Array2<f64> {
        self.pass(factor, Middle::Keep).0
    }

    /// `Σ vₖ cₖ` for coefficients laid out as a projection: the adjoint of [`Self::project`].
    pub fn combine(&self, coefficients: &Array2<f64>) -> Array2<T> {
        let shape = (self.length / T::PARTS, coefficients.ncols() / T::PARTS);
        self.pass(&Array2::zeros(shape), Middle::Given(flat(coefficients))).1
    }

    /// `(Σ weights[k] · v vᴴ) · factor`.
    pub fn weighted_product(&self, weights: &Array1<f64>, factor: &Array2<T>) -> Array2<T> {
        self.pass(factor, Middle::Weigh(flat(weights))).1
    }

    /// `Jᵀ W J · direction`, where `J` is half the Jacobian of the measurements at the factor
    /// whose projection is `base`.
    pub fn normal_product(
        &self,
        base: &Array2<f64>,
        weights: &Array1<f64>,
        direction: &Array2<T>,
    ) -> Array2<T> {
        self.pass(direction, Middle::Linearise { weights: flat(weights), base: flat(base) }).1
    }

    fn pass(&self, factor: &Array2<T>, middle: Middle) -> (Array2<f64>, Array2<T>) {
        let (length, width) = (self.length, factor.ncols() * T::PARTS);
        let stride = length.next_multiple_of(8);
        let mut columns = Aligned::zeros(width * stride);
        for ((i, j), value) in factor.indexed_iter() {
            let (re, im) = (value.re() * self.scale, value.im() * self.scale);
            let at = j * T::PARTS * stride + i * T::PARTS;
            columns[at] = re;
            if T::PARTS == 2 {
                (columns[at + 1], columns[at + stride], columns[at + stride + 1]) = (im, im, -re);
            }
        }
        let parts = parts_for(self.data.len() * width);
        let ranges = (0..parts).map(|part| piece(self.count, part, parts));
        let arch = instruction_set();
        let shares = map_parts(ranges.collect(), |range| {
            arch.dispatch(Fused { data: self.data, length, stride, width, range, columns: &columns, middle })
        });
        let mut combined = Array2::<T>::zeros(factor.raw_dim());
        let mut kept = Vec::new();
        for (projection, sums) in shares {
            kept.extend(projection);
            for ((i, j), value) in combined.indexed_iter_mut() {
                let at = j * T::PARTS * stride + i * T::PARTS;
                *value += match T::PARTS {
                    1 => T::from_real(sums[at]),
                    _ => T::from_parts(sums[at] - sums[at + stride + 1], sums[at + 1] + sums[at + stride]),
                }
                .mul_real(self.scale);
            }
        }
        let rows = if matches!(middle, Middle::Keep) { self.count } else { 0 };
        (Array2::from_shape_vec((rows, width), kept).expect("one row for each vector"), combined)
    }
}

struct Fused<'a> {
    data: &'a [f64],
    length: usize,
    stride: usize,
    width: usize,
    range: Range<usize>,
    columns: &'a [f64],
    middle: Middle<'a>,
}

impl WithSimd for Fused<'_> {
    type Output = (Vec<f64>, Aligned);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self { length, stride, width, .. } = self;
        let mut sums = Aligned::zeros(width * stride);
        let mut kept = Vec::new();
        let mut block = vec![0.0; ROWS * width];
        for first in self.range.clone().step_by(ROWS) {
            let live = ROWS.min(self.range.end - first);
            // A short last block repeats its final vector, with coefficients of zero.
            let rows: [&[f64]; ROWS] =
                std::array::from_fn(|k| &self.data[(first + k.min(live - 1)) * length..][..length]);
            if !matches!(self.middle, Middle::Given(_)) {
                for start in (0..width).step_by(3) {
                    let (columns, out) = (&self.columns[start * stride..], &mut block[start..]);
                    match width - start {
                        1 => dots::<S, 1>(simd, rows, columns, stride, out, width),
                        2 => dots::<S, 2>(simd, rows, columns, stride, out, width),
                        _ => dots::<S, 3>(simd, rows, columns, stride, out, width),
                    }
                }
            }
            let (used, spare) = block.split_at_mut(live * width);
            spare.fill(0.0);
            for (row, values) in (first..).zip(used.chunks_exact_mut(width.max(1))) {
                match self.middle {
                    Middle::Keep => kept.extend_from_slice(values),
                    Middle::Given(given) => values.copy_from_slice(&given[row * width..][..width]),
                    Middle::Weigh(weights) => values.iter_mut().for_each(|value| *value *= weights[row]),
                    Middle::Linearise { weights, base } => {
                        let base = &base[row * width..][..width];
                        let along = weights[row] * dense::dot_slices(values, base);
                        values.iter_mut().zip(base).for_each(|(value, base)| *value = along * base);
                    }
                }
            }
            if !matches!(self.middle, Middle::Keep) {
                for start in (0..width).step_by(3) {
                    let (sums, weights) = (&mut sums[start * stride..], &block[start..]);
                    match width - start {
                        1 => spread::<S, 1>(simd, rows, sums, stride, weights, width),
                        2 => spread::<S, 2>(simd, rows, sums, stride, weights, width),
                        _ => spread::<S, 3>(simd, rows, sums, stride, weights, width),
                    }
                }
            }
        }
        (kept, sums)
    }
}

/// `out[k][c] = rows[k] · columns[c]` for `COLS` columns.
#[inline(always)]
fn dots<S: Simd, const COLS: usize>(
    simd: S,
    rows: [&[f64]; ROWS],
    columns: &[f64],
    stride: usize,
    out: &mut [f64],
    width: usize,
) {
    let steps = rows[0].len() / S::F64_LANES;
    let heads: [_; ROWS] = std::array::from_fn(|k| &S::as_simd_f64s(rows[k]).0[..steps]);
    let against: [_; COLS] = std::array::from_fn(|c| &S::as_simd_f64s(&columns[c * stride..]).0[..steps]);
    let mut sums = [[simd.splat_f64s(0.0); COLS]; ROWS];
    for step in 0..steps {
        prefetch(rows[0], ROWS * rows[0].len() + step * AHEAD * S::F64_LANES, AHEAD * S::F64_LANES);
        for k in 0..ROWS {
            for c in 0..COLS {
                sums[k][c] = simd.mul_add_e_f64s(heads[k][step], against[c][step], sums[k][c]);
            }
        }
    }
    let done = steps * S::F64_LANES;
    for k in 0..ROWS {
        for c in 0..COLS {
            let tail = rows[k][done..].iter().zip(&columns[c * stride + done..]);
            out[k * width + c] = tail.fold(simd.reduce_sum_f64s(sums[k][c]), |sum, (x, y)| sum + x * y);
        }
    }
}

/// `sums[c] += Σₖ weights[k][c] · rows[k]` for `COLS` columns.
#[inline(always)]
fn spread<S: Simd, const COLS: usize>(
    simd: S,
    rows: [&[f64]; ROWS],
    sums: &mut [f64],
    stride: usize,
    weights: &[f64],
    width: usize,
) {
    let steps = rows[0].len() / S::F64_LANES;
    let heads: [_; ROWS] = std::array::from_fn(|k| &S::as_simd_f64s(rows[k]).0[..steps]);
    let mut splats = [[simd.splat_f64s(0.0); COLS]; ROWS];
    for k in 0..ROWS {
        for c in 0..COLS {
            splats[k][c] = simd.splat_f64s(weights[k * width + c]);
            for i in steps * S::F64_LANES..rows[k].len() {
                sums[c * stride + i] += weights[k * width + c] * rows[k][i];
            }
        }
    }
    let mut columns = sums.chunks_exact_mut(stride);
    let targets: [_; COLS] = std::array::from_fn(|_| {
        &mut S::as_mut_simd_f64s(columns.next().expect("a sum for each column")).0[..steps]
    });
    for step in 0..steps {
        prefetch(rows[0], (ROWS + AHEAD) * rows[0].len() + step * AHEAD * S::F64_LANES, AHEAD * S::F64_LANES);
        for c in 0..COLS {
            let mut sum = targets[c][step];
            for k in 0..ROWS {
                sum = simd.mul_add_e_f64s(heads[k][step], splats[k][c], sum);
            }
            targets[c][step] = sum;
        }
    }
}
