//! `irls` and `auto`, in stages: choose the loss; find the rank; try the full rank if the design
//! allows it; and, for `auto` on a small problem, let the convex program rescue a poor fit.

use ndarray::Array2;

use super::irls::{Effort, Fit, refine};
use super::loss::{EXACT, HEAVY_NOISE, Loss, Objective, Scatter};
use super::measurements::{Measurements, canonical, distance};
use super::{Algorithm, Estimate, Run, amplitude, complete, phaselift, rank_search};
use crate::error::Result;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, first_columns, square};
use crate::linalg::stats::count_above;
use crate::problems::Limits;

const LIMITS: Limits = Limits { tolerance: 1e-10, max_iterations: 2000 };
/// An image's values span so many orders that the last two digits cost a third of the time.
pub const IMAGE_LIMITS: Limits = Limits { tolerance: 1e-8, max_iterations: 5000 };
/// The most measurements, and the longest vectors, for which `auto` also tries the convex program.
const CONVEX_FALLBACK: (usize, usize) = (1000, 100);
/// The start from amplitudes inverts `Σ vₖvₖᴴ`, which is too slow for longer dense vectors.
const MAX_INVERTED: usize = 2048;
/// Eigenvalues below this share of the largest are dropped from a noisy fit of full rank.
const NEGLIGIBLE: f64 = 1e-4;
/// Two fits this close are as good as each other.
const CLOSE: f64 = 0.15;

/// A `guess` is only tried among the starts, where `warm` replaces them.
pub fn solve<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    guess: Option<Array2<T>>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    let has_coverage = data.operator.coverage().is_some();
    let is_windowed = data.operator.has_local_minima() && (has_coverage || data.size() <= MAX_INVERTED);
    let tolerance = run.limits(if is_windowed {
        Limits {
            max_iterations: IMAGE_LIMITS.max_iterations,
            ..if has_coverage { IMAGE_LIMITS } else { LIMITS }
        }
    } else {
        LIMITS
    });
    let mut search = Search { data, given, warm, first: None, tolerance };
    if is_windowed && search.warm.is_none() {
        run.note("The start came from the amplitudes, as this design has local minima.");
        search.first = Some(amplitude::signal(data, guess, tolerance, &mut run.rng, &mut run.monitor)?);
    }
    let fit = match run.settings.loss {
        Some(loss) => search.under(loss, run)?,
        None => search.choosing_the_loss(run)?,
    };
    run.settings.loss = Some(fit.scatter.loss);
    Ok(Estimate { ignored: fit.ignored, ..Estimate::new(Algorithm::Irls, fit.factor, fit.stop) })
}

struct Search<'a, T> {
    data: &'a Measurements<'a, T>,
    given: Option<usize>,
    warm: Option<Array2<T>>,
    /// A first component, where the spectral one would not do.
    first: Option<Array2<T>>,
    tolerance: f64,
}

/// The losses that could use the values of an ℓ1 fit better once its outliers are set aside, best first.
pub fn efficient_losses(is_exact: bool, may_be_counts: bool, is_gaussian: bool) -> Vec<Loss> {
    let suited = [(Loss::Poisson, may_be_counts), (Loss::L2, is_gaussian)];
    suited.into_iter().filter(|&(_, is_suited)| is_suited && !is_exact).map(|(loss, _)| loss).collect()
}

