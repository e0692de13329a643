//! Bytes to arrays and back. A file's format is told from its content, never its name.

mod binary;
mod bulk;
mod cell;
mod encoding;
pub mod json;
mod labels;
mod layout;
mod mat;
mod mtx;
pub mod npy;
pub mod npz;
mod parquet;
mod row;
mod table;
#[cfg(test)]
mod tests;
mod text;
pub mod words;
pub mod write;
mod xlsx;

use std::io::{self, Cursor, Read, Seek, Write};
use std::path::PathBuf;

use bytes::Bytes;

use crate::data::Data;
use crate::error::{Code, Error, Result, byte_size};
use crate::problems::reading::{FileSettings, TableSettings};

pub use table::apply_layout;

/// The bytes of one file.
pub enum Source {
    Memory(Bytes),
    File(std::fs::File),
}

pub trait Input: Read + Seek {}
impl<T: Read + Seek> Input for T {}

impl Source {
    /// A reader at the start. Readers of a file share its position, so use one at a time.
    pub fn open(&self) -> io::Result<Box<dyn Input + '_>> {
        let mut reader: Box<dyn Input> = match self {
            Self::Memory(bytes) => Box::new(Cursor::new(bytes)),
            Self::File(file) => Box::new(file),
        };
        reader.rewind()?;
        Ok(reader)
    }

    pub fn length(&self) -> io::Result<u64> {
        match self {
            Self::Memory(bytes) => Ok(bytes.len() as u64),
            Self::File(file) => Ok(file.metadata()?.len()),
        }
    }

    pub fn head(&self, length: u64) -> io::Result<Vec<u8>> {
        let mut head = Vec::new();
        self.open()?.take(length).read_to_end(&mut head)?;
        Ok(head)
    }
}

/// What reading may consume.
#[derive(Debug, Clone)]
pub struct Limits {
    pub memory: u64,
    pub decompressed: u64,
    pub json_bytes: u64,
    pub json_depth: usize,
    /// Where large decompressed files go.
    pub scratch: PathBuf,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: u64::MAX,
            decompressed: u64::MAX,
            json_bytes: u64::MAX,
            json_depth: 16,
            scratch: std::env::temp_dir(),
        }
    }
}

impl Limits {
    fn check_decompressed(&self, bytes: u64) -> Result<()> {
        if bytes <= self.decompressed {
            return Ok(());
        }
        let detail = format!(
            "This decompresses to more than the limit of {} (--max-decompressed-bytes).",
            byte_size(self.decompressed as f64)
        );
        Err(Error::new(Code::TooLarge, detail))
    }

    fn check_memory(&self, bytes: f64) -> Result<()> {
        crate::error::ensure_fits(bytes, self.memory, "Send a smaller array.")
    }
}

/// What a field needs, which settles some readings of a file.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Want {
    /// A matrix with gaps, or a list of its entries.
    Observed,
    #[default]
    Matrix,
    Vector,
    Words,
}

/// The user's word on how to read a file.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    pub want: Want,
    pub file: FileSettings,
    pub table: TableSettings,
}

impl Hints {
    /// The columns that are said to hold the row, the column and the value.
    fn entry_columns(&self) -> [Option<&str>; 3] {
        [&self.table.row_column, &self.table.col_column, &self.table.value_column].map(Option::as_deref)
    }
}

/// An array, and how it was read, in words.
#[derive(Debug)]
pub struct Reading {
    pub data: Data,
    pub read_as: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Text,
    Json,
    Npy,
    Npz,
    Mtx,
    Mat,
    Xlsx,
    Parquet,
}

/// A file whose format is known.
pub struct File<'a> {
    source: Source,
    format: Format,
    gzipped: bool,
    limits: &'a Limits,
}

impl<'a> File<'a> {
    pub fn open(mut source: Source, limits: &'a Limits) -> Result<Self> {
        let gzipped = source.head(2)? == [0x1f, 0x8b];
        if gzipped {
            source = gunzip(&source, limits)?;
        }
        let head = source.head(1024)?;
        let text = encoding::decoded_head(&head).trim_start().to_lowercase();
        let format = match head.as_slice() {
            [] => return Err(Error::unreadable("The file is empty.")),
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Format::Npy,
            [b'P', b'K', 3 | 5, 4 | 6, ..] if xlsx::is_workbook(&source) => Format::Xlsx,
            [b'P', b'K', 3 | 5, 4 | 6, ..] => Format::Npz,
            [b'P', b'A', b'R', b'1', ..] if parquet::has_footer(&source) => Format::Parquet,
            _ if mat::is_level_five(&head) => Format::Mat,
            _ if text.starts_with("%%matrixmarket") || text.starts_with("%matrixmarket") => Format::Mtx,
            _ => match refusal(&head, &text) {
                Some(reason) => return Err(Error::new(Code::UnsupportedFormat, reason)),
                None if json::looks_like(&text) => Format::Json,
                None => Format::Text,
            },
        };
        Ok(Self { source, format, gzipped, limits })
    }

