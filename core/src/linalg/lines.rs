//! One small regression for each row of a sparse matrix: the inner step of a Gibbs sweep.
//!
//! Rows of similar length are solved together, one in each lane of a vector register, so the Gram
//! matrices and their Cholesky factors both run at full vector width whatever the rank.

use std::ops::Range;

use ndarray::{Array1, Array2};
use pulp::{Simd, WithSimd};
use rand::SeedableRng;

use super::dense::{flat, flat_mut};
use super::panel::{Aligned, instruction_set, lanes, prefetch};
use super::random::{Rng, normal};
use super::sparse::Sparse;
use super::threads::{for_each_of, parts_for};

/// The Gram matrix is summed in tiles of this many features each way.
const TILE: usize = 3;
/// Entries gathered at a time; few enough to stay in the first-level cache.
const CHUNK: usize = 16;
/// Features that are moved into their lanes together.
const QUAD: usize = 4;
const MAX_LANES: usize = 8;

/// A sparse matrix with its rows listed from the longest to the shortest.
pub struct Lines {
    pub matrix: Sparse,
    order: Vec<usize>,
}

/// The model `value − shifts[col] = features[col] · x + noise`, with independent priors on `x`.
/// An entry's noise has the precision `row_weights[row] · col_weights[col]`.
pub struct Regression<'a> {
    pub features: &'a Array2<f64>,
    pub shifts: &'a Array1<f64>,
    pub prior_mean: &'a Array1<f64>,
    pub prior_precision: &'a Array1<f64>,
    pub row_weights: &'a Array1<f64>,
    pub col_weights: &'a Array1<f64>,
}

pub struct Draws {
    pub samples: Array2<f64>,
    /// The posterior means that the samples scatter around.
    pub means: Array2<f64>,
    /// Each sample's squared residuals, summed with the columns' weights.
    pub misfits: Array1<f64>,
}

/// The regression's columns, each times the root of its weight, then one of zeros for padding.
struct Columns {
    features: Aligned,
    /// The root of the weight, and the shift.
    targets: Vec<[f64; 2]>,
}

impl Columns {
    fn new(model: &Regression) -> Self {
        let (count, size) = model.features.dim();
        let width = size.next_multiple_of(QUAD);
        let roots = model.col_weights.iter().map(|weight| weight.sqrt());
        let targets: Vec<_> =
            roots.zip(model.shifts).map(|(root, &shift)| [root, shift]).chain([[0.0; 2]]).collect();
        let mut features = Aligned::zeros((count + 1) * width);
        let sources = flat(model.features).chunks_exact(size).zip(&targets);
        for (scaled, (source, [root, _])) in features.chunks_exact_mut(width).zip(sources) {
            scaled.iter_mut().zip(source).for_each(|(scaled, feature)| *scaled = root * feature);
        }
        Self { features, targets }
    }
}

impl Lines {
    pub fn new(matrix: Sparse) -> Self {
        let mut order: Vec<usize> = (0..matrix.rows()).collect();
        order.sort_by_key(|&row| std::cmp::Reverse(matrix.span(row).len()));
        Self { matrix, order }
    }

    /// Draws every row's `x` from its posterior.
    ///
    /// Each row has a random stream of its own, so threads and register width change nothing.
    pub fn draw(&self, model: &Regression, seed: u64) -> Draws {
        let size = model.features.ncols();
        let arch = instruction_set();
        let parts = parts_for((self.matrix.count() + self.order.len() * size) * size * size / 2);
        let sampler = Sampler { matrix: &self.matrix, model, columns: Columns::new(model), seed };
        let [mut samples, mut means] = [(); 2].map(|()| Array2::zeros((self.order.len(), size)));
        let mut misfits = Array1::zeros(self.order.len());
        let outputs =
            flat_mut(&mut samples).chunks_exact_mut(size).zip(flat_mut(&mut means).chunks_exact_mut(size));
        let mut unassigned: Vec<_> = (0..)
            .zip(outputs.zip(&mut misfits))
            .map(|(row, ((sample, mean), misfit))| Some(Line { row, sample, mean, misfit }))
            .collect();
        let mut sorted: Vec<Line> = self.order.iter().filter_map(|&row| unassigned[row].take()).collect();
        // The longest batches go first, to whichever thread is free.
        for_each_of(sorted.chunks_mut(lanes(arch)), parts, |batches| {
            arch.dispatch(Batches(&sampler, batches))
        });
        Draws { samples, means, misfits }
    }
}

/// A row, and where its results go.
struct Line<'a> {
    row: usize,
    sample: &'a mut [f64],
    mean: &'a mut [f64],
    misfit: &'a mut f64,
}

struct Sampler<'a> {
    matrix: &'a Sparse,
    model: &'a Regression<'a>,
    columns: Columns,
    seed: u64,
}

struct Batches<'a, 'b, 'c>(&'a Sampler<'a>, &'a mut dyn Iterator<Item = &'b mut [Line<'c>]>);

