//! Every host's connections: finds the end that a segment or a request is for, and sends what that end has to say.

use std::collections::{BTreeMap, VecDeque};
use std::num::NonZeroU32;

use slab::Slab;

use super::endpoint::{Endpoint, Outgoing, State};
use super::rtt::RoundTrip;
use super::sender::Sender;
use crate::model::{NEVER, NodeId, Tick};
use crate::net::agenda::{Alarm, Kind, Ticket};
use crate::net::config::{InitialWindow, TCP_HEADER};
use crate::net::congestion::CongestionControl;
use crate::net::event::{Class, Event, Miss};
use crate::net::fabric::{Admission, Cargo, Fabric, Packet};
use crate::net::observer::FlowSample;
use crate::net::pool::Pool;
use crate::net::segment::{EndId, Feedback, Purpose, Segment};
use crate::util::prefetch::prefetch;

type Events<M> = VecDeque<Event<M>>;

struct End<M> {
    endpoint: Endpoint<M>,
    node: NodeId,
    peer: NodeId,
    alarm: Alarm,
    /// Its segments of data on their way. A closed end stays until they are gone, because it holds their messages.
    travelling: u32,
    /// The end that was opened while this one was closing.
    successor: Option<u32>,
    /// Whether the application has used it or could have heard from it.
    is_known: bool,
    wants_notice: bool,
    is_touched: bool,
    is_in_line: bool,
}

#[derive(Default)]
struct Host {
    /// The oldest end for each peer.
    ends: BTreeMap<NodeId, u32>,
    /// With an unlimited initial window: the ends that wait for the uplink, and when the next has its turn.
    line: VecDeque<EndId>,
    turn_at: Tick,
    alarm: Alarm,
}

pub(in crate::net) struct Tcp<'a, M> {
    hosts: Vec<Host>,
    ends: Slab<End<M>>,
    segments: Pool<Segment>,
    /// Ends that send once the applications have had their say, so that messages and acknowledgements share segments.
    touched: VecDeque<EndId>,
    /// The messages that were left in ends which have gone.
    missed: Events<M>,
    serial: NonZeroU32,
    mss: u16,
    initial_window: InitialWindow,
    congestion: Box<dyn Fn() -> Box<dyn CongestionControl> + 'a>,
}

impl<'a, M> Tcp<'a, M> {
    pub fn new(
        hosts: usize,
        mtu: u16,
        initial_window: InitialWindow,
        congestion: Box<dyn Fn() -> Box<dyn CongestionControl> + 'a>,
    ) -> Self {
        Self {
            hosts: (0..hosts).map(|_| Host::default()).collect(),
            ends: Slab::new(),
            segments: Pool::new(),
            touched: VecDeque::new(),
            missed: VecDeque::new(),
            serial: NonZeroU32::MIN,
            mss: mtu - TCP_HEADER,
            initial_window,
            congestion,
        }
    }

    fn is_warm(&self) -> bool {
        self.initial_window == InitialWindow::Unlimited
    }

    fn first_state(&self) -> State {
        if self.is_warm() { State::Established } else { State::SynSent }
    }

    /// The slot of an end that is not closed.
    #[inline]
    fn find(&self, id: EndId) -> Option<usize> {
        let endpoint = &self.ends.get(id.slot as usize)?.endpoint;
        (endpoint.id == id && endpoint.state != State::Closed).then_some(id.slot as usize)
    }

    fn oldest(&self, node: NodeId, peer: NodeId) -> Option<usize> {
        self.hosts[node.index()].ends.get(&peer).map(|&slot| slot as usize)
    }

    fn newest(&self, node: NodeId, peer: NodeId) -> Option<usize> {
        let successor = |&slot: &usize| self.ends[slot].successor.map(|next| next as usize);
        std::iter::successors(self.oldest(node, peer), successor).last()
    }

    /// The end that the application has open.
    fn current(&self, node: NodeId, peer: NodeId) -> Option<usize> {
        self.newest(node, peer).filter(|&slot| !self.ends[slot].endpoint.is_closing())
    }

    fn create(&mut self, fabric: &Fabric, node: NodeId, peer: NodeId, mut state: State) -> usize {
        let slot = self.ends.vacant_key();
        let known_rtt = (state == State::Established).then(|| fabric.round_trip(node, peer));
        if let Some(previous) = self.newest(node, peer) {
            self.ends[previous].successor = Some(slot as u32);
            state = State::Queued;
        } else {
            self.hosts[node.index()].ends.insert(peer, slot as u32);
        }
        let window = match self.initial_window {
            InitialWindow::Segments(count) => count as f32,
            InitialWindow::Unlimited => f32::INFINITY,
        };
        let sender = Sender::new(self.mss, window, (self.congestion)(), RoundTrip::new(known_rtt));
        self.serial = self.serial.checked_add(1).unwrap_or(NonZeroU32::MIN);
        self.ends.insert(End {
            endpoint: Endpoint::new(EndId { slot: slot as u32, serial: self.serial }, state, sender),
            node,
            peer,
            alarm: Alarm::default(),
            travelling: 0,
            successor: None,
            is_known: state == State::Established,
            wants_notice: false,
            is_touched: false,
            is_in_line: false,
        })
    }

