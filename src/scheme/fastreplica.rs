//! `fastreplica`: Adaptive FastReplica, as Zheng et al. state it in (50).

use super::assumptions::{PAIRWISE_PEERS, pairs, require_at_most};
use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::{Entry, Workload};
use crate::model::{Audience, NodeId, Plan, Swarm};
use crate::theory::max_min::{self, Resources};

pub(super) fn entry() -> Entry<dyn Scheme> {
    let scheme = Fixed {
        check: |setup| require_at_most(PAIRWISE_PEERS, setup, "use `mutualcast`"),
        cost: |setup| Workload::new(40.0 * pairs(setup), 1e-7 * pairs(setup)),
        heeds_topology: true,
        ..Fixed::new(Sends::Anything, |setup| Ok(plan(&setup.swarm)))
    };
    scheme.entry("fastreplica", "Adaptive FastReplica: two-hop trees over max-min fair connections")
}

/// Each receiver relays to all the others at the rate of its slowest connection.
fn plan(swarm: &Swarm) -> Plan {
    let receivers: Vec<NodeId> = swarm.receivers().collect();
    let senders: Vec<NodeId> = std::iter::once(NodeId::SOURCE).chain(swarm.receivers()).collect();
    let pairs = max_min::all_pairs(&senders, &receivers);
    let resources = Resources(swarm);
    let mut rates = vec![f64::INFINITY; swarm.nodes.len()];
    for (&(from, to), share) in pairs.iter().zip(max_min::shares(resources, &resources.capacities(), &pairs)) {
        let relay = if from == NodeId::SOURCE { to } else { from };
        rates[relay.index()] = rates[relay.index()].min(share);
    }
    let mut plan = Plan::default();
    plan.relay(
        receivers.iter().map(|&id| (id, rates[id.index()])),
        Audience::new(receivers.iter().map(|&id| (id, 1.0))),
    );
    plan
}
