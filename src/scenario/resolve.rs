//! A whole scenario into the model.

use super::key::Role;
use super::mention::{Mention, Turns};
use super::reader::{Allow, Conversion, Reader};
use super::reading::Dimension;
use super::regions::{self, Choice};
use super::section::{Field, Section};
use super::vocabulary::Vocabulary;
use super::written::Scenario;
use super::{conduct, faults, keys, network, packets, peers, rate_trace, scale, topology, traffic};
use crate::error::Result;
use crate::limits;
use crate::model::{Bits, FORMAT, Latency, Node, NodeId, PairDelays, Seconds, Setup, Swarm};

impl Scenario {
    /// The setup, and warnings about the input. A code that is not named is `none`, until a scheme asks for another.
    pub(crate) fn resolve(&self, vocabulary: &Vocabulary) -> Result<(Setup, Vec<String>)> {
        let root = Field::root(&self.document);
        let top = root.section(keys::SCENARIO)?;
        let format = top.get("format")?;
        if format.whole(1..=u64::MAX)? > FORMAT.into() {
            return Err(format.error(format!("this version of fountainsim reads formats up to {FORMAT}; upgrade it")));
        }
        let scale = scale::read(&top)?;
        let reader = Reader::new(self, self.seed()?, scale, Conversion::None);
        let Unplaced { mut swarm, regions, within_sites } = swarm(&reader, &top)?;
        top.optional("faults", |field| faults::apply(field, reader.seed, &mut swarm))?;
        self.compared()?;
        let (network, controller, code) = (top.get("network")?, top.get("controller")?, top.get("code")?);
        let network = network.section(keys::NETWORK)?;
        let controller = controller.section(vocabulary.keys(Role::Controller))?;
        let code = code.section(vocabulary.keys(Role::Code))?;
        let (schemes, codes) = (vocabulary.names(Role::Controller), vocabulary.names(Role::Code));
        let (header, delays) = (code.get("header")?, network.get("latency")?);
        let latency = reader.through_scale(|| latency(&reader, &delays, &mut swarm, &regions))?;
        let mut setup = Setup {
            seed: reader.seed,
            engine: top.get("engine")?.choice()?,
            stop_time: reader.quantity(&top.get("stop_time")?, Dimension::Time, Allow::Infinity)?,
            warmup: top.optional("warmup", |field| warmup(&reader, field, &swarm))?.unwrap_or(0.0),
            deadline: top.optional("deadline", |field| reader.quantity(field, Dimension::Time, Allow::Zero))?,
            controller: schemes[controller.get("kind")?.one_of(schemes)?],
            code: code.optional("kind", |kind| Ok(codes[kind.one_of(codes)?]))?.unwrap_or("none"),
            sets: None,
            replan_delay: reader
                .through_scale(|| reader.quantity(&controller.get("replan_delay")?, Dimension::Time, Allow::Zero))?,
            header: reader.through_scale(|| reader.quantity(&header, Dimension::Size, Allow::Zero))?,
            charges_code_header: true,
            latency: Latency { within_sites, ..latency },
            loss: network::loss(&network)?,
            packets: reader.through_scale(|| packets::read(&reader, &network, &top.get("transport")?))?,
            background: Vec::new(),
            scale,
            is_scaled: false,
            swarm,
        };
        if let Some(list) = top.given("traffic") {
            setup.background = traffic::read(&reader, &list, &setup.swarm, setup.packets.stack)?;
        }
        Ok((setup, reader.warnings.into_inner()))
    }

    /// The controllers that it names for `compare`.
    pub(crate) fn compared(&self) -> Result<Vec<String>> {
        let root = Field::root(&self.document);
        let names =
            root.section(keys::SCENARIO)?.optional("compare", |list| list.list()?.iter().map(Field::text).collect());
        names.map(Option::unwrap_or_default)
    }
}

fn warmup(reader: &Reader<'_>, field: &Field<'_>, swarm: &Swarm) -> Result<Seconds> {
    let warmup = reader.quantity(field, Dimension::Time, Allow::Zero)?;
    let last_join = swarm.receivers().map(|id| swarm.node(id).join).fold(0.0, f64::max);
    if last_join < warmup {
        let last = swarm.units.time(last_join);
        return Err(
            field.error(format!("no receiver joins this late, so none would be measured; the last joins at {last}"))
        );
    }
    Ok(warmup)
}

