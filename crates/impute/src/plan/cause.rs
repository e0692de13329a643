//! Whether a column's gaps come exactly with certain values of another, or with any.

use super::condition::{Condition, Test};
use crate::table::{Table, distinct, known};

/// The most values of a column that are each tried as the cause of another's gaps.
const MAX_CAUSES: usize = 32;
/// A value must come in this many rows, and a column of many values must have as many rows for each.
const LEAST_ROWS: usize = 3;
const ROWS_FOR_A_SLIP: usize = 50;
/// A cause counts if it explains most of the gaps and chance would rarely do so.
const MOST: Evidence = Evidence { share: 0.75, chance: 1e-4 };
/// A part of them needs far more evidence.
const PART: Evidence = Evidence { share: 0.25, chance: 1e-12 };

struct Evidence {
    share: f64,
    chance: f64,
}

/// A column's values, as they may explain another's gaps.
pub struct Cause {
    pub col: usize,
    /// For each row, its place among the `levels`.
    places: Vec<Option<u32>>,
    /// In order. For a time, the one value stands for a blank.
    levels: Vec<f64>,
    /// Among many values only a pile is tried by itself, as that of zeros is.
    pile: Option<usize>,
    /// Whether the least values are tried together, as children's ages are.
    has_threshold: bool,
    is_time: bool,
    /// Whether another table may have other values in it.
    is_amount: bool,
}

impl Cause {
    pub fn of(table: &Table, col: usize, rows: &[usize]) -> Option<Self> {
        let (column, mut cells) = (
            &table.columns()[col],
            rows.iter().map(|&row| table.cells[[row, col]]).collect::<ndarray::Array1<f64>>(),
        );
        // A missing date says that something has not happened.
        if column.is_time() {
            cells.mapv_inplace(|time| if time.is_nan() { 0.0 } else { f64::NAN });
        }
        let mut counts = distinct(&cells);
        let has_many = counts.len() > MAX_CAUSES;
        let has_threshold =
            has_many && column.is_number() && !table.has_order() && LEAST_ROWS * counts.len() <= rows.len();
        let commonest =
            *counts.iter().rev().max_by_key(|level| level.1).filter(|level| level.1 >= LEAST_ROWS)?;
        if has_many && !has_threshold {
            counts = vec![commonest];
        }
        let levels: Vec<f64> = counts.iter().map(|level| level.0).collect();
        let place = |value: &f64| levels.binary_search_by(|level| level.total_cmp(value)).ok();
        let pile = place(&commonest.0).filter(|_| has_many);
        let places = cells.iter().map(|value| place(value).map(|at| at as u32)).collect();
        Some(Self {
            col,
            places,
            levels,
            pile,
            has_threshold,
            is_time: column.is_time(),
            is_amount: column.is_number(),
        })
    }

    /// If some values always come with a gap, and those gaps are many and no chance among `tries`: how many they are, and
    /// the condition that leaves them. `is_gap` is `None` in a row that does not count.
    pub fn explains(
        &self,
        is_gap: &[Option<bool>],
        tries: usize,
        keeps_blanks: bool,
    ) -> Option<(usize, Condition)> {
        let (mut counts, mut totals) = (vec![[0; 2]; self.levels.len()], [0.0f64; 2]);
        for (place, is_gap) in self.places.iter().zip(is_gap) {
            let Some(is_gap) = is_gap.map(usize::from) else { continue };
            totals[is_gap] += 1.0;
            place.iter().for_each(|&at| counts[at as usize][is_gap] += 1);
        }
        let is_blank = |&at: &usize| {
            counts[at][1] >= LEAST_ROWS && counts[at][0] <= (counts[at][0] + counts[at][1]) / ROWS_FOR_A_SLIP
        };
        let mut chosen: Vec<usize> = (0..counts.len())
            .filter(|&at| self.pile.is_none_or(|pile| pile == at))
            .filter(is_blank)
            .collect();
        let gaps_in = |levels: &[usize]| levels.iter().map(|&at| counts[at][1]).sum::<usize>();
        let least: Vec<usize> =
            (0..counts.len()).take_while(|&at| self.has_threshold && counts[at][0] == 0).collect();
        let is_threshold = least.len() < counts.len() && gaps_in(&least) > gaps_in(&chosen);
        if is_threshold {
            chosen = least;
        }

        let ([known, gaps], count) = (totals, gaps_in(&chosen) as f64);
        let subsets = if is_threshold { 1 } else { 1 << chosen.len().min(20) };
        // A column that is nearly all gaps has them under most values anyway.
        let by_gaps = (gaps / (known + gaps)).powf(count) * self.levels.len().min(MAX_CAUSES) as f64;
        let by_known = (1.0 - count / (known + gaps)).powf(known.max(1.0)) * f64::from(subsets);
        let by_chance = by_gaps.min(by_known) * tries as f64;
        if ![MOST, PART].iter().any(|enough| count >= enough.share * gaps && by_chance < enough.chance) {
            return None;
        }
        let (blank, others): (Vec<usize>, Vec<usize>) = (0..counts.len()).partition(|at| chosen.contains(at));
        let values = |levels: Vec<usize>| levels.into_iter().map(|at| self.levels[at]).collect();
        let test = if self.is_time {
            Test::Known(true)
        } else if is_threshold {
            Test::Min(self.levels[chosen.len()])
        } else if self.pile.is_some() || keeps_blanks || self.is_amount || others.is_empty() {
            Test::NotIn(values(blank))
        } else {
            Test::In(values(others))
        };
        Some((count as usize, Condition { col: self.col, test }))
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
