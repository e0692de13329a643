//! Writes a filled table in another format than it came in: its header and its rows of data.

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use rust_xlsxwriter::{Format, Workbook};
use serde_json::Value;

use super::batches::write_parquet;
use super::{Plain, PlainCell};
use crate::Limits;
use crate::error::{Error, Result};
use crate::tables::ColumnType;
use crate::tables::arrow::damaged;
use crate::tables::cell::Cell;
use crate::tables::xlsx::GRID;
use crate::write::inert;

/// Cells in a batch of Parquet rows.
const BATCH_CELLS: usize = 1 << 16;
/// What the workbook's writer holds for each cell.
const SHEET_CELL_BYTES: f64 = 200.0;

fn csv_text(PlainCell { cell, text }: &PlainCell) -> String {
    match cell {
        Cell::Real(value) | Cell::Flagged(value) if text.parse() != Ok(*value) => value.to_string(),
        _ => inert(text),
    }
}

/// mice's long form: the table as it was sent and then each draw, after the draw's number and the row's.
pub fn stacked<'a>(
    draws: usize,
    draw: &dyn Fn(usize) -> Result<Plain<'a>>,
    out: &mut dyn Write,
) -> Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    for index in 0..=draws {
        let (mut table, mut id) = (draw(index.max(1))?, 0);
        if index == 0 {
            let numbered = || (1..=table.types.len()).map(|column| format!("V{column}")).collect();
            let names: Vec<String> = table.names.clone().unwrap_or_else(numbered);
            writer
                .write_record(
                    [".imp", ".id"]
                        .map(str::to_owned)
                        .into_iter()
                        .chain(names.iter().map(|name| inert(name))),
                )
                .map_err(io::Error::from)?;
        }
        while let Some(row) = (table.next)()? {
            id += 1;
            let text = |(column, cell): (usize, &PlainCell)| {
                let is_gap = cell.cell == Cell::Gap || (index == 0 && row.filled.contains(&column));
                if is_gap { String::new() } else { csv_text(cell) }
            };
            let cells = [index, id]
                .map(|number| number.to_string())
                .into_iter()
                .chain(row.cells.iter().enumerate().map(text));
            writer.write_record(cells).map_err(io::Error::from)?;
        }
    }
    Ok(writer.flush()?)
}

pub fn csv(mut table: Plain, out: &mut dyn Write) -> Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    if let Some(names) = &table.names {
        writer.write_record(names.iter().map(|name| inert(name))).map_err(io::Error::from)?;
    }
    while let Some(row) = (table.next)()? {
        writer.write_record(row.cells.iter().map(csv_text)).map_err(io::Error::from)?;
    }
    Ok(writer.flush()?)
}

/// As a list of records.
pub fn json(mut table: Plain, out: &mut dyn Write) -> Result<()> {
    let (names, mut separator) = (table.names.take().unwrap_or_default(), "");
    out.write_all(b"[")?;
    while let Some(row) = (table.next)()? {
        let value = |PlainCell { cell, text }: PlainCell| match (cell, cell.real()) {
            (Cell::Truth(truth), _) => truth.into(),
            (_, Some(value)) => text.parse().map_or(value.into(), Value::Number),
            _ if cell == Cell::Gap || text.is_empty() => Value::Null,
            _ => text.into(),
        };
        write!(
            out,
            "{separator}{}",
            Value::Object(names.iter().cloned().zip(row.cells.into_iter().map(value)).collect())
        )?;
        separator = ",";
    }
    Ok(out.write_all(b"]")?)
}

/// Refuses a table that a sheet cannot hold.
pub fn check_sheet(rows: u64, columns: usize, limits: &Limits) -> Result<()> {
    if rows >= GRID.0.into() || columns > GRID.1 as usize {
        let detail = format!(
            "A sheet holds {} × {} cells, and this table has {rows} × {columns}. Ask for csv or parquet.",
            GRID.0, GRID.1
        );
        return Err(Error::invalid("format", detail));
    }
    let needed = SHEET_CELL_BYTES * rows as f64 * columns as f64;
    crate::error::ensure_fits(needed, limits.memory, "Ask for csv or parquet.")?;
    limits.reserve(1.5 * needed)
}

