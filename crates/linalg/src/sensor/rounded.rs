//! Long vectors rounded to 16 bits. A pass over these reads a quarter as much, and works in single precision.

use crate::pack::vectorised;
use crate::panel::prefetch;
use crate::threads::{for_each_of, parts_for};

/// Up to this size the vectors stay in the cache, and rounding them would not pay.
const CACHED_BYTES: usize = 8 << 20;
/// The mean size, in steps, that every coordinate must have.
const LEAST_STEPS: f64 = 300.0;

pub struct Rounded {
    numbers: Vec<i16>,
    length: usize,
    /// For each vector, what 1 stands for.
    steps: Vec<f64>,
}

impl Rounded {
    /// `None` if the vectors are few, or if rounding would wipe out some coordinate.
    pub(super) fn of(data: &[f64], length: usize, scale: f64) -> Option<Self> {
        const SAMPLE: usize = 100;
        if size_of_val(data) <= CACHED_BYTES {
            return None;
        }
        let (mut numbers, mut steps) = (vec![0; data.len()], vec![0.0; data.len() / length]);
        let rows = data.chunks_exact(length).zip(numbers.chunks_exact_mut(length)).zip(&mut steps);
        for_each_of(rows, parts_for(data.len()), |rows| {
            for ((row, numbers), step) in rows {
                *step = scale
                    * vectorised(
                        #[inline(always)]
                        || round(row, numbers),
                    );
            }
        });
        let sample = || numbers.chunks_exact(length).step_by(steps.len().div_ceil(SAMPLE));
        let total = |at: usize| sample().map(|row| f64::from(row[at]).abs()).sum::<f64>();
        (0..length).all(|at| total(at) >= LEAST_STEPS * sample().len() as f64).then_some(Self {
            numbers,
            length,
            steps,
        })
    }

    /// Writes a scaled vector, and asks for the one that lies `ahead`.
    #[inline(always)]
    pub(super) fn restore(&self, row: usize, ahead: usize, target: &mut [f32]) {
        let (numbers, step) = (&self.numbers[row * self.length..][..self.length], self.steps[row] as f32);
        prefetch(numbers, ahead * self.length, self.length);
        target.iter_mut().zip(numbers).for_each(|(value, &number)| *value = step * f32::from(number));
    }
}

/// Returns the step.
#[inline(always)]
fn round(row: &[f64], numbers: &mut [i16]) -> f64 {
    /// Adding this leaves the nearest whole number in the lowest bits.
    const SHIFT: f64 = (3u64 << 51) as f64;
    let largest = f64::from_bits(row.iter().map(|value| value.abs().to_bits()).max().unwrap_or(0));
    let step = (largest / f64::from(i16::MAX)).max(f64::MIN_POSITIVE);
    for (number, value) in numbers.iter_mut().zip(row) {
        *number = (value * step.recip() + SHIFT).to_bits() as i16;
    }
    step
}
