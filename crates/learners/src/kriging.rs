//! Ordinary kriging along time: the best linear estimate of a value from a few neighbours, where the
//! squared difference of two values grows as `nugget + distance^power`.

use std::collections::HashMap;

use crate::linalg::small::invert_in_place;

/// Neighbours that one estimate uses.
pub const NEIGHBOURS: usize = 8;

#[derive(Clone, Copy)]
pub struct Variogram {
    power: f64,
    nugget: f64,
}

/// From a constant level under noise, through a random walk, to a smooth curve that is followed beyond its ends.
pub const VARIOGRAMS: [Variogram; 10] = {
    const fn of(power: f64, nugget: f64) -> Variogram {
        Variogram { power, nugget }
    }
    [
        of(1.0, 0.0),
        of(1.0, 1.0),
        of(1.0, 5.0),
        of(1.0, 1e3),
        of(1.5, 0.0),
        of(1.6, 2.0),
        of(1.85, 0.0),
        of(1.9, 8.0),
        of(1.9, 60.0),
        of(1.995, 0.0),
    ]
};

/// Keeps the weights of each arrangement of neighbours, as regular times have few.
pub struct Kriging {
    variogram: Variogram,
    known: HashMap<[u32; NEIGHBOURS], [f64; NEIGHBOURS]>,
}

impl Kriging {
    pub fn new(variogram: Variogram) -> Self {
        Self { variogram, known: HashMap::new() }
    }

    /// For neighbours at these signed distances, in usual steps. They sum to 1.
    pub fn weights(&mut self, distances: &[f64]) -> [f64; NEIGHBOURS] {
        const MAX_KEPT: usize = 1 << 14;
        // Months differ in length by less than this resolution.
        let rounded = |distance: f64| {
            if distance.abs() < 0.5 { distance as f32 } else { (distance as f32 * 4.0).round() / 4.0 }
        };
        let key = std::array::from_fn(|at| {
            distances.get(at).map_or(u32::MAX, |&distance| rounded(distance).to_bits())
        });
        if self.known.len() > MAX_KEPT {
            self.known.clear();
        }
        let variogram = self.variogram;
        *self.known.entry(key).or_insert_with(|| {
            variogram.weights(&key.map(|bits| f32::from_bits(bits).into())[..distances.len()])
        })
    }
}

impl Variogram {
    /// The differences of the neighbours from the wanted value have the covariance
    /// `γ(a) + γ(b) − γ(a − b)`, and the weights minimise their weighted sum's variance.
    fn weights(self, distances: &[f64]) -> [f64; NEIGHBOURS] {
        /// Keeps two values at one time apart.
        const JITTER: f64 = 1e-6;
        let (count, gamma) = (distances.len(), |distance: f64| distance.abs().powf(self.power));
        let mut covariance = [0.0; NEIGHBOURS * NEIGHBOURS];
        for (i, &a) in distances.iter().enumerate() {
            for (j, &b) in distances[..=i].iter().enumerate() {
                let own =
                    gamma(a) + gamma(b) - gamma(a - b) + if i == j { self.nugget + JITTER } else { 0.0 };
                (covariance[i * count + j], covariance[j * count + i]) = (own, own);
            }
        }
        invert_in_place(&mut covariance[..count * count], count);
        let total: f64 = covariance.iter().sum();
        std::array::from_fn(|at| {
            if at < count { covariance[at * count..][..count].iter().sum::<f64>() / total } else { 0.0 }
        })
    }
}
