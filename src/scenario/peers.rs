//! A `[[peers]]` group into nodes.

use super::availability::{self, Presence};
use super::keys;
use super::mention::{Mention, Turns};
use super::rate_trace::{self, RateTrace};
use super::reader::{Allow, Reader, decimal_of, unit_of};
use super::reading::{Dimension, Row, Table, Wanted};
use super::regions::Choice;
use super::section::{Field, Section};
use super::values::{self, Request};
use crate::error::Result;
use crate::limits;
use crate::model::{Node, Part, Rate};
use crate::util::memory;
use crate::util::spelling::suggest;

/// What a peer takes in the model and in the results.
const BYTES_PER_PEER: f64 = 400.0;
/// What a step of a trace of rates takes in each peer's link.
const BYTES_PER_STEP: f64 = 32.0;

/// The per-peer numbers, which a key or a table's column can give.
const NUMBERS: [(&str, Dimension, Allow); 6] = [
    ("uplink", Dimension::Rate, Allow::Zero),
    ("downlink", Dimension::Rate, Allow::Both),
    ("weight", Dimension::Plain, Allow::Zero),
    ("join", Dimension::Time, Allow::Zero),
    ("lifetime", Dimension::Time, Allow::Both),
    ("linger", Dimension::Time, Allow::Both),
];

pub(super) struct Group {
    pub name: String,
    pub nodes: Vec<Node>,
    /// The routers that its peers take in turn; `None` leaves a peer to the placement.
    pub routers: Turns,
    pub regions: Choice,
}

/// Reads the group numbered `number`, which follows `before` peers, for a file of `chunks` chunks.
pub(super) fn read(reader: &Reader<'_>, field: &Field<'_>, number: usize, before: usize, chunks: u32) -> Result<Group> {
    let section = field.section(keys::PEERS)?;
    section.at_most_one(&["join", "arrivals", "availability"])?;
    let table = section.optional("file", |file| read_table(reader, &section, file))?;
    if let Some(stray) = section.given("columns").or(section.given("unit")).filter(|_| table.is_none()) {
        return Err(stray.error("this describes a table of peers, but the group has no `file`"));
    }
    let trace = section.optional("availability", |file| {
        availability::read(
            reader,
            &reader.file(file, limits::DATA_FILE_BYTES)?,
            unit_of(&section, "time_unit", Dimension::Time)?,
            decimal_of(&section)?,
        )
    })?;
    let count = group_size(&section, table.as_ref(), trace.as_deref(), before)?;

    warn_of_what_is_left_out(reader, &section, table.as_ref(), trace.as_deref(), count);
    let trace = match (trace, &table) {
        (Some(trace), Some(table)) => Some(availability::of_rows(reader, trace, table, count)?),
        (trace, _) => trace,
    };

    let numbers = |at: usize, uplinks: Option<&[Rate]>| {
        let (key, dimension, allow) = NUMBERS[at];
        per_peer(reader, &section, table.as_ref(), key, Request { count, dimension, allow, uplinks })
    };
    let capacities = |at: usize, uplinks: Option<&[Rate]>| -> Result<_> {
        let (key, _, allow) = NUMBERS[at];
        let Some(field) = section.given(key).filter(rate_trace::is_trace) else {
            return Ok((numbers(at, uplinks)?, None));
        };
        let RateTrace { steps, highest } = rate_trace::read(reader, &field, allow)?;
        memory::require(count as f64 * steps.len() as f64 * BYTES_PER_STEP, &field.key, "use a shorter trace")
            .map_err(|error| error.at(&field.item.origin.place))?;
        Ok((vec![highest; count], Some(steps)))
    };
    let (uplinks, uplink_steps) = capacities(0, None)?;
    let ((downlinks, downlink_steps), weights) = (capacities(1, Some(&uplinks))?, numbers(2, Some(&uplinks))?);
    let joins =
        section.given("arrivals").map_or_else(|| numbers(3, None), |gaps| values::arrivals(reader, &gaps, count))?;
    let (lifetimes, lingers) = (numbers(4, None)?, numbers(5, None)?);
    let holds = section.optional("holds", |field| part(field, chunks))?.unwrap_or(0..0);
    let wants = section.optional("wants", |field| part(field, chunks))?.unwrap_or(0..chunks);

    let mut trace = trace.into_iter().flatten();
    let node = |at: usize| {
        let mut node = Node {
            linger: lingers[at],
            group: number as u32,
            join: joins[at],
            holds: holds.clone(),
            wants: wants.clone(),
            uplink_steps: uplink_steps.clone(),
            downlink_steps: downlink_steps.clone(),
            ..Node::new(uplinks[at], downlinks[at], weights[at], chunks)
        };
        node.name = table.as_ref().and_then(|table| table.text(&table.rows[at], "name")).map(Into::into);
        if let Some(presence) = trace.next() {
            node.name.get_or_insert_with(|| presence.name.as_str().into());
            presence.apply_to(&mut node);
        }
        end_life(&mut node, lifetimes[at]);
        if node.chunks_needed() == 0 {
            node.weight = 0.0;
        }
        node
    };
    let name = section.optional("name", Field::text)?.unwrap_or_else(|| format!("group{}", number + 1));
    Ok(Group {
        name,
        nodes: (0..count).map(node).collect(),
        routers: routers(&section, table.as_ref(), count)?,
        regions: Choice::read(reader, &section, table.as_ref(), count)?,
    })
}

