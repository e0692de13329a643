//! Chooses the low-rank solver. `auto` has three stages: an exact fit of every entry; the same without gross errors; and
//! failing both, a start for the sampler. Bands, and plentiful entries whose spectrum shows their rank, take short cuts.

use super::exact::confirm::{Search, exact_fit};
use super::exact::search::{self, POOR_ERROR};
use super::exact::visible::{self, Visible};
use super::exact::{Estimate, cg, irls, optspace, propagation, spectral, thin_lines, varpro};
use super::noisy::{banded, white_noise};
pub use super::start::Start;
use super::start::{FAINT, ScaledFit};
use super::verdict::{Misfit, ROUNDING, Verdict, is_linear_identity};
use super::{Algorithm, Fit, Loss, Observed, Run, Scale, Units, links, outliers, warm_start};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::iteration::factored_cg::Descent;
use crate::linalg::low_rank::Factors;
use crate::linalg::random::seeded;
use crate::linalg::stats::Moments;
use crate::problems::{Inputs, Limits};

const LIMITS: Limits = Limits { tolerance: 1e-10, max_iterations: 10_000 };
/// A table with no gaps and no more cells than this is its own estimate.
const TINY: usize = 30;
/// A misfit below this share of the data may be the rounding of an exact matrix.
const FAINTEST_NOISE: f64 = 1e-4;

pub enum Found {
    /// It needs no test on held-out entries.
    Fit(Box<Fit>),
    Start(Box<Start>),
}

pub struct Outcome {
    pub found: Found,
    /// The entries that were fitted, if those are not all.
    pub kept: Option<Observed>,
    /// In the solver's frame.
    pub outliers: Vec<[usize; 2]>,
}

/// Tells the units of some entries. It is asked only if they are noisy, and again once they have lost their gross errors.
pub type Surveyor<'a> = &'a mut dyn FnMut(&Observed, &Run) -> Units;

/// One search, and what it has set aside so far.
struct Route<'a> {
    given: Option<usize>,
    warm: Option<Factors>,
    tolerance: f64,
    surveyor: Surveyor<'a>,
    kept: Option<Observed>,
    outliers: Vec<[usize; 2]>,
}

/// `inputs` may hold a warm start. The run's `loss` is set once the entries have been screened.
pub fn solve(observed: &Observed, inputs: &Inputs, surveyor: Surveyor, run: &mut Run) -> Result<Outcome> {
    let tolerance = run.limits(LIMITS);
    let given = run.settings.rank.map(|rank| rank.min(observed.max_rank()));
    let warm = warm_start::factors(inputs, observed, given, &mut run.rng)?;
    let mut route = Route { given, warm, tolerance, surveyor, kept: None, outliers: Vec::new() };
    let found = match run.settings.algorithm {
        Algorithm::Auto => route.automatic(observed, run)?,
        Algorithm::Bayes => route.noisy(observed, None, run)?,
        named => exact(observed, route.by_name(named, observed, run)?, run)?,
    };
    Ok(Outcome { found, kept: route.kept, outliers: route.outliers })
}

fn exact(observed: &Observed, estimate: Estimate, run: &mut Run) -> Result<Found> {
    Ok(Found::Fit(Box::new(Fit::exact(observed, estimate, run)?)))
}

