//! One Gaussian on rows with gaps, by expectation-maximisation.
//!
//! With precision `P`, a row's gaps `m` given its known cells `o` have the covariance `C = (Pₘₘ)⁻¹`
//! and the mean `μₘ − C·Pₘₒ(xₒ − μₒ)`. A step fills each row so, and sets
//! `Σ ← (scatter + ΣC + ν·prior) / (rows + ν)`. Eight rows with about as many gaps are inverted at once.

use ndarray::{Array1, Array2, Axis};
use pulp::{Simd, WithSimd};

use super::Interrupted;
use crate::error::Result;
use crate::linalg::Breakdown;
use crate::linalg::dense::{flat, flat_mut, inner, inverse_cholesky_factor, mul};
use crate::linalg::pack::{LANES, Pack, invert, with_simd};
use crate::linalg::random::Rng;
use crate::linalg::threads::map_each;

/// The least conditional precision of a standardised column.
const LEAST_PIVOT: f64 = 1e-12;
/// The most multiply-adds in one step. Further rows are left out of the fit.
const STEP_BUDGET: f64 = 3e7;
/// Rows are fitted up to this many, whatever the budget.
const LEAST_ROWS: usize = 1000;
/// The rows that a core takes at a time, which then stay in its cache.
const PIECE_ROWS: usize = 1024;
/// What a row costs besides its arithmetic.
const ROW_OVERHEAD: f64 = 500.0;

/// ν rows that have this covariance.
pub struct Prior {
    pub covariance: Array2<f64>,
    pub rows: f64,
}

impl Prior {
    /// That standardised columns are unrelated.
    pub fn unrelated(width: usize, rows: f64) -> Self {
        Self { covariance: Array2::eye(width), rows }
    }
}

/// Rows with NaN for a gap, and where those are.
pub struct Rows {
    pub values: Array2<f64>,
    gaps: Vec<Vec<usize>>,
    /// The rows that have gaps, from the fewest.
    by_count: Vec<usize>,
}

impl Rows {
    pub fn new(values: Array2<f64>) -> Self {
        let gaps_of =
            |row: ndarray::ArrayView1<f64>| (0..row.len()).filter(|&col| row[col].is_nan()).collect();
        let gaps: Vec<Vec<usize>> = values.rows().into_iter().map(gaps_of).collect();
        let mut by_count: Vec<usize> = (0..gaps.len()).filter(|&row| !gaps[row].is_empty()).collect();
        by_count.sort_by_key(|&row| gaps[row].len());
        Self { values, gaps, by_count }
    }

    #[inline]
    pub fn gaps(&self, row: usize) -> &[usize] {
        &self.gaps[row]
    }
}

/// Multiply-adds to condition one row, of which the share `missing` is gaps.
pub fn row_cost(width: usize, missing: f64) -> f64 {
    (width * width) as f64 + (width as f64 * missing).powi(3) + ROW_OVERHEAD
}

pub fn missing_share(values: &Array2<f64>) -> f64 {
    values.iter().filter(|value| value.is_nan()).count() as f64 / values.len().max(1) as f64
}

/// The rows that have a value, or a random `most` of them.
pub fn sampled_rows(values: &Array2<f64>, most: usize, rng: &mut Rng) -> Vec<usize> {
    let rows: Vec<usize> =
        (0..values.nrows()).filter(|&row| values.row(row).iter().any(|value| !value.is_nan())).collect();
    if rows.len() <= most {
        return rows;
    }
    let mut picked: Vec<usize> =
        rand::seq::index::sample(rng, rows.len(), most).iter().map(|at| rows[at]).collect();
    picked.sort_unstable();
    picked
}

/// How many rows of this width and share of gaps a fit can afford.
pub fn affordable(width: usize, missing: f64) -> usize {
    ((STEP_BUDGET / row_cost(width, missing)) as usize).max(LEAST_ROWS)
}

pub fn affordable_rows(values: &Array2<f64>, rng: &mut Rng) -> Vec<usize> {
    sampled_rows(values, affordable(values.ncols(), missing_share(values)), rng)
}

#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Gaussian {
    pub mean: Array1<f64>,
    pub covariance: Array2<f64>,
    pub precision: Array2<f64>,
}

/// Is shown a row, its gaps, and their covariance as a square matrix.
pub type Visitor<'a> = dyn FnMut(usize, &[usize], &[f64]) + 'a;

impl Gaussian {
    pub fn new(mean: Array1<f64>, covariance: Array2<f64>) -> Result<Self> {
        let factor =
            inverse_cholesky_factor(&covariance).ok_or(Breakdown("a covariance is not positive definite"))?;
        Ok(Self { mean, covariance, precision: inner(&factor, &factor) })
    }

    /// Of rows with no gaps.
    pub fn of_full(values: &Array2<f64>, prior: &Prior) -> Result<Self> {
        let width = values.ncols();
        Self::maximised(&Array1::zeros(width), values, Array2::zeros((width, width)), prior)
    }

    /// From a start with zeros in the gaps.
    pub fn fit(rows: &Rows, prior: &Prior, steps: usize, interrupted: Interrupted) -> Result<Self> {
        let start = rows.values.mapv(|value| if value.is_nan() { 0.0 } else { value });
        Self::of_full(&start, prior)?.refined(rows, prior, steps, interrupted)
    }

