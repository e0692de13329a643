//! Gibbs sampling of `value = lᵢ·rⱼ + aᵢ + bⱼ + noise`, for noisy data.
//!
//! Each component and each set of offsets has a Gaussian prior whose mean and variance are sampled
//! too, as is the noise, so nothing is tuned. A first run leaves a tenth of the entries out to
//! measure the error and choose the rank; the chain then goes on with all of them, and the answer
//! is the mean of its samples.

use ndarray::{Array1, Array2, Axis, s};
use rand::Rng as _;

use super::uncertainty::Uncertainty;
use super::{Estimate, Observed};
use crate::error::Result;
use crate::iteration::{Plateau, StopReason};
use crate::linalg::dense::{beside, column_means, first_columns, inner, mul, row_dots};
use crate::linalg::krylov::{Vector, leading_svd};
use crate::linalg::lines::{Draws, Lines, Regression};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gaussian, normal};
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
    /// The spread of the values, which is the unit of `sample` and `precisions`.
    pub spread: f64,
    /// The chain's last state: each line's factors, then its offset.
    pub sample: [Array2<f64>; 2],
    pub sample_noise: f64,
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
    let mean = values.values.iter().sum::<f64>() / values.count() as f64;
    values.values.iter_mut().for_each(|value| *value -= mean);
    let spread = unit_of(&values.values).max(1e-12);
    values.values.iter_mut().for_each(|value| *value /= spread);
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
    while chain.sweep(&training, spread, run) && !plateau.reached(chain.noise_std) {}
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
        sample_noise: fit.noise_std,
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
    let uncertainty = Uncertainty::new(chain.sides.clone(), chain.precisions.clone(), trial.noise_std, 1.0);
    let deviations = uncertainty.deviations(&cells, |side, line| training[side].matrix.row(line).0);
    let shortfalls = held.iter().zip(deviations).map(|(cell, deviation)| {
        let error = trial.errors(cell).take(rank + 1).last().unwrap_or(0.0);
        (error / 1.645).powi(2) - deviation * deviation
    });
    Some(nth_smallest(shortfalls, held.len() * 9 / 10).max(0.25 * trial.noise_std.powi(2)).sqrt())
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

fn gamma(shape: f64, rate: f64, rng: &mut Rng) -> f64 {
    rng.sample(rand_distr::Gamma::new(shape, 1.0).expect("a positive shape")) / rate
}

struct Chain {
    sides: [Array2<f64>; 2],
    /// The rows' expectation given the columns. Averaging it in place of the rows' samples removes
    /// most of the sampling noise, since the rows are the many and thinly observed side.
    row_means: Array2<f64>,
    precisions: [Array1<f64>; 2],
    noise_std: f64,
}

impl Chain {
    /// `start` is a fit to the uncentred values, with their mean and spread.
    fn new(values: &Sparse, rank: usize, start: Option<(Factors, f64, f64)>, rng: &mut Rng) -> Result<Self> {
        let (rows, cols) = values.shape();
        let mut known = Factors::zeros((rows, cols), 0);
        let mut offsets = [Array1::zeros(rows), Array1::zeros(cols)];
        let mut noise_std = 0.5;
        if let Some((factors, mean, spread)) = start {
            known = factors.truncated(rank)?.times(spread.powf(-0.5));
            offsets[0].fill(-mean / spread);
            let misfit: f64 = values
                .entries()
                .map(|(i, j, x)| (x + mean / spread - known.at(i as usize, j as usize)).powi(2))
                .sum();
            noise_std = (misfit / values.count() as f64).sqrt().clamp(1e-7, 0.5);
        }
        let fresh = Factors::random((rows, cols), rank - known.rank(), rng).times(0.3 * noise_std.sqrt());
        let Factors { left, right } = known.joined(&fresh);
        let side = |factor: &Array2<f64>, offsets: &Array1<f64>| {
            let jitter = gaussian::<f64, _>(offsets.len(), &mut rng.clone()) * (0.3 * noise_std);
            beside(&[factor, &(offsets + jitter).insert_axis(Axis(1))])
        };
        let precisions = [(); 2].map(|()| Array1::ones(rank + 1));
        let sides = [side(&left, &offsets[0]), side(&right, &offsets[1])];
        Ok(Self { row_means: sides[0].clone(), sides, precisions, noise_std })
    }

    fn rank(&self) -> usize {
        self.sides[0].ncols() - 1
    }

    /// One Gibbs sweep. Returns whether the chain may go on.
    fn sweep(&mut self, lines: &[Lines; 2], spread: f64, run: &mut Run) -> bool {
        let rank = self.rank();
        let mut misfit = 0.0;
        for (side, lines) in lines.iter().enumerate().rev() {
            let prior_mean = self.draw_prior(side, &mut run.rng);
            let mut features = self.sides[1 - side].clone();
            let shifts = features.column(rank).iter().copied().collect();
            features.column_mut(rank).fill(1.0);
            let model = Regression {
                features: &features,
                shifts: &shifts,
                prior_mean: &prior_mean,
                prior_precision: &self.precisions[side],
                noise_precision: self.noise_std.powi(-2),
            };
            Draws { samples: self.sides[side], means: self.row_means, misfit } =
                lines.draw(&model, run.rng.random());
        }
        let count = lines[0].matrix.count() as f64;
        self.noise_std =
            gamma(0.5 * (count + 1.0), 0.5 * misfit + 1e-14, &mut run.rng).powf(-0.5).clamp(1e-7, 2.0);
        run.monitor.step(self.noise_std, (misfit / count).sqrt() * spread).is_none()
    }

