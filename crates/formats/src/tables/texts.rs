//! Gathers the columns of a table that are not values, and tells categories, times, ids and free text apart.

use std::collections::{HashMap, HashSet};

use super::cell::{Cell, CellParser};
use super::columns::{Column, ColumnType};
use super::names;
use super::row::Row;
use crate::labels::MAX_LABEL_BYTES;
use crate::schema::Content;

/// What a string takes beside its letters, with its place in a hash table.
pub const STRING_BYTES: usize = 64;
/// A column whose different texts take more is not a category.
const MAX_BYTES: usize = 64 << 20;
/// Programs write these for a gap, and nobody means them as an answer.
const NEVER_LEVELS: &[&str] = &["nan", "-nan", "nat", "null", "\\n", "<na>"];
/// These mark a gap in a file that leaves no cell blank.
const USUAL_MARKS: &[&str] = &["NA", "N/A", "n/a", "?"];

/// How the gaps among a file's numbers are spelt.
#[derive(Default)]
pub struct GapMarks(HashSet<Vec<u8>>);

impl GapMarks {
    pub fn add(&mut self, spelling: &[u8]) {
        if !self.0.contains(spelling) {
            self.0.insert(spelling.to_vec());
        }
    }

    fn has(&self, text: &str) -> bool {
        // In another case, two letters may well be a code.
        const CODE_LETTERS: usize = 2;
        let text = text.as_bytes();
        self.0.contains(text)
            || text.len() > CODE_LETTERS && self.0.iter().any(|mark| mark.eq_ignore_ascii_case(text))
    }
}

/// What the user says of a column.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Open,
    LeftOut,
    Category,
    Time,
}

pub struct Texts {
    pub position: usize,
    places: HashMap<Vec<u8>, u32>,
    /// `None` for a blank.
    codes: Vec<Option<u32>>,
    text_bytes: usize,
    /// Its cells are too long or too many to be levels, or have no text. Only its blanks are then told apart.
    is_opaque: bool,
}

impl Texts {
    pub fn new(position: usize) -> Self {
        Self { position, places: HashMap::new(), codes: Vec::new(), text_bytes: 0, is_opaque: false }
    }

    pub fn bytes(&self) -> usize {
        self.text_bytes + size_of_val(&self.codes[..])
    }

    /// A cell that is merged with the one above takes its text.
    pub fn add(&mut self, row: &Row) {
        let (text, declared) = (row.label(self.position), row.declared(self.position));
        if row.is_blank(self.position) || declared == Some(Cell::Gap) {
            self.codes.push(if row.is_merged(self.position) {
                self.codes.last().copied().flatten()
            } else {
                None
            });
            return;
        }
        self.is_opaque |= declared == Some(Cell::Text)
            || text.len() > MAX_LABEL_BYTES
            || text.contains(&0)
            || self.text_bytes > MAX_BYTES;
        let next = self.places.len() as u32;
        let code = self.places.get(&text[..]).copied().unwrap_or_else(|| {
            if !self.is_opaque {
                self.text_bytes += STRING_BYTES + text.len();
                self.places.insert(text.into_owned(), next);
            }
            next
        });
        self.codes.push(Some(code));
    }

    /// The levels, and each row's. A word such as `none` is a gap only if the file's numbers use it so.
    /// A file that `has_nulls` needs no word for a gap, so there `NA` is a level.
    fn without_gap_marks(
        self,
        marks: &GapMarks,
        has_nulls: bool,
        parser: &mut CellParser,
    ) -> (Vec<String>, Vec<Option<u32>>) {
        let has_blanks = has_nulls || marks.has("") || self.codes.contains(&None);
        let mut texts: Vec<(Vec<u8>, u32)> = self.places.into_iter().collect();
        texts.sort_unstable_by_key(|text| text.1);
        let (mut levels, mut renumbered) = (Vec::new(), Vec::new());
        for (text, _) in texts {
            let text = String::from_utf8_lossy(&text).into_owned();
            let is_among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(&text));
            let is_gap = parser.parse(text.as_bytes()) == Cell::Gap
                && (marks.has(&text)
                    || (!has_nulls && is_among(NEVER_LEVELS))
                    || text.starts_with('#')
                    || CellParser::default().parse(text.as_bytes()) != Cell::Gap
                    || parser.gap_marks().iter().any(|mark| mark.eq_ignore_ascii_case(&text))
                    || (!has_blanks && USUAL_MARKS.contains(&text.as_str())));
            renumbered.push((!is_gap).then_some(levels.len() as u32));
            levels.extend((!is_gap).then_some(text));
        }
        let level = |code: u32| renumbered.get(code as usize).copied().unwrap_or(Some(code));
        (levels, self.codes.into_iter().map(|code| level(code?)).collect())
    }

    pub fn finish(
        self,
        column: &Column,
        is_label: bool,
        wish: Use,
        marks: &GapMarks,
        has_nulls: bool,
        parser: &mut CellParser,
    ) -> Content {
        let is_opaque = self.is_opaque;
        let (levels, codes) = self.without_gap_marks(marks, has_nulls, parser);
        let (gaps, is_numeric) =
            (codes.iter().filter(|code| code.is_none()).count(), column.kind.is_numeric());
        if wish == Use::LeftOut {
            return Content::Unused { gaps, holds_numbers: is_numeric };
        } else if is_opaque {
            return Content::Text { gaps };
        } else if column.is_index && gaps > 0 && column.kind != ColumnType::Datetime {
            // As a category it would be filled, and the frame would come back with another index.
            return Content::Identifiers { gaps };
        }
        let is_time = column.kind == ColumnType::Datetime || (is_numeric && names::is_time(column.name()));
        if wish == Use::Time || (is_time && wish == Use::Open) {
            let times = times_of(&levels, wish == Use::Time, parser);
            return times.map_or(Content::Identifiers { gaps }, |times| Content::Times {
                values: codes.iter().map(|&code| times[code? as usize]).collect(),
            });
        }
        let mut counts = vec![0usize; levels.len()];
        codes.iter().flatten().for_each(|&code| counts[code as usize] += 1);
        let singles = counts.iter().filter(|&&count| count == 1).count();
        let is_prose = 2 * levels.iter().filter(|level| level.contains(' ')).count() > levels.len();
        match () {
            () if wish == Use::Category
                || levels.is_empty()
                || Content::repeats_enough(singles, codes.len() - gaps) =>
            {
                Content::Categories { levels, codes }
            }
            () if is_label || is_numeric || !is_prose && names::is_id(column.name()) => {
                Content::Identifiers { gaps }
            }
            () => Content::Text { gaps },
        }
    }
}

/// Each level as a time: a number or a date. A total or a footnote among them has none. If the user
/// `insists`, other words count in the order in which they first come.
fn times_of(levels: &[String], insists: bool, parser: &mut CellParser) -> Option<Vec<Option<f64>>> {
    let mut number = |level: &String| parser.parse(level.as_bytes()).real().filter(|time| time.abs() < 1e300);
    let numbers: Vec<Option<f64>> = levels.iter().map(&mut number).collect();
    if 2 * numbers.iter().flatten().count() > levels.len() {
        return Some(numbers);
    }
    crate::dates::seconds_of_most(levels)
        .or_else(|| insists.then(|| (0..levels.len()).map(|at| Some(at as f64)).collect()))
}
