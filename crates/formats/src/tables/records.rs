//! Tables in JSON: records, JSON Lines, lists by column, and the other forms of pandas' `to_json`.

use std::borrow::Cow;
use std::collections::HashMap;

use serde_json::value::RawValue;

use super::cell::Cell;
use super::row::{Declared, Origin, Row, Rows};
use crate::error::{Error, Result};
use crate::json_syntax::{INFINITIES, malformed, members};
use crate::{Hints, Limits, Reading};

/// Keys of the array forms, which a table's columns are not mistaken for.
const ARRAY_KEYS: [&str; 6] = ["re", "im", "rows", "cols", "values", "shape"];
const CELL_BYTES: f64 = 16.0;
/// A row's own list, its spare room, and its place in the document.
const ROW_BYTES: f64 = 120.0;

/// The cells of a table, as slices of its document.
#[derive(Default)]
pub struct Grid<'a> {
    pub columns: Vec<Declared>,
    /// Each row's cells that are there, by column. An index that is made of keys is not among them.
    rows: Vec<Vec<Option<&'a str>>>,
    /// Each row's key, where the rows have keys. They make the first column.
    keys: Vec<String>,
    /// The object of each row, or of each column, to which a missing cell would be added.
    objects: Objects<'a>,
    by_name: HashMap<String, usize>,
    next: usize,
}

#[derive(Default)]
enum Objects<'a> {
    #[default]
    None,
    OfRows(Vec<&'a str>),
    OfColumns(Vec<&'a str>),
}

fn items(text: &str) -> Result<Vec<&str>> {
    let items: Vec<&RawValue> = serde_json::from_str(text).map_err(malformed)?;
    Ok(items.into_iter().map(RawValue::get).collect())
}

fn unquoted(text: &str) -> Cow<'_, str> {
    serde_json::from_str::<String>(text).map_or(text.into(), Cow::from)
}

/// Before a table of so many rows is taken apart. Each cell but the last ends in a comma.
fn check_size(text: &str, rows: usize, limits: &Limits) -> Result<()> {
    let cells = memchr::memchr_iter(b',', text.as_bytes()).count();
    limits.check_memory(text.len() as f64 + 2.0 * CELL_BYTES * cells as f64 + 0.5 * ROW_BYTES * rows as f64)
}

fn ragged(what: &str) -> Error {
    Error::unreadable(format!("The table is ragged: its {what} are not equally long."))
}

impl<'a> Grid<'a> {
    /// `None` if the document is an array of another form.
    pub fn of(text: &'a str, limits: &Limits) -> Result<Option<Self>> {
        let (text, mut grid) = (text.trim(), Self::default());
        if text.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{')) {
            check_size(text, memchr::memchr_iter(b'{', text.as_bytes()).count(), limits)?;
            grid.add_records(items(text)?, limits)?;
        } else if !text.starts_with('{') {
            return Ok(None);
        } else {
            let values = serde_json::Deserializer::from_str(text).into_iter::<&RawValue>();
            let lines: Vec<&str> = values
                .map(|line| line.map(RawValue::get))
                .collect::<serde_json::Result<_>>()
                .map_err(malformed)?;
            if lines.len() > 1 {
                check_size(text, lines.len(), limits)?;
                grid.add_records(lines, limits)?;
            } else if !grid.add_object(text, limits)? {
                return Ok(None);
            }
        }
        for (at, column) in grid.columns.iter_mut().enumerate() {
            let has = |wanted: fn(char) -> bool| {
                grid.rows.iter().filter_map(|row| *row.get(at)?).any(|cell| cell.starts_with(wanted))
            };
            column.holds_strings =
                has(|mark| mark == '"') && !has(|mark| mark == '-' || mark.is_ascii_digit());
        }
        Ok(Some(grid))
    }

    fn column(&mut self, name: &str, limits: &Limits) -> Result<usize> {
        if let Some(&known) = self.by_name.get(name) {
            return Ok(known);
        }
        self.add_column(name, false);
        limits.check_memory(CELL_BYTES * self.columns.len() as f64 * self.rows.len() as f64)?;
        Ok(self.columns.len() - 1)
    }

    fn add_column(&mut self, name: &str, is_index: bool) {
        self.by_name.extend((!is_index).then(|| (name.to_owned(), self.columns.len())));
        self.columns.push(Declared { name: name.to_owned(), is_index, ..Declared::default() });
    }

    fn set(&mut self, row: usize, column: usize, cell: &'a str) {
        let cells = &mut self.rows[row];
        cells.resize(cells.len().max(column + 1), None);
        cells[column] = Some(cell);
    }

