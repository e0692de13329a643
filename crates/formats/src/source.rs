//! The bytes of a file, and the limits on reading them.

use std::borrow::Borrow;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use bytes::Bytes;

use crate::error::{Code, Error, Result, byte_size};

/// The bytes of one file.
pub enum Source {
    Memory(Bytes),
    File(std::fs::File),
}

pub trait Input: Read + Seek {}
impl<T: Read + Seek> Input for T {}

/// Keeps a position of its own, since the system's is shared by all readers of an open file.
struct FileCursor<F> {
    file: F,
    position: u64,
}

impl<F: Borrow<std::fs::File>> Read for FileCursor<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.borrow().read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl<F: Borrow<std::fs::File>> Seek for FileCursor<F> {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
            SeekFrom::End(offset) => self.file.borrow().metadata()?.len().checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl Source {
    /// A reader at the start, which other readers do not disturb.
    pub fn open(&self) -> io::Result<Box<dyn Input + '_>> {
        Ok(match self {
            Self::Memory(bytes) => Box::new(Cursor::new(bytes)),
            Self::File(file) => Box::new(FileCursor { file, position: 0 }),
        })
    }

    pub fn into_reader(self) -> Box<dyn Input> {
        match self {
            Self::Memory(bytes) => Box::new(Cursor::new(bytes)),
            Self::File(file) => Box::new(FileCursor { file, position: 0 }),
        }
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(match self {
            Self::Memory(bytes) => Self::Memory(bytes.clone()),
            Self::File(file) => Self::File(file.try_clone()?),
        })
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

/// Where a request draws its memory from.
pub trait Meter: Send + Sync {
    /// Waits until the request holds so much in all. An error means that it has to end.
    fn need(&self, bytes: f64) -> Result<()>;
}

/// What reading may consume.
#[derive(Clone)]
pub struct Limits {
    pub memory: u64,
    pub decompressed: u64,
    pub json_bytes: u64,
    pub json_depth: usize,
    /// Where large decompressed files go.
    pub scratch: PathBuf,
    pub meter: Option<std::sync::Arc<dyn Meter>>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: u64::MAX,
            decompressed: u64::MAX,
            json_bytes: u64::MAX,
            json_depth: 16,
            scratch: std::env::temp_dir(),
            meter: None,
        }
    }
}

impl Limits {
    pub(super) fn check_decompressed(&self, bytes: u64) -> Result<()> {
        if bytes <= self.decompressed {
            return Ok(());
        }
        let detail = format!(
            "This decompresses to more than the limit of {} (--max-decompressed-bytes).",
            byte_size(self.decompressed as f64)
        );
        Err(Error::new(Code::TooLarge, detail))
    }

    /// The longest line of text.
    pub(super) fn line_bytes(&self) -> u64 {
        /// A row of ten million numbers.
        const MOST: u64 = 256 << 20;
        /// A line is held as read, as split, and in the sample, each in a buffer that grows by doubling.
        const COPIES: u64 = 8;
        MOST.min(self.memory / COPIES)
    }

    pub(super) fn check_row(&self, line: u64, bytes: usize, cells: usize) -> Result<()> {
        const CELL_BYTES: f64 = 100.0;
        let advice = format!("Line {line} has {cells} cells. Send a .npy file, or a list of entries.");
        let needed = 4.0 * bytes as f64 + CELL_BYTES * cells as f64;
        crate::error::ensure_fits(needed, self.memory, &advice).and_then(|()| self.reserve(needed))
    }

    /// For something that is being read. It grows by doubling, and is copied once.
    pub(super) fn check_memory(&self, bytes: f64) -> Result<()> {
        crate::error::ensure_fits(bytes, self.memory, "Send a smaller array.")?;
        self.reserve(2.0 * bytes)
    }

    /// Waits until the request holds so much in all.
    pub fn reserve(&self, bytes: f64) -> Result<()> {
        self.meter.as_ref().map_or(Ok(()), |meter| meter.need(bytes))
    }
}