impl<T: Element> Search<'_, T> {
    fn choosing_the_loss(&self, run: &mut Run) -> Result<Fit<T>> {
        let may_be_counts = self.data.values.quantum.is_some();
        if may_be_counts {
            let fit = self.under(Loss::Poisson, run)?;
            let is_plain = fit.scatter.is_like_counts() && !fit.scatter.has_outliers();
            if is_plain || fit.scatter.noise <= EXACT || run.monitor.halted().is_some() {
                run.note("The values scatter as counts do, so the loss is poisson.");
                return Ok(fit);
            }
            run.note("The values are whole numbers, but do not all scatter as counts do.");
        }
        let robust = self.under(Loss::L1, run)?;
        let is_exact = robust.scatter.noise <= EXACT || run.monitor.halted().is_some();
        for loss in efficient_losses(is_exact, may_be_counts, robust.scatter.is_gaussian()) {
            let ignored = match loss {
                Loss::L2 => robust.scatter.is_outlier.clone(),
                _ => {
                    Scatter::of(
                        &Objective::new(&self.data.values, loss),
                        &self.data.operator.measure(&robust.factor),
                        0,
                    )
                    .is_outlier
                }
            };
            let objective = Objective { ignored: Some(&ignored), ..Objective::new(&self.data.values, loss) };
            run.monitor.phase("refine");
            let fit = refine(
                self.data,
                robust.factor.clone(),
                &objective,
                self.tolerance,
                Effort::Thorough,
                &mut run.monitor,
            )?;
            if (loss == Loss::L2 || fit.scatter.is_like_counts())
                && (fit.stop.is_converged() || !robust.stop.is_converged())
            {
                run.note(format!(
                    "An l1 fit found the outliers, and the other values were fitted again under {}.",
                    loss.name()
                ));
                return Ok(fit);
            }
        }
        run.note("The loss is l1, which resists outliers.");
        Ok(robust)
    }

    fn under(&self, loss: Loss, run: &mut Run) -> Result<Fit<T>> {
        let objective = Objective::new(&self.data.values, loss);
        let mut fit = self.at_best_rank(&objective, run)?;
        let is_open = |fit: &Fit<T>, run: &Run| !fit.scatter.is_exact() && run.monitor.halted().is_none();
        if is_open(&fit, run)
            && self.given.is_none_or(|rank| rank == self.data.size())
            && self.data.is_complete(&mut run.rng)
        {
            fit = self.with_full_rank(fit, &objective, run)?;
        }
        let is_affordable = self.data.count() <= CONVEX_FALLBACK.0
            && self.data.values.measured == self.data.count()
            && self.data.size() <= CONVEX_FALLBACK.1;
        if run.settings.algorithm == Algorithm::Auto
            && loss == Loss::L1
            && is_affordable
            && is_open(&fit, run)
            && fit.scatter.noise > HEAVY_NOISE
            && let Some(rescued) = phaselift::exact_fit(self.data, self.given, self.tolerance, run)?
        {
            run.note("The convex program led to an exact fit that the descent had missed.");
            fit = rescued;
        }
        rank_search::without_spare_components(self.data, fit, &objective, self.tolerance, run)
    }

    fn at_best_rank(&self, objective: &Objective, run: &mut Run) -> Result<Fit<T>> {
        let grow = |run: &mut Run| {
            let fit =
                rank_search::grow(self.data, self.first.clone(), self.given, objective, self.tolerance, run)?;
            run.note(format!(
                "Under {}, components were added while they helped, up to rank {}.",
                objective.loss.name(),
                fit.factor.ncols()
            ));
            Ok(fit)
        };
        let Some(rank) = self.given.or(self.warm.as_ref().map(Array2::ncols)) else { return grow(run) };
        run.monitor.phase("refine");
        let start = self.data.start(rank, self.warm.clone().or_else(|| self.first.clone()), &mut run.rng)?;
        let direct = refine(self.data, start, objective, self.tolerance, Effort::Thorough, &mut run.monitor)?;
        let is_the_same_search = rank == 1 && self.warm.is_none();
        if direct.scatter.is_exact()
            || direct.scatter.is_shot_noise()
            || is_the_same_search
            || run.monitor.halted().is_some()
        {
            return Ok(direct);
        }
        // The rank given is an upper bound, and the start may have missed a faint component.
        let grown: Fit<T> = grow(run)?;
        Ok(if grown.scatter.is_exact() || grown.scatter.noise < 0.5 * direct.scatter.noise {
            grown
        } else {
            direct
        })
    }

    /// A matrix that is fully measured, as a quantum state is, may have faint components that no test
    /// can tell from noise one at a time. Positivity alone then regularises it best.
    fn with_full_rank(&self, low: Fit<T>, objective: &Objective, run: &mut Run) -> Result<Fit<T>> {
        let (data, size) = (self.data, self.data.size());
        run.monitor.phase("full_rank");
        let start = match data.count() < 2 * data.unknowns(size) {
            true => complete::linear_inversion(data),
            false => square(&low.factor),
        };
        // A component that starts at zero has no gradient, and would stay there.
        let floor = (low.scatter.noise.min(1.0) * 0.1).max(EXACT) / size as f64;
        let start = Eigen::of(&start)?;
        let start = Eigen { values: start.values.mapv(|value| value.max(floor)), ..start }.factor(size);
        let full = refine(data, start, objective, self.tolerance, Effort::Thorough, &mut run.monitor)?;
        let comparison = FullRank {
            is_match: full.scatter.noise <= EXACT,
            gain: full.scatter.gain_over(&low.scatter, usize::MAX),
            added: (full.scatter.unknowns - low.scatter.unknowns) as f64,
            is_noise_heavy: low.scatter.noise > HEAVY_NOISE || objective.loss == Loss::Poisson,
            distance: distance(&full.factor, &low.factor),
        };
        if !comparison.is_preferred() {
            return Ok(low);
        }
        run.note("The design sees every direction, and a fit of full rank was preferred.");
        let (factor, eigenvalues) = canonical(&full.factor)?;
        let rank = count_above(
            &eigenvalues,
            if comparison.is_match { 0.0 } else { NEGLIGIBLE.min(low.scatter.noise) },
        )
        .max(1);
        refine(
            data,
            first_columns(&factor, rank),
            objective,
            self.tolerance,
            Effort::Thorough,
            &mut run.monitor,
        )
    }
}

/// A fit of full rank beside the best of low rank.
#[derive(Clone, Copy)]
pub struct FullRank {
    pub is_match: bool,
    /// On the scale of χ², for `added` more unknowns.
    pub gain: f64,
    pub added: f64,
    pub is_noise_heavy: bool,
    pub distance: f64,
}

impl FullRank {
    pub fn is_preferred(self) -> bool {
        // Positivity blocks about half of the added unknowns from fitting noise.
        let by_chance = 0.5 * self.added + 3.0 * (1.25 * self.added).sqrt();
        self.is_match || self.gain > by_chance || (self.is_noise_heavy && self.distance < CLOSE)
    }
}
