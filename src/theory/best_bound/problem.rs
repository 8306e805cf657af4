//! A scenario reduced to what the proofs use. Times count from the first join of a peer that lacks the file.

use super::delays::Delays;
use super::pool::Pool;
use crate::model::{Bits, Engine, NodeId, Rate, Seconds, Setup};
use crate::theory::bounds::{descending, flow_from_holders, is_holder, shares_whole_files};

/// A receiver whose time is in the sum.
pub(super) struct Receiver {
    pub weight: f64,
    pub join: Seconds,
    /// It cannot finish before this, even with the swarm to itself.
    pub earliest_finish: Seconds,
    /// Its finish follows the mean time at which its data is sent by at least this.
    pub lag: Seconds,
}

/// What a node is to the sum.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PartInBound {
    Holder,
    /// A helper, or a receiver of the warm-up. Nothing makes it finish, so it may serve for ever.
    Helper,
    /// A receiver that stays, or lingers long enough to send a whole file.
    Stayer,
    /// A receiver that can send at most `parting`, less than a file, after it finishes.
    Leaver {
        weight: f64,
        parting: Bits,
    },
}

pub(super) struct Uplink {
    /// It has nothing to send before this.
    pub start: Seconds,
    pub rate: Rate,
    pub role: PartInBound,
}

/// The unit that a peer must have whole before it passes it on.
#[derive(Clone, Copy)]
pub(super) struct Chunks {
    pub count: u32,
    pub size: Bits,
}

pub(super) struct Problem {
    /// What each receiver must be sent, headers included.
    pub size: Bits,
    pub chunks: Option<Chunks>,
    /// The least time from the end of a transmission until its receiver has it.
    pub hop: Seconds,
    /// In the order of joining.
    pub receivers: Vec<Receiver>,
    /// Of all nodes, in the order of starting.
    pub uplinks: Vec<Uplink>,
}

impl Problem {
    /// `None` if nodes hold or want parts of the file, or if some receiver can never finish.
    pub(super) fn of(setup: &Setup) -> Option<Self> {
        let swarm = &setup.swarm;
        if !shares_whole_files(swarm) {
            return None;
        }
        let chunks = (setup.engine == Engine::Chunk)
            .then(|| Chunks { count: swarm.chunks, size: swarm.chunk_size() + setup.header });
        let size = chunks.map_or(swarm.size, |chunks| chunks.size * f64::from(chunks.count));
        let chunk_time = |rate: Rate| chunks.map_or(0.0, |chunks| chunks.size / rate);
        let delays = Delays::of(setup);

        let holders = || swarm.ids().filter(|&id| is_holder(swarm, id));
        let others = || swarm.peers().filter(|&id| !is_holder(swarm, id));
        let origin = others().map(|id| swarm.node(id).join).reduce(f64::min)?;
        let join = |id: NodeId| (swarm.node(id).join - origin).max(0.0);
        let fastest = swarm.nodes.iter().map(|node| node.uplink).fold(0.0, f64::max);
        let first_sent = holders().map(|id| join(id) + chunk_time(swarm.node(id).uplink)).fold(f64::INFINITY, f64::min);
        // When data first reaches the near end of a peer's downlink.
        let first_arrival = |id: NodeId| {
            (join(id) + chunk_time(fastest) + delays.last_hop(id)).max(first_sent + delays.since_holder(id))
        };

        let uplink = |id: NodeId| {
            let node = swarm.node(id);
            if is_holder(swarm, id) {
                return Uplink { start: join(id), rate: node.uplink, role: PartInBound::Holder };
            }
            let parting = if node.uplink > 0.0 { node.uplink * node.linger } else { 0.0 };
            let role = match setup.measures(id) {
                false => PartInBound::Helper,
                true if node.linger.is_finite() && parting < size => {
                    PartInBound::Leaver { weight: node.weight, parting }
                }
                true => PartInBound::Stayer,
            };
            Uplink { start: first_arrival(id) + chunk_time(node.downlink), rate: node.uplink, role }
        };
        let mut uplinks: Vec<Uplink> = swarm.ids().map(uplink).collect();
        uplinks.sort_by(|a, b| a.start.total_cmp(&b.start));
        let widest = others().map(|id| swarm.node(id).downlink).fold(0.0, f64::max);
        let hop = others().map(|id| delays.last_hop(id)).fold(f64::INFINITY, f64::min) + chunk_time(widest);
        let mut problem = Self { size, chunks, hop, receivers: Vec::new(), uplinks };

        let (flow, total) = (flow_from_holders(swarm), swarm.total_uplink());
        let file_sent = problem.holders().time_to_send(size);
        let receiver = |id: NodeId| {
            let node = swarm.node(id);
            let (download, last_chunk) = (size / node.downlink, chunk_time(node.downlink));
            let from_holders = file_sent.max(size / flow(id)) + delays.since_holder(id) + last_chunk;
            // The difference can round to nothing beside a vastly faster uplink of its own.
            let others = (total - node.uplink).max(total * 1e-6);
            let from_anybody = join(id) + size / others + delays.last_hop(id) + last_chunk;
            let at_downlink = (chunk_time(fastest) + last_chunk + download) / 2.0;
            Receiver {
                weight: node.weight,
                join: join(id),
                earliest_finish: from_holders.max(from_anybody).max(first_arrival(id) + download),
                lag: delays.last_hop(id) + at_downlink.max(size / others / 2.0 + last_chunk),
            }
        };
        problem.receivers = swarm.receivers().filter(|&id| setup.measures(id)).map(receiver).collect();
        problem.receivers.sort_by(|a, b| a.join.total_cmp(&b.join));
        let can_finish = problem.receivers.iter().all(|receiver| receiver.earliest_finish.is_finite());
        (can_finish && !problem.receivers.is_empty()).then_some(problem)
    }

    pub(super) fn holders(&self) -> Pool {
        let holders = self.uplinks.iter().filter(|uplink| uplink.role == PartInBound::Holder);
        Pool::new(holders.map(|uplink| (uplink.start, uplink.rate)))
    }

    /// The rates of the uplinks whose role is `wanted`.
    pub(super) fn rates(&self, wanted: fn(PartInBound) -> bool) -> impl Iterator<Item = Rate> {
        self.uplinks.iter().filter(move |uplink| wanted(uplink.role)).map(|uplink| uplink.rate)
    }

    pub(super) fn total_weight(&self) -> f64 {
        self.receivers.iter().map(|receiver| receiver.weight).sum()
    }

    /// For each k, the least that must be sent between the (k − 1)-th finish and the k-th, beside leavers' parting data.
    pub(super) fn work_by_rank(&self) -> Vec<Bits> {
        let parting = descending(self.uplinks.iter().filter_map(|uplink| match uplink.role {
            PartInBound::Leaver { parting, .. } if parting > 0.0 => Some(parting),
            _ => None,
        }));
        let saved = std::iter::once(0.0).chain(parting).chain(std::iter::repeat(0.0));
        saved.take(self.receivers.len()).map(|saved| self.size - saved).collect()
    }
}

impl PartInBound {
    pub(super) fn is_leaver(self) -> bool {
        matches!(self, PartInBound::Leaver { .. })
    }
}
