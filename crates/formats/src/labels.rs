//! Numbers labels in order of first appearance. Labels stay as typed: `007` is not `7`.

use std::collections::HashMap;

use crate::error::{Code, Error, Result, quoted};

pub const MAX_LABEL_BYTES: usize = 1000;
/// Plain integers below this are looked up in a table, which is several times faster than hashing.
const SMALL: usize = 1 << 22;

/// Labels waiting to be numbered.
pub struct Batch<'a> {
    /// A small integer, or [`SMALL`] for the next of `texts`.
    codes: Vec<u32>,
    texts: Vec<&'a [u8]>,
}

impl<'a> Batch<'a> {
    pub fn with_capacity(count: usize) -> Self {
        Self { codes: Vec::with_capacity(count), texts: Vec::new() }
    }

    /// Adds a number from [`small_integer`].
    #[inline(always)]
    pub fn push_small(&mut self, number: usize) {
        self.codes.push(number as u32);
    }

    pub fn push_text(&mut self, text: &'a [u8]) {
        self.codes.push(SMALL as u32);
        self.texts.push(text);
    }
}

/// The number that `text` starts with and its length, if it is small and spelt in the one plain way.
#[inline(always)]
pub fn small_integer(text: &[u8]) -> Option<(usize, usize)> {
    let (number, length) = short_digits(text);
    let is_plain = (1..=7).contains(&length) && (text[0] != b'0' || length == 1);
    (is_plain && number < SMALL as u64).then_some((number as usize, length))
}

/// The digits that `text` starts with, up to eight, and how many they are. They are taken as one word,
/// because a loop would mispredict its end on labels of mixed lengths.
#[inline(always)]
fn short_digits(text: &[u8]) -> (u64, usize) {
    const EACH: u64 = u64::from_ne_bytes([1; 8]);
    let Some(&bytes) = text.first_chunk() else { return digits(text, 0, 0) };
    let word = u64::from_le_bytes(bytes) ^ (EACH * u64::from(b'0'));
    // Adding 118 sets the top bit of a byte above 9. A carry can only spoil the bytes after that one.
    let length = ((word.wrapping_add(EACH * 118) | word) & (EACH * 128)).trailing_zeros() / 8;
    let word = word.unbounded_shl(64 - 8 * length);
    let pairs = (word * 10 + (word >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    ((fours & 0xffff) * 10_000 + (fours >> 32), length as usize)
}

/// Reads on from `start` while there are digits, appending them to `number`, which may wrap around.
/// Returns it, and where they end.
#[inline(always)]
pub fn digits(text: &[u8], start: usize, mut number: u64) -> (u64, usize) {
    let mut end = start;
    while let Some(digit @ 0..10) = text.get(end).map(|byte| byte.wrapping_sub(b'0')) {
        (number, end) = (number.wrapping_mul(10).wrapping_add(digit.into()), end + 1);
    }
    (number, end)
}

#[derive(Default)]
pub struct Labels {
    names: Vec<String>,
    /// One more than the index of each small integer; 0 if it has not appeared.
    small: Vec<u32>,
    other: HashMap<Vec<u8>, u32>,
    text_bytes: usize,
}

impl Labels {
    /// Appends the index of each label of `batch` to `indices`.
    pub fn index_all(&mut self, batch: &Batch, indices: &mut Vec<u32>) -> Result<()> {
        let mut texts = batch.texts.iter().copied();
        let start = indices.len();
        indices.extend_from_slice(&batch.codes);
        for index in &mut indices[start..] {
            *index = match self.small.get(*index as usize) {
                Some(&known) if known > 0 => known - 1,
                _ if *index < SMALL as u32 => self.index_of_small(*index as usize),
                _ => self.index(texts.next().unwrap_or_default())?,
            };
        }
        Ok(())
    }

    pub fn index(&mut self, label: &[u8]) -> Result<u32> {
        if let Some((number, _)) = small_integer(label).filter(|&(_, length)| length == label.len()) {
            return Ok(self.index_of_small(number));
        }
        if let Some(&index) = self.other.get(label) {
            return Ok(index);
        }
        let name = String::from_utf8_lossy(label).into_owned();
        if label.len() > MAX_LABEL_BYTES || label.contains(&0) {
            return Err(Error::new(
                Code::InvalidValue,
                format!("The label {} is longer than {MAX_LABEL_BYTES} bytes or holds a NUL.", quoted(&name)),
            ));
        }
        self.text_bytes += 2 * label.len();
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
        Err(Error::new(
            Code::InvalidValue,
            format!("The label {label} is neither a string nor a whole number."),
        ))
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// About the memory that it holds.
    pub fn bytes(&self) -> usize {
        100 * self.names.len() + self.text_bytes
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
            Code::InvalidValue,
            "shape must be two whole numbers above 0: the rows and the columns.",
        )),
    }
}

#[test]
fn digits_read_as_a_word_equal_those_read_one_by_one() {
    use rand::Rng as _;
    let rng = &mut crate::linalg::random::seeded(0, "digits");
    for _ in 0..10_000 {
        let text =
            [(); 8].map(|()| if rng.random_bool(0.8) { rng.random_range(b'0'..=b'9') } else { rng.random() });
        assert_eq!(short_digits(&text), digits(&text, 0, 0), "{text:?}");
    }
}
