//! The answer when a blend of members has won: a dense table, returned as its own SVD.

use ndarray::{Array1, Array2, Axis};

use super::calibration::{self, Difficulty, Miss, Shape};
use super::contest::{Blend, Contest, Winner, dense_estimates, size};
use super::stack::Group;
use super::{Method, Noisy, low_rank};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::dense::{Svd, scale_rows};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{Moments, count_above, nth_smallest, ratio};
use crate::problems::completion::member::{Cell, Estimates, Member};
use crate::problems::completion::new_rows::{self, RowBlend};
use crate::problems::completion::series::order::Order;
use crate::problems::completion::stored::{Spread, Stored};
use crate::problems::completion::tables::FINAL_TREES;
use crate::problems::completion::{Product, Run};

/// A member with less than this share of the weight is not worth a last fit, or a mention.
const SLIGHT: f64 = 0.02;
/// If the low-rank model is within this factor of the blend, it tells the noise in the known cells.
const NEARLY_AS_GOOD: f64 = 1.1;
/// Nothing but the held-out entries tells how hard each variable is.
const IMAGINED_ENTRIES: f64 = 2.0;

/// Whether a fill is negative in a column that presses against zero: one that holds a zero, or that
/// would surely have had negative values if it were Gaussian.
pub fn needs_clipping(contest: &Contest, product: &Product) -> bool {
    // Seeing none has a chance of one in a thousand where this many are expected.
    const EXPECTED_NEGATIVES: f64 = 7.0;
    let Some(table) = &contest.plan.table else { return false };
    if !contest.plan.has_own_columns && table.iter().any(|&value| value < 0.0) {
        return false;
    }
    table.columns().into_iter().enumerate().any(|(col, column)| {
        let (least, moments) = (
            column.fold(f64::INFINITY, |least, &value| least.min(value)),
            Moments::of(column.iter().copied()),
        );
        // The logistic approximation to the normal distribution.
        let negatives = moments.count / (1.0 + (1.702 * moments.mean / moments.deviation()).exp());
        let presses = least == 0.0 || (least > 0.0 && negatives > EXPECTED_NEGATIVES);
        presses && column.indexed_iter().any(|(row, value)| value.is_nan() && product.at([row, col]) < 0.0)
    })
}

/// The least and the most for each column: the user's bounds, and zero where no value is negative.
/// Columns that are not variables of their own are judged all together.
fn column_bounds(table: &Array2<f64>, has_own_columns: bool, [least, most]: [f64; 2]) -> Vec<[f64; 2]> {
    let has_negatives = table.iter().any(|&value| value < 0.0);
    let bounds = |column: ndarray::ArrayView1<f64>| {
        let is_signed = column.iter().any(|&value| value < 0.0)
            || (has_negatives && (!has_own_columns || column.iter().all(|value| value.is_nan())));
        [if is_signed || most < 0.0 { least } else { least.max(0.0) }, most]
    };
    table.columns().into_iter().map(bounds).collect()
}

/// Each member's mean weight over the held-out entries.
fn shares(contest: &Contest, blend: &Blend) -> Array1<f64> {
    let group = |(held, cell): (&super::holdout::Held, &Difficulty)| {
        Group::new(cell.depth, Some(contest.scaling.variable(held.cell)))
    };
    let weights = contest.held.iter().zip(&contest.difficulties).map(|cell| blend.weights.of(group(cell)));
    weights.fold(Array1::zeros(blend.members.len()), |sum, weights| sum + weights) / contest.held.len() as f64
}

