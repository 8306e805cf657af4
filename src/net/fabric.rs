//! Carries packets: through the sender's uplink, the core, the pair's latency and the receiver's downlink.

use super::agenda::{Agenda, Kind};
use super::channel::{Channel, Jitter};
use super::config::{Access, Buffer};
use super::event::{Class, Miss};
use super::link::Link;
use super::observer::{Observer, QueueId};
use super::pool::Pool;
use super::time::ticks;
use super::traffic::{Passage, Traffic, TrafficLog};
use crate::model::{LinkId, Loss, NEVER, NodeId, Tick, Topology};
use crate::util::prefetch::{prefetch, prefetch_at};

/// With no more hosts and packets than these, prefetching costs more than it saves.
const CACHED_HOSTS: usize = 256;
const CACHED_PACKETS: usize = 4096;

/// Where its transport keeps a packet's content.
#[derive(Clone, Copy, Debug)]
pub(super) enum Cargo {
    Datagram(u32),
    Segment(u32),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Packet {
    pub from: NodeId,
    pub to: NodeId,
    pub cargo: Cargo,
    pub bytes: u16,
    pub class: Class,
    pub is_resent: bool,
}

/// What a packet reaches next.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Core(u32),
    Downlink,
    /// The receiver, if it is still in this session.
    Host(u32),
    /// Its uplink has stopped for good, so it is not on the agenda.
    Stuck,
    /// It was taken back, and only its entry on the agenda is left.
    Withdrawn,
}

/// What a full uplink does with a packet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admission {
    DropTail,
    /// Takes it, because its sender paces itself.
    Always,
}

/// Sending a packet and receiving one each touch one cache line of this, unless it meets a queue.
#[repr(C, align(64))]
struct Host {
    uplink: Link,
    chain: Channel,
    /// How often it has gone offline.
    session: u32,
    is_online: bool,
    is_captured: bool,
    downlink: Link,
}

/// The way between the access links.
pub(super) struct Paths<'a> {
    pub latency: Box<dyn Fn(NodeId, NodeId) -> Tick + 'a>,
    pub topology: Option<&'a Topology>,
    pub jitter: Option<Jitter>,
    pub loss: Loss,
}

pub(super) struct Fabric<'a> {
    pub agenda: Agenda,
    pub observer: Option<&'a mut dyn Observer>,
    hosts: Vec<Host>,
    has_instant_downlinks: bool,
    is_lossy: bool,
    /// By host, when a packet last met its loss chain. Only bursts of loss need it.
    last_arrivals: Vec<Tick>,
    /// The topology's links, with their latencies.
    core: Vec<(Link, Tick)>,
    paths: Paths<'a>,
    buffer: Buffer,
    packets: Pool<(Packet, Stage)>,
    /// Packets that are stuck or withdrawn.
    motionless: usize,
    pub log: TrafficLog,
    /// The bytes of the packets whose way has ended, whatever became of them.
    settled_bytes: u64,
}

impl<'a> Fabric<'a> {
    pub(super) fn new(hosts: Vec<Access>, paths: Paths<'a>, buffer: Buffer, seed: u64) -> Self {
        let host = |(index, access): (usize, Access)| Host {
            uplink: Link::new(access.uplink),
            downlink: Link::new(access.downlink),
            chain: Channel::new(&paths.loss, seed, index),
            session: 0,
            is_online: true,
            is_captured: false,
        };
        let links = paths.topology.iter().flat_map(|topology| &topology.links);
        Self {
            agenda: Agenda::new(hosts.len()),
            observer: None,
            has_instant_downlinks: hosts.iter().any(|access| access.downlink.initial.is_infinite()),
            is_lossy: paths.loss.mean() > 0.0,
            last_arrivals: vec![0; hosts.len()],
            hosts: hosts.into_iter().enumerate().map(host).collect(),
            core: links.map(|link| (Link::new(link.capacity.into()), ticks(link.latency))).collect(),
            paths,
            buffer,
            packets: Pool::new(),
            motionless: 0,
            log: TrafficLog::default(),
            settled_bytes: 0,
        }
    }

    pub(super) fn observe(&mut self, observer: &'a mut dyn Observer) {
        for (index, host) in self.hosts.iter_mut().enumerate() {
            host.is_captured = observer.captures(NodeId::new(index));
        }
        self.observer = Some(observer);
    }

