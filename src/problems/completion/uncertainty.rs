//! The standard deviation of a noisy fit's predictions.
//!
//! Given the other side's factors, a line's posterior is Gaussian. A prediction's variance is taken
//! as the sum of what its row and its column contribute, at the sampler's last state.

use ndarray::{Array1, Array2, Ix1, Ix2};

use super::blocks::invert_in_place;
use crate::linalg::dense::{column_means, flat_mut, inner, pick_rows, scale_rows};
use crate::problems::Arrays;

pub struct Uncertainty {
    /// Each line's factors, then a 1 for the other side's offset.
    features: [Array2<f64>; 2],
    average_features: [Array1<f64>; 2],
    precisions: [Array1<f64>; 2],
    weights: [Array1<f64>; 2],
    average_weights: [f64; 2],
    spread: f64,
}

impl Uncertainty {
    pub fn from_arrays(arrays: &Arrays) -> Option<Self> {
        let real = |name: &str| arrays.get(name)?.as_real().cloned();
        let sample = |name| real(name)?.into_dimensionality::<Ix2>().ok();
        let vector = |name| real(name)?.into_dimensionality::<Ix1>().ok();
        Some(Self::new(
            [sample("_row_sample")?, sample("_col_sample")?],
            [vector("_row_precisions")?, vector("_col_precisions")?],
            [vector("_row_weights")?, vector("_col_weights")?],
            *vector("_spread")?.first()?,
        ))
    }

    /// From a state of the chain, whose values are in units of `spread`.
    pub fn new(
        mut sample: [Array2<f64>; 2],
        precisions: [Array1<f64>; 2],
        weights: [Array1<f64>; 2],
        spread: f64,
    ) -> Self {
        sample.iter_mut().for_each(|side| side.slice_mut(ndarray::s![.., -1]).fill(1.0));
        let average_features = sample.each_ref().map(|side| column_means(side));
        let average_weights = weights.each_ref().map(|side| side.len() as f64 / side.recip().sum());
        Self { features: sample, average_features, precisions, weights, average_weights, spread }
    }

    /// The standard deviation at each cell. `cells` holds a row and a column, `None` where the
    /// line is unknown; `neighbours(side, line)` lists the lines that it has entries with.
    pub fn deviations<'a>(
        &self,
        cells: &[[Option<usize>; 2]],
        neighbours: impl Fn(usize, usize) -> &'a [u32],
    ) -> Vec<f64> {
        let mut variances = vec![0.0; cells.len()];
        let mut order: Vec<usize> = (0..cells.len()).collect();
        for side in 0..2 {
            let (others, average) = (&self.features[1 - side], &self.average_features[1 - side]);
            order.sort_by_key(|&cell| cells[cell][side]);
            for group in order.chunk_by(|&a, &b| cells[a][side] == cells[b][side]) {
                let line = cells[group[0]][side];
                let seen = line.map_or(&[][..], |line| neighbours(side, line));
                let seen: Vec<usize> = seen.iter().map(|&other| other as usize).collect();
                let own =
                    line.and_then(|line| self.weights[side].get(line)).unwrap_or(&self.average_weights[side]);
                let weights: Array1<f64> =
                    seen.iter().map(|&other| own * self.weights[1 - side][other]).collect();
                let seen = pick_rows(others, &seen);
                let mut covariance =
                    inner(&seen, &scale_rows(&seen, &weights)) + Array2::from_diag(&self.precisions[side]);
                invert_in_place(flat_mut(&mut covariance), others.ncols());
                for &cell in group {
                    let other = cells[cell][1 - side].filter(|&line| line < others.nrows());
                    let features = other.map_or(average.view(), |line| others.row(line));
                    variances[cell] += features.dot(&covariance.dot(&features)).max(0.0);
                }
            }
        }
        variances.into_iter().map(|variance: f64| variance.sqrt() * self.spread).collect()
    }
}
