//! The root from an eigendecomposition: `B = V·Λ^¼`, and the root is `B Bᴴ`.

use super::rounding::Spectrum;
use super::{Root, Task};
use crate::error::Result;
use crate::iteration::StopReason;
use crate::linalg::Element;
use crate::linalg::dense::{Eigen, scale_columns, square};
use crate::linalg::stats::ratio;
use crate::problems::Run;

pub fn solve<T: Element>(task: &Task<T>, run: &mut Run) -> Result<Root<T>> {
    let Eigen { values, vectors } = Eigen::of(&task.matrix)?;
    let spectrum = Spectrum::check(&values, task)?;
    let kept = ndarray::s![..spectrum.rank];
    let quarter_powers = values.slice(kept).powf(if task.inverse { -0.25 } else { 0.25 });
    let matrix = square(&scale_columns(&vectors.slice(ndarray::s![.., ..spectrum.rank]), &quarter_powers));
    let dropped = values.iter().skip(spectrum.rank).map(|value| value * value).sum::<f64>();
    run.monitor.step(dropped, ratio(dropped, values.dot(&values)).sqrt());
    Ok(Root { matrix, spectrum, stop: StopReason::Direct })
}
