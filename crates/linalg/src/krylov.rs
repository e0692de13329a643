//! Methods that need only an operator: conjugate gradients and subspace iteration.

use ndarray::{Array, Array2, Dimension, aview1};

use super::dense::{Eigen, Svd, dot, inner, mul, orthonormal};
use super::random::{Rng, gaussian};
use super::threads::{map_parts, parts_for};
use super::{Breakdown, Element};

/// What conjugate gradients needs of its unknown.
pub trait Vector: Clone {
    fn inner(&self, other: &Self) -> f64;
    /// `self = keep · self + add · other`.
    fn blend(&mut self, keep: f64, add: f64, other: &Self);

    fn times(&self, factor: f64) -> Self {
        let mut result = self.clone();
        result.blend(0.0, factor, self);
        result
    }
}

impl<T: Element, D: Dimension> Vector for Array<T, D> {
    fn inner(&self, other: &Self) -> f64 {
        let (Some(length), Some(own), Some(other)) = (share_of(self), self.as_slice(), other.as_slice())
        else {
            return dot(self, other);
        };
        let shares = own.chunks(length).zip(other.chunks(length)).collect();
        map_parts(shares, |(own, other)| dot(&aview1(own), &aview1(other))).into_iter().sum()
    }

    fn blend(&mut self, keep: f64, add: f64, other: &Self) {
        let blend = |x: &mut T, y: &T| *x = x.mul_real(keep) + y.mul_real(add);
        let (Some(length), Some(own), Some(other)) = (share_of(self), self.as_slice_mut(), other.as_slice())
        else {
            return self.zip_mut_with(other, blend);
        };
        let shares = own.chunks_mut(length).zip(other.chunks(length)).collect();
        map_parts(shares, |(own, other)| own.iter_mut().zip(other).for_each(|(x, y)| blend(x, y)));
    }
}

/// The elements for each thread, if the array is long enough for several.
fn share_of<T: Element, D: Dimension>(array: &Array<T, D>) -> Option<usize> {
    // Streaming a number from memory takes as long as several multiply-adds.
    let parts = parts_for(4 * T::PARTS * array.len());
    (parts > 1).then(|| array.len().div_ceil(parts))
}

/// Preconditioned conjugate gradients for `apply(x) = right_side`, from zero.
///
/// After each step `proceed` gets the iterate and the residual, and the residual's size relative
/// to the first, and says whether to go on.
pub fn conjugate_gradients<V: Vector>(
    mut apply: impl FnMut(&V) -> V,
    precondition: impl Fn(&V) -> V,
    right_side: &V,
    max_steps: usize,
    mut proceed: impl FnMut(&V, &V, f64) -> bool,
) -> V {
    let mut solution = right_side.times(0.0);
    let mut residual = right_side.clone();
    let mut direction = precondition(&residual);
    let first = residual.inner(&direction);
    let mut current = first;
    for _ in 0..max_steps {
        let image = apply(&direction);
        let length = current / direction.inner(&image);
        if !(length.is_finite() && length > 0.0) {
            break;
        }
        solution.blend(1.0, length, &direction);
        residual.blend(1.0, -length, &image);
        let preconditioned = precondition(&residual);
        let next = residual.inner(&preconditioned);
        if !proceed(&solution, &residual, (next / first).max(0.0).sqrt()) {
            break;
        }
        direction.blend(next / current, 1.0, &preconditioned);
        current = next;
    }
    solution
}

/// How far an inner iteration goes.
#[derive(Clone, Copy, PartialEq)]
pub struct Budget {
    pub steps: usize,
    /// The relative residual, or change, that ends it early.
    pub tolerance: f64,
}

pub struct Solved<V> {
    pub solution: V,
    /// The residual over the right side. It is above the tolerance if the steps ran out, or if the
    /// operator turned out not to be positive.
    pub residual: f64,
}

/// Conjugate gradients within a budget.
pub fn solve_within<V: Vector>(
    apply: impl FnMut(&V) -> V,
    precondition: impl Fn(&V) -> V,
    right_side: &V,
    budget: Budget,
    interrupted: impl Fn() -> bool,
) -> Solved<V> {
    let mut residual = f64::from(right_side.inner(right_side) > 0.0);
    let solution = conjugate_gradients(apply, precondition, right_side, budget.steps, |_, _, relative| {
        residual = relative;
        relative > budget.tolerance && !interrupted()
    });
    Solved { solution, residual }
}

/// The leading singular triplets of an operator, by subspace iteration from `start`.
///
/// It ends early once the first `rank` values change by less than the tolerance.
pub fn leading_svd(
    apply: impl Fn(&Array2<f64>) -> Array2<f64>,
    apply_transpose: impl Fn(&Array2<f64>) -> Array2<f64>,
    start: Array2<f64>,
    rank: usize,
    Budget { steps: max_rounds, tolerance }: Budget,
    interrupted: impl Fn() -> bool,
) -> Result<Svd, Breakdown> {
    let mut right = start;
    let mut previous = ndarray::Array1::zeros(0);
    for round in 1.. {
        let left = orthonormal(&apply(&right))?;
        let image = apply_transpose(&left);
        right = orthonormal(&image)?;
        let core = Svd::of(&inner(&image, &right))?;
        let mut changes = core.values.iter().zip(&previous).take(rank);
        let settled = round > 1 && changes.all(|(now, before)| now - before <= tolerance * now);
        if settled || round >= max_rounds || interrupted() {
            let core = core.truncated(rank);
            let (left, right) = (mul(&left, &core.left), mul(&right, &core.right));
            return Ok(Svd { left, values: core.values, right });
        }
        previous = core.values;
    }
    unreachable!("the loop returns by its last round")
}

/// The algebraically largest eigenpairs of a Hermitian operator, from a block Krylov space.
pub fn leading_eigen<T: Element>(
    apply: impl Fn(&Array2<T>) -> Array2<T>,
    size: usize,
    count: usize,
    blocks: usize,
    rng: &mut Rng,
) -> Result<Eigen<T>, Breakdown> {
    use super::dense::{first_columns, hermitian_part, hstack, row_major};
    let width = count + 1;
    let (basis, images) = if width * (blocks + 1) >= size {
        let identity = Array2::eye(size);
        let images = apply(&identity);
        (identity, images)
    } else {
        let mut basis = orthonormal(&gaussian((size, width), rng))?;
        let mut images = apply(&basis);
        for _ in 1..blocks {
            let known = basis.ncols();
            let newest = images.slice(ndarray::s![.., known - width..]);
            let extended = orthonormal(&hstack(&[&basis, &newest]))?;
            let fresh = row_major(&extended.slice(ndarray::s![.., known..]));
            images = hstack(&[&images, &apply(&fresh)]);
            basis = hstack(&[&basis, &fresh]);
        }
        (basis, images)
    };
    let core = Eigen::of(&hermitian_part(&inner(&basis, &images)))?;
    Ok(Eigen {
        values: core.values.iter().take(count).copied().collect(),
        vectors: mul(&basis, &first_columns(&core.vectors, count)),
    })
}
