//! Gives each column a type.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::cell::{Cell, CellParser, is_sign};
use super::row::{Declared, Row};
use super::sample::Body;
use crate::dates;
use crate::error::quoted;

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum ColumnType {
    Number,
    Integer,
    Boolean,
    Datetime,
    Text,
}

impl ColumnType {
    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Number | Self::Integer | Self::Boolean)
    }
}

/// How many of a column's cells are of each kind.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub numbers: usize,
    pub fractions: usize,
    pub truths: usize,
    pub flagged: usize,
    pub words: usize,
    /// Those of the words that are only signs.
    pub signs: usize,
    pub gaps: usize,
}

/// What to make of words among numbers.
#[derive(PartialEq)]
pub enum Mixture {
    Pure,
    /// Measurements with remarks such as `<0.5` or `trace`.
    Remarks,
    /// Codes or categories, some of which are numerals.
    Text,
}

impl Tally {
    #[inline]
    pub fn add(&mut self, cell: Cell, row: &Row, column: usize) {
        match cell {
            Cell::Gap => self.gaps += 1,
            Cell::Text | Cell::Moment => {
                self.words += 1;
                self.signs += usize::from(is_sign(&row.label(column)));
            }
            _ => {
                self.numbers += 1;
                self.fractions += usize::from(
                    cell.real().is_none_or(|value| value != (value as i64) as f64 && value.fract() != 0.0),
                );
                self.truths += usize::from(matches!(cell, Cell::Truth(_)));
                self.flagged += usize::from(matches!(cell, Cell::Flagged(_)));
            }
        }
    }

    pub fn mixture(&self) -> Mixture {
        /// Numbers for each word, from which the words are remarks on measurements.
        const REMARKED: usize = 4;
        /// The same among whole numbers, which could be codes.
        const STRAY: usize = 10;
        // Whole numbers that all have a letter after them are labels, such as `2 b`.
        let are_labels = self.flagged > 0 && self.flagged == self.numbers && self.fractions == 0;
        let needed = if self.fractions > 0 { REMARKED } else { STRAY };
        match self.words - self.signs {
            _ if are_labels => Mixture::Text,
            _ if self.words == 0 => Mixture::Pure,
            words if self.numbers > self.truths && (words <= 1 || self.numbers >= needed * words) => {
                Mixture::Remarks
            }
            _ => Mixture::Text,
        }
    }

    pub fn numeric_type(&self) -> ColumnType {
        match self.numbers {
            0 => ColumnType::Number,
            count if count == self.truths => ColumnType::Boolean,
            _ if self.fractions == 0 => ColumnType::Integer,
            _ => ColumnType::Number,
        }
    }
}

#[derive(Clone)]
pub struct Column {
    /// `None` in a table with no header.
    pub name: Option<String>,
    pub kind: ColumnType,
    pub tally: Tally,
    /// It is part of a data frame's index.
    pub is_index: bool,
}

impl Column {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    /// How a message refers to it.
    pub fn mention(&self, position: usize) -> String {
        if self.name().is_empty() { format!("column {}", position + 1) } else { quoted(self.name()) }
    }
}

fn holds_dates(body: &Body, column: usize) -> bool {
    /// Enough to tell dates from other text.
    const TRIED: usize = 20;
    let lines = || body.0.iter().filter(|line| line.cell(column) != Cell::Gap).take(TRIED);
    let texts: Vec<String> = lines().map(|line| line.row.text(column)).collect();
    lines().all(|line| line.cell(column) == Cell::Moment) || dates::seconds_of_most(&texts).is_some()
}

/// Whole numbers with leading zeros, such as postcodes, are not amounts.
fn holds_codes(body: &Body, column: usize) -> bool {
    body.0.iter().any(|line| matches!(line.row.label(column)[..], [b'0', b'0'..=b'9', b'0'..=b'9', ..]))
}

/// `declared` is empty unless the file is typed.
pub fn typed(
    body: &Body,
    width: usize,
    names: Option<Vec<String>>,
    declared: &[Declared],
    parser: &CellParser,
) -> Vec<Column> {
    let mut tallies = vec![Tally::default(); width];
    for line in &body.0 {
        tallies
            .iter_mut()
            .enumerate()
            .for_each(|(column, tally)| tally.add(line.cell(column), &line.row, column));
    }
    // A file of nothing but strings has not really declared any type.
    let has_types = declared.iter().any(|column| !column.holds_strings && !column.is_index);
    let mut names = names.into_iter().flatten();
    let column = |(position, tally): (usize, Tally)| {
        let (name, declared) = (names.next(), declared.get(position));
        let are_numerals = tally.fractions == 0
            && !parser.units.contains_key(&position)
            && (has_types && declared.is_some_and(|column| column.holds_strings)
                || name.is_some() && tally.numbers > 0 && holds_codes(body, position));
        let kind = match tally.mixture() {
            _ if tally.words > 0 && tally.numbers == 0 && holds_dates(body, position) => ColumnType::Datetime,
            Mixture::Text => ColumnType::Text,
            _ if are_numerals => ColumnType::Text,
            _ => tally.numeric_type(),
        };
        Column { name, kind, tally, is_index: declared.is_some_and(|column| column.is_index) }
    };
    tallies.into_iter().enumerate().map(column).collect()
}
