//! Bytes to arrays and back. A file's format is told from its content, never its name.

mod archive;
mod binary;
mod encoding;
pub mod filled;

pub mod json;
mod json_syntax;
mod labels;
mod lines;
mod mat;
mod mtx;
pub mod npy;
pub mod npz;
mod outcomes;
mod source;
pub mod tables;
mod triples;
pub mod words;
pub mod write;

use matrec_core::{
    array, blocks, data, dates, entries, error, iteration, job, linalg, named, problems, schema,
};

use crate::data::Data;
use crate::error::{Code, Error, Result};
use crate::iteration::Warning;
use crate::problems::reading::{DecimalMark, FileSettings, TableSettings};
use crate::schema::items;
pub use source::{Input, Limits, Meter, Source};
use tables::{Table, arrow, feather, older_workbooks, parquet, text, xlsx};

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
    /// A dense array then may have gaps, or be counts by outcome.
    pub are_measured: bool,
    pub file: FileSettings,
    pub table: TableSettings,
    /// Draws and a plan are for a table, and not for a list of entries.
    pub wants_a_table: bool,
    /// The columns that the solver's fields name, each after its field.
    pub named: Vec<(&'static str, String)>,
    /// The columns that a plan needs as categories, and those that it calls numbers.
    pub planned: [Vec<String>; 2],
}

impl Hints {
    /// The columns that are said to hold the row, the column and the value.
    fn entry_columns(&self) -> [Option<&str>; 3] {
        [&self.table.row_column, &self.table.col_column, &self.table.value_column].map(Option::as_deref)
    }

    fn gap_marks(&self) -> Vec<String> {
        items(self.table.gap_marks.as_deref())
    }

    fn has_decimal_comma(&self) -> bool {
        self.file.decimal == Some(DecimalMark::Comma)
    }
}

/// An array, and how it was read.
#[derive(Debug)]
pub struct Reading {
    pub data: Data,
    /// In words.
    pub read_as: String,
    pub warnings: Vec<Warning>,
    /// If the file was a table with columns.
    pub table: Option<Table>,
}

impl Reading {
    fn new(data: Data, read_as: String) -> Self {
        Self { data, read_as, warnings: Vec::new(), table: None }
    }

    /// How many numbers were found.
    fn numbers(&self) -> usize {
        match &self.data {
            Data::Dense(array) => array.count(),
            Data::Sparse(entries) => entries.values.len(),
        }
    }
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
    Feather,
}

/// What a file has to be taken out of, or copied from, before it is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Wrapping {
    Gzip,
    Zip,
    Xls,
    Ods,
}

impl Wrapping {
    pub fn of(source: &Source) -> Result<Option<Self>> {
        let head = source.head(HEAD_BYTES as u64)?;
        Ok(match head[..] {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => Some(Self::Xls),
            [b'P', b'K', 3, 4, ..] if older_workbooks::is_ods(&head) => Some(Self::Ods),
            [b'P', b'K', 3, 4, ..] if !xlsx::is_workbook(source) => Some(Self::Zip),
            _ => None,
        })
    }
}

/// A file whose format is known.
pub struct File<'a> {
    source: Source,
    format: Format,
    /// What it was compressed with, as the start of a description.
    wrapping: &'static str,
    limits: &'a Limits,
}

const HEAD_BYTES: usize = 1024;

/// Whether a file that starts so is delimited text.
fn is_lines(start: &[u8]) -> bool {
    let head = &start[..start.len().min(HEAD_BYTES)];
    head.is_ascii()
        && !head.contains(&0)
        && !head.trim_ascii_start().starts_with(b"[")
        && !head.trim_ascii_start().starts_with(b"{")
}

/// Expands a request's body.
pub fn gunzip(source: &Source, limits: &Limits) -> Result<Source> {
    archive::gunzip(source, limits, |_| false)
}

