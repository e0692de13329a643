//! Works out from a table's first rows where its data start and what each column is.

use super::cell::{Cell, CellParser};
use super::row::Row;
use super::{Hints, Want};
use crate::error::{Code, Error, Result, quoted};
use crate::problems::reading;

const ROW_NAMES: &[&str] = &[
    "row", "i", "user", "customer", "member", "reviewer", "rater", "subject", "sample", "sensor", "station",
    "source", "from", "u", "uid",
];
const COLUMN_NAMES: &[&str] = &[
    "col", "column", "j", "item", "movie", "film", "product", "book", "song", "track", "artist", "anime",
    "business", "isbn", "asin", "feature", "variable", "target", "to", "iid",
];
const VALUE_NAMES: &[&str] = &[
    "value",
    "val",
    "rating",
    "score",
    "stars",
    "count",
    "weight",
    "reading",
    "measurement",
    "data",
    "entry",
    "x",
    "v",
    "r",
];
const LABEL_NAMES: &[&str] = &[
    "",
    "id",
    "index",
    "idx",
    "unnamed0",
    "indexlevel0",
    "name",
    "label",
    "rowname",
    "rownames",
    "year",
    "date",
    "time",
    "timestamp",
    "datetime",
    "day",
];

const ENTRIES_OR_TABLE: &str = "These columns could be a list of (row, column, value) or the table itself. \
    Set layout=entries or layout=table.";

pub enum Arrangement {
    /// The columns that hold the row label, the column label and the value.
    Entries([usize; 3]),
    Table {
        label_columns: usize,
    },
}

pub struct Layout {
    /// The index of the first data row in the sample.
    pub start: usize,
    /// Cells in a data row, without trailing separators.
    pub width: usize,
    pub header: Option<Vec<String>>,
    pub arrangement: Arrangement,
    pub notes: Vec<String>,
}

fn ambiguous(detail: &str) -> Error {
    Error::new(Code::AmbiguousFile, detail)
}

/// A column's name in lower case, without punctuation.
fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_among(name: &str, usual: &[&str]) -> bool {
    let name = plain(name);
    let is_ending = |rest: &str| ["", "s", "id", "ids", "idx", "index", "name", "label"].contains(&rest);
    usual
        .iter()
        .any(|stem| name == *stem || (stem.len() > 2 && name.strip_prefix(stem).is_some_and(is_ending)))
}

/// Whether the cells are whole numbers that rise, by a constant step if `evenly`.
fn rises(cells: impl Iterator<Item = Cell>, evenly: bool) -> bool {
    let Some(values) = cells.map(Cell::whole).collect::<Option<Vec<f64>>>() else { return false };
    !values.is_empty()
        && values
            .windows(2)
            .all(|pair| pair[1] > pair[0] && (!evenly || pair[1] - pair[0] == values[1] - values[0]))
}

struct Sample<'a> {
    rows: Vec<&'a Row>,
    cells: Vec<Vec<Cell>>,
}

impl Sample<'_> {
    fn column(&self, index: usize) -> impl Iterator<Item = Cell> + Clone {
        self.cells.iter().map(move |cells| cells.get(index).copied().unwrap_or(Cell::Gap))
    }

    /// Mostly text. A stray word in a column of numbers is an error, not a label.
    fn is_text(&self, index: usize) -> bool {
        let count = |wanted: fn(Cell) -> bool| self.column(index).filter(|&cell| wanted(cell)).count();
        count(|cell| cell == Cell::Text) > count(Cell::is_number)
    }

    fn holds_ids(&self, index: usize) -> bool {
        self.is_text(index) || self.column(index).all(|cell| cell.whole().is_some() || cell == Cell::Text)
    }

    fn counts_up(&self, index: usize) -> bool {
        self.column(index).zip(0..).all(|(cell, at)| {
            cell.whole()
                .zip(self.cells[0][index].whole())
                .is_some_and(|(value, first)| value == first + f64::from(at) && (0.0..=1.0).contains(&first))
        })
    }

    fn distinct(&self, columns: &[usize]) -> usize {
        let keys =
            self.rows.iter().map(|row| columns.iter().map(|&index| row.cell(index)).collect::<Vec<_>>());
        keys.collect::<std::collections::HashSet<_>>().len()
    }
}

