//! From who has what to sessions and their trees.

use std::collections::BTreeMap;

use crate::model::{Bits, Findings, Iteration, NodeId, Status, Swarm};
use crate::theory::trees::{Packing, PackingSettings, Session, pack};

/// Churn leaves many small sessions. Beyond this many, the smallest are joined.
const MOST_SESSIONS: usize = 8;

pub(super) struct Packer {
    settings: PackingSettings,
    /// The steps of all searches, the trees of the last, and the widest duality gap of any.
    history: Vec<Iteration>,
    trees: usize,
    gap: f64,
    /// Every peer, neighbours in the network together.
    peers_by_site: Vec<NodeId>,
    pub packing: Packing,
}

impl Packer {
    pub(super) fn new(settings: PackingSettings, swarm: &Swarm) -> Self {
        let mut peers_by_site: Vec<NodeId> = swarm.peers().collect();
        if let Some(topology) = &swarm.topology {
            peers_by_site.sort_by_key(|&id| topology.site(id));
        }
        Self { settings, history: Vec::new(), trees: 0, gap: 0.0, peers_by_site, packing: Packing::default() }
    }

    /// Packs trees for items of the given `sizes`, and returns the items of each session.
    ///
    /// `has` and `lacks` say whether a node has an item, and whether it wants it and has not.
    pub(super) fn repack(
        &mut self,
        swarm: &Swarm,
        status: &[Status],
        sizes: impl Iterator<Item = Bits>,
        has: impl Fn(usize, NodeId) -> bool,
        lacks: impl Fn(usize, NodeId) -> bool,
    ) -> Vec<Vec<usize>> {
        let senders: Vec<NodeId> =
            swarm.ids().filter(|&id| status[id.index()] != Status::Offline && swarm.node(id).uplink > 0.0).collect();
        let waiting = |id: &NodeId| status[id.index()] == Status::Downloading && swarm.node(*id).downlink > 0.0;
        let waiting: Vec<NodeId> = self.peers_by_site.iter().copied().filter(waiting).collect();
        let mut alike: BTreeMap<[Vec<NodeId>; 2], (Bits, Vec<usize>)> = BTreeMap::new();
        for (item, size) in sizes.enumerate() {
            let receivers: Vec<NodeId> = waiting.iter().copied().filter(|&id| lacks(item, id)).collect();
            if !receivers.is_empty() {
                let group = alike
                    .entry([senders.iter().copied().filter(|&id| has(item, id)).collect(), receivers])
                    .or_default();
                group.0 += size;
                group.1.push(item);
            }
        }
        let available = alike.into_iter().filter(|([holders, _], _)| !holders.is_empty());
        let groups = available.map(|([holders, receivers], (size, items))| {
            (Session { size, holders, receivers, helpers: Vec::new() }, items)
        });
        let (mut sessions, items): (Vec<Session>, Vec<Vec<usize>>) =
            join_smallest(groups.collect(), &waiting).into_iter().unzip();
        let helps = |id: &&NodeId| {
            let node = swarm.node(**id);
            status[id.index()] == Status::Helping && node.holds.is_empty() && node.downlink > 0.0
        };
        for session in &mut sessions {
            let lacking = senders.iter().filter(|id| session.holders.binary_search(id).is_err());
            session.helpers = lacking.filter(helps).copied().collect();
        }
        if sessions.is_empty() {
            self.packing = Packing::default();
        } else {
            self.search(swarm, sessions);
        }
        items
    }

    pub(super) fn report(&mut self, findings: &mut Findings) {
        if !self.history.is_empty() {
            findings.set("trees", self.trees as f64);
            findings.set("iterations", self.history.len() as f64);
            findings.set("duality_gap", self.gap);
        }
        findings.convergence = std::mem::take(&mut self.history);
    }

    fn search(&mut self, swarm: &Swarm, sessions: Vec<Session>) {
        let (first, epoch) = self.history.last().map_or((0, 0), |last| (last.iteration + 1, last.epoch + 1));
        // Later searches start from good trees, and there may be many of them.
        let iterations = if epoch == 0 { self.settings.iterations } else { self.settings.iterations.div_ceil(10) };
        self.packing = pack(swarm, sessions, &PackingSettings { iterations, ..self.settings }, &self.packing);
        let history =
            self.packing.history.drain(..).map(|step| Iteration { iteration: first + step.iteration, epoch, ..step });
        self.history.extend(history);
        self.trees = self.packing.sessions.iter().map(|session| session.1.len()).sum();
        self.gap = self.gap.max(self.packing.gap);
    }
}

/// Joined sessions start from their common holders and reach all their receivers, in the order of `waiting`.
fn join_smallest(mut groups: Vec<(Session, Vec<usize>)>, waiting: &[NodeId]) -> Vec<(Session, Vec<usize>)> {
    groups.sort_by(|a, b| b.0.size.total_cmp(&a.0.size));
    let mut small: Vec<(Session, Vec<usize>)> = Vec::new();
    for (session, items) in groups.split_off(groups.len().min(MOST_SESSIONS - 1)) {
        let shares_a_holder = |other: &&mut (Session, Vec<usize>)| {
            other.0.holders.iter().any(|holder| session.holders.binary_search(holder).is_ok())
        };
        let Some((joined, joined_items)) = small.iter_mut().find(shares_a_holder) else {
            small.push((session, items));
            continue;
        };
        let either: std::collections::BTreeSet<NodeId> =
            joined.receivers.iter().chain(&session.receivers).copied().collect();
        joined.size += session.size;
        joined.holders.retain(|holder| session.holders.binary_search(holder).is_ok());
        joined.receivers = waiting.iter().copied().filter(|id| either.contains(id)).collect();
        joined_items.extend(items);
    }
    groups.extend(small);
    groups
}
