//! Seeded random arrays.

use ndarray::{Array, Dimension, ShapeBuilder};
use rand::{Rng as _, SeedableRng};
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

#[inline(always)]
pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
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
