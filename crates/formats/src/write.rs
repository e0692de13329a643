//! Writes an array a block at a time, so that one too large for memory can still be sent.
//! Numbers are written with the fewest digits that read back exactly.

use std::io::{self, Write};

use serde::{Serialize, Serializer};

use super::npy;
use crate::array::Array;
use crate::blocks::Blocks;
use crate::linalg::Complex64;
use crate::linalg::dense::flat;

/// Elements made at a time.
const BLOCK: usize = 1 << 16;

fn pieces(array: &dyn Blocks, axis: usize) -> impl Iterator<Item = Array> {
    let shape = array.shape();
    let length = shape[axis];
    let step = (BLOCK * length / shape.iter().product::<usize>().max(1)).max(1);
    (0..length).step_by(step).map(move |start| array.block(axis, start..length.min(start + step)))
}

/// An empty piece, which shows the element type.
pub fn specimen(array: &dyn Blocks) -> Array {
    array.block(0, 0..0)
}

pub fn npy(array: &dyn Blocks, out: &mut dyn Write) -> io::Result<()> {
    if let Some(whole) = array.stored() {
        return npy::write(whole, out);
    }
    npy::write_header(&npy::descriptor(&specimen(array)), &array.shape(), out)?;
    pieces(array, 0).try_for_each(|piece| npy::write_values(&piece, out))
}

fn number(value: f64, out: &mut Vec<u8>) {
    out.extend(ryu::Buffer::new().format(value).as_bytes());
}

/// Row-major values as nested lists.
struct Lists<'a, T, U> {
    shape: &'a [usize],
    values: &'a [T],
    leaf: fn(&'a T) -> U,
}

impl<T, U: Serialize> Serialize for Lists<'_, T, U> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { shape, values, leaf } = *self;
        let [length, shape @ ..] = shape else { return leaf(&values[0]).serialize(serializer) };
        if shape.is_empty() {
            return serializer.collect_seq(values.iter().map(leaf));
        }
        let size: usize = shape.iter().product();
        serializer.collect_seq((0..*length).map(|at| Self {
            shape,
            values: &values[at * size..][..size],
            leaf,
        }))
    }
}

/// An array's real or imaginary part.
struct Part<'a> {
    array: &'a Array,
    imaginary: bool,
}

impl Serialize for Part<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let shape = self.array.shape();
        match self.array {
            Array::Real(values) => {
                Lists { shape, values: flat(values), leaf: f64::clone }.serialize(serializer)
            }
            Array::Integer(values) => {
                Lists { shape, values: flat(values), leaf: i64::clone }.serialize(serializer)
            }
            Array::Bool(values) => {
                Lists { shape, values: flat(values), leaf: bool::clone }.serialize(serializer)
            }
            Array::Text(values) => {
                Lists { shape, values: flat(values), leaf: String::as_str }.serialize(serializer)
            }
            Array::Complex(values) => {
                let leaf: fn(&Complex64) -> f64 =
                    if self.imaginary { |value| value.im } else { |value| value.re };
                Lists { shape, values: flat(values), leaf }.serialize(serializer)
            }
            _ => unreachable!("arrays are of no other kind"),
        }
    }
}

/// What [`json`] writes, for a small array inside a larger document.
pub struct Inline(pub Array);

impl Serialize for Inline {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let part = |imaginary| Part { array: &self.0, imaginary };
        if self.0.is_complex() {
            serializer.collect_map([("re", part(false)), ("im", part(true))])
        } else {
            part(false).serialize(serializer)
        }
    }
}

pub fn json(array: &dyn Blocks, out: &mut dyn Write) -> io::Result<()> {
    let list = |imaginary: bool, out: &mut dyn Write| {
        out.write_all(b"[")?;
        for (index, piece) in pieces(array, 0).enumerate() {
            let text = serde_json::to_vec(&Part { array: &piece, imaginary })?;
            out.write_all(if index > 0 { b"," } else { b"" })?;
            out.write_all(&text[1..text.len() - 1])?;
        }
        out.write_all(b"]")
    };
    if !specimen(array).is_complex() {
        return list(false, out);
    }
    out.write_all(b"{\"re\":")?;
    list(false, out)?;
    out.write_all(b",\"im\":")?;
    list(true, out)?;
    out.write_all(b"}")
}

/// A label that a spreadsheet would run as a formula gets an apostrophe, which keeps it text.
pub fn inert(label: &str) -> String {
    let is_formula = label.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !label.parse::<f64>().is_ok_and(f64::is_finite);
    if is_formula { format!("'{label}") } else { label.to_owned() }
}

/// Writes element `at` of a row-major piece, in the notation of CSV or of Matrix Market.
fn cell(piece: &Array, at: usize, matrix_market: bool, out: &mut Vec<u8>) {
    match piece {
        Array::Real(values) => number(flat(values)[at], out),
        Array::Integer(values) => out.extend(flat(values)[at].to_string().bytes()),
        Array::Bool(values) => out.push(b'0' + u8::from(flat(values)[at])),
        Array::Text(labels) => out.extend(inert(&flat(labels)[at]).bytes()),
        Array::Complex(values) => {
            let value = flat(values)[at];
            number(value.re, out);
            out.extend(if matrix_market { Some(b' ') } else { value.im.is_sign_positive().then_some(b'+') });
            number(value.im, out);
            out.extend((!matrix_market).then_some(b'j'));
        }
        _ => unreachable!("arrays are of no other kind"),
    }
}

/// A vector is one column, and a stack is its matrices one below the other.
pub fn csv(array: &dyn Blocks, out: &mut dyn Write) -> io::Result<()> {
    let shape = array.shape();
    let width = if shape.len() > 1 { shape[shape.len() - 1] } else { 1 };
    let mut writer = csv::Writer::from_writer(out);
    let labels = array.labels();
    let label = |side: usize, line: usize| {
        labels[side].map_or_else(|| line.to_string(), |labels| inert(&labels[line]))
    };
    let is_labelled = labels.iter().any(Option::is_some);
    if is_labelled {
        writer.write_record(std::iter::once(String::new()).chain((0..width).map(|col| label(1, col))))?;
    }
    let (mut text, mut row) = (Vec::new(), 0);
    for piece in pieces(array, 0) {
        for at in 0..piece.count() {
            if is_labelled && at % width == 0 {
                writer.write_field(label(0, row))?;
            }
            text.clear();
            cell(&piece, at, false, &mut text);
            writer.write_field(&text)?;
            if (at + 1) % width == 0 {
                writer.write_record(None::<&[u8]>)?;
                row += 1;
            }
        }
    }
    writer.flush()
}

/// Matrix Market's array form, for a numeric vector or matrix.
pub fn mtx(array: &dyn Blocks, out: &mut dyn Write) -> io::Result<()> {
    let shape = array.shape();
    let field = match specimen(array) {
        Array::Real(_) => "real",
        Array::Complex(_) => "complex",
        _ => "integer",
    };
    writeln!(
        out,
        "%%MatrixMarket matrix array {field} general\n{} {}",
        shape[0],
        shape.get(1).unwrap_or(&1)
    )?;
    for piece in pieces(array, shape.len() - 1) {
        let (height, mut text) = (piece.shape()[0], Vec::new());
        let width = piece.count() / height.max(1);
        for at in (0..width).flat_map(|col| (0..height).map(move |row| row * width + col)) {
            cell(&piece, at, true, &mut text);
            text.push(b'\n');
        }
        out.write_all(&text)?;
    }
    Ok(())
}
