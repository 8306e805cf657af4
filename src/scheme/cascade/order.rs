//! The order in which the variants `ordered-rates` and `ordered-chunks` serve the peers.
//!
//! A peer's priority is W/q · U⁻ᵃ · D⁻ᵇ, for its weight W, the data q that it lacks, its uplink U and its downlink D.
//! The pair of exponents is a *ranking*. A *look-ahead* plays a ranking to the end in a fluid model and returns its
//! cost. The peers are sorted at every update, but rankings are compared only once enough of the swarm has changed.

use crate::model::{Bits, NodeId, Rate, Status, Swarm};
use crate::plan::{Lineup, State};
use crate::theory::stock_model::{Class, Ranking, look_ahead};

/// In a larger swarm, a look-ahead plays a sample of this many peers, since its cost grows with their square.
pub(super) const SAMPLE_SIZE: usize = 100;
/// Looking ahead is worth its cost once a quarter of the swarm has changed.
pub(super) const LOOK_AHEADS_PER_TURNOVER: usize = 4;
/// Below this many peers a look-ahead is so cheap that every exponent is tried each time.
const SMALL_SWARM: usize = 20;
/// The exponents of the uplink that are tried. Small ones only break ties, and large ones override the weights.
const UPLINK_EXPONENTS: [f64; 11] = [-1.0, -0.5, -0.2, -0.03, 0.0, 0.03, 0.2, 0.5, 1.0, 2.0, 4.0];
/// The exponents of the downlink that are tried, once the uplink's is chosen.
const DOWNLINK_EXPONENTS: [f64; 7] = [-0.5, -0.1, 0.0, 0.03, 0.2, 0.5, 1.0];
/// Capacities that differ by less than this fraction count as equal, so that rounding causes no look-ahead.
const CAPACITY_TOLERANCE: f64 = 1e-9;
/// A ranking replaces the best so far only if it costs this fraction less, so that rounding breaks no tie.
const LEAST_IMPROVEMENT: f64 = 1e-6;

/// The downloading peers in their order, with the ranking that put them there.
pub(super) struct Order {
    /// The downloading peers, beginning with the one that is served first.
    pub peers: Lineup,
    ranking: Ranking,
    /// For each node, the part of its priority that does not change as it downloads: W · U⁻ᵃ · D⁻ᵇ.
    merit: Vec<f64>,
    /// The unit in which the ranking measures capacities.
    typical_uplink: Rate,
    peers_at_look_ahead: usize,
    plans_since_look_ahead: usize,
}

impl Order {
    pub(super) fn new(swarm: &Swarm) -> Self {
        Self {
            peers: Lineup::new(swarm),
            ranking: Ranking::default(),
            merit: vec![0.0; swarm.nodes.len()],
            typical_uplink: 1.0,
            peers_at_look_ahead: 0,
            plans_since_look_ahead: 0,
        }
    }

    /// Sorts the peers anew. `stock` says how much a node holds for relaying.
    pub(super) fn update(&mut self, state: &State<'_>, stock: impl Fn(NodeId) -> Bits) {
        let is_waiting = |id: NodeId| {
            state.is(id, Status::Downloading)
                && state.remaining[id.index()] > 0.0
                && state.swarm.node(id).downlink > 0.0
        };
        let stayed = self.peers.update(state, is_waiting);

        self.plans_since_look_ahead += 1;
        let changes = self.plans_since_look_ahead.max(self.peers.len().abs_diff(self.peers_at_look_ahead));
        let looks_ahead = LOOK_AHEADS_PER_TURNOVER * changes > self.peers_at_look_ahead && self.peers.len() > 1;
        if looks_ahead {
            self.choose_ranking(state, stock);
            self.peers_at_look_ahead = self.peers.len();
            self.plans_since_look_ahead = 0;
        }
        // Under the same ranking, only the new peers need their merit worked out.
        let first_outdated = if looks_ahead { 0 } else { stayed };
        for &id in &self.peers[first_outdated..] {
            let node = state.swarm.node(id);
            self.merit[id.index()] = node.weight * self.ranking.bias(node.uplink, node.downlink, self.typical_uplink);
        }
        let priority = |id: NodeId| self.merit[id.index()] / state.remaining[id.index()];
        self.peers.sort_by(|&a, &b| priority(b).total_cmp(&priority(a)));
    }

