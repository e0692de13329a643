//! What a problem is made of: its fields, its settings, and one solve in progress.

pub mod fields;
mod inputs;
pub mod reading;
mod run;
pub mod settings;

use std::collections::BTreeMap;

use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::{Monitor, Report};
use crate::linalg::ffi::MAX_EIGEN_SIZE;
use fields::Field;
pub use inputs::Inputs;
pub use run::{Limits, Run};
use settings::{Group, ProblemSettings, RawSettings};

/// Result arrays by name. Names that start with `_` are for the service's own use.
pub type Arrays = BTreeMap<String, Array>;

/// A copy of a real array that has `D` axes.
pub fn real<D: ndarray::Dimension>(arrays: &Arrays, name: &str) -> Option<ndarray::Array<f64, D>> {
    arrays.get(name)?.as_real()?.clone().into_dimensionality().ok()
}

/// A problem's typed settings, with its solver. The library calls it as it is, and a request through [`Spec`].
pub trait Solver: ProblemSettings + Clone {
    /// Checks that the fields agree with each other, and estimates the cost.
    fn check(&self, inputs: &Inputs) -> Result<Cost>;

    /// `raw` are the settings that were given.
    fn solve(self, inputs: Inputs, raw: &RawSettings, monitor: Monitor) -> Result<(Report, Arrays)>;

    fn check_raw(inputs: &Inputs, raw: &RawSettings) -> Result<Cost> {
        Self::parse(raw).check(inputs)
    }

    fn solve_raw(inputs: Inputs, raw: &RawSettings, monitor: Monitor) -> Result<(Report, Arrays)> {
        Self::parse(raw).solve(inputs, raw, monitor)
    }
}

/// Everything that the rest of the program knows about a problem.
pub struct Spec {
    pub name: &'static str,
    pub summary: &'static str,
    /// Its own fields, in groups: the data, its typed settings, and any that the request alone uses.
    pub fields: &'static [&'static [Field]],
    /// The result arrays that a later job starts from.
    pub warm_arrays: &'static [&'static str],
    pub check: fn(&Inputs, &RawSettings) -> Result<Cost>,
    pub solve: fn(Inputs, &RawSettings, Monitor) -> Result<(Report, Arrays)>,
    /// A seeded problem with a known answer.
    pub example: fn(u64) -> Result<Example>,
    /// A tiny JSON request, for the API's documentation.
    pub sample_request: &'static str,
}

impl Spec {
    pub fn all_fields(&self) -> impl Iterator<Item = &'static Field> + Clone {
        self.fields.iter().copied().chain([settings::Common::FIELDS, reading::FileSettings::FIELDS]).flatten()
    }
}

/// What a solve is expected to take.
#[derive(Debug, Clone, Copy)]
pub struct Cost {
    pub bytes: f64,
    /// Multiply-adds, to within an order of magnitude.
    pub work: f64,
    /// What to try when the memory is not there.
    pub advice: &'static str,
}

/// Refuses a square matrix that LAPACK's 32-bit sizes cannot decompose.
pub fn check_side(field: &str, side: usize) -> Result<()> {
    if side <= MAX_EIGEN_SIZE {
        return Ok(());
    }
    let detail = format!(
        "This needs a decomposition of a {side} × {side} matrix, and LAPACK takes a side of at most {MAX_EIGEN_SIZE}."
    );
    Err(Error::invalid(field, detail))
}

pub struct Example {
    pub inputs: Inputs,
    pub truth: Array,
}
