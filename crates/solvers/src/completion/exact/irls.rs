//! MatrixIRLS (Kümmerle and Mayrink Verdun, 2021): reweighted least squares on the smoothed
//! log-determinant, subject to matching every entry.
//!
//! Each iterate is a sparse matrix plus a tangent vector, and is found by conjugate gradients in
//! the tangent space at the last iterate's leading singular vectors.
//!
//! With `W` the weights of the last iterate, `X ← argmin ⟨X, W X⟩` over the matrices that match the
//! entries, and the smoothing falls to the singular value after the rank.
//!
//! C. Kümmerle and C. Mayrink Verdun, "A scalable second order method for ill-conditioned matrix
//! completion from few samples", International Conference on Machine Learning, 2021.

use ndarray::{Array1, Array2};

use super::Algorithm;
use super::Run;
use super::blocks::LineBlocks;
use super::{Estimate, Observed, cg};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::factored_cg::Goal;
use crate::iteration::{Plateau, StopReason};
use crate::linalg::dense::{Svd, first_columns, hstack, inner, mul, scale_columns};
use crate::linalg::krylov::{Budget, Vector, leading_svd, solve_within};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::gaussian;
use crate::linalg::stats::count_over;

/// Singular values tracked beyond the rank; the tangent space may take in all but the last.
const SPARE: usize = 4;

/// Subspace iteration starts from the last vectors, so it needs few rounds.
const TRACKING: Budget = Budget { steps: 20, tolerance: 1e-3 };
const WEIGHTED_FIT: Budget = Budget { steps: 300, tolerance: 1e-3 };

pub fn solve(
    observed: &Observed,
    rank: usize,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Estimate> {
    run.monitor.phase("reweight");
    let (shape, tracked) = (observed.matrix.shape(), (rank + SPARE).min(observed.max_rank()));
    let mut low_rank = warm.unwrap_or_else(|| Factors::zeros(shape, 0));
    let mut basis: Array2<f64> = gaussian((shape.1, tracked), &mut run.rng);
    let mut smoothing = f64::INFINITY;
    let mut plateau = Plateau::new(Patience { steps: 40, least_gain: 0.01 });
    loop {
        let sparse = observed.residual(&low_rank);
        let svd = leading_svd(
            |x| sparse.times(x) + mul(&low_rank.left, &inner(&low_rank.right, x)),
            |x| sparse.transposed_times(x) + mul(&low_rank.right, &inner(&low_rank.left, x)),
            basis,
            tracked,
            TRACKING,
            || run.monitor.interrupted(),
        )?;
        smoothing = smoothing.min(svd.values.get(rank).copied().unwrap_or(0.0)).max(1e-16 * svd.values[0]);
        let estimate = Factors::balanced(&svd.truncated(rank));
        let residual = observed.relative_residual(&estimate);
        let halt = run.monitor.step(smoothing, residual);
        if let Some(stop) = (residual <= tolerance).then_some(StopReason::Tolerance).or(halt) {
            return Ok(Estimate::new(Algorithm::Irls, estimate, stop));
        }
        let active = count_over(&svd.values, smoothing * (1.0 + 1e-6));
        if plateau.reached(smoothing) || active == 0 {
            // The smoothing has met the noise, so what remains is a plain least-squares fit.
            let fit = cg::at_rank(observed, rank, Some(estimate), Goal::thorough(tolerance), run)?;
            return Ok(Estimate::new(Algorithm::Irls, fit.factors, fit.stop));
        }
        low_rank = weighted_fit(observed, &svd.truncated(active), smoothing, run);
        basis = first_columns(&svd.right, tracked);
    }
}

/// The tangent vector `A·Vᵀ + U·Bᵀ`, with `UᵀA = 0`, that minimises its misfit plus its weighted norm.
fn weighted_fit(observed: &Observed, svd: &Svd, smoothing: f64, run: &Run) -> Factors {
    let at = Factors::bases(svd.clone());
    let side_weights: Array1<f64> = svd.values.mapv(|value| smoothing / (value - smoothing));
    let core_weights = Array2::from_shape_fn((at.rank(), at.rank()), |(i, j)| {
        smoothing * smoothing / (svd.values[i] * svd.values[j] - smoothing * smoothing) - side_weights[j]
    });
    let project = |mut direction: Factors| {
        direction.left -= &mul(&at.left, &inner(&at.left, &direction.left));
        direction
    };
    let apply = |direction: &Factors| {
        let mut image = observed.matrix.normal_product(&at, direction);
        image.blend(1.0, 1.0, &direction.scaled(&side_weights));
        image.right += &mul(&at.right, &(inner(&at.right, &direction.right) * &core_weights));
        project(image)
    };
    // Solving for the change from the current point makes a loose inner tolerance enough.
    let mut tangent =
        Factors { left: Array2::zeros(at.left.raw_dim()), right: scale_columns(&at.right, &svd.values) };
    let mut right_side = project(Factors {
        left: observed.matrix.times(&at.right),
        right: observed.matrix.transposed_times(&at.left),
    });
    right_side.blend(1.0, -1.0, &apply(&tangent));
    let blocks = LineBlocks::new(&observed.matrix, &at, &side_weights.mapv(|weight| weight.max(1e-12)));
    let precondition = |direction: &Factors| project(blocks.apply(direction));
    let change =
        solve_within(apply, precondition, &right_side, WEIGHTED_FIT, || run.monitor.interrupted()).solution;
    tangent.blend(1.0, 1.0, &change);
    Factors { left: hstack(&[&tangent.left, &at.left]), right: hstack(&[&at.right, &tangent.right]) }
}
