//! Plentiful entries that are a low-rank matrix and white noise.
//!
//! Then nothing is left for another model to predict, and a sampler would only reproduce the
//! least-squares fit and its Gaussian posterior. Each entry's error if it were held out follows from
//! its leverage `h`, as `residual / (1 − h)`.

use std::ops::Range;

use ndarray::{Array1, Array2};

use crate::completion::row_prior::RowPrior;
use crate::error::Result;
use crate::iteration::StopReason;
use crate::iteration::factored_cg::Descent;
use crate::linalg::dense::{hstack, row_dots};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::sparse::Sparse;
use crate::linalg::threads::map_parts;

use crate::completion::uncertainty::Uncertainty;
use crate::completion::{Accuracy, Figures, Fit, Method, Observed, Product, Run, Spread, UNRESOLVED};

/// Entries for each unknown, overall and in the thinnest line, from which a prior changes little.
const AMPLE: (f64, usize) = (4.0, 4);
/// The weakest component must be this many times the noise's largest, or it would need shrinking.
const CLEAR: f64 = 2.5;
/// No Gaussian draw among a billion lies so many deviations out.
const FURTHEST: f64 = 6.5;
/// A Gaussian's is 3.
const MAX_KURTOSIS: f64 = 3.3;
/// Neighbours that are this alike explain a quarter of a percent of each other.
const MAX_CORRELATION: f64 = 0.05;
/// The share by which a line's variance may differ from the rest, beyond chance.
const UNEVEN: f64 = 0.25;
/// The multiply-adds that the sums take for one residual.
const WORK_FOR_AN_ENTRY: usize = 12;

/// Sums over the residuals, each divided by the root of its share of the noise.
struct Residuals {
    /// Their squares, in each row and in each column.
    squares: [Array1<f64>; 2],
    /// The squares of their errors if they were held out.
    held_out: [Array1<f64>; 2],
    fourth_powers: f64,
    largest: f64,
    /// The products of neighbours and their count, along the rows and down the columns.
    neighbours: [(f64, f64); 2],
}

impl Residuals {
    fn of(observed: &Observed, residual: &Sparse, rank: usize) -> Self {
        // One less the leverage is about the product of a row's and a column's share.
        let inflation = observed.degrees.each_ref().map(|side| {
            side.iter().map(|&degree| (1.0 - rank as f64 / degree as f64).powf(-0.5)).collect::<Vec<f64>>()
        });
        let parts = map_parts(residual.partition(WORK_FOR_AN_ENTRY), |rows| {
            Self::of_rows(residual, rows, &inflation)
        });
        parts.into_iter().reduce(Self::joined).expect("at least one part")
    }

    fn of_rows(residual: &Sparse, rows: Range<usize>, inflation: &[Vec<f64>; 2]) -> Self {
        let zeros = || inflation.each_ref().map(|side| Array1::zeros(side.len()));
        let (mut squares, mut held_out) = (zeros(), zeros());
        let (mut fourth_powers, mut largest, mut neighbours) = (0.0, 0.0f64, [(0.0, 0.0); 2]);
        // The last value seen in each line, and the position that would be its neighbour.
        let mut above = vec![(usize::MAX, 0.0); residual.shape().1];
        if let Some(row) = rows.start.checked_sub(1) {
            for (&col, &value) in residual.row(row).0.iter().zip(residual.row(row).1) {
                above[col as usize] = (row + 1, value * (inflation[0][row] * inflation[1][col as usize]));
            }
        }
        for row in rows {
            let (mut left, mut row_squares, mut row_held_out) = ((usize::MAX, 0.0), 0.0, 0.0);
            for (&col, &value) in residual.row(row).0.iter().zip(residual.row(row).1) {
                let (col, factor) = (col as usize, inflation[0][row] * inflation[1][col as usize]);
                let value = value * factor;
                let (square, error) = (value * value, (value * factor).powi(2));
                (row_squares, row_held_out) = (row_squares + square, row_held_out + error);
                squares[1][col] += square;
                held_out[1][col] += error;
                for (sums, (at, before)) in neighbours.iter_mut().zip([(col, left), (row, above[col])]) {
                    let is_next = f64::from(before.0 == at);
                    *sums = (sums.0 + is_next * value * before.1, sums.1 + is_next);
                }
                (fourth_powers, largest) = (fourth_powers + square * square, largest.max(value.abs()));
                (left, above[col]) = ((col + 1, value), (row + 1, value));
            }
            (squares[0][row], held_out[0][row]) = (row_squares, row_held_out);
        }
        Self { squares, held_out, fourth_powers, largest, neighbours }
    }

