//! A primal-dual interior-point method (HKM direction, Mehrotra's predictor and corrector) for
//!
//! ```text
//! minimise  γ·tr X + cᵀx   subject to  A(X) + G·x = b,  X ⪰ 0,  x ≥ 0,
//! maximise  bᵀy            subject to  S = γI − A*(y) ⪰ 0,  s = c − Gᵀy ≥ 0,
//! ```
//!
//! where the first rows of `A(X)` are `vᴴ X v` and any others are zero. Rank-one rows make the
//! Schur matrix two products and a Hadamard product.
//!
//! C. Helmberg, F. Rendl, R. J. Vanderbei and H. Wolkowicz, "An interior-point method for
//! semidefinite programming", SIAM Journal on Optimization 6, 1996.

use ndarray::{Array1, Array2, s};

use crate::iteration::Patience;
use crate::iteration::{Monitor, Plateau, StopReason};
use crate::linalg::dense::{
    adjoint, dot, eigenvalues, hermitian_part, inner, inverse_cholesky_factor, mul, norm, outer, scaled,
};
use crate::linalg::krylov::Vector;
use crate::linalg::rank_one::{combine, measure, schur_matrix};
use crate::linalg::{Breakdown, Element};

pub type Solver<'a> = Box<dyn Fn(&Array1<f64>) -> Array1<f64> + 'a>;

/// The matrix `G`.
pub trait Linear {
    fn apply(&self, x: &Array1<f64>) -> Array1<f64>;
    fn apply_transpose(&self, y: &Array1<f64>) -> Array1<f64>;
    /// Factors `schur + G·diag(d)·Gᵀ`, where `schur` is a lower triangle over the rank-one rows.
    fn factor(&self, schur: Array2<f64>, d: &Array1<f64>) -> Result<Solver<'_>, Breakdown>;
}

pub struct Program<'a, T> {
    pub vectors: &'a Array2<T>,
    pub linear: &'a dyn Linear,
    pub trace_cost: f64,
    pub cost: Array1<f64>,
    pub right_side: Array1<f64>,
    /// The size below which the objective counts as zero, for the relative gap.
    pub objective_unit: f64,
}

/// A point in one cone: a matrix and a vector.
#[derive(Clone)]
pub struct Conic<T> {
    pub matrix: Array2<T>,
    pub vector: Array1<f64>,
}

impl<T: Element> Vector for Conic<T> {
    fn inner(&self, other: &Self) -> f64 {
        dot(&self.matrix, &other.matrix) + dot(&self.vector, &other.vector)
    }

    fn blend(&mut self, keep: f64, add: f64, other: &Self) {
        self.matrix.blend(keep, add, &other.matrix);
        self.vector.blend(keep, add, &other.vector);
    }
}

#[derive(Clone)]
pub struct Iterate<T> {
    pub primal: Conic<T>,
    pub slack: Conic<T>,
    pub dual: Array1<f64>,
}

pub struct Outcome<T> {
    pub point: Iterate<T>,
    pub relative_gap: f64,
    pub stop: StopReason,
}