pub fn finish(contest: &mut Contest, run: &mut Run) -> Result<Noisy> {
    let (observed, plan, scaling) = (contest.observed, contest.plan, contest.scaling);
    let table = plan.table.as_ref().expect("only a dense table has a blend");
    let is_clipped_low_rank = contest.standings.winner() == Winner::LowRank;
    let mut blend = contest.blend(|member| !is_clipped_low_rank || member == Member::LowRank);
    let denoises = contest.standings.low_rank <= NEARLY_AS_GOOD * size(&blend.errors);
    if blend.members[1] == Member::LowRank && shares(contest, &blend)[1] < SLIGHT && !denoises {
        blend = contest.blend(|member| member != Member::LowRank);
    }
    let (low_rank, mut stop) = match blend.members.contains(&Member::LowRank) {
        true => contest.sampler.finish(contest.rank, run)?,
        false => (contest.sampler.last_trial(contest.rank), StopReason::Tolerance),
    };
    let (contest, low_rank) = (&*contest, low_rank::restored(contest, low_rank));
    let row_prior = low_rank::row_prior(contest, &low_rank)?;
    let (low_rank, means) =
        (low_rank.expanded(observed), low_rank::means(observed, plan.variables).expanded(observed));

    run.monitor.phase("blend");
    let mut gaps: Vec<Cell> =
        table.indexed_iter().filter(|cell| cell.1.is_nan()).map(|((row, col), _)| [row, col]).collect();
    gaps.sort_by_key(|cell| cell[1 - plan.variable_axis]);
    let (mut estimates, difficulties) = dense_estimates(
        observed,
        plan,
        table,
        &gaps,
        FINAL_TREES,
        run.settings.common.seed,
        run.monitor.deadline(),
    );
    for (member, product) in [(Member::Means, &means), (Member::LowRank, &low_rank)] {
        estimates.push(Estimates { member, values: gaps.iter().map(|&cell| product.at(cell)).collect() });
    }
    let estimates: Vec<&Estimates> = blend
        .members
        .iter()
        .filter_map(|&member| estimates.iter().find(|fills| fills.member == member))
        .collect();
    let variables = &observed.sides[scaling.side];
    let mut matrix = if denoises { low_rank.as_factors().matrix() } else { table.clone() };
    for (at, (&cell, difficulty)) in gaps.iter().zip(&difficulties).enumerate() {
        let variable = variables.used.binary_search(&cell[plan.variable_axis]).ok();
        let weights = blend.weights.of(Group::new(difficulty.depth, variable));
        matrix[cell] = estimates.iter().zip(weights).map(|(member, weight)| weight * member.values[at]).sum();
        // The members that go by a variable's own values know nothing of an empty one.
        if variable.is_none() && plan.order.0[plan.variable_axis].is_none() {
            matrix[cell] = low_rank.at(cell);
        }
    }
    let bounds =
        column_bounds(table, plan.has_own_columns, run.settings.bounds().map(|bound| bound / observed.unit));
    matrix
        .indexed_iter_mut()
        .for_each(|((_, col), value)| *value = value.clamp(bounds[col][0], bounds[col][1]));
    let spreads = variables.expand_values(&scaling.spreads);
    let (product, singular_values) =
        as_product(matrix, plan.variable_axis, &variables.expand_values(&scaling.centres), &spreads)?;

    let shares = shares(contest, &blend);
    let parts = blend
        .members
        .iter()
        .zip(&shares)
        .filter(|part| *part.1 >= SLIGHT)
        .map(|(member, share)| format!("{} {:.0}%", member.name(), 100.0 * share));
    run.note(format!(
        "A blend is returned, with the error {:.3}: {}.",
        size(&blend.errors),
        parts.collect::<Vec<_>>().join(", ")
    ));
    let uses_order =
        blend.members.iter().zip(&shares).filter(|part| part.0.uses_order()).map(|part| part.1).sum::<f64>()
            >= SLIGHT;
    let mut figures = contest.figures(&mut blend.errors, &|col| bounds[col], &singular_values);

    let mut misses = misses(contest, &blend.errors);
    let shape = Shape::fit(&misses, &contest.difficulties, scaling.spreads.len(), uses_order);
    misses
        .iter_mut()
        .zip(&contest.difficulties)
        .for_each(|(miss, &difficulty)| miss.expected = shape.at(difficulty));
    let widths = calibration::widths(&misses, scaling.spreads.len(), IMAGINED_ENTRIES) * &scaling.spreads;
    let at_held = || misses.iter().map(|miss| miss.expected * widths[miss.variable]);
    // What even the easiest cells have in common.
    figures.noise_std = nth_smallest(at_held(), misses.len() / 20);
    let easy = nth_smallest(misses.iter().map(|miss| miss.expected), misses.len() / 2);
    let widths = variables.expand_values(&widths) * observed.unit;
    let mut deviations =
        Array2::from_shape_fn(table.raw_dim(), |(row, col)| easy * widths[[row, col][plan.variable_axis]]);
    gaps.iter().zip(&difficulties).for_each(|(&cell, &difficulty)| {
        deviations[cell] = shape.at(difficulty) * widths[cell[plan.variable_axis]]
    });

    let stored = Stored {
        bounds: Some(Array2::from(bounds) * observed.unit),
        spread: Some(Spread::Dense(deviations)),
        row_prior: Some(row_prior),
        row_blend: Some(row_blend(contest)),
        strong_rank: Some(figures.strong_rank),
    };
    stop = run.monitor.halted().filter(|_| run.monitor.interrupted() || !stop.is_converged()).unwrap_or(stop);
    let order = if uses_order { plan.order.clone() } else { Order::default() };
    Ok(Noisy {
        method: Method::Ensemble,
        stop,
        product,
        stored,
        figures: Some(figures),
        scaling: scaling.clone(),
        order,
    })
}

