//! Program (13): least absolute residuals over Toeplitz `X ⪰ 0`, in its 2n − 1 real unknowns.
//!
//! Every Hermitian Toeplitz matrix is `Σ cₗ fₗ fₗᴴ` over 2n − 1 evenly spaced steering vectors, with
//! real `cₗ` of either sign. That makes it the dual slack of a program with rank-one constraints.
//!
//! Y. Li, Y. Sun and Y. Chi, "Low-rank positive semidefinite matrix recovery from corrupted rank-one
//! measurements", IEEE Transactions on Signal Processing 65, 2017.

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::Algorithm;
use super::Estimate;
use super::Run;
use super::interior_point::{Conic, Iterate, Linear, Outcome, Program, Solver};
use super::loss::robust_spread;
use super::measurements::Measurements;
use super::phaselift::{LIMITS, SLACK};
use super::source_search::{self, Found};
use super::sources::{SourceFitter, Sources, steering};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::dense::{Cholesky, Eigen, inner, row_major, scale_rows, scaled};
use crate::linalg::rank_one::measure;
use crate::linalg::stats::count_above;
use crate::linalg::{Breakdown, Complex64, Element};

pub fn solve<T: Element>(data: &Measurements<T>, given: Option<usize>, run: &mut Run) -> Result<Estimate<T>> {
    let tolerance = run.limits(LIMITS);
    let vectors = source_search::complex_vectors(data);
    let fitter = SourceFitter::new(&vectors, data.values.all.clone());
    let solution = least_residuals(&fitter, data, tolerance, run);
    run.report.duality_gap = Some(solution.relative_gap);
    // Real vectors cannot see the imaginary part.
    let matrix =
        solution.point.slack.matrix.mapv(|value| if T::PARTS == 1 { value.re.into() } else { value });
    let residuals = &data.values.all - &measure(vectors.view(), &matrix);
    let budget = residuals.abs().sum() + SLACK * data.count() as f64;
    let (eigen, n) = (Eigen::of(&matrix)?, data.size());
    // If a Toeplitz matrix matches the values, any noise lies in that matrix and not in each value.
    let is_matched = robust_spread(&residuals, 0) < 1e3 * SLACK;
    let independent = if is_matched { (n - 1) * T::PARTS + 1 } else { data.unknowns(n) }.min(data.count());

    // An exact fit by few sources sharpens the convex solution. `auto` also takes one that the
    // program missed, or the most that stand out from the noise.
    run.monitor.phase("polish");
    let is_auto = run.settings.algorithm == Algorithm::Auto;
    let is_accepted =
        |found: &Found| is_auto || (found.scatter.is_exact() && found.scatter.absolute_sum() <= budget);
    let (sources, stop) =
        match source_search::search(data, &eigen, given, independent, run)?.filter(is_accepted) {
            Some(found) => {
                run.note(format!(
                    "{} sources stand out in the convex program's solution.",
                    found.sources.powers.len()
                ));
                (found.sources, if found.scatter.is_exact() { StopReason::Tolerance } else { solution.stop })
            }
            None => {
                let least = eigen.values[n - 1];
                let count = count_above(&(&eigen.values - least), 1e-6).min(given.unwrap_or(n)).min(n - 1);
                (
                    Sources::of(
                        &eigen,
                        count,
                        least > 1e-6 * eigen.values[0] || given.is_some_and(|rank| rank == count),
                    )?,
                    solution.stop,
                )
            }
        };
    let sources = sources.sorted();
    let matrix = sources.matrix(n).mapv(|value| T::from_parts(value.re, value.im));
    let factor =
        Eigen::of(&matrix)?.factor(if sources.floor.is_some() { n } else { sources.powers.len().max(1) });
    Ok(Estimate {
        sources: Some((sources, independent)),
        ..Estimate::new(Algorithm::RobustPhaselift, factor, stop)
    })
}

/// The dual unknowns are `−c`, then a bound `u` on each absolute residual; the slacks are
/// `u − residual` and `u + residual`. Holds each measurement's response to each steering vector.
struct Bounds(Array2<f64>);

impl Linear for Bounds {
    fn apply(&self, x: &Array1<f64>) -> Array1<f64> {
        let (above, below) = x.view().split_at(Axis(0), self.0.nrows());
        concatenate![Axis(0), self.0.t().dot(&(&above - &below)), -(&above + &below)]
    }

    fn apply_transpose(&self, y: &Array1<f64>) -> Array1<f64> {
        let (weights, bounds) = y.view().split_at(Axis(0), self.0.ncols());
        let response = self.0.dot(&weights);
        concatenate![Axis(0), &response - &bounds, -(&response + &bounds)]
    }

    /// The bounds' block is diagonal, so they are eliminated first.
    fn factor(&self, schur: Array2<f64>, d: &Array1<f64>) -> std::result::Result<Solver<'_>, Breakdown> {
        let (above, below) = d.view().split_at(Axis(0), self.0.nrows());
        let (sum, coupling) = (&above + &below, &below - &above);
        let reduced = schur + inner(&self.0, &scale_rows(&self.0, &(&above * &below * 4.0 / &sum)));
        let cholesky = Cholesky::regularised(&reduced)?;
        Ok(Box::new(move |right_side| {
            let (top, bottom) = right_side.view().split_at(Axis(0), self.0.ncols());
            let weights = cholesky.solve(&(&top - &self.0.t().dot(&(&coupling * &bottom / &sum))));
            let bounds = (&bottom - &(self.0.dot(&weights) * &coupling)) / &sum;
            concatenate![Axis(0), weights, bounds]
        }))
    }
}

fn least_residuals<T: Element>(
    fitter: &SourceFitter,
    data: &Measurements<T>,
    tolerance: f64,
    run: &mut Run,
) -> Outcome<Complex64> {
    run.monitor.phase("interior_point");
    let (m, n) = (data.count(), data.size());
    let grid_size = 2 * n - 1;
    let grid =
        steering(&(0..grid_size).map(|l| l as f64 / grid_size as f64).collect(), n) / (n as f64).sqrt();
    let linear = Bounds(fitter.responses(&grid));
    let mut right_side = Array1::from_elem(grid_size + m, -1.0);
    // A trace cost too small to matter keeps the primal interior.
    right_side.slice_mut(s![..grid_size]).fill(1e-9 * m as f64);
    let cost = concatenate![Axis(0), -&data.values.all, data.values.all];
    let vectors = row_major(&grid.t());
    let program = Program {
        vectors: &vectors,
        linear: &linear,
        trace_cost: 0.0,
        cost,
        right_side,
        objective_unit: m as f64,
    };

    let bounds = (&data.values.all - &(&data.gains * 2.0)).abs() + 1.0;
    let dual = concatenate![Axis(0), Array1::from_elem(grid_size, -2.0 / grid_size as f64), bounds];
    let primal = Conic {
        matrix: scaled(&Array2::<Complex64>::eye(n), m.max(n) as f64),
        vector: Array1::from_elem(2 * m, 0.5),
    };
    program.solve(Iterate { primal, slack: program.slack_of(&dual), dual }, tolerance, &mut run.monitor)
}