    fn touch(&mut self, slot: usize) -> &mut End<M> {
        let end = &mut self.ends[slot];
        if !std::mem::replace(&mut end.is_touched, true) {
            self.touched.push_back(end.endpoint.id);
        }
        end
    }

    fn open(&mut self, fabric: &Fabric, from: NodeId, to: NodeId) -> &mut End<M> {
        let slot = self.current(from, to).unwrap_or_else(|| self.create(fabric, from, to, self.first_state()));
        self.ends[slot].is_known = true;
        self.touch(slot)
    }

    pub fn connect(&mut self, fabric: &Fabric, from: NodeId, to: NodeId) {
        self.open(fabric, from, to);
    }

    pub fn open_established(&mut self, fabric: &Fabric, from: NodeId, to: NodeId) {
        if self.current(from, to).is_none() {
            self.create(fabric, from, to, State::Established);
        }
    }

    pub fn send(&mut self, fabric: &Fabric, from: NodeId, to: NodeId, bytes: u64, class: Class, message: M) {
        self.open(fabric, from, to).endpoint.outbox.push(bytes, class, message);
    }

    pub fn notify_when_writable(&mut self, fabric: &Fabric, from: NodeId, to: NodeId) {
        self.open(fabric, from, to).wants_notice = true;
    }

    pub fn unsent_bytes(&self, from: NodeId, to: NodeId) -> u64 {
        self.current(from, to).map_or(0, |slot| self.ends[slot].endpoint.outbox.unsent_bytes())
    }

    pub fn retain_unsent(&mut self, from: NodeId, to: NodeId, keep: impl FnMut(&M) -> bool) {
        if let Some(slot) = self.current(from, to) {
            self.touch(slot).endpoint.outbox.retain_unsent(keep);
        }
    }

    pub fn close(&mut self, from: NodeId, to: NodeId) {
        if let Some(slot) = self.current(from, to) {
            let end = self.touch(slot);
            end.endpoint.close();
            end.wants_notice = false;
        }
    }

    pub fn has_work(&self) -> bool {
        !self.touched.is_empty() || !self.missed.is_empty()
    }

    /// The messages under way, with their senders and receivers.
    pub fn under_way(&self) -> impl Iterator<Item = (NodeId, NodeId, &M)> {
        let queued = self
            .ends
            .iter()
            .flat_map(|(_, end)| end.endpoint.outbox.messages().map(|message| (end.node, end.peer, message)));
        queued.chain(self.missed.iter().filter_map(Event::message))
    }

    pub fn flush(&mut self, fabric: &mut Fabric, events: &mut Events<M>) {
        events.append(&mut self.missed);
        while let Some(id) = self.touched.pop_front() {
            if let Some(slot) = self.find(id) {
                self.ends[slot].is_touched = false;
                self.transmit(fabric, slot, false, events);
            }
        }
    }

    /// Sends all that an end may, and sets its timer.
    fn transmit(&mut self, fabric: &mut Fabric, slot: usize, has_turn: bool, events: &mut Events<M>) {
        let now = fabric.agenda.now;
        let is_warm = self.is_warm();
        let admission = if is_warm { Admission::Always } else { Admission::DropTail };
        let end = &mut self.ends[slot];
        let node = end.node;
        let peer = end.peer;
        if let Some(outgoing) = end.endpoint.handshake_segment(now) {
            emit(fabric, &mut self.segments, node, peer, &outgoing, admission);
        }
        while let Some(permit) = end.endpoint.permit() {
            let host = &mut self.hosts[node.index()];
            if is_warm && (host.turn_at > now || !(has_turn || host.line.is_empty())) {
                if !std::mem::replace(&mut end.is_in_line, true) {
                    host.line.push_back(end.endpoint.id);
                    fabric.agenda.set(&mut host.alarm, host.turn_at, Kind::Turn, node.index());
                }
                break;
            }
            let outgoing = end.endpoint.stream_segment(now, permit);
            if let Some(departure) = emit(fabric, &mut self.segments, node, peer, &outgoing, admission) {
                end.travelling += u32::from(matches!(outgoing.segment.purpose, Purpose::Data(_)));
                host.turn_at = departure;
            }
        }
        if let Some(outgoing) = end.endpoint.acknowledgement(now) {
            emit(fabric, &mut self.segments, node, peer, &outgoing, admission);
        }
        if end.wants_notice && !end.is_in_line && end.endpoint.is_writable() {
            end.wants_notice = false;
            events.push_back(Event::Writable { node, peer });
        }
        fabric.agenda.set(&mut end.alarm, end.endpoint.deadline(), Kind::Connection, slot);
    }

