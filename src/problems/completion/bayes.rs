//! The fit to noisy data: the mean of a Gibbs chain's samples.
//!
//! A first run leaves a tenth of the entries out to measure the error and choose the rank; the
//! chain then goes on with all of them.

use ndarray::{Array1, Array2};
use rand::Rng as _;

use super::gibbs::{Chain, Mean};
use super::uncertainty::Uncertainty;
use super::{Estimate, Observed};
use crate::error::Result;
use crate::iteration::{Plateau, StopReason};
use crate::linalg::dense::row_dots;
use crate::linalg::krylov::Vector;
use crate::linalg::lines::Lines;
use crate::linalg::low_rank::Factors;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::{nth_smallest, unit_of};
use crate::problems::Run;

pub const USUAL_RANK: usize = 19;
const MAX_HELD_OUT: usize = 200_000;
const TRIAL_SAMPLES: usize = 16;
const FINAL_SAMPLES: usize = 36;

/// What a noisy fit knows besides its factors.
pub struct Posterior {
    pub offsets: [Array1<f64>; 2],
    pub holdout_rmse: Option<f64>,
    pub noise_std: f64,
    /// The spread of the values, which is the unit of `sample`, `weights` and `precisions`.
    pub spread: f64,
    /// The chain's last state: each line's factors, then its offset.
    pub sample: [Array2<f64>; 2],
    /// An entry's noise has the precision of its row's weight times its column's.
    pub weights: [Array1<f64>; 2],
    /// The prior precision of each of those columns.
    pub precisions: [Array1<f64>; 2],
}

pub fn solve(
    observed: &Observed,
    given: Option<usize>,
    start: Option<Factors>,
    run: &mut Run,
) -> Result<Estimate> {
    let mut values = observed.matrix.clone();
    let mean = values.values().iter().sum::<f64>() / values.count() as f64;
    values.values_mut().iter_mut().for_each(|value| *value -= mean);
    let spread = unit_of(values.values()).max(1e-12);
    values.values_mut().iter_mut().for_each(|value| *value /= spread);
    let rank = given.unwrap_or_else(|| usual_rank(observed, start.as_ref()));
    let mut chain = Chain::new(&values, rank, start.map(|factors| (factors, mean, spread)), &mut run.rng)?;

    let stride = (values.count() / MAX_HELD_OUT).max(10) as u64;
    let salt: u64 = run.rng.random();
    // Keyed on the cell, so that the split needs no memory.
    let is_held = |row: usize, col: usize| {
        values.count() >= 100 && scramble(salt ^ ((row as u64) << 32 | col as u64)).is_multiple_of(stride)
    };
    let held: Vec<_> =
        values.entries().filter(|&(row, col, _)| is_held(row as usize, col as usize)).collect();

    run.monitor.phase("burn_in");
    let training = both_ways(values.filtered(|row, col| !is_held(row, col)));
    let mut plateau = Plateau::new(10, 0.01);
    while chain.sweep(&training, spread, run) && !plateau.reached(chain.noise.std) {}
    run.monitor.phase("validate");
    let trial = chain.average(&training, TRIAL_SAMPLES, 1, spread, run)?;

    let errors = trial.errors_by_rank(&held);
    let kept = given.unwrap_or_else(|| enough_components(&errors, &trial.factors).unwrap_or(rank).min(rank));

    let calibrated = calibrated_noise(&chain, &trial, kept, &training, &held);
    drop(training);

    run.monitor.phase("sample");
    let mut fit = trial;
    if run.monitor.halted().is_none() {
        let everything = both_ways(values);
        // The thinner the lines, the more slowly the chain mixes.
        let thinning =
            (40 * (observed.matrix.rows() + observed.max_rank()) / observed.matrix.count()).clamp(2, 4);
        fit = chain.average(&everything, FINAL_SAMPLES * thinning, thinning, spread, run)?;
    }
    let [row_offsets, col_offsets] = fit.offsets;
    let posterior = Posterior {
        offsets: [row_offsets * spread + mean / 2.0, col_offsets * spread + mean / 2.0],
        holdout_rmse: errors.get(kept).or(errors.last()).map(|error| error * spread),
        noise_std: calibrated.unwrap_or(fit.noise_std) * spread,
        spread,
        sample: chain.sides,
        weights: chain.noise.line_precisions(),
        precisions: chain.precisions,
    };
    Ok(Estimate {
        algorithm: "bayes",
        factors: fit.factors.truncated(kept)?.times(spread.sqrt()),
        stop: run.monitor.halted().unwrap_or(StopReason::Tolerance),
        posterior: Some(posterior),
    })
}

/// As many components as the lines could support; the priors switch off those not needed.
fn usual_rank(observed: &Observed, start: Option<&Factors>) -> usize {
    let (rows, cols) = observed.matrix.shape();
    let supported = (observed.matrix.count() / (rows + cols)).clamp(13, USUAL_RANK);
    supported.max(start.map_or(0, |factors| factors.rank() + 2)).min(cols)
}

/// The fewest components whose held-out error is as good as the best, and any more up to a gap in
/// the spectrum: without one, the faint components help by less than the held-out entries can show.
fn enough_components(errors: &[f64], sorted: &Factors) -> Option<usize> {
    let best = errors.iter().copied().reduce(f64::min)?;
    let needed = errors.iter().position(|&error| error <= best * 1.002)?.max(1);
    let values = row_dots(&sorted.right.t(), &sorted.right.t());
    (needed..values.len()).find(|&rank| values[rank] < 0.35 * values[rank - 1])
}

/// The noise level at which 90% intervals cover 90% of the held-out entries. The chain's own
/// figure is lower, because its spare components take up some of the noise.
fn calibrated_noise(
    chain: &Chain,
    trial: &Mean,
    rank: usize,
    training: &[Lines; 2],
    held: &[(u32, u32, f64)],
) -> Option<f64> {
    let held: Vec<_> = held.iter().step_by(held.len() / 2500 + 1).collect();
    if held.len() < 100 {
        return None;
    }
    let cells: Vec<_> = held.iter().map(|cell| [Some(cell.0 as usize), Some(cell.1 as usize)]).collect();
    let uncertainty =
        Uncertainty::new(chain.sides.clone(), chain.precisions.clone(), chain.noise.line_precisions(), 1.0);
    let deviations = uncertainty.deviations(&cells, |side, line| training[side].matrix.row(line).0);
    let shortfalls = held.iter().zip(deviations).map(|(cell, deviation)| {
        let error = trial.errors(cell).take(rank + 1).last().unwrap_or(0.0);
        (error / 1.645).powi(2) - deviation * deviation
    });
    Some(nth_smallest(shortfalls, held.len() * 9 / 10).max(1e-3 * trial.noise_std.powi(2)).sqrt())
}

/// SplitMix64's output function.
fn scramble(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

fn both_ways(matrix: Sparse) -> [Lines; 2] {
    let by_column = matrix.transposed();
    [Lines::new(matrix), Lines::new(by_column)]
}