impl Layout {
    pub fn of(rows: &[Row], parser: &CellParser, hints: &Hints) -> Result<Self> {
        let mut parser = parser.clone();
        let mut cells: Vec<Vec<Cell>> =
            rows.iter().map(|row| row.cells.iter().map(|cell| parser.parse(cell)).collect()).collect();
        let has_number = |index: &usize| cells[*index].iter().any(|cell| cell.is_number());
        let mut widths: Vec<usize> = (0..rows.len())
            .filter(has_number)
            .filter(|&index| !rows[index].is_remark())
            .map(|index| cells[index].len())
            .collect();
        // The commonest width, and of those the first.
        let earliest = widths.first().copied();
        widths.sort_unstable();
        let commonest =
            widths.chunk_by(|a, b| a == b).max_by_key(|run| (run.len(), Some(run[0]) == earliest));
        let full_width = commonest.ok_or_else(|| {
            Error::unreadable("The file holds no numbers. If it does, set delimiter or decimal.")
        })?[0];

        let is_blank = |index: usize| {
            rows[index].is_empty()
                && (cells[index].len() != full_width || full_width == 1 || hints.want != Want::Observed)
        };
        let mut kept: Vec<usize> = (0..rows.len())
            .filter(|&index| !is_blank(index) && !rows[index].is_comment(full_width, &mut parser))
            .collect();
        let is_title = |index: usize| {
            let texts = cells[index].iter().filter(|&&cell| cell == Cell::Text).count();
            let filled = rows[index].cells.iter().filter(|cell| !cell.trim_ascii().is_empty()).count();
            let is_sparse = filled == 1 && full_width > 1 && cells[index][0] == Cell::Text
                || 2 * filled < full_width && texts == filled;
            let fits = (full_width.saturating_sub(1).max(1)..=full_width + 1).contains(&cells[index].len())
                && (cells[index].len() >= full_width || texts == filled);
            texts > 0 && (is_sparse || !fits)
        };
        // The first full row of words is the header. Another is a faulty data row, and is reported.
        let first_data = kept.iter().position(|index| has_number(index) && !is_title(*index)).unwrap_or(0);
        let is_heading =
            |&position: &usize| !is_title(kept[position]) && cells[kept[position]].contains(&Cell::Text);
        let has_titles = kept[..first_data].iter().any(|&index| cells[index].contains(&Cell::Text));
        let mut headings = (0..first_data).filter(is_heading);
        let full_heading =
            headings.clone().find(|&position| full_width > 1 && cells[kept[position]].len() >= full_width);
        let skipped =
            full_heading.or(headings.next_back()).unwrap_or(if has_titles { first_data } else { 0 });
        let mut notes = Vec::new();
        if kept[..skipped].iter().any(|&index| !rows[index].is_empty()) {
            notes.push(format!("skipped the lines before line {}", rows[kept[skipped]].line));
        }
        kept.drain(..skipped);
        let Some((&first, rest)) = kept.split_first() else {
            return Err(Error::unreadable("The file holds no data."));
        };

        let mut width = full_width;
        let is_unused = |column: usize| kept.iter().all(|&index| rows[index].cell(column).is_empty());
        // In a table with gaps an empty last column may be real, so only one separator is taken as trailing.
        while width > 1
            && is_unused(width - 1)
            && (hints.want != Want::Observed || width == full_width || cells[first].contains(&Cell::Text))
        {
            width -= 1;
        }
        if width < full_width {
            notes.push("dropped a trailing separator".to_owned());
        }

        let first_cells = cells[first].clone();
        let body: Vec<usize> = rest
            .iter()
            .copied()
            .filter(|&index| !rows[index].is_empty() && !rows[index].is_remark())
            .collect();
        let mut sample = Sample {
            rows: body.iter().map(|&index| &rows[index]).collect(),
            cells: body.iter().map(|&index| std::mem::take(&mut cells[index])).collect(),
        };
        let has_header = match hints.file.header {
            Some(given) => given,
            None => is_header(&rows[first], &first_cells, &sample, width, hints)?,
        };
        let mut header = None;
        // R leaves the row names' column out of the header. Without row names, a short line is a title.
        let short = first_cells.len() + 1 == width;
        if has_header && short && !(sample.holds_ids(0) && sample.distinct(&[0]) == sample.rows.len()) {
            notes.push(format!("skipped line {}", rows[first].line));
        } else if has_header {
            let names = (0..width).map(|column| {
                column.checked_sub(usize::from(short)).map_or(&b""[..], |column| rows[first].cell(column))
            });
            header = Some(names.map(|name| String::from_utf8_lossy(name).into_owned()).collect::<Vec<_>>());
        } else {
            sample.rows.insert(0, &rows[first]);
            sample.cells.insert(0, first_cells);
        }
        let arrangement = match entries_columns(header.as_deref(), &sample, width, hints)? {
            Some(columns) => Arrangement::Entries(columns),
            None => {
                Arrangement::Table { label_columns: label_columns(header.as_deref(), &sample, width, hints)? }
            }
        };
        Ok(Self { start: first + usize::from(has_header), width, header, arrangement, notes })
    }
}

