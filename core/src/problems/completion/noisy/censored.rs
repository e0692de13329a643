//! Gaps that are values too low to detect.
//!
//! One Gaussian over the rows is fitted by EM, in which each gap also says "not detected". Moments are
//! matched one gap at a time. A table too wide for that has each of its fills corrected by itself.

use ndarray::{Array1, Array2};

use super::dense::as_product;
use super::detection::Curve;
use super::{Method, Noisy, UNRESOLVED};
use crate::error::Result;
use crate::iteration::WarningCode;
use crate::linalg::stats::{Moments, median};
use crate::problems::completion::models::gaussian::{Gaussian, Prior, Rows};
use crate::problems::completion::plan::Plan;
use crate::problems::completion::stored::Spread;
use crate::problems::completion::table::standard::Standard;
use crate::problems::completion::table::{Table, known, range_of};
use crate::problems::completion::{Censoring, Observed, Run};

const EM_STEPS: usize = 30;
/// The Gaussian takes up to so many columns, with at least so many rows for each.
const JOINT: (usize, usize) = (100, 2);
/// Fills are no chance if on average they lie below the known values by the first number of deviations,
/// and by the second over the root of the rows that they are in.
const FAR_BELOW: (f64, f64) = (0.35, 2.5);
const LEAST_GAPS: usize = 30;
/// Columns share a unit if their means lie within this share of a deviation, and their deviations within the second factor.
const ONE_UNIT: (f64, f64) = (1.0, 2.5);
/// Positive values that span this factor are taken as logarithms, if those are less skewed.
const DECADES: f64 = 100.0;

/// The columns of numbers, on the scale on which they are modelled.
struct Scaled {
    columns: Vec<usize>,
    values: Array2<f64>,
    standard: Standard,
    is_logarithmic: bool,
    has_one_unit: bool,
}

impl Scaled {
    /// Unless the user `insists` on all, a few columns in other units are left out: an age beside the proteins has no limit.
    fn of(table: &Table, insists: bool) -> Self {
        let varies = |&col: &usize| {
            table.columns()[col].is_number()
                && matches!(range_of(&table.cells.column(col)), [least, most] if least < most)
        };
        let mut columns: Vec<usize> = (0..table.layout.in_matrix).filter(varies).collect();
        let mut values =
            Array2::from_shape_fn((table.rows(), columns.len()), |(row, at)| table.cells[[row, columns[at]]]);
        let all = ndarray::aview1(crate::linalg::dense::flat(&values));
        let ([least, most], middle, mean) =
            (range_of(&all), median(known(&all)), Moments::of(known(&all)).mean);
        let is_logarithmic = least > 0.0 && most > DECADES * least && mean > 1.5 * middle;
        if is_logarithmic {
            values.mapv_inplace(f64::ln);
        }
        let mut standard = Standard::of(&values);
        let (centre, spread) =
            (median(standard.centres.iter().copied()), median(standard.spreads.iter().copied()));
        let is_alike = |&at: &usize| {
            (standard.centres[at] - centre).abs() <= ONE_UNIT.0 * spread
                && (spread / ONE_UNIT.1..=spread * ONE_UNIT.1).contains(&standard.spreads[at])
        };
        let alike: Vec<usize> = (0..columns.len()).filter(is_alike).collect();
        let has_one_unit =
            alike.len() > 2 && 10 * alike.len() >= if insists { 10 } else { 9 } * columns.len();
        if has_one_unit {
            values = Array2::from_shape_fn((table.rows(), alike.len()), |(row, at)| values[[row, alike[at]]]);
            columns = alike.iter().map(|&at| columns[at]).collect();
            standard = vec![(centre, spread); columns.len()].into_iter().collect();
        }
        Self { values: standard.apply(&values), columns, standard, is_logarithmic, has_one_unit }
    }

    /// The mean and the deviation in the user's units, of a value that has this mean and variance here.
    fn restored(&self, at: usize, mean: f64, variance: f64) -> (f64, f64) {
        let (mean, deviation) =
            (self.standard.restored(at, mean), variance.sqrt() * self.standard.spreads[at]);
        let size = (mean + 0.5 * deviation * deviation).exp();
        if self.is_logarithmic {
            (size, size * (deviation * deviation).exp_m1().sqrt())
        } else {
            (mean, deviation)
        }
    }

    /// Which curve a column has.
    fn curve_of(&self, at: usize) -> usize {
        if self.has_one_unit { 0 } else { at }
    }
}

