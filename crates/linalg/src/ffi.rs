//! Sizes as LAPACK takes them.

use std::ffi::c_int;

/// The largest matrix whose eigensolver's workspace, about `2n²`, a 32-bit integer can count.
pub const MAX_EIGEN_SIZE: usize = 32_700;

pub fn int(size: usize) -> c_int {
    c_int::try_from(size).expect("dimension exceeds LAPACK's 32-bit integers")
}
