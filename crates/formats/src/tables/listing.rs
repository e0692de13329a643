//! Whether a table lists entries: two keys whose values repeat and whose pairs do not, and a value.

use super::columns::ColumnType;
use super::names;
use super::roles::{Evidence, position_of};
use crate::Want;
use crate::error::{Code, Error, Result};
use crate::problems::reading::Layout;

const FIELDS: [&str; 3] = ["row_column", "col_column", "value_column"];
/// Unrelated columns that should agree on this many pairs of rows, and agree on none, are keys: the
/// chance of it is e⁻⁴.
const TELLING_COLLISIONS: f64 = 4.0;
/// Real lists repeat a few of their entries: up to one in this many.
const ROWS_FOR_A_REPEAT: usize = 20;
/// Measurements that are unique by chance fill less of their grid than this.
const DENSE: f64 = 0.4;
/// Bounds the pairs that are tried.
const MAX_KEYS: usize = 6;

/// The row, column and value columns, as far as they are known.
type Parts = [Option<usize>; 3];

fn ask(detail: &str) -> Error {
    Error::new(Code::AmbiguousFile, detail)
}

/// How the keys of two columns come again.
struct Pairing {
    each_repeats: [bool; 2],
    /// The share of all the pairs of keys that are there.
    density: f64,
    is_unique: bool,
    is_telling: bool,
}

impl Pairing {
    fn of(evidence: &Evidence, keys: [usize; 2]) -> Self {
        let (body, count) = (evidence.body, evidence.body.count());
        let each = keys.map(|key| body.repeats(&[key]));
        let collisions = count - body.repeats(&keys).distinct;
        let expected = body.pairs() * each[0].chance * each[1].chance;
        // In the start of a sorted list, one key may not have changed yet.
        let is_first_run = !evidence.is_whole && collisions == 0 && each.iter().any(|key| key.distinct == 1);
        Self {
            each_repeats: each.map(|key| is_first_run || (2..count).contains(&key.distinct)),
            density: count as f64 / (each[0].distinct * each[1].distinct) as f64,
            is_unique: collisions <= count / ROWS_FOR_A_REPEAT,
            is_telling: is_first_run || expected >= TELLING_COLLISIONS * (1 + collisions) as f64,
        }
    }

    fn is_grid(&self) -> bool {
        self.each_repeats == [true, true] && self.is_unique
    }
}

/// What the user says.
fn given(evidence: &Evidence) -> Result<Parts> {
    let mut parts = [None; 3];
    for (part, wanted) in evidence.hints.entry_columns().into_iter().enumerate() {
        let position =
            wanted.map(|wanted| position_of(evidence.columns, FIELDS[part], wanted)).transpose()?;
        if position.is_some() && parts.contains(&position) {
            return Err(Error::invalid(
                FIELDS[part],
                "That column is given for another part of the entries too.",
            ));
        }
        parts[part] = position;
    }
    Ok(parts)
}

/// Adds the parts that columns are named like.
fn with_named(evidence: &Evidence, usable: &[usize], mut parts: Parts) -> Parts {
    for (part, usual) in names::ENTRY_PARTS.into_iter().enumerate() {
        let named = |stem: &&str| {
            let is_named = |&at: &usize| names::is_among(evidence.columns[at].name(), &[stem]);
            usable.iter().copied().filter(|at| !parts.contains(&Some(*at))).find(is_named)
        };
        parts[part] = parts[part].or_else(|| usual.iter().find_map(named));
    }
    parts
}

/// The columns that could be parts: not a running index, nor a time stamp after the third column.
fn usable(evidence: &Evidence) -> Vec<usize> {
    let columns = evidence.columns;
    let is_aside = |position: usize| {
        let column = &columns[position];
        let is_index =
            column.is_index || position == 0 && evidence.has_header() && names::heads_labels(column.name());
        let is_stamp = position > 2
            && column.kind.is_numeric()
            && (names::is_time(column.name()) || !evidence.has_header())
            && evidence.holds_epochs(position);
        evidence.wishes[position] == Some(false) || is_stamp || is_index && evidence.body.is_unique(position)
    };
    (0..columns.len())
        .filter(|&position| columns.len() <= 3 && !columns[position].is_index || !is_aside(position))
        .collect()
}

/// Fills the unknown parts from `spare`, in order. `None` if there are too few.
fn completed(parts: Parts, spare: &[usize]) -> Option<[usize; 3]> {
    let mut spare = spare.iter().copied().filter(|at| !parts.contains(&Some(*at)));
    let [row, col, value] = parts.map(|part| part.or_else(|| spare.next()));
    Some([row?, col?, value?])
}

