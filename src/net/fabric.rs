//! All that lies between the hosts, and the way of a packet across it.
//!
//! A packet goes through its sender's uplink, the links of the core, the pair's latency, the receiver's loss channel and the
//! receiver's downlink. Every link is first in, first out, so a packet's departure is known as it joins the queue, and it needs
//! one event for each link that it enters.
//!
//! The fabric holds no host's state. A step that touches an access link is given that one host's [`Port`].

use std::borrow::Cow;
use std::collections::VecDeque;

use super::channel::Jitter;
use super::config::{Config, InitialWindow, TransportSettings};
use super::datagrams::Datagrams;
use super::event::{Event, Miss, Notice};
use super::event_queue::{EventCounter, EventKind, EventQueue};
use super::gauge::Gauges;
use super::link::Link;
use super::observer::{Observer, QueueId};
use super::packet::{Admission, Packet, PayloadHandle};
use super::pool::Pool;
use super::port::Port;
use super::quic;
use super::segment::ConnectionId;
use super::tcp::Segments;
use super::time::ticks;
use super::traffic::{Passage, TrafficLog};
use crate::model::{LinkId, Loss, NEVER, NodeId, QueueLimit, Tick, Topology, UplinkQueue};

/// What a packet reaches next.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// This link of the core.
    Core(u32),
    Downlink,
    /// The receiver, if it is still in this session.
    Host(u32),
    /// Nothing, since its uplink has stopped for good. It has no event.
    Stuck,
    /// Nothing, since its sender went offline before it had left. Only its event is left.
    Withdrawn,
}

#[derive(Clone, Copy)]
pub(super) struct Travelling {
    pub packet: Packet,
    pub stage: Stage,
    /// How long its sender's uplink needed for it, in nanoseconds. Only bursts of loss need that, and only roughly.
    uplink_time: f32,
}

/// A link of the core, which schedules events in its own name.
struct CoreQueue {
    link: Link,
    latency: Tick,
    counter: EventCounter,
    /// The part of what the link has taken that belongs to background flows.
    background_bytes: u64,
}

/// How much of what is pending belongs to background flows, and so keeps no run going.
#[derive(Default)]
pub(super) struct BackgroundShare {
    pub timers: usize,
    /// The packets that are moving.
    packets: usize,
}

pub(super) struct Fabric<'a, M> {
    pub queue: EventQueue,
    /// Events of this moment that applications have yet to take.
    pub ready_events: VecDeque<Event<M>>,
    /// Connections that send once the applications have had their say, so that messages and acknowledgements share segments.
    pub touched_connections: VecDeque<(NodeId, ConnectionId)>,
    /// The second ends of connections that were made beforehand, each as its host and its peer, until they are opened.
    pub ends_to_open: Vec<(NodeId, NodeId)>,
    /// How many timers of applications will fire.
    pub pending_timers: usize,
    /// The host that has just gone offline, while it may send its last messages.
    pub departing: Option<NodeId>,
    pub packets: Pool<Travelling>,
    pub datagrams: Datagrams<M>,
    pub segments: Segments<M>,
    pub quic_headers: Pool<quic::Header>,
    pub mtu: u16,
    pub transport: TransportSettings<'a>,
    pub background: BackgroundShare,
    pub log: TrafficLog,
    pub observer: Option<&'a mut dyn Observer>,
    /// When each link was busy, if the run is to be explained.
    pub gauges: Option<Gauges>,
    latency: Box<dyn Fn(NodeId, NodeId) -> Tick + 'a>,
    jitter: Option<Jitter>,
    topology: Option<Cow<'a, Topology>>,
    /// The hosts that run applications. They come first.
    pub members: usize,
    core: Vec<CoreQueue>,
    loss: Loss,
    is_lossy: bool,
    queue_limit: QueueLimit,
    /// How many packets are stuck or withdrawn.
    motionless: usize,
    /// The bytes of the packets whose way has ended, whatever became of them.
    settled_bytes: u64,
}

