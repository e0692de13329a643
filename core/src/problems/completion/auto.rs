//! `auto`, in three stages: an exact fit of every entry; the same without gross errors; and failing
//! both, the noisy model that wins on held-out entries. Plentiful entries whose spectrum shows their
//! rank take a short cut through the first.

use super::exact::search::{self, POOR_ERROR, SAFE_OVERSAMPLING};
use super::exact::visible::{self, Visible};
use super::exact::{Estimate, cg, thin_lines, varpro};
use super::noisy::{self, Noisy, banded, white};
use super::plan::{Plan, Size};
use super::scaling::Scaling;
use super::{Algorithm, Loss, Observed, Run, Scale, links, outliers};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::iteration::factored_cg::{Descent, Goal};
use crate::linalg::dense::row_dots;
use crate::linalg::groups::Groups;
use crate::linalg::low_rank::Factors;
use crate::linalg::random::seeded;
use crate::linalg::stats::Moments;

/// A misfit this small is the rounding of the user's file, not noise worth modelling.
const ROUNDING: f64 = 1e-5;
/// The same for each column against its own spread, which a large mean or neighbour cannot hide.
const COLUMN_ROUNDING: f64 = 1e-3;
/// A table with no gaps and no more cells than this is its own estimate.
const TINY: usize = 30;
/// A misfit below this share of the data may be the rounding of an exact matrix.
const FAINTEST_NOISE: f64 = 1e-4;
/// Noise below this is faint: a sampler left to find the fit by itself would take very long.
const FAINT: f64 = 1e-2;

pub enum Fit {
    Exact(Estimate),
    Noisy(Box<Noisy>),
}

pub struct Outcome {
    pub fit: Fit,
    /// The entries that were fitted, if those are not all.
    pub kept: Option<Observed>,
    /// In the solver's frame.
    pub outliers: Vec<[usize; 2]>,
    /// If the fit needed one.
    pub plan: Option<Plan>,
}

impl Outcome {
    pub fn exact(estimate: Estimate) -> Self {
        Self::of(Fit::Exact(estimate))
    }

    fn of(fit: Fit) -> Self {
        Self { fit, kept: None, outliers: Vec::new(), plan: None }
    }
}

/// What a least-squares fit says of the data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Exact,
    /// Exact beside the largest columns, and poor in a small one.
    Unbalanced,
    Noisy,
}

/// What the verdict rests on.
#[derive(Clone, Copy)]
pub struct Misfit {
    pub relative_residual: f64,
    /// The error to expect on unseen entries; infinite if the fit interpolates.
    pub expected_error: f64,
    /// The root mean square, over the columns, of each one's residual over its spread.
    pub by_column: f64,
    pub is_rank_given: bool,
}

impl Misfit {
    pub fn verdict(self, tolerance: f64) -> Verdict {
        // Any data can be interpolated, so that counts only at a rank that the user asked for.
        let is_matched =
            self.relative_residual <= tolerance && (self.is_rank_given || self.expected_error.is_finite());
        if !(is_matched || self.expected_error <= ROUNDING) {
            Verdict::Noisy
        } else if self.by_column <= COLUMN_ROUNDING * (tolerance / ROUNDING).max(1.0) {
            Verdict::Exact
        } else {
            Verdict::Unbalanced
        }
    }

    fn of(observed: &Observed, fit: &Descent, given: Option<usize>) -> Self {
        // Enough rows to see every column of a table, and a fair sample of a sparse matrix.
        const SAMPLE: usize = 200_000;
        let (side, matrix) = (observed.side_of(1), &observed.matrix);
        let mut columns = vec![(Moments::default(), 0.0); observed.degrees[side].len()];
        for row in (0..matrix.rows()).step_by(matrix.count().div_ceil(SAMPLE)) {
            for (&col, &value) in matrix.row(row).0.iter().zip(matrix.row(row).1) {
                let (moments, squares) = &mut columns[[row, col as usize][side]];
                moments.add(value);
                *squares += (value - fit.factors.at(row, col as usize)).powi(2);
            }
        }
        let varying = columns.iter().filter(|(moments, _)| moments.deviation() > 0.0);
        let shares = varying
            .map(|(moments, squares)| (squares / moments.count / moments.deviation().powi(2)).min(1.0));
        Self {
            relative_residual: fit.relative_residual,
            expected_error: cg::expected_error(observed, fit),
            by_column: Moments::of(shares).mean.sqrt(),
            is_rank_given: given.is_some(),
        }
    }
}

