//! Decides what goes into each gap of a file, and says what was done.

mod columns;

use std::collections::HashMap;

use super::ensemble::levels::{Accuracy, LevelFills};
use super::fills::Fills;
use super::plan::Plan;
use super::table::decisions::Decisions;
use super::table::rules::Rules;
use super::table::{Cell, Table, distinct, known, range_of};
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
    pub fn judge(&mut self, numbers: &[Accuracy], levels: Option<&LevelFills>) {
        for col in 0..self.accuracy.len() {
            let accuracy = match levels.filter(|_| self.table.is_category(col)) {
                Some(levels) => levels.accuracy[col],
                None => numbers.get(col).copied().filter(|_| !self.table.is_category(col)),
            };
            if accuracy.is_some_and(|accuracy| is_identifier(self.table, col, accuracy)) {
                self.decisions.leave(col, Reason::Identifier);
            }
            if self.is_remark(col, accuracy) {
                self.decisions.leave(col, Reason::NotApplicable);
            }
            self.accuracy[col] = accuracy;
        }
    }

    /// Whether it is mostly blank, and either hard to predict or mostly does not apply. A blank then says that
    /// there was nothing to note.
    fn is_remark(&self, col: usize, accuracy: Option<Accuracy>) -> bool {
        /// A text that was labelled in part is wrong less often than this, and than the second share of the obvious guess.
        const RARELY: (f64, f64) = (0.15, 0.5);
        let (table, count) = (self.table, known(&self.table.cells.column(col)).count());
        let filled = || (0..table.rows()).filter(|&row| self.decisions.is_filled(table, [row, col])).count();
        let is_hard =
            |own: Accuracy| !own.is_determined || own.error >= RARELY.0.min(RARELY.1 * own.baseline_error);
        3 * count < table.rows()
            && match col < table.layout.in_matrix {
                true => self.has_own_columns && accuracy.is_some_and(|own| !own.is_determined),
                false => accuracy.is_none_or(is_hard) || 2 * filled() < table.rows() - count,
            }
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

/// Whether a column that nothing predicts holds long whole numbers that rarely repeat, or very many levels.
fn is_identifier(table: &Table, col: usize, accuracy: Accuracy) -> bool {
    /// Phone and account numbers have at least six digits, and about as many as each other.
    const LONG: f64 = 1e5;
    /// A guess among so many levels that is wrong this often is of no use.
    const HOPELESS: (usize, f64) = (50, 0.8);
    /// So is one among fewer, if it does not beat the commonest.
    const NAMES: usize = 20;
    let values = table.cells.column(col);
    if let Some(levels) = table.columns()[col].levels() {
        return levels >= if accuracy.is_determined { HOPELESS.0 } else { NAMES }
            && accuracy.error > HOPELESS.1;
    }
    let [least, most] = range_of(&values);
    !accuracy.is_determined
        && (LONG..=most).contains(&least)
        && most < 10.0 * least
        && known(&values).all(|value| value.fract() == 0.0)
        && 2 * distinct(&values).len() >= known(&values).count()
}
