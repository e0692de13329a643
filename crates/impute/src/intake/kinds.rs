//! Makes a typed table of a matrix and the columns beside it, and tells codes from amounts.

use std::collections::HashMap;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayRef1, s};

use crate::effort;
use crate::linalg::standard::Standard;
use crate::linalg::stats::Moments;
use crate::schema::{Content, Schema};
use crate::table::{Column, Kind, Levels, Table, are_equal, distinct, known, renumber};

/// Each code comes this often on average, or it could be a rounded amount.
const CELLS_FOR_A_CODE: usize = 8;
/// More rows would not change what the search for codes finds.
const SAMPLE_ROWS: usize = 5000;

/// The matrix's columns, and then the others that models can use. None is a code yet.
fn columns_of(schema: &Schema) -> Vec<Column> {
    let (mut columns, mut beside) = (Vec::new(), Vec::new());
    for (position, column) in schema.columns.iter().enumerate() {
        let new = |kind: Kind| Column::new(column.name.clone(), kind, position);
        match &column.content {
            Content::Numbers | Content::Booleans => columns.push(new(Kind::Number)),
            Content::Categories { levels, codes } if codes.iter().any(Option::is_some) => {
                let mut values: Array1<f64> =
                    codes.iter().map(|code| code.map_or(f64::NAN, f64::from)).collect();
                let counts = renumber(&mut values);
                let words = counts.iter().map(|level| levels[level.0 as usize].clone()).collect();
                let repeated_levels = counts.partition_point(|level| level.1 > 1);
                beside
                    .push(Column { repeated_levels, ..new(Kind::Category(Arc::new(Levels::Words(words)))) });
            }
            Content::Times { .. } => beside.push(new(Kind::Time)),
            _ => {}
        }
    }
    columns.append(&mut beside);
    columns
}

/// The table that has these `columns`, whose first are those of `matrix`.
pub fn with_columns(matrix: &Array2<f64>, schema: &Schema, columns: Vec<Column>) -> Table {
    let mut cells = Array2::from_elem((matrix.nrows(), columns.len()), f64::NAN);
    for (numbers, mut row) in matrix.rows().into_iter().zip(cells.rows_mut()) {
        for ((&number, cell), column) in numbers.iter().zip(&mut row).zip(&columns) {
            *cell = column.value_of(if are_equal(number.round(), number) { number.round() } else { number });
        }
    }
    for (column, mut own) in columns.iter().zip(cells.columns_mut()).skip(matrix.ncols()) {
        match &schema.columns[column.position].content {
            Content::Categories { levels, codes } => {
                let places: HashMap<&String, f64> =
                    column.words().into_iter().flatten().zip((0..).map(f64::from)).collect();
                let places: Vec<f64> =
                    levels.iter().map(|word| places.get(word).copied().unwrap_or(f64::NAN)).collect();
                own.iter_mut()
                    .zip(codes)
                    .for_each(|(cell, code)| *cell = code.map_or(f64::NAN, |code| places[code as usize]));
            }
            Content::Times { values } => {
                own.iter_mut()
                    .zip(values)
                    .for_each(|(cell, time)| *cell = time.map_or(f64::NAN, |time| column.value_of(time)));
            }
            _ => {}
        }
    }
    Table::new(cells, columns)
}

/// `declared` are the positions of the columns that the user calls categories.
pub fn typed(
    matrix: &Array2<f64>,
    schema: &Schema,
    declared: &[usize],
    may_be_code: &dyn Fn(usize) -> bool,
) -> Table {
    let mut table = with_columns(matrix, schema, columns_of(schema));
    let sample =
        effort::rows_for_pairs(&table).filter(|_| (0..schema.columns.len()).any(may_be_code)).map(|rows| {
            let stride = effort::stride(table.rows(), rows.min(SAMPLE_ROWS));
            let sample = table.cells.slice(s![..;stride, ..matrix.ncols()]);
            Standard::of(&sample).apply(&sample)
        });
    for col in 0..table.columns().len() {
        let position = table.columns()[col].position;
        let is_found = |sample: &Array2<f64>| {
            col < matrix.ncols()
                && may_be_code(position)
                && holds_codes(&table.cells.column(col), sample, col)
        };
        if declared.contains(&position)
            || schema.columns[position].content == Content::Booleans
            || sample.as_ref().is_some_and(is_found)
        {
            table.make_category(col);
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
