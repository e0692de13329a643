//! Products of measurement vectors with thin factors, reading the vectors once for each.

mod lengthwise;
mod packed;
mod rounded;

use std::marker::PhantomData;
use std::ops::Range;

use ndarray::{Array1, Array2};

use super::Element;
use super::dense::{dot_slices, flat, flat_mut};
use super::panel::instruction_set;
use super::threads::{map_parts, parts_for, piece};
use packed::Packed;
use rounded::Rounded;

/// A complex vector is treated as a real one of twice the length, against each factor column and
/// that column times −i, so one real kernel serves both. A *projection* of `F` is the real array
/// whose row k holds the parts of `vₖᴴ F`; its squared norm is the measurement of `F Fᴴ`.
#[derive(Clone, Copy)]
pub struct Sensor<'a, T> {
    data: &'a [f64],
    layout: &'a Layout,
    count: usize,
    length: usize,
    /// Applied to the vectors, which are too large to copy.
    scale: f64,
    element: PhantomData<T>,
}

/// What a sensor reads: the vectors themselves, or a copy that is quicker.
pub enum Layout {
    Given,
    Packed(Packed),
    Rounded(Rounded),
}

/// What a pass does between projecting and combining.
#[derive(Clone, Copy)]
enum Middle<'a> {
    /// Keep the projection and combine nothing.
    Keep,
    /// Combine these coefficients and project nothing.
    Given(&'a [f64]),
    /// Weigh each row of the projection.
    Weigh(&'a [f64]),
    /// Replace each row by `weight · ⟨row, base⟩ · base`.
    Linearise { weights: &'a [f64], base: &'a [f64] },
}

impl Middle<'_> {
    /// Turns the projection of these `rows` into their coefficients. The rest of the `block` becomes zero.
    #[inline(always)]
    fn apply(self, rows: Range<usize>, width: usize, block: &mut [f64], kept: &mut Vec<f64>) {
        let ((used, spare), numbers) =
            (block.split_at_mut(rows.len() * width), rows.start * width..rows.end * width);
        spare.fill(0.0);
        match self {
            Self::Keep => kept.extend_from_slice(used),
            Self::Given(given) => used.copy_from_slice(&given[numbers]),
            Self::Weigh(weights) => {
                for (values, weight) in used.chunks_exact_mut(width.max(1)).zip(&weights[rows]) {
                    values.iter_mut().for_each(|value| *value *= weight);
                }
            }
            Self::Linearise { weights, base } => {
                for (at, weight) in weights[rows].iter().enumerate() {
                    let (values, base) =
                        (&mut used[at * width..][..width], &base[numbers.start + at * width..][..width]);
                    let along = weight * dot_slices(values, base);
                    values.iter_mut().zip(base).for_each(|(value, base)| *value = along * base);
                }
            }
        }
    }
}

/// What some of the vectors give: their rows of the projection, and a sum for each number of the columns.
struct Share {
    kept: Vec<f64>,
    sums: Vec<f64>,
}

impl<'a, T: Element> Sensor<'a, T> {
    pub fn new(vectors: &'a Array2<T>, scale: f64) -> Self {
        let (count, length) = (vectors.nrows(), vectors.ncols() * T::PARTS);
        let data = bytemuck::cast_slice(flat(vectors));
        Self { data, layout: &Layout::Given, count, length, scale, element: PhantomData }
    }

    /// The quickest layout that gives the same products.
    pub fn exact_layout(&self) -> Layout {
        Packed::of(self.data, self.length).map_or(Layout::Given, Layout::Packed)
    }

    /// A quicker one that gives about four digits, if there is one.
    pub fn rough_layout(&self) -> Option<Layout> {
        Rounded::of(self.data, self.length, self.scale).map(Layout::Rounded)
    }

    pub fn reading(self, layout: &'a Layout) -> Self {
        Self { layout, ..self }
    }

    pub fn project(&self, factor: &Array2<T>) -> Array2<f64> {
        self.pass(factor, Middle::Keep).0
    }

    /// `Σ vₖ cₖ` for coefficients laid out as a projection: the adjoint of [`Self::project`].
    pub fn combine(&self, coefficients: &Array2<f64>) -> Array2<T> {
        let shape = (self.length / T::PARTS, coefficients.ncols() / T::PARTS);
        self.pass(&Array2::zeros(shape), Middle::Given(flat(coefficients))).1
    }

    /// `(Σ weights[k] · v vᴴ) · factor`.
    pub fn weighted_product(&self, weights: &Array1<f64>, factor: &Array2<T>) -> Array2<T> {
        self.pass(factor, Middle::Weigh(flat(weights))).1
    }

    /// `Jᵀ W J · direction`, where `J` is half the Jacobian of the measurements at the factor
    /// whose projection is `base`.
    pub fn normal_product(
        &self,
        base: &Array2<f64>,
        weights: &Array1<f64>,
        direction: &Array2<T>,
    ) -> Array2<T> {
        self.pass(direction, Middle::Linearise { weights: flat(weights), base: flat(base) }).1
    }

    fn pass(&self, factor: &Array2<T>, middle: Middle) -> (Array2<f64>, Array2<T>) {
        let (length, rank, width) = (self.length, factor.ncols(), factor.ncols() * T::PARTS);
        // Rounded vectors are scaled already.
        let scale = if let Layout::Rounded(_) = self.layout { 1.0 } else { self.scale };
        let mut columns = vec![0.0; width * length];
        for ((i, j), value) in factor.indexed_iter() {
            let (re, im, at) = (value.re() * scale, value.im() * scale, (j * length + i) * T::PARTS);
            columns[at] = re;
            if T::PARTS == 2 {
                (columns[at + 1], columns[at + length], columns[at + length + 1]) = (im, im, -re);
            }
        }
        let (arch, columns, parts) = (instruction_set(), &columns[..], parts_for(self.data.len() * width));
        let ranges = (0..parts).map(|part| piece(self.count, part, parts)).collect();
        let shares = match self.layout {
            Layout::Given => map_parts(ranges, |range| {
                arch.dispatch(lengthwise::Pass { vectors: self.data, length, range, columns, middle })
            }),
            Layout::Rounded(vectors) => map_parts(ranges, |range| {
                arch.dispatch(lengthwise::Pass { vectors, length, range, columns, middle })
            }),
            Layout::Packed(vectors) => vec![arch.dispatch(packed::Pass { vectors, columns, middle })],
        };
        // Single precision has overflowed.
        if matches!(self.layout, Layout::Rounded(_))
            && shares.iter().any(|share| !share.sums.iter().sum::<f64>().is_finite())
        {
            return self.reading(&Layout::Given).pass(factor, middle);
        }
        let (mut projection, mut combined) = (Vec::new(), Array2::<T>::zeros(factor.raw_dim()));
        for Share { kept, sums } in shares {
            projection.extend(kept);
            for (i, row) in flat_mut(&mut combined).chunks_exact_mut(rank.max(1)).enumerate() {
                for (j, value) in row.iter_mut().enumerate() {
                    let at = (j * length + i) * T::PARTS;
                    *value += match T::PARTS {
                        1 => T::from_real(sums[at]),
                        _ => {
                            T::from_parts(sums[at] - sums[at + length + 1], sums[at + 1] + sums[at + length])
                        }
                    }
                    .mul_real(scale);
                }
            }
        }
        let rows = if matches!(middle, Middle::Keep) { self.count } else { 0 };
        (Array2::from_shape_vec((rows, width), projection).expect("one row for each vector"), combined)
    }
}
