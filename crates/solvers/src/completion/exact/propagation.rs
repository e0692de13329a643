//! Gaussian belief propagation on the factors: the method that needs the fewest entries.
//!
//! It is alternating least squares with two changes. Each entry sees its row and column as they
//! would be without it (the *cavity*), so a line cannot confirm its own mistakes; and each entry is
//! weighted by how uncertain those cavities are, so well-known lines lead. The priors and the noise
//! are learnt on the way, and components join one at a time, which makes the condition number
//! irrelevant.
//!
//! A line with the prior covariance `Λ⁻¹` gets the covariance `C = (Λ + Σ vvᵀ/s)⁻¹` and the mean
//! `C·Σ v·value/s`. For each of its entries, `v` is the other line's cavity mean, and `s` is the noise
//! plus the variance that the two cavities give the entry.
//!
//! K. Okajima and Y. Kabashima, "Matrix completion based on Gaussian parameterized belief
//! propagation", Journal of Statistical Mechanics: Theory and Experiment, 2021.

use ndarray::{Array2, s};

use super::Algorithm;
use super::Run;
use super::{Estimate, Observed, cg};
use crate::error::Result;
use crate::iteration::Patience;
use crate::iteration::Plateau;
use crate::iteration::factored_cg::{Descent, Goal};
use crate::linalg::dense::{dot_slices, flat, flat_mut, floored_inverse, inner};
use crate::linalg::low_rank::Factors;
use crate::linalg::random::{Rng, gaussian};
use crate::linalg::small::invert_in_place;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::count_above;
use crate::linalg::threads::map_parts;

/// The share of an old cavity mean that survives an update.
const DAMPING: f64 = 0.3;
/// The leave-one-out error at which conjugate gradients can finish the job.
const HANDOVER: f64 = 1e-9;

pub fn bytes(entries: f64, lines: f64, rank: f64) -> f64 {
    entries * (48.0 * rank + 40.0) + 16.0 * lines * rank * rank
}

pub fn solve(observed: &Observed, given: Option<usize>, tolerance: f64, run: &mut Run) -> Result<Estimate> {
    let fit = search(observed, given, tolerance, run)?;
    Ok(Estimate::new(Algorithm::Propagation, fit.factors, fit.stop))
}

/// Looks for an exact fit of at most the given rank, and polishes what it finds.
pub fn search(observed: &Observed, given: Option<usize>, tolerance: f64, run: &mut Run) -> Result<Descent> {
    run.monitor.phase("propagate");
    let max_rank = given.unwrap_or_else(|| observed.confirmable_rank());
    let mut network = Network::new(&observed.matrix);
    let mut best = (f64::INFINITY, None);
    let mut fruitless = 0;
    let mut error = 1.0;
    while error > HANDOVER && run.monitor.halted().is_none() || best.1.is_none() {
        let growing = network.rank() < max_rank && fruitless < if given.is_some() { 6 } else { 3 };
        if growing {
            let ((rows, cols), rank) = (observed.matrix.shape(), network.rank() + 1);
            let messages = bytes(observed.matrix.count() as f64, (rows + cols) as f64, rank as f64);
            run.monitor.reserve(observed.bytes_at(rank) + messages)?;
            network.add_component(&mut run.rng);
        }
        let mut plateau = if growing {
            Plateau::new(Patience { steps: 8, least_gain: 0.03 })
        } else {
            Plateau::new(Patience { steps: 60, least_gain: 0.05 })
        };
        loop {
            error = network.sweep()?;
            if run.monitor.step(network.noise.sqrt(), error).is_some()
                || error <= HANDOVER
                || plateau.reached(error)
            {
                break;
            }
        }
        fruitless += 1;
        if error < 0.95 * best.0 || best.1.is_none() {
            (best, fruitless) = ((error, Some(network.means())), 0);
        }
        if !growing || !error.is_finite() {
            break;
        }
    }
    let (error, Some(means)) = best else { unreachable!("the loop runs until there is a best") };
    let svd = means.svd()?;
    let rank = count_above(&svd.values, (30.0 * error).min(1e-7)).max(1);
    let patience = if error < 1e-3 { 300 } else { 20 };
    let goal = Goal { plateau: Patience { steps: patience, least_gain: 0.1 }, ..Goal::thorough(tolerance) };
    cg::at_rank(observed, rank, Some(Factors::balanced(&svd.truncated(rank))), goal, run)
}

/// The beliefs about the rows, or about the columns.
struct Beliefs {
    entries: Sparse,
    /// Where the other side keeps each entry.
    partner: Vec<usize>,
    mean: Array2<f64>,
    /// One flattened covariance for each line.
    covariance: Array2<f64>,
    /// For each entry, the cavity's mean, then `z`: its covariance is the line's plus `z zᵀ`.
    cavity: Array2<f64>,
    prior: Array2<f64>,
}

struct Network {
    sides: [Beliefs; 2],
    noise: f64,
}

