//! A sheet of an .xlsx workbook as CSV text, with each row on the line of its number.

use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::text::listing;
use super::unpack::{require_room, unpacked_size};
use crate::error::{Error, Result};

const SECONDS_A_DAY: f64 = 86_400.0;

pub(super) fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04")
}

/// The first visible sheet that has cells, and a warning if other sheets follow.
pub(super) fn first_sheet(bytes: &[u8], name: &str, limit: u64) -> Result<(String, Option<String>)> {
    let damaged = |cause: &dyn std::fmt::Display| {
        Error::input(format!("this is not a readable .xlsx workbook ({cause}); save it as CSV")).at(name)
    };
    let unpacked = format!("{name}, unpacked,");
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(|cause| damaged(&cause))?;
    let mut size = 0;
    for at in 0..archive.len() {
        let part = archive.by_index(at).map_err(|cause| damaged(&cause))?;
        size += unpacked_size(part, limit - size).map_err(|cause| damaged(&cause))?;
        if size > limit {
            break;
        }
    }
    require_room(&unpacked, size, limit)?;

    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|cause| damaged(&cause))?;
    let sheets = workbook.sheets_metadata().iter();
    let titles: Vec<String> = sheets
        .filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
        .map(|sheet| sheet.name.clone())
        .collect();
    for (at, title) in titles.iter().enumerate() {
        let mut cells = workbook.worksheet_cells_reader(title).map_err(|cause| damaged(&cause))?;
        let (mut text, mut last) = (String::new(), None);
        while let Some(cell) = cells.next_cell().map_err(|cause| damaged(&cause))? {
            let (value, (row, column)) = (cell_text(cell.get_value()), cell.get_position());
            if value.is_empty() {
                continue;
            }
            if last >= Some((row, column)) {
                return Err(damaged(&"its cells are out of order"));
            }
            let (last_row, last_column) = last.replace((row, column)).unwrap_or_default();
            let (lines, commas) = (row - last_row, if row == last_row { column - last_column } else { column });
            // A shared text or a far cell takes little room in the workbook, and much here.
            let size = (text.len() + value.len()) as u64 + u64::from(lines) + u64::from(commas);
            if size > limit {
                require_room(&unpacked, size, limit)?;
            }
            text.extend(std::iter::repeat_n('\n', lines as usize).chain(std::iter::repeat_n(',', commas as usize)));
            text.push_str(&value);
        }
        if !text.is_empty() {
            require_room(&unpacked, text.len() as u64, limit)?;
            let others = &titles[at + 1..];
            let warning = (!others.is_empty())
                .then(|| format!("{name}: the sheet `{title}` is read, and these are not: {}", listing(others)));
            return Ok((text, warning));
        }
    }
    Err(Error::input("the workbook is empty").at(name))
}

fn cell_text(cell: &DataRef<'_>) -> String {
    let quoted = |text: &str| match text {
        "" => String::new(),
        _ => format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " ")),
    };
    match cell {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        // A fourth decimal proves the point to be the decimal mark, whatever the text cells use.
        DataRef::Float(number) if number.to_string().split_once('.').is_some_and(|parts| parts.1.len() == 3) => {
            format!("{number}0")
        }
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::SharedString(text) => quoted(text),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            format!("{:.6} s", time.as_f64() * SECONDS_A_DAY)
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
        }
        DataRef::Error(error) => error.to_string(),
    }
}
