mod designs;
mod flaws;
mod verdicts;

use ndarray::{Array1, Array2, Axis};
use rand::Rng as _;
use serde_json::{Value, json};

use crate::Complex64;
use crate::array::Array;
use crate::iteration::StopReason;
use crate::job::Solution;
use crate::linalg::Element;
use crate::linalg::dense::{mul, norm, scale_rows, scaled, square};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::rank_one::measure;
use crate::linalg::stats::median;
use crate::problems::psd::operator::Dense;
use crate::problems::psd::operator::Operator as _;
use crate::problems::psd::planted::Planted;
use crate::problems::psd::sources::Sources;
use crate::problems::psd::{auto, diagnosis, sources};
use crate::problems::{Inputs, Problem};
use crate::tests::{self as testing, try_solve};

fn recover<T: Element>(planted: &Planted<T>, settings: Value) -> Solution {
    testing::solve(Problem::Psd, &planted.inputs(), settings)
}

fn check_outliers_are_found<T: Element>(size: usize, count: usize) {
    let clean = Planted::<T>::low_rank(size, 3, count, 1);
    let planted = Planted::<T>::low_rank(size, 3, count, 1).corrupted(0.05, 1.0, 1);
    let corruption = (&planted.values - &clean.values).abs();
    let noticeable = 1e-4 * median(planted.values.iter().copied());
    for settings in [
        json!({"algorithm": "robust_phaselift"}),
        json!({"algorithm": "subgradient", "rank": 3}),
        json!({"algorithm": "irls"}),
        json!({}),
    ] {
        let solution = recover(&planted, settings);
        solution.assert_recovers(&planted.truth, 1e-6);
        assert_eq!(
            solution.report.duality_gap.is_some_and(|gap| gap < 1e-6),
            solution.report.algorithm == "robust_phaselift"
        );
        let outliers = solution.numbers("outliers");
        assert!(outliers.iter().all(|&at| corruption[at as usize] > 0.0));
        assert!((0..count).all(|at| corruption[at] <= noticeable || outliers.contains(&(at as f64))));
    }
    let flow = json!({"algorithm": "wirtinger_flow", "rank": 3});
    recover(&clean, flow.clone()).assert_recovers(&clean.truth, 1e-6);
    assert!(recover(&planted, flow).error(&planted.truth) > 1e-5);
    for settings in
        [json!({"algorithm": "trace_phaselift"}), json!({"loss": "l2"}), json!({"loss": "poisson"})]
    {
        recover(&clean, settings).assert_recovers(&clean.truth, 1e-6);
    }
}

#[test]
fn real_matrices_are_recovered_in_spite_of_outliers() {
    check_outliers_are_found::<f64>(40, 600);
}

#[test]
fn steps_on_rounded_vectors_end_at_the_exact_answer() {
    let planted = Planted::<f64>::low_rank(280, 2, 4000, 1);
    assert!(Dense::new(planted.vectors.clone()).approximation().is_some());
    recover(&planted, json!({})).assert_recovers(&planted.truth, 1e-9);
}

#[test]
fn complex_matrices_are_recovered_in_spite_of_outliers() {
    check_outliers_are_found::<Complex64>(16, 400);
}

#[test]
fn auto_succeeds_in_nineteen_of_twenty() {
    let none = json!({});
    let rank = json!({"rank": 3});
    let cases = [
        (600, 0.2, 1.0, 1.0, 1.0, &none),
        (600, 0.2, 1e4, 1.0, 1.0, &none),
        (600, 0.2, 1e12, 1.0, 1.0, &none),
        (600, 0.2, 1.0, 1e6, 1e-6, &none),
        (600, 0.2, 1e4, 1e-6, 1e6, &none),
        (600, 0.3, 1.0, 1.0, 1.0, &rank),
        (600, 0.3, 1e4, 1.0, 1.0, &rank),
        (300, 0.0, 1.0, 1.0, 1.0, &rank),
    ];
    for (count, share, amplitude, vector_unit, value_unit, settings) in cases {
        let succeeds = |&seed: &u64| {
            let plain = Planted::<f64>::low_rank(40, 3, count, seed).corrupted(share, amplitude, seed);
            let planted = Planted {
                vectors: plain.vectors * vector_unit,
                values: plain.values * value_unit,
                truth: plain.truth * (value_unit / vector_unit / vector_unit),
            };
            let solution = recover(&planted, settings.clone());
            solution.error(&planted.truth) <= 1e-6
                && solution.report.determined == Some(true)
                && solution.report.rank == Some(3)
        };
        let successes = (0..20).filter(succeeds).count();
        assert!(successes >= 19, "{successes} at m = {count}, {share} of amplitude {amplitude}");
    }
}

/// The paper's Figure 7.
#[test]
fn bounded_noise_costs_little_even_at_too_high_a_rank() {
    let mut planted = Planted::<f64>::low_rank(40, 3, 600, 2).corrupted(0.05, 1.0, 2);
    let rng = &mut seeded(2, "noise");
    planted.values.mapv_inplace(|value| value + rng.random_range(-4.0..4.0) / 600.0);
    for settings in [json!({"algorithm": "subgradient", "rank": 4}), json!({"algorithm": "robust_phaselift"})]
    {
        assert!(recover(&planted, settings).error(&planted.truth) < 1e-3);
    }
    let auto = recover(&planted, json!({}));
    auto.assert_recovers(&planted.truth, 1e-4);
    assert_eq!(auto.report.rank, Some(3));
}

