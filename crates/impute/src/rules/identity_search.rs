//! Finds the identities of a table: a regression of one column on a few others, or of their logarithms, that leaves
//! nothing but rounding.

use matrec_learners::gaussian::{Gaussian, Prior, Rows, missing_share, row_cost};
use ndarray::{Array1, Array2, Axis, s};

use super::identity::{Form, Identity, Term};
use super::{MIN_EVIDENCE, ROWS_FOR_A_SLIP};
use crate::effort;
use crate::linalg::dense::{Cholesky, inner, pick_rows, row_major};
use crate::linalg::standard::Standard;
use crate::linalg::stats::{median, nth_smallest, root_mean_square};
use crate::linalg::threads::map_each;
use crate::table::{Table, distinct, range_of};

const MAX_TERMS: usize = 24;
/// A column is tried if others explain all but this share of its variance.
const PROMISING: f64 = 0.25;
/// The search reads about this many rows.
const SAMPLE_ROWS: usize = 3000;
/// The covariance that says where to look comes from this many of them, by this many steps of EM.
const COVARIANCE_ROWS: usize = 400;
const EM_STEPS: usize = 8;
/// Almost no prior lets EM come close to a covariance that is singular.
const PRIOR_ROWS: f64 = 1e-3;
/// A relation needs this many more full rows than it has terms.
const SPARE_ROWS: usize = 8;
/// It is fitted to at most this many.
const MAX_ROWS: usize = 400;
/// People slip in adding up, in one row of this many. The fit leaves out as many.
const ROWS_FOR_A_WRONG_SUM: usize = 10;
/// Any other relation has at most this many other terms. With more, smooth or skewed columns fit by chance.
const MAX_WEIGHTED_TERMS: usize = 4;
/// A coefficient this near a whole number is one.
const NEARLY_WHOLE: f64 = 0.01;
/// A power may be further off, since rounding moves the logarithms of small values far. The rows then test it.
const NEARLY_WHOLE_POWER: f64 = 0.15;
const MAX_POWER: f64 = 3.0;
/// Rounding must be below this share of the column's spread, or any close fit would pass.
const SHARP: f64 = 0.05;
/// Values that are not rounded are trusted to this share, which allows for single precision.
const PRECISION: f64 = 1e-5;

/// Some columns of a sample of rows.
struct Data<'a> {
    table: &'a Table,
    /// Each column's last decimal place.
    steps: &'a [f64],
    form: Form,
    columns: Vec<usize>,
    /// The whole rows, in the table's units.
    sample: Array2<f64>,
    /// The standardised values or logarithms, with NaN for a gap.
    values: Array2<f64>,
    standard: Standard,
    /// Half the last decimal place of each, in those units.
    rounding: Vec<f64>,
}

/// A regression of one standardised column on others.
struct Fit {
    target: usize,
    others: Vec<usize>,
    /// The intercept is last.
    coefficients: Array1<f64>,
}

/// `steps` has each column's last decimal place.
pub fn find_all(table: &Table, steps: &[f64]) -> Vec<Identity> {
    let numbers: Vec<usize> = table.number_columns().collect();
    let Some(rows) = effort::rows(table, row_cost(numbers.len(), missing_share(&table.cells))) else {
        return Vec::new();
    };
    let search =
        |form: Form| Data::of(table, steps, form, numbers.clone()).identities(rows.min(COVARIANCE_ROWS));
    map_each(vec![Form::Sum, Form::Product], search).concat()
}

/// The identity among the same columns, if this table bears one out.
pub fn refit(table: &Table, steps: &[f64], like: &Identity) -> Option<Identity> {
    let data = Data::of(table, steps, like.form, like.terms.iter().map(|term| term.col).collect());
    data.identity(&data.fit(0, (1..data.columns.len()).collect())?)
}

impl<'a> Data<'a> {
    fn of(table: &'a Table, steps: &'a [f64], form: Form, mut columns: Vec<usize>) -> Self {
        let sample = row_major(&table.cells.slice(s![..;effort::stride(table.rows(), SAMPLE_ROWS), ..]));
        // Indicators multiply by chance.
        columns.retain(|&col| form == Form::Sum || distinct(&sample.column(col)).len() > 2);
        let values = Array2::from_shape_fn((sample.nrows(), columns.len()), |(row, at)| {
            match sample[[row, columns[at]]] {
                value if form == Form::Sum => value,
                0.0 => f64::NAN,
                value => value.abs().ln(),
            }
        });
        let standard = Standard::of(&values);
        let rounding = columns
            .iter()
            .zip(&standard.spreads)
            .map(|(&col, spread)| (steps[col] / spread / 2.0).max(PRECISION))
            .collect();
        Self { table, steps, form, columns, sample, values: standard.apply(&values), standard, rounding }
    }

