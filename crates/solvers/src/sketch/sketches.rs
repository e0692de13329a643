//! The sketching operator, at unit scale and in the singular bases of the stacked `A` and `B`.
//!
//! In those bases the part of the matrix that no sketch can see is simply absent, and one
//! sketch's normal operator is diagonal.

use std::sync::OnceLock;

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis};

use crate::error::Result;
use crate::iteration::factored_cg::FactoredLoss;
use crate::linalg::Breakdown;
use crate::linalg::dense::{Eigen, Svd, dot, inner, mul, mul_over, norm, outer, scale_columns, scale_rows};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::stats::{count_above, nth_smallest, root_mean_square, unit_of};
use crate::linalg::threads::map_each;

/// Up to this condition number, a side's Gram matrix gives its singular vectors precisely enough.
const WELL_CONDITIONED: f64 = 100.0;

/// The stack of all `A`, or of all `B`.
#[derive(Clone)]
pub struct Side {
    /// The matrices one above the other, times `basis`.
    pub stacked: Array2<f64>,
    /// Orthonormal columns spanning what the side can see.
    pub basis: Array2<f64>,
    /// The squared length of each column of `stacked`.
    pub gains: Array1<f64>,
    /// Rows in one matrix.
    pub height: usize,
    unit: f64,
}

impl Side {
    fn new(stack: &Array3<f64>) -> Result<Self> {
        let (count, height, width) = stack.dim();
        let unit = unit_of(stack);
        let matrix =
            stack.to_shape((count * height, width)).expect("as many elements").mapv(|value| value / unit);
        let svd = Svd::quick(&matrix, WELL_CONDITIONED)?;
        let svd = svd.truncated(count_above(&svd.values, 1e-10));
        Ok(Self {
            stacked: scale_columns(&svd.left, &svd.values),
            basis: svd.right,
            gains: svd.values.powi(2),
            height,
            unit,
        })
    }

    pub fn visible(&self) -> usize {
        self.gains.len()
    }

    fn blocks<'a>(&self, stacked: &'a Array2<f64>) -> impl Iterator<Item = ArrayView2<'a, f64>> + use<'a> {
        stacked.axis_chunks_iter(Axis(0), self.height)
    }
}

pub struct Sketches {
    pub a: Side,
    pub b: Side,
    /// The sketches one above the other.
    pub y: Array2<f64>,
    pub count: usize,
    /// What `y` was divided by.
    pub value_unit: f64,
    /// What to multiply a matrix by to return to the user's units.
    pub matrix_unit: f64,
    unmixed: OnceLock<Unmixed>,
}

/// The least-squares fit to a single sketch.
pub struct Unmixed {
    /// The matrix times the roots of the curvatures, which makes its noise white.
    pub whitened: Array2<f64>,
    /// The squared residual.
    pub outside: f64,
}

impl Sketches {
    pub fn new(a: &Array3<f64>, b: Option<&Array3<f64>>, y: &Array3<f64>) -> Result<Self> {
        let mut sides = map_each([a].into_iter().chain(b).collect(), Side::new).into_iter();
        let a = sides.next().expect("the first side")?;
        let b = sides.next().unwrap_or_else(|| Ok(a.clone()))?;
        let (count, value_unit) = (y.dim().0, unit_of(y));
        let y = y
            .to_shape((count * a.height, b.height))
            .expect("as many elements")
            .mapv(|value| value / value_unit);
        Ok(Self {
            matrix_unit: value_unit / a.unit / b.unit,
            a,
            b,
            y,
            count,
            value_unit,
            unmixed: OnceLock::new(),
        })
    }

