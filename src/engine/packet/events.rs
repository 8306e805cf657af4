//! What the packet engine does when a node comes or goes, and when something reaches one.
//!
//! An event concerns one node. The engine enters it in that node's holdings and in its own counts, and then calls the node's
//! protocol. A node that is offline hears nothing, and one that is still preparing the file hears it later.

use super::node::Phase;
use super::state::Engine;
use crate::code::Reception;
use crate::engine::{Fate, Journey};
use crate::model::{NodeId, Status, Tick, Transport};
use crate::net::{Event, Miss, Notice, seconds, ticks};
use crate::protocol::{Call, ChunkCopy, Envelope, Host, Instance, Outlet, TimerKind};
use crate::util::log::log_at;
use crate::util::prefetch::Address;

/// Joining and leaving.
impl Engine<'_, '_> {
    /// Brings `id` in line with its status, which has just changed.
    pub(super) fn follow_churn(&mut self, id: NodeId) {
        self.counts.last_progress = self.now();
        self.inquire_status(id);
        if self.status[id.index()] == Status::Offline { self.leave(id) } else { self.join(id) }
    }

    fn join(&mut self, id: NodeId) {
        log_at!(DEBUG, seconds(self.now()), id, "comes online");
        self.network.set_online(id, true);
        let starts_with_chunks = !self.setup.swarm.node(id).holds.is_empty();
        let node = &mut self.nodes[id.index()];
        if starts_with_chunks && node.processing > 0 {
            node.phase = Phase::Preparing;
            self.set_processing_timer(id, TimerKind::Prepared);
        } else {
            self.start(id);
        }
    }

    fn start(&mut self, id: NodeId) {
        let node = &mut self.nodes[id.index()];
        node.phase = Phase::Running;
        let protocol = node.protocol.get_or_insert_with(|| self.factory.make(id));
        self.protocol_addresses[id.index()] = Address::of(protocol.as_ref());
        self.call(id, Call::Start);
        self.handle_deferred(id);
    }

    /// What the node had queued is gone at once. Only resets and a last message leave after that.
    fn leave(&mut self, id: NodeId) {
        log_at!(DEBUG, seconds(self.now()), id, "goes offline");
        let node = &self.nodes[id.index()];
        let may_say_farewell = node.finish.is_some() && node.phase == Phase::Running;
        let sent_while_online = self.network.sockets(id).bytes_sent();
        self.disconnect(id);
        if may_say_farewell {
            self.network.set_departing(Some(id));
            self.call(id, Call::Farewell);
            self.network.set_departing(None);
        }
        self.environment.forget_expectation_of(id, self.network.now());
        let node = &mut self.nodes[id.index()];
        node.parting_bytes += self.network.sockets(id).bytes_accepted() - sent_while_online;
        self.counts.unprocessed -= std::mem::take(&mut node.unprocessed).len();
        self.handle_deferred(id);
        if self.churn.is_gone(id) {
            self.retire(id);
        }
    }

    pub(super) fn disconnect(&mut self, id: NodeId) {
        self.nodes[id.index()].phase = Phase::Offline;
        self.network.set_online(id, false);
    }

    /// Takes the report of a node whose part is over, and frees its memory.
    pub(super) fn retire(&mut self, id: NodeId) {
        let node = &mut self.nodes[id.index()];
        node.state.holdings.forget_chunks();
        if let Some(mut protocol) = node.protocol.take() {
            protocol.add_findings(&mut self.findings);
        }
    }

    fn handle_deferred(&mut self, id: NodeId) {
        for event in std::mem::take(&mut self.nodes[id.index()].deferred) {
            self.handle_apart(event);
        }
    }
}

