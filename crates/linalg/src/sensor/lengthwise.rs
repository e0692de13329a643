//! The pass that runs along each vector, in either precision.

use std::ops::{AddAssign, Mul, Range};

use pulp::{Simd, WithSimd};

use super::rounded::Rounded;
use super::{Middle, Share};
use crate::panel::{Aligned, prefetch};
use crate::precision::Real;

/// Vectors handled together.
const ROWS: usize = 4;
/// The next block's vectors that each of the two products fetches while its arithmetic runs.
const AHEAD: usize = ROWS / 2;
/// Columns start at multiples of the widest register.
const ALIGNED: usize = 16;

/// Where a pass gets its vectors.
pub(super) trait Source: Copy {
    type Real: Real + AddAssign + Mul<Output = Self::Real>;
    /// Whether its blocks lie in memory one after another, and so can be fetched ahead.
    const IS_STREAMED: bool;
    /// A short last block repeats its final vector. `room` holds a block of padded vectors.
    fn block<'a>(
        &'a self,
        rows: Range<usize>,
        length: usize,
        room: &'a mut [Self::Real],
    ) -> [&'a [Self::Real]; ROWS];
}

impl Source for &[f64] {
    type Real = f64;
    const IS_STREAMED: bool = true;

    #[inline(always)]
    fn block<'a>(&'a self, rows: Range<usize>, length: usize, _: &'a mut [f64]) -> [&'a [f64]; ROWS] {
        std::array::from_fn(|k| &self[(rows.start + k).min(rows.end - 1) * length..][..length])
    }
}

impl Source for &Rounded {
    type Real = f32;
    const IS_STREAMED: bool = false;

    #[inline(always)]
    fn block<'a>(&'a self, rows: Range<usize>, _: usize, room: &'a mut [f32]) -> [&'a [f32]; ROWS] {
        let (stride, last) = (room.len() / ROWS, rows.len() - 1);
        for (row, target) in rows.zip(room.chunks_exact_mut(stride)) {
            self.restore(row, ROWS, target);
        }
        let room = &*room;
        std::array::from_fn(|k| &room[k.min(last) * stride..][..stride])
    }
}

pub(super) struct Pass<'a, V> {
    pub vectors: V,
    pub length: usize,
    pub range: Range<usize>,
    pub columns: &'a [f64],
    pub middle: Middle<'a>,
}

impl<V: Source> WithSimd for Pass<'_, V> {
    type Output = Share;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Share {
        let (length, width) = (self.length, self.columns.len() / self.length);
        let stride = length.next_multiple_of(ALIGNED);
        let [mut columns, mut sums, mut room] =
            [width, width, ROWS].map(|lines| Aligned::<V::Real>::zeros(lines * stride));
        for (padded, column) in columns.chunks_exact_mut(stride).zip(self.columns.chunks_exact(length)) {
            padded.iter_mut().zip(column).for_each(|(own, &value)| *own = Real::rounded(value));
        }
        let (mut kept, mut block) = (Vec::new(), vec![0.0; ROWS * width]);
        for first in self.range.clone().step_by(ROWS) {
            let live = first..self.range.end.min(first + ROWS);
            let rows = self.vectors.block(live.clone(), length, &mut room);
            if !matches!(self.middle, Middle::Given(_)) {
                for start in (0..width).step_by(3) {
                    let (columns, out) = (&columns[start * stride..], &mut block[start..]);
                    match width - start {
                        1 => dots::<S, V, 1>(simd, rows, columns, stride, out, width),
                        2 => dots::<S, V, 2>(simd, rows, columns, stride, out, width),
                        _ => dots::<S, V, 3>(simd, rows, columns, stride, out, width),
                    }
                }
            }
            self.middle.apply(live, width, &mut block, &mut kept);
            if !matches!(self.middle, Middle::Keep) {
                for start in (0..width).step_by(3) {
                    let (sums, weights) = (&mut sums[start * stride..], &block[start..]);
                    match width - start {
                        1 => spread::<S, V, 1>(simd, rows, sums, stride, weights, width),
                        2 => spread::<S, V, 2>(simd, rows, sums, stride, weights, width),
                        _ => spread::<S, V, 3>(simd, rows, sums, stride, weights, width),
                    }
                }
            }
        }
        let sums = sums.chunks_exact(stride).flat_map(|sums| &sums[..length]);
        Share { kept, sums: sums.map(|&sum| sum.into()).collect() }
    }
}

