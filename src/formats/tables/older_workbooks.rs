//! Reads .xls and .ods workbooks, by copying their values into an .xlsx one.

use std::io::BufReader;

use calamine::{Data, Dimensions, Ods, Range, Reader, Xls};
use quick_xml::events::{BytesStart, Event};
use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};

use super::xlsx::{check_sizes, damaged};
use crate::error::{Code, Error, Result};
use crate::formats::{Limits, Source, archive};

/// What the two libraries hold for each cell.
const CELL_BYTES: f64 = 250.0;

pub fn is_ods(head: &[u8]) -> bool {
    memchr::memmem::find(head, b"application/vnd.oasis.opendocument.spreadsheet").is_some()
}

/// The cells that an .ods file spans. A few bytes can repeat one a billion times.
fn extent(source: &Source) -> Result<f64> {
    let mut archive = archive::open(source)?;
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(
        archive.by_name("content.xml").map_err(archive::damaged)?,
    ));
    let has = |element: &BytesStart, name: &str| super::xlsx::attribute(element, name);
    let repeats = |element: &BytesStart, name: &str| {
        has(element, name).and_then(|count| count.parse::<u32>().ok()).map_or(1.0, f64::from)
    };
    let (mut place, mut corner, mut total, mut buffer) = ([0.0f64; 2], [0.0f64; 2], 0.0, Vec::new());
    loop {
        buffer.clear();
        match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Eof => return Ok(total + corner[0] * corner[1]),
            Event::Start(element) | Event::Empty(element) => match element.local_name().as_ref() {
                "table" => (total, place, corner) = (total + corner[0] * corner[1], [0.0; 2], [0.0; 2]),
                "table-row" => place = [place[0] + repeats(&element, "number-rows-repeated"), 0.0],
                "table-cell" | "covered-table-cell" => {
                    place[1] += repeats(&element, "number-columns-repeated");
                    if ["value-type", "value", "formula"].iter().any(|name| has(&element, name).is_some()) {
                        corner = [place[0], corner[1].max(place[1])];
                    }
                }
                _ => {}
            },
            _ => {}
        }
    }
}

fn copy_sheet(
    range: &Range<Data>,
    merged: &[Dimensions],
    sheet: &mut Worksheet,
) -> std::result::Result<(), XlsxError> {
    for Dimensions { start, end } in merged.iter().filter(|region| region.start != region.end) {
        sheet.merge_range(start.0, start.1 as u16, end.0, end.1 as u16, "", &Format::new())?;
    }
    let (top, left) = range.start().unwrap_or_default();
    for (row, column, value) in range.used_cells() {
        let (row, column) = (top + row as u32, (left as usize + column) as u16);
        match value {
            Data::Int(value) => sheet.write_number(row, column, *value as f64),
            Data::Float(value) => sheet.write_number(row, column, *value),
            Data::Bool(truth) => sheet.write_boolean(row, column, *truth),
            Data::DateTime(moment) => {
                let days = moment.as_f64();
                let spelling = if days < 1.0 {
                    "hh:mm:ss"
                } else if days.fract() == 0.0 {
                    "yyyy-mm-dd"
                } else {
                    "yyyy-mm-dd hh:mm:ss"
                };
                // Counted from 1900, whichever year the file counts from.
                let (year, month, day, ..) = moment.to_ymd_hms_milli();
                let midnight =
                    rust_xlsxwriter::ExcelDateTime::from_ymd(year, month, day).ok().filter(|_| days >= 1.0);
                let days = midnight.map_or(days, |date| date.to_excel() + days.fract());
                sheet.write_number_with_format(row, column, days, &Format::new().set_num_format(spelling))
            }
            other => sheet.write_string(row, column, other.to_string()),
        }?;
    }
    Ok(())
}

fn as_xlsx(
    sheets: Vec<(String, Range<Data>)>,
    merged: &dyn Fn(&str) -> Vec<Dimensions>,
    limits: &Limits,
) -> Result<Source> {
    limits.check_memory(
        CELL_BYTES * sheets.iter().map(|sheet| sheet.1.used_cells().count()).sum::<usize>() as f64,
    )?;
    let mut workbook = Workbook::new();
    for (name, range) in &sheets {
        let sheet = workbook.add_worksheet();
        // A name that Excel would refuse gives way to its default one.
        drop(sheet.set_name(name));
        copy_sheet(range, &merged(name), sheet).map_err(damaged)?;
    }
    Ok(Source::Memory(workbook.save_to_buffer().map_err(damaged)?.into()))
}

pub fn from_ods(source: &Source, limits: &Limits) -> Result<Source> {
    check_sizes(source, limits)?;
    limits.check_memory(2.0 * size_of::<Data>() as f64 * extent(source)?)?;
    as_xlsx(Ods::new(BufReader::new(source.open()?)).map_err(damaged)?.worksheets(), &|_| Vec::new(), limits)
}

pub fn from_xls(source: &Source, limits: &Limits) -> Result<Source> {
    limits.check_memory(CELL_BYTES / 10.0 * source.length()? as f64)?;
    let mut workbook = Xls::new(BufReader::new(source.open()?)).map_err(|error| {
        let detail = format!("This is an encrypted or damaged workbook, or another Office file ({error}). Save it as .xlsx or CSV.");
        Error::new(Code::UnsupportedFormat, detail)
    })?;
    as_xlsx(
        workbook.worksheets(),
        &|name| workbook.merge_cells_by_sheet_name(name).unwrap_or_default(),
        limits,
    )
}
