//! The errors that a file's report states for each column of numbers: those of its rounded fills, beside the plain guess's.

use matrec_solvers::completion::Accuracy;
use ndarray::Array1;

use super::comparison::Comparison;
use crate::ensemble::calibration::shrunk;
use crate::ensemble::contest::size;
use crate::ensemble::frame::Frame;
use crate::ensemble::stack::{CLEAR_Z_SCORE, advantage};
use crate::linalg::stats::{median, ratio};
use crate::rules::{Ruled, Rules};
use crate::table::{Table, for_each_gap};

/// Fills are determined only if their error is below this share of the plain guess's.
pub const EARNED: f64 = 0.9;
/// Or below this share of the mean's, where interpolation already leaves next to nothing.
const SLIGHT: f64 = 0.2;
/// A column with few held-out cells is taken to be as hard as the rest, beside its own spread.
const PRIOR_COUNT: f64 = 3.0;
/// Fewer held-out cells cannot show by themselves that a column is predicted.
const MIN_HELD: usize = 30;

/// The errors of one column's held-out cells, in its own spread.
#[derive(Clone, Default)]
struct Errors {
    fills: Vec<f64>,
    /// Before they were rounded, and those of the mean likewise.
    estimates: Vec<f64>,
    unrounded_mean: Vec<f64>,
    mean: Vec<f64>,
    interpolation: Vec<f64>,
}

impl Comparison<'_> {
    /// For each held-out number, the straight line between its neighbours in time. NaN where it has none.
    fn interpolated(&self, frame: &Frame) -> Vec<f64> {
        let (sequences, mut values) = (frame.table.sequences(), Vec::new());
        for fold in self.holdout.folds.iter().filter(|_| !sequences.is_empty()) {
            let mut cells = frame.table.without(fold.iter().map(|held| held.cell)).cells;
            for mut column in cells.columns_mut() {
                for rows in &sequences {
                    let series: Array1<f64> = rows.iter().map(|&row| column[row]).collect();
                    for_each_gap(&series, |gap, before, after| {
                        if let Some((a, b)) = before.or(after).zip(after.or(before)) {
                            column[rows[gap]] = series[a]
                                + (series[b] - series[a]) * ratio(gap as f64 - a as f64, (b - a) as f64);
                        }
                    });
                }
            }
            values.extend(
                fold.iter()
                    .filter(|held| !frame.table.is_category(held.cell[1]))
                    .map(|held| cells[held.cell]),
            );
        }
        values
    }

    /// By numeric column. `ruled` are what the held-out numbers got, and `beats_means` says whether all together do.
    pub fn stated(
        &self,
        table: &Table,
        frame: &Frame,
        rules: &Rules,
        ruled: &[Ruled],
        beats_means: bool,
    ) -> Vec<Accuracy> {
        let (spreads, interpolated) = (table.standard().spreads, self.interpolated(frame));
        let mut columns = vec![Errors::default(); table.numeric_columns().count()];
        for (at, held) in self.numbers.held.iter().enumerate() {
            let cell = self.case.survey.turn(held.cell);
            let error = |value: f64| ratio(rules.error(cell[1], value, table.cells[cell]), spreads[cell[1]]);
            let mean = frame.standard.restored(held.cell[1], self.numbers.means()[at].value());
            let own = &mut columns[cell[1]];
            own.fills.push(error(ruled[at].rounded));
            own.estimates.push(error(ruled[at].estimate));
            own.unrounded_mean.push(error(mean));
            own.mean.push(error(rules.rounded(cell[1], mean)));
            if let Some(&line) = interpolated.get(at) {
                let line = if line.is_nan() { mean } else { frame.standard.restored(held.cell[1], line) };
                own.interpolation.push(error(rules.rounded(cell[1], line)));
            }
        }
        fn plain(own: &Errors) -> (&[f64], bool) {
            let is_series = !own.interpolation.is_empty() && size(&own.interpolation) < size(&own.mean);
            (if is_series { &own.interpolation } else { &own.mean }, is_series)
        }
        let usual = |errors: fn(&Errors) -> &[f64]| {
            median(columns.iter().filter(|own| !own.fills.is_empty()).map(|own| size(errors(own))))
        };
        let (usual_error, usual_baseline) = (usual(|own| &own.fills), usual(|own| plain(own).0));
        let accuracy = |(own, &spread): (&Errors, &f64)| {
            let (count, (baseline, is_series)) = (own.fills.len(), plain(own));
            let pooled = |errors: &[f64], usual: f64| {
                shrunk(if count > 0 { size(errors) } else { 1.0 }, count as f64, usual, PRIOR_COUNT)
            };
            let (error, baseline_error) = (pooled(&own.fills, usual_error), pooled(baseline, usual_baseline));
            let beats = |errors: &[f64], rival: &[f64]| {
                (beats_means && count < MIN_HELD) || advantage(errors, rival) >= CLEAR_Z_SCORE
            };
            let is_earned = error < EARNED * baseline_error && (!is_series || beats(&own.fills, baseline));
            let is_slight = is_series && error < SLIGHT * pooled(&own.mean, 1.0);
            let is_determined =
                spread == 0.0 || (beats(&own.estimates, &own.unrounded_mean) && (is_earned || is_slight));
            Accuracy { error: error * spread, baseline_error: baseline_error * spread, is_determined }
        };
        columns.iter().zip(&spreads).map(accuracy).collect()
    }
}
