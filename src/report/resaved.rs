//! Result tables that pandas, R or a spreadsheet has saved again.

use std::path::Path;

use csv::StringRecord;

use crate::error::{Error, Result};
use crate::limits;
use crate::scenario::reading::{DELIMITERS, Decimal, Files, Row, Sheet, is_missing, parse_number};

/// The columns that hold a user's own names, which may look like anything.
const NAMES: [&str; 5] = ["name", "group", "region", "from", "to"];

/// The rows of the table at `path`, header first, each with its line and with its cells as this crate writes them.
pub(super) fn rows(path: &Path) -> Result<Vec<(usize, StringRecord)>> {
    let sheet = Sheet::read(&Files::default().read(path, limits::DATA_FILE_BYTES)?)?;
    let headers = DELIMITERS.into_iter().rev().filter_map(|delimiter| Some((delimiter, sheet.rows(delimiter).next()?)));
    let (delimiter, header) =
        headers.max_by_key(|(_, row)| row.width()).ok_or_else(|| Error::input("the file is empty").at(&sheet.name))?;
    // A column without a title numbers the rows.
    let columns: Vec<usize> = (0..header.width()).filter(|&at| !header.cell(at).is_empty()).collect();
    let is_name = |at: usize| NAMES.contains(&header.cell(at));
    let rows: Vec<Row> = sheet.rows(delimiter).collect();
    let values = rows[1..].iter().flat_map(|row| columns.iter().filter(|&&at| !is_name(at)).map(|&at| row.cell(at)));
    let decimal = Sheet::decimal_mark(values, delimiter, header.len());
    let restore = |row: &Row, at: usize| match row.cell(at) {
        cell if is_name(at) => cell.into(),
        cell => as_written(cell, decimal),
    };
    Ok(rows.iter().map(|row| (row.line, columns.iter().map(|&at| restore(row, at)).collect())).collect())
}

fn as_written(cell: &str, decimal: Decimal) -> String {
    match parse_number(cell, decimal) {
        Ok(number) => number.to_string(),
        Err(_) if is_missing(cell) => String::new(),
        Err(_) => cell.to_lowercase(),
    }
}
