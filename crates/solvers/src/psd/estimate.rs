//! What every algorithm returns.

use ndarray::Array2;

use super::{Algorithm, sources};
use crate::iteration::StopReason;

/// A solver's answer `factor · factorᴴ`, in the units of the scaled measurements.
pub struct Estimate<T> {
    pub algorithm: Algorithm,
    pub factor: Array2<T>,
    pub stop: StopReason,
    /// The values that the fit left out.
    pub ignored: Option<Vec<bool>>,
    /// With the degrees of freedom of their noise.
    pub sources: Option<(sources::Sources, usize)>,
}

impl<T> Estimate<T> {
    pub fn new(algorithm: Algorithm, factor: Array2<T>, stop: StopReason) -> Self {
        Self { algorithm, factor, stop, ignored: None, sources: None }
    }
}
