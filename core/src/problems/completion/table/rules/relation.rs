//! Linear relations that hold to rounding: parts and their total, shares, a group of indicators.

use ndarray::{Array1, Array2, ArrayRef1, ArrayRef2, Axis};

use super::{Bound, Domain};
use crate::linalg::dense::{Cholesky, inner, pick_rows};
use crate::linalg::stats::{nth_smallest, root_mean_square};
use crate::problems::completion::table::Cell;
use crate::problems::completion::table::standard::Standard;

const MAX_TERMS: usize = 24;
/// A column is tried if others explain all but this share of its variance, with the gaps estimated.
const PROMISING: f64 = 0.25;
/// A relation needs this many more full rows than it has terms, and is fitted to at most the second number.
const ROWS: (usize, usize) = (8, 400);
/// The fit leaves out one row in this many, and a sum may fail as often.
const ROWS_FOR_A_SLIP: usize = 10;
/// Any other relation has at most so many other terms. With more, smooth or skewed columns fit by chance.
const MAX_WEIGHTED_TERMS: usize = 4;
/// A coefficient this near a whole number is one.
const NEARLY_WHOLE: f64 = 0.01;
/// Rounding must be below this share of the column's spread, or any close fit would pass.
const SHARP: f64 = 0.05;
/// Values that are not rounded are trusted to this share of their spread, which allows for single precision.
const PRECISION: f64 = 1e-5;

/// `Σ coefficient · cell = constant`.
pub struct Relation {
    terms: Vec<(usize, f64)>,
    constant: f64,
    /// Columns that count for so little in it that it says nothing of them.
    slight: Vec<usize>,
}

/// The standardised columns, with NaN for a gap.
struct Data {
    values: Array2<f64>,
    /// Half the last decimal place of each.
    rounding: Vec<f64>,
    spreads: Array1<f64>,
}

/// A regression of one standardised column on others.
struct Fit {
    target: usize,
    others: Vec<usize>,
    /// The intercept is last.
    coefficients: Array1<f64>,
}

impl Relation {
    /// Among the columns `numbers`. `filled` only suggests where to look.
    pub fn find_all(
        cells: &ArrayRef2<f64>,
        filled: &ArrayRef2<f64>,
        numbers: &[usize],
        domains: &[Domain],
    ) -> Vec<Self> {
        let cells = cells.select(Axis(1), numbers);
        let standard = Standard::of(&cells);
        let filled = standard
            .apply(&filled.select(Axis(1), numbers))
            .mapv(|value| if value.is_finite() { value } else { 0.0 });
        let covariance = inner(&filled, &filled) / filled.nrows().max(1) as f64;
        let rounding = numbers
            .iter()
            .zip(&standard.spreads)
            .map(|(&col, spread)| (domains[col].step / spread / 2.0).max(PRECISION));
        let data = Data {
            values: standard.apply(&cells),
            rounding: rounding.collect(),
            spreads: standard.spreads.clone(),
        };
        let mut found: Vec<Fit> = Vec::new();
        // Totals tend to stand last. One that is explained takes no part in later relations, so none is found twice.
        for target in (0..numbers.len()).rev().filter(|&target| standard.spreads[target] > 0.0) {
            let is_free = |col: usize| col != target && found.iter().all(|fit| fit.target != col);
            found.extend(data.fit(target, suggested(&covariance, target, is_free)));
        }
        found.iter().map(|fit| fit.in_units(numbers, &standard)).collect()
    }

    /// The column that it explains. No two relations share one.
    pub fn target(&self) -> usize {
        self.terms[0].0
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.terms.iter().map(|term| term.0)
    }

    /// NaN unless the row has all the other terms, and the column counts.
    pub fn solve_for(&self, col: usize, row: &ArrayRef1<f64>) -> f64 {
        if self.slight.contains(&col) {
            return f64::NAN;
        }
        let (own, others): (Vec<&(usize, f64)>, Vec<_>) = self.terms.iter().partition(|term| term.0 == col);
        (self.constant - others.iter().map(|&&(col, coefficient)| coefficient * row[col]).sum::<f64>())
            / own[0].1
    }

    /// Whether it misses known cells by clearly more than their `estimates` do. A relation that only
    /// nearly holds can fail by far in a few rows, as times of day do at midnight. A sum always stands.
    pub fn is_worse_than(&self, estimates: &[(Cell, f64)], cells: &ArrayRef2<f64>) -> bool {
        const ENOUGH: usize = 100;
        const CLEARLY: f64 = 2.0;
        let (mut count, mut squares) = (0, [0.0; 2]);
        for &([row, col], estimate) in estimates {
            let Some(term) = self.terms.iter().find(|term| term.0 == col) else { continue };
            let (known, deduced) = (cells[[row, col]], self.solve_for(col, &cells.row(row)));
            if !deduced.is_nan() {
                count += 1;
                squares[0] += (term.1 * (deduced - known)).powi(2);
                squares[1] += (term.1 * (estimate - known)).powi(2);
            }
        }
        count >= ENOUGH
            && squares[0] > CLEARLY * squares[1]
            && self.terms.iter().any(|term| term.1.abs() != 1.0)
    }

