//! One host's connections.
//!
//! The stack finds the connection that a segment or a call is for, lets it send, and ends it. A host has one connection to each
//! peer. If the application opens another while the first is still closing, the new one waits as its successor.
//!
//! A call from the application only marks its connection as touched. The connection sends once the application has had its say, so
//! that several messages and an acknowledgement can share a segment.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use slab::Slab;

use super::bundle::VisitedBundles;
use super::connection::{Connection, emit, log_tcp};
use super::endpoint::{Endpoint, Outgoing, State};
use super::sender::Sender;
use super::sending::Expiry;
use crate::model::{NEVER, NodeId};
use crate::net::config::{InitialWindow, TCP_HEADER};
use crate::net::event::{Class, Event};
use crate::net::event_queue::{EventKind, Scheduled};
use crate::net::interface::Interface;
use crate::net::packet::Admission;
use crate::net::segment::{ConnectionId, Feedback, Purpose, Segment};
use crate::net::turns::Waiter;

#[repr(C)]
pub(in crate::net) struct TcpStack<M> {
    connections: Slab<Connection<M>>,
    /// The slot of the oldest connection to each peer.
    by_peer: BTreeMap<NodeId, u32>,
    /// The serial number of the newest connection.
    serial: NonZeroU32,
    uses_nagle: bool,
}

impl<M> Default for TcpStack<M> {
    fn default() -> Self {
        Self { connections: Slab::new(), by_peer: BTreeMap::new(), serial: NonZeroU32::MIN, uses_nagle: false }
    }
}

/// Whether connections need no handshake and have no window until their first loss.
fn are_warm<M>(interface: &Interface<'_, '_, M>) -> bool {
    interface.fabric.transport.initial_window == InitialWindow::Unlimited
}

fn first_state<M>(interface: &Interface<'_, '_, M>) -> State {
    if are_warm(interface) { State::Established } else { State::SynSent }
}

/// Finding and making connections.
impl<M> TcpStack<M> {
    /// The slot of the connection `id`, unless it has ended.
    #[inline]
    fn find(&self, id: ConnectionId) -> Option<usize> {
        let connection = self.connections.get(id.slot as usize)?;
        (connection.endpoint.id == id).then_some(id.slot as usize)
    }

    fn oldest(&self, peer: NodeId) -> Option<usize> {
        self.by_peer.get(&peer).map(|&slot| slot as usize)
    }

    fn newest(&self, peer: NodeId) -> Option<usize> {
        let successor = |&slot: &usize| self.connections[slot].successor.map(|next| next as usize);
        std::iter::successors(self.oldest(peer), successor).last()
    }

    /// The connection to `peer` that the application has open.
    fn current(&self, peer: NodeId) -> Option<usize> {
        self.newest(peer).filter(|&slot| !self.connections[slot].endpoint.is_closing())
    }

    fn create(&mut self, interface: &Interface<'_, '_, M>, peer: NodeId, mut state: State) -> usize {
        let fabric = &*interface.fabric;
        let slot = self.connections.vacant_key();
        // A connection that is established from the start is taken to have measured its path before.
        let known_round_trip = (state == State::Established).then(|| fabric.round_trip(interface.host(), peer));
        if let Some(previous) = self.newest(peer) {
            self.connections[previous].successor = Some(slot as u32);
            state = State::Queued;
        } else {
            self.by_peer.insert(peer, slot as u32);
        }
        let settings = &fabric.transport;
        let window = settings.initial_window.segments();
        let mut sender = Sender::new(settings.stack, fabric.mtu - TCP_HEADER, window, (settings.congestion)());
        if let Some(round_trip) = known_round_trip {
            sender.start_established(interface.now(), round_trip);
        }
        self.serial = self.serial.checked_add(1).unwrap_or(NonZeroU32::MIN);
        let id = ConnectionId { slot: slot as u32, serial: self.serial };
        self.make_room();
        let mut endpoint = Endpoint::new(id, state, sender);
        if self.uses_nagle {
            endpoint.use_nagle();
        }
        self.connections.insert(Connection::new(endpoint, peer))
    }

    /// Connections are large and hosts are many, so the table grows by a quarter where a slab would double.
    fn make_room(&mut self) {
        if self.connections.len() == self.connections.capacity() {
            self.connections.reserve_exact(1 + self.connections.len() / 4);
        }
    }

    /// Has the connection in `slot` flushed once the application has had its say.
    fn touch(&mut self, interface: &mut Interface<'_, '_, M>, slot: usize) -> &mut Connection<M> {
        let connection = &mut self.connections[slot];
        if !connection.is_touched {
            connection.is_touched = true;
            interface.fabric.touched_connections.push_back((interface.port.id, connection.endpoint.id));
        }
        connection
    }
}

