//! Finds a text file's delimiter and decimal mark, by how regular they make its first lines.

use std::collections::BTreeMap;

use super::cell::{Cell, CellParser};
use super::delimited::{TextRows, separator};
use super::row::{Row, Rows};
use crate::problems::reading::{DecimalMark, Delimiter};
use crate::{Hints, Limits, Want};

/// In order of preference.
const DELIMITERS: [Delimiter; 6] = {
    use Delimiter::*;
    [Tab, Semicolon, DoubleColon, Comma, Pipe, Space]
};
/// The lines, and the cells of each, that a delimiter is judged by.
const JUDGED: (usize, usize) = (200, 64);

/// Excel's `sep=;` line says what the delimiter is.
pub fn declared_delimiter(sample: &[u8]) -> Option<Delimiter> {
    let rest = sample.strip_prefix(b"sep=")?;
    DELIMITERS.into_iter().find(|&delimiter| rest.starts_with(separator(Some(delimiter))))
}

/// Whether the spaces in a row's texts may stand between cells.
#[derive(Clone, Copy, PartialEq)]
enum Spaces {
    /// The row vouches for its delimiter. Then "12 20 43" is one cell, as an angle is.
    Never,
    BetweenNumbers,
    /// The row has a lone whole number, which may be the decimals of another, as in "ann tea 1,5".
    BeforeANumber,
}

impl Spaces {
    /// `header_width` counts the cells of the first line, if they are all words.
    fn of(row: &[Cell], header_width: Option<usize>, want: Want) -> Self {
        match row {
            [_, inner @ .., _] if inner.iter().any(|cell| cell.is_number()) => Self::Never,
            [_, _, ..] if header_width == Some(row.len()) => Self::Never,
            [a, b] if want == Want::Observed && a.is_text() && b.whole().is_some() => Self::BeforeANumber,
            _ => Self::BetweenNumbers,
        }
    }
}

/// About how many cells a wrong delimiter has run together in this text.
fn hidden_cells(text: &[u8], spaces: Spaces) -> f64 {
    let marks = |pair: &[u8]| match pair {
        [b'\t', _] | [b':', b':'] => 2.0,
        // Prose has a space after its punctuation.
        [_, b' '] => 0.0,
        [b';', _] => 2.0,
        [b'|', _] => 1.0,
        [b',', _] => 0.25,
        _ => 0.0,
    };
    let words: Vec<_> =
        text.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).take(JUDGED.1).collect();
    let is_number = |word: &&[u8]| CellParser::default().parse(word).is_number();
    let are_numbers = words.iter().all(is_number);
    let are_cells = match spaces {
        Spaces::Never => false,
        Spaces::BetweenNumbers => are_numbers,
        Spaces::BeforeANumber => are_numbers || (words.len() > 2 && words.last().is_some_and(is_number)),
    };
    text.windows(2).map(marks).sum::<f64>()
        + if are_cells { words.len().saturating_sub(1) as f64 } else { 0.0 }
}

/// From 0 to 1: whether the rows are equally wide, hold numbers, and have cells that look whole.
fn regularity(sample: &[u8], delimiter: Option<Delimiter>, decimal_comma: bool, want: Want) -> f64 {
    let limits = Limits::default();
    let (mut rows, mut row) = (TextRows::new(sample, delimiter, &limits), Row::default());
    let (mut parser, mut header_width) = (CellParser::new(decimal_comma, &[]), None);
    let (mut by_width, mut count, mut with_numbers) = (BTreeMap::<usize, [f64; 2]>::new(), 0, 0);
    while count < JUDGED.0 && rows.next_into(&mut row).unwrap_or(false) {
        if rows.record.trim_ascii().is_empty() || matches!(rows.record[..], [b'#' | b'%', b' ', ..]) {
            continue;
        }
        let cells: Vec<Cell> = row.cells.iter().take(JUDGED.1).map(|cell| parser.parse(cell)).collect();
        let numbers = cells.iter().filter(|cell| cell.is_number()).count();
        if count == 0 && cells.iter().all(|cell| cell.is_text()) {
            header_width = Some(cells.len());
        }
        let spaces = Spaces::of(&cells, header_width, want);
        let is_quoted = |text: &[u8]| memchr::memmem::find(&rows.record, &[b"\"", text].concat()).is_some();
        let texts = row.cells.iter().zip(&cells).filter(|(_, cell)| cell.is_text());
        let hidden: f64 = texts
            .map(|(text, _)| match hidden_cells(text, spaces) {
                hidden if hidden > 0.0 && !is_quoted(text) => hidden,
                // The second half of a quoted cell that was cut.
                _ => f64::from(text.ends_with(b"\"")),
            })
            .sum();
        by_width.entry(row.width()).or_default()[usize::from(numbers == 0)] +=
            cells.len() as f64 / (cells.len() as f64 + hidden);
        (count, with_numbers) = (count + 1, with_numbers + usize::from(numbers > 0));
    }
    by_width.retain(|&width, _| width > 1 || delimiter.is_none());
    // Numbers in rows of other widths count for a half, so that a ragged file is reported as ragged.
    // Words do not, as titles and notes are often cut by chance.
    let commonest = by_width.values().map(|[numbers, words]| 0.5 * numbers + words).fold(0.0, f64::max);
    let score =
        (commonest + by_width.values().map(|[numbers, _]| 0.5 * numbers).sum::<f64>()) / count.max(1) as f64;
    match delimiter {
        // A table of words has numbers in its sentences, which spaces would cut out. The wider, the less it is chance.
        Some(delimiter) if with_numbers == 0 && want == Want::Observed && delimiter != Delimiter::Space => {
            score * score * (1.0 - 0.6 / by_width.keys().next().map_or(1.0, |&narrowest| narrowest as f64))
        }
        _ if with_numbers == 0 => 0.1 * score,
        // Spaces split whatever tabs do, and labels too.
        Some(Delimiter::Space) => score * if sample.contains(&b'\t') { 0.7 } else { 0.9 },
        _ => score,
    }
}

