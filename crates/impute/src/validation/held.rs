//! Takes held-out cells through the rules, as the real gaps will go. The rules that judge a cell have not seen it.

use crate::ensemble::contest::Contest;
use crate::ensemble::holdout::Held;
use crate::intake::survey::Case;
use crate::linalg::standard::Standard;
use crate::linalg::stats::unit_of;
use crate::linalg::threads::map_each;
use crate::models::{Estimate, NEIGHBOURLY};
use crate::rules::{Guess, Ruled, Rules, Scores};
use crate::table::{Cell, Table};

/// The held-out numbers of a contest, or its levels, with the chosen model's estimates.
pub type Trial<'a> = (&'a Contest, &'a [Estimate]);

/// What the models make of the held-out cells, fold by fold, as cells of the user's table.
pub struct Guesses(Vec<Vec<Guess>>);

impl Guesses {
    /// `trials` are of the numbers and of the levels. `turn` and `standard` lead from their cells to the user's.
    pub fn of(
        table: &Table,
        folds: &[Vec<Held>],
        trials: [Trial; 2],
        standard: &Standard,
        turn: &dyn Fn(Cell) -> Cell,
    ) -> Self {
        let (similar, mut next) = (trials[0].0.estimates_of(NEIGHBOURLY), [0, 0]);
        let mut guess = |held: &Held| {
            let (cell, restored) =
                (turn(held.cell), |estimate: &Estimate| standard.restored(held.cell[1], estimate.value()));
            let kind = usize::from(table.is_category(cell[1]));
            let at = next[kind];
            next[kind] += 1;
            let similar = similar.filter(|_| kind == 0).map_or(f64::NAN, |similar| restored(&similar[at]));
            Guess { cell, value: restored(&trials[kind].1[at]), similar }
        };
        Self(folds.iter().map(|fold| fold.iter().map(&mut guess).collect()).collect())
    }

    /// The root mean square error in each column, or `usual` where none was held out.
    pub fn errors(&self, table: &Table, usual: &Standard) -> Vec<f64> {
        let mut errors = vec![Vec::new(); table.columns().len()];
        for guess in self.0.iter().flatten() {
            errors[guess.cell[1]].push(guess.value - table.cells[guess.cell]);
        }
        let size = |(own, &usual): (&Vec<f64>, &f64)| {
            if own.iter().all(|&error| error == 0.0) { usual } else { unit_of(own) }
        };
        errors.iter().zip(&usual.spreads).map(size).collect()
    }

    /// Drops the `rules` that these cells refute. Returns what the rest make of the numbers, and of the levels.
    pub fn obey(&self, table: &Table, rules: &mut Rules, errors: &[f64]) -> [Vec<Ruled>; 2] {
        let training = |fold: &[Guess]| table.without(fold.iter().map(|guess| guess.cell));
        let ruled: Vec<Vec<Ruled>> = if rules.are_learnt() {
            let own: Vec<Rules> = map_each(self.0.iter().collect(), |fold| rules.relearn(&training(fold)));
            let mut scores = Scores::default();
            for (fold, own) in self.0.iter().zip(&own) {
                let truths: Vec<f64> = fold.iter().map(|guess| table.cells[guess.cell]).collect();
                own.score(&training(fold), fold, &truths, &mut scores);
            }
            rules.drop_refuted(&scores);
            map_each(self.0.iter().zip(own).collect(), |(fold, mut own)| {
                own.drop_refuted(&scores);
                own.apply(&training(fold), fold, errors)
            })
        } else {
            self.0.iter().map(|fold| rules.apply(table, fold, errors)).collect()
        };
        let mut by_kind = [Vec::new(), Vec::new()];
        for (guess, ruled) in self.0.iter().flatten().zip(ruled.into_iter().flatten()) {
            by_kind[usize::from(table.is_category(guess.cell[1]))].push(ruled);
        }
        by_kind
    }
}

/// The errors of the held-out numbers, in the scaled units, where only the user's bounds act on their `estimates`.
pub fn bounded_errors(case: &Case, (contest, estimates): Trial, standard: &Standard) -> Vec<f64> {
    let error = |(held, estimate): (&Held, &Estimate)| {
        let [least, most] = case.settings.bounds().map(|bound| standard.scaled(held.cell[1], bound));
        estimate.value().max(least).min(most) - held.value
    };
    contest.held.iter().zip(estimates).map(error).collect()
}
