//! `network.latency = { ... }` into a table of latencies, from a file or from the scenario itself.

use std::collections::HashSet;

use super::heading::Heading;
use super::layouts::{Layout, Shape};
use super::table::LatencyTable;
use crate::error::Result;
use crate::limits;
use crate::model::Seconds;
use crate::scenario::keys;
use crate::scenario::reader::{Allow, Reader, decimal_of, unit_of};
use crate::scenario::reading::{Dimension, Quantity, Row, Sheet, excerpt, is_missing, listing, parse_quantity};
use crate::scenario::section::{Field, Section};

/// What the table's numbers are.
#[derive(Clone, Copy)]
struct Scale {
    unit: Option<f64>,
    round_trip: bool,
}

impl Scale {
    /// From the scenario's keys and the table's `heading`, which must agree.
    fn read(section: &Section<'_>, heading: Heading) -> Result<Self> {
        let unit = unit_of(section, "unit", Dimension::Time)?;
        if unit.zip(heading.unit).is_some_and(|(given, own)| given != own) {
            return Err(section.get("unit")?.error("the table's header gives another unit; mend one of them"));
        }
        let round_trip = match (section.optional("round_trip", Field::flag)?, heading.round_trip) {
            (Some(given), Some(own)) if given != own => {
                let kind = if own { "round trips" } else { "one-way delays" };
                return Err(section.get("round_trip")?.error(format!("the table's header says that it holds {kind}")));
            }
            (given, own) => given.or(own).ok_or_else(|| {
                section.table.error(
                    "the table does not say whether it holds round trips or one-way delays; set `round_trip` to true or false",
                )
            })?,
        };
        Ok(Self { unit: unit.or(heading.unit), round_trip })
    }

    /// `None` for a gap, which measurements also write as -1 or as infinity.
    fn accept(self, reader: &Reader<'_>, value: Quantity) -> std::result::Result<Option<Seconds>, String> {
        if value == Quantity::bare(-1.0) || value.value == f64::INFINITY {
            return Ok(None);
        }
        let value = value.or_in(self.unit);
        let advice = if value.has_unit { "" } else { " (its `unit` would give one)" };
        reader.accept(value, Dimension::Time, Allow::Zero, || format!("`network.latency`{advice}")).map(Some)
    }
}

pub(in crate::scenario) fn read_table(reader: &Reader<'_>, field: &Field<'_>) -> Result<LatencyTable> {
    let section = field.section(keys::LATENCY)?;
    section.at_most_one(&["file", "matrix"])?;
    section.at_most_one(&["file", "regions"])?;
    match section.given("file") {
        Some(file) => from_file(reader, &section, &file),
        None if section.given("matrix").is_some() => inline(reader, &section),
        None => Err(field.error("give `file`, or `regions` and `matrix`")),
    }
}

fn inline(reader: &Reader<'_>, section: &Section<'_>) -> Result<LatencyTable> {
    reader.warn_of_idle_keys(section, &["column", "decimal"], "without `file`");
    let scale = Scale::read(section, Heading::default())?;
    let (regions, matrix) = (section.get("regions")?, section.get("matrix")?);
    let place = |field: &Field<'_>| format!("{}: {}", field.item.origin.place, field.key);
    let mut table = LatencyTable::new(place(&matrix), scale.round_trip);
    for (at, name) in regions.list()?.iter().enumerate() {
        if table.names.add(&name.text()?).map_err(|cause| name.error(cause))? != at {
            return Err(name.error("two regions have this name"));
        }
    }
    let count = table.names.len();
    if count == 0 {
        return Err(regions.error("name at least one region"));
    }
    for (from, row) in one_for_each(&matrix, count)?.iter().enumerate() {
        for (to, cell) in one_for_each(row, count)?.iter().enumerate() {
            let value = match is_missing(&cell.item.label()) {
                true => Ok(None),
                false => scale.accept(reader, cell.quantity(Dimension::Time)?),
            };
            value.and_then(|value| table.set((from, to), value, || place(row))).map_err(|cause| cell.error(cause))?;
        }
    }
    Ok(table)
}

fn one_for_each<'a>(list: &'a Field<'_>, regions: usize) -> Result<Vec<Field<'a>>> {
    match list.list()? {
        items if items.len() == regions => Ok(items),
        items => Err(list.error(format!("expected {regions} entries, one for each region, found {}", items.len()))),
    }
}

fn from_file(reader: &Reader<'_>, section: &Section<'_>, file: &Field<'_>) -> Result<LatencyTable> {
    let sheet = Sheet::read(&reader.file(file, limits::DATA_FILE_BYTES)?)?;
    let layout = Layout::of(&sheet, section.optional("column", Field::text)?.as_deref())?;
    let first = layout.rows.first().ok_or_else(|| sheet.error(1, "there are no rows below the header"))?;
    sheet.warning.iter().for_each(|warning| reader.warn(warning.clone()));
    if !layout.unused.is_empty() {
        reader.warn(format!("{}: these columns are not used: {}", sheet.name, listing(&layout.unused)));
    }
    let scale = Scale::read(section, layout.heading)?;
    let decimal =
        decimal_of(section)?.unwrap_or_else(|| Sheet::decimal_mark(layout.values(), layout.delimiter, first.len()));
    let enter = |table: &mut LatencyTable, row: &Row, pair: (usize, usize), cell: &str| {
        let value = match is_missing(cell) {
            true => None,
            false => scale.accept(reader, parse_quantity(cell, Dimension::Time, decimal)?)?,
        };
        table.set(pair, value, || format!("{}:{}", sheet.name, row.line))
    };
    let region = |table: &mut LatencyTable, label: &str| match label {
        "" => Err("a region's name is empty".to_owned()),
        _ => table.names.add(label),
    };

    let mut table = LatencyTable::new(sheet.name.clone(), scale.round_trip);
    match &layout.shape {
        &Shape::Long { from, to, value } => layout.rows.iter().try_for_each(|row| {
            let mut read = || {
                let pair = (region(&mut table, row.cell(from))?, region(&mut table, row.cell(to))?);
                enter(&mut table, row, pair, row.cell(value))
            };
            read().map_err(|cause| sheet.error(row.line, cause))
        })?,
        Shape::Matrix { columns, labelled_rows } => {
            let twice = |label: &str| format!("the region `{}` comes twice", excerpt(label));
            for (at, label) in columns.iter().enumerate() {
                let added =
                    region(&mut table, label).and_then(|own| if own == at { Ok(()) } else { Err(twice(label)) });
                added.map_err(|cause| sheet.error(first.line.saturating_sub(1).max(1), cause))?;
            }
            let mut senders = HashSet::new();
            for (at, row) in layout.rows.iter().enumerate() {
                let mut read = || {
                    let label = row.cell(0);
                    let from = match *table.names.matching(label) {
                        _ if !labelled_rows => at,
                        [only] => only,
                        _ => region(&mut table, label)?,
                    };
                    if !senders.insert(from) {
                        return Err(twice(label));
                    }
                    let cells = row.cells().skip(usize::from(*labelled_rows)).take(columns.len());
                    cells.enumerate().try_for_each(|(to, cell)| enter(&mut table, row, (from, to), cell))
                };
                read().map_err(|cause| sheet.error(row.line, cause))?;
            }
        }
    }
    Ok(table)
}
