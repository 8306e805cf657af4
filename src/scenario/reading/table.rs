//! Tables as spreadsheets save them: any delimiter, a title above the header, units in or below the header.

use std::cmp::Reverse;

use super::files::Input;
use super::header::{Wanted, squeeze};
use super::number::{Decimal, is_missing};
use super::quantity::{Dimension, Quantity, parse_quantity, parse_unit};
use super::sheet::{DELIMITERS, HEADER_SEARCH, Row, Sheet};
use super::text::{excerpt, listing};
use super::totals::{Label, Tally};
use crate::error::{Error, Result};
use crate::util::spelling::closest;

/// Totals and averages are looked for in this many last rows, and in the first.
const SUMMARY_ROWS: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Column {
    key: &'static str,
    /// `None` for text.
    dimension: Option<Dimension>,
    /// The factor of the unit in its header.
    unit: Option<f64>,
    at: usize,
}

impl Column {
    /// `None` for an empty cell. `NA` is a missing number, but a name like any other.
    fn cell<'a>(&self, row: &'a Row) -> Option<&'a str> {
        Some(row.cell(self.at))
            .filter(|cell| if self.dimension.is_some() { !is_missing(cell) } else { !cell.is_empty() })
    }
}

pub(crate) struct Table {
    name: String,
    columns: Vec<Column>,
    decimal: Decimal,
    pub rows: Vec<Row>,
    /// What the file has and the table leaves out or doubts, for the caller to pass on.
    pub warnings: Vec<String>,
}

impl Table {
    /// Reads the `wanted` columns of `input`. `decimal` is the decimal mark if the user has stated it.
    pub(crate) fn read(input: &Input, wanted: &[Wanted], decimal: Option<Decimal>) -> Result<Self> {
        let sheet = Sheet::read(input)?;
        let (delimiter, header) = Self::find_header(&sheet, wanted)?;
        let is_rule = |row: &Row| row.cells().all(|cell| cell.trim_matches(['-', '=', ':']).is_empty());
        let is_data = |row: &Row| !row.is_comment(header.len()) && !is_rule(row) && !row.cells().eq(header.cells());
        let mut table = Self {
            name: sheet.name.clone(),
            columns: Vec::new(),
            decimal: Decimal::Point,
            rows: sheet.rows(delimiter).filter(|row| row.line > header.line && is_data(row)).collect(),
            warnings: sheet.warning.iter().cloned().collect(),
        };
        // R leaves the row names, which it numbers from 1, out of the header.
        let numbered =
            |(number, row): (usize, &Row)| row.width() == header.len() + 1 && row.cell(0).parse() == Ok(number);
        let offset = usize::from(delimiter != b',' && (1..).zip(&table.rows).all(numbered));
        table.find_columns(&header, offset, wanted)?;
        table.take_row_of_units()?;
        table.check_rows(&header, offset)?;
        let numbers = table.rows.iter().flat_map(|row| table.numeric().filter_map(|column| column.cell(row)));
        table.decimal = decimal.unwrap_or_else(|| Sheet::decimal_mark(numbers, delimiter, header.len()));
        table.refuse_totals()?;
        Ok(table)
    }

    /// The first row, under any delimiter, that names the most `wanted` columns. Names and titles have spaces too,
    /// so spaces part cells only if nothing else finds a column.
    pub(crate) fn find_header(sheet: &Sheet, wanted: &[Wanted]) -> Result<(u8, Row)> {
        let rank = |(delimiter, row): &(u8, Row)| {
            let named = wanted.iter().filter(|column| row.cells().any(|cell| column.matches(cell).is_some())).count();
            let is_spaced = *delimiter == b' ';
            (Reverse((named > usize::from(is_spaced), !is_spaced, named, row.len() > 1)), row.line)
        };
        let candidates = DELIMITERS
            .into_iter()
            .flat_map(|delimiter| sheet.rows(delimiter).take(HEADER_SEARCH).map(move |row| (delimiter, row)));
        candidates.min_by_key(rank).ok_or_else(|| Error::input("the file is empty").at(&sheet.name))
    }

