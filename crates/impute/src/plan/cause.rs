//! Whether a column's gaps come exactly with certain values of another, or with any.

use super::Condition;
use crate::table::{Kind, Table, distinct, known};

/// The most values of a column that are tried as the cause of another's gaps.
const MAX_CAUSES: usize = 32;

/// Some values of a column.
pub struct Cause {
    pub col: usize,
    /// For each row, which of them it has.
    values: Vec<Option<u8>>,
    /// Each value, with its count. For a time, the one value stands for a blank.
    levels: Vec<(f64, usize)>,
    is_time: bool,
}

impl Cause {
    pub fn of(table: &Table, col: usize, rows: &[usize]) -> Option<Self> {
        const LEAST_ROWS: usize = 3;
        let cells: ndarray::Array1<f64> = rows.iter().map(|&row| table.cells[[row, col]]).collect();
        // A missing date says that something has not happened.
        let cells = match table.columns()[col].kind {
            Kind::Time => cells.mapv(|time| if time.is_nan() { 0.0 } else { f64::NAN }),
            _ => cells,
        };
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
        let (values, is_time) = (cells.iter().map(place).collect(), table.columns()[col].is_time());
        (!levels.is_empty()).then_some(Self { col, values, levels, is_time })
    }

    /// The values that always come with a gap, if those gaps are many and no chance among `tries`.
    pub fn explains(&self, is_gap: &[bool], tries: usize) -> Option<Condition> {
        const ROWS_FOR_A_SLIP: usize = 50;
        /// Shares of the gaps, each with the chance below which it counts. A part of them needs far more evidence.
        const ENOUGH: [(f64, f64); 2] = [(0.75, 1e-4), (0.25, 1e-20)];
        let mut slips: Vec<isize> =
            self.levels.iter().map(|level| (level.1 / ROWS_FOR_A_SLIP) as isize).collect();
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
        let explained =
            gaps().filter(|&at| self.values[at].is_some_and(|value| slips[usize::from(value)] >= 0));
        let (count, all) = (explained.count() as f64, gaps().count() as f64);
        // A column that is nearly all gaps has them under most values anyway.
        let by_chance = (all / is_gap.len() as f64).powf(count) * (tries * self.levels.len()) as f64;
        let known = (is_gap.len() as f64 - all).max(1.0);
        let by_chance =
            by_chance.min((1.0 - count / is_gap.len() as f64).powf(known) * (tries << open.min(20)) as f64);
        if !ENOUGH.iter().any(|&(share, chance)| count >= share * all && by_chance < chance) {
            return None;
        } else if self.is_time {
            return Some(Condition::Blank { col: self.col });
        }
        let mut values: Vec<f64> =
            self.levels.iter().zip(slips).filter(|level| level.1 >= 0).map(|level| level.0.0).collect();
        values.sort_by(f64::total_cmp);
        Some(Condition::Among { col: self.col, values })
    }
}

/// Those of `columns` that take turns with just one other, as debits and credits do: nearly every one of `rows`
/// has one of the two, and none has both.
pub fn alternatives(table: &Table, columns: &[usize], rows: &[usize]) -> Vec<usize> {
    const NEARLY_EVERY: f64 = 0.9;
    const UNLIKELY: f64 = 1e-3;
    /// With fewer turns, one instrument or survey replaced another.
    const LEAST_TURNS: usize = 4;
    let counts = columns.iter().map(|&col| (col, known(&table.cells.column(col)).count()));
    let counts: Vec<(usize, usize)> = counts.filter(|column| column.1 < rows.len()).collect();
    let pairs = (counts.len() * counts.len().saturating_sub(1) / 2) as f64;
    let take_turns = |(a, in_a): (usize, usize), (b, in_b): (usize, usize)| {
        let has = || rows.iter().map(|&row| [a, b].map(|col| !table.cells[[row, col]].is_nan()));
        let by_chance = (0..in_b).map(|at| (rows.len() - in_a - at) as f64 / (rows.len() - at) as f64);
        let sides = || has().filter(|has| has[0] != has[1]);
        ((NEARLY_EVERY * rows.len() as f64) as usize..=rows.len()).contains(&(in_a + in_b))
            && has().all(|has| has != [true; 2])
            && by_chance.product::<f64>() * pairs < UNLIKELY
            && sides().zip(sides().skip(1)).filter(|pair| pair.0 != pair.1).count() >= LEAST_TURNS
    };
    let only_partner = |column: (usize, usize)| {
        let mut partners = counts.iter().copied().filter(|&other| take_turns(column, other));
        partners.next().filter(|_| partners.next().is_none())
    };
    let is_paired = |&column: &(usize, usize)| only_partner(column).and_then(only_partner).is_some();
    counts.iter().copied().filter(is_paired).map(|column| column.0).collect()
}
