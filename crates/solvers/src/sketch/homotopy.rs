//! Algorithm 1: proximal gradient steps on `‖Y − A X Bᵀ‖²/2N + P(X)` while λ falls, each λ being
//! solved until the optimality measure ω is below λ/4.
//!
//! Plain steps crawl when the sketch is barely larger than the matrix. So each one, which decides
//! the rank, is followed by a descent on the factors at that rank.
//!
//! W. Wang, X. Ping, C. Cheng and Z. Zhao, "Noisy bilinear low-rank matrix sketching", ShanghaiTech
//! University.

use ndarray::{Array1, Array2};
use rand::seq::SliceRandom;

use super::Algorithm;
use super::Run;
use super::penalty::{self, Regulariser, Shape};
use super::sketches::{Loss, Sketches};
use super::{Estimate, Model, Penalty};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::factored_cg::{Goal, descend};
use crate::iteration::{Monitor, PathPoint, Plateau, StopReason};
use crate::linalg::dense::{Svd, dot, eigenvalues, inner, mul, norm, outer, scale_columns};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{count_above, count_over, ratio};
use crate::problems::Limits;

/// η: each λ is this share of the one before.
const DECAY: f64 = 0.5;
const STAGES: usize = 34;
const FOLDS: usize = 5;

pub fn solve(
    sketches: &Sketches,
    weights: Option<Array1<f64>>,
    warm: Option<Array2<f64>>,
    run: &mut Run,
) -> Result<Estimate> {
    let tolerance = run.limits(Limits { tolerance: 1e-4, max_iterations: 1_000_000 });
    let penalty = penalty::chosen(weights.is_some(), &run.settings);
    run.settings.penalty = Some(penalty);
    let weight_unit = sketches.value_unit / sketches.matrix_unit * sketches.value_unit;
    let given = run.settings.penalty_weight.map(|weight| weight / weight_unit);
    let concavities = |usual: [f64; 3]| run.settings.concavity.map_or(usual.to_vec(), |given| vec![given]);
    let nuclear = Shape::Weighted(Array1::ones(1));
    let shapes = match (penalty, weights) {
        (Penalty::Scad, _) => concavities([3.7, 2.5, 10.0]).into_iter().map(Shape::Scad).collect(),
        (Penalty::Mcp, _) => concavities([3.0, 1.5, 10.0]).into_iter().map(Shape::Mcp).collect(),
        (Penalty::Nuclear, _) => vec![nuclear],
        (Penalty::WeightedNuclear, Some(weights)) => vec![Shape::Weighted(weights)],
        (Penalty::WeightedNuclear, None) => {
            let (_, weight, _) = cross_validate(sketches, std::slice::from_ref(&nuclear), None, run)?;
            let values = follow(sketches, &nuclear, weight, None, 0.05, run)?.0.values;
            let largest = values.first().copied().unwrap_or(1.0);
            vec![Shape::Weighted(
                values.iter().chain(&[0.0]).map(|value| largest / value.max(1e-6 * largest)).collect(),
            )]
        }
    };
    let (chosen, weight, validated) = match given {
        Some(weight) if shapes.len() == 1 => (0, weight, Vec::new()),
        _ => cross_validate(sketches, &shapes, given, run)?,
    };
    let (svd, stop, visited) = follow(sketches, &shapes[chosen], weight, warm, tolerance, run)?;

    run.settings.penalty_weight = Some(weight * weight_unit);
    let concavity = shapes[chosen].concavity();
    run.settings.concavity = concavity;
    let is_chosen = |point: &&PathPoint| point.penalty_weight == weight && point.concavity == concavity;
    run.report.holdout_rmse = validated
        .iter()
        .find(is_chosen)
        .and_then(|point| point.holdout_rmse)
        .map(|error| error * sketches.value_unit);
    run.report.path = if validated.is_empty() { visited } else { validated };
    for point in &mut run.report.path {
        point.penalty_weight *= weight_unit;
        point.holdout_rmse = point.holdout_rmse.map(|error| error * sketches.value_unit);
    }
    let factors =
        if svd.values.is_empty() { Factors::zeros(sketches.shape(), 1) } else { Factors::balanced(&svd) };
    Ok(Estimate::new(Algorithm::Homotopy, Model::LowRank(factors), stop))
}

/// The falling values of λ, from the least that gives a zero matrix down to `last`.
fn schedule(sketches: &Sketches, shape: &Shape, last: Option<f64>) -> Result<Vec<f64>> {
    let pull = Svd::of(&(sketches.adjoint(&sketches.y) / sketches.y.len() as f64))?.values;
    let slopes = Regulariser { shape, weight: 1.0 }.slopes(&(&pull * 0.0));
    let first = pull.iter().zip(&slopes).map(|(&pull, &slope)| ratio(pull, slope)).fold(1e-300, f64::max);
    let falling = (1..).map(|stage| first * DECAY.powi(stage));
    Ok(match last {
        Some(last) => falling.take_while(|&weight| weight > last).take(2 * STAGES).chain([last]).collect(),
        None => falling.take(STAGES).collect(),
    })
}

