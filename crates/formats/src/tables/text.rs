//! Reads delimited text: settles its encoding and dialect, and hands its rows on.

use std::io::{BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8};

use super::cell::CellParser;
use super::delimited::TextRows;
use super::dialect;
use super::outline::Dialect;
use crate::encoding::{self, Found};
use crate::error::{Code, Error, Result};
use crate::lines::Guarded;
use crate::problems::reading::{DecimalMark, Delimiter, Layout};
use crate::{Hints, Limits, Reading, Source};

const SAMPLE_BYTES: u64 = 1 << 18;
const BUFFER_BYTES: usize = 1 << 16;

fn decoded<'a>(
    source: &'a Source,
    encoding: &'static Encoding,
    limits: &Limits,
) -> Result<impl BufRead + use<'a>> {
    Ok(BufReader::with_capacity(BUFFER_BYTES, Guarded::new(encoding::transcoded(source, encoding)?, limits)))
}

pub fn rows<'a>(source: &'a Source, dialect: &Dialect, limits: &'a Limits) -> Result<TextRows<'a>> {
    Ok(TextRows::new(decoded(source, dialect.encoding(), limits)?, dialect.delimiter(), limits))
}

/// The first whole lines after those to skip.
fn sample(source: &Source, encoding: &'static Encoding, skip: usize, limits: &Limits) -> Result<Vec<u8>> {
    let mut lines = TextRows::new(decoded(source, encoding, limits)?, None, limits);
    let (mut sample, mut skipped) = (Vec::new(), 0);
    while (sample.len() as u64) < SAMPLE_BYTES && lines.skip_line()? {
        if skipped < skip {
            skipped += 1;
        } else {
            lines.record.as_slice().take(4 * SAMPLE_BYTES).read_to_end(&mut sample)?;
        }
    }
    Ok(sample)
}

fn plural(delimiter: Delimiter) -> String {
    delimiter.name().replace('_', " ") + "s"
}

pub fn read(source: &Source, hints: &Hints, limits: &Limits) -> Result<Reading> {
    let Found { encoding, warning } = encoding::find(source, hints.file.encoding.as_deref(), limits)?;
    let skip = hints.file.skip_lines.unwrap_or(0);
    let sample = sample(source, encoding, skip, limits)?;
    let named = hints.file.delimiter.or(dialect::declared_delimiter(&sample));
    let delimiter = named.or_else(|| dialect::find_delimiter(&sample, hints));
    let dialect = Dialect::new(encoding, delimiter);
    let mut hints = hints.clone();
    if delimiter == Some(Delimiter::DoubleColon) {
        hints.table.layout.get_or_insert(Layout::Entries);
    }

    let attempt = |decimal_comma: bool| -> Result<(Reading, CellParser)> {
        let mut rows = rows(source, &dialect, limits)?;
        let mut skipped = 0;
        while skipped < skip && rows.skip_line()? {
            skipped += 1;
        }
        let mut parser = CellParser::new(decimal_comma, &hints.gap_marks());
        let mut reading = super::read(&mut rows, &mut parser, &hints, limits)?;
        let delimiter = delimiter.map(plural);
        let notes = [
            Some("csv"),
            (encoding != UTF_8).then(|| encoding.name()),
            delimiter.as_deref(),
            decimal_comma.then_some("decimal commas"),
            parser.grouped.then_some("thousands separators"),
            Some(&reading.read_as),
        ];
        reading.read_as = notes.into_iter().flatten().collect::<Vec<_>>().join(", ");
        reading.warnings.extend(warning.clone());
        reading.table.iter_mut().for_each(|table| table.outline.dialect = Some(dialect.clone()));
        Ok((reading, parser))
    };
    if let Some(mark) = hints.file.decimal {
        return Ok(attempt(mark == DecimalMark::Comma)?.0);
    }
    let [for_points, for_commas] = dialect::votes_on_decimal_mark(&sample, delimiter);
    if for_commas > for_points {
        return Ok(attempt(true)?.0);
    }
    // The first decimal commas may come after the sample, and would pass for words.
    let is_open = for_points == 0 && delimiter != Some(Delimiter::Comma);
    match attempt(false) {
        Ok((_, parser)) if parser.grouped && !parser.confirmed && delimiter != Some(Delimiter::Comma) => {
            match delimiter {
                Some(Delimiter::Semicolon) => Ok(attempt(true)?.0),
                _ => Err(Error::new(
                    Code::AmbiguousFile,
                    "Numbers such as 1,234 could have a decimal comma or a thousands separator. Set decimal=comma or decimal=point.",
                )),
            }
        }
        Ok((reading, parser)) if is_open && !parser.confirmed && !reading.warnings.is_empty() => {
            let other = attempt(true).ok().filter(|(other, _)| other.numbers() > reading.numbers());
            Ok(other.map_or(reading, |(other, _)| other))
        }
        Err(error) if for_points == 0 && error.kind() == Some(Code::UnreadableFile) => {
            attempt(true).map(|read| read.0).map_err(|_| error)
        }
        outcome => outcome.map(|read| read.0),
    }
}
