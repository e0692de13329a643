//! Holds entries out, and compares the low-rank model with the other members on them.

use super::bayes::Sampler;
use super::cut_short;
use crate::error::Result;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::root_mean_square;
use crate::problems::completion::ensemble::contest::{Contest, Sharing, TRUSTED_Z_SCORE, size};
use crate::problems::completion::ensemble::difficulty::Difficulty;
use crate::problems::completion::ensemble::frame::Frame;
use crate::problems::completion::ensemble::holdout::{Held, Holdout};
use crate::problems::completion::ensemble::stack::{CLEAR_Z_SCORE, paired_z_score};
use crate::problems::completion::models::{Estimate, LOW_RANK, MEANS, Predictions};
use crate::problems::completion::plan::Plan;
use crate::problems::completion::scaling::Scaling;
use crate::problems::completion::table::standard::Standard;
use crate::problems::completion::{Algorithm, Observed, Product, Run, Scale};

/// The low-rank model is dropped after one fold if another's error is lower by this factor.
const HOPELESS: f64 = 1.08;
/// Unless its own is below this. A few thin rows then decide a fold, and the others may differ.
const NEARLY_LOW_RANK: f64 = 0.2;
/// A blend must beat the low-rank model by this factor, since that is smaller and also denoises.
pub const TIE: f64 = 1.01;
/// With up to so many variables, the models of a row are cheap enough to try on anything.
const NARROW: usize = 64;
/// With more, they need this share of the cells to be known.
const LEAST_DENSITY: f64 = 0.2;
/// With so many rows for each variable, they can win even where the spectrum shows a gap.
const TALL: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Winner {
    LowRank,
    Blend,
}

/// Held-out errors, in the variables' own spreads.
#[derive(Clone, Copy, Default)]
pub struct Standings {
    pub blend: f64,
    /// Infinite if it was dropped.
    pub low_rank: f64,
    /// The best of the other members.
    pub runner_up: f64,
    /// The blend's advantage over the low-rank model, in standard errors.
    pub z_score: f64,
}

impl Standings {
    pub fn winner(self) -> Winner {
        let is_tie = self.low_rank <= TIE * self.blend
            || (self.low_rank <= self.runner_up && self.z_score < CLEAR_Z_SCORE);
        if is_tie { Winner::LowRank } else { Winner::Blend }
    }
}

/// Cells are by case and variable, as [`Plan::turn`] gives them.
pub struct Comparison<'a> {
    pub observed: &'a Observed,
    pub plan: &'a Plan,
    pub scaling: &'a Scaling,
    /// The same for every line of the user's, in the user's units.
    pub standard: Standard,
    /// If it is held densely.
    pub frame: Option<Frame>,
    pub sampler: Sampler<'a>,
    /// The low-rank model's.
    pub rank: usize,
    pub numbers: Contest,
    pub levels: Contest,
    /// The held-out cells, fold by fold.
    pub holdout: Holdout,
    pub standings: Standings,
}

pub struct LowRankBlend {
    /// The low-rank model's weight.
    pub share: f64,
    pub errors: Vec<f64>,
}

/// What came of a comparison.
pub enum Compared<'a> {
    Done(Box<Comparison<'a>>),
    NothingToHoldOut,
    /// With the low-rank model as it stood, in the scaled units.
    CutShort(Box<Product>),
}

