//! Models of a narrow table, whose rows are independent draws from one distribution.
//!
//! A table here is a dense array with NaN for a gap.

mod forest;
pub mod mixture;
mod warp;

use ndarray::{Array1, Array2, ArrayRef2};

use super::member::{Cell, Estimates, Member};
use crate::linalg::dense::pick_rows;
use crate::linalg::random::{Rng, seeded};
use crate::linalg::stats::Moments;
use forest::Forest;
use mixture::{Mixtures, Recipe};
use warp::Warp;

/// Beyond this many columns a full covariance costs more, and gains less, than a low-rank one.
const MAX_COLUMNS: usize = 64;
/// The most vector operations in one pass of EM for one block. Further rows are left out of the fit.
const PASS_BUDGET: f64 = 4e6;
/// Rows are fitted up to this many, whatever the budget.
const LEAST_ROWS: usize = 600;
/// The sizes of the mixtures that are averaged. They fill whole blocks of eight.
const MIXTURE_SIZES: [usize; 6] = [2, 3, 4, 7, 8, 16];
/// Fewer rows than this for each component give nothing but the prior back.
const ROWS_FOR_A_COMPONENT: usize = 3;
/// A component is expected to have this share of the whole table's covariance.
const COMPONENT_SHARE: f64 = 0.3;

/// Trees for each column in the fit that is returned.
pub const FINAL_TREES: usize = 24;

pub const MEMBERS: [Member; 5] =
    [Member::TightGaussian, Member::ShrunkGaussian, Member::WarpedGaussian, Member::Mixtures, Member::Forest];

/// Vector operations to condition one row on its known cells.
fn row_cost(cols: usize, density: f64) -> f64 {
    (cols * cols) as f64 + (cols as f64 * (1.0 - density)).powi(3)
}

/// Whether these models are affordable for a table of which the share `density` is known.
pub fn suits(cols: usize, density: f64) -> bool {
    (2..=MAX_COLUMNS).contains(&cols) && row_cost(cols, density) * LEAST_ROWS as f64 <= 3.0 * PASS_BUDGET
}

/// Each column's mean and deviation, to and from which a table is moved.
pub struct Standard {
    centres: Array1<f64>,
    spreads: Array1<f64>,
}

impl Standard {
    pub fn of(table: &ArrayRef2<f64>) -> Self {
        let moments = table.columns().into_iter().map(|column| Moments::of(column.iter().copied()));
        let (centres, spreads): (Vec<f64>, Vec<f64>) =
            moments.map(|column| (column.mean, column.deviation())).unzip();
        Self { centres: centres.into(), spreads: spreads.into() }
    }

    /// A constant column becomes zeros.
    pub fn apply(&self, table: &ArrayRef2<f64>) -> Array2<f64> {
        Array2::from_shape_fn(table.raw_dim(), |(row, col)| match self.spreads[col] {
            0.0 => table[[row, col]] * 0.0,
            spread => (table[[row, col]] - self.centres[col]) / spread,
        })
    }

    pub fn restore(&self, col: usize, value: f64) -> f64 {
        self.centres[col] + self.spreads[col] * value
    }
}

/// Every model of [`MEMBERS`], fitted.
pub struct RowModels {
    standard: Standard,
    warps: Vec<Warp>,
    /// The tight Gaussian and the shrunk one.
    plain: Mixtures,
    /// One Gaussian on the warped columns.
    warped: Mixtures,
    mixtures: Mixtures,
    forests: Vec<Forest>,
}

impl RowModels {
    /// Fits with `trees` trees for each column. An interrupted fit is rough, and still usable.
    pub fn fit(
        table: &ArrayRef2<f64>,
        trees: usize,
        seed: u64,
        interrupted: &(dyn Fn() -> bool + Sync),
    ) -> Self {
        let rng = &mut seeded(seed, "tables");
        let standard = Standard::of(table);
        let table = training_rows(standard.apply(table), rng);
        let (rows, cols) = table.dim();
        let warps: Vec<Warp> = table.columns().into_iter().map(|column| Warp::of(&column)).collect();
        let warped_table = warp::applied(&warps, &table);

        let identity = Array2::eye(cols);
        let shrunk = cols as f64 / 2.0 + 2.0;
        let mut gaussians = |table: &Array2<f64>, imagined_rows: &[f64], steps| {
            let groups = imagined_rows.iter().map(|&imagined| (1, imagined)).collect();
            let start = table.mapv(|value| if value.is_nan() { 0.0 } else { value });
            Mixtures::fit(table, &start, &Recipe { groups, prior: &identity, steps }, rng, interrupted)
        };
        // Almost no shrinkage, and enough steps, let the first find exact relations between columns.
        let plain = gaussians(&table, &[1e-4, shrunk], 16);
        let warped = gaussians(&warped_table, &[2.0], 8);

        let sizes =
            MIXTURE_SIZES.into_iter().filter(|&size| size == 2 || size * ROWS_FOR_A_COMPONENT <= rows);
        let prior = (warped.covariance() * rows as f64 + &identity * shrunk)
            * (COMPONENT_SHARE / (rows as f64 + shrunk));
        let recipe = Recipe { groups: sizes.map(|size| (size, 2.0)).collect(), prior: &prior, steps: 4 };
        let mixtures = Mixtures::fit(&warped_table, &warped.filled(&warped_table), &recipe, rng, interrupted);

        let mut models = Self { standard, warps, plain, warped, mixtures, forests: Vec::new() };
        let features = models.by_mixtures(&table).0;
        models.forests = forest::for_each_column(&features, &table, trees, seed, interrupted);
        models
    }