/// Sums over the entries, of the leave-one-out error `e` and its predicted variance `v`.
#[derive(Default, Clone, Copy)]
struct Tally {
    log_error: f64,
    /// `Σ e²/v²` and `Σ 1/v`: their ratio is above 1 when more noise would explain the data better.
    excess: f64,
    precision: f64,
}

impl Network {
    fn new(matrix: &Sparse) -> Self {
        let by_column = matrix.transposed();
        let mut next: Vec<usize> = (0..by_column.rows()).map(|col| by_column.span(col).start).collect();
        let (mut forward, mut backward) = (vec![0; matrix.count()], vec![0; matrix.count()]);
        for (entry, (_, col, _)) in matrix.entries().enumerate() {
            let slot = &mut next[col as usize];
            (forward[entry], backward[*slot]) = (*slot, entry);
            *slot += 1;
        }
        let side = |entries: Sparse, partner| Beliefs {
            mean: Array2::zeros((entries.rows(), 0)),
            covariance: Array2::zeros((entries.rows(), 0)),
            cavity: Array2::zeros((entries.count(), 0)),
            prior: Array2::zeros((0, 0)),
            entries,
            partner,
        };
        Self { sides: [side(matrix.clone(), forward), side(by_column, backward)], noise: 1.0 }
    }

    fn rank(&self) -> usize {
        self.sides[0].mean.ncols()
    }

    fn means(&self) -> Factors {
        Factors { left: self.sides[0].mean.clone(), right: self.sides[1].mean.clone() }
    }

    /// Lets a new component claim half of what was being called noise.
    fn add_component(&mut self, rng: &mut Rng) {
        self.noise *= 0.5;
        self.sides.iter_mut().for_each(|side| side.add_component(self.noise.sqrt(), rng));
    }

    /// Updates both sides, and returns the typical leave-one-out error.
    fn sweep(&mut self) -> Result<f64> {
        let [rows, columns] = &mut self.sides;
        rows.update(columns, self.noise)?;
        let tally = columns.update(rows, self.noise)?;
        let surprise = tally.excess / tally.precision;
        self.noise = (self.noise * (surprise * surprise).clamp(0.5, 1.3)).max(1e-22);
        // Without this, a component that the data do not need would take very long to fade.
        let trust = surprise.clamp(0.5, 1.0).sqrt();
        self.sides.iter_mut().for_each(|side| side.learn_prior(trust));
        // For Gaussian errors the geometric mean is 0.53 of the root mean square.
        Ok((tally.log_error / self.sides[1].entries.count() as f64).exp() / 0.53)
    }
}

impl Beliefs {
    fn add_component(&mut self, variance: f64, rng: &mut Rng) {
        let (lines, old) = self.mean.dim();
        let rank = old + 1;
        let fresh = gaussian::<f64, _>((lines, 1), rng) * (0.3 * variance.sqrt());
        self.mean = crate::linalg::dense::hstack(&[&self.mean, &fresh]);
        let widened = |old_value: &dyn Fn(usize, usize) -> f64, i: usize, j: usize| match (i == old, j == old)
        {
            (false, false) => old_value(i, j),
            (true, true) => variance,
            _ => 0.0,
        };
        self.prior = Array2::from_shape_fn((rank, rank), |(i, j)| widened(&|i, j| self.prior[[i, j]], i, j));
        self.covariance = Array2::from_shape_fn((lines, rank * rank), |(line, at)| {
            widened(&|i, j| self.covariance[[line, i * old + j]], at / rank, at % rank)
        });
        let mut cavity = Array2::zeros((self.entries.count(), 2 * rank));
        cavity.slice_mut(s![.., ..old]).assign(&self.cavity.slice(s![.., ..old]));
        cavity.slice_mut(s![.., rank..rank + old]).assign(&self.cavity.slice(s![.., old..]));
        for (entry, (line, _, _)) in self.entries.entries().enumerate() {
            cavity[[entry, old]] = fresh[[line as usize, 0]];
        }
        self.cavity = cavity;
    }

    fn learn_prior(&mut self, trust: f64) {
        let (lines, rank) = self.mean.dim();
        let spread = crate::linalg::dense::column_means(&self.covariance);
        let spread = spread.into_shape_with_order((rank, rank)).expect("a square for each line");
        self.prior = inner(&self.mean, &self.mean) / lines as f64 + spread * trust;
    }