/// What the application asks for.
impl<M> TcpStack<M> {
    /// The connection to `peer`, which is opened if need be.
    fn open(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId) -> &mut Connection<M> {
        let slot = self.current(peer).unwrap_or_else(|| {
            log_tcp!(DEBUG, interface, "TCP connects to {peer}");
            self.create(interface, peer, first_state(interface))
        });
        self.connections[slot].is_known = true;
        self.touch(interface, slot)
    }

    pub fn use_nagle(&mut self) {
        self.uses_nagle = true;
        for (_, connection) in &mut self.connections {
            connection.endpoint.use_nagle();
        }
    }

    pub fn connect(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId) {
        self.open(interface, peer);
    }

    pub fn open_established(&mut self, interface: &Interface<'_, '_, M>, peer: NodeId) {
        if self.current(peer).is_none() {
            self.create(interface, peer, State::Established);
        }
    }

    pub fn send(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, bytes: u64, class: Class, message: M) {
        self.open(interface, peer).endpoint.outbox.push(bytes, class, message);
    }

    pub fn notify_when_writable(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId) {
        self.open(interface, peer).wants_notice = true;
    }

    pub fn unsent_bytes(&self, peer: NodeId) -> u64 {
        self.current(peer).map_or(0, |slot| self.connections[slot].endpoint.outbox.unsent_bytes())
    }

    pub fn retain_unsent(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, keep: impl FnMut(&M) -> bool) {
        if let Some(slot) = self.current(peer) {
            self.touch(interface, slot).endpoint.outbox.retain_unsent(keep);
        }
    }

    pub fn close(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId) {
        if let Some(slot) = self.current(peer) {
            log_tcp!(DEBUG, interface, "TCP closes its connection to {peer}");
            let connection = self.touch(interface, slot);
            connection.endpoint.close();
            connection.wants_notice = false;
        }
    }

    /// Calls `visit` for each message that the connections of `host` hold, with its sender and its receiver.
    pub fn visit_messages(
        &self,
        host: NodeId,
        bundles: &mut VisitedBundles,
        visit: &mut impl FnMut(NodeId, NodeId, &M),
    ) {
        for (_, connection) in &self.connections {
            connection.visit_messages(host, bundles, visit);
        }
    }
}

/// Sending, and timers.
impl<M> TcpStack<M> {
    /// Lets a connection that was touched send, unless it has ended since.
    pub fn flush(&mut self, interface: &mut Interface<'_, '_, M>, id: ConnectionId) {
        if let Some(slot) = self.find(id) {
            self.connections[slot].is_touched = false;
            self.transmit(interface, slot, false);
        }
    }

    /// Sends all that the connection in `slot` may, and sets its timer. One that `has_turn` goes before those that wait.
    fn transmit(&mut self, interface: &mut Interface<'_, '_, M>, slot: usize, has_turn: bool) {
        let now = interface.now();
        let admission = interface.admission();
        let connection = &mut self.connections[slot];
        if let Some(outgoing) = connection.endpoint.handshake_segment(now) {
            connection.emit(interface, &outgoing, admission);
        }
        while let Some(permit) = connection.endpoint.permit(now) {
            if interface.holds_back(Waiter::Tcp(connection.endpoint.id), has_turn, &mut connection.is_in_line) {
                break;
            }
            let outgoing = connection.endpoint.stream_segment(now, permit);
            let departure = connection.emit(interface, &outgoing, admission);
            interface.end_turn(departure);
        }
        if let Some(outgoing) = connection.endpoint.acknowledgement(now) {
            connection.emit(interface, &outgoing, admission);
        }
        if connection.wants_notice && !connection.is_in_line && connection.endpoint.is_writable() {
            connection.wants_notice = false;
            interface.tell_application(Event::Writable { node: interface.host(), peer: connection.peer });
        }
        interface.set(&mut connection.timer, connection.endpoint.deadline(), EventKind::Connection, slot);
    }

    /// Gives the connection `id` its turn at the uplink, unless it has ended since.
    pub fn on_turn(&mut self, interface: &mut Interface<'_, '_, M>, id: ConnectionId) {
        if let Some(slot) = self.find(id) {
            self.connections[slot].is_in_line = false;
            self.transmit(interface, slot, true);
        }
    }

    pub fn on_timer(&mut self, interface: &mut Interface<'_, '_, M>, event: Scheduled) {
        let slot = event.id.index();
        let Some(connection) = self.connections.get_mut(slot) else { return };
        if !interface.fire(&mut connection.timer, event) {
            return;
        }
        let peer = connection.peer;
        let before = connection.sample_if_watched(interface);
        match connection.endpoint.on_timer(interface.now()) {
            Expiry::Routine => {}
            Expiry::Probed => log_tcp!(DEBUG, interface, "TCP hears nothing from {peer}, and sends a probe"),
            Expiry::TimedOut => log_tcp!(DEBUG, interface, "TCP times out towards {peer}, and sends again"),
            Expiry::GaveUp => {
                log_tcp!(DEBUG, interface, "TCP gives up on {peer}");
                return self.finish(interface, slot);
            }
        }
        connection.report_window(interface, before);
        self.transmit(interface, slot, false);
    }
}

