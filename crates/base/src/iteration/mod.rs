//! What every iterative solver shares: limits, progress, cancellation and the report.

mod columns;
pub mod factored_cg;
mod monitor;
mod report;
mod warning;

pub use columns::{ColumnKind, ColumnReport, Reason, plain};
pub use monitor::{Allowance, Deadline, Grace, Monitor, Patience, Plateau, Progress};
pub use report::{PathPoint, Report, StopReason};
pub use warning::{Warning, WarningCode};
