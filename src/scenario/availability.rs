//! Traces of when each peer is online: `.avt` files, and tables of peer, start and end.

use std::collections::HashMap;

use super::reader::{Allow, Reader};
use super::reading::{Decimal, Dimension, Input, Row, Table, Wanted, data_lines, excerpt, listing, parse_number};
use crate::error::{Error, Result};
use crate::model::{Interval, Node, Seconds, Units, significant};

/// A run that begins with this many seconds of waiting, some three years, was given calendar times.
const TIMESTAMP: Seconds = 1e8;

/// One peer's times online.
#[derive(Clone)]
pub(super) struct Presence {
    pub name: String,
    stays: Vec<Interval>,
}

impl Presence {
    /// Stays that touch or overlap become one. A peer without any leaves as it joins.
    pub(super) fn apply_to(mut self, node: &mut Node) {
        self.stays.retain(|stay| stay.end > stay.start);
        self.stays.sort_by(|a, b| a.start.total_cmp(&b.start));
        self.stays.dedup_by(|next, stay| {
            let overlaps = next.start <= stay.end;
            if overlaps {
                stay.end = stay.end.max(next.end);
            }
            overlaps
        });
        node.join = self.stays.first().map_or(0.0, |stay| stay.start);
        node.leave = self.stays.last().map_or(0.0, |stay| stay.end);
        node.absences = self.stays.windows(2).map(|pair| Interval { start: pair[0].end, end: pair[1].start }).collect();
    }
}

/// Bare times are in the unit worth `unit`, or else in the scenario's own: seconds, if it has units.
pub(super) fn read(
    reader: &Reader<'_>,
    input: &Input,
    unit: Option<f64>,
    decimal: Option<Decimal>,
) -> Result<Vec<Presence>> {
    let peers = if input.extension() == "avt" {
        read_avt(input, unit.unwrap_or(1.0), decimal)?
    } else {
        read_table(reader, input, unit, decimal)?
    };
    let first = peers.iter().flat_map(|peer| &peer.stays).map(|stay| stay.start).reduce(f64::min);
    warn_of_timestamps(reader, &input.name(), first.unwrap_or(0.0));
    Ok(peers)
}

/// Warns if the `first` time of the file at `place` looks like a count from 1970, in any unit.
pub(super) fn warn_of_timestamps(reader: &Reader<'_>, place: &str, first: Seconds) {
    if first >= TIMESTAMP && reader.units() == Units::Physical {
        reader.warn(format!(
            "{place}: the first time is {} years into the run; times count from the run's start, \
             and are seconds unless the header or `time_unit` says otherwise",
            significant(first / (365.25 * 86_400.0), 3)
        ));
    }
}

/// The presence of the peer in each of the first `count` rows of `table`: by name, or by position if the table and
/// the `trace` have no name in common.
pub(super) fn of_rows(reader: &Reader<'_>, trace: Vec<Presence>, table: &Table, count: usize) -> Result<Vec<Presence>> {
    let mut by_name: HashMap<&str, Presence> = HashMap::new();
    for peer in &trace {
        let own = by_name.entry(&peer.name).or_insert_with(|| Presence { name: peer.name.clone(), stays: Vec::new() });
        own.stays.extend(&peer.stays);
    }
    let named = |row: &Row| by_name.get(table.text(row, "name")?);
    let rows = &table.rows[..count];
    if !table.rows.iter().any(|row| named(row).is_some()) {
        if let Some(row) = rows.first().filter(|_| table.column("name").is_some()) {
            let place = table.place(row);
            reader
                .warn(format!("{place}: no peer of this table is named in the trace, so they are paired by position"));
        }
        return Ok(trace);
    }
    let presence = |row: &Row| {
        named(row).cloned().ok_or_else(|| {
            let name = excerpt(table.text(row, "name").unwrap_or_default());
            let names: Vec<&String> = trace.iter().map(|peer| &peer.name).collect();
            table.error(row, format!("`{name}` is not in the trace, which has {}", listing(&names)))
        })
    };
    rows.iter().map(presence).collect()
}

fn stay(start: f64, end: f64) -> std::result::Result<Interval, String> {
    match Allow::Zero.objection(start).or(Allow::Both.objection(end)) {
        Some(objection) => Err(objection),
        None if end < start => Err(format!("the interval from {start} to {end} ends before it starts")),
        None => Ok(Interval { start: start + 0.0, end }),
    }
}

/// A line is a name, a count of intervals, and each one's start and end.
fn read_avt(input: &Input, unit: f64, decimal: Option<Decimal>) -> Result<Vec<Presence>> {
    let text = input.text()?;
    let presence = |line: &str| {
        let mut words = line.split_whitespace();
        let name = words.next().unwrap_or_default().to_owned();
        let numbers: Vec<f64> = words
            .map(|word| parse_number(word, decimal.unwrap_or(Decimal::ProbablyPoint)))
            .collect::<std::result::Result<_, _>>()?;
        match numbers.split_first() {
            Some((&count, times)) if 2.0 * count == times.len() as f64 && count.fract() == 0.0 => Ok(Presence {
                name,
                stays: times
                    .chunks(2)
                    .map(|pair| stay(pair[0] * unit, pair[1] * unit))
                    .collect::<std::result::Result<_, _>>()?,
            }),
            Some((count, times)) => {
                Err(format!("`{}` is said to have {count} intervals, but {} times follow", excerpt(&name), times.len()))
            }
            None => Err("expected a name, a count of intervals, and their starts and ends".into()),
        }
    };
    let peers: Vec<Presence> = data_lines(&text)
        .map(|(number, line)| {
            presence(line).map_err(|cause: String| Error::input(cause).at(format!("{}:{number}", input.name())))
        })
        .collect::<Result<_>>()?;
    if peers.is_empty() { Err(Error::input("the trace has no peers").at(input.name())) } else { Ok(peers) }
}

/// Peers come in the order of their numbers if they have numbers, and else of their first rows.
fn read_table(
    reader: &Reader<'_>,
    input: &Input,
    unit: Option<f64>,
    decimal: Option<Decimal>,
) -> Result<Vec<Presence>> {
    let time = Some(Dimension::Time);
    let table = Table::read(
        input,
        &[
            Wanted::required(&["peer", "node"], None),
            Wanted::required(&["start"], time),
            Wanted::required(&["end"], time),
        ],
        decimal,
    )?;
    table.warnings.iter().for_each(|warning| reader.warn(warning.clone()));
    let time = |row: &Row, key: &str| Ok(table.required_quantity(row, key)?.or_in(unit).value);
    let mut peers: Vec<Presence> = Vec::new();
    let mut index: HashMap<&str, usize> = HashMap::new();
    for row in &table.rows {
        let name = table.text(row, "peer").ok_or_else(|| table.empty_cell(row, "peer"))?;
        let at = *index.entry(name).or_insert_with(|| {
            peers.push(Presence { name: name.into(), stays: Vec::new() });
            peers.len() - 1
        });
        let times: Result<(f64, f64)> = time(row, "start").and_then(|start| Ok((start, time(row, "end")?)));
        peers[at].stays.push(times.and_then(|(start, end)| stay(start, end).map_err(|cause| table.error(row, cause)))?);
    }
    if peers.iter().all(|peer| peer.name.parse::<u64>().is_ok()) {
        peers.sort_by_key(|peer| peer.name.parse::<u64>().ok());
    }
    Ok(peers)
}
