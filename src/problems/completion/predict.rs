//! Predictions from a finished completion: single cells, the best columns, and new rows.

use std::collections::{BTreeMap, HashMap};

use ndarray::{Array1, Array2, ArrayView1};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::uncertainty::Uncertainty;
use crate::array::Array;
use crate::entries::Entries;
use crate::error::{Error, Result, quoted};
use crate::iteration::Report;
use crate::linalg::dense::{self, Svd, column_means, pick_rows, scale_columns};
use crate::linalg::low_rank::Factors;
use crate::linalg::sparse::Sparse;
use crate::linalg::stats::{count_above, unit_of};
use crate::problems::Arrays;

/// The most values in one answer.
const MAX_PREDICTIONS: usize = 10_000_000;

/// A label, or a position if the job had no labels. The labels `7` and `"7"` are the same.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "a label must be a string or a whole number")]
pub enum Key {
    Number(i64),
    Text(String),
}

impl Key {
    fn text(&self) -> String {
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
    /// With `new_rows`: how many of its entries were in columns that the fit has no data for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ignored_entries: Option<usize>,
}

struct Axis {
    /// Each line's factors and offset, in the product form.
    factor: Array2<f64>,
    average: Array1<f64>,
    labels: Option<(Vec<String>, HashMap<String, usize>)>,
    determined: Option<Vec<bool>>,
    entries: Sparse,
}

impl Axis {
    /// The line that a key names; `None` for a label that the fit has not seen.
    fn find(&self, key: &Key, field: &str) -> Result<Option<usize>> {
        if let Some((_, positions)) = &self.labels {
            return Ok(positions.get(&key.text()).copied());
        }
        let length = self.factor.nrows();
        match key.text().parse::<usize>() {
            Ok(position) if position < length => Ok(Some(position)),
            _ => Err(Error::invalid(
                field,
                format!(
                    "{} is not a position from 0 to {}. This job had no labels on that side.",
                    quoted(&key.text()),
                    length - 1
                ),
            )),
        }
    }

    fn has_data(&self, line: usize) -> bool {
        !self.entries.span(line).is_empty()
    }

    fn key(&self, line: usize) -> Key {
        self.labels.as_ref().map_or(Key::Number(line as i64), |(labels, _)| Key::Text(labels[line].clone()))
    }

    fn line(&self, index: Option<usize>) -> Line<'_> {
        Line {
            index,
            factor: index.map_or(self.average.view(), |line| self.factor.row(line)),
            seen: index.map_or(&[], |line| self.entries.row(line).0),
            determined: self.determined.as_ref().map(|flags| index.is_some_and(|line| flags[line])),
        }
    }
}

/// A row or column as a prediction needs it. New rows are numbered on from the stored ones.
#[derive(Clone, Copy)]
struct Line<'a> {
    index: Option<usize>,
    factor: ArrayView1<'a, f64>,
    seen: &'a [u32],
    determined: Option<bool>,
}

struct FittedRow {
    factor: Array1<f64>,
    seen: Vec<u32>,
    determined: Option<bool>,
}

pub struct Model {
    rows: Axis,
    cols: Axis,
    /// The spread of each of the rows' coordinates: the prior for a new row.
    row_spread: Array1<f64>,
    noise_std: f64,
    uncertainty: Option<Uncertainty>,
}