/// The row, column and value columns, if the file lists entries.
pub fn find(evidence: &Evidence) -> Result<Option<[usize; 3]>> {
    let (hints, width) = (evidence.hints, evidence.columns.len());
    if hints.want != Want::Observed || hints.table.layout == Some(Layout::Table) {
        return Ok(None);
    }
    if hints.wants_a_table {
        let is_asked = hints.table.layout.is_some() || hints.entry_columns()[1..].iter().any(Option::is_some);
        return if is_asked {
            Err(Error::invalid("draws", "Draws are made of a table, and not of a list of entries."))
        } else {
            Ok(None)
        };
    }
    let (given, usable) = (given(evidence)?, usable(evidence));
    let named = with_named(evidence, &usable, given);
    if hints.table.layout.is_none() && given == [None; 3] {
        // Fields that name a table's columns say that it is one.
        let parts = evidence
            .hints
            .named
            .is_empty()
            .then(|| inferred(evidence, &usable, named))
            .transpose()?
            .flatten();
        let is_table = |parts: [usize; 3]| {
            has_other_measures(evidence, &usable, parts)
                || named[2].is_none() && has_gaps_elsewhere(evidence, parts)
        };
        return Ok(parts.filter(|&parts| !is_table(parts)));
    }
    let others =
        usable.iter().filter(|&&at| !given.contains(&Some(at))).count() + given.iter().flatten().count();
    let agrees = |found: &[usize; 3]| {
        given.iter().zip(found).all(|(given, found)| given.is_none_or(|at| at == *found))
    };
    match completed(named, &usable) {
        None => Err(Error::invalid("layout", format!("A list of entries needs three columns, and this file has {width}."))),
        Some(parts) if others == 3 || !evidence.has_header() || !named.contains(&None) => Ok(Some(parts)),
        Some(_) => by_keys(evidence, &usable, named, named[2]).filter(agrees).map(Some).ok_or_else(|| {
            ask("The file has more than three columns, and their names do not say which to use. Set row_column, col_column and value_column.")
        }),
    }
}

/// Whether other measurements stand beside the values, and some of them all have gaps. Then it is a
/// table of cases, unless the user has listed the keys too.
fn has_other_measures(evidence: &Evidence, usable: &[usize], parts: [usize; 3]) -> bool {
    let columns = evidence.columns;
    let is_measure = |&at: &usize| {
        !parts.contains(&at)
            && columns[at].tally.numbers > 0
            && columns[at].kind.is_numeric()
            && !evidence.is_key(at, true)
    };
    let others: Vec<usize> = usable.iter().copied().filter(is_measure).collect();
    let are_keys_listed = parts[..2].iter().all(|&key| evidence.wishes[key] == Some(true));
    !others.is_empty()
        && !are_keys_listed
        && others.iter().chain(&parts[2..]).any(|&at| columns[at].tally.gaps > 0)
}

/// Whether more of the other columns have gaps than a list's optional remarks account for.
fn has_gaps_elsewhere(evidence: &Evidence, parts: [usize; 3]) -> bool {
    const REMARKS: usize = 2;
    let others = evidence.columns.iter().enumerate().filter(|column| !parts.contains(&column.0));
    others.filter(|column| column.1.tally.gaps > 0).count() > REMARKS
}

/// The numeric columns that are neither ids nor times, nor named like a key.
fn measures(evidence: &Evidence, usable: &[usize], named: Parts) -> Vec<usize> {
    let mut measures = Vec::new();
    for &at in
        usable.iter().filter(|&&at| evidence.columns[at].kind.is_numeric() && !evidence.is_left_out(at))
    {
        let is_named_key = named[..2].contains(&Some(at)) && evidence.body.holds_ids(at);
        if !is_named_key && !evidence.is_key(at, !measures.is_empty()) {
            measures.push(at);
        }
    }
    measures
}

