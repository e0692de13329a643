//! The raw BLAS and LAPACK routines that ndarray-linalg lacks or gets wrong.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_char, c_int};

use cblas_sys::{CblasConjTrans, CblasLower, CblasNoTrans, CblasRowMajor};
use ndarray::ScalarOperand;
use ndarray_linalg::{Lapack, Scalar};
use num_complex::Complex64;

use super::ffi::int;

/// `f64` or `Complex64`: what the solvers are generic over.
pub trait Element: Scalar<Real = f64> + Lapack + ScalarOperand + bytemuck::Pod + Send + Sync {
    /// Real numbers in one element.
    const PARTS: usize;
    /// Builds an element; a real one drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;
    /// Divide-and-conquer eigensolver on a whole column-major matrix. Returns false on failure.
    fn heevd(matrix: &mut [Self], values: &mut [f64], with_vectors: bool) -> bool;
    /// The lower triangle of `a aᴴ`, of the given `(size, rank)`, for a row-major `a`. If
    /// `is_adjoint`, then `a` holds `aᴴ`.
    fn herk(a: &[Self], is_adjoint: bool, shape: (usize, usize), out: &mut [Self]);
}

const UPPER: c_char = b'U' as c_char;
const LOWER: c_char = b'L' as c_char;

fn eigen_job(with_vectors: bool) -> c_char {
    (if with_vectors { b'V' } else { b'N' }) as c_char
}

impl Element for f64 {
    const PARTS: usize = 1;

    fn from_parts(re: f64, _: f64) -> Self {
        re
    }

    fn heevd(matrix: &mut [f64], values: &mut [f64], with_vectors: bool) -> bool {
        let n = values.len();
        assert_eq!(matrix.len(), n * n);
        // LAPACK's documented minimum, plus room for its blocked reduction.
        let mut work = vec![0.0; 1 + 70 * n + if with_vectors { 2 * n * n } else { 0 }];
        let mut int_work = vec![0; 3 + 5 * n];
        let mut info = 0;
        // SAFETY: every buffer has the length that is passed with it.
        unsafe {
            lapack_sys::dsyevd_(
                &eigen_job(with_vectors),
                // A tenth faster than from the upper triangle.
                &LOWER,
                &int(n),
                matrix.as_mut_ptr(),
                &int(n.max(1)),
                values.as_mut_ptr(),
                work.as_mut_ptr(),
                &int(work.len()),
                int_work.as_mut_ptr(),
                &int(int_work.len()),
                &mut info,
            );
        }
        info == 0
    }

    fn herk(a: &[f64], is_adjoint: bool, (n, k): (usize, usize), out: &mut [f64]) {
        assert!(a.len() == n * k && out.len() == n * n);
        // SAFETY: the lengths are asserted above.
        unsafe {
            cblas_sys::cblas_dsyrk(
                CblasRowMajor,
                CblasLower,
                if is_adjoint { CblasConjTrans } else { CblasNoTrans },
                int(n),
                int(k),
                1.0,
                a.as_ptr(),
                int(if is_adjoint { n } else { k }.max(1)),
                0.0,
                out.as_mut_ptr(),
                int(n.max(1)),
            );
        }
    }
}

impl Element for Complex64 {
    const PARTS: usize = 2;

    fn from_parts(re: f64, im: f64) -> Self {
        Complex64::new(re, im)
    }

    fn heevd(matrix: &mut [Self], values: &mut [f64], with_vectors: bool) -> bool {
        let n = values.len();
        assert_eq!(matrix.len(), n * n);
        let square = if with_vectors { n * n } else { 0 };
        // OpenBLAS's zgemv can read one column past its input, so both buffers get a spare one.
        let mut padded = [matrix, &vec![Self::default(); n + 4][..]].concat();
        let work_len = 1 + 70 * n + square;
        let mut work = vec![Self::default(); work_len + n + 4];
        let mut real_work = vec![0.0; 1 + 5 * n + 2 * square];
        let mut int_work = vec![0; 3 + 5 * n];
        let mut info = 0;
        // SAFETY: no buffer is shorter than the length passed, and Complex64 is two doubles.
        unsafe {
            lapack_sys::zheevd_(
                &eigen_job(with_vectors),
                &UPPER,
                &int(n),
                padded.as_mut_ptr().cast(),
                &int(n.max(1)),
                values.as_mut_ptr(),
                work.as_mut_ptr().cast(),
                &int(work_len),
                real_work.as_mut_ptr(),
                &int(real_work.len()),
                int_work.as_mut_ptr(),
                &int(int_work.len()),
                &mut info,
            );
        }
        matrix.copy_from_slice(&padded[..n * n]);
        info == 0
    }

    fn herk(a: &[Self], is_adjoint: bool, (n, k): (usize, usize), out: &mut [Self]) {
        assert!(a.len() == n * k && out.len() == n * n);
        // SAFETY: the lengths are asserted above, and Complex64 is two doubles.
        unsafe {
            cblas_sys::cblas_zherk(
                CblasRowMajor,
                CblasLower,
                if is_adjoint { CblasConjTrans } else { CblasNoTrans },
                int(n),
                int(k),
                1.0,
                a.as_ptr().cast(),
                int(if is_adjoint { n } else { k }.max(1)),
                0.0,
                out.as_mut_ptr().cast(),
                int(n.max(1)),
            );
        }
    }
}

