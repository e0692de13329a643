//! The plan: each column's kind, which of its gaps are filled, and what the fills obey.
//!
//! It is plain data. It is made once, stored with the result, and applied alike to the job's rows and to new ones.

pub mod blanks;
mod cause;
pub mod condition;
mod empty_rows;
mod hopeless;

mod reasons;
pub mod request;
mod shown;
mod wishes;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::iteration::Reason;
use crate::rules::Rules;
use crate::table::keys::Keys;
use crate::table::{Cell, Column, Table};
use blanks::Blanks;
use condition::Condition;
use request::{Literal, Wish};

/// What becomes of a cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// The file has something there, though perhaps no value.
    Kept,
    Filled,
    Left(Reason),
}

pub type Fates = Array2<Fate>;

/// How far the request leaves it to the data which gaps are filled.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Policy {
    /// Every gap of a bare matrix is filled.
    FillAll,
    /// A named model fills all that it can.
    FillValues,
    /// Blanks that seem to mean something are left.
    Judge,
    /// The same, but gaps that are merely hard to predict are what draws are for.
    JudgeForDraws,
}

impl Policy {
    fn judges(self) -> bool {
        matches!(self, Self::Judge | Self::JudgeForDraws)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ColumnPlan {
    pub column: Column,
    /// `fill_columns` lists it, so it is filled whatever it holds.
    is_asked: bool,
    /// The user's plan says what becomes of its gaps.
    is_settled: bool,
    /// Why all its gaps are left.
    left: Option<Reason>,
    /// What its gaps get in place of an estimate.
    pub constant: Option<Literal>,
    /// What must hold for a gap to be filled, each with the reason for leaving it otherwise.
    conditions: Vec<(Condition, Reason)>,
    has_stated_conditions: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Plan {
    pub policy: Policy,
    pub columns: Vec<ColumnPlan>,
    pub keys: Keys,
    pub rules: Rules,
}

impl Plan {
    /// `asked` are the positions of the only columns to fill, if the user has named any.
    pub fn of(
        table: &Table,
        blanks: &Blanks,
        keys: Keys,
        rules: Rules,
        policy: Policy,
        asked: &[usize],
        wishes: &[Wish],
    ) -> Self {
        let column_plan = |column: &Column| {
            let is_asked = policy == Policy::FillAll || asked.contains(&column.position);
            let left = if column.is_time() {
                Some(Reason::Identifier)
            } else {
                (!is_asked && !asked.is_empty()).then_some(Reason::NotAsked)
            };
            ColumnPlan {
                column: column.clone(),
                is_asked,
                is_settled: false,
                left,
                constant: None,
                conditions: Vec::new(),
                has_stated_conditions: false,
            }
        };
        let mut plan =
            Self { policy, columns: table.columns().iter().map(column_plan).collect(), keys, rules };
        if policy != Policy::FillAll {
            plan.take_in(table, wishes);
            reasons::find(&mut plan, table, blanks);
        }
        plan
    }

    pub fn is_for_a_file(&self) -> bool {
        self.policy != Policy::FillAll
    }

    pub fn table_columns(&self) -> Vec<Column> {
        self.columns.iter().map(|plan| plan.column.clone()).collect()
    }

    /// For the job's table, or any other with its columns.
    pub fn fates(&self, table: &Table, blanks: &Blanks) -> Fates {
        let mut fates = Array2::from_elem(table.cells.raw_dim(), Fate::Kept);
        for (col, plan) in self.columns.iter().enumerate() {
            for (row, fate) in plan.fates(col, table, blanks) {
                fates[[row, col]] = fate;
            }
        }
        fates
    }

    pub fn leaves_all(&self, col: usize) -> bool {
        self.columns[col].left.is_some()
    }

    /// Whether a gap of this column is left if its likeliest level is more likely wrong than right.
    pub fn leaves_unsure(&self, col: usize) -> bool {
        let plan = &self.columns[col];
        self.policy != Policy::JudgeForDraws
            && self.is_open(col)
            && plan.column.levels() >= Some(hopeless::MANY_LEVELS)
    }

    /// Whether the user has left it to the data what becomes of a column's gaps.
    pub fn is_open(&self, col: usize) -> bool {
        !self.columns[col].is_asked && !self.columns[col].is_settled
    }

    /// Leaves all of a column's gaps, unless the user has said otherwise.
    pub fn leave(&mut self, col: usize, reason: Reason) {
        if self.is_open(col) {
            self.columns[col].left.get_or_insert(reason);
        }
    }

    /// The same in the rows that fail a condition.
    pub fn leave_unless(&mut self, col: usize, condition: Condition, reason: Reason) {
        self.columns[col].conditions.push((condition, reason));
    }

    /// Leaves the gaps whose conditions are about a cell that was a gap itself, unless its fill meets them.
    pub fn leave_by_fills(&self, table: &Table, fates: &mut Fates, fill: &dyn Fn(Cell) -> f64) {
        for (col, plan) in self.columns.iter().enumerate() {
            for (condition, reason) in &plan.conditions {
                for row in 0..table.rows() {
                    let tested = [row, condition.col];
                    if fates[[row, col]] == Fate::Filled
                        && condition.holds(table.cells[tested]).is_none()
                        && (fates[tested] != Fate::Filled || condition.holds(fill(tested)) != Some(true))
                    {
                        fates[[row, col]] = Fate::Left(*reason);
                    }
                }
            }
        }
    }

    /// The rows in which a column would be filled.
    fn filled_rows(&self, col: usize, table: &Table, blanks: &Blanks) -> Vec<usize> {
        let fates = self.columns[col].fates(col, table, blanks);
        fates.into_iter().filter(|gap| gap.1 == Fate::Filled).map(|gap| gap.0).collect()
    }
}

impl ColumnPlan {
    /// The row and the fate of each of its gaps.
    fn fates(&self, col: usize, table: &Table, blanks: &Blanks) -> Vec<(usize, Fate)> {
        let fate = |row: usize| {
            let fails =
                |own: &&(Condition, Reason)| own.0.holds(table.cells[[row, own.0.col]]) == Some(false);
            let reason = self.left.or(blanks.reason([row, col], self.is_asked));
            reason
                .or_else(|| self.conditions.iter().find(fails).map(|own| own.1))
                .map_or(Fate::Filled, Fate::Left)
        };
        blanks.gaps_in(col).iter().map(|&row| (row, fate(row))).collect()
    }
}
