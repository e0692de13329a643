//! Turns rows of cells, from text, a workbook or Parquet, into an array or a list of entries.

use std::collections::HashSet;

use super::binary::arranged;
use super::bulk::Parsed;
use super::cell::{Cell, CellParser};
use super::labels::Labels;
use super::layout::{Arrangement, Layout};
use super::row::Row;
use super::{Hints, Limits, Reading, Want};
use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result, quoted};
use crate::linalg::Complex64;
use crate::linalg::threads::map_parts;
use crate::problems::reading;

/// The layout is decided from this many rows, or from fewer if they hold this many cells.
const SAMPLE: (usize, usize) = (1000, 500_000);

pub trait Rows {
    /// Fills `row` with the next one; false at the end.
    fn next_into(&mut self, row: &mut Row) -> Result<bool>;

    /// Hands many rows to `take` at once, if they are plain entries. False if it handed over none.
    fn next_entries(
        &mut self,
        _columns: [usize; 3],
        _width: usize,
        _take: &mut dyn FnMut(&[Parsed]) -> Result<()>,
    ) -> Result<bool> {
        Ok(false)
    }
}

pub fn read(rows: &mut dyn Rows, parser: &mut CellParser, hints: &Hints, limits: &Limits) -> Result<Reading> {
    let (mut sample, mut row, mut cells) = (Vec::new(), Row::default(), 0);
    while sample.len() < SAMPLE.0 && (cells < SAMPLE.1 || sample.len() < 4) && rows.next_into(&mut row)? {
        cells += row.cells.len();
        limits.check_memory(64.0 * cells as f64)?;
        sample.push(row.clone());
    }
    let layout = Layout::of(&sample, parser, hints)?;
    let mut builder = Builder {
        layout: &layout,
        want: hints.want,
        parser,
        limits,
        entries: Entries::default(),
        labels: Default::default(),
        row_labels: Vec::new(),
        empty_rows: 0,
    };
    sample[layout.start..].iter().try_for_each(|row| builder.add(row))?;
    loop {
        if let Arrangement::Entries(columns) = layout.arrangement
            && !builder.parser.decimal_comma
            && rows.next_entries(columns, layout.width, &mut |pieces| builder.add_plain(pieces))?
        {
            continue;
        } else if !rows.next_into(&mut row)? {
            return builder.finish();
        }
        builder.add(&row)?;
    }
}

struct Builder<'a> {
    layout: &'a Layout,
    want: Want,
    parser: &'a mut CellParser,
    limits: &'a Limits,
    /// For a dense table, only `values` and `imaginary` are filled.
    entries: Entries,
    labels: [Labels; 2],
    row_labels: Vec<Vec<String>>,
    /// Rows of nothing but separators since the last data row.
    empty_rows: usize,
}

