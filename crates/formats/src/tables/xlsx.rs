//! Excel workbooks.

use std::io::{self, BufReader, Read};

use calamine::{DataRef, Dimensions, Reader, Xlsx};
use quick_xml::XmlVersion;
use quick_xml::events::BytesStart;

use super::budget::TextBudget;
use super::cell::Cell;
use super::dialect::Votes;
use super::remarks::Examples;
use super::row::{Origin, Row, Rows};
use crate::archive::{self, damaged as damaged_zip};
use crate::error::{Error, Result, quoted};
use crate::iteration::WarningCode;
use crate::problems::reading::DecimalMark;
use crate::schema::Mark;
use crate::{Hints, Input, Limits, Reading, Source};

pub type Workbook<'a> = Xlsx<BufReader<Box<dyn Input + 'a>>>;
/// Excel's own limits.
pub const GRID: (u32, u32) = (1 << 20, 1 << 14);

pub fn damaged(error: impl std::fmt::Display) -> Error {
    Error::unreadable(format!("The workbook is damaged: {error}."))
}

pub fn is_workbook(source: &Source) -> bool {
    let archive = source.open().ok().and_then(|reader| zip::ZipArchive::new(reader).ok());
    archive.is_some_and(|archive| archive.file_names().flatten().any(|name| name.starts_with("xl/")))
}

pub fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let found =
        element.attributes().flatten().find(|attribute| attribute.key.local_name().as_ref() == name)?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

/// The sizes in a zip's directory are only claims, so the members are measured.
pub fn check_sizes(source: &Source, limits: &Limits) -> Result<()> {
    let mut archive = archive::open(source)?;
    let mut total = 0;
    for index in 0..archive.len() {
        let room = limits.decompressed.min(limits.memory).saturating_add(1);
        total += io::copy(&mut archive.by_index(index).map_err(damaged_zip)?.take(room), &mut io::sink())?;
        limits.check_decompressed(total)?;
        limits.check_memory(total as f64)?;
    }
    Ok(())
}

pub fn open<'a>(source: &'a Source, limits: &Limits) -> Result<Workbook<'a>> {
    check_sizes(source, limits)?;
    Xlsx::new(BufReader::new(source.open()?)).map_err(damaged)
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

/// A cell's name, such as `AB12`, from its row and column counted from 0.
pub fn cell_name(row: u32, column: u32) -> String {
    let mut letters = Vec::new();
    let mut rest = column + 1;
    while rest > 0 {
        letters.insert(0, b'A' + ((rest - 1) % 26) as u8);
        rest = (rest - 1) / 26;
    }
    format!("{}{}", String::from_utf8_lossy(&letters), u64::from(row) + 1)
}

struct Filled {
    place: (u32, u32),
    /// `None` for a string.
    cell: Option<Cell>,
    text: String,
    is_formula: bool,
}

/// A sheet's filled cells, as rows over the columns in use.
pub struct Sheet {
    cells: std::iter::Peekable<std::vec::IntoIter<Filled>>,
    pub columns: std::ops::RangeInclusive<u32>,
    next_row: u32,
    /// Formulas that have no saved value.
    unsaved: Examples,
    /// That of the numbers which are stored as text.
    decimal_mark: DecimalMark,
    /// The merged regions still to come, from the last.
    merged: Vec<Dimensions>,
    /// For each column in use, the last row that one of the others covers.
    covered_to: Vec<Option<u32>>,
}

fn content(value: &DataRef) -> (Option<Cell>, String) {
    match value {
        DataRef::Empty => (Some(Cell::Gap), String::new()),
        DataRef::Int(value) => (Some(Cell::Real(*value as f64)), value.to_string()),
        DataRef::Float(value) => (Some(Cell::of_number(*value)), String::new()),
        DataRef::Bool(truth) => (Some(Cell::Truth(*truth)), truth.to_string().to_uppercase()),
        DataRef::SharedString(text) => (None, (*text).to_owned()),
        DataRef::String(text) => (None, text.clone()),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => (Some(Cell::Moment), text.clone()),
        DataRef::Error(error) => (Some(Cell::Gap), error.to_string()),
        DataRef::DateTime(moment) => {
            let (year, month, day, hour, minute, second, _) = moment.to_ymd_hms_milli();
            let (date, time) =
                (format!("{year}-{month:02}-{day:02}"), format!("{hour:02}:{minute:02}:{second:02}"));
            let spelt = match () {
                () if (0.0..1.0).contains(&moment.as_f64()) => time,
                () if moment.is_duration() => {
                    format!("{}:{minute:02}:{second:02}", (24.0 * moment.as_f64() + 1e-6).floor())
                }
                () if (hour, minute, second) == (0, 0, 0) => date,
                () => format!("{date} {time}"),
            };
            (Some(Cell::Moment), spelt)
        }
    }
}

/// A pivot table writes each of its outer labels once, beside the first of its rows. They reach down as merged cells do.
fn implied_merges(cells: &[Filled], columns: std::ops::RangeInclusive<u32>) -> Vec<Dimensions> {
    /// Pivot tables are rarely nested deeper.
    const MAX_LEVELS: usize = 4;
    let in_column = |column: u32| cells.iter().filter(|cell| cell.place.1 == column).collect::<Vec<_>>();
    let mut regions = Vec::new();
    for column in columns.take(MAX_LEVELS) {
        let (outer, inner) = (in_column(column), in_column(column + 1));
        let are_words = |cells: &[&Filled]| cells.iter().all(|cell| cell.cell.is_none_or(Cell::is_text));
        let repeats = outer.windows(2).any(|pair| pair[0].text == pair[1].text);
        let Some(last) = inner.last().filter(|_| are_words(&outer) && are_words(&inner) && !repeats) else {
            break;
        };
        if 2 * outer.len() > inner.len() + 1 {
            break;
        }
        let ends = outer.iter().skip(1).map(|next| next.place.0 - 1).chain([last.place.0]);
        regions.extend(
            outer.iter().zip(ends).map(|(label, end)| Dimensions { start: label.place, end: (end, column) }),
        );
    }
    regions
}

