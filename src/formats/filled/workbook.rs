//! Copies a workbook, changing only the gaps of one sheet. Formats, formulas and other sheets stay.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, BufReader, Read, Write};

use quick_xml::events::{BytesStart, BytesText, Event};
use quick_xml::{Reader, Writer};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::gaps::{Fill, Gaps, mismatch};
use super::highlight::{Highlights, recalculating};
use crate::error::Result;
use crate::formats::tables::cell::Cell;
use crate::formats::tables::row::Row;
use crate::formats::tables::xlsx::{Sheet, attribute, cell_name, damaged};
use crate::formats::{Source, archive};

const WORKBOOK: &str = "xl/workbook.xml";
const STYLES: &str = "xl/styles.xml";

/// In `part`, the attribute `wanted` of the element whose attribute `key` is `value`.
fn look_up(source: &Source, part: &str, [key, value]: [&str; 2], wanted: &str) -> Result<String> {
    let mut archive = archive::open(source)?;
    let mut reader = Reader::from_reader(BufReader::new(archive.by_name(part).map_err(archive::damaged)?));
    loop {
        match reader.read_event_into(&mut Vec::new()).map_err(damaged)? {
            Event::Start(element) | Event::Empty(element)
                if attribute(&element, key).as_deref() == Some(value) =>
            {
                if let Some(found) = attribute(&element, wanted) {
                    return Ok(found);
                }
            }
            Event::Eof => return Err(damaged("a sheet is missing")),
            _ => {}
        }
    }
}

fn part_of(source: &Source, sheet: &str) -> Result<String> {
    let id = look_up(source, WORKBOOK, ["name", sheet], "id")?;
    let target = look_up(source, "xl/_rels/workbook.xml.rels", ["Id", &id], "Target")?;
    Ok(target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), str::to_owned))
}

/// The column, from 0, in a name such as `AB12`.
fn column_of(name: &str) -> u32 {
    let letters = name.bytes().take_while(u8::is_ascii_alphabetic).take(3);
    letters
        .fold(0, |number, letter| 26 * number + u32::from(letter.to_ascii_uppercase() - b'A') + 1)
        .saturating_sub(1)
}

/// Copies a sheet's XML with the fills in their places.
struct Patcher<'a> {
    out: Writer<&'a mut dyn Write>,
    /// The fills still to write, by row and column from 0.
    fills: BTreeMap<(u32, u32), Fill>,
    /// If the fills are to be marked.
    highlights: Option<Highlights>,
    /// The prefix of the sheet's elements, such as `x:`.
    prefix: String,
    /// Each column's latest cell format, which a new cell takes.
    formats: HashMap<u32, String>,
}

impl Patcher<'_> {
    fn element(&self, name: &str) -> BytesStart<'static> {
        BytesStart::new(format!("{}{name}", self.prefix))
    }

    fn write_cell(&mut self, (row, column): (u32, u32), fill: Fill, formula: Vec<Event>) -> io::Result<()> {
        let format = self.formats.get(&column).cloned();
        let format = self
            .highlights
            .as_mut()
            .map(|highlights| highlights.of(format.as_deref()).to_string())
            .or(format);
        let (kind, holders): (Option<&str>, &[&str]) = match fill.cell {
            Cell::Truth(_) => (Some("b"), &["v"]),
            Cell::Text if formula.is_empty() => (Some("inlineStr"), &["is", "t"]),
            Cell::Text => (Some("str"), &["v"]),
            _ => (None, &["v"]),
        };
        let (mut start, holders) =
            (self.element("c"), holders.iter().map(|name| self.element(name)).collect::<Vec<_>>());
        start.push_attribute(("r", cell_name(row, column).as_str()));
        start.extend_attributes(
            format.as_deref().map(|format| ("s", format)).into_iter().chain(kind.map(|kind| ("t", kind))),
        );
        let text = fill.cell.real().map_or(fill.text, |value| value.to_string());
        let events = [Event::Start(start.borrow())]
            .into_iter()
            .chain(formula)
            .chain(holders.iter().map(|holder| Event::Start(holder.borrow())))
            .chain([Event::Text(BytesText::new(&text))])
            .chain(holders.iter().rev().chain([&start]).map(|holder| Event::End(holder.to_end())));
        events.into_iter().try_for_each(|event| self.out.write_event(event))
    }

    /// Writes the fills of `row` left of `column`, for which the sheet has no cell.
    fn write_cells_before(&mut self, row: u32, column: u32) -> io::Result<()> {
        while let Some(entry) = self.fills.first_entry().filter(|entry| *entry.key() < (row, column)) {
            let (place, cell) = entry.remove_entry();
            self.write_cell(place, cell, Vec::new())?;
        }
        Ok(())
    }

    /// Writes the rows above `row` that have fills and that the sheet lacks.
    fn write_rows_before(&mut self, row: u32) -> io::Result<()> {
        while let Some(&(missing, _)) = self.fills.keys().next().filter(|place| place.0 < row) {
            let start = self.element("row").with_attributes([("r", (missing + 1).to_string().as_str())]);
            self.out.write_event(Event::Start(start.borrow()))?;
            self.write_cells_before(missing, u32::MAX)?;
            self.out.write_event(Event::End(start.to_end()))?;
        }
        Ok(())
    }

    fn copy(&mut self, xml: &mut dyn Read) -> Result<()> {
        let (mut reader, mut buffer) = (Reader::from_reader(BufReader::new(xml)), Vec::new());
        reader.config_mut().expand_empty_elements = true;
        let (mut row, mut next_row, mut next_column) = (0, 0, 0);
        loop {
            buffer.clear();
            let event = reader.read_event_into(&mut buffer).map_err(damaged)?;
            match &event {
                Event::Eof => return Ok(()),
                Event::Start(start) if start.local_name().as_ref() == "row" => {
                    self.prefix = start.name().as_ref().trim_end_matches("row").to_owned();
                    row = attribute(start, "r")
                        .and_then(|number| number.parse::<u32>().ok()?.checked_sub(1))
                        .unwrap_or(next_row);
                    (next_row, next_column) = (row + 1, 0);
                    self.write_rows_before(row)?;
                }
                Event::Start(start) if start.local_name().as_ref() == "c" => {
                    let column = attribute(start, "r").map_or(next_column, |name| column_of(&name));
                    next_column = column + 1;
                    self.write_cells_before(row, column)?;
                    match attribute(start, "s") {
                        Some(format) => self.formats.insert(column, format),
                        None => self.formats.remove(&column),
                    };
                    if let Some(cell) = self.fills.remove(&(row, column)) {
                        self.write_cell((row, column), cell, formula_of_cell(&mut reader)?)?;
                        continue;
                    }
                }
                Event::End(end) if end.local_name().as_ref() == "row" => {
                    self.write_cells_before(row, u32::MAX)?
                }
                _ => {}
            }
            self.out.write_event(event)?;
        }
    }
}

