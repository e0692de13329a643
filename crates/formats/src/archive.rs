//! Takes a file out of gzip, or out of a zip archive that holds nothing else.

use std::io::{self, Read, Write};

use zip::ZipArchive;

use super::lines::Guarded;
use super::{Input, Limits, Source};
use crate::error::{Code, Error, Result};

const IN_MEMORY: u64 = 1 << 20;

pub fn damaged(error: zip::result::ZipError) -> Error {
    Error::unreadable(format!("The zip archive is damaged or unsupported: {error}."))
}

pub fn open(source: &Source) -> Result<ZipArchive<Box<dyn Input + '_>>> {
    ZipArchive::new(source.open()?).map_err(damaged)
}

/// `is_lines` tells from the first bytes whether to stop early at what no table could be.
fn expand(stream: &mut dyn Read, limits: &Limits, is_lines: fn(&[u8]) -> bool) -> Result<Source> {
    let mut stream = stream.take(limits.decompressed.saturating_add(1));
    let mut start = Vec::new();
    stream.by_ref().take(IN_MEMORY).read_to_end(&mut start)?;
    let source = if (start.len() as u64) < IN_MEMORY {
        Source::Memory(start.into())
    } else {
        let mut file =
            io::BufWriter::with_capacity(IN_MEMORY as usize, tempfile::tempfile_in(&limits.scratch)?);
        file.write_all(&start)?;
        match is_lines(&start) {
            true => io::copy(&mut Guarded::new(stream, limits), &mut file)?,
            false => io::copy(&mut stream, &mut file)?,
        };
        Source::File(file.into_inner().map_err(io::IntoInnerError::into_error)?)
    };
    limits.check_decompressed(source.length()?)?;
    Ok(source)
}

pub fn gunzip(source: &Source, limits: &Limits, is_lines: fn(&[u8]) -> bool) -> Result<Source> {
    expand(&mut flate2::read::MultiGzDecoder::new(source.open()?), limits, is_lines)
}

/// The one file in a zip archive. `None` for NumPy's archives.
pub fn unzip(source: &Source, limits: &Limits, is_lines: fn(&[u8]) -> bool) -> Result<Option<Source>> {
    let mut archive = open(source)?;
    // macOS adds hidden files of its own.
    let is_hidden = |name: &str| name.split('/').any(|part| part.starts_with('.') || part == "__MACOSX");
    let names = archive.file_names().flatten().filter(|name| !name.ends_with('/') && !is_hidden(name));
    let names: Vec<String> = names.map(|name| name.into_owned()).collect();
    match &names[..] {
        _ if archive.file_names().flatten().any(|name| name.ends_with(".npy")) => Ok(None),
        [name] => expand(&mut archive.by_name(name).map_err(damaged)?, limits, is_lines).map(Some),
        _ => Err(Error::new(
            Code::UnsupportedFormat,
            format!(
                "This zip archive holds {} files. Unpack it, and send the one with the data.",
                names.len()
            ),
        )),
    }
}
