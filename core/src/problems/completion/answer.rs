//! Turns a fit into the report and the arrays that users get.

use ndarray::{Array1, Array2, Axis};

use super::auto::{Fit, Outcome};
use super::diagnosis::{self, Claim};
use super::ensemble::levels::LevelFills;
use super::exact::Estimate;
use super::models::interpolation::interpolated;
use super::noisy::{Figures, Noisy};
use super::plan::Plan;
use super::report::{self, Decided};
use super::stored::{Stored, clipped};
use super::table::order::Order;
use super::table::rules::Rules;
use super::{Algorithm, Censoring, Observed, Product, Run, draws, warnings};
use crate::array::Array;
use crate::error::Result;
use crate::iteration::{StopReason, WarningCode};
use crate::linalg::dense::{Svd, first_columns, hstack, pick_rows};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{count_above, max_abs};

/// A component this much smaller than the first is rounding.
const NEGLIGIBLE: f64 = 1e-12;
/// A least-squares fit that leaves more than this is not an exact one.
pub const INEXACT: f64 = 1e-4;

/// A fit of either kind, on the user's lines and in the solver's unit.
struct Answer {
    algorithm: &'static str,
    stop: StopReason,
    product: Product,
    stored: Stored,
    /// The axis whose lines may differ in size by many orders.
    uneven_axis: usize,
    /// `None` for a noisy fit, whose claim rests on its figures.
    exact_claim: Option<Claim>,
    figures: Option<Figures>,
    is_linked: [bool; 2],
    rules: Option<Rules>,
    levels: Option<LevelFills>,
}

pub fn finish(all: &Observed, outcome: Outcome, run: &mut Run) -> Result<()> {
    let Outcome { fit, kept, outliers, plan } = outcome;
    let observed = kept.as_ref().unwrap_or(all);
    let has_empty_lines = observed.sides.iter().any(|side| side.empty_lines() > 0);
    let is_decided = all.file.is_some() || run.settings.draws > 0;
    let needs_plan = is_decided || (has_empty_lines && run.settings.algorithm == Algorithm::Auto);
    let plan = plan.or_else(|| needs_plan.then(|| Plan::of(observed, &outliers, &run.settings)));
    let mut answer = match fit {
        Fit::Exact(estimate) => {
            exact(observed, estimate, &plan.as_ref().map(Plan::order).unwrap_or_default(), run)?
        }
        Fit::Noisy(fit) => noisy(observed, *fit, run)?,
    };
    let mut decided = plan.as_ref().filter(|_| is_decided).and_then(Decided::of);
    if let Some(decided) = &mut decided {
        // An exact fit has the codes too.
        let first = if answer.exact_claim.is_some() && run.report.relative_residual < INEXACT {
            decided.table.layout.in_matrix
        } else {
            0
        };
        answer.levels =
            answer.levels.take().or_else(|| LevelFills::alone(decided.table, &decided.decisions, first, run));
        let numbers = answer.figures.as_ref().map_or(&[][..], |figures| &figures.columns);
        decided.judge(numbers, answer.levels.as_ref(), run.settings.draws > 0);
    }
    plan.iter().for_each(|plan| explain(plan, all, answer.rules.as_ref(), run));
    judge(observed, &mut answer, decided.as_ref(), run)?;

    let Answer { mut product, mut stored, .. } = answer;
    let is_zero = max_abs(&product.factors.right) == 0.0
        && product.offsets.iter().all(|offsets| max_abs(offsets) == 0.0);
    let singular_values = product.finish(all.unit, answer.uneven_axis)?;
    let rank = if is_zero { 0 } else { singular_values.len() };
    run.report.rank = Some(rank);
    if *run.settings.rank.get_or_insert(singular_values.len()) > rank.max(usize::from(is_zero))
        && run.report.stop_reason.is_converged()
    {
        run.report.warn(
            WarningCode::LowerRank,
            format!("The entries are fitted at rank {rank}, below the rank given."),
        );
    }
    warnings::of_one_value(all, run);
    stored.bound(&run.settings, all.sides[all.side_of(1)].length);
    if let Some(decided) = &decided {
        let estimate = |cell: [usize; 2]| clipped(product.at(cell), stored.bounds.as_ref(), cell[1]);
        let gaps = decided.gaps();
        let estimates = decided.estimates(&gaps, &estimate, answer.levels.as_ref());
        let (uses_order, is_at_random) = (
            answer.is_linked.contains(&true) && decided.table.has_order(),
            run.settings.censoring != Some(Censoring::Low),
        );
        let fit = draws::Fit {
            decided,
            gaps: &gaps,
            estimates: &estimates,
            stored: &stored,
            uses_order,
            is_at_random,
        };
        let draws = draws::draw(&fit, run)?;
        let all_values = [estimates].into_iter().chain(draws);
        // The fills of a bare matrix are in `filled`.
        for (draw, values) in all_values.enumerate().skip(usize::from(all.file.is_none())) {
            decided.fills(&gaps, values, answer.rules.as_ref()).write(&mut run.arrays, draw);
        }
    }
    product.write(&mut run.arrays);
    run.keep("singular_values", singular_values);
    stored.write(&mut run.arrays);
    for (side, name) in all.reorient(all.sides.each_ref()).into_iter().zip(["row_labels", "col_labels"]) {
        if let Some(labels) = &side.labels {
            run.keep(name, Array::vector(labels.clone()));
        }
    }
    list_outliers(all, &outliers, run);
    Ok(())
}