    fn joined(mut self, other: Self) -> Self {
        for side in 0..2 {
            self.squares[side] += &other.squares[side];
            self.held_out[side] += &other.held_out[side];
            self.neighbours[side].0 += other.neighbours[side].0;
            self.neighbours[side].1 += other.neighbours[side].1;
        }
        self.fourth_powers += other.fourth_powers;
        self.largest = self.largest.max(other.largest);
        self
    }

    fn are_white(&self, observed: &Observed) -> bool {
        let count = observed.matrix.count() as f64;
        let variance = self.squares[0].iter().sum::<f64>() / count;
        let is_even = |(squares, &degree): (&f64, &usize)| {
            let ratio = squares / degree as f64 / variance;
            // The cube root of a variance is nearly Gaussian.
            (ratio.cbrt() - 1.0).abs() <= UNEVEN / 3.0 + 5.0 * (2.0 / 9.0 / degree as f64).sqrt()
        };
        let is_unrelated = |&(products, pairs): &(f64, f64)| {
            products.abs() <= variance * (MAX_CORRELATION * pairs + 4.0 * pairs.sqrt())
        };
        self.largest <= FURTHEST * variance.sqrt()
            && self.fourth_powers / count <= MAX_KURTOSIS * variance * variance
            && self.neighbours.iter().all(is_unrelated)
            && self.squares.iter().flatten().zip(observed.degrees.iter().flatten()).all(is_even)
    }
}

