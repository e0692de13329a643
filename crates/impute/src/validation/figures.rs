//! The errors that a result reports, from those on the held-out entries.

use std::f64::consts::SQRT_2;

use matrec_solvers::completion::{Accuracy, Figures, UNRESOLVED};

use super::comparison::{Comparison, TIE};
use crate::ensemble::blackouts::Blackouts;
use crate::ensemble::calibration::shrunk;
use crate::ensemble::contest::size;
use crate::ensemble::stack::{CLEAR_Z_SCORE, advantage};
use crate::linalg::stats::{Moments, ratio, root_mean_square};

impl Comparison<'_> {
    /// The figures of an estimate that has these `errors`. They are in the scaled units. The caller sets the noise and the rank.
    pub fn figures(&self, errors: &[f64]) -> Figures {
        let (observed, numbers) = (self.case.observed, &self.numbers);
        let baseline = numbers.errors(&numbers.members[0].estimates);
        let (emphasis, gaps_over_held) = (self.emphasis(), self.gaps_over_held());
        let weighted = |errors: &[f64]| {
            errors.iter().zip(&emphasis).map(|(error, weight)| error * weight).collect::<Vec<f64>>()
        };
        let unscaled = |errors: &[f64]| {
            let errors = errors
                .iter()
                .zip(&numbers.held)
                .map(|(error, held)| error * self.spread(held) / observed.unit);
            observed.unit * gaps_over_held * root_mean_square(errors)
        };
        let (own, of_means) = (weighted(errors), weighted(&baseline));
        let counted = |errors: &[f64]| {
            errors
                .iter()
                .zip(&emphasis)
                .filter(|cell| *cell.1 > 0.0)
                .map(|cell| *cell.0)
                .collect::<Vec<f64>>()
        };
        // A chance likeness of two columns shows twice, as each predicts the other.
        let beats_means = TIE * size(&own) < size(&of_means)
            && advantage(&counted(&own), &counted(&of_means)) >= CLEAR_Z_SCORE * SQRT_2;
        Figures {
            rmse: unscaled(&own),
            baseline_rmse: unscaled(&of_means),
            columns: self.columns([errors, &baseline], beats_means),
            noise_std: 0.0,
            beats_means,
            unexplained: size(&own) / size(&of_means).max(1.0),
            strong_rank: 1,
        }
    }

    /// The singular value, in the scaled units, above which a component is larger than these `errors`.
    pub fn noise_edge(&self, errors: &[f64]) -> f64 {
        size(errors) * (self.case.observed.matrix.rows() as f64 * self.case.observed.max_rank() as f64).sqrt()
    }

    /// Factors, of mean square 1, that make each variable's errors count as its gaps do. In a sparse
    /// matrix, the cells that will be asked for are more like the entries than like the gaps.
    fn emphasis(&self) -> Vec<f64> {
        let mut emphasis = self.emphasis_by_variable();
        // Blackouts are copied more often than they come, so that each has weights of its own.
        let held = self.numbers.difficulties.iter().filter(|cell| cell.is_dark).count() as f64
            / emphasis.len() as f64;
        if let Some(frame) = self.frame.as_ref().filter(|_| held > 0.0 && held < 1.0) {
            let blackouts = Blackouts::of(&frame.table);
            let gaps = frame
                .is_wanted
                .indexed_iter()
                .filter(|gap| *gap.1 && frame.table.columns()[gap.0.1].is_numeric());
            let real =
                Moments::of(gaps.map(|((row, col), _)| f64::from(blackouts.contains([row, col])))).mean;
            let cells = emphasis.iter_mut().zip(&self.numbers.difficulties);
            cells.for_each(|(weight, cell)| {
                *weight *= if cell.is_dark { real / held } else { (1.0 - real) / (1.0 - held) }.sqrt()
            });
        }
        emphasis
    }

    fn emphasis_by_variable(&self) -> Vec<f64> {
        let held = &self.numbers.held;
        let is_even = self.holdout.is_patterned || (self.case.observed.density() < 0.5 && !self.case.is_file);
        let Some(frame) = self.frame.as_ref().filter(|_| !is_even) else { return vec![1.0; held.len()] };
        let (gaps, mut counts) = (frame.wanted_counts(), vec![0.0; frame.table.columns().len()]);
        held.iter().for_each(|held| counts[held.cell[1]] += 1.0);
        let shares = held.iter().map(|held| gaps[held.cell[1]] as f64 / counts[held.cell[1]]);
        let mean = Moments::of(shares.clone()).mean;
        shares.map(|share| if mean > 0.0 { (share / mean).sqrt() } else { 1.0 }).collect()
    }

    /// The spread at the real gaps over that at the held-out entries. A few long runs can easily miss
    /// the largest variable.
    fn gaps_over_held(&self) -> f64 {
        let Some(frame) = self.frame.as_ref().filter(|_| self.holdout.is_patterned) else { return 1.0 };
        let variables = frame
            .wanted_counts()
            .into_iter()
            .zip(&self.standard.spreads / self.case.observed.unit)
            .zip(frame.table.columns());
        let (count, squares) = variables
            .filter(|((_, spread), column)| *spread > 0.0 && column.is_number())
            .fold((0.0, 0.0), |sums, ((gaps, spread), _)| {
                (sums.0 + gaps as f64, sums.1 + gaps as f64 * spread * spread)
            });
        let at_held = root_mean_square(
            self.numbers.held.iter().map(|held| self.spread(held) / self.case.observed.unit),
        );
        if count > 0.0 { (squares / count).sqrt() / at_held } else { 1.0 }
    }

    /// From the estimate's errors, and those of the means.
    fn columns(&self, errors: [&[f64]; 2], beats_means: bool) -> Vec<Accuracy> {
        /// A column with few held-out entries is taken to be as hard as the rest, beside its own spread.
        const PRIOR_COUNT: f64 = 3.0;
        /// Fewer held-out entries cannot show by themselves that a column is predicted.
        const MIN_HELD: usize = 30;
        let (unit, is_turned) = (self.case.observed.unit, self.case.survey.is_turned);
        let typical = unit * root_mean_square(self.standard.spreads.iter().map(|spread| spread / unit));
        let spread_of = |col: usize| if is_turned { typical } else { self.standard.spreads[col] };
        let mut columns =
            vec![[Vec::new(), Vec::new()]; self.case.observed.sides[self.case.observed.side_of(1)].length];
        for (at, held) in self.numbers.held.iter().enumerate() {
            let col = self.case.survey.turn(held.cell)[1];
            (0..2).for_each(|which| {
                columns[col][which].push(errors[which][at] * ratio(self.spread(held), spread_of(col)))
            });
        }
        let overall = errors.map(size);
        let accuracy = |(col, own): (usize, [Vec<f64>; 2])| {
            let count = own[0].len();
            let [error, baseline_error] = [0, 1].map(|which| {
                spread_of(col)
                    * shrunk(
                        if count > 0 { size(&own[which]) } else { 1.0 },
                        count as f64,
                        overall[which],
                        PRIOR_COUNT,
                    )
            });
            let is_clear = (beats_means && count < MIN_HELD) || advantage(&own[0], &own[1]) >= CLEAR_Z_SCORE;
            Accuracy {
                error,
                baseline_error,
                is_determined: error == 0.0 || (is_clear && error < UNRESOLVED * baseline_error),
            }
        };
        columns.into_iter().enumerate().map(accuracy).collect()
    }
}
