//! A job from its fields to its result, with no knowledge of where either is kept.

pub mod draft;
mod request;
mod solution;

pub use draft::{Checked, Draft};
pub use request::Request;
pub use solution::Solution;
