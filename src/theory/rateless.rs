//! The closed-form rateless allocation of Xie et al. V-B and V-C.

use super::water_fill::{Demand, fill, fill_with_reserve};
use super::{Member, mutualcast};
use crate::model::{Audience, Plan, Rate};

/// The depth-2 trees of (55), (56), by member.
pub(super) struct DepthTwo {
    /// r̃ over the largest r̃.
    pub shares: Vec<f64>,
    /// r⁽²⁾ from the source.
    pub feeds: Vec<Rate>,
    /// β of (77): all that the trees bring.
    pub inflows: Vec<Rate>,
}

impl DepthTwo {
    pub(super) fn new(source: Rate, members: &[Member]) -> Self {
        let capacity = source + members.iter().map(|member| member.uplink).sum::<Rate>();
        let weighted = || members.iter().enumerate().filter(|(_, member)| member.weight > 0.0);
        let demands: Vec<Demand> =
            weighted().map(|(_, member)| Demand::weighted(member.weight, member.cap(source))).collect();
        let targets = fill_with_reserve(&demands, capacity);
        let largest = targets.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        let mut shares = vec![0.0; members.len()];
        for ((at, _), target) in weighted().zip(targets) {
            shares[at] = target / largest;
        }

        // Summed without the first full share, which may dwarf the rest.
        let top = shares.iter().position(|&share| share == 1.0);
        let rest: f64 = shares.iter().enumerate().filter(|&(at, _)| Some(at) != top).map(|(_, share)| share).sum();
        let feed = |(member, share): (&Member, &f64)| {
            let others = rest + (1.0 - share);
            // A peer with nobody to relay to is not fed. Nor is one whose feed alone would break
            // its cap many times over, as it would shrink c to nothing.
            if top.is_some() && others > 1e-12 { member.uplink / others } else { 0.0 }
        };
        let mut feeds: Vec<Rate> = members.iter().zip(&shares).map(feed).collect();
        let fed: Rate = feeds.iter().sum();
        let mut inflows: Vec<Rate> =
            feeds.iter().zip(&shares).map(|(feed, share)| fed * share + feed * (1.0 - share)).collect();

        // c of (59) and (77).
        let limits = members.iter().zip(&inflows).map(|(member, &inflow)| (member.cap(source), inflow));
        let scale = limits
            .chain([(source, fed)])
            .filter(|(cap, used)| used > cap)
            .map(|(cap, used)| cap / used)
            .fold(1.0, f64::min);
        feeds.iter_mut().chain(&mut inflows).for_each(|rate| *rate *= scale);
        Self { shares, feeds, inflows }
    }

    /// What the trees leave of the source's uplink.
    pub(super) fn spare(&self, source: Rate) -> Rate {
        let spare = source - self.feeds.iter().sum::<Rate>();
        if spare > source * 1e-12 { spare } else { 0.0 }
    }

    pub(super) fn plan(&self, members: &[Member]) -> Plan {
        let ids = members.iter().map(|member| member.id);
        let mut plan = Plan::default();
        plan.relay(ids.clone().zip(self.feeds.iter().copied()), Audience::new(ids.zip(self.shares.iter().copied())));
        plan
    }
}

/// The allocation for a source of uplink `source`. The caller fills in the plan's seeds.
pub(crate) fn allocate(source: Rate, members: &[Member]) -> Plan {
    if let Some(plan) = mutualcast::if_abundant(source, members) {
        return plan;
    }
    let trees = DepthTwo::new(source, members);
    let mut plan = trees.plan(members);
    let spare = trees.spare(source);
    if spare > 0.0 {
        // The depth-1 tree of (79), (80).
        let weighted = || members.iter().zip(&trees.inflows).filter(|(member, _)| member.weight > 0.0);
        let demand = |(member, &floor): (&Member, &Rate)| Demand {
            floor,
            ..Demand::weighted(member.weight, member.cap(source).max(floor))
        };
        let demands: Vec<Demand> = weighted().map(demand).collect();
        let rates = fill(&demands, spare + demands.iter().map(|demand| demand.floor).sum::<Rate>());
        let extra: Rate = rates.iter().zip(&demands).map(|(rate, demand)| rate - demand.floor).sum();
        // Rounding in the large sum must not overdraw a small spare.
        let scale = (spare / extra).min(1.0);
        for ((member, inflow), rate) in weighted().zip(rates) {
            plan.send_direct(member.id, (rate - inflow) * scale);
        }
    }
    plan
}
