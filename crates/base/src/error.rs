//! The one error type: a stable code, what to change, and the field at fault.

use std::{fmt, io};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::named::named_enum;

named_enum! {
    /// The kinds of error. Their names are promised to clients.
    pub enum Code {
        MalformedJson = "malformed_json",
        MalformedRequest = "malformed_request",
        Unauthorized = "unauthorized",
        Forbidden = "forbidden",
        NotFound = "not_found",
        MethodNotAllowed = "method_not_allowed",
        RequestTimeout = "request_timeout",
        IdempotencyConflict = "idempotency_conflict",
        NoResult = "no_result",
        TooLarge = "too_large",
        UnsupportedMediaType = "unsupported_media_type",
        UnknownField = "unknown_field",
        RepeatedField = "repeated_field",
        MissingField = "missing_field",
        UnusedSetting = "unused_setting",
        InvalidValue = "invalid_value",
        ShapeMismatch = "shape_mismatch",
        NotSquare = "not_square",
        NotSymmetric = "not_symmetric",
        NotCompletion = "not_completion",
        MemoryLimit = "memory_limit",
        UnreadableFile = "unreadable_file",
        AmbiguousFile = "ambiguous_file",
        UnsupportedFormat = "unsupported_format",
        TooDeep = "too_deep",
        IndefiniteMatrix = "indefinite_matrix",
        SingularMatrix = "singular_matrix",
        NumericalFailure = "numerical_failure",
        TooManyCrashes = "too_many_crashes",
        MemoryBusy = "memory_busy",
        QueueFull = "queue_full",
        TooManyStreams = "too_many_streams",
        InternalError = "internal_error",
        StorageDamaged = "storage_damaged",
        StoreUnavailable = "store_unavailable",
        ShuttingDown = "shutting_down",
        StorageFull = "storage_full",
    }
}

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

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    #[doc(hidden)]
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        Self { code: code.name().to_owned(), detail: detail.into(), field: None }
    }

    /// `None` for a code from a later release, which a stored job may have.
    #[doc(hidden)]
    pub fn kind(&self) -> Option<Code> {
        Code::named(&self.code)
    }

    /// A value that the field cannot take.
    #[doc(hidden)]
    pub fn invalid(field: &str, detail: impl Into<String>) -> Self {
        Self::new(Code::InvalidValue, detail).in_field(field)
    }

    /// A file that cannot be read as an array.
    #[doc(hidden)]
    pub fn unreadable(detail: impl Into<String>) -> Self {
        Self::new(Code::UnreadableFile, detail)
    }

    /// Names the field at fault, unless one is named already.
    #[doc(hidden)]
    pub fn in_field(mut self, field: &str) -> Self {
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
        Self::new(Code::NumericalFailure, detail)
    }
}

#[doc(hidden)]
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        let error = match error.downcast::<Self>() {
            Ok(own) => return own,
            Err(error) => error,
        };
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::new(
                Code::StorageFull,
                "The disk is full. Delete some jobs or free some space, and try again.",
            ),
            io::ErrorKind::UnexpectedEof => {
                Self::unreadable("The file ends early: it is truncated or damaged.")
            }
            _ => Self::unreadable(format!("The file cannot be read: {error}.")),
        }
    }
}

/// Shortens a user's text for quoting in a message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    let more = if text.chars().nth(60).is_some() { "…" } else { "" };
    format!("\"{shown}{more}\"")
}

/// A byte count in the largest unit that suits it.
pub fn byte_size(bytes: f64) -> String {
    let units = ["bytes", "KiB", "MiB", "GiB", "TiB", "PiB"];
    match ((bytes.max(1.0).log2() / 10.0) as usize).min(units.len() - 1) {
        0 => format!("{bytes:.0} bytes"),
        power => format!("{:.1} {}", bytes / 1024f64.powi(power as i32), units[power]),
    }
}

/// Refuses work that needs more memory than there is.
pub fn ensure_fits(needed: f64, available: u64, advice: &str) -> Result<()> {
    if needed <= available as f64 {
        return Ok(());
    }
    let (needed, available) = (byte_size(needed), byte_size(available as f64));
    let detail = format!("This needs about {needed} of memory, and the limit is {available}. {advice}");
    Err(Error::new(Code::MemoryLimit, detail))
}

/// The nearest of `known`, as a sentence.
pub fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: String = name.chars().take(64).collect::<String>().to_lowercase();
    let closeness = |known: &str| {
        strsim::jaro_winkler(&name, known) + strsim::normalized_damerau_levenshtein(&name, known)
    };
    known
        .max_by(|a, b| closeness(a).total_cmp(&closeness(b)))
        .map_or_else(String::new, |nearest| format!(" Did you mean {nearest}?"))
}
