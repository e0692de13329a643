//! The low-rank model of noisy data: the mean of a Gibbs chain's samples.
//!
//! The chain first runs without each fold of held-out entries, which measures its error and chooses
//! the rank, and then goes on with all of them.

use ndarray::Array1;
use rand::Rng as _;

use super::gibbs::{Chain, Mean};
use crate::completion::scaling::Scaling;
use crate::completion::uncertainty::{Deviation, Uncertainty};
use crate::completion::{Observed, Product, Run, Scale};
use crate::error::Result;
use crate::iteration::{Patience, Plateau, StopReason, WarningCode};
use crate::linalg::dense::row_dots;
use crate::linalg::lines::Lines;
use crate::linalg::low_rank::Factors;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::{Moments, paired_z_score, root_mean_square};

/// The components that a chain starts with. One more for the offsets and one for the target fill
/// the kernel's tiles exactly.
pub const USUAL_RANK: usize = 19;
const LEAST_RANK: usize = 13;
const BURN_IN: Patience = Patience { steps: 10, least_gain: 0.01 };
/// After the first fold, the chain only has to forget which entries it has seen.
const NEXT_FOLD: Patience = Patience { steps: 4, least_gain: 0.02 };
const TRIAL_SAMPLES: usize = 16;
const FINAL_SAMPLES: usize = 36;
/// One sample errs by about unknowns / entries of the noise's variance, and a mean of n by an n-th of
/// that. This many for each unknown per entry leave the error a third of a percent above its limit.
const SAMPLES_PER_SHARE: usize = 150;
const LEAST_SAMPLES: usize = 8;
/// If the last tenth of the components lower the held-out error by this factor, there may be more.
const STILL_HELPING: f64 = 1.005;
/// A singular value below this share of the one before marks a gap in the spectrum.
const GAP: f64 = 0.35;
/// Errors within this factor, or within two standard errors, are as good as each other.
const AS_GOOD: f64 = 1.002;
/// A chain whose noise falls below this share while it is sampled had not finished its burn-in.
const STILL_FALLING: f64 = 0.7;
const FINAL_ROUNDS: usize = 3;
/// Below this many entries, the sampled noise swings that much by chance.
const STEADY_ENTRIES: usize = 1000;
/// With this share of the cells known, successive samples hardly depend on each other.
const MOSTLY_KNOWN: f64 = 0.4;
/// Held-out entries whose error bars are computed, over all folds.
const CALIBRATED: usize = 4000;

/// A cell that a fit does not see.
#[derive(Clone, Copy)]
pub struct Held {
    pub cell: [usize; 2],
    /// Scaled, or a level.
    pub value: f64,
}

pub struct Sampler<'a> {
    observed: &'a Observed,
    scaling: &'a Scaling,
    given: Option<usize>,
    /// By variable.
    is_flag: Vec<bool>,
    chain: Chain,
    trials: Vec<Trial>,
    /// The last fit averages this many times its usual samples.
    pub effort: usize,
}

/// The fit without one fold.
struct Trial {
    mean: Mean,
    held: Vec<Held>,
    /// For some of `held`, by its place there.
    deviations: Vec<(usize, Deviation)>,
}

impl Trial {
    /// A row for each held-out entry: its errors with no components, one, two, and so on.
    fn errors(&self) -> impl Iterator<Item = Vec<f64>> {
        self.held
            .iter()
            .map(|held| self.mean.estimates(held.cell).map(|estimate| estimate - held.value).collect())
    }
}

impl<'a> Sampler<'a> {
    /// `guess` is a fit in the scaled units, and a number to add to it.
    pub fn new(
        observed: &'a Observed,
        scaling: &'a Scaling,
        given: Option<usize>,
        guess: Option<(Factors, f64)>,
        is_hurried: bool,
        run: &mut Run,
    ) -> Result<Self> {
        // As many components as the lines could support; the priors switch off those not needed.
        let (rows, cols) = observed.matrix.shape();
        let supported = (observed.matrix.count() / (rows + cols)).clamp(LEAST_RANK, USUAL_RANK);
        let usual = supported.max(guess.as_ref().map_or(0, |guess| guess.0.rank() + 2)).min(cols - 1).max(1);
        let variables = (scaling.scale == Scale::Columns).then_some(scaling.side);
        let unit = root_mean_square(scaling.standard.spreads.iter().copied());
        let is_flag = rare_flags(observed, scaling);
        let values = observed.matrix.entries().filter_map(|(row, col, value)| {
            let cell = [row as usize, col as usize];
            Some((cell, scaling.forward(cell, value).filter(|_| !is_flag[scaling.variable(cell)])?))
        });
        let mut chain =
            Chain::new((rows, cols), values, given.unwrap_or(usual), guess, variables, unit, &mut run.rng)?;
        chain.is_hurried = is_hurried;
        chain.unseen = (0..is_flag.len()).filter(|&variable| is_flag[variable]).collect();
        Ok(Self { observed, scaling, given, is_flag, chain, trials: Vec::new(), effort: 1 })
    }

