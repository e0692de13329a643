//! The cells that a spreadsheet's formula reads.

use std::ops::RangeInclusive;

use super::xlsx::GRID;

/// A block of cells. Rows and columns count from 0.
#[derive(Debug, PartialEq)]
pub struct Area {
    /// `None` for the formula's own.
    pub sheet: Option<String>,
    pub rows: RangeInclusive<u32>,
    pub columns: RangeInclusive<u32>,
}

/// These work out which cells they read.
const INDIRECT: [&str; 2] = ["INDIRECT", "OFFSET"];

/// The row and the column in a name such as `$AB12`. A whole column's name lacks the one, and a row's the other.
pub fn place_of(name: &str) -> Option<(Option<u32>, Option<u32>)> {
    const MAX_LETTERS: usize = 3;
    let name = name.replace('$', "");
    let (letters, digits) = name.split_at(name.bytes().take_while(u8::is_ascii_alphabetic).count());
    if name.is_empty() || letters.len() > MAX_LETTERS {
        return None;
    }
    let row = if digits.is_empty() { None } else { Some(digits.parse::<u32>().ok()?.checked_sub(1)?) };
    let number = letters
        .bytes()
        .fold(0, |number, letter| 26 * number + u32::from(letter.to_ascii_uppercase() - b'A') + 1);
    Some((row, number.checked_sub(1)))
}

/// From `A1`, `A1:B2`, `A:B` or `1:2`.
fn area_of(word: &str, sheet: Option<String>) -> Option<Area> {
    let (first, last) = word.split_once(':').unwrap_or((word, word));
    let ((top, left), (bottom, right)) = (place_of(first)?, place_of(last)?);
    if !word.contains(':') && (top.is_none() || left.is_none()) {
        return None;
    }
    let span = |ends: Option<(u32, u32)>, length: u32| ends.map_or(0..=length, |(a, b)| a.min(b)..=a.max(b));
    Some(Area { sheet, rows: span(top.zip(bottom), GRID.0), columns: span(left.zip(right), GRID.1) })
}

/// Splits off the text in the quotes that `rest` starts with. A doubled quote stands for itself.
fn quoted(rest: &str, quote: char) -> Option<(String, &str)> {
    let (inside, after) = rest[1..].split_once(quote)?;
    let (mut text, mut after) = (inside.to_owned(), after);
    while after.starts_with(quote) {
        let (more, beyond) = after[1..].split_once(quote)?;
        text.push(quote);
        text += more;
        after = beyond;
    }
    Some((text, after))
}

/// `None` if the formula, in Excel's notation, does not show them all: it has a defined name, say.
pub fn areas(formula: &str) -> Option<Vec<Area>> {
    let is_in_word = |mark: char| mark.is_alphanumeric() || "$:._".contains(mark);
    let (mut areas, mut rest, mut sheet) = (Vec::new(), formula, None);
    while let Some(first) = rest.chars().next() {
        if first == '"' {
            rest = quoted(rest, first)?.1;
        } else if first == '\'' {
            let (name, after) = quoted(rest, first)?;
            (sheet, rest) = (Some(name), after.strip_prefix('!')?);
        } else if is_in_word(first) {
            let (word, after) = rest.split_at(rest.find(|mark| !is_in_word(mark)).unwrap_or(rest.len()));
            let is_among = |words: &[&str]| words.iter().any(|known| known.eq_ignore_ascii_case(word));
            rest = after;
            if let Some(after) = after.strip_prefix('!') {
                (sheet, rest) = (Some(word.to_owned()), after);
            } else if after.starts_with('(') {
                if is_among(&INDIRECT) || word.contains(':') {
                    return None;
                }
            } else if !is_among(&["TRUE", "FALSE"])
                && word.trim_end_matches(['e', 'E']).parse::<f64>().is_err()
            {
                areas.push(area_of(word, sheet.take())?);
            }
        } else if "[#".contains(first) {
            return None;
        } else {
            rest = &rest[first.len_utf8()..];
        }
    }
    Some(areas)
}

/// An .ods file's formula, such as `of:=SUM([.B2:.C2];1)`, in Excel's notation.
pub fn from_open_formula(formula: &str) -> Option<String> {
    let (mut spelt, mut rest) = (String::new(), formula.split_once('=')?.1);
    while let Some(first) = rest.chars().next() {
        let mut after = &rest[first.len_utf8()..];
        match first {
            '"' => {
                after = quoted(rest, first)?.1;
                spelt += &rest[..rest.len() - after.len()];
            }
            '[' => {
                let reference;
                (reference, after) = after.split_once(']')?;
                let mut ends = reference.split(':').map(|end| end.rsplit_once('.'));
                let (sheet, cell) = ends.next()??;
                if !sheet.is_empty() {
                    spelt += &format!("'{}'!", sheet.trim_start_matches('$').trim_matches('\''));
                }
                spelt += cell;
                if let Some(end) = ends.next() {
                    let (_, cell) = end.filter(|end| end.0.is_empty() || end.0 == sheet)?;
                    spelt += &format!(":{cell}");
                }
            }
            ';' => spelt.push(','),
            // Arrays, unions and a program's own functions are spelt otherwise in Excel.
            '{' | '~' | '!' => return None,
            '.' if after.starts_with(char::is_alphabetic) => return None,
            _ => spelt.push(first),
        }
        rest = after;
    }
    Some(spelt)
}

#[test]
fn a_formula_shows_the_cells_that_it_reads_or_none() {
    let area = |sheet: Option<&str>, rows, columns| Area { sheet: sheet.map(str::to_owned), rows, columns };
    assert_eq!(
        areas(r#"LOG10($B$2)+SUM('it''s'!C:D,Other!A5:A3)*1.5E-3&"Z9"&TRUE"#).unwrap(),
        [area(None, 1..=1, 1..=1), area(Some("it's"), 0..=GRID.0, 2..=3), area(Some("Other"), 2..=4, 0..=0)]
    );
    for hidden in ["rate*B2", "tax*B2", "SUM(Table1[x])", r#"INDIRECT("B"&2)"#, "A1:INDEX(B:B,3)"] {
        assert_eq!(areas(hidden), None, "{hidden}");
    }
    assert_eq!(
        from_open_formula(r#"of:=IF([.A1]>0.5;SUM([$'a b'.B2:.C$3]);"x;[y]")"#).unwrap(),
        r#"IF(A1>0.5,SUM('a b'!B2:C$3),"x;[y]")"#
    );
    assert_eq!(from_open_formula("of:=ORG.OPENOFFICE.WEEKS([.A1];[.A2];0)"), None);
}