/// The fit as the answer, if its residual is white noise and its components stand clear of that.
pub fn answer(observed: &Observed, fit: &Descent, residual: Sparse, run: &mut Run) -> Result<Option<Fit>> {
    let (rank, (rows, cols), count) = (fit.factors.rank(), residual.shape(), residual.count());
    let is_ample = observed.oversampling(rank) >= AMPLE.0
        && observed.degrees.iter().flatten().all(|&degree| degree >= AMPLE.1 * rank)
        && observed.sides.iter().all(|side| side.empty_lines() == 0);
    if !run.settings.allows_even_noise || !is_ample || fit.stop != StopReason::Tolerance {
        return Ok(None);
    }
    let noise = (fit.misfit / (count - unknowns((rows, cols), rank)) as f64).sqrt();
    let (svd, residuals) = (fit.factors.svd()?, Residuals::of(observed, &residual, rank));
    let edge = noise * ((rows as f64).sqrt() + (cols as f64).sqrt()) / observed.density().sqrt();
    let columns = observed.side_of(1);
    let root_mean = |squares: f64| (squares / count as f64).sqrt();
    let rmse = root_mean(residuals.held_out[0].iter().sum());
    let moments = observed.moments(columns);
    let baseline_rmse = root_mean(moments.iter().map(|line| line.deviation().powi(2) * line.count).sum());
    // Close to the means, the contest has to tell whether they are beaten.
    if svd.values[rank - 1] < CLEAR * edge || rmse > 0.9 * baseline_rmse || !residuals.are_white(observed) {
        return Ok(None);
    }
    run.note(format!(
        "{rank} components stand clear in the spectrum, and what they leave is white noise. With so many entries their least-squares fit is the best estimate, and its errors are those of leaving each entry out."
    ));
    let factors = Factors::balanced(&svd);
    // The posterior has a last coordinate for offsets, which this prior holds at zero.
    const FIXED: f64 = 1e12;
    let sides = [&factors.left, &factors.right];
    let precisions = sides.map(|side| {
        (side.nrows() as f64 / row_dots(&side.t(), &side.t())).into_iter().chain([FIXED]).collect()
    });
    let weights = [Array1::from_elem(rows, noise.powi(-2)), Array1::ones(cols)];
    let lines = moments.len();
    let uncertainty = Uncertainty::new(
        sides.map(|side| hstack(&[side, &Array2::zeros((side.nrows(), 1))])),
        precisions,
        weights,
    )
    .expanded(observed, columns, &Array1::from_elem(lines, observed.unit), &Array1::ones(lines));
    let product = Product::without_offsets(factors).expanded(observed);
    let row_prior = RowPrior::of(&product, Array1::from_elem(lines, noise))?.times(observed.unit);
    let accuracy = |(squares, line): (&f64, &crate::linalg::stats::Moments)| {
        let [error, baseline_error] =
            [(squares / line.count).sqrt(), line.deviation()].map(|error| error * observed.unit);
        Accuracy { error, baseline_error, is_determined: error < UNRESOLVED * baseline_error }
    };
    let figures = Figures {
        rmse: rmse * observed.unit,
        baseline_rmse: baseline_rmse * observed.unit,
        columns: residuals.held_out[columns].iter().zip(&moments).map(accuracy).collect(),
        noise_std: noise * observed.unit,
        beats_means: true,
        unexplained: rmse / baseline_rmse,
        strong_rank: rank,
    };
    Ok(Some(Fit {
        figures: Some(figures),
        spread: Some(Spread::LowRank(Box::new(uncertainty))),
        row_prior: Some(row_prior),
        ..Fit::new(Method::LeastSquares.name(), fit.stop, product)
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{gaussian, seeded};

    #[test]
    fn sums_over_bands_of_rows_join_to_those_of_the_whole_table() {
        let table: Array2<f64> = gaussian((9, 7), &mut seeded(1, "table"));
        let is_known = |row: usize, col: usize| !(3 * row + col).is_multiple_of(5);
        let table = Array2::from_shape_fn(table.dim(), |(i, j)| f64::from(is_known(i, j)) * table[[i, j]]);
        let entries = table.indexed_iter().filter(|((i, j), _)| is_known(*i, *j));
        let entries: Vec<_> = entries.map(|((i, j), &value)| (i as u32, j as u32, value)).collect();
        let residual = Sparse::from_entries(table.dim(), entries.into_iter());
        let inflation = [vec![2.0; 9], vec![1.5; 7]];
        let sums = Residuals::of_rows(&residual, 0..4, &inflation).joined(Residuals::of_rows(
            &residual,
            4..9,
            &inflation,
        ));

        let scaled = &table * 3.0;
        let is_near = |a: f64, b: f64| (a - b).abs() < 1e-9;
        for (side, across) in [ndarray::Axis(1), ndarray::Axis(0)].into_iter().enumerate() {
            let squares = scaled.pow2().sum_axis(across);
            assert!(squares.iter().zip(&sums.squares[side]).all(|(&a, &b)| is_near(a, b)));
            assert!(squares.iter().zip(&sums.held_out[side]).all(|(&a, &b)| is_near(9.0 * a, b)));
            let products =
                &scaled.slice_axis(across, (1..).into()) * &scaled.slice_axis(across, (..-1).into());
            assert!(is_near(sums.neighbours[side].0, products.sum()));
            assert_eq!(
                sums.neighbours[side].1,
                products.iter().filter(|&&value| value != 0.0).count() as f64
            );
        }
        assert!(is_near(sums.fourth_powers, scaled.powi(4).sum()));
        assert!(is_near(sums.largest, crate::linalg::stats::max_abs(&scaled)));
    }
}
