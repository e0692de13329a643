//! A typed table, whose rows are cases and whose columns are variables.
//!
//! Kinds, order and groups are decided here, once. The models only read them.

pub mod blocks;
mod cause;
pub mod decisions;
mod empty_rows;
pub mod evidence;
pub mod identifiers;
mod kinds;
pub mod order;
pub mod overlap;
pub mod panel;
pub mod rules;
pub mod standard;

use std::sync::Arc;

use ndarray::{Array2, ArrayRef1, Axis, s};

use super::Settings;
use crate::schema::Schema;
pub use kinds::distinct;
use order::Order;
use panel::Panel;
use standard::Standard;

/// A row and a column.
pub type Cell = [usize; 2];

/// A category's levels, the commonest first.
#[derive(Clone)]
pub enum Levels {
    Numbers(Vec<f64>),
    Words(Vec<String>),
}

#[derive(Clone)]
pub enum Kind {
    Number,
    /// Its cells are places among the levels.
    Category(Arc<Levels>),
    /// It predicts, and is never filled.
    Time,
}

#[derive(Clone)]
pub struct Column {
    pub kind: Kind,
    /// Its place in the [`Schema`].
    pub position: usize,
}

impl Column {
    pub fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Number)
    }

    /// How many levels it has, if it is a category.
    pub fn levels(&self) -> Option<usize> {
        let Kind::Category(levels) = &self.kind else { return None };
        Some(match &**levels {
            Levels::Numbers(levels) => levels.len(),
            Levels::Words(levels) => levels.len(),
        })
    }

    /// The numbers that the levels stand for, if it is a code.
    pub fn codes(&self) -> Option<&[f64]> {
        let Kind::Category(levels) = &self.kind else { return None };
        let Levels::Numbers(codes) = &**levels else { return None };
        Some(codes)
    }

    /// What the user's matrix has for a value of this column.
    pub fn to_matrix(&self, value: f64) -> f64 {
        self.codes().filter(|_| !value.is_nan()).map_or(value, |codes| codes[value as usize])
    }

    /// The reverse, taking the nearest level for a code.
    pub fn nearest(&self, value: f64) -> f64 {
        let distance = |code: &(usize, &f64)| (code.1 - value).abs();
        let nearest = self
            .codes()
            .and_then(|codes| codes.iter().enumerate().min_by(|a, b| distance(a).total_cmp(&distance(b))));
        nearest.map_or(value, |code| code.0 as f64)
    }

    /// The same, but a code that is no level is unknown.
    pub fn of_matrix(&self, value: f64) -> f64 {
        let is_it = |code: &f64| (code - value).abs() <= kinds::ROUNDING * value.abs();
        self.codes().map_or(value, |codes| codes.iter().position(is_it).map_or(f64::NAN, |at| at as f64))
    }
}

/// All but the cells.
#[derive(Clone, Default)]
pub struct Layout {
    pub columns: Vec<Column>,
    /// The first columns are those of the user's matrix. Categories held as text, and times, follow.
    pub in_matrix: usize,
    pub order: Order,
    /// In a long table, whose row it is and when.
    pub panel: Option<Arc<Panel>>,
    /// Whether the gaps are [`blocks`] along its one ordered side.
    pub has_blocks: bool,
}

#[derive(Clone)]
pub struct Table {
    /// NaN marks a gap.
    pub cells: Array2<f64>,
    pub layout: Arc<Layout>,
}

impl Table {
    /// The columns of `matrix` and the others that models can use, as rows with no order.
    /// Only in a file are numbers taken for codes unasked.
    pub fn typed(matrix: Array2<f64>, schema: &Schema, is_file: bool, settings: &Settings) -> Self {
        kinds::typed(matrix, schema, is_file, settings)
    }

    /// The same table with its groups, or else with the order of its rows and columns.
    pub fn ordered(mut self, schema: &Schema, labels: [Option<&[String]>; 2], settings: &Settings) -> Self {
        /// Where more of the rows than this lack a key, the file's own order places them better.
        const UNPLACED: f64 = 0.05;
        let mut panel = Panel::find(&self, schema, settings).map(Arc::new);
        let is_firm = |panel: &Arc<Panel>| {
            settings.group_column.is_some()
                || panel.sequences.iter().map(Vec::len).sum::<usize>() as f64
                    >= (1.0 - UNPLACED) * self.rows() as f64
        };
        let order = if panel.as_ref().is_some_and(is_firm) {
            Order::default()
        } else {
            Order::of(&self, schema, labels, settings)
        };
        let is_as_given = |timeline: &order::Timeline| timeline.steps.is_sorted();
        panel.take_if(|_| order.0[0].as_ref().is_some_and(is_as_given));
        let order = if panel.is_some() { Order::default() } else { order };
        if let Some(panel) = &panel {
            kinds::make_category(&mut self, panel.group);
        }
        let has_blocks = match &order.0 {
            [Some(timeline), None] => blocks::are_found(&self.numbers(), timeline),
            [None, Some(timeline)] => blocks::are_found(&self.numbers().t(), timeline),
            _ => false,
        };
        let has_blocks = has_blocks
            && settings.scale != Some(super::Scale::Columns)
            && (0..self.layout.in_matrix).all(|col| !self.is_category(col));
        let layout = Arc::make_mut(&mut self.layout);
        layout.has_blocks = has_blocks;
        (layout.order, layout.panel) = (order, panel);
        self
    }

