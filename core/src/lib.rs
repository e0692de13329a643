//! The solvers inside `matrec`, which re-exports the part of this crate that is stable.
//!
//! They are a crate of their own so that tests can optimise them and not the service.

pub mod array;
pub mod blocks;
pub mod data;
pub mod dates;
pub mod entries;
pub mod error;
pub mod iteration;
pub mod job;
pub mod library;
pub mod linalg;
pub mod named;
pub mod problems;
pub mod schema;

pub use array::Array;
pub use error::Error;
pub use iteration::{ColumnKind, ColumnReport, PathPoint, Progress, Reason, Report, StopReason, Warning};
pub use job::{Request, Solution};
pub use library::{Scalar, completion, psd, sensing, sketch, sqrt};
pub use num_complex::Complex64;
pub use problems::Problem;