/// Entries whose keys are plainly keys, being text, dates or named so, beside one column of values.
fn by_keys(evidence: &Evidence, usable: &[usize], named: Parts, value: Option<usize>) -> Option<[usize; 3]> {
    let measures = measures(evidence, usable, named);
    let value = value.or(measures.first().copied().filter(|_| measures.len() == 1))?;
    let is_key = |at: &usize| {
        !measures.contains(at) && *at != value && evidence.body.0.iter().all(|line| !line.row.is_blank(*at))
    };
    let mut keys: Vec<usize> = usable.iter().copied().filter(is_key).collect();
    keys.sort_by_key(|at| (*at != named[0].unwrap_or(usize::MAX), *at != named[1].unwrap_or(usize::MAX)));
    keys.truncate(MAX_KEYS);
    let mut pairs =
        keys.iter().enumerate().flat_map(|(first, &a)| keys[first + 1..].iter().map(move |&b| [a, b]));
    let [a, b] = pairs.find(|&pair| Pairing::of(evidence, pair).is_grid())?;
    // A whole number that follows from one key alone describes that key, and not the pair.
    let distinct = |columns: &[usize]| evidence.body.repeats(columns).distinct;
    let describes = |key: usize| {
        2 * distinct(&[key]) < evidence.body.count() && distinct(&[key, value]) == distinct(&[key])
    };
    let is_attribute = named[2].is_none()
        && evidence.columns[value].kind == ColumnType::Integer
        && distinct(&[value]) > 1
        && (describes(a) || describes(b));
    (!is_attribute).then_some(if named[1] == Some(a) { [b, a, value] } else { [a, b, value] })
}

fn inferred(evidence: &Evidence, usable: &[usize], named: Parts) -> Result<Option<[usize; 3]>> {
    let (body, columns) = (evidence.body, evidence.columns);
    let Some(parts) = completed(named, usable)
        .filter(|_| evidence.hints.file.label_columns.is_none() || !named.contains(&None))
    else {
        return Ok(None);
    };
    let (keys, measures) = ([parts[0], parts[1]], measures(evidence, usable, named));
    let has_ids = keys.iter().all(|&key| body.holds_ids(key));
    let is_exact = usable.len() == 3;
    let has_values = (columns[parts[2]].kind.is_numeric() || named[2].is_some() && is_exact)
        && !evidence.is_left_out(parts[2]);
    let pairing = || Pairing::of(evidence, keys);

    if named[0].is_some() && named[1].is_some() && (has_ids || is_exact && named[2].is_some()) {
        match measures[..] {
            _ if has_values
                && (is_exact || named[2].is_some() && (measures.len() <= 1 || pairing().is_unique)) =>
            {
                return Ok(Some(parts));
            }
            [value] => return Ok(Some([parts[0], parts[1], value])),
            [_, _] | [_, _, _] if pairing().is_grid() => {
                return Err(ask(
                    "This looks like a list of entries, but several columns could hold the values. Set value_column, or layout=table.",
                ));
            }
            _ => return Ok(None),
        }
    }
    if let Some(parts) = by_keys(evidence, usable, named, None) {
        return Ok(Some(parts));
    } else if !is_exact || !has_ids || !has_values {
        return Ok(None);
    }

    // Three columns, of which a key may be bare whole numbers.
    let pairing = pairing();
    let is_text = keys.map(|key| !columns[key].kind.is_numeric());
    let is_half_named = named.iter().flatten().count() == 2;
    if pairing.is_grid() && pairing.is_telling {
        return Ok(Some(parts));
    } else if evidence.has_header() {
        let is_plausible = pairing.each_repeats[0] && pairing.is_unique;
        return match () {
            () if is_plausible
                && (is_half_named || is_text[1] && columns[parts[2]].kind != ColumnType::Boolean) =>
            {
                Ok(Some(parts))
            }
            () if pairing.is_grid() && pairing.density >= DENSE => {
                if is_text[0] {
                    Ok(Some(parts))
                } else {
                    Err(entries_or_table())
                }
            }
            () => Ok(None),
        };
    }
    /// Fewer rows could look like entries by chance.
    const TELLING_ROWS: usize = 12;
    let is_first_repeated = !body.is_unique(keys[0]);
    let has_long_run = body.count() >= TELLING_ROWS && body.has_fractions(parts[2]);
    match is_text {
        [_, true] => Ok(Some(parts)),
        [true, false] => Ok(is_first_repeated.then_some(parts)),
        _ if pairing.is_unique
            && (is_first_repeated || !body.is_unique(keys[1]))
            && (columns.len() > 3 || has_long_run) =>
        {
            Ok(Some(parts))
        }
        _ => Err(entries_or_table()),
    }
}

fn entries_or_table() -> Error {
    ask("These columns could be a list of (row, column, value) or the table itself. Set layout=entries or layout=table.")
        .in_field("layout")
}
