//! What goes into the gaps of a file, as a result keeps it. The arrays' names are part of the stored format.

use std::collections::HashMap;

use ndarray::Array2;

use super::table::Cell;
use crate::array::Array;
use crate::problems::Arrays;

/// A cell is a row of data, and a place among all the file's columns. Each list is in order of rows.
#[derive(Default)]
pub struct Fills {
    pub numbers: Vec<(Cell, f64)>,
    /// Each with its place among `levels`.
    words: Vec<(Cell, usize)>,
    levels: Vec<String>,
    places: HashMap<String, usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Number(f64),
    Word(&'a str),
}

impl Fills {
    pub fn add_word(&mut self, cell: Cell, word: &str) {
        if !self.places.contains_key(word) {
            self.places.insert(word.to_owned(), self.levels.len());
            self.levels.push(word.to_owned());
        }
        self.words.push((cell, self.places[word]));
    }

    pub fn write(self, arrays: &mut Arrays) {
        let cells: Vec<[i64; 2]> = self.numbers.iter().map(|fill| fill.0.map(|line| line as i64)).collect();
        arrays.insert("_fill_cells".to_owned(), Array2::from(cells).into());
        arrays.insert(
            "_fill_values".to_owned(),
            Array::vector(self.numbers.iter().map(|fill| fill.1).collect::<Vec<f64>>()),
        );
        if !self.words.is_empty() {
            let words: Vec<[i64; 3]> =
                self.words.iter().map(|&([row, col], level)| [row, col, level].map(|at| at as i64)).collect();
            arrays.insert("_fill_words".to_owned(), Array2::from(words).into());
            arrays.insert("_fill_levels".to_owned(), Array::vector(self.levels));
        }
    }

    /// `None` for a result in which every numeric gap takes its value from `filled`.
    pub fn read(arrays: &Arrays) -> Option<Self> {
        let integers = |name: &str| -> Vec<usize> {
            let Some(Array::Integer(values)) = arrays.get(name) else { return Vec::new() };
            values.iter().map(|&value| value as usize).collect()
        };
        let (cells, values) = (integers("_fill_cells"), arrays.get("_fill_values")?.as_real()?);
        Some(Self {
            numbers: cells.as_chunks().0.iter().copied().zip(values.iter().copied()).collect(),
            words: integers("_fill_words")
                .as_chunks()
                .0
                .iter()
                .map(|&[row, col, level]| ([row, col], level))
                .collect(),
            levels: match arrays.get("_fill_levels") {
                Some(Array::Text(levels)) => levels.iter().cloned().collect(),
                _ => Vec::new(),
            },
            places: HashMap::new(),
        })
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
