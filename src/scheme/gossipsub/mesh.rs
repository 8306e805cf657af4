//! One node's peers and mesh during the run.

use super::messages::{Host, Message};
use super::overlay::Overlay;
use super::rules::Rules;
use crate::model::NodeId;

/// IHAVE goes to this share of the peers outside the mesh, and to at least so many.
const GOSSIP_FACTOR: f64 = 0.25;
const LAZY_DEGREE: usize = 6;

#[derive(Default)]
pub(super) struct Mesh {
    pub peers: Vec<NodeId>,
    pub members: Vec<NodeId>,
    /// Peers that have refused a graft. The backoff of a minute is taken to outlast the run.
    backed_off: Vec<NodeId>,
}

impl Mesh {
    pub(super) fn of_founder(overlay: &Overlay, host: &mut Host<'_, '_>) -> Self {
        let peers = overlay.peers[host.id().index()].clone();
        let members = overlay.meshes[host.id().index()].clone();
        for &peer in &peers {
            host.connect_beforehand(peer);
        }
        Self { peers, members, backed_off: Vec::new() }
    }

    pub(super) fn of_newcomer(overlay: &Overlay, rules: &Rules, host: &mut Host<'_, '_>) -> Self {
        let known = overlay.founders.len();
        let picks = rand::seq::index::sample(&mut host.random().0, known, rules.connections.min(known));
        for peer in picks.into_iter().map(|at| overlay.founders[at]) {
            if peer != host.id() {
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

    pub(super) fn grafted(&mut self, by: NodeId, rules: &Rules, host: &mut Host<'_, '_>) {
        self.add_peer(by);
        match self.members.contains(&by) {
            true => {}
            false if self.members.len() < rules.degree_high => self.members.push(by),
            false => Message::Prune.send(by, host),
        }
    }

    pub(super) fn pruned(&mut self, by: NodeId) {
        self.members.retain(|&member| member != by);
        self.backed_off.push(by);
    }

    fn outsiders(&self) -> impl Iterator<Item = NodeId> {
        self.peers.iter().copied().filter(|peer| !self.members.contains(peer))
    }

    fn candidates(&self) -> impl Iterator<Item = NodeId> {
        self.outsiders().filter(|peer| !self.backed_off.contains(peer))
    }

    pub(super) fn can_be_mended(&self, rules: &Rules) -> bool {
        self.members.len() < rules.degree_low && self.candidates().next().is_some()
    }

    /// Brings a mesh that is too small back to the degree.
    pub(super) fn mend(&mut self, rules: &Rules, host: &mut Host<'_, '_>) {
        if !self.can_be_mended(rules) {
            return;
        }
        let mut candidates: Vec<NodeId> = self.candidates().collect();
        host.random().shuffle(&mut candidates);
        for &peer in candidates.iter().take(rules.degree - self.members.len()) {
            self.members.push(peer);
            Message::Graft.send(peer, host);
        }
    }

    pub(super) fn announce(&self, items: Vec<u32>, host: &mut Host<'_, '_>) {
        let mut outsiders: Vec<NodeId> = self.outsiders().collect();
        host.random().shuffle(&mut outsiders);
        outsiders.truncate(((GOSSIP_FACTOR * outsiders.len() as f64) as usize).max(LAZY_DEGREE));
        for peer in outsiders {
            Message::IHave(items.clone()).send(peer, host);
        }
    }
}
