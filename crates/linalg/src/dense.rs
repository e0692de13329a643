//! Dense products and factorisations, real or complex, in any memory order.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayRef, ArrayRef1, ArrayRef2, Axis, Dimension, Zip, s};
use ndarray_linalg::{Cholesky as _, Diag, JobSvd, QR, SVDDC, SolveTriangular, UPLO};

use super::threads::{map_parts, parts_for, piece, size_blas_for};
use super::{Breakdown, Element, lapack};

/// The real part of `Σ conj(a)·b`.
pub fn dot<T: Element, D: Dimension>(a: &ArrayRef<T, D>, b: &ArrayRef<T, D>) -> f64 {
    match (a.as_slice(), b.as_slice()) {
        (Some(a), Some(b)) => dot_slices(bytemuck::cast_slice(a), bytemuck::cast_slice(b)),
        _ => Zip::from(a).and(b).fold(0.0, |sum, x, y| sum + (x.conj() * *y).re()),
    }
}

#[inline]
pub fn dot_slices(a: &[f64], b: &[f64]) -> f64 {
    // Separate sums let the compiler use vector registers.
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(x, y)| x * y).sum();
    if a_blocks.is_empty() {
        return rest;
    }
    let mut sums = [0.0; 8];
    for (x, y) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..8 {
            sums[lane] += x[lane] * y[lane];
        }
    }
    sums.iter().sum::<f64>() + rest
}

/// The Frobenius norm.
pub fn norm<T: Element, D: Dimension>(a: &ArrayRef<T, D>) -> f64 {
    dot(a, a).sqrt()
}

pub fn scaled<T: Element, D: Dimension>(a: &ArrayRef<T, D>, by: f64) -> ndarray::Array<T, D> {
    a.mapv(|value| value.mul_real(by))
}

/// A row-major copy.
pub fn row_major<T: Clone>(a: &ArrayRef2<T>) -> Array2<T> {
    a.as_standard_layout().into_owned()
}

pub fn adjoint<T: Element>(a: &ArrayRef2<T>) -> Array2<T> {
    a.t().mapv(|value| value.conj())
}

/// `(a + aᴴ) / 2`.
pub fn hermitian_part<T: Element>(a: &ArrayRef2<T>) -> Array2<T> {
    let mut result = row_major(a);
    for_each_lower(a.nrows(), |i, j| {
        let mean = a[[i, j]].mul_real(0.5) + a[[j, i]].conj().mul_real(0.5);
        result[[j, i]] = mean.conj();
        result[[i, j]] = mean;
    });
    result
}

/// Visits a lower triangle in tiles, so that touching the mirror element stays in cache.
pub fn for_each_lower(n: usize, mut visit: impl FnMut(usize, usize)) {
    const TILE: usize = 32;
    for top in (0..n).step_by(TILE) {
        for left in (0..=top).step_by(TILE) {
            for i in top..n.min(top + TILE) {
                (left..(i + 1).min(left + TILE)).for_each(|j| visit(i, j));
            }
        }
    }
}

/// `a · b`, row-major.
pub fn mul<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>) -> Array2<T> {
    let mut product = Array2::zeros((a.nrows(), b.ncols()));
    mul_over(a, b, &mut product);
    product
}

/// `out += a · b`.
pub fn mul_into<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>, out: &mut ArrayRef2<T>) {
    gemm(a, b, T::one(), out);
}

/// `out = a · b`.
pub fn mul_over<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>, out: &mut ArrayRef2<T>) {
    gemm(a, b, T::zero(), out);
}

