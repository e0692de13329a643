//! A column that is constant within each level of a category, as a school's sector is among its pupils.

use serde::{Deserialize, Serialize};

use super::{Allow, Constraint, Gaps, Interval, MIN_EVIDENCE, ROWS_FOR_A_SLIP, Score, Strength, both_known};
use crate::linalg::stats::Moments;
use crate::table::{Table, distinct, known};

#[derive(Clone, Serialize, Deserialize)]
pub struct Within {
    pub group: usize,
    pub col: usize,
    /// By level, as the table that it was learnt from has them.
    constants: Vec<Constant>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Constant {
    Unknown,
    Known(f64),
    /// The level has a slip.
    Mixed,
}

fn constants(table: &Table, group: usize, col: usize) -> Vec<Constant> {
    let mut constants = vec![Constant::Unknown; table.columns()[group].levels().unwrap_or(0)];
    for (level, value) in both_known(&table.cells.column(group), &table.cells.column(col)) {
        let constant = &mut constants[level as usize];
        let agrees = *constant == Constant::Unknown || *constant == Constant::Known(value);
        *constant = if agrees { Constant::Known(value) } else { Constant::Mixed };
    }
    constants
}

fn is_constant(table: &Table, group: usize, col: usize) -> bool {
    let (levels, values) = (table.cells.column(group), table.cells.column(col));
    let mut latest = vec![f64::NAN; table.columns()[group].levels().unwrap_or(0)];
    let (mut repeats, mut changes) = (0, 0);
    for (level, value) in both_known(&levels, &values) {
        let before = std::mem::replace(&mut latest[level as usize], value);
        if !before.is_nan() {
            repeats += 1;
            changes += usize::from(before != value);
        }
        if changes > table.rows() / ROWS_FOR_A_SLIP {
            return false;
        }
    }
    let count = known(&values).count() as f64;
    let agreeing: f64 = distinct(&values).iter().map(|level| (level.1 as f64 / count).powi(2)).sum();
    let by_chance = repeats as f64 * (1.0 - agreeing);
    by_chance >= MIN_EVIDENCE && (changes * ROWS_FOR_A_SLIP) as f64 <= by_chance
}

impl Within {
    pub fn find_all(table: &Table) -> Vec<Self> {
        let (width, mut found) = (table.columns().len(), Vec::new());
        for group in (0..width).filter(|&group| table.is_category(group)) {
            for col in (0..width).filter(|&col| col != group && is_constant(table, group, col)) {
                found.push(Self::of(table, group, col));
            }
        }
        found
    }

    pub fn of(table: &Table, group: usize, col: usize) -> Self {
        Self { group, col, constants: constants(table, group, col) }
    }

    /// By level. What `table` itself says comes first.
    fn constants_in(&self, table: &Table) -> Vec<Constant> {
        let own = constants(table, self.group, self.col).into_iter().zip(&self.constants);
        own.map(|(own, &learnt)| if own == Constant::Unknown { learnt } else { own }).collect()
    }

    /// The place and the level of each gap whose level is known.
    fn placed(&self, gaps: &Gaps) -> Vec<(usize, usize)> {
        let levels = gaps.in_column(self.col).map(|(at, row)| (at, gaps.table.cells[[row, self.group]]));
        levels.filter(|gap| !gap.1.is_nan()).map(|(at, level)| (at, level as usize)).collect()
    }
}

impl Constraint for Within {
    fn name(&self) -> &'static str {
        "constant within"
    }

    fn strength(&self) -> Strength {
        Strength::Identity
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.col, self.group]
    }

    fn constrain(&self, gaps: &Gaps, allow: Allow) {
        let placed = self.placed(gaps);
        let constants = if placed.is_empty() { Vec::new() } else { self.constants_in(gaps.table) };
        for (at, level) in placed {
            if let Constant::Known(value) = constants[level] {
                allow(at, Interval::new(value, value));
            }
        }
    }

    /// The gaps of a level that has no known value share one: their mean, or their commonest level.
    fn reconcile(&self, gaps: &Gaps, values: &[f64], intervals: &mut [Interval]) {
        let mut placed = self.placed(gaps);
        let constants = if placed.is_empty() { Vec::new() } else { self.constants_in(gaps.table) };
        placed.retain(|gap| constants[gap.1] == Constant::Unknown);
        placed.sort_by_key(|gap| gap.1);
        for level in placed.chunk_by(|a, b| a.1 == b.1) {
            let own: ndarray::Array1<f64> =
                level.iter().map(|gap| intervals[gap.0].clamp(values[gap.0])).collect();
            let deduced = level.iter().map(|gap| intervals[gap.0]).find(|interval| interval.is_deduced());
            let shared = if let Some(deduced) = deduced {
                deduced.least
            } else if gaps.table.is_category(self.col) {
                distinct(&own).into_iter().max_by_key(|level| level.1).map_or(0.0, |level| level.0)
            } else {
                Moments::of(own.iter().copied()).mean
            };
            for &(at, _) in level {
                if !intervals[at].is_deduced() {
                    intervals[at] = Interval::guess(shared, shared);
                }
            }
        }
    }

    /// The rows that break it are slips.
    fn is_refuted(&self, _: &Score) -> bool {
        false
    }

    fn describe(&self, table: &Table) -> Option<String> {
        Some(format!("{} is constant within {}", table.name(self.col), table.name(self.group)))
    }
}

#[test]
fn a_level_has_one_value_whether_or_not_it_is_known() {
    use super::testing::{GAP, fills, table_of};
    let mut table = table_of(60, |row, _| {
        let school = (row / 6) as f64;
        vec![
            school,
            if row == 7 || school == 0.0 { GAP } else { 10.0 + (school * 7.3) % 5.0 + school / 100.0 },
        ]
    });
    table.make_category(0);
    let filled = fills(&table, &[11.0, 12.0, 13.0, 11.0, 12.0, 13.0, 14.0]);
    assert!(filled[..6].iter().all(|&fill| fill == filled[0] && (fill - 12.0).abs() < 0.5), "{filled:?}");
    assert!((filled[6] - table.cells[[8, 1]]).abs() < 1e-9);
}
