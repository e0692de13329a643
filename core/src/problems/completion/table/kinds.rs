//! Gives each column its kind, and tells codes from amounts.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayRef1, s};

use super::standard::Standard;
use super::{Column, Kind, Layout, Levels, Table, known};
use crate::linalg::stats::Moments;
use crate::problems::completion::Settings;
use crate::schema::{Content, Schema};

/// What dividing by the solver's unit and multiplying again can do to a value.
pub const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Each code comes this often on average, or it could be a rounded amount.
const CELLS_FOR_A_CODE: usize = 8;
/// The search for codes compares every pair of columns, on at most so many rows and columns.
const SEARCHED: (usize, usize) = (5000, 200);

/// The different known values, from the least, each with its count.
pub fn distinct(values: &ArrayRef1<f64>) -> Vec<(f64, usize)> {
    let mut sorted: Vec<f64> = known(values).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect()
}

/// Replaces each value by its rank in frequency, and returns the values in that order.
fn renumber(values: &mut ArrayRef1<f64>) -> Vec<f64> {
    let counts = distinct(values);
    let mut by_count: Vec<usize> = (0..counts.len()).collect();
    by_count.sort_by_key(|&level| std::cmp::Reverse(counts[level].1));
    let mut ranks = vec![0.0; counts.len()];
    by_count.iter().enumerate().for_each(|(rank, &level)| ranks[level] = rank as f64);
    for value in values.iter_mut().filter(|value| !value.is_nan()) {
        *value = ranks[counts.partition_point(|level| level.0 < *value)];
    }
    by_count.into_iter().map(|level| counts[level].0).collect()
}

pub fn make_category(table: &mut Table, col: usize) {
    if !table.is_category(col) && known(&table.cells.column(col)).next().is_some() {
        let levels = Levels::Numbers(renumber(&mut table.cells.column_mut(col)));
        Arc::make_mut(&mut table.layout).columns[col].kind = Kind::Category(Arc::new(levels));
    }
}

pub fn typed(matrix: Array2<f64>, schema: &Schema, is_file: bool, settings: &Settings) -> Table {
    let positions = 0..schema.columns.len();
    let in_matrix = positions.filter(|&position| schema.columns[position].content.is_in_matrix());
    let mut columns: Vec<Column> =
        in_matrix.map(|position| Column { kind: Kind::Number, position }).collect();
    let mut beside: Vec<Array1<f64>> = Vec::new();
    for (position, column) in schema.columns.iter().enumerate() {
        let (kind, values) = match &column.content {
            Content::Categories { levels, codes } if codes.iter().any(Option::is_some) => {
                let mut values: Array1<f64> =
                    codes.iter().map(|code| code.map_or(f64::NAN, f64::from)).collect();
                let words = renumber(&mut values).into_iter().map(|code| levels[code as usize].clone());
                (Kind::Category(Arc::new(Levels::Words(words.collect()))), values)
            }
            Content::Times { values } => {
                (Kind::Time, values.iter().map(|time| time.unwrap_or(f64::NAN)).collect())
            }
            _ => continue,
        };
        columns.push(Column { kind, position });
        beside.push(values);
    }
    let in_matrix = matrix.ncols();
    let cells =
        Array2::from_shape_fn((matrix.nrows(), columns.len()), |(row, col)| match matrix.get([row, col]) {
            Some(&value) if (value - value.round()).abs() <= ROUNDING * value.abs() => value.round(),
            Some(&value) => value,
            None => beside[col - in_matrix][row],
        });
    let mut table = Table { cells, layout: Arc::new(Layout { columns, in_matrix, ..Layout::default() }) };

    let declared = schema.positions("categories", settings.categories.as_deref()).unwrap_or_default();
    let may_hold_codes = is_file && settings.is_open() && in_matrix <= SEARCHED.1;
    let sample = may_hold_codes.then(|| {
        let sample = table.cells.slice(s![..;table.rows().div_ceil(SEARCHED.0).max(1), ..in_matrix]);
        Standard::of(&sample).apply(&sample)
    });
    for col in 0..table.columns().len() {
        let position = table.columns()[col].position;
        let is_found = || {
            col < in_matrix
                && sample.as_ref().is_some_and(|sample| holds_codes(&table.cells.column(col), sample, col))
        };
        if declared.contains(&position) || schema.columns[position].content == Content::Booleans || is_found()
        {
            make_category(&mut table, col);
        }
    }
    table
}

