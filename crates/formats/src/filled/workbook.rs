//! Copies a workbook, changing only the gaps of one sheet. Formats, formulas and other sheets stay.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io::{self, BufReader, Read, Write};

use quick_xml::events::{BytesStart, BytesText, Event};
use quick_xml::{Reader, Writer};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::gaps::{Fill, Gaps, mismatch, not_a_gap};
use super::highlight::{Highlights, recalculating};
use super::stale::{self, Place};
use crate::error::Result;
use crate::tables::cell::{Cell, CellParser};
use crate::tables::formula::place_of;
use crate::tables::row::Row;
use crate::tables::xlsx::{Sheet, attribute, cell_name, damaged};
use crate::{Limits, Source, archive};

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

/// Follows the place of a sheet's elements. Rows and cells need not state theirs.
#[derive(Default)]
struct Cursor {
    row: u32,
    next_row: u32,
    next_column: u32,
}

impl Cursor {
    fn enter_row(&mut self, start: &BytesStart) -> u32 {
        self.row = attribute(start, "r").and_then(|number| place_of(&number)?.0).unwrap_or(self.next_row);
        (self.next_row, self.next_column) = (self.row + 1, 0);
        self.row
    }

    fn enter_cell(&mut self, start: &BytesStart) -> Place {
        let column = attribute(start, "r").and_then(|name| place_of(&name)?.1).unwrap_or(self.next_column);
        self.next_column = column + 1;
        (self.row, column)
    }
}

fn xml_reader<R: Read>(xml: R) -> Reader<BufReader<R>> {
    let mut reader = Reader::from_reader(BufReader::new(xml));
    reader.config_mut().expand_empty_elements = true;
    reader
}

/// The format of the first cell in each of `columns`, from `first_row` on.
fn first_formats(xml: impl Read, first_row: u32, mut columns: BTreeSet<u32>) -> Result<HashMap<u32, String>> {
    let (mut reader, mut cursor, mut formats) = (xml_reader(xml), Cursor::default(), HashMap::new());
    while !columns.is_empty() {
        match reader.read_event_into(&mut Vec::new()).map_err(damaged)? {
            Event::Eof => break,
            Event::Start(start) if start.local_name().as_ref() == "row" => drop(cursor.enter_row(&start)),
            Event::Start(start) if start.local_name().as_ref() == "c" => {
                let (row, column) = cursor.enter_cell(&start);
                if row >= first_row && columns.remove(&column) {
                    formats.extend(attribute(&start, "s").map(|format| (column, format)));
                }
            }
            _ => {}
        }
    }
    Ok(formats)
}

/// Copies a sheet's XML with the fills in their places.
struct Patcher<'a> {
    out: Writer<&'a mut dyn Write>,
    /// The fills still to write, by row and column from 0.
    fills: BTreeMap<Place, Fill>,
    /// The formulas that lose their saved value. LibreOffice would show it, whatever the workbook asks.
    stale: BTreeSet<Place>,
    /// Tells whether a number is one of the user's marks for a gap.
    parser: CellParser,
    /// The first row of data. The formats above it are the header's.
    first_row: u32,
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

    fn write_cell(&mut self, (row, column): Place, fill: Fill, formula: Vec<Event>) -> io::Result<()> {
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

    /// Replaces the cell that opens with `start`. A number there must be a mark for a gap.
    fn replace(&mut self, start: &BytesStart, place: Place, fill: Fill, old: Content) -> Result<()> {
        let is_number = attribute(start, "t").is_none_or(|kind| kind == "n");
        if is_number
            && old.value.parse().is_ok_and(|value| self.parser.screened(Cell::of_number(value)) != Cell::Gap)
        {
            return Err(not_a_gap(u64::from(place.0) + 1, place.1 as usize));
        }
        Ok(self.write_cell(place, fill, old.formula)?)
    }

    fn write_without_value(&mut self, start: &BytesStart, old: Content) -> io::Result<()> {
        let attributes = start.attributes().flatten().filter(|attribute| attribute.key.as_ref() != "t");
        let bare = self.element("c").with_attributes(attributes);
        self.out.write_event(Event::Start(bare.borrow()))?;
        for event in old.formula {
            self.out.write_event(event)?;
        }
        self.out.write_event(Event::End(bare.to_end()))
    }

    fn copy(&mut self, xml: &mut dyn Read) -> Result<()> {
        let (mut reader, mut cursor, mut buffer) = (xml_reader(xml), Cursor::default(), Vec::new());
        loop {
            buffer.clear();
            let event = reader.read_event_into(&mut buffer).map_err(damaged)?;
            match &event {
                Event::Eof if self.fills.is_empty() => return Ok(()),
                Event::Eof => return Err(mismatch()),
                Event::Start(start) if start.local_name().as_ref() == "row" => {
                    self.prefix = start.name().as_ref().trim_end_matches("row").to_owned();
                    self.write_rows_before(cursor.enter_row(start))?;
                }
                Event::Start(start) if start.local_name().as_ref() == "c" => {
                    let (row, column) = cursor.enter_cell(start);
                    self.write_cells_before(row, column)?;
                    if row >= self.first_row {
                        match attribute(start, "s") {
                            Some(format) => self.formats.insert(column, format),
                            None => self.formats.remove(&column),
                        };
                    }
                    if let Some(fill) = self.fills.remove(&(row, column)) {
                        self.replace(start, (row, column), fill, Content::read(&mut reader)?)?;
                        continue;
                    } else if self.stale.contains(&(row, column)) {
                        self.write_without_value(start, Content::read(&mut reader)?)?;
                        continue;
                    }
                }
                Event::End(end) if end.local_name().as_ref() == "row" => {
                    self.write_cells_before(cursor.row, u32::MAX)?
                }
                _ => {}
            }
            self.out.write_event(event)?;
        }
    }
}

