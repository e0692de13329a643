//! Gaussian mixtures on rows with gaps, by expectation-maximisation.
//!
//! With precision `P`, a row's gaps `m` given its known cells `o` have the covariance `C = (Pₘₘ)⁻¹`
//! and the mean `μₘ − C·Pₘₒ(xₒ − μₒ)`. A step fills each row so under each component, weights it by
//! that component's share of its likelihood, and sets `Σ ← (scatter + ΣC + ν·prior) / (rows + ν)`.
//!
//! Z. Ghahramani and M. I. Jordan, "Supervised learning from incomplete data via an EM approach",
//! Advances in Neural Information Processing Systems 6, 1994.
//!
//! Several mixtures are fitted at once, with a component in each lane of a [`Pack`].

use std::ops::Range;

use ndarray::Array2;
use pulp::{Simd, WithSimd};
use rand::Rng as _;

use super::gaussian::Prior;
use super::warp::Warp;
use crate::linalg::dense::flat;
use crate::linalg::pack::{LANES, Pack, invert, with_simd};
use crate::linalg::random::Rng;
use crate::linalg::threads::{map_each, piece};

/// Components fitted to few rows are too sure of themselves, so predictions soften their shares.
const TEMPERING: f64 = 0.6;
/// A component this much less likely than the best, in logarithms, has no share.
const NEGLIGIBLE: f64 = 20.0;
/// The least conditional variance or precision of a standardised column.
const LEAST_PIVOT: f64 = 1e-12;
const K_MEANS_ROUNDS: usize = 3;
/// Vector operations that are worth a thread's waking, and the most pieces that a step is cut into.
const PIECE_WORK: usize = 100_000;
const MAX_PIECES: usize = 4;

pub struct Recipe<'a> {
    /// Each mixture's components.
    pub sizes: Vec<usize>,
    pub prior: &'a Prior,
    pub steps: usize,
}

/// Eight components.
#[derive(Clone)]
struct Block {
    mean: Vec<Pack>,
    precision: Vec<Pack>,
    /// The logarithm of the weight over the root of the covariance's determinant.
    log_height: Pack,
}

/// One row under one block.
#[derive(Clone)]
struct Conditional {
    /// The filled row less the mean.
    offsets: Vec<Pack>,
    /// The covariance of the gaps.
    covariance: Vec<Pack>,
}

/// Weighted sums over the rows, for one block.
#[derive(Clone)]
struct Sums {
    rows: Pack,
    offsets: Vec<Pack>,
    /// The lower triangle.
    squares: Vec<Pack>,
}

impl Sums {
    fn plus(mut self, other: &Self) -> Self {
        self.rows += other.rows;
        let totals = self.offsets.iter_mut().chain(&mut self.squares);
        totals.zip(other.offsets.iter().chain(&other.squares)).for_each(|(total, &more)| *total += more);
        self
    }
}

/// One row under every component.
struct Row {
    known: Vec<usize>,
    gaps: Vec<usize>,
    pulls: Vec<Pack>,
    blocks: Vec<Conditional>,
    shares: Vec<f64>,
}

pub struct Components {
    cols: usize,
    groups: Vec<Range<usize>>,
    blocks: Vec<Block>,
}

