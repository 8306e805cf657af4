//! A rate allocation: what a planner returns and both engines run.

use std::sync::Arc;

use super::node::{NodeId, Status};
use super::swarm::Swarm;
use super::units::{Rate, Seconds};

/// The peers that relays forward to, each with the share of a relay's chunks that it gets.
///
/// Many relays use one audience, so the outer product (55), (56) of Xie et al. takes O(N) numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Audience {
    /// From the largest share down.
    pub(crate) peers: Arc<[NodeId]>,
    pub(crate) shares: Vec<f64>,
}

impl Audience {
    /// An audience of peers with shares in (0, 1]. Others are left out.
    pub fn new(members: impl IntoIterator<Item = (NodeId, f64)>) -> Self {
        let mut members: Vec<(NodeId, f64)> = members.into_iter().filter(|member| member.1 > 0.0).collect();
        members.sort_by(|a, b| b.1.total_cmp(&a.1));
        Self {
            peers: members.iter().map(|member| member.0).collect(),
            shares: members.iter().map(|member| member.1.min(1.0)).collect(),
        }
    }
}

/// A two-hop tree: the seeds feed `node`, which forwards to an audience.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Relay {
    pub node: NodeId,
    pub feed: Rate,
    pub audience: usize,
    /// Only this many of the audience's first members are served.
    pub served: usize,
    /// The share that stands for all of the feed: below 1 once the largest shares have finished.
    pub full_share: f64,
    /// The share that counts for the relay itself (below 1 in Xie et al. V-D).
    pub kept: f64,
}

impl Relay {
    pub(crate) fn new(node: NodeId, feed: Rate, audience: usize, served: usize) -> Self {
        Self { node, feed, audience, served, full_share: 1.0, kept: 1.0 }
    }

    /// For the chunk at `position`, from 0 to 1, of all that one node is fed: its entry among the node's `entries`,
    /// and the share that a member must exceed to get it.
    pub(crate) fn pick(entries: &[Relay], position: f64) -> Option<(&Relay, f64)> {
        let (last, earlier) = entries.split_last()?;
        let mut point = position * entries.iter().map(|entry| entry.feed).sum::<Rate>();
        let within = |entry: &&Relay| {
            point < entry.feed || {
                point -= entry.feed;
                false
            }
        };
        let entry = earlier.iter().find(within).unwrap_or(last);
        Some((entry, (point / entry.feed).min(1.0 - f64::EPSILON) * entry.full_share))
    }

    /// How many of its audience's first members have a share above `threshold`.
    pub(crate) fn reach(&self, audience: &Audience, threshold: f64) -> usize {
        audience.shares[..self.served].partition_point(|&share| share > threshold)
    }
}

/// Data that one node sends to another out of what it holds. The planner vouches that it is new.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flow {
    pub from: NodeId,
    pub to: NodeId,
    pub rate: Rate,
}

/// Who sends to whom, and how fast, until the next change.
///
/// The seeds act as one pool: it sends fresh data straight to peers, and feeds relays that pass it on.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The pool's nodes with their uplinks, in the order in which they are put to work.
    pub(crate) seeds: Vec<(NodeId, Rate)>,
    pub(crate) direct: Vec<(NodeId, Rate)>,
    pub(crate) relays: Vec<Relay>,
    pub(crate) audiences: Vec<Audience>,
    pub(crate) flows: Vec<Flow>,
    /// By node, the rate of useful data when that is less than all that arrives.
    pub(crate) useful: Option<Vec<Rate>>,
    /// How long the plan holds when nothing else ends it.
    pub(crate) duration: Option<Seconds>,
    /// Whether it stands in for a scheme that cannot go on. What it brings counts in `fallback_share`.
    pub(crate) is_fallback: bool,
}

impl Plan {
    /// The part by which rounding makes equal rates and times differ.
    pub(crate) const ROUNDING: f64 = 1e-10;
    /// A plan may exceed a capacity by this part, as a solver's does.
    pub(crate) const OVERDRAFT: f64 = 1e-7;

