//! Reads MATLAB's level 5 files, which versions 5 to 7 write: numeric and sparse variables.
//!
//! The crates for this format skip sparse matrices and load every variable at once.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use super::binary::{Class, Number, arranged, checked_positions, expand_starts, position};
use super::{Limits, Reading, Source};
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result, quoted};
use crate::linalg::Complex64;

const HEADER_BYTES: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const SPARSE_CLASS: u32 = 5;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const OPAQUE_CLASS: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
const LOGICAL_FLAG: u32 = 0x200;

pub fn is_level_five(head: &[u8]) -> bool {
    matches!(head.get(124..128), Some([0, 1, b'I', b'M'] | [1, 0, b'M', b'I']))
}

/// Level 4 has no signature, only five integers of known ranges.
pub fn is_level_four(head: &[u8]) -> bool {
    [u32::from_le_bytes, u32::from_be_bytes].into_iter().any(|decode| {
        let words: Vec<u32> = head.as_chunks::<4>().0.iter().take(5).map(|&word| decode(word)).collect();
        matches!(words[..], [kind, _, _, 0 | 1, 2..=64] if kind < 5000 && kind % 10 <= 2)
    })
}

fn damaged() -> Error {
    Error::unreadable("The .mat file is damaged.")
}

/// The tagged elements inside one variable.
struct Elements<'a> {
    reader: &'a mut dyn Read,
    big_endian: bool,
    limits: &'a Limits,
}

impl Elements<'_> {
    fn word(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.reader.read_exact(&mut bytes)?;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    fn next<T>(&mut self, convert: impl Fn(f64) -> T) -> Result<Vec<T>> {
        let first = self.word()?;
        // An element of up to four bytes shares its first word with its length.
        let (kind, length, unit) =
            if first >> 16 != 0 { (first & 0xffff, first >> 16, 4) } else { (first, self.word()?, 8) };
        let (class, bytes) = match kind {
            1 | 3 | 5 => (Class::Signed, 1 << (kind / 2)),
            2 | 4 | 6 => (Class::Unsigned, 1 << (kind / 2 - 1)),
            16 => (Class::Unsigned, 1),
            7 => (Class::Float, 4),
            9 => (Class::Float, 8),
            12 => (Class::Signed, 8),
            13 => (Class::Unsigned, 8),
            _ => return Err(damaged()),
        };
        let (length, count) = (u64::from(length), length as usize / bytes);
        self.limits.check_decompressed(length)?;
        self.limits.check_memory(8.0 * count as f64)?;
        let values =
            Number { class, bytes, big_endian: self.big_endian }.read_with(self.reader, count, convert)?;
        io::copy(
            &mut self.reader.take(length.next_multiple_of(unit) - (count * bytes) as u64),
            &mut io::sink(),
        )?;
        Ok(values)
    }

    fn numbers(&mut self) -> Result<Vec<f64>> {
        self.next(|value| value)
    }
}

struct Variable {
    name: String,
    flags: u32,
    shape: Vec<usize>,
}

impl Variable {
    fn class(&self) -> u32 {
        self.flags & 0xff
    }

    fn is_numeric(&self) -> bool {
        self.class() == SPARSE_CLASS || NUMERIC_CLASSES.contains(&self.class())
    }

    fn read(&self, elements: &mut Elements) -> Result<Data> {
        let is_complex = self.flags & COMPLEX_FLAG != 0;
        if let (SPARSE_CLASS, &[height, width]) = (self.class(), &self.shape[..]) {
            let (mut rows, starts) = (elements.next(position)?, elements.numbers()?);
            // MATLAB declares a logical matrix's values as doubles, and writes a byte for each.
            let mut values =
                if self.flags & LOGICAL_FLAG != 0 { vec![1.0; rows.len()] } else { elements.numbers()? };
            let mut imaginary = if is_complex { elements.numbers()? } else { Vec::new() };
            // MATLAB may store more room than the matrix uses.
            let count = starts.last().map_or(0, |&last| last as usize);
            if count > rows.len() || (is_complex && imaginary.len() < count) {
                return Err(damaged());
            }
            rows.truncate(count);
            values.truncate(count);
            imaginary.truncate(count);
            let entries = Entries::positional(
                (height, width),
                checked_positions("rows", rows)?,
                expand_starts(&starts, count)?,
                values,
            )?;
            return Ok(Data::Sparse(Entries { imaginary, ..entries }));
        }
        let real = elements.numbers()?;
        Ok(Data::Dense(match is_complex {
            true => arranged(
                &self.shape,
                true,
                real.into_iter().zip(elements.numbers()?).map(|(re, im)| Complex64::new(re, im)).collect(),
            )?,
            false => arranged(&self.shape, true, real)?,
        }))
    }
}

/// Shows `visit` each variable, positioned at its data, until it returns something.
fn scan<T>(
    source: &Source,
    limits: &Limits,
    mut visit: impl FnMut(Variable, &mut Elements) -> Result<Option<T>>,
) -> Result<Option<T>> {
    let (big_endian, end) = (source.head(HEADER_BYTES)?.ends_with(b"MI"), source.length()?);
    let mut file = BufReader::new(source.open()?);
    let mut at = HEADER_BYTES;
    while at + 8 <= end {
        file.seek(SeekFrom::Start(at))?;
        let mut outer = Elements { reader: &mut file, big_endian, limits };
        let (kind, length) = (outer.word()?, u64::from(outer.word()?));
        at += 8 + length;
        let mut body: Box<dyn Read> = match kind {
            COMPRESSED => Box::new(flate2::read::ZlibDecoder::new(file.by_ref().take(length))),
            MATRIX => Box::new(file.by_ref().take(length)),
            _ => return Err(damaged()),
        };
        let mut elements = Elements { reader: &mut body, big_endian, limits };
        if kind == COMPRESSED {
            let (_inner_kind, inner_length) = (elements.word()?, elements.word()?);
            limits.check_decompressed(inner_length.into())?;
        }
        let flags = *elements.next(|word| word as u32)?.first().ok_or_else(damaged)?;
        let shape = if flags & 0xff == OPAQUE_CLASS {
            Vec::new()
        } else {
            elements.next(|length| length as usize)?
        };
        let name = String::from_utf8_lossy(&elements.next(|letter| letter as u8)?).into_owned();
        if let Some(found) = visit(Variable { name, flags, shape }, &mut elements)? {
            return Ok(Some(found));
        }
    }
    Ok(None)
}

pub fn variables(source: &Source, limits: &Limits) -> Result<Vec<String>> {
    let mut names = Vec::new();
    scan(source, limits, |variable, _| {
        names.extend((variable.is_numeric() && !variable.name.is_empty()).then_some(variable.name));
        Ok(None::<()>)
    })?;
    if names.is_empty() {
        return Err(Error::unreadable(
            "The .mat file holds no numeric matrix. Take the matrix out of any cell, struct or table before saving it.",
        ));
    }
    Ok(names)
}

pub fn read(source: &Source, name: &str, limits: &Limits) -> Result<Reading> {
    let found = scan(source, limits, |variable, elements| {
        (variable.name == name && variable.is_numeric()).then(|| variable.read(elements)).transpose()
    })?;
    let data = found.ok_or_else(damaged)?;
    let sparse = if matches!(data, Data::Sparse(_)) { ", sparse" } else { "" };
    Ok(Reading::new(data, format!("MATLAB, variable {}{sparse}", quoted(name))))
}
