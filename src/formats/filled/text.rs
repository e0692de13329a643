//! Copies delimited text, changing only its gaps.

use std::io::Write;

use super::gaps::{Fill, Gaps, mismatch};
use crate::error::Result;
use crate::formats::tables::delimited::{separator, without_line_end};
use crate::formats::tables::outline::Dialect;
use crate::formats::tables::row::{Row, Rows};
use crate::formats::tables::text;
use crate::formats::{Limits, Source, encoding};

fn spelt(fill: &Fill, separator: &[u8], was_quoted: bool) -> Vec<u8> {
    let needs_quotes = fill.text.bytes().any(|byte| separator.contains(&byte));
    if was_quoted || needs_quotes {
        format!("\"{}\"", fill.text).into_bytes()
    } else {
        fill.text.clone().into_bytes()
    }
}

pub fn write(
    source: &Source,
    dialect: &Dialect,
    mut gaps: Gaps,
    limits: &Limits,
    out: &mut dyn Write,
) -> Result<()> {
    let (mut rows, mut row) = (text::rows(source, dialect, limits)?, Row::default());
    let (separator, mut changed) = (separator(dialect.delimiter()), Vec::new());
    rows.spans = Some(Vec::new());
    out.write_all(&encoding::byte_order_mark(source)?)?;
    loop {
        if gaps.next_line() != Some(rows.line_number + 1) {
            if !rows.skip_line()? {
                return Ok(());
            }
            encoding::write_as(dialect.encoding(), &rows.record, out)?;
            continue;
        } else if !rows.next_into(&mut row)? {
            return Err(mismatch());
        }
        let (record, spans) = (&rows.record, rows.spans.as_deref().unwrap_or_default());
        let (mut copied, mut cells) = (0, spans.len());
        changed.clear();
        for fill in gaps.visit(&row)?.fills {
            if let Some(span) = spans.get(fill.column) {
                // Space before a cell aligns it, and stays.
                let mark = record[span.clone()].trim_ascii_start();
                changed.extend_from_slice(&record[copied..span.end - mark.len()]);
                changed.extend(spelt(&fill, separator, mark.starts_with(b"\"")));
                copied = span.end - (mark.len() - mark.trim_ascii_end().len());
            } else {
                let end = without_line_end(record).len();
                changed.extend_from_slice(&record[copied..end]);
                changed.extend(separator.repeat(fill.column + 1 - cells));
                changed.extend(spelt(&fill, separator, false));
                (copied, cells) = (end, fill.column + 1);
            }
        }
        changed.extend_from_slice(&record[copied..]);
        encoding::write_as(dialect.encoding(), &changed, out)?;
    }
}
