//! The connections and the mesh as they stood before the run.
//!
//! A real network has been running long before a message is published. So the founders, the nodes that are online at
//! time 0, dial and graft here without any packets. Both relations are mutual: if a lists b, then b lists a.

use super::rules::GossipRules;
use crate::model::{NodeId, Setup};
use crate::util::random::Random;

pub(super) struct InitialOverlay {
    /// The nodes that were online before the run. They are also all that a newcomer can discover.
    pub founders: Vec<NodeId>,
    /// The nodes that each node is connected to.
    pub peers: Vec<Vec<NodeId>>,
    /// Each node's mesh, which is a part of its peers.
    pub meshes: Vec<Vec<NodeId>>,
}

/// Puts `a` and `b` on each other's list.
fn link(lists: &mut [Vec<NodeId>], a: NodeId, b: NodeId) {
    lists[a.index()].push(b);
    lists[b.index()].push(a);
}

impl InitialOverlay {
    pub(super) fn new(setup: &Setup, rules: &GossipRules) -> Self {
        let swarm = &setup.swarm;
        let mut random = Random::new(setup.seed, "gossipsub");
        // A node that is never online has no connections.
        let founders = swarm.ids().filter(|&id| swarm.node(id).join == 0.0 && swarm.node(id).leave > 0.0).collect();
        let empty_lists = vec![Vec::new(); swarm.nodes.len()];
        let mut overlay = Self { founders, peers: empty_lists.clone(), meshes: empty_lists };
        overlay.connect(rules, &mut random);
        for peers in &mut overlay.peers {
            random.shuffle(peers);
        }
        overlay.graft(rules, &mut random);
        for mesh in &mut overlay.meshes {
            random.shuffle(mesh);
        }
        overlay
    }

    /// Has the founders dial in rounds, so all at the same pace, each until it has enough peers.
    fn connect(&mut self, rules: &GossipRules, random: &mut Random) {
        let wanted = rules.connections.min(self.founders.len().saturating_sub(1));
        let mut dialers = self.founders.clone();
        random.shuffle(&mut dialers);
        while !dialers.is_empty() {
            let mut next_round = Vec::with_capacity(dialers.len());
            for node in dialers {
                let other = self.founders[random.below(self.founders.len())];
                let peers = &self.peers[node.index()];
                if peers.len() >= wanted {
                    continue;
                }
                if other != node && !peers.contains(&other) {
                    link(&mut self.peers, node, other);
                }
                next_round.push(node);
            }
            dialers = next_round;
            // A dial takes about as long as a heartbeat.
            if rules.subscribes_first {
                self.graft(rules, random);
            }
        }
    }

    /// Plays one heartbeat at each node. No mesh shrinks, so without new peers a second would change nothing.
    fn graft(&mut self, rules: &GossipRules, random: &mut Random) {
        let mut order = self.founders.clone();
        random.shuffle(&mut order);
        for node in order {
            if self.meshes[node.index()].len() >= rules.degree_low {
                continue;
            }
            for &other in &self.peers[node.index()] {
                let mesh = &self.meshes[node.index()];
                let is_wanted = mesh.len() < rules.degree && !mesh.contains(&other);
                if is_wanted && self.meshes[other.index()].len() < rules.degree_high {
                    link(&mut self.meshes, node, other);
                }
            }
        }
    }
}
