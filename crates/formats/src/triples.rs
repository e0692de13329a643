//! A dense array of three columns, as a list of entries.

use super::labels::Labels;
use super::{Hints, Reading, Want};
use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result};
use crate::problems::reading;

/// Reads a dense array of three columns as labelled entries, if the user says that it is one.
pub fn apply_layout(reading: Reading, hints: &Hints) -> Result<Reading> {
    let is_wanted = hints.want == Want::Observed && hints.table.layout == Some(reading::Layout::Entries);
    let (array, read_as) = match reading {
        Reading { data: Data::Dense(array), read_as, .. } if is_wanted => (array, read_as),
        _ => return Ok(reading),
    };
    let table = match array.into_numeric()? {
        Array::Real(table) if table.ndim() == 2 && table.shape()[1] == 3 => table,
        _ => {
            return Err(Error::invalid(
                "layout",
                "layout=entries needs an array of three real columns: row, column and value.",
            ));
        }
    };
    let (mut entries, mut rows, mut cols) = (Entries::default(), Labels::default(), Labels::default());
    for entry in table.rows() {
        entries.push(rows.index_of_number(entry[0])?, cols.index_of_number(entry[1])?, entry[2]);
    }
    let entries = Entries {
        shape: (rows.count(), cols.count()),
        row_labels: Some(rows.into_names()),
        col_labels: Some(cols.into_names()),
        ..entries
    };
    Ok(Reading::new(Data::Sparse(entries), read_as + ", labelled entries"))
}
