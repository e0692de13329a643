//! NumPy's `.npz`: named arrays, a SciPy sparse matrix, or our own four keys for entries.
//! It is also the format in which jobs' inputs and results are stored.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, Write};

use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::binary::{Class, checked_positions, expand_starts, position};
use super::labels::{self, Labels};
use super::npy::{self, Header};
use super::{Input, Limits, Reading, Source, archive};
use crate::array::Array;
use crate::data::Data;
use crate::entries::Entries;
use crate::error::{Code, Error, Result, quoted};

/// The member that holds the rest of a stored table. A user's archive is never read for it.
const SCHEMA: &str = "schema.json";
/// Ends the name of a stored list of strings. In an .npy member each would take four times the room of the longest.
const WORDS: &str = ".words.json";

struct Archive<'a> {
    zip: ZipArchive<Box<dyn Input + 'a>>,
    limits: &'a Limits,
    names: Vec<String>,
}

impl<'a> Archive<'a> {
    fn open(source: &'a Source, limits: &'a Limits) -> Result<Self> {
        let zip = archive::open(source)?;
        limits
            .check_decompressed(zip.decompressed_size().map_or(0, |size| size.min(u64::MAX.into()) as u64))?;
        let names: Vec<String> = zip
            .file_names()
            .flatten()
            .filter_map(|name| name.strip_suffix(".npy").map(str::to_owned))
            .collect();
        if names.is_empty() {
            return Err(Error::new(
                Code::UnsupportedFormat,
                "This zip archive holds no NumPy arrays. Unpack it and send the file inside.",
            ));
        }
        Ok(Self { zip, limits, names })
    }

    fn has(&self, names: &[&str]) -> bool {
        names.iter().all(|name| self.names.iter().any(|known| known == name))
    }

    fn with<T>(&mut self, name: &str, read: impl FnOnce(&Header, &mut dyn Read) -> Result<T>) -> Result<T> {
        let mut member = self.zip.by_name(&format!("{name}.npy")).map_err(archive::damaged)?;
        let size = member.size();
        let value = read(&Header::read(&mut member, size, self.limits)?, &mut member)?;
        // The checksum is compared only once the end has been read.
        io::copy(&mut member.take(size), &mut io::sink())?;
        Ok(value)
    }

    /// `None` if there is no such member.
    fn json<T: serde::de::DeserializeOwned>(&mut self, name: &str) -> Result<Option<T>> {
        let (Ok(mut member), mut text) = (self.zip.by_name(name), Vec::new()) else { return Ok(None) };
        member.read_to_end(&mut text)?;
        Ok(Some(serde_json::from_slice(&text).map_err(io::Error::from)?))
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        self.with(name, |header, reader| header.read_array(reader))
    }

    fn numbers<T>(&mut self, name: &str, convert: impl Fn(f64) -> T) -> Result<Vec<T>> {
        self.with(name, |header, reader| match header.number() {
            Some(number) => number.read_with(reader, header.count, convert),
            None => {
                Err(Error::unreadable(format!("{name} must hold real numbers. For labels, leave out shape.")))
            }
        })
    }

    fn positions(&mut self, name: &str) -> Result<Vec<u32>> {
        checked_positions(name, self.numbers(name, position)?)
    }

    fn shape(&mut self, name: &str) -> Result<(usize, usize)> {
        match self.numbers(name, |length| length)?[..] {
            // A table of words has no column of numbers.
            [rows, 0.0] => Ok((labels::matrix_shape(&[rows, 1.0])?.0, 0)),
            ref lengths => labels::matrix_shape(lengths),
        }
    }

    fn labels(&mut self, name: &str) -> Result<(Vec<u32>, Vec<String>)> {
        let mut labels = Labels::default();
        let indices = self.with(name, |header, reader| match header.number() {
            Some(number) if number.class == Class::Float => number
                .read(reader, header.count)?
                .into_iter()
                .map(|value| labels.index_of_number(value))
                .collect(),
            Some(number) => {
                let mut indices = Vec::new();
                while indices.len() < header.count {
                    for value in number.read_exactly(reader, (header.count - indices.len()).min(1 << 16))? {
                        indices.push(labels.index_of_integer(value)?);
                    }
                }
                Ok(indices)
            }
            None => match header.read_array(reader)? {
                Array::Text(texts) => texts.iter().map(|text| labels.index(text.as_bytes())).collect(),
                _ => Err(Error::unreadable(format!("{name} must hold strings or integers."))),
            },
        })?;
        Ok((indices, labels.into_names()))
    }

    /// Entries from positions and the member `values`, real or complex.
    fn entries(
        &mut self,
        shape: (usize, usize),
        rows: Vec<u32>,
        cols: Vec<u32>,
        values: &str,
    ) -> Result<Entries> {
        let (real, imaginary) = match self.array(values)?.into_numeric()? {
            Array::Complex(values) => values.iter().map(|value| (value.re, value.im)).unzip(),
            real => (real.into_elements::<f64, ndarray::IxDyn>().into_raw_vec_and_offset().0, Vec::new()),
        };
        Ok(Entries { imaginary, ..Entries::positional(shape, rows, cols, real)? })
    }

