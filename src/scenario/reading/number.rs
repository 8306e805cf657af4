//! Numbers as people and spreadsheets write them.

use super::text::excerpt;

/// What is known of a file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decimal {
    Point,
    Comma,
    /// Nothing is known, and `1.000` is one, as in TOML and plain CSV.
    ProbablyPoint,
    /// Nothing is known, and the file is of a kind that often has decimal commas.
    Unknown,
}

impl Decimal {
    /// The mark that `number` proves, if it can be read only one way.
    pub(crate) fn shown_by(number: &str) -> Option<Decimal> {
        let digits = mantissa(number);
        let last = digits.rfind(['.', ','])?;
        let (mark, own, other) = if digits[last..].starts_with('.') {
            ('.', Decimal::Point, Decimal::Comma)
        } else {
            (',', Decimal::Comma, Decimal::Point)
        };
        if digits.matches(mark).count() > 1 {
            Some(other)
        } else {
            (!is_grouped(digits, mark) || digits.len() < number.trim_start_matches(['+', '-']).len()).then_some(own)
        }
    }
}

/// The digits and marks, without sign or exponent.
fn mantissa(number: &str) -> &str {
    number.trim_start_matches(['+', '-', '\u{2212}']).split(['e', 'E']).next().unwrap_or_default()
}

/// Whether `digits` is a whole number in groups of three.
fn is_grouped(digits: &str, mark: char) -> bool {
    let mut groups = digits.split(mark);
    let all_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0') && all_digits(first))
        && groups.all(|group| group.len() == 3 && all_digits(group))
}

const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];

/// Splits `text` into its leading number and what follows.
pub(super) fn split_number(text: &str) -> (&str, &str) {
    let mut end = 0;
    for (at, letter) in text.char_indices() {
        let rest = &text[at + letter.len_utf8()..];
        let digit_follows = |rest: &str| rest.starts_with(|next: char| next.is_ascii_digit());
        let belongs = match letter {
            '0'..='9' | '.' | ',' => true,
            '+' | '-' | '\u{2212}' => at == 0 || text[..at].ends_with(['e', 'E']),
            'e' | 'E' => at > 0 && digit_follows(rest.strip_prefix(['+', '-']).unwrap_or(rest)),
            _ => at > 0 && (letter == '_' || GROUP_MARKS.contains(&letter)) && digit_follows(rest),
        };
        if !belongs {
            break;
        }
        end = at + letter.len_utf8();
    }
    (&text[..end], text[end..].trim())
}

/// Whether `cell` is how R, pandas, a database, a spreadsheet or a person leaves out a number.
pub(crate) fn is_missing(cell: &str) -> bool {
    const SPELLINGS: [&str; 14] =
        ["", "NA", "N/A", "n.a.", "#N/A", "<NA>", "NaN", "null", "None", "\\N", "?", "-", "\u{2013}", "\u{2014}"];
    SPELLINGS.iter().any(|spelling| cell.eq_ignore_ascii_case(spelling))
}

/// A finite number. The error says what is wrong with it.
pub(crate) fn parse_number(text: &str, decimal: Decimal) -> Result<f64, String> {
    let invalid = || format!("`{}` is not a number", excerpt(text));
    let text = text.trim();
    if text.is_empty() || !split_number(text).1.is_empty() {
        return Err(invalid());
    }
    let (point, group) = match (Decimal::shown_by(text), decimal) {
        (Some(Decimal::Point), Decimal::Comma) | (Some(Decimal::Comma), Decimal::Point) => {
            return Err(format!("`{}` has a different decimal mark from the rest of the file", excerpt(text)));
        }
        (None, Decimal::Unknown | Decimal::ProbablyPoint)
            if text.contains(',') || (text.contains('.') && decimal == Decimal::Unknown) =>
        {
            let (whole, fraction) = (text.replace(['.', ','], ""), text.replace(',', "."));
            return Err(format!(
                "`{text}` is ambiguous: it may be {whole} or {fraction}0; write it one of those ways, or for a table set `decimal` to \".\" or \",\""
            ));
        }
        (Some(Decimal::Comma), _) | (None, Decimal::Comma) => (',', '.'),
        _ => ('.', ','),
    };
    let whole = mantissa(text).split(point).next().unwrap_or_default();
    let marks = || GROUP_MARKS.into_iter().chain([group]);
    if marks().any(|mark| {
        text.matches(mark).count() != whole.matches(mark).count() || (whole.contains(mark) && !is_grouped(whole, mark))
    }) {
        return Err(invalid());
    }
    let plain: String = text.chars().filter(|&letter| letter != '_' && marks().all(|mark| mark != letter)).collect();
    let value: f64 = plain.replace(point, ".").replace('\u{2212}', "-").parse().map_err(|_| invalid())?;
    if value.is_finite() { Ok(value) } else { Err(format!("`{}` is too large", excerpt(text))) }
}

#[cfg(test)]
mod tests {
    use super::Decimal::*;
    use super::*;

    #[test]
    fn numbers_that_read_one_way_are_read() {
        let cases = [
            ("1,5", 1.5),
            ("0,125", 0.125),
            ("1,234.5", 1234.5),
            ("1.234,5", 1234.5),
            ("1 234", 1234.0),
            ("1,000,000", 1e6),
            ("1,234E+03", 1234.0),
            ("1.000", 1.0),
            ("\u{2212}2", -2.0),
            (".5", 0.5),
        ];
        for (text, value) in cases {
            assert_eq!(parse_number(text, ProbablyPoint), Ok(value), "{text}");
        }
        assert_eq!(parse_number("1,000", Point), Ok(1000.0));
        assert_eq!(parse_number("1,000", Comma), Ok(1.0));
        assert_eq!(parse_number("1.000", Comma), Ok(1000.0));
    }

    #[test]
    fn others_are_refused() {
        assert!(parse_number("1,000", ProbablyPoint).unwrap_err().contains("ambiguous"));
        assert!(parse_number("1.000", Unknown).unwrap_err().contains("ambiguous"));
        for text in ["", "1 2", "1,2,3", "1.2.3", "nan", "1e999", "--1", "1e", "0x10"] {
            assert!(parse_number(text, ProbablyPoint).is_err(), "{text}");
        }
    }
}
