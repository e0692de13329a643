//! Gradient boosting of the squared error, with trees that split on histograms.
//!
//! G. Ke and others, "LightGBM: a highly efficient gradient boosting decision tree", Advances in Neural
//! Information Processing Systems 30, 2017.

use std::ops::Range;

use super::histograms::{Histograms, PRIOR_ROWS, Set, Split};

/// In the same time, a few large trees do better here than many small ones.
const ROUNDS: usize = 8;
const RATE: f32 = 0.45;
const LEAVES: usize = 256;
/// A split is chosen on about so many of its node's rows. The leaves' values come from all.
const SAMPLED_ROWS: usize = 8000;
/// A smaller leaf's histograms would take more memory than they save time.
const KEPT_ROWS: usize = 512;

/// Rows of bins.
pub struct Binned<'a> {
    pub cells: Vec<u8>,
    /// For each column, whether its bins are levels, which have no order.
    pub is_category: &'a [bool],
}

impl Binned<'_> {
    #[inline]
    pub fn row(&self, row: usize) -> &[u8] {
        &self.cells[row * self.is_category.len()..][..self.is_category.len()]
    }

    /// Some rows, column by column.
    fn columns(&self, rows: &[u32]) -> Vec<Vec<u8>> {
        let column = |col: usize| rows.iter().map(|&row| self.row(row as usize)[col]).collect();
        (0..self.is_category.len()).map(column).collect()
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
    split: Split,
    /// If they are of all its rows, and of the only output. One child's then give the other's.
    histograms: Option<Histograms>,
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
        let columns = binned.columns(&residuals.rows);
        let trees = (0..rounds)
            .take_while(|_| !interrupted())
            .map(|round| grow(binned, &columns, target, &mut residuals, round));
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

/// Splits the most rewarding leaf first, and takes the tree's part off the residuals. `columns` have the
/// residuals' rows alone.
fn grow(
    binned: &Binned,
    columns: &[Vec<u8>],
    target: usize,
    residuals: &mut Residuals,
    round: usize,
) -> Tree {
    let (outputs, mut places) = (residuals.outputs(), (0..residuals.rows.len() as u32).collect::<Vec<_>>());
    let (width, mut cells, mut values) = (columns.len(), Vec::new(), Vec::new());
    let stride_for = |rows: usize| rows.div_ceil(SAMPLED_ROWS).max(1);
    let mut histograms_of = |places: &[u32]| {
        let (output, stride) =
            (if outputs > 1 { residuals.most_varied(places) } else { 0 }, stride_for(places.len()));
        let sample = places.iter().skip(round % stride).step_by(stride).map(|&place| place as usize);
        // Gathered apart from the sums, the scattered rows are fetched many at a time.
        cells.clear();
        sample.clone().for_each(|place| cells.extend_from_slice(binned.row(residuals.rows[place] as usize)));
        values.clear();
        values.extend(sample.map(|place| residuals.values[place * outputs + output]));
        Histograms::of(&cells, width, &values)
    };
    let leaf = |node: usize, rows: Range<usize>, histograms: Histograms| {
        let mut split = histograms.best_split(binned.is_category, target);
        split.gain *= stride_for(rows.len()) as f32;
        let is_kept = outputs == 1 && (KEPT_ROWS..=SAMPLED_ROWS).contains(&rows.len());
        Candidate { node, rows, split, histograms: is_kept.then_some(histograms) }
    };
    let (mut nodes, mut leaves) =
        (vec![Node::default()], vec![leaf(0, 0..places.len(), histograms_of(&places))]);
    let [mut firsts, mut seconds] = [(); 2].map(|()| vec![0; places.len()]);
    while leaves.len() < LEAVES
        && let Some(best) =
            (0..leaves.len()).max_by(|&a, &b| leaves[a].split.gain.total_cmp(&leaves[b].split.gain))
        && leaves[best].split.gain > 0.0
    {
        let Candidate { node, rows, split: Split { column, bins, .. }, histograms } =
            leaves.swap_remove(best);
        // Both sides stay in order, so that their rows are read in order.
        let (child, cells, mut counts) = (nodes.len(), &columns[column][..], [0; 2]);
        for &place in &places[rows.clone()] {
            let goes_second = usize::from(bins.has(cells[place as usize]));
            (firsts[counts[0]], seconds[counts[1]]) = (place, place);
            counts = [counts[0] + 1 - goes_second, counts[1] + goes_second];
        }
        let middle = rows.start + counts[0];
        places[rows.start..middle].copy_from_slice(&firsts[..counts[0]]);
        places[middle..rows.end].copy_from_slice(&seconds[..counts[1]]);
        nodes[node] = Node { bins, column: column as u16, child: child as u16 };
        nodes.extend([Node::default(); 2]);
        let mut children = [(child, rows.start..middle), (child + 1, middle..rows.end)];
        children.sort_by_key(|child| child.1.len());
        let [smaller, larger] = children;
        let of_smaller = histograms_of(&places[smaller.1.clone()]);
        let of_larger = match histograms {
            Some(both) => both.less(&of_smaller),
            None => histograms_of(&places[larger.1.clone()]),
        };
        leaves.extend([leaf(smaller.0, smaller.1, of_smaller), leaf(larger.0, larger.1, of_larger)]);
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

#[cfg(test)]
mod tests {
    use rand::Rng as _;

    use super::*;
    use crate::histograms::GAP;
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