fn exact(observed: &Observed, estimate: Estimate, order: &Order, run: &mut Run) -> Result<Answer> {
    let Estimate { algorithm, factors, stop } = estimate;
    // Each column is brought to unit size for the moment, so that a small one is not cut as rounding.
    let sizes = super::scaling::Scaling::by_size(observed);
    let svd = sizes.divided(factors).svd()?;
    let svd = svd.truncated(count_above(&svd.values, NEGLIGIBLE).max(1));
    let mut product = Product::without_offsets(sizes.restore_factors(Factors::balanced(&svd)));
    let residual = observed.relative_residual(&product.factors);
    run.report.relative_residual = residual;
    if stop == StopReason::Tolerance && residual > run.settings.common.tolerance.unwrap_or(0.0).max(INEXACT) {
        run.report.warn(WarningCode::InexactFit, format!(
            "The fit leaves {residual:.1e} of the data unexplained: noise, too low a rank, or a local minimum. On noisy data algorithm=auto predicts better."
        ));
    }
    let bases: Option<Svd> =
        (residual < INEXACT && svd.values[0] > 0.0).then(|| product.factors.svd()).transpose()?;
    let has_empty_lines = observed.sides.each_ref().map(|side| side.empty_lines() > 0);
    product.centre(has_empty_lines);
    let mut product = product.expanded(observed);
    if run.settings.symmetric == Some(true) {
        product = product.symmetrised()?;
    }
    let interpolates = run.settings.algorithm == Algorithm::Auto && has_empty_lines.contains(&true);
    if interpolates {
        interpolate_empty_lines(&mut product, observed, order);
    }
    Ok(Answer {
        algorithm: algorithm.name(),
        stop,
        product,
        stored: Stored::default(),
        uneven_axis: 1,
        exact_claim: Some(Claim::Exact {
            rank: svd.values.len(),
            bases,
            is_rank_given: run.settings.rank.is_some(),
        }),
        figures: None,
        is_linked: order.0.each_ref().map(|timeline| interpolates && timeline.is_some()),
        rules: None,
        levels: None,
    })
}

fn noisy(observed: &Observed, fit: Noisy, run: &mut Run) -> Result<Answer> {
    let Noisy { method, stop, mut product, stored, figures, scaling, is_linked, rules, levels } = fit;
    if run.settings.symmetric == Some(true) {
        product = product.symmetrised()?;
    }
    run.report.relative_residual = observed.relative_residual(&product.restricted(observed));
    if let Some(figures) = &figures {
        run.report.holdout_rmse = Some(figures.rmse);
        run.report.baseline_rmse = Some(figures.baseline_rmse);
        run.report.noise_std = Some(figures.noise_std);
        run.keep("col_rmse", figures.columns.iter().map(|column| column.error).collect::<Array1<f64>>());
    }
    warnings::of_constant_columns(observed, &scaling, run);
    let uneven_axis = observed.side_of(scaling.side);
    Ok(Answer {
        algorithm: method.name(),
        stop,
        product,
        stored,
        uneven_axis,
        exact_claim: None,
        figures,
        is_linked,
        rules,
        levels,
    })
}

/// Says which keys and rules were found.
fn explain(plan: &Plan, observed: &Observed, rules: Option<&Rules>, run: &mut Run) {
    let Some(table) = &plan.table else { return };
    let name = |col: usize| match (&observed.file, &observed.sides[observed.side_of(1)].labels) {
        (Some(file), _) => file.schema.columns[table.columns()[col].position].name.clone(),
        (None, labels) => labels.as_ref().map_or_else(|| (col + 1).to_string(), |labels| labels[col].clone()),
    };
    if let Some(panel) = &table.layout.panel {
        (run.settings.group_column, run.settings.time_column) =
            (Some(name(panel.group)), panel.time.map(name));
    }
    run.report.route.extend(rules.and_then(|rules| rules.describe(&|col| crate::error::quoted(&name(col)))));
}

