//! Each problem against planted truths, through the same path as a request.

mod completion;
mod psd;
mod sensing;
mod sketch;
mod sqrt;

use ndarray::{Array2, Dimension};
use serde_json::Value;

use crate::array::Array;
use crate::data::Data;
use crate::error::Error;
use crate::job::{Checked, Draft, Solution};
use crate::linalg::Element;
use crate::linalg::dense::norm;
use crate::problems::{Inputs, Problem};

pub fn try_solve_from(
    problem: Problem,
    inputs: &Inputs,
    settings: Value,
    warm: Option<&Solution>,
) -> Result<Solution, Error> {
    let mut draft = Draft::new(problem);
    inputs.0.iter().try_for_each(|(name, data)| draft.add_data(name, data.clone()))?;
    settings.as_object().unwrap().iter().try_for_each(|(name, value)| draft.add_setting(name, value))?;
    let Checked { settings, inputs, .. } = draft.check(warm.map(|solution| &solution.arrays))?;
    Solution::compute(problem, settings, inputs, usize::MAX, &mut |_| {}, &false.into())
}

pub fn try_solve(problem: Problem, inputs: &Inputs, settings: Value) -> Result<Solution, Error> {
    try_solve_from(problem, inputs, settings, None)
}

#[track_caller]
pub fn solve(problem: Problem, inputs: &Inputs, settings: Value) -> Solution {
    try_solve(problem, inputs, settings).unwrap()
}

impl Solution {
    pub(crate) fn get<T: Element, D: Dimension>(&self, name: &str) -> ndarray::Array<T, D> {
        self.array(name).unwrap().into_numeric().unwrap().into_elements()
    }

    pub(crate) fn numbers(&self, name: &str) -> Vec<f64> {
        self.get::<f64, ndarray::IxDyn>(name).into_iter().collect()
    }

    /// The relative Frobenius error of `matrix`.
    pub(crate) fn error<T: Element>(&self, truth: &Array2<T>) -> f64 {
        norm(&(self.get::<T, ndarray::Ix2>("matrix") - truth)) / norm(truth)
    }

    pub(crate) fn warns(&self, code: &str) -> bool {
        self.report.warnings.iter().any(|warning| warning.code == code)
    }

    /// Asserts that an answer which is converged and determined is about as good as it claims.
    #[track_caller]
    pub(crate) fn assert_is_honest<T: Element>(&self, truth: &Array2<T>) {
        let (error, report) = (self.error(truth), &self.report);
        let allowed = f64::max(1e-6, 3.0 * report.estimated_error.unwrap_or(0.0));
        assert!(
            !report.converged || report.determined != Some(true) || error <= allowed,
            "error {error:.2e}: {report:?}"
        );
    }

    /// Asserts a converged, determined answer within `bound` of the truth.
    #[track_caller]
    pub(crate) fn assert_recovers<T: Element>(&self, truth: &Array2<T>, bound: f64) {
        let (error, report) = (self.error(truth), &self.report);
        assert!(
            error <= bound && report.converged && report.determined == Some(true),
            "error {error:.2e}: {report:?}"
        );
    }
}

#[test]
fn every_example_solves_in_any_units() {
    for problem in Problem::ALL {
        let example = (problem.spec().example)(1).unwrap();
        let truth: Array2<f64> = example.truth.into_elements();
        let plain = solve(problem, &example.inputs, serde_json::json!({}));
        plain.assert_recovers(&truth, 1e-3);
        for unit in [1e-9, 1e9] {
            let mut inputs = example.inputs.clone();
            for (name, data) in &mut inputs.0 {
                match data {
                    Data::Sparse(entries) => entries.values.iter_mut().for_each(|value| *value *= unit),
                    Data::Dense(Array::Real(values))
                        if ["values", "y", "matrix"].contains(&name.as_str()) =>
                    {
                        *values *= unit
                    }
                    Data::Dense(_) => {}
                }
            }
            let expected = plain.get::<f64, ndarray::Ix2>("matrix")
                * if problem == Problem::Sqrt { unit.sqrt() } else { unit };
            let rescaled = solve(problem, &inputs, serde_json::json!({}));
            rescaled.assert_recovers(&expected, 1e-7);
            assert_eq!(rescaled.report.rank, plain.report.rank);
        }
    }
}

/// Tiny and degenerate inputs, under every algorithm and limit, give a finite answer or a refusal.
#[test]
fn degenerate_problems_never_break_a_solver() {
    use rand::Rng as _;
    let rng = &mut crate::linalg::random::seeded(1, "degenerate");
    let mut faults = Vec::new();
    for round in 0..150 {
        let (m, n) = (rng.random_range(1..7), rng.random_range(1..5));
        let palette: &[f64] = [
            &[0.0][..],
            &[1.0],
            &[0.0, 0.0, 1.0],
            &[-1.0, 0.0, 2.0, 0.5, 3.25],
            &[1e-60, 3e-60],
            &[1e60, -2e60],
            &[1e-8, 1.0, 1e8],
        ][round % 7];
        let mut draw = |rows: usize, cols: usize| {
            Array2::from_shape_simple_fn((rows, cols), || palette[rng.random_range(0..palette.len())])
        };
        let measured = Inputs::default().with("vectors", draw(m, n)).with("values", draw(m, 1));
        let mut table = draw(m * (1 + round % 3 * 4), n * (1 + round % 2 * 3));
        table.iter_mut().skip(1).step_by(3).for_each(|cell| *cell = f64::NAN);
        let stack = |matrix: Array2<f64>| {
            matrix.clone().into_shape_with_order((1 + round % 2, m, matrix.ncols())).unwrap()
        };
        let inputs = [
            Inputs::default().with("observed", table),
            measured.clone(),
            measured,
            Inputs::default()
                .with("a", stack(draw(m * (1 + round % 2), n)))
                .with("y", stack(draw(m * (1 + round % 2), m))),
            Inputs::default().with("matrix", crate::linalg::dense::square(&draw(n, m))),
        ];
        for (problem, inputs) in Problem::ALL.into_iter().zip(inputs) {
            let field = problem.spec().all_fields().find(|field| field.name == "algorithm").unwrap();
            let crate::problems::fields::Kind::Choice(algorithms) = field.kind else { unreachable!() };
            let variants = algorithms.iter().map(|name| serde_json::json!({"algorithm": name}));
            let extras = [
                serde_json::json!({"structure": "toeplitz"}),
                serde_json::json!({"loss": "poisson"}),
                serde_json::json!({"rank": 1 + round % 3}),
                serde_json::json!({"penalty": "weighted_nuclear"}),
                serde_json::json!({"loss": "robust"}),
                serde_json::json!({"ordered": "both", "period": 2}),
                serde_json::json!({"symmetric": true}),
                serde_json::json!({"repair": true, "inverse": true}),
            ];
            for mut settings in variants.chain(extras) {
                settings["max_iterations"] = [1, 7, 300][round % 3].into();
                match std::panic::catch_unwind(|| try_solve(problem, &inputs, settings.clone()).map(drop)) {
                    Ok(Err(error)) if error.code == "numerical_failure" => {
                        faults.push(format!("{round} {problem:?} {settings}: {error}"))
                    }
                    Err(_) => faults.push(format!("{round} {problem:?} {settings}: panic")),
                    Ok(_) => {}
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
