//! Where the labels and the values stand in a file of latencies: a row for each pair, or a matrix.

use std::cmp::Reverse;

use super::heading::Heading;
use crate::error::{Error, Result};
use crate::limits;
use crate::scenario::reading::{
    DELIMITERS, Decimal, Dimension, HEADER_SEARCH, Row, Sheet, Table, Wanted, excerpt, is_missing, listing,
    parse_quantity,
};

pub(super) struct Layout {
    pub delimiter: u8,
    /// The rows that hold values.
    pub rows: Vec<Row>,
    pub heading: Heading,
    pub shape: Shape,
    /// Headers of columns that are not read.
    pub unused: Vec<String>,
}

pub(super) enum Shape {
    /// The positions of the three columns.
    Long { from: usize, to: usize, value: usize },
    /// The receivers' labels. Without labels of their own, the rows are for the same regions in the same order.
    Matrix { columns: Vec<String>, labelled_rows: bool },
}

impl Layout {
    /// `column` is the header of a long table's values, if the scenario names it.
    pub(super) fn of(sheet: &Sheet, column: Option<&str>) -> Result<Self> {
        let ends = [
            Wanted::required(&["from", "source", "src", "sender", "origin", "from_region", "source_region"], None),
            Wanted::required(&["to", "target", "dst", "dest", "destination", "receiver", "to_region"], None),
        ];
        let (delimiter, header) = Table::find_header(sheet, &ends)?;
        match (ends.map(|end| header.cells().position(|cell| end.matches(cell).is_some())), column) {
            ([Some(from), Some(to)], _) if delimiter != b' ' || header.width() <= 8 && !is_title(sheet, &header) => {
                long(sheet, delimiter, &header, (from, to), column)
            }
            (_, None) => matrix(sheet),
            (_, Some(_)) => Err(sheet.error(header.line, "`column` is for a table with the columns from and to")),
        }
    }

    /// The cells that hold values.
    pub(super) fn values(&self) -> impl Iterator<Item = &str> {
        let (first, count) = match self.shape {
            Shape::Long { value, .. } => (value, 1),
            Shape::Matrix { labelled_rows, .. } => (usize::from(labelled_rows), usize::MAX),
        };
        self.rows.iter().flat_map(move |row| row.cells().skip(first).take(count))
    }
}

/// Whether `row`, split at its spaces, is a sentence such as "RTT from city to city" and not a header.
fn is_title(sheet: &Sheet, row: &Row) -> bool {
    sheet.rows(b' ').find(|next| next.line > row.line).is_none_or(|next| next.width() != row.width())
}

fn long(
    sheet: &Sheet,
    delimiter: u8,
    header: &Row,
    (from, to): (usize, usize),
    column: Option<&str>,
) -> Result<Layout> {
    let others: Vec<usize> =
        (0..header.width()).filter(|&at| at != from && at != to && !header.cell(at).is_empty()).collect();
    let is_value = |&at: &usize| match column {
        Some(name) => header.cell(at).eq_ignore_ascii_case(name.trim()),
        None => others.len() == 1 || Heading::of(header.cell(at)).is_latency,
    };
    let [value] = others.iter().copied().filter(is_value).collect::<Vec<_>>()[..] else {
        let found = listing(&header.cells().collect::<Vec<_>>());
        let message = format!("set `column` to the header of the one column of latencies; the header has: {found}");
        return Err(sheet.error(header.line, message));
    };
    let is_data =
        |row: &Row| row.line > header.line && !row.is_comment(header.len()) && !row.cells().eq(header.cells());
    let rows: Vec<Row> = sheet.rows(delimiter).filter(is_data).collect();
    if let Some(row) = rows.iter().find(|row| row.width() > header.width()) {
        let message = "this row has more cells than the header; is a comma inside a number or a name unquoted?";
        return Err(sheet.error(row.line, message));
    }
    let unused = others.iter().filter(|&&at| at != value).map(|&at| header.cell(at).into()).collect();
    Ok(Layout {
        delimiter,
        rows,
        heading: Heading::of(header.cell(value)),
        shape: Shape::Long { from, to, value },
        unused,
    })
}

fn is_number(cell: &str) -> bool {
    // Reading the whole of a long cell, only to refuse it, would be slow under a wrong delimiter.
    cell.len() < 64
        && [Decimal::Point, Decimal::Comma].iter().any(|&mark| parse_quantity(cell, Dimension::Time, mark).is_ok())
}

/// The delimiter that makes the most numbers. A comma may be a decimal mark, so it loses a tie to all but a space.
fn matrix_delimiter(sheet: &Sheet) -> u8 {
    let rank = |&delimiter: &u8| {
        let rows = sheet.rows(delimiter).take(HEADER_SEARCH);
        let numbers: usize = rows.map(|row| row.cells().filter(|cell| is_number(cell)).count()).sum();
        (Reverse(numbers), delimiter == b' ', delimiter == b',')
    };
    DELIMITERS.into_iter().min_by_key(rank).unwrap_or(b',')
}

/// Whether `cells` count up from 0 or 1, as the labels that pandas and R give to a matrix that has none.
fn counts_up<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    let cells = cells.filter(|cell| !cell.is_empty());
    [0, 1].into_iter().any(|first| (first..).zip(cells.clone()).all(|(number, cell)| cell.parse() == Ok(number)))
}

