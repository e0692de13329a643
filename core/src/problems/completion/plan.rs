//! What can be told of the data before any model is fitted.

use super::models::boosting;
use super::scaling::Evidence;
use super::table::Table;
use super::table::decisions::Decisions;
use super::table::order::Order;
use super::{Observed, Scale, Settings};
use crate::schema::Schema;

/// A matrix is held densely if it has at most this many cells for each entry, or is small anyway.
const CELLS_FOR_AN_ENTRY: f64 = 8.0;
const SMALL_CELLS: f64 = 100_000.0;
const MAX_CELLS: f64 = 16e6;
/// A file of up to so many cells has each gap decided, however sparse it is.
const DECIDED_CELLS: f64 = 1e6;
/// A dense estimate is returned as its own SVD, which costs this squared for each longer line.
const MAX_SHORT_SIDE: usize = 2048;
/// The table, its scaled and sorted copies, the members' fills, the error bars and the SVD.
const BYTES_FOR_A_CELL: f64 = 200.0;

/// How much data there are.
#[derive(Clone, Copy)]
pub struct Size<'a> {
    pub shape: (usize, usize),
    pub entries: usize,
    pub schema: Option<&'a Schema>,
}

impl Size<'_> {
    fn cells(self) -> f64 {
        self.shape.0 as f64 * self.shape.1 as f64
    }

    /// Whether the models of a whole table take part.
    pub fn is_dense(self) -> bool {
        let is_full =
            self.cells() <= (CELLS_FOR_AN_ENTRY * self.entries as f64).clamp(SMALL_CELLS, MAX_CELLS);
        (is_full || self.schema.is_some_and(Schema::has_categories))
            && self.shape.0.min(self.shape.1) <= MAX_SHORT_SIDE
    }

    /// Whether it is a file in which each gap is filled, or left for a reason.
    pub fn is_decided(self) -> bool {
        self.schema
            .is_some_and(|schema| self.is_dense() || self.cells() <= DECIDED_CELLS || schema.has_categories())
    }

    /// The memory of the table's models. They sample the rows, so it has a ceiling.
    pub fn model_bytes(self) -> f64 {
        const MODELS: (f64, f64) = (1.5, 130e6);
        const WITHOUT_FORESTS: f64 = 60e6;
        let has_forests =
            !boosting::suits_shape(self.shape) || self.schema.is_some_and(Schema::has_categories);
        (MODELS.0 * self.table_bytes()).min(if has_forests { MODELS.1 } else { WITHOUT_FORESTS })
    }

    /// The memory that holding it as a table may take.
    pub fn table_bytes(self) -> f64 {
        let cells = self.cells() + self.schema.map_or(0, Schema::cells_beside) as f64;
        if self.is_dense() || self.is_decided() { BYTES_FOR_A_CELL * cells } else { 0.0 }
    }
}

pub struct Plan {
    /// In the user's units, unless it is too large or too sparse.
    pub table: Option<Table>,
    pub is_dense: bool,
    /// For a file.
    pub decisions: Option<Decisions>,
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
    /// `outliers` are the entries that `observed` has lost, in the solver's frame.
    pub fn of(observed: &Observed, outliers: &[[usize; 2]], settings: &Settings) -> Self {
        let ([rows, cols], file) = (observed.reorient(observed.sides.each_ref()), observed.file.as_deref());
        let labels = [rows, cols].map(|side| side.labels.as_deref());
        let size = Size {
            shape: (rows.length, cols.length),
            entries: observed.matrix.count(),
            schema: file.map(|file| &*file.schema),
        };
        let table = (size.is_dense() || file.is_some()).then(|| {
            let bare = std::cell::LazyCell::new(|| Schema::of_matrix(cols.length, labels[1]));
            let schema = size.schema.unwrap_or_else(|| &bare);
            Table::typed(observed.table(), schema, file.is_some(), settings).ordered(schema, labels, settings)
        });
        let decisions = table.as_ref().zip(file).map(|(table, file)| {
            let mut derived = file.derived.clone();
            derived.cells.extend(outliers.iter().map(|&cell| observed.to_user(cell)));
            Decisions::of(table, &file.schema, derived, labels[0], settings)
        });
        let order = table.as_ref().map(|table| table.layout.order.clone()).unwrap_or_default();
        let has_codes =
            table.as_ref().is_some_and(|table| (0..cols.length).any(|col| table.is_category(col)));
        let has_blocks = table.as_ref().is_some_and(|table| table.layout.has_blocks);
        let runs_across = order.0[1].is_some()
            && (cols.length > rows.length || has_blocks)
            && settings.scale != Some(Scale::Columns)
            && !has_codes;
        let variable_axis = usize::from(!runs_across);
        let variables = observed.side_of(variable_axis);
        let evidence = Evidence::of(observed, variables);
        // Variables that blend into their neighbours, or that are also the cases, are of one kind.
        let is_uniform = (order.0[variable_axis].is_some() && !evidence.units_differ && !has_codes)
            || has_blocks
            || settings.symmetric == Some(true);
        Self {
            table,
            is_dense: size.is_dense(),
            decisions,
            variable_axis,
            variables,
            scale: settings.scale.unwrap_or(if is_uniform { Scale::None } else { evidence.scale() }),
            are_ratings: evidence.are_ratings,
            has_own_columns: variable_axis == 1 && !is_uniform,
        }
    }

    pub fn order(&self) -> Order {
        self.table.as_ref().map(|table| table.layout.order.clone()).unwrap_or_default()
    }

    /// Whether it follows subjects through time.
    pub fn is_panel(&self) -> bool {
        self.table.as_ref().is_some_and(|table| table.layout.panel.is_some() || table.layout.has_blocks)
    }

    /// Takes a cell of the user's to its case and its variable, and back.
    pub fn turn(&self, [row, col]: [usize; 2]) -> [usize; 2] {
        if self.variable_axis == 1 { [row, col] } else { [col, row] }
    }
}