/// The means and variances of the gaps: as the model alone has them, and once they are known to be undetected.
struct Posterior {
    curves: Vec<Curve>,
    known: Vec<Vec<f64>>,
    before: Vec<Vec<(f64, f64)>>,
    means: Array2<f64>,
    variances: Array2<f64>,
}

impl Posterior {
    fn new(scaled: &Scaled) -> Self {
        let mut known = vec![Vec::new(); scaled.curve_of(scaled.columns.len() - 1) + 1];
        scaled
            .values
            .indexed_iter()
            .filter(|cell| !cell.1.is_nan())
            .for_each(|((_, at), &value)| known[scaled.curve_of(at)].push(value));
        Self {
            curves: known.iter().map(|known| Curve::guess(known)).collect(),
            before: vec![Vec::new(); known.len()],
            known,
            means: scaled.values.clone(),
            variances: Array2::zeros(scaled.values.raw_dim()),
        }
    }

    /// Takes in one row, whose `gaps` have these `means` and this `covariance` under the model. Both are updated.
    fn add(
        &mut self,
        scaled: &Scaled,
        row: usize,
        gaps: &[usize],
        means: &mut [f64],
        covariance: &mut [f64],
    ) {
        let size = gaps.len();
        for (k, &at) in gaps.iter().enumerate() {
            let (own, curve) = (covariance[k * size..][..size].to_vec(), scaled.curve_of(at));
            self.before[curve].push((means[k], own[k]));
            let (shift, shrink) = self.curves[curve].undetected(means[k], own[k]);
            for ((mean, row), shared) in means.iter_mut().zip(covariance.chunks_exact_mut(size)).zip(&own) {
                *mean += shared * shift;
                row.iter_mut().zip(&own).for_each(|(value, other)| *value -= shrink * shared * other);
            }
        }
        for (k, &at) in gaps.iter().enumerate() {
            (self.means[[row, at]], self.variances[[row, at]]) =
                (means[k], covariance[k * (size + 1)].max(0.0));
        }
    }

    fn refit_curves(&mut self) {
        for ((curve, known), before) in
            self.curves.iter_mut().zip(&self.known).zip(&mut self.before).filter(|curve| !curve.1.is_empty())
        {
            *curve = curve.refitted(known, &std::mem::take(before));
        }
    }

    fn by_gaussian(scaled: &Scaled, run: &Run) -> Result<Self> {
        let (rows, width, mut posterior) =
            (Rows::new(scaled.values.clone()), scaled.columns.len(), Self::new(scaled));
        // A weak prior, as strong correlations are what place a low value.
        let prior = Prior::unrelated(width, 0.01 * width as f64);
        let mut gaussian = Gaussian::fit(&rows, &prior, 3, &|| false)?;
        for _ in (0..EM_STEPS).take_while(|&step| step == 0 || !run.monitor.interrupted()) {
            let mut covariances = vec![Vec::new(); scaled.values.nrows()];
            let means = gaussian
                .condition(&rows, &mut |row, _, covariance| covariances[row] = covariance.to_vec())
                + &gaussian.mean;
            let mut unseen = Array2::zeros((width, width));
            for (row, covariance) in covariances.iter_mut().enumerate() {
                let gaps = rows.gaps(row);
                posterior.add(
                    scaled,
                    row,
                    gaps,
                    &mut gaps.iter().map(|&at| means[[row, at]]).collect::<Vec<_>>(),
                    covariance,
                );
                covariance
                    .iter()
                    .enumerate()
                    .for_each(|(at, value)| unseen[[gaps[at / gaps.len()], gaps[at % gaps.len()]]] += value);
            }
            posterior.refit_curves();
            gaussian = Gaussian::maximised(&Array1::zeros(width), &posterior.means, unseen, &prior)?;
        }
        Ok(posterior)
    }

    /// From each gap's mean and variance under the usual fit.
    fn one_by_one(scaled: &Scaled, usual: &dyn Fn(usize, usize) -> (f64, f64)) -> Self {
        const ROUNDS: usize = 6;
        let mut posterior = Self::new(scaled);
        for _ in 0..ROUNDS {
            for ((row, at), _) in scaled.values.indexed_iter().filter(|cell| cell.1.is_nan()) {
                let (mean, variance) = usual(row, at);
                posterior.add(scaled, row, &[at], &mut [mean], &mut [variance]);
            }
            posterior.refit_curves();
        }
        posterior
    }
}

