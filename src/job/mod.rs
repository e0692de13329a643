//! A job from its raw fields to its result, with no knowledge of where either is kept.

mod draft;
mod history;
mod record;
mod request;
mod solution;

pub use draft::{Checked, Draft, suggest};
pub use history::Thinner;
pub use record::{InputDescription, Job, JobResult, State, timestamp};
pub use request::Request;
pub use solution::Solution;