impl Route<'_> {
    fn known_rank(&self) -> Option<usize> {
        self.given.or(self.warm.as_ref().map(Factors::rank))
    }

    fn by_name(&self, algorithm: Algorithm, observed: &Observed, run: &mut Run) -> Result<Estimate> {
        let (warm, tolerance) = (self.warm.clone(), self.tolerance);
        let rank = |run: &mut Run| match self.known_rank() {
            Some(rank) => Ok(rank),
            None => {
                search::search(observed, None, None, false, tolerance, run).map(|(_, fit)| fit.factors.rank())
            }
        };
        match algorithm {
            Algorithm::Propagation => propagation::solve(observed, self.given, tolerance, run),
            Algorithm::Varpro => varpro::solve(observed, self.given, warm, tolerance, run),
            Algorithm::Spectral => spectral::solve(observed, rank(run)?, run),
            Algorithm::Optspace => optspace::solve(observed, rank(run)?, warm, tolerance, run),
            Algorithm::Irls => irls::solve(observed, rank(run)?, warm, tolerance, run),
            _ => cg::solve(observed, rank(run)?, warm, tolerance, run),
        }
    }

    fn automatic(&mut self, observed: &Observed, run: &mut Run) -> Result<Found> {
        let is_complete = observed.matrix.count() == observed.sides[0].length * observed.sides[1].length;
        if is_complete
            && self.given.is_none()
            && (observed.matrix.count() <= TINY || observed.max_rank() == 1)
        {
            run.note("The table is small and has no gaps, so it is its own estimate.");
            return exact(
                observed,
                Estimate::new(Algorithm::Cg, observed.as_factors(), StopReason::Direct),
                run,
            );
        }
        if let Some(found) = self.by_projection(observed, run)? {
            return Ok(found);
        }
        if self.known_rank().is_none()
            && !run.settings.is_symmetric
            && let Some(found) = self.by_spectrum(observed, run)?
        {
            return Ok(found);
        }
        let fit = match self.exact_fit(observed, run)? {
            Search::Found(estimate) => return exact(observed, estimate, run),
            Search::Failed(fit) => fit,
        };
        let Some(off_diagonal) = run.settings.is_symmetric.then(|| observed.without_diagonal()).flatten()
        else {
            return self.noisy(observed, Some(fit), run);
        };
        run.note("The diagonal was set aside, as it often follows another rule.");
        let found = match self.exact_fit(&off_diagonal, run)? {
            Search::Found(estimate) => exact(&off_diagonal, estimate, run),
            Search::Failed(fit) => self.noisy(&off_diagonal, Some(fit), run),
        };
        self.kept.get_or_insert(off_diagonal);
        found
    }

    fn exact_fit(&self, observed: &Observed, run: &mut Run) -> Result<Search> {
        let stop_on_outlier = run.settings.loss != Some(Loss::L2);
        exact_fit(observed, self.given, self.warm.clone(), stop_on_outlier, self.tolerance, run)
    }

    /// For plentiful entries. A fit that matches them becomes the start of the search that confirms it.
    fn by_spectrum(&mut self, observed: &Observed, run: &mut Run) -> Result<Option<Found>> {
        match visible::fit(observed, self.tolerance, run)? {
            Visible::Final(factors) => self.warm = Some(factors),
            Visible::Complete(fit, residual) if fit.relative_residual >= FAINTEST_NOISE => {
                if let Some(fit) = white_noise::answer(observed, &fit, residual, run)? {
                    return Ok(Some(Found::Fit(Box::new(fit))));
                }
                run.note(format!(
                    "{} components show in the spectrum, and what they leave is not of low rank.",
                    fit.factors.rank()
                ));
                return self.noisy(observed, Some(fit), run).map(Some);
            }
            Visible::Complete(..) | Visible::Unclear => {}
        }
        Ok(None)
    }

    /// For a band of entries, on which the other methods stall: an exact fit, or one down to even noise.
    fn by_projection(&self, observed: &Observed, run: &mut Run) -> Result<Option<Found>> {
        let (rank, tolerance) = (self.known_rank(), self.tolerance);
        if !varpro::is_affordable(observed, rank.unwrap_or(2)) || links::unlinked_gaps(observed).is_none() {
            return Ok(None);
        }
        let (fit, is_clear) = match rank {
            Some(rank) => (varpro::at_rank(observed, rank, self.warm.clone(), tolerance, run)?, false),
            None if has_huge_values(observed) => return Ok(None),
            None => varpro::search(observed, tolerance, run)?,
        };
        if Misfit::of(observed, &fit, self.given).verdict(tolerance) == Verdict::Exact {
            if is_linear_identity(observed, &fit.factors, &run.settings)? {
                return Ok(None);
            }
            run.note(format!(
                "The entries form a band, and varpro matched them at rank {}.",
                fit.factors.rank()
            ));
            let estimate =
                Estimate::new(Algorithm::Varpro, thin_lines::settled(observed, fit.factors)?, fit.stop);
            return exact(observed, estimate, run).map(Some);
        }
        let is_plain = is_clear || (rank.is_some() && cg::expected_error(observed, &fit) < POOR_ERROR);
        if is_plain
            && run.settings.allows_noisy_band
            && let Some(fit) = banded::answer(observed, &fit, run)?
        {
            return Ok(Some(Found::Fit(Box::new(fit))));
        }
        run.note("The entries form a band, and no rank that varpro tried stands clear of even noise.");
        Ok(None)
    }

    /// The last two stages. `searched` is what the first one left, if it ran.
    fn noisy(&mut self, observed: &Observed, searched: Option<Descent>, run: &mut Run) -> Result<Found> {
        // The search's course depends on the columns' units, and what follows must not.
        run.rng = seeded(run.settings.common.seed, "noisy");
        let units = (self.surveyor)(observed, run);
        let was_cut_short = run.settings.loss != Some(Loss::L2)
            && searched.as_ref().is_some_and(|fit| search::shows_gross_error(observed, &fit.factors));
        let mut start = ScaledFit::of(observed, units, self.given, searched, run)?;
        let screens = match run.settings.loss {
            Some(loss) => loss == Loss::Robust,
            // Beside the others, every value of a large subject would look gross.
            None if units.has_subjects => false,
            None => {
                let factors = start.fit.as_ref().map(|fit| &fit.factors);
                was_cut_short
                    || outliers::are_possible(observed, units, &start.scaling, factors, start.offset)?
            }
        };
        // With no gross error after all, the spike that stopped the search was part of the matrix.
        let mut may_be_exact = was_cut_short;
        if screens && !run.monitor.interrupted() {
            let found = outliers::find(observed, units, self.given, run)?;
            if !found.cells.is_empty() {
                run.note(format!(
                    "A robust fit found {} gross errors, which were set aside.",
                    found.cells.len()
                ));
                may_be_exact = run.settings.algorithm == Algorithm::Auto
                    && (found.noise < FAINT || units.scale == Scale::None);
                (self.kept, self.outliers) = (Some(observed.without(&found.cells)), found.cells);
            }
        }
        run.settings.loss.get_or_insert(if self.outliers.is_empty() { Loss::L2 } else { Loss::Robust });

        let mut searched = None;
        if may_be_exact && !run.monitor.interrupted() {
            let warm = self.warm.clone().filter(|_| self.outliers.is_empty());
            match exact_fit(
                self.kept.as_ref().unwrap_or(observed),
                self.given,
                warm,
                false,
                self.tolerance,
                run,
            )? {
                Search::Found(estimate) => {
                    self.clear_matched(observed, &estimate.factors);
                    return exact(self.kept.as_ref().unwrap_or(observed), estimate, run);
                }
                Search::Failed(fit) => searched = Some(fit),
            }
        }
        if let Some(sound) = &self.kept {
            // Gross errors hide a table's order and its units.
            run.rng = seeded(run.settings.common.seed, "cleaned");
            start = ScaledFit::of(sound, (self.surveyor)(sound, run), self.given, searched, run)?;
        }
        Ok(Found::Start(Box::new(start.for_sampler(self.warm.take()))))
    }

    /// An exact fit clears those suspects that it matches too.
    fn clear_matched(&mut self, observed: &Observed, factors: &Factors) {
        let misfit = |&[row, col]: &[usize; 2]| {
            observed
                .matrix
                .get(row, col)
                .map_or(0.0, |value| (value - factors.at(row, col)).abs() / value.abs())
        };
        self.outliers.retain(|cell| misfit(cell) > ROUNDING);
        self.kept = (!self.outliers.is_empty()).then(|| observed.without(&self.outliers));
    }
}

/// A search for the rank would spend a component on each such value, and find no even noise.
fn has_huge_values(observed: &Observed) -> bool {
    /// Twice as many deviations as the products of Gaussian factors reach.
    const HUGE: f64 = 15.0;
    let (values, all) = (observed.matrix.values(), Moments::of(observed.matrix.values().iter().copied()));
    values.iter().any(|value| (value - all.mean).abs() > HUGE * all.deviation())
}
