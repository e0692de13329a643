//! Noisy data: several models are fitted without some entries, and what predicts those best is
//! returned. Column means always take part, so nothing worse than them can win.

pub mod bayes;
mod blend;
mod calibration;
pub mod contest;
mod figures;
mod gibbs;
mod holdout;
mod low_rank;
mod noise;
mod plan;
mod sample_sum;
pub mod stack;
pub mod white;

use super::scaling::Scaling;
use super::series::order::Order;
use super::stored::Stored;
use super::{Algorithm, Observed, Product, Run};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::low_rank::Factors;
use crate::named::named_enum;
use contest::{Contest, Winner};
pub use figures::Figures;
pub use plan::{Plan, dense_bytes};

named_enum! {
    /// What a result's `algorithm` says after a noisy fit.
    pub enum Method {
        Bayes = "bayes",
        Ensemble = "ensemble",
        LeastSquares = "cg",
        Means = "means",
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
    /// The order that the estimate follows, if it follows one.
    pub order: Order,
}

pub fn solve(
    observed: &Observed,
    plan: &Plan,
    given: Option<usize>,
    start: Start,
    run: &mut Run,
) -> Result<Noisy> {
    let Start { scaling, guess } = start;
    // Which stages ran before may depend on the columns' units, and the draws here must not.
    run.rng = crate::linalg::random::seeded(run.settings.common.seed, "contest");
    run.settings.scale = Some(plan.scale);
    let may_be_dense = run.settings.algorithm == Algorithm::Auto && given.is_none() && plan.table.is_some();
    if may_be_dense {
        (run.settings.ordered, run.settings.period) = (Some(plan.order.setting()), plan.order.period());
    }
    let Some(mut contest) = Contest::hold(observed, plan, &scaling, given, guess, may_be_dense, run)? else {
        run.note(
            "There are too few different values to test a model on, so the gaps get their column's mean.",
        );
        let method = if run.settings.algorithm == Algorithm::Bayes { Method::Bayes } else { Method::Means };
        let (stop, product) =
            (StopReason::Direct, low_rank::means(observed, plan.variables).expanded(observed));
        return Ok(Noisy {
            method,
            stop,
            product,
            stored: Stored::default(),
            figures: None,
            scaling,
            order: Order::default(),
        });
    };
    if contest.standings.winner() == Winner::LowRank || !may_be_dense {
        let fit = low_rank::finish(&mut contest, run)?;
        if !may_be_dense || !blend::needs_clipping(&contest, &fit.product) {
            return Ok(fit);
        }
        run.note("Some fills of a non-negative column were negative, so the estimate is clipped.");
    }
    blend::finish(&mut contest, run)
}
