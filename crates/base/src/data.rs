//! What a request's data fields hold.

use crate::array::Array;
use crate::entries::Entries;

/// The value of a data field.
#[derive(Debug, Clone, PartialEq)]
pub enum Data {
    Dense(Array),
    Sparse(Entries),
}

impl Data {
    pub fn shape(&self) -> Vec<usize> {
        match self {
            Self::Dense(array) => array.shape().to_vec(),
            Self::Sparse(entries) => vec![entries.shape.0, entries.shape.1],
        }
    }
}