    /// The names of its variables or sheets; empty if it is just one array.
    pub fn variables(&self) -> Result<Vec<String>> {
        match self.format {
            Format::Npz => npz::variables(&self.source),
            Format::Mat => mat::variables(&self.source, self.limits),
            Format::Xlsx => contained(|| xlsx::sheets(&self.source, self.limits)),
            _ => Ok(Vec::new()),
        }
    }

    /// Reads one of [`Self::variables`], or the only array.
    pub fn read(&self, variable: Option<&str>, hints: &Hints) -> Result<Reading> {
        let (source, limits) = (&self.source, self.limits);
        let mut reading = match self.format {
            Format::Text | Format::Json if hints.want == Want::Words => words::read_file(source, limits),
            Format::Text => text::read(source, hints, limits),
            Format::Json => json::read_file(source, limits),
            Format::Npy => npy::read(&mut source.open()?, source.length()?, limits),
            Format::Npz => npz::read(source, variable, limits),
            Format::Mtx => mtx::read(source, limits),
            Format::Mat => mat::read(source, variable.unwrap_or_default(), limits),
            Format::Xlsx => contained(|| xlsx::read(source, variable.unwrap_or_default(), hints, limits)),
            Format::Parquet => contained(|| parquet::read(source, hints, limits)),
        }?;
        if self.gzipped {
            reading.read_as.insert_str(0, "gzip, ");
        }
        apply_layout(reading, hints)
    }
}

/// Turns a panic in a third-party reader, which damaged files can cause, into an error.
fn contained<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::unreadable("The file is damaged.")))
}

/// What to do about a format that is recognised and not read.
fn refusal(head: &[u8], text: &str) -> Option<&'static str> {
    Some(match head {
        _ if head.starts_with(b"MATLAB 7.3") || head.starts_with(b"MATLAB 7.0 MAT-file") => {
            "This is a MATLAB v7.3 (HDF5) file. Save it again with save(file, '-v7')."
        }
        [0x89, b'H', b'D', b'F', ..] => {
            "This is an HDF5 file. Save the arrays as .npz, or in MATLAB with save(file, '-v7')."
        }
        [0x80, 2..=5, ..] => {
            "This is a Python pickle, which can run code and is never read. Save it with numpy.save or DataFrame.to_parquet."
        }
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "This is an old .xls or an encrypted workbook. Save it as .xlsx or CSV."
        }
        [0x1f, 0x8b, ..] => "This is compressed twice. Send it with one layer of gzip.",
        _ if mat::is_level_four(head) => "This is a MATLAB v4 file. Save it again with save(file, '-v7').",
        _ if text.contains('\0') => {
            "This is a binary file of an unknown format. Send CSV, JSON, .npy, .npz, .mtx, .mat, .xlsx or Parquet."
        }
        _ => return None,
    })
}

pub fn gunzip(source: &Source, limits: &Limits) -> Result<Source> {
    const IN_MEMORY: u64 = 1 << 20;
    let mut decoder =
        flate2::read::MultiGzDecoder::new(source.open()?).take(limits.decompressed.saturating_add(1));
    let mut start = Vec::new();
    decoder.by_ref().take(IN_MEMORY).read_to_end(&mut start)?;
    let source = if (start.len() as u64) < IN_MEMORY {
        Source::Memory(start.into())
    } else {
        let mut file = tempfile::tempfile_in(&limits.scratch)?;
        file.write_all(&start)?;
        io::copy(&mut decoder, &mut file)?;
        Source::File(file)
    };
    limits.check_decompressed(source.length()?)?;
    Ok(source)
}

#[doc(hidden)]
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::new(
                Code::StorageFull,
                "The disk is full. Delete some jobs or free some space, and try again.",
            ),
            io::ErrorKind::UnexpectedEof => {
                Self::unreadable("The file ends early: it is truncated or damaged.")
            }
            _ => Self::unreadable(format!("The file cannot be read: {error}.")),
        }
    }
}
