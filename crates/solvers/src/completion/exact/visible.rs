//! The least-squares fit of every component that shows in the spectrum of plentiful entries.
//!
//! Noise and the sampling itself give singular values up to the edge `√(row energy) + √(column energy)`.
//! Those beyond it are components, and all are taken at once. A few rounds find the fainter ones.
//!
//! F. Benaych-Georges and R. R. Nadakuditi, "The singular values and vectors of low rank perturbations
//! of large rectangular random matrices", Journal of Multivariate Analysis 111, 2012.

use ndarray::{Array1, Array2};

use super::search::ROBUST_OVERSAMPLING;
use super::{Observed, Run, cg};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::factored_cg::{Descent, Goal, descend};
use crate::linalg::dense::{Svd, hstack, scale_rows};
use crate::linalg::krylov::{Budget, leading_svd};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gaussian, seeded};
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::count_over;

/// With fewer entries, adding one component at a time is quick, and the edge is blurred.
const MANY_ENTRIES: usize = 100_000;
/// What the thinnest line must have for each component.
const ENTRIES_FOR_A_COMPONENT: usize = 2;
const ROUNDS: usize = 4;
/// Singular vectors that are looked at together, at first. That fills two registers.
const BLOCK: usize = 16;
/// With few entries in a line, the largest singular value of noise lies this far beyond the edge.
const MARGIN: f64 = 1.08;
const MAX_PASSES: usize = 8;
/// A descent ends when a step gains this share of the error that the noise causes anyway.
const SETTLED: f64 = 0.005;
const STUCK: Patience = Patience { steps: 5, least_gain: 0.05 };

pub enum Visible {
    /// It matches the entries, or the solve has to stop.
    Final(Factors),
    /// No component shows in the residual, which comes with it.
    Complete(Descent, Sparse),
    /// The spectrum does not settle the rank.
    Unclear,
}

/// The components of `residual` beyond the edge, up to their size. `None` if there are more than `room`.
fn beyond_the_edge(residual: &Sparse, room: usize, rng: &mut Rng, run: &Run) -> Result<Option<Factors>> {
    // Every line is brought to about the same energy, as the edge assumes.
    let (rows, cols) = residual.shape();
    let even = |energies: Array1<f64>| {
        let floor = 1e-3 * energies.mean().unwrap_or(0.0) + f64::MIN_POSITIVE;
        energies.mapv(|energy| (energy + floor).powf(-0.5))
    };
    let down = even(residual.row_energies());
    let across = even(residual.column_energies(&down));
    let edge = MARGIN * (1.0 + (cols as f64 / rows as f64).sqrt());

    let mut basis: Array2<f64> = gaussian((cols, BLOCK.min(cols)), rng);
    let mut pass = 0;
    loop {
        let (width, step) = (basis.ncols(), Budget { steps: 1, tolerance: 0.0 });
        let apply = |x: &Array2<f64>| scale_rows(&residual.times(&scale_rows(x, &across)), &down);
        let apply_transpose =
            |x: &Array2<f64>| scale_rows(&residual.transposed_times(&scale_rows(x, &down)), &across);
        let svd: Svd = leading_svd(apply, apply_transpose, basis, width, step, || false)?;
        let count = count_over(&svd.values, edge);
        pass += 1;
        if count > room {
            return Ok(None);
        } else if count == width && width < cols {
            (basis, pass) = (hstack(&[&svd.right, &gaussian((cols, width.min(cols - width)), rng)]), 0);
            continue;
        }
        // The values only rise from pass to pass, and those of noise soon slow down.
        let next = svd.values.get(count).copied().unwrap_or(0.0);
        let is_clear = pass >= 2 && count > 0 && svd.values[count - 1] > 2.0 * next;
        let may_yet_cross = next * (1.0 + 1.0 / (pass * pass) as f64) > edge / MARGIN.sqrt();
        if is_clear || (pass >= 3 && !may_yet_cross) || pass >= MAX_PASSES || run.monitor.interrupted() {
            let Factors { left, right } = Factors::balanced(&svd.truncated(count));
            return Ok(Some(Factors {
                left: scale_rows(&left, &down.recip()),
                right: scale_rows(&right, &across.recip()),
            }));
        }
        basis = svd.right;
    }
}

pub fn fit(observed: &Observed, tolerance: f64, run: &mut Run) -> Result<Visible> {
    if observed.matrix.count() < MANY_ENTRIES {
        return Ok(Visible::Unclear);
    }
    let thinnest = observed.degrees.iter().flatten().copied().min().unwrap_or(0);
    let is_supported = |&rank: &usize| observed.oversampling(rank) >= ROBUST_OVERSAMPLING;
    let Some(most) = (1..=thinnest / ENTRIES_FOR_A_COMPONENT).take_while(is_supported).last() else {
        return Ok(Visible::Unclear);
    };
    run.monitor.phase("grow");
    let rng = &mut seeded(run.settings.common.seed, "spectrum");
    let mut latest: Option<Descent> = None;
    for _ in 0..ROUNDS {
        let residual = latest.as_ref().map(|fit| observed.residual(&fit.factors));
        let room = most - latest.as_ref().map_or(0, |fit| fit.factors.rank());
        let Some(added) = beyond_the_edge(residual.as_ref().unwrap_or(&observed.matrix), room, rng, run)?
        else {
            break;
        };
        if added.rank() == 0 {
            return Ok(latest
                .zip(residual)
                .map_or(Visible::Unclear, |(fit, residual)| Visible::Complete(fit, residual)));
        }
        drop(residual);
        let known = latest.map_or_else(|| Factors::zeros(observed.matrix.shape(), 0), |fit| fit.factors);
        let start = cg::with_added(observed, &known, &added);
        let goal = Goal {
            flatness: SETTLED / observed.oversampling(start.rank()),
            plateau: STUCK,
            ..Goal::thorough(tolerance)
        };
        let fit = descend(observed, start, None, goal, &mut run.monitor)?;
        if fit.relative_residual <= tolerance || run.monitor.halted().is_some() {
            return Ok(Visible::Final(fit.factors));
        }
        latest = Some(fit);
    }
    Ok(Visible::Unclear)
}
