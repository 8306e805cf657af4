//! The hosts and the fabric together, and the loop that runs their events.
//!
//! This is the only code that sees more than one host. It takes the next event, and hands it to the one host that it concerns.
//! Whoever runs the applications calls [`Network::next_event`] again and again, and acts through [`Network::sockets`].

use std::collections::BTreeMap;

use super::channel::Channel;
use super::config::{Background, Config, MTU_RANGE};
use super::event::{Event, Miss, Notice};
use super::event_queue::{EventKind, Scheduled};
use super::fabric::{Fabric, Stage, Travelling};
use super::host::HostState;
use super::interface::Interface;
use super::observer::{Captured, Observer};
use super::packet::{Packet, PayloadHandle};
use super::port::Port;
use super::sockets::Sockets;
use super::tcp::VisitedBundles;
use super::traffic::Traffic;
use crate::model::{NEVER, NodeId, Tick};
use crate::util::prefetch::prefetch;
use crate::util::random::{Keyed, mix};

/// With no more hosts and packets than these, all fit the cache, and prefetching costs more than it saves.
const CACHED_HOSTS: usize = 256;
const CACHED_PACKETS: usize = 4096;
/// The caller gets notice of a lull after so many packets of background flows, which take about a millisecond.
const PACKETS_PER_LULL: u32 = 1 << 13;

/// Hosts that exchange messages of the type `M`.
pub(crate) struct Network<'a, M> {
    hosts: Vec<HostState<M>>,
    fabric: Fabric<'a, M>,
    /// Whether a packet's way may end as it reaches a downlink.
    has_instant_downlinks: bool,
    /// The packets of background flows that have arrived since the last notice of a lull.
    packets_since_lull: u32,
}

impl<'a, M> Network<'a, M> {
    pub(crate) fn new(mut config: Config<'a>) -> Self {
        assert!(MTU_RANGE.contains(&config.mtu), "an MTU of {} bytes is too small", config.mtu);
        let accesses = std::mem::take(&mut config.hosts);
        let background = std::mem::take(&mut config.background);
        let Config { loss, seed, .. } = config;
        let fabric = Fabric::new(accesses.len(), config);
        let has_instant_downlinks = accesses.iter().any(|access| access.downlink.initial.is_infinite());
        let hosts = accesses.into_iter().enumerate().map(|(index, access)| {
            let channel = Channel::new(&loss, seed, index);
            HostState::new(Port::new(NodeId::new(index), access, fabric.queue.new_counter(index), channel))
        });
        let mut network = Self { hosts: hosts.collect(), fabric, has_instant_downlinks, packets_since_lull: 0 };
        let mut starts = Keyed::new(mix(seed ^ u64::from_le_bytes(*b"net.back")), 0);
        for flow in background {
            network.open_background(flow, starts.fraction());
        }
        network
    }

    /// Opens a flow that begins to send after this `part` of a round trip, so that the flows do not march in step.
    fn open_background(&mut self, Background { from, to, congestion }: Background, part: f64) {
        let start = (part * self.fabric.round_trip(from, to) as f64) as Tick;
        let senders_place = self.hosts[from.index()].background.next_place();
        let HostState { port, background, .. } = &mut self.hosts[to.index()];
        let receivers_place =
            background.open(&Interface { port, fabric: &mut self.fabric }, from, senders_place, congestion);
        let HostState { port, background, .. } = &mut self.hosts[from.index()];
        let interface = &mut Interface { port, fabric: &mut self.fabric };
        background.open(interface, to, receivers_place, congestion);
        background.send_from(interface, senders_place, start);
    }

    pub(crate) fn observe(&mut self, observer: &'a mut dyn Observer) {
        for host in &mut self.hosts {
            host.port.is_captured = observer.captures(host.port.id);
        }
        self.fabric.observer = Some(observer);
    }

    /// Starts to note when each link is busy.
    pub(crate) fn fit_gauges(&mut self) {
        self.fabric.fit_gauges(self.hosts.len());
    }

    pub(crate) fn gauges(&self) -> Option<&super::Gauges> {
        self.fabric.gauges.as_ref()
    }

    #[inline(always)]
    pub(crate) fn now(&self) -> Tick {
        self.fabric.queue.now
    }

