//! Between the solvers' frame and the arrays that users get.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayView1, Axis, Ix1, Ix2};

use super::bayes::Posterior;
use super::{Estimate, Observed};
use crate::array::Array;
use crate::entries::Entries;
use crate::error::{Error, Result};
use crate::iteration::StopReason;
use crate::iteration::factored_cg::FactoredLoss;
use crate::linalg::dense::{self, Svd, beside, column_means};
use crate::linalg::krylov::Vector;
use crate::linalg::low_rank::Factors;
use crate::linalg::random::Rng;
use crate::linalg::stats::count_above;
use crate::problems::{Inputs, Run};

/// An estimate with its components sorted and the negligible ones gone.
pub struct Answer {
    pub algorithm: &'static str,
    pub stop: StopReason,
    pub svd: Svd,
    pub posterior: Option<Posterior>,
}

impl Answer {
    pub fn new(observed: &Observed, estimate: Estimate) -> Result<Self> {
        // Signs are fixed on the user's rows, whichever side the solver had them on.
        let turned = |factors: Factors| if observed.transposed { factors.transposed() } else { factors };
        let svd = turned(estimate.factors).svd()?;
        let Svd { left, values, right } = svd.truncated(count_above(&svd.values, 1e-12).max(1));
        let [left, right] = observed.reorient([left, right]);
        Ok(Self {
            algorithm: estimate.algorithm,
            stop: estimate.stop,
            svd: Svd { left, values, right },
            posterior: estimate.posterior,
        })
    }

    pub fn rank(&self) -> usize {
        self.svd.values.len()
    }

    /// Fills in the report's figures, and the warnings that need no diagnosis.
    pub fn describe(&self, observed: &Observed, asked: Option<usize>, run: &mut Run) {
        let mut factors = Factors::balanced(&self.svd);
        if let Some(posterior) = &self.posterior {
            factors = with_offsets(
                &factors.left,
                &factors.right,
                posterior.offsets[0].view(),
                posterior.offsets[1].view(),
            );
            run.report.holdout_rmse = posterior.holdout_rmse.map(|error| error * observed.unit);
            run.report.noise_std = Some(posterior.noise_std * observed.unit);
            if posterior.holdout_rmse.is_some_and(|error| error > 0.95 * posterior.spread) {
                run.report.warn("poor_fit", "On held-out entries the model does little better than the mean of the data. The matrix may not be low rank, or there are too few entries to tell.");
            }
        }
        let residual = observed.relative_residual(&factors);
        let rank = if observed.energy() > 0.0 { self.rank() } else { 0 };
        run.report.relative_residual = residual;
        run.report.rank = Some(rank);
        run.settings.set("rank", asked.unwrap_or(self.rank()));
        if asked.is_some_and(|asked| rank < asked) && self.stop.is_converged() {
            run.report
                .warn("lower_rank", format!("The entries are fitted at rank {rank}, below the rank given."));
        }
        if self.posterior.is_none()
            && self.stop == StopReason::Tolerance
            && residual > run.number_or("tolerance", 0.0).max(1e-4)
        {
            run.report.warn("inexact_fit", format!(
                "The fit leaves {residual:.1e} of the data unexplained: noise, too low a rank, or a local minimum. On noisy data algorithm=bayes predicts better."
            ));
        }
        for (side, noun) in observed.reorient(observed.sides.each_ref()).into_iter().zip(["rows", "columns"])
        {
            if side.empty_lines() > 0 {
                let empty = (0..side.length).filter(|line| side.used.binary_search(line).is_err());
                let names = super::diagnosis::some_names(side, empty);
                run.report.warn(
                    "empty_lines",
                    format!(
                        "{} of {} {noun} have no entries ({names}). Their values fall back on the offsets.",
                        side.empty_lines(),
                        side.length
                    ),
                );
            }
        }
    }

    pub fn store(self, mut observed: Observed, run: &mut Run) {
        let unit = observed.unit;
        let mut factors = Factors::balanced(&self.svd).times(unit.sqrt());
        let mut offsets = match &self.posterior {
            Some(posterior) => posterior.offsets.each_ref().map(|offsets| offsets * unit),
            None => [factors.left.nrows(), factors.right.nrows()].map(Array1::zeros),
        };
        // An empty line gets zero factors, so the offsets have to carry the average line.
        centre(&mut factors, &mut offsets, observed.sides.each_ref().map(|side| side.empty_lines() > 0));
        run.keep("singular_values", self.svd.values * unit);
        let names = observed.reorient([("left", "row"), ("right", "col")]);
        for (index, (factor, (factor_name, axis))) in
            [factors.left, factors.right].into_iter().zip(names).enumerate()
        {
            let side = &mut observed.sides[index];
            run.keep(factor_name, side.expand(&factor, &Array1::zeros(factor.ncols())));
            run.keep(&format!("{axis}_offsets"), side.expand_values(&offsets[index]));
            if let Some(labels) = side.labels.take() {
                run.keep(&format!("{axis}_labels"), Array::vector(labels));
            }
            if let Some(posterior) = &self.posterior {
                let sample = &posterior.sample[index];
                run.keep(&format!("_{axis}_sample"), side.expand(sample, &column_means(sample)));
                run.keep(&format!("_{axis}_precisions"), posterior.precisions[index].clone());
                run.keep(&format!("_{axis}_weights"), side.expand_values(&posterior.weights[index]));
                run.keep("_spread", Array::vector(vec![posterior.spread * unit]));
            }
        }
    }
}

/// Moves the mean of the chosen factors into the offsets, leaving every estimate as it was.
pub fn centre(factors: &mut Factors, offsets: &mut [Array1<f64>; 2], sides: [bool; 2]) {
    if sides[0] {
        let mean = column_means(&factors.left);
        offsets[1] += &factors.right.dot(&mean);
        factors.left -= &mean;
    }
    if sides[1] {
        let mean = column_means(&factors.right);
        offsets[0] += &factors.left.dot(&mean);
        factors.right -= &mean;
    }
}

fn with_offsets(
    left: &ndarray::ArrayRef2<f64>,
    right: &ndarray::ArrayRef2<f64>,
    rows: ArrayView1<f64>,
    cols: ArrayView1<f64>,
) -> Factors {
    let ones = |count| Array2::ones((count, 1));
    Factors {
        left: beside(&[left, &rows.insert_axis(Axis(1)), &ones(rows.len())]),
        right: beside(&[right, &ones(cols.len()), &cols.insert_axis(Axis(1))]),
    }
}

/// A stored answer as one product, its offsets being the last two components.
pub fn product_form<'a>(array: impl Fn(&str) -> Option<&'a Array>) -> Option<Factors> {
    let matrix = |name| array(name)?.as_real()?.view().into_dimensionality::<Ix2>().ok();
    let vector = |name| array(name)?.as_real()?.view().into_dimensionality::<Ix1>().ok();
    let (left, right) = (matrix("left")?, matrix("right")?);
    Some(with_offsets(&left, &right, vector("row_offsets")?, vector("col_offsets")?))
}

pub fn check_warm_start(inputs: &Inputs, entries: &Entries) -> Result<()> {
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
pub fn warm_factors(
    inputs: &Inputs,
    observed: &Observed,
    rank: Option<usize>,
    rng: &mut Rng,
) -> Result<Option<Factors>> {
    let Some(earlier) = product_form(|name| inputs.dense(&format!("warm.{name}"))) else { return Ok(None) };
    let earlier_rank = earlier.rank() - 2;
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
