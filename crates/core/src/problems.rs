//! The five problems. Each describes itself in a [`Spec`], and none knows about another.

pub use matrec_base::problems::*;
pub use matrec_impute as completion;
pub use matrec_solvers::{psd, sensing, sketch, sqrt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
