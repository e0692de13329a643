//! Arrays in JSON: nested lists, `{re, im}`, or entries by position or by label.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, DeserializeSeed, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::binary::{arranged, checked_positions, position};
use super::json_syntax::{INFINITIES, NAN};
pub use super::json_syntax::{malformed, members};
use super::labels::{self, Labels};
use super::tables::records::{self, Grid};
use super::{Hints, Limits, Reading, Source, Want};
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Code, Error, Result, byte_size, quoted};
use crate::linalg::Complex64;

pub fn looks_like(text: &str) -> bool {
    let mut marks = text.chars().filter(|c| !c.is_whitespace());
    match (marks.next(), marks.next()) {
        (Some('{'), Some('"' | '}')) => true,
        (Some('['), Some(next)) => {
            "[]{-0123456789".contains(next) || text.contains("null") || text.contains("nan")
        }
        _ => false,
    }
}

/// The text of a JSON document, within the limits, with no BOM and Python's bare NaN made null.
pub fn document(source: &Source, limits: &Limits) -> Result<String> {
    if source.length()? > limits.json_bytes {
        let detail = format!(
            "JSON is limited to {} (--max-json-bytes). Send large arrays as files in a multipart request.",
            byte_size(limits.json_bytes as f64)
        );
        return Err(Error::new(Code::TooLarge, detail));
    }
    // A number of two bytes becomes eight, in a list that grows by doubling.
    limits.reserve(8.0 * source.length()? as f64)?;
    let text = super::encoding::whole_text(source)?;
    let (mut depth, mut in_string, mut escaped) = (0usize, false, usize::MAX);
    let mut replacements: Vec<(usize, usize, &str)> = Vec::new();
    // Digits and the punctuation of numbers are nearly all of a large document.
    for (at, byte) in text.bytes().enumerate().filter(|&(_, byte)| !(b'+'..=b'9').contains(&byte)) {
        match byte {
            _ if at == escaped => {}
            b'\\' if in_string => escaped = at + 1,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'[' | b'{' if depth == limits.json_depth => {
                return Err(Error::new(
                    Code::TooDeep,
                    format!("The JSON is nested more than {depth} deep (--max-json-depth)."),
                ));
            }
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            b'N' if text[at..].starts_with("NaN") && replacements.last().is_none_or(|last| last.1 <= at) => {
                replacements.push((at, at + 3, NAN))
            }
            b'I' if text[at..].starts_with("Infinity") => {
                let is_negative = usize::from(text[..at].ends_with('-'));
                replacements.push((at - is_negative, at + 8, INFINITIES[is_negative]));
            }
            _ => {}
        }
    }
    if replacements.is_empty() {
        return Ok(text);
    }
    let (mut repaired, mut copied) = (String::with_capacity(text.len()), 0);
    for (start, end, replacement) in replacements {
        repaired.extend([&text[copied..start], replacement]);
        copied = end;
    }
    Ok(repaired + &text[copied..])
}

pub fn read(text: &str, hints: &Hints, limits: &Limits) -> Result<Reading> {
    if hints.are_measured
        && let Some(counts) = super::outcomes::read(text, limits)?
    {
        return Ok(counts);
    }
    match Grid::of(text, limits)? {
        Some(grid) if hints.want == Want::Observed => records::read(grid, hints, limits),
        Some(grid) => records::read(grid.in_order_of_keys(), hints, limits),
        None => super::triples::apply_layout(read_array(text)?, hints),
    }
}

fn read_array(text: &str) -> Result<Reading> {
    let reading = |data, how: &str| Ok(Reading::new(data, format!("json, {how}")));
    if !text.starts_with('{') {
        let (shape, values) = numbers(text, "")?;
        return reading(Data::Dense(arranged(&shape, false, values)?), "nested lists");
    }
    let members = members(text)?;
    let mut keys: Vec<&str> = members.iter().map(|(key, _)| key.as_str()).collect();
    keys.sort_unstable();
    let part = |key: &str| members.iter().find(|(name, _)| name == key).map_or("", |(_, value)| value.get());
    let list = |key: &str| match numbers(part(key), key)? {
        (shape, values) if shape.len() == 1 => Ok(values),
        _ => Err(invalid(format!("{key} must be a flat list of numbers."))),
    };
    match keys[..] {
        ["im", "re"] => {
            let ((shape, re), (other, im)) = (numbers(part("re"), "re")?, numbers(part("im"), "im")?);
            if shape != other {
                return Err(invalid(format!(
                    "re has the shape {shape:?} and im has {other:?}; they must agree."
                )));
            }
            let values = re.into_iter().zip(im).map(|(re, im)| Complex64::new(re, im)).collect();
            reading(Data::Dense(arranged::<Complex64>(&shape, false, values)?), "complex")
        }
        ["cols", "rows", "shape", "values"] => {
            let positions = |key| checked_positions(key, list(key)?.into_iter().map(position).collect());
            let entries = Entries::positional(
                labels::matrix_shape(&list("shape")?)?,
                positions("rows")?,
                positions("cols")?,
                list("values")?,
            )?;
            reading(Data::Sparse(entries), "entries by position")
        }
        ["cols", "rows", "values"] => {
            let ((rows, row_labels), (cols, col_labels)) =
                (labelled(part("rows"), "rows")?, labelled(part("cols"), "cols")?);
            let entries =
                Entries::positional((row_labels.len(), col_labels.len()), rows, cols, list("values")?)?;
            reading(
                Data::Sparse(Entries {
                    row_labels: Some(row_labels),
                    col_labels: Some(col_labels),
                    ..entries
                }),
                "labelled entries",
            )
        }
        _ => Err(invalid(format!(
            "An array given as an object needs the keys re and im, or rows, cols, values and optionally shape. This has {}.",
            quoted(&keys.join(", "))
        ))),
    }
}

