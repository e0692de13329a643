//! What every iterative solver shares: limits, progress, cancellation and the report.

pub mod factored_cg;
mod monitor;
mod report;

pub use monitor::{Monitor, Plateau, Progress};
pub use report::{PathPoint, Report, StopReason, Warning};