    /// Whether there is nothing to fit: the sketches or the sketching matrices are all zero.
    pub fn is_blank(&self) -> bool {
        self.a.visible() == 0 || self.b.visible() == 0 || self.y.iter().all(|&value| value == 0.0)
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.a.visible(), self.b.visible())
    }

    pub fn full_shape(&self) -> (usize, usize) {
        (self.a.basis.nrows(), self.b.basis.nrows())
    }

    /// The largest block of the matrix that one sketch can see.
    pub fn window(&self) -> (usize, usize) {
        (self.a.height.min(self.a.visible()), self.b.height.min(self.b.visible()))
    }

    /// How many of a rank-`rank` matrix's parameters the sketches could fix.
    pub fn seen_unknowns(&self, rank: usize) -> usize {
        unknowns(self.shape(), rank).min(self.count * unknowns(self.window(), rank))
    }

    pub fn matrix_in(&self, matrix: &Array2<f64>) -> Array2<f64> {
        mul(&inner(&self.a.basis, matrix), &self.b.basis)
    }

    pub fn matrix_out(&self, matrix: &Array2<f64>) -> Array2<f64> {
        outer(&mul(&self.a.basis, matrix), &self.b.basis)
    }

    pub fn factors_in(&self, factors: &Factors) -> Factors {
        Factors { left: inner(&self.a.basis, &factors.left), right: inner(&self.b.basis, &factors.right) }
    }

    pub fn factors_out(&self, factors: &Factors) -> Factors {
        Factors { left: mul(&self.a.basis, &factors.left), right: mul(&self.b.basis, &factors.right) }
    }

    /// Each sketch of `left · rightᵀ`, given the stacked products of `A` with `left` and `B` with `right`.
    fn pair(&self, left: &Array2<f64>, right: &Array2<f64>) -> Array2<f64> {
        let mut result = Array2::zeros(self.y.raw_dim());
        let pairs = self.a.blocks(left).zip(self.b.blocks(right));
        for (mut out, (left, right)) in result.axis_chunks_iter_mut(Axis(0), self.a.height).zip(pairs) {
            mul_over(&left, &right.t(), &mut out);
        }
        result
    }

    /// Each block of `values`, or its transpose, times the same block of `other`.
    fn blockwise(&self, values: &Array2<f64>, transpose: bool, other: &Array2<f64>) -> Array2<f64> {
        let (own, across) = if transpose { (&self.b, &self.a) } else { (&self.a, &self.b) };
        let mut result = Array2::zeros((self.count * own.height, other.ncols()));
        let pairs = self.a.blocks(values).zip(across.blocks(other));
        for (mut out, (block, other)) in result.axis_chunks_iter_mut(Axis(0), own.height).zip(pairs) {
            mul_over(&if transpose { block.t() } else { block.view() }, &other, &mut out);
        }
        result
    }

    pub fn apply(&self, matrix: &Array2<f64>) -> Array2<f64> {
        self.pair(&mul(&self.a.stacked, matrix), &self.b.stacked)
    }

    pub fn adjoint(&self, values: &Array2<f64>) -> Array2<f64> {
        inner(&self.a.stacked, &self.blockwise(values, false, &self.b.stacked))
    }

    /// The normal operator's diagonal, were the sketches all alike. Exact for one.
    pub fn curvatures(&self) -> Array2<f64> {
        Array2::from_shape_fn(self.shape(), |(i, j)| self.a.gains[i] * self.b.gains[j] / self.count as f64)
    }

    /// The most noise that one sketch can have: white noise is as large in the directions that are hardly seen.
    pub fn noise_ceiling(&self) -> f64 {
        /// The root mean square of so many numbers is below their deviation by this factor once in 10⁵.
        const WEAKEST: [(usize, f64); 3] = [(5, 13.0), (10, 4.4), (30, 2.0)];
        let (curvatures, pulls) = (self.curvatures(), &self.unmixed().whitened);
        let ceiling = |(count, factor): (usize, f64)| {
            let cutoff = nth_smallest(curvatures.iter().copied(), count - 1);
            let weakest = pulls.iter().zip(&curvatures).filter(|cell| *cell.1 <= cutoff);
            factor * root_mean_square(weakest.map(|cell| *cell.0))
        };
        WEAKEST.into_iter().map(ceiling).fold(f64::INFINITY, f64::min)
    }

    pub fn unmixed(&self) -> &Unmixed {
        self.unmixed.get_or_init(|| {
            let (pulls, curvatures) = (self.adjoint(&self.y), self.curvatures());
            let outside = norm(&(self.apply(&(&pulls / &curvatures)) - &self.y)).powi(2);
            Unmixed { whitened: pulls / curvatures.sqrt(), outside }
        })
    }

    fn lift(&self, factors: &Factors) -> Factors {
        Factors { left: mul(&self.a.stacked, &factors.left), right: mul(&self.b.stacked, &factors.right) }
    }

    pub fn apply_factors(&self, factors: &Factors) -> Array2<f64> {
        let lifted = self.lift(factors);
        self.pair(&lifted.left, &lifted.right)
    }

    fn pull_back(&self, values: &Array2<f64>, lifted: &Factors) -> Factors {
        Factors {
            left: inner(&self.a.stacked, &self.blockwise(values, false, &lifted.right)),
            right: inner(&self.b.stacked, &self.blockwise(values, true, &lifted.left)),
        }
    }

    /// The normal operator on the tangent space at `at`.
    pub fn tangent_normal(&self, at: &Factors) -> impl Fn(&Factors) -> Factors {
        let at = self.lift(at);
        move |direction| {
            let moved = self.lift(direction);
            self.pull_back(&(self.pair(&moved.left, &at.right) + self.pair(&at.left, &moved.right)), &at)
        }
    }

    /// The adjoint of the operator on that space.
    pub fn tangent_adjoint(&self, at: &Factors, values: &Array2<f64>) -> Factors {
        self.pull_back(values, &self.lift(at))
    }

    pub fn loss(&self) -> Loss<'_> {
        Loss { sketches: self, mask: None }
    }
}

