//! Seeded random arrays.

use ndarray::{Array, Dimension, ShapeBuilder};
use rand::{Rng as _, RngCore, SeedableRng};
use rand_distr::StandardNormal;

use super::Element;

/// A named algorithm, so that a seed means the same on every platform.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// The generator for one `purpose` under a seed. Purposes keep a solver's draws apart from
/// those of a generated problem with the same seed.
pub fn seeded(seed: u64, purpose: &str) -> Rng {
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    Rng::seed_from_u64(purpose.bytes().fold(seed, mix))
}

#[inline]
pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// Nearly Gaussian, of mean 0 and variance 1, at a fifth of the cost: the sum of eight random bytes.
#[inline(always)]
pub fn bell(rng: &mut Rng) -> f64 {
    const EVEN_BYTES: u64 = 0x00ff_00ff_00ff_00ff;
    /// Multiplying by this adds four 16-bit numbers in the top 16 bits.
    const SUM_OF_QUARTERS: u64 = 0x0001_0001_0001_0001;
    const MEAN: f64 = 8.0 * 255.0 / 2.0;
    const VARIANCE: f64 = 8.0 * (256.0 * 256.0 - 1.0) / 12.0;
    let bits = rng.next_u64();
    let sum = ((bits & EVEN_BYTES) + (bits >> 8 & EVEN_BYTES)).wrapping_mul(SUM_OF_QUARTERS) >> 48;
    (f64::from(sum as u16) - MEAN) * VARIANCE.sqrt().recip()
}

/// Independent Gaussian elements of unit variance.
pub fn gaussian<T: Element, D: Dimension>(shape: impl ShapeBuilder<Dim = D>, rng: &mut Rng) -> Array<T, D> {
    Array::from_shape_simple_fn(shape, || match T::PARTS {
        1 => T::from_real(normal(rng)),
        _ => T::from_parts(normal(rng), normal(rng)).mul_real(std::f64::consts::FRAC_1_SQRT_2),
    })
}

pub fn gamma(shape: f64, rate: f64, rng: &mut Rng) -> f64 {
    rng.sample(rand_distr::Gamma::new(shape, 1.0).expect("a positive shape")) / rate
}

/// As many rows again, drawn with replacement.
pub fn bootstrap(rows: &ndarray::Array2<f64>, rng: &mut Rng) -> ndarray::Array2<f64> {
    let drawn: Vec<usize> = (0..rows.nrows()).map(|_| rng.random_range(0..rows.nrows())).collect();
    crate::dense::pick_rows(rows, &drawn)
}
