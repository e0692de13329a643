//! OptSpace's cleaning (Keshavan, Montanari and Oh, section 6.3): gradient descent along geodesics
//! of two Grassmann manifolds, on `F(X, Y) = min_S ½‖P(X S Yᵀ − M)‖²` plus an incoherence penalty.
//!
//! `X` and `Y` are orthonormal here, where the paper scales them by √m and √n.
//!
//! R. H. Keshavan, A. Montanari and S. Oh, "Matrix completion from a few entries", IEEE Transactions
//! on Information Theory 56, 2010.

use ndarray::{Array1, Array2};

use super::Algorithm;
use super::Run;
use super::{Estimate, Observed, spectral};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::{Plateau, StopReason};
use crate::linalg::dense::{
    Eigen, Svd, dot, inner, mul, orthonormal, outer, row_dots, scale_columns, scale_rows,
};
use crate::linalg::krylov::{Budget, Vector, conjugate_gradients};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{max_abs, ratio};

/// An active penalty makes the steps short, so μ₀ doubles after this many that gain less than this.
const PENALTY_PATIENCE: Patience = Patience { steps: 2, least_gain: 0.1 };

/// The start need only lie in the right basin.
const START: Budget = Budget { steps: 30, tolerance: 1e-3 };
/// A step that gains less than this share of the objective has found a minimum, or failed.
const FLAT: f64 = 1e-10;
/// At a minimum, a step of the natural length could gain no more than this share.
const STATIONARY: f64 = 1e-6;

pub struct Objective<'a> {
    pub observed: &'a Observed,
    /// ρ, the penalty's weight.
    pub weight: f64,
    /// μ₀, the incoherence that goes unpunished.
    pub incoherence: f64,
    /// How far each minimisation over `S` lowers its gradient. It starts from the last `S`.
    pub core_tolerance: f64,
}

pub struct Point {
    bases: Factors,
    core: Array2<f64>,
    loss: f64,
    pub value: f64,
    pub gradient: Factors,
}

