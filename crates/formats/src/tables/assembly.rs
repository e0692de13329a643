//! Gathers the rows of a table, whose columns have their roles, into a matrix or a list of entries.

use std::collections::HashSet;

use super::bulk::Parsed;
use super::cell::{Cell, CellParser, upper_limit};
use super::columns::{Column, ColumnType, Mixture, Tally};
use super::outline::{Placement, Runs};
use super::remarks::{Examples, Remarks};
use super::roles::{Evidence, Role, Roles};
use super::row::{Origin, Row};
use super::texts::{GapMarks, STRING_BYTES, Texts};
use crate::binary::arranged;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result, quoted};
use crate::labels::{Labels, MAX_LABEL_BYTES};
use crate::linalg::Complex64;
use crate::linalg::threads::map_parts;
use crate::schema::{self, Content, Mark, Schema};
use crate::{Limits, Want};

const ENTRY_BYTES: usize = 16;

/// A column of values, over the whole file.
struct Values {
    position: usize,
    tally: Tally,
    /// The first word in it, and its line.
    first_word: Option<(u64, String)>,
    marks: Vec<(u32, Mark)>,
}

pub struct Assembly<'a> {
    pub columns: Vec<Column>,
    pub roles: Roles,
    pub lines: Runs,
    pub origin: Origin,
    /// A dense array may have gaps.
    pub allows_gaps: bool,
    /// The columns that name the rows, once that is settled.
    pub naming: Vec<usize>,
    /// Words among the numbers, which were taken as gaps.
    pub unread: Examples,
    want: Want,
    limits: &'a Limits,
    values: Vec<Values>,
    /// For a dense table, only `values` and `imaginary` are filled.
    entries: Entries,
    keys: [Labels; 2],
    last_row_key: Option<u32>,
    /// Each label column's position and cells.
    labels: Vec<(usize, Vec<String>)>,
    label_bytes: usize,
    /// The other columns of a table with gaps.
    texts: Vec<Texts>,
    gap_marks: GapMarks,
}

fn fault(line: u64, column: usize, text: &str, problem: &str) -> Error {
    Error::unreadable(format!("Line {line}, column {}: {} {problem}.", column + 1, quoted(text)))
}

fn not_a_number(line: u64, column: usize, text: &str, want: Want) -> Error {
    let cure = match want {
        Want::Observed => {
            "If it marks a gap, set gap_marks. If the column is not data, set ignore_columns. Or set header or decimal"
        }
        _ => "If it is a label, or has another decimal mark, set label_columns, header or decimal",
    };
    fault(line, column, text, &format!("is not a number. {cure}"))
}

impl<'a> Assembly<'a> {
    pub fn new(columns: Vec<Column>, roles: Roles, want: Want, limits: &'a Limits) -> Self {
        let with_role =
            |role| roles.roles.iter().enumerate().filter(move |(_, own)| **own == role).map(|(at, _)| at);
        let keeps_labels = want == Want::Observed && roles.entries.is_none();
        Self {
            values: with_role(Role::Value)
                .map(|position| Values {
                    position,
                    tally: Tally::default(),
                    first_word: None,
                    marks: Vec::new(),
                })
                .collect(),
            labels: with_role(Role::Label).filter(|_| keeps_labels).map(|at| (at, Vec::new())).collect(),
            texts: (0..columns.len())
                .filter(|&at| keeps_labels && roles.roles[at] != Role::Value)
                .map(Texts::new)
                .collect(),
            gap_marks: GapMarks::default(),
            columns,
            roles,
            lines: Runs::default(),
            origin: Origin::Text { keeps_empty_cells: true },
            allows_gaps: false,
            naming: Vec::new(),
            unread: Examples::default(),
            want,
            limits,
            entries: Entries::default(),
            keys: Default::default(),
            last_row_key: None,
            label_bytes: 0,
        }
    }

    /// Without labels, a row of gaps keeps its place, or every later row would move up.
    pub fn keeps_empty_rows(&self) -> bool {
        self.want == Want::Observed
            && self.roles.entries.is_none()
            && !self
                .roles
                .roles
                .iter()
                .zip(&self.columns)
                .any(|(&role, column)| role != Role::Value && column.tally.gaps == 0)
    }

