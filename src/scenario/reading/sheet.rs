//! A file of rows and cells, before anything is known of its header.

use super::files::Input;
use super::number::{Decimal, split_number};
use super::text::{Lines, decode, is_in_another_script};
use super::workbook;
use crate::error::{Error, Result};

/// The header is looked for among this many first rows.
pub(crate) const HEADER_SEARCH: usize = 50;
/// A space stands for a run of spaces.
pub(crate) const DELIMITERS: [u8; 5] = *b",;\t| ";

pub(crate) struct Row {
    pub line: usize,
    cells: csv::StringRecord,
}

impl Row {
    /// Empty past the row's end.
    pub(crate) fn cell(&self, at: usize) -> &str {
        self.cells.get(at).map_or("", clean)
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(clean)
    }

    /// How many cells it has, up to the last that is not empty.
    pub(crate) fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&at| !self.cell(at).is_empty()).map_or(0, |last| last + 1)
    }

    /// How many cells it has, with the empty ones at its end.
    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    pub(crate) fn drop_first(&mut self, cells: usize) {
        self.cells = self.cells.iter().skip(cells).collect();
    }

    /// A name may begin with `#` too, but then fills a row of the table's `width`.
    pub(crate) fn is_comment(&self, width: usize) -> bool {
        let first = &self.cells[0];
        first.starts_with('#') && (self.len() < width || first.starts_with("# "))
    }

    /// Whether a quoted cell runs on to the end of the file.
    pub(super) fn has_open_quote(&self) -> bool {
        self.cells.iter().any(|cell| cell.ends_with('\n') && cell.len() > 1)
    }
}

fn clean(cell: &str) -> &str {
    let cell = cell.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\u{200b}' | '\u{feff}'));
    // A quote after a delimiter and a space is not a quote to the CSV reader, but was meant as one.
    cell.strip_prefix('"').and_then(|open| open.strip_suffix('"')).unwrap_or(cell)
}

pub(crate) struct Sheet {
    pub name: String,
    /// That a workbook has other sheets, or that the text may be garbled.
    pub warning: Option<String>,
    /// A workbook keeps no empty cells at the end of a row.
    pub is_workbook: bool,
    text: String,
    lines: Lines,
}

impl Sheet {
    pub(crate) fn read(input: &Input) -> Result<Self> {
        let (name, bytes) = (input.name(), input.unpacked()?);
        let is_workbook = workbook::is_workbook(&bytes);
        let (text, warning) = if is_workbook {
            workbook::first_sheet(&bytes, &name, input.limit)?
        } else {
            let doubt = || format!("{name}: this is not UTF-8, and its names may be garbled; save it as UTF-8");
            (decode(&bytes, &name)?, is_in_another_script(&bytes).then(doubt))
        };
        Ok(Self { name, warning, is_workbook, lines: Lines::new(&text), text })
    }

    /// The rows that are neither empty nor the fences of a Markdown block.
    pub(crate) fn rows(&self, delimiter: u8) -> impl Iterator<Item = Row> + '_ {
        let text = self.text.as_bytes();
        let reader = csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text);
        let rows = reader.into_records().map_while(|record| record.ok()).map(move |cells| {
            // A record's position is that of the empty lines before it.
            let start = cells.position().map_or(0, |position| position.byte() as usize);
            Row {
                line: self.lines.of(start + text[start..].iter().take_while(|&&byte| byte == b'\n').count()),
                cells: if delimiter == b' ' { cells.iter().filter(|cell| !cell.is_empty()).collect() } else { cells },
            }
        });
        rows.filter(|row| row.width() > usize::from(row.cell(0).starts_with("```")))
    }

    pub(crate) fn error(&self, line: usize, message: impl Into<String>) -> Error {
        Error::input(message).at(format!("{}:{line}", self.name))
    }

    /// The decimal mark of the first of `numbers` that shows one. Only commas between cells speak for a point.
    pub(crate) fn decimal_mark<'a>(mut numbers: impl Iterator<Item = &'a str>, delimiter: u8, width: usize) -> Decimal {
        let undecided = if delimiter == b',' && width > 1 { Decimal::ProbablyPoint } else { Decimal::Unknown };
        numbers.find_map(|cell| Decimal::shown_by(split_number(cell).0)).unwrap_or(undecided)
    }
}
