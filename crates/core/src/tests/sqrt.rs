use ndarray::{Array1, Ix3, array};
use serde_json::{Value, json};

use crate::job::Solution;
use crate::linalg::dense::{Eigen, hermitian_part, mul, norm, orthonormal, square};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::{Complex64, Element, dense};
use crate::problems::sqrt::gd;
use crate::problems::{Inputs, Problem};
use crate::tests::try_solve;
use crate::{Array, Error};
use ndarray::{Array2, Axis};

fn root_of(matrix: impl Into<Array>, settings: Value) -> std::result::Result<Solution, Error> {
    try_solve(Problem::Sqrt, &Inputs::default().with("matrix", matrix), settings)
}

/// A matrix of the given condition, as its eigendecomposition.
fn conditioned<T: Element>(size: usize, condition: f64, seed: u64) -> Eigen<T> {
    Eigen {
        values: Array1::logspace(condition, 0.0, -1.0, size) * 7.0,
        vectors: orthonormal(&gaussian((size, size), &mut seeded(seed, "test"))).unwrap(),
    }
}

fn check_every_algorithm<T: Element>() {
    let planted = conditioned::<T>(20, 30.0, 1);
    for algorithm in ["auto", "gd", "newton_schulz"] {
        for (inverse, power) in [(false, 0.5), (true, -0.5)] {
            let solution = root_of(
                Array::from_elements(planted.map(|value| value)),
                json!({"algorithm": algorithm, "inverse": inverse}),
            )
            .unwrap();
            solution.assert_recovers(&planted.map(|value| value.powf(power)), 1e-8);
        }
    }
}

#[test]
fn every_algorithm_finds_the_root_and_its_inverse() {
    check_every_algorithm::<f64>();
    check_every_algorithm::<Complex64>();
    let stack = root_of(array![[[4.0, 0.0], [0.0, 9.0]], [[1e-8, 0.0], [0.0, 0.0]]], json!({})).unwrap();
    assert!(
        norm(
            &(stack.get::<f64, Ix3>("matrix") - array![[[2.0, 0.0], [0.0, 3.0]], [[1e-4, 0.0], [0.0, 0.0]]])
        ) < 1e-14
    );
}

#[test]
fn gd_is_geometric_from_a_start_that_does_not_commute() {
    let (matrix, start) =
        (conditioned::<f64>(10, 5.0, 2).map(|value| value), conditioned::<f64>(10, 4.0, 3).map(f64::sqrt));
    assert!(norm(&(mul(&matrix, &start) - mul(&start, &matrix))) > 0.1);
    let inputs = Inputs::default().with("matrix", matrix).with("initial", start);
    let reports = [60, 120, 180].map(|steps| {
        try_solve(Problem::Sqrt, &inputs, json!({"algorithm": "gd", "tolerance": 0, "max_iterations": steps}))
            .unwrap()
            .report
    });
    let rates = [0, 1].map(|k| (reports[k + 1].relative_residual / reports[k].relative_residual).ln());
    assert!(rates[0] < -5.0 && (rates[1] / rates[0] - 1.0).abs() < 0.1, "{rates:?}");
    assert!(
        (reports[0].beta.unwrap() - 1.4f64.sqrt()).abs() < 1e-9
            && (reports[0].alpha.unwrap() - 5f64.powf(1.5)).abs() < 1e-6
    );
}

/// Theorem 3.4.
#[test]
fn injected_errors_leave_a_floor_in_proportion() {
    let matrix = conditioned::<f64>(10, 5.0, 4).map(|value| value);
    let floor = |size: f64| {
        let (mut root, rng) = (Array2::eye(10) * 7f64.sqrt(), &mut seeded(4, "errors"));
        let errors: Vec<f64> = (0..400)
            .map(|_| {
                root += &(hermitian_part(&gaussian::<f64, _>((10, 10), rng)) * size);
                gd::step(&mut root, &matrix, 0.02)
            })
            .collect();
        errors[300..].iter().sum::<f64>()
    };
    assert!((floor(1e-4) / floor(1e-7) / 1e3 - 1.0).abs() < 0.05);
}

/// Theorem 3.5.
#[test]
fn steps_grow_with_the_condition_number() {
    let solve = |condition| {
        root_of(conditioned::<f64>(8, condition, 5).map(|value| value), json!({"algorithm": "gd"})).unwrap()
    };
    let steps = [10.0, 100.0, 1000.0].map(|condition| solve(condition).report.iterations as f64);
    assert!(
        steps[0] > 10.0
            && (6.0..12.0).contains(&(steps[1] / steps[0]))
            && (6.0..12.0).contains(&(steps[2] / steps[1])),
        "{steps:?}"
    );
    let hopeless = solve(1e7);
    assert!(hopeless.warns("slow_convergence") && !hopeless.report.converged);
}

#[test]
fn singular_matrices_are_accurate() {
    let samples: Array2<f64> = gaussian((200, 50), &mut seeded(6, "test"));
    let svd = dense::Svd::of(&samples).unwrap();
    let exact = dense::outer(&dense::scale_columns(&svd.left, &svd.values), &svd.left);
    root_of(square(&samples), json!({})).unwrap().assert_recovers(&exact, 1e-13);
    root_of(square(&samples), json!({"algorithm": "newton_schulz"})).unwrap().assert_recovers(&exact, 1e-6);
    root_of(square(&samples).mapv(|value| f64::from(value as f32)), json!({}))
        .unwrap()
        .assert_recovers(&exact, 1e-6);
    assert_eq!(root_of(Array2::<f64>::zeros((3, 3)), json!({})).unwrap().numbers("matrix"), [0.0; 9]);
    assert_squares_back(array![[2.0]]);
    assert_squares_back(square(&samples));
}

