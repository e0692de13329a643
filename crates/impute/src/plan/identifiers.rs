//! Signs that a column names things and does not measure them. A guess at such a name would be another's, or nobody's.

use ndarray::ArrayRef1;

use crate::table::{Table, distinct, known, range_of};

/// This many coincidences, expected and not found, are no chance.
const MIN_EVIDENCE: f64 = 12.0;

fn are_whole(values: &ArrayRef1<f64>) -> bool {
    known(values).all(|value| value.fract() == 0.0)
}

/// About how many of these whole numbers would be equal to a neighbour, if they were amounts.
fn ties_by_chance(levels: &[(f64, usize)]) -> f64 {
    levels.windows(2).map(|pair| 0.5 / (pair[1].0 - pair[0].0)).sum()
}

/// Whether no whole number comes twice, although they lie so close that amounts would.
pub fn never_tie(values: &ArrayRef1<f64>) -> bool {
    let levels = if are_whole(values) { distinct(values) } else { Vec::new() };
    levels.iter().all(|level| level.1 == 1) && ties_by_chance(&levels) >= MIN_EVIDENCE
}

/// Whether they rank the rows that have one, and leave no place for another. Those that tie share one.
pub fn take_every_place(values: &ArrayRef1<f64>) -> bool {
    let levels = if are_whole(values) { distinct(values) } else { Vec::new() };
    let mut ahead = 0;
    let is_place = |&(place, count): &(f64, usize)| {
        ahead += count;
        (ahead + 1 - count..=ahead).contains(&(place as usize))
    };
    levels.len() as f64 >= MIN_EVIDENCE && levels.iter().all(is_place)
}

/// Whether they are whole numbers of six digits or more, about equally long, that rarely repeat, as phone numbers are.
pub fn are_long(values: &ArrayRef1<f64>) -> bool {
    const LONG: f64 = 1e5;
    let [least, most] = range_of(values);
    (LONG..=most).contains(&least)
        && most < 10.0 * least
        && are_whole(values)
        && 2 * distinct(values).len() >= known(values).count()
}

/// Whether whole numbers use four or more digits from end to end and then stop, as postcodes do. Amounts thin out.
pub fn fill_their_digits(values: &ArrayRef1<f64>) -> bool {
    const SHORTEST_END: f64 = 1e4;
    /// Amounts have at least so many times as many values near one end of the range as near the other.
    const THINNING: usize = 2;
    const ROWS_FOR_A_SLIP: usize = 10;
    let levels = if are_whole(values) { distinct(values) } else { Vec::new() };
    let Some(middle) = levels.get(levels.len() / 2) else { return false };
    let end = 10f64.powf(middle.0.log10().floor() + 1.0);
    let between =
        |from: f64, to: f64| levels.iter().filter(|level| (from * end..to * end).contains(&level.0)).count();
    let (first, last, beyond) = (between(0.1, 0.3), between(0.8, 1.0), between(1.0, f64::INFINITY));
    let are_round = 2 * levels.iter().filter(|level| level.0 % 5.0 == 0.0).count() > levels.len();
    end >= SHORTEST_END
        && !are_round
        && between(0.9, 1.0).min(first) as f64 >= MIN_EVIDENCE
        && first.max(last) < THINNING * first.min(last)
        && ROWS_FOR_A_SLIP * beyond <= between(0.9, 1.0)
}

/// If `code` gives each level of the category `name` a value of its own, the levels that have none yet.
pub fn levels_without_a_code(table: &Table, name: usize, code: usize) -> Vec<f64> {
    /// Fewer levels can pair off by chance.
    const LEAST_LEVELS: usize = 8;
    let Some(levels) = table.columns()[name].levels().filter(|&levels| levels >= LEAST_LEVELS) else {
        return Vec::new();
    };
    let (names, values) = (table.cells.column(name), table.cells.column(code));
    let (mut codes, mut repeats) = (vec![f64::NAN; levels], 0.0);
    for (&level, &value) in names.iter().zip(values).filter(|pair| !pair.0.is_nan() && !pair.1.is_nan()) {
        match std::mem::replace(&mut codes[level as usize], value) {
            before if before == value => repeats += 1.0,
            before if !before.is_nan() => return Vec::new(),
            _ => {}
        }
    }
    let given = ndarray::aview1(&codes);
    let is_code = match table.is_category(code) {
        true => distinct(&given).len() == known(&given).count() && known(&given).count() >= LEAST_LEVELS,
        false => never_tie(&given),
    };
    let lacking = (0..levels).filter(|&level| codes[level].is_nan()).map(|level| level as f64);
    if is_code && repeats >= MIN_EVIDENCE { lacking.collect() } else { Vec::new() }
}
