//! Pixels that get little light or none. They can take almost any value, so they count for little.

use ndarray::Array1;

use crate::linalg::stats::max_abs;

/// Below this share of the mean light, a pixel counts in proportion to its own.
const WELL_LIT: f64 = 0.05;
/// Below this share of the most light, it is not lit at all.
const UNLIT: f64 = 1e-12;

pub struct Lighting {
    /// What each pixel's value is multiplied by, from 0 to 1.
    pub weights: Array1<f64>,
    /// The light from which that is 1.
    pub enough: f64,
    pub unlit: usize,
}

impl Lighting {
    /// `None` if every pixel is well lit.
    pub fn of(coverage: &Array1<f64>) -> Option<Self> {
        let (enough, least) = (WELL_LIT * coverage.mean()?, UNLIT * max_abs(coverage));
        let weights =
            coverage.mapv(|light| if light > least { (light / enough).min(1.0).sqrt() } else { 0.0 });
        let unlit = weights.iter().filter(|&&weight| weight == 0.0).count();
        weights.iter().any(|&weight| weight < 1.0).then_some(Self { weights, enough, unlit })
    }

    pub fn lit(&self) -> usize {
        self.weights.len() - self.unlit
    }
}