    fn numeric(&self) -> impl Iterator<Item = &Column> + Clone {
        self.columns.iter().filter(|column| column.dimension.is_some())
    }

    /// The header's first cell stands over cell number `offset` of the rows.
    fn find_columns(&mut self, header: &Row, offset: usize, wanted: &[Wanted]) -> Result<()> {
        let mut unused: Vec<String> = Vec::new();
        for (at, title) in (offset..).zip(header.cells()).take(header.width()) {
            if title.is_empty() {
                // pandas and R number the rows in a first column without a title.
                let has_data = |row: &Row| !row.cell(at).is_empty() && (at > 0 || row.cell(0).parse::<u64>().is_err());
                unused.extend(self.rows.iter().any(has_data).then(|| format!("the untitled column {}", at + 1)));
                continue;
            }
            let mut matching = wanted.iter().filter_map(|column| Some((column, column.matches(title)?))).peekable();
            if matching.peek().is_none() {
                unused.push(title.into());
            }
            for (&Wanted { key, dimension, .. }, unit) in matching {
                if self.column(key).is_some() {
                    return Err(self.error(header, format!("two columns give `{key}`")));
                }
                let unit = dimension
                    .filter(|&dimension| !unit.is_empty() && dimension != Dimension::Plain)
                    .map(|dimension| parse_unit(&unit, dimension))
                    .transpose()
                    .map_err(|cause| self.error(header, format!("column `{}`: {cause}", excerpt(title))))?;
                self.columns.push(Column { key, dimension, unit, at });
            }
        }
        for column in wanted.iter().filter(|column| self.column(column.key).is_none()) {
            let misspelt = |title: &&String| {
                column.dimension.is_some()
                    && closest(title.split(['(', '[']).next().unwrap_or_default().trim(), &[&column.names[0]]).is_some()
                    && squeeze(title) != column.names[0]
            };
            if let Some(title) = unused.iter().find(misspelt) {
                let message = format!("unknown column `{}`; did you mean `{}`?", excerpt(title), column.names[0]);
                return Err(self.error(header, message));
            }
            if column.required {
                let found = listing(&header.cells().collect::<Vec<_>>());
                return Err(
                    self.error(header, format!("there is no column `{}`; the header has: {found}", column.names[0]))
                );
            }
        }
        if !unused.is_empty() {
            self.warnings.push(format!("{}: these columns are not used: {}", self.name, listing(&unused)));
        }
        Ok(())
    }

    /// A first row that has units where the numbers belong is part of the header.
    fn take_row_of_units(&mut self) -> Result<()> {
        let Some(row) = self.rows.first() else { return Ok(()) };
        let mut units = Vec::new();
        for (at, column) in self.columns.iter().enumerate() {
            let Some((dimension, cell)) = column.dimension.zip(column.cell(row)) else { continue };
            match parse_unit(cell.trim_matches(['(', ')', '[', ']']), dimension) {
                Ok(unit) => units.push((at, unit)),
                Err(_) if dimension == Dimension::Plain && !cell.contains(|letter: char| letter.is_ascii_digit()) => {}
                Err(_) => return Ok(()),
            }
        }
        for &(at, unit) in &units {
            if self.columns[at].unit.replace(unit).is_some_and(|above| above != unit) {
                let key = self.columns[at].key;
                return Err(self.error(row, format!("column `{key}` has another unit here than in its header")));
            }
        }
        if !units.is_empty() {
            self.rows.remove(0);
        }
        Ok(())
    }

    fn check_rows(&self, header: &Row, offset: usize) -> Result<()> {
        let last = self.rows.last().ok_or_else(|| self.error(header, "there are no rows below the header"))?;
        let named = header.width();
        if let Some(row) = self.rows.iter().find(|row| row.width() > named + offset) {
            let message = format!(
                "this row has more cells than the header's {named}; is a comma inside a number or a name unquoted?"
            );
            return Err(self.error(row, message));
        }
        if last.has_open_quote() {
            return Err(self.error(last, "a quote opens in this row and never closes"));
        }
        Ok(())
    }