/// Handing events to nodes.
impl<'a> Engine<'a, '_> {
    /// The protocol of a node that has started, and the host that it acts through.
    #[inline(always)]
    fn protocol_and_host(&mut self, id: NodeId) -> (&mut (dyn Instance + 'a), Host<'_, 'a, ()>) {
        let node = &mut self.nodes[id.index()];
        let protocol = node.protocol.as_deref_mut().expect("only a node that has started is called");
        (protocol, Host::new(&mut node.state, self.network.sockets(id), &mut self.environment))
    }

    fn call(&mut self, id: NodeId, call: Call) {
        let (protocol, host) = self.protocol_and_host(id);
        protocol.call(call, host);
        self.network.finish_setting_up();
    }

    #[inline(always)]
    fn tell_ready(&mut self, id: NodeId, outlet: Outlet) {
        let (protocol, host) = self.protocol_and_host(id);
        protocol.on_ready(outlet, host);
    }

    fn set_processing_timer(&mut self, id: NodeId, kind: TimerKind) {
        let due = self.now() + self.nodes[id.index()].processing;
        self.network.sockets(id).set_timer(due, kind.token());
    }

    /// Takes the event that `notice` announces. Each arm gets its own copy of [`Engine::handle`], cut down to its kind of event.
    #[inline(always)]
    pub(super) fn handle_notice(&mut self, notice: Notice) {
        match notice {
            Notice::Datagram { from, to, slot } => {
                let message = self.network.take_datagram(slot);
                self.handle(Event::Received { from, to, message });
            }
            Notice::Timer { node, token } => self.handle(Event::Timer { node, token }),
            Notice::UplinkReady { node } => self.handle(Event::UplinkReady { node }),
            Notice::Lull => {}
            Notice::Queued => {
                let event = self.network.take_queued();
                self.handle_apart(event);
            }
        }
    }

    /// Handles an event of any kind, without a further copy of [`Engine::handle`] at the caller.
    #[inline(never)]
    fn handle_apart(&mut self, event: Event<Envelope>) {
        self.handle(event);
    }

    #[inline(always)]
    fn handle(&mut self, event: Event<Envelope>) {
        if let Some(id) = event.host().filter(|id| self.nodes[id.index()].phase != Phase::Running) {
            return self.handle_while_not_running(id, event);
        }
        match event {
            Event::Received { from, to, message } if self.was_sent_before_join(to, &message) => {
                self.miss(from, to, message, Miss::Offline);
            }
            Event::Received { from, to, message: Envelope::Chunk { copy, tag, sent_at, transport, .. } } => {
                self.receive(from, to, copy, tag, (sent_at, transport));
            }
            Event::Received { from, to, message: Envelope::Message(message) } => {
                self.call(to, Call::Message(from, message));
            }
            Event::UplinkReady { node } => self.tell_ready(node, Outlet::Uplink),
            Event::Writable { node, peer } => self.tell_ready(node, Outlet::Connection(peer)),
            Event::Closed { node, peer } => self.call(node, Call::Closed(peer)),
            Event::Timer { node, token } => match TimerKind::of(token) {
                TimerKind::Protocol(token) => self.call(node, Call::Timer(token)),
                TimerKind::Processed | TimerKind::Prepared => self.finish_processing(node),
            },
            Event::Missed { from, to, message, why } => self.miss(from, to, message, why),
        }
    }

    /// Nobody has a peer's address before its first join, so a chunk sent earlier cannot reach it. `best_bound` relies on that.
    #[inline(always)]
    fn was_sent_before_join(&self, to: NodeId, envelope: &Envelope) -> bool {
        let Envelope::Chunk { sent_at, transport, .. } = *envelope else { return false };
        self.has_late_joiners && transport.has_datagrams() && sent_at < ticks(self.setup.swarm.node(to).join)
    }

    #[cold]
    fn handle_while_not_running(&mut self, id: NodeId, event: Event<Envelope>) {
        let node = &mut self.nodes[id.index()];
        match event {
            Event::Timer { token, .. } if TimerKind::of(token) == TimerKind::Prepared => self.start(id),
            event if node.phase == Phase::Preparing => node.deferred.push(event),
            Event::Received { from, to, message } => self.miss(from, to, message, Miss::Offline),
            _ => {}
        }
    }

    fn finish_processing(&mut self, id: NodeId) {
        let arrival = self.nodes[id.index()].unprocessed.pop_front().expect("each unprocessed chunk has one timer");
        self.counts.unprocessed -= 1;
        self.call(id, Call::Processed(arrival));
    }
}

