//! What the models of an ordered side share: the table's numbers as series that run down the rows.

use ndarray::Array2;

use super::{Estimate, Predictions};
use crate::linalg::standard::Standard;
use crate::table::order::Timeline;
use crate::table::{Cell, Table};

pub struct Series<'a> {
    /// Sorted, spaced and standardised, with NaN for a gap.
    pub values: Array2<f64>,
    pub timeline: &'a Timeline,
    /// The table's axis along which they run.
    pub axis: usize,
    table: &'a Table,
    standard: Standard,
}

impl<'a> Series<'a> {
    /// Along each ordered axis.
    pub fn each(table: &'a Table) -> impl Iterator<Item = Self> {
        let order = &table.layout.order;
        order.timelines().map(move |(axis, timeline)| {
            let arranged = order.arranged(&table.numbers());
            let series = if axis == 0 { arranged.view() } else { arranged.t() };
            let standard = Standard::of(&series);
            Self { values: standard.apply(&series), timeline, axis, table, standard }
        })
    }

    /// `filled` is `values` with no gaps.
    pub fn predictions(&self, member: &'static str, filled: &Array2<f64>, cells: &[Cell]) -> Predictions {
        let estimate = |&cell: &Cell| {
            if !self.table.columns()[cell[1]].is_number() {
                return Estimate::None;
            }
            let place = self.table.layout.order.place(cell);
            let (step, series) = (place[self.axis], place[1 - self.axis]);
            Estimate::Number(self.standard.restored(series, filled[[step, series]]))
        };
        Predictions::new(member, cells.iter().map(estimate).collect())
    }
}
