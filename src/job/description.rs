//! How a request's data were understood.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::data::Data;

/// How one data field was understood.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct InputDescription {
    pub shape: Vec<usize>,
    /// The number of known entries, for a matrix with gaps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entries: Option<usize>,
    /// The format, and every choice made in reading it.
    pub read_as: String,
}

impl InputDescription {
    pub fn new(data: &Data, read_as: String) -> Self {
        let entries = match data {
            Data::Sparse(entries) => Some(entries.values.len()),
            Data::Dense(_) => None,
        };
        Self { shape: data.shape(), entries, read_as }
    }
}