/// An exact fit, or else the best inexact one.
enum Search {
    Found(Estimate),
    Failed(Descent),
}

pub fn solve(
    observed: &Observed,
    given: Option<usize>,
    mut warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Outcome> {
    let is_complete = observed.matrix.count() == observed.sides[0].length * observed.sides[1].length;
    if is_complete && given.is_none() && (observed.matrix.count() <= TINY || observed.max_rank() == 1) {
        run.note("The table is small and has no gaps, so it is its own estimate.");
        return Ok(Outcome::exact(Estimate::new(Algorithm::Cg, observed.as_factors(), StopReason::Direct)));
    }
    if let Some(outcome) = by_projection(observed, given, warm.clone(), tolerance, run)? {
        return Ok(outcome);
    }
    if given.is_none() && warm.is_none() && run.settings.symmetric != Some(true) {
        match visible::fit(observed, tolerance, run)? {
            Visible::Final(factors) => warm = Some(factors),
            Visible::Complete(fit, residual) if fit.relative_residual >= FAINTEST_NOISE => {
                if let Some(fit) = white::answer(observed, &fit, residual, run)? {
                    return Ok(Outcome::of(Fit::Noisy(Box::new(fit))));
                }
                run.note(format!(
                    "{} components show in the spectrum, and what they leave is not of low rank.",
                    fit.factors.rank()
                ));
                return solve_noisy(observed, None, Some(fit), None, tolerance, run);
            }
            Visible::Complete(..) | Visible::Unclear => {}
        }
    }
    let minds_spikes = run.settings.loss != Some(Loss::L2);
    let mut fit = match exact_fit(observed, given, warm.clone(), minds_spikes, tolerance, run)? {
        Search::Found(estimate) => return Ok(Outcome::exact(estimate)),
        Search::Failed(fit) => fit,
    };
    let mut kept = None;
    if run.settings.symmetric == Some(true)
        && let Some(off_diagonal) = observed.without_diagonal()
    {
        run.note("The diagonal was set aside, as it often follows another rule.");
        match exact_fit(&off_diagonal, given, warm.clone(), minds_spikes, tolerance, run)? {
            Search::Found(estimate) => {
                return Ok(Outcome { kept: Some(off_diagonal), ..Outcome::exact(estimate) });
            }
            Search::Failed(refit) => (fit, kept) = (refit, Some(off_diagonal)),
        }
    }
    let outcome = solve_noisy(kept.as_ref().unwrap_or(observed), given, Some(fit), warm, tolerance, run)?;
    Ok(Outcome { kept: outcome.kept.or(kept), ..outcome })
}

/// For a band of entries, on which the other methods stall: an exact fit, or one down to even noise.
fn by_projection(
    observed: &Observed,
    given: Option<usize>,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Option<Outcome>> {
    let rank = given.or(warm.as_ref().map(Factors::rank));
    if !varpro::is_affordable(observed, rank.unwrap_or(2)) || links::unlinked_gaps(observed).is_none() {
        return Ok(None);
    }
    let (fit, is_clear) = match rank {
        Some(rank) => (varpro::at_rank(observed, rank, warm, tolerance, run)?, false),
        None if has_huge_values(observed) => return Ok(None),
        None => varpro::search(observed, tolerance, run)?,
    };
    if Misfit::of(observed, &fit, given).verdict(tolerance) == Verdict::Exact {
        if run.settings.is_open() && is_mere_relation(observed, &fit.factors)? {
            return Ok(None);
        }
        run.note(format!("The entries form a band, and varpro matched them at rank {}.", fit.factors.rank()));
        return Ok(Some(Outcome::exact(Estimate::new(
            Algorithm::Varpro,
            thin_lines::settled(observed, fit.factors)?,
            fit.stop,
        ))));
    }
    let is_plain = is_clear || (rank.is_some() && cg::expected_error(observed, &fit) < POOR_ERROR);
    let size = Size { shape: observed.matrix.shape(), entries: observed.matrix.count(), schema: None };
    let has_categories = observed.file.as_ref().is_some_and(|file| file.schema.has_categories());
    let answer = (is_plain && size.is_dense() && !has_categories && white::is_allowed(&run.settings))
        .then(|| banded::answer(observed, &fit, run))
        .transpose()?
        .flatten();
    if answer.is_none() {
        run.note("The entries form a band, and no rank that varpro tried stands clear of even noise.");
    }
    Ok(answer.map(|fit| Outcome::of(Fit::Noisy(Box::new(fit)))))
}

/// A search for the rank would spend a component on each such value, and find no even noise.
fn has_huge_values(observed: &Observed) -> bool {
    /// Twice as many deviations as the products of Gaussian factors reach.
    const HUGE: f64 = 15.0;
    let (values, all) = (observed.matrix.values(), Moments::of(observed.matrix.values().iter().copied()));
    values.iter().any(|value| (value - all.mean).abs() > HUGE * all.deviation())
}

fn exact_fit(
    observed: &Observed,
    given: Option<usize>,
    warm: Option<Factors>,
    minds_spikes: bool,
    tolerance: f64,
    run: &mut Run,
) -> Result<Search> {
    let (algorithm, fit) = search::search(observed, given, warm, minds_spikes, tolerance, run)?;
    if let Some(stop) = run.monitor.halted().filter(|_| fit.relative_residual > tolerance) {
        run.note("The search for an exact fit was cut short.");
        return Ok(Search::Found(Estimate::new(algorithm, fit.factors, stop)));
    }
    if minds_spikes && search::shows_gross_error(observed, &fit.factors) {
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
            if run.settings.is_open() && is_mere_relation(observed, &fit.factors)? =>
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

/// The last two stages. `searched` is what the first one left, if it ran.
pub fn solve_noisy(
    observed: &Observed,
    given: Option<usize>,
    searched: Option<Descent>,
    warm: Option<Factors>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Outcome> {
    // The search's course depends on the columns' units, and what follows must not.
    run.rng = seeded(run.settings.common.seed, "noisy");
    let mut plan = Plan::of(observed, &[], &run.settings);
    let was_cut_short = run.settings.loss != Some(Loss::L2)
        && searched.as_ref().is_some_and(|fit| search::shows_gross_error(observed, &fit.factors));
    let mut start = Start::of(observed, &plan, given, searched, run)?;
    let screens = match run.settings.loss {
        Some(loss) => loss == Loss::Robust,
        // Beside the others, every value of a large subject would look gross.
        None if plan.is_panel() => false,
        None => {
            was_cut_short
                || outliers::are_possible(
                    observed,
                    &plan,
                    &start.scaling,
                    start.fit.as_ref().map(|fit| &fit.factors),
                    start.offset,
                )?
        }
    };
    let screening = (screens && !run.monitor.interrupted())
        .then(|| outliers::find(observed, &plan, given, run))
        .transpose()?
        .filter(|found| !found.cells.is_empty());
    let kept = screening.as_ref().map(|found| observed.without(&found.cells));
    let (sound, mut searched) = (kept.as_ref().unwrap_or(observed), None);
    // With no gross error after all, the spike that stopped the search was part of the matrix.
    let may_be_exact = screening.as_ref().map_or(was_cut_short, |found| {
        run.settings.algorithm == Algorithm::Auto && (found.noise < FAINT || plan.scale == Scale::None)
    });
    let outliers = screening.map(|found| found.cells).unwrap_or_default();
    run.settings.loss.get_or_insert(if outliers.is_empty() { Loss::L2 } else { Loss::Robust });
    if !outliers.is_empty() {
        run.note(format!("A robust fit found {} gross errors, which were set aside.", outliers.len()));
    }
    if may_be_exact && !run.monitor.interrupted() {
        match exact_fit(sound, given, warm.clone().filter(|_| outliers.is_empty()), false, tolerance, run)? {
            Search::Found(estimate) => return Ok(with_unmatched(observed, estimate, outliers)),
            Search::Failed(fit) => searched = Some(fit),
        }
    }
    if !outliers.is_empty() {
        // Gross errors hide a table's order and its units.
        run.rng = seeded(run.settings.common.seed, "cleaned");
        plan = Plan::of(sound, &outliers, &run.settings);
        start = Start::of(sound, &plan, given, searched, run)?;
    }
    let fit = noisy::solve(sound, &plan, given, start.for_sampler(warm), run)?;
    Ok(Outcome { fit: Fit::Noisy(Box::new(fit)), kept, outliers, plan: Some(plan) })
}

/// Whether a file's exact fit is of nearly full rank, as a column of totals makes it, and some row has too
/// few entries for it, or a column with gaps has no part in the relation. The same holds for a few columns that no
/// row links to the rest. The models of a table find the same relation, and also estimate what it leaves open.
fn is_mere_relation(observed: &Observed, factors: &Factors) -> Result<bool> {
    if observed.file.is_none() || observed.transposed {
        return Ok(false);
    }
    // A column that is nearly all zeros, as a rare flag is, is matched at next to no cost.
    const CELLS_FOR_A_NONZERO: usize = 10;
    let mut nonzeros = vec![0; observed.max_rank()];
    observed.matrix.entries().for_each(|(_, col, value)| nonzeros[col as usize] += usize::from(value != 0.0));
    let tells: Vec<bool> = nonzeros
        .iter()
        .zip(&observed.degrees[1])
        .map(|(count, &known)| CELLS_FOR_A_NONZERO * count > known)
        .collect();
    let (rank, rows) = (factors.rank(), observed.matrix.rows());
    let mut groups = Groups::new(tells.len());
    if !(0..rows).any(|row| groups.link(observed.matrix.row(row).0.iter().map(|&col| col as usize))) {
        let mut sizes = vec![0; tells.len()];
        (0..tells.len()).for_each(|col| sizes[groups.root(col)] += 1);
        return Ok(sizes.iter().any(|size| (1..2 * rank).contains(size)));
    } else if 2 * rank <= tells.iter().filter(|&&tells| tells).count() {
        return Ok(false);
    }
    let is_short =
        |row: usize| observed.matrix.row(row).0.iter().filter(|&&col| tells[col as usize]).count() < rank;
    let basis = Scaling::by_size(observed).divided(factors.clone()).svd()?.right;
    let is_apart =
        |(leverage, &known): (&f64, &usize)| known < rows && 1.0 - leverage < COLUMN_ROUNDING.powi(2);
    Ok((0..rows).any(is_short) || row_dots(&basis, &basis).iter().zip(&observed.degrees[1]).any(is_apart))
}

/// An exact fit clears those of the `suspects` that it matches too.
fn with_unmatched(observed: &Observed, estimate: Estimate, mut suspects: Vec<[usize; 2]>) -> Outcome {
    let misfit = |&[row, col]: &[usize; 2]| {
        observed
            .matrix
            .get(row, col)
            .map_or(0.0, |value| (value - estimate.factors.at(row, col)).abs() / value.abs())
    };
    suspects.retain(|cell| misfit(cell) > ROUNDING);
    Outcome {
        kept: (!suspects.is_empty()).then(|| observed.without(&suspects)),
        outliers: suspects,
        ..Outcome::exact(estimate)
    }
}

/// A least-squares fit in the sampler's units, where `value ≈ factors + offset`.
struct Start {
    scaling: Scaling,
    fit: Option<Descent>,
    offset: f64,
    /// Whether the fit is a better start for the sampler than noise.
    is_sound: bool,
}

impl Start {
    fn of(
        observed: &Observed,
        plan: &Plan,
        given: Option<usize>,
        searched: Option<Descent>,
        run: &mut Run,
    ) -> Result<Self> {
        let scaling = Scaling::of(observed, plan.scale, plan.variables);
        let is_sound = |frame: &Observed, fit: &Descent, error: f64| {
            error < POOR_ERROR && frame.oversampling(fit.factors.rank()) >= SAFE_OVERSAMPLING
        };
        if let (Some((centre, spread)), Some(mut fit)) = (scaling.common(), searched) {
            let error = cg::expected_error(observed, &fit);
            // A large mean makes any fit look good, and rounded data stop the search early.
            let is_sound = is_sound(observed, &fit, error / spread.min(1.0))
                && (error < FAINT * spread || !search::is_coarse(observed));
            fit.factors.left /= spread;
            return Ok(Self { scaling, fit: Some(fit), offset: -centre / spread, is_sound });
        }
        if run.monitor.halted().is_some() || scaling.standard.spreads.iter().all(|&spread| spread <= 0.0) {
            return Ok(Self { scaling, fit: None, offset: 0.0, is_sound: false });
        }
        let standardised = observed.with_matrix(scaling.apply(&observed.matrix, |_, _| true));
        let most = search::safe_rank(&standardised, given.unwrap_or_else(|| standardised.confirmable_rank()));
        let fit = cg::grow(&standardised, most, search::CLEAR_GAIN, &|_| false, ROUNDING * ROUNDING, run)?;
        let is_sound = is_sound(&standardised, &fit, cg::expected_error(&standardised, &fit));
        Ok(Self { scaling, fit: Some(fit), offset: 0.0, is_sound })
    }

    fn for_sampler(self, warm: Option<Factors>) -> noisy::Start {
        let fit = self.fit.filter(|_| self.is_sound).map(|fit| (fit.factors, self.offset));
        let guess = fit.or_else(|| warm.map(|factors| (self.scaling.apply_to_factors(factors), 0.0)));
        noisy::Start { scaling: self.scaling, guess }
    }
}
