//! Takes the square root of a PSD matrix, or its inverse.

use std::marker::PhantomData;

use ndarray::Dimension;

use super::{dense, run, typed_result};
pub use crate::problems::sqrt::{Algorithm, Settings};
use crate::{Error, Problem, Scalar, Solution};

/// The root of one matrix, or of each in a stack.
///
/// # Errors
/// If a matrix is not Hermitian, or has no root of the kind asked for.
pub fn solve<T: Scalar, D: Dimension>(
    matrix: ndarray::Array<T, D>,
    settings: &Settings,
) -> Result<Root<ndarray::Array<T, D>>, Error> {
    let shape = matrix.shape().to_vec();
    let mut solution = run(Problem::Sqrt, settings, vec![dense("matrix", T::wrap(matrix))])?;
    // A single number is solved as a 1 × 1 matrix.
    let root = solution.arrays.remove("matrix").map(|root| ("matrix".to_owned(), root.reshaped(&shape)));
    solution.arrays.extend(root);
    Ok(Root(solution, PhantomData))
}

/// A root, or a stack of them, of the input's type.
#[derive(Debug)]
pub struct Root<A>(Solution, PhantomData<A>);
typed_result!(Root<A>);

impl<T: Scalar, D: Dimension> Root<ndarray::Array<T, D>> {
    /// The root, or with [`Settings::inverse`] the whitening matrix.
    pub fn matrix(&self) -> ndarray::Array<T, D> {
        self.0.required("matrix")
    }
}
