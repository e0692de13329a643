//! Rules that a table's known cells obey, and that its fills must obey too.
//!
//! Each rule narrows the [`Bound`] of a gap, given the known cells. Linear relations also tie the gaps
//! of a row to each other.

mod along;
mod domain;
mod ratio;
mod relation;
mod sizes;

use ndarray::{Array2, ArrayRef1, s};

use super::{Cell, Table, known};
use along::Course;
pub use domain::Domain;
use ratio::Ratio;
use relation::Relation;
use sizes::Sizes;

/// Rules between columns are sought among at most this many, and on about so many rows.
const SEARCHED: (usize, usize) = (100, 3000);
/// A rule must rule out at least this many rows of shuffled columns.
const TELLING: f64 = 12.0;
/// Real data break a rule in up to one row in this many.
const ROWS_FOR_A_SLIP: usize = 50;

/// Where the value of a cell may lie.
#[derive(Clone, Copy)]
pub struct Bound {
    pub least: f64,
    pub most: f64,
    /// False where a rule only makes a better guess than the models can.
    pub is_sure: bool,
}

impl Bound {
    /// Where two rules disagree, the earlier stands.
    fn narrow(&mut self, least: f64, most: f64) {
        (self.least, self.most) = (self.apply(least), self.apply(most));
    }

    pub fn apply(&self, value: f64) -> f64 {
        value.max(self.least).min(self.most)
    }

    /// Whether the known cells leave only one value.
    pub fn is_deduced(&self) -> bool {
        self.is_sure && self.least == self.most
    }
}

enum Rule {
    Linear(Relation),
    Ratio(Ratio),
    /// The first column is never above the second.
    AtMost(usize, usize),
    /// The second column is constant within each level of the first.
    Within(usize, usize),
    /// The second column has another size in each level of the first.
    Sized(usize, usize, Sizes),
    Along(usize, Course),
}

pub struct Rules {
    pub domains: Vec<Domain>,
    rules: Vec<Rule>,
}

impl Rules {
    /// `filled` gives the cells of `table` with estimates in its gaps. Columns that are not variables of their own share
    /// one domain, and have no other rules.
    pub fn learn(table: &Table, filled: &dyn Fn(Cell) -> f64, has_own_columns: bool) -> Self {
        let mut domains = Domain::of_each(table, has_own_columns);
        let mut rules = Vec::new();
        let numbers: Vec<usize> =
            (0..domains.len()).filter(|&col| table.columns()[col].is_number()).collect();
        if has_own_columns && domains.len() <= SEARCHED.0 {
            let stride = table.rows().div_ceil(SEARCHED.1).max(1);
            let cells = table.cells.slice(s![..;stride, ..]);
            let filled = Array2::from_shape_fn(cells.raw_dim(), |(row, col)| filled([row * stride, col]));
            for relation in Relation::find_all(&cells, &filled, &numbers, &domains) {
                // What adds up is no code.
                relation.columns().for_each(|col| domains[col].allow_new_values());
                rules.push(Rule::Linear(relation));
            }
            for ratio in Ratio::find_all(&cells, &numbers, &domains) {
                ratio.columns.iter().for_each(|&col| domains[col].allow_new_values());
                rules.push(Rule::Ratio(ratio));
            }
            for group in (0..domains.len()).filter(|&col| table.is_category(col)) {
                let is_fixed = |&col: &usize| col != group && is_constant_within(table, group, col);
                rules.extend((0..domains.len()).filter(is_fixed).map(|col| Rule::Within(group, col)));
                let count = table.columns()[group].levels().unwrap_or(0);
                rules.extend(numbers.iter().filter_map(|&col| {
                    // The sample rules out nearly every pair at little cost.
                    Sizes::of(&cells.column(group), count, &cells.column(col))?;
                    let sizes = Sizes::of(&table.cells.column(group), count, &table.cells.column(col))?;
                    Some(Rule::Sized(group, col, sizes))
                }));
            }
            let pairs = numbers.iter().flat_map(|&a| numbers.iter().map(move |&b| (a, b)));
            let is_ordered = |&(a, b): &(usize, usize)| a != b && is_at_most(table, a, b);
            rules.extend(pairs.filter(is_ordered).map(|(a, b)| Rule::AtMost(a, b)));
        }
        let sequences = if has_own_columns { table.sequences() } else { Vec::new() };
        let course = |&col: &usize| Some(Rule::Along(col, Course::of(&table.cells.column(col), &sequences)?));
        rules.extend(numbers.iter().filter_map(course));
        Self { domains, rules }
    }

    /// The columns whose relations do worse than these `estimates` of held-out cells.
    pub fn refuted_by(&self, estimates: &[(Cell, f64)], table: &Table) -> Vec<usize> {
        let refuted = |rule: &Rule| match rule {
            Rule::Linear(relation) if relation.is_worse_than(estimates, &table.cells) => {
                Some(relation.target())
            }
            _ => None,
        };
        self.rules.iter().filter_map(refuted).collect()
    }

