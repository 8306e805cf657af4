//! Numbers with units.

use super::number::{Decimal, parse_number, split_number};
use super::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dimension {
    Size,
    Rate,
    Time,
    /// A weight, a probability or a count.
    Plain,
}

impl Dimension {
    /// The unit of results.
    pub(crate) fn base_unit(self) -> &'static str {
        match self {
            Dimension::Size => "bit",
            Dimension::Rate => "bit/s",
            Dimension::Time => "s",
            Dimension::Plain => "",
        }
    }

    fn examples(self) -> &'static str {
        match self {
            Dimension::Size => "a size takes B, kB, MB, GB, TB, KiB, MiB, GiB, TiB, bit, kbit, Mbit or Gbit",
            Dimension::Rate => "a rate takes bit/s, kbit/s, Mbit/s, Gbit/s, Tbit/s, Mbps, B/s, kB/s, MB/s or MiB/s",
            Dimension::Time => "a time takes ns, us, ms, s, min, h, d or y",
            Dimension::Plain => "this takes a plain number",
        }
    }
}

/// A value in bits and seconds, or a bare number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Quantity {
    pub value: f64,
    pub has_unit: bool,
}

impl Quantity {
    pub(crate) fn bare(value: f64) -> Self {
        Self { value, has_unit: false }
    }

    /// Gives a bare number the unit worth `factor`, if there is one.
    pub(crate) fn or_in(self, factor: Option<f64>) -> Self {
        factor
            .filter(|_| !self.has_unit)
            .map_or(self, |factor| Self { value: scale(self.value, factor), has_unit: true })
    }
}

/// Dividing by 1000 gives the float nearest to 0.02 for `20 ms`; multiplying by 0.001 may not.
fn scale(value: f64, factor: f64) -> f64 {
    if factor < 1.0 { value / (1.0 / factor).round() } else { value * factor }
}

pub(crate) fn parse_quantity(text: &str, dimension: Dimension, decimal: Decimal) -> Result<Quantity, String> {
    let text = text.trim();
    // Nearly every cell of a large table is this plain.
    if matches!(decimal, Decimal::Point | Decimal::ProbablyPoint)
        && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        && let Some(value) = text.parse().ok().filter(|value: &f64| value.is_finite())
    {
        return Ok(Quantity::bare(value));
    }
    let unsigned = text.strip_prefix('+').unwrap_or(text);
    if ["inf", "infinity", "unlimited", "never", "∞"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
        return Ok(Quantity::bare(f64::INFINITY));
    }
    if is_date(text) {
        let advice = match dimension {
            Dimension::Time => "give the time since the start of the run, as in `90 s` or `00:01:30`",
            _ => "a spreadsheet may have made it of a number",
        };
        return Err(format!("`{}` is a date; {advice}", excerpt(text)));
    }
    if dimension == Dimension::Time && text.contains(':') {
        let value = clock_time(text).ok_or_else(|| {
            format!("`{}` is not hours, minutes and seconds; write all three, as in `00:01:30`", excerpt(text))
        })?;
        return Ok(Quantity { value, has_unit: true });
    }
    let (number, unit) = split_number(text);
    if number.is_empty() {
        return Err(format!("`{}` does not begin with a number; {}", excerpt(text), dimension.examples()));
    }
    let bare = Quantity::bare(parse_number(number, decimal)?);
    match unit {
        "" => Ok(bare),
        "%" if dimension == Dimension::Plain => Ok(Quantity::bare(bare.value / 100.0)),
        _ => Ok(bare.or_in(Some(parse_unit(unit, dimension)?))),
    }
}