fn gemm<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>, keep: T, out: &mut ArrayRef2<T>) {
    if a.is_empty() || b.is_empty() {
        return out.mapv_inplace(|value| value * keep);
    }
    // A general kernel would spend most of its time packing a single column.
    match (a.dim(), b.ncols()) {
        ((1, _), 1) => {
            let product =
                ndarray::Zip::from(a.row(0)).and(b.column(0)).fold(T::zero(), |sum, &a, &b| sum + a * b);
            return out.mapv_inplace(|value| value * keep + product);
        }
        ((_, 1), 1) => {
            let factor = b[[0, 0]];
            return out
                .column_mut(0)
                .zip_mut_with(&a.column(0), |value, &a| *value = *value * keep + a * factor);
        }
        _ => {}
    }
    let work = a.len() * b.ncols() * T::PARTS * T::PARTS;
    // A product of tall factors is cut along their long side. OpenBLAS's own threads would spin on after it.
    const TALL: usize = 64;
    let (rows, depth) = a.dim();
    let is_tall = rows >= TALL * depth.max(b.ncols());
    let parts = if is_tall || depth >= TALL * rows.max(b.ncols()) { parts_for(work) } else { 1 };
    size_blas_for(if parts > 1 { 0 } else { work });
    if parts > 1 && is_tall {
        let height = rows.div_ceil(parts);
        let shares = a.axis_chunks_iter(Axis(0), height).zip(out.axis_chunks_iter_mut(Axis(0), height));
        map_parts(shares.collect(), |(a, mut out)| general_mat_mul(T::one(), &a, b, keep, &mut out));
    } else if parts > 1 {
        let ranges = (0..parts).map(|part| piece(depth, part, parts)).collect();
        let shares = map_parts(ranges, |range| mul(&a.slice(s![.., range.clone()]), &b.slice(s![range, ..])));
        out.mapv_inplace(|value| if keep == T::zero() { keep } else { value * keep });
        shares.iter().for_each(|share| out.zip_mut_with(share, |sum, &term| *sum += term));
    } else {
        general_mat_mul(T::one(), a, b, keep, out);
    }
}

/// `aᴴ · b`.
pub fn inner<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>) -> Array2<T> {
    if T::PARTS == 1 { mul(&a.t(), b) } else { mul(&adjoint(a), b) }
}

/// `a · bᴴ`.
pub fn outer<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>) -> Array2<T> {
    if T::PARTS == 1 { mul(a, &b.t()) } else { mul(a, &adjoint(b)) }
}

/// The lower triangle of `a · aᴴ`; the rest is zero.
pub fn lower_square<T: Element>(a: &ArrayRef2<T>) -> Array2<T> {
    let mut result = Array2::zeros((a.nrows(), a.nrows()));
    size_blas_for(a.len() * a.nrows() / 2);
    match a.t().to_slice().filter(|_| T::PARTS == 1) {
        Some(transposed) => T::herk(transposed, true, a.dim(), flat_mut(&mut result)),
        None => T::herk(flat(&a.as_standard_layout()), false, a.dim(), flat_mut(&mut result)),
    }
    result
}

/// `a · aᴴ`, exactly Hermitian.
pub fn square<T: Element>(a: &ArrayRef2<T>) -> Array2<T> {
    mirrored(lower_square(a))
}

fn mirrored<T: Element>(mut lower: Array2<T>) -> Array2<T> {
    for_each_lower(lower.nrows(), |i, j| lower[[j, i]] = lower[[i, j]].conj());
    lower
}

/// `matrix · x` for a symmetric matrix of which only the lower triangle is read.
pub fn symmetric_mul(matrix: &Array2<f64>, x: &Array1<f64>) -> Array1<f64> {
    let mut product = Array1::zeros(x.len());
    size_blas_for(matrix.len() * 8);
    lapack::symv(flat(matrix), flat(x), flat_mut(&mut product));
    product
}

/// The elements of an array that the caller built row-major.
pub fn flat<T, D: Dimension>(a: &ArrayRef<T, D>) -> &[T] {
    a.as_slice().expect("a row-major array")
}

pub fn flat_mut<T, D: Dimension>(a: &mut ArrayRef<T, D>) -> &mut [T] {
    a.as_slice_mut().expect("a row-major array")
}

/// `a · diag(weights)`, row-major.
pub fn scale_columns<T: Element>(a: &ArrayRef2<T>, weights: &ArrayRef1<f64>) -> Array2<T> {
    let (mut result, weights) = (row_major(a), weights.to_vec());
    for row in flat_mut(&mut result).chunks_exact_mut(a.ncols().max(1)) {
        row.iter_mut().zip(&weights).for_each(|(value, &weight)| *value = value.mul_real(weight));
    }
    result
}

/// `diag(weights) · a`, row-major.
pub fn scale_rows<T: Element>(a: &ArrayRef2<T>, weights: &ArrayRef1<f64>) -> Array2<T> {
    let mut result = row_major(a);
    for (row, &weight) in flat_mut(&mut result).chunks_exact_mut(a.ncols().max(1)).zip(weights) {
        row.iter_mut().for_each(|value| *value = value.mul_real(weight));
    }
    result
}

