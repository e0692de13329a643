//! Copies a Parquet file. A column's chunk that has no fill is copied byte for byte, so it keeps even
//! the types that Arrow lacks.

use std::io::Write;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, Schema};
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowSchemaConverter, encode_arrow_schema};
use parquet::basic::{Compression, Type as Physical};

use parquet::file::metadata::{KeyValue, ParquetMetaData};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;

use super::batches;
use super::dictionary::{DictionaryChunk, closed};
use super::gaps::{Gaps, mismatch};
use crate::error::{Error, Result};
use crate::tables::arrow::{BatchRows, damaged};
use crate::{Limits, Source, tables};

enum Chunk {
    Values(Box<ArrowColumnWriter>),
    Categorical(DictionaryChunk),
}

/// A row group that is being written.
struct Group {
    /// For each leaf: its new chunk, and whether that differs from the old one.
    chunks: Vec<(Chunk, bool)>,
    rows_left: usize,
}

struct Copy<'a> {
    source: &'a Source,
    original: &'a ParquetMetaData,
    writer: SerializedFileWriter<Vec<u8>>,
    factory: ArrowRowGroupWriterFactory,
    /// The leaf of each field that fills can be written to.
    leaves: Vec<Option<usize>>,
    /// The leaves that the file declares to be categoricals of words.
    categoricals: Vec<usize>,
    /// The row groups that have rows, and are still to come.
    to_come: std::vec::IntoIter<usize>,
    open: Option<(usize, Group)>,
}

pub fn write(
    source: &Source,
    gaps: Gaps,
    marks_fills: bool,
    limits: &Limits,
    out: &mut dyn Write,
) -> Result<()> {
    let (read, original) = tables::parquet::open(source, limits)?;
    let (file, names) = (original.metadata().file_metadata(), gaps.outline().names.as_deref());
    let (mut root, mut schema) = (file.schema_descr().root_schema_ptr(), read.schema.clone());
    let mut notes = file.key_value_metadata().cloned().unwrap_or_default();
    if marks_fills {
        schema = batches::marked(&schema, names);
        let added = Schema::new(schema.fields()[schema.fields().len() - 1..].to_vec());
        let added = ArrowSchemaConverter::new().convert(&added).map_err(damaged)?;
        let fields = [root.get_fields(), added.root_schema().get_fields()].concat();
        root = Arc::new(Type::group_type_builder(root.name()).with_fields(fields).build().map_err(damaged)?);
        for note in notes.iter_mut().filter(|note| note.key == ARROW_SCHEMA_META_KEY) {
            *note = KeyValue::new(
                note.key.clone(),
                encode_arrow_schema(&batches::marked(original.schema(), names)),
            );
        }
    }
    let properties =
        WriterProperties::builder().set_compression(Compression::SNAPPY).set_key_value_metadata(Some(notes));
    let writer =
        SerializedFileWriter::new(Vec::new(), root, Arc::new(properties.build())).map_err(damaged)?;
    let (columns, groups) = (writer.schema_descr(), original.metadata().row_groups());
    let mut leaves = vec![None; schema.fields().len()];
    for leaf in 0..columns.num_columns() {
        let field = columns.get_column_root_idx(leaf);
        leaves[field] = can_write(schema.field(field).data_type(), &columns.column(leaf)).then_some(leaf);
    }
    let is_categorical = |field: usize| {
        let declared = original.schema().fields().get(field).map(|field| field.data_type());
        matches!(declared, Some(DataType::Dictionary(_, words)) if words.is_string())
    };
    let categoricals =
        (0..leaves.len()).filter(|&at| is_categorical(at)).filter_map(|at| leaves[at]).collect();
    let leaf_count = columns.num_columns();
    // A group is held as its columns' chunks, and again as it goes out.
    limits.check_memory(groups.iter().map(|group| group.total_byte_size() as f64).fold(0.0, f64::max))?;
    let mut copy = Copy {
        source,
        original: original.metadata(),
        factory: ArrowRowGroupWriterFactory::try_new(&writer, schema).map_err(damaged)?,
        writer,
        leaves,
        categoricals,
        to_come: (0..groups.len()).filter(|&at| groups[at].num_rows() > 0).collect::<Vec<_>>().into_iter(),
        open: None,
    };
    batches::fill(BatchRows::new(read, limits), gaps, marks_fills, &mut |batch, changed| {
        copy.add(batch, changed)?;
        Ok(out.write_all(&std::mem::take(copy.writer.inner_mut()))?)
    })?;
    batches::write_end(copy.writer.into_inner().map_err(damaged)?, leaf_count, out)
}

