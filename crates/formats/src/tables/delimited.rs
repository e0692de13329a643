//! Splits delimited text into rows.

use std::io::{self, BufRead, Read};
use std::ops::Range;

use csv::ByteRecord;

use super::bulk::{self, Parsed};
use super::row::{Origin, Row, Rows};
use crate::Limits;
use crate::error::{Error, Result};
use crate::lines::read_line;
use crate::problems::reading::Delimiter;

const BLOCK_BYTES: u64 = 1 << 20;
/// Beyond this, an open quotation mark is taken for a mistake.
const MAX_LINES_IN_A_CELL: u64 = 1000;
/// Shorter lines cannot hold enough cells to matter.
const LONG_LINE: usize = 1 << 16;

/// What stands between two cells. With no delimiter, each line is one cell.
pub fn separator(delimiter: Option<Delimiter>) -> &'static [u8] {
    match delimiter {
        Some(Delimiter::Comma) => b",",
        Some(Delimiter::Semicolon) => b";",
        Some(Delimiter::Tab) => b"\t",
        Some(Delimiter::Space) => b" ",
        Some(Delimiter::Pipe) => b"|",
        Some(Delimiter::DoubleColon) => b"::",
        None => b"",
    }
}

pub struct TextRows<'a> {
    /// A block that turned out not to be plain, to be read before the rest of the file.
    returned: io::Cursor<Vec<u8>>,
    reader: Box<dyn BufRead + 'a>,
    separator: &'static [u8],
    limits: &'a Limits,
    /// The lines read so far.
    pub line_number: u64,
    cell: Vec<u8>,
    /// The latest row as it is written, with its line end.
    pub record: Vec<u8>,
    /// Where each of its cells lies in `record`, if that was asked for.
    pub spans: Option<Vec<Range<usize>>>,
}

pub fn without_line_end(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

impl<'a> TextRows<'a> {
    pub fn new(reader: impl BufRead + 'a, delimiter: Option<Delimiter>, limits: &'a Limits) -> Self {
        Self {
            returned: io::Cursor::default(),
            reader: Box::new(reader),
            separator: separator(delimiter),
            limits,
            line_number: 0,
            cell: Vec::new(),
            record: Vec::new(),
            spans: None,
        }
    }

    /// Appends the next line to `record`; false at the end.
    fn next_line(&mut self) -> Result<bool> {
        let is_read = read_line(&mut self.returned, &mut self.record)?
            || read_line(&mut self.reader, &mut self.record)?;
        self.line_number += u64::from(is_read);
        if self.record.len() > LONG_LINE {
            let mark = self.separator.first().copied().unwrap_or(b'\n');
            let cells = match mark {
                b' ' => self.record.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).count(),
                _ => memchr::memchr_iter(mark, &self.record).count(),
            };
            self.limits.check_row(self.line_number, self.record.len(), cells)?;
        }
        Ok(is_read)
    }

    /// Passes over lines without splitting them, so that they may hold anything.
    pub fn skip_line(&mut self) -> Result<bool> {
        self.record.clear();
        self.next_line()
    }

    /// The length of the separator at the start of `rest`; 0 if none is there.
    fn separator_at(&self, rest: &[u8]) -> usize {
        match self.separator {
            b" " => rest.iter().take_while(|byte| b" \t".contains(byte)).count(),
            separator if rest.starts_with(separator) => separator.len(),
            _ => 0,
        }
    }

    fn end_cell(&mut self, cells: &mut ByteRecord, span: Range<usize>) {
        cells.push_field(&self.cell);
        self.cell.clear();
        self.spans.iter_mut().for_each(|spans| spans.push(span.clone()));
    }

    /// Splits a line that has quotes, reading on while a quoted cell is open.
    fn split_carefully(&mut self, cells: &mut ByteRecord) -> Result<()> {
        let (mut at, mut start, mut quoted, first_line) = (0, 0, false, self.line_number);
        let mut has_text = false;
        self.cell.clear();
        loop {
            let rest = &without_line_end(&self.record)[at..];
            at += match (rest, if quoted { 0 } else { self.separator_at(rest) }) {
                ([], _) if !quoted => break,
                ([], _) => {
                    let line_end = self.record.len() - at;
                    if self.line_number - first_line >= MAX_LINES_IN_A_CELL || !self.next_line()? {
                        let detail = format!("Line {first_line}: a quotation mark is never closed.");
                        return Err(Error::unreadable(detail));
                    }
                    self.cell.push(b'\n');
                    line_end
                }
                ([b'"', b'"', ..], _) if quoted => {
                    self.cell.push(b'"');
                    2
                }
                ([b'"', ..], _) if quoted || !has_text => {
                    quoted = !quoted;
                    1
                }
                (&[byte, ..], 0) => {
                    has_text |= !byte.is_ascii_whitespace();
                    self.cell.push(byte);
                    1
                }
                (_, length) if self.separator == b" " && at > 0 && length == rest.len() => break,
                (_, length) => {
                    if self.separator != b" " || at > 0 {
                        self.end_cell(cells, start..at);
                    }
                    (start, has_text) = (at + length, false);
                    length
                }
            };
            at = at.min(without_line_end(&self.record).len());
        }
        self.end_cell(cells, start..at);
        Ok(())
    }
}

