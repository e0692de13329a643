//! Vectors that are given one by one.

use std::sync::{Arc, OnceLock};

use ndarray::{Array1, Array2};

use super::Operator;
use crate::linalg::Element;
use crate::linalg::dense::{flat, scaled};
use crate::linalg::groups::Groups;
use crate::linalg::sensor::{Layout, Sensor};
use crate::linalg::stats::unit_of_slice;

/// Vectors with no more than this share of their elements nonzero are windows on the signal.
const WINDOWED: f64 = 0.35;

pub struct Dense<T> {
    /// As the user gave them, since they can be too large to copy.
    vectors: Arc<Array2<T>>,
    scale: f64,
    layout: Layout,
    approximation: OnceLock<Option<Box<Self>>>,
}

impl<T: Element> Dense<T> {
    pub fn new(vectors: Array2<T>) -> Self {
        let scale = 1.0 / unit_of_slice(flat(&vectors));
        let layout = Sensor::new(&vectors, scale).exact_layout();
        Self { vectors: vectors.into(), scale, layout, approximation: OnceLock::new() }
    }

    fn sensor(&self) -> Sensor<'_, T> {
        Sensor::new(&self.vectors, self.scale).reading(&self.layout)
    }
}

impl<T: Element> Operator<T> for Dense<T> {
    fn shape(&self) -> (usize, usize) {
        self.vectors.dim()
    }

    fn scale(&self) -> f64 {
        self.scale
    }

    fn gains(&self) -> Array1<f64> {
        let gain = |row: ndarray::ArrayView1<T>| {
            row.fold(0.0, |sum, value| sum + value.mul_real(self.scale).square()) / row.len() as f64
        };
        self.vectors.rows().into_iter().map(gain).collect()
    }

    fn project(&self, factor: &Array2<T>) -> Array2<f64> {
        self.sensor().project(factor)
    }

    fn combine(&self, coefficients: &Array2<f64>) -> Array2<T> {
        self.sensor().combine(coefficients)
    }

    fn normal_product(&self, base: &Array2<f64>, weights: &Array1<f64>, direction: &Array2<T>) -> Array2<T> {
        self.sensor().normal_product(base, weights, direction)
    }

    fn weighted_product(&self, weights: &Array1<f64>, factor: &Array2<T>) -> Array2<T> {
        self.sensor().weighted_product(weights, factor)
    }

    fn approximation(&self) -> Option<&dyn Operator<T>> {
        let approximation = self.approximation.get_or_init(|| {
            let (layout, vectors) = (self.sensor().rough_layout()?, self.vectors.clone());
            Some(Box::new(Self { vectors, scale: self.scale, layout, approximation: None.into() }))
        });
        Some(approximation.as_deref()?)
    }

    fn vectors(&self) -> Array2<T> {
        scaled(&self.vectors, self.scale)
    }

    fn links_all_coordinates(&self, trusted: &Array1<f64>) -> bool {
        let mut groups = Groups::new(self.vectors.ncols());
        let mut vectors = self.vectors.rows().into_iter().zip(trusted).filter(|(_, trust)| **trust > 0.0);
        vectors.any(|(vector, _)| groups.link((0..vector.len()).filter(|&k| !vector[k].is_zero())))
    }

    fn has_local_minima(&self) -> bool {
        const SAMPLE: usize = 20_000;
        let sample = flat(&self.vectors).iter().step_by((self.vectors.len() / SAMPLE) | 1);
        (sample.clone().filter(|value| !value.is_zero()).count() as f64) <= WINDOWED * sample.count() as f64
    }
}
