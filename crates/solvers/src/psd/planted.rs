//! PSD problems with a known answer.

use ndarray::{Array1, Array2};

use crate::array::Array;
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::square;
use crate::linalg::random::{gaussian, normal, seeded};
use crate::linalg::rank_one::measure;
use crate::problems::{Example, Inputs};

pub struct Planted<T> {
    pub vectors: Array2<T>,
    pub values: Array1<f64>,
    pub truth: Array2<T>,
}

impl<T: Element> Planted<T> {
    /// A Gaussian factor measured by Gaussian vectors.
    pub fn low_rank(size: usize, rank: usize, count: usize, seed: u64) -> Self {
        Self::measuring(square(&gaussian((size, rank), &mut seeded(seed, "truth"))), count, seed)
    }

    pub fn measuring(truth: Array2<T>, count: usize, seed: u64) -> Self {
        let vectors = gaussian((count, truth.nrows()), &mut seeded(seed, "vectors"));
        Self { values: measure(vectors.view(), &truth), vectors, truth }
    }

    /// Adds Gaussian outliers to a share of the values.
    pub fn corrupted(mut self, share: f64, amplitude: f64, seed: u64) -> Self {
        let (rng, count) = (&mut seeded(seed, "outliers"), self.values.len());
        for at in rand::seq::index::sample(rng, count, (share * count as f64).round() as usize) {
            self.values[at] += amplitude * normal(rng);
        }
        self
    }

    pub fn inputs(&self) -> Inputs {
        Inputs::default()
            .with("vectors", Array::from_elements(self.vectors.clone()))
            .with("values", self.values.clone())
    }
}

pub fn example(seed: u64) -> Result<Example> {
    let planted = Planted::<f64>::low_rank(40, 3, 600, seed).corrupted(0.05, 100.0, seed);
    Ok(Example { inputs: planted.inputs(), truth: planted.truth.into() })
}
