//! The one error type: a stable code, what to change, and the field at fault.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Why a request was refused or a job failed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "JobError")]
#[non_exhaustive]
pub struct Error {
    /// A stable name for the kind of error, such as `invalid_value`.
    pub code: String,
    /// What is wrong, and what to change.
    pub detail: String,
    /// The field at fault, where there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.to_owned(), detail: detail.into(), field: None }
    }

    /// A value that the field cannot take.
    pub(crate) fn invalid(field: &str, detail: impl Into<String>) -> Self {
        Self::new("invalid_value", detail).in_field(field)
    }

    /// A file that cannot be read as an array.
    pub(crate) fn unreadable(detail: impl Into<String>) -> Self {
        Self::new("unreadable_file", detail)
    }

    /// Names the field at fault, unless one is named already.
    pub(crate) fn in_field(mut self, field: &str) -> Self {
        self.field.get_or_insert_with(|| field.to_owned());
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(formatter, "{field}: {}", self.detail),
            None => formatter.write_str(&self.detail),
        }
    }
}

impl std::error::Error for Error {}

impl From<crate::linalg::Breakdown> for Error {
    fn from(breakdown: crate::linalg::Breakdown) -> Self {
        let detail = format!(
            "The {} broke down. Rescale the data so that its values span fewer orders of magnitude.",
            breakdown.0
        );
        Self::new("numerical_failure", detail)
    }
}

/// Shortens a user's text for quoting in a message.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    let more = if text.chars().nth(60).is_some() { "…" } else { "" };
    format!("\"{shown}{more}\"")
}

/// A byte count in the largest unit that suits it.
pub(crate) fn byte_size(bytes: f64) -> String {
    let units = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"];
    match ((bytes.max(1.0).log2() / 10.0) as usize).min(units.len() - 1) {
        0 => format!("{bytes:.0} bytes"),
        power => format!("{:.1} {}", bytes / 1024f64.powi(power as i32), units[power]),
    }
}

/// Refuses work that needs more memory than there is.
pub(crate) fn ensure_fits(needed: f64, available: u64, advice: &str) -> Result<()> {
    if needed <= available as f64 {
        return Ok(());
    }
    let (needed, available) = (byte_size(needed), byte_size(available as f64));
    let detail = format!("This needs about {needed} of memory, and the limit is {available}. {advice}");
    Err(Error::new("memory_limit", detail))
}
