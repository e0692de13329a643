//! Models that fill a cell from its neighbours, where the rows or the columns have an order.
//!
//! Each works down the rows of a table whose columns are series, with NaN for a gap.

mod autoregression;
pub mod order;
mod seasons;
mod surface;

use ndarray::{Array2, ArrayRef1, ArrayRef2};

use super::member::{Cell, Estimates, Member};
use super::tables::Standard;
use crate::linalg::random::seeded;
use order::Order;

/// Each member's estimates of `cells`, which are gaps of `table`.
pub fn predict(
    table: &Array2<f64>,
    order: &Order,
    cells: &[Cell],
    seed: u64,
    interrupted: &dyn Fn() -> bool,
) -> Vec<Estimates> {
    const MEMBERS: [[Member; 3]; 2] = [
        [Member::InterpolationDown, Member::AutoregressionDown, Member::SeasonsDown],
        [Member::InterpolationAcross, Member::AutoregressionAcross, Member::SeasonsAcross],
    ];
    let (rng, mut estimates) = (&mut seeded(seed, "series"), Vec::new());
    for (axis, timeline) in order.timelines() {
        let series = if axis == 0 { table.view() } else { table.t() };
        let standard = Standard::of(&series);
        let series = standard.apply(&series);
        let mut add = |member, filled: Array2<f64>| {
            let value = |cell: &Cell| standard.restore(cell[1 - axis], filled[[cell[axis], cell[1 - axis]]]);
            estimates.push(Estimates { member, values: cells.iter().map(value).collect() });
        };
        let [interpolation, autoregression, seasons] = MEMBERS[axis];
        add(interpolation, interpolated(&series, &timeline.times));
        let mut smoothed_about =
            |level: Array2<f64>| autoregression::filled(&(&series - &level), rng, interrupted) + level;
        match timeline.period {
            None => add(autoregression, smoothed_about(Array2::zeros(series.raw_dim()))),
            Some(period) => {
                add(autoregression, smoothed_about(seasons::mean_cycle(&series, period)));
                add(seasons, smoothed_about(seasons::from_other_cycles(&series, period, seed, interrupted)));
            }
        }
    }
    if order.timelines().count() == 2 {
        let fills =
            [Member::Membrane, Member::ThinPlate].into_iter().zip(surface::filled(table, interrupted));
        estimates.extend(fills.map(|(member, filled)| Estimates {
            member,
            values: cells.iter().map(|&cell| filled[cell]).collect(),
        }));
    }
    estimates
}

/// Calls `visit` with each gap of a series, and the known places before and after it.
fn for_each_gap(series: &ArrayRef1<f64>, mut visit: impl FnMut(usize, Option<usize>, Option<usize>)) {
    let mut before = None;
    for after in (0..series.len()).filter(|&at| !series[at].is_nan()).map(Some).chain([None]) {
        (before.map_or(0, |known| known + 1)..after.unwrap_or(series.len()))
            .for_each(|gap| visit(gap, before, after));
        before = after;
    }
}

/// Straight lines between known values, level beyond the ends, and zero for an empty series.
pub fn interpolated(table: &ArrayRef2<f64>, times: &[f64]) -> Array2<f64> {
    let mut filled = crate::linalg::dense::row_major(table);
    for (series, mut filled) in table.columns().into_iter().zip(filled.columns_mut()) {
        for_each_gap(&series, |gap, before, after| {
            filled[gap] = match (before, after) {
                (Some(a), Some(b)) if times[b] > times[a] => {
                    series[a] + (series[b] - series[a]) * (times[gap] - times[a]) / (times[b] - times[a])
                }
                _ => before.or(after).map_or(0.0, |known| series[known]),
            };
        });
    }
    filled
}

/// How deep in its gap each cell lies: the variance there of a random walk that is tied to the known
/// cells, over that of a lone gap. It is 1 where there is no order.
pub fn depths(table: &Array2<f64>, order: &Order, cells: &[Cell]) -> Vec<f64> {
    if order.timelines().count() == 0 {
        return vec![1.0; cells.len()];
    }
    let mut depths = Array2::from_elem(table.raw_dim(), f32::MAX);
    for (axis, _) in order.timelines() {
        let axis = ndarray::Axis(axis);
        for (series, mut depths) in table.lanes(axis).into_iter().zip(depths.lanes_mut(axis)) {
            for_each_gap(&series, |gap, before, after| {
                let pull = [before, after]
                    .iter()
                    .flatten()
                    .map(|known| 1.0 / known.abs_diff(gap) as f32)
                    .sum::<f32>();
                depths[gap] = depths[gap].min(2.0 / pull.max(1.0 / series.len() as f32));
            });
        }
    }
    cells.iter().map(|&cell| depths[cell].into()).collect()
}
