//! An earlier job's estimate as a start.

use std::collections::HashMap;

use ndarray::Array2;

use super::{Observed, Product};
use crate::array::Array;
use crate::entries::Entries;
use crate::error::{Error, Result};
use crate::linalg::dense::{self, column_means};
use crate::linalg::krylov::Vector;
use crate::linalg::low_rank::Factors;
use crate::linalg::random::Rng;
use crate::problems::Inputs;

pub fn check(inputs: &Inputs, entries: &Entries) -> Result<()> {
    let sides = [
        ("left", "row", &entries.row_labels, entries.shape.0),
        ("right", "col", &entries.col_labels, entries.shape.1),
    ];
    for (factor, axis, labels, length) in sides {
        if inputs.has("warm.left") && inputs.has(&format!("warm.{axis}_labels")) != labels.is_some() {
            return Err(Error::invalid(
                "warm_start",
                "One of the two jobs has labels and the other has positions.",
            ));
        }
        if labels.is_none() {
            inputs.check_shape(&format!("warm.{factor}"), &[length])?;
        }
    }
    Ok(())
}

/// An earlier answer as a start. Lines are matched by label, and new ones start at the average.
pub fn factors(
    inputs: &Inputs,
    observed: &Observed,
    rank: Option<usize>,
    rng: &mut Rng,
) -> Result<Option<Factors>> {
    let Some(earlier) = Product::read(|name| inputs.dense(&format!("warm.{name}"))) else { return Ok(None) };
    let (earlier_rank, earlier) = (earlier.factors.rank(), earlier.as_factors());
    let align =
        |factor: Array2<f64>, name: &str, labels: &Option<Vec<String>>| match (inputs.dense(name), labels) {
            (Some(Array::Text(known)), Some(labels)) => {
                let position: HashMap<&String, usize> = known.iter().zip(0..).collect();
                let average = column_means(&factor);
                Array2::from_shape_fn((labels.len(), factor.ncols()), |(i, k)| {
                    position.get(&labels[i]).map_or(average[k], |&at| factor[[at, k]])
                })
            }
            _ => factor,
        };
    let [rows, cols] = observed.reorient(observed.sides.each_ref());
    let aligned = Factors {
        left: align(earlier.left, "warm.row_labels", &rows.labels),
        right: align(earlier.right, "warm.col_labels", &cols.labels),
    };
    let rank = rank.unwrap_or(earlier_rank).min(observed.max_rank());
    let start = observed.adopt(aligned).truncated(rank.min(earlier_rank + 2))?;
    let live = start.left.columns().into_iter().filter(|column| dense::norm(column) > 1e-6).count();
    let fresh = Factors::random(start.shape(), rank - live, rng).times(1e-2);
    Ok(Some(start.truncated(live)?.joined(&fresh)))
}
