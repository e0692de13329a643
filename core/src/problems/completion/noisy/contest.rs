//! Lets every member that suits the data predict the held-out entries, and ranks them.

use ndarray::Array2;

use super::Plan;
use super::bayes::Sampler;
use super::calibration::Difficulty;
use super::holdout::{Held, Holdout};
use super::stack::{Group, Weights, lead};
use crate::error::Result;
use crate::iteration::Deadline;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{Moments, root_mean_square};
use crate::linalg::threads::map_each;
use crate::problems::completion::member::{Cell, Estimates, Member};
use crate::problems::completion::scaling::Scaling;
use crate::problems::completion::tables::{self, RowModels};
use crate::problems::completion::{Algorithm, Observed, Run, Scale, series};

/// Trees for each column in a trial. The last fit has more, which can only help.
const TRIAL_TREES: usize = 8;
/// The low-rank model is dropped after one fold if another's error is lower by this factor.
const HOPELESS: f64 = 1.08;
/// Unless its own is below this. A few thin rows then decide a fold, and the others may differ.
const NEARLY_LOW_RANK: f64 = 0.2;
/// A blend must beat the low-rank model by this factor, since that is smaller and also denoises.
pub const TIE: f64 = 1.01;
/// A lead of this many standard errors is clear.
pub const CLEAR_LEAD: f64 = 2.0;
/// Below this lead over the means, the estimate is moved toward them in proportion.
const TRUSTED_LEAD: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Winner {
    LowRank,
    Blend,
}

/// Held-out errors, in the variables' own spreads.
#[derive(Clone, Copy)]
pub struct Standings {
    pub blend: f64,
    /// Infinite if it was dropped.
    pub low_rank: f64,
    /// The best of the other members.
    pub runner_up: f64,
    /// The blend's lead over the low-rank model, in standard errors.
    pub lead: f64,
}

impl Standings {
    pub fn winner(self) -> Winner {
        let is_tie =
            self.low_rank <= TIE * self.blend || (self.low_rank <= self.runner_up && self.lead < CLEAR_LEAD);
        if is_tie { Winner::LowRank } else { Winner::Blend }
    }
}

pub struct Contest<'a> {
    pub observed: &'a Observed,
    pub plan: &'a Plan,
    pub scaling: &'a Scaling,
    pub sampler: Sampler<'a>,
    /// The low-rank model's.
    pub rank: usize,
    /// All folds, one after another.
    pub held: Vec<Held>,
    pub difficulties: Vec<Difficulty>,
    /// Column means come first.
    pub estimates: Vec<Estimates>,
    pub standings: Standings,
    pub is_patterned: bool,
}

/// A blend of some of the members.
pub struct Blend {
    pub members: Vec<Member>,
    pub weights: Weights,
    /// At each held-out entry, in its variable's spread.
    pub errors: Vec<f64>,
}

impl<'a> Contest<'a> {
    /// `None` if there is nothing to hold out.
    pub fn hold(
        observed: &'a Observed,
        plan: &'a Plan,
        scaling: &'a Scaling,
        given: Option<usize>,
        guess: Option<(Factors, f64)>,
        may_be_dense: bool,
        run: &mut Run,
    ) -> Result<Option<Self>> {
        let Holdout { mut folds, is_patterned } =
            Holdout::of(observed, plan, scaling, run.settings.symmetric == Some(true), &mut run.rng);
        if folds.is_empty() {
            return Ok(None);
        }
        let mut sampler = Sampler::new(observed, scaling, given, guess, run)?;
        sampler.validate(&folds[0], folds.len(), run)?;
        if run.monitor.halted().is_some() {
            folds.truncate(1);
        }
        let (seed, deadline, column_moments) =
            (run.settings.common.seed, run.monitor.deadline(), observed.moments(plan.variables));
        let trials = map_each(folds.iter().collect(), |fold| {
            let (mut estimates, difficulties) =
                match plan.table.as_ref().filter(|_| may_be_dense && has_dense_members(observed, plan)) {
                    Some(table) => {
                        let (mut training, cells) = (
                            table.clone(),
                            fold.iter().map(|held| observed.to_user(held.cell)).collect::<Vec<_>>(),
                        );
                        cells.iter().for_each(|&cell| training[cell] = f64::NAN);
                        dense_estimates(observed, plan, &training, &cells, TRIAL_TREES, seed, deadline)
                    }
                    None => (Vec::new(), vec![Difficulty { depth: 1.0, variance: 1.0 }; fold.len()]),
                };
            estimates.insert(
                0,
                Estimates {
                    member: Member::Means,
                    values: means_without(observed, plan.variables, &column_moments, fold),
                },
            );
            (estimates, difficulties)
        });
        let mut estimates = trials[0].0.clone();
        for (index, joined) in estimates.iter_mut().enumerate() {
            joined.values = trials.iter().flat_map(|trial| &trial.0[index].values).copied().collect();
        }
        let standings = Standings { blend: 0.0, low_rank: f64::INFINITY, runner_up: 0.0, lead: 0.0 };
        let difficulties = trials.into_iter().flat_map(|trial| trial.1).collect();
        let mut contest = Self {
            observed,
            plan,
            scaling,
            sampler,
            rank: 0,
            held: folds.concat(),
            difficulties,
            estimates,
            standings,
            is_patterned,
        };
        contest.add_low_rank(&folds, run)?;
        contest.rank_members(folds.len(), run);
        Ok(Some(contest))
    }

