//! A table as the models see it: cases by variables, on a common scale.

use ndarray::Array2;

use super::contest::Blend;
use super::difficulty::{Difficulty, difficulties};
use super::{Ensemble, Lineup};
use crate::problems::completion::models::{Context, Estimate, Interrupted, Predictions};
use crate::problems::completion::table::decisions::Decisions;
use crate::problems::completion::table::standard::Standard;
use crate::problems::completion::table::{Cell, Table};

pub struct Frame {
    pub table: Table,
    /// What leads back to the user's units.
    pub standard: Standard,
    /// The gaps that the user will see filled.
    pub is_wanted: Array2<bool>,
}

/// What blends make of some gaps.
pub struct Fills {
    /// In the frame's units.
    pub estimates: Vec<Estimate>,
    pub difficulties: Vec<Difficulty>,
}

impl Frame {
    /// `numbers` has a centre and a spread for the first columns, if they are not to take their own.
    pub fn new(
        table: &Table,
        is_turned: bool,
        numbers: Option<&Standard>,
        decisions: Option<&Decisions>,
    ) -> Self {
        let is_wanted = |cell: Cell| {
            decisions.map_or(table.cells[cell].is_nan(), |decisions| decisions.is_filled(table, cell))
        };
        let turned = is_turned.then(|| table.turned());
        let table = turned.as_ref().unwrap_or(table);
        let mut standard = table.standard();
        for (numbers, col) in
            numbers.iter().flat_map(|numbers| (0..numbers.centres.len()).map(move |col| (numbers, col)))
        {
            if table.columns()[col].is_number() {
                (standard.centres[col], standard.spreads[col]) = (numbers.centres[col], numbers.spreads[col]);
            }
        }
        Self {
            is_wanted: Array2::from_shape_fn(table.cells.raw_dim(), |(row, col)| {
                is_wanted(if is_turned { [col, row] } else { [row, col] })
            }),
            table: table.with_cells(standard.apply(&table.cells)),
            standard,
        }
    }

    /// How many gaps of each column are wanted.
    pub fn wanted_counts(&self) -> Vec<usize> {
        self.is_wanted
            .columns()
            .into_iter()
            .map(|gaps| gaps.iter().filter(|&&wanted| wanted).count())
            .collect()
    }

    /// For each column, whether one of `cells` lies in it.
    pub fn columns_of(&self, cells: &[Cell]) -> Vec<bool> {
        let mut is_among = vec![false; self.table.columns().len()];
        cells.iter().for_each(|cell| is_among[cell[1]] = true);
        is_among
    }

    /// Fits the members of a blend for the numbers and of one for the levels, and estimates `gaps`.
    /// `outside` is a member that was fitted elsewhere.
    pub fn fill(
        &self,
        gaps: &[Cell],
        blends: [&Blend; 2],
        outside: Option<Predictions>,
        seed: u64,
        interrupted: Interrupted,
    ) -> Fills {
        let (table, is_target) = (&self.table, self.columns_of(gaps));
        let context = Context::new(seed, false, &is_target, &self.standard, interrupted);
        let members = [&blends[0].members[..], &blends[1].members].concat();
        let mut predictions =
            Ensemble::of_members(table, &members, &context).predict(table, gaps, interrupted);
        predictions.extend(outside);
        let difficulties = difficulties(table, &self.standard, gaps, &predictions);
        let lineups = blends.map(|blend| Lineup::of(&predictions, &blend.members));
        let estimate = |(at, &cell): (usize, &Cell)| {
            let kind = usize::from(table.is_category(cell[1]));
            lineups[kind].blended(at, blends[kind].weights_at(cell, difficulties[at]))
        };
        Fills { estimates: gaps.iter().enumerate().map(estimate).collect(), difficulties }
    }
}
