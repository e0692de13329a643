//! Request fields, declared once. Validation, the OpenAPI spec, `--help` and the reference
//! tables in the docs are all made from these declarations.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::error::{Error, Result, quoted};

#[derive(Clone, Copy)]
pub enum Kind {
    /// A matrix with gaps.
    Observed,
    /// A dense array with one of these numbers of axes.
    Dense {
        axes: &'static [usize],
        complex: bool,
    },
    Integer {
        least: u64,
    },
    /// A finite number above zero.
    Positive,
    /// A finite number, zero or above.
    NonNegative,
    Flag,
    Choice(&'static [&'static str]),
    Text,
}

pub const MAX_TEXT_CHARS: usize = 200;
/// The largest integer that every JSON reader holds exactly.
pub const MAX_INTEGER: u64 = 1 << 53;

pub struct Field {
    pub name: &'static str,
    pub kind: Kind,
    pub help: &'static str,
    /// The default in words; `None` for a required field.
    pub default: Option<&'static str>,
    /// The algorithms that use it; empty for all of them.
    pub algorithms: &'static [&'static str],
}

impl Field {
    pub const fn required(name: &'static str, kind: Kind, help: &'static str) -> Self {
        Self { name, kind, help, default: None, algorithms: &[] }
    }

    pub const fn optional(name: &'static str, kind: Kind, default: &'static str, help: &'static str) -> Self {
        Self { name, kind, help, default: Some(default), algorithms: &[] }
    }

    pub const fn algorithm(choices: &'static [&'static str]) -> Self {
        Self::optional("algorithm", Kind::Choice(choices), "auto", "The method to use.")
    }

    pub const fn warm_start(algorithms: &'static [&'static str]) -> Self {
        Self::optional(
            "warm_start",
            Kind::Text,
            "none",
            "A finished job's id, or for matrec solve an earlier --out folder, to start from.",
        )
        .only(algorithms)
    }

    pub const fn only(mut self, algorithms: &'static [&'static str]) -> Self {
        self.algorithms = algorithms;
        self
    }

    pub fn is_data(&self) -> bool {
        matches!(self.kind, Kind::Observed | Kind::Dense { .. })
    }

    /// Its meaning, its default and the algorithms that use it.
    pub fn describe(&self) -> String {
        let default =
            self.default.map_or_else(|| " Required.".to_owned(), |default| format!(" Default: {default}."));
        let only = if self.algorithms.is_empty() {
            String::new()
        } else {
            format!(" For {}.", self.algorithms.join(", "))
        };
        format!("{}{default}{only}", self.help)
    }

    /// Checks a setting from JSON, and gives it the one form that equal values share.
    pub fn accept(&self, value: &Value) -> Result<Value> {
        let number = value.as_f64();
        let (accepted, wanted) = match self.kind {
            Kind::Integer { least } => {
                let whole =
                    number.filter(|x| x.fract() == 0.0 && (least as f64..=MAX_INTEGER as f64).contains(x));
                (whole.map(|x| Value::from(x as u64)), format!("a whole number from {least} to 2^53"))
            }
            Kind::Positive => {
                (number.filter(|&x| x > 0.0).map(Value::from), "a finite number above 0".into())
            }
            Kind::NonNegative => {
                (number.filter(|&x| x >= 0.0).map(Value::from), "a finite number, 0 or above".into())
            }
            Kind::Flag => (value.as_bool().map(Value::from), "true or false".into()),
            Kind::Choice(choices) => {
                let chosen = value.as_str().filter(|text| choices.contains(text));
                (chosen.map(Value::from), format!("one of {}", choices.join(", ")))
            }
            Kind::Text => {
                let fits = |text: &&str| text.chars().count() <= MAX_TEXT_CHARS && !text.contains('\0');
                (
                    value.as_str().filter(fits).map(Value::from),
                    format!("text of at most {MAX_TEXT_CHARS} characters, without NUL"),
                )
            }
            Kind::Observed | Kind::Dense { .. } => (None, "an array".into()),
        };
        accepted.ok_or_else(|| {
            let shown = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            Error::invalid(self.name, format!("{} must be {wanted}, not {}.", self.name, quoted(&shown)))
        })
    }

    /// Checks a setting typed in a form or on the command line.
    pub fn accept_text(&self, text: &str) -> Result<Value> {
        let word = text.trim();
        let typed = match self.kind {
            Kind::Text => None,
            Kind::Choice(_) => Some(word.into()),
            Kind::Flag => match word.to_lowercase().as_str() {
                "true" | "1" | "yes" | "on" => Some(true.into()),
                "false" | "0" | "no" | "off" => Some(false.into()),
                _ => None,
            },
            _ => word.parse::<f64>().ok().filter(|x| x.is_finite()).map(Value::from),
        };
        self.accept(&typed.unwrap_or_else(|| text.into()))
    }
}