/// Ends the solve, and says how far each part of the answer can be trusted.
fn judge(observed: &Observed, answer: &mut Answer, decided: Option<&Decided>, run: &mut Run) -> Result<()> {
    let gaps = decided.map(Decided::gaps);
    let is_exact = answer.exact_claim.is_some();
    let diagnose = run.solved_by(answer.algorithm, answer.stop);
    warnings::of_empty_lines(observed, answer.is_linked, is_exact, gaps.as_deref(), run);
    // A column that was left in the end has no fill to doubt.
    let mut is_filled = vec![gaps.is_none(); observed.sides[observed.side_of(1)].length];
    gaps.iter().flatten().for_each(|cell| is_filled.get_mut(cell[1]).into_iter().for_each(|own| *own = true));
    let counts = answer.figures.iter().flat_map(|figures| &figures.extrapolated);
    let extrapolated: Vec<usize> =
        counts.zip(is_filled).map(|(count, is_filled)| count * usize::from(is_filled)).collect();
    warnings::of_extrapolation(observed, &extrapolated, run);
    let accuracy_at = |cell: &[usize; 2]| decided.and_then(|decided| decided.accuracy[cell[1]]);
    // The numbers' figures say nothing of a table whose only fills are levels.
    let only_levels = gaps
        .as_ref()
        .zip(decided)
        .filter(|(gaps, decided)| gaps.iter().all(|cell| decided.table.is_category(cell[1])));
    let beats_means = match only_levels {
        Some((gaps, _)) if !gaps.is_empty() => {
            gaps.iter().filter_map(accuracy_at).any(|accuracy| accuracy.is_determined)
        }
        _ => answer.figures.as_ref().is_some_and(|figures| figures.beats_means),
    };
    let claim =
        answer.exact_claim.take().unwrap_or_else(|| match answer.figures.as_ref().filter(|_| beats_means) {
            Some(figures) => Claim::Noisy {
                strong_rank: figures.strong_rank,
                is_linked: answer.is_linked.contains(&true) || only_levels.is_some(),
                unexplained: if only_levels.is_some() { 0.0 } else { figures.unexplained },
            },
            None => Claim::Nothing,
        });
    let is_untested = !is_exact && answer.figures.is_none() && !answer.stop.is_converged();
    if is_untested {
        run.report.determined = run.report.determined.and(Some(false));
    } else if matches!(claim, Claim::Nothing) {
        run.report.warn(WarningCode::NoBetterThanMeans, "On held-out entries no model clearly beats the column means, so the fills are those or close to them. The columns may be unrelated, or the entries too few to tell.");
    }
    if diagnose && !is_untested {
        diagnosis::diagnose(observed, &claim, run)?;
    }
    let Some((decided, file)) = decided.zip(observed.file.as_ref()) else { return Ok(()) };
    let overall = run.report.determined;
    let is_deep = |col: usize| extrapolated.get(col) > Some(&0);
    let columns = decided.columns(&file.schema, &|col| {
        let own = decided.accuracy[col].map(|accuracy| accuracy.is_determined && !is_deep(col));
        overall.map(|overall| own.unwrap_or(overall && is_exact && col < decided.table.layout.in_matrix))
    });
    report::record(columns, run);
    Ok(())
}

/// Gives an empty line of an ordered side the factors that lie between its neighbours'.
fn interpolate_empty_lines(product: &mut Product, observed: &Observed, order: &Order) {
    for (axis, timeline) in order.timelines() {
        let factor = if axis == 0 { &mut product.factors.left } else { &mut product.factors.right };
        let (rank, used) = (factor.ncols(), &observed.sides[observed.side_of(axis)].used);
        let mut lines = hstack(&[factor, &product.offsets[axis].view().insert_axis(Axis(1))]);
        (0..lines.nrows())
            .filter(|line| used.binary_search(line).is_err())
            .for_each(|line| lines.row_mut(line).fill(f64::NAN));
        let filled = pick_rows(&interpolated(&timeline.arranged(&lines), &timeline.times), &timeline.steps);
        (*factor, product.offsets[axis]) = (first_columns(&filled, rank), filled.column(rank).to_owned());
    }
}

fn list_outliers(observed: &Observed, outliers: &[[usize; 2]], run: &mut Run) {
    if !matches!(run.settings.algorithm, Algorithm::Auto | Algorithm::Bayes) {
        return;
    }
    let mut cells: Vec<[usize; 2]> = outliers.iter().map(|&cell| observed.to_user(cell)).collect();
    cells.sort_unstable();
    if let Some(&[row, col]) = cells.first() {
        let [rows, cols] = observed.reorient(observed.sides.each_ref());
        run.report.warn(WarningCode::OutliersFound, format!(
            "Entries that look like gross errors were left out of the fit: {} in all, the first at row {}, column {}. outliers lists them; filled keeps them, and matrix has their estimates. Set loss=l2 to trust them.",
            cells.len(), rows.name(row), cols.name(col)
        ));
    }
    let positions: Array1<i64> = cells.as_flattened().iter().map(|&line| line as i64).collect();
    let positions: Array2<i64> = positions.into_shape_with_order((cells.len(), 2)).expect("pairs");
    run.keep("outliers", positions);
}