/// Joins the `1.0`, `+`, `2.0i` that MATLAB prints back into one cell.
fn join_complex(cells: &mut ByteRecord) {
    let mut joined: Vec<Vec<u8>> = Vec::new();
    for cell in cells.iter() {
        match &mut joined[..] {
            [.., real, sign]
                if matches!(sign[..], [b'+' | b'-']) && matches!(cell.last(), Some(b'i' | b'j')) =>
            {
                real.extend(sign.iter().chain(cell));
                joined.pop();
            }
            _ => joined.push(cell.to_vec()),
        }
    }
    *cells = joined.into();
}

impl Rows for TextRows<'_> {
    fn origin(&self) -> Origin {
        Origin::Text { keeps_empty_cells: self.separator != b" " }
    }

    fn seek(&mut self, line: u64, row: &mut Row) -> Result<bool> {
        while self.line_number + 1 < line && self.skip_line()? {}
        Ok(self.next_into(row)? && row.line == line)
    }

    fn next_entries(
        &mut self,
        columns: [usize; 3],
        width: usize,
        take: &mut dyn FnMut(u64, &[Parsed]) -> Result<()>,
    ) -> Result<bool> {
        let (returned, file) = (&mut self.returned, &mut self.reader);
        let &[delimiter] = self.separator else { return Ok(false) };
        if delimiter == b' ' || returned.position() < returned.get_ref().len() as u64 {
            return Ok(false);
        }
        let mut block = std::mem::take(returned).into_inner();
        block.clear();
        file.take(BLOCK_BYTES).read_to_end(&mut block)?;
        read_line(file, &mut block)?;
        let pieces = bulk::plain_entries(&block, delimiter, columns, width);
        let is_plain = pieces.is_some();
        if let Some(pieces) = pieces {
            take(self.line_number + 1, &pieces)?;
            self.line_number += pieces.iter().map(|piece| piece.values.len() as u64).sum::<u64>();
        }
        returned.set_position(if is_plain { block.len() as u64 } else { 0 });
        *returned.get_mut() = block;
        Ok(is_plain)
    }

    fn next_into(&mut self, row: &mut Row) -> Result<bool> {
        if !self.skip_line()? {
            return Ok(false);
        }
        row.start(self.line_number);
        self.spans.iter_mut().for_each(Vec::clear);
        let line = without_line_end(&self.record);
        let quotes = memchr::memchr_iter(b'"', line).count();
        // A comment need not close its quotation marks, and its words are not cells.
        let is_prose = matches!(line, [b'#' | b'%', b' ', ..]) && (quotes % 2 == 1 || self.separator == b" ");
        match *self.separator {
            _ if is_prose => row.cells.push_field(line),
            [delimiter] if delimiter != b' ' && quotes == 0 && self.spans.is_none() => {
                line.split(|&next| next == delimiter).for_each(|cell| row.cells.push_field(cell))
            }
            _ => self.split_carefully(&mut row.cells)?,
        }
        if self.separator == b" " && row.cells.iter().any(|cell| matches!(cell, [b'+' | b'-'])) {
            join_complex(&mut row.cells);
        }
        Ok(true)
    }
}