/// Whether Arrow's writer stores this type as the file does.
fn can_write(kind: &DataType, column: &parquet::schema::types::ColumnDescriptor) -> bool {
    match (kind, column.physical_type()) {
        (DataType::Dictionary(_, values), _) => can_write(values, column),
        (_, Physical::FIXED_LEN_BYTE_ARRAY) if kind.is_decimal() => {
            let bits = f64::from(column.type_precision()) * 10f64.log2() + 1.0;
            (bits / 8.0).ceil() as i32 == column.type_length()
        }
        (_, Physical::BYTE_ARRAY) if kind.is_decimal() => false,
        _ => {
            kind.is_numeric() || kind.is_string() || matches!(kind, DataType::Boolean | DataType::BinaryView)
        }
    }
}

impl Copy<'_> {
    /// `changed` are the fields of the batch that have fills.
    fn add(&mut self, batch: &RecordBatch, changed: &[usize]) -> Result<()> {
        if let Some(&field) = changed.iter().find(|&&field| self.leaves[field].is_none()) {
            let name = crate::error::quoted(batch.schema_ref().field(field).name());
            let detail =
                format!("The way that {name} is stored cannot be filled in place. Ask for format=csv.");
            return Err(Error::invalid("format", detail));
        }
        let mut start = 0;
        while start < batch.num_rows() {
            let (index, mut group) = self.open.take().map_or_else(|| self.begin(), Ok)?;
            let rows = group.rows_left.min(batch.num_rows() - start);
            for (at, leaf) in self.leaves.iter().enumerate().filter_map(|(at, leaf)| Some((at, (*leaf)?))) {
                let (field, (chunk, differs)) = (batch.schema_ref().field(at), &mut group.chunks[leaf]);
                let values = batch.column(at).slice(start, rows);
                match chunk {
                    Chunk::Categorical(chunk) => chunk.write(values.as_string_view()),
                    Chunk::Values(chunk) => {
                        for values in compute_leaves(field, &values).map_err(damaged)? {
                            chunk.write(&values).map_err(damaged)?;
                        }
                    }
                }
                *differs |= changed.contains(&at);
            }
            (start, group.rows_left) = (start + rows, group.rows_left - rows);
            match group.rows_left {
                0 => self.end(index, group).map_err(damaged)?,
                _ => self.open = Some((index, group)),
            }
        }
        Ok(())
    }

    fn begin(&mut self) -> Result<(usize, Group)> {
        let index = self.to_come.next().ok_or_else(mismatch)?;
        let writers =
            self.factory.create_column_writers(self.writer.flushed_row_groups().len()).map_err(damaged)?;
        let (original, mut chunks) = (self.original.row_group(index), Vec::new());
        for (leaf, writer) in writers.into_iter().enumerate() {
            let chunk = if self.categoricals.contains(&leaf) {
                let old = original.column(leaf);
                Chunk::Categorical(DictionaryChunk::like(old, self.source.try_clone()?).map_err(damaged)?)
            } else {
                Chunk::Values(Box::new(writer))
            };
            chunks.push((chunk, false));
        }
        Ok((index, Group { chunks, rows_left: original.num_rows() as usize }))
    }

    fn end(&mut self, index: usize, group: Group) -> parquet::errors::Result<()> {
        let (original, mut writer) = (self.original.row_group(index), self.writer.next_row_group()?);
        for (leaf, (chunk, differs)) in group.chunks.into_iter().enumerate() {
            match (original.columns().get(leaf), chunk) {
                (Some(old), _) if !differs => {
                    writer.append_column(self.source, closed(old.clone(), original.num_rows() as usize))?
                }
                (_, Chunk::Values(chunk)) => chunk.close()?.append_to_row_group(&mut writer)?,
                (_, Chunk::Categorical(chunk)) => {
                    let (bytes, closed) = chunk.close()?;
                    writer.append_column(&bytes, closed)?
                }
            }
        }
        writer.close().map(drop)
    }
}