/// Receiving, and ending connections.
impl<M> TcpStack<M> {
    /// Takes the segment in the fabric's slot `segment`, which has come from `peer`.
    pub fn receive(&mut self, interface: &mut Interface<'_, '_, M>, peer: NodeId, segment: u32) {
        let Segment { source, target, purpose, .. } = *interface.fabric.segments.header(segment);
        let is_for = |slot: &usize| self.connections[*slot].endpoint.belongs_with(source);
        let slot = match target {
            Some(target) => self.find(target).filter(is_for),
            None if purpose == Purpose::Reset => self.oldest(peer).filter(is_for),
            None => Some(self.accept(interface, peer, source, purpose)),
        };
        match (slot, purpose) {
            (Some(slot), Purpose::Reset) => {
                log_tcp!(DEBUG, interface, "TCP is reset by {peer}");
                self.finish(interface, slot);
            }
            (Some(slot), _) => return self.deliver(interface, slot, segment),
            (None, Purpose::Reset) => {}
            (None, _) => refuse(interface, peer, segment),
        }
        if let Some(bundle) = interface.fabric.segments.remove(segment) {
            interface.fabric.miss_messages(peer, interface.port.id, bundle.release());
        }
    }

    /// The connection for a segment whose `source` has not yet heard from this host.
    fn accept(
        &mut self,
        interface: &mut Interface<'_, '_, M>,
        peer: NodeId,
        source: ConnectionId,
        purpose: Purpose,
    ) -> usize {
        while let Some(slot) = self.oldest(peer) {
            if self.connections[slot].endpoint.belongs_with(source) {
                return slot;
            }
            // A pair's packets keep their order, so the peer has dropped the old connection.
            self.finish(interface, slot);
        }
        log_tcp!(DEBUG, interface, "TCP accepts a connection from {peer}");
        let state = if purpose == Purpose::Syn { State::SynReceived } else { State::Established };
        self.create(interface, peer, state)
    }

    #[inline]
    fn deliver(&mut self, interface: &mut Interface<'_, '_, M>, slot: usize, segment: u32) {
        let connection = &mut self.connections[slot];
        connection.receive(interface, segment);
        if connection.endpoint.is_finished() {
            if let Some(outgoing) = connection.endpoint.acknowledgement(interface.now()) {
                connection.emit(interface, &outgoing, Admission::Always);
            }
            self.finish(interface, slot);
        } else if interface.fabric.ready_events.is_empty() {
            self.transmit(interface, slot, false);
        } else {
            // The application may answer what has just come, and the answer can then carry the acknowledgement.
            self.touch(interface, slot);
        }
    }

    /// Ends the oldest connection to a peer, and lets its successor begin.
    fn finish(&mut self, interface: &mut Interface<'_, '_, M>, slot: usize) {
        let Connection { peer, successor, is_known, ref endpoint, .. } = self.connections[slot];
        debug_assert_eq!(self.oldest(peer), Some(slot));
        if is_known && !endpoint.is_closing() {
            interface.tell_application(Event::Closed { node: interface.host(), peer });
        }
        self.remove(interface, slot);
        if let Some(next) = successor {
            self.by_peer.insert(peer, next);
            self.touch(interface, next as usize).endpoint.state = first_state(interface);
        } else {
            self.by_peer.remove(&peer);
        }
    }

    fn remove(&mut self, interface: &mut Interface<'_, '_, M>, slot: usize) {
        let mut connection = self.connections.remove(slot);
        interface.set(&mut connection.timer, NEVER, EventKind::Connection, slot);
        connection.abandon(interface);
    }

    /// Ends every connection, and sends each peer a reset.
    pub fn go_offline(&mut self, interface: &mut Interface<'_, '_, M>) {
        for oldest in std::mem::take(&mut self.by_peer).into_values() {
            let connection = &mut self.connections[oldest as usize];
            let reset = connection.endpoint.bare(interface.now(), Purpose::Reset);
            connection.emit(interface, &reset, Admission::Always);
            let mut next = Some(oldest);
            while let Some(slot) = next {
                next = self.connections[slot as usize].successor;
                self.remove(interface, slot as usize);
            }
        }
        self.connections = Slab::new();
    }
}

/// Answers the segment in the fabric's `slot`, which is of no connection that this host has, with a reset.
fn refuse<M>(interface: &mut Interface<'_, '_, M>, peer: NodeId, slot: u32) {
    let Segment { source, target: Some(target), start, sent_at, feedback, .. } =
        *interface.fabric.segments.header(slot)
    else {
        return;
    };
    let segment = Segment {
        source: target,
        target: Some(source),
        purpose: Purpose::Reset,
        start: feedback.next,
        sent_at: interface.now(),
        feedback: Feedback { next: start, echo: sent_at, ..Feedback::default() },
    };
    let outgoing = Outgoing { segment, class: Class::Control, is_resent: false };
    emit(interface, peer, &outgoing, None, Admission::DropTail);
}
