//! Tests of the readers and the solvers together, on public data sets. They are ignored unless asked
//! for, which `make test` does where the data are present.

use std::path::PathBuf;

use std::collections::HashSet;

use ndarray::{Array2, Ix3};
use rand::seq::SliceRandom;
use serde_json::{Value, json};

use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::formats::{File, Hints, Limits, Source, Want};
use crate::job::{Checked, Draft, Solution};
use crate::linalg::dense::{Eigen, Svd, eigenvalues, mul, norm, outer};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, seeded};
use crate::linalg::{Complex64, Element};
use crate::problems::sketch::sketched;
use crate::problems::{Inputs, Problem};

pub fn shared_data(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared/data").join(name)
}

fn read_shared(name: &str, want: Want) -> Data {
    let (source, limits) = (Source::File(std::fs::File::open(shared_data(name)).unwrap()), Limits::default());
    File::open(source, &limits).unwrap().read(None, &Hints { want, ..Hints::default() }).unwrap().data
}

fn shared_array(name: &str) -> Array {
    match read_shared(name, Want::Matrix) {
        Data::Dense(array) => array.into_numeric().unwrap(),
        Data::Sparse(entries) => entries.to_dense(u64::MAX).unwrap(),
    }
}

fn solve(problem: Problem, inputs: &Inputs, settings: Value) -> Solution {
    let mut draft = Draft::new(problem);
    inputs.0.iter().for_each(|(name, data)| draft.add_data(name, data.clone()).unwrap());
    settings.as_object().unwrap().iter().for_each(|(name, value)| draft.add_setting(name, value).unwrap());
    let Checked { settings, inputs, .. } = draft.check(None).unwrap();
    Solution::compute(problem, settings, inputs, usize::MAX, &mut |_| {}, &false.into()).unwrap()
}

fn matrix_of<T: Element>(solution: &Solution) -> Array2<T> {
    solution.array("matrix").unwrap().into_elements()
}

fn error(solution: &Solution, truth: &Array2<f64>) -> f64 {
    norm(&(matrix_of::<f64>(solution) - truth)) / norm(truth)
}

#[track_caller]
fn assert_recovers(solution: &Solution, truth: &Array2<f64>, bound: f64) {
    let (error, report) = (error(solution, truth), &solution.report);
    assert!(
        error <= bound && report.converged && report.determined == Some(true),
        "error {error:.2e}: {report:?}"
    );
}

