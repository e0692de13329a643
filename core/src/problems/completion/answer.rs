//! Turns a fit into the report and the arrays that users get.

use ndarray::{Array1, Array2, Axis};

use super::auto::{Fit, Outcome};
use super::diagnosis::{self, Claim};
use super::exact::Estimate;
use super::noisy::{Noisy, Plan};
use super::series::order::Order;
use super::stored::Stored;
use super::{Algorithm, Observed, Product, Run, Scale, series};
use crate::array::Array;
use crate::error::Result;
use crate::iteration::{StopReason, WarningCode};
use crate::linalg::dense::Svd;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{count_above, max_abs};

/// A component this much smaller than the first is rounding.
const NEGLIGIBLE: f64 = 1e-12;
/// A least-squares fit that leaves more than this is not an exact one.
pub const INEXACT: f64 = 1e-4;

pub fn finish(all: &Observed, outcome: Outcome, run: &mut Run) -> Result<()> {
    let observed = outcome.kept.as_ref().unwrap_or(all);
    let (mut product, mut stored, uneven_axis) = match outcome.fit {
        Fit::Exact(estimate) => (exact(observed, estimate, run)?, Stored::default(), 1),
        Fit::Noisy(fit) => noisy(observed, *fit, run)?,
    };
    let is_zero = max_abs(&product.factors.right) == 0.0
        && product.offsets.iter().all(|offsets| max_abs(offsets) == 0.0);
    let singular_values = product.finish(all.unit, uneven_axis)?;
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
    if all.matrix.count() > 1 && all.matrix.values().iter().all(|&value| value == all.matrix.values()[0]) {
        run.report.warn(WarningCode::ConstantValues, "Every known value is the same, so every estimate is too. If the entries only record that something happened, add some where it did not, as zeros.");
    }

    product.write(&mut run.arrays);
    run.keep("singular_values", singular_values);
    stored.bound(&run.settings, all.sides[all.side_of(1)].length);
    stored.write(&mut run.arrays);
    for (side, name) in all.reorient(all.sides.each_ref()).into_iter().zip(["row_labels", "col_labels"]) {
        if let Some(labels) = &side.labels {
            run.keep(name, Array::vector(labels.clone()));
        }
    }
    list_outliers(all, &outcome.outliers, run);
    Ok(())
}

fn exact(observed: &Observed, estimate: Estimate, run: &mut Run) -> Result<Product> {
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
    let has_empty_lines = observed.sides.each_ref().map(|side| side.empty_lines() > 0);
    let is_ordered = run.settings.algorithm == Algorithm::Auto && has_empty_lines.contains(&true);
    let order = if is_ordered { Plan::of(observed, &run.settings).order } else { Order::default() };
    let bases: Option<Svd> =
        (residual < INEXACT && svd.values[0] > 0.0).then(|| product.factors.svd()).transpose()?;
    product.centre(has_empty_lines);
    let mut product = product.expanded(observed);
    if run.settings.symmetric == Some(true) {
        product = product.symmetrised()?;
    }
    interpolate_empty_lines(&mut product, observed, &order);
    warn_of_empty_lines(observed, &order, run);
    if run.solved(algorithm, stop) {
        let claim = Claim::Exact { bases, is_rank_given: run.settings.rank.is_some() };
        diagnosis::diagnose(observed, svd.values.len(), &claim, run)?;
    }
    Ok(product)
}

fn noisy(observed: &Observed, fit: Noisy, run: &mut Run) -> Result<(Product, Stored, usize)> {
    let Noisy { method, stop, mut product, stored, figures, scaling, order } = fit;
    if run.settings.symmetric == Some(true) {
        product = product.symmetrised()?;
    }
    run.report.relative_residual = observed.relative_residual(&product.restricted(observed));
    if let Some(figures) = &figures {
        run.report.holdout_rmse = Some(figures.rmse * observed.unit);
        run.report.baseline_rmse = Some(figures.baseline_rmse * observed.unit);
        run.report.noise_std = Some(figures.noise_std * observed.unit);
        run.keep("col_rmse", &figures.col_rmse * observed.unit);
    }
    warn_of_empty_lines(observed, &order, run);
    let side = &observed.sides[scaling.side];
    // One value is no sign that a column is constant.
    let is_constant =
        |&line: &usize| scaling.spreads[line] == 0.0 && observed.degrees[scaling.side][line] > 2;
    let constant: Vec<usize> = (0..side.used.len()).filter(is_constant).map(|line| side.used[line]).collect();
    if scaling.scale == Scale::Columns && !constant.is_empty() {
        let names = side.some_names(constant.iter().copied());
        run.report.warn(
            WarningCode::ConstantValues,
            format!(
                "{} of {} columns hold one value only ({names}). Their gaps get that value.",
                constant.len(),
                side.length
            ),
        );
    }

    let diagnose = run.solved(method, stop);
    let beats_means = figures.as_ref().is_some_and(|figures| figures.beats_means);
    if !beats_means {
        run.report.warn(WarningCode::NoBetterThanMeans, "On held-out entries no model clearly beats the column means, so the fills are those or close to them. The columns may be unrelated, or the entries too few to tell.");
    }
    if diagnose {
        let claim = match figures.filter(|_| beats_means) {
            Some(figures) => Claim::Noisy {
                strong_rank: figures.strong_rank,
                is_linked_by_order: order.timelines().count() > 0,
                unexplained: figures.unexplained,
            },
            None => Claim::Nothing,
        };
        diagnosis::diagnose(observed, product.factors.rank(), &claim, run)?;
    }
    Ok((product, stored, observed.side_of(scaling.side)))
}

/// Gives an empty line of an ordered side the factors that lie between its neighbours'.
fn interpolate_empty_lines(product: &mut Product, observed: &Observed, order: &Order) {
    for (axis, timeline) in order.timelines() {
        let factor = if axis == 0 { &mut product.factors.left } else { &mut product.factors.right };
        let (rank, used) = (factor.ncols(), &observed.sides[observed.side_of(axis)].used);
        let mut lines =
            crate::linalg::dense::beside(&[factor, &product.offsets[axis].view().insert_axis(Axis(1))]);
        (0..lines.nrows())
            .filter(|line| used.binary_search(line).is_err())
            .for_each(|line| lines.row_mut(line).fill(f64::NAN));
        let filled = series::interpolated(&timeline.arranged(&lines), &timeline.times);
        let filled = crate::linalg::dense::pick_rows(&filled, &timeline.steps);
        (*factor, product.offsets[axis]) =
            (crate::linalg::dense::first_columns(&filled, rank), filled.column(rank).to_owned());
    }
}

fn warn_of_empty_lines(observed: &Observed, order: &Order, run: &mut Run) {
    for (axis, noun) in ["rows", "columns"].into_iter().enumerate() {
        let side = &observed.sides[observed.side_of(axis)];
        if side.empty_lines() > 0 {
            let names =
                side.some_names((0..side.length).filter(|line| side.used.binary_search(line).is_err()));
            let fate = if order.0[axis].is_some() {
                "They are filled from their neighbours"
            } else {
                "Their values fall back on the offsets"
            };
            run.report.warn(
                WarningCode::EmptyLines,
                format!(
                    "{} of {} {noun} have no entries ({names}). {fate}.",
                    side.empty_lines(),
                    side.length
                ),
            );
        }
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