    fn add_records(&mut self, records: Vec<&'a str>, limits: &Limits) -> Result<()> {
        self.rows = vec![Vec::new(); records.len()];
        for (row, record) in records.iter().enumerate() {
            for (name, value) in members(record)? {
                let column = self.column(&name, limits)?;
                self.set(row, column, value.get());
            }
        }
        self.objects = Objects::OfRows(records);
        Ok(())
    }

    /// False if the object is not a table.
    fn add_object(&mut self, text: &'a str, limits: &Limits) -> Result<bool> {
        let parts: Vec<(String, &str)> =
            members(text)?.into_iter().map(|(name, value)| (name, value.get())).collect();
        let part = |key: &str| parts.iter().find(|(name, _)| name == key).map(|(_, value)| *value);
        let all_start =
            |mark: char| !parts.is_empty() && parts.iter().all(|(_, value)| value.starts_with(mark));
        let array_keys = ARRAY_KEYS.iter().filter(|key| part(key).is_some()).count();
        if array_keys < 2 && part("re").or(part("im")).is_none() {
            let count = |mark: u8, text: &str| memchr::memchr_iter(mark, text.as_bytes()).count();
            let first = parts.first().map_or(0, |part| count(b',', part.1));
            check_size(
                text,
                part("data").map_or(first.max(parts.len()), |data| count(b'[', data) + count(b'{', data)),
                limits,
            )?;
        }
        match (part("data"), part("columns"), part("schema")) {
            (Some(data), Some(names), _) => self.add_split(data, names, part("index"))?,
            (Some(data), _, Some(schema)) => {
                self.add_records(items(data)?, limits)?;
                let schema: serde_json::Value = serde_json::from_str(schema).map_err(malformed)?;
                let is_key = |name: &str| {
                    schema["primaryKey"].as_array().is_some_and(|keys| keys.iter().any(|key| key == name))
                };
                self.columns.iter_mut().for_each(|column| column.is_index = is_key(&column.name));
            }
            (Some(data), ..)
                if data.trim_start_matches(['[', ' ', '\n', '\r', '\t']).starts_with('{')
                    && data.starts_with('[') =>
            {
                self.add_records(items(data)?, limits)?
            }
            _ if all_start('{') => self.add_nested(parts, limits)?,
            _ if all_start('[')
                && parts.len() > 1
                && array_keys < 2
                && part("re").or(part("im")).is_none() =>
            {
                for (column, (name, list)) in parts.iter().enumerate() {
                    let cells = items(list)?;
                    if column > 0 && cells.len() != self.rows.len() {
                        return Err(ragged("lists"));
                    }
                    self.rows.resize(cells.len(), Vec::new());
                    self.add_column(name, false);
                    cells.into_iter().enumerate().for_each(|(row, cell)| self.set(row, column, cell));
                }
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn add_split(&mut self, data: &'a str, names: &str, index: Option<&str>) -> Result<()> {
        if let Some(index) = index {
            self.keys = items(index)?.into_iter().map(|key| unquoted(key).into_owned()).collect();
            self.add_column("", true);
        }
        items(names)?.into_iter().for_each(|name| self.add_column(&unquoted(name), false));
        for row in items(data)? {
            let cells: Vec<_> =
                index.map(|_| None).into_iter().chain(items(row)?.into_iter().map(Some)).collect();
            if cells.len() != self.columns.len() {
                return Err(ragged("rows"));
            }
            self.rows.push(cells);
        }
        if index.is_some() && self.keys.len() != self.rows.len() {
            Err(ragged("index and data"))
        } else {
            Ok(())
        }
    }

    /// Objects in an object. The outer keys name the columns, as pandas has it by default, unless
    /// they count from 0 while the inner ones do not, or an inner object mixes strings and numbers.
    fn add_nested(&mut self, parts: Vec<(String, &'a str)>, limits: &Limits) -> Result<()> {
        self.add_column("", true);
        let first = members(parts[0].1)?;
        let has = |wanted: fn(char) -> bool| first.iter().any(|(_, value)| value.get().starts_with(wanted));
        let counts = parts.iter().enumerate().all(|(at, (key, _))| *key == at.to_string());
        let has_names = first.iter().any(|(key, _)| key.parse::<i64>().is_err());
        if counts && has_names && parts.len() > first.len()
            || has(|mark| mark == '"') && has(|mark| mark.is_ascii_digit())
        {
            let records;
            (self.keys, records) = parts.into_iter().unzip();
            return self.add_records(records, limits);
        }
        let (mut row_of, mut objects) = (HashMap::new(), vec![""]);
        for (column, (name, object)) in (1..).zip(parts) {
            self.add_column(&name, false);
            for (key, value) in members(object)? {
                let row = *row_of.entry(key.clone()).or_insert_with(|| {
                    self.keys.push(key);
                    self.rows.push(Vec::new());
                    self.rows.len() - 1
                });
                limits.check_memory(CELL_BYTES * self.columns.len() as f64 * self.rows.len() as f64)?;
                self.set(row, column, value.get());
            }
            objects.push(object);
        }
        self.objects = Objects::OfColumns(objects);
        Ok(())
    }

    /// For an array, whose lines have no names but their places. An object's members come in any order, so
    /// keys that are whole numbers are sorted, and rows that are named as the columns are follow those.
    pub fn in_order_of_keys(mut self) -> Self {
        let by_number = |names: Vec<&str>| {
            let numbers: Vec<i64> = names.iter().map(|name| name.parse().ok()).collect::<Option<_>>()?;
            let mut order: Vec<usize> = (0..numbers.len()).collect();
            order.sort_by_key(|&at| numbers[at]);
            Some(order)
        };
        let first = self.columns.iter().take_while(|column| column.is_index).count();
        if matches!(self.objects, Objects::None) {
            return self;
        } else if let Some(order) =
            by_number(self.columns[first..].iter().map(|column| &*column.name).collect())
        {
            let order: Vec<usize> = (0..first).chain(order.into_iter().map(|at| first + at)).collect();
            self.columns = order.iter().map(|&at| self.columns[at].clone()).collect();
            self.rows
                .iter_mut()
                .for_each(|row| *row = order.iter().map(|&at| row.get(at).copied().flatten()).collect());
        }
        let row_of: HashMap<&str, usize> = self.keys.iter().map(String::as_str).zip(0..).collect();
        let by_name: Option<Vec<usize>> =
            self.columns[first..].iter().map(|column| row_of.get(&*column.name).copied()).collect();
        let order = by_name.or_else(|| by_number(self.keys.iter().map(String::as_str).collect()));
        let order = order.filter(|order| order.len() == self.rows.len() && order.len() == self.keys.len());
        if let Some(order) = order {
            self.rows = order.iter().map(|&at| self.rows[at].clone()).collect();
            self.keys = order.iter().map(|&at| self.keys[at].clone()).collect();
        }
        // Nothing is written back into an array's document.
        Self { objects: Objects::None, ..self }
    }

    /// A cell's text in the document, or the object that lacks it and the key that it would have.
    pub fn locate(&self, row: usize, column: usize) -> Option<std::result::Result<&'a str, (&'a str, &str)>> {
        Some(match (self.rows.get(row)?.get(column).copied().flatten(), &self.objects) {
            (Some(cell), _) => Ok(cell),
            (None, Objects::OfRows(objects)) => Err((objects[row], &self.columns.get(column)?.name)),
            (None, Objects::OfColumns(objects)) => Err((objects.get(column)?, &self.keys[row])),
            (None, Objects::None) => return None,
        })
    }
}

impl Rows for Grid<'_> {
    fn origin(&self) -> Origin {
        Origin::Typed(self.columns.clone())
    }

    fn next_into(&mut self, row: &mut Row) -> Result<bool> {
        let Some(cells) = self.rows.get(self.next) else { return Ok(false) };
        row.start(self.next as u64 + 1);
        self.keys.get(self.next).iter().for_each(|key| row.push(None, key.as_bytes()));
        for column in row.width()..self.columns.len() {
            let text = cells.get(column).copied().flatten().unwrap_or("null");
            match text.as_bytes()[0] {
                b'n' => row.push(Some(Cell::Gap), b""),
                b't' | b'f' => row.push(Some(Cell::Truth(text == "true")), text.as_bytes()),
                _ if INFINITIES.contains(&text) => row.push(Some(Cell::Real(f64::INFINITY)), b""),
                b'"' => row.push(None, unquoted(text).as_bytes()),
                _ => row.push(Some(text.parse().map_or(Cell::Text, Cell::Real)), text.as_bytes()),
            }
        }
        self.next += 1;
        Ok(true)
    }
}

pub fn read(mut grid: Grid, hints: &Hints, limits: &Limits) -> Result<Reading> {
    super::read_typed(&mut grid, "json", hints, limits)
}
