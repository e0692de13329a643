//! The steps of LAPACK's `dsyevd`, with the last one done in wide blocks.
//!
//! LAPACK turns the eigenvectors back 32 reflectors at a time, which is too few for its matrix
//! products to reach full speed.
#![allow(unsafe_code)]

use std::ffi::c_char;

use super::ffi::int;

const BLOCK: usize = 128;

/// Whether [`solve`] pays, and whether it is safe without `dsyevd`'s rescaling.
pub fn suits(matrix: &[f64], n: usize) -> bool {
    n >= 4 * BLOCK
        && (1e-100..1e100).contains(&matrix.iter().fold(0.0, |largest: f64, value| largest.max(value.abs())))
}

/// Overwrites a column-major symmetric matrix with its eigenvectors. Returns false on failure.
pub fn solve(matrix: &mut [f64], values: &mut [f64]) -> bool {
    let n = values.len();
    assert!(n > BLOCK && matrix.len() == n * n);
    let letter = |letter: u8| letter as c_char;
    let (mut off_diagonal, mut scales, mut vectors) = (vec![0.0; n], vec![0.0; n], vec![0.0; n * n]);
    let (mut work, mut int_work) = (vec![0.0; 1 + 4 * n + n * n], vec![0; 3 + 5 * n]);
    let (mut triangles, mut infos) = (vec![0.0; BLOCK * n], [0; 3]);
    // SAFETY: every buffer has at least the size that LAPACK documents for these dimensions. The
    // reflectors lie below the diagonal, and leave the first row of the vectors alone.
    unsafe {
        lapack_sys::dsytrd_(
            &letter(b'L'),
            &int(n),
            matrix.as_mut_ptr(),
            &int(n),
            values.as_mut_ptr(),
            off_diagonal.as_mut_ptr(),
            scales.as_mut_ptr(),
            work.as_mut_ptr(),
            &int(work.len()),
            &mut infos[0],
        );
        lapack_sys::dstedc_(
            &letter(b'I'),
            &int(n),
            values.as_mut_ptr(),
            off_diagonal.as_mut_ptr(),
            vectors.as_mut_ptr(),
            &int(n),
            work.as_mut_ptr(),
            &int(work.len()),
            int_work.as_mut_ptr(),
            &int(int_work.len()),
            &mut infos[1],
        );
        for first in (0..n - 1).step_by(BLOCK) {
            lapack_sys::dlarft_(
                &letter(b'F'),
                &letter(b'C'),
                &int(n - 1 - first),
                &int(BLOCK.min(n - 1 - first)),
                matrix[first * n + first + 1..].as_ptr(),
                &int(n),
                scales[first..].as_ptr(),
                triangles[first * BLOCK..].as_mut_ptr(),
                &int(BLOCK),
            );
        }
        lapack_sys::dgemqrt_(
            &letter(b'L'),
            &letter(b'N'),
            &int(n - 1),
            &int(n),
            &int(n - 1),
            &int(BLOCK),
            matrix[1..].as_ptr(),
            &int(n),
            triangles.as_ptr(),
            &int(BLOCK),
            vectors[1..].as_mut_ptr(),
            &int(n),
            work.as_mut_ptr(),
            &mut infos[2],
        );
    }
    matrix.copy_from_slice(&vectors);
    infos == [0; 3]
}
