//! The one-way delay between two nodes, beside that of a topology's links.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::node::NodeId;
use super::units::Seconds;

/// Delays that depend on the places of the two nodes.
#[derive(Clone, Debug)]
pub(crate) struct PairDelays {
    /// By node.
    places: Arc<[u32]>,
    count: usize,
    /// At `from * count + to`.
    delays: Arc<[Seconds]>,
    longest: Seconds,
    are_equal: bool,
}

impl PairDelays {
    /// `delays` is a square matrix, row by row.
    pub(crate) fn new(places: Vec<u32>, delays: Vec<Seconds>) -> Self {
        let count = delays.len().isqrt();
        debug_assert!(count * count == delays.len() && places.iter().all(|&place| (place as usize) < count));
        let longest = delays.iter().copied().fold(0.0, f64::max);
        let are_equal = delays.iter().all(|&delay| delay == longest);
        Self { places: places.into(), count, delays: delays.into(), longest, are_equal }
    }

    fn times(&self, factor: f64) -> Self {
        let delays = self.delays.iter().map(|delay| delay * factor).collect();
        Self { delays, longest: self.longest * factor, ..self.clone() }
    }

    fn between(&self, from: NodeId, to: NodeId) -> Seconds {
        self.delays[self.places[from.index()] as usize * self.count + self.places[to.index()] as usize]
    }
}

/// The sum of its parts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Latency {
    pub uniform: Seconds,
    /// How many regions the latency table has, used or not; 0 without a table.
    pub regions: usize,
    pub between_regions: Option<PairDelays>,
    /// Between nodes that attach to the same router.
    pub within_sites: Option<PairDelays>,
}

impl Latency {
    pub(crate) fn uniform(delay: Seconds) -> Self {
        Self { uniform: delay, ..Self::default() }
    }

    /// With every delay multiplied by `factor`.
    pub(super) fn times(&self, factor: f64) -> Self {
        Self {
            uniform: self.uniform * factor,
            regions: self.regions,
            between_regions: self.between_regions.as_ref().map(|delays| delays.times(factor)),
            within_sites: self.within_sites.as_ref().map(|delays| delays.times(factor)),
        }
    }

    fn by_pair(&self) -> impl Iterator<Item = &PairDelays> {
        self.between_regions.iter().chain(&self.within_sites)
    }

    pub(crate) fn is_uniform(&self) -> bool {
        self.by_pair().all(|part| part.are_equal)
    }

    pub(crate) fn between(&self, from: NodeId, to: NodeId) -> Seconds {
        self.by_pair().fold(self.uniform, |sum, part| sum + part.between(from, to))
    }

    /// Nodes of one class, on one router, have the same delays to and from every other node. `best_bound` relies on it.
    pub(crate) fn class(&self, node: NodeId) -> usize {
        self.between_regions.as_ref().map_or(0, |delays| delays.places[node.index()] as usize)
    }

    /// The shortest and the longest between two of so many `nodes`.
    pub(crate) fn range(&self, nodes: usize) -> (Seconds, Seconds) {
        // Nodes in the same places have the same delays, so two of each kind stand for all.
        let mut kinds: BTreeMap<Vec<u32>, Vec<NodeId>> = BTreeMap::new();
        for node in 0..nodes {
            let alike = kinds.entry(self.by_pair().map(|part| part.places[node]).collect()).or_default();
            if alike.len() < 2 {
                alike.push(NodeId::new(node));
            }
        }
        let chosen = || kinds.values().flatten().copied();
        let pairs = chosen().flat_map(|from| chosen().filter(move |&to| to != from).map(move |to| (from, to)));
        let delays = pairs.map(|(from, to)| self.between(from, to));
        delays.fold((f64::INFINITY, 0.0), |(least, most), delay| (least.min(delay), most.max(delay)))
    }

    /// No pair has a longer one.
    pub(crate) fn longest(&self) -> Seconds {
        self.by_pair().fold(self.uniform, |sum, part| sum + part.longest)
    }
}
