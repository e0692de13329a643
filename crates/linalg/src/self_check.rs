//! Checks the BLAS library against plain loops: old OpenBLAS builds miscompute on some processors.

use ndarray::Array2;

use super::dense::{Eigen, mul, norm};
pub use super::lapack::blas_description;
use super::random::{gaussian, seeded};

pub fn verify_blas() -> Result<(), String> {
    verify(|a, b| mul(a, b))
}

pub(super) fn verify(multiply: impl Fn(&Array2<f64>, &Array2<f64>) -> Array2<f64>) -> Result<(), String> {
    // Large enough to reach the blocked, threaded kernels.
    const SIZE: usize = 211;
    let a: Array2<f64> = gaussian((SIZE, SIZE), &mut seeded(0, "self-check"));
    let by_loops = Array2::from_shape_fn((SIZE, SIZE), |(i, j)| {
        a.row(i).iter().zip(a.row(j)).map(|(x, y)| x * y).sum::<f64>()
    });
    let agrees = |other: Array2<f64>| norm(&(other - &by_loops)) <= 1e-11 * norm(&by_loops);
    let failed = if !agrees(multiply(&a, &a.t().to_owned())) {
        "matrix product"
    } else if !Eigen::of(&by_loops).is_ok_and(|eigen| agrees(eigen.map(|value| value))) {
        "eigendecomposition"
    } else {
        return Ok(());
    };
    Err(format!(
        "OpenBLAS ({}) computes a wrong {failed} on this processor. Set OPENBLAS_CORETYPE to an \
         older kernel, such as Haswell, or upgrade OpenBLAS.",
        blas_description()
    ))
}
