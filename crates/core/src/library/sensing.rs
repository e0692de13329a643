//! Finds a symmetric matrix of any rank from quadratic measurements.

use std::marker::PhantomData;

use ndarray::{Array1, Array2};

use super::{dense, run, typed_result};
pub use crate::problems::sensing::{Algorithm, Loss, Settings};
use crate::{Error, Problem, Scalar, Solution};

/// Finds a Hermitian `A` with `values[k] ≈ uₖᴴ A uₖ`, where `uₖ` is a row of `vectors`.
///
/// # Errors
/// If the shapes or the settings do not agree. Not converging is no error: see [`Sensing::report`].
pub fn solve<T: Scalar>(
    vectors: Array2<T>,
    values: Array1<f64>,
    settings: &Settings,
) -> Result<Sensing<T>, Error> {
    Ok(Sensing(
        run(Problem::Sensing, settings, vec![dense("vectors", T::wrap(vectors)), dense("values", values)])?,
        PhantomData,
    ))
}

/// A matrix that matches the measurements.
#[derive(Debug)]
pub struct Sensing<T>(Solution, PhantomData<T>);
typed_result!(Sensing<T>);

impl<T: Scalar> Sensing<T> {
    /// `A`.
    pub fn matrix(&self) -> Array2<T> {
        self.0.required("matrix")
    }

    /// Each value less its fit.
    pub fn residuals(&self) -> Array1<f64> {
        self.0.required("residuals")
    }

    /// The positions of the values that a robust fit judged corrupt.
    pub fn outliers(&self) -> Vec<usize> {
        self.0.outliers()
    }
}