    /// An empty plan whose pool is `seeds`, each with the most that it may send.
    pub fn new(seeds: impl IntoIterator<Item = (NodeId, Rate)>) -> Self {
        let seeds = seeds.into_iter();
        let mut plan = Self { seeds: Vec::with_capacity(seeds.size_hint().0), ..Self::default() };
        plan.seeds.extend(seeds.filter(|seed| seed.1 > 0.0));
        plan
    }

    /// Sends fresh data from the pool to `peer`, which does not pass it on.
    pub fn send_direct(&mut self, peer: NodeId, rate: Rate) {
        if rate > 0.0 {
            self.direct.push((peer, rate));
        }
    }

    /// Feeds each of `relays` at its rate; each forwards to `audience`, itself excepted.
    pub fn relay(&mut self, relays: impl IntoIterator<Item = (NodeId, Rate)>, audience: Audience) {
        let (index, served) = (self.audiences.len(), audience.peers.len());
        self.audiences.push(audience);
        let relays = relays.into_iter();
        self.relays.reserve(relays.size_hint().0);
        let fed = relays.filter(|relay| relay.1 > 0.0);
        self.relays.extend(fed.map(|(node, feed)| Relay::new(node, feed, index, served)));
    }

    /// Has `from` send `to` data that it got earlier. The planner vouches that `from` has that much which `to` lacks.
    ///
    /// The fluid and packet engines carry such flows out. The chunk engine does so for a scheme with
    /// [`Capabilities::by_edges`](crate::Capabilities::by_edges), and otherwise warns.
    pub fn send_from_stock(&mut self, from: NodeId, to: NodeId, rate: Rate) {
        if rate > 0.0 {
            self.flows.push(Flow { from, to, rate });
        }
    }

    /// Has the planner asked again after `duration`, even if the swarm does not change. It holds in the same
    /// engines as [`Plan::send_from_stock`], and not for a static planner.
    #[must_use]
    pub fn lasting(self, duration: Seconds) -> Self {
        Self { duration: Some(duration), ..self }
    }

    /// Whether it sends nothing on purpose, until its duration is over.
    pub(crate) fn is_a_pause(&self) -> bool {
        self.duration.is_some() && self.direct.is_empty() && self.relays.is_empty() && self.flows.is_empty()
    }

    /// Says how much of what reaches each node is new to it, where flows from stock overlap. It is at most what the plan's flows so
    /// far bring the node. Only the fluid engine needs this, since the others follow each chunk.
    #[must_use]
    pub fn with_useful_rates(self, swarm: &Swarm, mut useful_rate: impl FnMut(NodeId) -> Rate) -> Self {
        let inflow = self.rates(swarm.nodes.len()).inflow;
        let useful = swarm.ids().map(|id| useful_rate(id).max(0.0).min(inflow[id.index()]));
        Self { useful: Some(useful.collect()), ..self }
    }

    /// Says that the plan stands in for a scheme that cannot go on. What it brings counts in `fallback_share`.
    #[must_use]
    pub fn by_fallback(self) -> Self {
        Self { is_fallback: true, ..self }
    }

    /// The most that the pool may send.
    pub(crate) fn pool_uplink(&self) -> Rate {
        self.seeds.iter().map(|seed| seed.1).sum()
    }

    /// What the pool sends in all.
    pub(crate) fn pool_rate(&self) -> Rate {
        self.direct.iter().map(|direct| direct.1).sum::<Rate>()
            + self.relays.iter().map(|relay| relay.feed).sum::<Rate>()
    }

