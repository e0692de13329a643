//! Delimited text: finds the delimiter and the decimal mark, and yields rows.

use std::io::{self, BufRead, BufReader, Read};

use csv::ByteRecord;
use encoding_rs::UTF_8;

use super::bulk::{self, Parsed};
use super::cell::{Cell, CellParser};
use super::encoding::{decoded, encoding_of};
use super::row::Row;
use super::table::{self, Rows};
use super::{Hints, Limits, Reading, Source, Want};
use crate::error::{Code, Error, Result};
use crate::problems::reading::{DecimalMark, Layout};

const SAMPLE_BYTES: u64 = 1 << 18;
const BLOCK_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Delimiter {
    Byte(u8),
    DoubleColon,
    Spaces,
    /// Each line is one cell.
    None,
}

/// Each delimiter's name in requests and in descriptions, in order of preference.
const DELIMITERS: [(Delimiter, &str, &str); 6] = [
    (Delimiter::Byte(b'\t'), "tab", "tabs"),
    (Delimiter::Byte(b';'), "semicolon", "semicolons"),
    (Delimiter::DoubleColon, "double_colon", "double colons"),
    (Delimiter::Byte(b','), "comma", "commas"),
    (Delimiter::Byte(b'|'), "pipe", "pipes"),
    (Delimiter::Spaces, "space", "spaces"),
];

struct TextRows<R> {
    /// A block that turned out not to be plain, to be read before the rest of the file.
    returned: io::Cursor<Vec<u8>>,
    reader: R,
    delimiter: Delimiter,
    line: Vec<u8>,
    line_number: u64,
    cell: Vec<u8>,
}

impl<R: BufRead> TextRows<R> {
    fn new(reader: R, delimiter: Delimiter) -> Self {
        Self {
            returned: io::Cursor::default(),
            reader,
            delimiter,
            line: Vec::new(),
            line_number: 0,
            cell: Vec::new(),
        }
    }

    /// Appends the next line to `line`; false at the end.
    fn read_line(&mut self) -> io::Result<bool> {
        Ok(self.returned.read_until(b'\n', &mut self.line)? > 0
            || self.reader.read_until(b'\n', &mut self.line)? > 0)
    }

    /// The length of the delimiter at the start of `rest`, if one is there.
    fn delimiter_at(&self, rest: &[u8]) -> Option<usize> {
        match self.delimiter {
            Delimiter::Byte(byte) => (rest[0] == byte).then_some(1),
            Delimiter::DoubleColon => rest.starts_with(b"::").then_some(2),
            Delimiter::Spaces => {
                Some(rest.len() - rest.trim_ascii_start().len()).filter(|&length| length > 0)
            }
            Delimiter::None => None,
        }
    }