    fn update(&mut self, other: &Beliefs, noise: f64) -> Result<Tally> {
        let rank = self.mean.ncols();
        let prior_precision = floored_inverse(&self.prior, 1e-15)?;
        let shared = Update {
            entries: &self.entries,
            partner: &self.partner,
            other,
            prior_precision: flat(&prior_precision),
            noise,
        };
        let (mut means, mut covariances, mut cavities) =
            (flat_mut(&mut self.mean), flat_mut(&mut self.covariance), flat_mut(&mut self.cavity));
        let mut parts = Vec::new();
        for lines in self.entries.partition(20 * rank * rank) {
            let entries: usize = lines.clone().map(|line| self.entries.span(line).len()).sum();
            let lengths = [lines.len() * rank, lines.len() * rank * rank, entries * 2 * rank];
            let mut sources = [&mut means, &mut covariances, &mut cavities].into_iter();
            let pieces = lengths.map(|length| {
                sources
                    .next()
                    .and_then(|source| source.split_off_mut(..length))
                    .expect("ranges tile the lines")
            });
            parts.push((lines, pieces));
        }
        let tallies = map_parts(parts, |(lines, pieces)| {
            // A constant rank lets the compiler unroll the small products.
            macro_rules! unrolled {
                ($($size:literal)*) => {
                    match rank {
                        $($size => shared.lines($size, lines, pieces),)*
                        _ => shared.lines(rank, lines, pieces),
                    }
                };
            }
            unrolled!(1 2 3 4 5 6)
        });
        Ok(tallies.into_iter().fold(Tally::default(), |a, b| Tally {
            log_error: a.log_error + b.log_error,
            excess: a.excess + b.excess,
            precision: a.precision + b.precision,
        }))
    }
}

struct Update<'a> {
    entries: &'a Sparse,
    partner: &'a [usize],
    other: &'a Beliefs,
    prior_precision: &'a [f64],
    noise: f64,
}

impl Update<'_> {
    #[inline(always)]
    fn lines(
        &self,
        rank: usize,
        lines: std::ops::Range<usize>,
        [means, covariances, mut cavities]: [&mut [f64]; 3],
    ) -> Tally {
        let square = rank * rank;
        let (their_cavities, their_covariances) = (flat(&self.other.cavity), flat(&self.other.covariance));
        let quadratic = |matrix: &[f64], x: &[f64]| {
            (0..rank).map(|i| x[i] * dot_slices(&matrix[i * rank..][..rank], x)).sum::<f64>()
        };
        let (mut precision, mut pull, mut gain) = (vec![0.0; square], vec![0.0; rank], vec![0.0; rank]);
        let mut variances = Vec::new();
        let mut tally = Tally::default();
        for ((line, mean), covariance) in
            lines.zip(means.chunks_exact_mut(rank)).zip(covariances.chunks_exact_mut(square))
        {
            let (others, values) = self.entries.row(line);
            let partners = &self.partner[self.entries.span(line)];
            let cavities =
                cavities.split_off_mut(..values.len() * 2 * rank).expect("a cavity for each entry");
            let theirs =
                |entry: usize| their_cavities[partners[entry] * 2 * rank..][..2 * rank].split_at(rank);
            precision.copy_from_slice(self.prior_precision);
            pull.fill(0.0);
            variances.clear();
            for (entry, cavity) in cavities.chunks_exact(2 * rank).enumerate() {
                let ((u, zu), (v, zv)) = (cavity.split_at(rank), theirs(entry));
                let spread = &their_covariances[others[entry] as usize * square..][..square];
                // E[uᵀ C u] over this side's cavity, for the other cavity's covariance C.
                let uncertainty = quadratic(spread, u)
                    + quadratic(spread, zu)
                    + dot_slices(spread, covariance)
                    + dot_slices(u, zv).powi(2)
                    + dot_slices(zu, zv).powi(2)
                    + quadratic(covariance, zv);
                let variance = self.noise + uncertainty.max(0.0);
                variances.push(variance);
                for i in 0..rank {
                    let weighted = v[i] / variance;
                    pull[i] += weighted * values[entry];
                    precision[i * rank..][..rank].iter_mut().zip(v).for_each(|(sum, x)| *sum += weighted * x);
                }
            }
            invert_in_place(&mut precision, rank);
            covariance.copy_from_slice(&precision);
            (0..rank).for_each(|i| mean[i] = dot_slices(&covariance[i * rank..][..rank], &pull[..rank]));
            for (entry, cavity) in cavities.chunks_exact_mut(2 * rank).enumerate() {
                // Sherman-Morrison takes this entry back out of the line's belief.
                let (v, variance) = (theirs(entry).0, variances[entry]);
                (0..rank).for_each(|i| gain[i] = dot_slices(&covariance[i * rank..][..rank], v));
                let unexplained = (variance - dot_slices(&gain[..rank], v)).max(1e-9 * variance);
                let correction = (values[entry] - dot_slices(mean, v)) / unexplained;
                let root = unexplained.sqrt();
                for i in 0..rank {
                    cavity[i] = DAMPING * cavity[i] + (1.0 - DAMPING) * (mean[i] - gain[i] * correction);
                    cavity[rank + i] = gain[i] / root;
                }
                let (error, predicted) = (correction * variance, variance * variance / unexplained);
                tally.log_error += (error.abs() + 1e-3 * self.noise.sqrt()).ln();
                tally.excess += (error / predicted).powi(2);
                tally.precision += 1.0 / predicted;
            }
        }
        tally
    }
}
