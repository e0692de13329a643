//! Draws each row's gaps jointly, from a Gaussian that is fitted to a bootstrap sample of the rows.
//!
//! The gaps are drawn one after another, each given those before. A level is drawn with the chances that
//! discriminant analysis gives, so it is never rounded.
//!
//! J. Honaker and G. King, "What to do about missing values in time-series cross-section data",
//! American Journal of Political Science 54, 2010.

use ndarray::{Array2, s};
use rand::Rng as _;

use super::interactions::Interactions;
use super::matching::{Donors, has_pile};
use crate::effort;
use crate::error::Result;

use crate::linalg::random::{Rng, bootstrap, normal};
use crate::models::Interrupted;
use crate::models::encoding::{Encoding, Joint, total_width};
use crate::table::{Cell, Table, known, range_of};
use matrec_learners::gaussian::{Gaussian, Prior, Rows};

/// The Gaussian needs this many rows for each coordinate.
const ROWS_FOR_A_COORDINATE: usize = 3;
/// Products of whole matrices do about this many multiply-adds in the time of one.
const MATRIX_SPEED: f64 = 4.0;
/// A column that is mostly gaps needs more steps of EM than this, in proportion.
const EM_STEPS: f64 = 5.0;
const MAX_EM_STEPS: f64 = 50.0;
/// The prior is only to keep the covariance definite. A stronger one would shrink every slope.
const PRIOR_ROWS: f64 = 0.1;
/// A coordinate with less variance than this follows from the others.
const DETERMINED: f64 = 1e-10;

pub struct RowGaussian {
    joint: Joint,
    rows: Rows,
    steps: usize,
    /// For each column of numbers that has just two values, those.
    pairs: Vec<Option<[f64; 2]>>,
    /// For each coordinate, whether it is a number with more values.
    is_number: Vec<bool>,
    interactions: Option<Interactions>,
    /// The columns of such numbers that have a pile of equal values.
    piled: Vec<usize>,
}

/// The gaps of one row, of which some have been drawn.
struct Conditional {
    means: Vec<f64>,
    covariance: Vec<f64>,
}

impl Conditional {
    fn variance(&self, k: usize) -> f64 {
        self.covariance[k * (self.means.len() + 1)].max(0.0)
    }

    fn fix(&mut self, k: usize, value: f64) {
        let (size, variance, surprise) = (self.means.len(), self.variance(k), value - self.means[k]);
        let own = self.covariance[k * size..][..size].to_vec();
        let rows = self.means.iter_mut().zip(self.covariance.chunks_exact_mut(size)).zip(&own);
        for ((mean, row), shared) in rows.filter(|_| variance > DETERMINED) {
            *mean += shared / variance * surprise;
            row.iter_mut().zip(&own).for_each(|(value, other)| *value -= shared * other / variance);
        }
    }
}

/// The values that a category, or a column of two numbers, can take.
struct Choices {
    values: Vec<f64>,
    /// A row of coordinates for each.
    points: Array2<f64>,
    /// The logarithm of each one's share, over the density that the Gaussian gives it.
    corrections: Vec<f64>,
}

/// Each point's squared Mahalanobis distance.
fn distances(points: &Array2<f64>, means: &[f64], covariance: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let size = points.ncols();
    let mut covariance = Array2::from_shape_fn((size, size), |(i, j)| covariance(i, j));
    let mut residuals = Array2::from_shape_fn(points.dim(), |(point, k)| points[[point, k]] - means[k]);
    let mut sums = vec![0.0; points.nrows()];
    for k in 0..size {
        let slopes = &covariance.row(k) / covariance[[k, k]].max(DETERMINED);
        for (sum, residual) in sums.iter_mut().zip(residuals.column(k)) {
            *sum += residual * residual / covariance[[k, k]].max(DETERMINED);
        }
        for mut row in
            residuals.rows_mut().into_iter().chain(covariance.slice_mut(s![k + 1.., ..]).rows_mut())
        {
            let surprise = row[k];
            row.scaled_add(-surprise, &slopes);
        }
    }
    sums
}

