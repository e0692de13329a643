//! Estimates for rows that were not in the fit, by the model that served the stored ones.

use ndarray::{Array1, Array2, Axis};

use super::Product;
use super::ensemble::frame::Frame;
use super::ensemble::giants::Giants;
use super::ensemble::{Ensemble, Lineup};
use super::models::{Context, Estimate, LOW_RANK, Predictions};
use super::table::order::Timeline;
use super::table::standard::Standard;
use super::table::{Cell, Table};
use crate::error::Result;
use crate::linalg::dense::{
    Eigen, Svd, column_means, flat, hstack, inner, mul, pick_rows, scale_columns, scale_rows,
};
use crate::linalg::stats::{Moments, count_above, ratio};

/// A new row's known (column, value), in order of column.
pub type Known = Vec<(usize, f64)>;

/// The low-rank model of one row: `mean + features·z + noise`, with `z` standard normal.
pub struct RowPrior {
    pub mean: Array1<f64>,
    pub features: Array2<f64>,
    /// Each column's standard deviation.
    pub noise: Array1<f64>,
}

impl RowPrior {
    /// Rows like those of `product`.
    pub fn of(product: &Product, noise: Array1<f64>) -> Result<Self> {
        let rows = hstack(&[&product.factors.left, &product.offsets[0].view().insert_axis(Axis(1))]);
        let cols = hstack(&[&product.factors.right, &Array2::ones((noise.len(), 1))]);
        let average = column_means(&rows);
        // Each coordinate gets unit size first, since they may differ by many orders.
        let sizes: Array1<f64> = rows.columns().into_iter().map(crate::linalg::stats::unit_of).collect();
        let scatter = scale_columns(&(rows - &average), &sizes.recip());
        let eigen = Eigen::of(&(inner(&scatter, &scatter) / scatter.nrows() as f64))?;
        let features =
            mul(&scale_columns(&cols, &sizes), &eigen.factor(count_above(&eigen.values, 1e-13).max(1)));
        Ok(Self { mean: cols.dot(&average) + &product.offsets[1], features, noise })
    }

    pub fn times(self, unit: f64) -> Self {
        Self { mean: self.mean * unit, features: self.features * unit, noise: self.noise * unit }
    }

    /// The posterior mean of `z`.
    pub fn coordinates(&self, known: &Known) -> Result<Array1<f64>> {
        let cols: Vec<usize> = known.iter().map(|cell| cell.0).collect();
        let weights: Array1<f64> = cols.iter().map(|&col| ratio(1.0, self.noise[col])).collect();
        let targets: Array1<f64> = known
            .iter()
            .zip(&weights)
            .map(|(&(col, value), weight)| (value - self.mean[col]) * weight)
            .collect();
        let svd = Svd::of(&scale_rows(&pick_rows(&self.features, &cols), &weights))?;
        Ok(svd
            .right
            .dot(&(svd.left.t().dot(&targets) * svd.values.mapv(|value| 1.0 / (value + 1.0 / value)))))
    }

    pub fn at(&self, coordinates: &Array1<f64>, col: usize) -> f64 {
        self.mean[col] + self.features.row(col).dot(coordinates)
    }

    /// Whether these columns fix every coordinate.
    pub fn is_fixed_by(&self, cols: &[usize]) -> Result<bool> {
        let seen = pick_rows(&self.features, cols);
        let seen = scale_rows(
            &seen,
            &seen
                .rows()
                .into_iter()
                .map(|row| 1.0 / crate::linalg::stats::unit_of(row))
                .collect::<Array1<f64>>(),
        );
        Ok(count_above(&Svd::of(&seen)?.values, 1e-10) >= self.features.ncols())
    }
}

/// The blend for new rows. Everything but `members` is by column.
pub struct RowBlend {
    pub members: Vec<String>,
    pub weights: Array2<f64>,
    pub means: Array1<f64>,
    /// Of a new measurement from the estimate.
    pub deviations: Array1<f64>,
    /// Where the columns are ordered.
    pub times: Option<Array1<f64>>,
}

/// A blend's models. They are too large to store, and are fitted again to the job's table.
pub struct RowModels {
    /// With no rows.
    empty: Table,
    standard: Standard,
    ensemble: Ensemble,
    giants: Giants,
}

impl RowBlend {
    fn members(&self) -> Vec<&str> {
        self.members.iter().map(String::as_str).collect()
    }

    /// `table` is the job's.
    pub fn refit(&self, table: &Table, seed: u64) -> RowModels {
        // Neighbouring columns can only be compared on one scale.
        let (all, width) = (Moments::of(table.numbers().into_iter()), table.layout.in_matrix);
        let common = self
            .times
            .as_ref()
            .map(|_| vec![(all.mean, all.deviation()); width].into_iter().collect::<Standard>());
        let across = self.times.as_ref().map(|times| Timeline::at(flat(times)));
        let Frame { table, standard, .. } =
            Frame::new(&table.unordered(across), false, common.as_ref(), None);
        let is_target: Vec<bool> =
            (0..table.columns().len()).map(|col| col < table.layout.in_matrix).collect();
        let context = Context::new(seed, false, &is_target, &standard, &|| false);
        let ensemble = Ensemble::of_members(&table, &self.members(), &context);
        RowModels {
            empty: table.with_cells(Array2::zeros((0, table.columns().len()))),
            giants: Giants::of(&table),
            standard,
            ensemble,
        }
    }

    /// Replaces `low_rank`, which holds that member's estimates of `rows`, with the blend's. `beside` are the
    /// rows' cells in all of the table's columns, if those beside the matrix are known.
    pub fn fill(
        &self,
        rows: &[Known],
        beside: Option<&Array2<f64>>,
        low_rank: &mut Array2<f64>,
        models: &RowModels,
    ) {
        let (columns, standard) = (models.empty.columns(), &models.standard);
        let mut cells =
            beside.cloned().unwrap_or_else(|| Array2::from_elem((rows.len(), columns.len()), f64::NAN));
        for (row, known) in rows.iter().enumerate() {
            known.iter().for_each(|&(col, value)| cells[[row, col]] = columns[col].of_matrix(value));
        }
        let table = models.empty.with_cells(standard.apply(&cells));
        let gaps: Vec<Cell> =
            table.gaps().into_iter().filter(|cell| cell[1] < table.layout.in_matrix).collect();
        let mut predictions = models.ensemble.predict(&table, &gaps, &|| false);
        let of_low_rank = |&cell: &Cell| match table.is_category(cell[1]) {
            true => Estimate::from_votes(vec![(columns[cell[1]].nearest(low_rank[cell]) as u32, 1.0)]),
            false => Estimate::Number(standard.scaled(cell[1], low_rank[cell])),
        };
        predictions.push(Predictions::new(LOW_RANK, gaps.iter().map(of_low_rank).collect()));
        let (lineup, weights) = (
            Lineup::of(&predictions, &self.members()),
            self.weights.rows().into_iter().map(|row| row.to_owned()).collect::<Vec<_>>(),
        );
        for (at, &[row, col]) in gaps.iter().enumerate() {
            let blended = models.giants.tamed(lineup.blended(at, &weights[col]), &predictions, at, col);
            low_rank[[row, col]] =
                match cells.row(row).iter().all(|cell| cell.is_nan()) && !table.is_category(col) {
                    true => self.means[col],
                    false => columns[col].to_matrix(standard.restored(col, blended.value())),
                };
        }
        // As in the stored rows, a known cell is its own estimate.
        for (row, known) in rows.iter().enumerate() {
            known.iter().for_each(|&(col, value)| low_rank[[row, col]] = value);
        }
    }
}
