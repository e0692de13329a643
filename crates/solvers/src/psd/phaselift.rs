//! The paper's convex programs: (6), least absolute residuals over `X ⪰ 0`, and (7), least trace
//! within a bound on them.
//!
//! Y. Li, Y. Sun and Y. Chi, "Low-rank positive semidefinite matrix recovery from corrupted rank-one
//! measurements", IEEE Transactions on Signal Processing 65, 2017.

use ndarray::{Array1, Array2, Axis, concatenate, s};

use super::Algorithm;
use super::Estimate;
use super::Run;
use super::interior_point::{Conic, Iterate, Linear, Outcome, Program, Solver};
use super::irls::{Effort, Fit, refine};
use super::loss::{Loss, Objective};
use super::measurements::Measurements;
use crate::error::Result;
use crate::iteration::StopReason;
use crate::iteration::WarningCode;
use crate::linalg::dense::{Cholesky, Eigen, scaled};
use crate::linalg::rank_one::measure;
use crate::linalg::stats::count_above;
use crate::linalg::{Breakdown, Element};
use crate::problems::Limits;

pub const LIMITS: Limits = Limits { tolerance: 1e-8, max_iterations: 500 };
/// The interior-point method's error in a sum of residuals, for each measurement.
pub const SLACK: f64 = 1e-6;

pub fn robust<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    let tolerance = run.limits(LIMITS);
    let solution = least_residuals(data, tolerance, run);
    let budget = absolute_residuals(data, &solution);
    finish(Algorithm::RobustPhaselift, data, solution, Some(budget), given, run)
}

pub fn trace<T: Element>(data: &Measurements<T>, given: Option<usize>, run: &mut Run) -> Result<Estimate<T>> {
    let tolerance = run.limits(LIMITS);
    let bound = *run.settings.noise_bound.get_or_insert(0.0) / data.values.unit;
    let slack = SLACK * data.count() as f64;
    if data.values.all.abs().sum() <= bound {
        run.report.duality_gap = Some(0.0);
        return Ok(Estimate::new(
            Algorithm::TracePhaselift,
            Array2::zeros((data.size(), 1)),
            StopReason::Direct,
        ));
    }
    // The bound may be exceeded at a price, so the program always has an interior. A high enough
    // price changes nothing unless the bound cannot be met.
    let mut solution = least_trace(data, bound, 10.0, tolerance, run);
    if absolute_residuals(data, &solution) > bound + slack && run.monitor.halted().is_none() {
        let closest = least_residuals(data, tolerance, run);
        let least = absolute_residuals(data, &closest);
        if least > bound + slack && closest.stop.is_converged() {
            run.report.warn(WarningCode::Infeasible, format!(
                "No PSD matrix meets noise_bound: the absolute residuals sum to at least {:.6e}. This is that closest fit. Raise the bound, or use robust_phaselift if there are outliers.",
                least * data.values.unit
            ));
            let estimate = finish(Algorithm::TracePhaselift, data, closest, Some(least), given, run)?;
            return Ok(Estimate { stop: StopReason::Infeasible, ..estimate });
        }
        solution = least_trace(data, bound, 1e5, tolerance, run);
        if absolute_residuals(data, &solution) > bound + slack && solution.stop.is_converged() {
            solution.stop = StopReason::Stalled;
        }
    }
    finish(Algorithm::TracePhaselift, data, solution, (bound <= slack).then_some(bound), given, run)
}

