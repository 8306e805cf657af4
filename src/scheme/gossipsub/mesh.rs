//! One node's peers and mesh during the run.
//!
//! The mesh is always a part of the peers. A node whose mesh has fallen below `degree_low` grafts peers at its next
//! heartbeat. It counts them as members at once, and drops any that answer with PRUNE. The peers outside the mesh get
//! only gossip.

use super::messages::{Host, Message};
use super::overlay::InitialOverlay;
use super::rules::GossipRules;
use crate::model::NodeId;
use crate::util::log::log_decision;

/// IHAVE goes to this share of the peers outside the mesh.
const GOSSIP_FACTOR: f64 = 0.25;
/// IHAVE goes to at least so many peers, if there are that many outside the mesh. The specification calls it D_lazy.
const LAZY_DEGREE: usize = 6;

#[derive(Default)]
pub(super) struct Mesh {
    /// All nodes that this one is connected to.
    pub peers: Vec<NodeId>,
    /// The peers that are in the mesh.
    pub members: Vec<NodeId>,
    /// Peers that have refused a graft. The backoff of a minute is taken to outlast the run.
    backed_off: Vec<NodeId>,
}

impl Mesh {
    /// Takes over the connections and the mesh that the node had before the run.
    pub(super) fn of_founder(overlay: &InitialOverlay, host: &mut Host<'_, '_>) -> Self {
        let peers = overlay.peers[host.id().index()].clone();
        let members = overlay.meshes[host.id().index()].clone();
        for &peer in &peers {
            host.connect_beforehand(peer);
        }
        Self { peers, members, backed_off: Vec::new() }
    }

    /// Dials founders at random, for a node that joins late or returns. It has no peers until they answer.
    pub(super) fn of_newcomer(overlay: &InitialOverlay, rules: &GossipRules, host: &mut Host<'_, '_>) -> Self {
        let known = overlay.founders.len();
        let picks = rand::seq::index::sample(&mut host.random().0, known, rules.connections.min(known));
        for peer in picks.into_iter().map(|at| overlay.founders[at]) {
            if peer != host.id() {
                log_decision!(DEBUG, host, "dials {peer}");
                Message::Subscribe.send(peer, host);
            }
        }
        Self::default()
    }

    pub(super) fn add_peer(&mut self, peer: NodeId) {
        if !self.peers.contains(&peer) {
            self.peers.push(peer);
        }
    }

    pub(super) fn remove_peer(&mut self, peer: NodeId) {
        for list in [&mut self.peers, &mut self.members, &mut self.backed_off] {
            list.retain(|&other| other != peer);
        }
    }

    /// Accepts a peer into the mesh, or prunes it if the mesh is full.
    pub(super) fn on_graft(&mut self, from: NodeId, rules: &GossipRules, host: &mut Host<'_, '_>) {
        self.add_peer(from);
        if self.members.contains(&from) {
            return;
        }
        if self.members.len() < rules.degree_high {
            log_decision!(DEBUG, host, "accepts the graft of {from}");
            self.members.push(from);
        } else {
            log_decision!(DEBUG, host, "prunes {from}, since its mesh is full");
            Message::Prune.send(from, host);
        }
    }

    pub(super) fn on_prune(&mut self, from: NodeId, host: &Host<'_, '_>) {
        log_decision!(DEBUG, host, "drops {from} from its mesh after a PRUNE, and backs off");
        self.members.retain(|&member| member != from);
        self.backed_off.push(from);
    }

    fn peers_outside(&self) -> impl Iterator<Item = NodeId> {
        self.peers.iter().copied().filter(|peer| !self.members.contains(peer))
    }

    fn graft_candidates(&self) -> impl Iterator<Item = NodeId> {
        self.peers_outside().filter(|peer| !self.backed_off.contains(peer))
    }

    /// Whether the mesh is too small, and there is a peer to add.
    pub(super) fn should_graft(&self, rules: &GossipRules) -> bool {
        self.members.len() < rules.degree_low && self.graft_candidates().next().is_some()
    }

    /// Brings a mesh that is too small back to the degree.
    pub(super) fn graft_if_needed(&mut self, rules: &GossipRules, host: &mut Host<'_, '_>) {
        if !self.should_graft(rules) {
            return;
        }
        let mut candidates: Vec<NodeId> = self.graft_candidates().collect();
        host.random().shuffle(&mut candidates);
        candidates.truncate(rules.degree - self.members.len());
        for peer in candidates {
            log_decision!(DEBUG, host, "grafts {peer}");
            self.members.push(peer);
            Message::Graft.send(peer, host);
        }
    }

    /// Sends IHAVE for `items` to a random part of the peers outside the mesh.
    pub(super) fn announce(&self, items: &[u32], host: &mut Host<'_, '_>) {
        let mut recipients: Vec<NodeId> = self.peers_outside().collect();
        host.random().shuffle(&mut recipients);
        let share = (GOSSIP_FACTOR * recipients.len() as f64) as usize;
        recipients.truncate(share.max(LAZY_DEGREE));
        for peer in recipients {
            log_decision!(DEBUG, host, "sends IHAVE for items {items:?} to {peer}");
            Message::IHave(items.to_vec()).send(peer, host);
        }
    }
}
