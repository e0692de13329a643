//! Order, seasons and symmetry.

use std::f64::consts::TAU;

use ndarray::s;

use super::tables::{coverage, gap_error, with_gaps};
use super::*;
use crate::linalg::random::gaussian;

fn random_walks(shape: (usize, usize), seed: u64) -> Array2<f64> {
    let mut walks: Array2<f64> = gaussian(shape, &mut seeded(seed, "walks"));
    walks.accumulate_axis_inplace(ndarray::Axis(0), |before, value| *value += before);
    walks
}

fn interpolated(cells: &Array2<f64>) -> Array2<f64> {
    Array2::from_shape_fn(cells.dim(), |(row, col)| {
        let known = |at: &usize| !cells[[*at, col]].is_nan();
        let (before, after) = ((0..=row).rev().find(known), (row..cells.nrows()).find(known));
        let (a, b) = (before.or(after).unwrap(), after.or(before).unwrap());
        cells[[a, col]]
            + (cells[[b, col]] - cells[[a, col]]) * (row as f64 - a as f64) / (b - a).max(1) as f64
    })
}

/// Interpolation is the best that can be done for independent random walks.
#[test]
fn random_walks_are_filled_as_well_as_by_interpolation_either_way_round() {
    let truth = random_walks((500, 6), 1) * array![1.0, 1e4, 1e-3, 1.0, 30.0, 1.0];
    let cells = with_gaps(&truth, 0.2, 1);
    let best = gap_error(&interpolated(&cells), &truth, &cells);
    let (down, across) = (table(cells.clone(), json!({})), table(cells.t().to_owned(), json!({})));
    assert!(down.report.settings["ordered"] == "rows" && across.report.settings["ordered"] == "cols");
    for filled in [down.get("filled"), across.get::<f64, Ix2>("filled").reversed_axes()] {
        assert!(gap_error(&filled, &truth, &cells) < 1.03 * best);
    }
    assert!(
        gap_error(&table(cells.clone(), json!({"ordered": "none"})).get("filled"), &truth, &cells)
            > 2.0 * best
    );
}

#[test]
fn long_gaps_get_wider_intervals_and_an_error_to_match() {
    let truth = random_walks((1200, 8), 2);
    let cells = Array2::from_shape_fn(truth.dim(), |(row, col)| {
        if (row + 37 * col) % 150 >= 130 { f64::NAN } else { truth[[row, col]] }
    });
    let solution = table(cells.clone(), json!({}));
    let width = solution.get::<f64, Ix2>("upper") - solution.get::<f64, Ix2>("lower");
    assert!(width[[140, 0]] > 1.3 * width[[130, 0]]);
    assert!((0.8..0.97).contains(&coverage(&solution, &truth, &cells)));
    let misses = solution.get::<f64, Ix2>("filled") - &truth;
    let error = norm(&misses) / (cells.iter().filter(|cell| cell.is_nan()).count() as f64).sqrt();
    assert!((0.7..1.4).contains(&(solution.report.holdout_rmse.unwrap() / error)));
}

#[test]
fn a_blackout_is_filled_from_the_season() {
    let rng = &mut seeded(3, "test");
    let truth = Array2::from_shape_fn((720, 4), |(hour, col)| {
        (TAU * (hour + 3 * col) as f64 / 24.0).sin().powi(3) + 0.05 * normal(rng)
    });
    let mut cells = truth.clone();
    cells.slice_mut(s![300..330, ..]).fill(f64::NAN);
    let solution = table(cells.clone(), json!({}));
    assert!(
        solution.report.settings["period"] == 24 && solution.warns("empty_lines"),
        "{:?}",
        solution.report
    );
    assert!(gap_error(&solution.get("filled"), &truth, &cells) < 0.2);
}

#[test]
fn dates_put_shuffled_rows_in_order() {
    let truth = random_walks((336, 3), 4);
    let cells = with_gaps(&truth, 0.2, 4);
    let mut days: Vec<usize> = (0..336).collect();
    days.shuffle(&mut seeded(4, "order"));
    let first = chrono::NaiveDate::from_ymd_opt(2024, 1, 1).unwrap();
    let [truth, shuffled, best] =
        [&truth, &cells, &interpolated(&cells)].map(|table| table.select(ndarray::Axis(0), &days));
    let mut entries = Entries::from_table(shuffled.view());
    entries.row_labels =
        Some(days.iter().map(|&day| (first + chrono::Days::new(day as u64)).to_string()).collect());
    let filled = complete(&entries, json!({})).get("filled");
    assert!(gap_error(&filled, &truth, &shuffled) < 1.05 * gap_error(&best, &truth, &shuffled));
}

#[test]
fn an_image_is_smooth_both_ways() {
    let truth = Array2::from_shape_fn((70, 80), |(i, j)| {
        ((i as f64 - 30.0).hypot(j as f64 - 45.0) / 3.0).sin().abs()
    });
    let cells = with_gaps(&truth, 0.5, 5);
    let solution = table(cells.clone(), json!({}));
    assert_eq!(solution.report.settings["ordered"], "both");
    assert!(
        gap_error(&solution.get("filled"), &truth, &cells)
            < 0.8 * gap_error(&interpolated(&cells), &truth, &cells)
    );
}

#[test]
fn one_triangle_is_enough_and_a_unit_diagonal_does_no_harm() {
    let truth = crate::linalg::dense::square(&(gaussian::<f64, _>((60, 3), &mut seeded(6, "test")) * 0.3));
    let mut cells = with_gaps(&truth, 0.4, 6);
    cells.diag_mut().fill(1.0);
    let detected = table(cells.clone(), json!({}));
    cells.indexed_iter_mut().filter(|((row, col), _)| row > col).for_each(|(_, cell)| *cell = f64::NAN);
    for solution in [detected, table(cells.clone(), json!({"symmetric": true}))] {
        let mut misses = solution.get::<f64, Ix2>("matrix") - &truth;
        misses.diag_mut().fill(0.0);
        assert!(
            norm(&misses) < 1e-6 && solution.report.settings["symmetric"] == true,
            "{:?}",
            solution.report
        );
    }
}
