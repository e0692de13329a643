//! The entries in the frame that the solvers use: no empty lines, the longer side as rows, and
//! values of unit size.

use ndarray::{Array1, Array2};

use crate::array::Entries;
use crate::iteration::Report;
use crate::iteration::factored_cg::FactoredLoss;
use crate::linalg::Breakdown;
use crate::linalg::dense::{dot_slices, floored_inverse, inner, mul, pick_rows};
use crate::linalg::low_rank::{Factors, unknowns};
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::unit_of;

/// One side of the user's matrix.
pub struct Side {
    pub length: usize,
    /// The user's position of each line that has entries.
    pub used: Vec<usize>,
    pub labels: Option<Vec<String>>,
}

impl Side {
    /// Renumbers `indices` so that they skip the empty lines.
    fn compact(length: usize, indices: &mut [u32], labels: Option<Vec<String>>) -> Self {
        let mut renumbered = vec![0u32; length];
        indices.iter().for_each(|&index| renumbered[index as usize] = 1);
        let used: Vec<usize> = (0..length).filter(|&line| renumbered[line] == 1).collect();
        if used.len() < length {
            used.iter().zip(0..).for_each(|(&line, position)| renumbered[line] = position);
            indices.iter_mut().for_each(|index| *index = renumbered[*index as usize]);
        }
        Self { length, used, labels }
    }

    pub fn empty_lines(&self) -> usize {
        self.length - self.used.len()
    }

    /// Spreads the solver's rows over the user's lines, with `filler` on the empty ones.
    pub fn expand(&self, rows: &Array2<f64>, filler: &Array1<f64>) -> Array2<f64> {
        let mut full = Array2::from_shape_fn((self.length, rows.ncols()), |(_, k)| filler[k]);
        self.used.iter().zip(rows.rows()).for_each(|(&line, row)| full.row_mut(line).assign(&row));
        full
    }

    /// What the user calls the line at `position`.
    pub fn name(&self, position: usize) -> String {
        self.labels
            .as_ref()
            .map_or_else(|| position.to_string(), |labels| crate::error::quoted(&labels[position]))
    }
}

pub struct Observed {
    pub matrix: Sparse,
    /// What the values were divided by.
    pub unit: f64,
    /// The solver's rows, then its columns.
    pub sides: [Side; 2],
    /// Whether the solver's rows are the user's columns.
    pub transposed: bool,
    pub degrees: [Vec<usize>; 2],
    energy: f64,
    /// Every few rows of a large matrix, and that stride: enough to estimate a line search from.
    sample: Option<(Sparse, usize)>,
}

impl Observed {
    pub fn new(mut entries: Entries, report: &mut Report) -> Self {
        let mut sides = [
            Side::compact(entries.shape.0, &mut entries.rows, entries.row_labels.take()),
            Side::compact(entries.shape.1, &mut entries.cols, entries.col_labels.take()),
        ];
        // The kernels revisit the column side at random, so the smaller one goes there.
        let transposed = sides[0].used.len() < sides[1].used.len();
        if transposed {
            sides.swap(0, 1);
            std::mem::swap(&mut entries.rows, &mut entries.cols);
        }
        let mut matrix = Sparse::from_entries((sides[0].used.len(), sides[1].used.len()), entries.iter());
        let repeats = entries.values.len() - matrix.count();
        if repeats > 0 {
            report.warn(
                "repeated_entries",
                format!(
                    "{repeats} entries repeat an earlier row and column. Each cell's values were averaged."
                ),
            );
        }
        let unit = unit_of(&matrix.values);
        matrix.values.iter_mut().for_each(|value| *value /= unit);
        let (degrees, energy) = (matrix.degrees(), dot_slices(&matrix.values, &matrix.values));
        let stride = (matrix.count() / 60_000).min(matrix.rows() / 800).min(16);
        let sample = (stride >= 3).then(|| {
            let rows = (0..matrix.rows())
                .step_by(stride)
                .zip(0..)
                .map(|(row, position)| (position, matrix.row(row)));
            let entries = rows.flat_map(|(position, (cols, values))| {
                cols.iter().zip(values).map(move |(&col, &value)| (position, col, value))
            });
            (Sparse::from_entries((matrix.rows().div_ceil(stride), matrix.shape().1), entries), stride)
        });
        Self { matrix, unit, sides, transposed, degrees, energy, sample }
    }

