//! The state of the controller of whole pieces.
//!
//! One controller plays every node, and its tables have a row for each node's slot. The engine does not ask an idle
//! node again by itself, so whatever may give such a node something to send must wake it.

use std::collections::BTreeMap;

use super::neighbourhood::Neighbourhood;
use super::pieces::{Pieces, Wanted};
use crate::controller::{Context, NodeSlot};
use crate::model::{Seconds, Setup, Tick};
use crate::scheme::bittorrent::counts::Counts;
use crate::scheme::bittorrent::membership::Membership;
use crate::scheme::bittorrent::rules::{Rules, SHARE_RATIO};

/// The part that a node plays, which decides whether it takes pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PeerRole {
    Receiver,
    /// A helper pays `SHARE_RATIO` of its credit for each piece that it fetches, and earns 1 for each piece that it
    /// sends to a receiver.
    Helper {
        credit: u32,
    },
    Seed,
}

/// What the controller keeps for a node, apart from its connections and its pieces.
pub(super) struct PeerState {
    pub role: PeerRole,
    /// Whether the node had nothing to send when last asked.
    pub is_idle: bool,
    /// Whether the node is counted in [`WholePieces::open_leechers`].
    pub is_open_leecher: bool,
    pub is_smart_seed: bool,
    /// When the node last sent a chunk or met a peer.
    pub active_at: Tick,
}

pub(crate) struct WholePieces {
    pub(super) rules: Rules,
    pub(super) membership: Membership,
    pub(super) pieces: Pieces,
    /// The connections of each node, indexed by its slot.
    pub(super) neighbourhoods: Vec<Neighbourhood>,
    /// The state of each node, indexed by its slot.
    pub(super) states: Vec<PeerState>,
    /// For each smart seed, how often it has served each piece.
    pub(super) served: BTreeMap<NodeSlot, Vec<Counts>>,
    /// The number of leechers with a connection to spare. While there is none, a seed has no use for the tracker.
    pub(super) open_leechers: usize,
    /// The time between choking rounds.
    pub(super) round_time: Seconds,
    /// The time between choking rounds in ticks, which is known only once the run has begun.
    pub(super) round_ticks: Tick,
}

impl PeerState {
    pub(super) fn is_helper(&self) -> bool {
        matches!(self.role, PeerRole::Helper { .. })
    }

    pub(super) fn takes_pieces(&self) -> bool {
        match self.role {
            PeerRole::Receiver => true,
            PeerRole::Helper { credit } => credit >= SHARE_RATIO,
            PeerRole::Seed => false,
        }
    }

    /// The pieces that `node`, whose state this is, would ask for. Only a receiver in its end game asks twice.
    pub(super) fn wanted(&self, node: NodeSlot, rules: &Rules, pieces: &Pieces) -> Wanted {
        let asks_again = rules.end_game && self.role == PeerRole::Receiver && pieces.in_end_game(node);
        if asks_again { Wanted::Lacking } else { Wanted::Unasked }
    }

    /// Whether `node`, whose state this is, would take a piece from `sender` now.
    #[inline]
    pub(super) fn is_interested(&self, node: NodeSlot, sender: NodeSlot, rules: &Rules, pieces: &Pieces) -> bool {
        self.takes_pieces() && pieces.can_offer(sender, node, self.wanted(node, rules, pieces))
    }
}

impl WholePieces {
    pub(crate) fn new(rules: Rules, setup: &Setup) -> Self {
        Self {
            rules,
            membership: Membership::new(rules, setup),
            pieces: Pieces::new(setup.swarm.chunks),
            neighbourhoods: Vec::new(),
            states: Vec::new(),
            served: BTreeMap::new(),
            open_leechers: 0,
            round_time: rules.round_time(&setup.swarm),
            round_ticks: 0,
        }
    }

    /// Has the engine ask `node` what it sends, if it is idle.
    pub(super) fn wake(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        let state = &mut self.states[node.index()];
        if state.is_idle {
            state.is_idle = false;
            context.wake(self.membership.slots.occupant(node));
        }
    }

    pub(super) fn wake_neighbours(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        for at in 0..self.neighbourhoods[node.index()].peers.len() {
            self.wake(self.neighbourhoods[node.index()].peers[at], context);
        }
    }
}
