//! Random completions for multiple imputation. Each carries the doubt about the model as well as the noise.

mod along_time;
mod by_factors;
mod by_rows;
mod interactions;
mod matching;

use ndarray::Array2;
use rand::Rng as _;

use matrec_solvers::completion::{Accuracy, Spread};

use crate::Run;
use crate::error::Result;
use crate::iteration::{Grace, StopReason, WarningCode};
use crate::linalg::random::{Rng, seeded};
use crate::linalg::threads::map_each;
use crate::stored::Stored;
use crate::table::{Cell, Table, known};
use by_rows::RowGaussian;

/// The fit that the draws are made around.
pub struct Fit<'a> {
    pub table: &'a Table,
    /// By column.
    pub accuracy: &'a [Option<Accuracy>],
    /// The gaps that are filled, row by row, and their estimates in the table's units.
    pub gaps: &'a [Cell],
    pub estimates: &'a [f64],
    pub stored: &'a Stored,
    /// Whether it leans on the neighbours in time.
    pub uses_order: bool,
    /// Whether the gaps are like the known cells of similar rows. Censored ones are not.
    pub is_at_random: bool,
}

/// For each draw, a value for each of the fit's gaps. A solve that has to stop may get fewer than it asked for.
pub fn draw(fit: &Fit, count: usize, run: &mut Run) -> Result<Vec<Vec<f64>>> {
    let (seed, deadline) = (run.settings.common.seed, run.monitor.deadline());
    let has_run_out = run.report.stop_reason == StopReason::TimeLimit;
    let interrupted = &|| has_run_out || deadline.has_passed();
    let grace = Grace::after(interrupted);
    let table = fit.table;
    let is_noisy = fit.stored.spread.is_some();
    let by_rows = (is_noisy && fit.is_at_random && !fit.uses_order)
        .then(|| RowGaussian::of(table, seed))
        .transpose()?
        .flatten();
    let deviations =
        if let Some(Spread::Dense(deviations)) = &fit.stored.spread { Some(deviations) } else { None };
    let along_time = deviations
        .filter(|_| fit.uses_order)
        .map(|deviations| along_time::Walks::of(table, deviations))
        .transpose()?;
    let one = |index: usize| {
        let (rng, mut values) = (&mut seeded(seed, &format!("draw {index}")), fit.estimates.to_vec());
        mistake_levels(fit, &mut values, rng);
        let errors: Option<Array2<f64>> = match (&by_rows, &along_time, &fit.stored.row_prior) {
            (Some(gaussian), ..) => {
                return gaussian.draw(table, fit.gaps, &mut values, rng, interrupted).map(|()| values);
            }
            (_, Some(walks), _) => Some(walks.errors(rng)),
            (.., Some(prior)) if is_noisy => Some(by_factors::errors(table, prior, deviations, rng)?),
            // An exact fit leaves no doubt about its numbers.
            _ => None,
        };
        for (value, &cell) in
            values.iter_mut().zip(fit.gaps).filter(|gap| table.columns()[gap.1[1]].is_number())
        {
            *value += errors.as_ref().map_or(0.0, |errors| errors[cell]);
        }
        Ok(values)
    };
    let made = map_each((0..count).collect(), |index| (index == 0 || !grace.is_over()).then(|| one(index)));
    let draws: Vec<Vec<f64>> = made.into_iter().map_while(|draw| draw).collect::<Result<_>>()?;
    if draws.len() < count {
        run.report.warn(
            WarningCode::NotConverged,
            format!(
                "Only {} of the {count} draws were made in time. Raise time_limit to get them all.",
                draws.len()
            ),
        );
    }
    Ok(draws)
}

/// Swaps each level for another row's, as often as the held-out levels were wrong.
fn mistake_levels(fit: &Fit, values: &mut [f64], rng: &mut Rng) {
    let table = fit.table;
    let levels: Vec<Vec<f64>> = (0..table.columns().len())
        .map(|col| known(&table.cells.column(col)).filter(|_| table.is_category(col)).collect())
        .collect();
    for (value, &[_, col]) in values.iter_mut().zip(fit.gaps).filter(|gap| !levels[gap.1[1]].is_empty()) {
        let Some(accuracy) = fit.accuracy[col] else { continue };
        // Another row's level is itself right by chance, about as often as the commonest is.
        if rng.random::<f64>() * accuracy.baseline_error < accuracy.error {
            *value = levels[col][rng.random_range(0..levels[col].len())];
        }
    }
}