impl Components {
    /// `start` is `table` with its gaps filled somehow.
    pub fn fit(
        table: &Array2<f64>,
        start: &Array2<f64>,
        recipe: &Recipe,
        rng: &mut Rng,
        interrupted: &dyn Fn() -> bool,
    ) -> Self {
        let cols = table.ncols();
        let mut groups: Vec<Range<usize>> = Vec::new();
        for &size in &recipe.sizes {
            let start = groups.last().map_or(0, |group| group.end);
            groups.push(start..start + size);
        }
        let blocks = recipe.sizes.iter().sum::<usize>().div_ceil(LANES);
        let zeros = |count| vec![Pack::default(); count];
        let block = Block { mean: zeros(cols), precision: zeros(cols * cols), log_height: Pack::default() };
        let clusters: Vec<_> = groups.iter().map(|group| k_means(start, group.len(), rng)).collect();
        let mut fit = Self { cols, groups, blocks: vec![block; blocks] };

        // The pieces do not depend on the cores that are free, so neither does the rounding.
        let parts = (table.len() * cols * fit.blocks.len() / PIECE_WORK).clamp(1, MAX_PIECES);
        for step in (0..=recipe.steps).take_while(|&step| step == 0 || !interrupted()) {
            let (table, clusters) = if step == 0 { (start, &clusters[..]) } else { (table, &[][..]) };
            let pieces = (0..parts).map(|part| piece(table.nrows(), part, parts)).collect();
            let shares = map_each(pieces, |rows| with_simd(Expectation { fit: &fit, table, rows, clusters }));
            for (index, block) in fit.blocks.iter_mut().enumerate() {
                let sums =
                    shares[1..].iter().fold(shares[0][index].clone(), |sums, share| sums.plus(&share[index]));
                with_simd(Maximisation { block, sums: &sums, prior: recipe.prior });
            }
        }
        fit
    }

    pub fn groups(&self) -> usize {
        self.groups.len()
    }

    /// Gives `take` each gap, each mixture, and its mean and variance there. Those are of the columns
    /// before they were warped.
    pub fn predict(
        &self,
        table: &Array2<f64>,
        warps: &[Warp],
        take: &mut dyn FnMut([usize; 2], usize, f64, f64),
    ) {
        let mut row = self.blank_row();
        for (index, values) in flat(table).chunks_exact(self.cols).enumerate() {
            if !values.iter().any(|value| value.is_nan()) {
                continue;
            }
            with_simd(Conditioning { fit: self, values, row: &mut row });
            for (group, components) in self.groups.iter().enumerate() {
                for (gap, &col) in row.gaps.iter().enumerate() {
                    let (mut first, mut second) = (0.0, 0.0);
                    for component in components.clone().filter(|&component| row.shares[component] > 0.0) {
                        let (block, lane) = (component / LANES, component % LANES);
                        let mean =
                            self.blocks[block].mean[col].0[lane] + row.blocks[block].offsets[col].0[lane];
                        let variance = row.blocks[block].covariance[gap * (row.gaps.len() + 1)].0[lane];
                        let (mean, variance) = warps[col].restore(mean, variance);
                        first += row.shares[component] * mean;
                        second += row.shares[component] * (mean * mean + variance);
                    }
                    take([index, col], group, first, (second - first * first).max(0.0));
                }
            }
        }
    }

    fn blank_row(&self) -> Row {
        let zeros = |count| vec![Pack::default(); count];
        let conditional = Conditional { offsets: zeros(self.cols), covariance: zeros(self.cols * self.cols) };
        Row {
            known: Vec::new(),
            gaps: Vec::new(),
            pulls: zeros(self.cols),
            blocks: vec![conditional; self.blocks.len()],
            shares: vec![0.0; LANES * self.blocks.len()],
        }
    }

    #[inline(always)]
    fn condition<S: Simd>(&self, simd: S, values: &[f64], tempering: f64, row: &mut Row) {
        row.known.clear();
        row.gaps.clear();
        for (col, value) in values.iter().enumerate() {
            if value.is_nan() { &mut row.gaps } else { &mut row.known }.push(col);
        }
        for (index, block) in self.blocks.iter().enumerate() {
            let likelihoods =
                block.condition(simd, values, &row.known, &row.gaps, &mut row.pulls, &mut row.blocks[index]);
            row.shares[index * LANES..][..LANES].copy_from_slice(&likelihoods.0);
        }
        row.shares[self.groups.last().map_or(0, |group| group.end)..].fill(0.0);
        for group in &self.groups {
            let shares = &mut row.shares[group.clone()];
            let best = shares.iter().copied().fold(f64::MIN, f64::max);
            for share in shares.iter_mut() {
                let shortfall = tempering * (best - *share);
                *share = if shortfall < NEGLIGIBLE { (-shortfall).exp() } else { 0.0 };
            }
            let total = shares.iter().sum::<f64>().max(1.0);
            shares.iter_mut().for_each(|share| *share /= total);
        }
    }
}

