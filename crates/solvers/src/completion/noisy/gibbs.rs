//! Gibbs sampling of `value = lᵢ·rⱼ + aᵢ + bⱼ + noise`.
//!
//! Each component and each set of offsets has a Gaussian prior whose mean and variance are sampled
//! too, as is the noise, so nothing is tuned. A sweep draws every line from its Gaussian posterior
//! given the other side: with features `F`, weights `W` and the prior `N(μ, Λ⁻¹)`, that has the
//! precision `Λ + FᵀWF` and the mean `(Λ + FᵀWF)⁻¹(Λμ + FᵀW·values)`.
//!
//! R. Salakhutdinov and A. Mnih, "Bayesian probabilistic matrix factorization using Markov chain
//! Monte Carlo", International Conference on Machine Learning, 2008.

use ndarray::{Array1, Array2, Axis, s};
use rand::Rng as _;

use super::noise::Noise;
use super::sample_sum::SampleSum;
use crate::completion::{Product, Run};
use crate::error::Result;
use crate::linalg::dense::{first_columns, flat, hstack, norm};
use crate::linalg::krylov::Vector;
use crate::linalg::lines::{Draws, Lines, Regression};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gamma, gaussian, normal};
use crate::linalg::stats::root_mean_square;

pub struct Chain {
    /// Whether an interruption drops the work in hand, as it must for a large table.
    pub is_hurried: bool,
    /// Variables whose entries it is not shown. Their estimate is their mean.
    pub unseen: Vec<usize>,
    pub sides: [Array2<f64>; 2],
    /// The rows' expectation given the columns. Averaging it in place of the rows' samples removes
    /// most of the sampling noise, since the rows are the many and thinly observed side.
    row_means: Array2<f64>,
    pub precisions: [Array1<f64>; 2],
    pub noise: Noise,
    /// The side whose lines each have a scale of their own, if one has.
    variables: Option<usize>,
    /// Turns the noise into a share of the data's size, for the progress report.
    unit: f64,
}

/// The noise of a chain that starts from nothing, for values of unit spread.
const FIRST_NOISE: f64 = 0.5;
/// New components and offsets start at this share of the size that the noise could hide.
const JITTER: f64 = 0.3;

/// No sound draw for values of unit spread comes near this.
const SPOILT: f64 = 1e30;

impl Chain {
    /// `start` is a fit to `values`, and a number to add to it.
    pub fn new(
        (rows, cols): (usize, usize),
        values: impl Iterator<Item = ([usize; 2], f64)>,
        rank: usize,
        start: Option<(Factors, f64)>,
        variables: Option<usize>,
        unit: f64,
        rng: &mut Rng,
    ) -> Result<Self> {
        let mut known = Factors::zeros((rows, cols), 0);
        let mut offsets = [Array1::zeros(rows), Array1::zeros(cols)];
        let mut noise_std = FIRST_NOISE;
        if let Some((factors, offset)) = start {
            known = factors.truncated(rank)?;
            offsets[0].fill(offset);
            let misfits = values.map(|([row, col], value)| value - offset - known.at(row, col));
            noise_std = root_mean_square(misfits).clamp(1e-7, FIRST_NOISE);
        }
        let fresh = Factors::random((rows, cols), rank - known.rank(), rng).times(JITTER * noise_std.sqrt());
        let Factors { left, right } = known.joined(&fresh);
        let mut side = |factor: &Array2<f64>, offsets: &Array1<f64>| {
            let jitter = gaussian::<f64, _>(offsets.len(), rng) * (JITTER * noise_std);
            hstack(&[factor, &(offsets + jitter).insert_axis(Axis(1))])
        };
        let precisions = [(); 2].map(|()| Array1::ones(rank + 1));
        let sides = [side(&left, &offsets[0]), side(&right, &offsets[1])];
        Ok(Self {
            is_hurried: false,
            unseen: Vec::new(),
            row_means: sides[0].clone(),
            sides,
            precisions,
            noise: Noise::uniform((rows, cols), noise_std),
            variables,
            unit,
        })
    }

    /// Adds components, which start small, up to `rank`.
    pub fn widen(&mut self, rank: usize, rng: &mut Rng) {
        let known = self.rank();
        for side in &mut self.sides {
            let fresh =
                gaussian::<f64, _>((side.nrows(), rank - known), rng) * (JITTER * self.noise.std.sqrt());
            *side = hstack(&[&side.slice(s![.., ..known]), &fresh, &side.slice(s![.., known..])]);
        }
        (self.row_means, self.precisions) = (self.sides[0].clone(), [(); 2].map(|()| Array1::ones(rank + 1)));
    }

    pub fn rank(&self) -> usize {
        self.sides[0].ncols() - 1
    }

    /// One Gibbs sweep. Returns whether the chain may go on.
    pub fn sweep(&mut self, lines: &[Lines; 2], run: &mut Run) -> bool {
        for (side, lines) in lines.iter().enumerate().rev() {
            let prior_mean = self.draw_prior(side, &mut run.rng);
            let model = Regression {
                columns: &self.sides[1 - side],
                prior_mean: &prior_mean,
                prior_precision: &self.precisions[side],
                row_weights: &self.noise.precisions(side),
                col_weights: &self.noise.weights[1 - side],
            };
            let Draws { samples, means, misfits } = lines.draw(&model, run.rng.random());
            if ![norm(&samples), norm(&misfits)].iter().all(|&size| size < SPOILT) {
                self.noise.back_off();
                continue;
            }
            self.sides[side] = samples;
            if side == 0 {
                self.row_means = means;
            }
            self.noise.redraw(side, &lines.matrix, &misfits, &mut run.rng);
            if self.is_hurried && run.monitor.interrupted() {
                break;
            }
        }
        self.noise.measure(&lines[1].matrix);
        run.monitor.step(self.noise.std, self.noise.std * self.unit).is_none()
    }

