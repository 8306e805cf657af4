//! A plan, cut into each node's part of it.
//!
//! A [`Plan`] says what the seeds send together, and to whom. An [`Assignment`] is what one node must know of it: the flows that it
//! sends, with their rates. The coordinator sends each node its own, so that a plan costs about as many bytes as it has flows.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use super::audiences::Listed;
use crate::code::Coding;
use crate::model::{NodeId, Plan, Rate, Relay, Swarm};

/// An assignment begins with its term, its version and some flags.
const HEAD_BYTES: u64 = 8;
/// A flow is a kind, a node and a rate.
const FLOW_BYTES: u64 = 6;
/// An entry of a feed is an audience, a count, a rate and a share.
const FEED_BYTES: u64 = 8;
/// A slice is its two ends.
const SLICE_BYTES: u64 = 8;

/// A stream of chunks from a node to one other.
#[derive(Clone, PartialEq)]
pub(super) struct AssignedFlow {
    pub to: NodeId,
    pub rate: Rate,
    pub content: Content,
}

/// What a flow carries.
#[derive(Clone, PartialEq)]
pub(super) enum Content {
    /// Fresh chunks. The receiver keeps them as stock if the plan has flows.
    Fresh { is_stock: bool },
    /// Fresh chunks, which the receiver relays as these entries of the plan say.
    Feed(Vec<Relay>),
    /// What the sender holds.
    Held,
}

/// One node's part of a plan.
#[derive(Clone, Default)]
pub(super) struct Assignment {
    pub flows: Vec<AssignedFlow>,
    /// The audiences that its feeds name, by their numbers in the plan.
    pub audiences: BTreeMap<usize, Rc<Listed>>,
    /// Without a code, its part of the pieces to deal, as a stretch of [0, 1).
    pub slice: Option<Range<f64>>,
    /// Whether the plan counts on it to relay, though it waits for nothing itself.
    pub is_helping: bool,
    pub is_fallback: bool,
    /// Whether the plan has peers pass pieces on, so that sending a lost one directly is not the scheme's own way.
    pub is_repair_a_fallback: bool,
}

impl Assignment {
    /// Whether the node has a part to play, and so must report.
    pub(super) fn is_active(&self) -> bool {
        self.is_helping || !self.flows.is_empty()
    }

    /// The peers to which it is to send what it holds.
    pub(super) fn supplied_from_stock(&self) -> impl Iterator<Item = NodeId> {
        self.flows.iter().filter(|flow| flow.content == Content::Held).map(|flow| flow.to)
    }

    /// Whether it says what `other` does. Comparing the audiences by address keeps a new plan's cost linear.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        let mut audiences = self.audiences.values().zip(other.audiences.values());
        let flags =
            |assignment: &Self| [assignment.is_helping, assignment.is_fallback, assignment.is_repair_a_fallback];
        self.flows == other.flows
            && self.slice == other.slice
            && flags(self) == flags(other)
            && audiences.all(|(own, others)| Rc::ptr_eq(own, others))
    }

    /// Its length on the wire.
    pub(super) fn bytes(&self) -> u64 {
        let entries: usize = self.flows.iter().map(|flow| flow.entries().len()).sum();
        let audiences: u64 = self.audiences.values().map(|listed| listed.bytes).sum();
        let slice = if self.slice.is_some() { SLICE_BYTES } else { 0 };
        HEAD_BYTES + FLOW_BYTES * self.flows.len() as u64 + FEED_BYTES * entries as u64 + audiences + slice
    }
}

impl AssignedFlow {
    pub(super) fn is_feed(&self) -> bool {
        matches!(self.content, Content::Feed(_))
    }

    fn entries(&self) -> &[Relay] {
        if let Content::Feed(entries) = &self.content { entries } else { &[] }
    }
}

/// The assignment of every node that sends along flows in `plan`, whose audiences are `listed`.
pub(super) fn split(plan: &Plan, listed: &[Rc<Listed>], coding: Coding, swarm: &Swarm) -> BTreeMap<NodeId, Assignment> {
    let mut assignments = share_out(plan, coding);
    if coding == Coding::Pieces {
        appoint_dealers(&mut assignments, plan, swarm);
    }
    let mut flows: BTreeMap<(NodeId, NodeId), Rate> = BTreeMap::new();
    for flow in plan.flows.iter().filter(|flow| flow.rate > 0.0) {
        *flows.entry((flow.from, flow.to)).or_default() += flow.rate;
    }
    for ((from, to), rate) in flows {
        assignments.entry(from).or_default().flows.push(AssignedFlow { to, rate, content: Content::Held });
    }
    for (&node, own) in &mut assignments {
        own.flows.retain(|flow| flow.to != node);
        let named = own.flows.iter().flat_map(AssignedFlow::entries).map(|entry| entry.audience);
        own.audiences = named.map(|audience| (audience, Rc::clone(&listed[audience]))).collect();
        own.is_fallback = plan.is_fallback;
    }
    assignments
}