    pub fn on_turn(&mut self, fabric: &mut Fabric, ticket: Ticket, events: &mut Events<M>) {
        let index = ticket.index();
        if !fabric.agenda.rings(&mut self.hosts[index].alarm, ticket) {
            return;
        }
        while self.hosts[index].turn_at <= fabric.agenda.now
            && let Some(id) = self.hosts[index].line.pop_front()
        {
            if let Some(slot) = self.find(id) {
                self.ends[slot].is_in_line = false;
                self.transmit(fabric, slot, true, events);
            }
        }
        let host = &mut self.hosts[index];
        fabric.agenda.set(&mut host.alarm, if host.line.is_empty() { NEVER } else { host.turn_at }, Kind::Turn, index);
    }

    pub fn on_alarm(&mut self, fabric: &mut Fabric, ticket: Ticket, events: &mut Events<M>) {
        let slot = ticket.index();
        let Some(end) = self.ends.get_mut(slot) else { return };
        if !fabric.agenda.rings(&mut end.alarm, ticket) {
            return;
        }
        let before = fabric.observer.is_some().then(|| end.endpoint.sender.sample());
        if end.endpoint.on_timer(fabric.agenda.now) {
            report_window(fabric, end, before);
            self.transmit(fabric, slot, false, events);
        } else {
            self.finish(fabric, slot, events);
        }
    }

    pub fn segment(&self, slot: u32) -> &Segment {
        &self.segments[slot as usize]
    }

    #[inline]
    pub fn prefetch_segment(&self, slot: u32) {
        let segment = self.segment(slot);
        prefetch(Some(&segment.source));
        prefetch(Some(&segment.feedback));
    }

    /// Forgets a segment whose way has ended.
    #[inline]
    pub fn discard(&mut self, slot: u32) {
        let Segment { source, purpose, .. } = *self.segment(slot);
        self.segments.release(slot as usize);
        if let Purpose::Data(_) = purpose {
            self.ends[source.slot as usize].travelling -= 1;
            self.free_if_done(source.slot as usize);
        }
    }

    #[inline]
    fn free_if_done(&mut self, slot: usize) {
        if self.ends[slot].endpoint.state == State::Closed && self.ends[slot].travelling == 0 {
            self.free(slot);
        }
    }

    #[cold]
    fn free(&mut self, slot: usize) {
        let End { node: from, peer: to, endpoint, .. } = self.ends.remove(slot);
        let messages = endpoint.outbox.into_messages();
        self.missed.extend(messages.map(|message| Event::Missed { from, to, message, why: Miss::Closed }));
    }

    pub fn receive(&mut self, fabric: &mut Fabric, packet: &Packet, cargo: u32, events: &mut Events<M>) {
        let Segment { source, target, purpose, .. } = *self.segment(cargo);
        let is_for = |slot: &usize| self.ends[*slot].endpoint.other.is_none_or(|other| other == source);
        let slot = match target {
            Some(target) => self.find(target).filter(is_for),
            None if purpose == Purpose::Reset => self.oldest(packet.to, packet.from).filter(is_for),
            None => Some(self.accept(fabric, packet, source, purpose, events)),
        };
        match (slot, purpose) {
            (Some(slot), Purpose::Reset) => self.finish(fabric, slot, events),
            (Some(slot), _) => self.deliver(fabric, slot, cargo, events),
            (None, Purpose::Reset) => {}
            (None, _) => self.refuse(fabric, packet, cargo),
        }
        self.discard(cargo);
    }

    /// The end for a segment whose source has not yet heard from this host.
    fn accept(
        &mut self,
        fabric: &mut Fabric,
        packet: &Packet,
        source: EndId,
        purpose: Purpose,
        events: &mut Events<M>,
    ) -> usize {
        while let Some(slot) = self.oldest(packet.to, packet.from) {
            if self.ends[slot].endpoint.other.is_none_or(|other| other == source) {
                return slot;
            }
            // A pair's packets keep their order, so the peer has dropped the old connection.
            self.finish(fabric, slot, events);
        }
        let state = if purpose == Purpose::Syn { State::SynReceived } else { State::Established };
        self.create(fabric, packet.to, packet.from, state)
    }

