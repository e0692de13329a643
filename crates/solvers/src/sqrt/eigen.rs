//! The root from an eigendecomposition: `B = V·Λ^¼`, and the root is `B Bᴴ`.
//!
//! Where the variances differ by many orders, the small eigenvalues are lost in the rounding of the
//! large ones. The matrix is then factored through its correlations, as `G Gᴴ`, and a Jacobi SVD of `G`
//! finds each eigenvalue to its own relative accuracy.
//!
//! J. Demmel and K. Veselić, "Jacobi's method is more accurate than QR", SIAM Journal on Matrix
//! Analysis and Applications 13, 1992.

use super::rounding::{Spectrum, standardised};
use super::{Root, Task};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, scale_rows, square};
use crate::linalg::jacobi::eigen_of_square;
use crate::linalg::stats::{count_over, ratio};

pub fn solve<T: Element>(mut task: Task<T>) -> Result<Root<T>> {
    let mut eigen = Eigen::overwriting(std::mem::replace(&mut task.matrix, ndarray::Array2::zeros((0, 0))))?;
    let mut spectrum = Spectrum::check(&eigen.values, &task)?;
    let mut power = if task.inverse { -0.25 } else { 0.25 };
    if spectrum.is_graded || spectrum.repairs_correlations {
        let (deviations, correlations) = standardised(&task.given);
        let (mut correlations, mut sizes) =
            (Eigen::overwriting(correlations)?, deviations / task.unit.sqrt());
        // The pseudo-inverse is that of the correlations. The matrix's own would magnify what they lost.
        if task.inverse && spectrum.rank < sizes.len() {
            correlations.values.mapv_inplace(|value| ratio(1.0, value));
            (sizes, power) = (sizes.mapv(|size| ratio(1.0, size)), 0.25);
        }
        let factor = scale_rows(&correlations.factor(spectrum.rank), &sizes);
        eigen =
            if spectrum.is_graded { eigen_of_square(&factor)? } else { Eigen::overwriting(square(&factor))? };
        spectrum.rank = spectrum.rank.min(count_over(&eigen.values, 0.0));
        if !spectrum.is_repaired {
            spectrum.smallest = eigen.values[eigen.values.len() - 1];
        }
    }
    let matrix = eigen.into_squared_map(spectrum.rank, |value| value.powf(power));
    Ok(Root { matrix, spectrum, stop: StopReason::Direct })
}