/// What a cell held.
#[derive(Default)]
struct Content {
    /// It stays, as other cells may share or await it.
    formula: Vec<Event<'static>>,
    value: String,
}

impl Content {
    /// Reads to the end of the cell.
    fn read(reader: &mut Reader<impl io::BufRead>) -> Result<Self> {
        let (mut content, mut inside) = (Self::default(), String::new());
        loop {
            let event = reader.read_event_into(&mut Vec::new()).map_err(damaged)?.into_owned();
            match &event {
                Event::Start(start) => inside = start.local_name().as_ref().to_owned(),
                Event::Text(text) if inside == "v" => content.value += &text.xml10_content(),
                Event::End(end) if end.local_name().as_ref() == "c" => return Ok(content),
                Event::Eof => return Err(damaged("a cell is not closed")),
                _ => {}
            }
            let is_end = matches!(event, Event::End(_));
            if inside == "f" {
                content.formula.push(event);
            }
            if is_end {
                inside.clear();
            }
        }
    }
}

pub fn write(
    source: &Source,
    name: &str,
    mut sheet: Sheet,
    mut gaps: Gaps,
    marks_fills: bool,
    limits: &Limits,
    out: &mut dyn Write,
) -> Result<()> {
    let (mut fills, mut row, left) = (BTreeMap::new(), Row::default(), *sheet.columns.start());
    let first_row = gaps.next_line().map_or(0, |line| line as u32 - 1);
    while let Some(visit) = gaps.next(&mut sheet, &mut row)? {
        fills.extend(
            visit.fills.into_iter().map(|fill| ((row.line as u32 - 1, left + fill.column as u32), fill)),
        );
    }
    drop(sheet);
    let (filled_part, has_fills) = (part_of(source, name)?, !fills.is_empty());
    let mut stale = HashMap::new();
    if has_fills {
        for (sheet, places) in stale::formulas(source, name, fills.keys().copied(), limits)? {
            stale.insert(part_of(source, &sheet)?.to_ascii_lowercase(), places);
        }
    }
    let (mut archive, mut copy) = (archive::open(source)?, ZipWriter::new_stream(out));
    let count = archive.len();
    let is_filled = |index: &usize| {
        archive
            .by_index(*index)
            .is_ok_and(|member| member.name().is_ok_and(|own| own.eq_ignore_ascii_case(&filled_part)))
    };
    let filled = (0..count).find(is_filled).ok_or_else(mismatch)?;
    let columns = fills.keys().map(|place| place.1).collect();
    let mut formats = first_formats(archive.by_index(filled).map_err(archive::damaged)?, first_row, columns)?;
    let styles = archive.index_for_name(STYLES).filter(|_| marks_fills);
    let mut highlights = marks_fills
        .then(|| Highlights::read(&mut archive.by_name(STYLES).map_err(archive::damaged)?))
        .transpose()?;
    // The formats come last, when it is known which of them need a highlighted copy.
    for index in (0..archive.len()).filter(|&index| Some(index) != styles).chain(styles) {
        let mut member = archive.by_index(index).map_err(archive::damaged)?;
        let name = member.name().map_err(archive::damaged)?.into_owned();
        copy.start_file(name.as_str(), SimpleFileOptions::default()).map_err(io::Error::from)?;
        let mut buffered = io::BufWriter::new(&mut copy);
        let stale = stale.remove(&name.to_ascii_lowercase());
        if index == filled || stale.is_some() {
            let mut patcher = Patcher {
                out: Writer::new(&mut buffered),
                fills: if index == filled { std::mem::take(&mut fills) } else { BTreeMap::new() },
                stale: stale.unwrap_or_default(),
                parser: gaps.outline().parser(),
                first_row,
                highlights,
                prefix: String::new(),
                formats: if index == filled { std::mem::take(&mut formats) } else { HashMap::new() },
            };
            patcher.copy(&mut member)?;
            highlights = patcher.highlights;
        } else if let Some(highlights) = highlights.take_if(|_| Some(index) == styles) {
            highlights.write(&mut buffered)?;
        } else if name == WORKBOOK && has_fills {
            recalculating(&mut member, &mut buffered)?;
        } else {
            io::copy(&mut member, &mut buffered)?;
        }
        buffered.flush()?;
    }
    Ok(copy.finish().map(drop).map_err(io::Error::from)?)
}