/// Each seed fills the next flows in line, so that a plan has about as many flows as nodes.
fn share_out(plan: &Plan, coding: Coding) -> BTreeMap<NodeId, Assignment> {
    let mut feeds: BTreeMap<NodeId, Vec<Relay>> = BTreeMap::new();
    for &relay in &plan.relays {
        feeds.entry(relay.node).or_default().push(relay);
    }
    let is_stock = coding != Coding::Recoded && !plan.flows.is_empty();
    let direct = plan.direct.iter().map(|&(to, rate)| AssignedFlow { to, rate, content: Content::Fresh { is_stock } });
    let fed = feeds.into_iter().map(|(to, entries)| {
        let rate = entries.iter().map(|entry| entry.feed).sum();
        AssignedFlow { to, rate, content: Content::Feed(entries) }
    });
    let mut wanted = fed.chain(direct).peekable();
    let mut assignments: BTreeMap<NodeId, Assignment> = BTreeMap::new();
    for (seed, rate) in plan.seed_rates() {
        let own = assignments.entry(seed).or_default();
        let mut left = rate;
        while let Some(flow) = wanted.peek_mut().filter(|_| left > rate * Plan::ROUNDING) {
            let part = flow.rate.min(left);
            own.flows.push(AssignedFlow { rate: part, ..flow.clone() });
            flow.rate -= part;
            left -= part;
            wanted.next_if(|flow| flow.rate <= part * Plan::ROUNDING);
        }
    }
    assignments
}

/// Two seeds that push pieces would send the same ones. So the source and the mirrors each deal a slice of the file, along
/// all of their flows. Any other seed is asked for pieces, and so are mirrors where nothing is relayed.
fn appoint_dealers(assignments: &mut BTreeMap<NodeId, Assignment>, plan: &Plan, swarm: &Swarm) {
    let pushes = !plan.is_fallback && (!plan.relays.is_empty() || swarm.mirrors().next().is_none());
    let deals = |seed: NodeId| pushes && (seed == NodeId::SOURCE || swarm.has_file(seed));
    let mut dealt = Vec::new();
    for (&seed, own) in assignments.iter_mut() {
        if deals(seed) {
            dealt.append(&mut own.flows);
        } else {
            for flow in &mut own.flows {
                flow.content = Content::Held;
            }
        }
    }
    let dealers = || plan.seeds.iter().filter(|&&(seed, _)| deals(seed));
    let total: Rate = dealers().map(|&(_, limit)| limit).sum();
    let mut before: Rate = 0.0;
    for &(dealer, limit) in dealers() {
        let own = assignments.entry(dealer).or_default();
        own.flows =
            dealt.iter().map(|flow| AssignedFlow { rate: flow.rate * (limit / total), ..flow.clone() }).collect();
        own.slice = Some(before / total..(before + limit) / total);
        before += limit;
    }
}

#[cfg(test)]
mod tests {
    use super::super::audiences::Catalogue;
    use super::*;
    use crate::model::Audience;

    #[test]
    fn the_seeds_flows_add_up_to_the_plan() {
        let [a, b, c, d] = [1, 2, 3, 4].map(NodeId::new);
        let mut swarm = Swarm::of(3.0, &[(5.0, 9.0, 1.0); 4]);
        swarm.nodes[a.index()].holds = 0..1;
        let mut plan = Plan::new([(NodeId::SOURCE, 3.0), (a, 5.0)]);
        plan.relay([(b, 2.0), (c, 2.0)], Audience::new([(b, 1.0), (c, 1.0), (d, 0.5)]));
        plan.send_direct(d, 1.5);
        let split = |coding| split(&plan, Catalogue::default().list(&plan.audiences, true, &swarm), coding, &swarm);
        let flows =
            |assignment: &Assignment| assignment.flows.iter().map(|flow| (flow.to, flow.rate)).collect::<Vec<_>>();

        let coded = split(Coding::Ideal);
        assert_eq!(coded.values().map(flows).collect::<Vec<_>>(), [[(b, 2.0), (c, 1.0)], [(c, 1.0), (d, 1.5)]]);
        let uncoded = split(Coding::Pieces);
        assert_eq!(
            (uncoded[&NodeId::SOURCE].slice.clone(), uncoded[&a].slice.clone()),
            (Some(0.0..0.375), Some(0.375..1.0))
        );
        assert_eq!(flows(&uncoded[&a]), [(b, 1.25), (c, 0.625), (c, 0.625), (d, 0.9375)]);
    }
}
