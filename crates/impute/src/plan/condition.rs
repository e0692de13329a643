//! What must hold in a row for a column's gap to be filled there.

use serde::{Deserialize, Serialize};

use crate::table::are_equal;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Test {
    /// The values are in order.
    In(Vec<f64>),
    NotIn(Vec<f64>),
    Min(f64),
    Max(f64),
    /// Whether the file has a value there.
    Known(bool),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Condition {
    pub col: usize,
    pub test: Test,
}

fn is_among(values: &[f64], value: f64) -> bool {
    let above = values.partition_point(|&own| own < value);
    values[above.saturating_sub(1)..values.len().min(above + 1)].iter().any(|&own| are_equal(own, value))
}

impl Condition {
    /// `None` where only a value could tell, and the cell has none.
    pub fn holds(&self, value: f64) -> Option<bool> {
        match &self.test {
            Test::Known(is_known) => Some(value.is_nan() != *is_known),
            Test::NotIn(values) => Some(!is_among(values, value)),
            _ if value.is_nan() => None,
            Test::In(values) => Some(is_among(values, value)),
            Test::Min(least) => Some(value >= *least || are_equal(value, *least)),
            Test::Max(most) => Some(value <= *most || are_equal(value, *most)),
        }
    }
}
