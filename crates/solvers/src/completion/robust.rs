//! A low-rank fit that gross errors do not move: alternating least squares with Cauchy weights
//! `1 / (ε² + (residual/c)²)`, where ε follows the residuals' robust deviation down.
//!
//! P. W. Holland and R. E. Welsch, "Robust regression using iteratively reweighted least-squares",
//! Communications in Statistics - Theory and Methods 6, 1977.
//!
//! A line that fits worse than the rest keeps a larger ε of its own, so it is not locked into a bad
//! minimum. Components join as the clipped residual shows them.

use ndarray::{Array1, Array2};

use super::exact::cg;
use super::exact::search::ROBUST_OVERSAMPLING;
use super::{Observed, Run};
use crate::error::Result;
use crate::iteration::{Patience, Plateau};
use crate::linalg::dense::{dot_slices, flat, row_dots};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::small::invert_in_place;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::{MEDIAN_TO_DEVIATION, nth_smallest};
use crate::linalg::threads::map_parts;

/// c: at this many deviations an entry has half the weight. Holland and Welsch's 95% efficiency.
const HALF_WEIGHT: f64 = 2.385;
/// New components come from the residual clipped at this many deviations.
const CLIP: f64 = 2.0;
/// ε falls by at most this factor in a sweep, or sound entries are cast out before they are fitted.
const FASTEST_FALL: f64 = 0.7;
const SETTLED: Patience = Patience { steps: 3, least_gain: 0.04 };
/// Noise this far below the values' spread is none.
const EXACT: f64 = 1e-9;
/// Components that may fail to help before the growth ends.
const FRUITLESS: usize = 2;
/// Residuals read to estimate their deviation.
const SAMPLE: usize = 20_000;

#[derive(Clone)]
pub struct Fit {
    pub factors: Factors,
    /// The residuals' robust deviation: overall, and in each row and column.
    pub noise: f64,
    line_noise: [Array1<f64>; 2],
    /// The share of the entries that the unknowns do not account for.
    spare: f64,
    degrees: [Vec<usize>; 2],
}

impl Fit {
    /// The deviation to expect of a sound residual, where the lines of `variables` may be quieter
    /// than the whole and those of either side noisier.
    pub fn deviation(&self, cell: [usize; 2], variables: usize) -> f64 {
        // A median of one or two residuals may be the outlier itself.
        let own = |side: usize| {
            if self.degrees[side][cell[side]] > 2 { self.line_noise[side][cell[side]] } else { 0.0 }
        };
        (own(variables) / self.spare).max(own(1 - variables)).max(self.noise)
    }

    fn measure(&mut self, matrix: &Sparse) {
        let stride = matrix.count().div_ceil(SAMPLE).max(1);
        let rows = (0..matrix.rows()).step_by(stride);
        let sizes: Vec<f64> = rows
            .flat_map(|row| residuals(matrix, row, &self.factors.left, &self.factors.right))
            .map(f64::abs)
            .collect();
        // The fit could zero as many residuals as it has unknowns, so those are passed over.
        let position = (sizes.len() as f64 * (1.0 - 0.5 * self.spare)) as usize;
        self.noise = nth_smallest(sizes, position) * MEDIAN_TO_DEVIATION;
    }
}

fn residuals<'a>(
    lines: &'a Sparse,
    line: usize,
    own: &'a Array2<f64>,
    other: &'a Array2<f64>,
) -> impl Iterator<Item = f64> + 'a {
    let (rank, (others, values)) = (own.ncols(), lines.row(line));
    let (own, other) = (&flat(own)[line * rank..][..rank], flat(other));
    others
        .iter()
        .zip(values)
        .map(move |(&at, value)| value - dot_slices(own, &other[at as usize * rank..][..rank]))
}

