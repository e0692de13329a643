//! Fills another table that has a job's columns, by that job's models.

use std::collections::HashMap;

use ndarray::Array2;

use super::Settings;
use super::ensemble::contest::{Blend, Contest, Sharing};
use super::ensemble::difficulty::Difficulty;
use super::ensemble::frame::Frame;
use super::ensemble::holdout::Holdout;
use super::ensemble::{Ensemble, Lineup};
use super::fills::Fills;
use super::models::Context;
use super::table::rules::Rules;
use super::table::standard::Standard;
use super::table::{Cell, Kind, Levels, Table, known};
use crate::error::{Error, Result, quoted};
use crate::iteration::{ColumnReport, Reason, Warning, WarningCode};
use crate::linalg::random::seeded;
use crate::schema::Schema;

/// A cell of the other table.
#[derive(Clone, Default)]
pub struct Given {
    pub text: String,
    pub number: Option<f64>,
    /// It is blank, or spelt as gaps are.
    pub may_be_gap: bool,
}

/// The other table, column by column.
pub struct NewTable {
    pub names: Option<Vec<String>>,
    pub columns: Vec<Vec<Given>>,
}

/// Gives estimates for the matrix's columns, from a table in the user's units.
pub(super) type Numbers<'a> = &'a dyn Fn(&Table) -> Result<Array2<f64>>;

/// What filling a table takes besides the estimates of its numbers.
pub(super) struct Filler {
    /// With no rows.
    empty: Table,
    names: Vec<String>,
    has_names: bool,
    is_filled: Vec<bool>,
    /// For the categories held as text.
    levels: Option<(Ensemble, Blend, Standard)>,
    rules: Option<(Rules, Vec<f64>)>,
}

impl Filler {
    /// `table` is the job's, with no order. Its fills are rounded and kept to its rules if `estimates` of
    /// its matrix are given.
    pub fn new(
        table: &Table,
        schema: &Schema,
        has_names: bool,
        estimates: Option<&dyn Fn(Cell) -> f64>,
        reports: &[ColumnReport],
        settings: &Settings,
    ) -> Self {
        let names: Vec<String> =
            table.columns().iter().map(|column| schema.columns[column.position].name.clone()).collect();
        let asked = schema.positions("fill_columns", settings.fill_columns.as_deref()).unwrap_or_default();
        let is_left = |report: &ColumnReport| {
            report.filled == 0 && matches!(report.reason, Some(Reason::NotApplicable | Reason::Identifier))
        };
        let is_filled = |(col, column): (usize, &super::table::Column)| {
            !matches!(column.kind, Kind::Time)
                && (asked.is_empty() || asked.contains(&column.position))
                && (estimates.is_none() || known(&table.cells.column(col)).next().is_some())
                && !reports.iter().any(|report| report.name == names[col] && is_left(report))
        };
        let is_filled: Vec<bool> = table.columns().iter().enumerate().map(is_filled).collect();
        let is_target: Vec<bool> = (0..names.len())
            .map(|col| col >= table.layout.in_matrix && table.is_category(col) && is_filled[col])
            .collect();
        let levels = is_target.contains(&true).then(|| {
            let (frame, seed) = (Frame::new(table, false, None, None), settings.common.seed);
            let folds = Holdout::of_table(&frame, &|col| is_target[col], &mut seeded(seed, "levels")).folds;
            let [_, contest] = Contest::hold(&frame, &folds, &|model| !model.uses_order(), seed, &|| false);
            let blend = contest.blend(|_| true, Sharing::Variable);
            let ensemble = Ensemble::of_members(
                &frame.table,
                &blend.members,
                &Context::new(seed, false, &is_target, &frame.standard, &|| false),
            );
            (ensemble, blend, frame.standard)
        });
        let rules = estimates.map(|estimate| {
            let filled = |cell: Cell| {
                if table.cells[cell].is_nan() && table.columns()[cell[1]].is_number() {
                    estimate(cell)
                } else {
                    table.cells[cell]
                }
            };
            let mut rules = Rules::learn(table, &filled, true);
            rules.confine(table, settings.bounds());
            let spreads = table.standard().spreads;
            (rules, (&spreads / crate::linalg::stats::unit_of(&spreads)).pow2().to_vec())
        });
        Self {
            empty: table.with_cells(Array2::zeros((0, names.len()))),
            names,
            has_names,
            is_filled,
            levels,
            rules,
        }
    }

    pub fn without_relations(mut self, targets: &[usize]) -> Self {
        self.rules.iter_mut().for_each(|(rules, _)| rules.drop_relations(targets));
        self
    }

