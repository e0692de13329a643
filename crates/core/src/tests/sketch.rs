use ndarray::{Array1, array};
use serde_json::{Value, json};

use crate::StopReason;
use crate::job::Solution;
use crate::linalg::dense::{self, Svd, inner, mul, norm, outer, square};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{gaussian, seeded};
use crate::problems::sketch::penalty::{Regulariser, Shape};
use crate::problems::sketch::{auto, sketched};
use crate::problems::{Inputs, Problem};
use crate::tests::{self as testing, try_solve};
use ndarray::Array2;

fn recover(inputs: &Inputs, settings: Value) -> Solution {
    testing::solve(Problem::Sketch, inputs, settings)
}

#[test]
fn nonconvex_penalties_find_the_rank_and_beat_the_nuclear_norm() {
    for (size, bound) in [(100, 4e-4), (60, 1.5e-3)] {
        let rng = &mut seeded(1, "test");
        let truth = square(&gaussian((50, 10), rng));
        let inputs = sketched(&truth, 1, size, 0.1, rng);
        let nuclear = recover(&inputs, json!({"penalty": "nuclear"})).error(&truth);
        for settings in [
            json!({"penalty": "scad"}),
            json!({"algorithm": "homotopy"}),
            json!({"penalty": "weighted_nuclear"}),
            json!({}),
        ] {
            let solution = recover(&inputs, settings);
            println!(
                "m = {size}: {:.2e} against {nuclear:.2e} in {:.2} s",
                solution.error(&truth),
                solution.report.solve_seconds
            );
            solution.assert_recovers(&truth, f64::min(bound, nuclear));
            assert_eq!(solution.report.path.is_empty(), solution.report.algorithm == "factored");
            assert!(
                solution.report.rank == Some(10) || solution.report.settings["penalty"] == "weighted_nuclear"
            );
        }
    }
}

#[test]
fn proximal_maps_match_brute_force() {
    let grid = Array1::linspace(0.0, 8.0, 321);
    for shape in [
        Shape::Scad(3.7),
        Shape::Scad(2.1),
        Shape::Mcp(3.0),
        Shape::Mcp(0.5),
        Shape::Weighted(array![1.0]),
        Shape::Weighted(array![0.5, 2.0]),
        Shape::Weighted(array![3.0, 0.2]),
    ] {
        let penalty = Regulariser { shape: &shape, weight: 0.8 };
        for (step, values) in [0.3, 1.0, 4.0].into_iter().flat_map(|step| {
            [[7.0, 3.1], [2.6, 2.4], [1.5, 0.9], [0.5, 0.1]].map(|pair| (step, Array1::from(pair.to_vec())))
        }) {
            let cost = |x: f64, y: f64| {
                0.5 * ((x - values[0]).powi(2) + (y - values[1]).powi(2))
                    + step * (penalty.value(0, x) + penalty.value(1, y))
            };
            let least = grid
                .iter()
                .flat_map(|&x| grid.iter().take_while(move |&&y| y <= x).map(move |&y| (x, y)))
                .map(|(x, y)| cost(x, y))
                .fold(f64::INFINITY, f64::min);
            let found = penalty.proximal(&values, step);
            assert!(found[0] >= found[1] && cost(found[0], found[1]) <= least + 1e-12);
            assert!(
                ((penalty.value(1, values[1] + 1e-7) - penalty.value(1, values[1])) / 1e-7
                    - penalty.slope(1, values[1]))
                .abs()
                    < 1e-6
            );
        }
    }
}

#[test]
fn the_nuclear_solution_meets_its_optimality_conditions() {
    let rng = &mut seeded(2, "test");
    let (a, b): (Array2<f64>, Array2<f64>) =
        (gaussian::<f64, _>((14, 12), rng) * 3.0, gaussian((11, 9), rng));
    let y =
        outer(&mul(&a, &Factors::random((12, 9), 2, rng).matrix()), &b) + gaussian::<f64, _>((14, 11), rng);
    let inputs = Inputs::default().with("a", a.clone()).with("b", b.clone()).with("y", y.clone());
    for (algorithm, weight) in [("homotopy", 0.7), ("auto", 0.7), ("auto", 0.02), ("auto", 10.0)] {
        let solution =
            recover(&inputs, json!({"algorithm": algorithm, "penalty": "nuclear", "penalty_weight": weight}));
        let matrix: Array2<f64> = solution.get("matrix");
        let pull = mul(&inner(&a, &(&y - &outer(&mul(&a, &matrix), &b))), &b) / (154.0 * weight);
        assert!(Svd::of(&pull).unwrap().values[0] < 1.001);
        assert!(
            (dense::dot(&pull, &matrix) / solution.numbers("singular_values").iter().sum::<f64>() - 1.0)
                .abs()
                < 1e-3
        );
    }
}

