//! Weights that blend the members: none negative, summing to 1, and with the least squared error on
//! the held-out entries. Deep gaps and single variables get weights of their own, each drawn toward
//! those of the wider group.
//!
//! L. Breiman, "Stacked regressions", Machine Learning 24, 1996.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2};

use crate::linalg::dense::{inner, pick_rows};
use crate::linalg::stats::Moments;

/// A group's weights are drawn toward the wider group's as by this many imagined entries.
const IMAGINED_ENTRIES: f64 = 10.0;
/// The weights are judged on entries that they were not fitted to, in this many parts.
const PARTS: usize = 4;

/// What sets a cell's weights apart: how deep its gap is, and its variable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Group {
    pub depth: u32,
    pub variable: Option<usize>,
}

impl Group {
    /// Depths within a factor of four share their weights.
    pub fn new(depth: f64, variable: Option<usize>) -> Self {
        Self { depth: (depth.max(1.0).log2() / 2.0 + 0.25) as u32, variable }
    }
}

pub struct Weights {
    overall: Array1<f64>,
    groups: BTreeMap<Group, Array1<f64>>,
}

impl Weights {
    /// `errors` has a row for each held-out entry and a column for each member. Only `rows` are used.
    fn fit_to(errors: &Array2<f64>, groups: &[Group], rows: Vec<usize>) -> Self {
        let products = |rows: &[usize]| {
            let picked = pick_rows(errors, rows);
            inner(&picked, &picked)
        };
        let all = products(&rows);
        let least = all.diag().fold(f64::MAX, |least, &sum| least.min(sum)).max(f64::MIN_POSITIVE);
        let merits = all.diag().mapv(|sum| (least / sum.max(least)).powi(2));
        let overall = least_squares(&all, rows.len() as f64, &(&merits / merits.sum()));
        let mut members: BTreeMap<Group, Vec<usize>> = BTreeMap::new();
        for row in rows {
            members.entry(Group { variable: None, ..groups[row] }).or_default().push(row);
            if groups[row].variable.is_some() {
                members.entry(groups[row]).or_default().push(row);
            }
        }
        let has_one_depth = members.keys().filter(|group| group.variable.is_none()).count() == 1;
        let mut weights = Self { overall, groups: BTreeMap::new() };
        // A depth sorts before its variables, so its weights are there when theirs need them.
        for (group, rows) in members {
            let own = match group.variable {
                None if has_one_depth => weights.overall.clone(),
                None => least_squares(&products(&rows), rows.len() as f64, &weights.overall),
                Some(_) => {
                    // The cells of one long gap err together, so they count as few.
                    let independent = rows.len() as f64 / 4f64.powi(group.depth as i32);
                    least_squares(
                        &products(&rows),
                        independent,
                        weights.of(Group { variable: None, ..group }),
                    )
                }
            };
            weights.groups.insert(group, own);
        }
        weights
    }

    /// The weights from all the entries, and the blend's error at each under weights that did not see it.
    pub fn fit(errors: &Array2<f64>, groups: &[Group]) -> (Self, Vec<f64>) {
        let count = errors.nrows();
        let without = |part: usize| {
            Self::fit_to(errors, groups, (0..count).filter(|row| row % PARTS != part || count == 1).collect())
        };
        let parts: Vec<Self> = (0..PARTS).map(without).collect();
        let blended = (0..count).map(|row| errors.row(row).dot(parts[row % PARTS].of(groups[row]))).collect();
        (without(PARTS), blended)
    }

    /// A gap deeper than any that was held out gets the weights of the deepest that was.
    pub fn of(&self, group: Group) -> &Array1<f64> {
        let nearest = || {
            self.groups
                .range(..=Group { variable: None, ..group })
                .rev()
                .find(|(known, _)| known.variable.is_none())
        };
        self.groups.get(&group).or_else(|| Some(nearest()?.1)).unwrap_or(&self.overall)
    }

    /// Gives the first member the share `1 − trust` of every blend.
    pub fn temper(&mut self, trust: f64) {
        for weights in self.groups.values_mut().chain([&mut self.overall]) {
            *weights *= trust;
            weights[0] += 1.0 - trust;
        }
    }
}

/// Minimises `wᵀ·products·w + λ‖w − prior‖²` over the simplex. λ is the blend's own mean squared error
/// for each imagined entry, so that a member with no error takes all the weight.
fn least_squares(products: &Array2<f64>, count: f64, prior: &Array1<f64>) -> Array1<f64> {
    const ROUNDS: usize = 3;
    const EXCHANGES: usize = 60;
    let mut weights = prior.to_owned();
    for _ in 0..ROUNDS {
        let ridge =
            IMAGINED_ENTRIES * weights.dot(&products.dot(&weights)).max(0.0) / count.max(f64::EPSILON);
        let mut slopes = products.dot(&weights) + (&weights - prior) * ridge;
        for _ in 0..EXCHANGES {
            // Moves weight from the member that hurts most to the one that helps most.
            let by_slope = |&a: &usize, &b: &usize| slopes[a].total_cmp(&slopes[b]);
            let members = 0..weights.len();
            let (Some(to), Some(from)) =
                (members.clone().min_by(by_slope), members.filter(|&k| weights[k] > 0.0).max_by(by_slope))
            else {
                break;
            };
            let curvature =
                products[[to, to]] + products[[from, from]] - 2.0 * products[[to, from]] + 2.0 * ridge;
            let step = crate::linalg::stats::ratio(slopes[from] - slopes[to], curvature).min(weights[from]);
            if step <= 1e-9 {
                break;
            }
            for (member, change) in [(to, step), (from, -step)] {
                weights[member] += change;
                slopes.scaled_add(change, &products.row(member));
                slopes[member] += change * ridge;
            }
        }
    }
    weights
}

/// By how many standard errors the squares of `errors` lie below those of `rival`.
pub fn lead(errors: &[f64], rival: &[f64]) -> f64 {
    let pairs = || errors.iter().zip(rival);
    let gain = Moments::of(pairs().map(|(own, rival)| rival * rival - own * own));
    // The rival's square is (own + difference)², in which only the cross term is chance.
    let chance = Moments::of(pairs().map(|(own, rival)| 2.0 * own * (rival - own)));
    let standard_error = chance.mean.hypot(chance.deviation()) / gain.count.sqrt();
    if gain.mean == 0.0 { 0.0 } else { gain.mean / standard_error.max(f64::MIN_POSITIVE) }
}
