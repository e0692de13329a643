//! What goes into the gaps of a file, as a result keeps it. The arrays' names are part of the stored format.

use std::collections::HashMap;

use ndarray::Array2;

use crate::array::Array;
use crate::plan::request::Literal;
use crate::plan::{ColumnPlan, Plan};
use crate::problems::Arrays;
use crate::table::Cell;

/// A cell is a row of data, and a place among all the file's columns. Each list is in order of rows.
#[derive(Default)]
pub struct Fills {
    numbers: Vec<(Cell, f64)>,
    /// Each with its place among `levels`.
    words: Vec<(Cell, usize)>,
    levels: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Number(f64),
    Word(&'a str),
}

impl Fills {
    /// The values of `gaps` are in the table's units. `position` gives each column's place in the file.
    pub(crate) fn of(
        plan: &Plan,
        gaps: impl Iterator<Item = (Cell, f64)>,
        position: &dyn Fn(usize) -> usize,
    ) -> Self {
        let (mut fills, mut places) = (Self::default(), HashMap::new());
        for ([row, col], value) in gaps {
            let (ColumnPlan { column, constant, .. }, cell) = (&plan.columns[col], [row, position(col)]);
            let fill = match (constant, column.words()) {
                (Some(Literal::Number(number)), _) => Value::Number(*number),
                (Some(Literal::Word(word)), _) => Value::Word(word),
                (None, Some(words)) => Value::Word(&words[value as usize]),
                (None, None) => Value::Number(column.number_of(value)),
            };
            match fill {
                Value::Number(number) => fills.numbers.push((cell, number)),
                Value::Word(word) => {
                    let level = *places.entry(word).or_insert_with(|| {
                        fills.levels.push(word.to_owned());
                        fills.levels.len() - 1
                    });
                    fills.words.push((cell, level));
                }
            }
        }
        fills
    }

    /// Draws count from 1, and 0 is the estimate.
    fn name(part: &str, draw: usize) -> String {
        if draw == 0 { format!("_fill_{part}") } else { format!("_draw_{draw}_{part}") }
    }

    pub(super) fn write(self, arrays: &mut Arrays, draw: usize) {
        let cells: Vec<[i64; 2]> = self.numbers.iter().map(|fill| fill.0.map(|line| line as i64)).collect();
        arrays.insert(Self::name("cells", draw), Array2::from(cells).into());
        arrays.insert(
            Self::name("values", draw),
            Array::vector(self.numbers.iter().map(|fill| fill.1).collect::<Vec<f64>>()),
        );
        if !self.words.is_empty() {
            let words: Vec<[i64; 3]> =
                self.words.iter().map(|&([row, col], level)| [row, col, level].map(|at| at as i64)).collect();
            arrays.insert(Self::name("words", draw), Array2::from(words).into());
            arrays.insert(Self::name("levels", draw), Array::vector(self.levels));
        }
    }

    /// `None` for a result in which every numeric gap takes its value from `filled`.
    pub fn read(arrays: &Arrays, draw: usize) -> Option<Self> {
        let integers = |name: &str| -> Vec<usize> {
            let Some(Array::Integer(values)) = arrays.get(name) else { return Vec::new() };
            values.iter().map(|&value| value as usize).collect()
        };
        let (cells, values) =
            (integers(&Self::name("cells", draw)), arrays.get(&Self::name("values", draw))?.as_real()?);
        Some(Self {
            numbers: cells.as_chunks().0.iter().copied().zip(values.iter().copied()).collect(),
            words: integers(&Self::name("words", draw))
                .as_chunks()
                .0
                .iter()
                .map(|&[row, col, level]| ([row, col], level))
                .collect(),
            levels: match arrays.get(&Self::name("levels", draw)) {
                Some(Array::Text(levels)) => levels.iter().cloned().collect(),
                _ => Vec::new(),
            },
        })
    }

    pub fn count_draws(arrays: &Arrays) -> usize {
        (1..).take_while(|&draw| arrays.contains_key(&Self::name("values", draw))).count()
    }

    /// Those of one row, each with its column, from the left.
    pub fn in_row(&self, row: usize) -> Vec<(usize, Value<'_>)> {
        fn of_row<T>(fills: &[(Cell, T)], row: usize) -> impl Iterator<Item = &(Cell, T)> {
            fills[fills.partition_point(|fill| fill.0[0] < row)..]
                .iter()
                .take_while(move |fill| fill.0[0] == row)
        }
        let numbers = of_row(&self.numbers, row).map(|&(cell, value)| (cell[1], Value::Number(value)));
        let words = of_row(&self.words, row)
            .filter_map(|&(cell, level)| Some((cell[1], Value::Word(self.levels.get(level)?))));
        let mut fills: Vec<_> = numbers.chain(words).collect();
        fills.sort_by_key(|fill| fill.0);
        fills
    }
}