/// Takes the titles and the row of labels off the top of `rows`, and returns the latter.
fn take_header(rows: &mut Vec<Row>, titles: &mut Vec<Row>) -> Option<Row> {
    let has_values = |row: &Row| {
        row.cells().any(is_number) && row.cells().skip(1).filter(|cell| !is_missing(cell)).any(is_number)
            || row.width() == 1 && is_number(row.cell(0))
    };
    let first = rows.iter().position(has_values)?;
    let width = rows[first..].iter().map(Row::width).max()?;
    let filled = |row: &Row| row.cells().filter(|cell| !cell.is_empty()).count();
    let in_words = (0..first).max_by_key(|&at| filled(&rows[at])).filter(|&at| filled(&rows[at]) + 1 >= width);
    // Labels that are numbers show by a corner that is not one, or by a row more than there are columns.
    let (top, below) = (&rows[first], &rows[first + 1..]);
    let repeats_down = || top.cells().skip(1).take(top.width() - 1).eq(below.iter().map(|row| row.cell(0)));
    let has_diagonal = || (1..).zip(below).any(|(at, row)| !is_missing(row.cell(at)));
    let in_numbers = if is_number(top.cell(0)) {
        below.len() == top.width() && counts_up(top.cells())
    } else {
        !below.is_empty() && repeats_down() && (!is_missing(top.cell(0)) || counts_up(top.cells()) || has_diagonal())
    };
    let header = if in_numbers { Some(first) } else { in_words };
    // Half a matrix may begin with a row that has only its label.
    let is_title = |row: &&Row| row.len() < width || row.cell(0).contains(' ');
    titles.extend(rows.drain(..header.unwrap_or_else(|| rows[..first].iter().take_while(is_title).count())));
    header.map(|_| rows.remove(0))
}

/// Drops the empty columns to the left of the rows' labels.
fn drop_margin(rows: &mut [Row]) {
    let margin = rows.iter().map(|row| row.cells().take_while(|cell| cell.is_empty()).count()).min().unwrap_or(0);
    if margin > 0 && rows.last().is_some_and(|row| !is_number(row.cell(margin)) && !is_missing(row.cell(margin))) {
        rows.iter_mut().for_each(|row| row.drop_first(margin));
    }
}

fn matrix(sheet: &Sheet) -> Result<Layout> {
    let delimiter = matrix_delimiter(sheet);
    let (mut rows, mut titles) = (Vec::new(), Vec::new());
    for row in sheet.rows(delimiter) {
        if row.width() > limits::REGIONS + 1 || rows.len() > limits::REGIONS + HEADER_SEARCH {
            return Err(sheet.error(row.line, format!("there are more than the limit of {} regions", limits::REGIONS)));
        }
        if row.is_comment(2) || row.cell(0) == "#" && delimiter == b' ' { titles.push(row) } else { rows.push(row) }
    }
    drop_margin(&mut rows);
    let header = take_header(&mut rows, &mut titles);
    let Some(first) = rows.first().filter(|_| rows.iter().any(|row| row.cells().any(is_number))) else {
        return Err(Error::input("the table has no latencies").at(&sheet.name));
    };
    if header.is_none() && !is_number(first.cell(1)) && !is_missing(first.cell(1)) {
        let expected = "expected a matrix, or a header such as `from,to,rtt_ms`";
        return Err(sheet.error(first.line, format!("`{}` is not a latency; {expected}", excerpt(first.cell(1)))));
    }
    let width = rows.iter().map(Row::width).max().unwrap_or(0);
    let has_words = rows.iter().all(|row| !is_number(row.cell(0))) && rows.iter().any(|row| !is_missing(row.cell(0)));
    let is_label = |row: &Row| header.iter().any(|header| header.cells().any(|cell| cell == row.cell(0)));
    let labelled_rows = has_words || (width > rows.len() && rows.iter().all(is_label));
    let mut said: Vec<&str> = titles.iter().flat_map(Row::cells).collect();
    let columns: Vec<String> = match &header {
        Some(header) => {
            // R writes no corner above the rows' labels.
            let lacks_corner = rows.iter().any(|row| row.cell(0) == header.cell(0));
            let corner = usize::from(labelled_rows && !lacks_corner);
            said.extend(header.cells().take(corner));
            header.cells().take(header.width()).skip(corner).map(Into::into).collect()
        }
        None if labelled_rows => rows.iter().map(|row| row.cell(0).into()).collect(),
        None => (1..=rows.len()).map(|number| number.to_string()).collect(),
    };
    let heading = Heading::of(&said.join(" "));

    let room = columns.len() + usize::from(labelled_rows);
    let is_square = labelled_rows && header.is_some() || rows.len() == columns.len();
    // Rows that are short and do not grow are an upper half without its empty cells, or have lost a cell.
    let is_lower_half = (usize::from(labelled_rows)..).zip(&rows).all(|(diagonal, row)| row.len() == diagonal + 1);
    let misfit =
        rows.iter().find(|row| row.width() > room || (row.len() < room && !is_lower_half && !sheet.is_workbook));
    if let Some(row) = misfit.or((!is_square).then_some(first)) {
        let (values, count) = (row.width() - usize::from(labelled_rows), columns.len());
        let message = format!(
            "this row has {values} values, but a matrix of {count} regions needs {count} rows of {count}, and has {} rows",
            rows.len()
        );
        return Err(sheet.error(row.line, message));
    }
    Ok(Layout { delimiter, rows, heading, shape: Shape::Matrix { columns, labelled_rows }, unused: Vec::new() })
}
