use ndarray::{Array1, Array2, array};
use serde_json::{Value, json};

use crate::job::Solution;
use crate::linalg::dense::{
    self, Eigen, eigenvalues, hermitian_part, mul, norm, orthonormal, scaled, square,
};
use crate::linalg::random::{gaussian, seeded};
use crate::linalg::rank_one::{combine, measure};
use crate::linalg::stats::max_abs;
use crate::linalg::{Complex64, Element};
use crate::problems::{Inputs, Problem};
use crate::tests as testing;
use crate::{Array, StopReason};

fn planted<T: Element>(size: usize, count: usize) -> (Array2<T>, Array1<f64>, Array2<T>) {
    let rng = &mut seeded(count as u64, "test");
    let (truth, vectors) =
        (scaled(&square(&gaussian((size, size), rng)), 1.0 / size as f64), gaussian((count, size), rng));
    let values = measure(vectors.view(), &truth);
    (vectors, values, truth)
}

fn sense<T: Element>(vectors: &Array2<T>, values: &Array1<f64>, settings: Value) -> Solution {
    let inputs = Inputs::default()
        .with("vectors", Array::from_elements(vectors.clone()))
        .with("values", values.clone());
    testing::solve(Problem::Sensing, &inputs, settings)
}

fn worst(vectors: &Array2<f64>, values: &Array1<f64>, solution: &Solution) -> f64 {
    let matrix: Array2<f64> = solution.get("matrix");
    vectors
        .outer_iter()
        .zip(values)
        .map(|(u, value)| (u.dot(&matrix.dot(&u)) - value).abs())
        .fold(0.0, f64::max)
}

#[test]
fn both_descents_meet_delta() {
    let (gaussian, _, truth) = planted::<f64>(100, 100);
    for (vectors, is_orthogonal) in
        [(orthonormal(&gaussian).unwrap(), true), (gaussian, false), (planted(100, 300).0, false)]
    {
        for (unit, delta) in [(1.0, 0.01), (1.0, 1e-6), (1e9, 1e3)] {
            let values = measure(vectors.view(), &truth) * unit;
            for algorithm in ["gd", "sgd"] {
                let solution = sense(&vectors, &values, json!({"algorithm": algorithm, "delta": delta}));
                assert!(
                    solution.report.converged && worst(&vectors, &values, &solution) <= delta,
                    "{:?}",
                    solution.report
                );
                assert_eq!(
                    (solution.report.theorem_applies, solution.report.determined),
                    (Some(is_orthogonal), Some(false))
                );
            }
        }
    }
}

#[test]
fn the_coefficient_form_gives_the_iterates_of_the_listing() {
    // The first has a kernel; the second has too many vectors for one.
    for (size, count) in [(12, 20), (4, 30)] {
        let (vectors, _, truth) = planted::<f64>(size, count);
        let vectors = dense::scale_rows(&vectors, &dense::row_dots(&vectors, &vectors).powf(-0.5));
        let values = measure(vectors.view(), &truth);
        let (sharpness, step) = (5.0, 0.005);
        let mut listed = Array2::<f64>::eye(size) * max_abs(&values);
        for _ in 0..40 {
            let gradient = combine(
                vectors.view(),
                &(measure(vectors.view(), &listed) - &values).mapv(|z| sharpness * (sharpness * z).sinh()),
            );
            listed = listed - &gradient * (step / norm(&gradient));
        }
        // The answer is the best iterate that was looked at, which is the last.
        let solution = sense(
            &vectors,
            &values,
            json!({"algorithm": "gd", "sharpness": sharpness, "step_size": step, "max_iterations": 40}),
        );
        assert!(solution.error(&listed) < 1e-12 && !solution.report.converged);
    }
}

#[test]
fn spectral_ends_within_delta_in_every_direction() {
    let vectors = orthonormal(&gaussian::<f64, _>((30, 30), &mut seeded(1, "test"))).unwrap();
    let truth = Eigen { values: Array1::logspace(10.0, 2.0, 0.0, 30), vectors }.map(|value| value);
    let solution = testing::solve(
        Problem::Sensing,
        &Inputs::default().with("reference", truth.clone()),
        json!({"algorithm": "spectral", "delta": 0.01}),
    );
    let matrix: Array2<f64> = solution.get("matrix");
    assert!(solution.report.converged && solution.warns("for_study"));
    for margin in [&matrix - &truth * 0.99, &truth * 1.01 - &matrix] {
        assert!(eigenvalues(&margin).unwrap()[29] >= 0.0);
    }
}