/// Reads to the end of a cell, and returns its formula. That stays, as others may share or await it.
fn formula_of_cell(reader: &mut Reader<impl io::BufRead>) -> Result<Vec<Event<'static>>> {
    let (mut formula, mut is_inside) = (Vec::new(), false);
    loop {
        let event = reader.read_event_into(&mut Vec::new()).map_err(damaged)?.into_owned();
        let was_inside = is_inside;
        match &event {
            Event::Start(start) if start.local_name().as_ref() == "f" => is_inside = true,
            Event::End(end) if end.local_name().as_ref() == "f" => is_inside = false,
            Event::End(end) if end.local_name().as_ref() == "c" => return Ok(formula),
            Event::Eof => return Err(damaged("a cell is not closed")),
            _ => {}
        }
        formula.extend((was_inside || is_inside).then_some(event));
    }
}

pub fn write(
    source: &Source,
    name: &str,
    mut sheet: Sheet,
    mut gaps: Gaps,
    marks_fills: bool,
    out: &mut dyn Write,
) -> Result<()> {
    let (mut fills, mut row, left) = (BTreeMap::new(), Row::default(), *sheet.columns.start());
    while let Some(visit) = gaps.next(&mut sheet, &mut row)? {
        fills.extend(
            visit.fills.into_iter().map(|fill| ((row.line as u32 - 1, left + fill.column as u32), fill)),
        );
    }
    let part = part_of(source, name)?;
    let (mut archive, mut copy) = (archive::open(source)?, ZipWriter::new_stream(out));
    let styles = archive.index_for_name(STYLES).filter(|_| marks_fills);
    let mut highlights = marks_fills
        .then(|| Highlights::read(&mut archive.by_name(STYLES).map_err(archive::damaged)?))
        .transpose()?;
    let has_fills = !fills.is_empty();
    // The formats come last, when it is known which of them need a highlighted copy.
    for index in (0..archive.len()).filter(|&index| Some(index) != styles).chain(styles) {
        let mut member = archive.by_index(index).map_err(archive::damaged)?;
        let name = member.name().map_err(archive::damaged)?.into_owned();
        copy.start_file(name.as_str(), SimpleFileOptions::default()).map_err(io::Error::from)?;
        let mut buffered = io::BufWriter::new(&mut copy);
        if name.eq_ignore_ascii_case(&part) {
            let mut patcher = Patcher {
                out: Writer::new(&mut buffered),
                fills,
                highlights,
                prefix: String::new(),
                formats: HashMap::new(),
            };
            patcher.copy(&mut member)?;
            (fills, highlights) = (patcher.fills, patcher.highlights);
        } else if let Some(highlights) = highlights.take_if(|_| Some(index) == styles) {
            highlights.write(&mut buffered)?;
        } else if name == WORKBOOK && has_fills {
            recalculating(&mut member, &mut buffered)?;
        } else {
            io::copy(&mut member, &mut buffered)?;
        }
        buffered.flush()?;
    }
    if !fills.is_empty() {
        return Err(mismatch());
    }
    Ok(copy.finish().map(drop).map_err(io::Error::from)?)
}
