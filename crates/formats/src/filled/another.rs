//! Reads another table that has a job's columns, for that job's model to fill.

use super::gaps::mismatch;
use super::{Opened, Original};
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result};
use crate::problems::completion::{Given, NewTable};
use crate::problems::reading::Layout;
use crate::tables::cell::Cell;
use crate::tables::row::Row;
use crate::{File, Hints, Limits, Reading, Source};

/// What each cell takes while it is filled.
pub const CELL_BYTES: f64 = 200.0;

/// An array becomes a CSV, which is also what a job that was sent one gives back. A table comes with what a job would read of it.
pub fn read(source: Source, mut hints: Hints, limits: &Limits) -> Result<(Original, Option<Entries>)> {
    hints.table.layout = Some(Layout::Table);
    let file = File::open(source.try_clone()?, limits)?;
    let variables = file.variables()?;
    let chosen = hints.file.variable.as_ref().or(variables.first());
    match file.read(chosen.map(String::as_str), &hints)? {
        Reading { table: Some(table), data, .. } => {
            let entries = if let Data::Sparse(entries) = data { Some(entries) } else { None };
            Ok((Original { source, outline: table.outline }, entries))
        }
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
            let outline = crate::tables::outline::Outline::of_numbers(matrix.shape()[0], matrix.shape()[1]);
            Ok((Original { outline, source: Source::Memory(text.into()) }, None))
        }
        _ => Err(Error::invalid(
            "observed",
            "This must be a table or a matrix. For a list of entries, use predict with new_rows.",
        )),
    }
}

pub fn cells(opened: &Opened, entries: Option<Entries>) -> Result<NewTable> {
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
                may_be_gap: cell == Cell::Gap,
                is_merged: row.is_merged(column),
            });
        }
    }
    Ok(NewTable { names: outline.names.clone(), columns, entries })
}
