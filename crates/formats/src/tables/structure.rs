//! Finds where a text file's or a sheet's table starts, how wide it is, and its column names.

use std::collections::HashSet;

use super::cell::Cell;
use super::header::is_header;
use super::sample::{Body, Line};
use super::sieve::Sieve;
use super::{Remarks, names};
use crate::error::{Error, Result};
use crate::{Hints, Want};

/// Rows of units, types or descriptions that may follow the names.
const MAX_SUBHEADINGS: usize = 3;

pub struct Structure {
    /// The index of the first data row in the sample.
    pub start: usize,
    /// Cells in a data row, without trailing separators.
    pub width: usize,
    pub names: Option<Vec<String>>,
    pub header_line: Option<u64>,
}

/// The sample, with what most of its rows look like.
struct Survey<'a> {
    lines: &'a [Line],
    width: usize,
    /// The columns that hold mostly numbers.
    numeric: Vec<usize>,
}

impl<'a> Survey<'a> {
    fn of(lines: &'a [Line]) -> Result<Self> {
        let mut rows: Vec<&Line> = lines.iter().filter(|line| line.has_number()).collect();
        if rows.iter().any(|line| !line.row.is_remark()) {
            rows.retain(|line| !line.row.is_remark());
        }
        let mut widths: Vec<usize> = rows.iter().map(|line| line.cells.len()).collect();
        widths.sort_unstable();
        // Of equally common widths the largest, since short rows and notes are narrower.
        let commonest = widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len());
        let width = commonest.ok_or_else(|| {
            Error::unreadable("The file holds no numbers. If it does, set delimiter or decimal.")
        })?[0];
        rows.retain(|line| line.cells.len() == width);
        let body = Body(rows);
        let is_numeric = |&column: &usize| !body.is_text(column) && body.column(column).any(Cell::is_number);
        Ok(Self { lines, width, numeric: (0..width).filter(is_numeric).collect() })
    }

    /// How many cells above the numeric columns are `wanted`.
    fn count(&self, line: &Line, wanted: impl Fn(Cell) -> bool) -> usize {
        self.numeric.iter().filter(|&&column| wanted(line.cell(column))).count()
    }

    fn is_comment(&self, line: &Line) -> bool {
        let is_as_wide = self.width > 1 && line.cells.len() == self.width;
        let is_data = self.numeric.first() != Some(&0) && line.has_number();
        // `#chrom,a,b` and `#,a,b` are headers. NumPy's `# a,b` has always been a comment.
        let is_header = !line.has_number() && !line.row.label(0).starts_with(b"# ") && self.is_full(line);
        line.row.is_remark() && !(is_as_wide && (is_data || is_header))
    }

    /// Whether it is filled nearly all along the numbers, as a header is, and titles and metadata are not.
    fn is_full(&self, line: &Line) -> bool {
        // R leaves the row names' column out of the header.
        let shift = usize::from(line.cells.len() + 1 == self.width && !line.has_number());
        let is_filled = |column: &&usize| column.checked_sub(shift).is_none_or(|at| !line.row.is_blank(at));
        let is_wide_enough = line.cells.len() + shift >= self.width;
        is_wide_enough && 4 * self.numeric.iter().filter(is_filled).count() > 3 * self.numeric.len()
    }

    fn is_title(&self, line: &Line) -> bool {
        let filled = (0..line.cells.len()).filter(|&column| !line.row.is_blank(column)).count();
        let words = line.cells.iter().filter(|cell| cell.is_text()).count();
        let is_sparse = words == filled
            && (2 * filled < self.width || filled == 1 && self.width > 1 && line.cell(0).is_text());
        let fits =
            line.cells.len() == self.width || words == filled && line.cells.len().abs_diff(self.width) == 1;
        words > 0 && (is_sparse || !fits)
    }

    /// The rows from `start` that hold numbers and look like the table's.
    fn body(&self, start: usize) -> Body<'a> {
        let is_data = |line: &&Line| {
            line.has_number() && line.cells.len() >= self.width.min(2) && !self.is_comment(line)
        };
        Body(self.lines[start..].iter().filter(is_data).collect())
    }

    /// The line of column names, if there is one, and else the first line of data.
    fn top(&self, hints: &Hints) -> Result<(usize, bool)> {
        let is_blank = |line: &Line| {
            line.row.is_empty() && (line.cells.len() != self.width || hints.want != Want::Observed)
        };
        let mut candidates = (0..self.lines.len())
            .filter(|&at| !is_blank(&self.lines[at]) && !self.is_comment(&self.lines[at]));
        if let (Some(given), Some(_)) = (hints.file.header, hints.file.skip_lines) {
            return Ok((if given { 0 } else { candidates.next().unwrap_or(0) }, given));
        }
        let is_heading = |at: usize| match hints.file.header {
            Some(given) => Ok(given),
            None => is_header(&self.lines[at], &self.body(at + 1), self.width, hints),
        };
        let first = candidates.clone().find(|&at| !self.is_title(&self.lines[at])).unwrap_or(0);
        let mut full = candidates.clone().filter(|&at| self.is_full(&self.lines[at]));
        if let Some(mut at) = full.next() {
            // Prose can have as many commas or spaces as a row has, but not the line below it too.
            while let Some(next) = full.next().filter(|&next| self.is_better_heading(at, next)) {
                at = next;
            }
            let is_worded =
                self.count(&self.lines[at], Cell::is_text) > self.count(&self.lines[at], Cell::is_number);
            let is_near_top =
                candidates.clone().take_while(|&above| above < at).filter(|&above| above >= first);
            let follows_metadata = is_near_top
                .clone()
                .map(|above| &self.lines[above])
                .all(|line| line.cells.len() != self.width || !line.cell(0).is_number())
                && is_near_top.count() < self.body(at).count().max(2);
            if at <= first || (follows_metadata && (is_worded || hints.file.header.is_none())) {
                match is_heading(at) {
                    Ok(false) => {}
                    outcome => return outcome.map(|_| (at, true)),
                }
            }
        }
        // Rows of bare separators above a title or a header are no data.
        let filled = candidates.find(|&at| !self.lines[at].row.is_empty() && !self.is_title(&self.lines[at]));
        let filled = filled.unwrap_or(first);
        let follows_title =
            self.lines[..filled].iter().any(|line| self.is_title(line) && !line.row.is_remark());
        Ok(match is_heading(filled)? {
            true => (filled, true),
            false => (if follows_title { filled } else { first }, false),
        })
    }

    /// Whether line `next` is the header, and the full line `at` above it only a title.
    fn is_better_heading(&self, at: usize, next: usize) -> bool {
        let [upper, lower] = [at, next].map(|at| &self.lines[at]);
        let is_apart = lower.row.line > upper.row.line + 1 || self.lines[at + 1].row.is_empty();
        let is_worded = self.count(lower, Cell::is_number) == 0 && self.count(lower, Cell::is_text) > 0;
        let is_metadata = self.width == 2 && is_apart && next < self.lines.len() / 2;
        // Above a single column of numbers, only its blanks show that a line names groups of columns.
        let names_groups = self.numeric.len() == 1
            && (1..self.width).any(|column| upper.row.is_blank(column))
            && lower.cells.iter().all(|cell| cell.is_text());
        is_worded
            && (self.count(upper, Cell::is_number) == 0 || is_metadata)
            && (is_apart
                || names_groups
                || self.width == 1
                || upper.cells.len() != lower.cells.len()
                    && lower.cells.len() == self.width
                    && upper.cells.len() + 1 != self.width)
    }

    /// Whether a line below the names holds units or more names.
    fn is_subheading(&self, line: &Line) -> bool {
        let words = self.count(line, Cell::is_text);
        let has_no_key = line.row.is_blank(0) || self.numeric.first() == Some(&0);
        self.count(line, Cell::is_number) == 0
            && !line.row.is_remark()
            && (words > 1 || words == 1 && has_no_key && self.width > 1)
    }
}

