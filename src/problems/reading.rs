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
        header: bool as Kind::Flag, "inferred";
        /// How many of a table's leading columns hold row labels.
        label_columns: usize as Kind::Integer { least: 0 }, "inferred";
        /// What separates the cells of a text file.
        delimiter: Delimiter as Kind::Choice(Delimiter::NAMES), "inferred";
        /// The decimal mark of a text file.
        decimal: DecimalMark as Kind::Choice(DecimalMark::NAMES), "inferred";
        /// The variable or sheet to read from a file that has several.
        variable: String as Kind::Text, "the one named like the field";
    }
}

settings! {
    /// For a matrix with gaps.
    pub struct TableSettings {
        /// Whether a file lists entries or is the table itself.
        layout: Layout as Kind::Choice(Layout::NAMES), "inferred";
        /// The name, or number from 1, of the file's column of row labels.
        row_column: String as Kind::Text, "inferred";
        /// The name, or number from 1, of the file's column of column labels.
        col_column: String as Kind::Text, "inferred";
        /// The name, or number from 1, of the file's column of values.
        value_column: String as Kind::Text, "inferred";
    }
}
