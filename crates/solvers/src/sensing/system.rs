//! The measurements as a linear system, with unit vectors and values of unit size.

use ndarray::{Array1, Array2, Axis, s};

use crate::iteration::Report;
use crate::iteration::WarningCode;
use crate::linalg::Element;
use crate::linalg::dense::{self, flat_mut, row_dots, scale_rows, scaled};
use crate::linalg::rank_one;
use crate::linalg::stats::{max_abs, ratio, unit_of};

/// Whether products with the m × m kernel beat those with the vectors, in time and in memory.
pub fn kernel_pays(count: usize, size: usize) -> bool {
    count <= 12_000 && count <= size * size
}

pub struct System<T> {
    pub vectors: Array2<T>,
    pub values: Array1<f64>,
    /// What the matrix is divided by.
    pub unit: f64,
    /// Turns a residual here into the user's: the squared length of the vector, times `unit`.
    pub lengths: Array1<f64>,
    /// In the user's units.
    pub delta: f64,
}

impl<T: Element> System<T> {
    pub fn new(vectors: &Array2<T>, values: &Array1<f64>, delta: f64, report: &mut Report) -> Self {
        let size = unit_of(vectors);
        let vectors = scaled(vectors, 1.0 / size);
        let lengths = row_dots(&vectors, &vectors);
        if let Some(first) = lengths.iter().position(|&length| length == 0.0) {
            report.warn(
                WarningCode::ZeroVector,
                format!("Some vectors are zero, the first in row {first}. They measure nothing."),
            );
        }
        let vectors = scale_rows(&vectors, &lengths.mapv(|length| ratio(1.0, length.sqrt())));
        let lengths = lengths * size * size;
        let values =
            ndarray::Zip::from(values).and(&lengths).map_collect(|&value, &length| ratio(value, length));
        let unit = unit_of(&values);
        Self { vectors, values: values / unit, unit, lengths: lengths * unit, delta }
    }

    pub fn unknowns(&self) -> usize {
        let n = self.vectors.ncols();
        if T::PARTS == 1 { n * (n + 1) / 2 } else { n * n }
    }

    pub fn measure(&self, matrix: &Array2<T>) -> Array1<f64> {
        rank_one::measure(self.vectors.view(), matrix)
    }

    pub fn combine(&self, coefficients: &Array1<f64>) -> Array2<T> {
        rank_one::combine(self.vectors.view(), coefficients)
    }

    /// The largest absolute residual, in the user's units.
    pub fn worst(&self, residuals: &Array1<f64>) -> f64 {
        residuals
            .iter()
            .zip(&self.lengths)
            .fold(0.0, |worst, (residual, length)| worst.max(residual.abs() * length))
    }

    /// The lower triangle of `K = |U Uᴴ|∘²`, so that `measure(combine(c)) = K c`.
    pub fn kernel(&self) -> Array2<f64> {
        let mut kernel = dense::lower_square(&self.vectors);
        let count = kernel.nrows();
        // Touching only the triangle leaves the other half's pages unmapped.
        for (index, row) in flat_mut(&mut kernel).chunks_exact_mut(count).enumerate() {
            row[..=index].iter_mut().for_each(|value| *value = T::from_real(value.square()));
        }
        crate::array::Array::from_elements(kernel).into_elements()
    }

    /// The largest inner product of two different vectors, unless there are too many pairs.
    pub fn coherence(&self) -> Option<f64> {
        let (count, size) = self.vectors.dim();
        let strip_largest = |(index, strip): (usize, ndarray::ArrayView2<T>)| {
            let top = index * 256;
            let mut products = dense::outer(&strip, &self.vectors.slice(s![..top + strip.nrows(), ..]));
            products.slice_mut(s![.., top..]).diag_mut().fill(T::zero());
            max_abs(&products)
        };
        let strips = self.vectors.axis_chunks_iter(Axis(0), 256).enumerate();
        ((count as f64).powi(2) * (size as f64 + 50.0) < 5e10)
            .then(|| strips.map(strip_largest).fold(0.0, f64::max))
    }
}

/// Unit vectors all see the identity, about n/2 times more strongly than other directions.
/// Shrinking that part of `matrix` is a preconditioner.
pub fn damp_identity<T: Element>(matrix: &Array2<T>) -> Array2<T> {
    let n = matrix.nrows() as f64;
    let excess = matrix.diag().sum().re() / (n + 2.0);
    let mut damped = matrix.clone();
    damped.diag_mut().mapv_inplace(|value| value - T::from_real(excess));
    damped
}
