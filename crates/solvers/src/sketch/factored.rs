//! The best fit of low rank: in closed form for one sketch, and by descent on the factors for
//! several. Without a given rank, components are kept while they stand out from the noise.
//!
//! For one sketch with `A = U_A Σ_A V_Aᵀ` and `B` likewise, the fit is
//! `V_A Σ_A⁻¹ · [U_Aᵀ Y U_B]ᵣ · Σ_B⁻¹ V_Bᵀ`, where `[·]ᵣ` truncates the SVD.
//!
//! S. Friedland and A. Torokhti, "Generalized rank-constrained matrix approximations", SIAM Journal
//! on Matrix Analysis and Applications 29, 2007.

use ndarray::{Array1, Array2};

use super::Algorithm;
use super::Run;
use super::sketches::{Sketches, Unmixed};
use super::{Estimate, Model, ROUNDING, least_squares};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::StopReason;
use crate::iteration::factored_cg::{Descent, FactoredLoss, Goal, descend};
use crate::linalg::dense::{Svd, dot, inner, mul, norm, scale_rows};
use crate::linalg::krylov::{Budget, Vector, leading_svd};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::gaussian;
use crate::linalg::stats::{count_above, count_over, ratio};
use crate::problems::Limits;

pub fn solve(sketches: &Sketches, warm: Option<Array2<f64>>, run: &mut Run) -> Result<Estimate> {
    let tolerance = run.limits(Limits { tolerance: 1e-10, max_iterations: 50_000 });
    let given = run.settings.rank;
    if sketches.count == 1 {
        let factors = closed_form(sketches, given, run)?;
        return Ok(Estimate::new(Algorithm::Factored, Model::LowRank(factors), StopReason::Direct));
    }
    let start = match warm {
        Some(matrix) => {
            let svd = Svd::of(&sketches.matrix_in(&matrix))?;
            let rank = count_above(&svd.values, 1e-9);
            Factors::balanced(&svd.truncated(rank.min(given.unwrap_or(rank))))
        }
        None => Factors::zeros(sketches.shape(), 0),
    };
    let found = grow(sketches, start, given, tolerance, run)?;
    run.monitor.phase("refine");
    let fit = descend(&sketches.loss(), found, None, Goal::thorough(tolerance), &mut run.monitor)?;
    Ok(Estimate::new(Algorithm::Factored, Model::LowRank(fit.factors), fit.stop))
}

/// Whether a low-rank estimate explains the sketches with parameters to spare.
pub fn is_compact(sketches: &Sketches, factors: &Factors) -> bool {
    let sees_everything = sketches.count == 1 && sketches.shape() == sketches.full_shape();
    let has_spare = 4 * sketches.seen_unknowns(factors.rank()) < 3 * sketches.y.len();
    sees_everything || (has_spare && norm(&sketches.loss().residual(factors)) < 0.1 * norm(&sketches.y))
}

/// Moves between the sketches' bases and those in which the average curvature is 1.
fn unwhitened(sketches: &Sketches, svd: &Svd) -> Factors {
    let Factors { left, right } = Factors::balanced(svd);
    Factors {
        left: scale_rows(&left, &sketches.a.gains.powf(-0.5)),
        right: scale_rows(&right, &sketches.b.gains.powf(-0.5)),
    }
}

/// Whitening makes the noise white and the loss a Frobenius distance, which the SVD minimises.
fn closed_form(sketches: &Sketches, given: Option<usize>, run: &mut Run) -> Result<Factors> {
    let (svd, outside) = spectrum(sketches, given, run)?;
    let rank = given.unwrap_or_else(|| rank_above_noise(sketches, &svd.values, outside));
    let misfit = outside + svd.values.iter().skip(rank).map(|value| value * value).sum::<f64>();
    run.monitor.phase("closed_form");
    run.monitor.step(0.5 * misfit, (misfit / sketches.y.len() as f64).sqrt());
    Ok(unwhitened(sketches, &svd.truncated(rank)))
}