/// Whether a column's whole numbers only name its levels. `sample` is the standardised matrix.
fn holds_codes(values: &ArrayRef1<f64>, sample: &Array2<f64>, col: usize) -> bool {
    if known(values).any(|value| value.fract() != 0.0 || value < 0.0) {
        return false;
    }
    let levels = distinct(values);
    let count: usize = levels.iter().map(|level| level.1).sum();
    let singles = levels.iter().filter(|level| level.1 == 1).count();
    levels.len() >= 3
        && levels.len() * CELLS_FOR_A_CODE <= count
        && singles * CELLS_FOR_A_CODE <= levels.len()
        && (are_arbitrary(&levels) || order_tells_nothing(sample, col))
}

/// Whether the levels lie scattered, unlike a scale's steps, round doses, or the years of a survey.
fn are_arbitrary(levels: &[(f64, usize)]) -> bool {
    const YEARS: std::ops::Range<f64> = 1800.0..2200.0;
    /// Codes take less than this share of the whole numbers that they span.
    const SPARSE: f64 = 0.1;
    let steps: Vec<f64> = levels.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    let least = steps.iter().copied().fold(f64::MAX, f64::min);
    let are_round = [2.0, 3.0, 5.0, 7.0]
        .into_iter()
        .any(|factor: f64| levels.iter().filter(|level| level.0 > 1.0).all(|level| level.0 % factor == 0.0));
    (levels.len() as f64) < SPARSE * steps.iter().sum::<f64>()
        && steps.iter().any(|step| step % least != 0.0)
        && !are_round
        && !levels.iter().all(|level| YEARS.contains(&level.0))
}

/// Whether the other columns differ clearly from level to level, and yet neighbouring levels are no
/// more alike than any two. That is von Neumann's ratio of the levels' means.
fn order_tells_nothing(sample: &Array2<f64>, col: usize) -> bool {
    /// Fewer levels can be rough by chance.
    const LEAST_LEVELS: usize = 5;
    /// The levels' means must vary this many times more than chance makes them.
    const CLEAR: f64 = 8.0;
    const ROUGH: f64 = 0.8;
    let own = sample.column(col);
    let levels = distinct(&own);
    let places: Vec<usize> =
        own.iter().map(|&value| levels.partition_point(|level| level.0 < value)).collect();
    let (mut successive, mut scatter, mut by_chance) = (0.0, 0.0, 0.0);
    for other in (0..sample.ncols()).filter(|&other| other != col && levels.len() >= LEAST_LEVELS) {
        let mut means = vec![Moments::default(); levels.len()];
        for (row, &value) in sample.column(other).iter().enumerate().filter(|(row, _)| !own[*row].is_nan()) {
            means[places[row]].add(value);
        }
        means.retain(|level| level.count > 0.0);
        let noise: f64 = means.iter().map(|level| 1.0 / level.count).sum();
        let spread =
            Moments::of(means.iter().map(|level| level.mean)).deviation().powi(2) * means.len() as f64;
        if spread > noise {
            let steps: f64 = means.windows(2).map(|pair| (pair[1].mean - pair[0].mean).powi(2)).sum();
            (successive, scatter, by_chance) =
                (successive + steps / 2.0, scatter + spread, by_chance + noise);
        }
    }
    scatter > CLEAR * by_chance && successive > ROUGH * scatter
}