    pub fn add_empty_rows(&mut self, rows: &Runs) -> Result<()> {
        let mut row = Row::default();
        rows.iter().try_for_each(|line| {
            row.start(line);
            self.add(&row, &mut CellParser::default())
        })
    }

    pub fn add(&mut self, row: &Row, parser: &mut CellParser) -> Result<()> {
        match self.roles.entries {
            Some(columns) => self.add_entry(row, columns, parser)?,
            None => self.add_table_row(row, parser)?,
        }
        self.lines.add(row.line, 1);
        self.check_memory()
    }

    fn check_memory(&self) -> Result<()> {
        let entries = self.entries.values.len() + self.entries.shape.0 + self.lines.0.len();
        let keys =
            self.keys[0].bytes() + self.keys[1].bytes() + self.texts.iter().map(Texts::bytes).sum::<usize>();
        self.limits.check_memory((ENTRY_BYTES * entries + keys + self.label_bytes) as f64)
    }

    /// Adds entries from the fast path. Returns the last one's line.
    pub fn add_plain(&mut self, first_line: u64, pieces: &[Parsed]) -> Result<u64> {
        let Entries { rows, cols, values, .. } = &mut self.entries;
        let sides = self.keys.iter_mut().zip([(rows, None), (cols, Some(values))]).enumerate();
        // Numbering goes in order of appearance, so only the two sides can be shared out.
        let numbered = map_parts(sides.collect(), |(side, (labels, (indices, mut values)))| {
            pieces.iter().try_for_each(|piece| {
                values.iter_mut().for_each(|values| values.extend_from_slice(&piece.values));
                labels.index_all(&piece.labels[side], indices)
            })
        });
        numbered.into_iter().collect::<Result<()>>()?;
        let count = pieces.iter().map(|piece| piece.values.len() as u64).sum();
        self.lines.add(first_line, count);
        self.check_memory().map(|()| first_line + count - 1)
    }

    /// The value in the `index`th column of values; NaN for a gap, and for a word that may be one.
    #[inline]
    fn value(&mut self, row: &Row, index: usize, parser: &mut CellParser) -> Result<Complex64> {
        let values = &mut self.values[index];
        let (column, cell) = (values.position, row.cell(values.position, parser));
        values.tally.add(cell, row, column);
        let has_gaps = self.want == Want::Observed;
        let problem = match (cell, cell.real()) {
            (_, Some(value)) if value.is_finite() => return Ok(value.into()),
            (Cell::Complex(value), _) if value.is_finite() && !has_gaps => return Ok(value),
            (Cell::Gap, _) if has_gaps || self.allows_gaps => {
                self.gap_marks.add(&row.label(column));
                return Ok(f64::NAN.into());
            }
            (Cell::Text | Cell::Moment, _) if has_gaps && self.roles.entries.is_none() => {
                values.first_word.get_or_insert_with(|| (row.line, row.text(column)));
                values.marks.push((
                    self.entries.shape.0 as u32,
                    upper_limit(&row.text(column), parser).map_or(Mark::Word, Mark::Below),
                ));
                self.label_bytes += size_of::<(u32, Mark)>();
                return Ok(f64::NAN.into());
            }
            (Cell::Text | Cell::Moment, _) => {
                return Err(not_a_number(row.line, column, &row.text(column), self.want));
            }
            (Cell::Gap, _) => "is a gap, and this field needs every value",
            (Cell::Complex(_), _) if has_gaps => "is complex, and completion takes real numbers",
            _ if has_gaps => "is infinite. To take it as a gap, set gap_marks=inf,-inf",
            _ => "is infinite",
        };
        Err(fault(row.line, column, &row.text(column), problem))
    }

