//! Finds gross errors: entries whose residual under a robust fit lies far beyond what the tail of the
//! other residuals leads one to expect. A skewed or heavy-tailed column therefore has none.

use ndarray::Array1;

use super::exact::search::has_spare_component;
use super::scaling::Scaling;
use super::{Observed, Run, Scale, Units, robust};
use crate::error::Result;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{MEDIAN_TO_DEVIATION, Robust, median};

/// No residual within this many deviations is an outlier. The tail is measured on the two octaves below.
const THRESHOLD: f64 = 6.0;
/// The share of the entries flagged that may be expected to be sound.
const FALSE_SHARE: f64 = 0.003;
/// The slowest fall of a sound tail from one octave to the next, which is a Cauchy distribution's.
const HEAVIEST_TAIL: f64 = 0.5;
/// Residuals that it takes to measure a tail. A variable with fewer is judged with all the others.
const ENOUGH_RESIDUALS: usize = 12;
/// A median cannot say which values are the errors once about half are apart. Beyond this share of a variable, none is.
const BREAKDOWN: f64 = 1.0 / 3.0;
/// Misfit below this share of the values' spread is never an outlier.
const LEAST_OUTLIER: f64 = 1e-6;
/// A value this many deviations from its variable's median is extreme.
const EXTREME: f64 = 4.0;

pub struct Screening {
    /// In the solver's frame, row by row.
    pub cells: Vec<[usize; 2]>,
    /// The deviation of the sound residuals, over that of the values.
    pub noise: f64,
}

/// The size, in deviations, from which residuals are outliers; infinite if none is.
pub fn cutoff(sizes: impl Iterator<Item = f64>) -> f64 {
    let (mut inner, mut outer, mut beyond) = (0.0, 0.0, Vec::new());
    for size in sizes {
        inner += f64::from((THRESHOLD / 4.0..THRESHOLD / 2.0).contains(&size));
        outer += f64::from((THRESHOLD / 2.0..THRESHOLD).contains(&size));
        beyond.extend((size >= THRESHOLD).then_some(size));
    }
    // A pseudo-count of 0.5 keeps an empty octave from predicting an empty tail.
    let fall = f64::min((outer + 0.5) / (inner + 1.0), HEAVIEST_TAIL);
    let expected = |size: f64| (outer + 0.5) * fall.powf((size / THRESHOLD).log2() + 1.0) / (1.0 - fall);
    beyond.sort_unstable_by(f64::total_cmp);
    let is_unexpected =
        |&(at, size): &(usize, &f64)| expected(*size) <= FALSE_SHARE * (beyond.len() - at) as f64;
    beyond.iter().enumerate().find(is_unexpected).map_or(f64::INFINITY, |(_, &size)| size)
}

/// Whether a least-squares fit, `factors + offset` under `scaling`, shows any sign of gross errors.
pub fn are_possible(
    observed: &Observed,
    units: Units,
    scaling: &Scaling,
    factors: Option<&Factors>,
    offset: f64,
) -> Result<bool> {
    // One sound entry in a billion lies this far out, if the noise is Gaussian.
    const FAR: f64 = 6.0;
    let Some(factors) = factors else { return Ok(false) };
    let values = observed.matrix.values();
    if units.are_ratings {
        let Robust { centre, spread } =
            Robust::of(values.iter().step_by(values.len().div_ceil(10_000)).copied().collect());
        return Ok(values.iter().any(|value| (value - centre).abs() > FAR * spread));
    }
    let residual = |(row, col, value): (u32, u32, f64)| {
        let cell = [row as usize, col as usize];
        Some((scaling.forward(cell, value)? - offset - factors.at(cell[0], cell[1])).abs() as f32)
    };
    let sizes: Vec<f32> = observed.matrix.entries().filter_map(residual).collect();
    let usual = median(sizes.iter().step_by(sizes.len().div_ceil(10_000).max(1)).map(|&size| size.into()))
        * MEDIAN_TO_DEVIATION;
    // A fit can also swallow an outlier whole, with a component of its own.
    Ok(sizes.iter().any(|&size| f64::from(size) > FAR * usual)
        || observed.matrix.count() < 20_000
        || has_spare_component(factors)?)
}

