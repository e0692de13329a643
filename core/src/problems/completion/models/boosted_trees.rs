//! Gradient boosting of the squared error, with trees that split on histograms.
//!
//! G. Ke and others, "LightGBM: a highly efficient gradient boosting decision tree", Advances in Neural
//! Information Processing Systems 30, 2017.

use std::ops::Range;

/// A cell takes one byte, and the last bin is for gaps.
pub const BINS: usize = 256;
pub const GAP: u8 = u8::MAX;
/// In the same time, a few large trees do better here than many small ones.
const ROUNDS: usize = 8;
const RATE: f32 = 0.45;
const LEAVES: usize = 256;
/// A split is chosen on about so many of its node's rows. The leaves' values come from all.
const SAMPLED_ROWS: usize = 8000;
/// Each side of a split counts as if it had so many more rows, with no residual.
const PRIOR_ROWS: f32 = 5.0;
/// The best split of a column of pure noise gains about this many variances.
const BY_CHANCE: f32 = 8.0;

/// Rows of bins.
pub struct Binned<'a> {
    pub cells: Vec<u8>,
    /// For each column, whether its bins are levels, which have no order.
    pub is_category: &'a [bool],
}

impl Binned<'_> {
    pub fn row(&self, row: usize) -> &[u8] {
        &self.cells[row * self.is_category.len()..][..self.is_category.len()]
    }
}

/// Some bins. That describes a split of numbers, of levels and of gaps alike.
#[derive(Clone, Copy, Default)]
struct Set([u64; BINS / 64]);

impl Set {
    fn of(bins: impl Iterator<Item = u8>) -> Self {
        let mut set = Self::default();
        bins.for_each(|bin| set.0[usize::from(bin / 64)] |= 1 << (bin % 64));
        set
    }

    fn has(&self, bin: u8) -> bool {
        self.0[usize::from(bin / 64)] >> (bin % 64) & 1 == 1
    }
}

#[derive(Clone, Copy, Default)]
struct Node {
    /// The bins of `column` that go to the second child.
    bins: Set,
    column: u16,
    /// The children are this node and the next. Zero in a leaf.
    child: u16,
}

struct Tree {
    nodes: Vec<Node>,
    /// For each node, a value for each output.
    values: Vec<f32>,
}

/// What is still to be explained.
pub struct Residuals {
    /// The rows that have the target.
    pub rows: Vec<u32>,
    /// For each of them, one for a number, or one for each level's indicator.
    pub values: Vec<f32>,
}

impl Residuals {
    fn outputs(&self) -> usize {
        self.values.len() / self.rows.len().max(1)
    }

    /// The sums and the sums of squares of some rows' residuals, by output.
    fn sums(&self, places: impl Iterator<Item = u32>) -> Vec<[f32; 2]> {
        let mut sums = vec![[0.0; 2]; self.outputs()];
        for place in places {
            let values = &self.values[place as usize * sums.len()..];
            sums.iter_mut()
                .zip(values)
                .for_each(|(sum, value)| *sum = [sum[0] + value, sum[1] + value * value]);
        }
        sums
    }

    /// A split serves one output: the one that varies most in these rows.
    fn most_varied(&self, places: &[u32]) -> usize {
        const ENOUGH: usize = 200;
        let sample = places.iter().copied().step_by(places.len().div_ceil(ENOUGH).max(1));
        let (count, sums) = (sample.len() as f32, self.sums(sample));
        let scatter = |output: &usize| sums[*output][1] - sums[*output][0].powi(2) / count;
        (0..sums.len()).max_by(|a, b| scatter(a).total_cmp(&scatter(b))).unwrap_or(0)
    }
}

/// A leaf, and its best split.
struct Candidate {
    node: usize,
    rows: Range<usize>,
    gain: f32,
    column: usize,
    bins: Set,
}

pub struct BoostedTrees(Vec<Tree>);

impl BoostedTrees {
    /// `residuals` are those of column `target`.
    pub fn fit(
        binned: &Binned,
        target: usize,
        mut residuals: Residuals,
        interrupted: &dyn Fn() -> bool,
    ) -> Self {
        // Each split serves one level, so several levels take more trees.
        let rounds = ROUNDS * residuals.outputs().isqrt();
        let trees = (0..rounds)
            .take_while(|_| !interrupted())
            .map(|round| grow(binned, target, &mut residuals, round));
        Self(trees.take_while(|tree| tree.nodes.len() > 1).collect())
    }

    /// Adds to each output.
    pub fn predict(&self, row: &[u8], outputs: &mut [f32]) {
        for Tree { nodes, values } in &self.0 {
            let mut at = 0;
            while nodes[at].child > 0 {
                let node = &nodes[at];
                at = usize::from(node.child) + usize::from(node.bins.has(row[usize::from(node.column)]));
            }
            let values = &values[at * outputs.len()..];
            outputs.iter_mut().zip(values).for_each(|(output, value)| *output += value);
        }
    }
}

