//! Holds whole rows and columns of the sketches out of a fit. Single entries would flatter it, since
//! the rest of their own sketch nearly gives them away.

use ndarray::{Array2, Array3, Axis};

use super::sketches::Sketches;
use crate::error::Result;
use crate::linalg::dense::{dot, mul, norm, outer};
use crate::linalg::random::Rng;
use crate::linalg::stats::unit_of;

/// One row and one column in this many are held out.
const SHARE: usize = 16;
/// A smaller sketch would lose too much with one row.
const LEAST_ROWS: usize = 4;

/// The sketches and their matrices, as the user gave them.
#[derive(Clone)]
pub struct Stacks {
    pub a: Array3<f64>,
    pub b: Option<Array3<f64>>,
    pub y: Array3<f64>,
}

impl Stacks {
    pub fn sketches(&self) -> Result<Sketches> {
        Sketches::new(&self.a, self.b.as_ref(), &self.y)
    }

    /// Whether `b` is `a`, and every sketch is symmetric up to single precision.
    pub fn are_symmetric(&self) -> bool {
        let rounding = 1e-6 * crate::linalg::stats::max_abs(&self.y);
        self.b.is_none()
            && self.y.indexed_iter().all(|((k, i, j), value)| (value - self.y[[k, j, i]]).abs() <= rounding)
    }

    /// The norm of the residual of `matrix · unit`, over that of the sketches.
    pub fn relative_residual(&self, matrix: &Array2<f64>, unit: f64) -> f64 {
        let size = unit_of(&self.y);
        let matrix = matrix * unit;
        let squares = self.residuals(&matrix).map(|residual| norm(&(residual / size)).powi(2));
        (squares.sum::<f64>() / self.y.len() as f64).sqrt()
    }

    fn residuals(&self, matrix: &Array2<f64>) -> impl Iterator<Item = Array2<f64>> {
        let sides = self.a.outer_iter().zip(self.b.as_ref().unwrap_or(&self.a).outer_iter());
        sides.zip(self.y.outer_iter()).map(move |((a, b), y)| outer(&mul(&a, matrix), &b) - y)
    }

    /// The sum of the squared residuals of `matrix`.
    fn misfit(&self, matrix: &Array2<f64>) -> f64 {
        self.residuals(matrix).map(|residual| dot(&residual, &residual)).sum()
    }
}

pub struct Trial<'a> {
    all: &'a Stacks,
    pub training: Stacks,
}

/// Root mean square errors, in the user's units.
#[derive(Clone, Copy, PartialEq)]
pub struct Score {
    pub held_out: f64,
    noise: f64,
}

impl Score {
    /// The part of the held-out error that is the matrix's.
    pub fn beyond_noise(self) -> f64 {
        (self.held_out.powi(2) - self.noise.powi(2)).max(0.0).sqrt()
    }
}

impl<'a> Trial<'a> {
    pub fn of(all: &'a Stacks, rng: &mut Rng) -> Option<Self> {
        let (_, rows, cols) = all.y.dim();
        if rows.min(cols) < LEAST_ROWS {
            return None;
        }
        let mut kept =
            |count: usize| rand::seq::index::sample(rng, count, count - count.div_ceil(SHARE)).into_vec();
        let rows = kept(rows);
        let cols = if all.b.is_some() { kept(cols) } else { rows.clone() };
        let b = all.b.as_ref().map(|b| b.select(Axis(1), &cols));
        Some(Self {
            all,
            training: Stacks {
                a: all.a.select(Axis(1), &rows),
                b,
                y: all.y.select(Axis(1), &rows).select(Axis(2), &cols),
            },
        })
    }

    /// Of a matrix that was fitted to the training part with this many unknowns.
    pub fn score(&self, matrix: &Array2<f64>, unknowns: usize) -> Score {
        let (fitted, count) = (self.training.misfit(matrix), self.training.y.len());
        Score {
            held_out: ((self.all.misfit(matrix) - fitted).max(0.0) / (self.all.y.len() - count) as f64)
                .sqrt(),
            noise: crate::linalg::stats::ratio(fitted, count.saturating_sub(unknowns) as f64).sqrt(),
        }
    }
}