    /// The scaled entries that are not `held`, by row and by column.
    fn lines(&self, held: &[Held]) -> [Lines; 2] {
        self.observed.matrix.forget_strips();
        let mut held: Vec<[usize; 2]> = held.iter().map(|held| held.cell).collect();
        held.sort_unstable();
        let mut held = held.into_iter().peekable();
        let matrix: Sparse = self.scaling.apply(&self.observed.matrix, |row, col| {
            held.next_if_eq(&[row, col]).is_none() && !self.is_flag[self.scaling.variable([row, col])]
        });
        let by_column = matrix.transposed();
        [Lines::new(matrix), Lines::new(by_column)]
    }

    /// How many samples to average, up to `most`: the more entries for each unknown, the fewer.
    fn samples(&self, rank: usize, most: usize) -> usize {
        let matrix = &self.observed.matrix;
        let unknowns = (rank + 1) * (matrix.rows() + matrix.shape().1);
        (SAMPLES_PER_SHARE * unknowns / matrix.count()).clamp(LEAST_SAMPLES, most)
    }

    /// Fits without the cells `held`, which are in the solver's frame and make one of `folds`.
    pub fn validate(&mut self, held: Vec<Held>, folds: usize, run: &mut Run) -> Result<()> {
        let training = self.lines(&held);
        let mut trial = loop {
            run.monitor.phase("burn_in");
            let mut plateau = Plateau::new(if self.trials.is_empty() { BURN_IN } else { NEXT_FOLD });
            while run.monitor.halted().is_none()
                && self.chain.sweep(&training, run)
                && !plateau.reached(self.chain.noise.std)
            {}
            run.monitor.phase("validate");
            let trial = Trial {
                mean: self.chain.average(
                    &training,
                    self.samples(self.chain.rank() / 2, TRIAL_SAMPLES),
                    1,
                    run,
                )?,
                held: held.clone(),
                deviations: Vec::new(),
            };
            match run.monitor.halted().is_none().then(|| self.wider_rank(&trial)).flatten() {
                Some(rank) => self.chain.widen(rank, &mut run.rng),
                None => break trial,
            }
        };
        if self.chain.is_hurried && run.monitor.interrupted() {
            return Ok(());
        }
        let picked = (0..held.len()).step_by((folds * held.len()).div_ceil(CALIBRATED).max(1));
        let cells: Vec<_> = picked.clone().map(|at| held[at].cell.map(Some)).collect();
        trial.deviations = picked
            .zip(self.uncertainty().deviations(&cells, |side, line| training[side].matrix.row(line).0))
            .collect();
        self.trials.push(trial);
        Ok(())
    }

    /// Twice the rank, if the first trial ran out of components and the entries could support more.
    fn wider_rank(&self, trial: &Trial) -> Option<usize> {
        let (rank, (rows, cols)) = (self.chain.rank(), self.observed.matrix.shape());
        let wider = (2 * rank).min(cols - 1).min(self.observed.matrix.count() / (rows + cols));
        if self.given.is_some() || !self.trials.is_empty() || wider <= rank {
            return None;
        }
        let errors: Vec<Vec<f64>> = trial.errors().collect();
        let at =
            |rank: usize| root_mean_square(errors.iter().map(|errors| errors[rank.min(errors.len() - 1)]));
        (at(rank - rank.div_ceil(10)) > STILL_HELPING * at(rank)).then_some(wider)
    }

    /// The error bars at the chain's present state, in the scaled units.
    pub fn uncertainty(&self) -> Uncertainty {
        Uncertainty::new(
            self.chain.sides.clone(),
            self.chain.precisions.clone(),
            self.chain.noise.line_precisions(),
        )
    }

    /// The first gap in the spectrum at which the error is as good as the best. Without a gap, every
    /// component is kept: the faint ones help by less than the held-out entries can show.
    pub fn rank(&self) -> usize {
        let sorted = &self.trials[0].mean.product.factors;
        let most = self.given.unwrap_or(self.chain.rank()).min(sorted.rank());
        if self.given.is_some() {
            return most;
        }
        let errors: Vec<Vec<f64>> = self.trials.iter().flat_map(Trial::errors).collect();
        let at = |rank: usize| {
            errors.iter().map(|errors| errors[rank.min(errors.len() - 1)]).collect::<Vec<f64>>()
        };
        let size = |errors: &[f64]| root_mean_square(errors.iter().copied());
        let best = (1..=most).map(at).min_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or_default();
        let is_as_good =
            |errors: Vec<f64>| size(&errors) <= AS_GOOD * size(&best) || paired_z_score(&best, &errors) < 2.0;
        let values = row_dots(&sorted.right.t(), &sorted.right.t());
        (1..most).find(|&rank| values[rank] < GAP * values[rank - 1] && is_as_good(at(rank))).unwrap_or(most)
    }

    /// Whether [`Self::rank`] ends at a gap in the spectrum.
    pub fn shows_gap(&self) -> bool {
        self.rank() < self.chain.rank().min(self.trials[0].mean.product.factors.rank())
    }

