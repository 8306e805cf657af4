//! A node's instance of a protocol, behind a type that the engine can hold.
//!
//! The engine is compiled once, and knows no protocol's type or message. It calls an [`Instance`] with a host that has no message
//! type, and the instance gives that host its own.

use std::marker::PhantomData;

use super::envelope::AnyMessage;
use super::host::{Host, Outlet};
use super::interface::Protocol;
use super::payload::Arrival;
use crate::model::{Bits, Findings, NodeId};

/// The calls of [`Protocol`] that are not made for every chunk.
pub(crate) enum Call {
    Start,
    Message(NodeId, AnyMessage),
    Timer(u32),
    Processed(Arrival),
    Closed(NodeId),
    Farewell,
}

/// A [`Protocol`] of any type.
pub(crate) trait Instance {
    fn call(&mut self, call: Call, host: Host<'_, '_, ()>);

    fn on_ready(&mut self, outlet: Outlet, host: Host<'_, '_, ()>);

    /// Tells the protocol that a chunk has arrived. Unless the chunk `is_processed` at once, it is returned for later.
    fn on_arrival(&mut self, arrival: Arrival, is_processed: bool, host: Host<'_, '_, ()>) -> Option<Arrival>;

    fn add_findings(&mut self, findings: &mut Findings);
}

impl<P: Protocol> Instance for P {
    fn call(&mut self, call: Call, host: Host<'_, '_, ()>) {
        let host = &mut host.with_messages();
        match call {
            Call::Start => self.start(host),
            Call::Message(from, message) => self.message(from, message.open(), host),
            Call::Timer(token) => self.timer(token, host),
            Call::Processed(arrival) => self.chunk(arrival, host),
            Call::Closed(peer) => self.closed(peer, host),
            Call::Farewell => self.farewell(host),
        }
    }

    fn on_ready(&mut self, outlet: Outlet, host: Host<'_, '_, ()>) {
        self.ready(outlet, &mut host.with_messages());
    }

    fn on_arrival(&mut self, arrival: Arrival, is_processed: bool, host: Host<'_, '_, ()>) -> Option<Arrival> {
        let host = &mut host.with_messages();
        self.noticed(&arrival, host);
        if !is_processed {
            return Some(arrival);
        }
        self.chunk(arrival, host);
        None
    }

    fn add_findings(&mut self, findings: &mut Findings) {
        self.report(findings);
    }
}

/// Makes the nodes' instances. A boxed closure would do, but would stop [`Protocols`] from shortening its lifetime.
pub(crate) trait InstanceFactory {
    fn make<'s>(&mut self, node: NodeId) -> Box<dyn Instance + 's>
    where
        Self: 's;
}

struct ClosureFactory<F, P>(F, PhantomData<fn() -> P>);

impl<P: Protocol, F: FnMut(NodeId) -> P> InstanceFactory for ClosureFactory<F, P> {
    fn make<'s>(&mut self, node: NodeId) -> Box<dyn Instance + 's>
    where
        Self: 's,
    {
        Box::new(self.0(node))
    }
}

/// A [`Protocol`] for every node.
pub struct Protocols<'a> {
    pub(crate) factory: Box<dyn InstanceFactory + 'a>,
    pub(crate) header: Bits,
}

impl<'a> Protocols<'a> {
    /// `make` gives a node its instance when it first comes online.
    pub fn new<P: Protocol + 'a>(make: impl FnMut(NodeId) -> P + 'a) -> Self {
        Self { factory: Box::new(ClosureFactory(make, PhantomData)), header: 0.0 }
    }

    /// Adds the protocol's own header of `bytes` bytes to every chunk.
    pub fn with_header(self, bytes: u32) -> Self {
        Self { header: 8.0 * f64::from(bytes), ..self }
    }
}
