//! Recovers a matrix from its sketches `A X Bᵀ`.

use ndarray::{Array1, Array2, Array3};

use super::{dense, run, typed_result};
pub use crate::problems::sketch::{Algorithm, Penalty, Settings};
use crate::{Error, Problem, Solution};

/// Finds `X` with `y[k] ≈ a[k] X b[k]ᵀ`. The first axis counts the sketches, and `b` defaults to `a`.
///
/// # Errors
/// If the shapes or the settings do not agree. Not converging is no error: see [`Recovery::report`].
pub fn solve(
    a: Array3<f64>,
    b: Option<Array3<f64>>,
    y: Array3<f64>,
    settings: &Settings,
) -> Result<Recovery, Error> {
    run(
        Problem::Sketch,
        settings,
        [dense("a", a), dense("y", y)].into_iter().chain(b.map(|b| dense("b", b))).collect(),
    )
    .map(Recovery)
}

/// A matrix recovered from sketches.
#[derive(Debug)]
pub struct Recovery(Solution);
typed_result!(Recovery);

impl Recovery {
    /// `X`.
    pub fn matrix(&self) -> Array2<f64> {
        self.0.required("matrix")
    }

    /// Its singular values, largest first.
    pub fn singular_values(&self) -> Array1<f64> {
        self.0.required("singular_values")
    }
}
