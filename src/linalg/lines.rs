//! One small regression for each row of a sparse matrix: the inner step of a Gibbs sweep.
//!
//! Rows of similar length are solved together, one in each lane of a vector register, so the Gram
//! matrices and their Cholesky factors both run at full vector width whatever the rank.

use ndarray::{Array1, Array2};
use pulp::{Simd, WithSimd};
use rand::SeedableRng;

use super::dense::{flat, flat_mut};
use super::panel::{Aligned, instruction_set, lanes};
use super::random::{Rng, normal};
use super::sparse::Sparse;
use super::threads::{map_parts, parts_for};

/// The Gram matrix is summed in tiles of this many features each way.
const TILE: usize = 3;
/// Entries gathered at a time; few enough to stay in the first-level cache.
const CHUNK: usize = 32;

/// A sparse matrix with its rows listed from the longest to the shortest.
pub struct Lines {
    pub matrix: Sparse,
    order: Vec<usize>,
}

/// The model `value − shifts[col] = features[col] · x + noise`, with independent priors on `x`.
pub struct Regression<'a> {
    pub features: &'a Array2<f64>,
    pub shifts: &'a Array1<f64>,
    pub prior_mean: &'a Array1<f64>,
    pub prior_precision: &'a Array1<f64>,
    pub noise_precision: f64,
}

pub struct Draws {
    pub samples: Array2<f64>,
    /// The posterior means that the samples scatter around.
    pub means: Array2<f64>,
    /// The samples' squared residual.
    pub misfit: f64,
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
        // Dealing the sorted batches round-robin balances the threads.
        let batches = |part| self.order.chunks(lanes(arch)).skip(part).step_by(parts).collect();
        let shares = map_parts((0..parts).map(batches).collect(), |batches: Vec<&[usize]>| {
            let drawn = arch.dispatch(Batches { matrix: &self.matrix, model, batches: &batches, seed });
            (batches, drawn)
        });
        let [mut samples, mut means] = [(); 2].map(|()| Array2::zeros((self.matrix.rows(), size)));
        let mut squared_residual = 0.0;
        for (batches, (values, share)) in shares {
            squared_residual += share;
            for (&row, draw) in batches.into_iter().flatten().zip(values.chunks_exact(2 * size)) {
                flat_mut(&mut samples)[row * size..][..size].copy_from_slice(&draw[..size]);
                flat_mut(&mut means)[row * size..][..size].copy_from_slice(&draw[size..]);
            }
        }
        Draws { samples, means, misfit: f64::max(squared_residual, 0.0) }
    }
}

struct Batches<'a> {
    matrix: &'a Sparse,
    model: &'a Regression<'a>,
    batches: &'a [&'a [usize]],
    seed: u64,
}

impl WithSimd for Batches<'_> {
    type Output = (Vec<f64>, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (size, lanes) = (self.model.features.ncols(), S::F64_LANES);
        // The target rides along as one more feature, which yields the right side for free.
        let stride = (size + 1).next_multiple_of(TILE);
        let mut gathered = Aligned::zeros(CHUNK * stride * lanes);
        let mut gram = Aligned::zeros(stride * stride * lanes);
        let (gram, _) = S::as_mut_simd_f64s(&mut gram);
        let mut draw = vec![0.0; 2 * size * lanes];
        let mut draws = Vec::with_capacity(self.batches.len() * draw.len());
        let mut squared_residual = 0.0;
        for &batch in self.batches {
            let longest = self.matrix.span(batch[0]).len();
            for start in (0..longest.max(1)).step_by(CHUNK) {
                let block = &mut gathered[..CHUNK.min(longest - start) * stride * lanes];
                self.gather::<S>(batch, start, stride, block);
                accumulate(simd, S::as_simd_f64s(block).0, stride, gram, start == 0);
            }
            for (lane, &row) in batch.iter().enumerate() {
                let mut rng = Rng::seed_from_u64(self.seed.wrapping_add(row as u64));
                (0..size).for_each(|k| draw[k * lanes + lane] = normal(&mut rng));
            }
            let misfit = [self.solve(simd, gram, stride, S::as_mut_simd_f64s(&mut draw).0)];
            for lane in 0..batch.len() {
                squared_residual += bytemuck::cast_slice::<_, f64>(&misfit)[lane];
                draws.extend((0..2 * size).map(|k| draw[k * lanes + lane]));
            }
        }
        (draws, squared_residual)
    }
}

impl Batches<'_> {
    /// Interleaves the batch's features from entry `start` on; rows that have run out get zeros.
    #[inline(always)]
    fn gather<S: Simd>(&self, batch: &[usize], start: usize, stride: usize, block: &mut [f64]) {
        let (size, lanes) = (self.model.features.ncols(), S::F64_LANES);
        let (features, shifts) = (flat(self.model.features), flat(self.model.shifts));
        for lane in 0..lanes {
            let (indices, values) = batch.get(lane).map_or((&[][..], &[][..]), |&row| self.matrix.row(row));
            for (entry, slots) in (start..).zip(block.chunks_exact_mut(stride * lanes)) {
                if let Some(&col) = indices.get(entry) {
                    let source = &features[col as usize * size..][..size];
                    for (slot, &feature) in slots.chunks_exact_mut(lanes).zip(source) {
                        slot[lane] = feature;
                    }
                    slots[size * lanes + lane] = values[entry] - shifts[col as usize];
                } else {
                    slots.chunks_exact_mut(lanes).for_each(|slot| slot[lane] = 0.0);
                }
            }
        }
    }

    /// Turns the standard normal first half of `draw` into a posterior draw, and the second into the
    /// posterior mean. Returns the draw's squared residual.
    #[inline(always)]
    fn solve<S: Simd>(&self, simd: S, gram: &mut [S::f64s], stride: usize, draw: &mut [S::f64s]) -> S::f64s {
        let size = draw.len() / 2;
        let (draw, mean) = draw.split_at_mut(size);
        let variance = 1.0 / self.model.noise_precision;
        let (means, precisions) = (flat(self.model.prior_mean), flat(self.model.prior_precision));
        for k in 0..size {
            let ridge = precisions[k] * variance;
            gram[k * stride + k] = simd.add_f64s(gram[k * stride + k], simd.splat_f64s(ridge));
            let target = &mut gram[size * stride + k];
            *target = simd.add_f64s(*target, simd.splat_f64s(ridge * means[k]));
        }
        // Cholesky by columns, leaving reciprocals on the diagonal. The target's row comes out
        // as the forward substitution.
        for j in 0..size {
            let (above, below) = gram.split_at_mut((j + 1) * stride);
            let (pivot_row, pivot) = above[j * stride..].split_at_mut(j);
            let least = simd.mul_f64s(pivot[0], simd.splat_f64s(1e-14));
            let remainder = simd.max_f64s(minus_dot(simd, pivot[0], pivot_row, pivot_row), least);
            pivot[0] = simd.div_f64s(simd.splat_f64s(1.0), simd.sqrt_f64s(remainder));
            for row in below.chunks_exact_mut(stride).take(size - j) {
                row[j] = simd.mul_f64s(minus_dot(simd, row[j], &row[..j], pivot_row), pivot[0]);
            }
        }
        let forward = &gram[size * stride..][..=size];
        let mut misfit = minus_dot(simd, forward[size], &forward[..size], forward);
        for k in 0..size {
            let noise = simd.mul_f64s(draw[k], simd.splat_f64s(variance.sqrt()));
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
            misfit = simd.negate_mul_add_e_f64s(pull, simd.splat_f64s(precisions[j] * variance), misfit);
        }
        misfit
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
