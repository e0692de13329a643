//! The five papers' problems, on arrays and entries. This crate knows nothing of tables or files.

pub mod completion;
pub mod psd;
pub mod sensing;
pub mod sketch;
pub mod sqrt;

use matrec_base::{array, blocks, data, entries, error, iteration, named, problems};
use matrec_linalg as linalg;