    /// For each of the job's columns, its place in `new`.
    fn places(&self, new: &NewTable) -> Result<Vec<Option<usize>>> {
        let Some(names) = new.names.as_ref().filter(|_| self.has_names) else {
            let width = self.empty.columns().iter().map(|column| column.position + 1).max().unwrap_or(0);
            if new.columns.len() < width
                || (!self.has_names && self.rules.is_none() && new.columns.len() > width)
            {
                let detail = format!(
                    "Without names, columns are matched by position. The job's table has {width}, and this one has {}.",
                    new.columns.len()
                );
                return Err(Error::new(crate::error::Code::ShapeMismatch, detail).in_field("observed"));
            }
            return Ok(self.empty.columns().iter().map(|column| Some(column.position)).collect());
        };
        let mut unused: HashMap<&str, Vec<usize>> = HashMap::new();
        names.iter().enumerate().rev().for_each(|(at, name)| unused.entry(name).or_default().push(at));
        let places: Vec<Option<usize>> =
            self.names.iter().map(|name| unused.get_mut(name.as_str())?.pop()).collect();
        if places.iter().all(Option::is_none) {
            return Err(Error::invalid(
                "observed",
                format!(
                    "This table shares no column with the job's, which has {}.",
                    listed(self.names.iter())
                ),
            ));
        }
        Ok(places)
    }

    /// The cells of `new` as the job's columns hold them, its gaps, and the columns that had unknown words or codes.
    fn typed(&self, new: &NewTable, places: &[Option<usize>]) -> (Table, Vec<Cell>, Vec<usize>) {
        let rows = new.columns.first().map_or(0, Vec::len);
        let (mut cells, mut gaps, mut strange) =
            (Array2::from_elem((rows, places.len()), f64::NAN), Vec::new(), Vec::new());
        for (col, (column, given)) in self.empty.columns().iter().zip(places).enumerate() {
            let given = given.map_or(&[][..], |place| &new.columns[place]);
            let words: HashMap<&str, usize> = match &column.kind {
                Kind::Category(levels) if let Levels::Words(words) = &**levels => {
                    words.iter().map(String::as_str).zip(0..).collect()
                }
                _ => HashMap::new(),
            };
            let is_time = matches!(column.kind, Kind::Time);
            let texts: Vec<String> = given.iter().filter(|_| is_time).map(|cell| cell.text.clone()).collect();
            let dates = crate::dates::seconds_of_most(&texts).unwrap_or_default();
            for (row, cell) in given.iter().enumerate() {
                let value = match words.is_empty() {
                    true => cell
                        .number
                        .or(dates.get(row).copied().flatten())
                        .map(|number| column.of_matrix(number))
                        .filter(|value| value.is_finite()),
                    false => words.get(cell.text.as_str()).map(|&level| level as f64),
                };
                match value {
                    Some(value) => cells[[row, col]] = value,
                    None if cell.may_be_gap => gaps.extend(self.is_filled[col].then_some([row, col])),
                    None => strange.extend((strange.last() != Some(&col)).then_some(col)),
                }
            }
        }
        gaps.sort_unstable();
        (self.empty.with_cells(cells), gaps, strange)
    }

    /// The fills of `new`, by its own columns.
    pub fn fill(&self, new: &NewTable, numbers: Numbers) -> Result<(Fills, Vec<Warning>)> {
        let places = self.places(new)?;
        let (table, gaps, strange) = self.typed(new, &places);
        let (matrix, in_matrix) = (numbers(&table)?, table.layout.in_matrix);
        let mut values: Vec<f64> = gaps
            .iter()
            .map(|&cell| matrix.get(cell).map_or(0.0, |&value| table.columns()[cell[1]].nearest(value)))
            .collect();
        if let Some((ensemble, blend, standard)) = &self.levels {
            let (at, cells): (Vec<usize>, Vec<Cell>) =
                gaps.iter().copied().enumerate().filter(|gap| gap.1[1] >= in_matrix).unzip();
            let predictions =
                ensemble.predict(&table.with_cells(standard.apply(&table.cells)), &cells, &|| false);
            let lineup = Lineup::of(&predictions, &blend.members);
            cells.iter().enumerate().for_each(|(k, &cell)| {
                values[at[k]] = lineup.blended(k, blend.weights_at(cell, Difficulty::PLAIN)).value()
            });
        }
        if let Some((rules, variances)) = &self.rules {
            rules.apply(
                &table,
                &gaps,
                &rules.bounds(&table, &gaps),
                &mut values,
                &|at| variances[gaps[at][1]],
                true,
            );
        }
        if values.iter().any(|value| !value.is_finite()) {
            return Err(Error::invalid("observed", "These values are too large to fit; rescale them."));
        }
        let lacking =
            listed(self.names.iter().zip(&places).filter(|column| column.1.is_none()).map(|column| column.0));
        let strange = listed(strange.iter().map(|&col| &self.names[col]));
        let warnings = [
            (!lacking.is_empty()).then(|| Warning::new(WarningCode::IgnoredColumns, format!("This table lacks {lacking}, so its fills had less to go by."))),
            (!strange.is_empty()).then(|| Warning::new(WarningCode::UnreadCells, format!("Some levels or words in {strange} were not in the job's table. They are kept, and told the fills nothing."))),
        ];
        Ok((
            Fills::of(&table, &gaps, &values, &|col| places[col].unwrap_or(0)),
            warnings.into_iter().flatten().collect(),
        ))
    }
}

fn listed<'a>(mut names: impl Iterator<Item = &'a String>) -> String {
    const NAMED: usize = 10;
    let shown: Vec<String> = names.by_ref().take(NAMED).map(|name| quoted(name)).collect();
    shown.join(", ") + if names.next().is_some() { ", …" } else { "" }
}
