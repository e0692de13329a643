//! Opens Feather files, which are Arrow's own file format.

use std::io::{Read, SeekFrom};

use arrow_ipc::reader::{FileReader, read_footer_length};

use super::arrow::{Batches, damaged};
use crate::error::Result;
use crate::{Input, Limits, Source};

pub const MAGIC: &[u8] = b"ARROW1\0\0";
/// The footer's length, and the magic word again.
const TRAILER_BYTES: i64 = 10;

fn bytes_at(file: &mut dyn Input, start: i64, length: i64) -> Result<Vec<u8>> {
    let (Ok(start), Ok(length)) = (u64::try_from(start), u64::try_from(length)) else {
        return Err(damaged("a part lies outside it"));
    };
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.take(length).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == length { Ok(bytes) } else { Err(damaged("it ends early")) }
}

/// The library reserves whatever a block or a compressed buffer claims, so the claims are checked first.
fn check_sizes(source: &Source, limits: &Limits) -> Result<()> {
    let (file, end) = (&mut *source.open()?, source.length()? as i64);
    let trailer = bytes_at(file, end - TRAILER_BYTES, TRAILER_BYTES)?;
    let length = read_footer_length(trailer.try_into().expect("it has this length")).map_err(damaged)? as i64;
    let footer = bytes_at(file, end - TRAILER_BYTES - length, length)?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(damaged)?;
    let (mut total, mut dictionary_bytes) = (0u64, 0);
    let dictionaries = footer.dictionaries().into_iter().flatten().map(|block| (block, true));
    for (block, is_kept) in
        dictionaries.chain(footer.recordBatches().into_iter().flatten().map(|block| (block, false)))
    {
        let header = bytes_at(file, block.offset(), block.metaDataLength().into())?;
        let body = block.offset() + header.len() as i64;
        if !(0..=end - body).contains(&block.bodyLength()) {
            return Err(damaged("a block claims more bytes than the file has"));
        }
        // The message follows its length, and in newer files a marker before that.
        let start = if header.starts_with(&[0xff; 4]) { 8 } else { 4 };
        let message = arrow_ipc::root_as_message(header.get(start..).unwrap_or_default()).map_err(damaged)?;
        let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
        let mut bytes = block.bodyLength() as u64;
        let buffers = batch.filter(|batch| batch.compression().is_some()).and_then(|batch| batch.buffers());
        for buffer in buffers.into_iter().flatten().filter(|buffer| buffer.length() >= 8) {
            let claim = bytes_at(file, body.saturating_add(buffer.offset()), 8)?;
            bytes = bytes.saturating_add(
                i64::from_le_bytes(claim.try_into().expect("it has this length")).max(0) as u64,
            );
        }
        total = total.saturating_add(bytes);
        limits.check_decompressed(total)?;
        limits.check_memory(dictionary_bytes as f64 + bytes as f64)?;
        dictionary_bytes += if is_kept { bytes } else { 0 };
    }
    Ok(())
}

pub fn open<'a>(source: &'a Source, limits: &Limits) -> Result<Batches<'a>> {
    check_sizes(source, limits)?;
    let reader = FileReader::try_new(source.open()?, None).map_err(damaged)?;
    Ok(Batches { schema: reader.schema(), iterator: Box::new(reader), file_bytes: source.length()? })
}