    /// Puts a packet on its sender's uplink, and returns its departure; `None` if it is dropped.
    #[inline]
    pub(super) fn send(&mut self, packet: Packet, admission: Admission) -> Option<Tick> {
        let now = self.agenda.now;
        let slot = self.packets.vacant_slot();
        let host = &mut self.hosts[packet.from.index()];
        let buffer = if admission == Admission::Always { Buffer::Unlimited } else { self.buffer };
        let departure = host.uplink.offer(now, slot, packet.bytes, buffer);
        if let Some(observer) = &mut self.observer {
            observer.queue(now, QueueId::Uplink(packet.from), host.uplink.depth());
        }
        let sent = Passage::Sent { from: packet.from, class: packet.class, is_resent: packet.is_resent };
        let Some(departure) = departure else {
            self.log.record(sent, 0, now, now);
            self.log.record(Passage::Dropped, 0, now, now);
            return None;
        };
        self.log.record(sent, packet.bytes, departure, now);
        if departure == NEVER {
            self.packets.insert((packet, Stage::Stuck));
            self.motionless += 1;
            return Some(NEVER);
        }
        if self.observer.is_some() && host.is_captured {
            self.agenda.push(departure, Kind::Capture, slot);
        }
        let link = self.paths.topology.and_then(|topology| topology.path(packet.from, packet.to).next());
        let stage = self.head_for(link, &packet, slot, departure);
        self.packets.insert((packet, stage));
        Some(departure)
    }

    /// Schedules a packet that is ready at `time` for `link`, or without one for the receiver's downlink.
    #[inline(always)]
    fn head_for(&mut self, link: Option<LinkId>, packet: &Packet, slot: usize, mut time: Tick) -> Stage {
        if link.is_none() {
            let jitter = self.paths.jitter.as_ref().map_or(0, |jitter| jitter.delay(packet.from, packet.to, time));
            time += ((self.paths.latency)(packet.from, packet.to).min(NEVER) + jitter).min(NEVER);
        }
        self.agenda.push(time.min(NEVER), Kind::Packet, slot);
        link.map_or(Stage::Downlink, |link| Stage::Core(link as u32))
    }

    /// Takes a packet through the stage that it reaches at `now`. Returns it and its fate if its way ends there.
    #[inline(always)]
    pub(super) fn advance(&mut self, slot: usize, now: Tick) -> Option<(Packet, Result<(), Miss>)> {
        let (packet, stage) = self.packets[slot];
        let next = match stage {
            Stage::Core(link) => self.cross(link as LinkId, &packet, slot, now).map(Some),
            Stage::Downlink => self.descend(&packet, slot, now),
            Stage::Host(session) if session == self.hosts[packet.to.index()].session => Ok(None),
            Stage::Host(_) => Err(Miss::Offline),
            Stage::Stuck | Stage::Withdrawn => {
                self.packets.release(slot);
                self.motionless -= 1;
                return None;
            }
        };
        self.agenda.now = now;
        if let Ok(Some(stage)) = next {
            self.packets[slot].1 = stage;
            return None;
        }
        self.packets.release(slot);
        self.settled_bytes += u64::from(packet.bytes);
        Some((packet, next.map(|_| ())))
    }

    fn cross(&mut self, id: LinkId, packet: &Packet, slot: usize, now: Tick) -> Result<Stage, Miss> {
        let (link, latency) = &mut self.core[id];
        let departure = link.offer(now, slot, packet.bytes, self.buffer);
        if let Some(time) = departure {
            self.log.record(Passage::Crossed(id as u32), packet.bytes, time, now);
        }
        let departure = departure.map(|time| (time + *latency).min(NEVER));
        if let Some(observer) = &mut self.observer {
            observer.queue(now, QueueId::Core(id), link.depth());
        }
        let time = self.unless_dropped(departure, now)?;
        let next = self.paths.topology.and_then(|graph| graph.next_link(graph.links[id].to, graph.site(packet.to)));
        Ok(self.head_for(next, packet, slot, time))
    }

    /// `Ok(None)` if the downlink takes no time.
    #[inline(always)]
    fn descend(&mut self, packet: &Packet, slot: usize, now: Tick) -> Result<Option<Stage>, Miss> {
        if !self.hosts[packet.to.index()].is_online {
            return Err(Miss::Offline);
        }
        if self.is_lossy && self.loses(packet, now) {
            self.log.record(Passage::Lost, 0, now, now);
            return Err(Miss::Lost);
        }
        let host = &mut self.hosts[packet.to.index()];
        if host.downlink.is_always_instant() {
            return Ok(None);
        }
        let departure = host.downlink.offer(now, slot, packet.bytes, self.buffer);
        let session = host.session;
        if let Some(observer) = &mut self.observer {
            observer.queue(now, QueueId::Downlink(packet.to), host.downlink.depth());
        }
        let time = self.unless_dropped(departure, now)?;
        self.agenda.push(time, Kind::Packet, slot);
        Ok(Some(Stage::Host(session)))
    }

    #[inline]
    fn loses(&mut self, packet: &Packet, now: Tick) -> bool {
        let loss = &self.paths.loss;
        if loss.enter > 0.0 {
            let silence = now - std::mem::replace(&mut self.last_arrivals[packet.to.index()], now);
            let uplink = self.hosts[packet.from.index()].uplink.sending_time(packet.bytes);
            let host = &mut self.hosts[packet.to.index()];
            host.chain.wait(loss, silence, uplink.max(host.downlink.sending_time(packet.bytes)));
        }
        self.hosts[packet.to.index()].chain.loses(loss)
    }