pub fn find(observed: &Observed, units: Units, given: Option<usize>, run: &mut Run) -> Result<Screening> {
    let mut scaling = Scaling::robust(observed, units.scale, units.variables);
    // Centring costs an exact fit one more component, so it is spared where the mean is modest.
    let is_centred = scaling.common().is_none_or(|(centre, spread)| centre.abs() > spread);
    if !is_centred {
        scaling.standard.centres.fill(0.0);
    }
    let scaled = observed.with_matrix(scaling.apply(&observed.matrix, |_, _| true));
    let fit = robust::fit(&scaled, given.map(|rank| rank + usize::from(is_centred)), run)?;

    // An unfinished fit would call sound entries gross.
    if run.monitor.interrupted() {
        return Ok(Screening { cells: Vec::new(), noise: fit.noise });
    }
    let side = units.variables;
    let residuals = scaled.residual(&fit.factors);
    let floors = resolutions(&scaled, side);
    let size = |(row, col, residual): (u32, u32, f64)| {
        let cell = [row as usize, col as usize];
        residual.abs() / fit.deviation(cell, side).max(floors[cell[side]]).max(LEAST_OUTLIER / THRESHOLD)
    };
    let group_of = |(row, col, _): (u32, u32, f64)| {
        let variable = [row, col][side] as usize;
        if units.scale == Scale::Columns && scaled.degrees[side][variable] >= ENOUGH_RESIDUALS {
            variable + 1
        } else {
            0
        }
    };
    let mut groups = vec![Vec::new(); floors.len() + 1];
    residuals
        .entries()
        .filter(|&entry| size(entry) >= THRESHOLD / 4.0)
        .for_each(|entry| groups[group_of(entry)].push(size(entry)));
    let mut cutoffs: Vec<f64> = groups.iter().map(|sizes| cutoff(sizes.iter().copied())).collect();
    for ((cutoff, sizes), &entries) in cutoffs.iter_mut().zip(&groups).skip(1).zip(&scaled.degrees[side]) {
        if sizes.iter().filter(|&size| size >= cutoff).count() as f64 > BREAKDOWN * entries as f64 {
            *cutoff = f64::INFINITY;
        }
    }
    let flagged = residuals.entries().filter(|&entry| size(entry) >= cutoffs[group_of(entry)]);
    let mut cells: Vec<[usize; 2]> = flagged.map(|(row, col, _)| [row as usize, col as usize]).collect();
    if units.scale == Scale::Columns {
        clear_unusual_cases(&scaled, side, &mut cells);
    }
    Ok(Screening { cells, noise: fit.noise })
}

/// The least deviation to assume in each variable. Where a quarter of the values are one and the
/// same, as zero counts are, the others would all look wild beside those, so the variable's spread stands.
fn resolutions(scaled: &Observed, side: usize) -> Array1<f64> {
    // A pile lies at the median, which is now zero, or at the minimum.
    let mut piles = vec![0; scaled.degrees[side].len()];
    let mut least = vec![(f64::MAX, 0); piles.len()];
    for (row, col, value) in scaled.matrix.entries() {
        let variable = [row, col][side] as usize;
        piles[variable] += usize::from(value == 0.0);
        let (lowest, count) = &mut least[variable];
        (*lowest, *count) =
            if value < *lowest { (value, 1) } else { (*lowest, *count + usize::from(value == *lowest)) };
    }
    let has_pile = |variable: usize| {
        piles[variable].max(least[variable].1) > (scaled.degrees[side][variable] / 4).max(1)
    };
    (0..piles.len()).map(|variable| f64::from(has_pile(variable))).collect()
}

/// A case that is extreme in other variables too, as a metropolis is among towns, is unusual and not
/// mistyped. Clears such cases, if they are much commoner among the suspects than among all.
fn clear_unusual_cases(scaled: &Observed, side: usize, cells: &mut Vec<[usize; 2]>) {
    const MUCH_COMMONER: f64 = 2.0;
    let mut extremes = vec![0; scaled.degrees[1 - side].len()];
    let is_extreme = |value: f64| value.abs() > EXTREME;
    scaled.matrix.entries().for_each(|(row, col, value)| {
        extremes[[row, col][1 - side] as usize] += usize::from(is_extreme(value))
    });
    let has_company = |cell: &[usize; 2]| {
        extremes[cell[1 - side]] > usize::from(scaled.matrix.get(cell[0], cell[1]).is_some_and(is_extreme))
    };
    let by_chance = extremes.iter().filter(|&&count| count > 0).count() as f64 / extremes.len() as f64;
    let (found, expected) =
        (cells.iter().filter(|cell| has_company(cell)).count() as f64, by_chance * cells.len() as f64);
    if found > (MUCH_COMMONER * expected).min(0.5 * (expected + cells.len() as f64))
        && 2.0 * found > cells.len() as f64
    {
        cells.retain(|cell| !has_company(cell));
    }
}
