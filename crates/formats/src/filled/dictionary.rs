//! Writes a Parquet chunk of words with the dictionary that it came with. pandas takes a categorical's levels and
//! their order from there, and the library's writer would keep only the words in use, in order of appearance.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::StringViewArray;
use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageReader, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::ChunkReader;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

pub struct DictionaryChunk {
    column: ColumnDescPtr,
    /// The dictionary's page: each word after its length.
    page: Vec<u8>,
    keys: HashMap<Vec<u8>, u32>,
    /// A page may list a word twice, so this can exceed the number of keys.
    words: u32,
    /// By row, with `None` for a null.
    rows: Vec<Option<u32>>,
}

impl DictionaryChunk {
    /// Starts from the dictionary of the `old` chunk in `file`.
    pub fn like(old: &ColumnChunkMetaData, file: impl ChunkReader) -> Result<Self> {
        let mut chunk = Self {
            column: old.column_descr_ptr(),
            page: Vec::new(),
            keys: HashMap::new(),
            words: 0,
            rows: Vec::new(),
        };
        let mut pages = SerializedPageReader::new(Arc::new(file), old, old.num_values() as usize, None)?;
        if let Some(Page::DictionaryPage { buf, num_values, .. }) = pages.get_next_page()? {
            let (mut rest, cut_short) = (&buf[..], || ParquetError::EOF("a dictionary is cut short".into()));
            for _ in 0..num_values {
                let (length, after) = rest.split_first_chunk().ok_or_else(cut_short)?;
                let (word, after) =
                    after.split_at_checked(u32::from_le_bytes(*length) as usize).ok_or_else(cut_short)?;
                chunk.add_word(word);
                rest = after;
            }
        }
        Ok(chunk)
    }

    fn add_word(&mut self, word: &[u8]) -> u32 {
        self.page.extend((word.len() as u32).to_le_bytes());
        self.page.extend(word);
        self.words += 1;
        *self.keys.entry(word.to_vec()).or_insert(self.words - 1)
    }

    pub fn write(&mut self, words: &StringViewArray) {
        for word in words {
            let key = word.map(|word| match self.keys.get(word.as_bytes()) {
                Some(&key) => key,
                None => self.add_word(word.as_bytes()),
            });
            self.rows.push(key);
        }
    }

    /// The chunk's bytes, and its description.
    pub fn close(self) -> Result<(Bytes, ColumnCloseResult)> {
        let mut data = Vec::new();
        if self.column.max_def_level() > 0 {
            let is_known: Vec<u32> = self.rows.iter().map(|key| u32::from(key.is_some())).collect();
            let levels = packed(&is_known, 1);
            data.extend((levels.len() as u32).to_le_bytes());
            data.extend(levels);
        }
        let width = (u32::BITS - self.words.leading_zeros()).max(1);
        data.push(width as u8);
        data.extend(packed(&self.rows.iter().flatten().copied().collect::<Vec<_>>(), width));

        let dictionary = Page::DictionaryPage {
            buf: self.page.into(),
            num_values: self.words,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        };
        let data = Page::DataPage {
            buf: data.into(),
            num_values: self.rows.len() as u32,
            encoding: Encoding::RLE_DICTIONARY,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        let (mut sink, mut last_offset) = (TrackedWrite::new(Vec::new()), 0);
        for page in [dictionary, data] {
            let size = page.buffer().len();
            last_offset =
                SerializedPageWriter::new(&mut sink).write_page(CompressedPage::new(page, size))?.offset;
        }
        let bytes = sink.into_inner()?;
        let metadata = ColumnChunkMetaData::builder(self.column)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_num_values(self.rows.len() as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(bytes.len() as i64)
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(last_offset as i64)
            .build()?;
        Ok((bytes.into(), closed(metadata, self.rows.len())))
    }
}

/// Describes a chunk that is appended as it is.
pub fn closed(metadata: ColumnChunkMetaData, rows: usize) -> ColumnCloseResult {
    ColumnCloseResult {
        bytes_written: metadata.compressed_size() as u64,
        rows_written: rows as u64,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    }
}

/// Parquet's hybrid encoding, as bit-packed runs of `width` bits for each value.
fn packed(values: &[u32], width: u32) -> Vec<u8> {
    /// A run counts its groups of eight values in six bits of its first byte.
    const LONGEST_RUN: usize = 63 * 8;
    let mut bytes = Vec::new();
    for run in values.chunks(LONGEST_RUN) {
        let groups = run.len().div_ceil(8);
        bytes.push((groups << 1 | 1) as u8);
        let (mut bits, mut count) = (0u64, 0);
        for at in 0..8 * groups {
            bits |= u64::from(run.get(at).copied().unwrap_or(0)) << count;
            count += width;
            while count >= 8 {
                bytes.push(bits as u8);
                (bits, count) = (bits >> 8, count - 8);
            }
        }
    }
    bytes
}
