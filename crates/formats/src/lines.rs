//! Reads lines, and stops text that no table could be: an endless line, or nothing but blank space.

use std::io::{self, BufRead, Read};

use super::Limits;
use crate::error::{Code, Error, byte_size};

/// Twice what the empty rows of the largest spreadsheet take.
const MAX_BLANK_BYTES: u64 = 4 << 20;

/// Lengths are known only to within one read, which is far below the limits.
pub struct Guarded<R> {
    reader: R,
    max_line: u64,
    line: u64,
    blank: u64,
}

impl<R> Guarded<R> {
    pub fn new(reader: R, limits: &Limits) -> Self {
        Self { reader, max_line: limits.line_bytes(), line: 0, blank: 0 }
    }
}

impl<R: Read> Read for Guarded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        let text = &buffer[..length];
        self.line = match memchr::memrchr2(b'\n', b'\r', text) {
            Some(end) => (length - end) as u64,
            None => self.line + length as u64,
        };
        self.blank = if text.trim_ascii_start().is_empty() { self.blank + length as u64 } else { 0 };
        let detail = if self.blank > MAX_BLANK_BYTES {
            format!("The file has more than {} of blank lines in a row.", byte_size(MAX_BLANK_BYTES as f64))
        } else if self.line > self.max_line {
            format!(
                "A line is longer than {}. Put each row on a line of its own, or send a .npy file.",
                byte_size(self.max_line as f64)
            )
        } else {
            return Ok(length);
        };
        Err(io::Error::other(Error::new(Code::TooLarge, detail)))
    }
}

/// Appends a line with its end, which may be LF, CRLF or CR.
pub fn read_line(reader: &mut dyn BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    let start = line.len();
    loop {
        let buffer = reader.fill_buf()?;
        let end = memchr::memchr2(b'\n', b'\r', buffer);
        let length = end.map_or(buffer.len(), |at| at + 1);
        line.extend_from_slice(&buffer[..length]);
        reader.consume(length);
        if end.is_some() && line.ends_with(b"\r") && reader.fill_buf()?.starts_with(b"\n") {
            line.push(b'\n');
            reader.consume(1);
        }
        if end.is_some() || length == 0 {
            return Ok(line.len() > start);
        }
    }
}