impl<'a> Comparison<'a> {
    pub fn hold(
        observed: &'a Observed,
        plan: &'a Plan,
        scaling: &'a Scaling,
        given: Option<usize>,
        guess: Option<(Factors, f64)>,
        may_blend: bool,
        run: &mut Run,
    ) -> Result<Compared<'a>> {
        let is_due = |run: &Run| cut_short::is_due(observed, plan, run);
        let start = |guess, run: &mut Run| {
            Sampler::new(observed, scaling, given, guess, cut_short::suits(observed, plan), run)
        };
        if is_due(run) {
            return Ok(Compared::CutShort(start(guess, run)?.present().into()));
        }
        let (standard, is_symmetric) = (scaling.expanded(observed), run.settings.symmetric == Some(true));
        let frame = plan.table.as_ref().filter(|_| plan.is_dense);
        let frame = frame.map(|table| {
            Frame::new(table, plan.variable_axis == 0, Some(&standard), plan.decisions.as_ref())
        });
        let is_number =
            |col: usize| frame.as_ref().is_none_or(|frame| frame.table.columns()[col].is_number());
        let mut holdout = match frame.as_ref().filter(|_| !is_symmetric) {
            Some(frame) => {
                let (table, gaps) = (&frame.table, frame.wanted_counts());
                let is_level = |col: usize| {
                    may_blend && table.is_category(col) && (col < table.layout.in_matrix || gaps[col] > 0)
                };
                let is_key = |col: usize| {
                    gaps[col] == 0 && table.layout.panel.as_ref().is_some_and(|panel| panel.is_key(col))
                };
                Holdout::of_table(
                    frame,
                    &|col| !is_key(col) && (is_number(col) || is_level(col)),
                    &mut run.rng,
                )
            }
            None => Holdout::of_entries(observed, scaling, is_symmetric, &mut run.rng),
        };
        holdout.folds.sort_by_key(|fold| !fold.iter().any(|held| is_number(held.cell[1])));
        let for_sampler = |fold: &Vec<Held>| -> Vec<Held> {
            let numbers = fold.iter().filter(|held| is_number(held.cell[1]));
            numbers
                .filter_map(|held| Some(Held { cell: observed.to_solver(plan.turn(held.cell))?, ..*held }))
                .collect()
        };
        let mut folds: Vec<Vec<Held>> =
            holdout.folds.iter().map(for_sampler).filter(|fold| !fold.is_empty()).collect();
        if folds.is_empty() {
            return Ok(Compared::NothingToHoldOut);
        }
        let mut sampler = start(guess, run)?;
        // A counterfactual is read cell by cell, and must not move with the seed.
        if plan.table.as_ref().is_some_and(|table| table.layout.has_blocks) {
            const SAMPLED_ENTRIES: usize = 20_000;
            sampler.effort = SAMPLED_ENTRIES.div_ceil(observed.matrix.count());
        }
        sampler.validate(folds[0].clone(), folds.len(), run)?;
        if is_due(run) {
            return Ok(Compared::CutShort(sampler.present().into()));
        } else if run.monitor.halted().is_some() {
            [&mut folds, &mut holdout.folds].into_iter().for_each(|folds| folds.truncate(1));
        }