fn misses(contest: &Contest, errors: &[f64]) -> Vec<Miss> {
    contest
        .held
        .iter()
        .zip(errors)
        .map(|(held, &error)| Miss { variable: contest.scaling.variable(held.cell), error, expected: 1.0 })
        .collect()
}

/// The table's SVD, taken in the variables' own spreads, with its singular values there.
fn as_product(
    matrix: Array2<f64>,
    axis: usize,
    centres: &Array1<f64>,
    spreads: &Array1<f64>,
) -> Result<(Product, Array1<f64>)> {
    const ROUNDING: f64 = 1e-13;
    let mut by_variable = if axis == 1 { matrix } else { matrix.reversed_axes() };
    by_variable -= centres;
    by_variable *= &spreads.mapv(|spread| ratio(1.0, spread));
    let svd = Svd::of(&by_variable)?;
    let Factors { left, right } =
        Factors::balanced(&svd.truncated(count_above(&svd.values, ROUNDING).max(1)));
    let factors = Factors { left, right: scale_rows(&right, spreads) };
    let mut product = Product::without_offsets(if axis == 1 { factors } else { factors.transposed() });
    product.offsets[axis] = centres.clone();
    Ok((product, svd.values))
}

/// The best blend of the members that can serve a row with no place among the others.
fn row_blend(contest: &Contest) -> RowBlend {
    let (observed, scaling, by_column) = (contest.observed, contest.scaling, contest.plan.variable_axis == 1);
    let columns = &observed.sides[observed.side_of(1)];
    let blend = contest.blend_for_columns(|member| new_rows::can_serve(member, by_column));
    let weights_of = |col: usize| {
        blend.weights.of(Group::new(1.0, columns.used.binary_search(&col).ok().filter(|_| by_column))).view()
    };
    let weights = ndarray::stack(Axis(0), &(0..columns.length).map(weights_of).collect::<Vec<_>>())
        .expect("equal lengths");
    let widths =
        calibration::widths(&misses(contest, &blend.errors), scaling.spreads.len(), IMAGINED_ENTRIES)
            * &scaling.spreads;
    let deviations = if by_column {
        columns.expand_values(&widths)
    } else {
        Array1::from_elem(columns.length, widths.mean().unwrap_or(0.0))
    };
    let times = contest.plan.order.0[1]
        .as_ref()
        .map(|timeline| timeline.steps.iter().map(|&step| timeline.times[step]).collect());
    RowBlend {
        members: blend.members,
        weights,
        means: &low_rank::means(observed, observed.side_of(1)).expanded(observed).offsets[1] * observed.unit,
        deviations: deviations * observed.unit,
        times,
    }
}