impl<'a> File<'a> {
    pub fn open(source: Source, limits: &'a Limits) -> Result<Self> {
        let (source, wrapping) = match Wrapping::of(&source)? {
            Some(Wrapping::Gzip) => (archive::gunzip(&source, limits, is_lines)?, "gzip, "),
            Some(Wrapping::Xls) => {
                (contained(|| older_workbooks::from_xls(&source, limits))?, "xls, copied to ")
            }
            Some(Wrapping::Ods) => {
                (contained(|| older_workbooks::from_ods(&source, limits))?, "ods, copied to ")
            }
            Some(Wrapping::Zip) => match archive::unzip(&source, limits, is_lines)? {
                Some(inner) => (inner, "zip, "),
                None => (source, ""),
            },
            None => (source, ""),
        };
        let head = source.head(HEAD_BYTES as u64)?;
        let text = encoding::decoded_head(&head).trim_start().to_lowercase();
        let format = match head.as_slice() {
            [] => return Err(Error::unreadable("The file is empty.")),
            [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => Format::Npy,
            [b'P', b'K', 3 | 5, 4 | 6, ..] if xlsx::is_workbook(&source) => Format::Xlsx,
            [b'P', b'K', 3 | 5, 4 | 6, ..] => Format::Npz,
            [b'P', b'A', b'R', b'1', ..] if parquet::has_footer(&source) => Format::Parquet,
            _ if head.starts_with(feather::MAGIC) => Format::Feather,
            _ if mat::is_level_five(&head) => Format::Mat,
            _ if text.starts_with("%%matrixmarket") || text.starts_with("%matrixmarket") => Format::Mtx,
            _ => match refusal(&head, &text) {
                Some(reason) => return Err(Error::new(Code::UnsupportedFormat, reason)),
                None if json::looks_like(&text) => Format::Json,
                None => Format::Text,
            },
        };
        Ok(Self { source, format, wrapping, limits })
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

    pub fn is_workbook(&self) -> bool {
        self.format == Format::Xlsx
    }

    /// Reads one of [`Self::variables`], or the only array.
    pub fn read(&self, variable: Option<&str>, hints: &Hints) -> Result<Reading> {
        let (source, limits) = (&self.source, self.limits);
        let mut reading = match self.format {
            Format::Text | Format::Json if hints.want == Want::Words => words::read_file(source, limits),
            Format::Text => text::read(source, hints, limits),
            Format::Json => json::read(json::document(source, limits)?.trim(), hints, limits),
            Format::Npy => npy::read(&mut source.open()?, source.length()?, limits),
            Format::Npz => npz::read(source, variable, limits),
            Format::Mtx => mtx::read(source, limits),
            Format::Mat => mat::read(source, variable.unwrap_or_default(), limits),
            Format::Xlsx => contained(|| xlsx::read(source, variable.unwrap_or_default(), hints, limits)),
            Format::Parquet => {
                contained(|| arrow::read(parquet::open(source, limits)?.0, "Parquet", hints, limits))
            }
            Format::Feather => {
                contained(|| arrow::read(feather::open(source, limits)?, "Feather", hints, limits))
            }
        }?;
        reading.read_as.insert_str(0, self.wrapping);
        triples::apply_layout(reading, hints)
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
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "This is a compressed .xls workbook. Unpack it.",
        [b'$', b'F', b'L', b'2' | b'3', ..] => {
            "This is an SPSS file. Export it as CSV or .xlsx, or convert it with pandas.read_spss or R's haven."
        }
        _ if head.starts_with(b"<stata_dta>") || matches!(head, [104..=115, 1 | 2, 1, 0, ..]) => {
            "This is a Stata file. Use export delimited, or convert it with pandas.read_stata or R's haven."
        }
        _ if head.starts_with(b"HEADER RECORD*******LIB")
            || head.get(12..16) == Some(&[0xc2, 0xea, 0x81, 0x60]) =>
        {
            "This is a SAS file. Use PROC EXPORT, or convert it with pandas.read_sas or R's haven."
        }
        [b'F', b'E', b'A', b'1', 0, ..] => {
            "This is a Feather file of version 1. Save it again with a newer library, or as Parquet."
        }
        [0x1f, 0x8b, ..] => "This is compressed twice. Send it with one layer of gzip.",
        _ if mat::is_level_four(head) => "This is a MATLAB v4 file. Save it again with save(file, '-v7').",
        _ if text.contains('\0') => {
            "This is a binary file of an unknown format. Send CSV, JSON, .npy, .npz, .mtx, .mat, .xlsx, .xls, .ods, Parquet or Feather."
        }
        _ => return None,
    })
}
