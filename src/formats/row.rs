//! One row of a table, as text.

use csv::ByteRecord;

use super::cell::CellParser;

#[derive(Default, Clone)]
pub struct Row {
    pub cells: ByteRecord,
    /// Its place in the file, from 1.
    pub line: u64,
}

impl Row {
    /// A cell without surrounding space; empty beyond the row's end.
    #[inline]
    pub fn cell(&self, column: usize) -> &[u8] {
        self.cells.get(column).unwrap_or_default().trim_ascii()
    }

    pub fn is_empty(&self) -> bool {
        self.cells.as_slice().iter().all(|&byte| byte.is_ascii_whitespace() || byte == 0x1a)
    }

    /// Whether it starts as a comment does.
    pub fn is_remark(&self) -> bool {
        matches!(self.cell(0), [b'#' | b'%', ..] | [b'/', b'/', ..])
            && !self.cell(0).eq_ignore_ascii_case(b"#n/a")
    }

    /// A label such as `#1` can start a row of data, so a remark that fits the table is kept.
    pub fn is_comment(&self, width: usize, parser: &mut CellParser) -> bool {
        self.is_remark()
            && (matches!(self.cell(0), [_, b' ', ..])
                || self.cells.len() < width.max(2)
                || !self.cells.iter().skip(1).any(|cell| parser.parse(cell).is_number()))
    }
}
