//! The connections and the mesh as they stood before the run.

use super::rules::Rules;
use crate::model::{NodeId, Setup};
use crate::util::random::Random;

pub(super) struct Overlay {
    /// The nodes that were there, which is also all that a newcomer can discover.
    pub founders: Vec<NodeId>,
    /// By node.
    pub peers: Vec<Vec<NodeId>>,
    pub meshes: Vec<Vec<NodeId>>,
}

fn link(lists: &mut [Vec<NodeId>], a: NodeId, b: NodeId) {
    lists[a.index()].push(b);
    lists[b.index()].push(a);
}

impl Overlay {
    pub(super) fn new(setup: &Setup, rules: &Rules) -> Self {
        let swarm = &setup.swarm;
        let mut random = Random::new(setup.seed, "gossipsub");
        // A node that is never online has no connections.
        let founders = swarm.ids().filter(|&id| swarm.node(id).join == 0.0 && swarm.node(id).leave > 0.0).collect();
        let none = vec![Vec::new(); swarm.nodes.len()];
        let mut overlay = Self { founders, peers: none.clone(), meshes: none };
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

    /// All dial at the same pace, each until it has enough peers.
    fn connect(&mut self, rules: &Rules, random: &mut Random) {
        let wanted = rules.connections.min(self.founders.len().saturating_sub(1));
        let mut seekers = self.founders.clone();
        random.shuffle(&mut seekers);
        while !seekers.is_empty() {
            seekers.retain(|&node| {
                let is_short = self.peers[node.index()].len() < wanted;
                let other = self.founders[random.below(self.founders.len())];
                if is_short && other != node && !self.peers[node.index()].contains(&other) {
                    link(&mut self.peers, node, other);
                }
                is_short
            });
            // A dial takes about as long as a heartbeat.
            if rules.subscribes_first {
                self.graft(rules, random);
            }
        }
    }

    /// One heartbeat at each node. No mesh shrinks, so without new peers a second would change nothing.
    fn graft(&mut self, rules: &Rules, random: &mut Random) {
        let mut order = self.founders.clone();
        random.shuffle(&mut order);
        for node in order {
            if self.meshes[node.index()].len() >= rules.degree_low {
                continue;
            }
            for &other in &self.peers[node.index()] {
                let own = &self.meshes[node.index()];
                if own.len() < rules.degree
                    && self.meshes[other.index()].len() < rules.degree_high
                    && !own.contains(&other)
                {
                    link(&mut self.meshes, node, other);
                }
            }
        }
    }
}
