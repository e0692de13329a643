//! Which gaps of a file are left open, and why, as far as that can be told without a fit.

use std::collections::{BTreeSet, HashMap};

use super::evidence::Derived;
use super::{Cell, Kind, Levels, Table, distinct, known, order};
use crate::iteration::Reason;
use crate::problems::completion::Settings;
use crate::schema::{Mark, Schema};

/// The most values of a column that are tried as the cause of another's gaps.
const MAX_CAUSES: usize = 32;
/// Only so many columns are tried as causes.
const MAX_COLUMNS: usize = 400;

#[derive(Clone)]
pub struct Decisions {
    columns: Vec<Option<Reason>>,
    rows: Vec<Option<Reason>>,
    cells: HashMap<Cell, Reason>,
    /// Cells that have no value for the models, and yet are not empty in the file.
    taken: BTreeSet<Cell>,
    /// The columns that the user wants filled whatever they hold.
    is_asked: Vec<bool>,
}

impl Decisions {
    /// `labels` are those of the rows.
    pub fn of(
        table: &Table,
        schema: &Schema,
        derived: Derived,
        labels: Option<&[String]>,
        settings: &Settings,
    ) -> Self {
        let asked = schema.positions("fill_columns", settings.fill_columns.as_deref()).unwrap_or_default();
        let is_asked: Vec<bool> =
            table.columns().iter().map(|column| asked.contains(&column.position)).collect();
        let mut decisions = Self {
            columns: vec![None; is_asked.len()],
            rows: empty_rows(table, labels, settings),
            cells: HashMap::new(),
            taken: derived.cells,
            is_asked,
        };
        derived.total_rows.iter().for_each(|&row| decisions.rows[row] = Some(Reason::NotData));
        for (col, column) in table.columns().iter().enumerate() {
            for &(row, mark) in &schema.columns[column.position].marks {
                match mark {
                    Mark::Word | Mark::Below(_) => drop(decisions.taken.insert([row as usize, col])),
                    Mark::Merged => drop(decisions.cells.insert([row as usize, col], Reason::NotData)),
                    Mark::Formula => {}
                }
            }
        }
        for col in 0..decisions.columns.len() {
            decisions.columns[col] = match () {
                () if matches!(table.columns()[col].kind, Kind::Time) => Some(Reason::Identifier),
                () if decisions.is_asked[col] => None,
                () if !asked.is_empty() => Some(Reason::NotAsked),
                () => decisions.whole_column(table, col, settings),
            };
        }
        if settings.is_open() && settings.symmetric != Some(true) {
            decisions.leave_unrecorded_steps(table);
            decisions.leave_short_columns(table, labels);
            decisions.leave_full_tick_boxes(table);
            decisions.leave_optional_texts(table);
            decisions.leave_inapplicable(table);
            decisions.leave_early_levels(table);
        }
        decisions
    }

    pub fn to_fill_all(table: &Table) -> Self {
        let width = table.columns().len();
        Self {
            columns: vec![None; width],
            rows: vec![None; table.rows()],
            cells: HashMap::new(),
            taken: BTreeSet::new(),
            is_asked: vec![true; width],
        }
    }

    /// Whether the file has nothing in a cell of `table`.
    pub fn is_gap(&self, table: &Table, cell: Cell) -> bool {
        table.cells[cell].is_nan() && !self.taken.contains(&cell)
    }

    /// Why a gap is left, if it is.
    pub fn reason(&self, cell: Cell) -> Option<Reason> {
        self.columns[cell[1]].or(self.rows[cell[0]]).or_else(|| self.cells.get(&cell).copied())
    }

    pub fn is_filled(&self, table: &Table, cell: Cell) -> bool {
        self.is_gap(table, cell) && self.reason(cell).is_none()
    }

    /// Leaves a column's gaps, unless the user asked for them.
    pub fn leave(&mut self, col: usize, reason: Reason) {
        self.columns[col] = self.columns[col].or(Some(reason).filter(|_| !self.is_asked[col]));
    }

