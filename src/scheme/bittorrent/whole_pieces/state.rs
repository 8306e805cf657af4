//! All that the controller of whole pieces keeps.

use std::collections::BTreeMap;

use super::neighbourhood::Neighbourhood;
use super::pieces::Pieces;
use crate::controller::{Context, NodeSlot, NodeSlots};
use crate::model::{Seconds, Setup, Tick};
use crate::scheme::bittorrent::counts::Counts;
use crate::scheme::bittorrent::rules::{Rules, SHARE_RATIO};
use crate::scheme::bittorrent::tracker::{self, Locality, Tracker};
use crate::util::random::{self, Stream};

/// Whether a node takes pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Appetite {
    Receiver,
    /// Each piece that it fetches costs `SHARE_RATIO`, and each that it sends to a receiver earns 1.
    Helper {
        credit: u32,
    },
    Sated,
}

pub(super) struct Client {
    pub appetite: Appetite,
    /// Whether it had nothing to send when last asked.
    pub idle: bool,
    /// Whether it counts among the leechers with a connection to spare.
    pub is_open: bool,
    pub is_smart: bool,
    /// When it last sent a chunk or met a peer.
    pub active_at: Tick,
}

pub(crate) struct WholePieces {
    pub(super) settings: Rules,
    pub(super) rng: Stream,
    pub(super) seats: NodeSlots,
    pub(super) pieces: Pieces,
    /// Both by seat.
    pub(super) nodes: Vec<Neighbourhood>,
    pub(super) clients: Vec<Client>,
    /// By smart seed, how often it has served each piece.
    pub(super) served: BTreeMap<NodeSlot, Vec<Counts>>,
    pub(super) tracker: Tracker,
    /// The leechers with a connection to spare. While there is none, a seed has no use for the tracker.
    pub(super) open_leechers: usize,
    /// By node.
    pub(super) localities: Vec<Locality>,
    pub(super) round_time: Seconds,
    pub(super) rechoke_ticks: Tick,
}

impl Client {
    pub(super) fn takes_pieces(&self) -> bool {
        match self.appetite {
            Appetite::Receiver => true,
            Appetite::Helper { credit } => credit >= SHARE_RATIO,
            Appetite::Sated => false,
        }
    }

    /// Whether it asks for pieces that it has asked for elsewhere.
    pub(super) fn asks_again(&self, seat: NodeSlot, rules: &Rules, pieces: &Pieces) -> bool {
        rules.end_game && self.appetite == Appetite::Receiver && pieces.in_end_game(seat)
    }
}

impl WholePieces {
    pub(crate) fn new(settings: Rules, setup: &Setup) -> Self {
        Self {
            settings,
            rng: random::stream(setup.seed, "bittorrent"),
            seats: NodeSlots::new(setup.swarm.nodes.len()),
            pieces: Pieces::new(setup.swarm.chunks),
            nodes: Vec::new(),
            clients: Vec::new(),
            served: BTreeMap::new(),
            tracker: Tracker::default(),
            open_leechers: 0,
            localities: tracker::localities(&setup.swarm),
            round_time: settings.round_time(&setup.swarm),
            rechoke_ticks: 0,
        }
    }

    pub(super) fn wake(&mut self, seat: NodeSlot, context: &mut Context<'_>) {
        if std::mem::take(&mut self.clients[seat.index()].idle) {
            context.wake(self.seats.occupant(seat));
        }
    }

    pub(super) fn wake_neighbours(&mut self, node: NodeSlot, context: &mut Context<'_>) {
        for at in 0..self.nodes[node.index()].peers.len() {
            self.wake(self.nodes[node.index()].peers[at], context);
        }
    }
}