    pub fn refined(
        mut self,
        rows: &Rows,
        prior: &Prior,
        steps: usize,
        interrupted: Interrupted,
    ) -> Result<Self> {
        let width = self.mean.len();
        // Without gaps, one step is exact.
        let steps = if rows.by_count.is_empty() { 1 } else { steps };
        let pieces: Vec<Rows> = rows
            .values
            .axis_chunks_iter(Axis(0), PIECE_ROWS)
            .map(|piece| Rows::new(piece.to_owned()))
            .collect();
        for _ in (0..steps).take_while(|_| !interrupted()) {
            let shares = map_each(pieces.iter().collect(), |rows| {
                let mut unseen = Array2::zeros((width, width));
                let sums = flat_mut(&mut unseen);
                let offsets = self.condition(rows, &mut |_, gaps, covariance| {
                    for (&i, covariances) in gaps.iter().zip(covariance.chunks_exact(gaps.len())) {
                        gaps.iter()
                            .zip(covariances)
                            .for_each(|(&j, covariance)| sums[i * width + j] += covariance);
                    }
                });
                Sums::of(&offsets, unseen)
            });
            let Some(sums) = shares.into_iter().reduce(Sums::joined) else { break };
            self = sums.maximised(&self.mean, prior)?;
        }
        Ok(self)
    }

    /// From rows as `offsets` from `centre`, and the summed covariance of what was filled in them.
    pub fn maximised(
        centre: &Array1<f64>,
        offsets: &Array2<f64>,
        unseen: Array2<f64>,
        prior: &Prior,
    ) -> Result<Self> {
        Sums::of(offsets, unseen).maximised(centre, prior)
    }

    /// The rows less the mean, with their conditional means in the gaps.
    pub fn condition(&self, rows: &Rows, visit: &mut Visitor) -> Array2<f64> {
        let mut offsets = &rows.values - &self.mean;
        offsets.mapv_inplace(|offset| if offset.is_nan() { 0.0 } else { offset });
        if !rows.by_count.is_empty() {
            let pulls = mul(&offsets, &self.precision);
            with_simd(Conditioning {
                precision: &self.precision,
                rows,
                pulls: &pulls,
                offsets: &mut offsets,
                visit,
            });
        }
        offsets
    }

    /// The conditional mean and variance of each gap. A known cell has its value, and no variance.
    pub fn moments(&self, rows: &Rows) -> [Array2<f64>; 2] {
        let mut variances = Array2::zeros(rows.values.raw_dim());
        let offsets = self.condition(rows, &mut |row, gaps, covariance| {
            gaps.iter()
                .enumerate()
                .for_each(|(at, &col)| variances[[row, col]] = covariance[at * (gaps.len() + 1)]);
        });
        [offsets + &self.mean, variances]
    }
}

/// All that a step needs of some filled rows.
struct Sums {
    rows: f64,
    offsets: Array1<f64>,
    products: Array2<f64>,
}

impl Sums {
    fn of(offsets: &Array2<f64>, unseen: Array2<f64>) -> Self {
        Self {
            rows: offsets.nrows() as f64,
            offsets: offsets.sum_axis(Axis(0)),
            products: inner(offsets, offsets) + unseen,
        }
    }

    fn joined(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            offsets: self.offsets + other.offsets,
            products: self.products + other.products,
        }
    }

    fn maximised(self, centre: &Array1<f64>, prior: &Prior) -> Result<Gaussian> {
        let shift = self.offsets / self.rows.max(1.0);
        let as_row = shift.view().insert_axis(Axis(0));
        let scatter = self.products - inner(&as_row, &as_row) * self.rows + &prior.covariance * prior.rows;
        Gaussian::new(centre + shift, scatter / (self.rows + prior.rows))
    }
}

struct Conditioning<'a, 'b> {
    precision: &'a Array2<f64>,
    rows: &'a Rows,
    /// `P` times each row's known offsets.
    pulls: &'a Array2<f64>,
    offsets: &'a mut Array2<f64>,
    visit: &'a mut Visitor<'b>,
}

impl WithSimd for Conditioning<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (width, precision, pulls) = (self.precision.nrows(), flat(self.precision), flat(self.pulls));
        let (offsets, mut packed, mut covariance) = (flat_mut(self.offsets), Vec::new(), Vec::new());
        for batch in self.rows.by_count.chunks(LANES) {
            // A row with fewer gaps than the last is padded with the identity.
            let size = self.rows.gaps[batch[batch.len() - 1]].len();
            packed.clear();
            packed.resize(size * size, Pack::default());
            packed.iter_mut().step_by(size + 1).for_each(|pivot| *pivot = Pack::splat(1.0));
            for (lane, &row) in batch.iter().enumerate() {
                let gaps = &self.rows.gaps[row];
                for (slots, &i) in packed.chunks_exact_mut(size).zip(gaps) {
                    let precisions = &precision[i * width..][..width];
                    slots.iter_mut().zip(gaps).for_each(|(slot, &j)| slot.0[lane] = precisions[j]);
                }
            }
            invert(simd, &mut packed, size, LEAST_PIVOT);
            for (lane, &row) in batch.iter().enumerate() {
                let (gaps, pulls) = (&self.rows.gaps[row], &pulls[row * width..][..width]);
                covariance.clear();
                for (slots, &i) in packed.chunks_exact(size).zip(gaps) {
                    covariance.extend(slots[..gaps.len()].iter().map(|slot| slot.0[lane]));
                    let own = covariance[covariance.len() - gaps.len()..].iter().zip(gaps);
                    offsets[row * width + i] =
                        -own.map(|(covariance, &j)| covariance * pulls[j]).sum::<f64>();
                }
                (self.visit)(row, gaps, &covariance);
            }
        }
    }
}