impl Builder<'_> {
    fn add(&mut self, row: &Row) -> Result<()> {
        let width = self.layout.width;
        if row.is_empty() {
            self.empty_rows += usize::from(row.cells.len() >= width.max(2));
            return Ok(());
        } else if row.is_comment(width, self.parser) {
            return Ok(());
        } else if row.cells.len() < width
            || (width..row.cells.len()).any(|column| !row.cell(column).is_empty())
        {
            return Err(Error::unreadable(format!(
                "The rows are ragged: line {} has {} cells, where the others have {width}.",
                row.line,
                row.cells.len()
            )));
        }
        match self.layout.arrangement {
            Arrangement::Entries(columns) => self.add_entry(row, columns)?,
            Arrangement::Table { label_columns } => self.add_table_row(row, label_columns)?,
        }
        if row.line.is_multiple_of(64) { self.check_memory() } else { Ok(()) }
    }

    fn check_memory(&self) -> Result<()> {
        let labels = self.labels[0].count() + self.labels[1].count() + self.row_labels.len();
        self.limits.check_memory(16.0 * self.entries.values.len() as f64 + 100.0 * labels as f64)
    }

    fn add_plain(&mut self, pieces: &[Parsed]) -> Result<()> {
        let Entries { rows, cols, values, .. } = &mut self.entries;
        let sides = self.labels.iter_mut().zip([(rows, None), (cols, Some(values))]).enumerate();
        // Numbering goes in order of appearance, so only the two sides can be shared out.
        let numbered = map_parts(sides.collect(), |(side, (labels, (indices, mut values)))| {
            pieces.iter().try_for_each(|piece| {
                values.iter_mut().for_each(|values| values.extend_from_slice(&piece.values));
                labels.index_all(&piece.labels[side], indices)
            })
        });
        numbered.into_iter().collect::<Result<()>>()?;
        self.check_memory()
    }

    /// The value in a cell; NaN for a gap.
    #[inline]
    fn value(&mut self, row: &Row, column: usize) -> Result<Complex64> {
        let problem = match self.parser.parse(row.cell(column)) {
            Cell::Real(value) if value.is_finite() => return Ok(value.into()),
            Cell::Complex(value) if value.is_finite() && self.want != Want::Observed => return Ok(value),
            Cell::Gap if self.want == Want::Observed => return Ok(f64::NAN.into()),
            Cell::Gap => "is a gap, and this field needs every value",
            Cell::Text => {
                "is not a number. If it is a label, or has another decimal mark, set label_columns, header or decimal"
            }
            Cell::Complex(_) if self.want == Want::Observed => {
                "is complex, and completion takes real numbers"
            }
            _ => "is infinite",
        };
        let text = String::from_utf8_lossy(row.cell(column));
        Err(Error::unreadable(format!(
            "Line {}, column {}: {} {problem}.",
            row.line,
            column + 1,
            quoted(&text)
        )))
    }

    fn add_entry(&mut self, row: &Row, columns: [usize; 3]) -> Result<()> {
        let value = self.value(row, columns[2])?.re;
        let mut indices = [0; 2];
        for side in 0..2 {
            indices[side] = match row.cell(columns[side]) {
                [] => {
                    return Err(Error::unreadable(format!(
                        "Line {}, column {}: the label is missing.",
                        row.line,
                        columns[side] + 1
                    )));
                }
                label => self.labels[side].index(label)?,
            };
        }
        if !value.is_nan() {
            self.entries.push(indices[0], indices[1], value);
        }
        Ok(())
    }

    fn add_table_row(&mut self, row: &Row, label_columns: usize) -> Result<()> {
        // Without labels, a row of gaps keeps its place, or every later row would move up.
        if self.want == Want::Observed && label_columns == 0 {
            self.entries.shape.0 += std::mem::take(&mut self.empty_rows);
        }
        if self.want == Want::Observed && label_columns > 0 {
            self.row_labels.push(
                (0..label_columns)
                    .map(|column| String::from_utf8_lossy(row.cell(column)).into_owned())
                    .collect(),
            );
        }
        for column in label_columns..self.layout.width {
            let value = self.value(row, column)?;
            let entries = &mut self.entries;
            if self.want != Want::Observed {
                if value.im != 0.0 || !entries.imaginary.is_empty() {
                    entries.imaginary.resize(entries.values.len(), 0.0);
                    entries.imaginary.push(value.im);
                }
                entries.values.push(value.re);
            } else if !value.re.is_nan() {
                entries.push(entries.shape.0 as u32, (column - label_columns) as u32, value.re);
            }
        }
        self.entries.shape.0 += 1;
        self.empty_rows = 0;
        Ok(())
    }

    fn finish(self) -> Result<Reading> {
        let Self { layout, mut entries, .. } = self;
        let name = |column: usize| {
            layout.header.as_ref().map_or(format!("column {}", column + 1), |names| quoted(&names[column]))
        };
        let mut notes = vec![if layout.header.is_some() { "header" } else { "no header" }.to_owned()];
        notes.extend(layout.notes.iter().cloned());
        let data = match layout.arrangement {
            Arrangement::Entries(columns) => {
                let [rows, cols] = self.labels.map(Labels::into_names);
                let [row, col, value] = columns.map(name);
                notes.push(format!("entries (rows from {row}, columns from {col}, values from {value})"));
                let ignored: Vec<String> =
                    (0..layout.width).filter(|column| !columns.contains(column)).take(20).map(name).collect();
                notes.extend((!ignored.is_empty()).then(|| format!("ignored {}", ignored.join(" and "))));
                Data::Sparse(Entries {
                    shape: (rows.len(), cols.len()),
                    row_labels: Some(rows),
                    col_labels: Some(cols),
                    ..entries
                })
            }
            Arrangement::Table { label_columns } => {
                entries.shape.1 = layout.width - label_columns;
                notes.push("table".to_owned());
                notes.extend((label_columns > 0).then(|| {
                    format!("{label_columns} label column{}", if label_columns > 1 { "s" } else { "" })
                }));
                if self.want == Want::Observed {
                    notes.extend(
                        (self.empty_rows > 0 && label_columns == 0)
                            .then(|| format!("dropped {} empty rows at the end", self.empty_rows)),
                    );
                    let by_column = (0..label_columns)
                        .map(|column| self.row_labels.iter().map(|parts| parts[column].clone()).collect());
                    let joined = (label_columns > 1)
                        .then(|| self.row_labels.iter().map(|parts| parts.join(" | ")).collect());
                    entries.row_labels = first_unique(by_column.chain(joined), "rows", &mut notes)?;
                    entries.col_labels = first_unique(
                        layout.header.iter().map(|names| names[label_columns..].to_vec()),
                        "columns",
                        &mut notes,
                    )?;
                    Data::Sparse(entries)
                } else if entries.imaginary.is_empty() {
                    Data::Dense(arranged(&[entries.shape.0, entries.shape.1], false, entries.values)?)
                } else {
                    let values = entries
                        .values
                        .iter()
                        .zip(&entries.imaginary)
                        .map(|(&re, &im)| Complex64::new(re, im));
                    Data::Dense(arranged(&[entries.shape.0, entries.shape.1], false, values.collect())?)
                }
            }
        };
        Ok(Reading { data, read_as: notes.join(", ") })
    }
}

