//! The fast path for long lists of entries: whole blocks of plain lines, parsed on every core.

use crate::labels::{Batch, digits, small_integer};
use crate::linalg::threads::{map_parts, parts_for, piece};

/// Consecutive entries, with their row and column labels not yet numbered.
pub struct Parsed<'a> {
    pub labels: [Batch<'a>; 2],
    pub values: Vec<f64>,
}

/// The entries of `block`, in order and in pieces. `None` unless every line has `width` cells, no
/// quotes or comment mark, two labels and a finite number: anything else needs the general reader.
pub fn plain_entries(
    block: &[u8],
    delimiter: u8,
    columns: [usize; 3],
    width: usize,
) -> Option<Vec<Parsed<'_>>> {
    if block.last() != Some(&b'\n') {
        return None;
    }
    let parts = parts_for(4 * block.len());
    let line_start =
        |near: usize| block[..near].iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
    let pieces = (0..parts).map(|part| piece(block.len(), part, parts));
    let pieces = pieces.map(|range| &block[line_start(range.start)..line_start(range.end)]).collect();
    map_parts(pieces, |piece| parse_lines(piece, delimiter, columns, width)).into_iter().collect()
}

fn parse_lines(mut rest: &[u8], delimiter: u8, columns: [usize; 3], width: usize) -> Option<Parsed<'_>> {
    let expected = rest.len() / 12;
    let [mut rows, mut cols] = [(); 2].map(|()| Batch::with_capacity(expected));
    let mut values = Vec::with_capacity(expected);
    let line_end = if rest.ends_with(b"\r\n") { b'\r' } else { b'\n' };
    while let Some(first) = rest.first() {
        if matches!(first, b'#' | b'%' | b'/' | b' ') {
            return None;
        }
        for column in 0..width {
            let end = if column + 1 == width { line_end } else { delimiter };
            let length = if column == columns[2] {
                let (value, length) = number(rest, end)?;
                values.push(value);
                length
            } else if column == columns[0] {
                label(rest, delimiter, end, &mut rows)?
            } else if column == columns[1] {
                label(rest, delimiter, end, &mut cols)?
            } else {
                cell_length(rest, delimiter)
            };
            rest = rest[length..].strip_prefix(&[end])?;
        }
        if line_end == b'\r' {
            rest = rest.strip_prefix(b"\n")?;
        }
    }
    Some(Parsed { labels: [rows, cols], values })
}

/// Stops at a quote too, which then fails to be the cell's end.
fn cell_length(rest: &[u8], delimiter: u8) -> usize {
    rest.iter().take_while(|&&byte| byte != delimiter && !matches!(byte, b'\n' | b'\r' | b'"')).count()
}

#[inline(always)]
fn label<'a>(rest: &'a [u8], delimiter: u8, end: u8, batch: &mut Batch<'a>) -> Option<usize> {
    if let Some((number, length)) = small_integer(rest).filter(|&(_, length)| rest.get(length) == Some(&end))
    {
        batch.push_small(number);
        return Some(length);
    }
    let length = cell_length(rest, delimiter);
    batch.push_text(Some(rest[..length].trim_ascii()).filter(|text| !text.is_empty())?);
    Some(length)
}

#[inline(always)]
fn number(rest: &[u8], end: u8) -> Option<(f64, usize)> {
    // A short decimal is an exact integer over an exact power of ten, so one division rounds it rightly.
    const POWERS: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
    let (whole, point) = digits(rest, 0, 0);
    let (all, length) =
        if rest.get(point) == Some(&b'.') { digits(rest, point + 1, whole) } else { (whole, point) };
    if point > 0 && length <= POWERS.len() && rest.get(length) == Some(&end) {
        return Some((all as i64 as f64 / POWERS[(length - point).saturating_sub(1)], length));
    }
    fast_float2::parse_partial::<f64, _>(rest).ok().filter(|parsed| parsed.0.is_finite())
}
