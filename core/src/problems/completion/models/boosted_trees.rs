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
    value: f32,
}

/// A row, and what is still to be explained of it.
type Sample = (u32, f32);

/// A leaf, and its best split.
struct Candidate {
    node: usize,
    rows: Range<usize>,
    gain: f32,
    column: usize,
    bins: Set,
}

pub struct BoostedTrees(Vec<Vec<Node>>);

impl BoostedTrees {
    /// `samples` hold the values of column `target`, about their mean.
    pub fn fit(
        binned: &Binned,
        target: usize,
        mut samples: Vec<Sample>,
        interrupted: &dyn Fn() -> bool,
    ) -> Self {
        let rounds = (0..ROUNDS).take_while(|_| !interrupted());
        let trees = rounds.map(|round| grow(binned, target, &mut samples, round));
        Self(trees.take_while(|tree| tree.len() > 1).collect())
    }

    pub fn predict(&self, row: &[u8]) -> f32 {
        let of_tree = |tree: &Vec<Node>| {
            let mut node = &tree[0];
            while node.child > 0 {
                node = &tree
                    [usize::from(node.child) + usize::from(node.bins.has(row[usize::from(node.column)]))];
            }
            node.value
        };
        self.0.iter().map(of_tree).sum()
    }
}

/// Splits the most rewarding leaf first, and takes the tree's part off the residuals.
fn grow(binned: &Binned, target: usize, samples: &mut [Sample], round: usize) -> Vec<Node> {
    let leaf = |node: usize, rows: Range<usize>, samples: &[Sample]| {
        let (gain, column, bins) = best_split(binned, target, &samples[rows.clone()], round);
        Candidate { node, rows, gain, column, bins }
    };
    let (mut tree, mut leaves) = (vec![Node::default()], vec![leaf(0, 0..samples.len(), samples)]);
    while leaves.len() < LEAVES
        && let Some(best) = (0..leaves.len()).max_by(|&a, &b| leaves[a].gain.total_cmp(&leaves[b].gain))
        && leaves[best].gain > 0.0
    {
        let Candidate { node, rows, column, bins, .. } = leaves.swap_remove(best);
        let (child, mut middle) = (tree.len(), rows.start);
        for at in rows.clone() {
            let is_first = !bins.has(binned.row(samples[at].0 as usize)[column]);
            samples.swap(at, middle);
            middle += usize::from(is_first);
        }
        tree[node] = Node { bins, column: column as u16, child: child as u16, value: 0.0 };
        tree.extend([Node::default(); 2]);
        leaves.extend([leaf(child, rows.start..middle, samples), leaf(child + 1, middle..rows.end, samples)]);
    }
    for Candidate { node, rows, .. } in leaves {
        let samples = &mut samples[rows];
        let value =
            RATE * samples.iter().map(|sample| sample.1).sum::<f32>() / (samples.len() as f32 + PRIOR_ROWS);
        samples.iter_mut().for_each(|sample| sample.1 -= value);
        tree[node].value = value;
    }
    tree
}

/// The gain over all these rows, the column and the bins. The gain is zero if chance could explain it.
fn best_split(binned: &Binned, target: usize, samples: &[Sample], round: usize) -> (f32, usize, Set) {
    let stride = samples.len().div_ceil(SAMPLED_ROWS).max(1);
    let mut histograms = vec![[[0.0f32; 2]; BINS]; binned.is_category.len()];
    let [mut total, mut count, mut squares] = [0.0; 3];
    for &(row, residual) in samples.iter().skip(round % stride).step_by(stride) {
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
    let mut order = Vec::new();
    for (column, histogram) in histograms.iter().enumerate().filter(|column| column.0 != target) {
        let cell = |bin: u8| histogram[usize::from(bin)];
        order.clear();
        order.extend((0..GAP).filter(|&bin| cell(bin)[1] > 0.0));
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
    (best.0 * stride as f32, best.1, best.2)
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
        let samples = (0..5000).map(|row| (row, truth(row as usize))).collect();
        let trees = BoostedTrees::fit(&binned, 0, samples, &|| false);
        assert!((5000..6000).all(|row| (trees.predict(binned.row(row)) - truth(row)).abs() < 0.05));
    }
}