    fn add_entry(&mut self, row: &Row, columns: [usize; 3], parser: &mut CellParser) -> Result<()> {
        let value = self.value(row, 0, parser)?.re;
        let mut indices = [0; 2];
        for side in 0..2 {
            // In a sheet, a row's key is often written only where it changes.
            let merged = self.last_row_key.filter(|_| matches!(self.origin, Origin::Sheet) && side == 0);
            indices[side] = match (&row.label(columns[side])[..], merged) {
                ([], Some(above)) => above,
                ([], None) => {
                    let place = format!("Line {}, column {}", row.line, columns[side] + 1);
                    return Err(Error::unreadable(format!("{place}: the label is missing.")));
                }
                (label, _) => self.keys[side].index(label)?,
            };
        }
        self.last_row_key = Some(indices[0]);
        if !value.is_nan() {
            self.entries.push(indices[0], indices[1], value);
        }
        Ok(())
    }

    fn add_table_row(&mut self, row: &Row, parser: &mut CellParser) -> Result<()> {
        for (column, labels) in &mut self.labels {
            let label = match labels.last() {
                Some(above) if row.is_merged(*column) => above.clone(),
                _ => row.text(*column),
            };
            // Joining labels and testing them takes as much again.
            self.label_bytes += 2 * (STRING_BYTES + label.len());
            labels.push(label);
        }
        for texts in &mut self.texts {
            texts.add(row);
        }
        for &(column, mark) in &row.marks {
            if let Ok(index) = self.values.binary_search_by_key(&column, |values| values.position) {
                self.values[index].marks.push((self.entries.shape.0 as u32, mark));
                self.label_bytes += size_of::<(u32, Mark)>();
            }
        }
        for index in 0..self.values.len() {
            let value = self.value(row, index, parser)?;
            let entries = &mut self.entries;
            if self.want != Want::Observed {
                if value.im != 0.0 || !entries.imaginary.is_empty() {
                    entries.imaginary.resize(entries.values.len(), 0.0);
                    entries.imaginary.push(value.im);
                }
                entries.values.push(value.re);
            } else if !value.re.is_nan() {
                entries.push(entries.shape.0 as u32, index as u32, value.re);
            }
        }
        self.entries.shape.0 += 1;
        Ok(())
    }

    /// Settles each column of values now that all its cells are known, and drops those that are text.
    fn settle_types(&mut self, is_wanted: impl Fn(usize) -> bool) -> Result<()> {
        let mut new_index = Vec::new();
        let mut kept = 0;
        for Values { position, tally, first_word, .. } in &self.values {
            let column = &mut self.columns[*position];
            let is_known_type = tally.numbers > 0 && (self.roles.entries.is_none() || tally.fractions > 0);
            column.kind = if is_known_type { tally.numeric_type() } else { column.kind };
            column.tally = *tally;
            match (first_word, tally.mixture()) {
                (None, _) => {}
                (Some(_), Mixture::Text) if !is_wanted(*position) => {
                    (column.kind, self.roles.roles[*position]) = (ColumnType::Text, Role::Ignored);
                }
                (Some((line, word)), _) => self.unread.add(|| {
                    format!(
                        "{} in {} (first {} on line {line})",
                        tally.words,
                        column.mention(*position),
                        quoted(word)
                    )
                }),
            }
            let is_kept = self.roles.roles[*position] == Role::Value;
            new_index.push(is_kept.then_some(kept));
            kept += u32::from(is_kept);
        }
        if (kept as usize) < self.values.len() {
            self.values.retain(|values| self.roles.roles[values.position] == Role::Value);
            let Entries { cols, values, .. } = &mut self.entries;
            for (col, value) in cols.iter_mut().zip(values) {
                (*col, *value) = new_index[*col as usize].map_or((0, f64::NAN), |index| (index, *value));
            }
            self.entries.drop_gaps();
        }
        Ok(())
    }

    /// The first label column that tells every row apart, or else all of them joined.
    fn row_labels(&mut self) -> Option<Vec<String>> {
        let mut labels = std::mem::take(&mut self.labels);
        if let Some(at) = labels.iter().position(|(_, labels)| can_name(labels)) {
            self.naming = vec![labels[at].0];
            return Some(labels.swap_remove(at).1);
        }
        let parts = |row: usize| labels.iter().map(|(_, labels)| labels[row].as_str()).collect::<Vec<_>>();
        let joined: Vec<String> = (0..self.entries.shape.0)
            .filter(|_| labels.len() > 1)
            .map(|row| parts(row).join(" | "))
            .collect();
        let joined = Some(joined).filter(|joined| !joined.is_empty() && can_name(joined))?;
        self.naming = labels.iter().map(|(column, _)| *column).collect();
        Some(joined)
    }

