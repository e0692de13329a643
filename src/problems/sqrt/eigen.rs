//! The root from an eigendecomposition: `B = V·Λ^¼`, and the root is `B Bᴴ`.

use super::rounding::Spectrum;
use super::{Root, Task};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::Element;
use crate::linalg::dense::Eigen;
use crate::linalg::stats::ratio;
use crate::problems::Run;

pub fn solve<T: Element>(mut task: Task<T>, run: &mut Run) -> Result<Root<T>> {
    let eigen = Eigen::overwriting(std::mem::replace(&mut task.matrix, ndarray::Array2::zeros((0, 0))))?;
    let spectrum = Spectrum::check(&eigen.values, &task)?;
    let dropped = eigen.values.iter().skip(spectrum.rank).map(|value| value * value).sum::<f64>();
    let residual = ratio(dropped, eigen.values.dot(&eigen.values)).sqrt();
    let power = if task.inverse { -0.25 } else { 0.25 };
    let matrix = eigen.into_squared_map(spectrum.rank, |value| value.powf(power));
    run.monitor.step(dropped, residual);
    Ok(Root { matrix, spectrum, stop: StopReason::Direct })
}