/// Follows the path on all the data, and solves its last λ until ω is below `tolerance`·λ.
fn follow(
    sketches: &Sketches,
    shape: &Shape,
    last: f64,
    warm: Option<Array2<f64>>,
    tolerance: f64,
    run: &mut Run,
) -> Result<(Svd, StopReason, Vec<PathPoint>)> {
    run.monitor.phase("homotopy");
    let mut track = Track::new(sketches.loss(), run);
    let mut weights = schedule(sketches, shape, Some(last))?;
    if let Some(matrix) = warm {
        let svd = Svd::of(&sketches.matrix_in(&matrix))?;
        track.svd = svd.truncated(count_above(&svd.values, 1e-9).min(track.max_rank));
        weights = vec![last];
    } else if let Some(start) = shortcut(sketches, last, run)? {
        track.svd = start;
        weights = vec![last];
    }
    let (mut stop, mut visited) = (StopReason::Tolerance, Vec::new());
    for weight in weights {
        let goal = if weight == last { tolerance } else { 0.25 };
        stop = track.solve(&Regulariser { shape, weight }, goal, &mut run.monitor)?;
        visited.push(PathPoint::new(weight, shape.concavity(), track.svd.values.len(), None));
        if let Some(halt) = run.monitor.halted().filter(|_| weight != last) {
            return Ok((track.svd, halt, visited));
        }
    }
    Ok((track.svd, stop, visited))
}

/// The nuclear norm is convex, so `auto` can skip the path to a given λ. With one well-conditioned
/// sketch it starts from what would be the answer for orthogonal ones: least squares, soft-thresholded.
fn shortcut(sketches: &Sketches, weight: f64, run: &Run) -> Result<Option<Svd>> {
    let settings = &run.settings;
    let is_convex = settings.penalty == Some(Penalty::Nuclear) && settings.rank.is_none();
    let is_one_solve = settings.algorithm == Algorithm::Auto && settings.penalty_weight.is_some();
    if !(is_convex && is_one_solve && sketches.count == 1) {
        return Ok(None);
    }
    let curvatures = sketches.curvatures();
    let mean = curvatures.mean().unwrap_or(0.0);
    if !curvatures.iter().all(|&curvature| curvature > 1e-5 * mean) {
        return Ok(None);
    }
    let mut svd = Svd::of(&(&sketches.unmixed().whitened / curvatures.sqrt()))?;
    svd.values -= weight * sketches.y.len() as f64 / mean;
    Ok(Some(svd.truncated(count_over(&svd.values, 0.0))))
}

/// Five-fold cross-validation over the entries of `y`. Returns the chosen shape and λ: the largest
/// λ whose error is within half a percent of the least.
fn cross_validate(
    sketches: &Sketches,
    shapes: &[Shape],
    given: Option<f64>,
    run: &mut Run,
) -> Result<(usize, f64, Vec<PathPoint>)> {
    run.monitor.phase("cross_validate");
    let mut fold_of: Vec<usize> = (0..sketches.y.len()).map(|entry| entry % FOLDS).collect();
    fold_of.shuffle(&mut run.rng);
    let fold_of = Array2::from_shape_vec(sketches.y.raw_dim(), fold_of).expect("a fold for each entry");
    let mut scored: Vec<(usize, f64, PathPoint)> = Vec::new();
    for (index, shape) in shapes.iter().enumerate() {
        let mask = |fold: usize| Some(fold_of.mapv(|of| f64::from(of != fold)));
        let mut tracks: Vec<Track> =
            (0..FOLDS).map(|fold| Track::new(Loss { sketches, mask: mask(fold) }, run)).collect();
        let (mut least, mut flat_stages) = (f64::INFINITY, 0);
        for weight in schedule(sketches, shape, given)? {
            let mut squares = 0.0;
            for track in &mut tracks {
                track.solve(&Regulariser { shape, weight }, 0.25, &mut run.monitor)?;
                let residual = sketches.apply_factors(&Factors::balanced(&track.svd)) - &sketches.y;
                squares += norm(&(&residual - &track.loss.masked(residual.clone()))).powi(2);
            }
            let error = (squares / sketches.y.len() as f64).sqrt();
            let point = PathPoint::new(weight, shape.concavity(), tracks[0].svd.values.len(), Some(error));
            scored.push((
                index,
                if given.is_none_or(|given| given == weight) { error } else { f64::INFINITY },
                point,
            ));
            flat_stages = if error < 0.995 * least { 0 } else { flat_stages + 1 };
            // A long flat stretch can end in a faint component, so only a rise or a very long one stops the path.
            let is_past_best =
                given.is_none() && (flat_stages >= 2 && error > 1.02 * least || flat_stages >= 8);
            least = least.min(error);
            if is_past_best || run.monitor.halted().is_some() {
                break;
            }
        }
    }
    let least = scored.iter().fold(f64::INFINITY, |least, score| least.min(score.1));
    let (index, _, point) = scored.iter().find(|score| score.1 <= 1.005 * least).unwrap_or(&scored[0]);
    Ok((*index, given.unwrap_or(point.penalty_weight), scored.into_iter().map(|score| score.2).collect()))
}

