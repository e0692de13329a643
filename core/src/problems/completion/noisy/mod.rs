//! Noisy data: several models are fitted without some entries, and what predicts those best is
//! returned. Column means always take part, so nothing worse than them can win.

pub mod banded;
pub mod bayes;
mod blend;
mod censored;
pub mod comparison;
mod cut_short;
mod dense;
mod detection;
mod figures;
mod gibbs;
mod low_rank;
mod noise;
mod obedience;
mod sample_sum;
pub mod white;

use super::ensemble::levels::LevelFills;
use super::plan::Plan;
use super::scaling::Scaling;
use super::stored::Stored;
use super::table::overlap;
use super::table::rules::Rules;
use super::{Algorithm, Observed, Product, Run};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::low_rank::Factors;
use crate::named::named_enum;
use comparison::{Compared, Comparison, Winner};
pub use figures::{Figures, UNRESOLVED};

named_enum! {
    /// What a result's `algorithm` says after a noisy fit.
    pub enum Method {
        Bayes = "bayes",
        Ensemble = "ensemble",
        LeastSquares = "cg",
        Means = "means",
        Varpro = "varpro",
    }
}

pub struct Start {
    pub scaling: Scaling,
    /// A fit in the scaled units, and a number to add to it.
    pub guess: Option<(Factors, f64)>,
}

/// A noisy fit, on the user's lines and in the solver's unit.
pub struct Noisy {
    pub method: Method,
    pub stop: StopReason,
    pub product: Product,
    /// In the user's units.
    pub stored: Stored,
    /// `None` if there was nothing to hold out.
    pub figures: Option<Figures>,
    pub scaling: Scaling,
    /// Whether the rows, and the columns, are estimated from more than their own numbers: from their
    /// neighbours, their group or their categories.
    pub is_linked: [bool; 2],
    /// What the known cells of a table obey.
    pub rules: Option<Rules>,
    /// If the same contest filled the categories.
    pub levels: Option<LevelFills>,
}

impl Noisy {
    fn new(method: Method, stop: StopReason, product: Product, scaling: Scaling) -> Self {
        Self {
            method,
            stop,
            product,
            scaling,
            stored: Stored::default(),
            figures: None,
            is_linked: [false; 2],
            rules: None,
            levels: None,
        }
    }
}

pub fn solve(
    observed: &Observed,
    plan: &Plan,
    given: Option<usize>,
    start: Start,
    run: &mut Run,
) -> Result<Noisy> {
    let may_blend = run.settings.algorithm == Algorithm::Auto && given.is_none() && plan.is_dense;
    let mut fit = best_on_held_out(observed, plan, given, start, may_blend, run)?;
    if let Some(table) = plan.table.as_ref().filter(|_| may_blend) {
        censored::correct(observed, plan, table, &mut fit, run)?;
    }
    if let Some(figures) =
        fit.figures.as_mut().filter(|_| plan.is_dense && !plan.are_ratings && !fit.is_linked.contains(&true))
        && let Some(unlinked) = super::links::unlinked_gaps(observed)
    {
        figures.extrapolated = unlinked;
    }
    count_gaps_out_of_range(plan, &mut fit);
    Ok(fit)
}

/// An order has its own measure of how far a gap lies, and an exact relation holds at any distance.
fn count_gaps_out_of_range(plan: &Plan, fit: &mut Noisy) {
    let table = plan.table.as_ref().filter(|table| plan.has_own_columns && !table.has_order());
    let Some((table, figures)) = table.zip(fit.figures.as_mut()) else { return };
    let is_wanted = |cell| plan.decisions.as_ref().is_none_or(|decisions| decisions.is_filled(table, cell));
    figures.extrapolated.resize(table.layout.in_matrix, 0);
    for (col, count) in figures.extrapolated.iter_mut().enumerate() {
        if !fit.rules.as_ref().is_some_and(|rules| rules.relates(col)) {
            *count = overlap::gaps_out_of_range(table, col, &is_wanted).max(*count);
        }
    }
}

fn best_on_held_out(
    observed: &Observed,
    plan: &Plan,
    given: Option<usize>,
    start: Start,
    may_blend: bool,
    run: &mut Run,
) -> Result<Noisy> {
    let Start { scaling, guess } = start;
    // Which stages ran before may depend on the columns' units, and the draws here must not.
    run.rng = crate::linalg::random::seeded(run.settings.common.seed, "contest");
    run.settings.scale = Some(plan.scale);
    if may_blend {
        (run.settings.ordered, run.settings.period) = (Some(plan.order().setting()), plan.order().period());
    }
    let mut comparison = match Comparison::hold(observed, plan, &scaling, given, guess, may_blend, run)? {
        Compared::Done(comparison) => comparison,
        Compared::CutShort(fit) => return Ok(cut_short::answer(observed, &scaling, *fit, run)),
        Compared::NothingToHoldOut => {
            run.note(
                "There are too few different values to test a model on, so the gaps get their column's mean.",
            );
            let method =
                if run.settings.algorithm == Algorithm::Bayes { Method::Bayes } else { Method::Means };
            let product = low_rank::means(observed, plan.variables).expanded(observed);
            return Ok(Noisy::new(method, StopReason::Direct, product, scaling.clone()));
        }
    };
    let mut finished = None;
    if comparison.standings.winner() == Winner::LowRank || !may_blend {
        let sampled = comparison.sampler.finish(comparison.rank, run)?;
        if cut_short::is_due(observed, plan, run) {
            return Ok(cut_short::answer(observed, &scaling, sampled.0, run));
        }
        let mut fit = low_rank::finish(&comparison, sampled.clone(), run)?;
        let Some(table) = plan.table.as_ref().filter(|_| may_blend) else { return Ok(fit) };
        let rules = obedience::rules_of(&comparison, table, &fit.product);
        let Some(reason) = obedience::reason_to_blend(&comparison, table, &rules, &fit) else {
            fit.rules = Some(rules);
            return Ok(fit);
        };
        run.note(reason);
        finished = Some(sampled);
    }
    blend::finish(&mut comparison, finished, run)
}
