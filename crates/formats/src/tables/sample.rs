//! A table's first rows, from which its structure and its columns are judged.

use std::collections::HashMap;

use super::cell::{Cell, CellParser};
use super::row::{Row, Rows};
use crate::Limits;
use crate::error::Result;

/// Enough to hold most tables whole, and little beside the reading of a large one.
const MAX_CELLS: usize = 100_000;
/// However wide they are, so that a header can be told from data.
const MIN_ROWS: usize = 8;

pub struct Line {
    pub row: Row,
    pub cells: Vec<Cell>,
}

impl Line {
    pub fn of(row: Row, parser: &mut CellParser) -> Self {
        Self { cells: (0..row.width()).map(|column| row.cell(column, parser)).collect(), row }
    }

    pub fn cell(&self, column: usize) -> Cell {
        self.cells.get(column).copied().unwrap_or(Cell::Gap)
    }

    pub fn has_number(&self) -> bool {
        self.cells.iter().any(|cell| cell.is_number())
    }
}

/// The first lines that are not blank, and whether they are all that the file has.
pub fn take(rows: &mut dyn Rows, parser: &CellParser, limits: &Limits) -> Result<(Vec<Line>, bool)> {
    let (mut lines, mut row, mut parser) = (Vec::new(), Row::default(), parser.clone());
    let (mut cells, mut bytes) = (0, 0);
    while cells < MAX_CELLS || lines.len() < MIN_ROWS {
        if !rows.next_into(&mut row)? {
            return Ok((lines, true));
        } else if row.width() <= 1 && row.is_empty() && row.declared(0).is_none() {
            continue;
        }
        (cells, bytes) = (cells + row.width(), bytes + row.bytes());
        limits.check_memory(bytes as f64)?;
        lines.push(Line::of(row.clone(), &mut parser));
    }
    Ok((lines, false))
}

/// Rows that are taken to be data.
pub struct Body<'a>(pub Vec<&'a Line>);

/// How often the keys of some columns come again.
#[derive(Clone, Copy)]
pub struct Repeats {
    pub distinct: usize,
    /// The chance that two rows drawn at random agree.
    pub chance: f64,
}

impl Body<'_> {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn column(&self, index: usize) -> impl Iterator<Item = Cell> + Clone {
        self.0.iter().map(move |line| line.cell(index))
    }

    /// Mostly text. A stray word in a column of numbers is not a label.
    pub fn is_text(&self, index: usize) -> bool {
        let count = |wanted: fn(Cell) -> bool| self.column(index).filter(|&cell| wanted(cell)).count();
        count(Cell::is_text) > count(Cell::is_number)
    }

    pub fn holds_ids(&self, index: usize) -> bool {
        self.column(index).all(|cell| cell.whole().is_some() || cell.is_text()) || self.is_text(index)
    }

    pub fn has_fractions(&self, index: usize) -> bool {
        self.column(index).any(|cell| cell.real().is_some_and(|value| value.fract() != 0.0))
    }

    pub fn repeats(&self, columns: &[usize]) -> Repeats {
        let mut seen = HashMap::<Vec<u8>, usize>::with_capacity(self.count());
        let mut agreeing = 0;
        for line in &self.0 {
            let parts: Vec<_> = columns.iter().map(|&column| line.row.label(column)).collect();
            let earlier = seen.entry(parts.join(&0)).or_default();
            agreeing += *earlier;
            *earlier += 1;
        }
        Repeats { distinct: seen.len(), chance: agreeing as f64 / self.pairs().max(1.0) }
    }

    pub fn is_unique(&self, index: usize) -> bool {
        self.repeats(&[index]).distinct == self.count()
    }

    /// The number of pairs of rows.
    pub fn pairs(&self) -> f64 {
        (self.count() * self.count().saturating_sub(1)) as f64 / 2.0
    }
}

/// The steps from each cell to the next, if all are real numbers.
pub fn steps(cells: impl Iterator<Item = Cell>) -> Option<Vec<f64>> {
    let values = cells.map(Cell::real).collect::<Option<Vec<f64>>>()?;
    (!values.is_empty()).then(|| values.windows(2).map(|pair| pair[1] - pair[0]).collect())
}

/// Whether the cells are whole numbers that rise.
pub fn rises(cells: impl Iterator<Item = Cell> + Clone) -> bool {
    cells.clone().all(|cell| cell.whole().is_some())
        && steps(cells).is_some_and(|steps| steps.iter().all(|&step| step > 0.0))
}

/// Whether the cells are numbers a constant step apart.
pub fn is_even(cells: impl Iterator<Item = Cell>) -> bool {
    let is_like = |step: f64, first: f64| (step - first).abs() <= 1e-9 * first.abs();
    steps(cells).is_some_and(|steps| steps.iter().all(|&step| is_like(step, steps[0])))
}