fn is_header(row: &Row, first: &[Cell], sample: &Sample, width: usize, hints: &Hints) -> Result<bool> {
    if sample.rows.is_empty() {
        return Ok(false);
    }
    let first = &first[..width.min(first.len())];
    let labels = (0..width).take_while(|&column| sample.is_text(column)).count();
    let texts = (labels..first.len())
        .filter(|&column| first[column] == Cell::Text && !sample.is_text(column))
        .count();
    let numbers = first.iter().filter(|cell| cell.is_number()).count();
    let has_corner = row.cell(0).is_empty() || first[0] == Cell::Text;
    let named = labels.max(usize::from(has_corner));
    let names = || first.iter().copied().skip(named);
    let has_fractions = (named..width)
        .any(|column| sample.column(column).any(|cell| cell.is_number() && cell.whole().is_none()));
    let from_zero = first.get(named) == Some(&Cell::Real(0.0))
        && rises(names(), true)
        && first.get(named + 1).is_none_or(|&cell| cell == Cell::Real(1.0));
    let are_years = rises(names(), true)
        && names().count() >= 3
        && names().all(|cell| cell.whole().is_some_and(|year| (1800.0..2200.0).contains(&year)));
    let is_index =
        has_corner && labels == 0 && sample.holds_ids(0) && sample.distinct(&[0]) == sample.rows.len();
    Ok(match () {
        // One word among numbers is a slip in the data, unless it heads the labels.
        () if texts > 0 => {
            numbers == 0
                || texts >= numbers
                || (first[0] == Cell::Text && (is_index || rises(names(), false)))
        }
        () if labels > 0
            && (row.cell(0).is_empty() || is_among(&String::from_utf8_lossy(row.cell(0)), LABEL_NAMES)) =>
        {
            true
        }
        () if labels > 0 => are_years || (names().count() >= 3 && rises(names(), true) && has_fractions),
        () if is_index && from_zero && (sample.counts_up(0) || rises(sample.column(0), false)) => true,
        () if is_index && rises(names(), false) && rises(sample.column(0), false) => {
            match are_years || has_fractions && width > 2 || hints.want != Want::Observed {
                true => true,
                false => {
                    return Err(ambiguous(
                        "The first row and column could be labels around an empty corner, or data with a gap. Set header=true or header=false.",
                    ));
                }
            }
        }
        () => {
            !has_corner
                && has_fractions
                && (are_years
                    || (from_zero && width >= 2 && !sample.column(0).all(|cell| cell.whole().is_some())))
        }
    })
}

