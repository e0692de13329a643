//! What a result keeps of a blend: its table as an SVD, its error bars, and its weights for new rows.

use ndarray::{Array1, Array2};

use super::comparison::Comparison;
use super::low_rank;
use crate::error::Result;
use crate::linalg::dense::{Svd, scale_rows};
use crate::linalg::low_rank::Factors;
use crate::linalg::stats::{count_above, nth_smallest, ratio};
use crate::problems::completion::ensemble::calibration::{self, Miss, Shape};
use crate::problems::completion::ensemble::contest::Sharing;
use crate::problems::completion::ensemble::difficulty::Difficulty;
use crate::problems::completion::models::{LOW_RANK, interpolation, model_of};
use crate::problems::completion::new_rows::RowBlend;
use crate::problems::completion::table::standard::Standard;
use crate::problems::completion::{Product, Scale};

/// Nothing but the held-out entries tells how hard each variable is.
const PRIOR_COUNT: f64 = 2.0;

/// The SVD of the user's `matrix`, taken in the variables' own spreads, with its singular values there.
/// The variables are the lines of `axis`, and the product is in the solver's `unit`.
pub fn as_product(
    matrix: Array2<f64>,
    standard: &Standard,
    axis: usize,
    unit: f64,
) -> Result<(Product, Array1<f64>)> {
    const ROUNDING: f64 = 1e-13;
    /// Up to here the singular values keep eight digits.
    const MAX_CONDITION: f64 = 1e4;
    let Standard { centres, spreads } = standard;
    let mut by_variable = if axis == 1 { matrix } else { matrix.reversed_axes() };
    by_variable -= centres;
    by_variable.zip_mut_with(spreads, |value, &spread| *value = ratio(*value, spread));
    let svd = Svd::quick(&by_variable, MAX_CONDITION)?;
    let Factors { left, right } =
        Factors::balanced(&svd.truncated(count_above(&svd.values, ROUNDING).max(1)));
    let factors = Factors { left, right: scale_rows(&right, &(spreads / unit)) };
    let mut product = Product::without_offsets(if axis == 1 { factors } else { factors.transposed() });
    product.offsets[axis] = centres / unit;
    Ok((product, svd.values))
}

/// The deviation of a new measurement from the estimate, in the user's units.
pub struct ErrorBars {
    shape: Shape,
    /// By variable.
    widths: Array1<f64>,
    /// The shape at a usual cell.
    usual: f64,
    /// What even the easiest cells have in common.
    pub noise_std: f64,
}

impl ErrorBars {
    /// From the `errors` at those held-out numbers that no rule gives.
    pub fn fit(comparison: &Comparison, errors: &[f64], is_deduced: &[bool], uses_order: bool) -> Self {
        let (numbers, spreads) = (&comparison.numbers, &comparison.standard.spreads);
        // Placebos tell how far any one series may be off, and not each its own.
        let group = |variable: usize| if comparison.has_placebos() { 0 } else { variable };
        let are_all_deduced = !is_deduced.contains(&false);
        let (mut misses, difficulties): (Vec<Miss>, Vec<Difficulty>) = (0..errors.len())
            .filter(|&at| are_all_deduced || !is_deduced[at])
            .map(|at| {
                (
                    Miss { variable: group(numbers.held[at].cell[1]), error: errors[at], expected: 1.0 },
                    numbers.difficulties[at],
                )
            })
            .unzip();
        let shape = Shape::fit(&misses, &difficulties, spreads.len(), uses_order);
        misses
            .iter_mut()
            .zip(difficulties)
            .for_each(|(miss, difficulty)| miss.expected = shape.at(difficulty));
        let widths = calibration::widths(&misses, spreads.len(), PRIOR_COUNT);
        let widths =
            Array1::from_shape_fn(spreads.len(), |variable| widths[group(variable)] * spreads[variable]);
        Self {
            shape,
            usual: nth_smallest(misses.iter().map(|miss| miss.expected), misses.len() / 2),
            noise_std: nth_smallest(
                misses.iter().map(|miss| miss.expected * widths[miss.variable]),
                misses.len() / 20,
            ),
            widths,
        }
    }

    /// With no difficulty, at a known cell.
    pub fn at(&self, variable: usize, difficulty: Option<Difficulty>) -> f64 {
        difficulty.map_or(self.usual, |difficulty| self.shape.at(difficulty)) * self.widths[variable]
    }
}

/// The best blend of the members that can serve a row with no place among the others.
pub fn row_blend(comparison: &Comparison) -> RowBlend {
    let (observed, plan, numbers) = (comparison.observed, comparison.plan, &comparison.numbers);
    let (is_turned, along_a_row) = (plan.variable_axis == 0, interpolation::MEMBERS[plan.variable_axis]);
    // A new row is interpolated on one scale, which would mix the units of columns that each had their own.
    let across = plan.order().0[1].clone().filter(|_| is_turned || plan.scale == Scale::None);
    let serves = |member: &str| {
        member == LOW_RANK
            || (member == along_a_row && across.is_some())
            || (!is_turned && model_of(member).is_some_and(|model| !model.uses_order()))
    };
    let blends = [numbers, &comparison.levels]
        .map(|contest| contest.blend(serves, if is_turned { Sharing::All } else { Sharing::Variable }));
    let mut members = blends[0].members.clone();
    members.extend(blends[1].members.iter().filter(|member| !blends[0].members.contains(member)));
    let columns = observed.sides[observed.side_of(1)].length;
    let weights = Array2::from_shape_fn((columns, members.len()), |(col, at)| {
        let blend = &blends[usize::from(plan.table.as_ref().is_some_and(|table| table.is_category(col)))];
        let place = blend.members.iter().position(|&member| member == members[at]);
        place.map_or(0.0, |place| blend.weights_at([0, col], Difficulty::PLAIN)[place])
    });
    members
        .iter_mut()
        .filter(|member| **member == along_a_row)
        .for_each(|member| *member = interpolation::MEMBERS[1]);

    let errors = numbers.held.iter().zip(numbers.errors(&blends[0].estimates));
    let misses: Vec<Miss> =
        errors.map(|(held, error)| Miss { variable: held.cell[1], error, expected: 1.0 }).collect();
    let spreads = &comparison.standard.spreads;
    let widths = calibration::widths(&misses, spreads.len(), PRIOR_COUNT) * spreads;
    RowBlend {
        members: members.into_iter().map(str::to_owned).collect(),
        weights,
        means: &low_rank::means(observed, observed.side_of(1)).expanded(observed).offsets[1] * observed.unit,
        deviations: if is_turned { Array1::from_elem(columns, widths.mean().unwrap_or(0.0)) } else { widths },
        times: across.map(|timeline| timeline.steps.iter().map(|&step| timeline.times[step]).collect()),
    }
}
