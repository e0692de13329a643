//! What one cell of a table holds.

use std::collections::BTreeMap;

use crate::linalg::Complex64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Gap,
    Real(f64),
    /// A number with a footnote mark, as in `5.5 p`. Only its column can tell it from a label.
    Flagged(f64),
    Complex(Complex64),
    Truth(bool),
    /// A date or time that the file declares as such.
    Moment,
    Text,
}

impl Cell {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Real(_) | Self::Flagged(_) | Self::Complex(_) | Self::Truth(_))
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Moment)
    }

    pub fn real(self) -> Option<f64> {
        match self {
            Self::Real(value) | Self::Flagged(value) => Some(value),
            Self::Truth(truth) => Some(truth.into()),
            _ => None,
        }
    }

    pub fn whole(self) -> Option<f64> {
        match self {
            Self::Real(value) if value.fract() == 0.0 => Some(value),
            _ => None,
        }
    }

    pub fn of_number(value: f64) -> Self {
        if value.is_nan() { Self::Gap } else { Self::Real(value) }
    }
}

/// From R, pandas, SQL, SAS, Stata, Eurostat, the World Bank, and Excel in several languages.
const GAPS: &[&str] = &[
    "",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-nan",
    "nat",
    "null",
    "\\n",
    "none",
    "missing",
    "?",
    "<na>",
    ".",
    "..",
    "...",
    "…",
    "-",
    "--",
    "---",
    "–",
    "—",
    ":",
    "#n/a",
    "#div/0!",
    "#value!",
    "#ref!",
    "#num!",
    "#name?",
    "#null!",
    "#nv",
    "#wert!",
    "#zahl!",
    "#bezug!",
    "#n/d",
    "#n/b",
    "#valeur!",
    "#nombre!",
    "not available",
    "no data",
];
/// False and true, as Excel writes them in its commonest languages.
pub const TRUTHS: [[&str; 2]; 6] = [
    ["false", "true"],
    ["falsch", "wahr"],
    ["faux", "vrai"],
    ["falso", "verdadero"],
    ["falso", "vero"],
    ["onwaar", "waar"],
];
/// The letters that Eurostat and the OECD put after a value: provisional, estimated, and so on.
const FLAG_LETTERS: &str = "bcdefnprsuz";
const UNITS: [char; 12] = ['%', '‰', '$', '€', '£', '¥', '₹', '₽', '₩', '₺', '₴', '₪'];
/// What separates thousands, besides the decimal mark that is not in use.
pub const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

/// A number in the notation of C or Fortran.
pub fn parse_real(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok().or_else(|| {
        let text = std::str::from_utf8(word).ok()?.replace('−', "-").replacen(['d', 'D'], "e", 1);
        // Only a signed exponent or a decimal point tells 1.0D3 from a label such as 12D4.
        text.contains(['.', '+', '-']).then(|| fast_float2::parse(text).ok())?
    })
}

/// The percent or currency sign before a number, the number, and the sign after it.
pub fn split_unit(text: &str) -> [&str; 3] {
    let is_trim = |mark: char| UNITS.contains(&mark) || mark.is_whitespace();
    let rest = text.trim_start_matches(is_trim);
    let number = rest.trim_end_matches(is_trim);
    [&text[..text.len() - rest.len()], number, &rest[number.len()..]]
}

/// The text before its footnote mark, if it has one.
pub fn without_flag(text: &str) -> Option<&str> {
    let lettered = text.rsplit_once(' ').filter(|(_, flag)| {
        let letters = flag.trim_matches(['(', ')']);
        (1..=3).contains(&letters.len()) && letters.chars().all(|letter| FLAG_LETTERS.contains(letter))
    });
    let bare = lettered.map_or(text.trim_end_matches(['*', '†']), |(value, _)| value);
    (bare.len() < text.len() && !bare.is_empty()).then(|| bare.trim_end())
}

/// What a cell such as `<0.5` lies below.
pub fn upper_limit(text: &str, parser: &CellParser) -> Option<f64> {
    let limit = text.strip_prefix(['<', '≤'])?.trim_start_matches('=');
    parser.clone().parse(limit.as_bytes()).real().filter(|limit| limit.is_finite())
}

/// Whether a text is a statistical office's mark or a limit, as `*`, `(D)` and `<0.5` are, and no word.
pub fn is_sign(text: &[u8]) -> bool {
    match text {
        [b'<' | b'>', ..] | [b'(', _, b')'] | [b'[', _, b']'] => true,
        _ => !text.is_empty() && !String::from_utf8_lossy(text).contains(char::is_alphanumeric),
    }
}

/// Parses cells under one decimal mark, and remembers the evidence for it.
#[derive(Default, Clone)]
pub struct CellParser {
    pub decimal_comma: bool,
    /// A number could only have been written with this decimal mark.
    pub confirmed: bool,
    /// A number had thousands separators.
    pub grouped: bool,
    /// By column, the word that follows its numbers.
    pub units: BTreeMap<usize, String>,
    gap_words: Vec<String>,
    /// Matched by value, so that `-9999` covers `-9999.0`.
    gap_numbers: Vec<f64>,
}

impl CellParser {
    pub fn new(decimal_comma: bool, gap_marks: &[String]) -> Self {
        let plain = || Self { decimal_comma, ..Self::default() };
        let number = |mark: &String| parse_real(mark.as_bytes()).or(plain().parse(mark.as_bytes()).real());
        Self {
            gap_words: gap_marks.to_vec(),
            gap_numbers: gap_marks.iter().filter_map(number).collect(),
            ..plain()
        }
    }

