//! Methods that need only an operator: conjugate gradients, subspace iteration, and the test
//! of whether measurements pin a model down.

use ndarray::{Array, Array2, Dimension};

use super::dense::{Eigen, Svd, dot, inner, mul, orthonormal};
use super::random::{Rng, gaussian};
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
        dot(self, other)
    }

    fn blend(&mut self, keep: f64, add: f64, other: &Self) {
        self.zip_mut_with(other, |x, y| *x = x.mul_real(keep) + y.mul_real(add));
    }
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

/// What became of a direction after it was measured and then reconstructed.
pub struct Probe<V> {
    pub verdict: Verdict,
    /// The part of the direction that did not come back.
    pub lost: V,
    /// Its share of the direction's squared size.
    pub lost_share: f64,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Verdict {
    /// The direction came back: the measurement map is one-to-one.
    Recovered,
    /// What is left moves the matrix and not the measurements.
    Invisible,
    /// Neither was shown within the budget.
    Unresolved,
}

/// Tests whether a measurement map `M` is one-to-one on a linear space of `dimension`.
///
/// `normal` applies `MᵀM`; `squared_size` is the squared norm of the change that a vector makes
/// to the matrix, and so ignores any gauge freedom. `direction` must be random.
pub fn probe<V: Vector>(
    normal: impl Fn(&V) -> V,
    precondition: impl Fn(&V) -> V,
    squared_size: impl Fn(&V) -> f64,
    direction: &V,
    dimension: usize,
    max_steps: usize,
    interrupted: impl Fn() -> bool,
) -> Probe<V> {
    // One blind direction keeps about 1/dimension of the squared size, and less than a millionth
    // of that in one draw of a thousand.
    let recovered_share = 1e-6 / dimension.max(1) as f64;
    // A direction seen 30,000 times more weakly than the average is as good as unseen.
    const INVISIBLE_GAIN: f64 = 1e-9;
    let size = squared_size(direction);
    let measured = normal(direction);
    let gain = direction.inner(&measured) / size;
    let verdict = if gain > 0.0 { Verdict::Unresolved } else { Verdict::Invisible };
    let mut outcome = Probe { verdict, lost: direction.clone(), lost_share: 1.0 };
    conjugate_gradients(normal, precondition, &measured, max_steps, |solution, residual, _| {
        outcome.lost.clone_from(direction);
        outcome.lost.blend(1.0, -1.0, solution);
        let lost_size = squared_size(&outcome.lost);
        outcome.lost_share = lost_size / size;
        if outcome.lost_share <= recovered_share {
            outcome.verdict = Verdict::Recovered;
        } else if outcome.lost.inner(residual).abs() <= INVISIBLE_GAIN * gain * lost_size {
            outcome.verdict = Verdict::Invisible;
        }
        outcome.verdict == Verdict::Unresolved && !interrupted()
    });
    outcome
}

/// The leading singular triplets of an operator, by subspace iteration from `start`.
///
/// Stops after `max_rounds`, or once the first `rank` values change by less than `tolerance`.
pub fn leading_svd(
    apply: impl Fn(&Array2<f64>) -> Array2<f64>,
    apply_transpose: impl Fn(&Array2<f64>) -> Array2<f64>,
    start: Array2<f64>,
    rank: usize,
    (max_rounds, tolerance): (usize, f64),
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
    use super::dense::{beside, first_columns, hermitian_part, row_major};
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
            let extended = orthonormal(&beside(&[&basis, &newest]))?;
            let fresh = row_major(&extended.slice(ndarray::s![.., known..]));
            images = beside(&[&images, &apply(&fresh)]);
            basis = beside(&[&basis, &fresh]);
        }
        (basis, images)
    };
    let core = Eigen::of(&hermitian_part(&inner(&basis, &images)))?;
    Ok(Eigen {
        values: core.values.iter().take(count).copied().collect(),
        vectors: mul(&basis, &first_columns(&core.vectors, count)),
    })
}
