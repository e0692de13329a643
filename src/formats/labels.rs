//! Numbers labels in order of first appearance. Labels stay as typed: `007` is not `7`.

use std::collections::HashMap;

use crate::error::{Error, Result, quoted};

const MAX_LABEL_BYTES: usize = 1000;
/// Plain integers below this are looked up in a table, which is several times faster than hashing.
const SMALL: usize = 1 << 22;

#[derive(Clone, Copy)]
pub enum Label<'a> {
    /// From [`small_integer`].
    Small(usize),
    Text(&'a [u8]),
}

/// The number that a label spells in the one plain way, if it is small.
#[inline]
pub fn small_integer(label: &[u8]) -> Option<usize> {
    if !(1..=7).contains(&label.len()) || (label[0] == b'0' && label.len() > 1) {
        return None;
    }
    let digit = |byte: &u8| byte.is_ascii_digit().then(|| usize::from(byte - b'0'));
    label.iter().try_fold(0, |number, byte| Some(10 * number + digit(byte)?)).filter(|&number| number < SMALL)
}

#[derive(Default)]
pub struct Labels {
    names: Vec<String>,
    /// One more than the index of each small integer; 0 if it has not appeared.
    small: Vec<u32>,
    other: HashMap<Vec<u8>, u32>,
}

impl Labels {
    #[inline(always)]
    pub fn index_of(&mut self, label: Label) -> Result<u32> {
        match label {
            Label::Small(number) => match self.small.get(number) {
                Some(&known) if known > 0 => Ok(known - 1),
                _ => Ok(self.index_of_small(number)),
            },
            Label::Text(text) => self.index(text),
        }
    }

    pub fn index(&mut self, label: &[u8]) -> Result<u32> {
        if let Some(number) = small_integer(label) {
            return Ok(self.index_of_small(number));
        }
        if let Some(&index) = self.other.get(label) {
            return Ok(index);
        }
        let name = String::from_utf8_lossy(label).into_owned();
        if label.len() > MAX_LABEL_BYTES || label.contains(&0) {
            return Err(Error::new(
                "invalid_value",
                format!("The label {} is longer than {MAX_LABEL_BYTES} bytes or holds a NUL.", quoted(&name)),
            ));
        }
        self.other.insert(label.to_vec(), self.names.len() as u32);
        self.names.push(name);
        Ok(self.names.len() as u32 - 1)
    }

    fn index_of_small(&mut self, number: usize) -> u32 {
        if self.small.len() <= number {
            self.small.resize(number + 1, 0);
        }
        if self.small[number] == 0 {
            self.names.push(number.to_string());
            self.small[number] = self.names.len() as u32;
        }
        self.small[number] - 1
    }

    pub fn index_of_integer(&mut self, label: i128) -> Result<u32> {
        match usize::try_from(label) {
            Ok(number) if number < SMALL => Ok(self.index_of_small(number)),
            _ => self.index(label.to_string().as_bytes()),
        }
    }

    pub fn index_of_number(&mut self, label: f64) -> Result<u32> {
        if label.fract() == 0.0 && label.abs() <= 2f64.powi(53) {
            return self.index_of_integer(label as i128);
        }
        Err(Error::new("invalid_value", format!("The label {label} is neither a string nor a whole number.")))
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    pub fn into_names(self) -> Vec<String> {
        self.names
    }
}

pub fn matrix_shape(lengths: &[f64]) -> Result<(usize, usize)> {
    match *lengths {
        [rows, cols] if lengths.iter().all(|length| length.fract() == 0.0 && *length >= 1.0) => {
            Ok((rows as usize, cols as usize))
        }
        _ => Err(Error::new(
            "invalid_value",
            "shape must be two whole numbers above 0: the rows and the columns.",
        )),
    }
}