pub fn solve(
    observed: &Observed,
    rank: usize,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Estimate> {
    run.monitor.phase("clean");
    let start = match warm {
        Some(factors) => factors.svd()?,
        None => spectral::project(observed, rank, START, run)?,
    };
    let count = observed.matrix.count() as f64;
    let (rows, cols) = observed.matrix.shape();
    // The proof's ρ = nε√α·Σ²max, in this scaling, is also F's curvature.
    let curvature = start.values[0].powi(2) * count / (rows as f64 * cols as f64);
    let mut objective = Objective { observed, weight: curvature, incoherence: 1.0, core_tolerance: 0.2 };
    let core = Array2::from_diag(&start.values);
    let mut point = objective.evaluate(objective.made_incoherent(start)?, &core);
    let mut step = run.settings.step_size / curvature;
    let mut plateau = Plateau::new(PENALTY_PATIENCE);
    let stop = loop {
        let residual = (2.0 * point.loss / count).sqrt();
        let halt = run.monitor.step(point.value, residual);
        if let Some(stop) = (residual <= tolerance).then_some(StopReason::Tolerance).or(halt) {
            break stop;
        }
        let next = objective.line_search(&point, &mut step)?;
        let gain = next.as_ref().map_or(0.0, |next| 1.0 - next.value / point.value);
        point = next.unwrap_or(point);
        let penalised = point.value > point.loss;
        if penalised && (plateau.reached(point.value) || gain < FLAT) {
            objective.incoherence *= 2.0;
            point = objective.evaluate(point.bases, &point.core);
            step = step.max(0.25 / curvature);
            plateau = Plateau::new(PENALTY_PATIENCE);
        } else if gain < FLAT {
            let is_minimum = point.gradient.inner(&point.gradient) / curvature <= STATIONARY * point.value;
            break if is_minimum { StopReason::Tolerance } else { StopReason::Stalled };
        }
    };
    Ok(Estimate::new(Algorithm::Optspace, with_core(&point.bases, &point.core), stop))
}

fn with_core(bases: &Factors, core: &Array2<f64>) -> Factors {
    Factors { left: mul(&bases.left, core), right: bases.right.clone() }
}

impl Objective<'_> {
    /// Each row's squared length over the most that goes unpunished, and that most.
    fn loads(&self, basis: &Array2<f64>) -> (Array1<f64>, f64) {
        let allowed = 3.0 * self.incoherence * basis.ncols() as f64 / basis.nrows() as f64;
        (row_dots(basis, basis) / allowed, allowed)
    }

    /// Shortens the start's overlong rows (the paper's Remark 6.2).
    fn made_incoherent(&self, start: Svd) -> Result<Factors> {
        let shorten = |mut basis: Array2<f64>| -> Result<Array2<f64>> {
            for _ in 0..20 {
                let (loads, _) = self.loads(&basis);
                if max_abs(&loads) <= 1.1 {
                    break;
                }
                basis = orthonormal(&scale_rows(&basis, &loads.mapv(|load| load.max(1.0).powf(-0.5))))?;
            }
            Ok(basis)
        };
        Ok(Factors { left: shorten(start.left)?, right: shorten(start.right)? })
    }

    /// `G` and its gradient for one side.
    fn penalty(&self, basis: &Array2<f64>) -> (f64, Array2<f64>) {
        let (loads, allowed) = self.loads(basis);
        // Capped so that a wild trial step is rejected instead of overflowing.
        let excess = loads.mapv(|load| (load - 1.0).clamp(0.0, 10.0));
        let slopes =
            excess.mapv(|e| if e > 0.0 { 4.0 * self.weight * e * (e * e).exp() / allowed } else { 0.0 });
        let total: f64 = excess.iter().filter(|&&e| e > 0.0).map(|e| (e * e).exp_m1()).sum();
        (self.weight * total, scale_rows(basis, &slopes))
    }

    /// Minimises over `S` by conjugate gradients from `guess`, and differentiates there.
    pub fn evaluate(&self, bases: Factors, guess: &Array2<f64>) -> Point {
        let matrix = &self.observed.matrix;
        let (_, slope) = matrix.loss_and_gradient(&with_core(&bases, guess));
        let mut direction = bases.times(0.0);
        let apply = |change: &Array2<f64>| {
            direction.left = mul(&bases.left, change);
            inner(&bases.left, &matrix.normal_product(&bases, &direction).left)
        };
        let change = conjugate_gradients(
            apply,
            Clone::clone,
            &inner(&bases.left, &slope.left),
            50,
            |_, _, residual| residual > self.core_tolerance,
        );
        let core = guess - change;
        let (loss, slope) = matrix.loss_and_gradient(&with_core(&bases, &core));
        let ((left_penalty, left_push), (right_penalty, right_push)) =
            (self.penalty(&bases.left), self.penalty(&bases.right));
        let tangent =
            |basis: &Array2<f64>, gradient: Array2<f64>| &gradient - &mul(basis, &inner(basis, &gradient));
        let gradient = Factors {
            left: tangent(&bases.left, outer(&slope.left, &core) + left_push),
            right: tangent(&bases.right, slope.right + right_push),
        };
        Point { bases, core, loss, value: loss + left_penalty + right_penalty, gradient }
    }

    /// The point at time `t` on the geodesic that leaves `point` with `velocity`.
    pub fn along(&self, point: &Point, velocity: &Factors, t: f64) -> Result<Point> {
        let follow = |basis: &Array2<f64>, velocity: &Array2<f64>| -> Result<Array2<f64>> {
            let Eigen { values, vectors } = Eigen::of(&inner(velocity, velocity))?;
            let angles = values.mapv(|value| value.max(1e-300).sqrt());
            let turn = |weights: Array1<f64>| outer(&scale_columns(&vectors, &weights), &vectors);
            Ok(mul(basis, &turn(angles.mapv(|a| (a * t).cos())))
                + mul(velocity, &turn(angles.mapv(|a| (a * t).sin() / a))))
        };
        let bases = Factors {
            left: follow(&point.bases.left, &velocity.left)?,
            right: follow(&point.bases.right, &velocity.right)?,
        };
        Ok(self.evaluate(bases, &point.core))
    }

    /// Armijo backtracking against the gradient. Leaves in `step` the Barzilai-Borwein length for
    /// the next search to try first.
    fn line_search(&self, point: &Point, step: &mut f64) -> Result<Option<Point>> {
        let slope = point.gradient.inner(&point.gradient);
        for _ in 0..if slope > 0.0 { 60 } else { 0 } {
            let next = self.along(point, &point.gradient, -*step)?;
            if next.value <= point.value - 1e-4 * *step * slope {
                let change = (
                    &point.gradient.left - &next.gradient.left,
                    &point.gradient.right - &next.gradient.right,
                );
                let bend = dot(&change.0, &point.gradient.left) + dot(&change.1, &point.gradient.right);
                *step *= if bend > 0.0 {
                    ratio(bend, dot(&change.0, &change.0) + dot(&change.1, &change.1))
                } else {
                    2.0
                };
                return Ok(Some(next));
            }
            *step *= 0.5;
        }
        Ok(None)
    }
}