    /// Runs the sampler on the remaining folds, unless the first showed it to be hopeless.
    fn add_low_rank(&mut self, folds: &[Vec<Held>], run: &mut Run) -> Result<()> {
        self.rank = self.sampler.rank();
        let first = self.errors(&self.sampler.estimates(self.rank));
        let beats_it = |rival: &Estimates| {
            let errors = self.errors(&rival.values[..first.len()]);
            HOPELESS * size(&errors) < size(&first) && lead(&errors, &first) > 1.0
        };
        // New rows need it where there are no row models.
        if folds.len() > 1
            && has_row_models(self.observed, self.plan)
            && size(&first) > NEARLY_LOW_RANK
            && self.estimates[1..].iter().any(beats_it)
        {
            return Ok(());
        }
        for fold in &folds[1..] {
            self.sampler.validate(fold, folds.len(), run)?;
        }
        self.rank = self.sampler.rank();
        self.estimates
            .insert(1, Estimates { member: Member::LowRank, values: self.sampler.estimates(self.rank) });
        Ok(())
    }

    fn rank_members(&mut self, folds: usize, run: &mut Run) {
        let scores: Vec<(Member, f64)> =
            self.estimates.iter().map(|member| (member.member, size(&self.errors(&member.values)))).collect();
        let others = scores.iter().filter(|score| score.0 != Member::LowRank);
        self.standings.runner_up = others.fold(f64::INFINITY, |best, score| best.min(score.1));
        let has_dense = scores.iter().any(|score| !matches!(score.0, Member::Means | Member::LowRank));
        if scores[1].0 == Member::LowRank {
            let low_rank = self.low_rank_blend(run).errors;
            let blend = if has_dense { self.blend(|_| true).errors } else { low_rank.clone() };
            self.standings = Standings {
                blend: size(&blend),
                low_rank: size(&low_rank),
                lead: lead(&blend, &low_rank),
                ..self.standings
            };
        }
        run.monitor.phase("compare");
        let best = scores.iter().fold(f64::INFINITY, |best, score| best.min(score.1));
        if run.monitor.halted().is_none() {
            run.monitor.step(best, best * root_mean_square(self.scaling.spreads.iter().copied()));
        }
        let how = if self.is_patterned { "in the pattern of the gaps" } else { "at random" };
        run.note(format!(
            "{} entries were held out {how}, in {folds} {}.",
            self.held.len(),
            if folds == 1 { "fold" } else { "folds" }
        ));
        let listed: Vec<String> =
            scores.iter().map(|(member, error)| format!("{} {error:.3}", member.name())).collect();
        let unit = if self.scaling.scale == Scale::Columns { "each column's" } else { "the values'" };
        run.note(format!("Their errors, in {unit} standard deviation: {}.", listed.join(", ")));
    }

    /// The errors of estimates of the first held-out entries, in their variables' spreads.
    pub fn errors(&self, estimates: &[f64]) -> Vec<f64> {
        estimates
            .iter()
            .zip(&self.held)
            .map(|(estimate, held)| (estimate - held.value) / self.spread(held))
            .collect()
    }

    pub fn spread(&self, held: &Held) -> f64 {
        self.scaling.spreads[self.scaling.variable(held.cell)]
    }

    /// The best blend of the members that `takes_part` accepts, and the means.
    pub fn blend(&self, takes_part: impl Fn(Member) -> bool) -> Blend {
        let groups = self
            .held
            .iter()
            .zip(&self.difficulties)
            .map(|(held, cell)| Group::new(cell.depth, Some(self.scaling.variable(held.cell))));
        self.blend_by(takes_part, &groups.collect::<Vec<_>>())
    }

    /// The same with weights that do not depend on how deep a gap is.
    pub fn blend_for_columns(&self, takes_part: impl Fn(Member) -> bool) -> Blend {
        let groups = self.held.iter().map(|held| Group::new(1.0, Some(self.scaling.variable(held.cell))));
        self.blend_by(takes_part, &groups.collect::<Vec<_>>())
    }

