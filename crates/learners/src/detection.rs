//! The chance that a value is detected, `Φ((value − limit) / width)`, and what a gap then says of its value.

use std::f64::consts::{PI, SQRT_2};

/// A curve is fitted to at most so many known values, and as many gaps.
const SAMPLE: usize = 1500;

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Curve {
    pub limit: f64,
    width: f64,
}

/// `ln Φ(z)`.
fn log_chance(z: f64) -> f64 {
    /// Below this `erfc` underflows, and its asymptote is exact enough.
    const FAR: f64 = -30.0;
    if z < FAR { -0.5 * z * z - (-z * (2.0 * PI).sqrt()).ln() } else { (0.5 * libm::erfc(-z / SQRT_2)).ln() }
}

impl Curve {
    /// A first guess from the known values, which have about unit spread.
    pub fn guess(known: &[f64]) -> Self {
        Self {
            limit: crate::linalg::stats::nth_smallest(known.iter().copied(), known.len() / 20),
            width: 0.5,
        }
    }

    /// The likeliest curve near this one, given the known values, and the mean and variance that each gap would have had.
    pub fn refitted(mut self, known: &[f64], gaps: &[(f64, f64)]) -> Self {
        const STEPS: [f64; 4] = [0.4, 0.2, 0.07, 0.02];
        const LEAST_WIDTH: f64 = 0.01;
        const MOVES: usize = 4;
        let stride = known.len().max(gaps.len()).div_ceil(SAMPLE).max(1);
        let likelihood = |curve: Self| {
            let seen: f64 = known
                .iter()
                .step_by(stride)
                .map(|value| log_chance((value - curve.limit) / curve.width))
                .sum();
            seen + gaps
                .iter()
                .step_by(stride)
                .map(|&(mean, variance)| {
                    log_chance((curve.limit - mean) / (variance + curve.width.powi(2)).sqrt())
                })
                .sum::<f64>()
        };
        let mut best = likelihood(self);
        for (step, [shift, growth]) in STEPS
            .into_iter()
            .flat_map(|step| [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]].map(|way| (step, way)))
        {
            for _ in 0..MOVES {
                let next = Self {
                    limit: self.limit + step * shift * self.width,
                    width: (self.width * (step * growth).exp()).max(LEAST_WIDTH),
                };
                let Some(better) = Some(likelihood(next)).filter(|&likelihood| likelihood > best) else {
                    break;
                };
                (self, best) = (next, better);
            }
        }
        self
    }

    /// For a Gaussian value that went undetected: what its mean gains for each unit of its variance, and
    /// what its variance loses for each unit of that squared.
    pub fn undetected(self, mean: f64, variance: f64) -> (f64, f64) {
        let total = variance + self.width.powi(2);
        let z = (self.limit - mean) / total.sqrt();
        let hazard = (-0.5 * z * z - log_chance(z)).exp() / (2.0 * PI).sqrt();
        (-hazard / total.sqrt(), (hazard * (hazard + z)).clamp(0.0, 1.0) / total)
    }
}
