//! The root of a tiny, well-conditioned matrix by cyclic Jacobi rotations, with no allocation. In a
//! long stack, calling LAPACK would cost many times the arithmetic.
//!
//! G. H. Golub and C. F. Van Loan, "Matrix Computations", 4th edition, section 8.5.

use crate::linalg::Element;

/// Above this share of the largest, an eigenvalue of so small a matrix is beyond any rounding that its
/// entries can show.
const SURELY_POSITIVE: f64 = 2e-5;
/// Convergence is quadratic, and takes about five.
const MAX_SWEEPS: usize = 12;
/// Within these, no square leaves the range of a double.
const SIZES: std::ops::Range<f64> = 1e-100..1e100;

type Square<T, const N: usize> = [[T; N]; N];

pub struct Tiny {
    pub smallest: f64,
    /// As the report defines it.
    pub residual: f64,
}

/// Writes the root, or the inverse root. `None` for a matrix that is larger or needs more care.
pub fn root<T: Element>(matrix: &[T], inverse: bool, out: &mut [T]) -> Option<Tiny> {
    match matrix.len() {
        1 => of_size::<T, 1>(matrix, inverse, out),
        4 => of_size::<T, 2>(matrix, inverse, out),
        9 => of_size::<T, 3>(matrix, inverse, out),
        16 => of_size::<T, 4>(matrix, inverse, out),
        25 => of_size::<T, 5>(matrix, inverse, out),
        36 => of_size::<T, 6>(matrix, inverse, out),
        _ => None,
    }
}

#[inline(always)]
fn square_of<T, const N: usize>(entry: impl Fn(usize, usize) -> T) -> Square<T, N> {
    std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j)))
}

#[inline(always)]
fn product<T: Element, const N: usize>(a: &Square<T, N>, b: &Square<T, N>) -> Square<T, N> {
    square_of(|i, j| (0..N).fold(T::zero(), |sum, k| sum + a[i][k] * b[k][j]))
}

/// Leaves the eigenvalues on the diagonal, and returns the eigenvectors as columns.
fn diagonalise<T: Element, const N: usize>(a: &mut Square<T, N>) -> Option<Square<T, N>> {
    let mut vectors = square_of(|i, j| T::from_real(f64::from(i == j)));
    for _ in 0..MAX_SWEEPS {
        let mut is_diagonal = true;
        for p in 0..N {
            for q in p + 1..N {
                let (off, first, second) = (a[p][q], a[p][p].re(), a[q][q].re());
                if off.square() <= (0.5 * f64::EPSILON).powi(2) * (first * second).abs() {
                    continue;
                }
                is_diagonal = false;
                let half = 0.5 * (second - first);
                // The rotation's tangent, over the size of the entry that it clears.
                let slope = 1.0 / (half + (half * half + off.square()).sqrt().copysign(half));
                let shift = slope * off.square();
                let cosine = 1.0 / (1.0 + slope * shift).sqrt();
                let sine = off.mul_real(slope * cosine);
                let turned =
                    |x: T, y: T| (x.mul_real(cosine) - y * sine.conj(), x * sine + y.mul_real(cosine));
                for k in 0..N {
                    (vectors[k][p], vectors[k][q]) = turned(vectors[k][p], vectors[k][q]);
                    if k != p && k != q {
                        (a[k][p], a[k][q]) = turned(a[k][p], a[k][q]);
                        (a[p][k], a[q][k]) = (a[k][p].conj(), a[k][q].conj());
                    }
                }
                (a[p][p], a[q][q]) = (T::from_real(first - shift), T::from_real(second + shift));
                (a[p][q], a[q][p]) = (T::zero(), T::zero());
            }
        }
        if is_diagonal {
            return Some(vectors);
        }
    }
    None
}

fn of_size<T: Element, const N: usize>(matrix: &[T], inverse: bool, out: &mut [T]) -> Option<Tiny> {
    let given: Square<T, N> = square_of(|i, j| matrix[i * N + j]);
    let mut diagonal = square_of(|i, j| (given[i][j] + given[j][i].conj()).mul_real(0.5));
    let vectors = diagonalise::<T, N>(&mut diagonal)?;
    let values: [f64; N] = std::array::from_fn(|k| diagonal[k][k].re());
    let (smallest, largest) =
        (values.into_iter().fold(f64::MAX, f64::min), values.into_iter().fold(0.0, f64::max));
    if !(SIZES.contains(&largest) && values.iter().all(|&value| value > SURELY_POSITIVE * largest)) {
        return None;
    }
    let roots = values.map(|value| if inverse { 1.0 / value.sqrt() } else { value.sqrt() });
    let root: Square<T, N> = square_of(|i, j| {
        (0..N).fold(T::zero(), |sum, k| sum + (vectors[i][k] * vectors[j][k].conj()).mul_real(roots[k]))
    });
    out.copy_from_slice(root.as_flattened());
    let (found, wanted) = match inverse {
        true => (product(&product(&root, &given), &root), square_of(|i, j| T::from_real(f64::from(i == j)))),
        false => (product(&root, &root), given),
    };
    let pairs = found.as_flattened().iter().zip(wanted.as_flattened());
    let (error, size) = pairs.fold((0.0, 0.0), |(error, size), (&found, &wanted)| {
        (error + (found - wanted).square(), size + wanted.square())
    });
    Some(Tiny { smallest, residual: (error / size).sqrt() })
}