    /// Answers a segment of an unknown connection with a reset.
    fn refuse(&mut self, fabric: &mut Fabric, packet: &Packet, cargo: u32) {
        let Segment { source, target: Some(target), start, sent_at, feedback, .. } = *self.segment(cargo) else {
            return;
        };
        let segment = Segment {
            source: target,
            target: Some(source),
            purpose: Purpose::Reset,
            start: feedback.next,
            sent_at: fabric.agenda.now,
            feedback: Feedback { next: start, echo: sent_at, ..Feedback::default() },
        };
        let outgoing = Outgoing { segment, class: Class::Control, is_resent: false };
        emit(fabric, &mut self.segments, packet.to, packet.from, &outgoing, Admission::DropTail);
    }

    #[inline]
    fn deliver(&mut self, fabric: &mut Fabric, slot: usize, cargo: u32, events: &mut Events<M>) {
        let now = fabric.agenda.now;
        let end = &mut self.ends[slot];
        let segment = &self.segments[cargo as usize];
        let before = fabric.observer.is_some().then(|| end.endpoint.sender.sample());
        end.endpoint.on_segment(now, segment);
        end.is_known |= end.endpoint.state == State::Established;
        report_window(fabric, end, before);
        let from = end.peer;
        let to = end.node;
        let is_finished = end.endpoint.is_finished();
        if let Purpose::Data(_) = segment.purpose {
            let next = end.endpoint.receiver.next();
            let is_heard = !end.endpoint.is_closing();
            let outbox = &mut self.ends[segment.source.slot as usize].endpoint.outbox;
            while let Some(message) = outbox.collect(next) {
                match is_heard {
                    true => events.push_back(Event::Received { from, to, message }),
                    false => self.missed.push_back(Event::Missed { from, to, message, why: Miss::Closed }),
                }
            }
        }
        if is_finished {
            if let Some(outgoing) = self.ends[slot].endpoint.acknowledgement(now) {
                emit(fabric, &mut self.segments, to, from, &outgoing, Admission::Always);
            }
            self.finish(fabric, slot, events);
        } else if events.is_empty() {
            self.transmit(fabric, slot, false, events);
        } else {
            self.touch(slot);
        }
    }

    /// Ends a pair's oldest connection at one host, and lets the next begin.
    fn finish(&mut self, fabric: &mut Fabric, slot: usize, events: &mut Events<M>) {
        let End { node, peer, successor, is_known, ref endpoint, .. } = self.ends[slot];
        debug_assert_eq!(self.oldest(node, peer), Some(slot));
        if is_known && !endpoint.is_closing() {
            events.push_back(Event::Closed { node, peer });
        }
        self.retire(fabric, slot);
        if let Some(next) = successor {
            self.hosts[node.index()].ends.insert(peer, next);
            self.touch(next as usize).endpoint.state = self.first_state();
        } else {
            self.hosts[node.index()].ends.remove(&peer);
        }
    }

    fn retire(&mut self, fabric: &mut Fabric, slot: usize) {
        let end = &mut self.ends[slot];
        end.endpoint.state = State::Closed;
        fabric.agenda.set(&mut end.alarm, NEVER, Kind::Connection, slot);
        self.free_if_done(slot);
    }

    pub fn go_offline(&mut self, fabric: &mut Fabric, node: NodeId) {
        let host = &mut self.hosts[node.index()];
        host.line = VecDeque::new();
        host.turn_at = 0;
        fabric.agenda.set(&mut host.alarm, NEVER, Kind::Turn, node.index());
        for (peer, oldest) in std::mem::take(&mut host.ends) {
            let reset = self.ends[oldest as usize].endpoint.bare(fabric.agenda.now, Purpose::Reset);
            emit(fabric, &mut self.segments, node, peer, &reset, Admission::Always);
            let mut next = Some(oldest);
            while let Some(slot) = next {
                next = self.ends[slot as usize].successor;
                self.retire(fabric, slot as usize);
            }
        }
    }
}

/// Returns the segment's departure; `None` if the uplink drops it.
#[inline]
fn emit(
    fabric: &mut Fabric,
    segments: &mut Pool<Segment>,
    from: NodeId,
    to: NodeId,
    outgoing: &Outgoing,
    admission: Admission,
) -> Option<Tick> {
    let cargo = Cargo::Segment(segments.vacant_slot() as u32);
    let bytes = outgoing.segment.wire_bytes();
    let packet = Packet { from, to, cargo, bytes, class: outgoing.class, is_resent: outgoing.is_resent };
    let departure = fabric.send(packet, admission)?;
    segments.insert(outgoing.segment);
    Some(departure)
}

#[inline]
fn report_window<M>(fabric: &mut Fabric, end: &End<M>, before: Option<FlowSample>) {
    if let (Some(observer), Some(before)) = (&mut fabric.observer, before) {
        let after = end.endpoint.sender.sample();
        let outline = |sample: FlowSample| (sample.cwnd, sample.ssthresh, sample.srtt.is_some());
        if outline(after) != outline(before) {
            observer.window(fabric.agenda.now, end.node, end.peer, after);
        }
    }
}