impl Choices {
    /// `ends` are a level's absence and presence, or the column's two numbers.
    fn new(encoding: &Encoding, gaussian: &Gaussian, col: usize, ends: [f64; 2], values: Vec<f64>) -> Self {
        let span = encoding.spans[col].clone();
        let points = Array2::from_shape_fn((span.len() + 1, span.len()), |(choice, k)| {
            encoding.scaled(span.start + k, ends[usize::from(choice == k)])
        });
        let means = gaussian.mean.slice(s![span.clone()]).to_vec();
        let share = |(at, &mean)| (encoding.restored(at, mean) - ends[0]) / (ends[1] - ends[0]);
        let mut shares: Vec<f64> = span.clone().zip(&means).map(share).collect();
        shares.push(1.0 - shares.iter().sum::<f64>());
        let far = distances(&points, &means, |i, j| gaussian.covariance[[span.start + i, span.start + j]]);
        let corrections =
            shares.iter().zip(far).map(|(share, far)| share.max(f64::EPSILON).ln() + far / 2.0).collect();
        Self { values, points, corrections }
    }

    /// The column's coordinates are those of `conditional` from `first` on.
    fn draw(&self, first: usize, conditional: &mut Conditional, rng: &mut Rng) -> f64 {
        let size = conditional.means.len();
        let far = distances(&self.points, &conditional.means[first..], |i, j| {
            conditional.covariance[(first + i) * size + first + j]
        });
        // With Gumbel noise, the largest has just the chance that its logarithm says.
        let scores = self
            .corrections
            .iter()
            .zip(far)
            .map(|(own, far)| own - far / 2.0 - (-rng.random::<f64>().ln()).ln());
        let choice = scores.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0);
        for (k, &value) in self.points.row(choice).iter().enumerate() {
            conditional.fix(first + k, value);
        }
        self.values[choice]
    }
}

impl RowGaussian {
    /// `None` for a table that is too wide.
    pub fn of(table: &Table, seed: u64) -> Result<Option<Self>> {
        let width = total_width(table);
        if width == 0
            || table.rows() < ROWS_FOR_A_COORDINATE * width
            || !effort::affords(table, width.pow(2) as f64 / MATRIX_SPEED)
        {
            return Ok(None);
        }
        let joint = Joint::fit(table, seed, &|| false)?;
        let pair = |values: ndarray::ArrayView1<f64>| {
            Some(range_of(&values))
                .filter(|ends| ends[0] < ends[1] && known(&values).all(|value| ends.contains(&value)))
        };
        let least_known = table
            .cells
            .columns()
            .into_iter()
            .map(|values| known(&values).count())
            .filter(|&count| count > 0)
            .min()
            .unwrap_or(1);
        let steps = (EM_STEPS * table.rows() as f64 / least_known as f64).min(MAX_EM_STEPS) as usize;
        let (rows, pairs): (_, Vec<_>) = (
            Rows::new(joint.encoding.warped(&table.cells)),
            table.cells.columns().into_iter().map(pair).collect(),
        );
        let spans = joint.encoding.spans.iter().enumerate();
        let is_number: Vec<bool> = spans
            .flat_map(|(col, span)| vec![!table.is_category(col) && pairs[col].is_none(); span.len()])
            .collect();
        let interactions = Interactions::find(table, &joint, &is_number);
        let piled = table
            .number_columns()
            .filter(|&col| pairs[col].is_none() && has_pile(&table.cells.column(col)))
            .collect();
        Ok(Some(Self { joint, rows, steps, pairs, is_number, interactions, piled }))
    }

    /// Replaces the `values` of `gaps`, but for categories of very many levels.
    pub fn draw(
        &self,
        table: &Table,
        gaps: &[Cell],
        values: &mut [f64],
        rng: &mut Rng,
        interrupted: Interrupted,
    ) -> Result<()> {
        let gaussian = self.draw_jointly(table, gaps, values, rng, interrupted)?;
        self.keep_interactions(table, gaps, values, rng, interrupted)?;
        self.keep_piles(table, &gaussian, gaps, values, rng);
        Ok(())
    }

    /// Matches the draws of one piled column after another, each given the rest of its row.
    fn keep_piles(
        &self,
        table: &Table,
        gaussian: &Gaussian,
        gaps: &[Cell],
        values: &mut [f64],
        rng: &mut Rng,
    ) {
        if self.piled.is_empty() {
            return;
        }
        let (encoding, mut filled) = (&self.joint.encoding, table.cells.clone());
        gaps.iter().zip(&*values).for_each(|(&cell, &value)| filled[cell] = value);
        let mut offsets = (encoding.warped(&filled) - &gaussian.mean)
            .mapv(|offset| if offset.is_finite() { offset } else { 0.0 });
        for &col in &self.piled {
            let at = encoding.spans[col].start;
            let mut slopes = &gaussian.precision.row(at) / -gaussian.precision[[at, at]];
            slopes[at] = 0.0;
            let predictions = offsets.dot(&slopes);
            let donors = Donors::of(&predictions, &table.cells.column(col), rng);
            for (&[row, _], value) in gaps.iter().zip(&mut *values).filter(|gap| gap.0[1] == col) {
                *value = donors.draw(predictions[row], rng);
                offsets[[row, at]] =
                    encoding.warps[at].apply(encoding.scaled(at, *value)) - gaussian.mean[at];
            }
        }
    }

