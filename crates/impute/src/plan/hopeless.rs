//! Finds the columns whose gaps are left because of what the held-out cells say.

use matrec_solvers::completion::Accuracy;

use super::blanks::Blanks;
use super::{Plan, Policy, identifiers};
use crate::iteration::Reason;
use crate::table::{Table, known};

/// This many levels are names, for which a near miss is worth nothing.
pub const MANY_LEVELS: usize = 50;

impl Plan {
    /// Leaves the columns that turn out to name their rows, or to be remarks. Numbers can be remarks only if they
    /// `are_variables`, and not ratings or steps in time.
    pub fn leave_hopeless(
        &mut self,
        table: &Table,
        blanks: &Blanks,
        accuracy: &[Option<Accuracy>],
        are_variables: bool,
    ) {
        let blank_share =
            |col: usize| 1.0 - known(&table.cells.column(col)).count() as f64 / table.rows() as f64;
        let numeric = (0..accuracy.len()).filter(|&col| table.columns()[col].is_numeric());
        // Draws are made for gaps that are hard to predict.
        let least_blank = if self.policy == Policy::JudgeForDraws {
            1.0
        } else {
            numeric.map(blank_share).fold(1.0, f64::min)
        };
        for (col, &accuracy) in accuracy.iter().enumerate() {
            let filled = self.filled_rows(col, table, blanks).len() as f64 / table.rows() as f64;
            if filled == 0.0 || (self.rules.explain(col) && table.columns()[col].is_numeric()) {
                continue;
            }
            let shares = Shares { blank: blank_share(col), filled, least_blank };
            if accuracy.is_some_and(|accuracy| is_identifier(table, col, accuracy)) {
                self.leave(col, Reason::Identifier);
            } else if table.columns()[col].is_numeric() {
                if are_variables && accuracy.is_some_and(|accuracy| shares.make_numbers_remarks(accuracy)) {
                    self.leave(col, Reason::NotApplicable);
                }
            } else if shares.make_words_remarks(accuracy) {
                self.leave(col, Reason::NotApplicable);
            }
        }
    }
}

/// Shares of the rows.
struct Shares {
    blank: f64,
    /// Those blanks that no other reason explains.
    filled: f64,
    /// In the fullest numeric column.
    least_blank: f64,
}

/// The blanks of a remark say that there was nothing to note. They are many, and it is hard to predict or mostly does not apply.
impl Shares {
    const MOSTLY: f64 = 2.0 / 3.0;
    /// Gaps that come by chance do not empty one column by this share of the rows more than another.
    const APART: f64 = 1.0 / 3.0;

    fn make_numbers_remarks(&self, accuracy: Accuracy) -> bool {
        let is_apart = self.blank - self.least_blank > Self::APART;
        self.blank > Self::MOSTLY && (!accuracy.is_determined || (is_apart && !accuracy.is_close()))
    }

    fn make_words_remarks(&self, accuracy: Option<Accuracy>) -> bool {
        /// A text that was labelled in part is wrong less often than this.
        const RARELY: f64 = 0.15;
        if self.blank > Self::MOSTLY {
            2.0 * self.filled < self.blank
                || accuracy.is_none_or(|own| !own.is_close() || own.error >= RARELY)
        } else {
            self.filled - self.least_blank > Self::APART && accuracy.is_some_and(|own| own.error > 0.5)
        }
    }
}

/// Whether a column that cannot be guessed names its rows, by whole numbers or by very many levels.
fn is_identifier(table: &Table, col: usize, accuracy: Accuracy) -> bool {
    /// A guess that is wrong this often is of no use among many levels.
    const HOPELESS: f64 = 0.8;
    /// Nor among this many, if it does not beat the commonest.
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
