//! What the protocols over UDP share: a queue of chunks for many recipients, and their cost.

use std::collections::VecDeque;

use crate::entry::Workload;
use crate::model::{NodeId, Setup, Transport};
use crate::protocol::{Host, Outlet, Payload};

/// Chunks that wait for the uplink, first come first served. A copy is made only when it can leave.
pub(super) struct Outbox<R> {
    waiting: VecDeque<(Payload, R)>,
    /// Whether it has asked to be told when the uplink is ready.
    is_busy: bool,
}

impl<R: Iterator<Item = NodeId>> Outbox<R> {
    pub(super) fn new() -> Self {
        Self { waiting: VecDeque::new(), is_busy: false }
    }

    pub(super) fn push<M: 'static>(&mut self, payload: Payload, recipients: R, host: &mut Host<'_, '_, M>) {
        if host.forwards() {
            self.waiting.push_back((payload, recipients));
            if !self.is_busy {
                self.send_next(host);
            }
        }
    }

    /// The answer to [`Protocol::ready`](crate::Protocol::ready).
    pub(super) fn send_next<M: 'static>(&mut self, host: &mut Host<'_, '_, M>) {
        while let Some((payload, recipients)) = self.waiting.front_mut() {
            if let Some(to) = recipients.next() {
                host.send_chunk(Transport::Udp, to, payload, 0);
                host.when_ready(Outlet::Uplink);
                self.is_busy = true;
                return;
            }
            self.waiting.pop_front();
        }
        self.is_busy = false;
    }
}

/// What it adds to the engine's cost if every peer is sent `chunks` datagrams, with `bytes` of tables for each.
pub(super) fn cost(setup: &Setup, chunks: f64, bytes: f64) -> Workload {
    let swarm = &setup.swarm;
    let datagrams = chunks * setup.swarm.peer_count() as f64;
    let under_way = (setup.longest_latency() * swarm.total_uplink() / swarm.chunk_size()).min(datagrams / 2.0);
    Workload::new(
        datagrams * bytes + chunks * 100.0 + under_way * 150.0,
        (datagrams - setup.deliveries()).max(0.0) * 5e-7,
    )
}
