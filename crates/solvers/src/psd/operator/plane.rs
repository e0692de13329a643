//! Fourier transforms of one image, which leave the spectrum transposed and are not normalised.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex;
use rustfft::{Fft, FftNum, FftPlanner};

use crate::linalg::Complex64;
use crate::linalg::pack::vectorised;

pub struct Plane<T> {
    shape: [usize; 2],
    /// Forward and inverse, for each axis.
    transforms: [[Arc<dyn Fft<T>>; 2]; 2],
}

impl<T: FftNum> Plane<T> {
    pub fn new(shape: [usize; 2]) -> Self {
        let mut planner = FftPlanner::new();
        let both_ways = |length| [planner.plan_fft_forward(length), planner.plan_fft_inverse(length)];
        Self { shape, transforms: shape.map(both_ways) }
    }

    pub fn scratch(&self) -> Vec<Complex<T>> {
        let lengths = self.transforms.iter().flatten().map(|fft| fft.get_inplace_scratch_len());
        vec![Complex::new(T::zero(), T::zero()); lengths.max().unwrap_or(0)]
    }

    /// Spoils `image`.
    pub fn forward(&self, image: &mut [Complex<T>], spectrum: &mut [Complex<T>], scratch: &mut [Complex<T>]) {
        let [rows, cols] = self.shape;
        self.transforms[1][0].process_with_scratch(image, scratch);
        transpose(image, cols, spectrum, rows, [rows, cols]);
        self.transforms[0][0].process_with_scratch(spectrum, scratch);
    }

    /// Spoils `spectrum`.
    pub fn inverse(&self, spectrum: &mut [Complex<T>], image: &mut [Complex<T>], scratch: &mut [Complex<T>]) {
        let [rows, cols] = self.shape;
        self.transforms[0][1].process_with_scratch(spectrum, scratch);
        transpose(spectrum, rows, image, cols, [cols, rows]);
        self.transforms[1][1].process_with_scratch(image, scratch);
    }

    /// Writes the factors on a spectrum that shift its image, and normalise the round trip.
    pub fn ramp(&self, shift: [f64; 2], ramp: &mut [Complex<T>]) {
        let [down, across] = [0, 1].map(|axis| -> Vec<Complex<T>> {
            let length = self.shape[axis] as f64;
            let factor = |at: usize| {
                let frequency = at as f64 / length - f64::from(2.0 * at as f64 >= length);
                let factor = Complex64::cis(-TAU * frequency * shift[axis]) / length;
                let [re, im] = [factor.re, factor.im].map(|part| T::from_f64(part).expect("at most 1"));
                Complex::new(re, im)
            };
            (0..self.shape[axis]).map(factor).collect()
        });
        for (column, across) in ramp.chunks_exact_mut(down.len()).zip(across) {
            column.iter_mut().zip(&down).for_each(|(factor, down)| *factor = down * across);
        }
    }
}

/// Transposes the first `rows` × `cols` of `source`, a few rows at a time.
pub fn transpose<T: Copy>(
    source: &[T],
    source_stride: usize,
    target: &mut [T],
    target_stride: usize,
    [rows, cols]: [usize; 2],
) {
    // That fills a cache line of the target. Its rows' lines compete for a few places in the cache.
    const STRIP: usize = 8;
    let whole = rows - rows % STRIP;
    vectorised(
        #[inline(always)]
        || {
            for top in (0..whole).step_by(STRIP) {
                let strip: [_; STRIP] =
                    std::array::from_fn(|row| &source[(top + row) * source_stride..][..cols]);
                for col in 0..cols {
                    let line = &mut target[col * target_stride + top..][..STRIP];
                    (0..STRIP).for_each(|row| line[row] = strip[row][col]);
                }
            }
        },
    );
    for row in whole..rows {
        (0..cols).for_each(|col| target[col * target_stride + row] = source[row * source_stride + col]);
    }
}
