//! The settings that say how a request's files are read. No solver sees them.

use super::fields::Kind;
use super::settings::settings;
use crate::named::named_enum;

named_enum! {
    pub enum Delimiter {
        Comma = "comma",
        Semicolon = "semicolon",
        Tab = "tab",
        Space = "space",
        Pipe = "pipe",
        DoubleColon = "double_colon",
    }
}

named_enum! {
    pub enum DecimalMark {
        Point = "point",
        Comma = "comma",
    }
}

named_enum! {
    pub enum Layout {
        Entries = "entries",
        Table = "table",
    }
}

settings! {
    /// For every file in a request.
    pub struct FileSettings {
        /// Whether a table's first row holds column names.
        pub header: bool as Kind::Flag, "inferred";
        /// How many of a table's leading columns hold row labels.
        pub label_columns: usize as Kind::Integer { least: 0 }, "inferred";
        /// What separates the cells of a text file.
        pub delimiter: Delimiter as Kind::Choice(Delimiter::NAMES), "inferred";
        /// The decimal mark of a text file.
        pub decimal: DecimalMark as Kind::Choice(DecimalMark::NAMES), "inferred";
        /// The variable or sheet to read from a file that has several.
        pub variable: String as Kind::Text, "the one named like the field";
        /// The only columns to use: names, or numbers from 1, with commas between.
        pub columns: String as Kind::List, "those that hold data";
        /// Columns to leave out: names, or numbers from 1, with commas between.
        pub ignore_columns: String as Kind::List, "none";
        /// How many lines to skip at the top of a text file or a sheet.
        pub skip_lines: usize as Kind::Integer { least: 0 }, "inferred";
        /// The encoding of a text file, such as `utf-8`, `windows-1251` or `shift_jis`.
        pub encoding: String as Kind::Text, "inferred";
    }
}

settings! {
    /// For a matrix with gaps.
    pub struct TableSettings {
        /// Whether a file lists entries or is the table itself.
        pub layout: Layout as Kind::Choice(Layout::NAMES), "inferred";
        /// The name, or number from 1, of the file's column of row labels.
        pub row_column: String as Kind::Text, "inferred";
        /// The name, or number from 1, of the file's column of column labels.
        pub col_column: String as Kind::Text, "inferred";
        /// The name, or number from 1, of the file's column of values.
        pub value_column: String as Kind::Text, "inferred";
        /// More marks for a gap, such as `-9999`, with commas between.
        pub gap_marks: String as Kind::List, "the usual ones only";
    }
}
