//! One host's end of a connection, as its stack keeps it.
//!
//! The [`Endpoint`] decides what to send. This file joins it to the host: it puts the endpoint's segments on the uplink, hands the
//! messages that arrive to the application in order, and logs what the endpoint decides.

use std::collections::BTreeMap;

use super::bundle::{Bundle, VisitedBundles};
use super::endpoint::{Endpoint, Outgoing, State};
use crate::model::{NodeId, Tick};
use crate::net::event::Event;
use crate::net::event_queue::LazyTimer;
use crate::net::interface::Interface;
use crate::net::observer::FlowSample;
use crate::net::packet::{Admission, Packet, PayloadHandle};
use crate::net::segment::Purpose;

/// Logs what TCP decides on the host of `$interface`.
macro_rules! log_tcp {
    ($level:ident, $interface:expr, $($message:tt)+) => {
        $crate::util::log::log_at!($level, $crate::net::time::seconds($interface.now()), $interface.host(), $($message)+)
    };
}

pub(super) use log_tcp;

pub(super) struct Connection<M> {
    pub endpoint: Endpoint<M>,
    pub peer: NodeId,
    pub timer: LazyTimer,
    /// The slot of the connection to the same peer that was opened while this one was closing.
    pub successor: Option<u32>,
    /// Whether the application has used it or could have heard from it, and so must be told of its end.
    pub is_known: bool,
    /// Whether the application waits to be told that it can write.
    pub wants_notice: bool,
    /// Whether it is among the fabric's touched connections.
    pub is_touched: bool,
    /// Whether it waits for its turn at the uplink.
    pub is_in_line: bool,
    /// The bundles that have arrived beyond a gap, by the numbers of their segments.
    out_of_order: BTreeMap<u32, Bundle<M>>,
}

impl<M> Connection<M> {
    pub(super) fn new(endpoint: Endpoint<M>, peer: NodeId) -> Self {
        Self {
            is_known: endpoint.state == State::Established,
            endpoint,
            peer,
            timer: LazyTimer::default(),
            successor: None,
            wants_notice: false,
            is_touched: false,
            is_in_line: false,
            out_of_order: BTreeMap::new(),
        }
    }

    /// Sends a segment with the messages that end in it. Returns when it will have left; `None` if the uplink drops it.
    #[inline]
    pub(super) fn emit(
        &self,
        interface: &mut Interface<'_, '_, M>,
        outgoing: &Outgoing,
        admission: Admission,
    ) -> Option<Tick> {
        let bundle = match outgoing.segment.purpose {
            Purpose::Data(_) => self.endpoint.outbox.bundle_of(outgoing.segment.start.segment),
            _ => None,
        };
        emit(interface, self.peer, outgoing, bundle, admission)
    }

    /// Takes the segment in the fabric's `slot`, which is no reset, and passes on the messages that are then complete.
    #[inline]
    pub(super) fn receive(&mut self, interface: &mut Interface<'_, '_, M>, slot: u32) {
        let before = self.sample_if_watched(interface);
        let segment = interface.fabric.segments.header(slot);
        let number = segment.start.segment;
        self.endpoint.on_segment(interface.now(), segment);
        self.is_known |= self.endpoint.state == State::Established;
        self.report_window(interface, before);

        let first_missing = self.endpoint.receiver.next();
        match interface.fabric.segments.remove(slot) {
            Some(bundle) if number < first_missing => self.deliver(interface, bundle),
            Some(bundle) => _ = self.out_of_order.insert(number, bundle),
            None => {}
        }
        while let Some(first) = self.out_of_order.first_entry().filter(|first| *first.key() < first_missing) {
            let bundle = first.remove();
            self.deliver(interface, bundle);
            if self.out_of_order.is_empty() {
                // An empty map would keep its last node.
                self.out_of_order = BTreeMap::new();
            }
        }
    }

    /// An application that has closed the connection hears no more of it.
    #[inline]
    fn deliver(&self, interface: &mut Interface<'_, '_, M>, bundle: Bundle<M>) {
        let from = self.peer;
        let to = interface.host();
        if self.endpoint.is_closing() {
            return interface.fabric.miss_messages(from, to, bundle.unpack());
        }
        for message in bundle.unpack() {
            interface.tell_application(Event::Received { from, to, message });
        }
    }

    /// Reports the messages that are lost with the connection, in both directions.
    pub(super) fn abandon(self, interface: &mut Interface<'_, '_, M>) {
        let host = interface.host();
        interface.fabric.miss_messages(host, self.peer, self.endpoint.outbox.into_stranded_messages());
        interface.fabric.miss_messages(self.peer, host, self.out_of_order.into_values().flat_map(Bundle::release));
    }

    /// Calls `visit` for each message that the connection of `host` holds, with its sender and its receiver.
    pub(super) fn visit_messages(
        &self,
        host: NodeId,
        bundles: &mut VisitedBundles,
        visit: &mut impl FnMut(NodeId, NodeId, &M),
    ) {
        for bundle in self.endpoint.outbox.bundles() {
            bundles.visit(bundle, |message| visit(host, self.peer, message));
        }
        for message in self.endpoint.outbox.unsent_messages() {
            visit(host, self.peer, message);
        }
        for bundle in self.out_of_order.values() {
            bundles.visit(bundle, |message| visit(self.peer, host, message));
        }
    }

    /// The sender's window, if an observer or the log wants to know how it changes.
    #[inline]
    pub(super) fn sample_if_watched(&self, interface: &Interface<'_, '_, M>) -> Option<FlowSample> {
        interface.are_windows_watched().then(|| self.endpoint.sender.sample())
    }

    /// Tells the observer and the log if the window has changed since the sample `before`.
    #[inline]
    pub(super) fn report_window(&self, interface: &mut Interface<'_, '_, M>, before: Option<FlowSample>) {
        if let Some(before) = before {
            interface.report_window("TCP", self.peer, before, self.endpoint.sender.sample());
        }
    }
}

/// Puts a segment on the uplink, and returns when it will have left; `None` if the uplink drops it.
#[inline]
pub(super) fn emit<M>(
    interface: &mut Interface<'_, '_, M>,
    to: NodeId,
    outgoing: &Outgoing,
    bundle: Option<Bundle<M>>,
    admission: Admission,
) -> Option<Tick> {
    let packet = Packet {
        from: interface.host(),
        to,
        payload: PayloadHandle::Segment(interface.fabric.segments.vacant_slot()),
        bytes: outgoing.segment.wire_bytes(),
        class: outgoing.class,
        is_resent: outgoing.is_resent,
    };
    // The outbox keeps a share in the bundle, so none of its messages is lost with a segment that is dropped here.
    let departure = interface.send(packet, admission)?;
    interface.fabric.segments.insert(outgoing.segment, bundle);
    Some(departure)
}