    /// Where to look comes from about `rows` rows.
    fn identities(&self, rows: usize) -> Vec<Identity> {
        let width = self.columns.len();
        if width < 2 || self.values.nrows() < SPARE_ROWS {
            return Vec::new();
        }
        let some = row_major(&self.values.slice(s![..;effort::stride(self.values.nrows(), rows), ..]));
        let Ok(gaussian) =
            Gaussian::fit(&Rows::new(some), &Prior::unrelated(width, PRIOR_ROWS), EM_STEPS, &|| false)
        else {
            return Vec::new();
        };
        let (mut found, mut is_explained) = (Vec::new(), vec![false; width]);
        // Totals tend to stand last. One that is explained takes no part in later relations, so none is found twice.
        for target in (0..width).rev() {
            if self.standard.spreads[target] == 0.0
                || gaussian.precision[[target, target]] < PROMISING.recip()
            {
                continue;
            }
            let others = suggested(&gaussian.covariance, target, |col| col != target && !is_explained[col]);
            if let Some(identity) = self.fit(target, others).and_then(|fit| self.identity(&fit)) {
                is_explained[target] = true;
                found.push(identity);
            }
        }
        found.reverse();
        found
    }

    fn identity(&self, fit: &Fit) -> Option<Identity> {
        match self.form {
            Form::Sum => self.holds_as_sum(fit).then(|| self.sum(fit)),
            Form::Product => self.product(fit),
        }
    }

    fn term(&self, at: usize, weight: f64) -> Term {
        let col = self.columns[at];
        Term { col, weight, rounding: 0.0, range: range_of(&self.table.cells.column(col)), is_slight: false }
    }

    /// Before the columns were standardised.
    fn slopes(&self, fit: &Fit) -> Vec<f64> {
        let spreads = &self.standard.spreads;
        fit.others
            .iter()
            .zip(&fit.coefficients)
            .map(|(&at, slope)| slope * spreads[fit.target] / spreads[at])
            .collect()
    }

    fn only_adds(&self, fit: &Fit) -> bool {
        self.slopes(fit).iter().all(|slope| (slope.abs() - 1.0).abs() < NEARLY_WHOLE)
    }

    fn sum(&self, fit: &Fit) -> Identity {
        let (mut terms, only_adds) = (vec![self.term(fit.target, 1.0)], self.only_adds(fit));
        let mut constant = self.standard.restored(fit.target, fit.coefficients[fit.others.len()]);
        for ((&at, slope), coefficient) in fit.others.iter().zip(self.slopes(fit)).zip(&fit.coefficients) {
            let slope = if only_adds { slope.round() } else { slope };
            terms.push(Term { is_slight: !only_adds && coefficient.abs() < SHARP, ..self.term(at, -slope) });
            constant -= slope * self.standard.centres[at];
        }
        if only_adds {
            // The rows say it better than a regression does.
            let (sum, rows) = (
                |row: ndarray::ArrayView1<f64>| {
                    terms.iter().map(|term| term.weight * row[term.col]).sum::<f64>()
                },
                self.sample.rows(),
            );
            constant = median(rows.into_iter().map(sum).filter(|sum| !sum.is_nan()));
        }
        Identity { form: Form::Sum, terms, constant }
    }

    fn product(&self, fit: &Fit) -> Option<Identity> {
        let slopes = self.slopes(fit);
        let makes_whole = |power: &f64| {
            let is_whole = |slope: f64| {
                (slope - slope.round()).abs() < NEARLY_WHOLE_POWER && slope.round().abs() <= MAX_POWER
            };
            slopes.iter().all(|slope| is_whole(power * slope))
        };
        let power = [1.0, 2.0, MAX_POWER].into_iter().find(makes_whole)?;
        let mut terms = vec![self.term(fit.target, power)];
        terms.extend(
            fit.others.iter().zip(&slopes).map(|(&at, slope)| self.term(at, -(power * slope).round())),
        );
        terms.retain(|term| term.weight != 0.0);
        // A column that is a multiple of another is a sum of one term.
        if terms.len() < 2
            || terms.len() > MAX_WEIGHTED_TERMS + 1
            || (terms.len() == 2 && terms[1].weight == -power)
        {
            return None;
        }
        let mut identity = Identity { form: Form::Product, terms, constant: 1.0 };
        let all = self.sample.rows().into_iter().filter_map(|row| row.to_slice());
        let rows: Vec<&[f64]> = all.filter(|row| identity.is_whole(row)).take(MAX_ROWS).collect();
        let product = |row: &&[f64]| {
            identity.terms.iter().map(|term| row[term.col].powi(term.weight as i32)).product::<f64>()
        };
        let typical = median(rows.iter().map(product).filter(|product| product.is_normal()));
        let power_of_ten = 10f64.powf(typical.abs().log10().round()).copysign(typical);
        for constant in [power_of_ten, typical].into_iter().filter(|constant| constant.is_normal()) {
            // One column may have been rounded after the others gave it, or else all were.
            for rounded in (0..identity.terms.len()).map(Some).chain([None]) {
                identity.constant = constant;
                for (at, term) in identity.terms.iter_mut().enumerate() {
                    term.rounding =
                        if rounded.is_none_or(|own| own == at) { self.steps[term.col] / 2.0 } else { 0.0 };
                }
                if holds_as_product(&identity, &rows) {
                    return Some(identity);
                }
            }
        }
        None
    }
}

