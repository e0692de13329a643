//! Extremely randomised trees. Each node tries one random threshold in each feature, and keeps the
//! split that most lowers the squared error, which for levels is the Gini impurity.
//!
//! P. Geurts, D. Ernst and L. Wehenkel, "Extremely randomized trees", Machine Learning 63, 2006.

use ndarray::Array2;
use rand::Rng as _;
use rand::seq::SliceRandom;

use super::Interrupted;
use crate::linalg::pack::vectorised;
use crate::linalg::random::Rng;

/// Features that are scanned together.
pub const LANES: usize = 16;
/// Features often split a few rows alike, and rounding must not choose between them.
const CLEARLY_BETTER: f32 = 1.001;

type Lanes = [f32; LANES];

/// What the trees are to predict, for each row of the features.
pub enum Target<'a> {
    Numbers(&'a [f32]),
    /// Places among so many levels.
    Levels(&'a [f32], usize),
}

pub struct Growth {
    pub trees: usize,
    /// Rows in one tree, which bounds its time and its size.
    pub rows: usize,
    /// A node with no more rows than this is a leaf.
    pub leaf_rows: usize,
}

#[derive(Clone, Copy)]
enum Node {
    /// Its rows, as a range of [`Trees::rows`].
    Leaf { start: u32, count: u32 },
    /// The children are the nodes `lower` and `lower + 1`.
    Split { feature: u16, threshold: f32, lower: u32 },
}

#[derive(Default)]
pub struct Trees {
    roots: Vec<usize>,
    nodes: Vec<Node>,
    rows: Vec<u32>,
}

impl Trees {
    pub fn grow(
        features: &Array2<f32>,
        target: Target,
        growth: &Growth,
        rng: Rng,
        interrupted: Interrupted,
    ) -> Self {
        // Rows of whole lanes, so that a node scans all its features at once.
        let width = features.ncols().div_ceil(LANES);
        let mut packed = vec![[0.0; LANES]; features.nrows() * width];
        for (row, lanes) in features.rows().into_iter().zip(packed.chunks_exact_mut(width.max(1))) {
            lanes.as_flattened_mut().iter_mut().zip(row).for_each(|(lane, &value)| *lane = value);
        }
        let (values, levels) = match target {
            Target::Numbers(values) => (values, 0),
            Target::Levels(places, levels) => (places, levels),
        };
        let mut rows: Vec<(u32, f32)> = (0..).zip(values.iter().copied()).collect();
        let mut grower = Grower {
            packed: &packed,
            width,
            leaf_rows: growth.leaf_rows,
            below: vec![[0.0; LANES]; levels],
            counts: vec![0.0; levels],
            present: Vec::new(),
            rng,
            trees: Self::default(),
        };
        for _ in (0..growth.trees).take_while(|&tree| !values.is_empty() && (tree == 0 || !interrupted())) {
            let sample = rows.partial_shuffle(&mut grower.rng, growth.rows).0;
            vectorised(
                #[inline(always)]
                || grower.grow(sample),
            );
        }
        grower.trees
    }

    /// The rows that share a leaf with these features, in each tree.
    pub fn leaves<'a>(&'a self, features: &'a [f32]) -> impl ExactSizeIterator<Item = &'a [u32]> {
        self.roots.iter().map(move |&root| {
            let mut at = root;
            loop {
                match self.nodes[at] {
                    Node::Leaf { start, count } => return &self.rows[start as usize..][..count as usize],
                    Node::Split { feature, threshold, lower } => {
                        at = lower as usize + usize::from(features[usize::from(feature)] > threshold)
                    }
                }
            }
        })
    }
}

struct Grower<'a> {
    packed: &'a [Lanes],
    /// Blocks of lanes in a row.
    width: usize,
    leaf_rows: usize,
    /// For each level, its rows in the node that lie below each threshold, and all of them.
    below: Vec<Lanes>,
    counts: Vec<f32>,
    /// The levels in the node, so that the others cost nothing.
    present: Vec<usize>,
    rng: Rng,
    trees: Trees,
}