    fn own_entries(&mut self, prefix: &str) -> Result<Entries> {
        let [shape, rows, cols, values] =
            ["shape", "rows", "cols", "values"].map(|key| format!("{prefix}{key}"));
        let mut entries = if self.has(&[&shape]) {
            let (shape, rows, cols) = (self.shape(&shape)?, self.positions(&rows)?, self.positions(&cols)?);
            self.entries(shape, rows, cols, &values)?
        } else {
            let ((rows, row_labels), (cols, col_labels)) = (self.labels(&rows)?, self.labels(&cols)?);
            let entries = self.entries((row_labels.len(), col_labels.len()), rows, cols, &values)?;
            return Ok(Entries { row_labels: Some(row_labels), col_labels: Some(col_labels), ..entries });
        };
        for (key, slot, length) in [
            ("row_labels", &mut entries.row_labels, entries.shape.0),
            ("col_labels", &mut entries.col_labels, entries.shape.1),
        ] {
            let name = format!("{prefix}{key}");
            if self.has(&[&name]) {
                let (indices, names) = self.labels(&name)?;
                if names.len() != length || indices.len() != length {
                    return Err(Error::new(
                        Code::InvalidValue,
                        format!("{key} must hold {length} different labels."),
                    ));
                }
                *slot = Some(names);
            }
        }
        Ok(entries)
    }

    fn scipy_entries(&mut self) -> Result<(Entries, String)> {
        let format = match self.array("format")? {
            Array::Text(format) => format.iter().next().cloned().unwrap_or_default(),
            _ => String::new(),
        };
        let shape = self.shape("shape")?;
        let (rows, cols) = match format.as_str() {
            "coo" if self.has(&["coords"]) => {
                let mut rows = self.positions("coords")?;
                let cols = rows.split_off(rows.len() / 2);
                (rows, cols)
            }
            "coo" => (self.positions("row")?, self.positions("col")?),
            "csr" | "csc" => {
                let across = self.positions("indices")?;
                let lines = expand_starts(&self.numbers("indptr", |start| start)?, across.len())?;
                if format == "csr" { (lines, across) } else { (across, lines) }
            }
            _ => {
                return Err(Error::new(
                    Code::UnsupportedFormat,
                    format!(
                        "SciPy's {} format pads with zeros that may not be data. Save matrix.tocsr().",
                        quoted(&format)
                    ),
                ));
            }
        };
        Ok((self.entries(shape, rows, cols, "data")?, format))
    }

    fn is_scipy(&self) -> bool {
        self.has(&["format", "shape", "data"])
    }

    fn is_own_entries(&self) -> bool {
        self.has(&["rows", "cols", "values"])
    }
}

pub fn variables(source: &Source) -> Result<Vec<String>> {
    let limits = Limits::default();
    let archive = Archive::open(source, &limits)?;
    Ok(if archive.is_scipy() || archive.is_own_entries() { Vec::new() } else { archive.names })
}

pub fn read(source: &Source, variable: Option<&str>, limits: &Limits) -> Result<Reading> {
    let mut archive = Archive::open(source, limits)?;
    let (data, how) = match variable {
        Some(name) => archive.with(name, |header, reader| {
            Ok((
                Data::Dense(header.read_array(reader)?),
                format!("array {}, {}", quoted(name), header.describe()),
            ))
        })?,
        None if archive.is_scipy() => {
            let (entries, format) = archive.scipy_entries()?;
            (Data::Sparse(entries), format!("SciPy {format}"))
        }
        None => {
            let entries = archive.own_entries("")?;
            let how = if entries.row_labels.is_some() { "labelled entries" } else { "entries by position" };
            (Data::Sparse(entries), how.to_owned())
        }
    };
    Ok(Reading::new(data, format!("npz, {how}")))
}

