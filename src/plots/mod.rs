//! Pictures of a solve. They hold no user text, so nothing in them needs escaping.

mod curves;
mod heat_map;

pub use curves::{convergence, spectrum};
pub use heat_map::matrix;

pub const NAMES: [&str; 3] = ["convergence.svg", "spectrum.svg", "matrix.png"];
