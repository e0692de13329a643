//! The answer when a blend of members has won: a whole table.

use ndarray::Array2;

use super::comparison::Comparison;
use super::dense::{ErrorBars, as_product, row_blend};
use super::obedience::{Obedience, Obedient};
use super::{Figures, Method, Noisy, cut_short, low_rank};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::stats::Moments;
use crate::problems::completion::ensemble::contest::{Blend, SLIGHT};
use crate::problems::completion::ensemble::difficulty::Difficulty;
use crate::problems::completion::ensemble::frame::Frame;
use crate::problems::completion::ensemble::holdout::Held;
use crate::problems::completion::ensemble::last_fit;
use crate::problems::completion::ensemble::levels::{LevelFills, is_unsure};
use crate::problems::completion::models::{Estimate, LOW_RANK, Predictions, model_of};
use crate::problems::completion::stored::{Spread, Stored};
use crate::problems::completion::table::rules::Rules;
use crate::problems::completion::table::{Cell, Table};
use crate::problems::completion::{Product, Run};

/// If the low-rank model is within this factor of the blend, it tells the noise in the known cells.
const NEARLY_AS_GOOD: f64 = 1.1;
/// A gap resembles no held-out cell if it is this many times deeper than all of them, and deep anyway.
const FAR_DEEPER: (f64, f64) = (2.0, 16.0);

/// A table's gaps, as cells of the user's.
struct Gaps {
    cells: Vec<Cell>,
    difficulties: Vec<Difficulty>,
    fills: Obedient,
}