/// An exact fit reached by way of program (6), if there is one.
pub fn exact_fit<T: Element>(
    data: &Measurements<T>,
    given: Option<usize>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Option<Fit<T>>> {
    let eigen = Eigen::of(&least_residuals(data, 1e-6, run).point.primal.matrix)?;
    polish(data, &eigen, given, tolerance, run)
}

fn absolute_residuals<T: Element>(data: &Measurements<T>, solution: &Outcome<T>) -> f64 {
    (&data.values.all - &measure(data.operator.vectors().view(), &solution.point.primal.matrix)).abs().sum()
}

/// Replaces the solution by its polished form if that is exact and within `budget`, so that what
/// is returned still solves the program.
fn finish<T: Element>(
    algorithm: Algorithm,
    data: &Measurements<T>,
    solution: Outcome<T>,
    budget: Option<f64>,
    given: Option<usize>,
    run: &mut Run,
) -> Result<Estimate<T>> {
    run.report.duality_gap = Some(solution.relative_gap);
    let eigen = Eigen::of(&solution.point.primal.matrix)?;
    let rank = count_above(&eigen.values, 1e-7).clamp(1, given.unwrap_or(usize::MAX));
    if let Some(budget) = budget.filter(|_| run.monitor.halted().is_none()) {
        let allowed = budget * (1.0 + 1e-12) + SLACK * data.count() as f64;
        if let Some(fit) =
            polish(data, &eigen, given, 1e-11, run)?.filter(|fit| fit.scatter.absolute_sum() <= allowed)
        {
            return Ok(Estimate::new(algorithm, fit.factor, StopReason::Tolerance));
        }
    }
    Ok(Estimate::new(algorithm, eigen.factor(rank), solution.stop))
}

fn polish<T: Element>(
    data: &Measurements<T>,
    eigen: &Eigen<T>,
    given: Option<usize>,
    tolerance: f64,
    run: &mut Run,
) -> Result<Option<Fit<T>>> {
    run.monitor.phase("polish");
    let mut ranks = [1e-1, 1e-3, 1e-5]
        .map(|share| count_above(&eigen.values, share).clamp(1, given.unwrap_or(usize::MAX)))
        .to_vec();
    ranks.dedup();
    for rank in ranks.into_iter().filter(|&rank| data.unknowns(rank) < data.count()) {
        let fit = refine(
            data,
            eigen.factor(rank),
            &Objective::new(&data.values, Loss::L1),
            tolerance,
            Effort::Rough,
            &mut run.monitor,
        )?;
        if fit.scatter.is_exact() {
            return Ok(Some(fit));
        }
    }
    Ok(None)
}

/// The residuals' positive and negative parts `p` and `q`: `A(X) + p − q = values`. With a bound
/// there is one more row, `Σ(p + q) + unused − excess = bound`.
struct Residuals {
    count: usize,
    bounded: bool,
}

impl Linear for Residuals {
    fn apply(&self, x: &Array1<f64>) -> Array1<f64> {
        let m = self.count;
        let total = self.bounded.then(|| x.slice(s![..2 * m]).sum() + x[2 * m] - x[2 * m + 1]);
        (0..m).map(|k| x[k] - x[m + k]).chain(total).collect()
    }

    fn apply_transpose(&self, y: &Array1<f64>) -> Array1<f64> {
        let (rows, price) = (y.slice(s![..self.count]), y.get(self.count).copied());
        let shared = price.unwrap_or(0.0);
        let parts = rows.iter().map(|y| shared + y).chain(rows.iter().map(|y| shared - y));
        parts.chain(price).chain(price.map(|price| -price)).collect()
    }

    fn factor(&self, mut schur: Array2<f64>, d: &Array1<f64>) -> std::result::Result<Solver<'_>, Breakdown> {
        let m = self.count;
        (0..m).for_each(|k| schur[[k, k]] += d[k] + d[m + k]);
        if self.bounded {
            let mut bordered = Array2::zeros((m + 1, m + 1));
            bordered.slice_mut(s![..m, ..m]).assign(&schur);
            (0..m).for_each(|k| bordered[[m, k]] = d[k] - d[m + k]);
            bordered[[m, m]] = d.sum();
            schur = bordered;
        }
        let cholesky = Cholesky::regularised(&schur)?;
        Ok(Box::new(move |right_side| cholesky.solve(right_side)))
    }
}

fn least_residuals<T: Element>(data: &Measurements<T>, tolerance: f64, run: &mut Run) -> Outcome<T> {
    let m = data.count();
    // A trace cost too small to matter keeps the dual interior when the vectors do not span.
    let costs = (1e-9 * m as f64, Array1::ones(2 * m));
    solve(data, costs, None, Array1::from_elem(m, -0.5), m as f64, tolerance, run)
}

fn least_trace<T: Element>(
    data: &Measurements<T>,
    bound: f64,
    price: f64,
    tolerance: f64,
    run: &mut Run,
) -> Outcome<T> {
    let m = data.count();
    let mut cost = Array1::zeros(2 * m + 2);
    cost[2 * m + 1] = price;
    let mut dual = Array1::from_elem(m + 1, -0.25 * price);
    dual[m] = -0.5 * price;
    solve(data, (1.0, cost), Some(bound), dual, 1.0 / data.size() as f64, tolerance, run)
}

fn solve<T: Element>(
    data: &Measurements<T>,
    (trace_cost, cost): (f64, Array1<f64>),
    bound: Option<f64>,
    dual: Array1<f64>,
    objective_unit: f64,
    tolerance: f64,
    run: &mut Run,
) -> Outcome<T> {
    run.monitor.phase("interior_point");
    let vectors = data.operator.vectors();
    let linear = Residuals { count: data.count(), bounded: bound.is_some() };
    let right_side = data.values.all.iter().copied().chain(bound).collect();
    let program =
        Program { vectors: &vectors, linear: &linear, trace_cost, cost, right_side, objective_unit };
    // Both starts are feasible: X fits every value at about 2, and p and q make up the rest.
    let residuals = &data.values.all - &(&data.gains * 2.0);
    let part = |sign: f64| residuals.mapv(|residual| (sign * residual).max(0.0) + 1.0);
    let mut vector = concatenate![Axis(0), part(1.0), part(-1.0)];
    if let Some(bound) = bound {
        let unused = bound - vector.sum();
        vector = vector.into_iter().chain([unused.max(0.0) + 1.0, (-unused).max(0.0) + 1.0]).collect();
    }
    let matrix = scaled(&Array2::<T>::eye(data.size()), 2.0 / data.size() as f64);
    let start = Iterate { primal: Conic { matrix, vector }, slack: program.slack_of(&dual), dual };
    program.solve(start, tolerance, &mut run.monitor)
}
