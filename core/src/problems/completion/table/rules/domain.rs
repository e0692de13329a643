//! The values that a column can hold.

use ndarray::{Array1, ArrayRef1};

use super::Bound;
use crate::problems::completion::table::{Table, distinct, known, range_of};

/// A column holds only the values seen if each comes this often on average, and hardly any just once.
const CELLS_FOR_A_LEVEL: usize = 5;
const CELLS_FOR_A_SINGLE: usize = 50;
/// Whole numbers that repeat, with one cell in so many alone, may be codes. A fill among them is one that was seen.
const CELLS_FOR_A_NEW_CODE: usize = 5;
/// Shares and percentages end at these. A column is one if it stays below and comes near.
const CEILINGS: [f64; 2] = [1.0, 100.0];
const NEAR: f64 = 0.9;
/// The decimals of a column are read from about this many values.
const SAMPLE: usize = 2000;
/// With more decimals than this, values count as not rounded.
const MAX_DECIMALS: i32 = 9;

#[derive(Clone)]
pub struct Domain {
    /// No value can lie outside these.
    pub limits: [f64; 2],
    /// No fill should.
    range: [f64; 2],
    /// The last decimal place, or 0.
    pub step: f64,
    /// From the least, if it holds these and hardly any other.
    levels: Vec<f64>,
    /// Whether it surely holds no other.
    has_few: bool,
}

impl Domain {
    const FREE: Self = Self {
        limits: [f64::NEG_INFINITY, f64::INFINITY],
        range: [f64::NEG_INFINITY, f64::INFINITY],
        step: 0.0,
        levels: Vec::new(),
        has_few: false,
    };

    /// Columns that are not variables of their own are judged all together, and so is an empty one.
    pub fn of_each(table: &Table, has_own_columns: bool) -> Vec<Self> {
        let shared = std::cell::LazyCell::new(|| {
            let numbers = table.numbers();
            let stride = numbers.len().div_ceil(50 * SAMPLE).max(1) | 1;
            let ends = range_of(&ndarray::aview1(crate::linalg::dense::flat(&numbers)));
            let sample =
                numbers.iter().step_by(stride).copied().chain(ends.into_iter().filter(|end| end.is_finite()));
            Self::of(&sample.collect::<Array1<f64>>(), true)
        });
        let of_column = |(values, column): (ndarray::ArrayView1<f64>, &super::super::Column)| match () {
            () if !column.is_number() => Self::FREE,
            () if !has_own_columns || known(&values).next().is_none() => Self::clone(&shared),
            () => Self::of(&values, table.has_order()),
        };
        table.cells.columns().into_iter().zip(table.columns()).map(of_column).collect()
    }

    /// A series `may_drift` beyond all that it has been.
    fn of(values: &ArrayRef1<f64>, may_drift: bool) -> Self {
        let levels = distinct(values);
        let (Some(&(least, _)), Some(&(most, at_most))) = (levels.first(), levels.last()) else {
            return Self::FREE;
        };
        let count: usize = levels.iter().map(|level| level.1).sum();
        let singles = levels.iter().filter(|level| level.1 == 1).count();
        let has_few = levels.len() * CELLS_FOR_A_LEVEL <= count && singles * CELLS_FOR_A_SINGLE <= count;
        let is_ceiling = |&ceiling: &f64| {
            least >= 0.0
                && (NEAR * ceiling..=ceiling).contains(&most)
                && (count >= 4 * CELLS_FOR_A_LEVEL || at_most > 1)
        };
        let ceiling = CEILINGS.into_iter().find(is_ceiling).filter(|&ceiling| !may_drift || most == ceiling);
        let limits = [
            if least >= 0.0 { 0.0 } else { f64::NEG_INFINITY },
            if most <= 0.0 && least < 0.0 { 0.0 } else { f64::INFINITY },
        ];
        let range = match () {
            () if has_few => [least, most],
            // A score whose ends mirror each other has been seen at both.
            () if least == -most && !may_drift => [least, most],
            // A quantity that is never near zero does not become zero.
            () if least > 0.0 => [least / 2.0, ceiling.unwrap_or(limits[1])],
            () if are_negatives_apart(&levels) => [0.0, limits[1]],
            () => [limits[0], ceiling.unwrap_or(limits[1])],
        };
        let step = step_of(&levels);
        let is_listed = has_few || (step == 1.0 && !may_drift && singles * CELLS_FOR_A_NEW_CODE <= count);
        Self {
            limits,
            range,
            step,
            has_few,
            levels: levels.iter().filter(|_| is_listed).map(|level| level.0).collect(),
        }
    }

    pub fn bound(&self) -> Bound {
        Bound { least: self.range[0], most: self.range[1], is_sure: self.range[0] < self.range[1] }
    }

    /// Narrows it to what the user allows, which overrules the data.
    pub fn confine(&mut self, [least, most]: [f64; 2]) {
        for end in self.limits.iter_mut().chain(&mut self.range) {
            *end = end.clamp(least, most);
        }
        self.levels.retain(|level| (least..=most).contains(level));
    }

    /// Lets it hold values that were not seen, unless it takes only a few.
    pub fn allow_new_values(&mut self) {
        self.levels.retain(|_| self.has_few);
    }

    /// The nearest value that it can hold, within `bound` if one lies there.
    pub fn nearest(&self, value: f64, bound: Bound) -> f64 {
        let above = self.levels.partition_point(|&level| level < value);
        let choices = match self.levels.len() {
            0 if self.step == 0.0 => return value,
            0 => [(value / self.step).floor(), (value / self.step).ceil()].map(|steps| steps * self.step),
            count => [above.saturating_sub(1), above.min(count - 1)].map(|at| self.levels[at]),
        };
        let is_outside = |choice: f64| (bound.apply(choice) - choice).abs() > 1e-9 * choice.abs();
        let cost = |choice: f64| (is_outside(choice), (choice - value).abs());
        if cost(choices[1]) < cost(choices[0]) { choices[1] } else { choices[0] }
    }
}

/// Whether an amount's negative values are only a few tiny corrections, or one code such as −999.
fn are_negatives_apart(levels: &[(f64, usize)]) -> bool {
    /// Corrections come in one cell of so many, and stay below this share of the largest value.
    const CORRECTIONS: (usize, f64) = (50, 0.01);
    /// A code is at most this, and repeats beside so many different amounts.
    const CODE: (f64, usize) = (-9.0, 10);
    let cells = |levels: &[(f64, usize)]| levels.iter().map(|level| level.1).sum::<usize>();
    match levels.split_at(levels.partition_point(|level| level.0 < 0.0)) {
        (&[(code, 2..)], amounts) if code <= CODE.0 => amounts.len() >= CODE.1,
        (negatives @ [(least, _), ..], [.., (most, _)]) => {
            cells(negatives) * CORRECTIONS.0 <= cells(levels) && -least < CORRECTIONS.1 * most
        }
        _ => false,
    }
}

/// The coarsest decimal place at which all the values end.
fn step_of(levels: &[(f64, usize)]) -> f64 {
    /// What arithmetic leaves in a rounded value, as a share of it.
    const DUST: f64 = 1e-13;
    let ends_at = |&decimals: &i32| {
        levels.iter().step_by(levels.len().div_ceil(SAMPLE)).all(|level| {
            let scaled = level.0 * 10f64.powi(decimals);
            (scaled - scaled.round()).abs() <= DUST * scaled.abs()
        })
    };
    (0..=MAX_DECIMALS).find(ends_at).map_or(0.0, |decimals| 10f64.powi(-decimals))
}
