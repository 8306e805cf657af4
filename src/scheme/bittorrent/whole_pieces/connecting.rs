//! The making and ending of connections, as nodes join, finish and leave.
//!
//! `membership` says when each of those happens. A connection is made or ended at both of its ends at once, so two
//! nodes always agree on whether they are neighbours.

use super::neighbourhood::Neighbourhood;
use super::state::{PeerRole, PeerState, WholePieces};
use crate::controller::{Context, NodeSlot};
use crate::model::{Node, NodeId, Swarm};
use crate::scheme::bittorrent::counts::{Adjustment, NO_COUNTS};
use crate::scheme::bittorrent::membership::{ManagesPeers, Membership};
use crate::scheme::bittorrent::rules::{HELPER_ADVANCE, SHARE_RATIO};

/// The chunks that may be in flight on a connection without latency.
const LEAST_PIPELINE_DEPTH: u32 = 2;
/// A cap on the chunks that latency adds to a pipeline, which keeps the depth from overflowing.
const MOST_TRAVELLING_CHUNKS: f64 = 1e6;
/// This margin keeps a whole number of chunks from being rounded down for a floating-point error.
const ROUNDING_MARGIN: f64 = 1e-9;

/// The role in which `node` joins. A node that would be a helper but could give nothing takes no part.
fn first_role(node: &Node) -> Option<PeerRole> {
    if node.is_receiver() && node.downlink > 0.0 {
        Some(PeerRole::Receiver)
    } else if !node.holds.is_empty() {
        Some(PeerRole::Seed)
    } else if node.forwards && node.relay_uplink() > 0.0 {
        Some(PeerRole::Helper { credit: HELPER_ADVANCE * SHARE_RATIO })
    } else {
        None
    }
}

/// The most chunks in flight from one node to another: enough to keep sending while the first chunk travels.
fn pipeline_depth(from: NodeId, to: NodeId, context: &Context<'_>) -> u32 {
    let travelling = context.latency(from, to) * context.swarm.node(from).uplink / context.wire_size;
    LEAST_PIPELINE_DEPTH + (travelling + ROUNDING_MARGIN).min(MOST_TRAVELLING_CHUNKS) as u32
}

impl ManagesPeers for WholePieces {
    fn membership(&mut self) -> &mut Membership {
        &mut self.membership
    }

    fn admit(&mut self, id: NodeId, swarm: &Swarm) -> Option<NodeSlot> {
        let role = first_role(swarm.node(id))?;
        let node = self.membership.slots.take(id);
        self.pieces.admit(node, swarm.node(id), role != PeerRole::Seed);
        let is_smart_seed = self.rules.smart_seed && role == PeerRole::Seed;
        if is_smart_seed {
            self.served.insert(node, vec![NO_COUNTS; self.pieces.words_per_row()]);
        }
        let state = PeerState { role, is_idle: false, is_open_leecher: false, is_smart_seed, active_at: 0 };
        if self.states.len() < self.membership.slots.len() {
            self.states.push(state);
            self.neighbourhoods.push(Neighbourhood::default());
        } else {
            self.states[node.index()] = state;
            self.neighbourhoods[node.index()] = Neighbourhood::default();
        }
        Some(node)
    }

    fn is_leecher(&self, node: NodeSlot) -> bool {
        self.states[node.index()].role != PeerRole::Seed
    }

    fn on_joined(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        self.update_open_leechers(node);
        // The table may have moved. The engine indexes it by id and not by slot, but the two are mostly the same for
        // the nodes that are there from the start.
        context.prefetch_by_sender(&self.neighbourhoods);
    }

    fn on_finished(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        self.states[node.index()].role = PeerRole::Seed;
        self.membership.become_seed(node, context);
        self.update_open_leechers(node);
        // Two seeds have nothing to trade, and close their connection.
        for neighbour in self.neighbourhoods[node.index()].peers.clone() {
            if !self.membership.tracker().is_leecher(neighbour) {
                self.drop_neighbour(node, neighbour, context);
            }
        }
    }

    fn on_left(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        self.update_open_leechers(node);
        for neighbour in self.neighbourhoods[node.index()].peers.clone() {
            self.drop_neighbour(node, neighbour, context);
        }
    }

    fn announce(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        let is_leecher = self.membership.tracker().is_leecher(node);
        if !is_leecher && self.open_leechers == 0 {
            return;
        }
        let neighbourhood = &self.neighbourhoods[node.index()];
        let has_room = |other: NodeSlot| self.neighbourhoods[other.index()].peers.len() < self.rules.max_neighbours;
        let is_suitable = |other: NodeSlot| {
            let would_accept = self.states[other.index()].is_open_leecher || (is_leecher && has_room(other));
            would_accept && neighbourhood.position(other).is_none()
        };
        for other in self.membership.ask_for_peers(node, &neighbourhood.peers, |_, slot| Some(slot), is_suitable) {
            self.connect(node, other, context);
        }
    }
}

impl WholePieces {
    pub(super) fn connect(&mut self, a: NodeSlot, b: NodeSlot, context: &mut Context<'_>) {
        for (node, other) in [(a, b), (b, a)] {
            let slots = &self.membership.slots;
            let depth = pipeline_depth(slots.occupant(node), slots.occupant(other), context);
            self.neighbourhoods[node.index()].add(other, depth);
            self.pieces.count_neighbour(node, other, Adjustment::Add);
            self.update_open_leechers(node);
            self.states[node.index()].active_at = context.now;
            self.wake(node, context);
        }
    }

    fn disconnect(&mut self, a: NodeSlot, b: NodeSlot) {
        for (node, other) in [(a, b), (b, a)] {
            self.neighbourhoods[node.index()].remove(other);
            self.pieces.count_neighbour(node, other, Adjustment::Subtract);
            self.update_open_leechers(node);
        }
    }

    /// Ends a connection of `node`. The `neighbour` then looks for another peer, and may have an upload slot to fill.
    fn drop_neighbour(&mut self, node: NodeSlot, neighbour: NodeSlot, context: &mut Context<'_>) {
        self.disconnect(node, neighbour);
        self.membership.announce_soon(neighbour, context);
        self.wake(neighbour, context);
    }

    /// Ends the first connection of `node`, if it has none to spare.
    pub(super) fn make_room(&mut self, node: NodeSlot) {
        let neighbours = &self.neighbourhoods[node.index()].peers;
        if neighbours.len() >= self.rules.max_neighbours {
            self.disconnect(node, neighbours[0]);
        }
    }

    /// Keeps the count of open leechers right after a change to the connections of `node`, or to its listing.
    fn update_open_leechers(&mut self, node: NodeSlot) {
        let has_room = self.neighbourhoods[node.index()].peers.len() < self.rules.max_neighbours;
        let state = &mut self.states[node.index()];
        self.open_leechers -= usize::from(state.is_open_leecher);
        state.is_open_leecher = has_room && self.membership.tracker().is_leecher(node);
        self.open_leechers += usize::from(state.is_open_leecher);
    }
}
