//! Penalties on singular values.

use ndarray::Array1;

use super::{Penalty, Settings};
use crate::array::Array;
use crate::error::{Code, Error, Result};
use crate::problems::Inputs;

#[derive(Clone)]
pub enum Shape {
    /// One weight for each singular value, largest first. All ones is the nuclear norm.
    Weighted(Array1<f64>),
    Scad(f64),
    Mcp(f64),
}

pub struct Regulariser<'a> {
    pub shape: &'a Shape,
    /// λ.
    pub weight: f64,
}

pub fn chosen(has_weights: bool, settings: &Settings) -> Penalty {
    settings.penalty.unwrap_or(if has_weights { Penalty::WeightedNuclear } else { Penalty::Mcp })
}

pub fn check(inputs: &Inputs, settings: &Settings) -> Result<()> {
    let penalty = chosen(inputs.has("weights"), settings);
    let unused = |field: &str| {
        Err(Error::new(
            Code::UnusedSetting,
            format!("{field} has no effect with penalty={}.", penalty.name()),
        )
        .in_field(field))
    };
    if let Some(weights) = inputs.dense("weights").and_then(Array::as_real) {
        if penalty != Penalty::WeightedNuclear {
            return unused("weights");
        } else if weights.iter().any(|&weight| weight < 0.0) || weights.sum() == 0.0 {
            return Err(Error::invalid("weights", "weights must be 0 or above, and not all 0."));
        }
    }
    match settings.concavity {
        Some(_) if matches!(penalty, Penalty::Nuclear | Penalty::WeightedNuclear) => unused("concavity"),
        Some(concavity) if penalty == Penalty::Scad && concavity <= 2.0 => {
            Err(Error::invalid("concavity", "concavity must be above 2 for penalty=scad."))
        }
        _ => Ok(()),
    }
}

impl Shape {
    pub fn concavity(&self) -> Option<f64> {
        match self {
            Self::Weighted(_) => None,
            Self::Scad(b) | Self::Mcp(b) => Some(*b),
        }
    }
}

impl Regulariser<'_> {
    /// The penalty on the singular value `t`, which is number `index`.
    pub fn value(&self, index: usize, t: f64) -> f64 {
        let lambda = self.weight;
        match *self.shape {
            Shape::Weighted(_) => self.slope(index, t) * t,
            Shape::Scad(_) if t <= lambda => lambda * t,
            Shape::Scad(b) => {
                let t = t.min(b * lambda);
                (2.0 * b * lambda * t - t * t - lambda * lambda) / (2.0 * (b - 1.0))
            }
            Shape::Mcp(b) => {
                let t = t.min(b * lambda);
                lambda * t - t * t / (2.0 * b)
            }
        }
    }

    pub fn slope(&self, index: usize, t: f64) -> f64 {
        let lambda = self.weight;
        match self.shape {
            Shape::Weighted(weights) => lambda * weights[index.min(weights.len() - 1)],
            Shape::Scad(b) => ((b * lambda - t) / (b - 1.0)).clamp(0.0, lambda),
            Shape::Mcp(b) => (lambda - t / b).max(0.0),
        }
    }

    pub fn total(&self, values: &Array1<f64>) -> f64 {
        values.iter().enumerate().map(|(index, &t)| self.value(index, t)).sum()
    }

    pub fn slopes(&self, values: &Array1<f64>) -> Array1<f64> {
        values.iter().enumerate().map(|(index, &t)| self.slope(index, t)).collect()
    }

    /// The descending `x ≥ 0` that minimises `½‖x − values‖² + step·total(x)`.
    pub fn proximal(&self, values: &Array1<f64>, step: f64) -> Array1<f64> {
        let lambda = self.weight;
        // Each piece is quadratic, so the minimum is at a piece's stationary point or its end.
        let best_of = |v: f64, b: f64, middle: f64| {
            let cost = |x: f64| 0.5 * (x - v).powi(2) + step * self.value(0, x);
            let candidates = [
                0.0,
                (v - step * lambda).clamp(0.0, lambda),
                middle.clamp(0.0, b * lambda),
                v.max(b * lambda),
            ];
            candidates
                .into_iter()
                .filter(|x| x.is_finite())
                .min_by(|&x, &y| cost(x).total_cmp(&cost(y)))
                .unwrap_or(0.0)
        };
        match *self.shape {
            Shape::Weighted(_) => descending(values - &(self.slopes(values) * step)).mapv(|x| x.max(0.0)),
            Shape::Scad(b) => {
                values.mapv(|v| best_of(v, b, ((b - 1.0) * v - step * b * lambda) / (b - 1.0 - step)))
            }
            Shape::Mcp(b) => values.mapv(|v| best_of(v, b, (v - step * lambda) / (1.0 - step / b))),
        }
    }
}

/// The nearest descending sequence, by pooling adjacent violators.
fn descending(values: Array1<f64>) -> Array1<f64> {
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for value in values {
        let mut pool = (value, 1);
        while let Some((sum, count)) = pools.pop_if(|last| last.0 / (last.1 as f64) < pool.0 / pool.1 as f64)
        {
            pool = (pool.0 + sum, pool.1 + count);
        }
        pools.push(pool);
    }
    pools.into_iter().flat_map(|(sum, count)| std::iter::repeat_n(sum / count as f64, count)).collect()
}