fn texts(line: &Line, shift: usize, width: usize) -> Vec<String> {
    (0..width)
        .map(|column| column.checked_sub(shift).map_or_else(String::new, |at| line.row.text(at)))
        .collect()
}

/// Joins two rows of names. A blank in the upper one continues the merged cell to its left.
fn joined(upper: &[String], lower: &[String]) -> Vec<String> {
    let mut group = "";
    let mut names = Vec::new();
    for (upper, lower) in upper.iter().zip(lower) {
        group = if upper.is_empty() { group } else { upper };
        names.push(format!("{group} {lower}").trim().to_owned());
    }
    names
}

/// Where the table starts, if a smaller one of metadata stands above it.
fn below_metadata(lines: &[Line]) -> Option<usize> {
    const MAX_METADATA_LINES: usize = 12;
    let is_header = |&at: &usize| {
        let (line, above) = (&lines[at], &lines[at - 1]);
        let is_apart = above.row.is_empty() || line.row.line > above.row.line + 1;
        let width = line.cells.iter().rposition(|&cell| cell != Cell::Gap).map_or(0, |last| last + 1);
        let with_numbers = |lines: &[Line]| lines.iter().filter(|line| line.has_number()).count();
        is_apart
            && width > 1
            && line.cells[1..width].iter().all(|&cell| cell == Cell::Text)
            && lines.get(at + 1).is_some_and(|next| (1..width).any(|column| next.cell(column).is_number()))
            && !lines[0].has_number()
            && line.row.cells != lines[0].row.cells
            && (1..with_numbers(&lines[at..])).contains(&with_numbers(&lines[..at]))
    };
    (2..lines.len().min(MAX_METADATA_LINES)).find(is_header)
}