impl<'a, M> Fabric<'a, M> {
    /// The fabric between so many `hosts`. Their access links in `config` are not used.
    pub(super) fn new(hosts: usize, config: Config<'a>) -> Self {
        let links = config.topology.as_deref().map_or(&[][..], Topology::links);
        let queue = EventQueue::new(hosts, hosts + links.len());
        let core = links.iter().zip(hosts..).map(|(link, actor)| CoreQueue {
            link: Link::new(link.capacity.into()),
            latency: ticks(link.latency),
            counter: queue.new_counter(actor),
            background_bytes: 0,
        });
        let Config { initial_window, congestion, stack, .. } = config;
        let takes_turns = config.uplink_queue == UplinkQueue::Host || initial_window == InitialWindow::Unlimited;
        Self {
            core: core.collect(),
            queue,
            ready_events: VecDeque::new(),
            touched_connections: VecDeque::new(),
            ends_to_open: Vec::new(),
            pending_timers: 0,
            departing: None,
            packets: Pool::new(),
            datagrams: Datagrams::new(),
            segments: Segments::new(),
            mtu: config.mtu,
            quic_headers: Pool::new(),
            transport: TransportSettings { initial_window, congestion, stack, takes_turns },
            background: BackgroundShare::default(),
            members: hosts - config.strangers,
            log: TrafficLog::default(),
            observer: None,
            gauges: None,
            latency: config.latency,
            jitter: Jitter::new(config.jitter.min(NEVER), config.seed),
            topology: config.topology,
            loss: config.loss,
            is_lossy: config.loss.mean() > 0.0,
            queue_limit: config.buffer,
            motionless: 0,
            settled_bytes: 0,
        }
    }

    /// Puts a packet on the uplink of `sender`, and returns when it will have left; `None` if it is dropped.
    #[inline]
    pub(super) fn send(&mut self, sender: &mut Port, packet: Packet, admission: Admission) -> Option<Tick> {
        let now = self.queue.now;
        let slot = self.packets.vacant_slot();
        let limit = if admission == Admission::Always { QueueLimit::Unlimited } else { self.queue_limit };
        let departure = sender.uplink.offer(now, slot, packet.bytes, limit);
        if let Some(observer) = &mut self.observer
            && packet.from.index() < self.members
        {
            observer.queue(now, QueueId::Uplink(packet.from), sender.uplink.depth());
        }
        self.gauge(QueueId::Uplink(packet.from), now, departure);
        let departure = self.count_sending(sender, &packet, departure)?;
        if departure == NEVER {
            self.packets.insert(Travelling { packet, stage: Stage::Stuck, uplink_time: 0.0 });
            self.motionless += 1;
            return Some(NEVER);
        }
        if sender.is_captured && !packet.is_background() {
            self.queue.push(&mut sender.counter, departure, EventKind::Capture, slot);
        }
        let first_link = self.topology.as_ref().and_then(|topology| topology.path(packet.from, packet.to).next());
        let (stage, arrival) = self.head_for(first_link, &packet, departure);
        self.queue.push(&mut sender.counter, arrival, EventKind::Packet, slot);
        let uplink_time = if self.loss.enter > 0.0 { sender.uplink.sending_time(packet.bytes) as f32 } else { 0.0 };
        self.packets.insert(Travelling { packet, stage, uplink_time });
        Some(departure)
    }

    /// Tells the gauges, if there are any, of a packet that was offered to `link`.
    #[inline(always)]
    fn gauge(&mut self, link: QueueId, now: Tick, departure: Option<Tick>) {
        if let (Some(gauges), Some(departure)) = (&mut self.gauges, departure) {
            gauges.note(link, now, departure);
        }
    }

    /// Has gauges follow the links of the core and of so many `hosts`.
    pub(super) fn fit_gauges(&mut self, hosts: usize) {
        self.gauges = Some(Gauges::new(hosts, self.core.len()));
    }

    /// Counts a packet that was offered to the uplink of `sender`, and hands its `departure` back.
    #[inline(always)]
    fn count_sending(&mut self, sender: &mut Port, packet: &Packet, departure: Option<Tick>) -> Option<Tick> {
        let now = self.queue.now;
        let sent = Passage::Sent { from: packet.from, class: packet.class, is_resent: packet.is_resent };
        match (departure, packet.is_background()) {
            (Some(departure), false) => self.log.record(sent, packet.bytes, departure, now),
            (None, false) => {
                self.log.record(sent, 0, now, now);
                self.log.record(Passage::Dropped, 0, now, now);
            }
            (Some(departure), true) => {
                sender.background_bytes += u64::from(packet.bytes);
                self.background.packets += usize::from(departure < NEVER);
            }
            (None, true) => {}
        }
        departure
    }

    /// The next stage of a packet that is ready at `time`, and when it gets there: `link`, or without one the downlink.
    #[inline(always)]
    fn head_for(&self, link: Option<LinkId>, packet: &Packet, time: Tick) -> (Stage, Tick) {
        if let Some(link) = link {
            return (Stage::Core(link as u32), time.min(NEVER));
        }
        let jitter = self.jitter.as_ref().map_or(0, |jitter| jitter.delay(packet.from, packet.to, time));
        let latency = (self.latency)(packet.from, packet.to).min(NEVER);
        let delay = (latency + jitter).min(NEVER);
        (Stage::Downlink, (time + delay).min(NEVER))
    }