/// The whitened fit's components down to the noise, and the squared residual that they leave.
fn spectrum(sketches: &Sketches, given: Option<usize>, run: &mut Run) -> Result<(Svd, f64)> {
    const FIRST_WIDTH: usize = 32;
    /// Enough to bring out a component that is a quarter above the noise's largest.
    const PASSES: Budget = Budget { steps: 8, tolerance: 0.0 };
    /// So many entries to spare tell the noise to a few percent.
    const MANY_SPARE: usize = 1000;
    let (Unmixed { whitened, outside }, (rows, cols)) = (sketches.unmixed(), sketches.shape());
    let spare = sketches.y.len() - rows * cols;
    let edge = (outside / spare as f64).sqrt() * ((rows as f64).sqrt() + (cols as f64).sqrt());
    let widths = (0..).map(|doublings| FIRST_WIDTH << doublings);
    for width in widths.take_while(|width| spare >= MANY_SPARE && 6 * width <= rows.min(cols)) {
        let start = gaussian((cols, width), &mut run.rng);
        let svd = leading_svd(|x| mul(whitened, x), |x| inner(whitened, x), start, width, PASSES, || false)?;
        let above = count_over(&svd.values, edge.max(ROUNDING * svd.values[0]));
        // A rank that cuts into the noise needs the exact vectors.
        if 8 * above <= 7 * width && given.is_none_or(|rank| rank <= above) {
            let rest = norm(&(Factors::balanced(&svd).matrix() - whitened));
            return Ok((svd, outside + rest * rest));
        }
    }
    Ok((Svd::of(whitened)?, *outside))
}

/// The last singular value that is above the largest that the noise after it could produce.
fn rank_above_noise(sketches: &Sketches, values: &Array1<f64>, outside: f64) -> usize {
    const ONE_IN: f64 = 1e5;
    /// The largest singular value of noise is at most this many times its expected one.
    const NOISE_EDGE: f64 = 1.3;
    let (rows, cols) = sketches.shape();
    let noise_is_known = sketches.y.len() >= rows * cols + 30;
    let ceiling = if noise_is_known { f64::INFINITY } else { sketches.noise_ceiling() };
    let stands_out = |&rank: &usize| {
        let spare = (sketches.y.len() - sketches.seen_unknowns(rank)) as f64;
        let tail = outside + values.iter().skip(rank).map(|value| value * value).sum::<f64>();
        let noise = (tail / spare).sqrt().max(1e-13 * values[0]);
        let edge = noise * (((rows - rank + 1) as f64).sqrt() + ((cols - rank + 1) as f64).sqrt());
        // A noise level from few numbers needs a wider margin, and one number can be tiny by chance.
        let margin = f64::max(1.25 + 100.0 / spare.powf(1.5), ONE_IN.powf(1.0 / spare));
        // Without entries to spare, a tail that falls smoothly is the matrix's own, as noise ends in a gap.
        let is_noise = noise_is_known
            || noise <= ROUNDING * values[0]
            || (noise <= ceiling && values.get(rank).is_none_or(|&next| next <= NOISE_EDGE * edge));
        spare > 0.0 && values[rank - 1] > edge * margin && is_noise
    };
    (1..=values.len()).rev().find(stands_out).unwrap_or(if noise_is_known { 1 } else { values.len() })
}