/// `None` if each line is one cell.
pub fn find_delimiter(sample: &[u8], hints: &Hints) -> Option<Delimiter> {
    // "1,5" on every line is two columns, unless one column is wanted and the first is no index.
    let lone_decimals = hints.file.decimal == Some(DecimalMark::Comma)
        || (hints.want == Want::Vector && hints.file.decimal.is_none() && !has_index(sample));
    let score = |delimiter: Option<Delimiter>| {
        let marks = [false].into_iter().chain((delimiter.is_some() || lone_decimals).then_some(true));
        marks.map(|comma| regularity(sample, delimiter, comma, hints.want)).fold(0.0, f64::max)
    };
    let is_present =
        |delimiter: &Delimiter| memchr::memmem::find(sample, separator(Some(*delimiter))).is_some();
    let (before, after) = DELIMITERS.split_at(if lone_decimals { 3 } else { DELIMITERS.len() });
    let present = |delimiters: &[Delimiter]| -> Vec<_> {
        delimiters.iter().copied().filter(is_present).map(Some).collect()
    };
    let scored =
        [present(before), vec![None], present(after)].concat().into_iter().map(|one| (one, score(one)));
    scored.fold((None, 0.0), |best, next| if next.1 > best.1 * 1.001 { next } else { best }).0
}

/// Whether the lines start `0,` `1,` `2,` or there is just one.
fn has_index(sample: &[u8]) -> bool {
    let text = String::from_utf8_lossy(sample);
    let firsts: Vec<i64> =
        text.lines().filter_map(|line| line.split(',').next()?.trim().parse().ok()).collect();
    firsts.len() < 2 || (firsts.windows(2).all(|pair| pair[1] == pair[0] + 1) && (0..=1).contains(&firsts[0]))
}

/// How many cells are numbers only with a decimal point, and how many only with a decimal comma.
pub struct Votes {
    pub counts: [usize; 2],
    parsers: [CellParser; 2],
}

impl Votes {
    /// More cells would not change the outcome.
    const ENOUGH: usize = 2000;

    pub fn new() -> Self {
        Self { counts: [0; 2], parsers: [false, true].map(|comma| CellParser::new(comma, &[])) }
    }

    fn are_enough(&self) -> bool {
        self.counts[0] + self.counts[1] >= Self::ENOUGH
    }

    pub fn add(&mut self, cell: &[u8]) {
        if !self.are_enough() && (cell.contains(&b',') || cell.contains(&b'.')) {
            let [by_point, by_comma] = self.parsers.each_mut().map(|parser| parser.parse(cell).is_number());
            self.counts[usize::from(by_comma)] += usize::from(by_point != by_comma);
        }
    }
}

pub fn votes_on_decimal_mark(sample: &[u8], delimiter: Option<Delimiter>) -> [usize; 2] {
    let limits = Limits::default();
    let (mut rows, mut row, mut votes) =
        (TextRows::new(sample, delimiter, &limits), Row::default(), Votes::new());
    while !votes.are_enough() && rows.next_into(&mut row).unwrap_or(false) {
        row.cells.iter().for_each(|cell| votes.add(cell));
    }
    votes.counts
}