/// Replaces the fills of `fit`, if the user says that the gaps are censored, or if the fit itself shows it.
pub fn correct(
    observed: &Observed,
    plan: &Plan,
    table: &Table,
    fit: &mut Noisy,
    run: &mut Run,
) -> Result<()> {
    let (asked, unit) = (run.settings.censoring, observed.unit);
    let Some(figures) = fit.figures.as_mut().filter(|_| asked != Some(Censoring::None)) else {
        return Ok(());
    };
    run.settings.censoring.get_or_insert(Censoring::None);
    // Gaps in a series come in runs, and a dip or an early start is no limit of detection.
    if asked.is_none() && (fit.is_linked.contains(&true) && table.has_order() || plan.are_ratings) {
        return Ok(());
    }
    let (scaled, mut matrix) = (Scaled::of(table, asked.is_some()), fit.product.as_factors().matrix() * unit);
    let is_gap = |row: usize, at: usize| match &plan.decisions {
        Some(decisions) => decisions.is_filled(table, [row, scaled.columns[at]]),
        None => scaled.values[[row, at]].is_nan(),
    };
    let floor = scaled.values.iter().fold(0.0f64, |least, &value| least.min(value));
    let usual = |row: usize, at: usize| {
        let (value, error) = (matrix[[row, scaled.columns[at]]], figures.columns[scaled.columns[at]].error);
        match scaled.is_logarithmic {
            true => (scaled.standard.scaled(at, value.ln()).max(floor), 0.25),
            false => (scaled.standard.scaled(at, value), (error / scaled.standard.spreads[at]).powi(2)),
        }
    };
    let gaps: Vec<(usize, usize)> =
        ndarray::indices(scaled.values.dim()).into_iter().filter(|&(row, at)| is_gap(row, at)).collect();
    let mut in_column = vec![0; scaled.columns.len()];
    gaps.iter().for_each(|gap| in_column[gap.1] += 1);
    // An empty row gets the means, wherever its values lay.
    let is_telling = |row: usize| known(&scaled.values.row(row)).next().is_some();
    let rows: Vec<_> = gaps.chunk_by(|a, b| a.0 == b.0).filter(|row| is_telling(row[0].0)).collect();
    let is_evident = scaled.has_one_unit
        && gaps.len() >= LEAST_GAPS
        && 2 * in_column.iter().filter(|&&count| count > 0).count() > in_column.len()
        && Moments::of(rows.iter().copied().flatten().map(|&(row, at)| usual(row, at).0)).mean
            < Moments::of(scaled.values.iter().copied()).mean
                - FAR_BELOW.0
                - FAR_BELOW.1 / (rows.len() as f64).sqrt();
    if gaps.is_empty() || (asked.is_none() && !is_evident) {
        return Ok(());
    }
    run.monitor.phase("censor");
    let is_narrow = scaled.columns.len() <= JOINT.0 && table.rows() >= JOINT.1 * scaled.columns.len();
    let posterior = if is_narrow {
        Posterior::by_gaussian(&scaled, run)?
    } else {
        Posterior::one_by_one(&scaled, &usual)
    };

    let mut deviations = match fit.stored.spread.take() {
        Some(Spread::Dense(deviations)) => deviations,
        _ => Array2::from_shape_fn(matrix.raw_dim(), |(_, col)| figures.columns[col].error),
    };
    let mut squares = vec![Moments::default(); matrix.ncols()];
    for &(row, at) in &gaps {
        let cell = [row, scaled.columns[at]];
        (matrix[cell], deviations[cell]) =
            scaled.restored(at, posterior.means[[row, at]], posterior.variances[[row, at]]);
        squares[cell[1]].add((deviations[cell] / unit).powi(2));
    }
    for (accuracy, squares) in figures.columns.iter_mut().zip(squares).filter(|column| column.1.count > 0.0) {
        accuracy.error = squares.mean.sqrt() * unit;
        accuracy.is_determined &= accuracy.error < UNRESOLVED * accuracy.baseline_error;
    }
    let standard = fit.scaling.expanded(observed);
    (fit.product, fit.method, fit.stored.spread) = (
        as_product(matrix, &standard, plan.variable_axis, unit)?.0,
        Method::Ensemble,
        Some(Spread::Dense(deviations)),
    );
    // The rules of the detected values would lift the fills above the limit again.
    (fit.rules, run.settings.censoring) = (None, Some(Censoring::Low));
    let limit = match scaled.has_one_unit {
        true => {
            format!(" near {}", crate::iteration::plain(scaled.restored(0, posterior.curves[0].limit, 0.0).0))
        }
        false => " in each column".to_owned(),
    };
    run.report.warn(WarningCode::CensoredValues, format!(
        "The gaps were taken for values below a limit of detection{limit}. No known value can test such fills, so they and their errors rest on a Gaussian model. If they are missing for another reason, set censoring=none."
    ));
    Ok(())
}
