//! How a request's data were understood.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::data::Data;
use crate::formats::tables::ColumnDescription;
use crate::iteration::{ColumnReport, Warning};

/// By field.
pub type Descriptions = BTreeMap<String, InputDescription>;

/// How one data field was understood.
#[derive(Debug, Clone, Serialize, Deserialize, JsonSchema)]
pub struct InputDescription {
    pub shape: Vec<usize>,
    /// The number of known entries, for a matrix with gaps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entries: Option<usize>,
    /// The format, and every choice made in reading it.
    pub read_as: String,
    /// The first 200 columns of a file that was read as a table.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<ColumnDescription>,
    /// What may have been misread. The result repeats these.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

impl InputDescription {
    pub fn new(
        data: &Data,
        read_as: String,
        columns: Vec<ColumnDescription>,
        warnings: Vec<Warning>,
    ) -> Self {
        let entries = match data {
            Data::Sparse(entries) => Some(entries.values.len()),
            Data::Dense(_) => None,
        };
        Self { shape: data.shape(), entries, read_as, columns, warnings }
    }
}

/// The warnings of every file, with its field where there are several.
pub fn reading_warnings(descriptions: &Descriptions) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for (field, description) in descriptions {
        for mut warning in description.warnings.iter().cloned() {
            if descriptions.len() > 1 {
                warning.message.insert_str(0, &format!("{field}: "));
            }
            warnings.push(warning);
        }
    }
    warnings
}

/// How a request's files would be read.
#[derive(Serialize, JsonSchema)]
pub struct Inspection {
    pub inputs: BTreeMap<String, InspectedInput>,
}

/// How one file would be read.
#[derive(Serialize, JsonSchema)]
pub struct InspectedInput {
    #[serde(flatten)]
    pub description: InputDescription,
    /// The text of a table's first rows of data, under `columns`.
    pub first_rows: Vec<Vec<String>>,
    /// For a table to complete: which of each column's gaps would be filled, as far as that needs no fit.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub gaps: Vec<ColumnReport>,
}
