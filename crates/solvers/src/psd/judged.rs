//! A fit together with the verdict on each of its residuals.

use ndarray::{Array1, Array2};

use super::loss::{Objective, Scatter};
use super::measurements::Measurements;
use crate::linalg::Element;

/// A fit, and what is made of its residuals.
pub struct Judged<'a, T> {
    pub objective: Objective<'a>,
    pub fitted: Array1<f64>,
    pub scatter: Scatter,
    /// 1 for each value that speaks for the fit, and 0 for outliers and lower bounds.
    pub trust: Array1<f64>,
    pub factor: &'a Array2<T>,
}

impl<'a, T: Element> Judged<'a, T> {
    pub fn new(
        data: &Measurements<T>,
        objective: Objective<'a>,
        factor: &'a Array2<T>,
        unknowns: usize,
    ) -> Self {
        Self::with_fitted(data, objective, factor, data.operator.measure(factor), unknowns)
    }

    /// For a model that is not the operator's own.
    pub fn with_fitted(
        data: &Measurements<T>,
        objective: Objective<'a>,
        factor: &'a Array2<T>,
        fitted: Array1<f64>,
        unknowns: usize,
    ) -> Self {
        let scatter = Scatter::of(&objective, &fitted, unknowns);
        let is_trusted = |at: usize| {
            !scatter.is_outlier[at] && data.values.all[at] < data.values.saturation && data.gains[at] > 0.0
        };
        let trust = (0..fitted.len()).map(|at| f64::from(is_trusted(at))).collect();
        Self { objective, fitted, scatter, trust, factor }
    }

    pub fn good(&self) -> usize {
        self.trust.sum() as usize
    }
}