impl Model {
    pub fn new(arrays: &Arrays, report: &Report, entries: &Entries) -> Option<Self> {
        let Factors { left, right } = super::product_form(|name| arrays.get(name))?;
        let by_row = Sparse::from_entries(entries.shape, entries.iter());
        let axis = |factor: Array2<f64>, name: &str, entries: Sparse| Axis {
            average: column_means(&factor),
            factor,
            labels: match arrays.get(&format!("{name}_labels")) {
                Some(Array::Text(labels)) => {
                    Some((labels.iter().cloned().collect(), labels.iter().cloned().zip(0..).collect()))
                }
                _ => None,
            },
            determined: match arrays.get(&format!("{name}_determined")) {
                Some(Array::Bool(flags)) => Some(flags.iter().copied().collect()),
                _ => None,
            },
            entries,
        };
        let mut row_spread =
            left.columns().into_iter().map(|column| dense::norm(&column)).collect::<Array1<f64>>()
                / (left.nrows() as f64).sqrt();
        let offset = left.ncols() - 2;
        (row_spread[offset], row_spread[offset + 1]) = (left.column(offset).std(0.0), 0.0);
        let cols = axis(right, "col", by_row.transposed());
        Some(Self {
            rows: axis(left, "row", by_row),
            cols,
            row_spread,
            noise_std: report
                .holdout_rmse
                .or(report.noise_std)
                .unwrap_or(report.relative_residual.max(1e-12) * unit_of(&entries.values)),
            uncertainty: Uncertainty::from_arrays(arrays),
        })
    }

    /// The observed cells by row, and by column.
    pub fn observed(&self) -> [&Sparse; 2] {
        [&self.rows.entries, &self.cols.entries]
    }

    pub fn predict(&self, request: PredictRequest) -> Result<Prediction> {
        let mut prediction = Prediction::default();
        let (mut new_keys, mut new_rows, mut new_positions) = (Vec::new(), Vec::new(), HashMap::new());
        if let Some(given) = &request.new_rows {
            let (grouped, ignored) = self.group(given)?;
            prediction.ignored_entries = Some(ignored);
            for (key, cells) in grouped {
                new_positions.insert(key.text(), new_rows.len());
                new_keys.push(key);
                new_rows.push(self.fit_row(&cells)?);
            }
        }
        let stored = self.rows.factor.nrows();
        let find_row = |key: &Key| match new_positions.get(&key.text()) {
            Some(&at) => {
                let FittedRow { factor, seen, determined } = &new_rows[at];
                Ok(Line { index: Some(stored + at), factor: factor.view(), seen, determined: *determined })
            }
            None => self.rows.find(key, "rows").map(|index| self.rows.line(index)),
        };
        let keys = match request.rows {
            Some(keys) => keys,
            None if request.top.is_some() && request.new_rows.is_some() => new_keys,
            None => return Err(Error::new("missing_field", "Give rows, with cols or top.").in_field("rows")),
        };

        let mut cells: Vec<[Line; 2]> = Vec::new();
        match (request.cols, request.top) {
            (Some(cols), None) if cols.len() == keys.len() => {
                for (row, col) in keys.iter().zip(&cols) {
                    cells.push([find_row(row)?, self.cols.line(self.cols.find(col, "cols")?)]);
                }
            }
            (Some(cols), None) => {
                return Err(Error::invalid(
                    "cols",
                    format!(
                        "rows has {} items and cols has {}; give one of each for every cell.",
                        keys.len(),
                        cols.len()
                    ),
                ));
            }
            (None, Some(top)) => {
                let width = self.cols.factor.nrows();
                if top == 0
                    || keys.len() * top.min(width) > MAX_PREDICTIONS
                    || keys.len() * width > 100 * MAX_PREDICTIONS
                {
                    return Err(Error::invalid(
                        "top",
                        format!(
                            "top must be at least 1, and one call ranks at most {} cells and returns at most {MAX_PREDICTIONS}. Ask for fewer rows.",
                            100 * MAX_PREDICTIONS
                        ),
                    ));
                }
                let (rows, cols) = (prediction.rows.insert(Vec::new()), prediction.cols.insert(Vec::new()));
                for key in &keys {
                    let row = find_row(key)?;
                    for col in self.best_columns(&row, top) {
                        rows.push(key.clone());
                        cols.push(self.cols.key(col));
                        cells.push([row, self.cols.line(Some(col))]);
                    }
                }
            }
            _ => return Err(Error::invalid("cols", "Give either cols or top.")),
        }

        for [row, col] in &cells {
            prediction.values.push(row.factor.dot(&col.factor));
            prediction.known.push(!row.seen.is_empty() && !col.seen.is_empty());
            prediction.determined.push(row.determined.zip(col.determined).map(|(row, col)| row && col));
        }
        if prediction.values.iter().any(|value| !value.is_finite()) {
            return Err(Error::invalid("new_rows", "These values are too large to fit; rescale them."));
        }
        let indices: Vec<_> = cells.iter().map(|cell| cell.map(|line| line.index)).collect();
        prediction.std = self.uncertainty.as_ref().map(|uncertainty| {
            uncertainty.deviations(&indices, |side, line| match side {
                0 if line >= stored => &new_rows[line - stored].seen,
                _ => self.observed()[side].row(line).0,
            })
        });
        Ok(prediction)
    }

