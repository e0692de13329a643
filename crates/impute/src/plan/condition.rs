//! What marks the rows in which a column's gaps are left.

use serde::{Deserialize, Serialize};

use crate::table::{Table, are_equal};

#[derive(Clone, Serialize, Deserialize)]
pub enum Condition {
    /// The column has one of these values, which are in order.
    Among {
        col: usize,
        values: Vec<f64>,
    },
    Blank {
        col: usize,
    },
    Below {
        col: usize,
        limit: f64,
    },
    /// The row, or its subject in a long table, has numbers, and none in these columns.
    NumbersOnlyOutside {
        columns: Vec<usize>,
    },
}

impl Condition {
    /// Whether each row meets it.
    pub fn rows(&self, table: &Table) -> Vec<bool> {
        let each = |col: usize, meets: &dyn Fn(f64) -> bool| {
            table.cells.column(col).iter().map(|&value| meets(value)).collect()
        };
        match self {
            Self::Among { col, values } => each(*col, &|value| {
                let above = values.partition_point(|&own| own < value);
                values[above.saturating_sub(1)..values.len().min(above + 1)]
                    .iter()
                    .any(|&own| are_equal(own, value))
            }),
            Self::Blank { col } => each(*col, &f64::is_nan),
            Self::Below { col, limit } => each(*col, &|value| value < *limit),
            Self::NumbersOnlyOutside { columns } => {
                let subjects = match &table.layout.panel {
                    Some(panel) => panel.sequences.clone(),
                    None => (0..table.rows()).map(|row| vec![row]).collect(),
                };
                let mut meets = vec![false; table.rows()];
                for rows in subjects {
                    let is_known = |col: usize| rows.iter().any(|&row| !table.cells[[row, col]].is_nan());
                    let is_outside =
                        !columns.iter().any(|&col| is_known(col)) && table.number_columns().any(is_known);
                    rows.iter().for_each(|&row| meets[row] = is_outside);
                }
                meets
            }
        }
    }
}