fn invalid(detail: String) -> Error {
    Error::new(Code::InvalidValue, detail)
}

fn labelled(text: &str, key: &str) -> Result<(Vec<u32>, Vec<String>)> {
    let items: Vec<&RawValue> =
        serde_json::from_str(text).map_err(|_| invalid(format!("{key} must be a list of labels.")))?;
    let mut labels = Labels::default();
    let index = |(at, item): (usize, &RawValue)| {
        let text = item.get();
        match (text.parse::<i128>(), text.parse::<f64>()) {
            (Ok(integer), _) => labels.index_of_integer(integer),
            (_, Ok(number)) => labels.index_of_number(number),
            _ => match serde_json::from_str::<Cow<str>>(text) {
                Ok(label) => labels.index(label.as_bytes()),
                Err(_) => Err(invalid(format!("{key}[{at}] is neither a string nor a whole number."))),
            },
        }
    };
    let indices = items.into_iter().enumerate().map(index).collect::<Result<_>>()?;
    Ok((indices, labels.into_names()))
}

/// The shape and the row-major values of nested lists; null is NaN.
fn numbers(text: &str, key: &str) -> Result<(Vec<usize>, Vec<f64>)> {
    let mut nest = Nest::default();
    let mut parser = serde_json::Deserializer::from_str(text);
    match (&mut nest).deserialize(&mut parser).and_then(|()| parser.end()) {
        Ok(()) => Ok((nest.shape.into_iter().flatten().collect(), nest.values)),
        Err(error) => {
            let place: String = nest.path.iter().map(|index| format!("[{index}]")).collect();
            let problem = error.to_string();
            let problem = problem.split(" at line ").next().unwrap_or_default();
            let place = if place.is_empty() && key.is_empty() {
                String::new()
            } else {
                format!("At {key}{place} (counting from 0): ")
            };
            Err(invalid(format!("{place}{problem}.")))
        }
    }
}

/// Collects numbers straight into one vector, with no value built for each.
#[derive(Default)]
struct Nest {
    values: Vec<f64>,
    /// The length at each depth, once a list there has ended.
    shape: Vec<Option<usize>>,
    /// Where the parser is.
    path: Vec<usize>,
}

impl<'de> DeserializeSeed<'de> for &mut Nest {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> std::result::Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for &mut Nest {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a number or a list of numbers")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> std::result::Result<(), E> {
        if self.path.len() != self.shape.len() {
            return Err(E::custom("the rows are ragged: this is a number where the others are lists"));
        }
        self.values.push(value);
        Ok(())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> std::result::Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> std::result::Result<(), E> {
        self.visit_f64(value as f64)
    }

    fn visit_unit<E: de::Error>(self) -> std::result::Result<(), E> {
        self.visit_f64(f64::NAN)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<(), E> {
        match text {
            "\0inf" => self.visit_f64(f64::INFINITY),
            "\0-inf" => self.visit_f64(f64::NEG_INFINITY),
            _ => Err(E::custom(format!("{} is text, where a number is needed", quoted(text)))),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<(), A::Error> {
        let depth = self.path.len();
        if depth == self.shape.len() {
            if !self.values.is_empty() {
                return Err(de::Error::custom(
                    "the rows are ragged: this is a list where the others are numbers",
                ));
            }
            self.shape.push(None);
        }
        self.path.push(0);
        while items.next_element_seed(&mut *self)?.is_some() {
            self.path[depth] += 1;
        }
        let length = self.path.pop().unwrap_or(0);
        match *self.shape[depth].get_or_insert(length) {
            expected if expected == length => Ok(()),
            expected => Err(de::Error::custom(format!(
                "the rows are ragged: this one has {length} items, and the first has {expected}"
            ))),
        }
    }
}