    /// Shares the row's misfit among its `free` cells, each (column, variance, bound). Returns whether they moved.
    pub fn project(&self, row: &mut [f64], free: &[(usize, f64, Bound)]) -> bool {
        const SETTLED: f64 = 1e-12;
        let products = || self.terms.iter().map(|&(col, coefficient)| coefficient * row[col]);
        let misfit = self.constant - products().sum::<f64>();
        if misfit.is_nan() || misfit.abs() <= SETTLED * products().map(f64::abs).sum::<f64>() {
            return false;
        }
        let movable = |&(col, coefficient): &(usize, f64)| {
            let &(_, variance, bound) =
                free.iter().find(|cell| cell.0 == col && !self.slight.contains(&col))?;
            let has_room =
                if misfit * coefficient > 0.0 { row[col] < bound.most } else { row[col] > bound.least };
            has_room.then_some((col, coefficient, variance.max(f64::MIN_POSITIVE), bound))
        };
        let movable: Vec<_> = self.terms.iter().filter_map(movable).collect();
        let total: f64 =
            movable.iter().map(|&(_, coefficient, variance, _)| coefficient * coefficient * variance).sum();
        for &(col, coefficient, variance, bound) in movable.iter().filter(|_| total.is_normal()) {
            row[col] = bound.apply(row[col] + misfit * (coefficient * variance / total));
        }
        total.is_normal()
    }

    pub fn describe(&self, name: &dyn Fn(usize) -> String) -> String {
        let others: Vec<String> = self.columns().skip(1).map(name).collect();
        format!("{} follows linearly from {}", name(self.target()), others.join(", "))
    }
}

/// The columns that explain `target`, by forward selection, the most useful first.
fn suggested(covariance: &Array2<f64>, target: usize, is_free: impl Fn(usize) -> bool) -> Vec<usize> {
    /// A column that the chosen ones explain this well adds nothing.
    const COLLINEAR: f64 = 1e-9;
    let (mut variances, mut shared) = (covariance.diag().to_owned(), covariance.row(target).to_owned());
    let (mut chosen, mut factors) = (Vec::new(), Vec::<Array1<f64>>::new());
    while chosen.len() < MAX_TERMS {
        let gain = |col: usize| shared[col].powi(2) / variances[col];
        let candidates = (0..variances.len()).filter(|&col| is_free(col) && variances[col] > COLLINEAR);
        let Some(best) = candidates.max_by(|&a, &b| gain(a).total_cmp(&gain(b))) else { break };
        let mut factor = covariance.row(best).to_owned();
        factors.iter().for_each(|earlier| factor.scaled_add(-earlier[best], earlier));
        factor /= variances[best].sqrt();
        shared.scaled_add(-factor[target], &factor);
        variances -= &factor.pow2();
        chosen.push(best);
        factors.push(factor);
    }
    if variances[target] > PROMISING { Vec::new() } else { chosen }
}

impl Data {
    fn full_rows(&self, target: usize, others: &[usize]) -> Vec<usize> {
        let is_full =
            |&row: &usize| others.iter().chain([&target]).all(|&col| !self.values[[row, col]].is_nan());
        (0..self.values.nrows()).filter(is_full).take(ROWS.1).collect()
    }

    /// An exact relation of `target` to the fewest of `others`, if there is one.
    fn fit(&self, target: usize, mut others: Vec<usize>) -> Option<Fit> {
        while !others.is_empty() && self.full_rows(target, &others).len() < 3 * others.len() + ROWS.0 {
            others.pop();
        }
        let (mut fit, mut misfit) = self.regression(target, others)?;
        // Terms that change the fit by no more than its own misfit are noise.
        loop {
            let is_needed = |&(_, coefficient): &(&usize, &f64)| coefficient.abs() > misfit.max(PRECISION);
            let needed: Vec<usize> =
                fit.others.iter().zip(&fit.coefficients).filter(is_needed).map(|term| *term.0).collect();
            if needed.len() == fit.others.len() {
                return self.holds(&fit).then_some(fit);
            }
            (fit, misfit) = self.regression(target, needed)?;
        }
    }

    fn design(&self, target: usize, others: &[usize]) -> (Array2<f64>, Array1<f64>) {
        let rows = self.full_rows(target, others);
        let value =
            |(at, term): (usize, usize)| others.get(term).map_or(1.0, |&col| self.values[[rows[at], col]]);
        (
            Array2::from_shape_fn((rows.len(), others.len() + 1), value),
            rows.iter().map(|&row| self.values[[row, target]]).collect(),
        )
    }

