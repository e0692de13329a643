//! What `inspect` can tell of a file's gaps without a fit.

use crate::entries::Entries;
use crate::error::Result;
use crate::intake::survey::Size;
use crate::intake::{self, File};
use crate::iteration::ColumnReport;
use crate::rules::Search;
use crate::{Settings, checks, report};

#[derive(Default)]
pub struct Foreseen {
    pub columns: Vec<ColumnReport>,
    pub plan: Option<serde_json::Value>,
}

/// The memory that [`foresee`] takes.
pub fn foreseeing_bytes(entries: &Entries) -> f64 {
    0.5 * Size::of(entries, &Settings::default()).table_bytes()
}

pub fn foresee(entries: &Entries, settings: &Settings) -> Result<Foreseen> {
    checks::check_columns(settings, entries)?;
    let Some(schema) = entries.schema.clone().filter(|_| Size::of(entries, settings).is_decided()) else {
        return Ok(Foreseen::default());
    };
    let mut matrix = intake::dense(entries.shape, entries.iter());
    let (file, labels) =
        (File::of(&mut matrix, schema), [entries.row_labels.as_deref(), entries.col_labels.as_deref()]);
    let (table, keys) = intake::table_of(&matrix, Some(&file.schema), labels, settings);
    let search =
        if table.layout.order.0[1].is_some() { Search::AllColumnsTogether } else { Search::EachColumn };
    let (blanks, mut plan) =
        intake::planned(&table, &keys, Some(&file), [].into_iter(), labels, search, settings);
    plan.settle(&file.wishes(settings));
    // Only held-out cells can tell which guesses help, and a guess that is sent back would be obeyed.
    plan.rules.drop_guesses();
    let mut columns =
        report::columns::describe(&table, &plan.fates(&table, &blanks), &file.schema, &|_, _| {});
    columns.truncate(ColumnReport::MOST);
    Ok(Foreseen { columns, plan: Some(plan.shown(&file.schema, &|_| false)) })
}
