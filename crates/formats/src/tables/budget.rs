//! Bounds the text that a small file can stand for, by naming one long string many times.

use crate::Limits;
use crate::error::{Code, Error, Result, byte_size};
use crate::labels::MAX_LABEL_BYTES;

/// Real prose compresses far less than this.
const MAX_EXPANSION: u64 = 100;
/// What any file may expand to.
const FREE_BYTES: u64 = 8 << 20;

pub struct TextBudget<'a> {
    limits: &'a Limits,
    /// For the cells that are too long to be labels.
    max_long_bytes: u64,
    long_bytes: u64,
    bytes: u64,
}

impl<'a> TextBudget<'a> {
    pub fn new(file_bytes: u64, limits: &'a Limits) -> Self {
        Self { limits, max_long_bytes: FREE_BYTES.max(MAX_EXPANSION * file_bytes), long_bytes: 0, bytes: 0 }
    }

    pub fn spend(&mut self, text: &[u8], line: u64) -> Result<()> {
        self.bytes += text.len() as u64;
        self.long_bytes += if text.len() > MAX_LABEL_BYTES { text.len() as u64 } else { 0 };
        if self.long_bytes > self.max_long_bytes {
            return Err(Error::new(
                Code::TooLarge,
                format!(
                    "By row {line}, long texts in this file have expanded to more than {}. Shorten them, or leave their column out.",
                    byte_size(self.max_long_bytes as f64)
                ),
            ));
        }
        self.limits.check_decompressed(self.bytes)
    }
}
