//! Jobs and the typed Rust interface. `matrec` re-exports the part of this crate that is stable.

pub mod job;
pub mod library;
pub mod problems;
#[cfg(test)]
mod tests;

pub use array::Array;
pub use error::Error;
pub use iteration::{ColumnKind, ColumnReport, PathPoint, Progress, Reason, Report, StopReason, Warning};
pub use job::{Request, Solution};
pub use library::{Scalar, completion, psd, sensing, sketch, sqrt};
pub use matrec_base::{array, blocks, data, dates, entries, error, iteration, named, schema};
pub use matrec_linalg as linalg;
pub use num_complex::Complex64;
pub use problems::Problem;