/// The sums over some rows, for each block. With `clusters`, the rows have no gaps and are taken as those assign them.
struct Expectation<'a> {
    fit: &'a Components,
    table: &'a Array2<f64>,
    rows: Range<usize>,
    clusters: &'a [Vec<usize>],
}

impl WithSimd for Expectation<'_> {
    type Output = Vec<Sums>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<Sums> {
        let Self { fit, clusters, .. } = self;
        let zeros = |count| vec![Pack::default(); count];
        let blank =
            Sums { rows: Pack::default(), offsets: zeros(fit.cols), squares: zeros(fit.cols * fit.cols) };
        let (mut sums, mut row) = (vec![blank; fit.blocks.len()], fit.blank_row());
        for index in self.rows {
            let values = &flat(self.table)[index * fit.cols..][..fit.cols];
            if clusters.is_empty() {
                fit.condition(simd, values, 1.0, &mut row);
            } else {
                row.assign(
                    values,
                    fit.groups.iter().zip(clusters).map(|(group, of)| group.start + of[index]),
                );
            }
            row.add_to(simd, &mut sums);
        }
        sums
    }
}

struct Maximisation<'a> {
    block: &'a mut Block,
    sums: &'a Sums,
    prior: &'a Prior,
}

impl WithSimd for Maximisation<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.block.update(simd, self.sums, Pack::splat(self.prior.rows), flat(&self.prior.covariance));
    }
}

/// One row under a finished fit.
struct Conditioning<'a> {
    fit: &'a Components,
    values: &'a [f64],
    row: &'a mut Row,
}

impl WithSimd for Conditioning<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.fit.condition(simd, self.values, TEMPERING, self.row);
    }
}

impl Block {
    /// Fills `result`, and returns the logarithm of the weight times the known cells' likelihood.
    #[inline(always)]
    fn condition<S: Simd>(
        &self,
        simd: S,
        values: &[f64],
        known: &[usize],
        gaps: &[usize],
        pulls: &mut [Pack],
        result: &mut Conditional,
    ) -> Pack {
        let (cols, Conditional { offsets, covariance }) = (values.len(), result);
        for &col in known {
            offsets[col] = Pack::splat(values[col]).plus_product(simd, self.mean[col], Pack::splat(-1.0));
        }
        let mut half_distance = Pack::default();
        for (at, &col) in known.iter().enumerate() {
            let precisions = &self.precision[col * cols..][..cols];
            let mut pull = precisions[col].times(simd, offsets[col]).times(simd, Pack::splat(0.5));
            for &other in &known[..at] {
                pull = pull.plus_product(simd, precisions[other], offsets[other]);
            }
            half_distance = half_distance.plus_product(simd, pull, offsets[col]);
        }
        for (gap, &col) in gaps.iter().enumerate() {
            let precisions = &self.precision[col * cols..][..cols];
            let mut pull = Pack::default();
            for &other in known {
                pull = pull.plus_product(simd, precisions[other], offsets[other]);
            }
            pulls[gap] = pull;
            for (slot, &other) in covariance[gap * gaps.len()..].iter_mut().zip(gaps) {
                *slot = precisions[other];
            }
        }
        let mut rest = invert(simd, covariance, gaps.len(), LEAST_PIVOT);
        for (gap, &col) in gaps.iter().enumerate() {
            let mut offset = Pack::default();
            for (&covariance, &pull) in covariance[gap * gaps.len()..][..gaps.len()].iter().zip(&*pulls) {
                offset = offset.plus_product(simd, covariance, pull);
            }
            offsets[col] = offset.times(simd, Pack::splat(-1.0));
            rest = rest.plus_product(simd, offsets[col], pulls[gap]);
        }
        self.log_height - half_distance - rest * Pack::splat(0.5)
    }