/// Whether `text` begins as 2024-05-01, 5/1/24 or 01.05.2024 do. No number has two digits between two marks.
fn is_date(text: &str) -> bool {
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    ['-', '/', '.'].into_iter().any(|mark| {
        let mut parts = day.split(mark);
        let is_part =
            |digits: usize| parts.next().is_some_and(|part| (1..=digits).contains(&part.len()) && is_digits(part));
        [4, 2, 4].map(is_part) == [true; 3] && parts.next().is_none()
    })
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The seconds in `1:02:03.5`, or in `2 days 01:02:03` as Python writes a duration.
fn clock_time(text: &str) -> Option<f64> {
    let (days, clock) = match text.split_once(" day") {
        Some((days, rest)) => (days, rest.trim_start_matches(['s', ',', ' '])),
        None => ("0", text),
    };
    let [hours, minutes, seconds] = clock.split(':').collect::<Vec<_>>()[..] else { return None };
    let whole = |part: &str| part.parse::<f64>().ok().filter(|_| is_digits(part));
    let sixtieths = 0.0..60.0;
    let minutes = whole(minutes).filter(|minutes| sixtieths.contains(minutes))?;
    let seconds = seconds.replace(',', ".").parse().ok().filter(|seconds| sixtieths.contains(seconds))?;
    Some(((whole(days)? * 24.0 + whole(hours)?) * 60.0 + minutes) * 60.0 + seconds)
}

/// A boolean as XML Schema, GML, Python, R or a spreadsheet writes it.
pub(crate) fn parse_flag(text: &str) -> Result<bool, String> {
    match text.trim().to_lowercase().as_str() {
        "true" | "1" | "yes" => Ok(true),
        "false" | "0" | "no" => Ok(false),
        _ => Err(format!("`{}` is neither true nor false", excerpt(text))),
    }
}

/// What one of `unit` is in bits and seconds.
pub(crate) fn parse_unit(unit: &str, dimension: Dimension) -> Result<f64, String> {
    let compact: String = unit.chars().filter(|letter| !letter.is_whitespace()).collect();
    let per_second = |suffix: &&str| {
        let stem = compact.len().checked_sub(suffix.len())?;
        compact.get(stem..)?.eq_ignore_ascii_case(suffix).then(|| &compact[..stem])
    };
    let stem = ["/s", "/sec", "/second", "persecond", "ps"].iter().find_map(per_second);
    let factor = match (dimension, stem) {
        (Dimension::Rate, Some(_)) if compact.ends_with("BPS") => {
            return Err(format!("`{unit}` is ambiguous: write `B/s` for bytes or `bit/s` for bits"));
        }
        (Dimension::Size, None) => size_unit(&compact, false)?,
        (Dimension::Rate, Some(stem)) => size_unit(stem, !compact.contains('/') || stem == "kb")?,
        (Dimension::Time, None) => time_unit(&compact),
        _ => None,
    };
    factor.ok_or_else(|| format!("`{}` is not a unit that fits here; {}", excerpt(unit), dimension.examples()))
}

const LONG_PREFIXES: [(&str, &str); 8] = [
    ("kilo", "k"),
    ("mega", "m"),
    ("giga", "g"),
    ("tera", "t"),
    ("kibi", "ki"),
    ("mebi", "mi"),
    ("gibi", "gi"),
    ("tebi", "ti"),
];

/// `b_is_bits` settles a unit all in lower case, as `mbps` does by custom.
fn size_unit(unit: &str, b_is_bits: bool) -> Result<Option<f64>, String> {
    let lower = unit.to_ascii_lowercase();
    let stems = [
        ("bytes", 8.0),
        ("byte", 8.0),
        ("bits", 1.0),
        ("bit", 1.0),
        ("b", if unit.ends_with('B') { 8.0 } else { 1.0 }),
    ];
    let Some((prefix, stem, bits)) =
        stems.iter().find_map(|&(stem, bits)| Some((lower.strip_suffix(stem)?, stem, bits)))
    else {
        return Ok(None);
    };
    let prefix = LONG_PREFIXES.into_iter().find(|names| names.0 == prefix).map_or(prefix, |names| names.1);
    let powers = ["", "k", "m", "g", "t", "p"];
    let decimal = powers.iter().position(|&known| known == prefix).map(|power| 1000f64.powi(power as i32));
    let binary = prefix
        .strip_suffix('i')
        .and_then(|stem| powers[1..].iter().position(|&known| known == stem))
        .map(|power| 1024f64.powi(power as i32 + 1));
    let Some(multiple) = decimal.or(binary) else { return Ok(None) };
    let lower_case = stem == "b" && unit == lower && !b_is_bits;
    if lower_case {
        let prefix = if prefix == "k" { "k".into() } else { prefix.to_uppercase().replace('I', "i") };
        return Err(format!("`{unit}` is ambiguous: write `{prefix}B` for bytes or `{prefix}bit` for bits"));
    }
    Ok(Some(multiple * bits))
}

fn time_unit(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => 1e-9,
        "us" | "µs" | "μs" | "usec" | "microsecond" | "microseconds" => 1e-6,
        "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        "w" | "week" | "weeks" => 604_800.0,
        "y" | "year" | "years" => 365.0 * 86_400.0,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::Dimension::*;
    use super::*;

    fn value(text: &str, dimension: Dimension) -> Result<f64, String> {
        parse_quantity(text, dimension, Decimal::ProbablyPoint).map(|quantity| quantity.value)
    }

    #[test]
    fn bits_and_bytes_are_told_apart() {
        for text in ["10 Mbit/s", "10Mbps", "10 mbps", "10 Mb/s", "1.25 MB/s", "1e4 kbit/s", "1,25 MBps"] {
            assert_eq!(value(text, Rate), Ok(1e7), "{text}");
        }
        assert_eq!(value("16 KiB", Size), Ok(131_072.0));
        assert_eq!(value("20 ms", Time), Ok(0.02));
    }

    #[test]
    fn long_names_and_clock_times_are_read() {
        let times = [("10 milliseconds", 0.01), ("5 microseconds", 5e-6), ("00:00:05", 5.0), ("1:02:03,5", 3723.5)];
        for (text, seconds) in times.into_iter().chain([("2 days 00:00:01", 172_801.0), ("1 day, 0:00:00", 86_400.0)]) {
            assert_eq!(value(text, Time), Ok(seconds), "{text}");
        }
        assert_eq!(value("3 megabits per second", Rate), Ok(3e6));
        assert_eq!(value("2 kibibytes", Size), Ok(16_384.0));
        assert_eq!(value("+INF", Rate), Ok(f64::INFINITY));
        assert_eq!(value("1.234.567", Plain), Ok(1_234_567.0));
        for text in ["2024-05-01T12:00:00", "2024-05-01 12:00", "5/1/24", "01.05.2024"] {
            assert!(value(text, Time).unwrap_err().contains("is a date"), "{text}");
        }
        for text in ["01:30", "0:61:00", "-1:00:00", "1:00:00 PM"] {
            assert!(value(text, Time).unwrap_err().contains("all three"), "{text}");
        }
    }

    #[test]
    fn doubtful_units_are_refused() {
        for (text, dimension) in [("10 mb", Size), ("10 mb/s", Rate), ("10 MBPS", Rate)] {
            assert!(value(text, dimension).unwrap_err().contains("ambiguous"), "{text}");
        }
        assert!(value("10 MB", Rate).unwrap_err().contains("Mbit/s"));
        assert!(value("10 m", Time).unwrap_err().contains("min"));
    }
}