fn assert_squares_back(matrix: Array2<f64>) {
    let root: Array2<f64> = root_of(matrix.clone(), json!({})).unwrap().get("matrix");
    assert!(norm(&(mul(&root, &root) - &matrix)) <= 1e-13 * norm(&matrix) && root == root.t());
}

#[test]
fn whitening_works_in_any_units() {
    let samples: Array2<f64> = gaussian((6, 50), &mut seeded(7, "test"));
    let covariance = square(&dense::scale_rows(&samples, &array![1e-6, 1e5, 1.0, 1e-3, 1e8, 20.0]));
    let whitener: Array2<f64> = root_of(covariance.clone(), json!({"inverse": true})).unwrap().get("matrix");
    assert!(norm(&(mul(&mul(&whitener, &covariance), &whitener) - Array2::<f64>::eye(6))) < 1e-8);
}

#[test]
fn a_singular_matrix_in_single_precision_is_not_inverted() {
    for seed in 0..20 {
        let singular = square(&gaussian::<f64, _>((8, 7), &mut seeded(seed, "test")))
            .mapv(|value| f64::from(value as f32));
        assert_eq!(root_of(singular, json!({"inverse": true})).unwrap_err().code, "singular_matrix");
    }
}

#[test]
fn repair_saves_the_rest_of_a_stack() {
    let stack = array![[[4.0, 0.0], [0.0, 16.0]], [[0.0, 0.0], [0.0, 0.0]], [[1.0, 0.0], [0.0, -1.0]]];
    assert!(root_of(stack.clone(), json!({"inverse": true})).is_err());
    let solution = root_of(stack, json!({"inverse": true, "repair": true})).unwrap();
    let expected = array![[[0.5, 0.0], [0.0, 0.25]], [[0.0, 0.0], [0.0, 0.0]], [[1.0, 0.0], [0.0, 0.0]]];
    assert!(norm(&(solution.get::<f64, Ix3>("matrix") - expected)) < 1e-14 && solution.warns("repaired"));
    assert_eq!(solution.numbers("ranks"), [2.0, 0.0, 1.0]);
}

#[test]
fn matrices_without_a_root_are_refused_by_name() {
    let cases = [
        (array![[1.0, 2.0, 3.0]], false, "not_square", "1 × 3"),
        (array![[4.0, 1.0], [1.5, 3.0]], false, "not_symmetric", "[0, 1]"),
        (array![[1.0, 2.0], [2.0, 1.0]], false, "indefinite_matrix", "-1.000000e0"),
        (array![[1.0, 0.0], [0.0, -1e-7]], false, "indefinite_matrix", "-1.000000e-7"),
        (array![[1.0, 1.0], [1.0, 1.0]], true, "singular_matrix", "eigenvalue"),
    ];
    for (matrix, inverse, code, words) in cases {
        let error = root_of(matrix, json!({"inverse": inverse})).unwrap_err();
        assert!(error.code == code && error.detail.contains(words), "{error}");
    }
    assert!(root_of(array![[4.0, 1.0], [1.0 + 2e-7, 3.0]], json!({})).unwrap().report.converged);
}

fn check_tiny_stacks<T: Element>() {
    for (size, inverse) in (1..=7).flat_map(|size| [(size, false), (size, true)]) {
        // The last are too ill-conditioned for the short cut.
        let planted: Vec<Eigen<T>> =
            (0..4000).map(|k| conditioned(size, 10f64.powi(k % 7), k as u64 % 50)).collect();
        let stacked = |power: f64| {
            let matrices: Vec<_> = planted.iter().map(|eigen| eigen.map(|value| value.powf(power))).collect();
            ndarray::stack(Axis(0), &matrices.iter().map(|matrix| matrix.view()).collect::<Vec<_>>()).unwrap()
        };
        let solution = root_of(Array::from_elements(stacked(1.0)), json!({"inverse": inverse})).unwrap();
        let expected = stacked(if inverse { -0.5 } else { 0.5 });
        assert!(norm(&(solution.get::<T, Ix3>("matrix") - &expected)) < 1e-9 * norm(&expected), "{size}");
        assert!(solution.report.relative_residual < 1e-8 && solution.report.rank == Some(size));
    }
}

#[test]
fn long_stacks_of_tiny_matrices_match_their_planted_roots() {
    check_tiny_stacks::<f64>();
    check_tiny_stacks::<Complex64>();
}

#[test]
fn repair_does_not_depend_on_the_units() {
    let correlations = array![[1.0, 0.9, -0.6], [0.9, 1.0, 0.7], [-0.6, 0.7, 1.0]];
    let nearest = Eigen::of(&correlations).unwrap().map(|value| value.max(0.0));
    for units in [array![1.0, 1.0, 1.0], array![1.0, 1.5, 0.8], array![1e-6, 1.0, 1e5]] {
        let products = Array2::from_shape_fn((3, 3), |(i, j)| units[i] * units[j]);
        let root: Array2<f64> =
            root_of(&correlations * &products, json!({"repair": true})).unwrap().get("matrix");
        assert!(norm(&(mul(&root, &root) / &products - &nearest)) < 1e-9, "{units}");
        let whitener = root_of(&correlations * &products, json!({"repair": true, "inverse": true})).unwrap();
        assert_eq!(whitener.report.rank, Some(2));
    }
}
