//! Straight lines between the known values of a series.

use matrec_learners::interpolation::interpolated;

use super::series::Series;
use super::{Context, Fitted, Interrupted, Model, Predictions};
use crate::error::Result;
use crate::table::{Cell, Table};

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
