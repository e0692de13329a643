//! Reads another table that has a job's columns, for that job's model to fill.

use super::gaps::mismatch;
use super::{Opened, Original};
use crate::data::Data;
use crate::error::{Error, Result};
use crate::formats::tables::cell::Cell;
use crate::formats::tables::row::Row;
use crate::formats::{File, Hints, Limits, Reading, Source};
use crate::problems::completion::new_table::{Given, NewTable};
use crate::problems::reading::Layout;

/// What each cell takes while it is filled.
pub const CELL_BYTES: f64 = 200.0;

/// An array becomes a CSV, which is also what a job that was sent one gives back.
pub fn read(source: Source, mut hints: Hints, limits: &Limits) -> Result<Original> {
    hints.table.layout = Some(Layout::Table);
    let file = File::open(source.try_clone()?, limits)?;
    let variables = file.variables()?;
    let chosen = hints.file.variable.as_ref().or(variables.first());
    match file.read(chosen.map(String::as_str), &hints)? {
        Reading { table: Some(table), .. } => Ok(Original { source, outline: table.outline }),
        Reading { data: Data::Dense(array), .. } if array.shape().len() == 2 => {
            let array = array.into_numeric()?;
            let matrix = array
                .as_real()
                .ok_or_else(|| Error::invalid("observed", "Completion takes real numbers."))?;
            limits.check_memory(CELL_BYTES * matrix.len() as f64)?;
            let line = |row: ndarray::ArrayView1<f64>| {
                row.iter()
                    .map(|&value| ryu::Buffer::new().format(value).to_owned())
                    .collect::<Vec<_>>()
                    .join(",")
                    + "\n"
            };
            let text: String = matrix.rows().into_iter().map(line).collect();
            Ok(Original {
                outline: crate::formats::tables::outline::Outline::of_numbers(
                    matrix.shape()[0],
                    matrix.shape()[1],
                ),
                source: Source::Memory(text.into()),
            })
        }
        _ => Err(Error::invalid(
            "observed",
            "This must be a table or a matrix. For a list of entries, use predict with new_rows.",
        )),
    }
}

pub fn cells(opened: &Opened) -> Result<NewTable> {
    let outline = &opened.outline;
    opened.limits.check_memory(CELL_BYTES * outline.lines.count() as f64 * outline.types.len() as f64)?;
    let (mut rows, mut row, mut parser) = (opened.rows()?, Row::default(), outline.parser());
    let mut columns = vec![Vec::new(); outline.types.len()];
    for line in outline.lines.iter() {
        if !rows.seek(line, &mut row)? {
            return Err(mismatch());
        }
        for (column, cells) in columns.iter_mut().enumerate() {
            let cell = row.cell(column, &mut parser);
            cells.push(Given {
                text: row.text(column),
                number: cell.real(),
                may_be_gap: cell == Cell::Gap && !row.is_merged(column),
            });
        }
    }
    Ok(NewTable { names: outline.names.clone(), columns })
}
