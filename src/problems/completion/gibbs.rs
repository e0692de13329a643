//! Gibbs sampling of `value = lᵢ·rⱼ + aᵢ + bⱼ + noise`.
//!
//! Each component and each set of offsets has a Gaussian prior whose mean and variance are sampled
//! too, as is the noise, so nothing is tuned.

use ndarray::{Array1, Array2, Axis, s};
use rand::Rng as _;

use super::noise::Noise;
use crate::error::Result;
use crate::linalg::dense::{beside, column_means, first_columns, inner, mul};
use crate::linalg::krylov::{Vector, leading_svd};
use crate::linalg::lines::{Draws, Lines, Regression};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gamma, gaussian, normal};
use crate::linalg::sparse::Sparse;
use crate::problems::Run;

pub struct Chain {
    pub sides: [Array2<f64>; 2],
    /// The rows' expectation given the columns. Averaging it in place of the rows' samples removes
    /// most of the sampling noise, since the rows are the many and thinly observed side.
    row_means: Array2<f64>,
    pub precisions: [Array1<f64>; 2],
    pub noise: Noise,
}

impl Chain {
    /// `start` is a fit to the uncentred values, with their mean and spread.
    pub fn new(
        values: &Sparse,
        rank: usize,
        start: Option<(Factors, f64, f64)>,
        rng: &mut Rng,
    ) -> Result<Self> {
        let (rows, cols) = values.shape();
        let mut known = Factors::zeros((rows, cols), 0);
        let mut offsets = [Array1::zeros(rows), Array1::zeros(cols)];
        let mut noise_std = 0.5;
        if let Some((factors, mean, spread)) = start {
            known = factors.truncated(rank)?.times(spread.powf(-0.5));
            offsets[0].fill(-mean / spread);
            let misfit: f64 = values
                .entries()
                .map(|(i, j, x)| (x + mean / spread - known.at(i as usize, j as usize)).powi(2))
                .sum();
            noise_std = (misfit / values.count() as f64).sqrt().clamp(1e-7, 0.5);
        }
        let fresh = Factors::random((rows, cols), rank - known.rank(), rng).times(0.3 * noise_std.sqrt());
        let Factors { left, right } = known.joined(&fresh);
        let side = |factor: &Array2<f64>, offsets: &Array1<f64>| {
            let jitter = gaussian::<f64, _>(offsets.len(), &mut rng.clone()) * (0.3 * noise_std);
            beside(&[factor, &(offsets + jitter).insert_axis(Axis(1))])
        };
        let precisions = [(); 2].map(|()| Array1::ones(rank + 1));
        let sides = [side(&left, &offsets[0]), side(&right, &offsets[1])];
        Ok(Self {
            row_means: sides[0].clone(),
            sides,
            precisions,
            noise: Noise::uniform((rows, cols), noise_std),
        })
    }

    fn rank(&self) -> usize {
        self.sides[0].ncols() - 1
    }

    /// One Gibbs sweep. Returns whether the chain may go on.
    pub fn sweep(&mut self, lines: &[Lines; 2], spread: f64, run: &mut Run) -> bool {
        let rank = self.rank();
        for (side, lines) in lines.iter().enumerate().rev() {
            let prior_mean = self.draw_prior(side, &mut run.rng);
            let mut features = self.sides[1 - side].clone();
            let shifts = features.column(rank).iter().copied().collect();
            features.column_mut(rank).fill(1.0);
            let model = Regression {
                features: &features,
                shifts: &shifts,
                prior_mean: &prior_mean,
                prior_precision: &self.precisions[side],
                row_weights: &self.noise.precisions(side),
                col_weights: &self.noise.weights[1 - side],
            };
            let Draws { samples, means, misfits } = lines.draw(&model, run.rng.random());
            (self.sides[side], self.row_means) = (samples, means);
            self.noise.redraw(side, &lines.matrix, &misfits, &mut run.rng);
        }
        self.noise.measure(&lines[0].matrix);
        run.monitor.step(self.noise.std, self.noise.std * spread).is_none()
    }

    /// Draws the precision of each column of a side, and returns a draw of their means.
    fn draw_prior(&mut self, side: usize, rng: &mut Rng) -> Array1<f64> {
        let values = &self.sides[side];
        let lines = values.nrows() as f64;
        let mut means = column_means(values);
        let squares = inner(values, values);
        for (k, mean) in means.iter_mut().enumerate() {
            // One imagined line at zero keeps the mean of a short side from drifting.
            *mean *= lines / (lines + 1.0);
            let scatter = (squares[[k, k]] - (lines + 1.0) * *mean * *mean).max(0.0);
            // The rate follows the noise, so that a spare component neither dies nor adds error.
            let precision = gamma(0.5 * (lines + 1.0), 0.5 * (scatter + 0.1 * self.noise.std), rng);
            self.precisions[side][k] = precision;
            *mean += normal(rng) / ((lines + 1.0) * precision).sqrt();
        }
        means
    }

