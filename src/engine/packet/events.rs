//! What the packet engine does when a node comes or goes, and when something reaches one.

use super::state::{Engine, Phase};
use crate::code::Reception;
use crate::engine::{Fate, Journey};
use crate::model::{NodeId, Status, Tick};
use crate::net::{Event, Miss, SECOND, seconds, ticks};
use crate::protocol::{Arrival, Call, Envelope, Outlet, Reminder, Transmission};

/// A departing node waits no longer than this for its uplink.
const LONGEST_FAREWELL: Tick = SECOND;

impl Engine<'_, '_> {
    fn call(&mut self, node: NodeId, call: Call) {
        self.nodes.call(node, call, &mut self.wire);
    }

    fn remind(&mut self, node: NodeId, delay: Tick, reminder: Reminder) {
        self.wire.network.set_timer(node, self.now() + delay, reminder.token());
    }

    /// Brings `node` in line with its status, which the roster has just changed.
    pub(super) fn follow_roster(&mut self, node: NodeId) {
        self.counts.last_gain = self.now();
        if self.status[node.index()] == Status::Offline { self.leave(node) } else { self.join(node) }
    }

    fn join(&mut self, node: NodeId) {
        if self.phases[node.index()] == Phase::Departing {
            self.wire.network.set_online(node, false);
        }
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
        deferred.into_iter().for_each(|event| self.handle_apart(event));
    }

    fn leave(&mut self, node: NodeId) {
        let backlog = self.wire.network.uplink_backlog(node);
        if self.finish[node.index()].is_some() && self.phases[node.index()] == Phase::Running {
            self.call(node, Call::Farewell);
        }
        self.unprocessed.remove(&node);
        self.deferred.retain(|event| event.host() != Some(node));
        match self.wire.network.uplink_backlog(node) {
            longer if longer > backlog => {
                self.phases[node.index()] = Phase::Departing;
                self.remind(node, longer.min(LONGEST_FAREWELL), Reminder::Departed);
            }
            _ => self.disconnect(node),
        }
        if self.roster.is_gone(node) {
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
            Event::Received { from, to, message: message @ Envelope::Chunk { sent_at, counted: None, .. } }
                if self.has_late_joiners && sent_at < ticks(self.wire.setup.swarm.node(to).join) =>
            {
                self.miss(from, to, message, Miss::Offline)
            }
            Event::Received { from, to, message: Envelope::Chunk { copy, tag, sent_at, counted } } => {
                self.wire.datagram_chunks -= u64::from(counted.is_none());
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
            Event::Timer { node, token } if Reminder::of(token) == Reminder::Departed => self.disconnect(node),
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
        self.counts.last_chunk = now;
        self.region_traffic.iter_mut().for_each(|traffic| traffic.count(from, to));
        self.trace(
            from,
            to,
            &copy,
            sent_at,
            if reception == Reception::Redundant { Fate::Redundant } else { Fate::Useful },
        );
        if reception != Reception::Redundant && self.status[to.index()] == Status::Downloading {
            (self.counts.last_gain, self.counts.gains) = (now, self.counts.gains + 1);
            if reception == Reception::Decoded {
                self.finish[to.index()] = Some(now);
                self.status[to.index()] = Status::Seeding;
                self.roster.finish(to, now + ticks(self.wire.setup.swarm.node(to).linger));
                self.is_interrupted = true;
            }
        }
        let (arrival, processing) =
            (Arrival { from, payload: copy.payload, tag, is_new, reception }, self.processing[to.index()]);
        if let Some(arrival) = self.nodes.arrive(to, arrival, processing == 0, &mut self.wire) {
            self.unprocessed.entry(to).or_default().push_back(arrival);
            self.remind(to, processing, Reminder::Processed);
        }
    }

    fn miss(&mut self, from: NodeId, to: NodeId, envelope: Envelope, why: Miss) {
        let Envelope::Chunk { copy, sent_at, counted, .. } = envelope else { return };
        self.wire.datagram_chunks -= u64::from(counted.is_none());
        self.wire.holdings.discard(from, to, &copy);
        self.counts.lost += u64::from(why == Miss::Lost);
        self.counts.last_chunk = self.now();
        self.trace(from, to, &copy, sent_at, if why == Miss::Lost { Fate::Lost } else { Fate::Dropped });
    }

    #[inline]
    fn trace(&mut self, from: NodeId, to: NodeId, copy: &Transmission, sent_at: Tick, fate: Fate) {
        if let Some(trace) = &mut self.trace {
            let (start, end) = (seconds(sent_at), seconds(self.wire.network.now()));
            trace.journey(Journey { start, end, from, to, symbol: copy.symbol_id, fate });
        }
    }
}