/// The real inner product of each row of `a` with the same row of `b`.
pub fn row_dots<T: Element>(a: &ArrayRef2<T>, b: &ArrayRef2<T>) -> Array1<f64> {
    let (a, b) = (a.as_standard_layout(), b.as_standard_layout());
    let width = a.ncols() * T::PARTS;
    let (x, y): (&[f64], &[f64]) = (bytemuck::cast_slice(flat(&a)), bytemuck::cast_slice(flat(&b)));
    (0..a.nrows()).map(|i| dot_slices(&x[i * width..][..width], &y[i * width..][..width])).collect()
}

/// Joins blocks of equal height side by side, row-major.
pub fn hstack<T: Element>(blocks: &[&ArrayRef2<T>]) -> Array2<T> {
    let width = blocks.iter().map(|block| block.ncols()).sum();
    let mut joined = Array2::zeros((blocks[0].nrows(), width));
    let mut start = 0;
    for block in blocks {
        joined.slice_mut(s![.., start..start + block.ncols()]).assign(block);
        start += block.ncols();
    }
    joined
}

pub fn first_columns<T: Clone>(a: &ArrayRef2<T>, count: usize) -> Array2<T> {
    row_major(&a.slice(s![.., ..count.min(a.ncols())]))
}

/// The chosen rows, row-major.
pub fn pick_rows<T: Element>(a: &ArrayRef2<T>, rows: &[usize]) -> Array2<T> {
    let (width, a) = (a.ncols(), a.as_standard_layout());
    let mut picked = Vec::with_capacity(rows.len() * width);
    rows.iter().for_each(|row| picked.extend_from_slice(&flat(&a)[row * width..][..width]));
    Array2::from_shape_vec((rows.len(), width), picked).expect("whole rows")
}

/// The unit multiplier that makes a column's largest element real and positive.
pub fn fixing_phase<T: Element>(column: &ArrayRef1<T>) -> T {
    let largest = column.iter().fold(0.0f64, |largest, value| largest.max(value.abs()));
    // The first near-largest element, so that rounding cannot choose between ties.
    match column.iter().find(|value| value.abs() > largest * (1.0 - 1e-6)) {
        Some(value) => value.conj().div_real(value.abs()),
        None => T::one(),
    }
}

/// A Hermitian eigendecomposition, largest eigenvalue first, vectors in columns.
pub struct Eigen<T> {
    pub values: Array1<f64>,
    pub vectors: Array2<T>,
}

impl<T: Element> Eigen<T> {
    pub fn of(matrix: &ArrayRef2<T>) -> Result<Self, Breakdown> {
        Self::overwriting(row_major(matrix))
    }

    /// Works in the memory of a row-major `matrix`.
    pub fn overwriting(matrix: Array2<T>) -> Result<Self, Breakdown> {
        let (values, mut rows) = heevd(matrix, true)?;
        // LAPACK saw the transpose, whose eigenvectors are the conjugates.
        rows.mapv_inplace(|value| value.conj());
        Ok(Self { values, vectors: rows.reversed_axes() })
    }

    /// `V · f(Λ) · Vᴴ`.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Array2<T> {
        outer(&scale_columns(&self.vectors, &self.values.mapv(function)), &self.vectors)
    }

    /// `V · f(Λ)² · Vᴴ` over the leading `rank` eigenvalues, exactly Hermitian and with no copy of `V`.
    pub fn into_squared_map(self, rank: usize, function: impl Fn(f64) -> f64) -> Array2<T> {
        let (size, mut rows) = (self.vectors.nrows(), self.vectors.reversed_axes());
        for (mut row, &value) in rows.rows_mut().into_iter().zip(&self.values).take(rank) {
            let weight = function(value);
            row.mapv_inplace(|element| element.conj().mul_real(weight));
        }
        let mut lower = Array2::zeros((size, size));
        size_blas_for(size * size * rank / 2);
        T::herk(&flat(&rows.as_standard_layout())[..rank * size], true, (size, rank), flat_mut(&mut lower));
        mirrored(lower)
    }

    /// `V · √Λ` for the leading `rank` eigenvalues, negative ones counting as zero.
    pub fn factor(&self, rank: usize) -> Array2<T> {
        let roots = self.values.iter().take(rank).map(|value| value.max(0.0).sqrt());
        scale_columns(&first_columns(&self.vectors, rank), &roots.collect::<Array1<f64>>())
    }
}

/// The eigenvalues alone, largest first.
pub fn eigenvalues<T: Element>(matrix: &ArrayRef2<T>) -> Result<Array1<f64>, Breakdown> {
    Ok(heevd(row_major(matrix), false)?.0)
}