impl WithSimd for Batches<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.0.draw(simd, self.1);
    }
}

impl Sampler<'_> {
    #[inline(always)]
    fn draw<S: Simd>(&self, simd: S, batches: &mut dyn Iterator<Item = &mut [Line]>) {
        let (size, lanes) = (self.model.features.ncols(), S::F64_LANES);
        // The target rides along as one more feature, which yields the right side for free.
        let stride = (size + 1).next_multiple_of(TILE);
        let zeros = |count| vec![simd.splat_f64s(0.0); count];
        let (mut gathered, mut gram, mut draw) =
            (zeros(CHUNK * stride + QUAD), zeros((stride + TILE) * stride), zeros(2 * size));
        for batch in batches {
            let longest = self.matrix.span(batch[0].row).len();
            for start in (0..longest.max(1)).step_by(CHUNK) {
                let entries = start..longest.min(start + CHUNK);
                self.gather(simd, batch, entries.clone(), stride, &mut gathered);
                accumulate(simd, &gathered[..entries.len() * stride], stride, &mut gram, start == 0);
            }
            let mut variances = [1.0; MAX_LANES];
            for (lane, line) in batch.iter().enumerate() {
                variances[lane] = 1.0 / self.model.row_weights[line.row];
                let mut rng = Rng::seed_from_u64(self.seed.wrapping_add(line.row as u64));
                for noise in bytemuck::cast_slice_mut(&mut draw[..size]).chunks_exact_mut(lanes) {
                    noise[lane] = normal(&mut rng);
                }
            }
            let misfits =
                [self.solve(simd, &mut gram, stride, simd.partial_load_f64s(&variances[..lanes]), &mut draw)];
            let drawn: &[f64] = bytemuck::cast_slice(&draw);
            for (lane, line) in batch.iter_mut().enumerate() {
                *line.misfit = bytemuck::cast_slice::<_, f64>(&misfits)[lane].max(0.0);
                for k in 0..size {
                    (line.sample[k], line.mean[k]) =
                        (drawn[k * lanes + lane], drawn[(size + k) * lanes + lane]);
                }
            }
        }
    }

    /// Interleaves the features of the batch's `entries`; rows that have run out get zeros.
    #[inline(always)]
    fn gather<S: Simd>(
        &self,
        simd: S,
        batch: &[Line],
        entries: Range<usize>,
        stride: usize,
        block: &mut [S::f64s],
    ) {
        let (count, size) = self.model.features.dim();
        let quads = size.div_ceil(QUAD);
        let features = self.columns.features.as_chunks::<QUAD>().0;
        // The shuffle leaves the lanes in an order of its own, which this shows.
        let places = [transposed(simd, |place| [place as f64; QUAD])[0]];
        let (mut sources, mut targets) = ([[count * quads; MAX_LANES]; CHUNK], [[0.0; MAX_LANES]; CHUNK]);
        for (lane, (line, &place)) in batch.iter().zip(bytemuck::cast_slice::<_, f64>(&places)).enumerate() {
            let ((indices, values), place) = (self.matrix.row(line.row), place as usize % MAX_LANES);
            let cells = indices.iter().zip(values).skip(entries.start);
            for ((&col, value), (source, target)) in cells.zip(sources.iter_mut().zip(&mut targets)) {
                let [root, shift] = self.columns.targets[col as usize];
                (source[place], target[lane % MAX_LANES]) = (col as usize * quads, root * (value - shift));
                prefetch(features, col as usize * quads, quads);
            }
        }
        for (entry, (sources, targets)) in sources.iter().zip(&targets).enumerate().take(entries.len()) {
            let mut rows = [&features[..quads]; MAX_LANES];
            for place in 0..S::F64_LANES {
                rows[place] = &features[sources[place]..][..quads];
            }
            // A last quad may spill into the next entry, which is written later.
            let slots = &mut block[entry * stride..].as_chunks_mut::<QUAD>().0[..quads];
            for quad in 0..quads {
                slots[quad] = transposed(simd, |place| rows[place][quad]);
            }
            block[entry * stride + size] = S::as_simd_f64s(targets).0[0];
        }
    }

    /// Turns the standard normal first half of `draw` into a posterior draw, and the second into the
    /// posterior mean. Returns the draw's squared residual.
    #[inline(always)]
    fn solve<S: Simd>(
        &self,
        simd: S,
        gram: &mut [S::f64s],
        stride: usize,
        variance: S::f64s,
        draw: &mut [S::f64s],
    ) -> S::f64s {
        let size = draw.len() / 2;
        let (draw, mean) = draw.split_at_mut(size);
        let (means, precisions) = (flat(self.model.prior_mean), flat(self.model.prior_precision));
        for k in 0..size {
            let ridge = simd.mul_f64s(simd.splat_f64s(precisions[k]), variance);
            gram[k * stride + k] = simd.add_f64s(gram[k * stride + k], ridge);
            let target = &mut gram[size * stride + k];
            *target = simd.mul_add_e_f64s(ridge, simd.splat_f64s(means[k]), *target);
        }
        factorise(simd, gram, size, stride);
        let deviation = simd.sqrt_f64s(variance);
        let forward = &gram[size * stride..][..=size];
        let mut misfit = minus_dot(simd, forward[size], &forward[..size], forward);
        for k in 0..size {
            let noise = simd.mul_f64s(draw[k], deviation);
            misfit = simd.mul_add_e_f64s(noise, noise, misfit);
            (draw[k], mean[k]) = (simd.add_f64s(forward[k], noise), forward[k]);
        }
        for j in (0..size).rev() {
            let x = simd.mul_f64s(draw[j], gram[j * stride + j]);
            let centre = simd.mul_f64s(mean[j], gram[j * stride + j]);
            (draw[j], mean[j]) = (x, centre);
            for ((value, mean), &lower) in draw[..j].iter_mut().zip(&mut mean[..j]).zip(&gram[j * stride..]) {
                *value = simd.negate_mul_add_e_f64s(lower, x, *value);
                *mean = simd.negate_mul_add_e_f64s(lower, centre, *mean);
            }
            // The factorisation's residual includes the prior's pull, which is not data misfit.
            let pull = simd.mul_f64s(x, simd.sub_f64s(x, simd.splat_f64s(2.0 * means[j])));
            misfit = simd.negate_mul_add_e_f64s(
                pull,
                simd.mul_f64s(simd.splat_f64s(precisions[j]), variance),
                misfit,
            );
        }
        misfit
    }
}