/// Fits entries whose robust spread is about 1, at a rank of at most `given`.
pub fn fit(observed: &Observed, given: Option<usize>, run: &mut Run) -> Result<Fit> {
    run.monitor.phase("screen");
    let (matrix, by_column) = (&observed.matrix, observed.matrix.transposed());
    let is_affordable = |&rank: &usize| observed.oversampling(rank) >= ROBUST_OVERSAMPLING;
    let most = (1..=given.unwrap_or(usize::MAX).min(observed.max_rank()))
        .take_while(is_affordable)
        .last()
        .unwrap_or(0);
    let line_noise = observed.degrees.each_ref().map(|side| Array1::zeros(side.len()));
    let mut fit = Fit {
        factors: Factors::zeros(matrix.shape(), 0),
        noise: 1.0,
        line_noise,
        spare: 1.0,
        degrees: observed.degrees.clone(),
    };
    sweep(&mut fit, [matrix, &by_column], 1.0);
    let mut best = fit.clone();
    let mut fruitless = 0;
    while fit.factors.rank() < most
        && fruitless < FRUITLESS
        && fit.noise > EXACT
        && run.monitor.halted().is_none()
    {
        let mut clipped = observed.residual(&fit.factors);
        clipped
            .values_mut()
            .iter_mut()
            .for_each(|value| *value = value.clamp(-CLIP * fit.noise, CLIP * fit.noise));
        let added = cg::components(
            &observed.with_matrix(clipped),
            most - fit.factors.rank(),
            fit.factors.rank(),
            run,
        )?;
        fit.factors = fit.factors.joined(&added);
        fit.spare = 1.0 - unknowns(matrix.shape(), fit.factors.rank()) as f64 / matrix.count() as f64;
        let (mut plateau, mut width) = (Plateau::new(SETTLED), fit.noise);
        loop {
            sweep(&mut fit, [matrix, &by_column], width);
            width = fit.noise.max(FASTEST_FALL * width).max(EXACT);
            if run.monitor.step(width, fit.noise).is_some() || width <= EXACT || plateau.reached(width) {
                break;
            }
        }
        fruitless += 1;
        if fit.noise < (1.0 - SETTLED.least_gain) * best.noise {
            (best, fruitless) = (fit.clone(), 0);
        }
    }
    Ok(best)
}

/// Solves for the rows and then for the columns, with ε at least `width`.
fn sweep(fit: &mut Fit, lines: [&Sparse; 2], width: f64) {
    for (side, lines) in lines.into_iter().enumerate() {
        let Factors { left, right } = &mut fit.factors;
        let (own, other) = if side == 0 { (left, &*right) } else { (right, &*left) };
        let rank = own.ncols();
        // The prior of each component is its own mean square, which is all that holds a thin line.
        let ridge = row_dots(&own.t(), &own.t()).mapv(|sum| own.nrows() as f64 / sum.max(1e-100));
        let (before, other_noise) = (&*own, &fit.line_noise[1 - side]);
        let solved = map_parts(lines.partition(4 * (rank + 2) * (rank + 2)), |range| {
            let (mut factors, mut noises) = (Vec::new(), Vec::new());
            let (mut sizes, mut sorted, mut gram, mut pull) =
                (Vec::new(), Vec::new(), vec![0.0; rank * rank], vec![0.0; rank]);
            for line in range {
                sizes.clear();
                sizes.extend(residuals(lines, line, before, other).map(f64::abs));
                sorted.clear();
                // Sizes are in the order of their bits, which are quicker to compare.
                sorted.extend(
                    sizes.iter().step_by(sizes.len().div_ceil(SAMPLE).max(1)).map(|size| size.to_bits()),
                );
                let middle: Option<f64> = sorted
                    .len()
                    .checked_sub(1)
                    .map(|last| f64::from_bits(*sorted.select_nth_unstable(last / 2).1));
                let noise = middle.unwrap_or(0.0) * MEDIAN_TO_DEVIATION;
                gram.fill(0.0);
                pull.fill(0.0);
                let (others, values) = lines.row(line);
                let own_width = if others.len() > 2 { width.max(noise) } else { width };
                for ((&at, value), size) in others.iter().zip(values).zip(&sizes).filter(|_| rank > 0) {
                    let weight = 1.0
                        / (own_width.max(other_noise[at as usize]).powi(2) + (size / HALF_WEIGHT).powi(2));
                    let features = &flat(other)[at as usize * rank..][..rank];
                    for ((row, pull), feature) in gram.chunks_exact_mut(rank).zip(&mut pull).zip(features) {
                        *pull += weight * feature * value;
                        row.iter_mut()
                            .zip(features)
                            .for_each(|(sum, other)| *sum += weight * feature * other);
                    }
                }
                (0..rank).for_each(|k| gram[k * rank + k] += ridge[k]);
                invert_in_place(&mut gram, rank);
                factors.extend((0..rank).map(|k| dot_slices(&gram[k * rank..][..rank], &pull)));
                noises.push(noise);
            }
            (factors, noises)
        });
        fit.line_noise[side] = solved.iter().flat_map(|part| &part.1).copied().collect();
        *own = Array2::from_shape_vec(own.raw_dim(), solved.into_iter().flat_map(|part| part.0).collect())
            .expect("a row for each line");
    }
    fit.measure(lines[0]);
}