    /// Draws the precision of each column of a side, and returns a draw of their means.
    fn draw_prior(&mut self, side: usize, rng: &mut Rng) -> Array1<f64> {
        let values = &self.sides[side];
        let lines = values.nrows() as f64;
        let mut means = column_means(values);
        let squares = inner(values, values);
        for (k, mean) in means.iter_mut().enumerate() {
            // One imagined line at zero keeps the mean of a short side from drifting.
            *mean *= lines / (lines + 1.0);
            let scatter = (squares[[k, k]] - (lines + 1.0) * *mean * *mean).max(0.0);
            // The rate follows the noise, so that a spare component neither dies nor adds error.
            let precision = gamma(0.5 * (lines + 1.0), 0.5 * (scatter + 0.1 * self.noise_std), rng);
            self.precisions[side][k] = precision;
            *mean += normal(rng) / ((lines + 1.0) * precision).sqrt();
        }
        means
    }

    /// Runs `sweeps` sweeps and averages every `thinning`-th state, or just the present one if
    /// the solve has to stop.
    fn average(
        &mut self,
        lines: &[Lines; 2],
        sweeps: usize,
        thinning: usize,
        spread: f64,
        run: &mut Run,
    ) -> Result<Mean> {
        let rank = self.rank();
        let shape = lines[0].matrix.shape();
        // Batches of samples take about as much memory as the entries do.
        let batch_rank = (lines[0].matrix.count().max(4_000_000) / (shape.0 + shape.1)).clamp(3 * rank, 400);
        let mut terms: Vec<Factors> = Vec::new();
        let mut offsets = [Array1::zeros(shape.0), Array1::zeros(shape.1)];
        let (mut count, mut noise) = (0.0, 0.0);
        for sweep in 1..=sweeps {
            let going = run.monitor.halted().is_none() && self.sweep(lines, spread, run);
            if going && sweep % thinning != 0 {
                continue;
            }
            terms.push(Factors {
                left: first_columns(&self.row_means, rank),
                right: first_columns(&self.sides[1], rank),
            });
            offsets
                .iter_mut()
                .zip([&self.row_means, &self.sides[1]])
                .for_each(|(sum, side)| *sum += &side.column(rank));
            (count, noise) = (count + 1.0, noise + self.noise_std);
            if !going || sweep == sweeps || terms.len() * rank >= batch_rank {
                terms = vec![compress(&terms, rank + rank.div_ceil(2), &mut run.rng)?];
            }
            if !going {
                break;
            }
        }
        let mut factors = terms.swap_remove(0).times(f64::powf(count, -0.5));
        let mut offsets = offsets.map(|sum| sum / count);
        super::answer::centre(&mut factors, &mut offsets, [true, true]);
        Ok(Mean { factors: factors.truncated(factors.rank())?, offsets, noise_std: noise / count })
    }
}

/// The sum of `terms`, to `rank` components. Samples share nearly the same subspaces, so one
/// round of subspace iteration from the first term's is enough.
fn compress(terms: &[Factors], rank: usize, rng: &mut Rng) -> Result<Factors> {
    let left = beside(&terms.iter().map(|term| &*term.left).collect::<Vec<_>>());
    let right = beside(&terms.iter().map(|term| &*term.right).collect::<Vec<_>>());
    let rank = rank.min(right.nrows());
    let mut start: Array2<f64> = mul(&right, &gaussian((right.ncols(), rank), rng));
    let known = terms[0].rank().min(rank);
    start.slice_mut(s![.., ..known]).assign(&terms[0].right.slice(s![.., ..known]));
    let start = crate::linalg::dense::orthonormal(&start)?;
    let apply = |x: &Array2<f64>| mul(&left, &inner(&right, x));
    let apply_transpose = |x: &Array2<f64>| mul(&right, &inner(&left, x));
    Ok(Factors::balanced(&leading_svd(apply, apply_transpose, start, rank, (1, 0.0), || false)?))
}

/// The mean of a run of samples, with its components sorted.
struct Mean {
    factors: Factors,
    offsets: [Array1<f64>; 2],
    noise_std: f64,
}

impl Mean {
    /// The error at one entry using no components, one, two, and so on.
    fn errors(&self, &(row, col, value): &(u32, u32, f64)) -> impl Iterator<Item = f64> {
        let (row, col) = (row as usize, col as usize);
        let terms =
            (0..self.factors.rank()).map(move |k| self.factors.left[[row, k]] * self.factors.right[[col, k]]);
        std::iter::once(self.offsets[0][row] + self.offsets[1][col]).chain(terms).scan(
            value,
            |error, term| {
                *error -= term;
                Some(*error)
            },
        )
    }

    /// The root mean square of those errors over `held`. Empty if none were held.
    fn errors_by_rank(&self, held: &[(u32, u32, f64)]) -> Vec<f64> {
        let mut squares = vec![0.0; if held.is_empty() { 0 } else { self.factors.rank() + 1 }];
        for cell in held {
            squares.iter_mut().zip(self.errors(cell)).for_each(|(sum, error)| *sum += error * error);
        }
        squares.into_iter().map(|sum: f64| (sum / held.len() as f64).sqrt()).collect()
    }
}
