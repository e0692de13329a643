//! What the user should know about how a table was read.

use super::row::Row;
use crate::entries::Entries;
use crate::error::quoted;
use crate::iteration::{Warning, WarningCode};

/// A message names this many things, and counts the rest.
const NAMED: usize = 20;

/// Things of one kind, for a message.
#[derive(Default)]
pub struct Examples {
    named: Vec<String>,
    count: usize,
}

impl Examples {
    pub fn add(&mut self, name: impl FnOnce() -> String) {
        self.count += 1;
        if self.named.len() < NAMED {
            self.named.push(name());
        }
    }

    /// `None` if there are none.
    pub fn listed(&self) -> Option<String> {
        let more = self.count - self.named.len();
        let rest = if more > 0 { format!(" and {more} more") } else { String::new() };
        (self.count > 0).then(|| self.named.join(", ") + &rest)
    }

    pub fn warning(&self, code: WarningCode, message: impl FnOnce(String) -> String) -> Option<Warning> {
        self.listed().map(|listed| Warning::new(code, message(listed)))
    }
}

impl FromIterator<String> for Examples {
    fn from_iter<I: IntoIterator<Item = String>>(names: I) -> Self {
        let mut examples = Self::default();
        names.into_iter().for_each(|name| examples.add(|| name));
        examples
    }
}

#[derive(Default)]
pub struct Remarks {
    /// For `read_as`.
    pub notes: Vec<String>,
    pub short_rows: Examples,
    skipped_rows: Examples,
}

impl Remarks {
    pub fn skip(&mut self, row: &Row) {
        let first = (0..row.width()).find(|&column| !row.is_blank(column)).unwrap_or(0);
        self.skipped_rows.add(|| format!("line {} ({})", row.line, quoted(&row.text(first))));
    }

    pub fn warnings(&self) -> impl Iterator<Item = Warning> + use<> {
        let skipped = self.skipped_rows.warning(WarningCode::IgnoredRows, |rows| {
            format!("These were taken for units, metadata or notes, and not for data: {rows}.")
        });
        let short = self.short_rows.warning(WarningCode::UnreadCells, |rows| {
            format!("These rows end early, and their last cells were taken as gaps: {rows}. Check that the file is whole.")
        });
        skipped.into_iter().chain(short)
    }
}

/// Numbers such as -9999, -7999 and 999.9, which instruments and surveys write for a gap.
#[inline(always)]
fn ends_in_nines(value: f64) -> bool {
    let size = value.abs() + 1.0;
    (100.0..=1e10).contains(&size)
        && (size as u64 == 100 || (size as u64).is_multiple_of(1000))
        && [0.0, 0.9, 0.99].iter().any(|fraction| (size.fract() - fraction).abs() < 1e-6)
}

/// Warns of such numbers where they lie far from the rest of their column. `group` gives the column
/// of the file that each of the matrix's belongs to.
pub fn suspected_gap_marks(
    entries: &Entries,
    group: impl Fn(u32) -> usize,
    mention: impl Fn(usize) -> String,
) -> Option<Warning> {
    /// How many times the range of the other values a mark must lie beyond them.
    const FAR: f64 = 3.0;
    if !entries.values.iter().any(|&value| ends_in_nines(value)) {
        return None;
    }
    let groups = (0..entries.shape.1 as u32).map(&group).max()? + 1;
    // The least and the most, of the ordinary values and of the suspects.
    let mut ranges = vec![[[f64::INFINITY, f64::NEG_INFINITY]; 2]; groups];
    for (_, col, value) in entries.iter() {
        let [least, most] = &mut ranges[group(col)][usize::from(ends_in_nines(value))];
        (*least, *most) = (least.min(value), most.max(value));
    }
    let (mut marks, mut columns) = (Vec::new(), Examples::default());
    for (column, [[least, most], suspects]) in
        ranges.into_iter().enumerate().filter(|(_, [others, _])| others[0] <= others[1])
    {
        let margin = FAR * (most - least);
        let is_far = |&mark: &f64| {
            mark.is_finite()
                && (mark > most + margin || mark < (least - margin).max(least.min(0.0) * FAR).min(least))
        };
        if let Some(mark) = suspects.into_iter().find(is_far) {
            columns.add(|| mention(column));
            marks.push(mark.to_string());
        }
    }
    marks.sort_unstable();
    marks.dedup();
    let marks = marks.join(",");
    columns.warning(WarningCode::SuspectedGapMark, |columns| {
        format!("{marks} lies far from the other values of {columns}, and was fitted as a number. If it marks a gap, set gap_marks={marks}.")
    })
}
