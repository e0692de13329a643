//! What `predict` takes and gives.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A label, or a position if the job had no labels. The labels `7` and `"7"` are the same.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a label must be a string or a whole number")]
pub enum Key {
    Number(i64),
    Text(String),
}

impl Key {
    pub fn position(&self) -> Option<usize> {
        self.text().parse().ok()
    }

    pub(super) fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }
}

/// Entries of rows that were not in the fit.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRows {
    pub rows: Vec<Key>,
    pub cols: Vec<Key>,
    pub values: Vec<f64>,
}

/// What `top` ranks a row's columns by.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Ranking {
    /// The estimate.
    Value,
    /// How likely the row is to choose the column, and to like it.
    Interest,
}

/// Give `rows` with either `cols` or `top`.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PredictRequest {
    /// The row of each cell. With `top` and `new_rows`, it defaults to the new rows.
    pub rows: Option<Vec<Key>>,
    /// The column of each cell.
    pub cols: Option<Vec<Key>>,
    /// How many of each row's highest unobserved columns to return.
    #[schemars(range(min = 1))]
    pub top: Option<usize>,
    /// With `top`: what to rank by. The default is `value`.
    pub by: Option<Ranking>,
    /// Rows to fit against the stored factors, for this call only. `rows` can then name them.
    pub new_rows: Option<NewRows>,
}

/// One item in each list for each cell.
#[derive(Debug, Default, Serialize, JsonSchema)]
pub struct Prediction {
    /// With `top`: the row of each cell, in the order asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows: Option<Vec<Key>>,
    /// With `top`: the column of each cell, best first within a row.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cols: Option<Vec<Key>>,
    pub values: Vec<f64>,
    /// False where the row or column had no data, and the value falls back on the offsets.
    pub known: Vec<bool>,
    /// Whether the row and the column are both determined; null if the job had no diagnosis.
    pub determined: Vec<Option<bool>>,
    /// The uncertainty of each value, without the noise of a new measurement. Noisy fits only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub std: Option<Vec<f64>>,
    /// The ends of each cell's 90% interval for a new measurement. Noisy fits only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower: Option<Vec<f64>>,
    /// See `lower`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub upper: Option<Vec<f64>>,
    /// With `new_rows`: how many of its entries were in columns that the fit has no data for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignored_entries: Option<usize>,
}