/// Reads every member. Those named `<field>.rows` and so on make up that field's entries.
pub fn read_all(source: &Source) -> Result<BTreeMap<String, Data>> {
    let limits = Limits::default();
    if archive::open(source)?.is_empty() {
        return Ok(BTreeMap::new());
    }
    let mut archive = Archive::open(source, &limits)?;
    let sparse: Vec<String> =
        archive.names.iter().filter_map(|name| name.strip_suffix(".rows").map(str::to_owned)).collect();
    let mut all = BTreeMap::new();
    let lists =
        archive.zip.file_names().flatten().filter_map(|name| name.strip_suffix(WORDS).map(str::to_owned));
    let mut lists: BTreeMap<String, Vec<String>> = lists.map(|name| (name, Vec::new())).collect();
    for (name, words) in &mut lists {
        *words = archive.json(&format!("{name}{WORDS}"))?.unwrap_or_default();
    }
    for name in archive.names.clone() {
        if !name.split_once('.').is_some_and(|(field, _)| sparse.iter().any(|known| known == field)) {
            all.insert(name.clone(), Data::Dense(archive.array(&name)?));
        }
    }
    for field in sparse {
        let mut entries = archive.own_entries(&format!("{field}."))?;
        entries.schema = archive.json(&format!("{field}.{SCHEMA}"))?.map(std::sync::Arc::new);
        for (key, labels) in
            [("row_labels", &mut entries.row_labels), ("col_labels", &mut entries.col_labels)]
        {
            *labels = lists.remove(&format!("{field}.{key}")).or(labels.take());
        }
        all.insert(field, Data::Sparse(entries));
    }
    all.extend(lists.into_iter().map(|(name, words)| (name, Data::Dense(Array::vector(words)))));
    Ok(all)
}

/// Writes uncompressed members one at a time.
pub struct Writer<W: Write + Seek> {
    zip: ZipWriter<W>,
    /// Only [`read_all`] will read it, and not NumPy.
    is_stored: bool,
}

pub trait Output: Write + Seek {}
impl<T: Write + Seek> Output for T {}

// The outputs are trait objects because the zip writer is very slow to compile for each type.
impl<'a> Writer<&'a mut dyn Output> {
    pub fn new(out: &'a mut dyn Output) -> Self {
        Self { zip: ZipWriter::new(out), is_stored: false }
    }

    pub fn for_the_store(out: &'a mut dyn Output) -> Self {
        Self { is_stored: true, ..Self::new(out) }
    }
}

impl<W: Write + Seek> Writer<W> {
    fn start(&mut self, name: &str, bytes: usize) -> io::Result<()> {
        let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        Ok(self.zip.start_file(name, options.large_file(bytes >= 1 << 24))?)
    }

    fn json(&mut self, name: &str, value: &impl serde::Serialize) -> io::Result<()> {
        let text = serde_json::to_vec(value)?;
        self.start(name, text.len())?;
        self.zip.write_all(&text)
    }

    pub fn array(&mut self, name: &str, array: &Array) -> io::Result<()> {
        if let Array::Text(words) = array
            && self.is_stored
        {
            return self.json(&format!("{name}{WORDS}"), &words.iter().collect::<Vec<_>>());
        }
        self.start(&format!("{name}.npy"), array.bytes())?;
        npy::write(array, &mut self.zip)
    }

    /// Writes entries under keys that start with `prefix`.
    pub fn entries(&mut self, prefix: &str, entries: &Entries) -> io::Result<()> {
        let order = if cfg!(target_endian = "big") { '>' } else { '<' };
        self.array(
            &format!("{prefix}shape"),
            &Array::vector(vec![entries.shape.0 as i64, entries.shape.1 as i64]),
        )?;
        let columns: [(_, _, &[u8]); 3] = [
            ("rows", "u4", bytemuck::cast_slice(&entries.rows)),
            ("cols", "u4", bytemuck::cast_slice(&entries.cols)),
            ("values", "f8", bytemuck::cast_slice(&entries.values)),
        ];
        for (key, kind, bytes) in columns {
            self.start(&format!("{prefix}{key}.npy"), bytes.len())?;
            npy::write_header(&format!("{order}{kind}"), &[entries.values.len()], &mut self.zip)?;
            self.zip.write_all(bytes)?;
        }
        for (key, labels) in [("row_labels", &entries.row_labels), ("col_labels", &entries.col_labels)] {
            if let Some(labels) = labels {
                self.array(&format!("{prefix}{key}"), &Array::vector(labels.clone()))?;
            }
        }
        Ok(())
    }

    pub fn data(&mut self, name: &str, data: &Data) -> io::Result<()> {
        match data {
            Data::Dense(array) => self.array(name, array),
            Data::Sparse(entries) => {
                if let Some(schema) = &entries.schema {
                    self.json(&format!("{name}.{SCHEMA}"), &**schema)?;
                }
                self.entries(&format!("{name}."), entries)
            }
        }
    }

    /// Writes these arrays and finishes.
    pub fn all<'a>(mut self, mut arrays: impl Iterator<Item = (&'a str, &'a Array)>) -> io::Result<()> {
        arrays.try_for_each(|(name, array)| self.array(name, array))?;
        self.finish()
    }

    pub fn finish(self) -> io::Result<()> {
        Ok(self.zip.finish().map(drop)?)
    }
}

impl<'a> Writer<zip::write::StreamWriter<&'a mut dyn Write>> {
    /// For an output that cannot seek.
    pub fn streaming(out: &'a mut dyn Write) -> Self {
        Self { zip: ZipWriter::new_stream(out), is_stored: false }
    }
}
