//! Finds a text file's encoding, and reads it as UTF-8.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Source;
use crate::error::{Error, Result};

/// The encoding that a file's first bytes announce, by a BOM or by UTF-16's zero bytes.
fn announced(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |parity: usize| head.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match Encoding::for_bom(head) {
        Some((encoding, _)) => Some(encoding),
        None if zeros(1) > head.len() / 3 && zeros(0) <= head.len() / 50 => Some(UTF_16LE),
        None if zeros(0) > head.len() / 3 && zeros(1) <= head.len() / 50 => Some(UTF_16BE),
        None => None,
    }
}

pub fn decoded_head(head: &[u8]) -> String {
    announced(head).unwrap_or(UTF_8).decode(head).0.into_owned()
}

/// Refuses a file that is UTF-8 in one place and not in another, since either reading garbles it.
fn is_utf8(source: &Source) -> Result<bool> {
    let mut reader = source.open()?;
    let (mut buffer, mut carried, mut has_accents) = (vec![0; 1 << 16], 0, false);
    loop {
        let length = carried + reader.read(&mut buffer[carried..])?;
        match std::str::from_utf8(&buffer[..length]) {
            _ if length == carried => return Ok(carried == 0),
            Ok(text) => (carried, has_accents) = (0, has_accents || !text.is_ascii()),
            Err(error) if error.error_len().is_some() => {
                let pieces = || buffer[..length].utf8_chunks();
                let accents: usize =
                    pieces().map(|piece| piece.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
                if has_accents || accents >= pieces().filter(|piece| !piece.invalid().is_empty()).count() {
                    return Err(Error::unreadable(
                        "The file mixes UTF-8 with another encoding. Save it again as UTF-8.",
                    ));
                }
                return Ok(false);
            }
            Err(error) => {
                buffer.copy_within(error.valid_up_to()..length, 0);
                carried = length - error.valid_up_to();
            }
        }
    }
}

pub fn encoding_of(source: &Source) -> Result<&'static Encoding> {
    match announced(&source.head(1024)?) {
        Some(encoding) => Ok(encoding),
        None => Ok(if is_utf8(source)? { UTF_8 } else { WINDOWS_1252 }),
    }
}

/// The file as UTF-8 without a BOM.
pub fn transcoded<'a>(source: &'a Source, encoding: &'static Encoding) -> Result<Box<dyn Read + 'a>> {
    if encoding == UTF_8 && Encoding::for_bom(&source.head(3)?).is_none() {
        return Ok(source.open()?);
    }
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    Ok(Box::new(decoder.encoding(Some(encoding)).strip_bom(true).build(source.open()?)))
}

/// The same, with every line end turned into `\n`.
pub fn decoded<'a>(source: &'a Source, encoding: &'static Encoding) -> Result<impl Read + 'a> {
    Ok(Newlines { reader: transcoded(source, encoding)?, after_return: false })
}

struct Newlines<R> {
    reader: R,
    after_return: bool,
}

impl<R: Read> Read for Newlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.reader.read(buffer)?;
            if length == 0 || !(self.after_return || buffer[..length].contains(&b'\r')) {
                return Ok(length);
            }
            let mut kept = 0;
            for at in 0..length {
                let byte = buffer[at];
                if !(byte == b'\n' && self.after_return) {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
