//! A table as the models see it: cases by variables, on a common scale.

use ndarray::Array2;

use super::Ensemble;
use super::difficulty::{Difficulty, difficulties};
use super::subjects::Subjects;
use crate::problems::completion::models::{Interrupted, Predictions};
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

    /// The members' estimates of `cells`, which are gaps of `table`, and how hard each is. That is this
    /// frame's table, with perhaps more gaps.
    pub fn predict(
        &self,
        table: &Table,
        ensemble: &Ensemble,
        cells: &[Cell],
        interrupted: Interrupted,
    ) -> (Vec<Predictions>, Vec<Difficulty>) {
        let mut predictions = ensemble.predict(table, cells, interrupted);
        let subjects = Subjects::of(table, &self.standard);
        predictions[1..].iter_mut().for_each(|member| subjects.rein_in(member, cells));
        let difficulties = difficulties(table, &subjects, cells, &predictions);
        (predictions, difficulties)
    }
}
