//! A whole scenario into the model.

use super::key::Role;
use super::peers::{self, NamedRouter};
use super::reader::{Allow, Reader};
use super::reading::Dimension;
use super::section::{Field, Section};
use super::vocabulary::Vocabulary;
use super::written::Scenario;
use super::{keys, network, packets, topology};
use crate::error::Result;
use crate::limits;
use crate::model::{Bits, FORMAT, Latency, Node, NodeId, Seconds, Setup, Swarm};

impl Scenario {
    /// The setup, and warnings about the input. A code that is not named is `none`, until a scheme asks for another.
    pub(crate) fn resolve(&self, vocabulary: &Vocabulary) -> Result<(Setup, Vec<String>)> {
        let root = Field::root(&self.document);
        let top = root.section(keys::SCENARIO)?;
        let format = top.get("format")?;
        if format.whole(1..=u64::MAX)? > FORMAT.into() {
            return Err(format.error(format!("this version of fountainsim reads formats up to {FORMAT}; upgrade it")));
        }
        let reader = Reader::new(self, self.seed()?);
        let swarm = swarm(&reader, &top)?;
        let (network, controller, code) = (top.get("network")?, top.get("controller")?, top.get("code")?);
        let network = network.section(keys::NETWORK)?;
        let controller = controller.section(vocabulary.keys(Role::Controller))?;
        let code = code.section(vocabulary.keys(Role::Code))?;
        let (schemes, codes) = (vocabulary.names(Role::Controller), vocabulary.names(Role::Code));
        let setup = Setup {
            seed: reader.seed,
            engine: top.get("engine")?.choice()?,
            stop_time: reader.quantity(&top.get("stop_time")?, Dimension::Time, Allow::Infinity)?,
            warmup: top.optional("warmup", |field| warmup(&reader, field, &swarm))?.unwrap_or(0.0),
            deadline: top.optional("deadline", |field| reader.quantity(field, Dimension::Time, Allow::Zero))?,
            controller: schemes[controller.get("kind")?.one_of(schemes)?],
            code: code.optional("kind", |kind| Ok(codes[kind.one_of(codes)?]))?.unwrap_or("none"),
            replan_delay: reader.quantity(&controller.get("replan_delay")?, Dimension::Time, Allow::Zero)?,
            header: reader.quantity(&code.get("header")?, Dimension::Size, Allow::Zero)?,
            charges_code_header: true,
            latency: Latency::uniform(reader.quantity(&network.get("latency")?, Dimension::Time, Allow::Zero)?),
            loss: network::loss(&network)?,
            packets: packets::read(&reader, &network, &top.get("transport")?)?,
            swarm,
        };
        Ok((setup, reader.warnings.into_inner()))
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

fn swarm(reader: &Reader<'_>, top: &Section<'_>) -> Result<Swarm> {
    let (size, chunks) = file(reader, &top.get("file")?)?;
    let source = top.get("source")?;
    let source = source.section(keys::SOURCE)?;
    let holds = peers::part(&source.get("holds")?, chunks)?;
    let mut nodes = vec![Node {
        wants: holds.clone(),
        holds,
        ..Node::new(reader.quantity(&source.get("uplink")?, Dimension::Rate, Allow::Zero)?, f64::INFINITY, 0.0, chunks)
    }];
    nodes[0].leave = reader.quantity(&source.get("lifetime")?, Dimension::Time, Allow::Both)?;

    // For each run of nodes, its length and the routers that it takes in turn.
    let mut attachments: Vec<(usize, Vec<Option<NamedRouter>>)> =
        vec![(1, source.optional("node", peers::named_router)?.into_iter().collect())];
    let mut groups: Vec<(String, NodeId)> = Vec::new();
    let list = top.get("peers")?;
    if list.is_table() {
        return Err(list.error("write `[[peers]]`, with two brackets, for each group"));
    }
    for (number, field) in list.list()?.iter().enumerate() {
        let group = peers::read(reader, field, number, nodes.len() - 1, chunks)?;
        if groups.iter().any(|other| other.0 == group.name) {
            return Err(field.error(format!("two groups are named `{}`", group.name)));
        }
        groups.push((group.name, NodeId::new(nodes.len())));
        attachments.push((group.nodes.len(), group.routers));
        nodes.extend(group.nodes);
    }
    if !nodes.iter().any(Node::is_receiver) {
        return Err(list.error("no peer wants the file: a receiver needs a `count` and a `weight` above zero, and something that it `wants` and does not hold"));
    }
    let topology = top.optional("topology", |field| topology::read(reader, field, &attachments))?;
    if let Some(named) = attachments.iter().flat_map(|run| &run.1).flatten().next().filter(|_| topology.is_none()) {
        reader.warn(format!("{}: `node` has no effect without a [topology]", named.place));
    }
    Ok(Swarm { size, chunks, units: reader.units(), nodes, groups, topology })
}
