//! What a plan asks of the core's links.

use super::plan::Plan;
use super::swarm::Swarm;
use super::topology::{LinkId, Topology};
use super::units::{Rate, significant};

/// The link of the core that a plan overloads most.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overload {
    link: LinkId,
    /// The plan's rate across the link, over the link's capacity.
    pub factor: f64,
}

impl Overload {
    /// A smaller excess costs less than whole chunks do, and is not worth a warning.
    const NOTABLE: f64 = 1.01;

    /// `None` if `plan` fits the core, or if there is none.
    pub(crate) fn of(plan: &Plan, swarm: &Swarm) -> Option<Self> {
        let topology = swarm.topology.as_ref()?;
        let rates = plan.link_rates(topology);
        let overloads = (0..rates.len()).map(|link| Self { link, factor: rates[link] / topology.links[link].capacity });
        overloads.filter(|overload| overload.factor > Self::NOTABLE).max_by(|a, b| a.factor.total_cmp(&b.factor))
    }

    /// The warning about `scheme`, whose plan this is.
    pub(crate) fn warning(self, scheme: &str, topology: &Topology) -> String {
        let link = topology.links[self.link];
        let [from, to] = [link.from, link.to].map(|router| &topology.routers[router].name);
        format!(
            "`{scheme}` plans without regard to the topology, which limits it: it would ask the link from {from} to {to} for about {} times its capacity. The fluid engine then slows the whole plan, where the others may slow only what crosses such links, so their times can differ; `tree-packing` plans for the topology",
            significant(self.factor, 2)
        )
    }
}

impl Plan {
    /// By link, the rate at which the plan would cross it.
    pub(crate) fn link_rates(&self, topology: &Topology) -> Vec<Rate> {
        let sites = topology.sites.len();
        let mut between = vec![0.0; sites * sites];
        let mut spread = |senders: &[Rate], to: usize, factor: f64| {
            senders.iter().enumerate().for_each(|(from, rate)| between[from * sites + to] += rate * factor);
        };

        // Every seed sends the same mix.
        let (mut supplied, mut taken) = (vec![0.0; sites], vec![0.0; sites]);
        self.seed_rates().for_each(|(seed, rate)| supplied[topology.site(seed)] += rate);
        let fed = self.relays.iter().map(|relay| (relay.node, relay.feed));
        self.direct.iter().copied().chain(fed).for_each(|(peer, rate)| taken[topology.site(peer)] += rate);
        let pool = self.pool_rate();
        taken
            .iter()
            .enumerate()
            .filter(|entry| *entry.1 > 0.0)
            .for_each(|(to, rate)| spread(&supplied, to, rate / pool));

        for relays in self.relays.chunk_by(|a, b| a.audience == b.audience) {
            let audience = &self.audiences[relays[0].audience];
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
        self.flows
            .iter()
            .for_each(|flow| between[topology.site(flow.from) * sites + topology.site(flow.to)] += flow.rate);

        let mut rates = vec![0.0; topology.links.len()];
        for (pair, rate) in between.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
            topology.path_between_sites(pair / sites, pair % sites).for_each(|link| rates[link] += rate);
        }
        rates
    }
}
