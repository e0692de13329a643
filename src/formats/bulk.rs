//! The fast path for long lists of entries: whole blocks of plain lines, parsed on every core.

use super::labels::{Label, small_integer};
use crate::linalg::threads::{map_parts, parts_for};

pub type Entry<'a> = ([Label<'a>; 2], f64);

/// The entries of `block`, in order and in pieces. `None` unless every line has `width` cells, no
/// quotes or comment mark, two labels and a finite number: anything else needs the general reader.
pub fn plain_entries(
    block: &[u8],
    delimiter: u8,
    columns: [usize; 3],
    width: usize,
) -> Option<Vec<Vec<Entry<'_>>>> {
    let parts = parts_for(4 * block.len());
    let edge = |part: usize| {
        let near = block.len() * part / parts;
        block[..near].iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1)
    };
    if block.last() != Some(&b'\n') || block.contains(&b'"') {
        return None;
    }
    let pieces = (0..parts).map(|part| &block[edge(part)..edge(part + 1)]).collect();
    map_parts(pieces, |piece| parse_lines(piece, delimiter, columns, width)).into_iter().collect()
}

fn parse_lines(mut rest: &[u8], delimiter: u8, columns: [usize; 3], width: usize) -> Option<Vec<Entry<'_>>> {
    let mut entries = Vec::with_capacity(rest.len() / 12);
    while let Some(first) = rest.first() {
        if matches!(first, b'#' | b'%' | b'/' | b' ') {
            return None;
        }
        let mut entry = ([Label::Small(0); 2], 0.0);
        for column in 0..width {
            let length = if column == columns[2] {
                let (value, length) =
                    fast_float2::parse_partial::<f64, _>(rest).ok().filter(|parsed| parsed.0.is_finite())?;
                entry.1 = value;
                length
            } else {
                let length = rest.iter().position(|&byte| byte == delimiter || byte == b'\n')?;
                if column == columns[0] || column == columns[1] {
                    let text = Some(rest[..length].trim_ascii()).filter(|text| !text.is_empty())?;
                    entry.0[usize::from(column == columns[1])] =
                        small_integer(text).map_or(Label::Text(text), Label::Small);
                }
                length
            };
            rest = rest[length..].strip_prefix(&[if column + 1 == width { b'\n' } else { delimiter }])?;
        }
        entries.push(entry);
    }
    Some(entries)
}