/// The row, column and value columns, if the file lists entries.
fn entries_columns(
    header: Option<&[String]>,
    sample: &Sample,
    width: usize,
    hints: &Hints,
) -> Result<Option<[usize; 3]>> {
    if hints.want != Want::Observed || hints.table.layout == Some(reading::Layout::Table) {
        return Ok(None);
    }
    let names = header.unwrap_or_default();
    let mut found = [None; 3];
    for (role, field) in ["row_column", "col_column", "value_column"].into_iter().enumerate() {
        let Some(wanted) = hints.entry_columns()[role] else { continue };
        let by_name = names
            .iter()
            .position(|name| name == wanted)
            .or(names.iter().position(|name| name.eq_ignore_ascii_case(wanted.trim())));
        let by_number = wanted
            .trim()
            .parse::<usize>()
            .ok()
            .filter(|number| (1..=width).contains(number))
            .map(|number| number - 1);
        found[role] = Some(
            by_name.or(by_number).filter(|column| !found.contains(&Some(*column))).ok_or_else(|| {
                Error::invalid(
                    field,
                    format!(
                        "{} is not a free column of this file, whose {width} columns are {}.",
                        quoted(wanted),
                        quoted(&names.join(", "))
                    ),
                )
            })?,
        );
    }
    for (role, usual) in [ROW_NAMES, COLUMN_NAMES, VALUE_NAMES].into_iter().enumerate() {
        let named = |stem: &&str| {
            (0..names.len())
                .find(|&column| is_among(&names[column], &[stem]) && !found.contains(&Some(column)))
        };
        found[role] = found[role].or_else(|| usual.iter().find_map(named));
    }
    let is_index = |column: usize| {
        column == 0
            && names.first().is_some_and(|name| ["", "unnamed0", "index"].contains(&plain(name).as_str()))
            && width > 3
    };
    let is_time = |column: usize| match names.get(column) {
        Some(name) => is_among(name, &["timestamp", "time", "date", "ts"]),
        None => sample.column(column).all(|cell| cell.whole().is_some_and(|seconds| seconds > 1e8)),
    };
    let free: Vec<usize> = (0..width)
        .filter(|&column| {
            !(is_index(column) || found.contains(&Some(column)) || column > 2 && is_time(column))
        })
        .collect();
    let (named, mut spare) = (found.iter().flatten().count(), free.iter().copied());
    let insisted = hints.table.layout.is_some() || hints.entry_columns().iter().any(Option::is_some);
    let columns = match found.map(|column| column.or_else(|| spare.next())) {
        [Some(row), Some(col), Some(value)] => [row, col, value],
        _ if insisted => {
            return Err(Error::invalid(
                "layout",
                format!("A list of entries needs three columns, and this file has {width}."),
            ));
        }
        _ => return Ok(None),
    };
    let has_ids = sample.holds_ids(columns[0]) && sample.holds_ids(columns[1]);
    let is_exact = spare.next().is_none();
    if insisted && !is_exact && !names.is_empty() && named < 3 {
        return Err(ambiguous(
            "The file has more than three columns, and their names do not say which to use. Set row_column, col_column and value_column.",
        ));
    } else if insisted || (named == 3 && (has_ids || is_exact)) || (named == 2 && is_exact && has_ids) {
        return Ok(Some(columns));
    } else if named == 2 && has_ids && found[2].is_none() {
        return Err(ambiguous(
            "This looks like a list of entries, but several columns could hold the values. Set value_column, or layout=table.",
        ));
    } else if !has_ids || !is_exact || sample.is_text(columns[2]) {
        return Ok(None);
    }
    let count = sample.rows.len();
    let repeats = [columns[0], columns[1]].map(|column| sample.distinct(&[column]) < count);
    let pairs_are_unique = sample.distinct(&columns[..2]) == count;
    let has_fractions = sample.column(columns[2]).any(|cell| cell.is_number() && cell.whole().is_none());
    match (sample.is_text(columns[0]), sample.is_text(columns[1])) {
        (_, true) => Ok(Some(columns)),
        (true, false) if !repeats[0] => Ok(None),
        (true, false) => Ok(Some(columns)),
        _ if names.first().is_some_and(|name| is_among(name, LABEL_NAMES)) && width == 3 && !repeats[0] => {
            Ok(None)
        }
        _ if pairs_are_unique && repeats.contains(&true) && (width > 3 || (has_fractions && count >= 12)) => {
            Ok(Some(columns))
        }
        _ => Err(ambiguous(ENTRIES_OR_TABLE).in_field("layout")),
    }
}

fn label_columns(header: Option<&[String]>, sample: &Sample, width: usize, hints: &Hints) -> Result<usize> {
    let inferred = || {
        let texts = (0..width - 1)
            .rfind(|&column| sample.is_text(column) && (0..column).all(|before| sample.holds_ids(before)))
            .map_or(0, |last| last + 1);
        let Some(names) = header.filter(|_| width > 1) else { return texts };
        let numbered = |name: &String| name.trim().parse::<f64>().is_ok();
        let heads_numbers = !numbered(&names[0]) && names[1..].iter().all(numbered);
        let is_id = plain(&names[0]).ends_with("id") && !plain(&names[1]).ends_with("id")
            || is_among(&names[0], ROW_NAMES)
                && plain(&names[0]).len() > 1
                && !names[1].starts_with(&names[0]);
        let is_unique = sample.distinct(&[0]) == sample.rows.len();
        texts.max(usize::from(
            heads_numbers || is_among(&names[0], LABEL_NAMES) || (is_id && is_unique && sample.holds_ids(0)),
        ))
    };
    match hints.file.label_columns.unwrap_or_else(inferred) {
        count if count >= width => Err(Error::invalid(
            "label_columns",
            format!("The file has {width} columns, so that leaves none for data."),
        )),
        count => Ok(count),
    }
}
