//! Schedules that stock every peer with its own part of the file while the first few finish, and
//! then finish the rest one by one: Wu et al., Algorithm 1, and Ezovski et al., Algorithm 1.

use super::TOLERANCE;
use crate::model::{Audience, Flow, NodeId, Plan, Rate, Swarm};

/// The first epoch of such a schedule. The later ones follow from the order alone.
#[derive(Clone, Debug)]
pub(crate) struct Stocking {
    /// The finishing order: fastest uplink first.
    pub order: Vec<NodeId>,
    /// How many finish together in the first epoch.
    pub first: usize,
    /// By position in `order`, the rate at which the source feeds it (λ in Ezovski et al.).
    pub feeds: Vec<Rate>,
    /// The rate at which the source sends the same further data to each of the first.
    pub direct: Rate,
}

/// The peers from the fastest down, their uplinks, and the sums of the first 0, 1, ... of those.
fn ranked(swarm: &Swarm) -> (Vec<NodeId>, Vec<Rate>, Vec<Rate>) {
    let order = swarm.fastest_first(swarm.receivers());
    let uplinks: Vec<Rate> = order.iter().map(|&id| swarm.node(id).uplink).collect();
    let mut sums = vec![0.0];
    for (at, uplink) in uplinks.iter().enumerate() {
        sums.push(sums[at] + uplink);
    }
    (order, uplinks, sums)
}

/// The most fresh data that the peers can relay to the `count` fastest: the right side of Ezovski et al. (3).
fn relay_capacity(sums: &[Rate], all: Rate, count: usize) -> Rate {
    if count == 1 {
        f64::INFINITY
    } else {
        sums[count] / (count - 1) as f64 + (all - sums[count]).max(0.0) / count as f64
    }
}

/// How many receivers can finish as soon as the source has sent the file once: Ezovski et al., Lemma 1.
pub(crate) fn multiplicity(swarm: &Swarm) -> usize {
    let (order, _, sums) = ranked(swarm);
    let (source, all) = (swarm.source_uplink(), swarm.peer_uplink());
    (1..=order.len()).rfind(|&count| source <= relay_capacity(&sums, all, count) * (1.0 + TOLERANCE)).unwrap_or(0)
}

impl Stocking {
    /// Wu et al., Algorithm 1: the first epoch serves the fewest peers that use up every uplink.
    pub(crate) fn sequential(swarm: &Swarm) -> Self {
        let (order, uplinks, sums) = ranked(swarm);
        let (source, all) = (swarm.source_uplink(), sums[order.len()]);
        let reached = |&count: &usize| all == 0.0 || source >= relay_capacity(&sums, all, count) * (1.0 - TOLERANCE);
        let Some(first) = (1..=order.len()).find(reached) else { return Self::all_at_once(swarm) };
        let copies = |at: usize| (first - usize::from(at < first)).max(1) as f64;
        let feeds: Vec<Rate> = uplinks.iter().enumerate().map(|(at, uplink)| uplink / copies(at)).collect();
        let spare = source - feeds.iter().sum::<Rate>();
        Self { order, first, feeds, direct: if spare > source * TOLERANCE { spare / first as f64 } else { 0.0 } }
    }

    /// Ezovski et al., Algorithm 1, in the closed form derived in `docs/paper-errors.md`.
    pub(crate) fn min_min(swarm: &Swarm) -> Self {
        let (order, uplinks, sums) = ranked(swarm);
        let first = multiplicity(swarm);
        if first == order.len() {
            return Self::all_at_once(swarm);
        }
        let (source, m) = (swarm.source_uplink(), first as f64);
        let (leaders, next, rest) = (sums[first], uplinks[first], uplinks[first + 1..].iter().sum::<Rate>());

        // `stretch` is t(M+1) / t(M). The rest get just what they can forward M + 1 times by then,
        // unless the first M + 1 cannot relay all that is left.
        let balanced = ((m + 1.0) * source - next) / (source + leaders + rest * m / (m + 1.0));
        let unavoidable = if first == 1 { 0.0 } else { source - leaders / (m - 1.0) - next / m };
        let to_rest = (rest * balanced / (m + 1.0)).max(unavoidable);
        let stretch = ((m + 1.0) * source - next + to_rest) / (source + leaders + rest);

        let to_leaders = (source - next / m - to_rest).max(0.0);
        let leader_feed = |uplink: &Rate| to_leaders * if leaders > 0.0 { uplink / leaders } else { 1.0 / m };
        let mut feeds: Vec<Rate> = uplinks[..first].iter().map(leader_feed).chain([next / m]).collect();
        // The program (5): any surplus goes to those who finish soonest.
        let mut surplus = (to_rest - rest * stretch / (m + 1.0)).max(0.0);
        for uplink in &uplinks[first + 1..] {
            let least = uplink * stretch / (m + 1.0);
            let extra = surplus.min(uplink / m - least).max(0.0);
            surplus -= extra;
            feeds.push(least + extra);
        }
        Self { order, first, feeds, direct: 0.0 }
    }

    /// With a slow source everybody gets its full rate: Ezovski et al. II-B, case 2.
    fn all_at_once(swarm: &Swarm) -> Self {
        let (order, uplinks, sums) = ranked(swarm);
        let (source, all) = (swarm.source_uplink(), sums[order.len()]);
        let feeds = uplinks.iter().map(|uplink| if all > 0.0 { source * uplink / all } else { source }).collect();
        Self { first: order.len(), order, feeds, direct: 0.0 }
    }

    /// The rates while the peer at `position` is the first in the order that lacks the file.
    pub(crate) fn rates_at(&self, swarm: &Swarm, position: usize) -> Plan {
        let uplink = |node: NodeId| swarm.node(node).uplink;
        let mut plan = Plan::new([(NodeId::SOURCE, swarm.source_uplink())]);
        if position < self.first {
            let leaders = &self.order[..self.first];
            plan.relay(
                self.order.iter().copied().zip(self.feeds.iter().copied()),
                Audience::new(leaders.iter().map(|&peer| (peer, 1.0))),
            );
            leaders.iter().for_each(|&peer| plan.send_direct(peer, self.direct));
            if let Some(&next) = self.order.get(self.first) {
                let left_over = self.order.iter().zip(&self.feeds).enumerate().map(|(at, (&from, feed))| Flow {
                    from,
                    to: next,
                    rate: uplink(from) - feed * (self.first - usize::from(at < self.first)) as f64,
                });
                plan.flows
                    .extend(left_over.filter(|flow| flow.from != next && flow.rate > uplink(flow.from) * TOLERANCE));
            }
            return plan;
        }
        self.finishing(swarm, position)
    }

    /// Everybody sends to the peer at `position`, which sends to the next.
    pub(crate) fn finishing(&self, swarm: &Swarm, position: usize) -> Plan {
        let mut plan = Plan::new([(NodeId::SOURCE, swarm.source_uplink())]);
        let target = self.order[position];
        let to_target = swarm.ids().filter(|&from| from != target).map(|from| (from, target));
        let onward = self.order.get(position + 1).map(|&next| (target, next));
        let flow = |(from, to): (NodeId, NodeId)| Flow { from, to, rate: swarm.node(from).uplink };
        plan.flows.extend(to_target.chain(onward).map(flow));
        plan
    }
}
