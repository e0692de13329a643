//! The plan: each column's kind, which of its gaps are filled, and what the fills obey.
//!
//! It is plain data. It is made once, stored with the result, and applied alike to the job's rows and to new ones.

pub mod blanks;
mod cause;
mod condition;
mod empty_rows;
mod hopeless;
mod identifiers;
mod reasons;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::iteration::Reason;
use crate::rules::Rules;
use crate::table::keys::Keys;
use crate::table::{Column, Table};
use blanks::Blanks;
use condition::Condition;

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
    /// The user wants it filled whatever it holds.
    is_asked: bool,
    /// Why all its gaps are left.
    left: Option<Reason>,
    /// The rows in which they are left.
    exceptions: Vec<(Condition, Reason)>,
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
    ) -> Self {
        let column_plan = |column: &Column| {
            let is_asked = policy == Policy::FillAll || asked.contains(&column.position);
            let left = if column.is_time() {
                Some(Reason::Identifier)
            } else {
                (!is_asked && !asked.is_empty()).then_some(Reason::NotAsked)
            };
            ColumnPlan { column: column.clone(), is_asked, left, exceptions: Vec::new() }
        };
        let mut plan =
            Self { policy, columns: table.columns().iter().map(column_plan).collect(), keys, rules };
        if policy != Policy::FillAll {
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
            && !plan.is_asked
            && plan.column.levels() >= Some(hopeless::MANY_LEVELS)
    }

    /// Leaves all of a column's gaps, unless the user asked for them.
    pub fn leave(&mut self, col: usize, reason: Reason) {
        let plan = &mut self.columns[col];
        if !plan.is_asked {
            plan.left.get_or_insert(reason);
        }
    }

    /// The same in the rows that meet a condition.
    fn leave_where(&mut self, col: usize, condition: Condition, reason: Reason) {
        let plan = &mut self.columns[col];
        if !plan.is_asked && plan.left.is_none() {
            plan.exceptions.push((condition, reason));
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
        let exceptions: Vec<(Vec<bool>, Reason)> =
            self.exceptions.iter().map(|(condition, reason)| (condition.rows(table), *reason)).collect();
        let fate = |row: usize| {
            let by_exception =
                || exceptions.iter().find(|exception| exception.0[row]).map(|exception| exception.1);
            self.left
                .or(blanks.reason([row, col], self.is_asked))
                .or_else(by_exception)
                .map_or(Fate::Filled, Fate::Left)
        };
        blanks.gaps_in(col).iter().map(|&row| (row, fate(row))).collect()
    }
}
