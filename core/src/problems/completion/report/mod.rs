//! Decides what goes into each gap of a file, and says what was done.

mod columns;

use std::collections::HashMap;

use super::ensemble::levels::{Accuracy, LevelFills, MANY_LEVELS};
use super::fills::Fills;
use super::plan::Plan;
use super::table::decisions::Decisions;
use super::table::rules::Rules;
use super::table::{Cell, Table, identifiers, known};
use crate::iteration::{ColumnReport, Reason};
use crate::schema::Schema;
pub use columns::record;

/// A file's table, with what is known of its gaps.
pub struct Decided<'a> {
    pub table: &'a Table,
    pub decisions: Decisions,
    /// By column of the table.
    pub accuracy: Vec<Option<Accuracy>>,
    /// Whether the matrix's columns are variables, and not ratings or steps in time.
    has_own_columns: bool,
}

impl<'a> Decided<'a> {
    /// Every gap of a bare matrix is filled.
    pub fn of(plan: &'a Plan) -> Option<Self> {
        let table = plan.table.as_ref()?;
        let decisions = plan.decisions.clone().unwrap_or_else(|| Decisions::to_fill_all(table));
        let has_own_columns = plan.has_own_columns && !plan.are_ratings && plan.decisions.is_some();
        Some(Self { has_own_columns, ..Self::new(table, decisions) })
    }

    pub fn new(table: &'a Table, decisions: Decisions) -> Self {
        Self { table, decisions, accuracy: vec![None; table.columns().len()], has_own_columns: true }
    }

    /// Takes in what the held-out cells say, and leaves the columns that turn out to name their rows.
    pub fn judge(&mut self, numbers: &[Accuracy], levels: Option<&LevelFills>, has_draws: bool) {
        // Draws are made for gaps that are hard to predict.
        let shares = (0..self.table.layout.in_matrix).filter(|_| !has_draws).map(|col| self.blank_share(col));
        let least_blank = shares.fold(1.0, f64::min);
        let unsure = levels.iter().filter(|_| !has_draws).flat_map(|levels| levels.unsure.iter().copied());
        self.decisions.leave_cells(unsure, Reason::Identifier);
        for col in 0..self.accuracy.len() {
            let accuracy = match levels.filter(|_| self.table.is_category(col)) {
                Some(levels) => levels.accuracy[col],
                None => numbers.get(col).copied().filter(|_| !self.table.is_category(col)),
            };
            if accuracy.is_some_and(|accuracy| is_identifier(self.table, col, accuracy)) {
                self.decisions.leave(col, Reason::Identifier);
            }
            if self.is_remark(col, accuracy, least_blank) {
                self.decisions.leave(col, Reason::NotApplicable);
            }
            self.accuracy[col] = accuracy;
        }
    }

    /// Whether its blanks say that there was nothing to note: they are many, and it is hard to predict or mostly
    /// does not apply.
    fn is_remark(&self, col: usize, accuracy: Option<Accuracy>, least_blank: f64) -> bool {
        const MOSTLY: f64 = 2.0 / 3.0;
        /// Gaps that come by chance do not empty one column by this share of the rows more than another.
        const APART: f64 = 1.0 / 3.0;
        /// A text that was labelled in part is wrong less often than this.
        const RARELY: f64 = 0.15;
        let (table, blank) = (self.table, self.blank_share(col));
        if col < table.layout.in_matrix {
            let is_hard =
                |own: Accuracy| !own.is_determined || (blank - least_blank > APART && !own.is_close());
            return blank > MOSTLY && self.has_own_columns && accuracy.is_some_and(is_hard);
        }
        let filled = (0..table.rows()).filter(|&row| self.decisions.is_filled(table, [row, col])).count();
        let unexplained = filled as f64 / table.rows() as f64;
        match blank > MOSTLY {
            true => {
                2.0 * unexplained < blank || accuracy.is_none_or(|own| !own.is_close() || own.error >= RARELY)
            }
            false => unexplained - least_blank > APART && accuracy.is_some_and(|own| own.error > 0.5),
        }
    }

    fn blank_share(&self, col: usize) -> f64 {
        1.0 - known(&self.table.cells.column(col)).count() as f64 / self.table.rows() as f64
    }

    /// The gaps that are filled, row by row.
    pub fn gaps(&self) -> Vec<Cell> {
        let mut gaps = self.table.gaps();
        gaps.retain(|&cell| self.decisions.is_filled(self.table, cell));
        gaps
    }

    /// For each of `gaps`, in the table's units. `estimate` gives a cell of the matrix.
    pub fn estimates(
        &self,
        gaps: &[Cell],
        estimate: &dyn Fn(Cell) -> f64,
        levels: Option<&LevelFills>,
    ) -> Vec<f64> {
        let levels: HashMap<Cell, f64> =
            levels.iter().flat_map(|levels| levels.cells.iter().copied()).collect();
        let value = |cell: &Cell| {
            levels
                .get(cell)
                .copied()
                .unwrap_or_else(|| self.table.columns()[cell[1]].nearest(estimate(*cell)))
        };
        gaps.iter().map(value).collect()
    }

    /// With `rules`, each of the `values` becomes one that its cell can hold.
    pub fn fills(&self, gaps: &[Cell], mut values: Vec<f64>, rules: Option<&Rules>) -> Fills {
        if let Some(rules) = rules {
            let largest = self
                .accuracy
                .iter()
                .flatten()
                .fold(f64::MIN_POSITIVE, |largest, column| largest.max(column.error));
            let variance =
                |at: usize| self.accuracy[gaps[at][1]].map_or(1.0, |column| (column.error / largest).powi(2));
            rules.apply(self.table, gaps, &rules.bounds(self.table, gaps), &mut values, &variance, true);
        }
        Fills::of(self.table, gaps, &values, &|col| self.table.columns()[col].position)
    }

    /// For each column that has gaps. `is_determined` judges one of the table's that has fills.
    pub fn columns(
        &self,
        schema: &Schema,
        is_determined: &dyn Fn(usize) -> Option<bool>,
    ) -> Vec<ColumnReport> {
        columns::describe(self, schema, is_determined)
    }
}

/// Whether a column that cannot be guessed names its rows, by whole numbers or by very many levels.
fn is_identifier(table: &Table, col: usize, accuracy: Accuracy) -> bool {
    /// A guess that is wrong this often is of no use among many levels.
    const HOPELESS: f64 = 0.8;
    /// Nor among so many, if it does not beat the commonest.
    const NAMES: usize = 20;
    let values = table.cells.column(col);
    match table.columns()[col].levels() {
        Some(levels) => {
            levels >= if accuracy.is_determined { MANY_LEVELS } else { NAMES } && accuracy.error > HOPELESS
        }
        None => {
            (!accuracy.is_determined && identifiers::are_long(&values))
                || (!accuracy.is_close() && identifiers::never_tie(&values))
        }
    }
}