fn grow(
    sketches: &Sketches,
    mut factors: Factors,
    given: Option<usize>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Factors> {
    let (shape, total) = (sketches.shape(), sketches.y.len());
    let confirmable =
        (1..=shape.0.min(shape.1)).take_while(|&rank| sketches.seen_unknowns(rank) < total).last();
    let max_rank = given.or(confirmable).unwrap_or(1).min(shape.0).min(shape.1);
    // Where the sketches overdetermine the whole matrix, they show the noise whatever the rank.
    let mut noise_variance = f64::INFINITY;
    if given.is_none() && 5 * total > 6 * shape.0 * shape.1 + 150 {
        let (matrix, _) = least_squares::fit(sketches, 1e-10, 200, &mut run.monitor);
        noise_variance =
            norm(&(sketches.apply(&matrix) - &sketches.y)).powi(2) / (total - shape.0 * shape.1) as f64;
    }
    run.monitor.phase("grow");
    let mut best: Option<Descent> = None;
    loop {
        if best.is_some() || factors.rank() == 0 {
            factors = extend(sketches, &factors, max_rank - factors.rank(), run)?;
        }
        let fit = settle(sketches, factors, tolerance, run)?;
        factors = fit.factors.clone();
        let is_exact = fit.relative_residual <= tolerance.max(1e-13);
        let is_significant = best.as_ref().is_none_or(|best| improves(sketches, &fit, best, noise_variance));
        let chosen = best.take().filter(|_| !(is_significant || is_exact || given.is_some())).unwrap_or(fit);
        // Many equal components look like noise until most of them are in.
        let patience =
            if chosen.relative_residual > 0.05 && chosen.misfit < total as f64 * noise_variance * 0.5 {
                10
            } else {
                2
            };
        if is_exact
            || factors.rank() >= max_rank.min(chosen.factors.rank() + patience)
            || run.monitor.halted().is_some()
        {
            let svd = prune(sketches, chosen, given, noise_variance, tolerance, run)?.factors.svd()?;
            return Ok(Factors::balanced(&svd.truncated(count_above(&svd.values, 1e-9).max(1))));
        }
        best = Some(chosen);
    }
}

/// Whether `larger` beats `smaller` by more than its extra unknowns would on pure noise. The best
/// of all components fitted to noise gains about twice its unknowns.
fn improves(sketches: &Sketches, larger: &Descent, smaller: &Descent, noise_variance: f64) -> bool {
    let [more, fewer] = [larger, smaller].map(|fit| sketches.seen_unknowns(fit.factors.rank()));
    let variance = noise_variance.min(larger.misfit / sketches.y.len().saturating_sub(more).max(1) as f64);
    smaller.misfit - larger.misfit > 3.0 * more.saturating_sub(fewer).max(1) as f64 * variance
}

/// Drops the components that were needed only to get past a poor minimum on the way up.
fn prune(
    sketches: &Sketches,
    mut fit: Descent,
    given: Option<usize>,
    noise_variance: f64,
    tolerance: f64,
    run: &mut Run,
) -> Result<Descent> {
    let is_exact = |fit: &Descent| fit.relative_residual <= tolerance.max(1e-13);
    while fit.factors.rank() > 1 && (given.is_none() || is_exact(&fit)) && run.monitor.halted().is_none() {
        let smaller = settle(sketches, fit.factors.truncated(fit.factors.rank() - 1)?, tolerance, run)?;
        if !is_exact(&smaller) && improves(sketches, &fit, &smaller, noise_variance) {
            break;
        }
        fit = smaller;
    }
    Ok(fit)
}

/// Appends the leading components of the residual's back-projection: all before a clear gap, else one.
fn extend(sketches: &Sketches, factors: &Factors, room: usize, run: &mut Run) -> Result<Factors> {
    let loss = sketches.loss();
    let pull = -sketches.adjoint(&loss.residual(factors)) / sketches.curvatures().sqrt();
    let width = 8.min(pull.nrows()).min(pull.ncols());
    let start = gaussian((pull.ncols(), width), &mut run.rng);
    let svd = leading_svd(
        |x| mul(&pull, x),
        |x| inner(&pull, x),
        start,
        width,
        Budget { steps: 8, tolerance: 1e-2 },
        || false,
    )?;
    let gap = (1..svd.values.len()).find(|&k| svd.values[k - 1] > 2.0 * svd.values[k]);
    let added = unwhitened(sketches, &svd.truncated(gap.unwrap_or(1).min(room)));
    let image = sketches.apply_factors(&added);
    let length = ratio(-dot(&image, &loss.residual(factors)), dot(&image, &image)).max(0.0);
    Ok(factors.joined(&added.times(length.sqrt())))
}

/// Descends under a ridge that stands for the prior of each component against the present
/// residual. It fades as the fit improves, and keeps too low a rank from fitting wildly.
fn settle(sketches: &Sketches, mut factors: Factors, tolerance: f64, run: &mut Run) -> Result<Descent> {
    let (loss, (rows, cols)) = (sketches.loss(), sketches.shape());
    let goal =
        Goal { tolerance, flatness: 1e-5, max_steps: 40, plateau: Patience { steps: 5, least_gain: 0.003 } };
    let mut misfit = 2.0 * loss.loss_and_gradient(&factors).0;
    loop {
        let svd = factors.svd()?;
        let strength = 0.25 * misfit / sketches.y.len() as f64 * (rows + cols) as f64 / 2.0;
        let ridge = svd
            .values
            .mapv(|value| strength / value.max(1e-3 * (misfit / sketches.y.len() as f64).sqrt()).max(1e-100));
        let fit = descend(&loss, Factors::balanced(&svd), Some(&ridge), goal, &mut run.monitor)?;
        if fit.misfit > 0.97 * misfit || fit.relative_residual <= tolerance || run.monitor.halted().is_some()
        {
            return Ok(fit);
        }
        (factors, misfit) = (fit.factors, fit.misfit);
    }
}