/// Four vectors, of which the k-th holds the k-th number of every lane's quad.
#[inline(always)]
fn transposed<S: Simd>(simd: S, quad: impl Fn(usize) -> [f64; QUAD]) -> [S::f64s; QUAD] {
    let mut vectors = [simd.splat_f64s(0.0); QUAD];
    for (place, slot) in bytemuck::cast_slice_mut(&mut vectors).iter_mut().enumerate() {
        *slot = quad(place);
    }
    simd.deinterleave_shfl_f64s(vectors)
}

/// Cholesky by columns, leaving reciprocals on the diagonal. The target's row comes out as the
/// forward substitution. Rows go a tile at a time, so `gram` needs that many to spare.
#[inline(always)]
fn factorise<S: Simd>(simd: S, gram: &mut [S::f64s], size: usize, stride: usize) {
    for j in 0..size {
        let (above, below) = gram.split_at_mut((j + 1) * stride);
        let (pivot_row, pivot) = above[j * stride..].split_at_mut(j);
        let least = simd.mul_f64s(pivot[0], simd.splat_f64s(1e-14));
        let remainder = simd.max_f64s(minus_dot(simd, pivot[0], pivot_row, pivot_row), least);
        let inverse = simd.div_f64s(simd.splat_f64s(1.0), simd.sqrt_f64s(remainder));
        pivot[0] = inverse;
        for tile in below.chunks_exact_mut(TILE * stride).take((size - j).div_ceil(TILE)) {
            let rows: [_; TILE] = std::array::from_fn(|i| &tile[i * stride..][..j]);
            let mut totals: [_; TILE] = std::array::from_fn(|i| tile[i * stride + j]);
            for k in 0..j {
                for i in 0..TILE {
                    totals[i] = simd.negate_mul_add_e_f64s(rows[i][k], pivot_row[k], totals[i]);
                }
            }
            for i in 0..TILE {
                tile[i * stride + j] = simd.mul_f64s(totals[i], inverse);
            }
        }
    }
}

#[inline(always)]
fn minus_dot<S: Simd>(simd: S, mut total: S::f64s, a: &[S::f64s], b: &[S::f64s]) -> S::f64s {
    for (&x, &y) in a.iter().zip(b) {
        total = simd.negate_mul_add_e_f64s(x, y, total);
    }
    total
}

/// Adds the outer products of `block`'s entries to the lower tiles of `gram`.
#[inline(always)]
fn accumulate<S: Simd>(simd: S, block: &[S::f64s], stride: usize, gram: &mut [S::f64s], first: bool) {
    let tiles = stride / TILE;
    let (block, gram) = (block.as_chunks::<TILE>().0, gram.as_chunks_mut::<TILE>().0);
    for down in 0..tiles {
        for across in 0..=down {
            let mut sums = [[simd.splat_f64s(0.0); TILE]; TILE];
            if !first {
                for (i, row) in sums.iter_mut().enumerate() {
                    *row = gram[(down * TILE + i) * tiles + across];
                }
            }
            let mut entry = 0;
            while entry + down < block.len() {
                let (a, b) = (block[entry + down], block[entry + across]);
                for i in 0..TILE {
                    for j in 0..TILE {
                        sums[i][j] = simd.mul_add_e_f64s(a[i], b[j], sums[i][j]);
                    }
                }
                entry += tiles;
            }
            for (i, row) in sums.into_iter().enumerate() {
                gram[(down * TILE + i) * tiles + across] = row;
            }
        }
    }
}