    fn whole_column(&self, table: &Table, col: usize, settings: &Settings) -> Option<Reason> {
        /// With at most so many values, and so many gaps for each, a column is as good as empty.
        const NEARLY_EMPTY: (usize, usize) = (4, 10);
        /// A tick such as `x` or `yes` has no more letters.
        const TICK_LETTERS: usize = 3;
        /// It takes so many cells to show a tick box, or so many equal values that are no tick.
        const TICK_BOX: (usize, usize) = (5, 3);
        let (column, values) = (&table.columns()[col], table.cells.column(col));
        let count = known(&values).count();
        let gaps = (0..table.rows()).filter(|&row| self.is_filled(table, [row, col])).count();
        if table.layout.order.0[1].is_some() && col < table.layout.in_matrix {
            // A step in a series has a place, unless it is only a blank column with no heading.
            return None;
        } else if count == 0
            || (count <= NEARLY_EMPTY.0 && gaps > NEARLY_EMPTY.1 * count && settings.is_open())
        {
            return Some(Reason::NoValues);
        }
        let first = known(&values).next()?;
        let is_tick = match &column.kind {
            Kind::Category(levels) if let Levels::Words(words) = &**levels => {
                words[0].chars().count() <= TICK_LETTERS
            }
            _ => column.to_matrix(first) == 1.0,
        };
        let is_telling =
            if is_tick { count + gaps >= TICK_BOX.0 } else { count >= TICK_BOX.1 && 2 * gaps >= count };
        let is_tick_box = known(&values).all(|value| value == first) && is_telling;
        (is_tick_box && gaps > 0 && settings.is_open()).then_some(Reason::NotApplicable)
    }

    /// Where time runs across, leaves a long run of empty columns before or after all that was recorded.
    fn leave_unrecorded_steps(&mut self, table: &Table) {
        /// A run is long if the recorded span is under so many times as long.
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
                run.iter().for_each(|&col| self.leave(col, Reason::NoValues));
            }
        }
    }

    /// Where several columns end long before the rows do, and nothing names the rows, lists stand side by side.
    fn leave_short_columns(&mut self, table: &Table, labels: Option<&[String]>) {
        const LEAST_GAPS: usize = 20;
        let length = |col: usize| {
            table.cells.column(col).iter().rposition(|value| !value.is_nan()).map_or(0, |last| last + 1)
        };
        let is_short = |&col: &usize| {
            (1..=2 * table.rows() / 3).contains(&length(col)) && length(col) + LEAST_GAPS <= table.rows()
        };
        let short: Vec<usize> = (0..table.layout.in_matrix).filter(is_short).collect();
        let has_times = table.columns().iter().any(|column| matches!(column.kind, Kind::Time));
        if short.len() > 1 && labels.is_none() && !has_times && !table.layout.has_blocks {
            for col in short.into_iter().filter(|&col| !self.is_asked[col]) {
                self.cells.extend((length(col)..table.rows()).map(|row| ([row, col], Reason::NotData)));
            }
        }
    }

    /// Beside other tick boxes, a text with one value is a box that most have ticked.
    fn leave_full_tick_boxes(&mut self, table: &Table) {
        let singles = || texts(table).filter(|&col| table.columns()[col].levels() == Some(1));
        if singles().any(|col| self.columns[col] == Some(Reason::NotApplicable)) {
            singles().for_each(|col| self.leave(col, Reason::NotApplicable));
        }
    }

    /// Leaves a text of many levels or many blanks, if some category's rows tend to all have it or all lack it.
    /// A blank then says that there is none, as a poll may have no sponsor.
    fn leave_optional_texts(&mut self, table: &Table) {
        const MANY_LEVELS: usize = 20;
        for col in texts(table).take(MAX_COLUMNS) {
            let is_blank: Vec<bool> = table.cells.column(col).iter().map(|value| value.is_nan()).collect();
            let blanks = is_blank.iter().filter(|&&blank| blank).count();
            let is_suspect = table.columns()[col].levels() >= Some(MANY_LEVELS) || 2 * blanks > table.rows();
            let mut groups = (0..self.columns.len()).take(MAX_COLUMNS).filter(|&group| group != col);
            if blanks > 0 && is_suspect && groups.any(|group| self.goes_by_level(table, group, &is_blank)) {
                self.leave(col, Reason::NotApplicable);
            }
        }
    }

    /// Whether successive rows of a level of `group` differ in `is_blank` far less often than any two rows do.
    fn goes_by_level(&self, table: &Table, group: usize, is_blank: &[bool]) -> bool {
        const FAR_LESS: f64 = 0.5;
        /// With fewer differences to expect, so few may come by chance.
        const TELLING: f64 = 30.0;
        let Some(levels) = table.columns()[group].levels() else { return false };
        let (mut latest, mut pairs, mut blanks, mut changes) = (vec![None; levels], 0.0, 0.0, 0.0);
        for (row, &level) in table.cells.column(group).indexed_iter() {
            if !level.is_nan()
                && self.rows[row].is_none()
                && let Some(before) = latest[level as usize].replace(is_blank[row])
            {
                pairs += 1.0;
                blanks += f64::from(is_blank[row]);
                changes += f64::from(before != is_blank[row]);
            }
        }
        let by_chance = 2.0 * blanks * (1.0 - blanks / pairs);
        by_chance >= TELLING && changes <= FAR_LESS * by_chance
    }

    /// Leaves a category's gaps before the time at which it was first recorded, if they are nearly all it has.
    fn leave_early_levels(&mut self, table: &Table) {
        const NEARLY_ALL: f64 = 0.9;
        const LEAST_GAPS: usize = 10;
        let Some(time) = table.columns().iter().position(|column| matches!(column.kind, Kind::Time)) else {
            return;
        };
        for col in (0..self.columns.len()).filter(|&col| table.is_category(col) && !self.is_asked[col]) {
            let (gaps, known): (Vec<usize>, Vec<usize>) =
                (0..table.rows()).partition(|&row| table.cells[[row, col]].is_nan());
            let first = known.iter().fold(f64::INFINITY, |first, &row| first.min(table.cells[[row, time]]));
            let early: Vec<usize> =
                gaps.iter().copied().filter(|&row| table.cells[[row, time]] < first).collect();
            if early.len() >= LEAST_GAPS && early.len() as f64 >= NEARLY_ALL * gaps.len() as f64 {
                self.cells.extend(early.into_iter().map(|row| ([row, col], Reason::NotApplicable)));
            }
        }
    }

    /// Leaves the gaps that come exactly with certain values of another column, as the age of a
    /// garage does with having none.
    fn leave_inapplicable(&mut self, table: &Table) {
        let rows: Vec<usize> = (0..table.rows()).filter(|&row| self.rows[row].is_none()).collect();
        let is_key = |col: usize| {
            matches!(table.columns()[col].kind, Kind::Time)
                || table.layout.panel.as_ref().is_some_and(|panel| panel.is_key(col))
        };
        let columns = (0..self.columns.len()).filter(|&col| !is_key(col)).take(MAX_COLUMNS);
        let causes: Vec<Cause> = columns.filter_map(|col| Cause::of(table, col, &rows)).collect();
        for col in 0..self.columns.len() {
            if self.columns[col].is_some() || self.is_asked[col] {
                continue;
            }
            let is_gap: Vec<bool> = rows.iter().map(|&row| self.is_filled(table, [row, col])).collect();
            let others = causes.iter().filter(|cause| cause.col != col && is_gap.contains(&true));
            let explained = others.filter_map(|cause| cause.explains(&is_gap, causes.len())).flatten();
            self.cells.extend(explained.map(|at| ([rows[at], col], Reason::NotApplicable)));
        }
    }
}

