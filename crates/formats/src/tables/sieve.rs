//! Tells rows of data from the comments, section titles and footers among them.

use super::cell::{Cell, CellParser};
use super::row::Row;
use crate::error::{Error, Result};

/// How notes below a table begin, in lower case.
const NOTE_OPENINGS: &[&str] =
    &["source", "note", "quelle", "fuente", "data from", "last updated", "copyright", "©", "*", "(", "["];
/// No label has as many words.
const WORDS_IN_A_SENTENCE: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Data,
    /// It ends early, and its last cells are taken as gaps.
    Short,
    /// Nothing but separators. It is data only if it has to keep a place.
    Empty,
    /// Blank or a comment.
    Nothing,
    /// Words that are not part of the table.
    Note,
}

#[derive(Clone)]
pub struct Sieve {
    /// `None` for a typed file, all of whose rows are data.
    width: Option<usize>,
    starts_with_label: bool,
    allows_short_rows: bool,
    last_line: u64,
    last_kind: Kind,
}

impl Sieve {
    pub fn new(width: usize, starts_with_label: bool, allows_short_rows: bool) -> Self {
        Self { width: Some(width), starts_with_label, allows_short_rows, ..Self::open() }
    }

    pub fn open() -> Self {
        Self {
            width: None,
            starts_with_label: false,
            allows_short_rows: false,
            last_line: 0,
            last_kind: Kind::Data,
        }
    }

    /// Notes that lines up to this one were data.
    pub fn pass_over(&mut self, line: u64) {
        (self.last_line, self.last_kind) = (line, Kind::Data);
    }

    pub fn kind_of(&mut self, row: &Row, parser: &CellParser) -> Result<Kind> {
        let Some(width) = self.width else { return Ok(Kind::Data) };
        if row.is_empty() {
            let kind = if row.width() >= width.max(2) { Kind::Empty } else { Kind::Nothing };
            self.last_kind = Kind::Nothing;
            return Ok(kind);
        }
        // A quoted cell can span lines, so the row before may have ended later than it began.
        let is_apart = self.last_line > 0 && row.line > self.last_line + 1;
        let is_set_off = is_apart || matches!(self.last_kind, Kind::Nothing | Kind::Note);
        let is_ordinary = row.width() == width && width > 1 && !row.is_blank(1) && !row.is_remark();
        let kind =
            if is_ordinary { Kind::Data } else { self.judge(row, width, is_set_off, &mut parser.clone())? };
        let breaks = memchr::memchr_iter(b'\n', row.cells.as_slice()).count();
        (self.last_line, self.last_kind) = (row.line + breaks as u64, kind);
        Ok(kind)
    }

    fn judge(&self, row: &Row, width: usize, is_set_off: bool, parser: &mut CellParser) -> Result<Kind> {
        let is_short = row.width() < width;
        if row.is_remark() {
            // A label such as `#1` can start a row of data.
            let has_data = (1..width).any(|column| !row.cell(column, parser).is_text());
            let is_data = self.starts_with_label
                && !is_short
                && has_data
                && !(1..width).all(|column| row.is_blank(column));
            if !is_data {
                return Ok(Kind::Nothing);
            }
        }
        let is_alone = (1..row.width()).all(|column| row.is_blank(column));
        if (is_alone || row.width() != width) && row.cell(0, parser) == Cell::Text {
            let text = row.text(0).to_lowercase();
            let opens_as_note = NOTE_OPENINGS.iter().any(|opening| text.starts_with(opening));
            let is_prose = (opens_as_note && text.contains([' ', ':']))
                || text.split_whitespace().count() >= WORDS_IN_A_SENTENCE;
            let has_numbers = (1..row.width()).any(|column| row.cell(column, parser).is_number());
            let is_note = match () {
                () if width == 1 => is_prose,
                () if row.width() != width => {
                    !has_numbers && (is_alone || is_set_off) || is_prose && (is_set_off || text.contains(':'))
                }
                () => {
                    is_prose && (is_set_off || text.contains(": ")) || is_set_off && !self.starts_with_label
                }
            };
            if is_note {
                return Ok(Kind::Note);
            }
        }
        if is_short && self.allows_short_rows {
            return Ok(Kind::Short);
        } else if is_short || (width..row.width()).any(|column| !row.is_blank(column)) {
            return Err(Error::unreadable(format!(
                "The rows are ragged: line {} has {} cells, where the others have {width}.",
                row.line,
                row.width()
            )));
        }
        Ok(Kind::Data)
    }
}
