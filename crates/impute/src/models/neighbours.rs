//! A category's level in the nearest rows before and after, for files that are sorted by it or in time.

use ndarray::{Array1, ArrayRef1};

use super::{Context, Estimate, Fitted, Interrupted, Model, Predictions};
use crate::error::Result;
use crate::table::{Cell, Table, distinct, for_each_gap};

/// Neighbours must agree more often than chance by this many standard errors.
const LEAST_Z_SCORE: f64 = 3.3;

pub struct Neighbours;

/// The file's own order counts where no other is known.
fn sequences(table: &Table) -> Vec<Vec<usize>> {
    Some(table.sequences())
        .filter(|sequences| !sequences.is_empty())
        .unwrap_or_else(|| vec![(0..table.rows()).collect()])
}

fn has_runs(levels: &ArrayRef1<f64>, sequences: &[Vec<usize>]) -> bool {
    let (mut pairs, mut agreeing) = (0.0, 0.0);
    for rows in sequences {
        let known = || rows.iter().map(|&row| levels[row]).filter(|level| !level.is_nan());
        known()
            .zip(known().skip(1))
            .for_each(|(a, b)| (pairs, agreeing) = (pairs + 1.0, agreeing + f64::from(a == b)));
    }
    let counts = distinct(levels);
    let total = counts.iter().map(|level| level.1).sum::<usize>() as f64;
    let chance: f64 = counts.iter().map(|level| (level.1 as f64 / total).powi(2)).sum();
    agreeing > pairs * chance + LEAST_Z_SCORE * (pairs * chance * (1.0 - chance)).sqrt() + 1.0
}

/// For each column, whether it is a category whose neighbours agree.
fn sorted_columns(table: &Table) -> Vec<bool> {
    let sequences = sequences(table);
    (0..table.columns().len())
        .map(|col| table.is_category(col) && has_runs(&table.cells.column(col), &sequences))
        .collect()
}

impl Model for Neighbours {
    fn members(&self) -> &'static [&'static str] {
        &["neighbouring rows"]
    }

    fn suits(&self, table: &Table) -> bool {
        sorted_columns(table).contains(&true)
    }

    fn uses_order(&self) -> bool {
        true
    }

    fn fills_levels(&self) -> bool {
        true
    }

    fn fit(&self, _: &Table, _: &Context) -> Result<Box<dyn Fitted>> {
        Ok(Box::new(Self))
    }
}

impl Fitted for Neighbours {
    fn predict(&self, table: &Table, cells: &[Cell], _: Interrupted) -> Vec<Predictions> {
        // Another file may be sorted in another way.
        let is_sorted = sorted_columns(table);
        if !is_sorted.contains(&true) {
            return Vec::new();
        }
        let sequences = sequences(table);
        let of_column = |col: usize| {
            let mut estimates = vec![Estimate::None; if is_sorted[col] { table.rows() } else { 0 }];
            for rows in sequences.iter().filter(|_| is_sorted[col]) {
                let levels: Array1<f64> = rows.iter().map(|&row| table.cells[[row, col]]).collect();
                for_each_gap(&levels, |gap, before, after| {
                    let votes = [before, after]
                        .into_iter()
                        .flatten()
                        .map(|at| (levels[at] as u32, 1.0 / at.abs_diff(gap) as f32));
                    estimates[rows[gap]] = Estimate::from_votes(votes.collect());
                });
            }
            estimates
        };
        let columns: Vec<Vec<Estimate>> = (0..is_sorted.len()).map(of_column).collect();
        let estimate = |&[row, col]: &Cell| columns[col].get(row).cloned().unwrap_or_default();
        vec![Predictions::new(Neighbours.members()[0], cells.iter().map(estimate).collect())]
    }
}