/// `finished` is the low-rank model's last fit, if it has had one.
pub fn finish(
    comparison: &mut Comparison,
    finished: Option<(Product, StopReason)>,
    run: &mut Run,
) -> Result<Noisy> {
    let numbers = &comparison.numbers;
    let mut blend = numbers.blend(|_| true, comparison.sharing());
    let denoises = comparison.standings.low_rank <= NEARLY_AS_GOOD * numbers.score(&blend.estimates);
    if !denoises && numbers.shares(&blend).iter().any(|&(member, share)| member == LOW_RANK && share < SLIGHT)
    {
        blend = numbers.blend(|member| member != LOW_RANK, comparison.sharing());
    }
    let (low_rank, stop) = match finished {
        Some(fit) => fit,
        None if blend.members.contains(&LOW_RANK) => comparison.sampler.finish(comparison.rank, run)?,
        None => (comparison.sampler.last_trial(comparison.rank), StopReason::Tolerance),
    };
    let (comparison, observed, plan) = (&*comparison, comparison.observed, comparison.plan);
    let cut_short = |run: &mut Run| {
        let fit = cut_short::is_due(observed, plan, run).then(|| comparison.sampler.present())?;
        Some(cut_short::answer(observed, comparison.scaling, fit, run))
    };
    if let Some(answer) = cut_short(run) {
        return Ok(answer);
    }
    let (frame, table) =
        comparison.frame.as_ref().zip(plan.table.as_ref()).expect("only a dense table has a blend");
    let low_rank = comparison.scaling.restore_product(low_rank);
    let (row_prior, low_rank) = (low_rank::row_prior(comparison, &low_rank)?, low_rank.expanded(observed));
    let numbers = &comparison.numbers;
    run.note(format!(
        "A blend is returned, with the error {:.3}: {}.",
        numbers.score(&blend.estimates),
        numbers.describe(&blend)
    ));
    let blends = [&blend, &LevelFills::blend(&comparison.levels, run)];

    run.monitor.phase("blend");
    let (cells, last, values) = estimate_gaps(comparison, frame, blends, &low_rank, run);
    if let Some(answer) = cut_short(run) {
        return Ok(answer);
    }
    let obedience = Obedience::learn(comparison, table, &blend, &cells, &values, run.settings.bounds());
    let gaps = Gaps { fills: obedience.apply(table, &cells, values), cells, difficulties: last.difficulties };
    let [held_numbers, held_levels] = obedience.at_held(comparison, blends);
    let error = |(held, &value): (&Held, &f64)| {
        let cell = plan.turn(held.cell);
        obedience.rules.error(cell[1], value, table.cells[cell]) / comparison.spread(held)
    };
    let errors: Vec<f64> = numbers.held.iter().zip(&held_numbers.values).map(error).collect();

    let limits: Vec<[f64; 2]> =
        obedience.rules.domains[..table.layout.in_matrix].iter().map(|domain| domain.limits).collect();
    let (product, singular_values) = as_product(
        whole_matrix(table, &gaps, denoises.then_some((&low_rank, observed.unit)), &limits),
        &comparison.standard,
        plan.variable_axis,
        observed.unit,
    )?;
    let by_order = |(member, share): (&str, f64)| {
        share * f64::from(model_of(member).is_some_and(|model| model.uses_order()))
    };
    let uses_order = numbers.shares(&blend).into_iter().map(by_order).sum::<f64>() >= SLIGHT;
    let bars = ErrorBars::fit(comparison, &errors, &held_numbers.is_deduced, uses_order);
    let mut figures = Figures { noise_std: bars.noise_std, ..comparison.figures(&errors, &singular_values) };
    let if_deduced = deduction_errors(comparison, &obedience.rules, &errors, &held_numbers.is_deduced);
    judge_gaps(comparison, frame, &gaps, &if_deduced, &mut figures);

    let mut deviations = Array2::from_shape_fn((table.rows(), limits.len()), |(row, col)| {
        bars.at(plan.turn([row, col])[1], None)
    });
    for (at, &cell) in gaps.cells.iter().enumerate().filter(|gap| gap.1[1] < limits.len()) {
        let deviation = bars.at(plan.turn(cell)[1], Some(gaps.difficulties[at]));
        deviations[cell] =
            if gaps.fills.is_deduced[at] { deviation.min(if_deduced[cell[1]]) } else { deviation };
    }
    let mut row_blend = row_blend(comparison);
    for (col, rmse) in code_errors(comparison, table, &held_levels.values) {
        (figures.columns[col].error, row_blend.deviations[col]) = (rmse, rmse);
        deviations.column_mut(col).fill(rmse);
    }
    let stored = Stored {
        bounds: Some(Array2::from(limits)),
        spread: Some(Spread::Dense(deviations)),
        row_prior: Some(row_prior),
        row_blend: Some(row_blend),
        strong_rank: Some(figures.strong_rank),
        refuted: obedience.refuted,
    };
    let levels = (plan.variable_axis == 1).then(|| {
        let fills = gaps
            .cells
            .iter()
            .copied()
            .zip(gaps.fills.values.iter().copied())
            .filter(|fill| table.is_category(fill.0[1]));
        let is_unsure = |&at: &usize| {
            !gaps.fills.is_deduced[at] && is_unsure(&table.columns()[gaps.cells[at][1]], &last.estimates[at])
        };
        let unsure = (0..gaps.cells.len()).filter(is_unsure).map(|at| gaps.cells[at]).collect();
        LevelFills::new(
            fills.collect(),
            unsure,
            &comparison.levels,
            &held_levels.values,
            table.columns().len(),
        )
    });
    let has_context =
        table.layout.panel.is_some() || (levels.is_some() && table.columns().len() > table.layout.in_matrix);
    // The blend was validated whether or not its low-rank member has settled.
    let stop = run
        .monitor
        .halted()
        .filter(|_| run.monitor.interrupted() || !stop.is_converged())
        .unwrap_or(StopReason::Tolerance);
    Ok(Noisy {
        stored,
        figures: Some(figures),
        is_linked: [0, 1]
            .map(|axis| (uses_order && table.layout.order.0[axis].is_some()) || (axis == 0 && has_context)),
        rules: Some(obedience.rules),
        levels,
        ..Noisy::new(Method::Ensemble, stop, product, comparison.scaling.clone())
    })
}

/// Every gap as a cell of the user's, what the blends make of it, and its estimate in the user's units.
fn estimate_gaps(
    comparison: &Comparison,
    frame: &Frame,
    blends: [&Blend; 2],
    low_rank: &Product,
    run: &Run,
) -> (Vec<Cell>, last_fit::Fills, Vec<f64>) {
    let (observed, plan, gaps) = (comparison.observed, comparison.plan, frame.table.gaps());
    let is_number = |cell: Cell| frame.table.columns()[cell[1]].is_number();
    let of_low_rank = |cell: Cell| low_rank.at(plan.turn(cell)) * observed.unit;
    let scaled = |&cell: &Cell| {
        if is_number(cell) {
            Estimate::Number(frame.standard.scaled(cell[1], of_low_rank(cell)))
        } else {
            Estimate::None
        }
    };
    let (outside, deadline) =
        (Predictions::new(LOW_RANK, gaps.iter().map(scaled).collect()), run.monitor.deadline());
    let fills = last_fit::fill(frame, &gaps, blends, Some(outside), run.settings.common.seed, &|| {
        deadline.has_passed()
    });
    // The members that go by a variable's own values know nothing of an empty one.
    let is_blind = |cell: Cell| {
        frame.table.layout.order.0[1].is_none()
            && observed.sides[plan.variables].used.binary_search(&cell[1]).is_err()
    };
    let value = |(&cell, estimate): (&Cell, &Estimate)| match is_number(cell) && is_blind(cell) {
        true => of_low_rank(cell),
        false => frame.standard.restored(cell[1], estimate.value()),
    };
    let values = gaps.iter().zip(&fills.estimates).map(value).collect();
    (gaps.into_iter().map(|cell| plan.turn(cell)).collect(), fills, values)
}

