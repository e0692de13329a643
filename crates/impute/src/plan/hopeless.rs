//! Finds the columns whose gaps are left because of what the held-out cells say.

use matrec_solvers::completion::Accuracy;
use ndarray::ArrayRef1;

use super::Plan;
use crate::iteration::Reason;
use crate::table::{Table, distinct, known, range_of};

/// This many levels are names, for which a near miss is worth nothing.
pub const MANY_LEVELS: usize = 50;
/// A column of this many is left if it is also hopeless.
const UNTOLD_LEVELS: usize = 20;
/// A guess that is wrong this often is of no use among them.
const HOPELESS: f64 = 0.8;

impl Plan {
    /// Leaves the columns that turn out to name things. A guess at such a name would be another's, or nobody's.
    pub fn leave_hopeless(&mut self, table: &Table, accuracy: &[Option<Accuracy>]) {
        for (col, accuracy) in accuracy.iter().enumerate() {
            let Some(accuracy) = accuracy.filter(|own| !own.is_determined) else { continue };
            if table.columns()[col].levels() >= Some(UNTOLD_LEVELS) && accuracy.error > HOPELESS {
                self.leave(col, Reason::Unpredictable);
            } else if table.columns()[col].is_number()
                && !self.rules.have_identity(col)
                && are_long(&table.cells.column(col))
            {
                self.leave(col, Reason::Identifier);
            }
        }
    }
}

/// Whether they are whole numbers of six digits or more, about equally long, that rarely repeat, as phone numbers are.
fn are_long(values: &ArrayRef1<f64>) -> bool {
    const LONG: f64 = 1e5;
    let [least, most] = range_of(values);
    (LONG..=most).contains(&least)
        && most < 10.0 * least
        && known(values).all(|value| value.fract() == 0.0)
        && 2 * distinct(values).len() >= known(values).count()
}
