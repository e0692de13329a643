//! NumPy's `.npy`.
//!
//! Read here rather than by a crate, because those size their buffers from the header's claims.

use std::io::{self, Read, Write};

use super::binary::{Class, Number, arranged};
use super::{Limits, Reading};
use crate::array::Array;
use crate::data::Data;
use crate::error::{Code, Error, Result, quoted};
use crate::linalg::Complex64;

const MAGIC: &[u8] = b"\x93NUMPY";

pub struct Header {
    descriptor: String,
    /// NumPy's letter for the kind of element.
    kind: char,
    /// Bytes in one element.
    size: usize,
    column_major: bool,
    pub shape: Vec<usize>,
    pub count: usize,
}

fn damaged() -> Error {
    Error::unreadable("The .npy header is damaged.")
}

impl Header {
    /// Reads the header of an array that has at most `available` bytes.
    pub fn read(reader: &mut dyn Read, available: u64, limits: &Limits) -> Result<Self> {
        let mut preamble = [0; 12];
        reader.read_exact(&mut preamble[..10])?;
        match preamble[6] {
            _ if !preamble.starts_with(MAGIC) => return Err(damaged()),
            1 => {}
            _ => reader.read_exact(&mut preamble[10..])?,
        }
        let length = u32::from_le_bytes([preamble[8], preamble[9], preamble[10], preamble[11]]);
        let mut text = Vec::new();
        reader.take(length.min(1 << 16).into()).read_to_end(&mut text)?;
        let text = String::from_utf8_lossy(&text).replace('"', "'");
        let after = |key: &str| {
            Some(text.split_once(&format!("'{key}'"))?.1.trim_start().strip_prefix(':')?.trim_start())
        };

        let descriptor = after("descr").ok_or_else(damaged)?;
        if descriptor.starts_with('[') {
            return Err(Error::unreadable(
                "This is a structured array, with named fields. Save a plain numeric array.",
            ));
        }
        let descriptor = descriptor.split('\'').nth(1).ok_or_else(damaged)?.to_owned();
        let mut letters = descriptor.trim_start_matches(['<', '>', '|', '=']).chars();
        let kind = letters.next().ok_or_else(damaged)?;
        if kind == 'O' {
            return Err(Error::new(
                Code::UnsupportedFormat,
                "This is a pickled object array, which can run code and is never read. Convert it with astype(float), or astype(str) for labels.",
            ));
        }
        let size = letters
            .as_str()
            .parse::<u16>()
            .ok()
            .filter(|&size| size > 0 && "fiucbUS".contains(kind) && (size <= 32 || kind.is_uppercase()));
        let size = size.ok_or_else(|| {
            Error::unreadable(format!(
                "The element type {} is not a number. Convert the array to float64.",
                quoted(&descriptor)
            ))
        })?;
        let size = usize::from(size) * if kind == 'U' { 4 } else { 1 };

        let lengths = after("shape")
            .and_then(|rest| Some(rest.strip_prefix('(')?.split_once(')')?.0))
            .ok_or_else(damaged)?;
        let lengths = lengths
            .split(',')
            .map(|length| length.trim().trim_end_matches('L'))
            .filter(|length| !length.is_empty());
        let shape: Vec<usize> =
            lengths.map(str::parse).collect::<std::result::Result<_, _>>().map_err(|_| damaged())?;
        let count = shape.iter().map(|&length| length as f64).product::<f64>();
        if !(count * size as f64 <= available as f64
            && shape.iter().all(|&length| length <= u32::MAX as usize))
        {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        limits.check_memory(
            count
                * match kind {
                    'c' => 16.0,
                    'U' | 'S' => 32.0 + size as f64,
                    _ => 8.0,
                },
        )?;
        let column_major = after("fortran_order").ok_or_else(damaged)?.starts_with("True");
        Ok(Self { descriptor, kind, size, column_major, shape, count: count as usize })
    }

    /// How its numbers are stored, if they are real.
    pub fn number(&self) -> Option<Number> {
        let class = match self.kind {
            'f' => Class::Float,
            'i' => Class::Signed,
            'u' | 'b' => Class::Unsigned,
            _ => return None,
        };
        Some(Number { class, bytes: self.size, big_endian: self.descriptor.starts_with('>') })
    }

    pub fn read_array(&self, reader: &mut dyn Read) -> Result<Array> {
        let (shape, order, count) = (&self.shape, self.column_major, self.count);
        let big_endian = self.descriptor.starts_with('>');
        match (self.kind, self.number()) {
            ('b', Some(number)) => {
                arranged(shape, order, number.read_with(reader, count, |value| value != 0.0)?)
            }
            ('i' | 'u', Some(number)) if number.bytes <= 4 || number.class == Class::Signed => {
                arranged(shape, order, number.read_with(reader, count, |value| value as i64)?)
            }
            (_, Some(number)) => arranged(shape, order, number.read(reader, count)?),
            ('c', _) if self.size.is_multiple_of(2) => {
                let parts = Number { class: Class::Float, bytes: self.size / 2, big_endian }
                    .read(reader, 2 * count)?;
                let values = bytemuck::allocation::try_cast_vec::<f64, Complex64>(parts);
                arranged(
                    shape,
                    order,
                    values.unwrap_or_else(|(_, parts)| bytemuck::cast_slice(&parts).to_vec()),
                )
            }
            ('c', _) => Err(damaged()),
            _ => {
                let mut bytes = vec![0; self.size];
                let texts = (0..count).map(|_| {
                    reader.read_exact(&mut bytes)?;
                    let decode = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
                    let text: String = match self.kind {
                        'U' => bytes
                            .as_chunks::<4>()
                            .0
                            .iter()
                            .map(|&unit| char::from_u32(decode(unit)).unwrap_or('\u{fffd}'))
                            .collect(),
                        _ => String::from_utf8_lossy(&bytes).into_owned(),
                    };
                    Ok(text.trim_end_matches('\0').to_owned())
                });
                arranged(shape, order, texts.collect::<Result<Vec<String>>>()?)
            }
        }
    }

    /// The element type in words, such as `float32, big-endian`.
    pub fn describe(&self) -> String {
        let name = match self.kind {
            'b' => "bool".to_owned(),
            'U' | 'S' => "text".to_owned(),
            kind => {
                ["float", "int", "uint", "complex"]["fiuc".find(kind).unwrap_or(0)].to_owned()
                    + &(8 * self.size).to_string()
            }
        };
        name + if self.descriptor.starts_with('>') { ", big-endian" } else { "" }
            + if self.column_major { ", Fortran order" } else { "" }
    }
}

pub fn read(reader: &mut dyn Read, available: u64, limits: &Limits) -> Result<Reading> {
    let header = Header::read(reader, available, limits)?;
    Ok(Reading::new(Data::Dense(header.read_array(reader)?), format!("npy, {}", header.describe())))
}

pub fn write_header(descriptor: &str, shape: &[usize], out: &mut dyn Write) -> io::Result<()> {
    let lengths: String = shape.iter().map(|length| format!("{length},")).collect();
    let text = format!("{{'descr': '{descriptor}', 'fortran_order': False, 'shape': ({lengths}), }}");
    // The data start on a multiple of 64 bytes.
    let length = (text.len() + 11).next_multiple_of(64) - 10;
    out.write_all(&[MAGIC, &[1, 0], &(length as u16).to_le_bytes()].concat())?;
    writeln!(out, "{text:<width$}", width = length - 1)
}

fn text_width(labels: &ndarray::ArrayD<String>) -> usize {
    labels.iter().map(|label| label.chars().count()).max().unwrap_or(0).max(1)
}

pub fn descriptor(array: &Array) -> String {
    let order = if cfg!(target_endian = "big") { '>' } else { '<' };
    match array {
        Array::Real(_) => format!("{order}f8"),
        Array::Complex(_) => format!("{order}c16"),
        Array::Integer(_) => format!("{order}i8"),
        Array::Bool(_) => "|b1".to_owned(),
        Array::Text(labels) => format!("{order}U{}", text_width(labels)),
        _ => unreachable!("arrays are of no other kind"),
    }
}

pub fn write_values(array: &Array, out: &mut dyn Write) -> io::Result<()> {
    use crate::linalg::dense::flat;
    match array {
        Array::Real(values) => out.write_all(bytemuck::cast_slice(flat(values))),
        Array::Complex(values) => out.write_all(bytemuck::cast_slice(flat(values))),
        Array::Integer(values) => out.write_all(bytemuck::cast_slice(flat(values))),
        Array::Bool(values) => out.write_all(bytemuck::cast_slice(flat(values))),
        Array::Text(labels) => {
            let width = text_width(labels);
            let mut buffered = io::BufWriter::new(out);
            for label in labels {
                let units: Vec<u32> =
                    label.chars().map(u32::from).chain(std::iter::repeat(0)).take(width).collect();
                buffered.write_all(bytemuck::cast_slice(&units))?;
            }
            buffered.flush()
        }
        _ => unreachable!("arrays are of no other kind"),
    }
}

pub fn write(array: &Array, out: &mut dyn Write) -> io::Result<()> {
    write_header(&descriptor(array), array.shape(), out)?;
    write_values(array, out)
}