    fn keep_interactions(
        &self,
        table: &Table,
        gaps: &[Cell],
        values: &mut [f64],
        rng: &mut Rng,
        interrupted: Interrupted,
    ) -> Result<()> {
        let Some(interactions) = &self.interactions else { return Ok(()) };
        let (encoding, mut filled) = (&self.joint.encoding, table.cells.clone());
        gaps.iter().zip(&*values).for_each(|(&cell, &value)| filled[cell] = value);
        // The levels stay as they were drawn. Gaps that are left are drawn too, and forgotten.
        let mut rows = encoding.warped(&filled);
        let all = (0..rows.nrows()).flat_map(|row| self.rows.gaps(row).iter().map(move |&at| [row, at]));
        let free: Vec<Cell> = all.filter(|&cell| self.is_number[cell[1]] || rows[cell].is_nan()).collect();
        rows.mapv_inplace(|value| if value.is_finite() { value } else { 0.0 });
        interactions.redraw(
            &mut rows,
            &free,
            &Prior::unrelated(encoding.width(), PRIOR_ROWS),
            rng,
            interrupted,
        )?;
        for (&[row, col], value) in gaps.iter().zip(values) {
            if let Some(at) = encoding.spans[col].clone().find(|&at| self.is_number[at]) {
                *value = encoding.restored(at, encoding.warps[at].restore(rows[[row, at]], 0.0).0);
            }
        }
        Ok(())
    }

    /// Returns the Gaussian that it drew from.
    fn draw_jointly(
        &self,
        table: &Table,
        gaps: &[Cell],
        values: &mut [f64],
        rng: &mut Rng,
        interrupted: Interrupted,
    ) -> Result<Gaussian> {
        let (encoding, count) = (&self.joint.encoding, table.rows());
        let sample = Rows::new(bootstrap(&self.rows.values, rng));
        let gaussian = self.joint.gaussian.clone().refined(
            &sample,
            &Prior::unrelated(encoding.width(), PRIOR_ROWS),
            self.steps,
            interrupted,
        )?;
        let mut covariances = vec![Vec::new(); count];
        let means: Array2<f64> = gaussian
            .condition(&self.rows, &mut |row, _, covariance| covariances[row] = covariance.to_vec())
            + &gaussian.mean;
        let choices: Vec<Option<Choices>> = (0..table.columns().len())
            .map(|col| {
                let (width, is_category) = (encoding.spans[col].len(), table.is_category(col));
                let (ends, values) = match self.pairs[col] {
                    _ if width == 0 || encoding.has_many_levels(col) => return None,
                    _ if is_category => ([0.0, 1.0], (0..=width).map(|level| level as f64).collect()),
                    pair => pair.map(|[low, high]| ([low, high], vec![high, low]))?,
                };
                Some(Choices::new(encoding, &gaussian, col, ends, values))
            })
            .collect();
        let mut values = values.iter_mut();
        for row_gaps in gaps.chunk_by(|a, b| a[0] == b[0]) {
            let (row, coordinates) = (row_gaps[0][0], self.rows.gaps(row_gaps[0][0]));
            let mut conditional = Conditional {
                means: coordinates.iter().map(|&at| means[[row, at]]).collect(),
                covariance: std::mem::take(&mut covariances[row]),
            };
            let mut own: Vec<(usize, &mut f64)> =
                row_gaps.iter().map(|cell| cell[1]).zip(values.by_ref()).collect();
            // Levels first, so that the numbers then follow their level as the known ones do.
            own.sort_by_key(|gap| choices[gap.0].is_none());
            for (col, value) in own
                .into_iter()
                .filter(|gap| !encoding.has_many_levels(gap.0) && !encoding.spans[gap.0].is_empty())
            {
                let first = coordinates.partition_point(|&at| at < encoding.spans[col].start);
                *value = if let Some(choices) = &choices[col] {
                    choices.draw(first, &mut conditional, rng)
                } else {
                    let warped = conditional.means[first] + conditional.variance(first).sqrt() * normal(rng);
                    conditional.fix(first, warped);
                    let at = encoding.spans[col].start;
                    encoding.restored(at, encoding.warps[at].restore(warped, 0.0).0)
                };
            }
        }
        Ok(gaussian)
    }
}