impl<T: Element> Program<'_, T> {
    fn constraints(&self, point: &Conic<T>) -> Array1<f64> {
        let mut image = self.linear.apply(&point.vector);
        image
            .slice_mut(s![..self.vectors.nrows()])
            .scaled_add(1.0, &measure(self.vectors.view(), &point.matrix));
        image
    }

    fn adjoint(&self, dual: &Array1<f64>) -> Conic<T> {
        Conic {
            matrix: combine(self.vectors.view(), &dual.slice(s![..self.vectors.nrows()])),
            vector: self.linear.apply_transpose(dual),
        }
    }

    /// The slack that makes `dual` feasible.
    pub fn slack_of(&self, dual: &Array1<f64>) -> Conic<T> {
        let identity = Array2::<T>::eye(self.vectors.ncols());
        let mut slack = Conic { matrix: scaled(&identity, self.trace_cost), vector: self.cost.clone() };
        slack.blend(1.0, -1.0, &self.adjoint(dual));
        slack
    }

    /// Iterates from an interior `point`, which need not be feasible.
    pub fn solve(&self, mut point: Iterate<T>, tolerance: f64, monitor: &mut Monitor) -> Outcome<T> {
        // Rounding ends the method near this accuracy, whatever was asked. Stopping there is converging
        // only if no more than the usual was asked for.
        const ATTAINABLE: f64 = 1e-6;
        let mut best: Option<(f64, Outcome<T>)> = None;
        let mut plateau =
            Plateau::new(Patience { steps: if tolerance > 0.0 { 8 } else { 20 }, least_gain: 0.1 });
        let stop = loop {
            let primal_residual = &self.right_side - &self.constraints(&point.primal);
            let mut dual_residual = self.slack_of(&point.dual);
            dual_residual.blend(1.0, -1.0, &point.slack);
            let objective = self.right_side.dot(&point.dual).abs();
            let gap = point.primal.inner(&point.slack);
            let row_errors = &primal_residual / &(self.right_side.abs() + 1.0);
            let infeasibility = (norm(&row_errors) / (row_errors.len() as f64).sqrt())
                .max((dual_residual.inner(&dual_residual) / (1.0 + point.slack.inner(&point.slack))).sqrt());
            // Not relative to the objective, which one huge outlier can make as large as it likes.
            let error = (gap / self.objective_unit).max(infeasibility);
            if best.as_ref().is_none_or(|(least, _)| error < *least) {
                let relative_gap = gap / objective.max(self.objective_unit);
                best =
                    Some((error, Outcome { point: point.clone(), relative_gap, stop: StopReason::Stalled }));
            }
            let halt = monitor.halted().or_else(|| monitor.step(objective, error));
            if let Some(stop) = (error <= tolerance).then_some(StopReason::Tolerance).or(halt) {
                break stop;
            }
            let lost_accuracy = best.as_ref().is_some_and(|(least, _)| *least < ATTAINABLE && error > *least);
            if lost_accuracy
                || plateau.reached(error)
                || self.advance(&mut point, &primal_residual, &dual_residual).is_none()
            {
                break StopReason::Stalled;
            }
        };
        let (error, outcome) = best.expect("the first iterate is recorded");
        Outcome {
            stop: if stop == StopReason::Stalled && error <= ATTAINABLE.min(100.0 * tolerance) {
                StopReason::Tolerance
            } else {
                stop
            },
            ..outcome
        }
    }

    /// One predictor-corrector step; `None` once rounding has broken a factorisation.
    fn advance(
        &self,
        point: &mut Iterate<T>,
        primal_residual: &Array1<f64>,
        dual_residual: &Conic<T>,
    ) -> Option<()> {
        let Iterate { primal, slack, dual } = point;
        let (primal_root, slack_root) =
            (inverse_cholesky_factor(&primal.matrix)?, inverse_cholesky_factor(&slack.matrix)?);
        let inverse = Conic { matrix: inner(&slack_root, &slack_root), vector: slack.vector.recip() };
        let schur =
            schur_matrix(self.vectors.view(), &outer(&primal.matrix, &primal_root), &adjoint(&slack_root));
        let solver = self.linear.factor(schur, &(&primal.vector * &inverse.vector)).ok()?;
        let sandwich = |a: &Conic<T>, b: &Conic<T>| Conic {
            matrix: hermitian_part(&mul(&mul(&a.matrix, &b.matrix), &inverse.matrix)),
            vector: &a.vector * &b.vector * &inverse.vector,
        };
        // Solves the Newton equations in which ΔX + X·ΔS·S⁻¹ equals `target`.
        let direction = |mut target: Conic<T>| {
            target.blend(1.0, -1.0, &sandwich(primal, dual_residual));
            let dual_step = solver(&(primal_residual - &self.constraints(&target)));
            let mut slack_step = self.adjoint(&dual_step);
            target.blend(1.0, 1.0, &sandwich(primal, &slack_step));
            slack_step.blend(-1.0, 1.0, dual_residual);
            let reach = (
                longest_step(primal, &primal_root, &target)?,
                longest_step(slack, &slack_root, &slack_step)?,
            );
            Some((Iterate { primal: target, slack: slack_step, dual: dual_step }, reach))
        };

        let (predictor, reach) = direction(primal.times(-1.0))?;
        let (a, b) = (reach.0.min(1.0), reach.1.min(1.0));
        let gap = primal.inner(slack);
        let predicted = gap
            + a * predictor.primal.inner(slack)
            + b * primal.inner(&predictor.slack)
            + a * b * predictor.primal.inner(&predictor.slack);
        let centring = (predicted / gap).clamp(0.0, 1.0).powf((3.0 * a.min(b).powi(2)).max(1.0));
        let mut target = sandwich(&predictor.primal, &predictor.slack);
        target.blend(-1.0, centring * gap / (primal.matrix.nrows() + primal.vector.len()) as f64, &inverse);
        target.blend(1.0, -1.0, primal);
        let (step, reach) = direction(target)?;
        let caution = 0.9 + 0.09 * a.min(b);
        let (a, b) = ((caution * reach.0).min(1.0), (caution * reach.1).min(1.0));
        primal.blend(1.0, a, &step.primal);
        slack.blend(1.0, b, &step.slack);
        dual.blend(1.0, b, &step.dual);
        Some(())
    }
}

/// How far `point` can move along `step` and stay in the cone.
fn longest_step<T: Element>(point: &Conic<T>, inverse_root: &Array2<T>, step: &Conic<T>) -> Option<f64> {
    let relative = outer(&mul(inverse_root, &step.matrix), inverse_root);
    let steepest = (&step.vector / &point.vector)
        .fold(*eigenvalues(&relative).ok()?.last()?, |least, &rate| least.min(rate));
    Some(if steepest < 0.0 { -1.0 / steepest } else { f64::INFINITY })
}