    fn blend_by(&self, takes_part: impl Fn(Member) -> bool, groups: &[Group]) -> Blend {
        let members: Vec<&Estimates> = self
            .estimates
            .iter()
            .filter(|member| member.member == Member::Means || takes_part(member.member))
            .collect();
        let errors: Vec<Vec<f64>> = members.iter().map(|member| self.errors(&member.values)).collect();
        let (mut weights, mut blended) = Weights::fit(
            &Array2::from_shape_fn((self.held.len(), errors.len()), |(cell, member)| errors[member][cell]),
            groups,
        );
        let trust = (lead(&blended, &errors[0]) / TRUSTED_LEAD).clamp(0.0, 1.0);
        weights.temper(trust);
        blended
            .iter_mut()
            .zip(&errors[0])
            .for_each(|(error, of_means)| *error = trust * *error + (1.0 - trust) * of_means);
        Blend { members: members.iter().map(|member| member.member).collect(), weights, errors: blended }
    }

    /// The low-rank model with one weight for the means, which keeps it low rank. That weight is
    /// zero unless it clearly helps.
    pub fn low_rank_blend(&self, run: &Run) -> LowRankBlend {
        let pure = LowRankBlend { share: 1.0, errors: self.errors(&self.estimates[1].values) };
        if run.settings.algorithm == Algorithm::Bayes {
            return pure;
        }
        let group = Group::new(1.0, None);
        let Blend { weights, errors, .. } =
            self.blend_by(|member| member == Member::LowRank, &vec![group; self.held.len()]);
        let is_trusted = lead(&pure.errors, &self.errors(&self.estimates[0].values)) >= TRUSTED_LEAD;
        if is_trusted && size(&pure.errors) <= TIE * size(&errors) {
            pure
        } else {
            LowRankBlend { share: weights.of(group)[1], errors }
        }
    }
}

pub struct LowRankBlend {
    /// The low-rank model's weight.
    pub share: f64,
    pub errors: Vec<f64>,
}

pub fn size(errors: &[f64]) -> f64 {
    root_mean_square(errors.iter().copied())
}

fn has_row_models(observed: &Observed, plan: &Plan) -> bool {
    tables::suits(observed.sides[plan.variables].length, observed.density())
}

fn has_dense_members(observed: &Observed, plan: &Plan) -> bool {
    has_row_models(observed, plan) || plan.order.timelines().count() > 0
}

/// The estimates of `cells`, which are gaps of `table`, by every member that needs the whole table.
pub fn dense_estimates(
    observed: &Observed,
    plan: &Plan,
    table: &Array2<f64>,
    cells: &[Cell],
    trees: usize,
    seed: u64,
    deadline: Deadline,
) -> (Vec<Estimates>, Vec<Difficulty>) {
    let interrupted = || deadline.has_passed();
    let (mut estimates, mut variances, mut depths) =
        (Vec::new(), vec![1.0; cells.len()], vec![1.0; cells.len()]);
    if has_row_models(observed, plan) {
        let (axis, table) =
            (plan.variable_axis, if plan.variable_axis == 1 { table.view() } else { table.t() });
        let cells: Vec<Cell> = cells.iter().map(|cell| [cell[1 - axis], cell[axis]]).collect();
        (estimates, variances) = RowModels::fit(&table, trees, seed, &interrupted).predict(&table, &cells);
    }
    if plan.order.timelines().count() > 0 {
        let (table, cells) = (
            plan.order.arranged(table),
            cells.iter().map(|&cell| plan.order.place(cell)).collect::<Vec<_>>(),
        );
        estimates.extend(series::predict(&table, &plan.order, &cells, seed, &interrupted));
        depths = series::depths(&table, &plan.order, &cells);
    }
    // A member that broke down must not take the others with it.
    for member in &mut estimates {
        let broken = member.values.iter_mut().zip(cells).filter(|(value, _)| !value.is_finite());
        broken.for_each(|(value, cell)| *value = Moments::of(table.column(cell[1]).iter().copied()).mean);
    }
    (
        estimates,
        depths.into_iter().zip(variances).map(|(depth, variance)| Difficulty { depth, variance }).collect(),
    )
}

/// The mean of each held-out entry's variable without the fold, or of everything if that leaves nothing.
fn means_without(observed: &Observed, side: usize, columns: &[Moments], fold: &[Held]) -> Vec<f64> {
    let mut lost = vec![(0.0, 0.0); columns.len()];
    for held in fold {
        let (count, excess) = &mut lost[held.cell[side]];
        (*count, *excess) = (*count + 1.0, *excess + held.value - columns[held.cell[side]].mean);
    }
    let overall =
        columns.iter().map(|column| column.mean * column.count).sum::<f64>() / observed.matrix.count() as f64;
    let mean = |col: usize| match columns[col].count - lost[col].0 {
        0.0 => overall,
        left => columns[col].mean - lost[col].1 / left,
    };
    fold.iter().map(|held| mean(held.cell[side])).collect()
}