    /// Entries for each unknown at this rank.
    pub fn oversampling(&self, rank: usize) -> f64 {
        self.matrix.count() as f64 / unknowns(self.matrix.shape(), rank).max(1) as f64
    }

    pub fn max_rank(&self) -> usize {
        self.matrix.shape().1
    }

    /// Swaps a (rows, columns) pair between the user's frame and the solver's.
    pub fn reorient<T>(&self, [first, second]: [T; 2]) -> [T; 2] {
        if self.transposed { [second, first] } else { [first, second] }
    }

    /// The user's factors, restricted to the lines in use, in the solver's frame.
    pub fn adopt(&self, factors: Factors) -> Factors {
        let [left, right] = self.reorient([factors.left, factors.right]);
        Factors {
            left: pick_rows(&left, &self.sides[0].used) / self.unit,
            right: pick_rows(&right, &self.sides[1].used),
        }
    }

    /// The entries with what `factors` explain taken away.
    pub fn residual(&self, factors: &Factors) -> Sparse {
        let mut residual = self.matrix.clone();
        for (value, (row, col, _)) in residual.values.iter_mut().zip(self.matrix.entries()) {
            *value -= factors.at(row as usize, col as usize);
        }
        residual
    }

    pub fn relative_residual(&self, factors: &Factors) -> f64 {
        crate::linalg::stats::ratio(2.0 * self.matrix.loss_and_gradient(factors).0, self.energy).sqrt()
    }
}

/// Divides each line by the share of its cells that were observed.
pub fn divide_by_density(factors: &mut Factors, degrees: &[Vec<usize>; 2]) {
    let (rows, cols) = factors.shape();
    for (factor, degrees, across) in
        [(&mut factors.left, &degrees[0], cols), (&mut factors.right, &degrees[1], rows)]
    {
        let rank = factor.ncols().max(1);
        for (line, &degree) in crate::linalg::dense::flat_mut(factor).chunks_exact_mut(rank).zip(degrees) {
            let weight = across as f64 / degree.max(1) as f64;
            line.iter_mut().for_each(|value| *value *= weight);
        }
    }
}

impl FactoredLoss for Observed {
    fn energy(&self) -> f64 {
        self.energy
    }

    fn loss_and_gradient(&self, at: &Factors) -> (f64, Factors) {
        self.matrix.loss_and_gradient(at)
    }

    fn loss_along(&self, at: &Factors, direction: &Factors) -> [f64; 4] {
        self.matrix.loss_along(at, direction)
    }

    fn estimated_loss_along(&self, at: &Factors, direction: &Factors) -> Option<[f64; 4]> {
        let (sample, stride) = self.sample.as_ref()?;
        let thinned = |factors: &Factors| Factors {
            left: factors.left.slice(ndarray::s![..;*stride, ..]).to_owned(),
            right: factors.right.clone(),
        };
        let scale = self.matrix.count() as f64 / sample.count() as f64;
        Some(sample.loss_along(&thinned(at), &thinned(direction)).map(|coefficient| coefficient * scale))
    }

    /// Completion's descents use no ridge, so the other factor's Gram matrix is all there is.
    fn precondition(&self, at: &Factors, _: &Array1<f64>, gradient: &Factors) -> Result<Factors, Breakdown> {
        let inverse_gram = |factor: &Array2<f64>| floored_inverse(&inner(factor, factor), 1e-14);
        let mut scaled = Factors {
            left: mul(&gradient.left, &inverse_gram(&at.right)?),
            right: mul(&gradient.right, &inverse_gram(&at.left)?),
        };
        divide_by_density(&mut scaled, &self.degrees);
        Ok(scaled)
    }
}
