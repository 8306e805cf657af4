//! From who has what to sessions and their trees.
//!
//! The caller cuts the file into items: pieces in the chunk engine, and larger portions for rates. Items that the same
//! nodes hold and the same peers lack form one session. An item that nobody online can send, or that nobody lacks, is
//! in none. The [`Packer`] then searches for trees, starting from its last packing.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Bits, Findings, Iteration, NodeId, Status, Swarm};
use crate::theory::trees::{Packing, PackingSettings, Session, pack};

/// Churn leaves many small sessions. Beyond this many, the smallest are joined.
const MOST_SESSIONS: usize = 8;
/// Later searches start from good trees, and there may be many of them, so their iterations are divided by this.
const LATER_SEARCH_DIVISOR: usize = 10;

/// A session with the items that it carries.
struct SessionItems {
    session: Session,
    items: Vec<usize>,
}

/// What the items of one session have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Parties {
    /// The nodes that can send the items, sorted by number.
    holders: Vec<NodeId>,
    receivers: Vec<NodeId>,
}

/// Items that have the same [`Parties`], and their total size.
#[derive(Default)]
struct ItemGroup {
    size: Bits,
    items: Vec<usize>,
}

/// The present packing, and the statistics of all searches so far.
pub(super) struct Packer {
    settings: PackingSettings,
    /// The steps of all searches.
    history: Vec<Iteration>,
    /// The number of trees that the last search found.
    tree_count: usize,
    /// The widest duality gap at which any search stopped.
    widest_gap: f64,
    /// All peers, ordered so that neighbours in the network come together.
    peers_by_site: Vec<NodeId>,
    pub packing: Packing,
}

impl Packer {
    pub(super) fn new(settings: PackingSettings, swarm: &Swarm) -> Self {
        let mut peers_by_site: Vec<NodeId> = swarm.peers().collect();
        if let Some(topology) = &swarm.topology {
            peers_by_site.sort_by_key(|&id| topology.site(id));
        }
        Self {
            settings,
            history: Vec::new(),
            tree_count: 0,
            widest_gap: 0.0,
            peers_by_site,
            packing: Packing::default(),
        }
    }

    /// Packs trees for items of the given `sizes`, and returns the items of each session.
    ///
    /// `has` says whether a node has an item. `lacks` says whether it wants an item that it does not have.
    pub(super) fn repack(
        &mut self,
        swarm: &Swarm,
        status: &[Status],
        sizes: impl Iterator<Item = Bits>,
        has: impl Fn(usize, NodeId) -> bool,
        lacks: impl Fn(usize, NodeId) -> bool,
    ) -> Vec<Vec<usize>> {
        let can_send = |&id: &NodeId| status[id.index()] != Status::Offline && swarm.node(id).uplink > 0.0;
        let is_waiting = |&id: &NodeId| status[id.index()] == Status::Downloading && swarm.node(id).downlink > 0.0;
        let can_help = |&id: &NodeId| {
            let node = swarm.node(id);
            status[id.index()] == Status::Helping && node.holds.is_empty() && node.downlink > 0.0
        };
        let senders: Vec<NodeId> = swarm.ids().filter(can_send).collect();
        let waiting: Vec<NodeId> = self.peers_by_site.iter().copied().filter(is_waiting).collect();
        let groups = form_sessions(&senders, &waiting, sizes, has, lacks);

        let mut sessions = Vec::new();
        let mut items_by_session = Vec::new();
        for SessionItems { mut session, items } in join_smallest(groups, &waiting) {
            let non_holders = senders.iter().copied().filter(|&id| !is_holder(id, &session));
            session.helpers = non_holders.filter(can_help).collect();
            sessions.push(session);
            items_by_session.push(items);
        }
        if sessions.is_empty() {
            self.packing = Packing::default();
        } else {
            self.search(swarm, sessions);
        }
        items_by_session
    }

