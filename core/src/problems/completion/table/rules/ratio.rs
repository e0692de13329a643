//! Ratios and products that hold to rounding: a rate per head, a percentage, a price times a quantity.
//!
//! Only known cells are multiplied or divided. Dividing by an estimate near zero would give a wild fill.

use ndarray::{ArrayRef1, ArrayRef2, Axis, s};

use super::{Domain, ROWS_FOR_A_SLIP, TELLING};
use crate::problems::completion::table::distinct;

/// Every three columns are tried, so the search reads about so many rows.
const ROWS: usize = 500;
/// Values that are not rounded are trusted to this share of their size, which allows for six digits.
const PRECISION: f64 = 1e-5;
/// A cell is deduced if rounding leaves no more than this share of it in doubt.
const SHARP: f64 = 0.02;
/// Which of the three columns may have been rounded after the others gave it: one, or else all.
const ROUNDED: [[f64; 3]; 4] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0; 3]];

/// `whole = scale · a · b`, where the scale is a power of ten.
pub struct Ratio {
    /// The whole, and then its factors.
    pub columns: [usize; 3],
    scale: f64,
    /// How far rounding may have moved each.
    rounding: [f64; 3],
}

impl Ratio {
    /// Among the columns `numbers`, and no more than there are of those.
    pub fn find_all(cells: &ArrayRef2<f64>, numbers: &[usize], domains: &[Domain]) -> Vec<Self> {
        let sample = cells.slice(s![..;cells.nrows().div_ceil(ROWS).max(1), ..]);
        let values: Vec<Vec<f64>> = sample.axis_iter(Axis(1)).map(|column| column.to_vec()).collect();
        // Indicators multiply by chance.
        let amounts: Vec<usize> =
            numbers.iter().copied().filter(|&col| distinct(&sample.column(col)).len() > 2).collect();
        let mut found = Vec::new();
        for &whole in &amounts {
            for (at, &a) in amounts.iter().enumerate().filter(|factor| *factor.1 != whole) {
                for &b in amounts[..at].iter().filter(|&&b| b != whole) {
                    let columns = [whole, b, a];
                    let rows = (0..sample.nrows()).map(|row| columns.map(|col| values[col][row]));
                    found.extend(Self::fit(
                        columns,
                        rows.filter(|row| !row.iter().any(|v| v.is_nan())),
                        domains,
                    ));
                }
            }
        }
        found.truncate(numbers.len());
        found
    }

    fn fit(
        columns: [usize; 3],
        rows: impl Iterator<Item = [f64; 3]> + Clone,
        domains: &[Domain],
    ) -> Option<Self> {
        /// Two rows give the scale if they come within this power of ten of it.
        const NEAR: f64 = 0.1;
        let scales = rows.clone().map(|[whole, a, b]| whole / (a * b)).filter(|scale| scale.is_normal());
        let mut powers = [f64::NAN; 3];
        powers.iter_mut().zip(scales).for_each(|(power, scale)| *power = scale.log10());
        let is_agreed = |whole: &f64| powers.iter().filter(|&power| (power - whole).abs() < NEAR).count() > 1;
        let scale = 10f64.powf(powers.map(f64::round).into_iter().find(is_agreed)?);
        let mut candidates = ROUNDED.into_iter().map(|shares| {
            let rounding = [0, 1, 2].map(|term| shares[term] * domains[columns[term]].step / 2.0);
            Self { columns, scale, rounding }
        });
        candidates.find(|ratio| ratio.holds(rows.clone()))
    }

    /// Whether the rows obey it, and would not with any one column taken from the row before.
    fn holds(&self, rows: impl Iterator<Item = [f64; 3]> + Clone) -> bool {
        let breaks = |row: &[f64; 3]| self.misfit(*row).abs() > self.tolerance(*row);
        let slips = rows.clone().filter(breaks).take(ROWS / ROWS_FOR_A_SLIP + 1).count();
        let is_needed = |term: usize| {
            // Zeros obey any product.
            let telling = rows.clone().filter(|row| !row.contains(&0.0));
            let mixed = telling.clone().zip(telling.skip(1)).map(|(before, mut row)| {
                row[term] = before[term];
                row
            });
            let broken = mixed.filter(breaks).count();
            broken as f64 >= TELLING && slips * ROWS_FOR_A_SLIP <= broken
        };
        slips * ROWS_FOR_A_SLIP <= ROWS && (0..3).all(is_needed)
    }

    fn misfit(&self, [whole, a, b]: [f64; 3]) -> f64 {
        self.scale * a * b - whole
    }

    /// How fast the misfit falls as each term rises.
    fn slopes(&self, [_, a, b]: [f64; 3]) -> [f64; 3] {
        [1.0, -self.scale * b, -self.scale * a]
    }

    fn tolerance(&self, values: [f64; 3]) -> f64 {
        let by_rounding =
            self.slopes(values).into_iter().zip(self.rounding).map(|(slope, by)| slope.abs() * by);
        by_rounding.sum::<f64>() + PRECISION * values[0].abs()
    }

    /// The value of one term at which it holds. Not finite if another is missing, or divides by zero.
    fn solved(&self, term: usize, mut values: [f64; 3]) -> f64 {
        values[term] = 0.0;
        self.misfit(values) / self.slopes(values)[term]
    }

    /// What the other two cells of `row` allow in one term.
    pub fn range(&self, term: usize, row: &ArrayRef1<f64>) -> Option<[f64; 2]> {
        let mut values = self.columns.map(|col| row[col]);
        values[term] = Some(self.solved(term, values)).filter(|value| value.is_finite())?;
        let doubt = self.tolerance(values) / self.slopes(values)[term].abs() - self.rounding[term];
        let doubt = if doubt > SHARP * values[term].abs() { doubt } else { 0.0 };
        Some([values[term] - doubt, values[term] + doubt])
    }

    pub fn describe(&self, name: &dyn Fn(usize) -> String) -> String {
        let [whole, a, b] = self.columns.map(name);
        let scale = if self.scale == 1.0 { String::new() } else { format!(" times {}", self.scale) };
        format!("{whole} is {a} times {b}{scale}")
    }
}
