//! Frames of counts in product bases of qubits. A basis is a Kronecker product of 2 × 2 matrices,
//! so it is applied one qubit at a time.

use ndarray::Array1;

use super::frames::Frames;
use crate::linalg::Complex64;
use crate::linalg::pack::vectorised;

pub struct Pauli {
    /// Letters X, Y and Z, from the highest bit.
    bases: Vec<Vec<u8>>,
    /// Each basis' shots over the mean.
    gains: Vec<f64>,
    /// For each qubit, the chances of each reading by row and each truth by column. Empty if it never errs.
    readout: Vec<[f64; 4]>,
    scale: f64,
    coverage: Array1<f64>,
}

impl Pauli {
    /// A vector is a basis state times the root of its shots, so that the matrix has trace 1.
    pub fn new(bases: Vec<Vec<u8>>, shots: &Array1<f64>, readout: Vec<[f64; 4]>) -> Self {
        let (size, mean) = (1 << bases[0].len(), shots.mean().unwrap_or(1.0));
        let coverage = Array1::from_elem(size, (size * bases.len()) as f64);
        Self { bases, readout, gains: (shots / mean).to_vec(), scale: (size as f64 / mean).sqrt(), coverage }
    }

    /// The factor that the butterflies leave out: 1/√2 for each, and the vectors' length.
    fn weight(&self, frame: usize) -> f64 {
        let flat_qubits = self.bases[frame].iter().filter(|&&letter| letter == b'Z').count();
        (self.gains[frame] * (1 << flat_qubits) as f64).sqrt()
    }

    /// Calls `butterfly` on each pair of amplitudes that differ in a qubit with this letter.
    #[inline(always)]
    fn for_each_pair(
        &self,
        frame: usize,
        letter: u8,
        field: &mut [Complex64],
        butterfly: impl Fn(Complex64, Complex64) -> [Complex64; 2],
    ) {
        for (bit, _) in self.bases[frame].iter().rev().enumerate().filter(|qubit| *qubit.1 == letter) {
            for block in field.chunks_exact_mut(2 << bit) {
                let (zeros, ones) = block.split_at_mut(1 << bit);
                for (zero, one) in zeros.iter_mut().zip(ones) {
                    [*zero, *one] = butterfly(*zero, *one);
                }
            }
        }
    }
}

#[inline(always)]
fn times_i(value: Complex64) -> Complex64 {
    Complex64::new(-value.im, value.re)
}

impl Frames for Pauli {
    fn count(&self) -> usize {
        self.bases.len()
    }

    fn length(&self) -> usize {
        self.coverage.len()
    }

    fn scale(&self) -> f64 {
        self.scale
    }

    fn gain(&self, frame: usize) -> f64 {
        self.gains[frame]
    }

    fn coverage(&self) -> &Array1<f64> {
        &self.coverage
    }

    fn links_all_coordinates(&self) -> bool {
        let is_mixed_somewhere = |qubit: usize| {
            self.bases.iter().zip(&self.gains).any(|(basis, &gain)| basis[qubit] != b'Z' && gain > 0.0)
        };
        (0..self.bases[0].len()).all(is_mixed_somewhere)
    }

    fn has_local_minima(&self) -> bool {
        false
    }

    fn misreads(&self) -> bool {
        !self.readout.is_empty()
    }

    fn misread(&self, values: &mut [f64], back: bool) {
        for (bit, &[a, b, c, d]) in self.readout.iter().rev().enumerate() {
            let (b, c) = if back { (c, b) } else { (b, c) };
            for block in values.chunks_exact_mut(2 << bit) {
                let (zeros, ones) = block.split_at_mut(1 << bit);
                for (zero, one) in zeros.iter_mut().zip(ones) {
                    (*zero, *one) = (a * *zero + b * *one, c * *zero + d * *one);
                }
            }
        }
    }

    fn forward(&self, frame: usize, signal: &[Complex64], field: &mut [Complex64], _: &mut Vec<Complex64>) {
        let weight = self.weight(frame);
        vectorised(
            #[inline(always)]
            || {
                field.iter_mut().zip(signal).for_each(|(field, value)| *field = value * weight);
                self.for_each_pair(frame, b'X', field, |a, b| [a + b, a - b]);
                self.for_each_pair(frame, b'Y', field, |a, b| [a - times_i(b), a + times_i(b)]);
            },
        );
    }

    fn add_adjoint(
        &self,
        frame: usize,
        field: &mut [Complex64],
        signal: &mut [Complex64],
        _: &mut Vec<Complex64>,
    ) {
        let weight = self.weight(frame);
        vectorised(
            #[inline(always)]
            || {
                self.for_each_pair(frame, b'X', field, |a, b| [a + b, a - b]);
                self.for_each_pair(frame, b'Y', field, |a, b| [a + b, times_i(a - b)]);
                signal.iter_mut().zip(&*field).for_each(|(sum, value)| *sum += value * weight);
            },
        );
    }
}