    /// Each working seed's part of the pool's rate.
    pub(crate) fn seed_rates(&self) -> impl Iterator<Item = (NodeId, Rate)> + '_ {
        let mut left = self.pool_rate();
        let negligible = left * 1e-12;
        self.seeds.iter().map_while(move |&(seed, uplink)| {
            let rate = uplink.min(left);
            (left > negligible).then(|| {
                left -= rate;
                (seed, rate)
            })
        })
    }

    /// The plan without what the absent would send or nobody needs. Nobody's rate rises.
    pub(crate) fn restricted_to(&self, status: &[Status]) -> Plan {
        self.restricted_by(|node| status[node.index()])
    }

    /// The same, in time linear in the plan's size.
    pub(crate) fn restricted_by(&self, status: impl Fn(NodeId) -> Status) -> Plan {
        let online = |node: NodeId| status(node) != Status::Offline;
        let downloading = |node: NodeId| status(node) == Status::Downloading;
        let (mut planned, mut present) = (0.0, 0.0);
        for (seed, rate) in self.seed_rates() {
            planned += rate;
            present += if online(seed) { rate } else { 0.0 };
        }
        let supply = if planned > 0.0 { present / planned } else { 0.0 };
        let mut plan = Plan::new(self.seeds.iter().copied().filter(|seed| online(seed.0)));
        plan.duration = self.duration;
        plan.is_fallback = self.is_fallback;
        for &(peer, rate) in
            self.direct.iter().filter(|direct| downloading(direct.0) || status(direct.0) == Status::Helping)
        {
            plan.send_direct(peer, rate * supply);
        }

        let mut still_served: Vec<Vec<usize>> = Vec::new();
        for audience in &self.audiences {
            let members = audience.peers.iter().copied().zip(audience.shares.iter().copied());
            plan.audiences.push(Audience::new(members.filter(|member| downloading(member.0))));
            let counts = audience.peers.iter().scan(0, |count, &peer| {
                *count += usize::from(downloading(peer));
                Some(*count)
            });
            still_served.push(std::iter::once(0).chain(counts).collect());
        }
        for relay in self.relays.iter().filter(|relay| online(relay.node) && supply > 0.0) {
            let served = still_served[relay.audience][relay.served];
            let mut relay = Relay { served, feed: relay.feed * supply, ..*relay };
            // The part of the feed that neither the relay nor anybody after it has a use for is not sent.
            let kept = downloading(relay.node).then_some(relay.kept);
            let passed_on = plan.audiences[relay.audience].shares[..served].first().copied();
            let Some(used) = kept.into_iter().chain(passed_on).reduce(f64::max) else { continue };
            if used < relay.full_share {
                relay.feed *= used / relay.full_share;
                relay.full_share = used;
            }
            plan.relays.push(relay);
        }

        let flows = self.flows.iter().filter(|flow| online(flow.from) && online(flow.to));
        plan.flows = flows.copied().collect();
        plan.useful = self.useful.as_ref().map(|useful| {
            let (before, after) = (self.rates(useful.len()).inflow, plan.rates(useful.len()).inflow);
            (0..useful.len())
                .map(|at| if before[at] > 0.0 { useful[at] * (after[at] / before[at]) } else { 0.0 })
                .collect()
        });
        plan
    }

    /// Which access link it asks too much of, as the end of a sentence about the plan. `rates` are its own.
    pub(crate) fn overdraft(&self, rates: &NodeRates, swarm: &Swarm) -> Option<String> {
        let exceeds = |rate: Rate, capacity: Rate| rate.is_nan() || rate > capacity * (1.0 + Self::OVERDRAFT);
        if exceeds(self.pool_rate(), self.pool_uplink()) {
            return Some("takes more from the seeds than they offer".into());
        }
        rates.nodes.iter().find_map(|&id| {
            if exceeds(rates.outflow[id.index()], swarm.node(id).uplink) {
                Some(format!("exceeds the uplink of {id}"))
            } else {
                exceeds(rates.inflow[id.index()], swarm.node(id).downlink)
                    .then(|| format!("exceeds the downlink of {id}"))
            }
        })
    }

    /// Every node's rates, for a swarm of `nodes` nodes.
    pub(crate) fn rates(&self, nodes: usize) -> NodeRates {
        let mut rates = NodeRates::new(nodes);
        self.write_rates(&mut rates);
        rates
    }

    /// Overwrites `rates` with its own, in time linear in the two plans' sizes.
    pub(crate) fn write_rates(&self, rates: &mut NodeRates) {
        rates.clear();
        self.seed_rates().for_each(|seed| rates.list(seed.0));
        self.direct.iter().for_each(|direct| rates.list(direct.0));
        self.relays.iter().for_each(|relay| rates.list(relay.node));
        self.audiences.iter().flat_map(|audience| audience.peers.iter()).for_each(|&peer| rates.list(peer));
        self.flows.iter().flat_map(|flow| [flow.from, flow.to]).for_each(|node| rates.list(node));
        // Until the end, `useful` holds what is not.
        let NodeRates { inflow, outflow, useful: discarded, position, .. } = rates;
        for (seed, rate) in self.seed_rates() {
            outflow[seed.index()] += rate;
        }
        for &(peer, rate) in &self.direct {
            inflow[peer.index()] += rate;
        }
        for flow in &self.flows {
            outflow[flow.from.index()] += flow.rate;
            inflow[flow.to.index()] += flow.rate;
        }
        for relays in self.relays.chunk_by(|a, b| a.audience == b.audience) {
            let audience = &self.audiences[relays[0].audience];
            let mut shares_before = vec![0.0; audience.peers.len() + 1];
            for (at, peer) in audience.peers.iter().enumerate() {
                position[peer.index()] = at as u32;
                shares_before[at + 1] = shares_before[at] + audience.shares[at];
            }
            // `ending[k]` is the rate per unit of share of the relays that serve exactly k members.
            let mut ending = vec![0.0; audience.peers.len() + 1];
            for relay in relays {
                let (node, per_share) = (relay.node.index(), relay.feed / relay.full_share);
                let own_share = audience.shares[..relay.served].get(position[node] as usize).copied().unwrap_or(0.0);
                ending[relay.served] += per_share;
                inflow[node] += relay.feed - per_share * own_share;
                discarded[node] += relay.feed * (1.0 - relay.kept / relay.full_share).max(0.0);
                outflow[node] += per_share * (shares_before[relay.served] - own_share);
            }
            let mut per_share = 0.0;
            for (at, peer) in audience.peers.iter().enumerate().rev() {
                per_share += ending[at + 1];
                inflow[peer.index()] += per_share * audience.shares[at];
                position[peer.index()] = u32::MAX;
            }
        }
        for at in rates.nodes.iter().map(|node| node.index()) {
            rates.useful[at] = self.useful.as_ref().map_or(rates.inflow[at] - rates.useful[at], |useful| useful[at]);
        }
    }
}

/// A plan's rates, by node.
#[derive(Debug)]
pub(crate) struct NodeRates {
    pub inflow: Vec<Rate>,
    pub outflow: Vec<Rate>,
    pub useful: Vec<Rate>,
    /// The nodes that the plan names. All the others' rates are zero.
    pub nodes: Vec<NodeId>,
    is_listed: Vec<bool>,
    /// Room for each node's place in an audience.
    position: Vec<u32>,
}

impl NodeRates {
    /// Those of an empty plan.
    pub(crate) fn new(nodes: usize) -> Self {
        Self {
            inflow: vec![0.0; nodes],
            outflow: vec![0.0; nodes],
            useful: vec![0.0; nodes],
            nodes: Vec::new(),
            is_listed: vec![false; nodes],
            position: vec![u32::MAX; nodes],
        }
    }

    fn clear(&mut self) {
        for at in self.nodes.drain(..).map(NodeId::index) {
            (self.inflow[at], self.outflow[at], self.useful[at], self.is_listed[at]) = (0.0, 0.0, 0.0, false);
        }
    }

    #[inline]
    fn list(&mut self, node: NodeId) {
        if !std::mem::replace(&mut self.is_listed[node.index()], true) {
            self.nodes.push(node);
        }
    }
}