    /// A link that has stopped for good drops what reaches it.
    #[inline]
    fn unless_dropped(&mut self, departure: Option<Tick>, now: Tick) -> Result<Tick, Miss> {
        let departure = departure.filter(|&time| time < NEVER);
        if departure.is_none() {
            self.log.record(Passage::Dropped, 0, now, now);
        }
        departure.ok_or(Miss::QueueFull)
    }

    /// The packet in `slot`, unless it was withdrawn.
    pub(super) fn packet(&self, slot: usize) -> Option<Packet> {
        let (packet, stage) = self.packets[slot];
        (stage != Stage::Withdrawn).then_some(packet)
    }

    #[inline]
    pub(super) fn is_beyond_the_cache(&self) -> bool {
        self.hosts.len() > CACHED_HOSTS || self.packets.len() > CACHED_PACKETS
    }

    #[inline]
    pub(super) fn prefetch_packet(&self, slot: usize) {
        self.packets.prefetch(slot);
    }

    #[inline]
    pub(super) fn prefetch_uplink(&self, node: NodeId) {
        prefetch_at(&self.hosts, node.index());
    }

    /// Prefetches what a packet's next stage needs, and returns the packet if that stage may be its last.
    #[inline]
    pub(super) fn prefetch_stage(&self, slot: usize) -> Option<&Packet> {
        let (packet, stage) = &self.packets[slot];
        prefetch(Some(&self.hosts[packet.to.index()].session));
        (matches!(stage, Stage::Host(_)) || self.has_instant_downlinks).then_some(packet)
    }

    pub(super) fn go_online(&mut self, node: NodeId) {
        self.hosts[node.index()].is_online = true;
    }

    /// Empties a host's queues, and returns the packets that it had not yet sent.
    pub(super) fn go_offline(&mut self, node: NodeId) -> Vec<Packet> {
        let host = &mut self.hosts[node.index()];
        let now = self.agenda.now;
        host.is_online = false;
        host.session += 1;
        host.downlink.clear(now);
        if host.uplink.unsent(now).next().is_some() {
            self.log.withdraw(node, now);
        }
        let withdraw = |slot: usize| {
            let (packet, stage) = self.packets[slot];
            if stage == Stage::Stuck {
                self.packets.release(slot);
                self.motionless -= 1;
            } else {
                self.packets[slot].1 = Stage::Withdrawn;
                self.motionless += 1;
            }
            packet
        };
        host.uplink.clear(now).into_iter().map(|queued| queued.packet as usize).map(withdraw).collect()
    }

    pub(super) fn is_online(&self, node: NodeId) -> bool {
        self.hosts[node.index()].is_online
    }

    pub(super) fn is_captured(&self, node: NodeId) -> bool {
        self.observer.is_some() && self.hosts[node.index()].is_captured
    }

    pub(super) fn session(&self, node: NodeId) -> u32 {
        self.hosts[node.index()].session
    }

    pub(super) fn uplink(&self, node: NodeId) -> &Link {
        &self.hosts[node.index()].uplink
    }

    pub(super) fn downlink(&self, node: NodeId) -> &Link {
        &self.hosts[node.index()].downlink
    }

    /// There and back, without queues, jitter or the time to send.
    pub(super) fn round_trip(&self, a: NodeId, b: NodeId) -> Tick {
        let one_way = |from, to| {
            let links = self.paths.topology.into_iter().flat_map(|topology| topology.path(from, to));
            links.fold((self.paths.latency)(from, to).min(NEVER), |sum, link| (sum + self.core[link].1).min(NEVER))
        };
        (one_way(a, b) + one_way(b, a)).min(NEVER)
    }

    pub(super) fn has_moving_packets(&self) -> bool {
        self.packets.len() > self.motionless
    }

    /// The traffic up to `end`, which is the log's latest mark or the present.
    pub(super) fn traffic_until(&self, end: Tick) -> Traffic {
        let uplinks = self.hosts.iter().map(|host| host.uplink.accepted_bytes());
        let links = self.core.iter().map(|(link, _)| link.accepted_bytes());
        self.log.until(end, uplinks.collect(), links.collect())
    }

    /// For each packet of a datagram that is on its way, the datagram's slot, sender and receiver.
    pub(super) fn datagrams(&self) -> impl Iterator<Item = (u32, (NodeId, NodeId))> {
        self.packets.iter().filter_map(|(packet, stage)| match packet.cargo {
            Cargo::Datagram(slot) if *stage != Stage::Withdrawn => Some((slot, (packet.from, packet.to))),
            _ => None,
        })
    }

    /// The bytes that uplinks have accepted, and those of all the packets that have ended their way or are still on it.
    pub(super) fn byte_balance(&self) -> (u64, u64) {
        let under_way = self.packets.iter().filter(|(_, stage)| *stage != Stage::Withdrawn);
        let under_way: u64 = under_way.map(|(packet, _)| u64::from(packet.bytes)).sum();
        (self.hosts.iter().map(|host| host.uplink.accepted_bytes()).sum(), self.settled_bytes + under_way)
    }
}
