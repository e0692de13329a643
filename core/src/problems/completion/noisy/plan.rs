//! What can be told of the data before any model is fitted.

use ndarray::Array2;

use crate::problems::completion::scaling::Evidence;
use crate::problems::completion::series::order::Order;
use crate::problems::completion::{Observed, Scale, Settings};

/// A matrix is held densely if it has at most this many cells for each entry, or is small anyway.
const CELLS_FOR_AN_ENTRY: f64 = 8.0;
const SMALL_CELLS: f64 = 100_000.0;
const MAX_CELLS: f64 = 16e6;
/// A dense estimate is returned as its own SVD, which costs this squared for each longer line.
const MAX_SHORT_SIDE: usize = 2048;
/// The table, its scaled and sorted copies, the members' fills, the error bars and the SVD.
const BYTES_FOR_A_CELL: f64 = 200.0;

fn is_dense((rows, cols): (usize, usize), entries: usize) -> bool {
    let cells = rows as f64 * cols as f64;
    cells <= (CELLS_FOR_AN_ENTRY * entries as f64).clamp(SMALL_CELLS, MAX_CELLS)
        && rows.min(cols) <= MAX_SHORT_SIDE
}

/// The memory that the dense models may take.
pub fn dense_bytes(shape: (usize, usize), entries: usize) -> f64 {
    if is_dense(shape, entries) { BYTES_FOR_A_CELL * shape.0 as f64 * shape.1 as f64 } else { 0.0 }
}

pub struct Plan {
    /// The user's matrix in the solver's unit, with NaN for a gap, if it is held densely.
    pub table: Option<Array2<f64>>,
    pub order: Order,
    /// The user's axis whose lines are the variables: the columns, unless time runs across many of them.
    pub variable_axis: usize,
    /// The same as one of the solver's sides.
    pub variables: usize,
    pub scale: Scale,
    pub are_ratings: bool,
    /// False where a column is only a step in time, or a slice of an image or a symmetric matrix.
    pub has_own_columns: bool,
}

impl Plan {
    pub fn of(observed: &Observed, settings: &Settings) -> Self {
        let [rows, cols] = observed.reorient(observed.sides.each_ref());
        let table = is_dense((rows.length, cols.length), observed.matrix.count()).then(|| observed.table());
        let labels = [rows, cols].map(|side| side.labels.as_deref());
        let order = table.as_ref().map(|table| Order::of(table, labels, settings)).unwrap_or_default();
        let runs_across =
            order.0[1].is_some() && cols.length > rows.length && settings.scale != Some(Scale::Columns);
        let variable_axis = usize::from(!runs_across);
        let variables = observed.side_of(variable_axis);
        let evidence = Evidence::of(observed, variables);
        // Variables that blend into their neighbours, or that are also the cases, are of one kind.
        let is_uniform =
            (order.0[variable_axis].is_some() && !evidence.units_differ) || settings.symmetric == Some(true);
        let scale = settings.scale.unwrap_or(if is_uniform { Scale::None } else { evidence.scale() });
        Self {
            table,
            order,
            variable_axis,
            variables,
            scale,
            are_ratings: evidence.are_ratings,
            has_own_columns: variable_axis == 1 && !is_uniform,
        }
    }
}
