//! The five problems. Each describes itself in a [`Spec`], and none knows about another.

pub mod completion;
pub mod fields;
mod inputs;
pub mod psd;
pub mod reading;
mod run;
pub mod sensing;
pub mod settings;
pub mod sketch;
pub mod sqrt;
#[cfg(test)]
pub mod testing;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::error::{Error, Result};
use crate::iteration::{Monitor, Report};
use crate::linalg::ffi::MAX_EIGEN_SIZE;
use fields::Field;
pub use inputs::Inputs;
pub use run::{Limits, Run};
use settings::{Group, ProblemSettings, RawSettings};

/// A kind of recovery problem.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Problem {
    /// A low-rank matrix from some of its entries.
    Completion,
    /// A low-rank PSD matrix from rank-one measurements with outliers.
    Psd,
    /// A symmetric matrix of any rank that matches rank-one measurements.
    Sensing,
    /// A low-rank or sparse matrix from sketches `A X Bᵀ`.
    Sketch,
    /// The square root of a PSD matrix, or its inverse.
    Sqrt,
}

impl Problem {
    #[doc(hidden)]
    pub const ALL: [Self; 5] = [Self::Completion, Self::Psd, Self::Sensing, Self::Sketch, Self::Sqrt];

    #[doc(hidden)]
    pub fn spec(self) -> &'static Spec {
        match self {
            Self::Completion => &completion::SPEC,
            Self::Psd => &psd::SPEC,
            Self::Sensing => &sensing::SPEC,
            Self::Sketch => &sketch::SPEC,
            Self::Sqrt => &sqrt::SPEC,
        }
    }

    #[doc(hidden)]
    pub fn name(self) -> &'static str {
        self.spec().name
    }

    #[doc(hidden)]
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|problem| problem.name() == name)
    }
}

/// Result arrays by name. Names that start with `_` are for the service's own use.
pub type Arrays = BTreeMap<String, Array>;

/// A copy of a real array that has `D` axes.
fn real<D: ndarray::Dimension>(arrays: &Arrays, name: &str) -> Option<ndarray::Array<f64, D>> {
    arrays.get(name)?.as_real()?.clone().into_dimensionality().ok()
}

/// A problem's typed settings, with its solver. The library calls it as it is, and a request through [`Spec`].
pub(crate) trait Solver: ProblemSettings + Clone {
    const PROBLEM: Problem;

    /// Checks that the fields agree with each other, and estimates the cost.
    fn check(&self, inputs: &Inputs) -> Result<Cost>;

    fn solve(inputs: Inputs, run: &mut Run<Self>) -> Result<()>;

    fn check_raw(inputs: &Inputs, raw: &RawSettings) -> Result<Cost> {
        Self::parse(raw).check(inputs)
    }

    fn solve_raw(inputs: Inputs, raw: &RawSettings, monitor: Monitor) -> Result<(Report, Arrays)> {
        Run::new(Self::parse(raw), monitor).perform(raw, |run| Self::solve(inputs, run))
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
fn check_side(field: &str, side: usize) -> Result<()> {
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
