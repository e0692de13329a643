//! Finds the gaps that are left open, as far as that can be told without a fit.

use super::blanks::Blanks;
use super::cause::{self, Cause};
use super::{Condition, Plan, identifiers};
use crate::effort;
use crate::iteration::Reason;
use crate::linalg::groups::Groups;
use crate::table::{Column, Table, known};

type Finder = fn(&mut Plan, &Table, &Blanks);

/// In order. An earlier reason stands.
const FINDERS: [Finder; 6] =
    [nearly_empty, tick_boxes, unrecorded_steps, early_levels, unrelated_tables, postcodes_and_ranks];
/// These compare every two columns.
const PAIRWISE_FINDERS: [Finder; 3] = [optional_texts, exact_causes, names_without_codes];

pub fn find(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    for col in variables(table).filter(|&col| known(&table.cells.column(col)).next().is_none()) {
        plan.leave(col, Reason::NoValues);
    }
    if plan.policy.judges() {
        let pairwise = PAIRWISE_FINDERS.iter().filter(|_| effort::rows_for_pairs(table).is_some());
        FINDERS.iter().chain(pairwise).for_each(|find| find(plan, table, blanks));
    }
}

/// The columns that are no steps of a series. A step has a place however empty it is.
fn variables(table: &Table) -> impl Iterator<Item = usize> {
    (0..table.columns().len())
        .filter(|&col| table.layout.order.0[1].is_none() || !table.columns()[col].is_numeric())
}

/// The categories that are held as words.
fn texts(table: &Table) -> impl Iterator<Item = usize> {
    (0..table.columns().len()).filter(|&col| table.columns()[col].words().is_some())
}

fn nearly_empty(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    const MAX_VALUES: usize = 9;
    const GAPS_FOR_A_VALUE: usize = 10;
    for col in variables(table) {
        let count = known(&table.cells.column(col)).take(MAX_VALUES + 1).count();
        if count <= MAX_VALUES && plan.filled_rows(col, table, blanks).len() > GAPS_FOR_A_VALUE * count {
            plan.leave(col, Reason::NoValues);
        }
    }
}

/// A column with one value, whose blanks mean "no".
fn tick_boxes(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    /// A tick such as `x` or `yes` has no more letters.
    const TICK_LETTERS: usize = 3;
    /// Fewer rows cannot show a tick box.
    const MIN_TICK_BOX_ROWS: usize = 5;
    /// A value that is no tick must come this often, beside half as many blanks.
    const MIN_EQUAL_VALUES: usize = 3;
    let mut has_ticked_text = false;
    for col in variables(table) {
        let (column, values) = (&table.columns()[col], table.cells.column(col));
        let Some(first) = known(&values).next().filter(|&first| known(&values).all(|value| value == first))
        else {
            continue;
        };
        let (count, gaps) = (known(&values).count(), plan.filled_rows(col, table, blanks).len());
        let is_tick = column
            .words()
            .map_or(column.number_of(first) == 1.0, |words| words[0].chars().count() <= TICK_LETTERS);
        let is_clear = if is_tick {
            count + gaps >= MIN_TICK_BOX_ROWS
        } else {
            count >= MIN_EQUAL_VALUES && 2 * gaps >= count
        };
        if is_clear && gaps > 0 {
            plan.leave(col, Reason::NotApplicable);
            has_ticked_text |= column.words().is_some();
        }
    }
    // Beside other tick boxes, a text with one value is a box that most have ticked.
    for col in texts(table).filter(|&col| has_ticked_text && table.columns()[col].levels() == Some(1)) {
        plan.leave(col, Reason::NotApplicable);
    }
}

/// Where time runs across, a long run of empty columns before or after all that was recorded.
fn unrecorded_steps(plan: &mut Plan, table: &Table, _: &Blanks) {
    /// A run is long if the recorded span is under this many times as long.
    const SPANS: usize = 2;
    let Some(timeline) = &table.layout.order.0[1] else { return };
    let steps = timeline.sorted_lines();
    let has_values = |&col: &usize| known(&table.cells.column(col)).next().is_some();
    let Some((first, last)) = steps.iter().position(has_values).zip(steps.iter().rposition(has_values))
    else {
        return;
    };
    for run in [&steps[..first], &steps[last + 1..]] {
        if SPANS * run.len() > last + 1 - first {
            run.iter().for_each(|&col| plan.leave(col, Reason::NoValues));
        }
    }
}

/// A category's gaps before the time at which it was first recorded, if they are nearly all that it has.
fn early_levels(plan: &mut Plan, table: &Table, _: &Blanks) {
    const NEARLY_ALL: f64 = 0.9;
    const MIN_GAPS: usize = 10;
    let Some(time) = table.columns().iter().position(Column::is_time) else { return };
    for col in (0..table.columns().len()).filter(|&col| table.is_category(col)) {
        let (gaps, known): (Vec<usize>, Vec<usize>) =
            (0..table.rows()).partition(|&row| table.cells[[row, col]].is_nan());
        let first = known.iter().fold(f64::INFINITY, |first, &row| first.min(table.cells[[row, time]]));
        let early = gaps.iter().filter(|&&row| table.cells[[row, time]] < first).count();
        if early >= MIN_GAPS && early as f64 >= NEARLY_ALL * gaps.len() as f64 {
            plan.leave_where(col, Condition::Below { col: time, limit: first }, Reason::NotApplicable);
        }
    }
}