/// Warns of the keys, columns and peers of a group's files that have no part in its `count` peers.
fn warn_of_what_is_left_out(
    reader: &Reader<'_>,
    section: &Section<'_>,
    table: Option<&Table>,
    trace: Option<&[Presence]>,
    count: usize,
) {
    let group = &section.table.key;
    if table.is_none() && trace.is_none() {
        reader.warn_of_idle_keys(section, &["time_unit", "decimal"], "without `file` or `availability`");
    }
    if let Some(trace) = trace.filter(|trace| trace.len() > count && section.given("count").is_none()) {
        let all = trace.len();
        reader.warn(format!("`{group}.availability` has {all} peers, and only the table's {count} are used"));
    }
    let own_keys = NUMBERS.iter().map(|number| number.0).chain(["node", "region"]).map(|key| (key, key));
    for (key, column) in own_keys.chain([("arrivals", "join"), ("availability", "join")]) {
        if section.given(key).is_some() && table.is_some_and(|table| table.column(column).is_some()) {
            reader.warn(format!("`{group}.{key}` overrides the table's column `{column}`"));
        }
    }
}

fn end_life(node: &mut Node, lifetime: f64) {
    node.leave = node.leave.min(node.join + lifetime);
    if let Some(last) = node.absences.iter().position(|absence| absence.end >= node.leave) {
        node.leave = node.leave.min(node.absences[last].start);
        node.absences = node.absences[..last].into();
    }
}

/// Two fractions of the file, as chunks.
pub(super) fn part(field: &Field<'_>, chunks: u32) -> Result<Part> {
    let ends: Vec<f64> = field.list()?.iter().map(|end| end.number(0.0..=1.0)).collect::<Result<_>>()?;
    match ends[..] {
        [from, to] if from <= to => {
            Ok((from * f64::from(chunks)).round() as u32..(to * f64::from(chunks)).round() as u32)
        }
        _ => Err(field.error("expected two fractions of the file in rising order, as in [0, 0.5]")),
    }
}

/// `count`, which may take only the first rows of a table or a trace; or else all of those.
fn group_size(
    section: &Section<'_>,
    table: Option<&Table>,
    trace: Option<&[Presence]>,
    before: usize,
) -> Result<usize> {
    let sizes = [("file", table.map(|table| table.rows.len())), ("availability", trace.map(<[Presence]>::len))];
    let (field, count) = match (section.given("count"), sizes.iter().find_map(|&(key, size)| Some((key, size?)))) {
        (None, Some((key, size))) => (section.get(key)?, size),
        _ => (section.get("count")?, section.get("count")?.count(0..=limits::PEERS)?),
    };
    if let Some((key, size)) = sizes.iter().find_map(|&(key, size)| Some((key, size.filter(|&size| size < count)?))) {
        return Err(field.error(format!("the group has {count} peers, but its `{key}` has only {size}")));
    }
    if before + count > limits::PEERS {
        return Err(field.error(format!("this makes more than the limit of {} peers; lower it", limits::PEERS)));
    }
    memory::require((before + count) as f64 * BYTES_PER_PEER, &field.key, "lower it")
        .map_err(|error| error.at(&field.item.origin.place))?;
    Ok(count)
}