    #[inline(always)]
    fn update<S: Simd>(&mut self, simd: S, sums: &Sums, prior_rows: Pack, prior: &[f64]) {
        // Keeps a component that has lost all its rows defined.
        let (cols, rows) = (self.mean.len(), sums.rows + Pack::splat(1e-9));
        for i in 0..cols {
            let shift = sums.offsets[i] / rows;
            for j in 0..=i {
                let scatter = sums.squares[i * cols + j] - shift * sums.offsets[j];
                let covariance =
                    (scatter + prior_rows * Pack::splat(prior[i * cols + j])) / (rows + prior_rows);
                (self.precision[i * cols + j], self.precision[j * cols + i]) = (covariance, covariance);
            }
            self.mean[i] += shift;
        }
        self.log_height =
            rows.map(f64::ln) - invert(simd, &mut self.precision, cols, LEAST_PIVOT) * Pack::splat(0.5);
    }
}

impl Row {
    /// Gives a row with no gaps wholly to `components`, whose means are still zero.
    #[inline(always)]
    fn assign(&mut self, values: &[f64], components: impl Iterator<Item = usize>) {
        self.shares.fill(0.0);
        components.for_each(|component| self.shares[component] = 1.0);
        for block in &mut self.blocks {
            block.offsets.iter_mut().zip(values).for_each(|(offset, &value)| *offset = Pack::splat(value));
        }
    }

    #[inline(always)]
    fn add_to<S: Simd>(&self, simd: S, sums: &mut [Sums]) {
        for ((sums, block), &shares) in
            sums.iter_mut().zip(&self.blocks).zip(self.shares.as_chunks::<LANES>().0)
        {
            let (cols, shares) = (block.offsets.len(), Pack(shares));
            sums.rows += shares;
            for (i, &offset) in block.offsets.iter().enumerate() {
                let weighted = shares.times(simd, offset);
                sums.offsets[i] = sums.offsets[i].plus_product(simd, shares, offset);
                for (sum, &other) in sums.squares[i * cols..][..=i].iter_mut().zip(&block.offsets) {
                    *sum = sum.plus_product(simd, weighted, other);
                }
            }
            for (gap, &i) in self.gaps.iter().enumerate() {
                for (&j, &covariance) in
                    self.gaps[..=gap].iter().zip(&block.covariance[gap * self.gaps.len()..])
                {
                    sums.squares[i * cols + j] =
                        sums.squares[i * cols + j].plus_product(simd, shares, covariance);
                }
            }
        }
    }
}

/// Each row's cluster. The columns get random weights, so that the mixtures differ more.
fn k_means(table: &Array2<f64>, count: usize, rng: &mut Rng) -> Vec<usize> {
    let (rows, cols) = table.dim();
    let mut clusters = vec![0; rows];
    if count == 1 {
        return clusters;
    }
    let table = table * &ndarray::Array1::from_shape_simple_fn(cols, || rng.random::<f64>());
    let seeds = rand::seq::index::sample(rng, rows, count.min(rows)).into_vec();
    let mut centres = crate::linalg::dense::pick_rows(&table, &seeds);
    for _ in 0..K_MEANS_ROUNDS {
        let (mut sums, mut sizes) = (Array2::<f64>::zeros(centres.raw_dim()), vec![0.0; seeds.len()]);
        for (cluster, row) in clusters.iter_mut().zip(flat(&table).chunks_exact(cols)) {
            let distance =
                |centre: &[f64]| row.iter().zip(centre).map(|(x, y)| (x - y) * (x - y)).sum::<f64>();
            let distances = flat(&centres).chunks_exact(cols).map(distance).enumerate();
            *cluster =
                distances.fold((0, f64::MAX), |best, next| if next.1 < best.1 { next } else { best }).0;
            sums.row_mut(*cluster).iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
            sizes[*cluster] += 1.0;
        }
        for (cluster, &size) in sizes.iter().enumerate().filter(|cluster| *cluster.1 > 0.0) {
            centres.row_mut(cluster).assign(&(&sums.row(cluster) / size));
        }
    }
    clusters
}
