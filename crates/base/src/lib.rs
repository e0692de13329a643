//! What every part of matrec shares: arrays, entries, errors, settings, and the report of a solve.

pub mod array;
pub mod blocks;
pub mod data;
pub mod dates;
pub mod entries;
pub mod error;
pub mod iteration;
pub mod named;
pub mod problems;
pub mod schema;

use matrec_linalg as linalg;
