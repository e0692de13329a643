//! Typed settings. One declaration gives a struct, its defaults, its builder methods and its
//! [`Field`]s, and so also the validation, the spec, `--help` and the tables in the docs.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::fields::{Field, Kind};
use crate::error::{Error, Result};
use crate::named::Named;

/// Settings as they are sent and stored, each having passed [`Field::accept`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RawSettings(pub Map<String, Value>);

impl RawSettings {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.0.insert(name.to_owned(), value.into());
    }

    pub fn get<T: Setting>(&self, name: &str) -> Option<T> {
        T::from_json(self.0.get(name)?)
    }

    /// The name of the algorithm, which says which other fields apply.
    pub fn algorithm(&self) -> &str {
        self.0.get("algorithm").and_then(Value::as_str).unwrap_or("auto")
    }
}

/// The type of one setting.
pub trait Setting: Sized {
    fn from_json(value: &Value) -> Option<Self>;
    /// `None` for a setting that is left out.
    fn to_json(&self) -> Option<Value>;
}

macro_rules! plain_settings {
    ($($type:ty: $read:expr),*) => {$(
        impl Setting for $type {
            fn from_json(value: &Value) -> Option<Self> {
                $read(value)
            }

            fn to_json(&self) -> Option<Value> {
                Some(self.to_owned().into())
            }
        }
    )*};
}
plain_settings!(
    f64: Value::as_f64,
    u64: Value::as_u64,
    bool: Value::as_bool,
    Value: |value: &Value| Some(value.clone()),
    usize: |value: &Value| value.as_u64()?.try_into().ok(),
    String: |value: &Value| value.as_str().map(str::to_owned)
);

impl<T: Named> Setting for T {
    fn from_json(value: &Value) -> Option<Self> {
        T::named(value.as_str()?)
    }

    fn to_json(&self) -> Option<Value> {
        Some(self.name().into())
    }
}

impl<T: Setting> Setting for Option<T> {
    fn from_json(value: &Value) -> Option<Self> {
        T::from_json(value).map(Some)
    }

    fn to_json(&self) -> Option<Value> {
        self.as_ref()?.to_json()
    }
}

/// A struct made by [`settings!`].
pub trait Group: Default {
    const FIELDS: &[Field];
    fn parse(raw: &RawSettings) -> Self;
    /// Adds every setting that has a value.
    fn write(&self, raw: &mut RawSettings);
}

/// What steers a solve.
pub trait HasCommon {
    fn common(&self) -> &Common;
    fn common_mut(&mut self) -> &mut Common;
}

impl<T: Group + HasCommon> ProblemSettings for T {}

/// A problem's settings, which hold the common ones too.
pub trait ProblemSettings: Group + HasCommon {
    /// The settings that have a value, the common ones too.
    fn to_raw(&self) -> RawSettings {
        let mut raw = RawSettings::default();
        self.write(&mut raw);
        self.common().write(&mut raw);
        raw
    }
}

/// A default is either a value in brackets, or words for a setting that may be left out.
#[macro_export]
macro_rules! default {
    (type $type:ty, ($value:expr)) => { $type };
    (type $type:ty, $words:literal) => { Option<$type> };
    (value ($value:expr)) => { $value };
    (value $words:literal) => { None };
    (words ($value:literal)) => { stringify!($value) };
    (words ($value:path)) => { $value.name() };
    (words $words:literal) => { $words };
}
pub use default;