/// The user's matrix with its gaps filled. Its known numbers come from `denoised`, a fit and its unit, if there is one.
fn whole_matrix(
    table: &Table,
    gaps: &Gaps,
    denoised: Option<(&Product, f64)>,
    limits: &[[f64; 2]],
) -> Array2<f64> {
    let columns = table.columns();
    let smooth = denoised.map(|(fit, unit)| fit.as_factors().matrix() * unit);
    let mut matrix = Array2::from_shape_fn((table.rows(), limits.len()), |(row, col)| match &smooth {
        Some(smooth) if columns[col].is_number() => smooth[[row, col]].clamp(limits[col][0], limits[col][1]),
        _ => columns[col].to_matrix(table.cells[[row, col]]),
    });
    for (&cell, &value) in gaps.cells.iter().zip(&gaps.fills.values).filter(|gap| gap.0[1] < limits.len()) {
        matrix[cell] = columns[cell[1]].to_matrix(value);
    }
    matrix
}

/// Counts the wanted gaps that no held-out cell resembles, and clears the columns in which the rules give every one.
fn judge_gaps(
    comparison: &Comparison,
    frame: &Frame,
    gaps: &Gaps,
    if_deduced: &[f64],
    figures: &mut Figures,
) {
    let deepest =
        comparison.numbers.difficulties.iter().fold(1.0f64, |deepest, cell| deepest.max(cell.depth));
    let mut counts = vec![[0; 3]; figures.columns.len()];
    for (at, &cell) in
        gaps.cells.iter().enumerate().filter(|gap| frame.is_wanted[comparison.plan.turn(*gap.1)])
    {
        let Some([wanted, deduced, deep]) = counts.get_mut(cell[1]) else { continue };
        let is_deep = gaps.difficulties[at].depth > (FAR_DEEPER.0 * deepest).max(FAR_DEEPER.1);
        *wanted += 1;
        *deduced += usize::from(gaps.fills.is_deduced[at]);
        *deep += usize::from(is_deep && !gaps.fills.is_deduced[at]);
    }
    for ((accuracy, [wanted, deduced, _]), &error) in figures.columns.iter_mut().zip(&counts).zip(if_deduced)
    {
        if *wanted > 0 && wanted == deduced {
            (accuracy.is_determined, accuracy.error) = (true, accuracy.error.min(error));
        }
    }
    figures.extrapolated = counts.into_iter().map(|counts| counts[2]).collect();
}

/// For each of the user's columns, the error of a cell that the rules deduce: that of the held-out cells which
/// they deduced, and no less than its last decimal place.
fn deduction_errors(comparison: &Comparison, rules: &Rules, errors: &[f64], is_deduced: &[bool]) -> Vec<f64> {
    let (mut squares, unit) = (vec![Moments::default(); rules.domains.len()], comparison.observed.unit);
    for ((held, error), _) in
        comparison.numbers.held.iter().zip(errors).zip(is_deduced).filter(|cell| *cell.1)
    {
        squares[comparison.plan.turn(held.cell)[1]].add((error * comparison.spread(held) / unit).powi(2));
    }
    squares
        .iter()
        .zip(&rules.domains)
        .map(|(squares, domain)| domain.step.max(squares.mean.sqrt() * unit))
        .collect()
}

/// Each code column that was held out, with the root mean square error of its `guesses` as numbers.
fn code_errors(comparison: &Comparison, table: &Table, guesses: &[f64]) -> Vec<(usize, f64)> {
    let mut squares = vec![Moments::default(); table.layout.in_matrix];
    for (held, &guess) in
        comparison.levels.held.iter().zip(guesses).filter(|cell| cell.0.cell[1] < table.layout.in_matrix)
    {
        let column = &table.columns()[held.cell[1]];
        squares[held.cell[1]].add(
            ((column.to_matrix(guess) - column.to_matrix(held.value)) / comparison.observed.unit).powi(2),
        );
    }
    let held = squares.iter().enumerate().filter(|column| column.1.count > 0.0);
    held.map(|(col, squares)| (col, squares.mean.sqrt() * comparison.observed.unit)).collect()
}
