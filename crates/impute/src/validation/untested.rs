//! Fits that no held-out entry has tested.

use matrec_solvers::completion::scaling::Scaling;
use matrec_solvers::completion::{Fit, Method};

use crate::intake::survey::Case;
use crate::iteration::StopReason;
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::Moments;
use crate::{Observed, Product};

/// The means of the lines of `side`, in the solver's frame.
pub fn means(observed: &Observed, side: usize) -> Product {
    let mut product = Product::without_offsets(Factors::zeros(observed.matrix.shape(), 1));
    let overall = Moments::of(observed.matrix.values().iter().copied()).mean;
    product.offsets[side] = observed
        .moments(side)
        .iter()
        .map(|column| if column.count > 0.0 { column.mean } else { overall })
        .collect();
    product
}

/// The sampler's fit as it stood when the solve had to stop. `sampled` is in the scaled units.
pub fn cut_short(case: &Case, scaling: &Scaling, sampled: Product) -> Fit {
    case.fit(Method::Bayes, StopReason::TimeLimit, scaling.restore_product(sampled).expanded(case.observed))
}