    /// Splits a line that has quotes, reading on while a quoted cell is open.
    fn split_carefully(&mut self, cells: &mut ByteRecord) -> Result<()> {
        let (mut at, mut quoted, first_line) = (0, false, self.line_number);
        self.cell.clear();
        loop {
            match self.line.len() - at {
                0 if !quoted => break,
                1 if !quoted && self.line[at] == b'\n' => break,
                0 if self.line_number - first_line < 100 && self.read_line()? => self.line_number += 1,
                0 => {
                    return Err(Error::unreadable(format!(
                        "Line {first_line}: a quotation mark is never closed."
                    )));
                }
                _ => {
                    let rest = &self.line[at..];
                    at += match (rest, self.delimiter_at(rest)) {
                        ([b'"', b'"', ..], _) if quoted => {
                            self.cell.push(b'"');
                            2
                        }
                        ([b'"', ..], _) if quoted || self.cell.trim_ascii().is_empty() => {
                            quoted = !quoted;
                            1
                        }
                        (_, Some(length)) if !quoted => {
                            if !(self.delimiter == Delimiter::Spaces && (at == 0 || length == rest.len())) {
                                cells.push_field(&self.cell);
                                self.cell.clear();
                            }
                            length
                        }
                        _ => {
                            self.cell.push(rest[0]);
                            1
                        }
                    };
                }
            }
        }
        cells.push_field(&self.cell);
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

impl<R: BufRead> Rows for TextRows<R> {
    fn next_entries(
        &mut self,
        columns: [usize; 3],
        width: usize,
        take: &mut dyn FnMut(&[Parsed]) -> Result<()>,
    ) -> Result<bool> {
        let (returned, file) = (&mut self.returned, &mut self.reader);
        let Delimiter::Byte(delimiter) = self.delimiter else { return Ok(false) };
        if returned.position() < returned.get_ref().len() as u64 {
            return Ok(false);
        }
        let mut block = std::mem::take(returned).into_inner();
        block.clear();
        file.take(BLOCK_BYTES).read_to_end(&mut block)?;
        file.read_until(b'\n', &mut block)?;
        let pieces = bulk::plain_entries(&block, delimiter, columns, width);
        let is_plain = pieces.is_some();
        if let Some(pieces) = pieces {
            self.line_number += pieces.iter().map(|piece| piece.values.len() as u64).sum::<u64>();
            take(&pieces)?;
        }
        returned.set_position(if is_plain { block.len() as u64 } else { 0 });
        *returned.get_mut() = block;
        Ok(is_plain)
    }

    fn next_into(&mut self, row: &mut Row) -> Result<bool> {
        self.line.clear();
        row.cells.clear();
        if !self.read_line()? {
            return Ok(false);
        }
        self.line_number += 1;
        row.line = self.line_number;
        let line = self.line.strip_suffix(b"\n").unwrap_or(&self.line);
        let is_comment = matches!(line, [b'#' | b'%', b' ', ..]);
        match self.delimiter {
            Delimiter::Byte(byte) if is_comment || !line.contains(&b'"') => {
                line.split(|&next| next == byte).for_each(|cell| row.cells.push_field(cell))
            }
            _ if is_comment => row.cells.push_field(line),
            _ => self.split_carefully(&mut row.cells)?,
        }
        if self.delimiter == Delimiter::Spaces && row.cells.iter().any(|cell| matches!(cell, [b'+' | b'-'])) {
            join_complex(&mut row.cells);
        }
        Ok(true)
    }
}

/// The delimiter under which the most lines are equally wide and end in numbers.
fn find_delimiter(sample: &[u8], hints: &Hints) -> Delimiter {
    let score = |delimiter: Delimiter, decimal_comma: bool| {
        let (mut rows, mut row) = (TextRows::new(sample, delimiter), Row::default());
        let mut parser = CellParser { decimal_comma, ..CellParser::default() };
        let mut by_width = std::collections::BTreeMap::<usize, f64>::new();
        for _ in 0..200 {
            if !rows.next_into(&mut row).unwrap_or(false) {
                break;
            }
            let cells: Vec<Cell> = row.cells.iter().take(64).map(|cell| parser.parse(cell)).collect();
            let numbers = cells.iter().filter(|cell| cell.is_number()).count() as f64;
            let labels = row.cells.iter().zip(&cells).filter(|(_, cell)| **cell == Cell::Text);
            let is_one_column = hints.want == Want::Observed && cells.len() == 2 && numbers == 1.0;
            let texts: f64 = labels.map(|(label, _)| cells_hidden_in(label, is_one_column) + 1.0).sum();
            if numbers > 0.0 || (cells.len() > 1 && row.cells.iter().any(|cell| !cell.is_empty())) {
                *by_width.entry(row.cells.len()).or_default() += 0.1 + numbers / (numbers + texts).max(1.0);
            }
        }
        by_width.retain(|&width, _| width > 1 || delimiter == Delimiter::None);
        // Rows of other widths count for a little, so that a ragged file is reported as ragged.
        by_width.values().fold(0.0, |most: f64, &score| most.max(score))
            + 0.5 * by_width.values().sum::<f64>()
    };
    // "1,5" on every line is two columns, unless one column is wanted and the first is no index.
    let lone_decimals = hints.file.decimal == Some(DecimalMark::Comma)
        || (hints.want == Want::Vector && hints.file.decimal.is_none() && !has_index(sample));
    let best_of_marks = |delimiter| {
        score(delimiter, false).max(if delimiter != Delimiter::None || lone_decimals {
            score(delimiter, true)
        } else {
            0.0
        })
    };
    let mut candidates: Vec<Delimiter> = DELIMITERS.iter().map(|known| known.0).collect();
    candidates.insert(if lone_decimals { 3 } else { candidates.len() }, Delimiter::None);
    let scored = candidates.into_iter().map(|delimiter| (delimiter, best_of_marks(delimiter)));
    scored.fold((Delimiter::None, 0.0), |best, next| if next.1 > best.1 * 1.001 { next } else { best }).0
}

/// A split at a decimal comma runs the other cells together, and must not gain by that. Spaces are
/// common in labels, so they count only beside a lone column, which is nothing to complete.
fn cells_hidden_in(label: &[u8], is_one_column: bool) -> f64 {
    let marks = label.iter().filter(|byte| b"\t;|".contains(byte)).count();
    let double_colons = label.windows(2).filter(|pair| pair == b"::").count();
    let words = label.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).count();
    (marks + double_colons + if is_one_column && words > 2 { words - 1 } else { 0 }) as f64
}

/// Whether the lines start `0,` `1,` `2,` or there is just one.
fn has_index(sample: &[u8]) -> bool {
    let text = String::from_utf8_lossy(sample);
    let firsts: Vec<i64> =
        text.lines().filter_map(|line| line.split(',').next()?.trim().parse().ok()).collect();
    firsts.len() < 2 || (firsts.windows(2).all(|pair| pair[1] == pair[0] + 1) && (0..=1).contains(&firsts[0]))
}

pub fn read(source: &Source, hints: &Hints, limits: &Limits) -> Result<Reading> {
    let mut sample = Vec::new();
    let encoding = encoding_of(source)?;
    let mut start = BufReader::new(decoded(source, encoding)?);
    start.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample)?;
    start.take(16 * SAMPLE_BYTES).read_until(b'\n', &mut sample)?;
    // Excel's "sep=;" line says what the delimiter is.
    let declared = sample.strip_prefix(b"sep=").and_then(|rest| {
        DELIMITERS.iter().find(|known| rest.first().is_some_and(|&byte| known.0 == Delimiter::Byte(byte)))
    });
    let named = DELIMITERS
        .iter()
        .find(|known| Some(known.1) == hints.file.delimiter.map(|delimiter| delimiter.name()))
        .or(declared);
    let delimiter = named.map_or_else(|| find_delimiter(&sample, hints), |known| known.0);