    /// The estimates of the held-out entries so far.
    pub fn estimates(&self, rank: usize) -> impl Iterator<Item = f64> {
        self.trials
            .iter()
            .flat_map(move |trial| trial.held.iter().map(move |held| trial.mean.at(held.cell, rank)))
    }

    /// The error bars of some held-out entries, each with its place among them all.
    pub fn deviations(&self) -> impl Iterator<Item = (usize, Deviation)> {
        let starts = self
            .trials
            .iter()
            .scan(0, |start, trial| Some(std::mem::replace(start, *start + trial.held.len())));
        starts.zip(&self.trials).flat_map(|(start, trial)| {
            trial.deviations.iter().map(move |&(at, deviation)| (start + at, deviation))
        })
    }

    /// The chain's present estimate, in the scaled units.
    pub fn present(&self) -> Product {
        self.chain.present()
    }

    /// The fit that was validated last, in the scaled units.
    pub fn last_trial(&self, rank: usize) -> Product {
        self.trials[self.trials.len() - 1].mean.truncated(rank)
    }

    /// The fit to all the entries, in the scaled units.
    pub fn finish(&mut self, rank: usize, run: &mut Run) -> Result<(Product, StopReason)> {
        if let Some(stop) = run.monitor.halted() {
            return Ok((self.last_trial(rank), stop));
        }
        run.monitor.phase("sample");
        let (everything, matrix) = (self.lines(&[]), &self.observed.matrix);
        let samples = self.samples(rank, FINAL_SAMPLES);
        let thinning = if samples < FINAL_SAMPLES || self.observed.density() >= MOSTLY_KNOWN { 1 } else { 2 };
        let trial = &self.trials[self.trials.len() - 1];
        let mut before = trial.mean.noise_std;
        for _ in 0..FINAL_ROUNDS {
            let mean = self.chain.average(&everything, self.effort * samples * thinning, thinning, run)?;
            if let Some(stop) =
                run.monitor.halted().filter(|_| self.chain.is_hurried && run.monitor.interrupted())
            {
                return Ok((self.last_trial(rank), stop));
            }
            let is_settled = mean.noise_std >= STILL_FALLING * before || matrix.count() < STEADY_ENTRIES;
            if is_settled || run.monitor.halted().is_some() {
                // The fit on all the entries is trusted only as far as it resembles the one that was tested.
                let cells = (0..CALIBRATED)
                    .map(|_| [matrix.rows(), matrix.shape().1].map(|lines| run.rng.random_range(0..lines)));
                let drift =
                    root_mean_square(cells.map(|cell| mean.at(cell, rank) - trial.mean.at(cell, rank)));
                let error = root_mean_square(
                    trial.held.iter().map(|held| trial.mean.at(held.cell, rank) - held.value),
                );
                let has_strayed =
                    drift > error && before == trial.mean.noise_std && matrix.count() >= STEADY_ENTRIES;
                if has_strayed {
                    run.report.warn(
                        WarningCode::IllConditioned,
                        "The last low-rank fit strayed from the one that was validated, so that one is used. The entries hold it only loosely, and its errors may be larger than they seem.",
                    );
                }
                let fit = if has_strayed { &trial.mean } else { &mean };
                return Ok((fit.truncated(rank), run.monitor.halted().unwrap_or(StopReason::Tolerance)));
            }
            before = mean.noise_std;
        }
        Ok((self.chain.average(&everything, TRIAL_SAMPLES, 1, run)?.truncated(rank), StopReason::Stalled))
    }

    /// The deviation of the noise in each line of `side`, in the scaled units.
    pub fn line_noise(&self, side: usize) -> Array1<f64> {
        let precisions = self.chain.noise.line_precisions();
        let across = Moments::of(precisions[1 - side].iter().map(|precision| precision.recip())).mean;
        precisions[side].mapv(|precision| (across / precision).sqrt())
    }
}

/// The variables that nearly always hold one value, if they are the fewer. Each other value would be a spike
/// that makes its whole case look noisy, so the chain does not see them.
fn rare_flags(observed: &Observed, scaling: &Scaling) -> Vec<bool> {
    const NEARLY_ALWAYS: f64 = 0.95;
    let degrees = &observed.degrees[scaling.side];
    let variable = |row: u32, col: u32| scaling.variable([row as usize, col as usize]);
    // Boyer and Moore's vote leaves the commonest value about as far ahead as it outnumbers the rest.
    let mut leaders = vec![(0.0, 0usize); degrees.len()];
    for (row, col, value) in observed.matrix.entries().take_while(|_| scaling.scale == Scale::Columns) {
        let (leader, lead) = &mut leaders[variable(row, col)];
        *leader = if *lead == 0 { value } else { *leader };
        *lead = if value == *leader { *lead + 1 } else { *lead - 1 };
    }
    let is_flag = |at: usize| {
        scaling.standard.spreads[at] > 0.0
            && leaders[at].1 as f64 >= (2.0 * NEARLY_ALWAYS - 1.0) * degrees[at] as f64
    };
    let are_few = 2 * (0..degrees.len()).filter(|&at| is_flag(at)).count() <= degrees.len();
    (0..degrees.len()).map(|at| are_few && is_flag(at)).collect()
}
