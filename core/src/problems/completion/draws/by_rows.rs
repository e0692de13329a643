//! Draws each row's gaps jointly, from a Gaussian that is fitted to a bootstrap sample of the rows.
//!
//! The gaps are drawn one after another, each given those before. A level is drawn with the chances that
//! its indicators' means give, so it is never rounded.
//!
//! J. Honaker and G. King, "What to do about missing values in time-series cross-section data",
//! American Journal of Political Science 54, 2010.

use ndarray::{Array1, Array2};
use rand::Rng as _;

use crate::error::Result;
use crate::linalg::dense::pick_rows;
use crate::linalg::random::{Rng, normal};
use crate::problems::completion::models::Interrupted;
use crate::problems::completion::models::encoding::{Joint, total_width};
use crate::problems::completion::models::gaussian::{Prior, Rows};
use crate::problems::completion::table::{Cell, Table, known, range_of};

/// The most coordinates, and the least rows for each.
const NARROW: (usize, usize) = (200, 3);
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

impl RowGaussian {
    /// `None` for a table that is too wide.
    pub fn of(table: &Table, seed: u64) -> Result<Option<Self>> {
        let width = total_width(table);
        if width == 0 || width > NARROW.0 || table.rows() < NARROW.1 * width {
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
        let (rows, pairs) = (
            Rows::new(joint.encoding.warped(&table.cells)),
            table.cells.columns().into_iter().map(pair).collect(),
        );
        Ok(Some(Self { joint, rows, steps, pairs }))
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
        let (encoding, count) = (&self.joint.encoding, table.rows());
        let sample = Rows::new(pick_rows(
            &self.rows.values,
            &(0..count).map(|_| rng.random_range(0..count)).collect::<Vec<_>>(),
        ));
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
            own.sort_by_key(|gap| !table.is_category(gap.0) && self.pairs[gap.0].is_none());
            for (col, value) in own
                .into_iter()
                .filter(|gap| !encoding.has_many_levels(gap.0) && !encoding.spans[gap.0].is_empty())
            {
                let first = coordinates.partition_point(|&at| at < encoding.spans[col].start);
                *value = self.draw_cell(table, col, first, &mut conditional, rng);
            }
        }
        Ok(())
    }

    /// The column's coordinates are those of `conditional` from `first` on.
    fn draw_cell(
        &self,
        table: &Table,
        col: usize,
        first: usize,
        conditional: &mut Conditional,
        rng: &mut Rng,
    ) -> f64 {
        let (encoding, span) = (&self.joint.encoding, &self.joint.encoding.spans[col]);
        let mean = |k: usize| encoding.restored(span.start + k, conditional.means[first + k]);
        if table.is_category(col) {
            let mut chances: Array1<f64> =
                (0..=span.len()).map(|k| if k < span.len() { mean(k) } else { 0.0 }).collect();
            chances[span.len()] = 1.0 - chances.sum();
            chances.mapv_inplace(|chance| chance.max(0.0));
            let mut left = rng.random::<f64>() * chances.sum();
            let is_drawn = |chance: &f64| {
                left -= chance;
                left < 0.0
            };
            let level = chances.iter().position(is_drawn).unwrap_or(0);
            span.clone()
                .enumerate()
                .for_each(|(k, at)| conditional.fix(first + k, encoding.scaled(at, f64::from(k == level))));
            level as f64
        } else if let Some([low, high]) = self.pairs[col] {
            let value = if rng.random::<f64>() * (high - low) < mean(0) - low { high } else { low };
            conditional.fix(first, encoding.scaled(span.start, value));
            value
        } else {
            let warped = conditional.means[first] + conditional.variance(first).sqrt() * normal(rng);
            conditional.fix(first, warped);
            encoding.restored(span.start, encoding.warps[span.start].restore(warped, 0.0).0)
        }
    }
}