    fn best_columns(&self, row: &Line, top: usize) -> Vec<usize> {
        let scores = self.cols.factor.dot(&row.factor);
        let unobserved =
            |&col: &usize| self.cols.has_data(col) && row.seen.binary_search(&(col as u32)).is_err();
        let mut candidates: Vec<usize> = (0..scores.len()).filter(unobserved).collect();
        let best_first = |&a: &usize, &b: &usize| scores[b].total_cmp(&scores[a]).then(a.cmp(&b));
        if top < candidates.len() {
            candidates.select_nth_unstable_by(top, best_first);
            candidates.truncate(top);
        }
        candidates.sort_unstable_by(best_first);
        candidates
    }

    /// Each new row's values by column, in order of appearance, and the count of those left out.
    fn group(&self, given: &NewRows) -> Result<(Vec<(Key, Cells)>, usize)> {
        if given.rows.len() != given.values.len() || given.cols.len() != given.values.len() {
            return Err(Error::invalid("new_rows", "rows, cols and values must be equally long."));
        }
        let (mut grouped, mut positions, mut ignored) = (Vec::<(Key, Cells)>::new(), HashMap::new(), 0);
        for ((row, col), &value) in given.rows.iter().zip(&given.cols).zip(&given.values) {
            let at = *positions.entry(row.text()).or_insert_with(|| {
                grouped.push((row.clone(), Cells::new()));
                grouped.len() - 1
            });
            match self.cols.find(col, "new_rows")?.filter(|&col| self.cols.has_data(col)) {
                Some(col) => grouped[at].1.entry(col).or_default().push(value),
                None => ignored += 1,
            }
        }
        Ok((grouped, ignored))
    }

    /// Ridge regression on the columns' factors, with the stored rows as the prior.
    fn fit_row(&self, cells: &Cells) -> Result<FittedRow> {
        let columns: Vec<usize> = cells.keys().copied().collect();
        let values: Array1<f64> =
            cells.values().map(|repeats| repeats.iter().sum::<f64>() / repeats.len() as f64).collect();
        let features = pick_rows(&self.cols.factor, &columns);
        let svd = Svd::of(&scale_columns(&features, &self.row_spread))?;
        let gains = svd.values.mapv(|value| {
            crate::linalg::stats::ratio(value, value * value + self.noise_std * self.noise_std)
        });
        let shift = svd.right.dot(&(svd.left.t().dot(&(values - features.dot(&self.rows.average))) * gains));
        let determined = match &self.cols.determined {
            Some(flags) => {
                let firm: Vec<usize> = columns.iter().copied().filter(|&col| flags[col]).collect();
                let seen = Svd::of(&scale_columns(&pick_rows(&self.cols.factor, &firm), &self.row_spread))?;
                Some(
                    count_above(&seen.values, 1e-10)
                        >= self.row_spread.iter().filter(|&&spread| spread > 0.0).count(),
                )
            }
            None => None,
        };
        Ok(FittedRow {
            factor: &self.rows.average + &(shift * &self.row_spread),
            seen: columns.iter().map(|&col| col as u32).collect(),
            determined,
        })
    }
}

type Cells = BTreeMap<usize, Vec<f64>>;
