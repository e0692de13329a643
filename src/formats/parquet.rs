//! Parquet tables of flat columns.

use std::io::{Read, Seek, SeekFrom, Write};

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;

use super::cell::CellParser;
use super::row::Row;
use super::table::{self, Rows};
use super::{Hints, Limits, Reading, Source};
use crate::error::{Error, Result};

#[doc(hidden)]
impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        Self::unreadable(format!("The Parquet file is damaged or unsupported: {error}."))
    }
}

/// Tells Parquet from a text file whose first column is called PAR1.
pub fn has_footer(source: &Source) -> bool {
    let mut end = [0; 4];
    let ends_well = source
        .open()
        .and_then(|mut reader| reader.seek(SeekFrom::End(-4)).and_then(|_| reader.read_exact(&mut end)))
        .is_ok()
        && end == *b"PAR1";
    ends_well || source.head(1024).is_ok_and(|head| head.contains(&0))
}

struct Table<'a> {
    header: Option<Vec<String>>,
    /// The file's columns, with any pandas index first.
    order: Vec<usize>,
    records: RowIter<'a>,
    line: u64,
    text: Vec<u8>,
}

impl Rows for Table<'_> {
    fn next_into(&mut self, row: &mut Row) -> Result<bool> {
        if let Some(names) = self.header.take() {
            row.cells = names.into();
            return Ok(true);
        }
        let Some(record) = self.records.next() else { return Ok(false) };
        let fields = record?.into_columns();
        self.line += 1;
        row.line = self.line;
        row.cells.clear();
        for &column in &self.order {
            self.text.clear();
            match &fields[column].1 {
                Field::Null => write!(self.text, "NA"),
                Field::Bool(value) => write!(self.text, "{}", u8::from(*value)),
                Field::Float16(value) => write!(self.text, "{}", value.to_f64()),
                Field::Float(value) => write!(self.text, "{}", f64::from(*value)),
                Field::Double(value) => write!(self.text, "{value}"),
                Field::Str(text) => self.text.write_all(text.as_bytes()),
                Field::Bytes(bytes) => self.text.write_all(bytes.data()),
                other => write!(self.text, "{other}"),
            }?;
            row.cells.push_field(&self.text);
        }
        Ok(true)
    }
}

pub fn read(source: &Source, hints: &Hints, limits: &Limits) -> Result<Reading> {
    let file: Box<dyn FileReader> = match source {
        Source::Memory(bytes) => Box::new(SerializedFileReader::new(bytes.clone())?),
        Source::File(file) => Box::new(SerializedFileReader::new(file.try_clone()?)?),
    };
    let (metadata, length) = (file.metadata(), source.length()? as i64);
    let chunks = || metadata.row_groups().iter().flat_map(|group| group.columns());
    if chunks().any(|chunk| !(0..=length).contains(&chunk.compressed_size()) || chunk.uncompressed_size() < 0)
    {
        return Err(Error::unreadable(
            "The Parquet file is damaged: a column claims more bytes than the file has.",
        ));
    }
    limits.check_decompressed(
        chunks().fold(0, |total: u64, chunk| total.saturating_add(chunk.uncompressed_size() as u64)),
    )?;
    let fields = metadata.file_metadata().schema().get_fields();
    if let Some(nested) = fields.iter().find(|field| field.is_group()) {
        return Err(Error::unreadable(format!(
            "The column {} is nested. Only flat columns are read.",
            crate::error::quoted(nested.name())
        )));
    }
    limits.check_memory(
        8.0 * fields.len() as f64
            * metadata.row_groups().iter().map(|group| group.num_rows() as f64).sum::<f64>(),
    )?;

    let pandas =
        metadata.file_metadata().key_value_metadata().into_iter().flatten().find(|pair| pair.key == "pandas");
    let pandas: serde_json::Value =
        pandas.and_then(|pair| serde_json::from_str(pair.value.as_ref()?).ok()).unwrap_or_default();
    let is_index = |column: &usize| {
        pandas["index_columns"]
            .as_array()
            .is_some_and(|names| names.iter().any(|name| name == fields[*column].name()))
    };
    let (mut order, data): (Vec<usize>, Vec<usize>) = (0..fields.len()).partition(is_index);
    let mut hints = hints.clone();
    hints.file.header = Some(true);
    hints.file.label_columns = hints.file.label_columns.or(Some(order.len()).filter(|&count| count > 0));
    order.extend(data);
    let name = |&column: &usize| {
        Some(fields[column].name())
            .filter(|name| !name.starts_with("__index_level_"))
            .unwrap_or_default()
            .to_owned()
    };
    let mut rows = Table {
        header: Some(order.iter().map(name).collect()),
        order,
        records: file.get_row_iter(None)?,
        line: 0,
        text: Vec::new(),
    };
    let reading = table::read(&mut rows, &mut CellParser::default(), &hints, limits)?;
    Ok(Reading { read_as: format!("Parquet, {}", reading.read_as), ..reading })
}