#[test]
#[ignore = "needs ../shared/data"]
fn ion_states_match_the_published_ones() {
    let counts = shared_array("ion-tomography/counts.npy");
    let (counts, kets): (Array2<f64>, _) = (counts.into_elements(), shared_array("ion-tomography/kets.npy"));
    let published = shared_array("ion-tomography/rho_published.npy").into_elements::<Complex64, Ix3>();
    for (settings, least) in [(json!({}), 0.96), (json!({"loss": "poisson"}), 0.985)] {
        let fidelities = counts.outer_iter().zip(published.outer_iter()).map(|(counts, state)| {
            let inputs = Inputs::default().with("vectors", kets.clone()).with("values", counts.to_owned());
            let solution = solve(Problem::Psd, &inputs, settings.clone());
            assert!(
                solution.report.converged && solution.report.determined == Some(true),
                "{:?}",
                solution.report
            );
            let matrix: Array2<Complex64> = matrix_of(&solution);
            let root = Eigen::of(&state).unwrap().map(|value| value.max(0.0).sqrt());
            eigenvalues(&mul(&mul(&root, &matrix), &root))
                .unwrap()
                .mapv(|value| value.max(0.0).sqrt())
                .sum()
                .powi(2)
                / matrix.diag().sum().re
        });
        let lowest = fidelities.fold(1.0, f64::min);
        println!("{settings}: {lowest}");
        assert!(lowest >= least);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn images_need_many_small_sketches() {
    let images = shared_array("fashion-mnist/images.npy");
    for (seed, image) in (0..).zip(images.into_elements::<f64, Ix3>().outer_iter()) {
        let rng = &mut seeded(seed, "test");
        let truth = Factors::balanced(&Svd::of(&image).unwrap().truncated(10)).matrix();
        let single = solve(Problem::Sketch, &sketched(&truth, 1, 5, 0.1, rng), json!({}));
        assert!(single.report.determined == Some(false) && error(&single, &truth) > 0.9);
        let settings = if seed % 2 == 0 { json!({}) } else { json!({"rank": 10}) };
        assert_recovers(&solve(Problem::Sketch, &sketched(&truth, 28, 5, 0.1, rng), settings), &truth, 1e-3);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn sparse_graphs_come_back_by_l1() {
    let truth: Array2<f64> = shared_array("graphs/karate.mtx").into_elements();
    let mut recovered = 0;
    for seed in 0..6 {
        let rng = &mut seeded(seed, "test");
        let mut a = Array2::<f64>::zeros((28, 34));
        (0..34).for_each(|col| {
            rand::seq::index::sample(rng, 28, 4).into_iter().for_each(|row| a[[row, col]] = 1.0)
        });
        let inputs = Inputs::default().with("y", outer(&mul(&a, &truth), &a)).with("a", a);
        let solution = solve(Problem::Sketch, &inputs, json!({"algorithm": "l1", "nonnegative": true}));
        let matrix: Array2<f64> = matrix_of(&solution);
        if error(&solution, &truth) < 1e-9 {
            assert_recovers(&solution, &truth, 1e-9);
            recovered += 1;
        }
        // The truth is feasible, so the program's optimum cannot be above it.
        assert!(matrix.sum() <= truth.sum() * (1.0 + 1e-6) && solution.report.relative_residual < 1e-6);
        let dense = solve(Problem::Sketch, &inputs, json!({"algorithm": "least_squares"}));
        assert!(error(&dense, &truth) > 0.1 && dense.report.determined == Some(false));
    }
    assert!(recovered >= 4);
}

type Entry = (u32, u32, f64);

/// Over some splits of a file's entries: the error on those left out, the error claimed, and the intervals' coverage.
fn scores(file: &str, splits: u64, left_out: impl Fn(&Entries, &mut Rng) -> Vec<Entry>) -> [f64; 3] {
    let Data::Sparse(all) = read_shared(file, Want::Observed) else { unreachable!() };
    let mut sums = [0.0; 3];
    for seed in 0..splits {
        let test = left_out(&all, &mut seeded(seed, "split"));
        let hidden: HashSet<(u32, u32)> = test.iter().map(|cell| (cell.0, cell.1)).collect();
        let mut entries = Entries { shape: all.shape, ..Entries::default() };
        all.iter()
            .filter(|cell| !hidden.contains(&(cell.0, cell.1)))
            .for_each(|(row, col, value)| entries.push(row, col, value));
        let seen: HashSet<u32> = entries.cols.iter().copied().collect();
        let solution = solve(
            Problem::Completion,
            &Inputs([("observed".to_owned(), Data::Sparse(entries))].into()),
            json!({}),
        );
        let (rows, cols): (Vec<u32>, Vec<u32>) = test.iter().map(|cell| (cell.0, cell.1)).unzip();
        let question = serde_json::from_value(json!({"rows": rows, "cols": cols})).unwrap();
        let prediction = solution.model.as_ref().unwrap().predict(question).unwrap();
        assert!(cols.iter().zip(&prediction.known).all(|(col, &known)| seen.contains(col) || !known));
        let (lower, upper) = (prediction.lower.unwrap(), prediction.upper.unwrap());
        let squares = prediction.values.iter().zip(&test).map(|(value, cell)| (value - cell.2).powi(2));
        sums[0] += (squares.sum::<f64>() / test.len() as f64).sqrt();
        sums[1] += solution.report.holdout_rmse.unwrap();
        sums[2] += (0..test.len()).filter(|&k| (lower[k]..=upper[k]).contains(&test[k].2)).count() as f64
            / test.len() as f64;
    }
    println!("{file}: rmse, claim and coverage {:?}", sums.map(|sum| sum / splits as f64));
    sums.map(|sum| sum / splits as f64)
}

#[test]
#[ignore = "needs ../shared/data"]
fn real_data_are_predicted_with_honest_intervals() {
    let a_tenth = |all: &Entries, rng: &mut Rng| {
        let mut cells: Vec<Entry> = all.iter().collect();
        cells.shuffle(rng);
        cells.truncate(cells.len() / 10);
        cells
    };
    for (file, splits, bound) in [
        ("movielens-small/ratings.csv", 2, 0.84),
        ("parking/matrix.csv", 2, 20.0),
        ("fertility/fertility.csv", 6, 0.05),
    ] {
        let [error, claimed, covered] = scores(file, splits, a_tenth);
        assert!(error <= bound && claimed >= 0.9 * error && (0.85..=0.97).contains(&covered), "{file}");
        // The others have long gaps of their own, which the claim is about, and which the next test copies.
        assert!(!file.starts_with("movielens") || claimed < 1.1 * error);
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn the_claimed_error_holds_on_gaps_like_the_real_ones() {
    // Each row takes on the gaps of another, unless that leaves it less than half of its entries.
    let borrowed_gaps = |all: &Entries, rng: &mut Rng| {
        let known: HashSet<(u32, u32)> = all.iter().map(|cell| (cell.0, cell.1)).collect();
        let mut others: Vec<u32> = (0..all.shape.0 as u32).collect();
        others.shuffle(rng);
        let mut rows = vec![(Vec::new(), 0); all.shape.0];
        for cell in all.iter() {
            let (lost, count) = &mut rows[cell.0 as usize];
            lost.extend((!known.contains(&(others[cell.0 as usize], cell.1))).then_some(cell));
            *count += 1;
        }
        rows.into_iter().filter(|(lost, count)| 2 * lost.len() < *count).flat_map(|row| row.0).collect()
    };
    for (file, splits) in [("parking/matrix.csv", 2), ("fertility/fertility.csv", 4)] {
        let [error, claimed, covered] = scores(file, splits, borrowed_gaps);
        assert!((0.5..2.0).contains(&(claimed / error)) && covered >= 0.75, "{file}");
    }
}

#[test]
#[ignore = "needs ../shared/data"]
fn engineering_matrices_are_accurate() {
    for name in ["1138_bus", "494_bus", "bcsstk01", "bcsstk02", "nos4"] {
        let matrix: Array2<f64> = shared_array(&format!("spd/{name}.mtx")).into_elements();
        let root: Array2<f64> =
            matrix_of(&solve(Problem::Sqrt, &Inputs::default().with("matrix", matrix.clone()), json!({})));
        assert!(norm(&(mul(&root, &root) - &matrix)) <= 1e-13 * norm(&matrix) && root == root.t());
    }
}