    pub fn gap_marks(&self) -> &[String] {
        &self.gap_words
    }

    pub fn without_unit<'a>(&self, column: usize, text: &'a str) -> &'a str {
        self.units.get(&column).and_then(|unit| text.trim_end().strip_suffix(unit)).unwrap_or(text)
    }

    #[inline]
    pub fn parse_in(&mut self, column: usize, cell: &[u8]) -> Cell {
        if self.units.is_empty() {
            return self.parse(cell);
        }
        let text = String::from_utf8_lossy(cell);
        self.parse(self.without_unit(column, &text).as_bytes())
    }

    /// Applies the user's gap marks to a cell that is parsed already.
    #[inline]
    pub fn screened(&self, cell: Cell) -> Cell {
        match cell {
            Cell::Real(value) if self.gap_numbers.contains(&value) => Cell::Gap,
            _ => cell,
        }
    }

    #[inline]
    pub fn parse(&mut self, cell: &[u8]) -> Cell {
        let cell = cell.trim_ascii();
        if cell.is_empty() {
            return Cell::Gap;
        } else if let Ok(value) = fast_float2::parse::<f64, _>(cell) {
            let has_point = (self.decimal_comma || !self.confirmed) && cell.contains(&b'.');
            if !(has_point && self.decimal_comma) {
                self.confirmed |= has_point && !is_grouped(&String::from_utf8_lossy(cell), '.');
                return self.screened(Cell::of_number(value));
            }
        }
        let unusual = self.parse_unusual(String::from_utf8_lossy(cell).trim());
        self.screened(unusual)
    }

    fn is_gap(&self, text: &str) -> bool {
        let mut marks = GAPS.iter().copied().chain(self.gap_words.iter().map(String::as_str));
        marks.any(|mark| mark.eq_ignore_ascii_case(text))
    }

    #[cold]
    fn parse_unusual(&mut self, text: &str) -> Cell {
        let unflagged = without_flag(text);
        if self.is_gap(text) || unflagged == Some(":") {
            return Cell::Gap;
        } else if text.starts_with(char::is_alphabetic) {
            let truth = TRUTHS.iter().flatten().position(|word| word.eq_ignore_ascii_case(text));
            return truth.map_or(Cell::Text, |at| Cell::Truth(at % 2 == 1));
        }
        let text = text.replace('−', "-");
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        if let Some(parts) = bracketed.unwrap_or(&text).strip_suffix(['i', 'j', 'I', 'J']) {
            return self
                .complex(&parts.replace(' ', "").replace("+-", "-"))
                .map_or(Cell::Text, Cell::Complex);
        }
        // Accountants put a negative amount in brackets. A single digit there is a footnote's number.
        let debit = bracketed
            .filter(|amount| amount.len() > 1 && !amount.starts_with('-'))
            .and_then(|amount| self.amount(amount));
        match (debit.map(|value| -value).or_else(|| self.amount(&text)), unflagged) {
            (Some(value), _) => Cell::of_number(value),
            (None, Some(bare)) => self.amount(&bare.replace('−', "-")).map_or(Cell::Text, Cell::Flagged),
            (None, None) => Cell::Text,
        }
    }

    /// A real number, perhaps with a percent or currency sign, which does not change it.
    fn amount(&mut self, text: &str) -> Option<f64> {
        match text.strip_prefix('-').filter(|rest| rest.starts_with(UNITS)) {
            Some(rest) => self.real(split_unit(rest)[1]).map(|value| -value),
            None => self.real(split_unit(text)[1]),
        }
    }

    fn complex(&mut self, parts: &str) -> Option<Complex64> {
        let is_split = |&(at, sign): &(usize, char)| {
            at > 0 && matches!(sign, '+' | '-') && !parts[..at].ends_with(['e', 'E', 'd', 'D'])
        };
        match parts.char_indices().rfind(is_split) {
            Some((at, _)) => Some(Complex64::new(self.real(&parts[..at])?, self.real(&parts[at..])?)),
            None => Some(Complex64::new(0.0, self.real(parts)?)),
        }
    }

    fn real(&mut self, text: &str) -> Option<f64> {
        let (mark, separator) = if self.decimal_comma { (',', '.') } else { ('.', ',') };
        let (whole, fraction) =
            text.split_once(mark).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
        let separator = [separator].into_iter().chain(SPACERS).find(|&separator| whole.contains(separator));
        if separator.is_some_and(|separator| !is_grouped(whole, separator)) {
            return None;
        }
        let digits = separator.map_or(whole.to_owned(), |separator| whole.replace(separator, ""));
        let value = parse_real(
            fraction.map_or(digits.clone(), |fraction| format!("{digits}.{fraction}")).as_bytes(),
        )?;
        self.grouped |= separator.is_some();
        self.confirmed |= fraction.is_some() && !is_grouped(text, mark)
            || separator
                .is_some_and(|separator| whole.matches(separator).count() > 1 || !".,".contains(separator));
        Some(value)
    }
}

/// Whether `text` is digits in groups of three, such as `12,345`.
fn is_grouped(text: &str, separator: char) -> bool {
    /// No amount is written with more separators. Such a text is a list.
    const MAX_SEPARATORS: usize = 6;
    let mut groups = text.trim_start_matches(['-', '+']).split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first = groups.next().unwrap_or_default();
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && digits(first)
        && groups.clone().count() <= MAX_SEPARATORS
        && groups.all(|group| group.len() == 3 && digits(group))
}
