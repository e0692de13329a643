//! Finds a text file's delimiter and decimal mark, by how regular they make its first lines.

use std::collections::BTreeMap;

use super::cell::{Cell, CellParser};
use super::delimited::{TextRows, separator};
use super::row::{Row, Rows};
use crate::formats::{Hints, Limits, Want};
use crate::problems::reading::{DecimalMark, Delimiter};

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

/// About how many cells a wrong delimiter has run together in this text.
fn hidden_cells(text: &[u8], row: &[Cell], want: Want) -> f64 {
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
    // A whole number between two delimiters vouches for them. Then "12 20 43" is one cell, as an angle is.
    let are_numbers = !row.iter().skip(1).rev().skip(1).any(|cell| cell.is_number())
        && words.iter().all(|word| CellParser::default().parse(word).is_number());
    let is_beside_lone_number =
        want == Want::Observed && matches!(row, [a, b] if a.is_number() != b.is_number());
    // Spaces are common in labels, so they count only beside a lone column, which is nothing to complete.
    let are_cells = are_numbers || (is_beside_lone_number && words.len() > 2);
    text.windows(2).map(marks).sum::<f64>()
        + if are_cells { words.len().saturating_sub(1) as f64 } else { 0.0 }
}

/// From 0 to 1: whether the rows are equally wide, hold numbers, and have cells that look whole.
fn regularity(sample: &[u8], delimiter: Option<Delimiter>, decimal_comma: bool, want: Want) -> f64 {
    let limits = Limits::default();
    let (mut rows, mut row) = (TextRows::new(sample, delimiter, &limits), Row::default());
    let mut parser = CellParser::new(decimal_comma, &[]);
    let (mut by_width, mut count, mut with_numbers) = (BTreeMap::<usize, [f64; 2]>::new(), 0, 0);
    while count < JUDGED.0 && rows.next_into(&mut row).unwrap_or(false) {
        if rows.record.trim_ascii().is_empty() || matches!(rows.record[..], [b'#' | b'%', b' ', ..]) {
            continue;
        }
        let cells: Vec<Cell> = row.cells.iter().take(JUDGED.1).map(|cell| parser.parse(cell)).collect();
        let numbers = cells.iter().filter(|cell| cell.is_number()).count();
        let is_quoted = |text: &[u8]| memchr::memmem::find(&rows.record, &[b"\"", text].concat()).is_some();
        let texts = row.cells.iter().zip(&cells).filter(|(_, cell)| cell.is_text());
        let hidden: f64 = texts
            .map(|(text, _)| match hidden_cells(text, &cells, want) {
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
pub fn votes_on_decimal_mark(sample: &[u8], delimiter: Option<Delimiter>) -> [usize; 2] {
    /// More cells would not change the outcome.
    const ENOUGH: usize = 2000;
    let limits = Limits::default();
    let (mut rows, mut row) = (TextRows::new(sample, delimiter, &limits), Row::default());
    let (mut parsers, mut votes) = ([false, true].map(|comma| CellParser::new(comma, &[])), [0, 0]);
    while votes[0] + votes[1] < ENOUGH && rows.next_into(&mut row).unwrap_or(false) {
        for cell in row.cells.iter().filter(|cell| cell.contains(&b',') || cell.contains(&b'.')).take(ENOUGH)
        {
            let [by_point, by_comma] = parsers.each_mut().map(|parser| parser.parse(cell).is_number());
            votes[usize::from(by_comma)] += usize::from(by_point != by_comma);
        }
    }
    votes
}
