//! How far noise like a fit's residual is expected to move it.

use ndarray::Array2;

use super::sketches::Sketches;
use super::{Model, Run, l1};
use crate::error::Result;
use crate::linalg::dense::{dot, outer, scale_rows};
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::gaussian;
use crate::linalg::stats::small_sample_factor;

const SOLVE: Budget = Budget { steps: 300, tolerance: 1e-3 };
/// A few weakly seen directions can make up most of the error, so one draw of the noise is not enough
/// unless the sketches have more entries than this.
const MANY_ENTRIES: usize = 20_000;
const DRAWS: usize = 4;

/// The expected Frobenius error of a model whose residual has this norm. `None` if it has as many
/// unknowns as the sketches have entries, so that nothing shows the noise.
pub fn expected_error(sketches: &Sketches, model: &Model, misfit: f64, run: &mut Run) -> Result<Option<f64>> {
    let count = sketches.y.len();
    let unknowns = match model {
        Model::LowRank(factors) => sketches.seen_unknowns(factors.rank()),
        Model::Sparse(matrix) => l1::support_size(matrix),
        Model::Dense(_) => sketches.shape().0 * sketches.shape().1,
        Model::Regularised(..) => return Ok(None),
    };
    let Some(factor) = small_sample_factor(count, count.saturating_sub(unknowns)) else { return Ok(None) };
    let noise = (factor * misfit / (count as f64).sqrt()).max(f64::EPSILON);
    let deadline = run.monitor.deadline();
    let interrupted = || deadline.has_passed();
    let squared = |change: Array2<f64>| dot(&change, &change);
    Ok(Some(match model {
        Model::LowRank(factors) => of_low_rank(sketches, factors, noise, run)?,
        Model::Sparse(matrix) => {
            let mask = matrix.mapv(|value| f64::from(value != 0.0));
            let normal = |x: &Array2<f64>| l1::normal_on(sketches, &mask, x);
            let pull = |values: &Array2<f64>| sketches.matrix_out(&sketches.adjoint(values)) * &mask;
            // A bound on the residual lets every entry shrink, which the residual then shows too.
            let shrinkage = squared(
                solve_within(
                    normal,
                    Clone::clone,
                    &pull(&(sketches.apply(&sketches.matrix_in(matrix)) - &sketches.y)),
                    SOLVE,
                    interrupted,
                )
                .solution,
            );
            shrinkage.sqrt().hypot(
                noise
                    * over_draws(sketches, run, |values| {
                        squared(
                            solve_within(normal, Clone::clone, &pull(values), SOLVE, interrupted).solution,
                        )
                    }),
            )
        }
        Model::Dense(_) | Model::Regularised(..) => {
            let (curvatures, normal) =
                (sketches.curvatures(), |x: &Array2<f64>| sketches.adjoint(&sketches.apply(x)));
            noise
                * over_draws(sketches, run, |values| {
                    squared(
                        solve_within(
                            normal,
                            |x| x / &curvatures,
                            &sketches.adjoint(values),
                            SOLVE,
                            interrupted,
                        )
                        .solution,
                    )
                })
        }
    }))
}

/// The same for a fit of low rank, where each entry has this much noise.
pub fn of_low_rank(sketches: &Sketches, factors: &Factors, noise: f64, run: &mut Run) -> Result<f64> {
    let tangent = Tangent::at(sketches, factors, factors.rank())?;
    if sketches.count == 1 {
        // The whitened fit moves by the noise's projection on the tangent space, whose variances sum to this.
        let [a, b] = [&sketches.a, &sketches.b].map(|side| side.gains.recip().sum());
        let [left, right] = [&tangent.unwhitened.left, &tangent.unwhitened.right].map(|side| dot(side, side));
        return Ok(noise * (left * b + a * right - left * right).sqrt());
    }
    let deadline = run.monitor.deadline();
    let normal = tangent.normal();
    let squared_change = |values: &Array2<f64>| {
        let pull = tangent.rescaled(&sketches.tangent_adjoint(&tangent.unwhitened, values), -1.0);
        let step = tangent.rescaled(
            &solve_within(&normal, Clone::clone, &pull, SOLVE, || deadline.has_passed()).solution,
            -1.0,
        );
        let change =
            outer(&step.left, &tangent.unwhitened.right) + outer(&tangent.unwhitened.left, &step.right);
        dot(&change, &change)
    };
    Ok(noise * over_draws(sketches, run, squared_change))
}

/// The root of the mean of `squared_change` over draws of unit noise.
fn over_draws(sketches: &Sketches, run: &mut Run, squared_change: impl Fn(&Array2<f64>) -> f64) -> f64 {
    let draws = if sketches.y.len() > MANY_ENTRIES { 1 } else { DRAWS };
    ((0..draws).map(|_| squared_change(&gaussian(sketches.y.raw_dim(), &mut run.rng))).sum::<f64>()
        / draws as f64)
        .sqrt()
}

/// The ways in which a matrix of low rank can move, in bases where the average curvature is 1.
/// Whitening changes no null space.
pub struct Tangent<'a> {
    sketches: &'a Sketches,
    /// Orthonormal.
    pub at: Factors,
    unwhitened: Factors,
}

impl<'a> Tangent<'a> {
    pub fn at(sketches: &'a Sketches, factors: &Factors, rank: usize) -> Result<Self> {
        let mut tangent = Self { sketches, at: factors.clone(), unwhitened: factors.clone() };
        tangent.at = Factors::bases(tangent.rescaled(factors, 1.0).svd()?.truncated(rank));
        tangent.unwhitened = tangent.rescaled(&tangent.at, -1.0);
        Ok(tangent)
    }

    fn rescaled(&self, factors: &Factors, power: f64) -> Factors {
        Factors {
            left: scale_rows(&factors.left, &self.sketches.a.gains.powf(0.5 * power)),
            right: scale_rows(&factors.right, &self.sketches.b.gains.powf(0.5 * power)),
        }
    }

    pub fn normal(&self) -> impl Fn(&Factors) -> Factors {
        let normal = self.sketches.tangent_normal(&self.unwhitened);
        move |x| self.rescaled(&normal(&self.rescaled(x, -1.0)), -1.0)
    }
}
