//! Straight lines between the known values of a series.

use ndarray::{Array2, ArrayRef2};

use super::series::Series;
use super::{Context, Fitted, Interrupted, Model, Predictions};
use crate::error::Result;
use crate::problems::completion::table::{Cell, Table, for_each_gap};

/// Along the rows' order, and along the columns'.
pub const MEMBERS: [&str; 2] = ["interpolation", "interpolation across"];

pub struct Interpolation;

impl Model for Interpolation {
    fn members(&self) -> &'static [&'static str] {
        &MEMBERS
    }

    fn suits(&self, table: &Table) -> bool {
        table.layout.order.timelines().count() > 0
    }

    fn uses_order(&self) -> bool {
        true
    }

    fn fit(&self, _: &Table, _: &Context) -> Result<Box<dyn Fitted>> {
        Ok(Box::new(Self))
    }
}

impl Fitted for Interpolation {
    fn predict(&self, table: &Table, cells: &[Cell], _: Interrupted) -> Vec<Predictions> {
        let fill = |series: Series| {
            series.predictions(
                MEMBERS[series.axis],
                &interpolated(&series.values, &series.timeline.times),
                cells,
            )
        };
        Series::each(table).map(fill).collect()
    }
}

/// Down each column: level beyond the ends, and zero for an empty series.
pub fn interpolated(table: &ArrayRef2<f64>, times: &[f64]) -> Array2<f64> {
    let mut filled = crate::linalg::dense::row_major(table);
    for (series, mut filled) in table.columns().into_iter().zip(filled.columns_mut()) {
        for_each_gap(&series, |gap, before, after| {
            filled[gap] = match (before, after) {
                (Some(a), Some(b)) if times[b] > times[a] => {
                    series[a] + (series[b] - series[a]) * (times[gap] - times[a]) / (times[b] - times[a])
                }
                _ => before.or(after).map_or(0.0, |known| series[known]),
            };
        });
    }
    filled
}
