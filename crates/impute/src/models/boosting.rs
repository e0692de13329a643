//! Boosted trees for each column of a tall table. They see the other cells as they are, gaps
//! included, and so find close relations that are not linear.

use ndarray::Array2;

use super::{Context, Estimate, Fitted, Interrupted, Model, Predictions, by_pieces};
use crate::error::Result;
use crate::linalg::dense::pick_rows;
use crate::linalg::random::seeded;
use crate::linalg::threads::map_each;
use crate::table::{Cell, Table, known};
use matrec_learners::boosted_trees::{Binned, BoostedTrees, Residuals};
use matrec_learners::gaussian::sampled_rows;
use matrec_learners::histograms::{BINS, GAP};

/// With fewer rows the forest does as well.
const MIN_ROWS: usize = 20_000;
/// More rows than this gain nothing.
const MAX_ROWS: usize = 120_000;
/// Its cost grows as the square of the columns. With more than this, the forest is quicker and errs less.
const MAX_COLUMNS: usize = 32;
/// A category has an output for each level.
const MAX_LEVELS: usize = 32;
/// The bins' edges come from about so many rows.
const EDGE_ROWS: usize = 10_000;

pub struct Boosting;

/// How many rows of a table of this shape are fitted, if they are enough.
pub fn rows_for((rows, columns): (usize, usize)) -> Option<usize> {
    (rows >= MIN_ROWS && (2..=MAX_COLUMNS).contains(&columns)).then_some(rows.min(MAX_ROWS))
}

/// Whether these trees do for a column all that a forest would. A category of very many levels prevents that. Levels are
/// guessed clearly better with both, and huge values are capped by what the forest finds in similar rows.
pub fn serves(table: &Table, col: usize) -> bool {
    Boosting.suits(table)
        && !table.is_category(col)
        && table.columns().iter().all(|column| column.levels() < Some(BINS))
        && !crate::rules::has_huge_values(table, col)
}

fn fills(table: &Table, col: usize) -> bool {
    table.columns()[col].levels().is_none_or(|levels| levels <= MAX_LEVELS)
}

impl Model for Boosting {
    fn members(&self) -> &'static [&'static str] {
        &["boosted trees"]
    }

    fn suits(&self, table: &Table) -> bool {
        rows_for(table.cells.dim()).is_some()
    }

    fn fit(&self, table: &Table, context: &Context) -> Result<Box<dyn Fitted>> {
        let rows = sampled_rows(
            &table.cells,
            rows_for(table.cells.dim()).unwrap_or(MIN_ROWS),
            &mut seeded(context.seed, "boosting"),
        );
        let sample = pick_rows(&table.cells, &rows);
        let bins = Bins::of(table, &sample);
        let binned = bins.apply(&sample);
        let fit = |col: usize| {
            (context.is_target[col] && fills(table, col)).then(|| {
                let cells = (0..).zip(sample.column(col)).filter(|cell| !cell.1.is_nan());
                let (rows, mut values): (Vec<u32>, Vec<f32>) =
                    cells.map(|(row, &value)| (row, value as f32)).unzip();
                let mut base = vec![0.0];
                if let Some(levels) = table.columns()[col].levels() {
                    base = vec![0.0; levels];
                    values.iter().for_each(|&level| base[level as usize] += 1.0 / rows.len() as f32);
                    let residuals = |level: f32| {
                        (0..).zip(&base).map(move |(at, share)| f32::from(level as usize == at) - share)
                    };
                    values = values.into_iter().flat_map(residuals).collect();
                }
                (base, BoostedTrees::fit(&binned, col, Residuals { rows, values }, context.interrupted))
            })
        };
        let columns = map_each((0..table.columns().len()).collect(), fit);
        Ok(Box::new(Boosted { bins, columns }))
    }
}

struct Bins {
    /// For each column, the values at which a new bin begins.
    edges: Vec<Vec<f64>>,
    is_category: Vec<bool>,
}

impl Bins {
    /// A number's bins are equally full. The commonest levels have one each.
    fn of(table: &Table, sample: &Array2<f64>) -> Self {
        let is_category: Vec<bool> = (0..sample.ncols()).map(|col| table.is_category(col)).collect();
        let edges = |col: usize| -> Vec<f64> {
            if is_category[col] {
                return (1..GAP).map(f64::from).collect();
            }
            let mut values: Vec<f64> =
                known(&sample.column(col)).step_by(sample.nrows().div_ceil(EDGE_ROWS).max(1)).collect();
            values.sort_by(f64::total_cmp);
            (1..BINS - 1).filter_map(|bin| values.get(bin * values.len() / (BINS - 1)).copied()).collect()
        };
        Self { edges: (0..sample.ncols()).map(edges).collect(), is_category }
    }

    fn apply(&self, rows: &Array2<f64>) -> Binned<'_> {
        let bin = |(value, edges): (&f64, &Vec<f64>)| {
            if value.is_nan() { GAP } else { edges.partition_point(|edge| edge <= value) as u8 }
        };
        Binned {
            cells: rows.iter().zip(self.edges.iter().cycle()).map(bin).collect(),
            is_category: &self.is_category,
        }
    }
}

struct Boosted {
    bins: Bins,
    /// For the columns that were asked for: the outputs' means, and the trees that add to them.
    columns: Vec<Option<(Vec<f32>, BoostedTrees)>>,
}

impl Fitted for Boosted {
    fn predict(&self, table: &Table, cells: &[Cell], interrupted: Interrupted) -> Vec<Predictions> {
        by_pieces(table, cells, interrupted, |rows, cells| {
            let binned = self.bins.apply(rows);
            let (mut estimates, mut outputs) = (vec![Estimate::None; cells.len()], Vec::new());
            // A column at a time keeps its trees in the cache.
            for (col, fitted) in self.columns.iter().enumerate() {
                let Some((base, trees)) = fitted else { continue };
                for (estimate, cell) in estimates.iter_mut().zip(cells).filter(|cell| cell.1[1] == col) {
                    outputs.clone_from(base);
                    trees.predict(binned.row(cell[0]), &mut outputs);
                    *estimate = match self.bins.is_category[col] {
                        true => Estimate::from_votes((0..).zip(outputs.iter().copied()).collect()),
                        false => Estimate::Number(outputs[0].into()),
                    };
                }
            }
            vec![Predictions::new(Boosting.members()[0], estimates)]
        })
    }
}
