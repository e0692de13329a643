//! The measurement vectors `vₖ`, as the solvers see them: through products alone.
//!
//! A *projection* of a factor `F` is the real array whose row k holds the parts of `vₖᴴ F`. Its
//! squared norm is the measurement of `F Fᴴ`. Every operator is scaled so that the vectors' elements
//! have a mean square of 1.

mod dense;
mod fourier;
mod frames;
mod pauli;
pub mod plane;

use ndarray::{Array1, Array2};

use crate::linalg::Element;
use crate::linalg::dense::{flat, flat_mut, row_dots, scale_rows};
pub use dense::Dense;
pub use fourier::{Fourier, Geometry};
pub use frames::Framed;
pub use pauli::Pauli;

/// Changes the projection of a signal from one measurement on, given that measurement's number and
/// the matching part of a state. It returns a number to be summed.
pub type Edit<'a> = &'a (dyn Fn(usize, &mut [f64], &mut [f64]) -> f64 + Sync);

pub trait Operator<T: Element>: Sync {
    /// The number of measurements, and the length of a vector.
    fn shape(&self) -> (usize, usize);
    /// What the user's vectors were multiplied by.
    fn scale(&self) -> f64;
    /// Each vector's squared length over its dimension.
    fn gains(&self) -> Array1<f64>;
    fn project(&self, factor: &Array2<T>) -> Array2<f64>;
    /// `Σ vₖ cₖ`, the adjoint of [`Self::project`].
    fn combine(&self, coefficients: &Array2<f64>) -> Array2<T>;
    /// `Jᵀ W J · direction`, where `J` is half the Jacobian of the measurements at the factor whose
    /// projection is `base`.
    fn normal_product(&self, base: &Array2<f64>, weights: &Array1<f64>, direction: &Array2<T>) -> Array2<T>;
    /// Whether the `trusted` vectors' supports connect every coordinate. If not, each group's sign or
    /// phase is free, which no local test would notice.
    fn links_all_coordinates(&self, trusted: &Array1<f64>) -> bool;
    /// Whether fits from the spectral start tend to end in local minima, as they do where each
    /// measurement sees only a part of the signal.
    fn has_local_minima(&self) -> bool;

    /// The same to about four digits, if that is quicker. It serves wherever there is a far wider margin.
    fn approximation(&self) -> Option<&dyn Operator<T>> {
        None
    }

    /// The diagonal of `Σ vₖvₖᴴ`, if the rest of it is zero.
    fn coverage(&self) -> Option<&Array1<f64>> {
        None
    }

    /// Turns what the vectors see into what a faulty detector reads, or with `back` does the adjoint.
    fn misread(&self, values: Array1<f64>, _back: bool) -> Array1<f64> {
        values
    }

    /// The measurements of the Hermitian part of `a · bᴴ`, from the projections of the two.
    fn products(&self, a: &Array2<f64>, b: &Array2<f64>) -> Array1<f64> {
        self.misread(row_dots(a, b), false)
    }

    /// The adjoint of [`Self::products`] with this `projection`.
    fn pulled(&self, projection: &Array2<f64>, weights: &Array1<f64>) -> Array2<T> {
        self.combine(&scale_rows(projection, &self.misread(weights.clone(), true)))
    }

    /// `(Σ weights[k] · vₖvₖᴴ) · factor`.
    fn weighted_product(&self, weights: &Array1<f64>, factor: &Array2<T>) -> Array2<T> {
        self.pulled(&self.project(factor), weights)
    }

    /// Projects one column, edits that, and combines it. `state` is empty or shaped as the projection.
    fn round_trip(&self, signal: &Array2<T>, state: &mut [f64], edit: Edit) -> (Array2<T>, f64) {
        let mut projection = self.project(signal);
        let sum = edit(0, flat_mut(&mut projection), state);
        (self.combine(&projection), sum)
    }

    /// The vectors themselves, one in each row.
    fn vectors(&self) -> Array2<T> {
        let projection = self.project(&Array2::eye(self.shape().1));
        let conjugates: &[T] = bytemuck::cast_slice(flat(&projection));
        Array2::from_shape_vec(self.shape(), conjugates.iter().map(|value| value.conj()).collect())
            .expect("whole rows")
    }

    /// The measurements of `factor · factorᴴ`.
    fn measure(&self, factor: &Array2<T>) -> Array1<f64> {
        let projection = self.project(factor);
        self.products(&projection, &projection)
    }
}
