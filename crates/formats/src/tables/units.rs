//! Finds the columns whose numbers are all written with one unit, as in `66 kg`.

use std::collections::{BTreeMap, HashMap};

use super::cell::{Cell, CellParser};
use super::sample::Line;

/// `mmol/L` and `kWh/m²` fit; a sentence's end does not.
const MAX_UNIT_CHARS: usize = 12;
/// Fewer cells could share a word by chance.
const MIN_CELLS: usize = 3;

/// The word after a number, with the space before it.
fn unit_of<'a>(text: &'a str, parser: &mut CellParser) -> Option<&'a str> {
    let start = text.rfind(char::is_whitespace).or_else(|| text.find('°'))?;
    let (number, unit) = text.split_at(start);
    let is_word = unit.trim_start().starts_with(|mark: char| mark.is_alphabetic() || mark == '°');
    let is_number = matches!(parser.parse(number.as_bytes()), Cell::Real(_));
    (is_word && is_number && unit.chars().count() <= MAX_UNIT_CHARS).then_some(unit)
}

/// By column. Most of its cells must have the unit, and none may have another: `5 km` beside `300 m` stays text.
pub fn find(lines: &[Line], parser: &CellParser) -> BTreeMap<usize, String> {
    let (mut units, mut parser) = (BTreeMap::new(), parser.clone());
    for column in 0..lines.iter().map(|line| line.cells.len()).max().unwrap_or(0) {
        let (mut counts, mut known) = (HashMap::<String, usize>::new(), 0);
        for line in lines.iter().filter(|line| line.cell(column) != Cell::Gap) {
            known += 1;
            if line.cell(column) == Cell::Text
                && let Some(unit) = unit_of(&line.row.text(column), &mut parser)
            {
                *counts.entry(unit.to_owned()).or_default() += 1;
            }
        }
        if counts.len() == 1 {
            let is_usual = |(_, count): &(String, usize)| *count >= MIN_CELLS && 2 * count > known;
            units.extend(counts.into_iter().filter(is_usual).map(|(unit, _)| (column, unit)));
        }
    }
    units
}
