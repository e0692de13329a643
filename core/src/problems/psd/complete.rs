//! Designs that span every Hermitian matrix, and so determine one of any rank.

use ndarray::Array2;

use super::measurements::Measurements;
use crate::linalg::Element;
use crate::linalg::dense::{dot, hermitian_part};
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::probe::{Verdict, probe};
use crate::linalg::random::{Rng, gaussian};
use crate::linalg::rank_one::{combine, measure};

/// Five qubits. Beyond this, work on the whole matrix costs far more than the fit.
const MAX_SIZE: usize = 32;

pub fn spans_everything<T: Element>(data: &Measurements<T>, rng: &mut Rng) -> bool {
    let (size, unknowns) = (data.size(), data.unknowns(data.size()));
    if size > MAX_SIZE || data.count() < unknowns {
        return false;
    }
    let vectors = data.operator.vectors();
    let weights = data.evening();
    let normal = |x: &Array2<T>| combine(vectors.view(), &(measure(vectors.view(), x) * &weights));
    let direction = hermitian_part(&gaussian::<T, _>((size, size), rng));
    probe(normal, Clone::clone, |x| dot(x, x), &direction, unknowns, 4 * unknowns + 50, || false).verdict
        == Verdict::Recovered
}

/// The Hermitian matrix that fits the values best, whatever its eigenvalues.
pub fn linear_inversion<T: Element>(data: &Measurements<T>) -> Array2<T> {
    let (vectors, weights) = (data.operator.vectors(), data.evening());
    let normal = |x: &Array2<T>| combine(vectors.view(), &(measure(vectors.view(), x) * &weights));
    let budget = Budget { steps: 4 * data.unknowns(data.size()) + 50, tolerance: 1e-13 };
    solve_within(
        normal,
        Clone::clone,
        &combine(vectors.view(), &(&data.values.all * &weights)),
        budget,
        || false,
    )
    .solution
}