    /// What the application on `host` acts through.
    #[inline(always)]
    pub(crate) fn sockets(&mut self, host: NodeId) -> Sockets<'_, 'a, M> {
        Sockets { host: &mut self.hosts[host.index()], fabric: &mut self.fabric }
    }

    /// Opens the far ends of the connections that were made with [`Sockets::open_established`].
    #[inline]
    pub(crate) fn finish_setting_up(&mut self) {
        if self.fabric.ends_to_open.is_empty() {
            return;
        }
        for (host, peer) in std::mem::take(&mut self.fabric.ends_to_open) {
            self.sockets(host).open_own_end(peer);
        }
    }

    /// Runs until something concerns an application. If nothing does before `limit`, it returns `None`, and the clock stays at the
    /// last thing that happened.
    pub(crate) fn next_event(&mut self, limit: Tick) -> Option<Event<M>> {
        loop {
            return Some(match self.next_notice(limit, |_| {})? {
                Notice::Datagram { from, to, slot } => Event::Received { from, to, message: self.take_datagram(slot) },
                Notice::Timer { node, token } => Event::Timer { node, token },
                Notice::UplinkReady { node } => Event::UplinkReady { node },
                Notice::Queued => self.take_queued(),
                Notice::Lull => continue,
            });
        }
    }

    /// The message of the datagram of which notice has just been given.
    #[inline(always)]
    pub(crate) fn take_datagram(&mut self, slot: u32) -> M {
        self.fabric.datagrams.take(slot)
    }

    /// The queued event of which notice has just been given.
    #[inline(always)]
    pub(crate) fn take_queued(&mut self) -> Event<M> {
        self.fabric.ready_events.pop_front().expect("notice is given only of an event that is queued")
    }

    /// Does what [`Network::next_event`] does, and leaves it to the caller to take the event. In a large network it also gives
    /// `hint` hosts that will probably have an event soon.
    #[inline(always)]
    pub(crate) fn next_notice(&mut self, limit: Tick, hint: impl Fn(NodeId)) -> Option<Notice> {
        if limit <= self.now() {
            return None;
        }
        loop {
            if !self.fabric.ready_events.is_empty() {
                return Some(Notice::Queued);
            }
            if !self.fabric.touched_connections.is_empty() {
                self.flush_connections();
                continue;
            }
            let is_beyond_the_cache = self.hosts.len() > CACHED_HOSTS || self.fabric.packets.len() > CACHED_PACKETS;
            if is_beyond_the_cache && let Some(host) = self.fetch_ahead() {
                hint(host);
            }
            let event = self.fabric.queue.pop_before(limit.min(NEVER))?;
            if let Some(notice) = self.run(event) {
                return Some(notice);
            }
        }
    }

    /// Lets the connections send that applications have written to.
    fn flush_connections(&mut self) {
        while let Some((host, connection)) = self.fabric.touched_connections.pop_front() {
            let HostState { port, tcp, .. } = &mut self.hosts[host.index()];
            tcp.flush(&mut Interface { port, fabric: &mut self.fabric }, connection);
        }
    }

    /// Has the cache fetch what the next few events will touch: first their packets, and then what those refer to. Returns the
    /// host that one of them will concern.
    #[inline(always)]
    fn fetch_ahead(&self) -> Option<NodeId> {
        let queue = &self.fabric.queue;
        let (near, far) = queue.upcoming()?;
        if far.kind() == EventKind::Socket {
            let host = self.hosts.get(queue.actor(far))?;
            prefetch(Some(&host.udp));
            prefetch(Some(&host.port));
            prefetch(Some(&host.port.counter));
        } else if far.kind() == EventKind::Packet {
            self.fabric.packets.prefetch(far.index());
        } else if far.kind() == EventKind::Timer {
            prefetch(Some(&self.hosts.get(queue.actor(far))?.timers));
        }
        match near.kind() {
            EventKind::Socket => Some(NodeId::new(queue.actor(near))),
            EventKind::Packet => self.fetch_for_packet(near.index()),
            EventKind::Timer => {
                let host = queue.actor(near);
                self.hosts[host].timers.prefetch();
                prefetch(Some(&self.hosts[host].port));
                prefetch(Some(&self.hosts[host].udp));
                Some(NodeId::new(host))
            }
            _ => None,
        }
    }

