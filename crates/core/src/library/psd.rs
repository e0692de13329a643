//! Recovers a low-rank PSD matrix from intensities, some of them corrupt.
//!
//! Designs other than dense vectors go through [`Request`](crate::Request).

use std::marker::PhantomData;

use ndarray::{Array1, Array2};

use super::{dense, run, typed_result};
pub use crate::problems::psd::{Algorithm, Loss, Settings, Structure};
use crate::{Error, Problem, Scalar, Solution};

/// Finds `X ⪰ 0` with `values[k] ≈ vₖᴴ X vₖ`, where `vₖ` is a row of `vectors`.
///
/// # Errors
/// If the shapes or the settings do not agree. Not converging is no error: see [`Recovery::report`].
pub fn solve<T: Scalar>(
    vectors: Array2<T>,
    values: Array1<f64>,
    settings: &Settings,
) -> Result<Recovery<T>, Error> {
    Ok(Recovery(
        run(Problem::Psd, settings, vec![dense("vectors", T::wrap(vectors)), dense("values", values)])?,
        PhantomData,
    ))
}

/// A recovered PSD matrix.
#[derive(Debug)]
pub struct Recovery<T>(Solution, PhantomData<T>);
typed_result!(Recovery<T>);

impl<T: Scalar> Recovery<T> {
    /// `U` in `X = U Uᴴ`, with its largest column first.
    pub fn factor(&self) -> Array2<T> {
        self.0.required("factor")
    }

    /// `X`.
    pub fn matrix(&self) -> Array2<T> {
        self.0.required("matrix")
    }

    /// The positions of the values that were judged corrupt.
    pub fn outliers(&self) -> Vec<usize> {
        self.0.outliers()
    }

    /// With [`Structure::Toeplitz`]: each source's frequency, in cycles for each sensor, and its power.
    pub fn sources(&self) -> Option<Vec<(f64, f64)>> {
        let [frequencies, powers]: [Option<Array1<f64>>; 2] =
            ["frequencies", "powers"].map(|name| self.0.optional(name));
        Some(frequencies?.into_iter().zip(powers?).collect())
    }
}