/// Splits the most rewarding leaf first, and takes the tree's part off the residuals.
fn grow(binned: &Binned, target: usize, residuals: &mut Residuals, round: usize) -> Tree {
    let (outputs, mut places) = (residuals.outputs(), (0..residuals.rows.len() as u32).collect::<Vec<_>>());
    let leaf = |node: usize, rows: Range<usize>, places: &[u32]| {
        let places = &places[rows.clone()];
        let output = if outputs > 1 { residuals.most_varied(places) } else { 0 };
        let stride = places.len().div_ceil(SAMPLED_ROWS).max(1);
        let sample = places.iter().skip(round % stride).step_by(stride).map(|&place| place as usize);
        let sample = sample.map(|place| (residuals.rows[place], residuals.values[place * outputs + output]));
        let (gain, column, bins) = best_split(binned, target, sample);
        Candidate { node, rows, gain: gain * stride as f32, column, bins }
    };
    let (mut nodes, mut leaves) = (vec![Node::default()], vec![leaf(0, 0..places.len(), &places)]);
    let mut others = vec![0; places.len()];
    while leaves.len() < LEAVES
        && let Some(best) = (0..leaves.len()).max_by(|&a, &b| leaves[a].gain.total_cmp(&leaves[b].gain))
        && leaves[best].gain > 0.0
    {
        let Candidate { node, rows, column, bins, .. } = leaves.swap_remove(best);
        // Both sides stay in order, so that their rows are read in order.
        let (child, mut middle) = (nodes.len(), rows.start);
        for at in rows.clone() {
            let place = places[at];
            (places[middle], others[at - middle]) = (place, place);
            middle += usize::from(!bins.has(binned.row(residuals.rows[place as usize] as usize)[column]));
        }
        places[middle..rows.end].copy_from_slice(&others[..rows.end - middle]);
        nodes[node] = Node { bins, column: column as u16, child: child as u16 };
        nodes.extend([Node::default(); 2]);
        leaves.extend([leaf(child, rows.start..middle, &places), leaf(child + 1, middle..rows.end, &places)]);
    }
    let mut values = vec![0.0; nodes.len() * outputs];
    for Candidate { node, rows, .. } in leaves {
        let (places, values) = (&places[rows], &mut values[node * outputs..][..outputs]);
        for (value, [sum, _]) in values.iter_mut().zip(residuals.sums(places.iter().copied())) {
            *value = RATE * sum / (places.len() as f32 + PRIOR_ROWS);
        }
        for &place in places {
            let own = &mut residuals.values[place as usize * outputs..];
            own.iter_mut().zip(&*values).for_each(|(residual, value)| *residual -= value);
        }
    }
    Tree { nodes, values }
}

/// The gain, the column and the bins, for some rows and their residuals. The gain is zero if chance could explain it.
fn best_split(
    binned: &Binned,
    target: usize,
    samples: impl Iterator<Item = (u32, f32)>,
) -> (f32, usize, Set) {
    let mut histograms = vec![[[0.0f32; 2]; BINS]; binned.is_category.len()];
    let [mut total, mut count, mut squares] = [0.0; 3];
    for (row, residual) in samples {
        for (histogram, &bin) in histograms.iter_mut().zip(binned.row(row as usize)) {
            let cell = &mut histogram[usize::from(bin)];
            *cell = [cell[0] + residual, cell[1] + 1.0];
        }
        [total, count, squares] = [total + residual, count + 1.0, squares + residual * residual];
    }
    let score = |sum: f32, rows: f32| sum * sum / (rows + PRIOR_ROWS);
    let whole = score(total, count);
    let (least, mut best) =
        (whole + BY_CHANCE * (squares - whole) / count.max(1.0), (0.0, 0, Set::default()));
    let mut occupied = [0; BINS];
    for (column, histogram) in histograms.iter().enumerate().filter(|column| column.0 != target) {
        let cell = |bin: u8| histogram[usize::from(bin)];
        // A filter's branch would often be mispredicted.
        let length = (0..GAP).fold(0, |length, bin| {
            occupied[length] = bin;
            length + usize::from(cell(bin)[1] > 0.0)
        });
        let order = &mut occupied[..length];
        if binned.is_category[column] {
            let mean = |&bin: &u8| cell(bin)[0] / (cell(bin)[1] + PRIOR_ROWS);
            order.sort_by(|a, b| mean(a).total_cmp(&mean(b)));
        }
        // The gaps try both sides.
        let mut cut = (least.max(whole + best.0), None);
        for (has_gaps, [mut sum, mut rows]) in [(false, [0.0; 2]), (true, cell(GAP))] {
            for (at, &bin) in order.iter().enumerate() {
                (sum, rows) = (sum + cell(bin)[0], rows + cell(bin)[1]);
                let split = score(sum, rows) + score(total - sum, count - rows);
                if split > cut.0 {
                    cut = (split, Some((has_gaps, at)));
                }
            }
        }
        if let (split, Some((has_gaps, last))) = cut {
            // A number's bins that the sample missed go with their neighbours.
            let bins = if binned.is_category[column] {
                order[..=last].to_vec()
            } else {
                (0..=order[last]).collect()
            };
            best = (split - whole, column, Set::of(bins.into_iter().chain(has_gaps.then_some(GAP))));
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use rand::Rng as _;

    use super::*;
    use crate::linalg::random::seeded;

    #[test]
    fn trees_learn_a_step_a_set_of_levels_and_a_gap() {
        let rng = &mut seeded(1, "test");
        let mut draw = || [0, rng.random_range(0..200), [0, 1, 2, 3, GAP][rng.random_range(0..5)]];
        let binned =
            Binned { cells: (0..6000).flat_map(|_| draw()).collect(), is_category: &[false, false, true] };
        let truth = |row: usize| {
            let row = binned.row(row);
            f32::from(row[1] > 70) * f32::from(row[2] == 0 || row[2] == 2) - f32::from(row[2] == GAP)
        };
        // The second output is the first's opposite, and the third has a step of its own.
        let outputs = |row: usize| [truth(row), -truth(row), f32::from(binned.row(row)[1] > 150)];
        let residuals =
            Residuals { rows: (0..5000).collect(), values: (0..5000).flat_map(outputs).collect() };
        let trees = BoostedTrees::fit(&binned, 0, residuals, &|| false);
        for row in 5000..6000 {
            let mut misses = outputs(row).map(|output| -output);
            trees.predict(binned.row(row), &mut misses);
            assert!(misses.iter().all(|miss| miss.abs() < 0.05), "{misses:?}");
        }
    }
}
