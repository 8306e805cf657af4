//! Mutualcast (Xie et al., Algorithm 2; Wu et al., Lemma 1) and its layered extension (Algorithm 3).

use super::bounds::multicast_rate;
use super::water_fill::{Demand, fill, largest_feasible};
use super::{Member, TOLERANCE};
use crate::model::{Audience, Plan, Rate, Relay};

/// The highest rate that all receivers can have at once.
pub(crate) fn mutualcast(source: Rate, members: &[Member]) -> Plan {
    let (mut receivers, helpers) = split(members);
    // The fastest relays hold a chunk for the shortest time.
    receivers.sort_by(|a, b| a.uplink.total_cmp(&b.uplink));
    let slowest = receivers.iter().map(|member| member.downlink).fold(f64::INFINITY, f64::min);
    let rate = multicast_rate(source, uplink(&receivers), uplink(&helpers), receivers.len()).min(slowest);
    let targets: Vec<(Member, Rate)> = receivers.into_iter().map(|member| (member, rate)).collect();
    layers(&targets, &helpers)
}

/// The rates min(R, D, Us) of Xie et al. (35), which minimise the unweighted sum.
pub(crate) fn extended(source: Rate, members: &[Member]) -> Plan {
    let (receivers, helpers) = split(members);
    let demands: Vec<Demand> = receivers.iter().map(|member| Demand::weighted(1.0, member.cap(source))).collect();
    let level = if helpers.is_empty() {
        fill(&demands, source + uplink(&receivers)).into_iter().fold(0.0, f64::max)
    } else {
        // The paper has no helpers; with them the level is the highest that the source can feed.
        largest_feasible(source, |level| up_to(level, &receivers, &helpers).pool_rate() <= source * (1.0 + 1e-14))
    };
    up_to(level, &receivers, &helpers)
}

/// Everybody's cap, when the receivers' own uplinks suffice for that: Xie et al., Corollary 1.
pub(crate) fn if_abundant(source: Rate, members: &[Member]) -> Option<Plan> {
    let receivers = members.iter().filter(|member| member.weight > 0.0);
    let (wanted, offered) = receivers
        .fold((0.0, source), |(wanted, offered), member| (wanted + member.cap(source), offered + member.uplink));
    (wanted <= offered * (1.0 + TOLERANCE)).then(|| up_to(source, &split(members).0, &[]))
}

fn split(members: &[Member]) -> (Vec<Member>, Vec<Member>) {
    members.iter().partition(|member| member.weight > 0.0)
}

fn uplink(members: &[Member]) -> Rate {
    members.iter().map(|member| member.uplink).sum()
}

fn up_to(level: Rate, receivers: &[Member], helpers: &[Member]) -> Plan {
    let mut targets: Vec<(Member, Rate)> =
        receivers.iter().map(|&member| (member, member.downlink.min(level))).collect();
    targets.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.uplink.total_cmp(&b.0.uplink)));
    layers(&targets, helpers)
}

/// Algorithm 3, for `targets` from the highest rate down. Each step in rate is one Mutualcast to
/// the peers that reach it, relayed first by those that drop out soonest.
fn layers(targets: &[(Member, Rate)], helpers: &[Member]) -> Plan {
    let mut plan = Plan::default();
    plan.audiences.push(Audience::new(targets.iter().map(|target| (target.0.id, 1.0))));
    let mut receivers: Vec<(usize, Member)> = targets.iter().map(|target| target.0).enumerate().collect();
    let mut helpers: Vec<Member> = helpers.iter().rev().copied().collect();
    let (mut reached, mut direct) = (0.0, 0.0);
    for (last, &(member, target)) in targets.iter().enumerate().rev() {
        let served = last + 1;
        let mut step = target - std::mem::replace(&mut reached, target);
        // Takes what it can of the step from one relay, and says whether that relay is used up.
        let mut carry = |relay: &mut Member, copies: usize, step: &mut Rate| {
            let most = relay.uplink / copies as f64;
            let feed = most.min(*step);
            if feed > 0.0 {
                plan.relays.push(Relay::new(relay.id, feed, 0, served));
            }
            relay.uplink -= feed * copies as f64;
            *step -= feed;
            feed == most
        };
        while served > 1 && step > 0.0 {
            if let Some((position, relay)) = receivers.last_mut() {
                if *position > last || carry(relay, served - 1, &mut step) {
                    receivers.pop();
                }
            } else if let Some(helper) = helpers.last_mut() {
                if carry(helper, served, &mut step) {
                    helpers.pop();
                }
            } else {
                break;
            }
        }
        direct += if step > target * 1e-12 { step } else { 0.0 };
        plan.send_direct(member.id, direct);
    }
    plan
}
