//! Paced datagrams. Each host has one blocking socket, which hands its uplink a packet at a time.

use std::collections::{BTreeMap, VecDeque};

use super::agenda::{Alarm, Kind, Ticket};
use super::config::UDP_HEADER;
use super::event::{Class, Event, Miss};
use super::fabric::{Admission, Cargo, Fabric, Packet};
use super::pool::Pool;
use crate::model::{NEVER, NodeId, Tick};
use crate::util::prefetch::{prefetch, prefetch_at};

#[repr(align(64))]
struct Datagram<M> {
    /// Taken when the last packet's way ends.
    message: Option<M>,
    /// Its packets on their way, and one more while it is in the socket.
    unsettled: u32,
    miss: Option<Miss>,
}

/// What is left to send of a datagram.
struct Remainder {
    datagram: u32,
    to: NodeId,
    bytes: u64,
    class: Class,
}

/// A datagram that need not wait touches only the first cache line.
#[derive(Default)]
#[repr(C, align(64))]
struct Socket {
    /// With the headers that they will get, so it is 0 only if nothing waits.
    waiting_bytes: u64,
    /// When the uplink gets the next packet.
    opens_at: Tick,
    wants_notice: bool,
    alarm: Alarm,
    waiting: VecDeque<Remainder>,
}

pub(super) struct Udp<M> {
    sockets: Vec<Socket>,
    datagrams: Pool<Datagram<M>>,
    /// The most payload in a packet.
    payload: u16,
    reports_missed: bool,
}

impl<M> Udp<M> {
    pub(super) fn new(hosts: usize, mtu: u16, reports_missed: bool) -> Self {
        let sockets = (0..hosts).map(|_| Socket::default()).collect();
        Self { sockets, datagrams: Pool::new(), payload: mtu - UDP_HEADER, reports_missed }
    }

    #[inline(always)]
    pub(super) fn send(&mut self, fabric: &mut Fabric, from: NodeId, to: NodeId, bytes: u64, class: Class, message: M) {
        let datagram = self.datagrams.insert(Datagram { message: Some(message), unsettled: 1, miss: None }) as u32;
        let socket = &mut self.sockets[from.index()];
        let remainder = Remainder { datagram, to, bytes, class };
        if bytes <= self.payload.into() && socket.waiting_bytes == 0 && socket.opens_at <= fabric.agenda.now {
            socket.opens_at = emit(fabric, from, &remainder, bytes as u16);
            if !socket.wants_notice {
                return;
            }
        } else {
            socket.waiting_bytes += bytes + bytes.div_ceil(self.payload.into()).max(1) * u64::from(UDP_HEADER);
            socket.waiting.push_back(remainder);
            self.drain(fabric, from);
        }
        self.set_alarm(fabric, from);
    }

    /// Hands all of a datagram to the uplink of a host that has just gone offline, and so has no socket.
    pub(super) fn send_last(&mut self, fabric: &mut Fabric, from: NodeId, to: NodeId, bytes: u64, message: M) {
        let packets = bytes.div_ceil(self.payload.into()).max(1);
        let datagram = Datagram { message: Some(message), unsettled: packets as u32, miss: None };
        let whole = Remainder { datagram: self.datagrams.insert(datagram) as u32, to, bytes, class: Class::Control };
        for before in (0..packets).map(|packet| packet * u64::from(self.payload)) {
            emit(fabric, from, &whole, (bytes - before).min(self.payload.into()) as u16);
        }
    }

    /// The datagrams under way, with their senders and receivers.
    pub(super) fn under_way(&self, fabric: &Fabric) -> impl Iterator<Item = (NodeId, NodeId, &M)> {
        let mut ends: BTreeMap<u32, (NodeId, NodeId)> = fabric.datagrams().collect();
        for (from, socket) in self.sockets.iter().enumerate() {
            ends.extend(socket.waiting.iter().map(|rest| (rest.datagram, (NodeId::new(from), rest.to))));
        }
        ends.into_iter()
            .filter_map(|(slot, (from, to))| Some((from, to, self.datagrams[slot as usize].message.as_ref()?)))
    }

