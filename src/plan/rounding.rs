//! Rounding a plan's rates to whole pieces.
//!
//! A plan may give a slow relay a tenth of a piece to pass on. Given a whole one, it would keep everybody waiting for ten
//! times the run. So a relay misses its turn if it would still be at work long after the others are through, and the piece
//! goes down the next tree. A slow seed beside a faster one misses its slots for the same reason.

use crate::model::{Bits, NodeId, Plan, Rate, Relay, Seconds, Swarm};

pub(crate) struct Rounding {
    /// How long the plan takes to bring each node one piece.
    piece_times: Vec<Seconds>,
    /// How long each node needs to pass one piece on to its whole audience.
    round_times: Vec<Seconds>,
    /// How long after the last piece is dealt a relay may go on. The trees that carry half of the feeds need no more, so
    /// those never miss a turn.
    grace: Seconds,
    wire_size: Bits,
    /// The uplink of the fastest seed that the plan puts to work.
    fastest_seed: Rate,
}

impl Rounding {
    /// For pieces that take `wire_size` on a link.
    pub(crate) fn new(plan: &Plan, swarm: &Swarm, wire_size: Bits) -> Self {
        let mut round_times = vec![0.0; swarm.nodes.len()];
        for relay in plan.relays.iter().filter(|relay| swarm.node(relay.node).uplink > 0.0) {
            let round = relay.served as f64 * wire_size / swarm.node(relay.node).uplink;
            round_times[relay.node.index()] = round.max(round_times[relay.node.index()]);
        }
        let cycle = |relay: &Relay| (wire_size / relay.feed).max(round_times[relay.node.index()]);
        let grace = weighted_median(plan.relays.iter().map(|relay| (cycle(relay), relay.feed)).collect());
        let seed_uplinks = plan.seed_rates().map(|(seed, _)| swarm.node(seed).uplink);
        let fastest_seed = seed_uplinks.fold(0.0, f64::max);
        let useful = plan.rates(swarm.nodes.len()).useful;
        Self {
            piece_times: useful.iter().map(|rate| wire_size / rate).collect(),
            round_times,
            grace,
            wire_size,
            fastest_seed,
        }
    }

    /// Whether a piece through `relay` would come late to `receiver`, which has so many `pieces` still to be dealt.
    pub(crate) fn is_relay_too_slow(&self, relay: NodeId, receiver: NodeId, pieces: u32) -> bool {
        self.round_times[relay.index()] > self.time_allowed(receiver, pieces)
    }

    /// Whether a piece from `seed` would come late to `receiver`, which lacks so many `pieces`. The fastest seed is never late.
    pub(crate) fn is_seed_too_slow(&self, seed: NodeId, receiver: NodeId, pieces: u32, swarm: &Swarm) -> bool {
        let uplink = swarm.node(seed).uplink;
        uplink < self.fastest_seed && self.wire_size / uplink > self.time_allowed(receiver, pieces)
    }

    fn time_allowed(&self, receiver: NodeId, pieces: u32) -> Seconds {
        f64::from(pieces) * self.piece_times[receiver.index()] + self.grace
    }
}

/// The least time that, with the shorter ones, has half of the total rate.
pub(crate) fn weighted_median(mut times: Vec<(Seconds, Rate)>) -> Seconds {
    times.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut left = times.iter().map(|&(_, rate)| rate).sum::<Rate>() / 2.0;
    for (time, rate) in times {
        left -= rate;
        if left <= 0.0 {
            return time;
        }
    }
    0.0
}
