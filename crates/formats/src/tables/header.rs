//! Whether a row holds column names.

use super::cell::Cell;
use super::names;
use super::sample::{Body, Line, is_even, rises, steps};
use crate::dates;
use crate::error::{Code, Error, Result};
use crate::{Hints, Want};

const YEARS: std::ops::Range<f64> = 1800.0..2200.0;
/// A row of data would hardly count 0, 1, 2, …, or run through the years, this far.
const CONVINCING_COUNT: usize = 8;

fn ambiguous(what: &str) -> Error {
    Error::new(Code::AmbiguousFile, format!("{what} Set header=true or header=false."))
}

fn is_date(line: &Line, column: usize) -> bool {
    line.cell(column) == Cell::Moment
        || dates::seconds_of([line.row.text(column).as_str()].into_iter()).is_some()
}

/// Whether every number of `line` lies well outside the range of its column.
fn stands_out(line: &Line, body: &Body, columns: std::ops::Range<usize>) -> bool {
    body.count() >= 3
        && columns.into_iter().all(|column| {
            let values = body.column(column).filter_map(Cell::real);
            let (least, most) = (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max));
            let near = 2.0 * least - most..=2.0 * most - least;
            line.cell(column).real().is_some_and(|value| !near.contains(&value))
        })
}

/// Whether `line`, whose numbers only rise or only fall, is unlike the rows below in that and in more: it is long or
/// evenly spaced, or its label is spelt otherwise than all of theirs. Its numbers start in column `first`.
fn is_only_axis(line: &Line, body: &Body, first: usize) -> bool {
    /// One row of random numbers in 360 is as long as this and in order.
    const LONG: usize = 6;
    /// Rows of data are in order by chance in up to one of this many.
    const RARELY: usize = 2;
    let numbers = |line: &Line| line.cells[first.min(line.cells.len())..].to_vec();
    let in_order =
        body.0.iter().filter(|line| is_monotone(numbers(line).into_iter().filter(|&cell| cell != Cell::Gap)));
    let spelling = |line: &Line| {
        let label = line.row.text(0);
        (label.contains(char::is_numeric), label.starts_with(char::is_uppercase))
    };
    let is_named_apart = body.0.iter().all(|other| spelling(other) != spelling(line));
    let own = numbers(line);
    body.count() >= 3
        && RARELY * in_order.count() < body.count()
        && (is_named_apart || own.len() >= LONG || (own.len() > 3 && is_even(own.into_iter())))
}

fn is_monotone(cells: impl Iterator<Item = Cell>) -> bool {
    steps(cells)
        .is_some_and(|steps| steps.iter().all(|&step| step > 0.0) || steps.iter().all(|&step| step < 0.0))
}

pub fn is_header(line: &Line, body: &Body, width: usize, hints: &Hints) -> Result<bool> {
    let Some(next) = body.0.first() else { return Ok(false) };
    let want = hints.want;
    let first = &line.cells[..width.min(line.cells.len())];
    let is_counted = width > 2
        && body.is_text(1)
        && first.get(1).is_some_and(|cell| cell.is_text())
        && !first[0].is_number()
        && body.holds_ids(0);
    let labels = (0..width).take_while(|&column| body.is_text(column) || column == 0 && is_counted).count();
    let has_numbers = |column: &usize| !body.is_text(*column) && body.column(*column).any(Cell::is_number);
    let words = (labels..first.len()).filter(|&column| first[column].is_text()).filter(has_numbers).count();
    let numbers = first.iter().filter(|cell| cell.is_number()).count();
    if is_counted && labels == width && want == Want::Observed {
        return Ok(true);
    }
    let has_corner = line.row.is_blank(0) || first[0].is_text();
    let is_index = has_corner && labels == 0 && body.holds_ids(0) && body.is_unique(0);
    let named = labels.max(usize::from(has_corner));
    let names = || first.iter().copied().skip(named);
    if words > 0 {
        // One word among numbers is a slip in the data, unless it heads the labels.
        let heads_labels =
            first[0].is_text() && (is_index || rises(names()) || names::is_time(&line.row.text(0)));
        return Ok(words >= numbers || heads_labels);
    }

    let is_monotone = is_monotone(names());
    let is_year = |cell: Cell| cell.whole().is_some_and(|year| YEARS.contains(&year));
    let are_years = is_monotone
        && names().all(is_year)
        && (names().count() >= 3 || labels > 0 && names().count() == 2)
        && !(named..width).all(|column| body.column(column).all(|cell| is_year(cell) || cell == Cell::Gap));
    let has_fractions = (named..width).any(|column| body.has_fractions(column));
    let stands_out = || stands_out(line, body, named..first.len());
    if labels > 0 {
        let corner = line.row.text(0);
        let is_named = corner.is_empty()
            || names::heads_labels(&corner)
            || names::is_id(&corner)
            || names::is_time(&corner)
            || (names::is_subject(&corner)
                && !body.0.iter().any(|line| line.row.text(0).starts_with(&corner)))
            || hints.table.row_column.as_ref() == Some(&corner);
        let are_ids = has_fractions && names().all(|cell| cell.whole().is_some());
        let is_axis = names().count() >= 3 && is_monotone;
        return Ok(is_named
            || (is_date(next, 0) && !is_date(line, 0))
            || are_years
            || (is_axis && are_ids && is_even(names()))
            || (is_axis && is_only_axis(line, body, named))
            || ((is_axis || are_ids && names().count() >= 2) && stands_out()));
    }

    let counts = names().count() > 0 && names().zip(0..).all(|(cell, at)| cell == Cell::Real(f64::from(at)));
    if is_index && rises(body.column(0)) && rises(names()) {
        return match counts || are_years || (has_fractions && width > 2) || want != Want::Observed {
            true => Ok(true),
            false => Err(ambiguous(
                "The first row and column could be labels around an empty corner, or data with a gap.",
            )),
        };
    }
    if has_corner {
        return Ok(false);
    }
    // In a matrix of ranks or distances the other rows, or the first column, count evenly too.
    let known = |line: &Line| {
        line.cells.clone().into_iter().enumerate().filter_map(|(at, cell)| Some((at as f64, cell.real()?)))
    };
    let is_linear = |line: &&Line| {
        let points: Vec<(f64, f64)> = known(line).collect();
        let slopes =
            points.windows(2).map(|pair| Cell::Real((pair[1].1 - pair[0].1) / (pair[1].0 - pair[0].0)));
        steps(slopes).is_none_or(|changes| changes.iter().all(|&change| change == 0.0))
    };
    let is_unlike_next = width >= CONVINCING_COUNT && !next.cells.iter().copied().all(is_year);
    match () {
        () if are_years => Ok(has_fractions || is_unlike_next || stands_out()),
        () if counts && has_fractions => Ok(width >= 2 && !body.column(0).all(|cell| cell.whole().is_some())),
        () if !counts || want != Want::Observed || width <= 3 => Ok(false),
        () if body.0.iter().all(is_linear) || rises(body.column(0).filter(|&cell| cell != Cell::Gap)) => {
            Ok(false)
        }
        () if width >= CONVINCING_COUNT => Ok(true),
        () => Err(ambiguous("The first row counts 0, 1, 2, …, which could be column names or data.")),
    }
}
