//! Columns whose values differ by orders of size: between the subjects of a long table, as countries do in
//! people, or along a smooth series. A cell then errs in proportion to its own size, and a small share of
//! another's value would swamp it.

use ndarray::Array1;

use crate::linalg::standard::Standard;
use crate::linalg::stats::{Moments, root_mean_square};
use crate::models::{Estimate, Predictions, uses_order};
use crate::table::{Cell, Table, for_each_gap, known, range_of};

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
    /// Whether that holds for the models of time too.
    binds_all: bool,
}

/// By column and row.
pub struct Subjects(Vec<Vec<Option<Subject>>>);

impl Subjects {
    pub fn of(table: &Table, standard: &Standard) -> Self {
        Self(
            (0..table.columns().len())
                .map(|col| {
                    in_panel(table, standard, col)
                        .or_else(|| in_series(table, standard, col))
                        .unwrap_or_default()
                })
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
        let uses_order = uses_order(member.member);
        for (estimate, &cell) in member.estimates.iter_mut().zip(cells) {
            if let (Estimate::Number(value), Some(subject)) =
                (estimate, self.at(cell).filter(|subject| subject.binds_all || !uses_order))
            {
                *value = value.clamp(subject.reach[0], subject.reach[1]);
            }
        }
    }
}

fn in_panel(table: &Table, standard: &Standard, col: usize) -> Option<Vec<Option<Subject>>> {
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
            binds_all: false,
        };
        rows.iter().for_each(|&row| subjects[row] = Some(subject));
    }
    Some(subjects)
}

fn in_series(table: &Table, standard: &Standard, col: usize) -> Option<Vec<Option<Subject>>> {
    /// The series spans at least this factor, and successive logarithms differ by at most this share of their spread.
    const DECADES: (f64, f64) = (100.0, 0.3);
    /// Between two known values, and beyond the last, it stays within these factors of them.
    const REACH: (f64, f64) = (2.0, 10.0);
    let timeline = table.layout.order.0[0]
        .as_ref()
        .filter(|_| table.columns()[col].is_number() && !table.layout.has_blocks)?;
    let ([least, most], lines) =
        (range_of(&table.cells.column(col)).map(|end| standard.restored(col, end)), timeline.sorted_lines());
    if !(1e-12 * most..most / DECADES.0).contains(&least) {
        return None;
    }
    let values: Array1<f64> =
        lines.iter().map(|&row| standard.restored(col, table.cells[[row, col]])).collect();
    let (logarithms, usual) = (known(&values).map(f64::ln), Moments::of(known(&values)).mean);
    let steps = logarithms.clone().zip(logarithms.clone().skip(1)).map(|(before, after)| after - before);
    let slight = DECADES.1 * Moments::of(logarithms).deviation();
    (root_mean_square(steps) < slight && !swings_within_gaps(&values.ln(), slight)).then(|| {
        let mut subjects = vec![None; table.rows()];
        for_each_gap(&values, |gap, before, after| {
            let ends: Array1<f64> = [before, after].into_iter().flatten().map(|at| values[at]).collect();
            let ([least, most], factor) = (range_of(&ends), if ends.len() == 2 { REACH.0 } else { REACH.1 });
            let reach = [least / factor, most * factor].map(|end| standard.scaled(col, end));
            subjects[lines[gap]] =
                Some(Subject { size: (least * most).sqrt() / usual, reach, binds_all: true });
        });
        subjects
    })
}

/// Whether a series strays from a straight line by more than `slight`, in a time as short as one of its gaps.
/// The ends of such a gap say nothing of its middle, as two nights say nothing of the day between.
fn swings_within_gaps(series: &Array1<f64>, slight: f64) -> bool {
    let mut longest = 0;
    for_each_gap(series, |_, before, after| {
        longest = before.zip(after).map_or(longest, |(before, after)| longest.max(after - before));
    });
    let lags = std::iter::successors(Some(2), |lag| Some(2 * lag));
    lags.take_while(|lag| 2 * lag <= longest).any(|lag| {
        let bends =
            (lag..series.len() - lag).map(|at| series[at] - (series[at - lag] + series[at + lag]) / 2.0);
        root_mean_square(bends.filter(|bend| !bend.is_nan())) > slight
    })
}
