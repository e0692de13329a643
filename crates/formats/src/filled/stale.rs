//! Finds the formulas whose saved values a workbook's fills put out of date.

use std::collections::{BTreeMap, BTreeSet};

use calamine::Reader;

use crate::error::Result;
use crate::tables::formula::{Area, areas};
use crate::tables::xlsx::{self, damaged};
use crate::{Limits, Source};

/// Sweeps go down and up in turn. Formulas that still change after this many are all taken to be stale.
const MAX_SWEEPS: usize = 16;

/// A row and a column, from 0.
pub type Place = (u32, u32);

struct Formula {
    sheet: usize,
    place: Place,
    /// `None` if it may read any cell.
    areas: Option<Vec<Area>>,
}

/// For each sheet and column, the rows whose value changes.
struct Changes(Vec<BTreeMap<u32, BTreeSet<u32>>>);

impl Changes {
    fn add(&mut self, sheet: usize, (row, column): Place) {
        self.0[sheet].entry(column).or_default().insert(row);
    }

    fn reach(&self, formula: &Formula, sheets: &[String]) -> bool {
        let is_changed = |area: &Area| {
            let sheet = match &area.sheet {
                Some(name) => sheets.iter().position(|own| own.eq_ignore_ascii_case(name)),
                None => Some(formula.sheet),
            };
            let Some(sheet) = sheet else { return true };
            let mut columns = self.0[sheet].range(area.columns.clone());
            columns.any(|(_, rows)| rows.range(area.rows.clone()).next().is_some())
        };
        formula.areas.as_ref().is_none_or(|areas| areas.iter().any(is_changed))
    }
}

/// By sheet, the formulas that read one of the `fills` of `sheet`, directly or through others.
pub fn formulas(
    source: &Source,
    sheet: &str,
    fills: impl Iterator<Item = Place>,
    limits: &Limits,
) -> Result<BTreeMap<String, BTreeSet<Place>>> {
    let mut workbook = xlsx::open(source, limits)?;
    let (sheets, mut fresh, mut bytes) = (workbook.sheet_names(), Vec::new(), 0);
    for (sheet, name) in sheets.iter().enumerate() {
        // A sheet that is only a chart has no cells.
        let Ok(mut cells) = workbook.worksheet_cells_reader(name) else { continue };
        while let Some(cell) = cells.next_formula().map_err(damaged)? {
            if !cell.get_value().is_empty() {
                let areas = areas(cell.get_value());
                bytes += size_of::<Formula>() + size_of_val(areas.as_deref().unwrap_or_default());
                limits.check_memory(bytes as f64)?;
                fresh.push(Formula { sheet, place: cell.get_position(), areas });
            }
        }
    }
    let mut changes = Changes(vec![BTreeMap::new(); sheets.len()]);
    let filled = sheets.iter().position(|name| name == sheet).ok_or_else(|| damaged("a sheet is missing"))?;
    fills.for_each(|place| changes.add(filled, place));

    let mut stale = BTreeMap::<String, BTreeSet<Place>>::new();
    for sweep in 0..=MAX_SWEEPS {
        let before = fresh.len();
        fresh.retain(|formula| {
            let is_stale = sweep == MAX_SWEEPS || changes.reach(formula, &sheets);
            if is_stale {
                changes.add(formula.sheet, formula.place);
                stale.entry(sheets[formula.sheet].clone()).or_default().insert(formula.place);
            }
            !is_stale
        });
        if fresh.len() == before {
            break;
        }
        fresh.reverse();
    }
    Ok(stale)
}
