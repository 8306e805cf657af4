//! What the packet engine does when a node comes or goes, and when something reaches one.

use super::state::{Engine, Phase};
use crate::code::Reception;
use crate::engine::{Fate, Journey};
use crate::model::{NodeId, Status, Tick, Transport};
use crate::net::{Event, Miss, seconds, ticks};
use crate::protocol::{Arrival, Call, Envelope, Outlet, Reminder, Transmission};

impl Engine<'_, '_> {
    fn call(&mut self, node: NodeId, call: Call) {
        self.nodes.call(node, call, &mut self.wire);
    }

    fn remind(&mut self, node: NodeId, delay: Tick, reminder: Reminder) {
        self.wire.network.set_timer(node, self.now() + delay, reminder.token());
    }

    /// Brings `node` in line with its status, which the roster has just changed.
    pub(super) fn follow_churn(&mut self, node: NodeId) {
        self.counts.last_gain = self.now();
        if self.status[node.index()] == Status::Offline { self.leave(node) } else { self.join(node) }
    }

    fn join(&mut self, node: NodeId) {
        self.wire.network.set_online(node, true);
        let starts_with_the_file = !self.wire.setup.swarm.node(node).holds.is_empty();
        if starts_with_the_file && self.processing[node.index()] > 0 {
            self.phases[node.index()] = Phase::Preparing;
            self.remind(node, self.processing[node.index()], Reminder::Prepared);
        } else {
            self.start(node);
        }
    }

    fn start(&mut self, node: NodeId) {
        self.phases[node.index()] = Phase::Running;
        self.call(node, Call::Start);
        let deferred: Vec<_> = self.deferred.extract_if(.., |event| event.host() == Some(node)).collect();
        for event in deferred {
            self.handle_apart(event);
        }
    }

    /// What the node had queued is gone at once. Only resets and a last message leave after that.
    fn leave(&mut self, node: NodeId) {
        let may_say_farewell = self.finish[node.index()].is_some() && self.phases[node.index()] == Phase::Running;
        let sent_while_online = self.wire.network.bytes_sent_by(node);
        self.disconnect(node);
        if may_say_farewell {
            self.wire.network.set_departing(Some(node));
            self.call(node, Call::Farewell);
            self.wire.network.set_departing(None);
        }
        self.parting_bytes[node.index()] += self.wire.network.accepted_bytes(node) - sent_while_online;
        self.unprocessed.remove(&node);
        let unheard: Vec<_> = self.deferred.extract_if(.., |event| event.host() == Some(node)).collect();
        for event in unheard {
            self.handle_apart(event);
        }
        if self.churn.is_gone(node) {
            self.nodes.retire(node, &mut self.findings);
            self.wire.holdings.forget(node);
        }
    }

    pub(super) fn disconnect(&mut self, node: NodeId) {
        self.phases[node.index()] = Phase::Offline;
        self.wire.network.set_online(node, false);
    }

    /// For the few events that do not come from the main loop, which has [`Engine::handle`] inlined.
    #[inline(never)]
    pub(super) fn handle_apart(&mut self, event: Event<Envelope>) {
        self.handle(event);
    }

    #[inline(always)]
    pub(super) fn handle(&mut self, event: Event<Envelope>) {
        if event.host().is_some_and(|node| self.phases[node.index()] != Phase::Running) {
            return self.handle_while_not_running(event);
        }
        match event {
            // Nobody has a peer's address before its first join, which `best_bound` relies on.
            Event::Received {
                from,
                to,
                message: message @ Envelope::Chunk { sent_at, transport: Transport::Udp, .. },
            } if self.has_late_joiners && sent_at < ticks(self.wire.setup.swarm.node(to).join) => {
                self.miss(from, to, message, Miss::Offline)
            }
            Event::Received { from, to, message: Envelope::Chunk { copy, tag, sent_at, .. } } => {
                self.receive(from, to, copy, tag, sent_at);
            }
            Event::Received { from, to, message: Envelope::Message(message) } => {
                self.call(to, Call::Message(from, message))
            }
            Event::UplinkReady { node } => self.nodes.ready(node, Outlet::Uplink, &mut self.wire),
            Event::Writable { node, peer } => self.nodes.ready(node, Outlet::Connection(peer), &mut self.wire),
            Event::Closed { node, peer } => self.call(node, Call::Closed(peer)),
            Event::Timer { node, token } => match Reminder::of(token) {
                Reminder::Protocol(token) => self.call(node, Call::Timer(token)),
                _ => {
                    let arrival = self.unprocessed.get_mut(&node).and_then(|queue| queue.pop_front());
                    self.call(node, Call::Processed(arrival.expect("each unprocessed chunk has one timer")));
                }
            },
            Event::Missed { from, to, message, why } => self.miss(from, to, message, why),
        }
    }

