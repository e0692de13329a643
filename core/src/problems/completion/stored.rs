//! What a result keeps for its predictions, besides the arrays that users see.
//!
//! Every part is optional, since exact fits and results of earlier releases lack some. The arrays'
//! names are part of the stored format.

use ndarray::{Array1, Array2};

use super::Settings;
use super::new_rows::{RowBlend, RowPrior};
use super::uncertainty::Uncertainty;
use crate::array::Array;
use crate::problems::{Arrays, real};

/// Nine tenths of a Gaussian lie within this many deviations.
pub const Z_90: f64 = 1.645;

/// Where the error bars come from.
pub enum Spread {
    LowRank(Box<Uncertainty>),
    /// For each cell, the deviation of a new measurement from the estimate.
    Dense(Array2<f64>),
}

#[derive(Default)]
pub struct Stored {
    /// The least and the most estimate, in a row for each column.
    pub bounds: Option<Array2<f64>>,
    pub spread: Option<Spread>,
    pub row_prior: Option<RowPrior>,
    pub row_blend: Option<RowBlend>,
    /// The entries that it takes to determine a new row of noisy data.
    pub strong_rank: Option<usize>,
    /// The columns whose linear relations failed on held-out cells.
    pub refuted: Vec<usize>,
}

pub fn bounds(arrays: &Arrays) -> Option<Array2<f64>> {
    real(arrays, "_bounds")
}

pub fn clipped(value: f64, bounds: Option<&Array2<f64>>, col: usize) -> f64 {
    bounds.map_or(value, |bounds| value.clamp(bounds[[col, 0]], bounds[[col, 1]]))
}

pub fn has_intervals(arrays: &Arrays) -> bool {
    arrays.contains_key("_deviations") || Uncertainty::is_among(arrays)
}

impl Stored {
    /// Narrows the bounds of `cols` columns to the user's.
    pub fn bound(&mut self, settings: &Settings, cols: usize) {
        let [least, most] = settings.bounds();
        if settings.min_value.or(settings.max_value).is_some() {
            self.bounds.get_or_insert_with(|| Array2::from(vec![[least, most]; cols]));
        }
        // Stored arrays hold no infinities.
        self.bounds
            .iter_mut()
            .flatten()
            .for_each(|bound| *bound = bound.clamp(least.max(f64::MIN), most.min(f64::MAX)));
    }

    pub fn write(self, arrays: &mut Arrays) {
        let mut keep = |name: &str, array: Array| drop(arrays.insert(name.to_owned(), array));
        if let Some(bounds) = self.bounds {
            keep("_bounds", bounds.into());
        }
        if let Some(rank) = self.strong_rank {
            keep("_strong_rank", Array::vector(vec![rank as f64]));
        }
        if !self.refuted.is_empty() {
            keep("_refuted", Array::vector(self.refuted.iter().map(|&col| col as f64).collect()));
        }
        if let Some(RowPrior { mean, features, noise }) = self.row_prior {
            keep("_prior_mean", mean.into());
            keep("_prior_features", features.into());
            keep("_prior_noise", noise.into());
        }
        if let Some(RowBlend { members, weights, means, deviations, times }) = self.row_blend {
            keep("_blend_members", Array::vector(members));
            keep("_blend_weights", weights.into());
            keep("_blend_means", means.into());
            keep("_blend_deviations", deviations.into());
            times.into_iter().for_each(|times| keep("_blend_times", times.into()));
        }
        match self.spread {
            Some(Spread::LowRank(uncertainty)) => uncertainty.write(&mut keep),
            Some(Spread::Dense(deviations)) => keep("_deviations", deviations.into()),
            None => {}
        }
    }

    pub fn read(arrays: &Arrays) -> Self {
        let vector = |name| -> Option<Array1<f64>> { real(arrays, name) };
        let row_prior = || {
            Some(RowPrior {
                mean: vector("_prior_mean")?,
                features: real(arrays, "_prior_features")?,
                noise: vector("_prior_noise")?,
            })
        };
        let row_blend = || {
            let Array::Text(members) = arrays.get("_blend_members")? else { return None };
            Some(RowBlend {
                members: members.iter().cloned().collect(),
                weights: real(arrays, "_blend_weights")?,
                means: vector("_blend_means")?,
                deviations: vector("_blend_deviations")?,
                times: vector("_blend_times"),
            })
        };
        Self {
            bounds: bounds(arrays),
            spread: real(arrays, "_deviations")
                .map(Spread::Dense)
                .or_else(|| Uncertainty::read(arrays).map(Box::new).map(Spread::LowRank)),
            row_prior: row_prior(),
            row_blend: row_blend(),
            strong_rank: vector("_strong_rank").map(|rank| rank.sum() as usize),
            refuted: vector("_refuted").into_iter().flatten().map(|col| col as usize).collect(),
        }
    }
}