/// What becomes of chunks.
impl Engine<'_, '_> {
    #[inline(always)]
    fn receive(
        &mut self,
        from: NodeId,
        to: NodeId,
        copy: ChunkCopy,
        tag: u64,
        (sent_at, transport): (Tick, Transport),
    ) {
        if self.next_sample <= self.now() {
            self.sample();
        }
        let symbol = copy.symbol_id;
        let is_by_fallback = copy.payload.is_by_fallback;
        let holdings = &mut self.nodes[to.index()].state.holdings;
        let arrival = match holdings.receive(from, copy, tag, &mut self.environment.codec, &self.setup.swarm) {
            Ok(arrival) => arrival,
            Err(fault) => return self.environment.fail(fault),
        };
        if let Some(traffic) = &mut self.region_traffic {
            traffic.count(from, to);
        }
        let is_useful = arrival.reception != Reception::Redundant;
        self.settle(from, to, symbol, sent_at, if is_useful { Fate::Useful } else { Fate::Redundant });
        if self.inquiry.is_some() {
            self.inquire_arrival(from, to, sent_at, transport, is_useful);
        }
        if is_useful && self.status[to.index()] == Status::Downloading {
            self.counts.last_progress = self.now();
            self.counts.useful += 1;
            self.counts.useful_by_fallback += u64::from(is_by_fallback);
            if arrival.reception == Reception::Decoded {
                self.finish_peer(to);
            }
        }
        let is_processed = self.nodes[to.index()].processing == 0;
        let (protocol, host) = self.protocol_and_host(to);
        if let Some(arrival) = protocol.on_arrival(arrival, is_processed, host) {
            self.nodes[to.index()].unprocessed.push_back(arrival);
            self.counts.unprocessed += 1;
            self.set_processing_timer(to, TimerKind::Processed);
        }
    }

    #[cold]
    fn finish_peer(&mut self, id: NodeId) {
        let now = self.now();
        log_at!(DEBUG, seconds(now), id, "has the file");
        self.nodes[id.index()].finish = Some(now);
        self.status[id.index()] = Status::Seeding;
        self.inquire_status(id);
        self.churn.finish(id, now + ticks(self.setup.swarm.node(id).linger));
        self.is_interrupted = true;
    }

    fn miss(&mut self, from: NodeId, to: NodeId, envelope: Envelope, why: Miss) {
        let Envelope::Chunk { copy, sent_at, transport, .. } = envelope else { return };
        self.nodes[from.index()].state.holdings.discard(to, &copy, &mut self.environment.codec);
        self.inquire_miss((from, to), sent_at, transport, why);
        let fate = if why == Miss::Lost {
            self.counts.lost += 1;
            Fate::Lost
        } else {
            self.counts.dropped += 1;
            Fate::Dropped
        };
        self.settle(from, to, copy.symbol_id, sent_at, fate);
    }

    /// A chunk has arrived or failed to, so the run lasts at least until now.
    #[inline]
    fn settle(&mut self, from: NodeId, to: NodeId, symbol: u64, sent_at: Tick, fate: Fate) {
        let now = self.now();
        self.counts.settled += 1;
        self.environment.chunks_in_flight -= 1;
        self.environment.last_chunk = now;
        self.network.mark_possible_end();
        if let Some(trace) = &mut self.trace {
            trace.journey(Journey { start: seconds(sent_at), end: seconds(now), from, to, symbol, fate });
        }
    }
}
