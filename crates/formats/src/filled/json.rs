//! Copies a table in JSON, changing only its gaps.

use std::collections::HashSet;
use std::io::Write;

use serde_json::Value;

use super::gaps::{Gaps, mismatch};
use crate::Limits;
use crate::error::Result;
use crate::json_syntax::restored;
use crate::tables::cell::Cell;
use crate::tables::records::Grid;
use crate::tables::row::Row;

pub fn write(document: &str, mut gaps: Gaps, limits: &Limits, out: &mut dyn Write) -> Result<()> {
    let (mut grid, mut row) = (Grid::of(document, limits)?.ok_or_else(mismatch)?, Row::default());
    let offset = |part: &str| part.as_ptr() as usize - document.as_ptr() as usize;
    let (mut changes, mut begun) = (Vec::new(), HashSet::new());
    while let Some(visit) = gaps.next(&mut grid, &mut row)? {
        for fill in visit.fills {
            let value = match fill.cell {
                _ if grid.columns[fill.column].holds_strings => Value::from(fill.text).to_string(),
                Cell::Text => Value::from(fill.text).to_string(),
                Cell::Truth(truth) => truth.to_string(),
                Cell::Real(value) if fill.text.parse::<serde_json::Number>().is_err() => {
                    Value::from(value).to_string()
                }
                _ => fill.text,
            };
            changes.push(match grid.locate(row.line as usize - 1, fill.column).ok_or_else(mismatch)? {
                Ok(cell) => (offset(cell), cell.len(), value),
                Err((object, key)) => {
                    let inside = object[..object.len() - 1].trim_end();
                    let is_first = inside == "{" && begun.insert(offset(object));
                    (
                        offset(object) + inside.len(),
                        0,
                        format!("{}{}:{value}", if is_first { "" } else { "," }, Value::from(key)),
                    )
                }
            });
        }
    }
    changes.sort_by_key(|change| change.0);
    let mut copied = 0;
    for (start, length, text) in changes {
        write!(out, "{}{text}", restored(&document[copied..start]))?;
        copied = start + length;
    }
    Ok(out.write_all(restored(&document[copied..]).as_bytes())?)
}
