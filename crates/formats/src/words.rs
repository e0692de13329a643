//! A list of strings, in JSON or as plain text.

use super::{Limits, Reading, Source, encoding};
use crate::array::Array;
use crate::data::Data;
use crate::error::{Error, Result};

/// What a string takes in memory besides its letters, against the two bytes that it may take in a file.
const EXPANSION: f64 = 32.0;

pub fn read_file(source: &Source, limits: &Limits) -> Result<Reading> {
    limits.check_memory(EXPANSION * source.length()? as f64)?;
    read(&encoding::whole_text(source)?)
}

pub fn read(text: &str) -> Result<Reading> {
    let (words, read_as) = if text.trim_start().starts_with('[') {
        let words = serde_json::from_str(text)
            .map_err(|_| Error::unreadable("This must be a flat list of strings."))?;
        (words, "json, a list of strings")
    } else {
        let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
        let words = lines
            .flat_map(|line| line.split([',', ';', '"', ' ', '\t', '\r']))
            .filter(|word| !word.is_empty());
        (words.map(str::to_owned).collect::<Vec<_>>(), "text, a list of strings")
    };
    Ok(Reading::new(Data::Dense(Array::vector(words)), read_as.to_owned()))
}
