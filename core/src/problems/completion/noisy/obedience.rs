//! Makes a noisy fit obey the rules that the known cells obey.

use ndarray::Array2;

use super::Noisy;
use super::comparison::Comparison;
use crate::iteration::StopReason;
use crate::linalg::stats::Moments;
use crate::problems::completion::Product;
use crate::problems::completion::ensemble::contest::Blend;
use crate::problems::completion::ensemble::holdout::Held;
use crate::problems::completion::models::Estimate;
use crate::problems::completion::table::rules::Rules;
use crate::problems::completion::table::{Cell, Table, range_of};

/// `product` is a fit on the user's lines, in the solver's unit.
pub fn rules_of(comparison: &Comparison, table: &Table, product: &Product) -> Rules {
    let filled = |[row, col]: Cell| match table.cells[[row, col]] {
        value if value.is_nan() && table.columns()[col].is_number() => {
            product.at([row, col]) * comparison.observed.unit
        }
        value => value,
    };
    Rules::learn(table, &filled, comparison.plan.has_own_columns)
}

/// Why a low-rank fit that has won cannot be returned as it is.
pub fn reason_to_blend(
    comparison: &Comparison,
    table: &Table,
    rules: &Rules,
    fit: &Noisy,
) -> Option<&'static str> {
    let observed = comparison.observed;
    let has_empty_steps = table
        .layout
        .order
        .timelines()
        .any(|(axis, _)| observed.sides[observed.side_of(axis)].empty_lines() > 0);
    Some(match () {
        () if !comparison.levels.held.is_empty() => {
            "Categories are filled too, so the estimate is a whole table."
        }
        () if rules.tie_cells() => "Its fills are moved to obey the rules of the known cells.",
        () if has_empty_steps => {
            "It says nothing of an empty row or column, which is filled from its neighbours."
        }
        () if fit.stop == StopReason::Stalled => {
            "Its last fit did not settle, so it is blended with the others."
        }
        () if needs_clipping(table, comparison.plan.has_own_columns, &fit.product) => {
            "Some fills of a non-negative column were negative, so the estimate is clipped."
        }
        () => return None,
    })
}

/// Whether a fill is negative in a column that presses against zero: one that holds a zero, or that
/// would surely have had negative values if it were Gaussian.
fn needs_clipping(table: &Table, has_own_columns: bool, product: &Product) -> bool {
    // Seeing none has a chance of one in a thousand where this many are expected.
    const EXPECTED_NEGATIVES: f64 = 7.0;
    let numbers = table.cells.slice(ndarray::s![.., ..table.layout.in_matrix]);
    if !has_own_columns && numbers.iter().any(|&value| value < 0.0) {
        return false;
    }
    numbers.columns().into_iter().enumerate().any(|(col, column)| {
        let (least, moments) = (range_of(&column)[0], Moments::of(column.iter().copied()));
        // The logistic approximation to the normal distribution.
        let negatives = moments.count / (1.0 + (1.702 * moments.mean / moments.deviation()).exp());
        let presses = least == 0.0 || (least > 0.0 && negatives > EXPECTED_NEGATIVES);
        presses && column.indexed_iter().any(|(row, value)| value.is_nan() && product.at([row, col]) < 0.0)
    })
}

/// Estimates of some gaps, in the user's units.
#[derive(Default)]
pub struct Obedient {
    pub values: Vec<f64>,
    /// Whether the rules alone give the value.
    pub is_deduced: Vec<bool>,
}

/// Applies `rules` to a table's estimates.
pub struct Obedience<'a> {
    pub table: &'a Table,
    pub rules: Rules,
    /// The columns whose relations were dropped.
    pub refuted: Vec<usize>,
    /// How far each column's estimates may be moved, beside the others.
    variances: Vec<f64>,
}

impl<'a> Obedience<'a> {
    /// `values` are the estimates of `gaps`, which are cells of the user's.
    pub fn learn(
        comparison: &Comparison,
        table: &'a Table,
        blend: &Blend,
        gaps: &[Cell],
        values: &[f64],
        bounds: [f64; 2],
    ) -> Self {
        let mut filled: Array2<f64> = table.cells.clone();
        gaps.iter().zip(values).for_each(|(&cell, &value)| filled[cell] = value);
        let mut rules = Rules::learn(table, &|cell| filled[cell], comparison.plan.has_own_columns);
        rules.confine(table, bounds);
        let (numbers, mut squares) = (&comparison.numbers, vec![Moments::default(); table.columns().len()]);
        let restored = |(held, estimate): (&Held, &Estimate)| {
            (comparison.plan.turn(held.cell), comparison.standard.restored(held.cell[1], estimate.value()))
        };
        let estimates: Vec<_> = numbers.held.iter().zip(&blend.estimates).map(restored).collect();
        let refuted = rules.refuted_by(&estimates, table);
        rules.drop_relations(&refuted);
        for (held, error) in numbers.held.iter().zip(numbers.errors(&blend.estimates)) {
            squares[comparison.plan.turn(held.cell)[1]]
                .add((error * comparison.spread(held) / comparison.observed.unit).powi(2));
        }
        Self { table, rules, refuted, variances: squares.iter().map(|squares| squares.mean).collect() }
    }

    /// `gaps` are those of `table`, which is this one's with perhaps more gaps.
    pub fn apply(&self, table: &Table, gaps: &[Cell], mut values: Vec<f64>) -> Obedient {
        let bounds = self.rules.bounds(table, gaps);
        self.rules.apply(table, gaps, &bounds, &mut values, &|at| self.variances[gaps[at][1]], false);
        Obedient { values, is_deduced: bounds.iter().map(|bound| bound.is_deduced()).collect() }
    }

    /// What the held-out numbers, and the held-out levels, would have got from these blends.
    pub fn at_held(&self, comparison: &Comparison, blends: [&Blend; 2]) -> [Obedient; 2] {
        let (mut estimates, mut both) =
            (blends.map(|blend| blend.estimates.iter()), [Obedient::default(), Obedient::default()]);
        for fold in &comparison.holdout.folds {
            let cells: Vec<Cell> = fold.iter().map(|held| comparison.plan.turn(held.cell)).collect();
            let kind = |cell: &Cell| usize::from(self.table.is_category(cell[1]));
            let value = |cell: &Cell| match estimates[kind(cell)].next() {
                Some(Estimate::Number(value)) => {
                    comparison.standard.restored(comparison.plan.turn(*cell)[1], *value)
                }
                level => level.map_or(0.0, Estimate::value),
            };
            let obedient = self.apply(
                &self.table.without(cells.iter().copied()),
                &cells,
                cells.iter().map(value).collect(),
            );
            for (at, cell) in cells.iter().enumerate() {
                both[kind(cell)].values.push(obedient.values[at]);
                both[kind(cell)].is_deduced.push(obedient.is_deduced[at]);
            }
        }
        both
    }
}