    let attempt = |decimal_comma: bool| -> Result<(Reading, CellParser)> {
        let reader = decoded(source, encoding)?;
        let mut rows = TextRows::new(BufReader::with_capacity(1 << 16, reader), delimiter);
        let mut parser = CellParser { decimal_comma, ..CellParser::default() };
        let mut hints = hints.clone();
        hints.table.layout =
            hints.table.layout.or((delimiter == Delimiter::DoubleColon).then_some(Layout::Entries));
        let mut reading = table::read(&mut rows, &mut parser, &hints, limits)?;
        let notes = [
            Some("csv"),
            (encoding != UTF_8).then(|| encoding.name()),
            DELIMITERS.iter().find(|known| known.0 == delimiter).map(|known| known.2),
            decimal_comma.then_some("decimal commas"),
            parser.grouped.then_some("thousands separators"),
            Some(&reading.read_as),
        ];
        reading.read_as = notes.into_iter().flatten().collect::<Vec<_>>().join(", ");
        Ok((reading, parser))
    };
    if let Some(mark) = hints.file.decimal {
        return Ok(attempt(mark == DecimalMark::Comma)?.0);
    }
    // Numbers with decimal commas would pass for labels or a header if points were tried first.
    let (mut rows, mut row, mut parser) = (
        TextRows::new(&sample[..], delimiter),
        Row::default(),
        CellParser { decimal_comma: true, ..CellParser::default() },
    );
    let (mut for_commas, mut for_points) = (0, 0);
    while rows.next_into(&mut row).unwrap_or(false) {
        for cell in row.cells.iter().filter(|cell| cell.contains(&b',') || cell.contains(&b'.')) {
            let numbers = (parser.parse(cell).is_number(), CellParser::default().parse(cell).is_number());
            for_commas += usize::from(numbers == (true, false));
            for_points += usize::from(numbers == (false, true));
        }
    }
    let commas_first = for_commas > for_points;
    match attempt(commas_first) {
        Ok((_, parser))
            if !commas_first && parser.grouped && !parser.confirmed && delimiter != Delimiter::Byte(b',') =>
        {
            match delimiter {
                Delimiter::Byte(b';') => Ok(attempt(true)?.0),
                _ => Err(Error::new(
                    Code::AmbiguousFile,
                    "Numbers such as 1,234 could have a decimal comma or a thousands separator. Set decimal=comma or decimal=point.",
                )),
            }
        }
        Ok((reading, _)) => Ok(reading),
        Err(error) if for_commas + for_points == 0 && error.code == "unreadable_file" => {
            attempt(true).map(|read| read.0).map_err(|_| error)
        }
        Err(error) => Err(error),
    }
}
