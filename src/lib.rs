//! Recovers matrices from incomplete or corrupted measurements.
//!
//! This is the library under the `matrec` service. A [`Request`] takes the same fields as the HTTP
//! API, checks them in the same way, and solves on the calling thread.
//!
//! ```
//! use matrec::ndarray::array;
//! use matrec::{Problem, Request};
//!
//! let gap = f64::NAN;
//! let solution = Request::new(Problem::Completion)
//!     .array("observed", array![[1.0, 2.0, 3.0], [2.0, 4.0, gap], [3.0, gap, 9.0]])
//!     .setting("rank", 1)
//!     .solve()?;
//!
//! assert!(solution.report().converged);
//! assert_eq!(solution.report().determined, Some(true));
//! let filled = solution.array("filled").unwrap();
//! assert!((filled.as_real().unwrap()[[1, 2]] - 6.0).abs() < 1e-6);
//! # Ok::<(), matrec::Error>(())
//! ```

mod array;
mod cli;
mod entries;
mod error;
mod formats;
mod http;
mod iteration;
mod job;
mod linalg;
mod plots;
mod problems;
mod store;
mod telemetry;
mod worker;

pub use array::Array;
pub use error::Error;
pub use iteration::{PathPoint, Progress, Report, StopReason, Warning};
pub use job::{Request, Solution};
/// The version of `ndarray` that [`Array`] is made of.
pub use ndarray;
/// The element of [`Array::Complex`].
pub use num_complex::Complex64;
pub use problems::Problem;

/// The `matrec` binary's entry point; not part of the library's interface.
#[doc(hidden)]
pub use cli::main as __main;
