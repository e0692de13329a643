//! What was done with the gaps of each column of a table.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ColumnKind {
    /// Amounts.
    Number,
    /// A few levels: words, booleans or codes.
    Category,
    /// Ids or times, which name a row.
    Identifier,
    /// Words that rarely repeat.
    Text,
}

/// Why gaps were left.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// The column or the row has nothing to go by.
    NoValues,
    /// The blanks are answers: a tick box, or a question that does not apply.
    NotApplicable,
    /// An id cannot be estimated.
    Identifier,
    /// Nor can free text.
    FreeText,
    /// They lie in a heading, a spacer, a total or a merged cell.
    NotData,
    /// The request left the column out.
    NotAsked,
    /// Nothing predicts them.
    Unpredictable,
}

impl Reason {
    #[doc(hidden)]
    pub fn words(self) -> &'static str {
        match self {
            Self::NoValues => "no values to go by",
            Self::NotApplicable => "they do not apply",
            Self::Identifier => "an identifier",
            Self::FreeText => "free text",
            Self::NotData => "not data",
            Self::NotAsked => "not asked for",
            Self::Unpredictable => "nothing predicts them",
        }
    }
}

/// The gaps of one column, and what became of them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ColumnReport {
    /// Its heading, or with no header its number from 1.
    pub name: String,
    /// What it was taken to hold.
    pub kind: ColumnKind,
    /// How many of its cells were empty.
    pub gaps: usize,
    /// How many of those were filled.
    pub filled: usize,
    /// How many were left as they are.
    pub left: usize,
    /// Why most of those were left; null if none was.
    pub reason: Option<Reason>,
    /// The RMSE to expect of a fill, in the column's units, or for a category the share that is wrong.
    /// Null where nothing was filled or held out.
    pub error: Option<f64>,
    /// The same for the plain guess: the column's mean or commonest level, or in a series interpolation.
    pub baseline_error: Option<f64>,
    /// Whether the data say clearly more of the fills than that guess does. Null where nothing was
    /// filled or diagnosed.
    pub determined: Option<bool>,
    /// What its owner should check before trusting the fills. A column with any is not determined.
    #[serde(default)]
    pub review: Vec<String>,
}

impl ColumnReport {
    /// A report lists no more columns.
    #[doc(hidden)]
    pub const MOST: usize = 500;

    #[doc(hidden)]
    pub fn unfilled(name: &str, kind: ColumnKind, gaps: usize, reason: Option<Reason>) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            gaps,
            filled: 0,
            left: gaps,
            reason,
            error: None,
            baseline_error: None,
            determined: None,
            review: Vec::new(),
        }
    }

    fn accuracy(&self) -> Option<String> {
        let (name, error, baseline) = (crate::error::quoted(&self.name), self.error?, self.baseline_error?);
        Some(match self.kind {
            ColumnKind::Category => format!(
                "{name} is wrong in about {:.0}% (the commonest level: {:.0}%)",
                100.0 * error,
                100.0 * baseline
            ),
            _ => format!("{name} is off by about {} (a plain guess: {})", plain(error), plain(baseline)),
        })
    }
}

/// To two digits, with an exponent only where the zeros would be too many to read.
pub fn plain(value: f64) -> String {
    let spelt = format!("{value:.1e}");
    match spelt.parse::<f64>() {
        Ok(rounded) if rounded == 0.0 || (1e-5..1e12).contains(&rounded.abs()) => rounded.to_string(),
        _ => spelt,
    }
}

/// What was filled and how well, as the start of a verdict.
pub fn summary(columns: &[ColumnReport]) -> String {
    const NAMED: usize = 3;
    let (filled, left) =
        columns.iter().fold((0, 0), |sums, column| (sums.0 + column.filled, sums.1 + column.left));
    let scope = if columns.len() == ColumnReport::MOST {
        format!(" in the first {} columns with gaps", columns.len())
    } else {
        String::new()
    };
    let mut by_fills: Vec<&ColumnReport> = columns.iter().collect();
    by_fills.sort_by_key(|column| std::cmp::Reverse(column.filled));
    let named: Vec<String> = by_fills.into_iter().filter_map(ColumnReport::accuracy).take(NAMED).collect();
    format!(
        "{filled} {} filled{}{scope}{}{}.",
        if filled == 1 { "gap was" } else { "gaps were" },
        if left > 0 { format!(" and {left} left") } else { String::new() },
        if named.is_empty() { "" } else { ": " },
        named.join(", ")
    )
}
