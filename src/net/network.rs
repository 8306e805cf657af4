//! The network as applications see it.

use std::collections::VecDeque;

use slab::Slab;

use super::agenda::{Kind, Ticket};
use super::channel::Jitter;
use super::config::{Config, MTU_RANGE};
use super::event::{Class, Event, Miss};
use super::fabric::{Cargo, Fabric, Packet, Paths};
use super::observer::{Captured, Observer};
use super::tcp::Tcp;
use super::time::{SECOND, ticks};
use super::traffic::Traffic;
use super::udp::Udp;
use crate::model::{NEVER, NodeId, Rate, Tick};

/// A host that leaves does not wait longer than this for its last datagrams to get out.
const LONGEST_FAREWELL: Tick = SECOND;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TimerId(Ticket);

struct Timer {
    ticket: Ticket,
    node: NodeId,
    /// The node's session in which it was set.
    session: u32,
    token: u64,
}

/// Hosts that exchange messages of type `M`. What an offline host is asked to do has no effect.
pub(crate) struct Network<'a, M> {
    fabric: Fabric<'a>,
    udp: Udp<M>,
    tcp: Tcp<'a, M>,
    /// Events of this moment that the application has yet to take.
    events: VecDeque<Event<M>>,
    timers: Slab<Timer>,
    /// How many timers will fire, by node and in all.
    timers_of: Vec<usize>,
    live_timers: usize,
    /// The host that has just gone offline, while it may send its last messages.
    departing: Option<NodeId>,
}

impl<'a, M> Network<'a, M> {
    pub(crate) fn new(config: Config<'a>) -> Self {
        let Config { hosts, latency, topology, loss, mtu, seed, .. } = config;
        assert!(MTU_RANGE.contains(&mtu), "an MTU of {mtu} bytes is too small");
        let count = hosts.len();
        let paths = Paths { latency, topology, jitter: Jitter::new(config.jitter.min(NEVER), seed), loss };
        Self {
            fabric: Fabric::new(hosts, paths, config.buffer, seed),
            udp: Udp::new(count, mtu, config.reports_missed),
            tcp: Tcp::new(count, mtu, config.initial_window, config.congestion),
            events: VecDeque::new(),
            timers: Slab::new(),
            timers_of: vec![0; count],
            live_timers: 0,
            departing: None,
        }
    }

    pub(crate) fn observe(&mut self, observer: &'a mut dyn Observer) {
        self.fabric.observe(observer);
    }

    pub(crate) fn now(&self) -> Tick {
        self.fabric.agenda.now
    }

    #[cfg(test)]
    pub(crate) fn next_event(&mut self, limit: Tick) -> Option<Event<M>> {
        self.next_event_with_hints(limit, |_| {})
    }

    /// Runs until something concerns an application. `None` if nothing does before `limit`; the clock then stays
    /// at the last thing that happened. In a large network, `hint` is given hosts that will probably have an event soon.
    #[inline(always)]
    pub(crate) fn next_event_with_hints(&mut self, limit: Tick, hint: impl Fn(NodeId)) -> Option<Event<M>> {
        if limit <= self.now() {
            return None;
        }
        loop {
            if !self.events.is_empty() {
                return self.events.pop_front();
            }
            if self.tcp.has_work() {
                self.tcp.flush(&mut self.fabric, &mut self.events);
                continue;
            }
            if self.fabric.is_beyond_the_cache() {
                self.fetch_ahead().into_iter().for_each(&hint);
            }
            let (at, ticket) = self.fabric.agenda.pop_before(limit.min(NEVER))?;
            if let Some(event) = self.run(at, ticket) {
                return Some(event);
            }
        }
    }

