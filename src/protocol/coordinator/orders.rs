//! A plan, cut into each node's part of it.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::code::Coding;
use crate::model::{Audience, NodeId, Plan, Rate, Relay};

/// A stream of chunks from a node to one other.
#[derive(Clone, PartialEq)]
pub(super) struct Lane {
    pub to: NodeId,
    pub rate: Rate,
    pub content: Content,
}

#[derive(Clone, PartialEq)]
pub(super) enum Content {
    /// Fresh chunks. The receiver keeps them as stock if the plan has flows.
    Fresh { is_stock: bool },
    /// Fresh chunks, which the receiver relays as these entries of the plan say.
    Feed(Vec<Relay>),
    /// What the sender holds.
    Held,
}

#[derive(Clone, Default, PartialEq)]
pub(super) struct Orders {
    pub lanes: Vec<Lane>,
    /// The plan's audiences, for a node that relays or feeds a relay.
    pub audiences: Rc<[Audience]>,
    /// Its length on the wire.
    pub bytes: u64,
}

/// A lane is a kind, a node and a rate; an entry of a feed is an audience, a count, a rate and a share.
const LANE_BYTES: u64 = 9;
const FEED_BYTES: u64 = 14;

/// An audience is written as runs of consecutive peers with one share: a peer, a count and the share.
fn audience_bytes(audience: &Audience) -> u64 {
    let continues = |at: usize| {
        audience.peers[at].index() == audience.peers[at - 1].index() + 1
            && audience.shares[at] == audience.shares[at - 1]
    };
    2 + 10 * (0..audience.peers.len()).filter(|&at| at == 0 || !continues(at)).count() as u64
}

/// The orders of every node that has a part in `plan`.
pub(super) fn split(plan: &Plan, coding: Coding) -> BTreeMap<NodeId, Orders> {
    let mut feeds: BTreeMap<NodeId, Vec<Relay>> = BTreeMap::new();
    plan.relays.iter().for_each(|&relay| feeds.entry(relay.node).or_default().push(relay));
    let audiences: Rc<[Audience]> = plan.audiences.as_slice().into();
    let relaying = Orders { audiences: Rc::clone(&audiences), ..Orders::default() };
    let mut orders: BTreeMap<NodeId, Orders> = feeds.keys().map(|&relay| (relay, relaying.clone())).collect();

    // Each seed fills the next lanes in line, so that a plan has about as many lanes as nodes.
    let is_stock = coding != Coding::Recoded && !plan.flows.is_empty();
    let direct = plan.direct.iter().map(|&(to, rate)| Lane { to, rate, content: Content::Fresh { is_stock } });
    let fed = feeds.into_iter().map(|(to, entries)| Lane {
        to,
        rate: entries.iter().map(|entry| entry.feed).sum(),
        content: Content::Feed(entries),
    });
    let mut wanted = fed.chain(direct).peekable();
    for (seed, rate) in plan.seed_rates() {
        let (own, mut left) = (orders.entry(seed).or_default(), rate);
        while let Some(lane) = wanted.peek_mut().filter(|_| left > rate * Plan::ROUNDING) {
            let part = lane.rate.min(left);
            // Only the source knows which pieces it has dealt out, so other seeds are asked for theirs.
            let content =
                if coding == Coding::Pieces && seed != NodeId::SOURCE { Content::Held } else { lane.content.clone() };
            if matches!(content, Content::Feed(_)) {
                own.audiences = Rc::clone(&audiences);
            }
            own.lanes.push(Lane { to: lane.to, rate: part, content });
            (lane.rate, left) = (lane.rate - part, left - part);
            wanted.next_if(|lane| lane.rate <= part * Plan::ROUNDING);
        }
    }
    let mut flows: BTreeMap<(NodeId, NodeId), Rate> = BTreeMap::new();
    plan.flows
        .iter()
        .filter(|flow| flow.rate > 0.0)
        .for_each(|flow| *flows.entry((flow.from, flow.to)).or_default() += flow.rate);
    for ((from, to), rate) in flows {
        orders.entry(from).or_default().lanes.push(Lane { to, rate, content: Content::Held });
    }

    let listed: u64 = audiences.iter().map(audience_bytes).sum();
    let lane_bytes = |lane: &Lane| {
        LANE_BYTES + if let Content::Feed(entries) = &lane.content { FEED_BYTES * entries.len() as u64 } else { 0 }
    };
    for (&node, own) in &mut orders {
        own.lanes.retain(|lane| lane.to != node);
        own.bytes = own.lanes.iter().map(lane_bytes).sum::<u64>() + if own.audiences.is_empty() { 0 } else { listed };
    }
    orders
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seeds_lanes_add_up_to_the_plan() {
        let [a, b, c, d] = [1, 2, 3, 4].map(NodeId::new);
        let mut plan = Plan::new([(NodeId::SOURCE, 3.0), (a, 5.0)]);
        plan.relay([(b, 2.0), (c, 2.0)], Audience::new([(b, 1.0), (c, 1.0), (d, 0.5)]));
        plan.send_direct(d, 1.5);
        let orders = split(&plan, Coding::Ideal);
        let lanes = |node: NodeId| orders[&node].lanes.iter().map(|lane| (lane.to, lane.rate)).collect::<Vec<_>>();
        assert_eq!((lanes(NodeId::SOURCE), lanes(a)), (vec![(b, 2.0), (c, 1.0)], vec![(c, 1.0), (d, 1.5)]));
        assert_eq!((orders[&b].bytes, orders.contains_key(&d)), (2 + 2 * 10, false));
    }
}
