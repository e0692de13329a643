//! The answer when the low-rank model has won, or had no rival but the means.

use ndarray::Array1;

use super::comparison::{Comparison, LowRankBlend};
use super::{Method, Noisy};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::dense::{first_columns, row_dots};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{Moments, nth_smallest, root_mean_square};
use crate::problems::completion::ensemble::calibration::{self, Miss};
use crate::problems::completion::new_rows::RowPrior;
use crate::problems::completion::stored::{Spread, Stored, Z_90};
use crate::problems::completion::{Observed, Product, Run, Scale};

/// The entries that it takes to overrule the sampler on how hard a variable is: one with its own units,
/// and one among many alike.
const PRIOR_COUNTS: [f64; 2] = [3.0, 30.0];

/// Over the root of the held-out entries, this is about three standard errors of a noise level that is
/// read from their 90th percentile. However few they are, they overrule a level that is off by the second share.
const QUANTILE_DOUBT: f64 = 3.0;
const MOST_DOUBT: f64 = 0.1;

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

/// What a new row is expected to be like, given a fit in the solver's frame.
pub fn row_prior(comparison: &Comparison, fit: &Product) -> Result<RowPrior> {
    let (observed, scaling, columns) =
        (comparison.observed, comparison.scaling, comparison.observed.side_of(1));
    let spreads = match scaling.side == columns {
        true => scaling.standard.spreads.clone(),
        false => Array1::from_elem(
            observed.degrees[columns].len(),
            root_mean_square(scaling.standard.spreads.iter().copied()),
        ),
    };
    let noise = observed.sides[columns].expand_values(&(comparison.sampler.line_noise(columns) * spreads));
    Ok(RowPrior::of(&fit.expanded(observed), noise)?.times(observed.unit))
}

/// `sampled` is the sampler's last fit.
pub fn finish(comparison: &Comparison, sampled: (Product, StopReason), run: &mut Run) -> Result<Noisy> {
    let (LowRankBlend { share, mut errors }, (fit, stop)) = (comparison.low_rank_blend(run), sampled);
    let (observed, scaling) = (comparison.observed, comparison.scaling);
    let singular_values = row_dots(&fit.factors.right.t(), &fit.factors.right.t()) * share;
    let mut product = scaling.restore_product(fit);
    if share < 1.0 {
        let kept = if share > 0.0 { product.factors.rank() } else { 1 };
        let Factors { left, right } = &product.factors;
        product.factors =
            Factors { left: first_columns(left, kept), right: first_columns(right, kept) * share };
        let means = means(observed, scaling.side).offsets;
        product.offsets = [0, 1].map(|side| &product.offsets[side] * share + &means[side] * (1.0 - share));
    }
    run.note(match share {
        0.0 => "Nothing beat the column means, so they are returned.".to_owned(),
        1.0 => format!("The low-rank model is returned, with {} components.", product.factors.rank()),
        _ => format!(
            "The low-rank model is returned, moved {:.0}% of the way to the column means.",
            100.0 * (1.0 - share)
        ),
    });

    let [least, most] = run.settings.bounds();
    for (error, held) in errors.iter_mut().zip(&comparison.numbers.held) {
        let [least, most] =
            [least, most].map(|bound| comparison.standard.scaled(held.cell[1], bound) - held.value);
        *error = error.clamp(least, most);
    }
    let mut figures = comparison.figures(&errors, &singular_values);
    let variables = &observed.sides[scaling.side].used;
    let deviations: Vec<_> = comparison
        .sampler
        .deviations()
        .map(|(at, deviation)| (&comparison.numbers.held[at], errors[at], deviation))
        .collect();
    let misses: Vec<Miss> = deviations
        .iter()
        .map(|(held, error, deviation)| Miss {
            variable: variables.partition_point(|&line| line < held.cell[1]),
            error: *error,
            expected: deviation.of_measurement,
        })
        .collect();
    let widths = calibration::widths(
        &misses,
        scaling.standard.spreads.len(),
        PRIOR_COUNTS[usize::from(scaling.scale == Scale::None)],
    );
    // The one noise level with which `std` makes intervals that cover 90% of the held-out entries.
    let shortfalls = deviations.iter().map(|(held, error, deviation)| {
        ((error / Z_90).powi(2) - deviation.of_estimate.powi(2))
            * (comparison.spread(held) / observed.unit).powi(2)
    });
    let sampled = comparison.sampler.line_noise(scaling.side) * &scaling.standard.spreads;
    let quietest = sampled.iter().copied().filter(|&noise| noise > 0.0).fold(f64::MAX, f64::min);
    // On one scale, each line has an offset of its own to pin down as well.
    figures.strong_rank += usize::from(comparison.scaling.scale == Scale::None);
    let covering = nth_smallest(shortfalls, deviations.len() * 9 / 10).max(0.0).sqrt().max(0.03 * quietest);
    // The sampler's own level rests on all the entries, so it stands unless the held-out ones contradict it.
    let sampled = root_mean_square(sampled.iter().copied());
    let is_confirmed = (covering / sampled - 1.0).abs()
        < (QUANTILE_DOUBT / (deviations.len() as f64).sqrt()).min(MOST_DOUBT);
    figures.noise_std = observed.unit * if is_confirmed { sampled } else { covering };

    let uncertainty = comparison.sampler.uncertainty().expanded(
        observed,
        scaling.side,
        &(&scaling.standard.spreads * observed.unit),
        &widths,
    );
    let stored = Stored {
        spread: Some(Spread::LowRank(Box::new(uncertainty))),
        row_prior: Some(row_prior(comparison, &product)?),
        strong_rank: Some(figures.strong_rank),
        ..Stored::default()
    };
    if scaling.scale == Scale::None {
        product.centre([true, true]);
    }
    let method = if share > 0.0 { Method::Bayes } else { Method::Means };
    Ok(Noisy {
        stored,
        figures: Some(figures),
        ..Noisy::new(method, stop, product.expanded(observed), scaling.clone())
    })
}
