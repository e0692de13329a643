//! `auto`, in stages: a fit of low rank; an exact sparse matrix, if that fit is not compact; and, unless
//! the rank stands out clearly, a contest with a shrunk fit and a ridge on held-out entries.

use ndarray::Array2;

use super::holdout::{Stacks, Trial};
use super::sketches::Sketches;
use super::{Algorithm, Estimate, Method, Model, Run, accuracy, factored, l1, least_squares, ridge, shrunk};
use crate::error::Result;
use crate::iteration::{StopReason, WarningCode};
use crate::linalg::dense::norm;
use crate::linalg::low_rank::Factors;

/// The rank is clear if the weakest component is this many times the whole residual.
const CLEAR: f64 = 2.0;
/// With more unknowns for each number in the sketches, any fit leaves a small residual.
const MOST_USED: f64 = 0.75;
/// A residual below this share of the sketches is rounding.
const EXACT: f64 = 1e-7;
/// The low-rank fit is smaller and needs no weight, so a rival must beat it by this factor.
const TIE: f64 = 1.05;

pub(super) fn solve(
    stacks: &Stacks,
    sketches: &Sketches,
    warm: Option<Array2<f64>>,
    run: &mut Run,
) -> Result<Estimate> {
    let low_rank = factored::solve(sketches, warm, run)?;
    let Model::LowRank(factors) = &low_rank.model else { return Ok(low_rank) };
    run.note(format!("The best fit of low rank has {} components.", factors.rank()));
    if run.settings.rank.is_some() || run.monitor.halted().is_some() {
        return Ok(low_rank);
    }
    if !factored::is_compact(sketches, factors)
        && let Some(sparse) = l1::exact_and_sparse(sketches, run)
    {
        run.note("A sparse matrix matches the sketches exactly, and is returned.");
        return Ok(sparse);
    }
    let rival = match sketches.count {
        1 => ridge_if_better(sketches, factors, run)?,
        _ if let Some(exact) = exact_and_whole(sketches, factors, run) => Some(exact),
        _ if low_rank.stop.is_converged() && is_rank_clear(sketches, factors)? => None,
        _ => match contest(stacks, sketches, low_rank.stop.is_converged(), run)? {
            Contest::Lost(rival) => Some(rival),
            Contest::Won(error) => return Ok(Estimate { error, ..low_rank }),
        },
    };
    Ok(rival.unwrap_or(low_rank))
}

/// The matrix of any rank that matches sketches with more entries than it has, if there is one and `low_rank` does not.
fn exact_and_whole(sketches: &Sketches, low_rank: &Factors, run: &mut Run) -> Option<Estimate> {
    const MAX_STEPS: usize = 2000;
    let (rows, cols) = sketches.full_shape();
    if sketches.y.len() <= rows * cols
        || norm(&sketches.loss().residual(low_rank)) <= EXACT * norm(&sketches.y)
    {
        return None;
    }
    let misfit = |matrix: &Array2<f64>| norm(&(sketches.apply(matrix) - &sketches.y)) / norm(&sketches.y);
    // Noise shows long before the last digits are found.
    let (rough, _) = least_squares::fit(sketches, 1e-5, MAX_STEPS, &mut run.monitor);
    let (matrix, stop) =
        (misfit(&rough) <= 1e-3).then(|| least_squares::fit(sketches, 1e-13, MAX_STEPS, &mut run.monitor))?;
    (misfit(&matrix) <= EXACT).then(|| {
        run.note("A matrix of full rank matches the sketches exactly, and is returned.");
        let stop = if stop == StopReason::Stalled { StopReason::Tolerance } else { stop };
        Estimate::new(Algorithm::LeastSquares, Model::Dense(sketches.matrix_out(&matrix)), stop)
    })
}

fn is_rank_clear(sketches: &Sketches, factors: &Factors) -> Result<bool> {
    let residual = norm(&sketches.loss().residual(factors));
    let weakest =
        sketches.apply_factors(factors) - sketches.apply_factors(&factors.truncated(factors.rank() - 1)?);
    let used = sketches.seen_unknowns(factors.rank()) as f64 / sketches.y.len() as f64;
    let stands_out = used < MOST_USED && norm(&weakest) > CLEAR * residual;
    Ok(stands_out || (used < 1.0 && residual <= EXACT * norm(&sketches.y)))
}

/// How the two fits to a single sketch compare. Errors are the matrix's, and scores are those of
/// generalised cross-validation, which leaves out one entry at a time.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub low_rank_error: f64,
    pub low_rank_score: f64,
    pub ridge_error: f64,
    pub ridge_score: f64,
}

impl Comparison {
    /// A fit can predict the sketch well and still be wild in the directions that it hardly sees.
    pub fn favours_ridge(self) -> bool {
        TIE * self.ridge_error < self.low_rank_error || TIE * self.ridge_score < self.low_rank_score
    }
}