    /// A total is known by its label, or by a doubtful label and its numbers. One of those alone gets a warning.
    fn refuse_totals(&mut self) -> Result<()> {
        let count = self.rows.len();
        let at_the_end = (count.saturating_sub(SUMMARY_ROWS).max(1)..count).map(|at| (at, &self.rows[..at]));
        for (at, others) in at_the_end.chain([(0, &self.rows[1..])]) {
            let (row, is_last) = (&self.rows[at], at > 0 && at == count - 1);
            let label = self.label(row, others);
            if label == Label::Ordinary && !(is_last && self.column("name").is_some()) {
                continue;
            }
            let tallies: Vec<Tally> = self.numeric().filter_map(|column| self.tally(column, row, others)).collect();
            let is_sum = tallies.iter().any(Tally::is_sum);
            let is_summary = is_sum || tallies.iter().any(Tally::is_mean);
            let (is_certain, is_suspect) = match label {
                Label::Total => (is_last || is_sum, false),
                Label::Summary => (is_summary, is_last),
                Label::Blank => (is_last && is_sum, is_last && is_summary),
                Label::Ordinary => (false, others.len() > 2 && is_sum && tallies.iter().all(Tally::is_sum)),
            };
            if is_certain {
                let advice = "remove it, or if it is data give it another name";
                return Err(
                    self.error(row, format!("this row looks like a total or an average of the others; {advice}"))
                );
            }
            if is_suspect {
                let place = self.place(row);
                self.warnings.push(format!("{place}: this row is read as data, but may be a total or an average"));
            }
        }
        Ok(())
    }

    fn label(&self, row: &Row, others: &[Row]) -> Label {
        let is_blank = |at: usize| {
            let is_name = self.columns.iter().any(|column| column.at == at && column.key == "name");
            let is_unread = self.columns.iter().all(|column| column.at != at);
            (is_name || (at == 0 && is_unread))
                && row.cell(at).is_empty()
                && others.iter().all(|other| !other.cell(at).is_empty())
        };
        // A word that other rows have in that column too is a value, such as a router named `all`.
        let of_cell = |(at, cell): (usize, &str)| match Label::of(cell) {
            Label::Ordinary if is_blank(at) => Label::Blank,
            Label::Ordinary => Label::Ordinary,
            _ if others.iter().any(|other| other.cell(at) == cell) => Label::Ordinary,
            label => label,
        };
        row.cells().enumerate().map(of_cell).max().unwrap_or(Label::Ordinary)
    }

    fn tally(&self, column: &Column, row: &Row, others: &[Row]) -> Option<Tally> {
        let number = |row: &Row| Some(self.quantity(row, column.key).ok()??.value);
        let own = number(row)?;
        let (sum, count) =
            others.iter().filter_map(number).fold((0.0, 0), |(sum, count), next| (sum + next, count + 1));
        Some(Tally { own, sum, count })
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
        self.column(key)?.cell(row)
    }

    /// The same as a quantity, in the cell's unit or else the header's.
    pub(crate) fn quantity(&self, row: &Row, key: &str) -> Result<Option<Quantity>> {
        let Some((column, cell)) = self.column(key).zip(self.text(row, key)) else { return Ok(None) };
        let quantity = parse_quantity(cell, column.dimension.unwrap_or(Dimension::Plain), self.decimal)
            .map_err(|cause| self.error(row, format!("column `{key}`: {cause}")))?;
        Ok(Some(quantity.or_in(column.unit)))
    }

    /// The same for a cell that must not be empty.
    pub(crate) fn required_quantity(&self, row: &Row, key: &str) -> Result<Quantity> {
        self.quantity(row, key)?.ok_or_else(|| self.empty_cell(row, key))
    }

    /// Whether the cell has a word for a missing number, and is not merely empty.
    pub(crate) fn says_missing(&self, row: &Row, key: &str) -> bool {
        self.column(key).is_some_and(|column| column.cell(row).is_none() && !row.cell(column.at).is_empty())
    }

    pub(crate) fn empty_cell(&self, row: &Row, key: &str) -> Error {
        match self.column(key).map_or("", |column| row.cell(column.at)) {
            "" => self.error(row, format!("column `{key}` is empty")),
            missing => self.error(row, format!("column `{key}` needs a number, and has `{missing}`")),
        }
    }
}