/// The categories that are held as words.
fn texts(table: &Table) -> impl Iterator<Item = usize> {
    (table.layout.in_matrix..table.columns().len()).filter(|&col| table.is_category(col))
}

/// Some values of a column.
struct Cause {
    col: usize,
    /// For each row, which of them it has.
    values: Vec<Option<u8>>,
    counts: Vec<usize>,
}

impl Cause {
    fn of(table: &Table, col: usize, rows: &[usize]) -> Option<Self> {
        const LEAST_ROWS: usize = 3;
        let cells: ndarray::Array1<f64> = rows.iter().map(|&row| table.cells[[row, col]]).collect();
        let mut levels = distinct(&cells);
        // Among many values only a pile counts, as that of zeros does, and the least, as children's ages do.
        if levels.len() > MAX_CAUSES {
            let pile = *levels.iter().rev().max_by_key(|level| level.1)?;
            levels.retain(|level| level.0 != pile.0);
            levels.truncate(if table.is_category(col) || table.has_order() { 0 } else { MAX_CAUSES - 1 });
            levels.push(pile);
        }
        levels.retain(|level| level.1 >= LEAST_ROWS);
        let place = |&value: &f64| levels.iter().position(|level| level.0 == value).map(|at| at as u8);
        let counts = levels.iter().map(|level| level.1).collect();
        (!levels.is_empty()).then(|| Self { col, values: cells.iter().map(place).collect(), counts })
    }

