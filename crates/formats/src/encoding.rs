//! Finds a text file's encoding, and reads it as UTF-8.

use std::io::{self, BufRead, BufReader, Read, Write};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::lines::Guarded;
use super::{Limits, Source};
use crate::error::{Error, Result, quoted};
use crate::iteration::{Warning, WarningCode};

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
fn is_utf8(source: &Source, limits: &Limits) -> Result<bool> {
    let mut reader = Guarded::new(source.open()?, limits);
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
                        "The file mixes UTF-8 with another encoding. Save it again as UTF-8, or set encoding.",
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

pub struct Found {
    pub encoding: &'static Encoding,
    /// Says that it is a guess.
    pub warning: Option<Warning>,
}

/// The encoding that a byte-order mark announces, or that the user has `named`, or the likeliest.
pub fn find(source: &Source, named: Option<&str>, limits: &Limits) -> Result<Found> {
    let head = source.head(1024)?;
    let named = named.map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            let known = "utf-8, utf-16, windows-1252, windows-1251, gbk or shift_jis";
            Error::invalid(
                "encoding",
                format!("{} is no known encoding. Give one such as {known}.", quoted(label)),
            )
        })
    });
    let encoding = match (Encoding::for_bom(&head), named.transpose()?.or(announced(&head))) {
        (Some((encoding, _)), _) | (_, Some(encoding)) => encoding,
        _ if is_utf8(source, limits)? => UTF_8,
        _ => return guess(source, limits),
    };
    Ok(Found { encoding, warning: None })
}

fn guess(source: &Source, limits: &Limits) -> Result<Found> {
    /// The detector is slow, and has long made up its mind by then.
    const EVIDENCE_BYTES: usize = 1 << 16;
    let mut evidence = Vec::new();
    for line in BufReader::new(Guarded::new(source.open()?, limits)).split(b'\n') {
        for cell in line?.split(|byte| b",;\t\r\"".contains(byte)).filter(|cell| !cell.is_ascii()) {
            evidence.extend(cell.iter().take(EVIDENCE_BYTES.saturating_sub(evidence.len())).chain(b"\n"));
        }
        if evidence.len() > EVIDENCE_BYTES {
            break;
        }
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&evidence, false);
    let mut encoding = detector.guess(None, Utf8Detection::Deny);
    let (text, western) = (encoding.decode(&evidence).0, WINDOWS_1252.decode(&evidence).0);
    if text == western || (encoding.is_single_byte() && looks_western(&western)) {
        encoding = WINDOWS_1252;
    }
    let message = format!(
        "The file is not UTF-8, and was read as {}. If {} is not what it says, set encoding.",
        encoding.name(),
        quoted(encoding.decode(&evidence).0.lines().next().unwrap_or_default())
    );
    Ok(Found { encoding, warning: Some(Warning::new(WarningCode::GuessedEncoding, message)) })
}

/// A few words are too little for the detector. These letters and signs, sparsely used, are by far
/// the likeliest reading.
fn looks_western(text: &str) -> bool {
    const COMMON: &str = "àáâãäåçèéêëíîïñóôõöúùûüßæøÀÁÄÅÇÉÑÖÜØ€£°µ²±–—‘’“”\u{a0}";
    let unusual = || text.chars().filter(|letter| !letter.is_ascii());
    let longest_run = text.split(|letter: char| letter.is_ascii()).map(|run| run.chars().count()).max();
    unusual().all(|letter| COMMON.contains(letter)) && longest_run <= Some(2)
}

/// The whole of a JSON document or a list of words, whose lines may be as long as it is.
pub fn whole_text(source: &Source) -> Result<String> {
    let mut text = String::new();
    transcoded(source, find(source, None, &Limits::default())?.encoding)?.read_to_string(&mut text)?;
    Ok(text)
}

/// The file as UTF-8 without a BOM.
pub fn transcoded<'a>(source: &'a Source, encoding: &'static Encoding) -> Result<Box<dyn Read + 'a>> {
    if encoding == UTF_8 && Encoding::for_bom(&source.head(3)?).is_none() {
        return Ok(source.open()?);
    }
    let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
    Ok(Box::new(decoder.encoding(Some(encoding)).strip_bom(true).build(source.open()?)))
}

/// Writes UTF-8 text in a file's own encoding.
pub fn write_as(encoding: &'static Encoding, text: &[u8], out: &mut dyn Write) -> io::Result<()> {
    if encoding == UTF_8 {
        return out.write_all(text);
    }
    let text = String::from_utf8_lossy(text);
    let units = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    match encoding {
        _ if encoding == UTF_16LE => out.write_all(&units(u16::to_le_bytes)),
        _ if encoding == UTF_16BE => out.write_all(&units(u16::to_be_bytes)),
        _ => out.write_all(&encoding.encode(&text).0),
    }
}

/// The file's byte-order mark, which may be empty.
pub fn byte_order_mark(source: &Source) -> io::Result<Vec<u8>> {
    let mut head = source.head(3)?;
    head.truncate(Encoding::for_bom(&head).map_or(0, |(_, length)| length));
    Ok(head)
}
