//! Continues a series as the other series went on, in the manner of a synthetic control.
//!
//! The others give a mean course and a covariance between steps. A series' gaps get their Gaussian
//! conditional mean given its own known steps, which is a ridge regression on the others.

use ndarray::{Array1, Array2, Axis};

use super::{Context, Estimate, Fitted, Interrupted, Model, Predictions};
use crate::error::Result;
use crate::linalg::dense::{Cholesky, inner, pick_rows};
use crate::linalg::standard::Standard;
use crate::linalg::stats::Moments;
use crate::table::{Cell, Table, known};
use matrec_learners::interpolation::interpolated;

/// The noise of a step, as multiples of the variance of the others' changes about their mean course.
const NOISES: [f64; 2] = [1.0, 8.0];
const MEMBERS: [&str; 3] = ["other series", "other series, shrunk", "other series, in logarithms"];
/// At most so many others serve, which bounds the cost.
const MAX_DONORS: usize = 200;

pub struct Donors;

impl Model for Donors {
    fn members(&self) -> &'static [&'static str] {
        &MEMBERS
    }

    fn suits(&self, table: &Table) -> bool {
        table.layout.has_blocks
    }

    fn uses_order(&self) -> bool {
        true
    }

    fn fit(&self, _: &Table, context: &Context) -> Result<Box<dyn Fitted>> {
        Ok(Box::new(InUnits(context.standard.clone())))
    }
}

/// It is fitted to the series that it fills.
struct InUnits(Standard);

/// `values` has a series in each column. Those that are `wanted` get their gaps filled.
fn continued(values: &Array2<f64>, wanted: &[bool], noise: f64, interrupted: Interrupted) -> Array2<f64> {
    let counts: Vec<usize> = values.columns().into_iter().map(|series| known(&series).count()).collect();
    // The fuller half at least. An interpolated block would teach that series stand still.
    let least = crate::linalg::stats::median(counts.iter().map(|&count| count as f64)) * 0.95;
    let full: Vec<usize> =
        (0..counts.len()).filter(|&series| counts[series] as f64 >= least).take(MAX_DONORS).collect();
    let steps: Vec<f64> = (0..values.nrows()).map(|step| step as f64).collect();
    let (whole, mut filled) = (interpolated(values, &steps), values.clone());
    for series in (0..wanted.len()).filter(|&series| wanted[series] && !interrupted()) {
        let mut others =
            whole.select(Axis(1), &full.iter().copied().filter(|&other| other != series).collect::<Vec<_>>());
        let Some(mean) = others.mean_axis(Axis(1)).filter(|_| others.ncols() > 1) else { continue };
        others -= &mean.view().insert_axis(Axis(1));
        let seen: Vec<usize> = (0..values.nrows()).filter(|&step| !values[[step, series]].is_nan()).collect();
        let design = pick_rows(&others, &seen);
        let changes =
            design.axis_windows(Axis(0), 2).into_iter().flat_map(|pair| &pair.row(1) - &pair.row(0));
        let ridge = noise * Moments::of(changes).deviation().powi(2) * (others.ncols() - 1) as f64;
        let own: Array1<f64> = seen.iter().map(|&step| values[[step, series]] - mean[step]).collect();
        if let Ok(gram) =
            Cholesky::regularised(&(inner(&design, &design) + Array2::<f64>::eye(others.ncols()) * ridge))
        {
            filled.column_mut(series).assign(&(others.dot(&gram.solve(&design.t().dot(&own))) + mean));
        }
    }
    filled
}

impl Fitted for InUnits {
    fn predict(&self, table: &Table, cells: &[Cell], interrupted: Interrupted) -> Vec<Predictions> {
        let (order, standard, mut numbers) = (&table.layout.order, &self.0, table.numbers());
        // In the user's units, divided by a typical spread.
        let unit = standard.spreads[0].max(f64::MIN_POSITIVE);
        numbers
            .indexed_iter_mut()
            .for_each(|((_, col), value)| *value = standard.restored(col, *value) / unit);
        let (values, mut wanted) = (order.arranged(&numbers), vec![false; numbers.ncols()]);
        let is_number = |cell: &Cell| table.columns()[cell[1]].is_number();
        cells.iter().filter(|cell| is_number(cell)).for_each(|cell| wanted[cell[1]] = true);
        let is_positive = values.iter().all(|&value| value.is_nan() || value > 0.0);
        let plain = NOISES.map(|noise| continued(&values, &wanted, noise, interrupted));
        let logarithmic = is_positive.then(|| continued(&values.ln(), &wanted, NOISES[0], interrupted).exp());
        let of_member = |(member, filled): (&'static str, Array2<f64>)| {
            let estimate = |cell: &Cell| match is_number(cell) {
                true => Estimate::Number(standard.scaled(cell[1], filled[order.place(*cell)] * unit)),
                false => Estimate::None,
            };
            Predictions::new(member, cells.iter().map(estimate).collect())
        };
        MEMBERS.into_iter().zip(plain.into_iter().chain(logarithmic)).map(of_member).collect()
    }
}