        let has_row_models = frame.as_ref().is_some_and(|frame| {
            let is_wide = frame.table.layout.in_matrix > NARROW;
            let is_tall = frame.table.rows() >= TALL * frame.table.layout.in_matrix;
            // Seasons from case to case, and low rank, leave them next to nothing to gain, and they would double the time.
            let has_seasons =
                frame.table.layout.order.0[0].as_ref().is_some_and(|cases| cases.period.is_some());
            let suits = !is_wide
                || (observed.density() >= LEAST_DENSITY
                    && plan.has_own_columns
                    && !plan.are_ratings
                    && !has_seasons
                    && (is_tall || !sampler.shows_gap()));
            may_blend && !frame.table.layout.has_blocks && (suits || frame.table.has_categories())
        });
        let (seed, deadline) = (run.settings.common.seed, run.monitor.deadline());
        let [numbers, levels] =
            match frame.as_ref().filter(|frame| may_blend && (has_row_models || frame.table.has_order())) {
                Some(frame) => Contest::hold(
                    frame,
                    &holdout.folds,
                    &|model| has_row_models || model.uses_order(),
                    seed,
                    &|| deadline.has_passed(),
                ),
                None => [
                    Contest::of_means(holdout.folds.concat(), means_without(observed, scaling, &folds)),
                    Contest::of_means(Vec::new(), Vec::new()),
                ],
            };
        if is_due(run) {
            return Ok(Compared::CutShort(sampler.present().into()));
        }
        let standings = Standings { low_rank: f64::INFINITY, ..Standings::default() };
        let mut comparison = Self {
            observed,
            plan,
            scaling,
            standard,
            frame,
            sampler,
            rank: 0,
            numbers,
            levels,
            holdout,
            standings,
        };
        comparison.add_low_rank(folds, has_row_models, run)?;
        if is_due(run) {
            return Ok(Compared::CutShort(comparison.sampler.present().into()));
        }
        comparison.rank_members(run);
        Ok(Compared::Done(Box::new(comparison)))
    }

    /// Runs the sampler on the remaining folds, unless the first showed it to be hopeless. That also spares its last fit.
    fn add_low_rank(&mut self, folds: Vec<Vec<Held>>, has_row_models: bool, run: &mut Run) -> Result<()> {
        let estimates =
            |sampler: &Sampler, rank| sampler.estimates(rank).map(Estimate::Number).collect::<Vec<_>>();
        self.rank = self.sampler.rank();
        let first = self.numbers.relative_errors(&estimates(&self.sampler, self.rank));
        let beats_it = |rival: &Predictions| {
            let errors = self.numbers.relative_errors(&rival.estimates[..first.len()]);
            HOPELESS * size(&errors) < size(&first) && paired_z_score(&errors, &first) > 1.0
        };
        let count = folds.len();
        // New rows need it where there are no row models.
        if has_row_models && size(&first) > NEARLY_LOW_RANK && self.numbers.members[1..].iter().any(beats_it)
        {
            return Ok(());
        }
        for fold in folds.into_iter().skip(1) {
            self.sampler.validate(fold, count, run)?;
        }
        self.rank = self.sampler.rank();
        self.numbers.members.insert(1, Predictions::new(LOW_RANK, estimates(&self.sampler, self.rank)));
        Ok(())
    }

    fn rank_members(&mut self, run: &mut Run) {
        let numbers = &self.numbers;
        let scores: Vec<(&str, f64)> =
            numbers.members.iter().map(|member| (member.member, numbers.score(&member.estimates))).collect();
        let others = scores.iter().filter(|score| score.0 != LOW_RANK);
        let runner_up = others.fold(f64::INFINITY, |best, score| best.min(score.1));
        if scores[1].0 == LOW_RANK {
            let errors = self.low_rank_blend(run).errors;
            let low_rank: Vec<f64> =
                errors.iter().zip(&numbers.difficulties).map(|(error, cell)| error / cell.size).collect();
            let blend = match scores.iter().any(|score| ![MEANS, LOW_RANK].contains(&score.0)) {
                true => numbers.relative_errors(&numbers.blend(|_| true, self.sharing()).estimates),
                false => low_rank.clone(),
            };
            self.standings = Standings {
                blend: size(&blend),
                low_rank: size(&low_rank),
                runner_up,
                z_score: paired_z_score(&blend, &low_rank),
            };
        }
        run.monitor.phase("compare");
        let best = scores.iter().fold(f64::INFINITY, |best, score| best.min(score.1));
        if run.monitor.halted().is_none() {
            run.monitor.step(best, best * root_mean_square(self.scaling.standard.spreads.iter().copied()));
        }
        let how = if self.holdout.is_patterned { "in the pattern of the gaps" } else { "at random" };
        let (held, folds) = (numbers.held.len() + self.levels.held.len(), self.holdout.folds.len());
        run.note(format!(
            "{held} entries were held out {how}, in {folds} {}.",
            if folds == 1 { "fold" } else { "folds" }
        ));
        let listed: Vec<String> =
            scores.iter().map(|(member, error)| format!("{member} {error:.3}")).collect();
        let unit = if self.scaling.scale == Scale::Columns { "each column's" } else { "the values'" };
        run.note(format!("Their errors, in {unit} standard deviation: {}.", listed.join(", ")));
    }

    /// Whether the held-out cells are placebos: blocks in other series than those that have the gaps.
    pub fn has_placebos(&self) -> bool {
        self.frame.as_ref().is_some_and(|frame| frame.table.layout.has_blocks)
    }

    pub fn sharing(&self) -> Sharing {
        if self.has_placebos() { Sharing::Depth } else { Sharing::VariableAndDepth }
    }

    pub fn spread(&self, held: &Held) -> f64 {
        self.standard.spreads[held.cell[1]]
    }

    /// The low-rank model with one weight for the means, which keeps it low rank. That weight is
    /// zero unless it clearly helps.
    pub fn low_rank_blend(&self, run: &Run) -> LowRankBlend {
        let numbers = &self.numbers;
        let pure = LowRankBlend { share: 1.0, errors: numbers.errors(&numbers.members[1].estimates) };
        if run.settings.algorithm == Algorithm::Bayes {
            return pure;
        }
        let blend = numbers.blend(|member| member == LOW_RANK, Sharing::All);
        let errors = numbers.errors(&blend.estimates);
        let is_trusted =
            paired_z_score(&pure.errors, &numbers.errors(&numbers.members[0].estimates)) >= TRUSTED_Z_SCORE;
        if is_trusted && size(&pure.errors) <= TIE * size(&errors) {
            pure
        } else {
            LowRankBlend { share: blend.weights_at([0, 0], Difficulty::PLAIN)[1], errors }
        }
    }
}

/// The mean of each held-out entry's variable without its fold, or of everything if that leaves nothing.
/// The folds are in the solver's frame.
fn means_without(observed: &Observed, scaling: &Scaling, folds: &[Vec<Held>]) -> Vec<Estimate> {
    let (side, columns) = (scaling.side, observed.moments(scaling.side));
    let overall =
        columns.iter().map(|column| column.mean * column.count).sum::<f64>() / observed.matrix.count() as f64;
    let mut means = Vec::new();
    for fold in folds {
        let mut lost = vec![(0.0, 0.0); columns.len()];
        for held in fold {
            let (count, excess) = &mut lost[held.cell[side]];
            (*count, *excess) = (
                *count + 1.0,
                *excess + scaling.restore(held.cell, held.value) - columns[held.cell[side]].mean,
            );
        }
        let mean = |col: usize| match columns[col].count - lost[col].0 {
            0.0 => overall,
            left => columns[col].mean - lost[col].1 / left,
        };
        means.extend(
            fold.iter().map(|held| {
                Estimate::Number(scaling.standard.scaled(held.cell[side], mean(held.cell[side])))
            }),
        );
    }
    means
}