    /// Takes the packet in `slot` through the stage that it reaches at `now`. If its way ends there, it returns its fate.
    #[inline(always)]
    pub(super) fn advance(&mut self, slot: usize, receiver: &mut Port, now: Tick) -> Option<Result<(), Miss>> {
        let Travelling { packet, stage, .. } = self.packets[slot];
        let next_stage = match stage {
            Stage::Core(link) => self.cross(link as LinkId, &packet, slot, now).map(Some),
            Stage::Downlink => self.enter_downlink(receiver, &packet, slot, now),
            Stage::Host(session) if session == receiver.session => Ok(None),
            Stage::Host(_) => Err(Miss::Offline),
            Stage::Stuck | Stage::Withdrawn => {
                self.packets.release(slot);
                self.motionless -= 1;
                return None;
            }
        };
        self.queue.now = now;
        let fate = match next_stage {
            Ok(Some(stage)) => {
                self.packets[slot].stage = stage;
                return None;
            }
            Ok(None) => Ok(()),
            Err(why) => Err(why),
        };
        self.packets.release(slot);
        self.settled_bytes += u64::from(packet.bytes);
        if packet.is_background() {
            self.background.packets -= 1;
        }
        Some(fate)
    }

    fn cross(&mut self, id: LinkId, packet: &Packet, slot: usize, now: Tick) -> Result<Stage, Miss> {
        let CoreQueue { link, latency, background_bytes, .. } = &mut self.core[id];
        let departure = link.offer(now, slot, packet.bytes, self.queue_limit);
        match departure {
            Some(_) if packet.is_background() => *background_bytes += u64::from(packet.bytes),
            Some(departure) => self.log.record(Passage::Crossed(id as u32), packet.bytes, departure, now),
            None => {}
        }
        if let Some(observer) = &mut self.observer {
            observer.queue(now, QueueId::Core(id), link.depth());
        }
        let at_far_end = departure.map(|departure| (departure + *latency).min(NEVER));
        self.gauge(QueueId::Core(id), now, departure);
        let at_far_end = self.unless_dropped(packet, at_far_end, now)?;
        let next_link = self.topology.as_ref().and_then(|core| core.next_link(core.links[id].to, core.site(packet.to)));
        let (stage, arrival) = self.head_for(next_link, packet, at_far_end);
        self.queue.push(&mut self.core[id].counter, arrival, EventKind::Packet, slot);
        Ok(stage)
    }

    /// Returns `Ok(None)` if the downlink takes no time, so that the packet has arrived.
    #[inline(always)]
    fn enter_downlink(
        &mut self,
        receiver: &mut Port,
        packet: &Packet,
        slot: usize,
        now: Tick,
    ) -> Result<Option<Stage>, Miss> {
        if !receiver.is_online && !packet.is_background() {
            return Err(Miss::Offline);
        }
        if self.is_lossy && self.loses(receiver, slot, now) {
            self.count_failure(packet, Passage::Lost, now);
            return Err(Miss::Lost);
        }
        if receiver.downlink.is_always_instant() {
            return Ok(None);
        }
        let departure = receiver.downlink.offer(now, slot, packet.bytes, self.queue_limit);
        if let Some(observer) = &mut self.observer {
            observer.queue(now, QueueId::Downlink(packet.to), receiver.downlink.depth());
        }
        self.gauge(QueueId::Downlink(packet.to), now, departure);
        let departure = self.unless_dropped(packet, departure, now)?;
        self.queue.push(&mut receiver.counter, departure, EventKind::Packet, slot);
        Ok(Some(Stage::Host(receiver.session)))
    }

    #[inline]
    fn loses(&self, receiver: &mut Port, slot: usize, now: Tick) -> bool {
        let has_bursts = self.loss.enter > 0.0;
        if has_bursts {
            let Travelling { packet, uplink_time, .. } = self.packets[slot];
            let silence = now - receiver.last_arrival;
            receiver.last_arrival = now;
            let sending_time = receiver.downlink.sending_time(packet.bytes).max(uplink_time as Tick);
            receiver.channel.wait(&self.loss, silence, sending_time);
        }
        receiver.channel.loses(&self.loss)
    }

    /// A full queue drops a packet, and so does a link that has stopped for good.
    #[inline]
    fn unless_dropped(&mut self, packet: &Packet, departure: Option<Tick>, now: Tick) -> Result<Tick, Miss> {
        match departure {
            Some(departure) if departure < NEVER => Ok(departure),
            _ => {
                self.count_failure(packet, Passage::Dropped, now);
                Err(Miss::QueueFull)
            }
        }
    }

    fn count_failure(&mut self, packet: &Packet, passage: Passage, now: Tick) {
        if !packet.is_background() {
            self.log.record(passage, 0, now, now);
        }
    }

