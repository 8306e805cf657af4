//! The order in which `cascade` serves the peers.

use crate::model::{Bits, NodeId, Rate, Status, Swarm};
use crate::plan::{Lineup, State};
use crate::theory::stock_model::{Class, Ranking, look_ahead};

/// A larger swarm is looked ahead at through a sample of this many peers.
pub(super) const SAMPLE: usize = 100;
/// Below this many peers a look-ahead is so cheap that every exponent is tried each time.
const SMALL: usize = 20;
/// The exponents tried: small ones only break ties, large ones override the weights.
const UPLINK_EXPONENTS: [f64; 11] = [-1.0, -0.5, -0.2, -0.03, 0.0, 0.03, 0.2, 0.5, 1.0, 2.0, 4.0];
const DOWNLINK_EXPONENTS: [f64; 7] = [-0.5, -0.1, 0.0, 0.03, 0.2, 0.5, 1.0];

pub(super) struct Order {
    /// The downloading peers, first served first.
    pub peers: Lineup,
    ranking: Ranking,
    /// By node, weight times the ranking's bias.
    merit: Vec<f64>,
    typical_uplink: Rate,
    /// Who was downloading or helping at the last look-ahead, and how many plans were made since.
    looked_at: usize,
    plans_since: usize,
}

impl Order {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self {
            peers: Lineup::new(swarm),
            ranking: Ranking::default(),
            merit: vec![0.0; swarm.nodes.len()],
            typical_uplink: 1.0,
            looked_at: 0,
            plans_since: 0,
        }
    }

    /// Sorts the peers anew; `stock` is what a node holds for relaying.
    pub(super) fn update(&mut self, state: &State<'_>, stock: impl Fn(NodeId) -> Bits) {
        let waiting = |id: NodeId| {
            state.is(id, Status::Downloading)
                && state.remaining[id.index()] > 0.0
                && state.swarm.node(id).downlink > 0.0
        };
        let known = self.peers.update(state, waiting);

        // Looking ahead is worth its cost once a quarter of the swarm has changed.
        self.plans_since += 1;
        let changed = self.plans_since.max(self.peers.len().abs_diff(self.looked_at));
        let looks_ahead = 4 * changed > self.looked_at && self.peers.len() > 1;
        if looks_ahead {
            self.choose_ranking(state, stock);
            self.looked_at = self.peers.len();
            self.plans_since = 0;
        }
        for &id in &self.peers[if looks_ahead { 0 } else { known }..] {
            let node = state.swarm.node(id);
            self.merit[id.index()] = node.weight * self.ranking.bias(node.uplink, node.downlink, self.typical_uplink);
        }
        let priority = |id: NodeId| self.merit[id.index()] / state.remaining[id.index()];
        self.peers.sort_by(|&a, &b| priority(b).total_cmp(&priority(a)));
    }

    fn choose_ranking(&mut self, state: &State<'_>, stock: impl Fn(NodeId) -> Bits) {
        let swarm = state.swarm;
        let mut present: Vec<NodeId> = self.peers.iter().copied().chain(state.nodes(Status::Helping)).collect();
        let seeds: Rate = state.nodes(Status::Seeding).map(|id| swarm.node(id).uplink).sum();
        let capacity = seeds + present.iter().map(|&id| swarm.node(id).uplink).sum::<Rate>();
        if seeds == 0.0 {
            return;
        }
        self.typical_uplink = capacity / (present.len() + 1) as f64;

        // A stratified sample: evenly spaced among the peers sorted by what tells them apart.
        let traits =
            |id: &NodeId| [swarm.node(*id).weight, swarm.node(*id).uplink, swarm.node(*id).downlink].map(f64::to_bits);
        if present.len() > SAMPLE {
            present.sort_by_key(traits);
        }
        let size = present.len().min(SAMPLE);
        let count = present.len() as f64 / size as f64;
        let sample = (0..size).map(|at| present[((at as f64 + 0.5) * count) as usize]);
        let stocks: Vec<Bits> = sample.clone().map(|id| stock(id) * count).collect();
        let class = |id: NodeId| {
            let node = swarm.node(id);
            Class {
                count,
                uplink: node.uplink,
                downlink: node.downlink,
                weight: node.weight,
                remaining: state.remaining[id.index()],
                linger: node.linger,
            }
        };
        let classes: Vec<Class> = sample.map(class).collect();

        let differ = |value: fn(&Class) -> f64| {
            classes
                .iter()
                .any(|class| (value(class) - value(&classes[0])).abs() > 1e-9 * value(class).min(value(&classes[0])))
        };
        let uplinks: &[f64] = if differ(|class| class.uplink) { &UPLINK_EXPONENTS } else { &[] };
        let downlinks: &[f64] = if differ(|class| class.downlink) && differ(|class| class.downlink / class.uplink) {
            &DOWNLINK_EXPONENTS
        } else {
            &[]
        };
        if uplinks.is_empty() && downlinks.is_empty() {
            self.ranking = Ranking::default();
            return;
        }
        // While a large swarm only shrinks, its best ranking drifts slowly.
        let reach = if (SMALL..self.looked_at).contains(&self.peers.len()) { 1 } else { usize::MAX };
        let cost = |ranking: Ranking| look_ahead(&classes, &stocks, seeds, ranking, self.typical_uplink);
        let better = |best: (f64, Ranking), ranking: Ranking| {
            Some((cost(ranking), ranking)).filter(|tried| tried.0 < best.0 * (1.0 - 1e-6)).unwrap_or(best)
        };
        let best = (cost(self.ranking), self.ranking);
        let best = around(uplinks, best.1.uplink, reach).map(|uplink| Ranking { uplink, ..best.1 }).fold(best, better);
        let tried = around(downlinks, best.1.downlink, reach).map(|downlink| Ranking { downlink, ..best.1 });
        self.ranking = tried.fold(best, better).1;
    }
}

/// The other `exponents` within `reach` places of `current`.
fn around(exponents: &[f64], current: f64, reach: usize) -> impl Iterator<Item = f64> {
    let here = exponents.partition_point(|&exponent| exponent < current);
    let near = move |at: &usize| (1..=reach).contains(&at.abs_diff(here));
    (0..exponents.len()).filter(near).map(|at| exponents[at])
}
