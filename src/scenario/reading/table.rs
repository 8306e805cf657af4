//! Tables as spreadsheets save them: any delimiter, a title above the header, units in the header.

use super::files::Input;
use super::number::{Decimal, split_number};
use super::quantity::{Dimension, Quantity, parse_quantity, parse_unit};
use super::text::{Lines, excerpt};
use crate::error::{Error, Result, closest};

/// The header is looked for among this many first rows.
const HEADER_SEARCH: usize = 50;

/// A column that the caller reads.
#[derive(Clone, Debug)]
pub(crate) struct Wanted {
    pub key: &'static str,
    /// The headers that stand for it.
    pub names: Vec<String>,
    /// `None` for text.
    pub dimension: Option<Dimension>,
    pub required: bool,
}

impl Wanted {
    pub(crate) fn optional(names: &[&'static str], dimension: Option<Dimension>) -> Self {
        Self { key: names[0], names: names.iter().map(|&name| name.into()).collect(), dimension, required: false }
    }

    pub(crate) fn required(names: &[&'static str], dimension: Option<Dimension>) -> Self {
        Self { required: true, ..Self::optional(names, dimension) }
    }

    /// If `header` names this column, the unit that it adds, or an empty text.
    fn matches(&self, header: &str) -> Option<String> {
        // East Asian keyboards type full-width brackets.
        let header: &str = &header.replace(['（', '［'], "(").replace(['）', '］'], ")");
        let (stem, bracketed) = match header.strip_suffix([')', ']']).and_then(|open| open.rsplit_once(['(', '['])) {
            Some((stem, unit)) => (stem, unit.trim()),
            None => (header, ""),
        };
        if self.names.iter().any(|name| squeeze(name) == squeeze(stem) || squeeze(name) == squeeze(header)) {
            return Some(bracketed.into());
        }
        // A suffix as in `low_mbit_s` counts only if it is a unit, for `uplink_max` is another column.
        let splits = header
            .match_indices(['_', ' '])
            .map(|(at, _)| (&header[..at], header[at + 1..].replace("_per_", "/").replace('_', "/")));
        let mut splits = splits.filter(|(stem, _)| self.names.iter().any(|name| squeeze(name) == squeeze(stem)));
        let dimension = self.dimension?;
        let is_unit =
            |unit: &str| parse_unit(unit, dimension).or_else(|_| parse_unit(&unit.to_lowercase(), dimension)).is_ok();
        splits.find(|(_, unit)| is_unit(unit)).map(|(_, unit)| unit)
    }
}

/// A header without its case, spaces and dashes.
fn squeeze(header: &str) -> String {
    header
        .chars()
        .filter(|letter| !letter.is_whitespace() && !matches!(letter, '_' | '-' | '#'))
        .flat_map(char::to_lowercase)
        .collect()
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub key: &'static str,
    pub dimension: Dimension,
    /// The factor of the unit in its header.
    pub unit: Option<f64>,
    at: usize,
}

pub(crate) struct Row {
    pub line: usize,
    cells: csv::StringRecord,
}

impl Row {
    /// `None` for an empty cell.
    pub(crate) fn text(&self, column: &Column) -> Option<&str> {
        self.cells.get(column.at).map(clean).filter(|cell| !cell.is_empty())
    }
}

fn clean(cell: &str) -> &str {
    let cell = cell.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\u{200b}' | '\u{feff}'));
    // A quote after a delimiter and a space is not a quote to the CSV reader, but was meant as one.
    cell.strip_prefix('"').and_then(|open| open.strip_suffix('"')).unwrap_or(cell)
}

pub(crate) struct Table {
    name: String,
    columns: Vec<Column>,
    decimal: Decimal,
    pub rows: Vec<Row>,
    /// Headers that name nothing wanted.
    pub unused: Vec<String>,
}

fn records<'a>(text: &'a str, delimiter: u8, lines: &'a Lines) -> impl Iterator<Item = Row> + 'a {
    let reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let rows = reader.into_records().map_while(|record| record.ok()).map(|cells| {
        // A record's position is that of the empty lines before it.
        let start = cells.position().map_or(0, |position| position.byte() as usize);
        Row {
            line: lines.of(start + text.as_bytes()[start..].iter().take_while(|&&byte| byte == b'\n').count()),
            cells,
        }
    });
    rows.filter(|row| row.cells.iter().any(|cell| !clean(cell).is_empty()))
}

impl Table {
    /// Reads the `wanted` columns of `input`. `decimal` is the decimal mark if the user has stated it.
    pub(crate) fn read(input: &Input, wanted: &[Wanted], decimal: Option<Decimal>) -> Result<Self> {
        let (name, text) = (input.name(), input.text()?);
        let lines = Lines::new(&text);
        // The header is the row, under any delimiter, that names the most wanted columns; the first of those.
        let score = |row: &Row| {
            wanted.iter().filter(|column| row.cells.iter().any(|cell| column.matches(clean(cell)).is_some())).count()
        };
        let candidates = b",;\t|".iter().flat_map(|&delimiter| {
            records(&text, delimiter, &lines).take(HEADER_SEARCH).map(move |row| (delimiter, row))
        });
        let best = candidates.min_by_key(|(_, row)| (std::cmp::Reverse((score(row), row.cells.len() > 1)), row.line));
        let (delimiter, header) = best.ok_or_else(|| Error::input("the file is empty").at(&name))?;

        let mut table =
            Self { name, columns: Vec::new(), decimal: Decimal::Point, rows: Vec::new(), unused: Vec::new() };
        table.find_columns(&header, wanted)?;
        let is_comment = |row: &Row| {
            row.cells[0].starts_with('#') && (row.cells.len() < header.cells.len() || row.cells[0].starts_with("# "))
        };
        let repeats_header = |row: &Row| row.cells.iter().map(clean).eq(header.cells.iter().map(clean));
        table.rows = records(&text, delimiter, &lines)
            .filter(|row| row.line > header.line && !is_comment(row) && !repeats_header(row))
            .collect();
        table.check_rows(&header)?;

        let numeric = table
            .columns
            .iter()
            .filter(|column| wanted.iter().any(|wanted| wanted.key == column.key && wanted.dimension.is_some()));
        let mut cells = table.rows.iter().flat_map(|row| numeric.clone().filter_map(|column| row.text(column)));
        let undecided = if delimiter == b';' { Decimal::Unknown } else { Decimal::ProbablyPoint };
        table.decimal =
            decimal.or_else(|| cells.find_map(|cell| Decimal::shown_by(split_number(cell).0))).unwrap_or(undecided);
        Ok(table)
    }

    fn find_columns(&mut self, header: &Row, wanted: &[Wanted]) -> Result<()> {
        for (at, title) in header.cells.iter().map(clean).enumerate().filter(|cell| !cell.1.is_empty()) {
            let mut matching = wanted.iter().filter_map(|column| Some((column, column.matches(title)?))).peekable();
            if matching.peek().is_none() {
                self.unused.push(title.into());
            }
            for (column, unit) in matching {
                if self.column(column.key).is_some() {
                    return Err(self.error(header, format!("two columns give `{}`", column.key)));
                }
                let dimension = column.dimension.unwrap_or(Dimension::Plain);
                let unit = (!unit.is_empty() && dimension != Dimension::Plain)
                    .then(|| parse_unit(&unit, dimension))
                    .transpose();
                let unit = unit.map_err(|cause| self.error(header, format!("column `{}`: {cause}", excerpt(title))))?;
                self.columns.push(Column { key: column.key, dimension, unit, at });
            }
        }
        for column in wanted.iter().filter(|column| self.column(column.key).is_none()) {
            let misspelt = |title: &&String| {
                column.dimension.is_some()
                    && closest(title.split(['(', '[']).next().unwrap_or_default().trim(), &[&column.names[0]]).is_some()
                    && strsim::damerau_levenshtein(&squeeze(title), &column.names[0]) != 0
            };
            if let Some(title) = self.unused.iter().find(misspelt) {
                return Err(self.error(
                    header,
                    format!("unknown column `{}`; did you mean `{}`?", excerpt(title), column.names[0]),
                ));
            }
            if column.required {
                let found = excerpt(&header.cells.iter().map(clean).collect::<Vec<_>>().join(", "));
                return Err(
                    self.error(header, format!("there is no column `{}`; the header has: {found}", column.names[0]))
                );
            }
        }
        Ok(())
    }

    fn check_rows(&self, header: &Row) -> Result<()> {
        if self.rows.is_empty() {
            return Err(self.error(header, "there are no rows below the header"));
        }
        let is_total = |row: &&Row| {
            matches!(squeeze(clean(&row.cells[0])).trim_end_matches(':'), "total" | "totals" | "grandtotal" | "sum")
        };
        if let Some(row) = self.rows[1..].last().filter(is_total) {
            return Err(self
                .error(row, "the last row looks like a total of the others; remove it, or move it up if it is data"));
        }
        let named = header
            .cells
            .iter()
            .collect::<Vec<_>>()
            .iter()
            .rposition(|title| !clean(title).is_empty())
            .map_or(0, |last| last + 1);
        for row in &self.rows {
            if row.cells.iter().skip(named).any(|cell| !clean(cell).is_empty()) {
                return Err(self.error(row, format!("this row has more cells than the header's {named}; is a comma inside a number or a name unquoted?")));
            }
            if row.cells.iter().any(|cell| cell.contains('\n') && cell.ends_with('\n') && cell.len() > 1)
                && row.line == self.rows[self.rows.len() - 1].line
            {
                return Err(self.error(row, "a quote opens in this row and never closes"));
            }
        }
        Ok(())
    }

    pub(crate) fn column(&self, key: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.key == key)
    }

    pub(crate) fn place(&self, row: &Row) -> String {
        format!("{}:{}", self.name, row.line)
    }

    pub(crate) fn error(&self, row: &Row, message: impl Into<String>) -> Error {
        Error::input(message).at(self.place(row))
    }

    /// The text in column `key`, if the table has that column and the cell is not empty.
    pub(crate) fn text<'a>(&self, row: &'a Row, key: &str) -> Option<&'a str> {
        row.text(self.column(key)?)
    }

    /// The same as a quantity, in the cell's unit or else the header's.
    pub(crate) fn quantity(&self, row: &Row, key: &str) -> Result<Option<Quantity>> {
        let Some((column, cell)) = self.column(key).zip(self.text(row, key)) else { return Ok(None) };
        let quantity = parse_quantity(cell, column.dimension, self.decimal)
            .map_err(|cause| self.error(row, format!("column `{key}`: {cause}")))?;
        Ok(Some(quantity.or_in(column.unit)))
    }

    pub(crate) fn empty_cell(&self, row: &Row, key: &str) -> Error {
        self.error(row, format!("column `{key}` is empty"))
    }
}