    /// Looks ahead under other exponents of the uplink, then of the downlink, and keeps the cheapest ranking.
    fn choose_ranking(&mut self, state: &State<'_>, stock: impl Fn(NodeId) -> Bits) {
        let swarm = state.swarm;
        let relays: Vec<NodeId> = self.peers.iter().copied().chain(state.nodes(Status::Helping)).collect();
        let seed_uplink: Rate = state.nodes(Status::Seeding).map(|id| swarm.node(id).uplink).sum();
        let capacity = seed_uplink + relays.iter().map(|&id| swarm.node(id).uplink).sum::<Rate>();
        if seed_uplink == 0.0 {
            return;
        }
        self.typical_uplink = capacity / (relays.len() + 1) as f64;
        let (classes, stocks) = stratified_sample(relays, state, stock);

        // An exponent is worth trying only if it can tell peers apart.
        let uplinks_differ = differ(&classes, |class| class.uplink);
        let downlinks_differ =
            differ(&classes, |class| class.downlink) && differ(&classes, |class| class.downlink / class.uplink);
        if !uplinks_differ && !downlinks_differ {
            self.ranking = Ranking::default();
            return;
        }
        // While a large swarm only shrinks, its best ranking drifts slowly, so the neighbouring exponents suffice.
        let is_shrinking = (SMALL_SWARM..self.peers_at_look_ahead).contains(&self.peers.len());
        let reach = if is_shrinking { 1 } else { usize::MAX };
        let trial = |ranking: Ranking| Trial {
            ranking,
            cost: look_ahead(&classes, &stocks, seed_uplink, ranking, self.typical_uplink),
        };
        let mut best = trial(self.ranking);
        if uplinks_differ {
            for uplink in around(&UPLINK_EXPONENTS, best.ranking.uplink, reach) {
                best = best.or_cheaper(trial(Ranking { uplink, ..best.ranking }));
            }
        }
        if downlinks_differ {
            for downlink in around(&DOWNLINK_EXPONENTS, best.ranking.downlink, reach) {
                best = best.or_cheaper(trial(Ranking { downlink, ..best.ranking }));
            }
        }
        self.ranking = best.ranking;
    }
}

/// A ranking with the cost that a look-ahead found for it.
#[derive(Clone, Copy)]
struct Trial {
    ranking: Ranking,
    cost: f64,
}

impl Trial {
    fn or_cheaper(self, other: Self) -> Self {
        if other.cost < self.cost * (1.0 - LEAST_IMPROVEMENT) { other } else { self }
    }
}

/// The node `id` as the fluid model sees it, standing for `count` peers like itself.
pub(super) fn class_of(id: NodeId, count: f64, state: &State<'_>) -> Class {
    let node = state.swarm.node(id);
    Class {
        count,
        uplink: node.uplink,
        downlink: node.downlink,
        weight: node.weight,
        remaining: state.remaining[id.index()],
        linger: node.linger,
    }
}

/// Up to [`SAMPLE_SIZE`] classes that stand for all `relays`, and the stock of each class. They are evenly spaced among
/// the relays, sorted by what tells those apart.
fn stratified_sample(
    mut relays: Vec<NodeId>,
    state: &State<'_>,
    stock: impl Fn(NodeId) -> Bits,
) -> (Vec<Class>, Vec<Bits>) {
    if relays.len() > SAMPLE_SIZE {
        relays.sort_by_key(|&id| {
            let node = state.swarm.node(id);
            [node.weight, node.uplink, node.downlink].map(f64::to_bits)
        });
    }
    let size = relays.len().min(SAMPLE_SIZE);
    let per_class = relays.len() as f64 / size as f64;
    let sample = (0..size).map(|at| relays[((at as f64 + 0.5) * per_class) as usize]);
    let stocks = sample.clone().map(|id| stock(id) * per_class).collect();
    let classes = sample.map(|id| class_of(id, per_class, state)).collect();
    (classes, stocks)
}

/// Whether any of the `classes` differs from the first in its `value`.
fn differ(classes: &[Class], value: fn(&Class) -> f64) -> bool {
    classes.iter().any(|class| {
        let first = value(&classes[0]);
        (value(class) - first).abs() > CAPACITY_TOLERANCE * value(class).min(first)
    })
}

/// The other `exponents` within `reach` places of `current`.
fn around(exponents: &[f64], current: f64, reach: usize) -> impl Iterator<Item = f64> {
    let here = exponents.partition_point(|&exponent| exponent < current);
    let is_near = move |at: &usize| (1..=reach).contains(&at.abs_diff(here));
    (0..exponents.len()).filter(is_near).map(|at| exponents[at])
}