#[test]
fn trace_phaselift_meets_its_bound_or_says_that_none_can() {
    let clean = Planted::<f64>::low_rank(20, 2, 300, 3);
    let planted = Planted::<f64>::low_rank(20, 2, 300, 3).corrupted(0.05, 10.0, 3);
    let needed = (&planted.values - &clean.values).abs().sum();
    let infeasible = recover(&planted, json!({"algorithm": "trace_phaselift", "noise_bound": 0.5 * needed}));
    assert!(
        infeasible.report.stop_reason == StopReason::Infeasible
            && !infeasible.report.converged
            && infeasible.warns("infeasible")
    );
    let feasible = recover(&planted, json!({"algorithm": "trace_phaselift", "noise_bound": 2.0 * needed}));
    let matrix: Array2<f64> = feasible.get("matrix");
    let spent = (&planted.values - &measure(planted.vectors.view(), &matrix)).abs().sum();
    assert!(
        feasible.report.converged
            && (spent / (2.0 * needed) - 1.0).abs() < 1e-3
            && matrix.diag().sum() < planted.truth.diag().sum()
    );
}

fn toeplitz(frequencies: Vec<f64>, powers: Vec<f64>, floor: Option<f64>, size: usize) -> Array2<Complex64> {
    Sources { frequencies: frequencies.into(), powers: powers.into(), floor }.matrix(size)
}

#[test]
fn toeplitz_matrices_give_their_frequencies() {
    for seed in 0..5 {
        let rng = &mut seeded(seed, "sources");
        let mut frequencies: Vec<f64> = (0..3).map(|_| rng.random()).collect();
        frequencies.sort_by(f64::total_cmp);
        let truth = Array2::from_shape_fn((64, 64), |(j, k)| {
            (0..3)
                .map(|s| {
                    Complex64::from_polar(
                        0.3 + 0.2 * s as f64,
                        std::f64::consts::TAU * frequencies[s] * (j as f64 - k as f64),
                    )
                })
                .sum::<Complex64>()
        });
        let planted = Planted::measuring(truth, 48, seed).corrupted(0.05, 1.0, seed);
        let solution = recover(
            &planted,
            json!({"structure": "toeplitz", "algorithm": if seed % 2 == 0 { "auto" } else { "robust_phaselift" }}),
        );
        solution.assert_recovers(&planted.truth, 1e-6);
        assert!(
            solution
                .numbers("frequencies")
                .iter()
                .zip(&frequencies)
                .all(|(found, planted)| (found - planted).abs() < 1e-5)
        );
        assert!((solution.numbers("powers")[2] - 0.7).abs() < 1e-5);
    }
    let real =
        Planted::measuring(toeplitz(vec![0.2, 0.8], vec![1.0, 1.0], None, 20).mapv(|value| value.re), 40, 1);
    recover(&real, json!({"structure": "toeplitz"})).assert_recovers(&real.truth, 1e-6);
    let floored = Planted::measuring(toeplitz(vec![0.1, 0.35], vec![1.0, 2.0], Some(0.5), 12), 80, 1)
        .corrupted(0.05, 50.0, 1);
    let solution = recover(&floored, json!({"structure": "toeplitz"}));
    solution.assert_recovers(&floored.truth, 1e-6);
    assert!(
        (solution.report.noise_floor.unwrap() - 0.5).abs() < 1e-6
            && solution.numbers("frequencies").len() == 2
    );
}

#[test]
fn too_few_or_too_similar_measurements_are_not_determined() {
    for (seed, count) in (0..).zip([30, 60, 100, 117, 125, 150, 180]) {
        let planted = Planted::<f64>::low_rank(40, 3, count, seed);
        for settings in [json!({}), json!({"rank": 3}), json!({"algorithm": "robust_phaselift"})] {
            let solution = recover(&planted, settings);
            assert!(
                solution.report.determined == Some(false) || solution.error(&planted.truth) < 1e-2,
                "m = {count}: {:?}",
                solution.report
            );
        }
    }
    let truth: Array2<Complex64> = square(&gaussian((6, 1), &mut seeded(4, "truth")));
    let fourier = sources::steering(&Array1::linspace(0.0, 1.0, 60), 6).reversed_axes();
    let few: Array2<Complex64> = gaussian((8, 6), &mut seeded(4, "vectors"));
    let repeated = ndarray::concatenate(Axis(0), &[few.view(); 10]).unwrap();
    for vectors in [fourier, repeated] {
        let planted = Planted { values: measure(vectors.view(), &truth), vectors, truth: truth.clone() };
        assert_eq!(recover(&planted, json!({"rank": 1})).report.determined, Some(false));
    }
}

#[test]
fn bad_measurements_are_named() {
    let mut planted = Planted::<f64>::low_rank(5, 1, 40, 5);
    planted.vectors.row_mut(3).fill(0.0);
    planted.values[3] = -1.0;
    let solution = recover(&planted, json!({}));
    assert!(solution.warns("zero_vector") && solution.error(&planted.truth) < 1e-6);
    assert!(
        try_solve(Problem::Psd, &planted.inputs(), json!({"loss": "poisson"}))
            .unwrap_err()
            .detail
            .contains("values[3]")
    );
    assert_eq!(
        try_solve(Problem::Psd, &planted.inputs().with("values", Array1::<f64>::ones(39)), json!({}))
            .unwrap_err()
            .code,
        "shape_mismatch"
    );
}