    /// Every column of a table with gaps. Those that turn out to be categories get that role.
    fn schema(&mut self, evidence: &Evidence, parser: &mut CellParser) -> Schema {
        let describe = |(at, column): (usize, &Column)| {
            let name = column.name.as_deref().map_or_else(|| (at + 1).to_string(), str::to_owned);
            // This stands for a column whose first rows were numbers, and whose later ones were not.
            schema::Column::new(name, Content::Text { gaps: column.tally.gaps })
        };
        let mut columns: Vec<schema::Column> = self.columns.iter().enumerate().map(describe).collect();
        for Values { position, marks, .. } in &mut self.values {
            let is_boolean = self.columns[*position].kind == ColumnType::Boolean;
            columns[*position].content = if is_boolean { Content::Booleans } else { Content::Numbers };
            columns[*position].marks = std::mem::take(marks);
        }
        for texts in std::mem::take(&mut self.texts) {
            let (at, role) = (texts.position, self.roles.roles[texts.position]);
            columns[at].content = texts.finish(
                &self.columns[at],
                role == Role::Label,
                evidence.use_of(at, role),
                &self.gap_marks,
                matches!(self.origin, Origin::Typed(_)),
                parser,
            );
            if role == Role::Ignored
                && matches!(&columns[at].content, Content::Categories { levels, .. } if !levels.is_empty())
            {
                self.roles.roles[at] = Role::Category;
            }
        }
        Schema { columns }
    }

    pub fn finish(
        &mut self,
        evidence: &Evidence,
        parser: &mut CellParser,
        remarks: &mut Remarks,
    ) -> Result<(Data, Placement)> {
        self.settle_types(|position| evidence.wishes[position] == Some(true))?;
        if let Some(columns) = self.roles.entries {
            let [rows, cols] = std::mem::take(&mut self.keys).map(Labels::into_names);
            self.naming = columns[..2].to_vec();
            let shape = (rows.len(), cols.len());
            let entries = Entries {
                shape,
                row_labels: Some(rows),
                col_labels: Some(cols),
                ..std::mem::take(&mut self.entries)
            };
            return Ok((Data::Sparse(entries), Placement::Entries(columns)));
        }
        let positions: Vec<usize> = self.values.iter().map(|values| values.position).collect();
        self.entries.shape.1 = positions.len();
        let shape = [self.entries.shape.0, self.entries.shape.1];
        let data = if self.want == Want::Observed {
            let has_labels = !self.labels.is_empty();
            let row_labels = self.row_labels();
            let names: Option<Vec<String>> =
                positions.iter().map(|&at| self.columns[at].name.clone()).collect();
            let has_names = names.is_some();
            let col_labels = names.filter(|names| can_name(names));
            for (noun, is_lost) in
                [("rows", has_labels && row_labels.is_none()), ("columns", has_names && col_labels.is_none())]
            {
                remarks
                    .notes
                    .extend(is_lost.then(|| format!("{noun} by position because their labels repeat")));
            }
            let schema = Some(std::sync::Arc::new(self.schema(evidence, parser)));
            Data::Sparse(Entries { row_labels, col_labels, schema, ..std::mem::take(&mut self.entries) })
        } else {
            self.naming = (0..self.columns.len()).filter(|&at| self.roles.roles[at] == Role::Label).collect();
            let Entries { values, imaginary, .. } = std::mem::take(&mut self.entries);
            Data::Dense(match imaginary.is_empty() {
                true => arranged(&shape, false, values)?,
                false => arranged(
                    &shape,
                    false,
                    values.into_iter().zip(imaginary).map(|(re, im)| Complex64::new(re, im)).collect(),
                )?,
            })
        };
        Ok((data, Placement::Table(positions)))
    }
}

fn can_name(labels: &[String]) -> bool {
    let mut seen = HashSet::new();
    labels.iter().all(|label| label.len() <= MAX_LABEL_BYTES && !label.contains('\0') && seen.insert(label))
}