/// Half the squared residual, over the entries of `y` that `mask` keeps.
pub struct Loss<'a> {
    pub sketches: &'a Sketches,
    pub mask: Option<Array2<f64>>,
}

impl Loss<'_> {
    pub fn masked(&self, values: Array2<f64>) -> Array2<f64> {
        match &self.mask {
            Some(mask) => values * mask,
            None => values,
        }
    }

    pub fn count(&self) -> f64 {
        self.mask.as_ref().map_or(self.sketches.y.len() as f64, |mask| mask.sum())
    }

    pub fn residual(&self, factors: &Factors) -> Array2<f64> {
        self.masked(self.sketches.apply_factors(factors) - &self.sketches.y)
    }
}

impl FactoredLoss for Loss<'_> {
    fn energy(&self) -> f64 {
        // The sketches are scaled to a mean square of 1.
        self.count()
    }

    fn loss_and_gradient(&self, at: &Factors) -> (f64, Factors) {
        let lifted = self.sketches.lift(at);
        let residual = self.masked(self.sketches.pair(&lifted.left, &lifted.right) - &self.sketches.y);
        (0.5 * dot(&residual, &residual), self.sketches.pull_back(&residual, &lifted))
    }

    fn loss_along(&self, at: &Factors, direction: &Factors) -> [f64; 4] {
        let sketches = self.sketches;
        let (at, step) = (sketches.lift(at), sketches.lift(direction));
        let residual = self.masked(sketches.pair(&at.left, &at.right) - &sketches.y);
        let linear = self.masked(sketches.pair(&step.left, &at.right) + sketches.pair(&at.left, &step.right));
        let quadratic = self.masked(sketches.pair(&step.left, &step.right));
        [
            dot(&residual, &linear),
            0.5 * dot(&linear, &linear) + dot(&residual, &quadratic),
            dot(&linear, &quadratic),
            0.5 * dot(&quadratic, &quadratic),
        ]
    }

    /// Row i's Hessian is `gains[i]·M + diag(ridge)`, and one change of basis diagonalises them all.
    fn precondition(
        &self,
        at: &Factors,
        ridge: &Array1<f64>,
        gradient: &Factors,
    ) -> std::result::Result<Factors, Breakdown> {
        let Sketches { a, b, count, .. } = self.sketches;
        let solve = |own: &Side, across: &Side, other: &Array2<f64>, gradient: &Array2<f64>| {
            let gram = Eigen::of(&(inner(other, &scale_rows(other, &across.gains)) / *count as f64))?;
            let least = gram.values.first().map_or(0.0, |largest| 1e-14 * largest).max(1e-150);
            let whitener =
                scale_columns(&gram.vectors, &gram.values.mapv(|value| value.max(least).powf(-0.5)));
            let pulls = Eigen::of(&inner(&whitener, &scale_rows(&whitener, ridge)))?;
            let basis = mul(&whitener, &pulls.vectors);
            let mut coordinates = mul(gradient, &basis);
            coordinates
                .indexed_iter_mut()
                .for_each(|((i, k), value)| *value /= own.gains[i] + pulls.values[k].max(0.0));
            Ok(outer(&coordinates, &basis))
        };
        Ok(Factors {
            left: solve(a, b, &at.right, &gradient.left)?,
            right: solve(b, a, &at.left, &gradient.right)?,
        })
    }
}