#[test]
fn several_sketches_recover_what_one_cannot() {
    let rng = &mut seeded(3, "test");
    let truth = Factors::random((100, 100), 5, rng).matrix();
    let enough = recover(&sketched(&truth, 8, 25, 0.1, rng), json!({}));
    enough.assert_recovers(&truth, 5e-4);
    assert_eq!(enough.report.rank, Some(5));
    for noise in [0.1, 0.0] {
        let short = recover(&sketched(&truth, 4, 25, noise, rng), json!({}));
        assert!(short.report.determined == Some(false) && short.warns("blind_sketch"), "{:?}", short.report);
        assert!((0.85..0.97).contains(&short.report.visible_share.unwrap()), "{:?}", short.report);
    }
    let wide = Factors::random((10, 16), 2, rng).matrix();
    let inputs = sketched(&wide, 8, 6, 0.0, rng);
    for settings in [
        json!({}),
        json!({"algorithm": "least_squares"}),
        json!({"algorithm": "l1"}),
        json!({"penalty_weight": 0.01, "concavity": 3}),
    ] {
        recover(&inputs, settings).assert_recovers(&wide, 1e-5);
    }
}

#[test]
fn l1_handles_noise_and_auto_notices_sparsity() {
    let rng = &mut seeded(4, "test");
    let truth =
        Array2::from_shape_fn(
            (24, 24),
            |(i, j)| if (5 * i + 3) % 24 == j { 1.0 + i as f64 / 10.0 } else { 0.0 },
        );
    for (count, size) in [(1, 16), (3, 10)] {
        let auto = recover(&sketched(&truth, count, size, 0.0, rng), json!({}));
        auto.assert_recovers(&truth, 1e-7);
        let noisy = sketched(&truth, count, size, 0.01, rng);
        let solution = recover(&noisy, json!({"noise_bound": 0.2}));
        assert!(solution.report.converged && solution.error(&truth) < 0.02, "{:?}", solution.report);
    }
    let impossible = recover(&sketched(&truth, 1, 30, 0.01, rng), json!({"algorithm": "l1"}));
    assert_eq!(impossible.report.stop_reason, StopReason::Infeasible);
}

#[test]
fn shapes_that_do_not_fit_are_shown() {
    let inputs =
        Inputs::default().with("a", Array2::<f64>::ones((3, 5))).with("y", Array2::<f64>::ones((3, 4)));
    let error = try_solve(Problem::Sketch, &inputs, json!({})).unwrap_err();
    assert!(
        error.code == "shape_mismatch" && error.detail.contains("3 × 5") && error.detail.contains("3 × 4")
    );
}

#[test]
fn a_blurred_sketch_is_regularised_and_its_error_told() {
    let rng = &mut seeded(5, "test");
    let blur = Array2::from_shape_fn((40, 40), |(i, j)| (-(i.abs_diff(j) as f64 / 2.5).powi(2)).exp());
    let bump = |i: usize, centre: f64| (-((i as f64 - centre) / 6.0).powi(2)).exp();
    let truth = Array2::from_shape_fn((40, 40), |(i, j)| {
        bump(i, 12.0) * bump(j, 25.0) + bump(i, 28.0) * bump(j, 10.0)
    });
    let y = outer(&mul(&blur, &truth), &blur) + gaussian::<f64, _>((40, 40), rng) * 0.02;
    let solution =
        recover(&Inputs::default().with("a", blur.clone()).with("b", blur).with("y", y), json!({}));
    assert!(solution.error(&truth) < 0.2, "{:?}", solution.report);
    solution.assert_is_honest(&truth);
}

#[test]
fn a_covariance_stays_symmetric() {
    let rng = &mut seeded(6, "test");
    let (truth, a) = (square(&gaussian::<f64, _>((12, 2), rng)), gaussian::<f64, _>((20, 12), rng));
    let y = outer(&mul(&a, &truth), &a) + dense::hermitian_part(&gaussian::<f64, _>((20, 20), rng));
    let solution = recover(&Inputs::default().with("a", a).with("y", y), json!({}));
    let matrix: Array2<f64> = solution.get("matrix");
    assert!(norm(&(&matrix - &matrix.t())) < 1e-12 * norm(&matrix) && solution.error(&truth) < 0.05);
    assert!((0.3..3.0).contains(&(solution.report.estimated_error.unwrap() / solution.error(&truth))));
}

#[test]
fn the_ridge_must_win_clearly() {
    let even =
        auto::Comparison { low_rank_error: 1.0, low_rank_score: 1.0, ridge_error: 0.99, ridge_score: 0.99 };
    assert!(!even.favours_ridge());
    assert!(auto::Comparison { low_rank_error: 100.0, ridge_score: 1.2, ..even }.favours_ridge());
    assert!(auto::Comparison { ridge_score: 0.5, ..even }.favours_ridge());
}

#[test]
fn exact_sketches_that_determine_the_matrix_return_it() {
    for (count, height, size) in [(1, 6, 6), (1, 20, 20), (1, 150, 150), (4, 8, 12)] {
        for seed in 0..4 {
            let rng = &mut seeded(seed, "test");
            let truth: Array2<f64> = gaussian((size, size), rng);
            recover(&sketched(&truth, count, height, 0.0, rng), json!({})).assert_recovers(&truth, 1e-6);
        }
    }
}