fn heevd<T: Element>(matrix: Array2<T>, with_vectors: bool) -> Result<(Array1<f64>, Array2<T>), Breakdown> {
    // Negating turns LAPACK's ascending order into a descending one.
    let mut buffer = matrix.mapv_into(|value| -value);
    let mut values = Array1::zeros(buffer.nrows());
    size_blas_for(buffer.len() * buffer.nrows());
    if is_finite(&buffer) && T::heevd(flat_mut(&mut buffer), flat_mut(&mut values), with_vectors) {
        Ok((-values, buffer))
    } else {
        Err(Breakdown("eigendecomposition"))
    }
}

pub fn is_finite<T: Element, D: Dimension>(a: &ArrayRef<T, D>) -> bool {
    a.fold(true, |finite, value| finite & value.re().is_finite() & value.im().is_finite())
}

/// The inverse of a PSD matrix, with eigenvalues raised to at least `floor` times the largest.
pub fn floored_inverse<T: Element>(matrix: &ArrayRef2<T>, floor: f64) -> Result<Array2<T>, Breakdown> {
    let eigen = Eigen::of(matrix)?;
    let least = eigen.values.first().map_or(0.0, |largest| largest * floor).max(1e-150);
    Ok(eigen.map(|value| 1.0 / value.max(least)))
}

/// A thin singular value decomposition `left · diag(values) · rightᵀ`, largest first.
#[derive(Clone)]
pub struct Svd {
    pub left: Array2<f64>,
    pub values: Array1<f64>,
    pub right: Array2<f64>,
}

impl Svd {
    pub fn of(matrix: &ArrayRef2<f64>) -> Result<Self, Breakdown> {
        if matrix.is_empty() {
            let none = |rows| Array2::zeros((rows, 0));
            let (left, right) = (none(matrix.nrows()), none(matrix.ncols()));
            return Ok(Self { left, values: Array1::zeros(0), right });
        }
        size_blas_for(matrix.len() * matrix.nrows().min(matrix.ncols()));
        match is_finite(matrix).then(|| lapack_layout(matrix).svddc(JobSvd::Some)) {
            Some(Ok((Some(left), values, Some(right)))) => {
                Ok(Self { left: row_major(&left), values, right: row_major(&right.t()) })
            }
            _ => Err(Breakdown("singular value decomposition")),
        }
    }

    /// Several times faster for a tall matrix whose condition number is at most `most`, and then less precise by its square.
    pub fn quick(matrix: &ArrayRef2<f64>, most: f64) -> Result<Self, Breakdown> {
        Self::by_gram(matrix, most).map_or_else(|| Self::of(matrix), Ok)
    }

    pub(super) fn by_gram(matrix: &ArrayRef2<f64>, most: f64) -> Option<Self> {
        let is_tall = matrix.nrows() >= matrix.ncols();
        let Eigen { values, vectors } = Eigen::overwriting(is_tall.then(|| square(&matrix.t()))?).ok()?;
        (values.last()? * most * most > values[0]).then(|| {
            let right = row_major(&vectors);
            let image = mul(matrix, &right);
            let values = image.pow2().sum_axis(Axis(0)).sqrt();
            Self { left: scale_columns(&image, &values.recip()), values, right }
        })
    }

    /// With each left vector's largest element positive.
    pub fn signed(self) -> Self {
        let signs: Array1<f64> =
            self.left.columns().into_iter().map(|column| fixing_phase(&column)).collect();
        Self { left: self.left * &signs, values: self.values, right: self.right * &signs }
    }

    pub fn truncated(&self, rank: usize) -> Self {
        Self {
            left: first_columns(&self.left, rank),
            values: self.values.iter().take(rank).copied().collect(),
            right: first_columns(&self.right, rank),
        }
    }
}

/// A fresh row-major copy: ndarray-linalg misreads the arbitrary strides of length-one axes.
fn lapack_layout<T: Element>(a: &ArrayRef2<T>) -> Array2<T> {
    let mut copy = Array2::zeros(a.raw_dim());
    copy.assign(a);
    copy
}

/// Orthonormal columns whose span holds those of `a`.
pub fn orthonormal<T: Element>(a: &ArrayRef2<T>) -> Result<Array2<T>, Breakdown> {
    if a.is_empty() {
        return Ok(Array2::zeros((a.nrows(), 0)));
    }
    size_blas_for(a.len() * a.ncols() / 16);
    // Two rounds of Cholesky QR are several times faster on tall matrices, where they hold.
    let round = |a: &ArrayRef2<T>| {
        let inverse = inverse_cholesky_factor(&inner(a, a))?;
        (norm(&inverse) * norm(a) < 1e6).then(|| outer(a, &inverse))
    };
    if let Some(basis) = round(a).and_then(|once| round(&once)) {
        return Ok(basis);
    }
    let (basis, _) = lapack_layout(a).qr().map_err(|_| Breakdown("QR factorisation"))?;
    Ok(row_major(&basis))
}