/// One estimate being carried along the path.
struct Track<'a> {
    loss: Loss<'a>,
    svd: Svd,
    /// L, and the least that it may fall to.
    curvature: f64,
    least_curvature: f64,
    max_rank: usize,
}

impl<'a> Track<'a> {
    fn new(loss: Loss<'a>, run: &Run) -> Self {
        let Factors { left, right } = Factors::zeros(loss.sketches.shape(), 0);
        let curvature = 1.0 / run.settings.step_size;
        let max_rank = run.settings.rank.unwrap_or(usize::MAX);
        Self {
            loss,
            svd: Svd { left, values: Array1::zeros(0), right },
            curvature,
            least_curvature: curvature,
            max_rank,
        }
    }

    /// The loss and its residual at a point.
    fn smooth_part(&self, svd: &Svd) -> (f64, Array2<f64>) {
        let residual = self.loss.residual(&Factors::balanced(svd));
        (0.5 * dot(&residual, &residual) / self.loss.count().max(1.0), residual)
    }

    fn solve(&mut self, penalty: &Regulariser, goal: f64, monitor: &mut Monitor) -> Result<StopReason> {
        let mut plateau =
            Plateau::new(Patience { steps: if goal < 0.25 { 200 } else { 10 }, least_gain: 0.02 });
        // Even a point that already meets a loose goal is moved once, so that it answers to this λ.
        for round in 0.. {
            let (value, residual) = self.smooth_part(&self.svd);
            let gradient = self.loss.sketches.adjoint(&residual) / self.loss.count().max(1.0);
            let omega = self.optimality(&gradient, penalty)?;
            let halt = monitor
                .halted()
                .or_else(|| monitor.step(value + penalty.total(&self.svd.values), (2.0 * value).sqrt()));
            if round > 0 && omega <= (goal * penalty.weight).max(1e-13) {
                break;
            } else if let Some(stop) = halt.or(plateau.reached(omega).then_some(StopReason::Stalled)) {
                return Ok(stop);
            }
            self.proximal_step(value, &gradient, penalty)?;
            self.refine(penalty, goal, monitor)?;
        }
        Ok(StopReason::Tolerance)
    }

    /// ω: the distance from zero to the objective's subdifferential.
    fn optimality(&self, gradient: &Array2<f64>, penalty: &Regulariser) -> Result<f64> {
        let Svd { left, values, right } = &self.svd;
        let across = gradient - &mul(left, &inner(left, gradient));
        let across = &across - &outer(&mul(&across, right), right);
        let along = gradient - &across + outer(&scale_columns(left, &penalty.slopes(values)), right);
        let pulls = eigenvalues(&inner(&across, &across))?;
        let unresisted = pulls
            .iter()
            .zip(values.len()..self.max_rank)
            .map(|(square, index)| (square.max(0.0).sqrt() - penalty.slope(index, 0.0)).max(0.0).powi(2));
        Ok((dot(&along, &along) + unresisted.sum::<f64>()).sqrt())
    }

    /// Doubles L, and redoes the step, until the quadratic model lies above the loss.
    fn proximal_step(&mut self, value: f64, gradient: &Array2<f64>, penalty: &Regulariser) -> Result<()> {
        let current = Factors::balanced(&self.svd).matrix();
        loop {
            let mut next = Svd::of(&(&current - &(gradient / self.curvature)))?;
            next.values = penalty.proximal(&next.values, 1.0 / self.curvature);
            let next = next.truncated(count_over(&next.values, 0.0).min(self.max_rank));
            let change = Factors::balanced(&next).matrix() - &current;
            let model = value + dot(gradient, &change) + 0.5 * self.curvature * dot(&change, &change);
            if self.smooth_part(&next).0 <= model + 1e-13 * value + 1e-28 || self.curvature > 1e30 {
                self.svd = next;
                self.curvature = self.least_curvature.max(self.curvature / 2.0);
                return Ok(());
            }
            self.curvature *= 2.0;
        }
    }

    /// At a fixed rank, the penalty's tangent is a ridge on balanced factors that lies above it.
    fn refine(&mut self, penalty: &Regulariser, goal: f64, monitor: &mut Monitor) -> Result<()> {
        if self.svd.values.is_empty() {
            return Ok(());
        }
        let ridge = penalty.slopes(&self.svd.values) * self.loss.count();
        let limits = Goal {
            tolerance: 0.0,
            flatness: 1e-4 * goal * goal,
            max_steps: 30,
            plateau: Patience { steps: 30, least_gain: 0.0 },
        };
        let refined = descend(&self.loss, Factors::balanced(&self.svd), Some(&ridge), limits, monitor)?
            .factors
            .svd()?;
        let objective = |svd: &Svd| self.smooth_part(svd).0 + penalty.total(&svd.values);
        if objective(&refined) <= objective(&self.svd) {
            self.svd = refined;
        }
        Ok(())
    }
}
