//! Finds the gaps that are left open, as far as that can be told without a fit. Each sign here is nearly always right.
//! What is only doubtful is for the review.

use super::Plan;
use super::blanks::Blanks;
use super::cause::{self, Cause};
use crate::effort;
use crate::iteration::Reason;
use crate::table::{Table, known};

pub fn find(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    for col in variables(table).filter(|&col| known(&table.cells.column(col)).next().is_none()) {
        plan.leave(col, Reason::NoValues);
    }
    if plan.policy.judges() {
        nearly_empty(plan, table, blanks);
        tick_boxes(plan, table, blanks);
        unrecorded_steps(plan, table);
        if effort::rows_for_pairs(table).is_some() {
            exact_causes(plan, table, blanks);
        }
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
fn unrecorded_steps(plan: &mut Plan, table: &Table) {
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

/// The gaps that come exactly with certain values of another column, as the age of a garage does with having none, or
/// with any value of it, as no debit does with a credit.
fn exact_causes(plan: &mut Plan, table: &Table, blanks: &Blanks) {
    const MAX_CONDITIONS: usize = 3;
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
        let own = &plan.columns[col];
        // What an identity gives does apply.
        if own.is_asked || own.has_stated_conditions || plan.rules.have_identity(col) {
            continue;
        }
        // A second cause may show only among the rows that the first leaves.
        for _ in 0..MAX_CONDITIONS {
            let mut states: Vec<Option<bool>> =
                table.cells.column(col).iter().map(|value| (!value.is_nan()).then_some(false)).collect();
            let filled = plan.filled_rows(col, table, blanks);
            filled.iter().for_each(|&row| states[row] = Some(true));
            let is_gap: Vec<Option<bool>> = rows.iter().map(|&row| states[row]).collect();
            let others = (!filled.is_empty()).then(|| causes.iter().filter(|cause| cause.col != col));
            let found = others
                .into_iter()
                .flatten()
                .filter_map(|cause| cause.explains(&is_gap, causes.len(), plan.leaves_all(cause.col)));
            let Some((_, condition)) = found.max_by_key(|found| found.0) else { break };
            plan.leave_unless(col, condition, Reason::NotApplicable);
        }
    }
}
