//! The answer for a large table that is cancelled or out of time: the low-rank model as it stands.

use super::{Method, Noisy};
use crate::iteration::StopReason;
use crate::problems::completion::plan::Plan;
use crate::problems::completion::scaling::Scaling;
use crate::problems::completion::{Observed, Product, Run};

/// From this many entries, a table's remaining stages take seconds even when each is hurried.
const MANY_ENTRIES: usize = 1_000_000;

pub fn suits(observed: &Observed, plan: &Plan) -> bool {
    plan.is_dense && observed.matrix.count() >= MANY_ENTRIES
}

pub fn is_due(observed: &Observed, plan: &Plan, run: &Run) -> bool {
    suits(observed, plan) && run.monitor.interrupted()
}

/// `fit` is in the scaled units.
pub fn answer(observed: &Observed, scaling: &Scaling, fit: Product, run: &mut Run) -> Noisy {
    run.note("The solve had to stop, so the low-rank model is returned as it stood, untested.");
    let stop = run.monitor.halted().unwrap_or(StopReason::TimeLimit);
    Noisy::new(Method::Bayes, stop, scaling.restore_product(fit).expanded(observed), scaling.clone())
}