    /// Whether an equation ties `col` to other columns.
    pub fn relates(&self, col: usize) -> bool {
        self.rules.iter().any(|rule| match rule {
            Rule::Linear(relation) => relation.columns().any(|own| own == col),
            Rule::Ratio(ratio) => ratio.columns.contains(&col),
            _ => false,
        })
    }

    /// Drops the relations that explain these columns.
    pub fn drop_relations(&mut self, targets: &[usize]) {
        self.rules
            .retain(|rule| !matches!(rule, Rule::Linear(relation) if targets.contains(&relation.target())));
    }

    /// Keeps the numbers within the user's `bounds`.
    pub fn confine(&mut self, table: &Table, bounds: [f64; 2]) {
        let numbers = self.domains.iter_mut().zip(table.columns()).filter(|column| column.1.is_number());
        numbers.for_each(|(domain, _)| domain.confine(bounds));
    }

    /// Whether any rule says more of a cell than its column's domain does.
    pub fn tie_cells(&self) -> bool {
        self.rules.iter().any(|rule| !matches!(rule, Rule::AtMost(..)))
    }

    /// What the known cells of `table` allow in each of `cells`, which are gaps of it.
    pub fn bounds(&self, table: &Table, cells: &[Cell]) -> Vec<Bound> {
        let mut bounds: Vec<Bound> = cells.iter().map(|cell| self.domains[cell[1]].bound()).collect();
        let mut by_column = vec![Vec::new(); self.domains.len()];
        cells.iter().enumerate().for_each(|(at, cell)| by_column[cell[1]].push((at, cell[0])));
        let (values, sequences) = (&table.cells, table.sequences());
        for rule in &self.rules {
            let mut narrow = |col: usize, range: &dyn Fn(usize) -> Option<[f64; 2]>, is_sure: bool| {
                for &(at, row) in &by_column[col] {
                    if let Some([least, most]) = range(row).filter(|range| range[0] <= range[1]) {
                        bounds[at].narrow(least, most);
                        bounds[at].is_sure &= is_sure;
                    }
                }
            };
            match *rule {
                Rule::Linear(ref relation) => {
                    for col in relation.columns() {
                        narrow(col, &|row| Some([relation.solve_for(col, &values.row(row)); 2]), true);
                    }
                }
                Rule::Ratio(ref ratio) => {
                    for (term, &col) in ratio.columns.iter().enumerate() {
                        narrow(col, &|row| ratio.range(term, &values.row(row)), true);
                    }
                }
                Rule::AtMost(lower, upper) => {
                    narrow(lower, &|row| Some([f64::NEG_INFINITY, values[[row, upper]]]), true);
                    narrow(upper, &|row| Some([values[[row, lower]], f64::INFINITY]), true);
                }
                Rule::Within(group, col) => {
                    let constants = constants(table, group, col);
                    let level = |row: usize| Some(values[[row, group]]).filter(|level| !level.is_nan());
                    narrow(col, &|row| Some([constants[level(row)? as usize]; 2]), true);
                }
                Rule::Sized(..) => {}
                Rule::Along(col, course) => {
                    let ranges = course.ranges(&values.column(col), &sequences);
                    narrow(col, &|row| ranges[row], course != Course::Angle);
                }
            }
        }
        bounds
    }

    /// Moves the `estimates` of `gaps`, which are in order of rows, as little as the rules allow. A gap
    /// gives way in proportion to its `variance`. With `rounds`, each becomes a value that its column can hold.
    pub fn apply(
        &self,
        table: &Table,
        gaps: &[Cell],
        bounds: &[Bound],
        estimates: &mut [f64],
        variance: &dyn Fn(usize) -> f64,
        rounds: bool,
    ) {
        for rule in &self.rules {
            let Rule::Sized(group, col, sizes) = rule else { continue };
            for (cell, estimate) in gaps.iter().zip(&mut *estimates).filter(|gap| gap.0[1] == *col) {
                *estimate = sizes.kept(table.cells[[cell[0], *group]], *estimate);
            }
        }
        let mut start = 0;
        for row_gaps in gaps.chunk_by(|a, b| a[0] == b[0]) {
            let places = start..start + row_gaps.len();
            start = places.end;
            let mut row = table.cells.row(row_gaps[0][0]).to_vec();
            let mut free: Vec<(usize, f64, Bound)> =
                places.clone().map(|at| (gaps[at][1], variance(at), bounds[at])).collect();
            places.clone().for_each(|at| row[gaps[at][1]] = bounds[at].apply(estimates[at]));
            self.project(&mut row, &free);
            // One at a time from the coarsest, so that the others take up what rounding one of them changes.
            free.sort_by(|a, b| self.domains[a.0].step.total_cmp(&self.domains[b.0].step));
            while let Some((col, _, bound)) = free.pop().filter(|_| rounds) {
                row[col] = self.domains[col].nearest(row[col], bound);
                self.project(&mut row, &free);
            }
            places.for_each(|at| estimates[at] = row[gaps[at][1]]);
        }
    }