    /// Empties the queues of a host that goes offline. The packets that had not left its uplink are missed.
    pub(super) fn empty_queues(&mut self, port: &mut Port) {
        let now = self.queue.now;
        port.downlink.clear(now);
        if port.uplink.unsent(now).next().is_some() {
            self.log.withdraw(port.id, now);
        }
        for queued in port.uplink.clear(now) {
            let slot = queued.packet as usize;
            let Travelling { packet, stage, .. } = self.packets[slot];
            if packet.is_background() {
                port.background_bytes -= u64::from(packet.bytes);
                self.background.packets -= usize::from(stage != Stage::Stuck);
            }
            if stage == Stage::Stuck {
                self.packets.release(slot);
                self.motionless -= 1;
            } else {
                self.packets[slot].stage = Stage::Withdrawn;
                self.motionless += 1;
            }
            self.discard(&packet, Miss::Unsent);
        }
    }

    /// Frees what a packet carried that will not arrive, and reports the messages that are lost with it.
    pub(super) fn discard(&mut self, packet: &Packet, why: Miss) {
        match packet.payload {
            PayloadHandle::Datagram(slot) => _ = self.settle_datagram(slot, packet.from, packet.to, Err(why)),
            PayloadHandle::Quic(slot) => {
                if let Some(datagram) = self.take_quic_header(slot).datagram() {
                    self.settle_datagram(datagram, packet.from, packet.to, Err(why));
                }
            }
            PayloadHandle::Segment(slot) | PayloadHandle::Background(slot) => {
                if let Some(bundle) = self.segments.remove(slot) {
                    self.miss_messages(packet.from, packet.to, bundle.release());
                }
            }
        }
    }

    /// Frees the slot of a QUIC packet whose way has ended.
    pub(super) fn take_quic_header(&mut self, slot: u32) -> quic::Header {
        self.quic_headers.release(slot as usize);
        self.quic_headers[slot as usize]
    }

    /// Notes the fate of one of a datagram's packets. After the last, it gives notice of the datagram or reports it as missed.
    #[inline(always)]
    pub(super) fn settle_datagram(
        &mut self,
        slot: u32,
        from: NodeId,
        to: NodeId,
        fate: Result<(), Miss>,
    ) -> Option<Notice> {
        let Err(why) = self.datagrams.settle(slot, fate)? else { return Some(Notice::Datagram { from, to, slot }) };
        let message = self.datagrams.take(slot);
        self.ready_events.push_back(Event::Missed { from, to, message, why });
        None
    }

    /// Reports messages of a connection that has ended as missed.
    pub(super) fn miss_messages(&mut self, from: NodeId, to: NodeId, messages: impl IntoIterator<Item = M>) {
        for message in messages {
            self.ready_events.push_back(Event::Missed { from, to, message, why: Miss::Closed });
        }
    }

    /// Keeps the ready events that `is_void` from their hosts. Their messages are missed, for the reason `why`.
    pub(super) fn withhold_events(&mut self, why: Miss, is_void: impl Fn(&Event<M>) -> bool) {
        if !self.ready_events.iter().any(&is_void) {
            return;
        }
        for event in std::mem::take(&mut self.ready_events) {
            let kept = if is_void(&event) { event.unheard(why) } else { Some(event) };
            self.ready_events.extend(kept);
        }
    }

    /// The time from `a` to `b` and back, without queues, jitter or the time to send.
    pub(super) fn round_trip(&self, a: NodeId, b: NodeId) -> Tick {
        let one_way = |from: NodeId, to: NodeId| {
            let links = self.topology.iter().flat_map(|topology| topology.path(from, to));
            links.fold((self.latency)(from, to).min(NEVER), |sum, link| (sum + self.core[link].latency).min(NEVER))
        };
        (one_way(a, b) + one_way(b, a)).min(NEVER)
    }

    /// Whether any packet is moving or any timer is set, beside those of background flows.
    pub(super) fn has_pending_events(&self) -> bool {
        let has_timers = self.pending_timers > 0 || self.queue.lazy_timers_set() > self.background.timers;
        has_timers || self.packets.len() > self.motionless + self.background.packets
    }

    /// The packets that have been sent, and whose way has not ended.
    pub(super) fn packets_under_way(&self) -> impl Iterator<Item = &Packet> {
        let under_way = self.packets.iter().filter(|travelling| travelling.stage != Stage::Withdrawn);
        under_way.map(|travelling| &travelling.packet)
    }

    /// The bytes of all the packets that have ended their way or are still on it.
    pub(super) fn bytes_accounted_for(&self) -> u64 {
        self.settled_bytes + self.packets_under_way().map(|packet| u64::from(packet.bytes)).sum::<u64>()
    }

    /// The bytes that each link of the core has accepted, without those of background flows.
    pub(super) fn core_bytes(&self) -> Vec<u64> {
        self.core.iter().map(|queue| queue.link.accepted_bytes() - queue.background_bytes).collect()
    }
}
