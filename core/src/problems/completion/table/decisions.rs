//! Which gaps of a file are left open, and why, as far as that can be told without a fit.

use std::collections::{BTreeSet, HashMap};

use super::cause::{self, Cause};
use super::evidence::Derived;
use super::{Cell, Kind, Levels, Table, empty_rows, identifiers, known};
use crate::iteration::Reason;
use crate::linalg::groups::Groups;
use crate::problems::completion::Settings;
use crate::schema::{Mark, Schema};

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
            rows: empty_rows::reasons(table, labels, settings),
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
            decisions.leave_unrelated(table);
            decisions.leave_identifiers(table);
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

    /// The same for some gaps.
    pub fn leave_cells(&mut self, cells: impl Iterator<Item = Cell>, reason: Reason) {
        for cell in cells.filter(|cell| !self.is_asked[cell[1]]) {
            self.cells.entry(cell).or_insert(reason);
        }
    }

    fn whole_column(&self, table: &Table, col: usize, settings: &Settings) -> Option<Reason> {
        /// With at most so many values, and so many gaps for each, a column is as good as empty.
        const NEARLY_EMPTY: (usize, usize) = (9, 10);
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
            for col in short {
                self.leave_cells((length(col)..table.rows()).map(|row| [row, col]), Reason::NotData);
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
        for col in (0..self.columns.len()).filter(|&col| table.is_category(col)) {
            let (gaps, known): (Vec<usize>, Vec<usize>) =
                (0..table.rows()).partition(|&row| table.cells[[row, col]].is_nan());
            let first = known.iter().fold(f64::INFINITY, |first, &row| first.min(table.cells[[row, time]]));
            let early: Vec<usize> =
                gaps.iter().copied().filter(|&row| table.cells[[row, time]] < first).collect();
            if early.len() >= LEAST_GAPS && early.len() as f64 >= NEARLY_ALL * gaps.len() as f64 {
                self.leave_cells(early.into_iter().map(|row| [row, col]), Reason::NotApplicable);
            }
        }
    }

    /// Where some numbers are never known in the same row as the others, two tables share one file. Each keeps
    /// its gaps in the rows of the other, unless a series leads there.
    fn leave_unrelated(&mut self, table: &Table) {
        let is_known = |cell: Cell| table.columns()[cell[1]].is_number() && !table.cells[cell].is_nan();
        let known_in = |row: usize| (0..table.layout.in_matrix).filter(move |&col| is_known([row, col]));
        let mut groups = Groups::new(table.layout.in_matrix);
        if table.layout.order.timelines().count() > 0
            || (0..table.rows()).any(|row| groups.link(known_in(row)))
        {
            return;
        }
        let subjects = match &table.layout.panel {
            Some(panel) => panel.sequences.clone(),
            None => (0..table.rows()).map(|row| vec![row]).collect(),
        };
        for rows in subjects {
            let firsts = rows.iter().filter_map(|&row| known_in(row).next());
            let own: BTreeSet<usize> = firsts.map(|col| groups.root(col)).collect();
            for col in (0..table.layout.in_matrix).filter(|&col| table.columns()[col].is_number()) {
                if !own.is_empty() && self.columns[col].is_none() && !own.contains(&groups.root(col)) {
                    self.leave_cells(rows.iter().map(|&row| [row, col]), Reason::NotApplicable);
                }
            }
        }
    }

    /// Leaves postcodes, a ranking that is whole without its gaps, and the code of a name that has none in any row.
    fn leave_identifiers(&mut self, table: &Table) {
        for col in (0..self.columns.len()).take(MAX_COLUMNS) {
            if !(0..table.rows()).any(|row| self.is_filled(table, [row, col])) {
                continue;
            }
            let (is_number, values) = (table.columns()[col].is_number(), table.cells.column(col));
            if is_number && identifiers::fill_their_digits(&values) {
                self.leave(col, Reason::Identifier);
            } else if is_number && identifiers::take_every_place(&values) {
                self.leave(col, Reason::NotApplicable);
            }
            for name in (0..self.columns.len()).take(MAX_COLUMNS).filter(|&name| name != col) {
                let rows = identifiers::rows_without_a_code(table, name, col);
                self.leave_cells(rows.into_iter().map(|row| [row, col]), Reason::Identifier);
            }
        }
    }

    /// Leaves the gaps that come exactly with certain values of another column, as the age of a
    /// garage does with having none, or with any value of it, as no debit does with a credit.
    fn leave_inapplicable(&mut self, table: &Table) {
        let rows: Vec<usize> = (0..table.rows()).filter(|&row| self.rows[row].is_none()).collect();
        let is_key = |col: usize| table.layout.panel.as_ref().is_some_and(|panel| panel.is_key(col));
        let columns = (0..self.columns.len()).filter(|&col| !is_key(col)).take(MAX_COLUMNS);
        let numbers: Vec<usize> = columns.clone().filter(|&col| table.columns()[col].is_number()).collect();
        let causes: Vec<Cause> = columns.filter_map(|col| Cause::of(table, col, &rows)).collect();
        for col in cause::alternatives(table, &numbers, &rows) {
            self.leave(col, Reason::NotApplicable);
        }
        for col in 0..self.columns.len() {
            if self.columns[col].is_some() || self.is_asked[col] {
                continue;
            }
            let is_gap: Vec<bool> = rows.iter().map(|&row| self.is_filled(table, [row, col])).collect();
            let others = causes.iter().filter(|cause| cause.col != col && is_gap.contains(&true));
            let explained = others.filter_map(|cause| cause.explains(&is_gap, causes.len())).flatten();
            self.leave_cells(explained.map(|at| [rows[at], col]), Reason::NotApplicable);
        }
    }
}

/// The categories that are held as words.
fn texts(table: &Table) -> impl Iterator<Item = usize> {
    (table.layout.in_matrix..table.columns().len()).filter(|&col| table.is_category(col))
}
