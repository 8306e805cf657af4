//! Cells of the CSV files.

use std::io::Write;

use serde_json::Value;

pub(crate) fn csv_writer<W: Write>(out: W) -> csv::Writer<W> {
    csv::WriterBuilder::new().terminator(csv::Terminator::Any(b'\n')).from_writer(out)
}

fn looks_like_a_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
    text.starts_with(['\t', '\r']) || (text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number)
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub(crate) fn safe_text(text: &str) -> String {
    if looks_like_a_formula(text) { format!("'{text}") } else { text.into() }
}

/// Undoes [`safe_text`].
pub(crate) fn plain_text(cell: &str) -> String {
    cell.strip_prefix('\'').filter(|text| looks_like_a_formula(text)).unwrap_or(cell).into()
}

/// The shortest text that reads back as the same number; empty for none.
pub(crate) fn number_cell(value: Option<f64>) -> String {
    match value {
        None => String::new(),
        Some(value) if value == 0.0 || (1e-6..1e16).contains(&value.abs()) || value.is_infinite() => value.to_string(),
        Some(value) => format!("{value:e}"),
    }
}

pub(crate) fn json_cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => safe_text(text),
        other => other.to_string(),
    }
}
