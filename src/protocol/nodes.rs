//! All the nodes' instances of one protocol, behind a type that the engine can hold.

use super::host::{Host, Outlet};
use super::interface::Protocol;
use super::payload::Arrival;
use super::wire::{Parcel, Wire};
use crate::model::{Bits, Findings, NodeId};
use crate::util::prefetch::prefetch_start;

/// How much of a node's instance is fetched ahead of a call.
const PREFETCHED_BYTES: usize = 192;

/// The calls of [`Protocol`] that are not made for every chunk.
pub(crate) enum Call {
    Start,
    Message(NodeId, Parcel),
    Timer(u32),
    Processed(Arrival),
    Closed(NodeId),
    Farewell,
}

pub(crate) trait Nodes {
    fn call(&mut self, node: NodeId, call: Call, wire: &mut Wire<'_>);

    fn ready(&mut self, node: NodeId, outlet: Outlet, wire: &mut Wire<'_>);

    /// A chunk has arrived. It comes back unless it `is_processed` at once.
    fn arrive(&mut self, node: NodeId, arrival: Arrival, is_processed: bool, wire: &mut Wire<'_>) -> Option<Arrival>;

    /// `node` will probably be called soon.
    fn prefetch(&self, node: NodeId);

    /// Takes the node's report and drops its instance.
    fn retire(&mut self, node: NodeId, findings: &mut Findings);
}

/// A [`Protocol`] for every node.
pub struct Protocols<'a> {
    pub(crate) nodes: Box<dyn Nodes + 'a>,
    pub(crate) header: Bits,
}

impl<'a> Protocols<'a> {
    /// `make` gives a node its instance when it first comes online.
    pub fn new<P: Protocol + 'a>(make: impl FnMut(NodeId) -> P + 'a) -> Self {
        Self { nodes: Box::new(Instances { make, instances: Vec::new() }), header: 0.0 }
    }

    /// Adds the protocol's own header of `bytes` bytes to every chunk.
    pub fn with_header(self, bytes: u32) -> Self {
        Self { header: 8.0 * f64::from(bytes), ..self }
    }
}

struct Instances<P, F> {
    make: F,
    /// Boxed, so that a node that has gone costs one word.
    instances: Vec<Option<Box<P>>>,
}

impl<P: Protocol, F: FnMut(NodeId) -> P> Instances<P, F> {
    #[inline(always)]
    fn of(&mut self, node: NodeId) -> &mut P {
        if !matches!(self.instances.get(node.index()), Some(Some(_))) {
            self.create(node);
        }
        self.instances[node.index()].as_mut().expect("it has been made")
    }

    #[cold]
    fn create(&mut self, node: NodeId) {
        self.instances.resize_with(self.instances.len().max(node.index() + 1), || None);
        self.instances[node.index()] = Some(Box::new((self.make)(node)));
    }
}

impl<P: Protocol, F: FnMut(NodeId) -> P> Nodes for Instances<P, F> {
    fn call(&mut self, node: NodeId, call: Call, wire: &mut Wire<'_>) {
        let protocol = self.of(node);
        let host = &mut Host::new(wire, node);
        match call {
            Call::Start => protocol.start(host),
            Call::Message(from, parcel) => protocol.message(from, parcel.open(), host),
            Call::Timer(token) => protocol.timer(token, host),
            Call::Processed(arrival) => protocol.chunk(arrival, host),
            Call::Closed(peer) => protocol.closed(peer, host),
            Call::Farewell => protocol.farewell(host),
        }
    }

    fn ready(&mut self, node: NodeId, outlet: Outlet, wire: &mut Wire<'_>) {
        self.of(node).ready(outlet, &mut Host::new(wire, node));
    }

    fn arrive(&mut self, node: NodeId, arrival: Arrival, is_processed: bool, wire: &mut Wire<'_>) -> Option<Arrival> {
        let protocol = self.of(node);
        let host = &mut Host::new(wire, node);
        protocol.noticed(&arrival, host);
        if !is_processed {
            return Some(arrival);
        }
        protocol.chunk(arrival, host);
        None
    }

    fn prefetch(&self, node: NodeId) {
        if let Some(Some(instance)) = self.instances.get(node.index()) {
            prefetch_start::<P>(instance, PREFETCHED_BYTES);
        }
    }

    fn retire(&mut self, node: NodeId, findings: &mut Findings) {
        if let Some(mut protocol) = self.instances.get_mut(node.index()).and_then(Option::take) {
            protocol.report(findings);
        }
    }
}
