//! Ptychography. No real probe is known exactly, so the probe and its modes are unknowns too, wherever
//! held-out values show that this helps. Otherwise the scan is a design like any other.

mod frames;
mod model;
mod search;
mod verdict;

use ndarray::{Array3, Axis};

use super::design::{self, Instrument, Layout};
use super::judged::Judged;
use super::lighting::Lighting;
use super::loss::Objective;
use super::operator::plane::Plane;
use super::operator::{Fourier, Framed, Operator};
use super::recovery::Recovery;
use super::{Algorithm, Estimate, Loss, Run, auto, mismatch};
use crate::array::Array;
use crate::error::Result;
use crate::linalg::Complex64;
use crate::linalg::dense::{flat_mut, scaled};
use crate::problems::Inputs;
use search::Search;

/// Up to so many values, a refined fit that does not explain them must also beat the slower search with the given probe.
const SECOND_OPINION: usize = 300_000;

pub fn solve(mut inputs: Inputs, layout: &Layout, run: &mut Run) -> Result<()> {
    let probe = design::patterns(&mut inputs, "probe", layout.geometry.window);
    let operator = Framed::new(Fourier::new(shifted(&probe, layout), layout.geometry.clone()));
    let mut recovery = Recovery::new(&operator, inputs, Instrument::Camera(layout), run);
    let is_forced =
        run.settings.refine_probe == Some(true) || run.settings.probe_modes.unwrap_or(probe.dim().0) > 1;
    let is_one_image = recovery.warm.as_ref().is_none_or(|warm| warm.ncols() == 1);
    let may_refine = run.settings.allows_probe_fit() && is_one_image;
    if !is_forced && !may_refine {
        return with_given(&recovery, recovery.estimate(None, run)?, probe, layout, run);
    }

    run.limits(auto::IMAGE_LIMITS);
    let mut search = Search::new(&recovery.data.values, layout);
    let start = search.start(recovery.warm.as_ref(), &scaled(&probe, operator.scale()), &mut run.rng);
    let found = search.best(start, run)?;
    if !is_forced && !found.is_refined {
        return with_given(&recovery, recovery.estimate(Some(found.first_image), run)?, probe, layout, run);
    }
    let (model, stop) = search.finish(found.model, found.is_refined, run)?;
    let (factor, fitted) = (model.factor(), search.intensities(&model));
    let values = recovery.data.values.clone();
    let unknowns = recovery.data.unknowns(1) + if found.is_refined { 2 * model.modes().len() } else { 0 };
    let fit = Judged::with_fitted(
        &recovery.data,
        Objective::new(&values, Loss::Poisson),
        &factor,
        fitted,
        unknowns,
    );
    if !is_forced
        && values.measured <= SECOND_OPINION
        && run.monitor.halted().is_none()
        && !explains(&recovery, &fit)
    {
        let (settings, notes) = (run.settings.clone(), run.report.route.len());
        // Counts are never matched exactly, so more components could only stand in for the flaw.
        if values.quantum.is_some() {
            (run.settings.rank, run.settings.loss) = (Some(1), Some(Loss::Poisson));
        }
        let plain = recovery.estimate(Some(found.first_image), run)?;
        let objective = Objective::new(&values, run.settings.loss.unwrap_or(Loss::L1));
        let unknowns = recovery.data.unknowns(plain.factor.ncols());
        let scatter = Judged::new(&recovery.data, objective, &plain.factor, unknowns).scatter;
        if scatter.is_exact() || scatter.is_shot_noise() {
            run.note("A longer search explained the values with the given probe after all.");
            return with_given(&recovery, plain, probe, layout, run);
        }
        run.settings = settings;
        run.report.route.truncate(notes);
    }

    recovery.data.lighting = Lighting::of(&search.coverage(&model));
    if run.solved(Algorithm::Irls, stop) {
        verdict::diagnose(&recovery.data, &fit, search, &model, found.is_refined, layout, run);
        mismatch::judge(&recovery.data, &fit, recovery.instrument, run);
    }
    run.settings.rank = Some(1);
    keep_probe(scaled(&model.probe(), 1.0 / operator.scale()), found.is_refined, layout, run);
    recovery.keep(&fit, run)
}

fn explains(recovery: &Recovery<Complex64>, fit: &Judged<Complex64>) -> bool {
    let has_mismatch = mismatch::unexplained(&recovery.data, fit, recovery.instrument).is_some();
    fit.scatter.is_like_counts() && !has_mismatch
}

fn with_given(
    recovery: &Recovery<Complex64>,
    estimate: Estimate<Complex64>,
    probe: Array3<Complex64>,
    layout: &Layout,
    run: &mut Run,
) -> Result<()> {
    keep_probe(probe, false, layout, run);
    recovery.conclude(estimate, run)
}

fn keep_probe(probe: Array3<Complex64>, is_refined: bool, layout: &Layout, run: &mut Run) {
    let (modes, height, width) = probe.dim();
    (run.settings.refine_probe, run.settings.probe_modes) = (Some(is_refined), Some(modes));
    let shape = if layout.shape.len() == 1 { vec![modes, width] } else { vec![modes, height, width] };
    run.keep("probe", Array::from_elements(probe).reshaped(&shape));
}

/// The first mode as it lies in each window, or once if that is the same in all.
fn shifted(probe: &Array3<Complex64>, layout: &Layout) -> Array3<Complex64> {
    let mut first = probe.select(Axis(0), &[0]).as_standard_layout().into_owned();
    if layout.shifts.is_empty() {
        return first;
    }
    let (plane, [height, width]) = (Plane::<f64>::new(layout.geometry.window), layout.geometry.window);
    let (mut spectrum, mut scratch) = (vec![Complex64::default(); first.len()], plane.scratch());
    plane.forward(flat_mut(&mut first), &mut spectrum, &mut scratch);
    let (mut patterns, mut moved) = (Array3::zeros((layout.shifts.len(), height, width)), spectrum.clone());
    for (pattern, &shift) in flat_mut(&mut patterns).chunks_exact_mut(height * width).zip(&layout.shifts) {
        plane.ramp(shift, &mut moved);
        moved.iter_mut().zip(&spectrum).for_each(|(factor, value)| *factor *= value);
        plane.inverse(&mut moved, pattern, &mut scratch);
    }
    patterns
}
