//! What a plan asks of the core's links.

use crate::model::{Plan, Rate, Topology};

/// By link, the rate at which `plan` would cross it.
pub(super) fn link_rates(plan: &Plan, topology: &Topology) -> Vec<Rate> {
    let sites = topology.sites.len();
    let mut between = vec![0.0; sites * sites];
    let mut spread = |senders: &[Rate], to: usize, factor: f64| {
        senders.iter().enumerate().for_each(|(from, rate)| between[from * sites + to] += rate * factor);
    };

    // Every seed sends the same mix.
    let (mut supplied, mut taken) = (vec![0.0; sites], vec![0.0; sites]);
    plan.seed_rates().for_each(|(seed, rate)| supplied[topology.site(seed)] += rate);
    let fed = plan.relays.iter().map(|relay| (relay.node, relay.feed));
    plan.direct.iter().copied().chain(fed).for_each(|(peer, rate)| taken[topology.site(peer)] += rate);
    let pool = plan.pool_rate();
    taken.iter().enumerate().filter(|entry| *entry.1 > 0.0).for_each(|(to, rate)| spread(&supplied, to, rate / pool));

    for relays in plan.relays.chunk_by(|a, b| a.audience == b.audience) {
        let audience = &plan.audiences[relays[0].audience];
        let mut by_reach: Vec<_> = relays.iter().collect();
        by_reach.sort_by_key(|relay| relay.served);
        let mut relaying = vec![0.0; sites];
        for (position, &peer) in audience.peers.iter().enumerate().rev() {
            while let Some(relay) = by_reach.pop_if(|relay| relay.served > position) {
                relaying[topology.site(relay.node)] += relay.feed / relay.full_share;
            }
            spread(&relaying, topology.site(peer), audience.shares[position]);
        }
    }
    plan.flows.iter().for_each(|flow| between[topology.site(flow.from) * sites + topology.site(flow.to)] += flow.rate);

    let mut rates = vec![0.0; topology.links.len()];
    for (pair, rate) in between.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
        topology.path_between_sites(pair / sites, pair % sites).for_each(|link| rates[link] += rate);
    }
    rates
}