fn read_table(reader: &Reader<'_>, section: &Section<'_>, file: &Field<'_>) -> Result<Table> {
    let numbers = NUMBERS.iter().map(|&(key, dimension, _)| Wanted::optional(&[key], Some(dimension)));
    let mut wanted: Vec<Wanted> =
        numbers.chain(["name", "node", "region"].map(|key| Wanted::optional(&[key], None))).collect();
    wanted[0].required = section.given("uplink").is_none();
    let columns = section.given("columns");
    for (key, header) in columns.as_ref().map(Field::entries).transpose()?.unwrap_or_default() {
        let keys: Vec<&str> = wanted.iter().map(|column| column.key).collect();
        let at = keys
            .iter()
            .position(|&known| known == key)
            .ok_or_else(|| header.error(format!("unknown key `{key}`; {}", suggest(key, &keys))))?;
        (wanted[at].names, wanted[at].required) = (vec![header.text()?], true);
    }
    reader.table(file, &wanted, decimal_of(section)?).map_err(|error| {
        match error.message().contains("there is no column") {
            true => error.with_note("`columns` maps the keys to other headers"),
            false => error,
        }
    })
}

/// The group's key if it is given; else the table's column, whose empty cells take the default.
fn per_peer(
    reader: &Reader<'_>,
    section: &Section<'_>,
    table: Option<&Table>,
    key: &str,
    request: Request<'_>,
) -> Result<Vec<f64>> {
    let table = table.filter(|table| table.column(key).is_some());
    let Some(table) = table.filter(|_| section.given(key).is_none()) else {
        return values::read(reader, &section.get(key)?, request);
    };
    let (unit_key, example) =
        if request.dimension == Dimension::Time { ("time_unit", "s") } else { ("unit", "Mbit/s") };
    let unit =
        if request.dimension == Dimension::Plain { None } else { unit_of(section, unit_key, request.dimension)? };
    let default = section.get(key).and_then(|field| field.quantity(request.dimension)).ok();
    let cell = |row| {
        let quantity = table
            .quantity(row, key)?
            .map(|quantity| quantity.or_in(unit))
            .or(default)
            .ok_or_else(|| table.empty_cell(row, key))?;
        let what = || {
            format!(
                "the column `{key}` of `{}.file` (whose unit can be in the header, as in `{key} ({example})`, or in `{unit_key}`)",
                section.table.key
            )
        };
        reader
            .accept(quantity, request.dimension, request.allow, what)
            .map_err(|cause| table.error(row, format!("column `{key}`: {cause}")))
    };
    let values: Vec<f64> = table.rows[..request.count].iter().map(cell).collect::<Result<_>>()?;
    // An empty downlink or lifetime is a way to say "unlimited"; a weight that is left out is more likely unknown.
    let is_unknown = |row: &&Row| table.says_missing(row, key) || (key == "weight" && table.text(row, key).is_none());
    let unknown: Vec<&Row> = table.rows[..request.count].iter().filter(is_unknown).collect();
    if let Some(first) = unknown.first() {
        let (place, count) = (table.place(first), unknown.len());
        reader.warn(format!("{place}: `{key}` is missing here, and takes its default in {count} of the rows"));
    }
    if let Some(first) = values.iter().copied().reduce(f64::min).filter(|_| key == "join") {
        availability::warn_of_timestamps(reader, &table.place(&table.rows[0]), first);
    }
    Ok(values)
}

fn routers(section: &Section<'_>, table: Option<&Table>, count: usize) -> Result<Turns> {
    match (section.given("node"), table.filter(|table| table.column("node").is_some())) {
        (Some(field), _) => Mention::turns(&field),
        (None, Some(table)) => Ok(Mention::column(table, "node", count)),
        (None, None) => Ok(Vec::new()),
    }
}
