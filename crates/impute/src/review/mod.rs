//! Finds what a table's owner should check, by two general tests: are the rows with a gap unlike any known row, and do the
//! fills break what the known cells obey? A lost value and "none" often look alike, so the answer is asked and not guessed.

mod audit;
mod peers;
mod sample;

use crate::Doubtful;
use crate::imputer::Imputed;
use crate::iteration::Reason;
use crate::linalg::threads::map_each;
use crate::plan::Fate;
use crate::plan::condition::Condition;
use sample::Sample;

/// A difference between two shares counts from this logarithm of the odds against chance.
const MIN_EVIDENCE: f64 = 7.0;

struct Finding {
    sentence: String,
    /// What holds in the rows that it is not about. `None` if it is about the whole column.
    spares: Option<Condition>,
}

/// The logarithm of the odds against chance that `part` of `whole` exceeds `other_part` of `other_whole` as it does.
fn evidence([part, whole]: [usize; 2], [other_part, other_whole]: [usize; 2]) -> f64 {
    if part * other_whole <= other_part * whole {
        return 0.0;
    }
    let shared = (part + other_part) as f64 / (whole + other_whole) as f64;
    let term = |count: usize, expected: f64| {
        if count == 0 { 0.0 } else { count as f64 * (count as f64 / expected).ln() }
    };
    let of_group = |part: usize, whole: usize| {
        term(part, shared * whole as f64) + term(whole - part, (1.0 - shared) * whole as f64)
    };
    of_group(part, whole) + of_group(other_part, other_whole)
}

/// Reviews each column that has fills and that the user has not settled. `outliers` are the column and the value of
/// each known cell that the fit has set aside.
pub fn review(imputed: &mut Imputed, outliers: &[(usize, f64)], doubtful: Doubtful) {
    let (table, plan) = (imputed.table, &imputed.imputer.learnt.plan);
    let has_fills = |&col: &usize| imputed.filled.fates.column(col).iter().any(|&fate| fate == Fate::Filled);
    let columns: Vec<usize> =
        (0..table.columns().len()).filter(|&col| plan.is_open(col)).filter(has_fills).collect();
    let Some(sample) = (!columns.is_empty()).then(|| Sample::of(table, &imputed.filled)).flatten() else {
        return;
    };
    let found = map_each(columns.clone(), |col| {
        let is_predicted = imputed.accuracy[col].is_some_and(|own| own.is_close());
        let mut findings = peers::findings(&sample, col, is_predicted);
        let outliers = outliers.iter().filter(|own| own.0 == col).map(|own| own.1);
        findings.extend(
            audit::findings(&sample, col, outliers)
                .into_iter()
                .map(|sentence| Finding { sentence, spares: None }),
        );
        findings
    });
    for (col, findings) in columns.into_iter().zip(found) {
        for Finding { sentence, spares } in findings {
            imputed.review[col].push(sentence);
            if doubtful == Doubtful::Leave {
                leave(imputed, col, spares);
            }
        }
    }
    if doubtful == Doubtful::Leave {
        let Imputed { imputer, filled, .. } = imputed;
        let (cells, ruled) = (&filled.cells, &filled.ruled);
        imputer.learnt.plan.leave_by_fills(table, &mut filled.fates, &|cell| {
            cells.binary_search(&cell).map_or(f64::NAN, |at| ruled[at].rounded)
        });
    }
}

fn leave(imputed: &mut Imputed, col: usize, spares: Option<Condition>) {
    for (row, fate) in imputed.filled.fates.column_mut(col).indexed_iter_mut() {
        let is_spared =
            spares.as_ref().is_some_and(|own| own.holds(imputed.table.cells[[row, own.col]]) != Some(false));
        if *fate == Fate::Filled && !is_spared {
            *fate = Fate::Left(Reason::Unpredictable);
        }
    }
    let plan = &mut imputed.imputer.learnt.plan;
    match spares {
        Some(condition) => plan.leave_unless(col, condition, Reason::Unpredictable),
        None => plan.leave(col, Reason::Unpredictable),
    }
}
