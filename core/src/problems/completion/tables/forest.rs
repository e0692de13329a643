//! Extremely randomised trees that predict one column from the others. Each node tries one random
//! threshold in each column, and keeps the split that lowers the squared error most.
//!
//! P. Geurts, D. Ernst and L. Wehenkel, "Extremely randomized trees", Machine Learning 63, 2006.

use ndarray::{Array2, ArrayRef1};
use rand::Rng as _;

use crate::linalg::pack::vectorised;
use crate::linalg::random::{Rng, seeded};
use crate::linalg::threads::map_each;

/// A node with no more rows than this is a leaf.
const LEAF_ROWS: usize = 2;
/// Columns that are scanned together.
const LANES: usize = 16;
/// Columns often split a few rows alike, and rounding must not choose between them.
const CLEARLY_BETTER: f32 = 1.001;
/// Rows in one tree, which bounds its time and its size.
const MAX_ROWS: usize = 2000;

type Lanes = [f32; LANES];

#[derive(Clone, Copy)]
enum Node {
    Leaf(f32),
    /// The children are the nodes `lower` and `lower + 1`.
    Split {
        col: u16,
        threshold: f32,
        lower: u32,
    },
}

#[derive(Default)]
pub struct Forest {
    roots: Vec<usize>,
    nodes: Vec<Node>,
}

/// A forest for each column of `targets`, from the rows where it is known. `features` has no gaps.
pub fn for_each_column(
    features: &Array2<f64>,
    targets: &Array2<f64>,
    trees: usize,
    seed: u64,
    interrupted: &(dyn Fn() -> bool + Sync),
) -> Vec<Forest> {
    // Rows of whole lanes, so that a node scans all its columns at once.
    let (cols, width) = (features.ncols(), features.ncols().div_ceil(LANES));
    let lanes = |row: usize, block: usize| {
        std::array::from_fn(|lane| features.get([row, block * LANES + lane]).map_or(0.0, |&x| x as f32))
    };
    let packed: Vec<Lanes> = (0..features.nrows() * width).map(|at| lanes(at / width, at % width)).collect();
    map_each((0..cols).collect(), |target| {
        let known = targets.column(target).into_iter().zip(0..).filter(|cell| !cell.0.is_nan());
        let mut rows: Vec<(u32, f32)> = known.map(|(&value, row)| (row, value as f32)).collect();
        let mut grower = Grower {
            packed: &packed,
            width,
            target,
            rng: seeded(seed.wrapping_add(target as u64), "forest"),
            forest: Forest::default(),
        };
        for _ in (0..trees).take_while(|&tree| tree == 0 || !interrupted()) {
            let count = rows.len().min(MAX_ROWS);
            let sample = rand::seq::SliceRandom::partial_shuffle(&mut rows[..], &mut grower.rng, count).0;
            vectorised(
                #[inline(always)]
                || grower.grow(sample),
            );
        }
        grower.forest
    })
}

impl Forest {
    pub fn predict(&self, row: &ArrayRef1<f64>) -> f64 {
        let leaf = |&root: &usize| {
            let mut at = root;
            loop {
                match self.nodes[at] {
                    Node::Leaf(value) => return f64::from(value),
                    Node::Split { col, threshold, lower } => {
                        at = lower as usize + usize::from(row[usize::from(col)] as f32 > threshold)
                    }
                }
            }
        };
        self.roots.iter().map(leaf).sum::<f64>() / self.roots.len() as f64
    }
}

struct Grower<'a> {
    packed: &'a [Lanes],
    /// Blocks of lanes in a row.
    width: usize,
    target: usize,
    rng: Rng,
    forest: Forest,
}

impl Grower<'_> {
    /// Adds a tree on these (row, target value).
    #[inline(always)]
    fn grow(&mut self, rows: &mut [(u32, f32)]) {
        self.forest.roots.push(self.forest.nodes.len());
        let mut pending = vec![(self.forest.nodes.len(), rows)];
        self.forest.nodes.push(Node::Leaf(0.0));
        while let Some((node, rows)) = pending.pop() {
            let mean = rows.iter().map(|row| row.1).sum::<f32>() / rows.len().max(1) as f32;
            let is_mixed = rows.len() > LEAF_ROWS && rows.iter().any(|row| row.1 != rows[0].1);
            let Some((col, threshold)) = (if is_mixed { self.best_split(rows, mean) } else { None }) else {
                self.forest.nodes[node] = Node::Leaf(mean);
                continue;
            };
            let mut below = 0;
            for at in 0..rows.len() {
                let is_below =
                    self.packed[rows[at].0 as usize * self.width + col / LANES][col % LANES] <= threshold;
                rows.swap(at, below);
                below += usize::from(is_below);
            }
            let lower = self.forest.nodes.len();
            self.forest.nodes[node] = Node::Split { col: col as u16, threshold, lower: lower as u32 };
            self.forest.nodes.extend([Node::Leaf(0.0); 2]);
            let (first, second) = rows.split_at_mut(below);
            pending.extend([(lower, first), (lower + 1, second)]);
        }
    }

    #[inline(always)]
    fn best_split(&mut self, rows: &[(u32, f32)], mean: f32) -> Option<(usize, f32)> {
        let (count, mut best) = (rows.len() as f32, (0.0, None));
        for block in 0..self.width {
            let features = |row: u32| &self.packed[row as usize * self.width + block];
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
            let (mut sums, mut sizes) = ([0.0; LANES], [0.0; LANES]);
            for &(row, value) in rows {
                for (lane, &feature) in features(row).iter().enumerate() {
                    let is_below = if feature <= thresholds[lane] { 1.0 } else { 0.0 };
                    sums[lane] += is_below * (value - mean);
                    sizes[lane] += is_below;
                }
            }
            let mut gains = [0.0; LANES];
            for lane in 0..LANES {
                let product = sizes[lane] * (count - sizes[lane]);
                gains[lane] = if product > 0.0 { sums[lane] * sums[lane] / product } else { 0.0 };
            }
            for (lane, &gain) in gains.iter().enumerate() {
                if gain > best.0 * CLEARLY_BETTER && block * LANES + lane != self.target {
                    best = (gain, Some((block * LANES + lane, thresholds[lane])));
                }
            }
        }
        best.1
    }
}
