//! The ends of other people's TCP flows at one host.
//!
//! Such a flow is open from the start and never runs out of data. It shares the host's links but nothing else, so it goes on while
//! the host's own application is offline. It never gives up, and no application hears of it.

use std::num::NonZeroU32;

use super::endpoint::{Endpoint, Outgoing, State};
use super::sender::Sender;
use crate::model::{CongestionKind, NodeId, Tick};
use crate::net::config::{STANDARD_WINDOW, TCP_HEADER};
use crate::net::congestion;
use crate::net::event::Class;
use crate::net::event_queue::{LazyTimer, Scheduled};
use crate::net::interface::Interface;
use crate::net::packet::{Packet, PayloadHandle};
use crate::net::segment::{ConnectionId, Purpose};
use crate::net::turns::Waiter;

/// More bytes than any run can send.
const ENDLESS: u64 = u64::MAX / 2;

struct End {
    endpoint: Endpoint<()>,
    peer: NodeId,
    /// The place of the other end at `peer`.
    peer_place: u32,
    timer: LazyTimer,
    is_in_line: bool,
}

#[derive(Default)]
pub(in crate::net) struct BackgroundEnds(Vec<End>);

fn id_of(place: u32) -> ConnectionId {
    ConnectionId { slot: place, serial: NonZeroU32::MIN }
}

impl BackgroundEnds {
    /// The place that the next end will get.
    pub fn next_place(&self) -> u32 {
        self.0.len() as u32
    }

    /// Adds an end whose other end is in `peer_place` at `peer`, and returns its own place.
    pub fn open<M>(
        &mut self,
        interface: &Interface<'_, '_, M>,
        peer: NodeId,
        peer_place: u32,
        kind: CongestionKind,
    ) -> u32 {
        let fabric = &*interface.fabric;
        let stack = fabric.transport.stack;
        let control = congestion::built_in(kind, stack);
        let mut sender = Sender::new(stack, fabric.mtu - TCP_HEADER, STANDARD_WINDOW as f32, control);
        sender.start_established(interface.now(), fabric.round_trip(interface.host(), peer));
        let place = self.next_place();
        let endpoint = Endpoint::new(id_of(place), State::Established, sender);
        self.0.push(End { endpoint, peer, peer_place, timer: LazyTimer::default(), is_in_line: false });
        place
    }

    /// Has the end in `place` send without end, from `start` on.
    pub fn send_from<M>(&mut self, interface: &mut Interface<'_, '_, M>, place: u32, start: Tick) {
        let end = &mut self.0[place as usize];
        interface.port.shares_its_modem = !interface.fabric.transport.takes_turns;
        end.endpoint.outbox.push(ENDLESS, Class::Data, ());
        interface.set_in_background(&mut end.timer, start, place as usize);
    }

    /// Takes the segment in the fabric's `slot`.
    pub fn receive<M>(&mut self, interface: &mut Interface<'_, '_, M>, slot: u32) {
        let now = interface.now();
        let segment = *interface.fabric.segments.header(slot);
        interface.fabric.segments.remove(slot);
        let place = segment.target.expect("a background segment names its end").slot;
        let endpoint = &mut self.0[place as usize].endpoint;
        if let Purpose::Data(length) = segment.purpose
            && !endpoint.receiver.has(segment.start.segment)
        {
            interface.fabric.log.record_background_payload(length, now);
        }
        endpoint.on_segment(now, &segment);
        self.transmit(interface, place, false);
    }

    pub fn on_timer<M>(&mut self, interface: &mut Interface<'_, '_, M>, event: Scheduled) {
        let place = event.id.index();
        let end = &mut self.0[place];
        if interface.fire_in_background(&mut end.timer, event) {
            end.endpoint.on_timer(interface.now());
            self.transmit(interface, place as u32, false);
        }
    }

    pub fn on_turn<M>(&mut self, interface: &mut Interface<'_, '_, M>, place: u32) {
        self.0[place as usize].is_in_line = false;
        self.transmit(interface, place, true);
    }

    fn transmit<M>(&mut self, interface: &mut Interface<'_, '_, M>, place: u32, has_turn: bool) {
        let now = interface.now();
        let end = &mut self.0[place as usize];
        while let Some(permit) = end.endpoint.permit(now) {
            if interface.holds_back(Waiter::Background(place), has_turn, &mut end.is_in_line) {
                break;
            }
            let outgoing = end.endpoint.stream_segment(now, permit);
            let departure = end.emit(interface, outgoing);
            interface.end_turn(departure);
        }
        if let Some(outgoing) = end.endpoint.acknowledgement(now) {
            end.emit(interface, outgoing);
        }
        interface.set_in_background(&mut end.timer, end.endpoint.deadline(), place as usize);
    }
}

impl End {
    /// Puts a segment on the uplink, and returns when it will have left; `None` if the uplink drops it.
    fn emit<M>(&self, interface: &mut Interface<'_, '_, M>, outgoing: Outgoing) -> Option<Tick> {
        let Outgoing { mut segment, class, is_resent } = outgoing;
        segment.target = Some(id_of(self.peer_place));
        let payload = PayloadHandle::Background(interface.fabric.segments.vacant_slot());
        let bytes = segment.wire_bytes();
        let packet = Packet { from: interface.host(), to: self.peer, payload, bytes, class, is_resent };
        let departure = interface.send(packet, interface.admission())?;
        interface.fabric.segments.insert(segment, None);
        Some(departure)
    }
}