/// Declares settings as `name: type as kind, default, only [algorithms];`. The doc comment is the
/// help. `struct Name: Common` makes them a problem's, with builder methods.
#[macro_export]
macro_rules! settings {
    ($(#[$meta:meta])* pub struct $struct:ident: Common { $(
        $(#[doc = $help:literal])+
        $name:ident: $type:ty as $kind:expr, $default:tt $(, only [$($algorithm:ident),+])?;
    )+ }) => {
        $crate::problems::settings::settings! {
            $(#[$meta])*
            #[must_use]
            pub struct $struct + common {
                $($(#[doc = $help])+ pub(crate) $name: $type as $kind, $default $(, only [$($algorithm),+])?;)+
            }
        }
        $crate::problems::settings::settings!(builder $struct, $($(#[doc = $help])+ $name: $type => $name;)+
            /// The relative residual at which to stop.
            tolerance: f64 => common.tolerance;
            /// The most iterations, over all phases.
            max_iterations: usize => common.max_iterations;
            /// Seconds after which to stop and keep the best estimate.
            time_limit: f64 => common.time_limit;
            /// Seeds every random choice.
            seed: u64 => common.seed;
            /// Whether to test that the data determine the answer.
            diagnose: bool => common.diagnose;
        );

        impl $crate::problems::settings::HasCommon for $struct {
            fn common(&self) -> &$crate::problems::settings::Common {
                &self.common
            }

            fn common_mut(&mut self) -> &mut $crate::problems::settings::Common {
                &mut self.common
            }
        }
    };
    (builder $struct:ident, $($(#[$doc:meta])+ $name:ident: $type:ty => $($place:ident).+;)+) => {
        impl $struct {$(
            $(#[$doc])+
            pub fn $name(mut self, value: $type) -> Self {
                self.$($place).+ = value.into();
                self
            }
        )+}
    };
    ($(#[$meta:meta])* pub struct $struct:ident $(+ $common:ident)? { $(
        $(#[doc = $help:literal])+
        $vis:vis $name:ident: $type:ty as $kind:expr, $default:tt $(, only [$($algorithm:ident),+])?;
    )+ }) => {
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq)]
        pub struct $struct {
            $($vis $name: $crate::problems::settings::default!(type $type, $default),)+
            $(pub(crate) $common: $crate::problems::settings::Common,)?
        }

        impl Default for $struct {
            fn default() -> Self {
                Self {
                    $($name: $crate::problems::settings::default!(value $default),)+
                    $($common: Default::default(),)?
                }
            }
        }

        impl $crate::problems::settings::Group for $struct {
            const FIELDS: &[$crate::problems::fields::Field] = &[$(
                $crate::problems::fields::Field::optional(
                    stringify!($name),
                    $kind,
                    $crate::problems::settings::default!(words $default),
                    concat!($($help),+).trim_ascii(),
                )$(.only(&[$(Algorithm::$algorithm.name()),+]))?
            ),+];

            fn parse(raw: &$crate::problems::settings::RawSettings) -> Self {
                let default = Self::default();
                Self {
                    $($name: raw.get(stringify!($name)).unwrap_or(default.$name),)+
                    $($common: $crate::problems::settings::Group::parse(raw),)?
                }
            }

            fn write(&self, raw: &mut $crate::problems::settings::RawSettings) {
                $(if let Some(value) = $crate::problems::settings::Setting::to_json(&self.$name) {
                    raw.set(stringify!($name), value);
                })+
            }
        }
    };
}
pub use settings;

settings! {
    /// What every problem takes.
    pub struct Common {
        /// The relative residual at which to stop.
        pub tolerance: f64 as Kind::NonNegative, "set by the algorithm";
        /// The most iterations, over all phases.
        pub max_iterations: usize as Kind::COUNT, "set by the algorithm";
        /// Seconds after which to stop and keep the best estimate.
        pub time_limit: f64 as Kind::Positive, "the server's limit";
        /// Seeds every random choice.
        pub seed: u64 as Kind::Integer { least: 0 }, (0);
        /// A label for the job.
        pub name: String as Kind::Text, "none";
        /// Whether to test that the data determine the answer.
        pub diagnose: bool as Kind::Flag, (true);
    }
}

impl Common {
    /// The iterations to budget for: the user's limit, or the algorithm's `usual` count.
    pub fn iterations_or(&self, usual: f64) -> f64 {
        self.max_iterations.map_or(usual, |limit| limit as f64)
    }
}

/// Refuses a `rank` that the matrix cannot have.
pub fn check_rank(rank: Option<usize>, most: usize) -> Result<()> {
    match rank.filter(|&rank| rank > most) {
        Some(rank) => Err(Error::invalid(
            "rank",
            format!("rank is {rank}, above the matrix's smaller side, {most}. Lower it, or leave it out."),
        )),
        None => Ok(()),
    }
}