impl Structure {
    pub fn find(lines: &[Line], hints: &Hints, remarks: &mut Remarks) -> Result<Self> {
        let is_open = hints.file.skip_lines.is_none() && hints.file.header != Some(false);
        let skipped = below_metadata(lines).filter(|_| is_open).unwrap_or(0);
        if skipped > 0 {
            remarks.notes.push(format!("skipped the lines before line {}", lines[skipped].row.line));
            lines[..skipped]
                .iter()
                .filter(|line| line.has_number() && !line.row.is_remark())
                .for_each(|line| remarks.skip(&line.row));
        }
        Self::of_table(&lines[skipped..], hints, remarks)
            .map(|table| Self { start: table.start + skipped, ..table })
    }

    /// A table with no column of numbers starts at its first full line. That is a header, unless its words come again.
    fn of_words(lines: &[Line], hints: &Hints, remarks: &mut Remarks) -> Option<Self> {
        let span =
            |line: &Line| (0..line.cells.len()).rposition(|at| !line.row.is_blank(at)).map_or(0, |at| at + 1);
        let width =
            lines.iter().filter(|line| !line.row.is_remark()).map(span).max().filter(|&width| width > 1)?;
        let is_full = |line: &Line| {
            !line.row.is_remark() && 2 * (0..width).filter(|&at| !line.row.is_blank(at)).count() > width
        };
        let top = lines.iter().position(is_full)?;
        let comes_again =
            |&at: &usize| lines[top + 1..].iter().any(|line| line.row.label(at) == lines[top].row.label(at));
        let has_header =
            hints.file.header.unwrap_or_else(|| 2 * (0..width).filter(comes_again).count() < width);
        if lines[..top].iter().any(|line| !line.row.is_empty() && !line.row.is_remark()) {
            remarks.notes.push(format!("skipped the lines before line {}", lines[top].row.line));
        }
        Some(Self {
            start: top + usize::from(has_header),
            width,
            names: has_header.then(|| texts(&lines[top], 0, width)),
            header_line: has_header.then_some(lines[top].row.line),
        })
    }

