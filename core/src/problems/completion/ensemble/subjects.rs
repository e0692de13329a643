//! In a long table, the columns in which subjects differ by orders of size, as countries do in people.
//! Each subject then errs in proportion to its size, and a small share of another's value would swamp it.

use ndarray::Array1;

use crate::linalg::stats::Moments;
use crate::problems::completion::models::{Estimate, Predictions, model_of};
use crate::problems::completion::table::standard::Standard;
use crate::problems::completion::table::{Cell, Table, known, range_of};

/// The factor between the largest subject and the smallest, from which they are of other sizes.
const OTHER_SIZE: f64 = 30.0;
/// A subject's range is widened by its own length, and by this share of its size.
const MARGIN: f64 = 0.1;

#[derive(Clone, Copy)]
struct Subject {
    /// Beside the mean subject's.
    size: f64,
    /// How far a model that knows nothing of time is believed, in the table's units.
    reach: [f64; 2],
}

/// By column and row.
pub struct Subjects(Vec<Vec<Option<Subject>>>);

impl Subjects {
    pub fn of(table: &Table, standard: &Standard) -> Self {
        Self(
            (0..table.columns().len())
                .map(|col| in_column(table, standard, col).unwrap_or_default())
                .collect(),
        )
    }

    fn at(&self, [row, col]: Cell) -> Option<Subject> {
        *self.0[col].get(row)?
    }

    pub fn size(&self, cell: Cell) -> f64 {
        self.at(cell).map_or(1.0, |subject| subject.size)
    }

    pub fn rein_in(&self, member: &mut Predictions, cells: &[Cell]) {
        if model_of(member.member).is_some_and(|model| model.uses_order()) {
            return;
        }
        for (estimate, &cell) in member.estimates.iter_mut().zip(cells) {
            if let (Estimate::Number(value), Some(subject)) = (estimate, self.at(cell)) {
                *value = value.clamp(subject.reach[0], subject.reach[1]);
            }
        }
    }
}

fn in_column(table: &Table, standard: &Standard, col: usize) -> Option<Vec<Option<Subject>>> {
    let panel = table.layout.panel.as_ref().filter(|_| table.columns()[col].is_number())?;
    let values = table.cells.column(col).mapv(|value| standard.restored(col, value));
    let own: Vec<Array1<f64>> =
        panel.sequences.iter().map(|rows| rows.iter().map(|&row| values[row]).collect()).collect();
    let means: Array1<f64> =
        own.iter().map(|values| known(values).sum::<f64>() / known(values).count() as f64).collect();
    let ([least, most], usual) = (range_of(&means), Moments::of(known(&means)).mean);
    // Scaling leaves a zero with some rounding.
    if range_of(&values)[0] <= 1e-12 * usual || most / OTHER_SIZE <= least {
        return None;
    }
    let mut subjects = vec![None; table.rows()];
    for ((rows, values), mean) in
        panel.sequences.iter().zip(&own).zip(means).filter(|subject| !subject.1.is_nan())
    {
        let [least, most] = range_of(values);
        let margin = most - least + MARGIN * mean;
        let subject = Subject {
            size: mean / usual,
            reach: [least - margin, most + margin].map(|end| standard.scaled(col, end)),
        };
        rows.iter().for_each(|&row| subjects[row] = Some(subject));
    }
    Some(subjects)
}
