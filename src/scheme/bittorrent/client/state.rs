//! What a client keeps.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::link::Link;
use super::messages::Message;
use super::picker::Picker;
use crate::model::{Node, NodeId, Seconds};
use crate::scheme::bittorrent::choker::Choker;
use crate::scheme::bittorrent::counts::PieceCounts;
use crate::scheme::bittorrent::rules::{Flavour, HELPER_ADVANCE, SHARE_RATIO};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::{self, Stream};

/// Its driver sets the time, makes a call, sends what is in the outbox, and looks at the alarm.
pub(crate) struct Client {
    pub outbox: Vec<(NodeId, Message)>,
    pub(super) torrent: Rc<Torrent>,
    pub(super) rng: Stream,
    pub(super) now: Seconds,
    /// When it came online. Its seconds count from there.
    pub(super) started: Seconds,
    /// The neighbours, and at the same places their connections.
    pub(super) peers: Vec<NodeId>,
    pub(super) links: Vec<Link>,

    pub(super) picker: Picker,
    pub(super) wants: Range<u32>,
    /// For a helper, the blocks that it has sent to receivers.
    pub(super) earnings: Option<u64>,
    /// The earliest of the connections' `next_look`, or earlier.
    pub(super) next_look: Option<Seconds>,

    /// Whether it unchokes anybody.
    pub(super) uploads: bool,
    pub(super) choker: Choker,
    pub(super) last_round: Seconds,
    pub(super) next_round: Seconds,
    /// Places in `links`: the unchoked that are interested, and in turn those that have requested something.
    pub(super) slots: Vec<usize>,
    pub(super) turns: VecDeque<usize>,
    /// How many are interested and choked.
    pub(super) waiting: usize,
    /// When it last sent a block or met a peer.
    pub(super) active_at: Seconds,
    /// For a smart seed, how often it has suggested each piece.
    pub(super) served: Option<PieceCounts>,
}

impl Client {
    /// `None` for a node that can neither take nor give anything.
    pub(crate) fn new(torrent: &Rc<Torrent>, id: NodeId, node: &Node) -> Option<Self> {
        let uploads = node.forwards && node.uplink > 0.0;
        let (wants, earnings) = match (node.is_receiver(), node.holds.is_empty()) {
            (true, _) if node.downlink > 0.0 => (torrent.pieces_in(&node.wants), None),
            (_, false) => (0..0, None),
            _ if uploads && node.downlink > 0.0 => (torrent.pieces_in(&node.wants), Some(0)),
            _ => return None,
        };
        let picker = Picker::new(Rc::clone(torrent), torrent.pieces_in(&node.holds), wants.clone());
        Some(Self {
            outbox: Vec::new(),
            torrent: Rc::clone(torrent),
            rng: random::stream(random::mix(torrent.seed) ^ id.index() as u64, "bittorrent client"),
            now: 0.0,
            started: 0.0,
            peers: Vec::new(),
            links: Vec::new(),
            earnings,
            next_look: None,
            uploads,
            choker: Choker::default(),
            last_round: 0.0,
            next_round: 0.0,
            slots: Vec::new(),
            turns: VecDeque::new(),
            waiting: 0,
            active_at: 0.0,
            served: (torrent.rules.smart_seed && picker.lacking.is_empty()).then(|| PieceCounts::new(torrent.pieces())),
            picker,
            wants,
        })
    }

    /// The client at time `now`, or later if it has been there already.
    pub(crate) fn at(&mut self, now: Seconds) -> &mut Self {
        self.now = self.now.max(now);
        self
    }

    pub(crate) fn neighbours(&self) -> &[NodeId] {
        &self.peers
    }

    pub(crate) fn is_neighbour(&self, peer: NodeId) -> bool {
        self.peers.contains(&peer)
    }

    /// Whether it still takes pieces.
    pub(crate) fn is_leecher(&self) -> bool {
        !self.picker.lacking.is_empty()
    }

    pub(crate) fn is_helper(&self) -> bool {
        self.earnings.is_some()
    }

    /// Whether it would send `other` a piece that that one lacks. Only the chunk engine may ask.
    pub(crate) fn could_serve(&self, other: &Self) -> bool {
        self.uploads && self.picker.have.overlap(&other.picker.lacking) > 0
    }

    pub(super) fn place_of(&self, peer: NodeId) -> Option<usize> {
        self.peers.iter().position(|&other| other == peer)
    }

    pub(super) fn send(&mut self, at: usize, message: Message) {
        self.outbox.extend(self.links[at].up.outgoing.hold(message).map(|message| (self.peers[at], message)));
    }

    pub(super) fn drop_turn_if_served(&mut self, at: usize) {
        if self.links[at].up.outgoing.is_empty() {
            self.turns.retain(|&other| other != at);
        }
    }

    pub(super) fn is_libtorrent(&self) -> bool {
        self.torrent.rules.flavour == Flavour::Libtorrent
    }

    /// The whole seconds since it came online.
    pub(super) fn second(&self) -> u64 {
        (self.now - self.started + 1e-9) as u64
    }

    /// The first of libtorrent's ticks, which come once a second, that is after now and not before `time`.
    pub(super) fn tick_from(&self, time: Seconds) -> Seconds {
        self.started + (time - self.started).ceil().max(self.second() as f64 + 1.0)
    }

    /// The most pieces that it may have under way. Only a helper has a limit.
    pub(super) fn most_begun(&self) -> u32 {
        let Some(earnings) = self.earnings else { return u32::MAX };
        let earned = earnings / (u64::from(SHARE_RATIO) * u64::from(self.torrent.blocks_per_piece));
        (earned.min(u32::MAX.into()) as u32).saturating_add(HELPER_ADVANCE).saturating_sub(self.picker.have.len())
    }
}