impl Grower<'_> {
    /// Adds a tree on these (row, target value).
    #[inline(always)]
    fn grow(&mut self, rows: &mut [(u32, f32)]) {
        /// A leaf whose rows all agree keeps only this many.
        const KEPT_ROWS: usize = 12;
        const UNSET: Node = Node::Leaf { start: 0, count: 0 };
        self.trees.roots.push(self.trees.nodes.len());
        let mut pending = vec![(self.trees.nodes.len(), rows)];
        self.trees.nodes.push(UNSET);
        while let Some((node, rows)) = pending.pop() {
            let is_pure = rows.iter().all(|row| row.1 == rows[0].1);
            let split = if is_pure || rows.len() <= self.leaf_rows { None } else { self.best_split(rows) };
            let Some((feature, threshold)) = split else {
                let count = if is_pure { rows.len().min(KEPT_ROWS) } else { rows.len() };
                self.trees.nodes[node] =
                    Node::Leaf { start: self.trees.rows.len() as u32, count: count as u32 };
                self.trees.rows.extend(rows[..count].iter().map(|row| row.0));
                continue;
            };
            let mut below = 0;
            for at in 0..rows.len() {
                let value = self.packed[rows[at].0 as usize * self.width + feature / LANES][feature % LANES];
                rows.swap(at, below);
                below += usize::from(value <= threshold);
            }
            let lower = self.trees.nodes.len();
            self.trees.nodes[node] = Node::Split { feature: feature as u16, threshold, lower: lower as u32 };
            self.trees.nodes.extend([UNSET; 2]);
            let (first, second) = rows.split_at_mut(below);
            pending.extend([(lower, first), (lower + 1, second)]);
        }
    }

    #[inline(always)]
    fn best_split(&mut self, rows: &[(u32, f32)]) -> Option<(usize, f32)> {
        let (count, mut best) = (rows.len() as f32, (0.0, None));
        let mean = rows.iter().map(|row| row.1).sum::<f32>() / count;
        self.present.drain(..).for_each(|level| self.counts[level] = 0.0);
        for &(_, level) in rows.iter().filter(|_| !self.below.is_empty()) {
            self.present.extend((self.counts[level as usize] == 0.0).then_some(level as usize));
            self.counts[level as usize] += 1.0;
        }
        for block in 0..self.width {
            let (packed, width) = (self.packed, self.width);
            let features = |row: u32| &packed[row as usize * width + block];
            let (mut least, mut most) = ([f32::MAX; LANES], [f32::MIN; LANES]);
            for &(row, _) in rows {
                for (lane, &value) in features(row).iter().enumerate() {
                    least[lane] = if value < least[lane] { value } else { least[lane] };
                    most[lane] = if value > most[lane] { value } else { most[lane] };
                }
            }
            let draws: [u16; LANES] = bytemuck::cast([(); LANES / 4].map(|()| self.rng.random::<u64>()));
            let mut thresholds = least;
            for lane in 0..LANES {
                thresholds[lane] += (most[lane] - least[lane]) * (f32::from(draws[lane]) + 0.5) / 65_536.0;
            }
            let (mut squares, mut sizes) = ([0.0; LANES], [0.0; LANES]);
            if self.present.is_empty() {
                for &(row, value) in rows {
                    for (lane, &feature) in features(row).iter().enumerate() {
                        let is_below = if feature <= thresholds[lane] { 1.0 } else { 0.0 };
                        squares[lane] += is_below * (value - mean);
                        sizes[lane] += is_below;
                    }
                }
                squares.iter_mut().for_each(|sum| *sum *= *sum);
            } else {
                for &(row, level) in rows {
                    let mut below = self.below[level as usize];
                    for (lane, &feature) in features(row).iter().enumerate() {
                        let is_below = if feature <= thresholds[lane] { 1.0 } else { 0.0 };
                        below[lane] += is_below;
                        sizes[lane] += is_below;
                    }
                    self.below[level as usize] = below;
                }
                for &level in &self.present {
                    let (below, share) = (std::mem::take(&mut self.below[level]), self.counts[level] / count);
                    for lane in 0..LANES {
                        let excess = below[lane] - share * sizes[lane];
                        squares[lane] += excess * excess;
                    }
                }
            }
            let mut gains = [0.0; LANES];
            for lane in 0..LANES {
                let product = sizes[lane] * (count - sizes[lane]);
                gains[lane] = if product > 0.0 { squares[lane] / product + f32::MIN_POSITIVE } else { 0.0 };
            }
            for (lane, &gain) in gains.iter().enumerate() {
                if gain > best.0 * CLEARLY_BETTER {
                    best = (gain, Some((block * LANES + lane, thresholds[lane])));
                }
            }
        }
        best.1
    }
}
