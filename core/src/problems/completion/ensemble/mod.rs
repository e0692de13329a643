//! Fits the models to a table, measures them on held-out cells, and blends them.

pub mod blackouts;
pub mod calibration;
mod companions;
pub mod contest;
pub mod difficulty;
pub mod frame;
pub mod giants;
pub mod holdout;
pub mod last_fit;
pub mod levels;
mod pattern;
mod placebos;
pub mod stack;
mod subjects;

use ndarray::Array1;

use super::models::means::Means;
use super::models::{Context, Estimate, Fitted, Interrupted, MODELS, Model, PIECE, Predictions};
use super::table::{Cell, Table};
use crate::linalg::threads::{cores, map_each};

/// Chooses among the models.
pub type Choice<'a> = &'a (dyn Fn(&dyn Model) -> bool + Sync);

/// The models that were fitted to one table.
pub struct Ensemble {
    means: Means,
    fitted: Vec<Box<dyn Fitted>>,
}

impl Ensemble {
    pub fn fit(table: &Table, takes_part: Choice, context: &Context) -> Self {
        let models = MODELS.iter().filter(|&&model| takes_part(model) && model.suits(table));
        Self {
            means: Means::of(table),
            fitted: models.filter_map(|model| model.fit(table, context).ok()).collect(),
        }
    }

    /// With the models that these members belong to.
    pub fn of_members(table: &Table, members: &[&str], context: &Context) -> Self {
        Self::fit(table, &|model| model.members().iter().any(|member| members.contains(member)), context)
    }

    /// The means come first, and stand in wherever another member has nothing to say.
    pub fn predict(&self, table: &Table, cells: &[Cell], interrupted: Interrupted) -> Vec<Predictions> {
        let mut all = self.means.predict(table, cells, interrupted);
        let predict = |at: usize| self.fitted[at].predict(table, cells, interrupted);
        // Models of rows share many pieces among the cores themselves, which is more even.
        let each = match cells.len() > 2 * cores() * PIECE && !table.has_order() {
            true => (0..self.fitted.len()).map(predict).collect(),
            false => map_each((0..self.fitted.len()).collect(), predict),
        };
        for mut member in each.into_iter().flatten() {
            for (estimate, cell) in member.estimates.iter_mut().zip(cells) {
                *estimate = self.means.settle(cell[1], std::mem::take(estimate));
            }
            all.push(member);
        }
        all
    }
}

/// Some members' estimates, side by side.
pub struct Lineup<'a>(Vec<&'a [Estimate]>);

impl<'a> Lineup<'a> {
    /// The first of `predictions` stands in for a member that is not among them.
    pub fn of(predictions: &'a [Predictions], members: &[&str]) -> Self {
        let find =
            |name: &&str| predictions.iter().find(|member| member.member == *name).unwrap_or(&predictions[0]);
        Self(members.iter().map(|name| &find(name).estimates[..]).collect())
    }

    /// The weighted mean of their estimates of one cell.
    pub fn blended(&self, at: usize, weights: &Array1<f64>) -> Estimate {
        let parts = self.0.iter().map(|estimates| &estimates[at]).zip(weights).filter(|part| *part.1 > 0.0);
        if let Estimate::Number(_) = self.0[0][at] {
            return Estimate::Number(parts.map(|(estimate, weight)| weight * estimate.value()).sum());
        }
        let votes = parts.flat_map(|(estimate, &weight)| {
            estimate.chances().iter().map(move |&(level, chance)| (level, chance * weight as f32))
        });
        Estimate::from_votes(votes.collect())
    }
}