    /// Draws the precision of each column of a side, and returns a draw of their means.
    fn draw_prior(&mut self, side: usize, rng: &mut Rng) -> Array1<f64> {
        let values = &self.sides[side];
        let lines = values.nrows() as f64;
        let (mut means, mut squares) = (vec![0.0; values.ncols()], vec![0.0; values.ncols()]);
        for line in flat(values).chunks_exact(values.ncols()) {
            for ((sum, square), value) in means.iter_mut().zip(&mut squares).zip(line) {
                (*sum, *square) = (*sum + value, *square + value * value);
            }
        }
        for (k, mean) in means.iter_mut().enumerate() {
            // One imagined line at zero keeps the mean of a short side from drifting.
            *mean /= lines + 1.0;
            let scatter = (squares[k] - (lines + 1.0) * *mean * *mean).max(0.0);
            // The rate follows the noise, so that a spare component neither dies nor adds error.
            let precision = gamma(0.5 * (lines + 1.0), 0.5 * (scatter + 0.1 * self.noise.std), rng);
            self.precisions[side][k] = precision;
            *mean += normal(rng) / ((lines + 1.0) * precision).sqrt();
        }
        means.into()
    }

    /// Runs `sweeps` sweeps and averages every `thinning`-th state, or just the present one if
    /// the solve has to stop.
    pub fn average(
        &mut self,
        lines: &[Lines; 2],
        sweeps: usize,
        thinning: usize,
        run: &mut Run,
    ) -> Result<Mean> {
        let rank = self.rank();
        let shape = lines[0].matrix.shape();
        let mut sum = SampleSum::new(shape, rank, sweeps.div_ceil(thinning), lines[0].matrix.count());
        let mut offsets = [Array1::zeros(shape.0), Array1::zeros(shape.1)];
        let (mut count, mut noise) = (0.0, 0.0);
        for sweep in 1..=sweeps {
            let going = run.monitor.halted().is_none() && self.sweep(lines, run);
            if self.is_hurried && run.monitor.interrupted() {
                return Ok(Mean { product: self.present(), noise_std: self.noise.std });
            } else if going && sweep % thinning != 0 {
                continue;
            }
            sum.add([&self.row_means, &self.sides[1]], &mut run.rng)?;
            offsets
                .iter_mut()
                .zip([&self.row_means, &self.sides[1]])
                .for_each(|(sum, side)| *sum += &side.column(rank));
            (count, noise) = (count + 1.0, noise + self.noise.std);
            if !going {
                break;
            }
        }
        let mut product = self.tidied(Product {
            factors: sum.compressed(&mut run.rng)?.times(f64::powf(count, -0.5)),
            offsets: offsets.map(|sum| sum / count),
        });
        product.factors = product.factors.truncated(product.factors.rank())?;
        Ok(Mean { product, noise_std: noise / count })
    }

    /// The estimate from the present state alone.
    pub fn present(&self) -> Product {
        let sides = [&self.row_means, &self.sides[1]];
        let [left, right] = sides.map(|side| first_columns(side, self.rank()));
        let offsets = sides.map(|side| side.column(self.rank()).to_owned());
        self.tidied(Product { factors: Factors { left, right }, offsets })
    }

    fn tidied(&self, mut product: Product) -> Product {
        if let Some(variables) = self.variables {
            // An offset that is shared by variables in different units is a component like the others.
            let cases = std::mem::replace(
                &mut product.offsets[1 - variables],
                Array1::zeros(self.sides[1 - variables].nrows()),
            );
            let shared = Factors {
                left: cases.insert_axis(Axis(1)),
                right: Array2::ones((self.sides[variables].nrows(), 1)),
            };
            product.factors =
                product.factors.joined(&if variables == 1 { shared } else { shared.transposed() });
            let own = if variables == 1 { &mut product.factors.right } else { &mut product.factors.left };
            for &variable in &self.unseen {
                own.row_mut(variable).fill(0.0);
                product.offsets[variables][variable] = 0.0;
            }
        }
        product.centre([0, 1].map(|side| self.variables != Some(side)));
        product
    }
}

/// The mean of a run of samples, with its components sorted.
pub struct Mean {
    pub product: Product,
    pub noise_std: f64,
}

impl Mean {
    /// The estimate of a cell with no components, one, two, and so on.
    pub fn estimates(&self, [row, col]: [usize; 2]) -> impl Iterator<Item = f64> {
        let Product { factors, offsets } = &self.product;
        let terms = (0..factors.rank()).map(move |k| factors.left[[row, k]] * factors.right[[col, k]]);
        std::iter::once(offsets[0][row] + offsets[1][col]).chain(terms).scan(0.0, |sum, term| {
            *sum += term;
            Some(*sum)
        })
    }

    pub fn at(&self, cell: [usize; 2], rank: usize) -> f64 {
        self.estimates(cell).take(rank + 1).last().unwrap_or(0.0)
    }

    pub fn truncated(&self, rank: usize) -> Product {
        let Factors { left, right } = &self.product.factors;
        let factors = Factors { left: first_columns(left, rank), right: first_columns(right, rank) };
        Product { factors, offsets: self.product.offsets.clone() }
    }
}
