//! What one cell of a table holds.

use crate::linalg::Complex64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Gap,
    Real(f64),
    Complex(Complex64),
    Text,
}

impl Cell {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Real(_) | Self::Complex(_))
    }

    pub fn whole(self) -> Option<f64> {
        match self {
            Self::Real(value) if value.fract() == 0.0 => Some(value),
            _ => None,
        }
    }
}

const GAPS: [&str; 11] = ["", "na", "n/a", "nan", "-nan", "null", "none", "?", "#n/a", "<na>", ".."];

/// A number in the notation of C or Fortran.
pub fn parse_real(word: &[u8]) -> Option<f64> {
    fast_float2::parse(word).ok().or_else(|| {
        let text = std::str::from_utf8(word).ok()?.replace('−', "-").replacen(['d', 'D'], "e", 1);
        // Only a signed exponent or a decimal point tells 1.0D3 from a label such as 12D4.
        text.contains(['.', '+', '-']).then(|| fast_float2::parse(text).ok())?
    })
}

/// Parses cells under one decimal mark, and remembers the evidence for it.
#[derive(Default, Clone)]
pub struct CellParser {
    pub decimal_comma: bool,
    /// A number could only have been written with this decimal mark.
    pub confirmed: bool,
    /// A number had thousands separators.
    pub grouped: bool,
}

impl CellParser {
    #[inline]
    pub fn parse(&mut self, cell: &[u8]) -> Cell {
        let cell = cell.trim_ascii();
        if let Ok(value) = fast_float2::parse::<f64, _>(cell) {
            let has_point = (self.decimal_comma || !self.confirmed) && cell.contains(&b'.');
            if !(has_point && self.decimal_comma) {
                self.confirmed |= has_point && !is_grouped(&String::from_utf8_lossy(cell), '.');
                return if value.is_nan() { Cell::Gap } else { Cell::Real(value) };
            }
        }
        self.parse_unusual(String::from_utf8_lossy(cell).trim())
    }

    #[cold]
    fn parse_unusual(&mut self, text: &str) -> Cell {
        if GAPS.iter().any(|gap| gap.eq_ignore_ascii_case(text)) {
            return Cell::Gap;
        }
        let text = text.replace('−', "-");
        let inner = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(&text);
        match inner.strip_suffix(['i', 'j', 'I', 'J']) {
            Some(parts) => {
                self.complex(&parts.replace(' ', "").replace("+-", "-")).map_or(Cell::Text, Cell::Complex)
            }
            None => self.real(&text).map_or(Cell::Text, Cell::Real),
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
        let separator = [separator, ' ', '\u{a0}', '\u{202f}', '\'', '’']
            .into_iter()
            .find(|&separator| whole.contains(separator));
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
    let mut groups = text.trim_start_matches(['-', '+']).split(separator);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first = groups.next().unwrap_or_default();
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && digits(first)
        && groups.all(|group| group.len() == 3 && digits(group))
}