    pub(super) fn report(&mut self, findings: &mut Findings) {
        if !self.history.is_empty() {
            findings.set("trees", self.tree_count as f64);
            findings.set("iterations", self.history.len() as f64);
            findings.set("duality_gap", self.widest_gap);
        }
        findings.convergence = std::mem::take(&mut self.history);
    }

    /// Replaces the packing with one for `sessions`. In the history each search is an epoch, and iterations count on.
    fn search(&mut self, swarm: &Swarm, sessions: Vec<Session>) {
        let first_iteration = self.history.last().map_or(0, |last| last.iteration + 1);
        let epoch = self.history.last().map_or(0, |last| last.epoch + 1);
        let mut settings = self.settings;
        if epoch > 0 {
            settings.iterations = settings.iterations.div_ceil(LATER_SEARCH_DIVISOR);
        }
        self.packing = pack(swarm, sessions, &settings, &self.packing);
        for step in self.packing.history.drain(..) {
            self.history.push(Iteration { iteration: first_iteration + step.iteration, epoch, ..step });
        }
        self.tree_count = self.packing.sessions.iter().map(|(_, trees)| trees.len()).sum();
        self.widest_gap = self.widest_gap.max(self.packing.gap);
    }
}

fn is_holder(id: NodeId, session: &Session) -> bool {
    session.holders.binary_search(&id).is_ok()
}

/// Groups the items into sessions, by which of `senders` have them and which of `waiting` lack them.
fn form_sessions(
    senders: &[NodeId],
    waiting: &[NodeId],
    sizes: impl Iterator<Item = Bits>,
    has: impl Fn(usize, NodeId) -> bool,
    lacks: impl Fn(usize, NodeId) -> bool,
) -> Vec<SessionItems> {
    let mut groups: BTreeMap<Parties, ItemGroup> = BTreeMap::new();
    for (item, size) in sizes.enumerate() {
        let receivers: Vec<NodeId> = waiting.iter().copied().filter(|&id| lacks(item, id)).collect();
        if receivers.is_empty() {
            continue;
        }
        let holders: Vec<NodeId> = senders.iter().copied().filter(|&id| has(item, id)).collect();
        if holders.is_empty() {
            continue;
        }
        let group = groups.entry(Parties { holders, receivers }).or_default();
        group.size += size;
        group.items.push(item);
    }
    let mut sessions = Vec::with_capacity(groups.len());
    for (Parties { holders, receivers }, ItemGroup { size, items }) in groups {
        sessions.push(SessionItems { session: Session { size, holders, receivers, helpers: Vec::new() }, items });
    }
    sessions
}

/// Keeps the largest sessions as they are, and joins the others wherever they have a holder in common.
fn join_smallest(mut sessions: Vec<SessionItems>, waiting: &[NodeId]) -> Vec<SessionItems> {
    sessions.sort_by(|a, b| b.session.size.total_cmp(&a.session.size));
    let smallest = sessions.split_off(sessions.len().min(MOST_SESSIONS - 1));
    let mut joined: Vec<SessionItems> = Vec::new();
    for small in smallest {
        match joined.iter_mut().find(|other| other.shares_a_holder_with(&small)) {
            Some(other) => other.absorb(small, waiting),
            None => joined.push(small),
        }
    }
    sessions.extend(joined);
    sessions
}

impl SessionItems {
    fn shares_a_holder_with(&self, other: &Self) -> bool {
        self.session.holders.iter().any(|&holder| is_holder(holder, &other.session))
    }

    /// Joins `other` to this session. The result starts from their common holders and reaches all their receivers, in
    /// the order of `waiting`.
    fn absorb(&mut self, other: Self, waiting: &[NodeId]) {
        let session = &mut self.session;
        let receivers: BTreeSet<NodeId> = session.receivers.iter().chain(&other.session.receivers).copied().collect();
        session.size += other.session.size;
        session.holders.retain(|&holder| is_holder(holder, &other.session));
        session.receivers = waiting.iter().copied().filter(|id| receivers.contains(id)).collect();
        self.items.extend(other.items);
    }
}
