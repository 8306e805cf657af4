//! What the broadcasts over UDP share: a queue of chunks for many recipients, and an estimate of their cost.
//!
//! A relay may owe one chunk to thousands of nodes. Its [`FanoutQueue`] keeps the chunk once, with an iterator over the
//! recipients, and sends one datagram each time that the uplink is ready.

use std::collections::VecDeque;

use crate::entry::Workload;
use crate::model::{NodeId, Rate, Seconds, Setup, Transport};
use crate::protocol::{Host, Outlet, Payload};

/// The rough memory, in bytes, for each distinct chunk.
const BYTES_PER_CHUNK: f64 = 100.0;
/// The rough memory, in bytes, for each datagram that is in the network.
const BYTES_PER_DATAGRAM_IN_FLIGHT: f64 = 150.0;
/// The estimate takes at most this part of all datagrams to be in the network at once.
const MOST_SHARE_IN_FLIGHT: f64 = 0.5;
/// The rough time to simulate a datagram beyond those that the engine's own estimate counts.
const TIME_PER_DATAGRAM: Seconds = 5e-7;

/// The most that a node sends, with all headers.
#[derive(Clone, Copy)]
pub(super) struct Pace(pub Rate);

impl Pace {
    pub(super) const UNLIMITED: Self = Self(f64::INFINITY);

    /// Has the protocol called when the next chunk may follow the one that it has just sent. That is by
    /// [`Protocol::timer`](crate::Protocol::timer) if the pace is below the uplink's rate, and by `ready` otherwise.
    #[inline]
    pub(super) fn await_next<M: 'static>(self, host: &mut Host<'_, '_, M>) {
        if self.0.is_finite() && self.0 < host.uplink_rate() {
            host.set_timer(host.chunk_time(Transport::Udp, self.0), 0);
        } else {
            host.when_ready(Outlet::Uplink);
        }
    }
}

/// Chunks that wait for the uplink, first come first served. A copy is made only when it can leave.
pub(super) struct FanoutQueue<R> {
    /// Each chunk with the recipients that have yet to be sent it.
    waiting: VecDeque<(Payload, R)>,
    /// Whether the queue has asked to be told when the uplink is ready.
    is_busy: bool,
    pace: Pace,
}

impl<R: Iterator<Item = NodeId>> FanoutQueue<R> {
    pub(super) fn new(pace: Pace) -> Self {
        Self { waiting: VecDeque::new(), is_busy: false, pace }
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.pace);
    }

    /// Queues `payload` for all `recipients`. A node that forwards nothing drops it, since its queue would never drain.
    pub(super) fn push<M: 'static>(&mut self, payload: Payload, recipients: R, host: &mut Host<'_, '_, M>) {
        if host.forwards() {
            self.waiting.push_back((payload, recipients));
            if !self.is_busy {
                self.send_next(host);
            }
        }
    }

    /// Sends one datagram, if any waits. The owner calls this as [`Pace::await_next`] says.
    pub(super) fn send_next<M: 'static>(&mut self, host: &mut Host<'_, '_, M>) {
        while let Some((payload, recipients)) = self.waiting.front_mut() {
            if let Some(to) = recipients.next() {
                host.send_chunk(Transport::Udp, to, payload, 0);
                self.pace.await_next(host);
                self.is_busy = true;
                return;
            }
            self.waiting.pop_front();
        }
        self.is_busy = false;
    }
}

/// What a protocol adds to the engine's cost if every peer is sent `chunks` datagrams, and keeps `table_bytes` of
/// records for each.
pub(super) fn cost(setup: &Setup, chunks: f64, table_bytes: f64) -> Workload {
    let swarm = &setup.swarm;
    let datagrams = chunks * swarm.peer_count() as f64;
    let bandwidth_delay_product = setup.longest_latency() * swarm.total_uplink() / swarm.chunk_size();
    let in_flight = bandwidth_delay_product.min(datagrams * MOST_SHARE_IN_FLIGHT);
    let memory = datagrams * table_bytes + chunks * BYTES_PER_CHUNK + in_flight * BYTES_PER_DATAGRAM_IN_FLIGHT;
    let extra_datagrams = (datagrams - setup.deliveries()).max(0.0);
    Workload::new(memory, extra_datagrams * TIME_PER_DATAGRAM)
}