/// Describes `data`, which is no field itself.
pub const BUNDLE_HELP: &str =
    "One .npz, .mat or .xlsx file whose variables are named like the fields that they fill.";

pub const COMMON: &[Field] = &[
    Field::optional(
        "tolerance",
        Kind::NonNegative,
        "set by the algorithm",
        "The relative residual at which to stop.",
    ),
    Field::optional(
        "max_iterations",
        Kind::Integer { least: 1 },
        "set by the algorithm",
        "The most iterations, over all phases.",
    ),
    Field::optional(
        "time_limit",
        Kind::Positive,
        "the server's limit",
        "Seconds after which to stop and keep the best estimate.",
    ),
    Field::optional("seed", Kind::Integer { least: 0 }, "0", "Seeds every random choice."),
    Field::optional("name", Kind::Text, "none", "A label for the job."),
    Field::optional("diagnose", Kind::Flag, "true", "Whether to test that the data determine the answer."),
];

/// Settings that settle how files are read. They apply to every file in the request.
pub const READING: &[Field] = &[
    Field::optional("header", Kind::Flag, "inferred", "Whether a table's first row holds column names."),
    Field::optional(
        "label_columns",
        Kind::Integer { least: 0 },
        "inferred",
        "How many of a table's leading columns hold row labels.",
    ),
    Field::optional(
        "delimiter",
        Kind::Choice(&["comma", "semicolon", "tab", "space", "pipe", "double_colon"]),
        "inferred",
        "What separates the cells of a text file.",
    ),
    Field::optional(
        "decimal",
        Kind::Choice(&["point", "comma"]),
        "inferred",
        "The decimal mark of a text file.",
    ),
    Field::optional(
        "variable",
        Kind::Text,
        "the one named like the field",
        "The variable or sheet to read from a file that has several.",
    ),
];

/// Settings that have passed [`Field::accept`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings(pub Map<String, Value>);

impl Settings {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.to_owned(), value.into());
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.0.get(name)?.as_f64()
    }

    pub fn count(&self, name: &str) -> Option<usize> {
        self.0.get(name)?.as_u64().map(|count| count as usize)
    }

    pub fn flag(&self, name: &str) -> Option<bool> {
        self.0.get(name)?.as_bool()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.as_str()
    }

    pub fn algorithm(&self) -> &str {
        self.text("algorithm").unwrap_or("auto")
    }

    /// The iterations to budget for: the user's limit, or the algorithm's `usual` count.
    pub fn iterations_or(&self, usual: f64) -> f64 {
        self.number("max_iterations").unwrap_or(usual)
    }

    /// The `rank` setting, refused if it is above `most`.
    pub fn rank_within(&self, most: usize) -> Result<Option<usize>> {
        match self.count("rank") {
            Some(rank) if rank > most => Err(Error::invalid(
                "rank",
                format!(
                    "rank is {rank}, above the matrix's smaller side, {most}. Lower it, or leave it out."
                ),
            )),
            rank => Ok(rank),
        }
    }
}
