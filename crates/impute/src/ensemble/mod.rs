//! Fits the models to a table, measures them on held-out cells, and blends them.

pub mod blackouts;
pub mod blend;
pub mod calibration;
mod co_missing;
pub mod contest;
pub mod difficulty;
pub mod frame;
pub mod holdout;
mod pattern;
mod placebos;
pub mod stack;
mod subjects;

use crate::linalg::standard::Standard;
use crate::linalg::threads::{cores, map_each};
use crate::models::means::Means;
use crate::models::{Context, Fitted, Interrupted, MODELS, Model, PIECE, Predictions};
use crate::table::{Cell, Table};
use difficulty::{Difficulty, difficulties};
use subjects::Subjects;

/// Chooses among the models.
pub type Choice<'a> = &'a (dyn Fn(&dyn Model) -> bool + Sync);

/// Chooses the models that these members belong to.
pub fn models_of<'a>(members: &'a [&str]) -> impl Fn(&dyn Model) -> bool + Sync + 'a {
    |model: &dyn Model| model.members().iter().any(|member| members.contains(member))
}

/// The models that were fitted to one table.
pub struct Ensemble {
    pub means: Means,
    fitted: Vec<(&'static dyn Model, Box<dyn Fitted>)>,
}

impl Ensemble {
    pub fn fit(table: &Table, takes_part: Choice, context: &Context) -> Self {
        let models = MODELS.iter().filter(|&&model| takes_part(model) && model.suits(table));
        Self {
            means: Means::of(table),
            fitted: models.filter_map(|&model| Some((model, model.fit(table, context).ok()?))).collect(),
        }
    }

    /// The members' estimates of some gaps of a scaled `table`, and how hard each gap is.
    /// The means come first, and stand in wherever another member has nothing to say.
    pub fn predict(
        &self,
        table: &Table,
        standard: &Standard,
        takes_part: Choice,
        cells: &[Cell],
        interrupted: Interrupted,
    ) -> (Vec<Predictions>, Vec<Difficulty>) {
        let chosen: Vec<&dyn Fitted> =
            self.fitted.iter().filter(|own| takes_part(own.0)).map(|own| &*own.1).collect();
        let predict = |fitted: &dyn Fitted| fitted.predict(table, cells, interrupted);
        // Models of rows share many pieces among the cores themselves, which is more even.
        let each = if cells.len() > 2 * cores() * PIECE && !table.has_order() {
            chosen.into_iter().map(predict).collect()
        } else {
            map_each(chosen, predict)
        };
        let (mut all, subjects) =
            (self.means.predict(table, cells, interrupted), Subjects::of(table, standard));
        for mut member in each.into_iter().flatten() {
            for (estimate, cell) in member.estimates.iter_mut().zip(cells) {
                *estimate = self.means.settle(cell[1], std::mem::take(estimate));
            }
            subjects.rein_in(&mut member, cells);
            all.push(member);
        }
        let difficulties = difficulties(table, &subjects, cells, &all);
        (all, difficulties)
    }
}
