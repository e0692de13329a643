//! The mean of several mixtures of Gaussians, for tables whose rows fall into clusters or lie along curves.

use std::sync::Arc;

use ndarray::{Array2, s};

use super::encoding::{Joint, total_width};
use super::{Context, Fitted, Interrupted, Model, Predictions, by_pieces};
use crate::error::Result;
use crate::linalg::dense::row_major;
use crate::linalg::random::seeded;
use crate::table::{Cell, Table};
use matrec_learners::gaussian::{Prior, Rows, missing_share, row_cost};
use matrec_learners::mixture_em::{Components, Recipe};

/// The most vector operations in one pass of EM for eight components. Further rows are left out of the fit.
const PASS_BUDGET: f64 = 4e6;
/// Rows are fitted up to this many whatever the budget, unless they would take it three times over.
const LEAST_ROWS: usize = 600;
/// The sizes of the mixtures that are averaged. They fill whole blocks of eight.
const SIZES: [usize; 6] = [2, 3, 4, 7, 8, 16];
/// Fewer rows than this for each component give nothing but the prior back.
const ROWS_FOR_A_COMPONENT: usize = 3;
/// A component is expected to have this share of the whole table's covariance, as by so many rows.
const COMPONENT_PRIOR: (f64, f64) = (0.3, 2.0);
const EM_STEPS: usize = 4;

pub const MEMBER: &str = "mixtures";

pub struct Mixtures;

fn cost_of_a_row(table: &Table) -> f64 {
    row_cost(total_width(table), missing_share(&table.cells))
}

impl Model for Mixtures {
    fn members(&self) -> &'static [&'static str] {
        &[MEMBER]
    }

    fn suits(&self, table: &Table) -> bool {
        total_width(table) > 1 && cost_of_a_row(table) * LEAST_ROWS as f64 <= 3.0 * PASS_BUDGET
    }

    fn fit(&self, table: &Table, context: &Context) -> Result<Box<dyn Fitted>> {
        let joint = context.joint(table)?;
        let affordable = ((PASS_BUDGET / cost_of_a_row(table)) as usize).max(LEAST_ROWS);
        let sample = joint.sample.slice(s![..;joint.sample.nrows().div_ceil(affordable).max(1), ..]);
        let rows = Rows::new(joint.encoding.warped(&row_major(&sample)));
        let (count, width) = rows.values.dim();
        let shrunk = width as f64 / 2.0 + 2.0;
        let covariance = (&joint.gaussian.covariance * count as f64 + Array2::<f64>::eye(width) * shrunk)
            * (COMPONENT_PRIOR.0 / (count as f64 + shrunk));
        let recipe = Recipe {
            sizes: SIZES
                .into_iter()
                .filter(|&size| size == 2 || size * ROWS_FOR_A_COMPONENT <= count)
                .collect(),
            prior: &Prior { covariance, rows: COMPONENT_PRIOR.1 },
            steps: EM_STEPS,
        };
        let ([start, _], rng) = (joint.gaussian.moments(&rows), &mut seeded(context.seed, "mixtures"));
        let components = Components::fit(&rows.values, &start, &recipe, rng, context.interrupted);
        Ok(Box::new(FittedMixtures { joint, components }))
    }
}

struct FittedMixtures {
    joint: Arc<Joint>,
    components: Components,
}

impl Fitted for FittedMixtures {
    fn predict(&self, table: &Table, cells: &[Cell], interrupted: Interrupted) -> Vec<Predictions> {
        let (encoding, share) = (&self.joint.encoding, 1.0 / self.components.groups() as f64);
        by_pieces(table, cells, interrupted, |rows, cells| {
            let design = encoding.warped(rows);
            let [mut means, mut variances] = [(); 2].map(|()| Array2::<f64>::zeros(design.raw_dim()));
            self.components.predict(&design, &encoding.warps, &mut |cell, _, mean, variance| {
                means[cell] += share * encoding.warps[cell[1]].within_range(mean);
                variances[cell] += share * variance;
            });
            let variance = |&[row, col]: &Cell| {
                encoding.spans[col].clone().next().map_or(1.0, |at| variances[[row, at]] as f32)
            };
            vec![Predictions {
                member: MEMBER,
                estimates: cells.iter().map(|&[row, col]| encoding.estimate(col, &means.row(row))).collect(),
                variances: Some(cells.iter().map(variance).collect()),
            }]
        })
    }
}