    /// Returns the packet's receiver if its next stage may be its last.
    #[inline(always)]
    fn fetch_for_packet(&self, slot: usize) -> Option<NodeId> {
        let Travelling { packet, stage, .. } = &self.fabric.packets[slot];
        let receiver = &self.hosts[packet.to.index()];
        prefetch(Some(&receiver.port.counter));
        if !(matches!(stage, Stage::Host(_)) || self.has_instant_downlinks) {
            return None;
        }
        match packet.payload {
            PayloadHandle::Datagram(slot) => self.fabric.datagrams.prefetch(slot),
            PayloadHandle::Segment(slot) => {
                self.fabric.segments.prefetch(slot);
                prefetch(Some(&receiver.tcp));
            }
            PayloadHandle::Quic(slot) => self.fabric.quic_headers.prefetch(slot as usize),
            PayloadHandle::Background(_) => return None,
        }
        Some(packet.to)
    }

    #[inline(always)]
    fn run(&mut self, event: Scheduled) -> Option<Notice> {
        let kind = event.id.kind();
        if kind == EventKind::Packet {
            return self.move_packet(event.id.index(), event.at);
        }
        let host = &mut self.hosts[self.fabric.queue.actor(event.id)];
        let HostState { port, udp, tcp, timers, quic, background } = host;
        let interface = &mut Interface { port, fabric: &mut self.fabric };
        match kind {
            EventKind::Socket => return udp.on_timer(interface, event),
            EventKind::Timer => {
                let token = timers.fire(interface.fabric, event)?;
                return Some(Notice::Timer { node: interface.host(), token });
            }
            EventKind::Turn => host.on_turn(&mut self.fabric, event),
            EventKind::Quic => quic.on_timer(interface, event),
            EventKind::Background => background.on_timer(interface, event),
            EventKind::Connection => tcp.on_timer(interface, event),
            EventKind::Capture | EventKind::Packet => self.capture_departure(event.id.index(), event.at),
        }
        None
    }

    /// Takes the packet in `slot` through its next stage, and hands it to its receiver if that is the last.
    #[inline(always)]
    fn move_packet(&mut self, slot: usize, now: Tick) -> Option<Notice> {
        let packet = self.fabric.packets[slot].packet;
        let HostState { port, tcp, quic, background, .. } = &mut self.hosts[packet.to.index()];
        let fate: Result<(), Miss> = self.fabric.advance(slot, port, now)?;
        if let Err(why) = fate {
            self.fabric.discard(&packet, why);
            return None;
        }
        if port.is_captured && !packet.is_background() {
            capture(&mut self.fabric, &packet, now);
        }
        match packet.payload {
            PayloadHandle::Datagram(slot) => self.fabric.settle_datagram(slot, packet.from, packet.to, fate),
            PayloadHandle::Segment(slot) => {
                tcp.receive(&mut Interface { port, fabric: &mut self.fabric }, packet.from, slot);
                None
            }
            PayloadHandle::Quic(slot) => {
                quic.receive(&mut Interface { port, fabric: &mut self.fabric }, packet.from, slot)
            }
            PayloadHandle::Background(slot) => {
                background.receive(&mut Interface { port, fabric: &mut self.fabric }, slot);
                self.packets_since_lull = (self.packets_since_lull + 1) % PACKETS_PER_LULL;
                (self.packets_since_lull == 0).then_some(Notice::Lull)
            }
        }
    }

    #[cold]
    fn capture_departure(&mut self, slot: usize, at: Tick) {
        let Travelling { packet, stage, .. } = self.fabric.packets[slot];
        if stage != Stage::Withdrawn {
            capture(&mut self.fabric, &packet, at);
        }
    }

    /// Moves the clock on to `time`, once `next_event(time)` has returned `None`.
    pub(crate) fn advance_to(&mut self, time: Tick) {
        debug_assert!(time <= self.now() || !self.has_work_now());
        self.fabric.queue.now = time.clamp(self.now(), NEVER);
    }

    fn has_work_now(&self) -> bool {
        !self.fabric.ready_events.is_empty() || !self.fabric.touched_connections.is_empty()
    }

    /// Whether nothing more will happen to an application unless one acts.
    pub(crate) fn is_idle(&self) -> bool {
        !self.fabric.has_pending_events() && !self.has_work_now()
    }