fn ridge_if_better(sketches: &Sketches, factors: &Factors, run: &mut Run) -> Result<Option<Estimate>> {
    let Some(ridge) = ridge::of_one(sketches) else { return Ok(None) };
    let (count, misfit) = (sketches.y.len() as f64, norm(&sketches.loss().residual(factors)));
    let spare = count - sketches.seen_unknowns(factors.rank()) as f64;
    let noise = if spare > 0.0 { misfit / spare.sqrt() } else { ridge.noise };
    let comparison = Comparison {
        low_rank_error: accuracy::of_low_rank(sketches, factors, noise, run)?,
        low_rank_score: if spare > 0.0 { misfit * count.sqrt() / spare } else { f64::INFINITY },
        ridge_error: ridge.error,
        ridge_score: ridge.score,
    };
    if !comparison.favours_ridge() {
        return Ok(None);
    }
    run.note("A ridge does better under cross-validation, or magnifies the noise less, and is returned.");
    run.report.holdout_rmse = Some(ridge.score * sketches.value_unit);
    run.report.noise_std = Some(ridge.noise * sketches.value_unit);
    if comparison.low_rank_error > comparison.ridge_error {
        warn_of_amplified_noise(run);
    }
    Ok(Some(Estimate::regularised(Method::Ridge, sketches.matrix_out(&ridge.matrix), ridge.error, run)))
}

fn warn_of_amplified_noise(run: &mut Run) {
    run.report.warn(WarningCode::NoiseAmplified, "The sketching matrices see some directions so weakly that a plain fit would be mostly noise there. The answer was regularised, and lacks fine detail in those directions.");
}

enum Contest {
    /// With the low-rank fit's held-out error, less the noise.
    Won(Option<f64>),
    Lost(Estimate),
}

/// A low-rank fit that has not settled is unlike the one that is tested here, and cannot win.
fn contest(stacks: &Stacks, sketches: &Sketches, has_settled: bool, run: &mut Run) -> Result<Contest> {
    let Some(trial) = Trial::of(stacks, &mut run.rng) else { return Ok(Contest::Won(None)) };
    let training = trial.training.sketches()?;
    if training.is_blank() {
        return Ok(Contest::Won(None));
    }
    let in_user_units = |matrix: &Array2<f64>| training.matrix_out(matrix) * training.matrix_unit;
    let Model::LowRank(factors) = factored::solve(&training, None, run)?.model else {
        return Ok(Contest::Won(None));
    };
    let low_rank = trial.score(&in_user_units(&factors.matrix()), training.seen_unknowns(factors.rank()));
    let mut by_shrinking = Vec::new();
    shrunk::follow(&trial.training, usize::MAX, &mut run.monitor, &mut |steps, matrix| {
        by_shrinking.push((steps, trial.score(matrix, 0)))
    })?;
    let by_ridge = ridge::WEIGHTS.map(|weight| {
        (weight, trial.score(&in_user_units(&ridge::of_several(&training, weight, &run.monitor)), 0))
    });
    let best_shrunk = by_shrinking.into_iter().min_by(|a, b| a.1.held_out.total_cmp(&b.1.held_out));
    let best_ridge = by_ridge.into_iter().min_by(|a, b| a.1.held_out.total_cmp(&b.1.held_out));
    let (Some((steps, shrunk)), Some((weight, ridge)), None) =
        (best_shrunk, best_ridge, run.monitor.halted())
    else {
        return Ok(Contest::Won(None));
    };
    run.note(format!(
        "Errors on held-out rows and columns of the sketches: low rank {:.3e}, shrunk {:.3e}, ridge {:.3e}.",
        low_rank.held_out, shrunk.held_out, ridge.held_out
    ));

    // The sketching matrices have elements of unit size, so an entry's error is the whole matrix's.
    let winner = if has_settled && low_rank.held_out <= TIE * shrunk.held_out.min(ridge.held_out) {
        low_rank
    } else if shrunk.held_out <= ridge.held_out {
        shrunk
    } else {
        ridge
    };
    let error = winner.beyond_noise() / sketches.value_unit;
    run.report.holdout_rmse = Some(winner.held_out);
    Ok(if winner == low_rank {
        Contest::Won(Some(error))
    } else if winner == shrunk {
        let matrix = shrunk::follow(stacks, steps, &mut run.monitor, &mut |_, _| {})?;
        Contest::Lost(Estimate::regularised(Method::Shrunk, matrix / sketches.matrix_unit, error, run))
    } else {
        if weight > ridge::WEIGHTS[0] {
            warn_of_amplified_noise(run);
        }
        let matrix = sketches.matrix_out(&ridge::of_several(sketches, weight, &run.monitor));
        Contest::Lost(Estimate::regularised(Method::Ridge, matrix, error, run))
    })
}