#[test]
fn auto_recovers_with_enough_measurements_and_says_when_there_are_not() {
    for count in [465, 558, 2000] {
        let (vectors, values, truth) = planted::<f64>(30, count);
        sense(&vectors, &values, json!({})).assert_recovers(&truth, 1e-8);
    }
    let (vectors, values, truth) = planted::<Complex64>(8, 80);
    sense(&vectors, &values, json!({})).assert_recovers(&truth, 1e-8);
    let (vectors, values, truth) = planted::<f64>(30, 464);
    let twice = (
        ndarray::concatenate![ndarray::Axis(0), vectors, vectors],
        ndarray::concatenate![ndarray::Axis(0), values, values],
    );
    for solution in [sense(&vectors, &values, json!({})), sense(&twice.0, &twice.1, json!({}))] {
        assert!(
            solution.report.converged
                && solution.report.determined == Some(false)
                && solution.error(&truth) > 1e-4,
            "{:?}",
            solution.report
        );
    }
}

#[test]
fn contradictions_get_the_smallest_largest_residual() {
    // Least squares would give 1, with a residual of 3; 2 has a residual of 2.
    let (vectors, values) = (Array2::<f64>::ones((4, 1)), array![0.0, 0.0, 0.0, 4.0]);
    assert!(sense(&vectors, &values, json!({"delta": 2.2})).report.converged);
    let solution = sense(&vectors, &values, json!({"delta": 0.1}));
    assert!(
        solution.report.stop_reason == StopReason::Infeasible
            && (2.0..2.05).contains(&solution.report.max_residual.unwrap())
    );
    let descended = sense(&vectors, &values, json!({"delta": 0.1, "algorithm": "gd"}));
    assert!(!descended.report.converged && worst(&vectors, &values, &descended) < 2.1);
}

#[test]
fn a_negative_eigenvalue_points_to_psd() {
    let swap = array![[0.0, 1.0], [1.0, 0.0]];
    let vectors = array![[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]];
    let solution = sense(&vectors, &dense::row_dots(&vectors, &mul(&vectors, &swap)), json!({}));
    assert!((solution.report.smallest_eigenvalue.unwrap() + 1.0).abs() < 1e-9 && solution.warns("not_psd"));
}

#[test]
fn noisy_values_get_a_robust_fit_with_its_error() {
    let (vectors, clean, truth) = planted::<f64>(12, 400);
    let mut values = clean + gaussian::<f64, _>(400, &mut seeded(2, "noise")) * 0.05;
    (0..400).step_by(40).for_each(|at| values[at] += 100.0);
    let solution = sense(&vectors, &values, json!({}));
    solution.assert_recovers(&truth, 0.01);
    assert_eq!(solution.numbers("outliers"), (0..10).map(|at| 40.0 * f64::from(at)).collect::<Vec<_>>());
    assert!((0.5..2.0).contains(&(solution.report.estimated_error.unwrap() / solution.error(&truth))));
    assert!(sense(&vectors, &values, json!({"loss": "l2"})).error(&truth) > 0.1);
}

#[test]
fn single_precision_is_no_contradiction() {
    let (vectors, values, truth) = planted::<f64>(12, 200);
    let round = |value: f64| f64::from(value as f32);
    sense(&vectors.mapv(round), &values.mapv(round), json!({})).assert_recovers(&truth, 1e-6);
}

fn check_a_stack<T: Element>() {
    let rng = &mut seeded(0, "test");
    let vectors: Array2<T> = gaussian((40, 3), rng);
    let truths: Vec<Array2<T>> = (0..900).map(|_| hermitian_part(&gaussian((3, 3), rng))).collect();
    let mut values = gaussian::<f64, _>((900, 40), rng) * 0.01;
    values.outer_iter_mut().zip(&truths).for_each(|(mut row, truth)| row += &measure(vectors.view(), truth));
    values[[700, 3]] += 50.0;
    let inputs = Inputs::default()
        .with("vectors", Array::from_elements(vectors.clone()))
        .with("values", values.clone());
    let solution = testing::solve(Problem::Sensing, &inputs, json!({}));
    let (matrices, residuals): (ndarray::Array3<T>, Array2<f64>) =
        (solution.get("matrix"), solution.get("residuals"));
    let error =
        |(matrix, truth): (ndarray::ArrayView2<T>, &Array2<T>)| norm(&(&matrix - truth)) / norm(truth);
    let worst = matrices.outer_iter().zip(&truths).map(error).fold(0.0, f64::max);
    let report = &solution.report;
    assert!(
        report.determined == Some(true)
            && worst < 0.03
            && (0.3..3.0).contains(&(worst / report.estimated_error.unwrap()))
    );
    assert!(
        solution.numbers("outliers").contains(&(700.0 * 40.0 + 3.0))
            && (residuals[[700, 3]] - 50.0).abs() < 0.1
    );
    let least = matrices.outer_iter().flat_map(|matrix| eigenvalues(&matrix).unwrap()).fold(0.0, f64::min);
    assert_eq!(report.smallest_eigenvalue, Some(least));
    let alone = sense(&vectors, &values.row(5).to_owned(), json!({}));
    assert!(alone.error(&matrices.index_axis(ndarray::Axis(0), 5).to_owned()) < 1e-7);
}

#[test]
fn rows_of_values_are_solved_as_each_would_be_alone() {
    check_a_stack::<f64>();
    check_a_stack::<Complex64>();
}