    /// A host that goes offline loses its queues, timers and connections, and sends each peer a reset.
    pub(crate) fn set_online(&mut self, host: NodeId, is_online: bool) {
        let host = &mut self.hosts[host.index()];
        if is_online {
            host.port.is_online = true;
        } else if host.port.is_online {
            host.go_offline(&mut self.fabric);
        }
    }

    /// Names the host, if any, that has just gone offline and whose control datagrams still leave.
    pub(crate) fn set_departing(&mut self, host: Option<NodeId>) {
        self.fabric.departing = host;
    }
}

/// What the results and the audit are made from. No host knows any of this.
impl<M> Network<'_, M> {
    /// Marks the present as a moment that may prove to be the end of the run, up to which traffic is counted.
    #[inline]
    pub(crate) fn mark_possible_end(&mut self) {
        self.fabric.log.mark(self.fabric.queue.now);
    }

    pub(crate) fn latest_mark(&self) -> Tick {
        self.fabric.log.latest_mark()
    }

    /// The traffic up to `end`, which is the latest mark or the present. It takes time in proportion to the number of hosts.
    pub(crate) fn traffic_until(&self, end: Tick) -> Traffic {
        let members = &self.hosts[..self.fabric.members];
        let uplink_bytes = members.iter().map(|host| host.port.own_bytes());
        self.fabric.log.until(end, uplink_bytes.collect(), self.fabric.core_bytes())
    }

    /// The bytes of the file's packets that uplinks have taken so far.
    pub(crate) fn data_bytes(&self) -> u64 {
        self.fabric.log.data_bytes()
    }

    /// The bytes that all uplinks have taken.
    pub(crate) fn bytes_accepted(&self) -> u64 {
        self.hosts.iter().map(|host| host.port.uplink.accepted_bytes()).sum()
    }

    /// The bytes of all the packets that have ended their way or are still on it. They are counted apart from those accepted.
    pub(crate) fn bytes_accounted_for(&self) -> u64 {
        self.fabric.bytes_accounted_for()
    }

    /// Calls `visit` with the sender, the receiver and the message of everything sent that has had no event yet.
    pub(crate) fn visit_messages_under_way(&self, mut visit: impl FnMut(NodeId, NodeId, &M)) {
        let mut datagrams: BTreeMap<u32, (NodeId, NodeId)> = BTreeMap::new();
        let mut bundles = VisitedBundles::default();
        for &Packet { from, to, payload, .. } in self.fabric.packets_under_way() {
            match payload {
                PayloadHandle::Datagram(slot) => _ = datagrams.insert(slot, (from, to)),
                PayloadHandle::Quic(slot) => {
                    datagrams.extend(self.fabric.quic_headers[slot as usize].datagram().map(|slot| (slot, (from, to))));
                }
                PayloadHandle::Background(_) => {}
                PayloadHandle::Segment(slot) => {
                    if let Some(bundle) = self.fabric.segments.bundle(slot) {
                        bundles.visit(bundle, |message| visit(from, to, message));
                    }
                }
            }
        }
        for host in &self.hosts {
            let waiting = host.udp.waiting_datagrams().chain(host.quic.waiting_datagrams());
            datagrams.extend(waiting.map(|(slot, to)| (slot, (host.port.id, to))));
            host.tcp.visit_messages(host.port.id, &mut bundles, &mut visit);
        }
        for (slot, (from, to)) in datagrams {
            if let Some(message) = self.fabric.datagrams.message(slot) {
                visit(from, to, message);
            }
        }
        for (from, to, message) in self.fabric.ready_events.iter().filter_map(Event::message) {
            visit(from, to, message);
        }
    }
}

#[cold]
fn capture<M>(fabric: &mut Fabric<'_, M>, packet: &Packet, at: Tick) {
    let segment = match packet.payload {
        PayloadHandle::Datagram(_) | PayloadHandle::Quic(_) => None,
        PayloadHandle::Segment(slot) | PayloadHandle::Background(slot) => Some(fabric.segments.header(slot)),
    };
    if let Some(observer) = &mut fabric.observer {
        observer.packet(at, &Captured { from: packet.from, to: packet.to, bytes: packet.bytes, segment });
    }
}

#[cfg(test)]
impl<M> Network<'_, M> {
    pub(crate) fn counters(&self) -> super::Counters {
        self.traffic_until(self.now()).counters
    }
}