    /// Runs `sweeps` sweeps and averages every `thinning`-th state, or just the present one if
    /// the solve has to stop.
    pub fn average(
        &mut self,
        lines: &[Lines; 2],
        sweeps: usize,
        thinning: usize,
        spread: f64,
        run: &mut Run,
    ) -> Result<Mean> {
        let rank = self.rank();
        let shape = lines[0].matrix.shape();
        // Batches of samples take about as much memory as the entries do.
        let batch_rank = (lines[0].matrix.count().max(4_000_000) / (shape.0 + shape.1)).clamp(3 * rank, 400);
        let mut terms: Vec<Factors> = Vec::new();
        let mut offsets = [Array1::zeros(shape.0), Array1::zeros(shape.1)];
        let (mut count, mut noise) = (0.0, 0.0);
        for sweep in 1..=sweeps {
            let going = run.monitor.halted().is_none() && self.sweep(lines, spread, run);
            if going && sweep % thinning != 0 {
                continue;
            }
            terms.push(Factors {
                left: first_columns(&self.row_means, rank),
                right: first_columns(&self.sides[1], rank),
            });
            offsets
                .iter_mut()
                .zip([&self.row_means, &self.sides[1]])
                .for_each(|(sum, side)| *sum += &side.column(rank));
            (count, noise) = (count + 1.0, noise + self.noise.std);
            if !going || sweep == sweeps || terms.len() * rank >= batch_rank {
                terms = vec![compress(&terms, rank + rank.div_ceil(2), &mut run.rng)?];
            }
            if !going {
                break;
            }
        }
        let mut factors = terms.swap_remove(0).times(f64::powf(count, -0.5));
        let mut offsets = offsets.map(|sum| sum / count);
        super::answer::centre(&mut factors, &mut offsets, [true, true]);
        Ok(Mean { factors: factors.truncated(factors.rank())?, offsets, noise_std: noise / count })
    }
}

/// The sum of `terms`, to `rank` components. Samples share nearly the same subspaces, so one
/// round of subspace iteration from the first term's is enough.
fn compress(terms: &[Factors], rank: usize, rng: &mut Rng) -> Result<Factors> {
    let left = beside(&terms.iter().map(|term| &*term.left).collect::<Vec<_>>());
    let right = beside(&terms.iter().map(|term| &*term.right).collect::<Vec<_>>());
    let rank = rank.min(right.nrows());
    let mut start: Array2<f64> = mul(&right, &gaussian((right.ncols(), rank), rng));
    let known = terms[0].rank().min(rank);
    start.slice_mut(s![.., ..known]).assign(&terms[0].right.slice(s![.., ..known]));
    let start = crate::linalg::dense::orthonormal(&start)?;
    let apply = |x: &Array2<f64>| mul(&left, &inner(&right, x));
    let apply_transpose = |x: &Array2<f64>| mul(&right, &inner(&left, x));
    Ok(Factors::balanced(&leading_svd(apply, apply_transpose, start, rank, (1, 0.0), || false)?))
}

/// The mean of a run of samples, with its components sorted.
pub struct Mean {
    pub factors: Factors,
    pub offsets: [Array1<f64>; 2],
    pub noise_std: f64,
}

impl Mean {
    /// The error at one entry using no components, one, two, and so on.
    pub fn errors(&self, &(row, col, value): &(u32, u32, f64)) -> impl Iterator<Item = f64> {
        let (row, col) = (row as usize, col as usize);
        let terms =
            (0..self.factors.rank()).map(move |k| self.factors.left[[row, k]] * self.factors.right[[col, k]]);
        std::iter::once(self.offsets[0][row] + self.offsets[1][col]).chain(terms).scan(
            value,
            |error, term| {
                *error -= term;
                Some(*error)
            },
        )
    }

    /// The root mean square of those errors over `held`. Empty if none were held.
    pub fn errors_by_rank(&self, held: &[(u32, u32, f64)]) -> Vec<f64> {
        let mut squares = vec![0.0; if held.is_empty() { 0 } else { self.factors.rank() + 1 }];
        for cell in held {
            squares.iter_mut().zip(self.errors(cell)).for_each(|(sum, error)| *sum += error * error);
        }
        squares.into_iter().map(|sum: f64| (sum / held.len() as f64).sqrt()).collect()
    }
}
