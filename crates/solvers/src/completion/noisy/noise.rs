//! The sampler's noise. Some rows and columns of real data are far noisier than others, so an
//! entry's precision is a common level times a weight for its row and one for its column.

use ndarray::Array1;

use crate::linalg::dense::flat;
use crate::linalg::random::{Rng, gamma};
use crate::linalg::sparse::Sparse;

/// The weights' prior is a gamma distribution of mean 1, whose shape is learnt within these bounds.
/// Below the first a line's variance has no finite mean; at the second all lines are alike.
const SHAPES: (f64, f64) = (2.0, 1000.0);
const FIRST_SHAPE: f64 = 20.0;
/// A line that others determine exactly would take all the weight, until the regressions lose their digits.
const LEAST_WEIGHT: f64 = 1e-4;

pub struct Noise {
    /// The standard deviation where both weights are 1.
    level: f64,
    pub weights: [Array1<f64>; 2],
    shapes: [f64; 2],
    /// The root mean square of the entries' standard deviations.
    pub std: f64,
}

impl Noise {
    pub fn uniform((rows, cols): (usize, usize), std: f64) -> Self {
        Self { level: std, weights: [rows, cols].map(Array1::ones), shapes: [FIRST_SHAPE; 2], std }
    }

    /// The precision of each line of `side`, before the other side's weights.
    pub fn precisions(&self, side: usize) -> Array1<f64> {
        &self.weights[side] / (self.level * self.level)
    }

    /// Draws a side's weights and the level, given its lines' misfits under the other side's weights.
    pub fn redraw(&mut self, side: usize, lines: &Sparse, misfits: &Array1<f64>, rng: &mut Rng) {
        let (shape, precision) = (self.shapes[side], 0.5 / (self.level * self.level));
        let weights = &mut self.weights[side];
        for (line, (weight, misfit)) in weights.iter_mut().zip(misfits).enumerate() {
            *weight = gamma(shape + 0.5 * lines.span(line).len() as f64, shape + precision * misfit, rng);
        }
        // The level carries the weights' mean, or the two would drift against each other.
        *weights /= weights.sum() / weights.len() as f64;
        weights.mapv_inplace(|weight| weight.max(LEAST_WEIGHT));
        self.shapes[side] = likeliest_shape(weights);
        let (count, misfit) = (lines.count() as f64, weights.dot(misfits));
        self.level = gamma(0.5 * (count + 1.0), 0.5 * misfit + 1e-14, rng).powf(-0.5).clamp(1e-7, 2.0);
    }

    /// Raises the level after a draw that rounding has spoilt.
    pub fn back_off(&mut self) {
        self.level = (10.0 * self.level).min(1.0);
    }

    /// Updates [`Self::std`] for these entries.
    pub fn measure(&mut self, by_column: &Sparse) {
        // This only paces the chain, so every few entries of a long column will do.
        const ENOUGH: usize = 256;
        let variances = self.weights[0].recip();
        let in_column = |col| {
            let rows = by_column.row(col).0;
            let picked = rows.iter().step_by((rows.len() / ENOUGH).max(1));
            let share = rows.len() as f64 / picked.len().max(1) as f64;
            share * picked.map(|&row| flat(&variances)[row as usize]).sum::<f64>()
        };
        let total: f64 =
            self.weights[1].iter().enumerate().map(|(col, weight)| in_column(col) / weight).sum();
        self.std = self.level * (total / by_column.count().max(1) as f64).sqrt();
    }

    /// Weights whose products are the entries' precisions.
    pub fn line_precisions(&self) -> [Array1<f64>; 2] {
        self.weights.each_ref().map(|weights| weights / self.level)
    }
}

/// The usual closed-form approximation to a gamma distribution's maximum-likelihood shape.
fn likeliest_shape(weights: &Array1<f64>) -> f64 {
    // A logarithm costs many products, and so few weights cannot overflow.
    const MULTIPLIED: usize = 16;
    let logs = flat(weights).chunks(MULTIPLIED).map(|some| some.iter().product::<f64>().ln());
    let spread = (-logs.sum::<f64>() / weights.len() as f64).max(1e-9);
    let shape = (3.0 - spread + ((spread - 3.0).powi(2) + 24.0 * spread).sqrt()) / (12.0 * spread);
    shape.clamp(SHAPES.0, SHAPES.1)
}
