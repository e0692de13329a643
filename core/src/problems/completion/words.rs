//! A table with no numbers. Its matrix has no columns, and only its categories are filled.

use ndarray::{Array1, Array2};

use super::ensemble::levels::LevelFills;
use super::noisy::Method;
use super::report::{self, Decided};
use super::stored::{Spread, Stored};
use super::table::Table;
use super::table::decisions::Decisions;
use super::table::evidence::Derived;
use super::table::rules::Rules;
use super::{Product, Run, Settings, draws};
use crate::array::Array;
use crate::entries::Entries;
use crate::error::Result;
use crate::iteration::{ColumnReport, StopReason, WarningCode};
use crate::linalg::low_rank::Factors;
use crate::schema::Schema;

fn table_of(entries: &Entries, schema: &Schema, settings: &Settings) -> (Table, Decisions) {
    let table = Table::typed(Array2::zeros(entries.shape), schema, true, settings);
    let decisions =
        Decisions::of(&table, schema, Derived::default(), entries.row_labels.as_deref(), settings);
    (table, decisions)
}

pub fn foresee(entries: &Entries, schema: &Schema, settings: &Settings) -> Vec<ColumnReport> {
    let (table, decisions) = table_of(entries, schema, settings);
    Decided::new(&table, decisions).columns(schema, &|_| None)
}

pub fn solve(entries: &Entries, schema: &Schema, run: &mut Run) -> Result<()> {
    let (table, decisions) = table_of(entries, schema, &run.settings);
    run.monitor.phase("blend");
    let levels = LevelFills::alone(&table, &decisions, 0, run);
    let mut decided = Decided::new(&table, decisions);
    decided.judge(&[], levels.as_ref(), run.settings.draws > 0);

    let gaps = decided.gaps();
    let estimates = decided.estimates(&gaps, &|_| 0.0, levels.as_ref());
    let stored = Stored { spread: Some(Spread::Dense(Array2::zeros(entries.shape))), ..Stored::default() };
    let fit = draws::Fit {
        decided: &decided,
        gaps: &gaps,
        estimates: &estimates,
        stored: &stored,
        uses_order: false,
        is_at_random: true,
    };
    let draws = draws::draw(&fit, run)?;
    let rules = Rules::learn(&table, &|cell| table.cells[cell], true);
    for (draw, values) in [estimates].into_iter().chain(draws).enumerate() {
        decided.fills(&gaps, values, Some(&rules)).write(&mut run.arrays, draw);
    }

    let stop = run.monitor.step(0.0, 0.0).unwrap_or(StopReason::Tolerance);
    let diagnose = run.solved(Method::Ensemble, stop);
    let is_determined =
        |col: usize| diagnose.then(|| decided.accuracy[col].is_some_and(|own| own.is_determined));
    if !gaps.is_empty() && gaps.iter().all(|cell| is_determined(cell[1]) == Some(false)) {
        run.report.undetermined(
            WarningCode::NoBetterThanMeans,
            "On held-out cells no model clearly beats each column's commonest level. The columns may be unrelated, or the rows too few to tell.",
        );
    }
    report::record(decided.columns(schema, &is_determined), run);

    run.report.rank = Some(0);
    stored.write(&mut run.arrays);
    Product::without_offsets(Factors::zeros(entries.shape, 0)).write(&mut run.arrays);
    run.keep("singular_values", Array1::<f64>::zeros(0));
    entries.row_labels.iter().for_each(|labels| run.keep("row_labels", Array::vector(labels.clone())));
    Ok(())
}
