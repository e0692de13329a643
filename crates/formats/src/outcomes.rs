//! Counts by outcome, as quantum computers give them: for each basis, an object such as `{"01": 480, "10": 520}`.

use serde_json::value::RawValue;

use super::binary::arranged;
use super::json_syntax::{malformed, members};
use super::{Limits, Reading};
use crate::data::Data;
use crate::error::{Error, Result, quoted};

/// An outcome's bits. Spaces set registers apart.
fn bits(key: &str) -> Option<String> {
    let bits: String = key.chars().filter(|&mark| mark != ' ').collect();
    (!bits.is_empty() && bits.bytes().all(|bit| matches!(bit, b'0' | b'1'))).then_some(bits)
}

/// `None` if the document is of another form.
pub fn read(text: &str, limits: &Limits) -> Result<Option<Reading>> {
    let text = text.trim();
    let objects: Vec<&RawValue> = match text.strip_prefix('[') {
        Some(rest) if rest.trim_start().starts_with('{') => serde_json::from_str(text).map_err(malformed)?,
        None if text.starts_with('{') => serde_json::Deserializer::from_str(text)
            .into_iter()
            .collect::<serde_json::Result<_>>()
            .map_err(malformed)?,
        _ => return Ok(None),
    };
    let rows: Vec<_> = objects.iter().map(|object| members(object.get())).collect::<Result<_>>()?;
    let Some((key, value)) = rows.iter().flatten().next() else { return Ok(None) };
    let is_basis = key.bytes().all(|letter| b"XYZxyz".contains(&letter));
    if key.starts_with("0x") {
        return Err(Error::unreadable(
            "The outcomes are hexadecimal. Give them as strings of bits, as Qiskit's get_counts does.",
        ));
    } else if value.get().starts_with('{') && (is_basis || (key.len() > 1 && bits(key).is_some())) {
        return Err(Error::unreadable(
            "Give the counts as a list, with an object for each basis in the order of bases.",
        ));
    }
    let keys = || rows.iter().flatten().map(|member| bits(&member.0));
    let Some(width) = bits(key).map(|bits| bits.len()).filter(|_| !value.get().starts_with(['{', '[']))
    else {
        return Ok(None);
    };
    // Columns that count 0, 1, 2 only begin like outcomes.
    if keys().any(|bits| bits.is_none())
        && rows
            .iter()
            .flatten()
            .all(|member| member.0.parse::<u64>().is_ok_and(|number| number.to_string() == member.0))
    {
        return Ok(None);
    }
    limits.check_memory(8.0 * rows.len() as f64 * (width as f64).exp2())?;
    let mut counts = vec![0.0; rows.len() << width];
    for (at, row) in rows.iter().enumerate() {
        for (key, count) in row {
            let fault = |fault: &str| {
                Error::unreadable(format!("In object {at} (counting from 0), {} {fault}.", quoted(key)))
            };
            let outcome = bits(key)
                .filter(|bits| bits.len() == width)
                .and_then(|bits| usize::from_str_radix(&bits, 2).ok());
            let outcome = outcome
                .ok_or_else(|| fault(&format!("is not an outcome of {width} bits, as the first is")))?;
            let count = if count.get() == "null" { Ok(0.0) } else { count.get().parse::<f64>() };
            counts[(at << width) + outcome] +=
                count.map_err(|_| fault("has a count that is not a number"))?;
        }
    }
    let counts = arranged(&[rows.len(), 1 << width], false, counts)?;
    Ok(Some(Reading::new(Data::Dense(counts), "json, counts by outcome".to_owned())))
}