/// `L⁻¹` where `matrix = L Lᴴ`; `None` unless the matrix is positive definite.
pub fn inverse_cholesky_factor<T: Element>(matrix: &ArrayRef2<T>) -> Option<Array2<T>> {
    size_blas_for(matrix.len() * matrix.nrows() / 2);
    let lower = lapack_layout(matrix).cholesky(UPLO::Lower).ok()?;
    let identity = Array2::<T>::eye(matrix.nrows());
    lower.solve_triangular(UPLO::Lower, Diag::NonUnit, &identity).ok().filter(|l| is_finite(l))
}

/// The Cholesky factor of a real matrix.
pub struct Cholesky(Array2<f64>);

impl Cholesky {
    /// Factors in place, reading the lower triangle. `None` unless positive definite.
    pub fn of(mut matrix: Array2<f64>) -> Option<Self> {
        let n = matrix.nrows();
        // Its threads wait for each other often, which costs dearly on a busy machine and gains little below this size.
        const THREADED: usize = 1000;
        size_blas_for(if n < THREADED { 0 } else { n * n * n / 3 });
        lapack::potrf(flat_mut(&mut matrix), n).then_some(Self(matrix))
    }

    /// Factors a semidefinite matrix after the smallest relative ridge that allows it.
    pub fn regularised(matrix: &Array2<f64>) -> Result<Self, Breakdown> {
        let attempt = |ridge: f64| {
            let mut shifted = row_major(matrix);
            shifted.diag_mut().mapv_inplace(|value| value * (1.0 + ridge) + 1e-300);
            Self::of(shifted)
        };
        [1e-15, 1e-13, 1e-10, 1e-6].into_iter().find_map(attempt).ok_or(Breakdown("Cholesky factorisation"))
    }

    /// The matrix's inverse, in the factor's own memory.
    pub fn into_inverse(self) -> Option<Array2<f64>> {
        let (n, mut inverse) = (self.0.nrows(), self.0);
        size_blas_for(n * n * n / 3);
        lapack::potri(flat_mut(&mut inverse), n).then(|| {
            (0..n).for_each(|row| (0..row).for_each(|col| inverse[[col, row]] = inverse[[row, col]]));
            inverse
        })
    }

    pub fn solve(&self, right_side: &ArrayRef1<f64>) -> Array1<f64> {
        let mut solution: Array1<f64> = right_side.iter().copied().collect();
        lapack::potrs(flat(&self.0), flat_mut(&mut solution));
        solution
    }
}

/// The LU factors of a square matrix.
pub struct Lu {
    factors: Array2<f64>,
    pivots: Vec<i32>,
    /// An estimate, in the norm of the rows' sums.
    pub condition: f64,
}

impl Lu {
    /// Factors a row-major matrix in place. `None` if it is singular.
    pub fn of(mut matrix: Array2<f64>) -> Option<Self> {
        let n = matrix.nrows();
        size_blas_for(n * n * n / 3);
        let (pivots, condition) = lapack::getrf(flat_mut(&mut matrix), n)?;
        Some(Self { factors: matrix, pivots, condition })
    }

    /// Replaces each row `b` of a row-major array by the `x` with `matrix · x = b`.
    pub fn solve_rows(&self, mut rows: Array2<f64>) -> Array2<f64> {
        size_blas_for(self.factors.len() * rows.nrows());
        lapack::getrs(flat(&self.factors), &self.pivots, flat_mut(&mut rows));
        rows
    }
}

/// The mean of each column; zero when there are no rows.
pub fn column_means(a: &ArrayRef2<f64>) -> Array1<f64> {
    a.sum_axis(Axis(0)) / a.nrows().max(1) as f64
}

/// The eigenvalues of a general complex matrix, in no order.
pub fn general_eigenvalues(
    matrix: &ArrayRef2<super::Complex64>,
) -> Result<Array1<super::Complex64>, Breakdown> {
    use ndarray_linalg::EigVals;
    is_finite(matrix)
        .then(|| lapack_layout(matrix).eigvals().ok())
        .flatten()
        .ok_or(Breakdown("eigendecomposition"))
}
