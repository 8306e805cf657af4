//! The uncoded weighted allocation of Xie et al. V-D.

use super::rateless::DepthTwo;
use super::water_fill::largest_feasible;
use super::{Member, mutualcast};
use crate::model::{Plan, Rate};

/// An allocation in which every peer has all that the later finishers have: (81), (82).
pub(crate) fn allocate(source: Rate, members: &[Member]) -> Plan {
    if members.iter().all(|member| member.weight == members[0].weight) {
        return mutualcast::extended(source, members);
    }
    if let Some(plan) = mutualcast::if_abundant(source, members) {
        return plan;
    }
    let trees = DepthTwo::new(source, members);
    let mut order: Vec<usize> = (0..members.len()).filter(|&at| trees.shares[at] > 0.0).collect();
    order.sort_by(|&a, &b| trees.shares[b].total_cmp(&trees.shares[a]));

    // (83): a relay keeps only what it passes to the peer that finishes just before it.
    let mut kept = vec![1.0; members.len()];
    for pair in order.windows(2) {
        kept[pair[1]] = trees.shares[pair[0]];
    }
    let mut plan = trees.plan(members);
    for (relay, at) in plan.relays.iter_mut().zip((0..members.len()).filter(|&at| trees.feeds[at] > 0.0)) {
        relay.kept = kept[at];
    }

    // (88), with the running minimum taken of the rates themselves, so that (81) and (86) hold.
    let direct_at = |level: f64| {
        let (trees, kept) = (&trees, &kept);
        order.iter().scan(f64::INFINITY, move |least: &mut Rate, &at| {
            let useful = trees.inflows[at] - trees.feeds[at] * (1.0 - kept[at]);
            let room = members[at].cap(source) - trees.inflows[at];
            *least = least.min((members[at].weight.sqrt() * level - useful).min(room).max(0.0));
            Some((members[at].id, *least))
        })
    };
    let spare = trees.spare(source);
    let level = largest_feasible(1e200, |level| direct_at(level).map(|direct| direct.1).sum::<Rate>() <= spare);
    direct_at(level).for_each(|(peer, rate)| plan.send_direct(peer, rate));
    plan
}