impl Sheet {
    /// Leaves out the first `skip` rows.
    pub fn open(source: &Source, name: &str, skip: usize, limits: &Limits) -> Result<Self> {
        let mut workbook = open(source, limits)?;
        let mut merged = workbook.merge_cells_by_sheet_name(name).unwrap_or_default();
        let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
        let (mut cells, mut unsaved, mut bytes) = (Vec::new(), Examples::default(), 0);
        let mut budget = TextBudget::new(source.length()?, limits);
        while let Some(record) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
            let (place, is_empty) = (record.pos, record.value == DataRef::Empty);
            if place.0 >= GRID.0 || place.1 >= GRID.1 {
                return Err(Error::unreadable("The workbook is damaged: a cell lies outside the grid."));
            } else if is_empty && record.formula.is_some() {
                unsaved.add(|| cell_name(place.0, place.1));
            }
            if is_empty {
                continue;
            }
            let (cell, text) = content(&record.value);
            budget.spend(text.as_bytes(), u64::from(place.0) + 1)?;
            bytes += size_of::<Filled>() + text.len();
            limits.check_memory(bytes as f64)?;
            cells.push(Filled { place, cell, text, is_formula: record.formula.is_some() });
        }
        cells.sort_by_key(|cell| cell.place);
        cells.dedup_by_key(|cell| cell.place);
        let columns = || cells.iter().map(|cell| cell.place.1);
        let (Some(last), Some(left), Some(right)) = (cells.last(), columns().min(), columns().max()) else {
            return Err(with_unsaved(Error::unreadable("The sheet is empty."), &unsaved));
        };
        let first = cells[0].place.0.max(skip.min(GRID.0 as usize) as u32);
        limits.check_memory(
            8.0 * f64::from(last.place.0.saturating_sub(first) + 1) * f64::from(right - left + 1),
        )?;
        cells.retain(|cell| cell.place.0 >= first);
        merged.extend(implied_merges(&cells, left..=right));
        merged.sort_by_key(|region| std::cmp::Reverse(region.start));
        let mut votes = Votes::new();
        cells.iter().filter(|cell| cell.cell.is_none()).for_each(|cell| votes.add(cell.text.as_bytes()));
        Ok(Self {
            decimal_mark: if votes.counts[1] > votes.counts[0] {
                DecimalMark::Comma
            } else {
                DecimalMark::Point
            },
            next_row: first,
            columns: left..=right,
            cells: cells.into_iter().peekable(),
            unsaved,
            merged,
            covered_to: vec![None; (right - left + 1) as usize],
        })
    }
}

impl Rows for Sheet {
    fn origin(&self) -> Origin {
        Origin::Sheet
    }

    fn next_into(&mut self, row: &mut Row) -> Result<bool> {
        row.start(u64::from(self.next_row) + 1);
        let more = self.cells.peek().is_some();
        let (left, mut corners) = (*self.columns.start(), Vec::new());
        while let Some(region) = self.merged.pop_if(|region| region.start.0 <= self.next_row) {
            let columns = region.start.1.max(left)..=region.end.1.min(*self.columns.end());
            for column in columns {
                let covered_to = &mut self.covered_to[(column - left) as usize];
                *covered_to = Some(region.end.0).max(*covered_to);
            }
            corners.push(region.start);
        }
        for (at, column) in self.columns.clone().enumerate() {
            let place = (self.next_row, column);
            let Some(Filled { cell, text, is_formula, .. }) = self.cells.next_if(|cell| cell.place == place)
            else {
                let is_covered =
                    self.covered_to[at] >= Some(self.next_row) && corners.binary_search(&place).is_err();
                row.marks.extend(is_covered.then_some((at, Mark::Merged)));
                row.push(None, b"");
                continue;
            };
            row.marks.extend(is_formula.then_some((at, Mark::Formula)));
            row.push(cell, text.as_bytes());
        }
        self.next_row += 1;
        Ok(more)
    }
}

fn unsaved_message(cells: String) -> String {
    format!(
        "These formulas have no saved value, and were read as empty: {cells}. Open the workbook in a spreadsheet program, and save it."
    )
}

fn with_unsaved(mut error: Error, unsaved: &Examples) -> Error {
    unsaved.listed().into_iter().for_each(|cells| error.detail += &format!(" {}", unsaved_message(cells)));
    error
}

pub fn read(source: &Source, name: &str, hints: &Hints, limits: &Limits) -> Result<Reading> {
    let mut sheet = Sheet::open(source, name, hints.file.skip_lines.unwrap_or(0), limits)?;
    let format = format!("xlsx, sheet {}", quoted(name));
    let mut hints = hints.clone();
    hints.file.decimal.get_or_insert(sheet.decimal_mark);
    let mut reading = super::read_typed(&mut sheet, &format, &hints, limits)
        .map_err(|error| with_unsaved(error, &sheet.unsaved))?;
    reading.warnings.extend(sheet.unsaved.warning(WarningCode::UnreadCells, unsaved_message));
    reading.table.iter_mut().for_each(|table| table.outline.sheet = Some(name.to_owned()));
    Ok(reading)
}
