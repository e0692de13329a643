//! What the rules' tests share.

use std::sync::Arc;

use ndarray::Array2;
use rand::Rng as _;

use super::{Guess, Ruled, Rules, Search};
use crate::linalg::random::seeded;
use crate::table::Table;
use crate::table::order::{Order, Timeline};

pub const GAP: f64 = f64::NAN;

/// `row` is given its number, and two seeded values from 0 to 1.
pub fn table_of(rows: usize, row: impl Fn(usize, [f64; 2]) -> Vec<f64>) -> Table {
    let rng = &mut seeded(1, "rules");
    let cells: Vec<f64> = (0..rows).flat_map(|at| row(at, [rng.random(), rng.random()])).collect();
    Table::of_numbers(Array2::from_shape_vec((rows, cells.len() / rows), cells).unwrap())
}

pub fn in_order(mut table: Table) -> Table {
    Arc::make_mut(&mut table.layout).order = Order([Some(Timeline::as_given(table.rows())), None]);
    table
}

/// What the table's own rules make of these guesses at its gaps.
pub fn ruled(table: &Table, values: &[f64]) -> Vec<Ruled> {
    let guesses: Vec<Guess> =
        table.gaps().into_iter().zip(values).map(|(cell, &value)| Guess::new(cell, value)).collect();
    let rules = Rules::learn(table, Search::EachColumn, [f64::NEG_INFINITY, f64::INFINITY]);
    rules.apply(table, &guesses, &table.standard().spreads.to_vec())
}

pub fn fills(table: &Table, values: &[f64]) -> Vec<f64> {
    ruled(table, values).iter().map(|ruled| ruled.rounded).collect()
}