    /// A standardised table with the mixtures' mean in its gaps, and their variance there.
    fn by_mixtures(&self, table: &Array2<f64>) -> (Array2<f64>, Array2<f64>) {
        let (mut filled, mut variances) =
            (table.mapv(|value| if value.is_nan() { 0.0 } else { value }), Array2::zeros(table.raw_dim()));
        let share = 1.0 / self.mixtures.groups() as f64;
        self.mixtures.predict(
            &warp::applied(&self.warps, table),
            &self.warps,
            &mut |cell, _, mean, variance| {
                filled[cell] += share * self.warps[cell[1]].within_range(mean);
                variances[cell] += share * variance;
            },
        );
        (filled, variances)
    }

    /// Each member's estimates of `cells`, which are gaps of `table` in order of their rows, and
    /// how hard each cell is: a variance, in its column's own spread.
    pub fn predict(&self, table: &ArrayRef2<f64>, cells: &[Cell]) -> (Vec<Estimates>, Vec<f64>) {
        // A piece at a time, so that the members' dense tables stay small.
        const PIECE: usize = 1 << 14;
        let pieces = crate::linalg::threads::map_each(cells.chunks(PIECE).collect(), |cells| {
            self.predict_piece(table, cells)
        });
        let joined = |index: usize| pieces.iter().flat_map(|piece| &piece[index]).copied().collect();
        let estimates = MEMBERS
            .into_iter()
            .enumerate()
            .map(|(index, member)| Estimates { member, values: joined(index) });
        (estimates.collect(), joined(MEMBERS.len()))
    }

    fn predict_piece(&self, table: &ArrayRef2<f64>, cells: &[Cell]) -> Vec<Vec<f64>> {
        let by_row = || cells.chunk_by(|a, b| a[0] == b[0]);
        let rows: Vec<usize> = by_row().map(|row| row[0][0]).collect();
        let picked = Array2::from_shape_fn((rows.len(), table.ncols()), |(row, col)| table[[rows[row], col]]);
        let table = self.standard.apply(&picked);
        let cells: Vec<Cell> =
            by_row().zip(0..).flat_map(|(row, at)| row.iter().map(move |cell| [at, cell[1]])).collect();

        let mut gaussians = [(); 3].map(|()| Array2::zeros(table.raw_dim()));
        self.plain.predict(&table, &[], &mut |cell, group, mean, _| {
            gaussians[group][cell] = self.warps[cell[1]].near_range(mean)
        });
        self.warped.predict(&warp::applied(&self.warps, &table), &self.warps, &mut |cell, _, mean, _| {
            gaussians[2][cell] = self.warps[cell[1]].near_range(mean);
        });
        let (filled, variances) = self.by_mixtures(&table);
        let restored = |value: &dyn Fn(Cell) -> f64| {
            cells.iter().map(|&cell| self.standard.restore(cell[1], value(cell))).collect()
        };
        let mut outputs: Vec<Vec<f64>> =
            gaussians.iter().chain([&filled]).map(|table| restored(&|cell| table[cell])).collect();
        outputs.push(restored(&|[row, col]| self.forests[col].predict(&filled.row(row))));
        outputs.push(cells.iter().map(|&cell| variances[cell]).collect());
        outputs
    }
}

/// The rows that have entries, or as many of them as the budget allows.
pub fn training_rows(table: Array2<f64>, rng: &mut Rng) -> Array2<f64> {
    let mut rows: Vec<usize> =
        (0..table.nrows()).filter(|&row| table.row(row).iter().any(|value| !value.is_nan())).collect();
    let known = table.iter().filter(|value| !value.is_nan()).count();
    let density = known as f64 / (rows.len() * table.ncols()).max(1) as f64;
    // What a row costs besides its arithmetic.
    const ROW_OVERHEAD: f64 = 200.0;
    let affordable =
        ((PASS_BUDGET / (row_cost(table.ncols(), density) + ROW_OVERHEAD)) as usize).max(LEAST_ROWS);
    if rows.len() > affordable {
        rows = rand::seq::index::sample(rng, rows.len(), affordable).iter().map(|at| rows[at]).collect();
    }
    if rows.is_empty() { table } else { pick_rows(&table, &rows) }
}
