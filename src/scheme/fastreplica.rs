//! `fastreplica`: Adaptive FastReplica, as Zheng et al. state it in (50).
//!
//! The source sends each receiver a part of the file, which that receiver copies to all the others. Every connection
//! has its max-min fair share of the network, and a receiver's part is as large as its slowest connection allows.

use super::assumptions::{PAIRWISE_PEERS, pairs, require_at_most};
use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::{Entry, Workload};
use crate::model::{Audience, NodeId, Plan, Seconds, Swarm};
use crate::theory::max_min::{self, Resources};

/// The rough memory, in bytes, that finding the fair shares takes for each pair of peers.
const BYTES_PER_PAIR: f64 = 40.0;
/// The rough time that finding the fair shares takes for each pair of peers.
const TIME_PER_PAIR: Seconds = 1e-7;

pub(super) fn entry() -> Entry<dyn Scheme> {
    let scheme = Fixed {
        check: |setup| require_at_most(PAIRWISE_PEERS, setup, "use `mutualcast`"),
        cost: |setup| Workload::new(BYTES_PER_PAIR * pairs(setup), TIME_PER_PAIR * pairs(setup)),
        heeds_topology: true,
        ..Fixed::new(Sends::Anything, |setup| Ok(plan(&setup.swarm)))
    };
    scheme.entry("fastreplica", "Adaptive FastReplica: two-hop trees over max-min fair connections")
}

/// Each receiver relays to all the others at the rate of its slowest connection.
fn plan(swarm: &Swarm) -> Plan {
    let receivers: Vec<NodeId> = swarm.receivers().collect();
    let senders: Vec<NodeId> = std::iter::once(NodeId::SOURCE).chain(swarm.receivers()).collect();
    let connections = max_min::all_pairs(&senders, &receivers);
    let resources = Resources(swarm);
    let mut rates = vec![f64::INFINITY; swarm.nodes.len()];
    let shares = max_min::shares(resources, &resources.capacities(), &connections);
    for (&(from, to), share) in connections.iter().zip(shares) {
        // A relay's connections are the one from the source and those to the other receivers.
        let relay = if from == NodeId::SOURCE { to } else { from };
        rates[relay.index()] = rates[relay.index()].min(share);
    }
    let mut plan = Plan::default();
    let everybody = Audience::new(receivers.iter().map(|&id| (id, 1.0)));
    plan.relay(receivers.iter().map(|&id| (id, rates[id.index()])), everybody);
    plan
}