/// Where some numbers are never known in the same row as the others, two tables share one file. Each keeps its gaps
/// in the rows of the other, unless a series leads there.
fn unrelated_tables(plan: &mut Plan, table: &Table, _: &Blanks) {
    let numbers: Vec<usize> = table.number_columns().collect();
    let known_in = |row: usize| {
        let numbers = &numbers;
        (0..numbers.len()).filter(move |&at| !table.cells[[row, numbers[at]]].is_nan())
    };
    let mut groups = Groups::new(numbers.len());
    if table.layout.order.timelines().count() > 0 || (0..table.rows()).any(|row| groups.link(known_in(row))) {
        return;
    }
    let roots: Vec<usize> = (0..numbers.len()).map(|at| groups.root(at)).collect();
    let has_values = |at: &usize| known(&table.cells.column(numbers[*at])).next().is_some();
    let used: Vec<usize> = (0..numbers.len()).filter(has_values).collect();
    for &at in &used {
        let columns: Vec<usize> =
            used.iter().filter(|&&other| roots[other] == roots[at]).map(|&other| numbers[other]).collect();
        if columns.len() < used.len() {
            plan.leave_where(numbers[at], Condition::NumbersOnlyOutside { columns }, Reason::NotApplicable);
        }
    }
}

/// Postcodes, and a ranking that is whole without its gaps. What an identity gives is neither.
fn postcodes_and_ranks(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    for col in table.number_columns() {
        if plan.rules.explain(col) || plan.filled_rows(col, table, blanks).is_empty() {
            continue;
        }
        if identifiers::fill_their_digits(&table.cells.column(col)) {
            plan.leave(col, Reason::Identifier);
        } else if identifiers::take_every_place(&table.cells.column(col)) {
            plan.leave(col, Reason::NotApplicable);
        }
    }
}

/// A text of many levels or many blanks, if some category's rows tend to all have it or all lack it. A blank then
/// says that there is none, as a poll may have no sponsor.
fn optional_texts(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    const MANY_LEVELS: usize = 20;
    for col in texts(table) {
        let is_blank: Vec<bool> = table.cells.column(col).iter().map(|value| value.is_nan()).collect();
        let count = is_blank.iter().filter(|&&blank| blank).count();
        let is_suspect = table.columns()[col].levels() >= Some(MANY_LEVELS) || 2 * count > table.rows();
        let mut groups = (0..table.columns().len()).filter(|&group| group != col);
        if count > 0 && is_suspect && groups.any(|group| goes_by_level(table, blanks, group, &is_blank)) {
            plan.leave(col, Reason::NotApplicable);
        }
    }
}

/// Whether successive rows of a level of `group` differ in `is_blank` far less often than any two rows do.
fn goes_by_level(table: &Table, blanks: &Blanks, group: usize, is_blank: &[bool]) -> bool {
    const FAR_LESS: f64 = 0.5;
    /// With fewer differences to expect, so few may come by chance.
    const MIN_EXPECTED: f64 = 30.0;
    let Some(levels) = table.columns()[group].levels() else { return false };
    let (mut latest, mut pairs, mut count, mut changes) = (vec![None; levels], 0.0, 0.0, 0.0);
    for (row, &level) in table.cells.column(group).indexed_iter() {
        if !level.is_nan()
            && blanks.is_case(row)
            && let Some(before) = latest[level as usize].replace(is_blank[row])
        {
            pairs += 1.0;
            count += f64::from(is_blank[row]);
            changes += f64::from(before != is_blank[row]);
        }
    }
    let by_chance = 2.0 * count * (1.0 - count / pairs);
    by_chance >= MIN_EXPECTED && changes <= FAR_LESS * by_chance
}

/// The gaps that come exactly with certain values of another column, as the age of a garage does with having none, or
/// with any value of it, as no debit does with a credit.
fn exact_causes(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    let rows: Vec<usize> = (0..table.rows()).filter(|&row| blanks.is_case(row)).collect();
    let columns = (0..table.columns().len()).filter(|&col| !table.is_key(col));
    let numbers: Vec<usize> = table.number_columns().filter(|&col| !table.is_key(col)).collect();
    for col in cause::alternatives(table, &numbers, &rows) {
        plan.leave(col, Reason::NotApplicable);
    }
    let causes = std::cell::LazyCell::new(|| {
        columns.filter_map(|col| Cause::of(table, col, &rows)).collect::<Vec<_>>()
    });
    for col in 0..table.columns().len() {
        let filled = plan.filled_rows(col, table, blanks);
        if filled.is_empty() || plan.columns[col].is_asked {
            continue;
        }
        let mut is_filled = vec![false; table.rows()];
        filled.into_iter().for_each(|row| is_filled[row] = true);
        let is_gap: Vec<bool> = rows.iter().map(|&row| is_filled[row]).collect();
        for cause in causes.iter().filter(|cause| cause.col != col) {
            if let Some(condition) = cause.explains(&is_gap, causes.len()) {
                plan.leave_where(col, condition, Reason::NotApplicable);
            }
        }
    }
}

/// The code of a name that has none in any row.
fn names_without_codes(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    for col in 0..table.columns().len() {
        if plan.filled_rows(col, table, blanks).is_empty() {
            continue;
        }
        for name in (0..table.columns().len()).filter(|&name| name != col) {
            let values = identifiers::levels_without_a_code(table, name, col);
            if !values.is_empty() {
                plan.leave_where(col, Condition::Among { col: name, values }, Reason::Identifier);
            }
        }
    }
}