    fn of_table(lines: &[Line], hints: &Hints, remarks: &mut Remarks) -> Result<Self> {
        let survey = Survey::of(lines);
        let lacks_numbers = !survey.as_ref().is_ok_and(|survey| !survey.numeric.is_empty());
        if let Some(words) = (lacks_numbers && hints.want == Want::Observed)
            .then(|| Self::of_words(lines, hints, remarks))
            .flatten()
        {
            return Ok(words);
        }
        let survey = survey?;
        let (mut top, has_header) = survey.top(hints)?;
        let (mut width, mut start, mut names) = (survey.width, top + usize::from(has_header), None);
        let header_line = lines.get(top).map(|line| line.row.line);
        if has_header {
            let body = survey.body(start);
            let is_short = lines[top].cells.len() + 1 == width;
            if is_short && !(body.holds_ids(0) && body.is_unique(0)) {
                // Without row names, a short line is a title.
                top += 1;
            } else {
                width = width.max(lines[top].cells.len());
                let mut heading = texts(&lines[top], usize::from(is_short), width);
                let tell_apart = |names: &[String]| {
                    let mut seen = HashSet::new();
                    survey.numeric.iter().all(|&column| seen.insert(&names[column]))
                };
                let mut is_stacked = false;
                if top > 0 && !tell_apart(&heading) && lines[top - 1].row.line + 1 == lines[top].row.line {
                    (heading, is_stacked) = (joined(&texts(&lines[top - 1], 0, width), &heading), true);
                    top -= 1;
                }
                for line in
                    lines[start..].iter().take(MAX_SUBHEADINGS).take_while(|line| survey.is_subheading(line))
                {
                    if tell_apart(&heading) {
                        remarks.skip(&line.row);
                    } else {
                        (heading, is_stacked) = (joined(&heading, &texts(line, 0, width)), true);
                    }
                    start += 1;
                }
                // Below stacked names, pandas gives the index's name a line of its own.
                if let Some(line) =
                    lines.get(start).filter(|line| is_stacked && (1..width).all(|at| line.row.is_blank(at)))
                {
                    (heading[0], start) = (line.row.text(0), start + 1);
                }
                names = Some(heading);
            }
        }
        let above = || lines[..top].iter().filter(|line| !line.row.is_empty() && !line.row.is_remark());
        if above().next().is_some() {
            remarks.notes.push(format!("skipped the lines before line {}", lines[top].row.line));
            above().filter(|line| line.has_number()).for_each(|line| remarks.skip(&line.row));
        }

        let full_width = width;
        let is_unused = |column: usize| {
            names.as_ref().is_none_or(|names| names[column].is_empty())
                && lines[start..].iter().all(|line| line.row.is_blank(column) || survey.is_comment(line))
        };
        // In a table with gaps an empty last column may be real, so only one separator is taken as trailing.
        while width > 1
            && is_unused(width - 1)
            && (hints.want != Want::Observed || width == full_width || names.is_some())
        {
            width -= 1;
        }
        if width < full_width {
            remarks.notes.push("dropped a trailing separator".to_owned());
        }
        names.iter_mut().for_each(|names| names.truncate(width));
        Ok(Self { start, width, header_line: header_line.filter(|_| names.is_some()), names })
    }

    /// What tells the rows of data from comments and notes.
    pub fn sieve(&self, lines: &[Line], allows_short_rows: bool) -> Sieve {
        let body = Body(
            lines[self.start..]
                .iter()
                .filter(|line| line.has_number() && line.cells.len() >= self.width)
                .collect(),
        );
        let is_named_label = self.names.as_ref().is_some_and(|names| names::heads_labels(&names[0]));
        let starts_with_label = body.is_text(0) || is_named_label && body.column(0).any(Cell::is_text);
        Sieve::new(self.width, starts_with_label, allows_short_rows && self.names.is_some())
    }
}
