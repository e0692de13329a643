//! LAPACK's preconditioned Jacobi SVD, whose accuracy does not depend on the scale of the columns.
#![allow(unsafe_code)]

use std::ffi::c_char;

use ndarray::{Array1, Array2, s};

use super::dense::{Eigen, flat_mut, is_finite};
use super::ffi::int;
use super::{Breakdown, Element};

/// The eigendecomposition of `factor · factorᴴ`, where the factor's rows may differ widely in size.
pub fn eigen_of_square<T: Element>(factor: &Array2<T>) -> Result<Eigen<T>, Breakdown> {
    let n = factor.nrows();
    // LAPACK sees the transpose, whose right singular vectors are the conjugates of those wanted.
    let mut matrix = Array2::<T>::zeros((n, n));
    matrix.slice_mut(s![.., ..factor.ncols()]).assign(factor);
    let (mut left, mut right) = (vec![T::zero(); n * (n + 1)], Array2::<T>::zeros((n + 1, n)));
    let (mut values, mut work) = (vec![0.0; n], vec![T::zero(); 2 * n * n + 70 * n + 4200]);
    let (mut real_work, mut int_work, mut info) = (vec![0.0; 2 * n + 7], vec![0; 4 * n + 4], 0);
    // Column scaling, both sets of vectors, the full range, no transposing and no perturbation.
    let [a, u, v, r, t, p] = b"CUVNNN".map(|letter| letter as c_char);
    let (size, work_length) = (int(n), int(work.len()));
    if !is_finite(&matrix) {
        return Err(Breakdown("Jacobi decomposition"));
    }
    let (matrix, vectors) = (flat_mut(&mut matrix).as_mut_ptr(), flat_mut(&mut right).as_mut_ptr());
    // SAFETY: every buffer has at least the size that LAPACK documents for a square matrix, and an
    // element is one double or two, as the routine chosen expects.
    unsafe {
        if T::PARTS == 1 {
            lapack_sys::dgejsv_(
                &a,
                &u,
                &v,
                &r,
                &t,
                &p,
                &size,
                &size,
                matrix.cast(),
                &size,
                values.as_mut_ptr(),
                left.as_mut_ptr().cast(),
                &size,
                vectors.cast(),
                &size,
                work.as_mut_ptr().cast(),
                &work_length,
                int_work.as_mut_ptr(),
                &mut info,
            );
        } else {
            lapack_sys::zgejsv_(
                &a,
                &u,
                &v,
                &r,
                &t,
                &p,
                &size,
                &size,
                matrix.cast(),
                &size,
                values.as_mut_ptr(),
                left.as_mut_ptr().cast(),
                &size,
                vectors.cast(),
                &size,
                work.as_mut_ptr().cast(),
                &work_length,
                real_work.as_mut_ptr(),
                &int(real_work.len()),
                int_work.as_mut_ptr(),
                &mut info,
            );
        }
    }
    // The two differ only if the values had to be scaled against overflow.
    let is_unscaled = if T::PARTS == 1 { work[0] == work[1] } else { real_work[0] == real_work[1] };
    if info != 0 || !is_unscaled {
        return Err(Breakdown("Jacobi decomposition"));
    }
    Ok(Eigen {
        values: Array1::from(values).powi(2),
        vectors: right.slice(s![..n, ..]).mapv(|value| value.conj()).reversed_axes(),
    })
}