fn file(reader: &Reader<'_>, field: &Field<'_>) -> Result<(Bits, u32)> {
    let section = field.section(keys::FILE)?;
    section.at_most_one(&["chunks", "chunk_size"])?;
    let size = reader.quantity(&section.get("size")?, Dimension::Size, Allow::Neither)?;
    let Some(chunk_size) = section.given("chunk_size") else {
        return Ok((size, section.get("chunks")?.whole(1..=limits::CHUNKS.into())? as u32));
    };
    let chunks = (size / reader.quantity(&chunk_size, Dimension::Size, Allow::Neither)? * (1.0 - 1e-12)).ceil();
    if chunks > f64::from(limits::CHUNKS) {
        return Err(chunk_size.error(format!("this makes more than the limit of {} chunks; raise it", limits::CHUNKS)));
    }
    Ok((size, chunks as u32))
}

/// One delay, or a table of them. Either way the nodes get their regions, as `choices` say.
fn latency(reader: &Reader<'_>, field: &Field<'_>, swarm: &mut Swarm, choices: &[Choice]) -> Result<Latency> {
    let table = field.is_table().then(|| regions::read_table(reader, field)).transpose()?;
    match regions::assign(reader, swarm, choices, table.as_ref())?.zip(table.map(|table| table.regions())) {
        Some((delays, regions)) => Ok(Latency { regions, between_regions: Some(delays), ..Latency::default() }),
        None => Ok(Latency::uniform(reader.quantity(field, Dimension::Time, Allow::Zero)?)),
    }
}

/// A swarm whose nodes are not yet in their regions.
struct Unplaced {
    swarm: Swarm,
    /// The source's choice, then each group's.
    regions: Vec<Choice>,
    within_sites: Option<PairDelays>,
}

fn swarm(reader: &Reader<'_>, top: &Section<'_>) -> Result<Unplaced> {
    let (size, chunks) = file(reader, &top.get("file")?)?;
    let source = top.get("source")?;
    let source = source.section(keys::SOURCE)?;
    let holds = peers::part(&source.get("holds")?, chunks)?;
    let (uplink, uplink_steps) = match source.get("uplink")? {
        field if field.is_table() => {
            let trace = rate_trace::read(reader, &field, Allow::Zero)?;
            (trace.highest, Some(trace.steps))
        }
        field => (reader.quantity(&field, Dimension::Rate, Allow::Zero)?, None),
    };
    let mut nodes =
        vec![Node { uplink_steps, wants: holds.clone(), holds, ..Node::new(uplink, f64::INFINITY, 0.0, chunks) }];
    let processing = source.get("processing")?;
    nodes[0].processing = reader.through_scale(|| reader.quantity(&processing, Dimension::Time, Allow::Zero))?;
    nodes[0].leave = reader.quantity(&source.get("lifetime")?, Dimension::Time, Allow::Both)?;

    // For each run of nodes, its length and the routers that it takes in turn.
    let mut attachments: Vec<(usize, Turns)> = vec![(1, vec![source.optional("node", Mention::of)?])];
    let mut regions = vec![Choice::read(reader, &source, None, 1)?];
    let mut groups: Vec<(String, NodeId)> = Vec::new();
    let list = top.get("peers")?;
    if list.is_table() {
        return Err(list.error("write `[[peers]]`, with two brackets, for each group"));
    }
    for (number, field) in list.list()?.iter().enumerate() {
        let mut group = peers::read(reader, field, number, nodes.len() - 1, chunks)?;
        conduct::apply_to_group(reader, &field.section(keys::PEERS)?, &mut group.nodes)?;
        if groups.iter().any(|other| other.0 == group.name) {
            return Err(field.error(format!("two groups are named `{}`", group.name)));
        }
        groups.push((group.name, NodeId::new(nodes.len())));
        attachments.push((group.nodes.len(), group.routers));
        regions.push(group.regions);
        nodes.extend(group.nodes);
    }
    if !nodes.iter().any(Node::is_receiver) {
        return Err(list.error("no peer wants the file: a receiver needs a `count` and a `weight` above zero, and something that it `wants` and does not hold"));
    }
    let (topology, within_sites) =
        top.optional("topology", |field| topology::read(reader, field, &attachments))?.unzip();
    if let Some(named) = attachments.iter().flat_map(|run| &run.1).flatten().next().filter(|_| topology.is_none()) {
        reader.warn(format!("{}: `node` has no effect without a [topology]", named.place));
    }
    let swarm = Swarm { size, chunks, units: reader.units(), nodes, groups, topology };
    Ok(Unplaced { swarm, regions, within_sites: within_sites.flatten() })
}