pub fn xlsx(mut table: Plain, marks_fills: bool, out: &mut dyn Write) -> Result<()> {
    let refused = |error| {
        Error::invalid(
            "format",
            format!("The table does not fit in a workbook: {error} Ask for csv or parquet."),
        )
    };
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    for (column, name) in (0..).zip(table.names.iter().flatten()) {
        sheet.write_string(0, column, name).map_err(refused)?;
    }
    let highlight = Format::new().set_background_color(super::highlight::COLOUR);
    let mut line = u32::from(table.names.is_some());
    while let Some(row) = (table.next)()? {
        for (column, PlainCell { cell, text }) in (0..).zip(row.cells) {
            match (cell, cell.real()) {
                (Cell::Truth(truth), _) => sheet.write_boolean(line, column, truth),
                // Excel keeps 15 digits, which a long id would lose.
                (_, Some(value)) if value.abs() < 1e15 || !text.bytes().all(|byte| byte.is_ascii_digit()) => {
                    sheet.write_number(line, column, value)
                }
                _ => sheet.write_string(line, column, text),
            }
            .map_err(refused)?;
        }
        for &column in row.filled.iter().filter(|_| marks_fills) {
            sheet.set_cell_format(line, column as u16, &highlight).map_err(refused)?;
        }
        line += 1;
    }
    Ok(out.write_all(&workbook.save_to_buffer().map_err(refused)?)?)
}

fn column<'a>(kind: ColumnType, cells: impl Iterator<Item = &'a PlainCell>) -> ArrayRef {
    let whole = |cell: &PlainCell| cell.text.parse().ok().or(cell.cell.real().map(|value| value as i64));
    match kind {
        ColumnType::Number => Arc::new(cells.map(|cell| cell.cell.real()).collect::<Float64Array>()),
        ColumnType::Integer => Arc::new(cells.map(whole).collect::<Int64Array>()),
        ColumnType::Boolean => {
            Arc::new(cells.map(|cell| cell.cell.real().map(|value| value >= 0.5)).collect::<BooleanArray>())
        }
        _ => Arc::new(
            cells
                .map(|cell| Some(cell.text.as_str()).filter(|text| !text.is_empty()))
                .collect::<StringArray>(),
        ),
    }
}

pub fn parquet(mut table: Plain, out: &mut dyn Write) -> Result<()> {
    let mut taken = std::collections::HashSet::new();
    let field = |(at, &kind): (usize, &ColumnType)| {
        // Parquet's readers want names that differ.
        let name =
            table.names.as_ref().map(|names| names[at].clone()).filter(|name| taken.insert(name.clone()));
        let data_type: DataType = column(kind, [].into_iter()).data_type().clone();
        Field::new(name.unwrap_or_else(|| format!("column_{}", at + 1)), data_type, true)
    };
    let schema = Arc::new(Schema::new(table.types.iter().enumerate().map(field).collect::<Vec<_>>()));
    let batch_rows = BATCH_CELLS.div_ceil(table.types.len());
    let produce = |take: &mut dyn FnMut(&RecordBatch) -> Result<()>| loop {
        let rows =
            std::iter::from_fn(|| (table.next)().transpose()).take(batch_rows).collect::<Result<Vec<_>>>()?;
        if rows.is_empty() {
            return Ok(());
        }
        let columns = table
            .types
            .iter()
            .enumerate()
            .map(|(at, &kind)| column(kind, rows.iter().map(|row| &row.cells[at])));
        take(&RecordBatch::try_new(schema.clone(), columns.collect()).map_err(damaged)?)?;
    };
    write_parquet(schema.clone(), Box::new(produce), out)
}