    /// Has the cache fetch what the next few entries will touch: first their packets, then what those refer to.
    /// Returns the host that one of them will concern.
    #[inline(always)]
    fn fetch_ahead(&self) -> Option<NodeId> {
        let (near, far) = self.fabric.agenda.upcoming()?;
        if far.kind() == Kind::Socket {
            self.udp.prefetch_socket(NodeId::new(far.index()));
            self.fabric.prefetch_uplink(NodeId::new(far.index()));
        } else if far.kind() == Kind::Packet {
            self.fabric.prefetch_packet(far.index());
        }
        match near.kind() {
            Kind::Socket => Some(NodeId::new(near.index())),
            Kind::Packet => {
                let arriving = self.fabric.prefetch_stage(near.index())?;
                match arriving.cargo {
                    Cargo::Datagram(slot) => self.udp.prefetch_datagram(slot),
                    Cargo::Segment(slot) => self.tcp.prefetch_segment(slot),
                }
                Some(arriving.to)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn run(&mut self, at: Tick, ticket: Ticket) -> Option<Event<M>> {
        match ticket.kind() {
            Kind::Packet => {
                let (packet, fate) = self.fabric.advance(ticket.index(), at)?;
                if self.fabric.is_captured(packet.to) && fate.is_ok() {
                    self.capture(at, &packet);
                }
                return self.settle(&packet, fate);
            }
            Kind::Socket => return self.udp.on_alarm(&mut self.fabric, ticket),
            Kind::Timer => {
                let Timer { node, token, .. } = self.take_timer(ticket)?;
                self.fabric.agenda.now = at;
                return Some(Event::Timer { node, token });
            }
            Kind::Turn => self.tcp.on_turn(&mut self.fabric, ticket, &mut self.events),
            Kind::Connection => self.tcp.on_alarm(&mut self.fabric, ticket, &mut self.events),
            Kind::Capture => self.capture(at, &self.fabric.packet(ticket.index())?),
        }
        None
    }

    #[inline(always)]
    fn settle(&mut self, packet: &Packet, fate: Result<(), Miss>) -> Option<Event<M>> {
        match (packet.cargo, fate) {
            (Cargo::Datagram(slot), _) => return self.udp.settle(slot, packet.from, packet.to, fate),
            (Cargo::Segment(slot), Ok(())) => self.tcp.receive(&mut self.fabric, packet, slot, &mut self.events),
            (Cargo::Segment(slot), Err(_)) => self.tcp.discard(slot),
        }
        None
    }

    #[cold]
    fn capture(&mut self, at: Tick, &Packet { from, to, bytes, cargo, .. }: &Packet) {
        let segment = match cargo {
            Cargo::Datagram(_) => None,
            Cargo::Segment(slot) => Some(self.tcp.segment(slot)),
        };
        if let Some(observer) = &mut self.fabric.observer {
            observer.packet(at, &Captured { from, to, bytes, segment });
        }
    }

    /// Moves the clock on to `time`, once `next_event(time)` has returned `None`.
    pub(crate) fn advance_to(&mut self, time: Tick) {
        debug_assert!(time <= self.now() || (self.events.is_empty() && !self.tcp.has_work()));
        self.fabric.agenda.now = time.clamp(self.now(), NEVER);
    }

    /// Whether nothing more will happen unless an application acts.
    pub(crate) fn is_idle(&self) -> bool {
        let is_waiting = self.live_timers > 0 || self.fabric.agenda.has_alarms() || self.fabric.has_moving_packets();
        !is_waiting && self.events.is_empty() && !self.tcp.has_work()
    }

    /// A time in the past means now.
    pub(crate) fn set_timer(&mut self, node: NodeId, at: Tick, token: u64) -> TimerId {
        if !self.is_online(node) || at >= NEVER {
            return TimerId(Ticket::default());
        }
        let ticket = self.fabric.agenda.push(at.max(self.now()), Kind::Timer, self.timers.vacant_key());
        self.timers.insert(Timer { ticket, node, session: self.fabric.session(node), token });
        self.timers_of[node.index()] += 1;
        self.live_timers += 1;
        TimerId(ticket)
    }

    /// Does nothing if the timer has fired or died.
    pub(crate) fn cancel_timer(&mut self, timer: TimerId) {
        self.take_timer(timer.0);
    }

    fn take_timer(&mut self, ticket: Ticket) -> Option<Timer> {
        self.timers.get(ticket.index()).filter(|timer| timer.ticket == ticket)?;
        let timer = self.timers.remove(ticket.index());
        (timer.session == self.fabric.session(timer.node)).then(|| {
            self.timers_of[timer.node.index()] -= 1;
            self.live_timers -= 1;
            timer
        })
    }

    /// Sends `bytes` of payload over UDP, in as many packets as it takes. A host's datagrams leave in order.
    #[inline(always)]
    pub(crate) fn send_datagram(&mut self, from: NodeId, to: NodeId, bytes: u64, class: Class, message: M) {
        if self.is_online(from) {
            self.udp.send(&mut self.fabric, from, to, bytes, class, message);
        } else {
            self.send_from_offline(from, to, bytes, class, message);
        }
    }

    #[cold]
    fn send_from_offline(&mut self, from: NodeId, to: NodeId, bytes: u64, class: Class, message: M) {
        let is_farewell = self.departing == Some(from) && class == Class::Control;
        if is_farewell && self.uplink_backlog(from) < LONGEST_FAREWELL {
            self.udp.send_last(&mut self.fabric, from, to, bytes, message);
        } else {
            self.events.extend(self.udp.missed(from, to, message, Miss::Unsent));
        }
    }

    /// Names the host, if any, that has just gone offline and whose control datagrams still leave.
    pub(crate) fn set_departing(&mut self, node: Option<NodeId>) {
        self.departing = node;
    }

    /// Asks for one `UplinkReady`, when a new datagram would not wait for an earlier one. An infinite uplink is
    /// always ready, so a sender that never runs out must pace itself there.
    #[inline]
    pub(crate) fn notify_when_ready(&mut self, node: NodeId) {
        if self.is_online(node) {
            self.udp.notify_when_ready(&mut self.fabric, node);
        }
    }

    /// How long the uplink's queue and the waiting datagrams take at the present rate; at most `NEVER`.
    pub(crate) fn uplink_backlog(&self, node: NodeId) -> Tick {
        let waiting = match self.udp.waiting_bytes(node) {
            0 => 0,
            bytes => ticks(8.0 * bytes as f64 / self.uplink_rate(node)),
        };
        (self.fabric.uplink(node).backlog(self.now()) + waiting).min(NEVER)
    }

    pub(crate) fn uplink_rate(&self, node: NodeId) -> Rate {
        self.fabric.uplink(node).rate(self.now())
    }

    /// The bytes that have come through a host's downlink, unless that takes no time, and the link's present rate.
    pub(crate) fn downlink_state(&self, node: NodeId) -> (u64, Rate) {
        let downlink = self.fabric.downlink(node);
        (downlink.bytes_carried(self.now()), downlink.rate(self.now()))
    }

    /// Opens the pair's connection, unless `from` has it.
    pub(crate) fn connect(&mut self, from: NodeId, to: NodeId) {
        if self.is_online(from) {
            self.tcp.connect(&self.fabric, from, to);
        }
    }

    /// Gives two hosts a connection whose handshake is long past. It acts on both at once, so it is for setting up.
    pub(crate) fn open_established(&mut self, a: NodeId, b: NodeId) {
        for (from, to) in [(a, b), (b, a)] {
            if self.is_online(from) {
                self.tcp.open_established(&self.fabric, from, to);
            }
        }
    }

    /// Queues a message of at least one byte on the pair's connection, which it opens if need be.
    pub(crate) fn send_message(&mut self, from: NodeId, to: NodeId, bytes: u64, class: Class, message: M) {
        if self.is_online(from) {
            self.tcp.send(&self.fabric, from, to, bytes.max(1), class, message);
        } else {
            self.events.push_back(Event::Missed { from, to, message, why: Miss::Unsent });
        }
    }

    /// Asks for one `Writable`, when every queued byte has been sent once and the window has room. Opens the
    /// connection if need be. The request ends with the connection.
    pub(crate) fn notify_when_writable(&mut self, from: NodeId, to: NodeId) {
        if self.is_online(from) {
            self.tcp.notify_when_writable(&self.fabric, from, to);
        }
    }

    pub(crate) fn unsent_bytes(&self, from: NodeId, to: NodeId) -> u64 {
        self.tcp.unsent_bytes(from, to)
    }

    /// Cancels the messages of which no byte has been sent and that `keep` refuses.
    pub(crate) fn retain_unsent(&mut self, from: NodeId, to: NodeId, keep: impl FnMut(&M) -> bool) {
        self.tcp.retain_unsent(from, to, keep);
    }

    /// What is queued still arrives, and then the peer gets `Closed`. `from` hears no more of this connection.
    pub(crate) fn close(&mut self, from: NodeId, to: NodeId) {
        self.tcp.close(from, to);
        self.withhold_events(Miss::Closed, |event| match *event {
            Event::Writable { node, peer } | Event::Closed { node, peer } => (node, peer) == (from, to),
            Event::Received { from: peer, to: node, .. } => (node, peer) == (from, to),
            _ => false,
        });
    }

    /// Keeps the waiting events that `is_void` from their hosts.
    fn withhold_events(&mut self, why: Miss, is_void: impl Fn(&Event<M>) -> bool) {
        if self.events.iter().any(&is_void) {
            let events = std::mem::take(&mut self.events).into_iter();
            self.events =
                events.filter_map(|event| if is_void(&event) { event.unheard(why) } else { Some(event) }).collect();
        }
    }

    pub(crate) fn is_online(&self, node: NodeId) -> bool {
        self.fabric.is_online(node)
    }

    /// A host that goes offline loses its queues, timers and connections, and sends each peer a reset.
    pub(crate) fn set_online(&mut self, node: NodeId, is_online: bool) {
        if is_online {
            self.fabric.go_online(node);
        } else if self.is_online(node) {
            self.go_offline(node);
        }
    }

    fn go_offline(&mut self, node: NodeId) {
        self.withhold_events(Miss::Offline, |event| event.host() == Some(node));
        self.live_timers -= std::mem::take(&mut self.timers_of[node.index()]);
        for packet in self.fabric.go_offline(node) {
            let missed = self.settle(&packet, Err(Miss::Unsent));
            self.events.extend(missed);
        }
        self.udp.go_offline(&mut self.fabric, node, &mut self.events);
        self.tcp.go_offline(&mut self.fabric, node);
    }

    /// Marks the present as a moment that may prove to be the end of the run.
    #[inline]
    pub(crate) fn mark(&mut self) {
        self.fabric.log.mark(self.fabric.agenda.now);
    }

    pub(crate) fn latest_mark(&self) -> Tick {
        self.fabric.log.latest_mark()
    }

    /// The traffic up to the latest mark. It takes time in proportion to the number of hosts.
    pub(crate) fn marked_traffic(&self) -> Traffic {
        self.fabric.traffic_until(self.latest_mark())
    }

    /// The bytes of the file's packets that uplinks have taken so far.
    pub(crate) fn data_bytes(&self) -> u64 {
        self.fabric.log.data_bytes()
    }

    /// What has left a host's uplink, with headers.
    pub(crate) fn bytes_sent_by(&self, node: NodeId) -> u64 {
        self.fabric.uplink(node).bytes_carried(self.now())
    }

    /// The bytes that a host's uplink has taken so far.
    pub(crate) fn accepted_bytes(&self, node: NodeId) -> u64 {
        self.fabric.uplink(node).accepted_bytes()
    }

    /// The bytes that uplinks have taken, and those of all the packets that have ended their way or are still on it.
    pub(crate) fn byte_balance(&self) -> (u64, u64) {
        self.fabric.byte_balance()
    }

    /// Every datagram and message that has had no event yet, with its sender and receiver.
    pub(crate) fn under_way(&self) -> impl Iterator<Item = (NodeId, NodeId, &M)> {
        let waiting = self.events.iter().filter_map(Event::message);
        self.udp.under_way(&self.fabric).chain(self.tcp.under_way()).chain(waiting)
    }
}

#[cfg(test)]
impl<M> Network<'_, M> {
    pub(crate) fn counters(&self) -> super::Counters {
        self.fabric.traffic_until(self.now()).counters
    }

    /// What each of the topology's links has carried, with headers.
    pub(crate) fn link_bytes(&self) -> Vec<u64> {
        self.fabric.traffic_until(self.now()).link_bytes
    }
}
