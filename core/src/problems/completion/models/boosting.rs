//! Boosted trees for each column of numbers in a tall table. They see the other cells as they are, gaps
//! included, and so find close relations that are not linear.

use ndarray::Array2;

use super::boosted_trees::{BINS, Binned, BoostedTrees, GAP};
use super::gaussian::sampled_rows;
use super::{Context, Estimate, Fitted, Interrupted, Model, Predictions, by_pieces};
use crate::error::Result;
use crate::linalg::dense::pick_rows;
use crate::linalg::random::seeded;
use crate::linalg::threads::map_each;
use crate::problems::completion::table::{Cell, Table, known};

/// With fewer rows the forest does as well, and more are not fitted.
const ROWS: (usize, usize) = (20_000, 120_000);
/// The cost grows as their square.
const MAX_COLUMNS: usize = 32;
/// The bins' edges come from about so many rows.
const EDGE_ROWS: usize = 10_000;

pub struct Boosting;

pub fn suits_shape((rows, columns): (usize, usize)) -> bool {
    rows >= ROWS.0 && (2..=MAX_COLUMNS).contains(&columns)
}

/// Whether these trees see all that a forest would, which a category of very many levels prevents.
pub fn serves_the_numbers(table: &Table) -> bool {
    Boosting.suits(table) && table.columns().iter().all(|column| column.levels() < Some(BINS))
}

impl Model for Boosting {
    fn members(&self) -> &'static [&'static str] {
        &["boosted trees"]
    }

    fn suits(&self, table: &Table) -> bool {
        suits_shape(table.cells.dim())
    }

    fn fills_levels(&self) -> bool {
        false
    }

    fn fit(&self, table: &Table, context: &Context) -> Result<Box<dyn Fitted>> {
        let rows = sampled_rows(&table.cells, ROWS.1, &mut seeded(context.seed, "boosting"));
        let sample = pick_rows(&table.cells, &rows);
        let bins = Bins::of(table, &sample);
        let binned = bins.apply(&sample);
        let fit = |col: usize| {
            (context.is_target[col] && table.columns()[col].is_number()).then(|| {
                let values = (0..).zip(sample.column(col)).filter(|cell| !cell.1.is_nan());
                let samples = values.map(|(row, &value)| (row, value as f32)).collect();
                BoostedTrees::fit(&binned, col, samples, context.interrupted)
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
    /// For the numbers that were asked for.
    columns: Vec<Option<BoostedTrees>>,
}

impl Fitted for Boosted {
    fn predict(&self, table: &Table, cells: &[Cell], _: Interrupted) -> Vec<Predictions> {
        by_pieces(table, cells, |rows, cells| {
            let binned = self.bins.apply(rows);
            let estimate = |&[row, col]: &Cell| match &self.columns[col] {
                Some(trees) => Estimate::Number(trees.predict(binned.row(row)).into()),
                None => Estimate::None,
            };
            vec![Predictions::new(Boosting.members()[0], cells.iter().map(estimate).collect())]
        })
    }
}
