//! Whether a column's gaps come exactly with certain values of another.

use super::{Kind, Table, distinct};

/// The most values of a column that are tried as the cause of another's gaps.
const MAX_CAUSES: usize = 32;

/// Some values of a column.
pub struct Cause {
    pub col: usize,
    /// For each row, which of them it has.
    values: Vec<Option<u8>>,
    counts: Vec<usize>,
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
        let counts = levels.iter().map(|level| level.1).collect();
        (!levels.is_empty()).then(|| Self { col, values: cells.iter().map(place).collect(), counts })
    }

    /// The gaps under those values that always have one, if they are many and no chance among `tries`.
    pub fn explains(&self, is_gap: &[bool], tries: usize) -> Option<Vec<usize>> {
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
