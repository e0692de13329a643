//! Designs that span every Hermitian matrix, and so determine one of any rank.

use ndarray::{Array1, Array2};

use super::measurements::Measurements;
use crate::linalg::Element;
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::rank_one::{combine, measure};

/// The Hermitian matrix that fits the values best, whatever its eigenvalues.
pub fn linear_inversion<T: Element>(data: &Measurements<T>) -> Array2<T> {
    let (vectors, weights) = (data.operator.vectors(), data.evening());
    let normal = |x: &Array2<T>| combine(vectors.view(), &(measure(vectors.view(), x) * &weights));
    let budget = Budget { steps: 4 * data.unknowns(data.size()) + 50, tolerance: 1e-13 };
    solve_within(
        normal,
        Clone::clone,
        &combine(vectors.view(), &(data.values.residuals(&Array1::zeros(weights.len())) * &weights)),
        budget,
        || false,
    )
    .solution
}
