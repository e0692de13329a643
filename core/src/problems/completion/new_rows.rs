//! Estimates for rows that were not in the fit, by the model that served the stored ones.

use ndarray::{Array1, Array2, Axis};

use super::Product;
use super::member::{Cell, Member};
use super::tables::{self, RowModels};
use crate::error::Result;
use crate::linalg::dense::{
    Eigen, Svd, beside, column_means, inner, mul, pick_rows, scale_columns, scale_rows,
};
use crate::linalg::stats::{count_above, ratio};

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
        let rows = beside(&[&product.factors.left, &product.offsets[0].view().insert_axis(Axis(1))]);
        let cols = beside(&[&product.factors.right, &Array2::ones((noise.len(), 1))]);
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

/// Whether a member can estimate a row that has no place among the others.
pub fn can_serve(member: Member, variables_are_columns: bool) -> bool {
    matches!(member, Member::LowRank | Member::InterpolationAcross)
        || (variables_are_columns && tables::MEMBERS.contains(&member))
}

/// The blend for new rows. Everything but `members` is by column.
pub struct RowBlend {
    pub members: Vec<Member>,
    pub weights: Array2<f64>,
    pub means: Array1<f64>,
    /// Of a new measurement from the estimate.
    pub deviations: Array1<f64>,
    /// Where the columns are ordered.
    pub times: Option<Array1<f64>>,
}

impl RowBlend {
    pub fn needs_row_models(&self) -> bool {
        self.members.contains(&Member::Forest)
    }

    /// Replaces the gaps in `low_rank`, which holds that member's estimates of `rows`, with the blend's.
    pub fn fill(&self, rows: &[Known], low_rank: &mut Array2<f64>, models: Option<&RowModels>) {
        let mut table = Array2::from_elem(low_rank.raw_dim(), f64::NAN);
        rows.iter()
            .enumerate()
            .for_each(|(row, known)| known.iter().for_each(|&(col, value)| table[[row, col]] = value));
        let gaps: Vec<Cell> =
            table.indexed_iter().filter(|cell| cell.1.is_nan()).map(|((row, col), _)| [row, col]).collect();
        let by_rows = models.map(|models| models.predict(&table, &gaps).0).unwrap_or_default();
        let across = self.times.as_ref().map(|times| interpolated_across(&table, times));
        for (at, &cell) in gaps.iter().enumerate() {
            let estimate = |member: Member| match (member, &across) {
                (Member::LowRank, _) => low_rank[cell],
                (Member::InterpolationAcross, Some(across)) if !rows[cell[0]].is_empty() => across[cell],
                _ => by_rows
                    .iter()
                    .find(|fills| fills.member == member)
                    .map_or(self.means[cell[1]], |fills| fills.values[at]),
            };
            low_rank[cell] = self
                .members
                .iter()
                .zip(self.weights.row(cell[1]))
                .map(|(&member, weight)| weight * estimate(member))
                .sum();
        }
        // As in the stored rows, a known cell is its own estimate.
        low_rank.zip_mut_with(&table, |estimate, &value| {
            *estimate = if value.is_nan() { *estimate } else { value }
        });
    }
}

fn interpolated_across(table: &Array2<f64>, times: &Array1<f64>) -> Array2<f64> {
    let timeline = super::series::order::Timeline::at(crate::linalg::dense::flat(times));
    let filled = super::series::interpolated(&timeline.arranged(&table.t()), &timeline.times);
    pick_rows(&filled, &timeline.steps).reversed_axes()
}