    #[cold]
    fn handle_while_not_running(&mut self, event: Event<Envelope>) {
        let is_preparing = event.host().is_some_and(|node| self.phases[node.index()] == Phase::Preparing);
        match event {
            Event::Timer { node, token } if Reminder::of(token) == Reminder::Prepared => self.start(node),
            event if is_preparing => self.deferred.push(event),
            Event::Received { from, to, message } => self.miss(from, to, message, Miss::Offline),
            _ => {}
        }
    }

    #[inline(always)]
    fn receive(&mut self, from: NodeId, to: NodeId, copy: Transmission, tag: u64, sent_at: Tick) {
        let now = self.now();
        if self.next_sample <= now {
            self.sample();
        }
        let (is_new, reception) = match self.wire.holdings.receive(from, to, &copy) {
            Ok(received) => received,
            Err(fault) => return self.wire.fail(fault),
        };
        self.note_settled_chunk();
        if let Some(traffic) = &mut self.region_traffic {
            traffic.count(from, to);
        }
        self.trace(
            from,
            to,
            &copy,
            sent_at,
            if reception == Reception::Redundant { Fate::Redundant } else { Fate::Useful },
        );
        if reception != Reception::Redundant && self.status[to.index()] == Status::Downloading {
            self.counts.last_gain = now;
            self.counts.gains += 1;
            self.counts.fallback_gains += u64::from(copy.payload.is_by_fallback);
            if reception == Reception::Decoded {
                self.finish[to.index()] = Some(now);
                self.status[to.index()] = Status::Seeding;
                self.churn.finish(to, now + ticks(self.wire.setup.swarm.node(to).linger));
                self.is_interrupted = true;
            }
        }
        let arrival = Arrival { from, payload: copy.payload.by_fallback(false), tag, is_new, reception };
        let processing = self.processing[to.index()];
        if let Some(arrival) = self.nodes.arrive(to, arrival, processing == 0, &mut self.wire) {
            self.unprocessed.entry(to).or_default().push_back(arrival);
            self.remind(to, processing, Reminder::Processed);
        }
    }

    #[inline]
    fn note_settled_chunk(&mut self) {
        self.wire.chunks_in_flight -= 1;
        self.counts.settled += 1;
        self.wire.note_chunk();
    }

    fn miss(&mut self, from: NodeId, to: NodeId, envelope: Envelope, why: Miss) {
        let Envelope::Chunk { copy, sent_at, .. } = envelope else { return };
        self.note_settled_chunk();
        self.wire.holdings.discard(from, to, &copy);
        if why == Miss::Lost {
            self.counts.lost += 1;
            self.trace(from, to, &copy, sent_at, Fate::Lost);
        } else {
            self.counts.dropped += 1;
            self.trace(from, to, &copy, sent_at, Fate::Dropped);
        }
    }

    #[inline]
    fn trace(&mut self, from: NodeId, to: NodeId, copy: &Transmission, sent_at: Tick, fate: Fate) {
        if let Some(trace) = &mut self.trace {
            let start = seconds(sent_at);
            let end = seconds(self.wire.network.now());
            trace.journey(Journey { start, end, from, to, symbol: copy.symbol_id, fate });
        }
    }
}