/// The first `count` registers of some numbers.
#[inline(always)]
fn registers<S: Simd, R: Real>(numbers: &[R], count: usize) -> &[R::Register<S>] {
    &bytemuck::cast_slice(&numbers[..count * lanes::<S, R>()])[..count]
}

const fn lanes<S: Simd, R: Real>() -> usize {
    size_of::<R::Register<S>>() / size_of::<R>()
}

/// `out[k][c] = rows[k] · columns[c]` for `COLS` columns.
#[inline(always)]
fn dots<S: Simd, V: Source, const COLS: usize>(
    simd: S,
    rows: [&[V::Real]; ROWS],
    columns: &[V::Real],
    stride: usize,
    out: &mut [f64],
    width: usize,
) {
    let (length, lanes) = (rows[0].len(), lanes::<S, V::Real>());
    let steps = length / lanes;
    let heads: [_; ROWS] = std::array::from_fn(|k| registers::<S, _>(rows[k], steps));
    let against: [_; COLS] = std::array::from_fn(|c| registers::<S, _>(&columns[c * stride..], steps));
    let mut sums = [[V::Real::splat(simd, 0.0); COLS]; ROWS];
    for step in 0..steps {
        if V::IS_STREAMED {
            prefetch(rows[0], ROWS * length + step * AHEAD * lanes, AHEAD * lanes);
        }
        for k in 0..ROWS {
            for c in 0..COLS {
                sums[k][c] = V::Real::plus_product(simd, sums[k][c], heads[k][step], against[c][step]);
            }
        }
    }
    for k in 0..ROWS {
        for c in 0..COLS {
            let mut sum = V::Real::sum(simd, sums[k][c]);
            for i in steps * lanes..length {
                sum += rows[k][i] * columns[c * stride + i];
            }
            out[k * width + c] = sum.into();
        }
    }
}

/// `sums[c] += Σₖ weights[k][c] · rows[k]` for `COLS` columns.
#[inline(always)]
fn spread<S: Simd, V: Source, const COLS: usize>(
    simd: S,
    rows: [&[V::Real]; ROWS],
    sums: &mut [V::Real],
    stride: usize,
    weights: &[f64],
    width: usize,
) {
    let (length, lanes) = (rows[0].len(), lanes::<S, V::Real>());
    let steps = length / lanes;
    let heads: [_; ROWS] = std::array::from_fn(|k| registers::<S, _>(rows[k], steps));
    let mut splats = [[V::Real::splat(simd, 0.0); COLS]; ROWS];
    for k in 0..ROWS {
        for c in 0..COLS {
            let weight = V::Real::rounded(weights[k * width + c]);
            splats[k][c] = V::Real::splat(simd, weights[k * width + c]);
            for i in steps * lanes..length {
                sums[c * stride + i] += weight * rows[k][i];
            }
        }
    }
    let mut columns = sums.chunks_exact_mut(stride);
    let targets: [&mut [<V::Real as Real>::Register<S>]; COLS] = std::array::from_fn(|_| {
        &mut bytemuck::cast_slice_mut(columns.next().expect("a sum for each column"))[..steps]
    });
    for step in 0..steps {
        if V::IS_STREAMED {
            prefetch(rows[0], (ROWS + AHEAD) * length + step * AHEAD * lanes, AHEAD * lanes);
        }
        let values: [_; ROWS] = std::array::from_fn(|k| heads[k][step]);
        for c in 0..COLS {
            let mut sum = targets[c][step];
            for k in 0..ROWS {
                sum = V::Real::plus_product(simd, sum, values[k], splats[k][c]);
            }
            targets[c][step] = sum;
        }
    }
}