/// Whether the rows obey it, and would not with any one column taken from the row before.
fn holds_as_product(identity: &Identity, rows: &[&[f64]]) -> bool {
    let target = &identity.terms[0];
    let breaks = |value: &dyn Fn(usize) -> f64| {
        let solved = identity.solved(target, value);
        let tolerance = target.rounding + identity.doubt(target, value) + PRECISION * solved.abs();
        (solved - value(target.col)).abs() > tolerance
    };
    let slips = rows.iter().filter(|row| breaks(&|col| row[col])).count();
    // Zeros obey any product.
    let telling = || rows.iter().filter(|row| identity.terms.iter().all(|term| row[term.col] != 0.0));
    let is_needed = |term: &Term| {
        let mixed = telling().zip(telling().skip(1));
        let broken = mixed
            .filter(|(before, row)| breaks(&|col| if col == term.col { before[col] } else { row[col] }))
            .count();
        broken as f64 >= MIN_EVIDENCE && slips * ROWS_FOR_A_SLIP <= broken
    };
    slips * ROWS_FOR_A_SLIP <= rows.len() && identity.terms.iter().all(is_needed)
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

impl Data<'_> {
    fn full_rows(&self, target: usize, others: &[usize]) -> Vec<usize> {
        let is_full =
            |&row: &usize| others.iter().chain([&target]).all(|&col| !self.values[[row, col]].is_nan());
        (0..self.values.nrows()).filter(is_full).take(MAX_ROWS).collect()
    }

    /// A close relation of `target` to the fewest of `others`, if there is one.
    fn fit(&self, target: usize, mut others: Vec<usize>) -> Option<Fit> {
        while !others.is_empty() && self.full_rows(target, &others).len() < 3 * others.len() + SPARE_ROWS {
            others.pop();
        }
        let (mut fit, mut misfit) = self.regression(target, others)?;
        // Terms that change the fit by no more than its own misfit are noise.
        loop {
            let is_needed = |&(_, coefficient): &(&usize, &f64)| coefficient.abs() > misfit.max(PRECISION);
            let needed: Vec<usize> =
                fit.others.iter().zip(&fit.coefficients).filter(is_needed).map(|term| *term.0).collect();
            if needed.len() == fit.others.len() {
                return Some(fit);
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
            let cutoff =
                nth_smallest(sizes.iter().copied(), sizes.len() - 1 - sizes.len() / ROWS_FOR_A_WRONG_SUM);
            // Rows that fit nearly as well stay, or a rare indicator could lose all its ones.
            kept = (0..sizes.len()).filter(|&row| sizes[row] <= 2.0 * cutoff + PRECISION).collect();
            misfit = root_mean_square(kept.iter().map(|&row| sizes[row]));
        }
        (misfit < SHARP).then_some((Fit { target, others, coefficients }, misfit))
    }

    fn holds_as_sum(&self, fit: &Fit) -> bool {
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
        let middle = median(values.iter().copied());
        let telling = values.iter().filter(|&value| (value - middle).abs() > tolerance).count();
        // People slip in adding up. A copy or a conversion that fails in some rows is none.
        let is_sum = fit.others.len() > 1 && self.only_adds(fit);
        let rows_for_a_slip = if is_sum { ROWS_FOR_A_WRONG_SUM } else { 2 * ROWS_FOR_A_SLIP };
        telling >= fit.others.len() + SPARE_ROWS
            && slips * rows_for_a_slip <= telling
            && (is_sum || fit.others.len() <= MAX_WEIGHTED_TERMS)
    }
}
