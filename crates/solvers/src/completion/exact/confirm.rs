//! The search for an exact fit, with the tests that it has to pass.

use super::{Algorithm, Estimate, Observed, Run, cg, search, thin_lines};
use crate::completion::scaling::Scaling;
use crate::completion::verdict::{Misfit, Verdict, is_linear_identity};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::iteration::factored_cg::{Descent, Goal};
use crate::linalg::low_rank::Factors;

/// An exact fit, or else the best inexact one.
pub enum Search {
    Found(Estimate),
    Failed(Descent),
}

pub fn exact_fit(
    observed: &Observed,
    given: Option<usize>,
    warm: Option<Factors>,
    stop_on_outlier: bool,
    tolerance: f64,
    run: &mut Run,
) -> Result<Search> {
    let (algorithm, fit) = search::search(observed, given, warm, stop_on_outlier, tolerance, run)?;
    if let Some(stop) = run.monitor.halted().filter(|_| fit.relative_residual > tolerance) {
        run.note("The search for an exact fit was cut short.");
        return Ok(Search::Found(Estimate::new(algorithm, fit.factors, stop)));
    }
    if stop_on_outlier && search::shows_gross_error(observed, &fit.factors) {
        return Ok(Search::Failed(fit));
    }
    let finish =
        |observed: &Observed, algorithm: Algorithm, mut fit: Descent, run: &mut Run| -> Result<Estimate> {
            if fit.relative_residual > tolerance {
                fit = cg::at_rank(observed, 0, Some(fit.factors), Goal::thorough(tolerance), run)?;
            }
            // A spare component that lies in the gaps alone becomes negligible once the free lines are settled.
            fit.factors = thin_lines::settled(observed, fit.factors)?;
            let smaller = cg::pruned(observed, fit.clone(), tolerance, run)?;
            if smaller.factors.rank() < fit.factors.rank()
                && Misfit::of(observed, &smaller, given).verdict(tolerance) == Verdict::Exact
            {
                fit = Descent { factors: thin_lines::settled(observed, smaller.factors)?, ..smaller };
            }
            run.note(format!("{} matched the entries at rank {}.", algorithm.name(), fit.factors.rank()));
            let stop = if fit.relative_residual <= tolerance { StopReason::Tolerance } else { fit.stop };
            Ok(Estimate::new(algorithm, fit.factors, stop))
        };
    match Misfit::of(observed, &fit, given).verdict(tolerance) {
        Verdict::Exact | Verdict::Unbalanced
            if is_linear_identity(observed, &fit.factors, &run.settings)? =>
        {
            run.note("Some columns follow from the others, which leaves some of the gaps open.");
            return Ok(Search::Failed(fit));
        }
        Verdict::Exact => return Ok(Search::Found(finish(observed, algorithm, fit, run)?)),
        Verdict::Unbalanced => {
            let sizes = Scaling::by_size(observed);
            let balanced = observed.with_matrix(sizes.apply(&observed.matrix, |_, _| true));
            let (algorithm, fit) = search::search(&balanced, given, None, false, tolerance, run)?;
            if Misfit::of(&balanced, &fit, given).verdict(tolerance) == Verdict::Exact {
                let estimate = finish(&balanced, algorithm, fit, run)?;
                return Ok(Search::Found(Estimate {
                    factors: sizes.restore_factors(estimate.factors),
                    ..estimate
                }));
            }
        }
        Verdict::Noisy => {}
    }
    run.note("No matrix of low rank matches the entries exactly.");
    Ok(Search::Failed(fit))
}