    /// Least squares without the worst rows, and its root mean square misfit. `None` if that is far from exact.
    fn regression(&self, target: usize, others: Vec<usize>) -> Option<(Fit, f64)> {
        const TRIMMINGS: usize = 3;
        let (design, values) = Some(self.design(target, &others)).filter(|_| !others.is_empty())?;
        let (mut kept, mut coefficients, mut misfit) =
            ((0..values.len()).collect::<Vec<usize>>(), Array1::zeros(0), 0.0);
        for _ in 0..TRIMMINGS {
            let part = pick_rows(&design, &kept);
            let moments = part.t().dot(&values.select(Axis(0), &kept));
            coefficients = Cholesky::regularised(&inner(&part, &part)).ok()?.solve(&moments);
            let sizes = (&values - design.dot(&coefficients)).abs();
            let cutoff = nth_smallest(sizes.iter().copied(), sizes.len() - 1 - sizes.len() / ROWS_FOR_A_SLIP);
            // Rows that fit nearly as well stay, or a rare indicator could lose all its ones.
            kept = (0..sizes.len()).filter(|&row| sizes[row] <= 2.0 * cutoff + PRECISION).collect();
            misfit = root_mean_square(kept.iter().map(|&row| sizes[row]));
        }
        (misfit < SHARP).then_some((Fit { target, others, coefficients }, misfit))
    }

    fn holds(&self, fit: &Fit) -> bool {
        let (design, values) = self.design(fit.target, &fit.others);
        let terms = fit
            .others
            .iter()
            .zip(&fit.coefficients)
            .map(|(&col, coefficient)| coefficient.abs() * self.rounding[col]);
        let rounding = terms.chain([self.rounding[fit.target]]).map(|size| size * size).sum::<f64>().sqrt();
        // Counts and indicators add up exactly, however coarse they are.
        let tolerance = if rounding < SHARP { 1.5 * rounding } else { PRECISION };
        let slips =
            (&values - design.dot(&fit.coefficients)).iter().filter(|miss| miss.abs() > tolerance).count();
        let middle = crate::linalg::stats::median(values.iter().copied());
        let telling = values.iter().filter(|&value| (value - middle).abs() > tolerance).count();
        // People slip in adding up. A copy or a conversion that fails in some rows is none.
        let is_sum = fit.others.len() > 1 && fit.is_sum(&self.spreads);
        let rows_for_a_slip = if is_sum { ROWS_FOR_A_SLIP } else { 2 * super::ROWS_FOR_A_SLIP };
        telling >= fit.others.len() + ROWS.0
            && slips * rows_for_a_slip <= telling
            && (is_sum || fit.others.len() <= MAX_WEIGHTED_TERMS)
    }
}

impl Fit {
    /// In the columns' own units.
    fn slopes(&self, spreads: &Array1<f64>) -> impl Iterator<Item = (usize, f64)> {
        self.others
            .iter()
            .zip(&self.coefficients)
            .map(|(&col, slope)| (col, slope * spreads[self.target] / spreads[col]))
    }

    fn is_sum(&self, spreads: &Array1<f64>) -> bool {
        self.slopes(spreads).all(|(_, slope)| (slope.abs() - 1.0).abs() < NEARLY_WHOLE)
    }

    fn in_units(&self, numbers: &[usize], standard: &Standard) -> Relation {
        let Standard { centres, spreads } = standard;
        let mut terms = vec![(numbers[self.target], 1.0)];
        let mut constant = standard.restored(self.target, self.coefficients[self.others.len()]);
        let is_sum = self.is_sum(spreads);
        for (col, slope) in self.slopes(spreads) {
            let slope = if is_sum { slope.round() } else { slope };
            terms.push((numbers[col], -slope));
            constant -= slope * centres[col];
        }
        let slight =
            self.others.iter().zip(&self.coefficients).filter(|term| !is_sum && term.1.abs() < SHARP);
        Relation { terms, constant, slight: slight.map(|term| numbers[*term.0]).collect() }
    }
}

#[test]
fn a_conversion_that_fails_by_far_in_a_few_rows_gives_way_and_a_sum_does_not() {
    let is_dropped = |slope: f64, slip: f64| {
        let cell =
            |(row, col): (usize, usize)| [row as f64, slope * row as f64 + slip * f64::from(row == 7)][col];
        let cells = Array2::from_shape_fn((200, 2), cell);
        let estimates: Vec<_> = (0..200).map(|row| ([row, 1], cells[[row, 1]] + 1.0)).collect();
        Relation { terms: vec![(1, 1.0), (0, -slope)], constant: 0.0, slight: Vec::new() }
            .is_worse_than(&estimates, &cells)
    };
    assert!(is_dropped(60.0, 700.0) && !is_dropped(60.0, 5.0) && !is_dropped(1.0, 700.0));
}
