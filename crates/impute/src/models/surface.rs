//! Fills a table that is smooth both ways, as an image is. With the grid's Laplacian `L`, a
//! membrane minimises `xᵀLx` and a thin plate `xᵀL²x`, both through the known cells.

use ndarray::{Array2, s};

use super::{Context, Estimate, Fitted, Interrupted, Model, Predictions};
use crate::error::Result;
use crate::linalg::krylov::{Budget, solve_within};
use crate::linalg::stats::Moments;
use crate::table::{Cell, Table};

/// A hole takes about as many steps as it is wide.
const MEMBRANE: Budget = Budget { steps: 1000, tolerance: 1e-4 };
/// It starts from the membrane, and stays near that inside a wide hole.
const THIN_PLATE: Budget = Budget { steps: 50, tolerance: 1e-3 };

pub struct Surface;

impl Model for Surface {
    fn members(&self) -> &'static [&'static str] {
        &["membrane", "thin plate"]
    }

    fn suits(&self, table: &Table) -> bool {
        table.layout.order.timelines().count() == 2
    }

    fn uses_order(&self) -> bool {
        true
    }

    fn fit(&self, _: &Table, _: &Context) -> Result<Box<dyn Fitted>> {
        Ok(Box::new(Self))
    }
}

impl Fitted for Surface {
    fn predict(&self, table: &Table, cells: &[Cell], interrupted: Interrupted) -> Vec<Predictions> {
        let order = &table.layout.order;
        let of_member = |(&member, filled): (&&'static str, Array2<f64>)| {
            let estimate = |&cell: &Cell| match table.columns()[cell[1]].is_number() {
                true => Estimate::Number(filled[order.place(cell)]),
                false => Estimate::None,
            };
            Predictions::new(member, cells.iter().map(estimate).collect())
        };
        self.members()
            .iter()
            .zip(filled(&order.arranged(&table.numbers()), interrupted))
            .map(of_member)
            .collect()
    }
}

fn laplacian(x: &Array2<f64>) -> Array2<f64> {
    let mut result = Array2::zeros(x.raw_dim());
    for (first, second) in [(s![..-1, ..], s![1.., ..]), (s![.., ..-1], s![.., 1..])] {
        let steps = &x.slice(second) - &x.slice(first);
        result.slice_mut(second).scaled_add(1.0, &steps);
        result.slice_mut(first).scaled_add(-1.0, &steps);
    }
    result
}

/// The membrane, and the thin plate.
fn filled(table: &Array2<f64>, interrupted: &dyn Fn() -> bool) -> [Array2<f64>; 2] {
    let (mean, gaps) =
        (Moments::of(table.iter().copied()).mean, table.mapv(|value| f64::from(value.is_nan())));
    let mut surface = table.mapv(|value| if value.is_nan() { 0.0 } else { value - mean });
    let mut relax = |stiffness: &dyn Fn(&Array2<f64>) -> Array2<f64>, budget| {
        let force = |x: &Array2<f64>| stiffness(x) * &gaps;
        surface -= &solve_within(force, Clone::clone, &force(&surface), budget, interrupted).solution;
        &surface + mean
    };
    [relax(&laplacian, MEMBRANE), relax(&|x| laplacian(&laplacian(x)), THIN_PLATE)]
}
