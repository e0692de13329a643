//! The answer when the low-rank model has won, or had no rival but the means.

use ndarray::Array1;

use super::calibration::{self, Miss};
use super::contest::{Contest, LowRankBlend};
use super::{Method, Noisy};
use crate::error::Result;
use crate::linalg::dense::{first_columns, row_dots};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{Moments, nth_smallest, root_mean_square};
use crate::problems::completion::new_rows::RowPrior;
use crate::problems::completion::series::order::Order;
use crate::problems::completion::stored::{Spread, Stored, Z_90};
use crate::problems::completion::{Observed, Product, Run, Scale};

/// The entries that it takes to overrule the sampler on how hard a variable is: one with its own units,
/// and one among many alike.
const IMAGINED_ENTRIES: [f64; 2] = [3.0, 30.0];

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

/// A fit in the scaled units, back in the solver's.
pub fn restored(contest: &Contest, fit: Product) -> Product {
    Product {
        factors: contest.scaling.restore_factors(fit.factors),
        offsets: contest.scaling.restore_offsets(fit.offsets),
    }
}

/// What a new row is expected to be like, given a fit in the solver's frame.
pub fn row_prior(contest: &Contest, fit: &Product) -> Result<RowPrior> {
    let (observed, scaling, columns) = (contest.observed, contest.scaling, contest.observed.side_of(1));
    let spreads = match scaling.side == columns {
        true => scaling.spreads.clone(),
        false => Array1::from_elem(
            observed.degrees[columns].len(),
            root_mean_square(scaling.spreads.iter().copied()),
        ),
    };
    let noise = observed.sides[columns].expand_values(&(contest.sampler.line_noise(columns) * spreads));
    Ok(RowPrior::of(&fit.expanded(observed), noise)?.times(observed.unit))
}

pub fn finish(contest: &mut Contest, run: &mut Run) -> Result<Noisy> {
    let LowRankBlend { share, mut errors } = contest.low_rank_blend(run);
    let (fit, stop) = contest.sampler.finish(contest.rank, run)?;
    let (observed, scaling) = (contest.observed, contest.scaling);
    let singular_values = row_dots(&fit.factors.right.t(), &fit.factors.right.t()) * share;
    let mut product = restored(contest, fit);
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

    let bounds = run.settings.bounds().map(|bound| bound / observed.unit);
    let mut figures = contest.figures(&mut errors, &|_| bounds, &singular_values);
    let deviations: Vec<_> = contest
        .sampler
        .deviations()
        .map(|(at, deviation)| (&contest.held[at], errors[at], deviation))
        .collect();
    let misses: Vec<Miss> = deviations
        .iter()
        .map(|(held, error, deviation)| Miss {
            variable: scaling.variable(held.cell),
            error: *error,
            expected: deviation.of_measurement,
        })
        .collect();
    let widths = calibration::widths(
        &misses,
        scaling.spreads.len(),
        IMAGINED_ENTRIES[usize::from(scaling.scale == Scale::None)],
    );
    // The one noise level with which `std` makes intervals that cover 90% of the held-out entries.
    let shortfalls = deviations.iter().map(|(held, error, deviation)| {
        ((error / Z_90).powi(2) - deviation.of_estimate.powi(2)) * contest.spread(held).powi(2)
    });
    let sampled = contest.sampler.line_noise(scaling.side) * &scaling.spreads;
    let quietest = sampled.iter().copied().filter(|&noise| noise > 0.0).fold(f64::MAX, f64::min);
    // On one scale, each line has an offset of its own to pin down as well.
    figures.strong_rank += usize::from(contest.scaling.scale == Scale::None);
    let covering = nth_smallest(shortfalls, deviations.len() * 9 / 10).max(0.0).sqrt().max(0.03 * quietest);
    // The sampler's own level rests on all the entries, so it stands unless the held-out ones contradict it.
    let sampled = root_mean_square(sampled.iter().copied());
    let is_confirmed = (covering / sampled - 1.0).abs()
        < (QUANTILE_DOUBT / (deviations.len() as f64).sqrt()).min(MOST_DOUBT);
    figures.noise_std = if is_confirmed { sampled } else { covering };

    let uncertainty = contest.sampler.uncertainty().expanded(
        observed,
        scaling.side,
        &(&scaling.spreads * observed.unit),
        &widths,
    );
    let stored = Stored {
        spread: Some(Spread::LowRank(Box::new(uncertainty))),
        row_prior: Some(row_prior(contest, &product)?),
        strong_rank: Some(figures.strong_rank),
        ..Stored::default()
    };
    if scaling.scale == Scale::None {
        product.centre([true, true]);
    }
    let method = if share > 0.0 { Method::Bayes } else { Method::Means };
    Ok(Noisy {
        method,
        stop,
        product: product.expanded(observed),
        stored,
        figures: Some(figures),
        scaling: scaling.clone(),
        order: Order::default(),
    })
}