    #[inline(never)]
    fn drain(&mut self, fabric: &mut Fabric, from: NodeId) {
        let socket = &mut self.sockets[from.index()];
        while socket.opens_at <= fabric.agenda.now
            && let Some(first) = socket.waiting.front_mut()
        {
            let payload = first.bytes.min(self.payload.into());
            socket.opens_at = emit(fabric, from, first, payload as u16);
            first.bytes -= payload;
            socket.waiting_bytes -= payload + u64::from(UDP_HEADER);
            if first.bytes > 0 {
                self.datagrams[first.datagram as usize].unsettled += 1;
            } else {
                socket.waiting.pop_front();
                prefetch(socket.waiting.get(2));
            }
        }
    }

    #[inline(always)]
    fn set_alarm(&mut self, fabric: &mut Fabric, node: NodeId) {
        let socket = &mut self.sockets[node.index()];
        let due = if socket.wants_notice || socket.waiting_bytes > 0 { socket.opens_at } else { NEVER };
        fabric.agenda.set(&mut socket.alarm, due, Kind::Socket, node.index());
    }

    #[inline]
    pub(super) fn notify_when_ready(&mut self, fabric: &mut Fabric, node: NodeId) {
        self.sockets[node.index()].wants_notice = true;
        self.set_alarm(fabric, node);
    }

    #[inline(always)]
    pub(super) fn on_alarm(&mut self, fabric: &mut Fabric, ticket: Ticket) -> Option<Event<M>> {
        let node = NodeId::new(ticket.index());
        if !fabric.agenda.rings(&mut self.sockets[node.index()].alarm, ticket) {
            return None;
        }
        if self.sockets[node.index()].waiting_bytes > 0 {
            self.drain(fabric, node);
        }
        let socket = &mut self.sockets[node.index()];
        if socket.opens_at <= fabric.agenda.now {
            return std::mem::take(&mut socket.wants_notice).then_some(Event::UplinkReady { node });
        }
        self.set_alarm(fabric, node);
        None
    }

    /// Notes the fate of one of a datagram's packets, and after the last says what became of the whole.
    #[inline(always)]
    pub(super) fn settle(&mut self, slot: u32, from: NodeId, to: NodeId, fate: Result<(), Miss>) -> Option<Event<M>> {
        let datagram = &mut self.datagrams[slot as usize];
        datagram.miss = datagram.miss.or(fate.err());
        datagram.unsettled -= 1;
        if datagram.unsettled > 0 {
            return None;
        }
        let message = datagram.message.take()?;
        let miss = datagram.miss;
        self.datagrams.release(slot as usize);
        match miss {
            None => Some(Event::Received { from, to, message }),
            Some(why) => self.missed(from, to, message, why),
        }
    }

    pub(super) fn missed(&self, from: NodeId, to: NodeId, message: M, why: Miss) -> Option<Event<M>> {
        self.reports_missed.then_some(Event::Missed { from, to, message, why })
    }

    #[inline]
    pub(super) fn prefetch_socket(&self, node: NodeId) {
        prefetch_at(&self.sockets, node.index());
    }

    #[inline]
    pub(super) fn prefetch_datagram(&self, slot: u32) {
        self.datagrams.prefetch(slot as usize);
    }

    /// The bytes in a host's socket, with the headers that they will get.
    pub(super) fn waiting_bytes(&self, node: NodeId) -> u64 {
        self.sockets[node.index()].waiting_bytes
    }

    pub(super) fn go_offline(&mut self, fabric: &mut Fabric, node: NodeId, events: &mut VecDeque<Event<M>>) {
        let socket = &mut self.sockets[node.index()];
        socket.opens_at = 0;
        socket.waiting_bytes = 0;
        socket.wants_notice = false;
        for remainder in std::mem::take(&mut socket.waiting) {
            events.extend(self.settle(remainder.datagram, node, remainder.to, Err(Miss::Unsent)));
        }
        self.set_alarm(fabric, node);
    }
}

/// Sends one packet, and returns when the next may follow: once this one has left or, while TCP keeps a queue at
/// the uplink, at half the link's rate. So neither transport starves the other.
#[inline]
fn emit(fabric: &mut Fabric, from: NodeId, of: &Remainder, payload: u16) -> Tick {
    let cargo = Cargo::Datagram(of.datagram);
    let bytes = payload + UDP_HEADER;
    let packet = Packet { from, to: of.to, cargo, bytes, class: of.class, is_resent: false };
    let departure = fabric.send(packet, Admission::Always).unwrap_or(NEVER);
    let uplink = fabric.uplink(from);
    if uplink.depth() == 0 { departure } else { departure.min(fabric.agenda.now + 2 * uplink.sending_time(bytes)) }
}