/// The first of the candidate labellings that tells every line apart.
fn first_unique(
    candidates: impl Iterator<Item = Vec<String>>,
    noun: &str,
    notes: &mut Vec<String>,
) -> Result<Option<Vec<String>>> {
    let mut candidates = candidates.peekable();
    let had_any = candidates.peek().is_some();
    let unique = candidates.find(|labels| labels.iter().collect::<HashSet<_>>().len() == labels.len());
    notes.extend(
        (had_any && unique.is_none()).then(|| format!("{noun} by position because their labels repeat")),
    );
    let mut checked = Labels::default();
    unique.iter().flatten().try_for_each(|label| checked.index(label.as_bytes()).map(drop))?;
    Ok(unique)
}

/// Reads a dense array of three columns as labelled entries, if the user says that it is one.
pub fn apply_layout(reading: Reading, hints: &Hints) -> Result<Reading> {
    let Reading { data: Data::Dense(array), read_as } = reading else { return Ok(reading) };
    if hints.want != Want::Observed || hints.table.layout != Some(reading::Layout::Entries) {
        return Ok(Reading { data: Data::Dense(array), read_as });
    }
    let table = match array.into_numeric()? {
        Array::Real(table) if table.ndim() == 2 && table.shape()[1] == 3 => table,
        _ => {
            return Err(Error::invalid(
                "layout",
                "layout=entries needs an array of three real columns: row, column and value.",
            ));
        }
    };
    let (mut entries, mut rows, mut cols) = (Entries::default(), Labels::default(), Labels::default());
    for entry in table.rows() {
        entries.push(rows.index_of_number(entry[0])?, cols.index_of_number(entry[1])?, entry[2]);
    }
    let entries = Entries {
        shape: (rows.count(), cols.count()),
        row_labels: Some(rows.into_names()),
        col_labels: Some(cols.into_names()),
        ..entries
    };
    Ok(Reading { data: Data::Sparse(entries), read_as: read_as + ", labelled entries" })
}