    /// Alternates between the relations and the bounds of the `free` cells.
    fn project(&self, row: &mut [f64], free: &[(usize, f64, Bound)]) {
        const ROUNDS: usize = 50;
        for _ in 0..ROUNDS {
            let mut has_moved = false;
            for rule in &self.rules {
                has_moved |= matches!(rule, Rule::Linear(relation) if relation.project(row, free));
            }
            if !has_moved {
                return;
            }
        }
    }

    /// An estimate's error, which for an angle is taken the short way round.
    pub fn error(&self, col: usize, estimate: f64, value: f64) -> f64 {
        let is_angle =
            self.rules.iter().any(|rule| matches!(*rule, Rule::Along(own, Course::Angle) if own == col));
        if is_angle { along::turn(value, estimate) } else { estimate - value }
    }

    /// The first few rules in words, with `name` naming a column.
    pub fn describe(&self, name: &dyn Fn(usize) -> String) -> Option<String> {
        const LISTED: usize = 8;
        let words = |rule: &Rule| match *rule {
            Rule::Linear(ref relation) => relation.describe(name),
            Rule::Ratio(ref ratio) => ratio.describe(name),
            Rule::AtMost(lower, upper) => format!("{} is at most {}", name(lower), name(upper)),
            Rule::Within(group, col) => format!("{} is constant within {}", name(col), name(group)),
            Rule::Sized(group, col, _) => format!("{} has its own size for each {}", name(col), name(group)),
            Rule::Along(col, Course::Rising) => format!("{} never falls", name(col)),
            Rule::Along(col, Course::Falling) => format!("{} never rises", name(col)),
            Rule::Along(col, Course::Angle) => format!("{} is an angle", name(col)),
        };
        let listed: Vec<String> = self.rules.iter().take(LISTED).map(words).collect();
        let more = self.rules.len() - listed.len();
        let rest = if more > 0 { format!("; and {more} more") } else { String::new() };
        (!listed.is_empty())
            .then(|| format!("The fills obey what the known cells obey: {}{rest}.", listed.join("; ")))
    }
}

fn both_known<'a>(a: &'a ArrayRef1<f64>, b: &'a ArrayRef1<f64>) -> impl Iterator<Item = (f64, f64)> + 'a {
    a.iter().zip(b).map(|(&a, &b)| (a, b)).filter(|pair| !pair.0.is_nan() && !pair.1.is_nan())
}

/// Whether one column is never above another, although their values overlap and often come close.
fn is_at_most(table: &Table, lower: usize, upper: usize) -> bool {
    let (lower, upper) = (table.cells.column(lower), table.cells.column(upper));
    if both_known(&lower, &upper).any(|(a, b)| a > b) {
        return false;
    }
    let (lows, mut highs): (Vec<f64>, Vec<f64>) = both_known(&lower, &upper).unzip();
    let touches = lows.iter().zip(&highs).any(|(a, b)| a == b);
    highs.sort_unstable_by(f64::total_cmp);
    let crossings: usize = lows.iter().map(|low| highs.partition_point(|high| high < low)).sum();
    touches && crossings as f64 >= TELLING * lows.len() as f64
}

/// The first known value of `col` in each level of `group`.
fn constants(table: &Table, group: usize, col: usize) -> Vec<f64> {
    let mut constants = vec![f64::NAN; table.columns()[group].levels().unwrap_or(0)];
    let mut is_mixed = vec![false; constants.len()];
    for (level, value) in both_known(&table.cells.column(group), &table.cells.column(col)) {
        let constant = &mut constants[level as usize];
        is_mixed[level as usize] |= !constant.is_nan() && *constant != value;
        *constant = value;
    }
    constants
        .into_iter()
        .zip(is_mixed)
        .map(|(constant, is_mixed)| if is_mixed { f64::NAN } else { constant })
        .collect()
}

fn is_constant_within(table: &Table, group: usize, col: usize) -> bool {
    let (levels, values) = (table.cells.column(group), table.cells.column(col));
    let mut latest = vec![f64::NAN; table.columns()[group].levels().unwrap_or(0)];
    let (mut repeats, mut changes) = (0, 0);
    for (level, value) in both_known(&levels, &values) {
        let before = std::mem::replace(&mut latest[level as usize], value);
        (repeats, changes) = (
            repeats + usize::from(!before.is_nan()),
            changes + usize::from(!before.is_nan() && before != value),
        );
        if changes > table.rows() / ROWS_FOR_A_SLIP {
            return false;
        }
    }
    let count = known(&values).count() as f64;
    let agreeing: f64 = super::distinct(&values).iter().map(|level| (level.1 as f64 / count).powi(2)).sum();
    let by_chance = repeats as f64 * (1.0 - agreeing);
    by_chance >= TELLING && (changes * ROWS_FOR_A_SLIP) as f64 <= by_chance
}
