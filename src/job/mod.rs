//! A job from its raw fields to its result, with no knowledge of where either is kept.

mod description;
mod draft;
#[cfg(feature = "command")]
mod history;
#[cfg(feature = "command")]
mod record;
mod request;
mod solution;
#[cfg(feature = "command")]
mod submission;

pub use description::InputDescription;
pub use draft::{Checked, Draft};
#[cfg(feature = "service")]
pub use record::{Job, State, timestamp};
pub use request::Request;
pub use solution::Solution;
#[cfg(feature = "command")]
pub use {history::Thinner, record::JobResult, submission::Submission};