    /// The numbers alone, with rows and columns exchanged.
    pub fn turned(&self) -> Self {
        let (rows, Order([down, across])) = (self.rows(), self.layout.order.clone());
        let columns = (0..rows).map(|position| Column { kind: Kind::Number, position }).collect();
        let layout = Layout {
            columns,
            in_matrix: rows,
            order: Order([across, down]),
            panel: None,
            has_blocks: self.layout.has_blocks,
        };
        Self { cells: crate::linalg::dense::row_major(&self.numbers().t()), layout: Arc::new(layout) }
    }

    /// The same cells as rows that have no place among each other, as new ones have not.
    pub fn unordered(&self, across: Option<order::Timeline>) -> Self {
        let layout = Layout {
            order: Order([None, across]),
            panel: None,
            has_blocks: false,
            ..Layout::clone(&self.layout)
        };
        Self { cells: self.cells.clone(), layout: Arc::new(layout) }
    }

    /// Some columns, with no order.
    pub fn part(&self, columns: &[usize]) -> Self {
        let layout = Layout {
            columns: columns.iter().map(|&col| self.columns()[col].clone()).collect(),
            ..Layout::default()
        };
        let cells =
            Array2::from_shape_fn((self.rows(), columns.len()), |(row, at)| self.cells[[row, columns[at]]]);
        Self { cells, layout: Arc::new(layout) }
    }

    pub fn with_cells(&self, cells: Array2<f64>) -> Self {
        Self { cells, layout: self.layout.clone() }
    }

    pub fn without(&self, cells: impl Iterator<Item = Cell>) -> Self {
        let mut table = self.clone();
        cells.for_each(|cell| table.cells[cell] = f64::NAN);
        table
    }

    pub fn rows(&self) -> usize {
        self.cells.nrows()
    }

    pub fn columns(&self) -> &[Column] {
        &self.layout.columns
    }

    pub fn is_category(&self, col: usize) -> bool {
        self.columns()[col].levels().is_some()
    }

    pub fn has_categories(&self) -> bool {
        (0..self.columns().len()).any(|col| self.is_category(col))
    }

    /// The columns of the user's matrix, those of codes being empty.
    pub fn numbers(&self) -> Array2<f64> {
        let mut numbers = crate::linalg::dense::row_major(&self.cells.slice(s![.., ..self.layout.in_matrix]));
        let columns = numbers.axis_iter_mut(Axis(1)).zip(self.columns());
        columns.filter(|(_, column)| !column.is_number()).for_each(|(mut cells, _)| cells.fill(f64::NAN));
        numbers
    }

    /// Each column's mean and deviation. A category's codes are left as they are.
    pub fn standard(&self) -> Standard {
        let mut standard = Standard::of(&self.cells);
        for col in (0..self.columns().len()).filter(|&col| self.is_category(col)) {
            (standard.centres[col], standard.spreads[col]) = (0.0, 1.0);
        }
        standard
    }

    /// The gaps of the numbers and the categories, row by row.
    pub fn gaps(&self) -> Vec<Cell> {
        let is_gap = |&((_, col), value): &((usize, usize), &f64)| {
            value.is_nan() && !matches!(self.columns()[col].kind, Kind::Time)
        };
        self.cells.indexed_iter().filter(is_gap).map(|((row, col), _)| [row, col]).collect()
    }

    /// The rows of each group, or of the whole table, in the order of time. None if they have no order.
    pub fn sequences(&self) -> Vec<Vec<usize>> {
        match (&self.layout.panel, &self.layout.order.0[0]) {
            (Some(panel), _) => panel.sequences.clone(),
            (None, timeline) => timeline.iter().map(order::Timeline::sorted_lines).collect(),
        }
    }

    pub fn has_order(&self) -> bool {
        self.layout.panel.is_some() || self.layout.order.timelines().count() > 0
    }
}

/// The values that are not gaps.
pub fn known(values: &ArrayRef1<f64>) -> impl Iterator<Item = f64> + Clone {
    values.iter().copied().filter(|value| !value.is_nan())
}

/// The least and the most of the known values.
pub fn range_of(values: &ArrayRef1<f64>) -> [f64; 2] {
    known(values).fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], x| [least.min(x), most.max(x)])
}

/// Calls `visit` with each gap of a series, and the known places before and after it.
pub fn for_each_gap(series: &ArrayRef1<f64>, mut visit: impl FnMut(usize, Option<usize>, Option<usize>)) {
    let mut before = None;
    for after in (0..series.len()).filter(|&at| !series[at].is_nan()).map(Some).chain([None]) {
        (before.map_or(0, |known| known + 1)..after.unwrap_or(series.len()))
            .for_each(|gap| visit(gap, before, after));
        before = after;
    }
}
