//! Reads Matrix Market: array or coordinate, of any field and symmetry.

use std::io::{BufRead, BufReader};

use ndarray::Array2;

use super::lines::{Guarded, read_line};
use super::tables::cell::parse_real;
use super::{Limits, Reading, Source, encoding};
use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Error, Result, quoted};
use crate::linalg::Complex64;

/// The words of the file after its banner, without comments.
struct Words<R> {
    reader: R,
    line: Vec<u8>,
    at: usize,
    line_number: usize,
}

impl<R: BufRead> Words<R> {
    fn next_line(&mut self) -> Result<bool> {
        self.line.clear();
        (self.at, self.line_number) = (0, self.line_number + 1);
        Ok(read_line(&mut self.reader, &mut self.line)?)
    }

    fn next_number(&mut self) -> Result<Option<f64>> {
        loop {
            let rest = self.line[self.at..].trim_ascii_start();
            self.at = self.line.len() - rest.len();
            if rest.first().is_some_and(|&first| first != b'%') {
                let word = rest.split(u8::is_ascii_whitespace).next().unwrap_or_default();
                self.at += word.len();
                let number = parse_real(word).ok_or_else(|| {
                    self.error(&format!("{} is not a number", quoted(&String::from_utf8_lossy(word))))
                });
                return number.map(Some);
            } else if !self.next_line()? {
                return Ok(None);
            }
        }
    }

    fn number(&mut self) -> Result<f64> {
        self.next_number()?
            .ok_or_else(|| self.error("the file ends before all the entries that its size line promises"))
    }

    /// A whole number from `least` to `most`.
    fn whole(&mut self, least: usize, most: usize) -> Result<usize> {
        match self.number()? {
            number if number.fract() == 0.0 && (least as f64..=most as f64).contains(&number) => {
                Ok(number as usize)
            }
            number => Err(self.error(&format!("{number} is outside the range {least} to {most}"))),
        }
    }

    fn error(&self, problem: &str) -> Error {
        Error::unreadable(format!("Line {}: {problem}.", self.line_number))
    }
}

pub fn read(source: &Source, limits: &Limits) -> Result<Reading> {
    let reader =
        Guarded::new(encoding::transcoded(source, encoding::find(source, None, limits)?.encoding)?, limits);
    let mut words = Words { reader: BufReader::new(reader), line: Vec::new(), at: 0, line_number: 0 };
    while words.line.trim_ascii().is_empty() && words.next_line()? {}
    let banner = String::from_utf8_lossy(&words.line).to_lowercase();
    let banner: Vec<&str> = banner.split_whitespace().collect();
    let [
        _,
        object @ ("matrix" | "vector"),
        storage @ ("array" | "coordinate"),
        field @ ("real" | "double" | "integer" | "unsigned-integer" | "complex" | "pattern"),
        symmetry @ ("general" | "symmetric" | "skew-symmetric" | "hermitian"),
    ] = banner[..]
    else {
        return Err(words.error("the banner must read %%MatrixMarket matrix, array or coordinate, then the field and the symmetry"));
    };
    let most = u32::MAX as usize;
    let is_vector = object == "vector";
    let shape = (words.whole(0, most)?, if is_vector { 1 } else { words.whole(0, most)? });
    if symmetry != "general" && shape.0 != shape.1 {
        return Err(words.error("a symmetric matrix must be square"));
    }

    let mut entries = Entries { shape, ..Entries::default() };
    let mut add = |words: &mut Words<_>, row: usize, col: usize| -> Result<()> {
        let re = if field == "pattern" { 1.0 } else { words.number()? };
        let value = Complex64::new(re, if field == "complex" { words.number()? } else { 0.0 });
        let mirrored = match symmetry {
            "skew-symmetric" => -value,
            "hermitian" => value.conj(),
            _ => value,
        };
        for (row, col, value) in [(row, col, value), (col, row, mirrored)]
            .into_iter()
            .take(1 + usize::from(symmetry != "general" && row != col))
        {
            entries.push(row as u32, col as u32, value.re);
            entries.imaginary.extend((field == "complex").then_some(value.im));
        }
        limits.check_memory(32.0 * entries.values.len() as f64)
    };
    if storage == "coordinate" {
        for _ in 0..words.whole(0, usize::MAX)? {
            let (row, col) = (words.whole(1, shape.0)?, if is_vector { 1 } else { words.whole(1, shape.1)? });
            add(&mut words, row - 1, col - 1)?;
        }
    } else if field == "pattern" {
        return Err(words.error("an array cannot be a pattern"));
    } else if shape.0 > 0 {
        for col in 0..shape.1 {
            let first =
                if symmetry == "general" { 0 } else { col + usize::from(symmetry == "skew-symmetric") };
            (first..shape.0).try_for_each(|row| add(&mut words, row, col))?;
        }
    }
    if words.next_number()?.is_some() {
        return Err(words.error("there are more entries than the size line promises"));
    }
    let data = match storage {
        "coordinate" => Data::Sparse(entries),
        _ if shape.0 == 0 => Data::Dense(Array::from(Array2::<f64>::zeros((0, 0)))),
        _ => Data::Dense(entries.to_dense(limits.memory)?),
    };
    Ok(Reading::new(data, format!("Matrix Market, {storage}, {field}, {symmetry}")))
}
