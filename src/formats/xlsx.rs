//! Excel workbooks.

use std::io::{self, BufReader, Read};

use calamine::{DataRef, Reader, Xlsx};

use super::cell::CellParser;
use super::row::Row;
use super::table::{self, Rows};
use super::{Hints, Input, Limits, Reading, Source};
use crate::error::{Error, Result, quoted};
use crate::problems::reading::DecimalMark;

type Workbook<'a> = Xlsx<BufReader<Box<dyn Input + 'a>>>;
/// Excel's own limits.
const GRID: (u32, u32) = (1 << 20, 1 << 14);

#[doc(hidden)]
impl From<calamine::XlsxError> for Error {
    fn from(error: calamine::XlsxError) -> Self {
        Self::unreadable(format!("The workbook is damaged: {error}."))
    }
}

pub fn is_workbook(source: &Source) -> bool {
    let archive = source.open().ok().and_then(|reader| zip::ZipArchive::new(reader).ok());
    archive.is_some_and(|archive| archive.file_names().flatten().any(|name| name.starts_with("xl/")))
}

fn open<'a>(source: &'a Source, limits: &Limits) -> Result<Workbook<'a>> {
    // The sizes in a zip's directory are only claims, so the members are measured.
    let mut archive = zip::ZipArchive::new(source.open()?)?;
    let mut total = 0;
    for index in 0..archive.len() {
        let room = limits.decompressed.min(limits.memory).saturating_add(1);
        total += io::copy(&mut archive.by_index(index)?.take(room), &mut io::sink())?;
        limits.check_decompressed(total)?;
        limits.check_memory(total as f64)?;
    }
    drop(archive);
    Ok(Xlsx::new(BufReader::new(source.open()?))?)
}

/// The sheets that hold numbers, or if none does, those that hold anything.
pub fn sheets(source: &Source, limits: &Limits) -> Result<Vec<String>> {
    let mut workbook = open(source, limits)?;
    let tests: [fn(&DataRef) -> bool; 2] =
        [|value| matches!(value, DataRef::Int(_) | DataRef::Float(_)), |value| *value != DataRef::Empty];
    for is_wanted in tests {
        let mut names = workbook.sheet_names();
        names.retain(|name| {
            let Ok(mut cells) = workbook.worksheet_cells_reader(name) else { return false };
            std::iter::from_fn(|| cells.next_cell().ok().flatten()).any(|cell| is_wanted(cell.get_value()))
        });
        if !names.is_empty() {
            return Ok(names);
        }
    }
    Err(Error::unreadable("The workbook is empty."))
}

/// A sheet's filled cells, as rows over the columns in use.
struct Sheet {
    cells: std::iter::Peekable<std::vec::IntoIter<((u32, u32), String)>>,
    columns: std::ops::RangeInclusive<u32>,
    next_row: u32,
}

impl Rows for Sheet {
    fn next_into(&mut self, row: &mut Row) -> Result<bool> {
        row.cells.clear();
        let more = self.cells.peek().is_some();
        for column in self.columns.clone() {
            let cell = self.cells.next_if(|cell| cell.0 == (self.next_row, column));
            row.cells.push_field(cell.as_ref().map_or(&[], |cell| cell.1.as_bytes()));
        }
        self.next_row += 1;
        row.line = self.next_row.into();
        Ok(more)
    }
}

pub fn read(source: &Source, sheet: &str, hints: &Hints, limits: &Limits) -> Result<Reading> {
    let mut workbook = open(source, limits)?;
    let mut reader = workbook.worksheet_cells_reader(sheet)?;
    let decimal_comma = hints.file.decimal == Some(DecimalMark::Comma);
    let mut cells = Vec::new();
    while let Some(cell) = reader.next_cell()? {
        let text = match cell.get_value() {
            DataRef::Empty => continue,
            DataRef::Int(value) => value.to_string(),
            DataRef::Float(value) if decimal_comma => value.to_string().replace('.', ","),
            DataRef::Float(value) => value.to_string(),
            DataRef::Bool(value) => u8::from(*value).to_string(),
            DataRef::SharedString(text) => (*text).to_owned(),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
            DataRef::Error(error) => error.to_string(),
            DataRef::DateTime(moment) => match moment.to_ymd_hms_milli() {
                (year, month, day, 0, 0, 0, _) => format!("{year}-{month:02}-{day:02}"),
                (year, month, day, hour, minute, second, _) => {
                    format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
                }
            },
        };
        cells.push((cell.get_position(), text));
        limits.check_memory(64.0 * cells.len() as f64)?;
    }
    cells.sort_by_key(|cell| cell.0);
    cells.dedup_by_key(|cell| cell.0);
    let columns = || cells.iter().map(|cell| cell.0.1);
    let (Some(first), Some(last), Some(left), Some(right)) =
        (cells.first(), cells.last(), columns().min(), columns().max())
    else {
        return Err(Error::unreadable("The sheet is empty."));
    };
    if last.0.0 >= GRID.0 || right >= GRID.1 {
        return Err(Error::unreadable("The workbook is damaged: a cell lies outside the grid."));
    }
    limits.check_memory(8.0 * f64::from(last.0.0 - first.0.0 + 1) * f64::from(right - left + 1))?;
    let mut rows = Sheet { next_row: first.0.0, columns: left..=right, cells: cells.into_iter().peekable() };
    let reading =
        table::read(&mut rows, &mut CellParser { decimal_comma, ..CellParser::default() }, hints, limits)?;
    Ok(Reading { read_as: format!("xlsx, sheet {}, {}", quoted(sheet), reading.read_as), ..reading })
}
