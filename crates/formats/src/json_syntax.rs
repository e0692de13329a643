//! What the readers of arrays and of tables in JSON share.

use std::fmt;

use serde::de::{self, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{Code, Error, Result};

/// Stand in for `Infinity` and `-Infinity`, so that the checks on values can name their place.
pub const INFINITIES: [&str; 2] = [r#""\u0000inf""#, r#""\u0000-inf""#];

pub fn malformed(error: serde_json::Error) -> Error {
    Error::new(Code::MalformedJson, format!("The JSON is malformed: {error}."))
}

/// An object's members in order, repeats included, with their values unparsed.
pub fn members(text: &str) -> Result<Vec<(String, &RawValue)>> {
    struct Members;
    impl<'de> Visitor<'de> for Members {
        type Value = Vec<(String, &'de RawValue)>;

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("an object of fields")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }
    let mut parser = serde_json::Deserializer::from_str(text);
    let members = de::Deserializer::deserialize_map(&mut parser, Members).map_err(malformed)?;
    parser.end().map_err(malformed)?;
    Ok(members)
}

/// Stands in for Python's bare `NaN`. No writer puts that white space before a null.
pub const NAN: &str = "\t\r\tnull";

/// A part of a document, with what was stood in for put back.
pub fn restored(text: &str) -> String {
    let text = text.replace(INFINITIES[0], "Infinity").replace(INFINITIES[1], "-Infinity");
    text.replace(NAN, "NaN").replace(NAN.trim_end_matches("null"), "")
}
