//! Makes the gaps of a row obey the identities together, and rounds them.

use super::identity::{Free, Identity};
use super::{Gaps, Interval, Ruled, Rules};

/// Alternating between identities and intervals ends after this many rounds.
const MAX_ROUNDS: usize = 50;

/// Whether the identities came to hold, as far as the `free` cells can move.
fn alternate(identities: &[&Identity], row: &mut [f64], free: &[Free]) -> bool {
    for _ in 0..MAX_ROUNDS {
        let mut has_moved = false;
        for identity in identities {
            has_moved |= identity.project(row, free);
        }
        if !has_moved {
            break;
        }
    }
    identities.iter().all(|identity| identity.is_met(row) || !free.iter().any(|gap| identity.has(gap.col)))
}

/// First within all that the rules allow. If that is not enough, the guesses give way.
fn project(rules: &Rules, identities: &[&Identity], row: &mut [f64], free: &[Free]) {
    if !alternate(identities, row, free) {
        let widened = |gap: &Free| Free { interval: rules.bounds.interval(gap.col), ..*gap };
        alternate(identities, row, &free.iter().map(widened).collect::<Vec<_>>());
    }
}

/// `values` lie within their `intervals`, and `errors` are by column.
pub fn settle(
    rules: &Rules,
    gaps: &Gaps,
    values: &[f64],
    intervals: &[Interval],
    errors: &[f64],
) -> Vec<Ruled> {
    let identities: Vec<&Identity> = rules.identities().collect();
    let is_tied: Vec<bool> = (0..errors.len()).map(|col| identities.iter().any(|own| own.has(col))).collect();

    let rounded = |col: usize, value: f64, interval: Interval| {
        let (rounding, firm) = (&rules.rounding[col], rules.bounds.interval(col));
        // What adds up is no code.
        if interval.is_deduced() || (is_tied[col] && !rounding.has_few) {
            rounding.to_step(value, if interval.is_deduced() { firm } else { interval })
        } else {
            rounding.to_step(rounding.nearest(value, interval), firm)
        }
    };
    let alone = |at: usize| Ruled {
        estimate: values[at],
        rounded: rounded(gaps.guesses[at].cell[1], values[at], intervals[at]),
        is_deduced: intervals[at].is_deduced(),
    };
    let mut ruled: Vec<Ruled> = (0..values.len()).map(alone).collect();

    let mut start = 0;
    for guesses in gaps.guesses.chunk_by(|a, b| a.cell[0] == b.cell[0]).filter(|_| !identities.is_empty()) {
        let places = start..start + guesses.len();
        start = places.end;
        let gap = |at: usize| {
            let col = gaps.guesses[at].cell[1];
            Free { col, error: errors[col], interval: intervals[at], at }
        };
        let mut free: Vec<Free> = places.clone().map(gap).filter(|gap| is_tied[gap.col]).collect();
        if free.len() < 2 {
            continue;
        }
        let mut row = gaps.table.cells.row(guesses[0].cell[0]).to_vec();
        places.for_each(|at| row[gaps.guesses[at].cell[1]] = values[at]);
        free.retain(|gap| !gap.interval.is_deduced());
        project(rules, &identities, &mut row, &free);
        free.iter().for_each(|gap| ruled[gap.at].estimate = row[gap.col]);
        // One at a time from the coarsest, so that the others take up what rounding one of them changes.
        free.sort_by(|a, b| rules.step(a.col).total_cmp(&rules.step(b.col)));
        while let Some(gap) = free.pop() {
            let is_last = |identity: &&Identity| {
                identity.has(gap.col)
                    && identity.is_whole(&row)
                    && !free.iter().any(|other| identity.has(other.col))
            };
            row[gap.col] = if identities.iter().any(is_last) {
                rules.rounding[gap.col].to_step(row[gap.col], rules.bounds.interval(gap.col))
            } else {
                rounded(gap.col, row[gap.col], gap.interval)
            };
            ruled[gap.at].rounded = row[gap.col];
            project(rules, &identities, &mut row, &free);
        }
    }
    ruled
}