/// Cholesky factorisation in place, from a row-major lower triangle. False if not definite.
pub fn potrf(matrix: &mut [f64], n: usize) -> bool {
    assert_eq!(matrix.len(), n * n);
    let mut info = 0;
    // SAFETY: the length is asserted above.
    unsafe { lapack_sys::dpotrf_(&UPPER, &int(n), matrix.as_mut_ptr(), &int(n.max(1)), &mut info) };
    info == 0
}

/// Turns a factor from [`potrf`] into the lower triangle of the inverse. False if it is singular.
pub fn potri(factor: &mut [f64], n: usize) -> bool {
    assert_eq!(factor.len(), n * n);
    let mut info = 0;
    // SAFETY: the length is asserted above.
    unsafe { lapack_sys::dpotri_(&UPPER, &int(n), factor.as_mut_ptr(), &int(n.max(1)), &mut info) };
    info == 0
}

/// Solves in place with a factor from [`potrf`].
pub fn potrs(factor: &[f64], right_side: &mut [f64]) {
    assert_eq!(factor.len(), right_side.len() * right_side.len());
    let n = int(right_side.len());
    for transpose in [CblasNoTrans, cblas_sys::CblasTrans] {
        // SAFETY: the lengths are asserted above.
        unsafe {
            cblas_sys::cblas_dtrsv(
                CblasRowMajor,
                CblasLower,
                transpose,
                cblas_sys::CblasNonUnit,
                n,
                factor.as_ptr(),
                n.max(1),
                right_side.as_mut_ptr(),
                1,
            );
        }
    }
}

/// LU factorisation in place. Returns the pivots and an estimate of the condition number, unless it is singular.
pub fn getrf(matrix: &mut [f64], n: usize) -> Option<(Vec<c_int>, f64)> {
    assert!(n > 0 && matrix.len() == n * n);
    let sums = matrix.chunks_exact(n).map(|line| line.iter().map(|value| value.abs()).sum());
    let (size, mut pivots) = (sums.fold(0.0, f64::max), vec![0; n]);
    let (mut work, mut int_work, mut reciprocal, mut info) = (vec![0.0; 4 * n], vec![0; n], 0.0, 0);
    // SAFETY: every buffer has the size that LAPACK documents for these dimensions.
    unsafe {
        lapack_sys::dgetrf_(&int(n), &int(n), matrix.as_mut_ptr(), &int(n), pivots.as_mut_ptr(), &mut info);
        if info != 0 {
            return None;
        }
        lapack_sys::dgecon_(
            &(b'1' as c_char),
            &int(n),
            matrix.as_ptr(),
            &int(n),
            &size,
            &mut reciprocal,
            work.as_mut_ptr(),
            int_work.as_mut_ptr(),
            &mut info,
        );
    }
    Some((pivots, 1.0 / reciprocal))
}

/// Solves in place for right sides that follow each other, with the factors of a row-major matrix from [`getrf`].
pub fn getrs(factors: &[f64], pivots: &[c_int], right_sides: &mut [f64]) {
    let n = pivots.len();
    assert!(factors.len() == n * n && right_sides.len().is_multiple_of(n));
    assert!(pivots.iter().all(|pivot| (1..=int(n)).contains(pivot)));
    // SAFETY: the lengths and the pivots are asserted above.
    unsafe {
        lapack_sys::dgetrs_(
            &(b'T' as c_char),
            &int(n),
            &int(right_sides.len() / n),
            factors.as_ptr(),
            &int(n),
            pivots.as_ptr(),
            right_sides.as_mut_ptr(),
            &int(n),
            &mut 0,
        );
    }
}

/// `out = matrix · x`, reading only a row-major lower triangle.
pub fn symv(matrix: &[f64], x: &[f64], out: &mut [f64]) {
    assert!(matrix.len() == x.len() * x.len() && out.len() == x.len());
    let n = int(x.len());
    // SAFETY: the lengths are asserted above.
    unsafe {
        cblas_sys::cblas_dsymv(
            CblasRowMajor,
            CblasLower,
            n,
            1.0,
            matrix.as_ptr(),
            n.max(1),
            x.as_ptr(),
            1,
            0.0,
            out.as_mut_ptr(),
            1,
        );
    }
}

unsafe extern "C" {
    safe fn openblas_set_num_threads(count: c_int);
    safe fn openblas_get_config() -> *const c_char;
}

pub fn set_blas_threads(count: usize) {
    openblas_set_num_threads(int(count));
}

/// OpenBLAS's version, build options and the kernel that it chose for this processor.
pub fn blas_description() -> String {
    // SAFETY: OpenBLAS returns a static, NUL-terminated string.
    unsafe { CStr::from_ptr(openblas_get_config()) }.to_string_lossy().into_owned()
}

unsafe extern "C" {
    safe fn _exit(status: c_int) -> !;
}

/// Ends the process without OpenBLAS's teardown, which frees buffers that a solver thread may
/// still be using.
pub fn exit_now(status: u8) -> ! {
    _exit(status.into())
}
