//! Frames `fft(pattern · x[window])`: coded diffraction has a pattern for each frame and one window,
//! and ptychography a window for each. A signal of one dimension is a single row.
//!
//! The signal and the patterns are kept transposed. One transposition between the two rounds of
//! row transforms then leaves each frame in its natural order.

use std::sync::Arc;

use ndarray::{Array1, Array3};
use rustfft::{Fft, FftPlanner};

use super::frames::Frames;
use super::plane::transpose;
use crate::linalg::Complex64;
use crate::linalg::dense::flat;
use crate::linalg::groups::Groups;
use crate::linalg::stats::unit_of;

/// Each is rows and then columns.
#[derive(Clone)]
pub struct Geometry {
    pub signal: [usize; 2],
    pub window: [usize; 2],
    /// The window once it is padded with zeros.
    pub frame: [usize; 2],
    pub corners: Vec<[usize; 2]>,
}

pub struct Fourier {
    geometry: Geometry,
    /// Scaled and transposed, one after another.
    patterns: Vec<Complex64>,
    gains: Vec<f64>,
    scale: f64,
    coverage: Array1<f64>,
    /// Forward and inverse, for each axis.
    transforms: [[Arc<dyn Fft<f64>>; 2]; 2],
    scratch_length: usize,
}

impl Fourier {
    /// There is one pattern, or one for each corner.
    pub fn new(patterns: Array3<Complex64>, geometry: Geometry) -> Self {
        let ([rows, cols], [height, width], frame) = (geometry.signal, geometry.window, geometry.frame);
        let scale = ((rows * cols) as f64 / (height * width) as f64).sqrt() / unit_of(&patterns);
        let mut transposed = vec![Complex64::default(); patterns.len()];
        for (source, target) in
            flat(&patterns).chunks(height * width).zip(transposed.chunks_mut(height * width))
        {
            transpose(source, width, target, height, [height, width]);
        }
        transposed.iter_mut().for_each(|value| *value *= scale);
        let gain = |pattern: &[Complex64]| {
            pattern.iter().map(Complex64::norm_sqr).sum::<f64>() / (rows * cols) as f64
        };
        let mut planner = FftPlanner::new();
        let transforms =
            frame.map(|length| [planner.plan_fft_forward(length), planner.plan_fft_inverse(length)]);
        let mut fourier = Self {
            gains: transposed.chunks(height * width).map(gain).collect(),
            scratch_length: transforms
                .iter()
                .flatten()
                .map(|fft| fft.get_inplace_scratch_len())
                .max()
                .unwrap_or(0),
            geometry,
            patterns: transposed,
            scale,
            coverage: Array1::zeros(0),
            transforms,
        };
        let mut coverage = Array1::zeros(rows * cols);
        (0..fourier.count())
            .flat_map(|frame| fourier.light(frame))
            .for_each(|(pixel, power)| coverage[pixel] += power);
        fourier.coverage = coverage * (frame[0] * frame[1]) as f64;
        fourier
    }

    /// Each column of a frame's window: the pattern there, and where it starts in the transposed signal.
    fn columns(&self, frame: usize) -> impl Iterator<Item = (&[Complex64], usize)> {
        let ([height, width], [top, left]) = (self.geometry.window, self.geometry.corners[frame]);
        let pattern = &self.patterns[frame % self.gains.len() * height * width..][..height * width];
        pattern
            .chunks_exact(height)
            .zip(left..)
            .map(move |(column, col)| (column, col * self.geometry.signal[0] + top))
    }

    /// Each pixel of a frame's window, in the user's order, with the power on it.
    fn light(&self, frame: usize) -> impl Iterator<Item = (usize, f64)> {
        let [rows, cols] = self.geometry.signal;
        self.columns(frame).flat_map(move |(column, start)| {
            column
                .iter()
                .zip(start % rows..)
                .map(move |(value, row)| (row * cols + start / rows, value.norm_sqr()))
        })
    }

    /// Room for the window's padded columns, and for the transforms.
    fn split<'a>(&self, scratch: &'a mut Vec<Complex64>) -> (&'a mut [Complex64], &'a mut [Complex64]) {
        let columns = self.geometry.window[1] * self.geometry.frame[0];
        scratch.resize(columns + self.scratch_length, Complex64::default());
        scratch.split_at_mut(columns)
    }
}

impl Frames for Fourier {
    fn count(&self) -> usize {
        self.geometry.corners.len()
    }

    fn length(&self) -> usize {
        self.geometry.frame[0] * self.geometry.frame[1]
    }

    fn scale(&self) -> f64 {
        self.scale
    }

    fn gain(&self, frame: usize) -> f64 {
        self.gains[frame % self.gains.len()]
    }

    fn coverage(&self) -> &Array1<f64> {
        &self.coverage
    }

    fn links_all_coordinates(&self) -> bool {
        let unlit = self.coverage.iter().filter(|&&light| light == 0.0).count();
        let mut groups = Groups::new(self.coverage.len()).leaving_out(unlit);
        (0..self.count())
            .any(|frame| groups.link(self.light(frame).filter(|pixel| pixel.1 > 0.0).map(|pixel| pixel.0)))
    }

    fn has_local_minima(&self) -> bool {
        true
    }

    fn forward(
        &self,
        frame: usize,
        signal: &[Complex64],
        field: &mut [Complex64],
        scratch: &mut Vec<Complex64>,
    ) {
        let ([height, width], [rows, cols]) = (self.geometry.window, self.geometry.frame);
        let (columns, scratch) = self.split(scratch);
        for (target, (pattern, start)) in columns.chunks_exact_mut(rows).zip(self.columns(frame)) {
            target
                .iter_mut()
                .zip(pattern)
                .zip(&signal[start..])
                .for_each(|((target, pattern), value)| *target = pattern * value);
            target[height..].fill(Complex64::default());
        }
        if rows > 1 {
            self.transforms[0][0].process_with_scratch(columns, scratch);
        }
        transpose(columns, rows, field, cols, [width, rows]);
        field.chunks_exact_mut(cols).for_each(|row| row[width..].fill(Complex64::default()));
        self.transforms[1][0].process_with_scratch(field, scratch);
    }

    fn add_adjoint(
        &self,
        frame: usize,
        field: &mut [Complex64],
        signal: &mut [Complex64],
        scratch: &mut Vec<Complex64>,
    ) {
        let ([_, width], [rows, cols]) = (self.geometry.window, self.geometry.frame);
        let (columns, scratch) = self.split(scratch);
        self.transforms[1][1].process_with_scratch(field, scratch);
        transpose(field, cols, columns, rows, [rows, width]);
        if rows > 1 {
            self.transforms[0][1].process_with_scratch(columns, scratch);
        }
        for (source, (pattern, start)) in columns.chunks_exact(rows).zip(self.columns(frame)) {
            signal[start..]
                .iter_mut()
                .zip(pattern)
                .zip(source)
                .for_each(|((sum, pattern), value)| *sum += pattern.conj() * value);
        }
    }

    fn reorder(&self, source: &[Complex64], target: &mut [Complex64], back: bool) {
        let [rows, cols] = self.geometry.signal;
        let [rows, cols] = if back { [cols, rows] } else { [rows, cols] };
        transpose(source, cols, target, rows, [rows, cols]);
    }
}