    /// The gaps under those values that always have one, if they are many and no chance among `tries`.
    fn explains(&self, is_gap: &[bool], tries: usize) -> Option<Vec<usize>> {
        const ROWS_FOR_A_SLIP: usize = 50;
        /// Shares of the gaps, each with the chance below which it counts. A part of them needs far more evidence.
        const ENOUGH: [(f64, f64); 2] = [(0.75, 1e-4), (0.25, 1e-20)];
        let mut slips: Vec<isize> =
            self.counts.iter().map(|count| (count / ROWS_FOR_A_SLIP) as isize).collect();
        let mut open = slips.len();
        for (value, _) in self.values.iter().zip(is_gap).filter(|cell| !cell.1) {
            let Some(value) = value else { continue };
            slips[usize::from(*value)] -= 1;
            open -= usize::from(slips[usize::from(*value)] == -1);
            if open == 0 {
                return None;
            }
        }
        let gaps = || (0..is_gap.len()).filter(|&at| is_gap[at]);
        let explained: Vec<usize> = gaps()
            .filter(|&at| self.values[at].is_some_and(|value| slips[usize::from(value)] >= 0))
            .collect();
        let (count, all) = (explained.len() as f64, gaps().count() as f64);
        // A column that is nearly all gaps has them under most values anyway.
        let by_chance = (all / is_gap.len() as f64).powf(count) * (tries * self.counts.len()) as f64;
        let known = (is_gap.len() as f64 - all).max(1.0);
        let by_chance =
            by_chance.min((1.0 - count / is_gap.len() as f64).powf(known) * (tries << open.min(20)) as f64);
        ENOUGH.iter().any(|&(share, chance)| count >= share * all && by_chance < chance).then_some(explained)
    }
}

/// For each row that says nothing, and has no place in a series or a group, why it is left.
fn empty_rows(table: &Table, labels: Option<&[String]>, settings: &Settings) -> Vec<Option<Reason>> {
    let columns = table.columns();
    let counts: Vec<Vec<(f64, usize)>> = (0..columns.len())
        .map(|col| if table.is_category(col) { distinct(&table.cells.column(col)) } else { Vec::new() })
        .collect();
    // A level that only this row has is its heading.
    let tells = |row: usize, col: usize| match columns[col].kind {
        _ if table.cells[[row, col]].is_nan() => false,
        Kind::Number => true,
        Kind::Category(_) => {
            col < table.layout.in_matrix || counts[col][table.cells[[row, col]] as usize].1 > 1
        }
        Kind::Time => false,
    };
    let is_empty: Vec<bool> =
        (0..table.rows()).map(|row| !(0..columns.len()).any(|col| tells(row, col))).collect();
    let times: Vec<usize> =
        (0..columns.len()).filter(|&col| matches!(columns[col].kind, Kind::Time)).collect();
    // With no names to go by, a blank row is more often a case. Whoever asks for draws wants every case.
    let is_bare = labels.is_none() && times.is_empty();
    let is_by_chance = (is_bare && settings.draws > 0) || are_by_chance(table, &is_empty, is_bare);
    let stem = |row: usize| labels.and_then(|labels| labels.get(row)).map(|label| order::stem(label));
    let reason = |row: usize| {
        let has_time = times.iter().any(|&col| !table.cells[[row, col]].is_nan());
        let is_named_alike = labels.is_none()
            || [row.wrapping_sub(1), row + 1]
                .into_iter()
                .any(|other| is_empty.get(other) == Some(&false) && stem(other) == stem(row));
        let is_case = has_time || (times.is_empty() && (is_named_alike || is_by_chance));
        let has_place = table.layout.order.0[0].is_some() || is_by_chance || !settings.is_open();
        match (is_case, has_place) {
            (true, true) => None,
            (true, false) if labels.is_some() || has_time => Some(Reason::NoValues),
            _ => Some(Reason::NotData),
        }
    };
    (0..table.rows()).map(|row| if is_empty[row] { reason(row) } else { None }).collect()
}

/// Whether gaps as scattered as those of the other rows would empty so many rows.
fn are_by_chance(table: &Table, is_empty: &[bool], is_bare: bool) -> bool {
    let empty = is_empty.iter().filter(|&&empty| empty).count() as f64;
    let others = is_empty.len() as f64 - empty;
    let variables = || {
        table
            .cells
            .columns()
            .into_iter()
            .zip(table.columns())
            .filter(|column| !matches!(column.1.kind, Kind::Time))
    };
    let rates = variables().map(|(values, _)| 1.0 - (known(&values).count() as f64 / others).min(1.0));
    // Gaps that have a cause come together more often than independent ones.
    const CLUSTERING: f64 = 8.0;
    const UNLIKELY: f64 = 1e-3;
    let expected = rates.product::<f64>() * is_empty.len() as f64;
    // The first term of Poisson's tail.
    let chance =
        (1..=empty as usize).fold((-expected).exp(), |chance, count| chance * expected / count as f64);
    variables().count() == 1 || empty <= CLUSTERING * expected || (is_bare && chance > UNLIKELY)
}
