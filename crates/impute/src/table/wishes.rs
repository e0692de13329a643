//! What a request says of how its rows and columns are placed.

use serde::{Deserialize, Serialize};

/// The labels of the rows, and of the columns.
pub type Labels<'a> = [Option<&'a [String]>; 2];

/// What the user has said of the placing.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Wishes {
    /// Whether the rows have an order, and the columns.
    pub ordered: Option<[bool; 2]>,
    pub period: Option<usize>,
    pub group: Option<usize>,
    pub time: Option<usize>,
    /// Whether groups may be found unasked.
    pub seeks_groups: bool,
    /// Whether the columns may share one scale.
    pub allows_one_scale: bool,
}
