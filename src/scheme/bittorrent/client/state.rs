//! The state of a client, and the small questions that its other files ask of it.
//!
//! Within the client, a connection is named by its index in `connections`, which is always called `at`. Closing a
//! connection moves the last one into its place, so an index does not outlive a close.
//!
//! libtorrent does its periodic work in a *tick* once a second. A client sets a timer only for the ticks in which it
//! has something to do.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::messages::Message;
use super::peer_connection::PeerConnection;
use super::picker::{Picker, UNLIMITED_PIECES};
use crate::model::{Node, NodeId, Seconds};
use crate::scheme::bittorrent::choker::Choker;
use crate::scheme::bittorrent::counts::PieceCounts;
use crate::scheme::bittorrent::rules::{Flavour, HELPER_ADVANCE, SHARE_RATIO};
use crate::scheme::bittorrent::torrent::Torrent;
use crate::util::random::{self, Stream};

/// This margin keeps a floating-point error from putting the time of a tick into the second before it.
const ROUNDING_MARGIN: Seconds = 1e-9;

pub(crate) struct Client {
    /// The messages that the driver has yet to send, each with its recipient.
    pub outbox: Vec<(NodeId, Message)>,
    pub(super) id: NodeId,
    pub(super) torrent: Rc<Torrent>,
    pub(super) rng: Stream,
    pub(super) now: Seconds,
    /// When the node came online. Its ticks count from then.
    pub(super) started: Seconds,
    /// The neighbours, including the peers that were dialled and have yet to answer.
    pub(super) peers: Vec<NodeId>,
    /// The connection to each of `peers`, at the same index.
    pub(super) connections: Vec<PeerConnection>,

    pub(super) picker: Picker,
    /// The pieces that the client set out to have.
    pub(super) wants: Range<u32>,
    /// The number of blocks that a helper has sent to receivers. It is `None` unless the client is a helper.
    pub(super) helper_earnings: Option<u64>,
    /// A time that is no later than the `next_poll` of any connection.
    pub(super) next_poll: Option<Seconds>,

    /// Whether the client ever unchokes anybody. A free rider does not.
    pub(super) uploads: bool,
    pub(super) choker: Choker,
    pub(super) last_round: Seconds,
    pub(super) next_round: Seconds,
    /// The connections whose peers are both unchoked and interested.
    pub(super) upload_slots: Vec<usize>,
    /// The connections that have requests to serve, in the order of their turns.
    pub(super) turns: VecDeque<usize>,
    /// The number of neighbours that are interested but choked.
    pub(super) waiting: usize,
    /// When the client last sent a block or met a peer.
    pub(super) active_at: Seconds,
    /// How often a smart seed has suggested each piece. It is `None` unless the client is a smart seed.
    pub(super) suggested: Option<PieceCounts>,
}

impl Client {
    /// Makes the client of `node`. Returns `None` if the node can neither take nor give anything.
    pub(crate) fn new(torrent: &Rc<Torrent>, id: NodeId, node: &Node) -> Option<Self> {
        let uploads = node.forwards && node.uplink > 0.0;
        let downloads = node.downlink > 0.0;
        let is_receiver = node.is_receiver() && downloads;
        let is_publisher = !node.holds.is_empty();
        let is_helper = !is_receiver && !is_publisher && uploads && downloads;
        if !(is_receiver || is_publisher || is_helper) {
            return None;
        }
        let wants = if is_receiver || is_helper { torrent.pieces_in(&node.wants) } else { 0..0 };
        let picker = Picker::new(Rc::clone(torrent), torrent.pieces_in(&node.holds), wants.clone());
        let is_smart_seed = torrent.rules.smart_seed && picker.lacking.is_empty();
        Some(Self {
            outbox: Vec::new(),
            id,
            torrent: Rc::clone(torrent),
            rng: random::stream(random::mix(torrent.random_seed) ^ id.index() as u64, "bittorrent client"),
            now: 0.0,
            started: 0.0,
            peers: Vec::new(),
            connections: Vec::new(),
            picker,
            wants,
            helper_earnings: is_helper.then_some(0),
            next_poll: None,
            uploads,
            choker: Choker::default(),
            last_round: 0.0,
            next_round: 0.0,
            upload_slots: Vec::new(),
            turns: VecDeque::new(),
            waiting: 0,
            active_at: 0.0,
            suggested: is_smart_seed.then(|| PieceCounts::new(torrent.pieces())),
        })
    }

    /// Moves the client's clock on to `now`. The clock never goes back.
    pub(crate) fn advance_to(&mut self, now: Seconds) {
        self.now = self.now.max(now);
    }

    pub(crate) fn id(&self) -> NodeId {
        self.id
    }

    pub(in crate::scheme::bittorrent) fn torrent(&self) -> &Torrent {
        &self.torrent
    }

    pub(crate) fn neighbours(&self) -> &[NodeId] {
        &self.peers
    }

    pub(crate) fn is_neighbour(&self, peer: NodeId) -> bool {
        self.peers.contains(&peer)
    }

    /// Whether the client still takes pieces.
    pub(crate) fn is_leecher(&self) -> bool {
        !self.picker.lacking.is_empty()
    }

    pub(crate) fn is_helper(&self) -> bool {
        self.helper_earnings.is_some()
    }

    pub(super) fn is_smart_seed(&self) -> bool {
        self.suggested.is_some()
    }

    pub(super) fn is_libtorrent(&self) -> bool {
        self.torrent.rules.flavour == Flavour::Libtorrent
    }

    /// Whether this client could send a piece that `other` lacks. No real node knows that of a stranger, so only the
    /// chunk engine may ask.
    pub(crate) fn could_serve(&self, other: &Self) -> bool {
        self.uploads && self.picker.have.overlap(&other.picker.lacking) > 0
    }

    /// The index of the connection to `peer`.
    pub(super) fn index_of(&self, peer: NodeId) -> Option<usize> {
        self.peers.iter().position(|&other| other == peer)
    }

    /// Sends `message` on a connection, behind any blocks that are in its send buffer.
    pub(super) fn send(&mut self, at: usize, message: Message) {
        let outgoing = &mut self.connections[at].up.outgoing;
        if outgoing.has_buffered_blocks() {
            outgoing.hold(message);
        } else {
            self.outbox.push((self.peers[at], message));
        }
    }

    /// Takes a connection out of the turns if it has no request left to serve.
    pub(super) fn drop_turn_if_served(&mut self, at: usize) {
        if self.connections[at].up.outgoing.is_empty() {
            self.turns.retain(|&other| other != at);
        }
    }

    /// The number of whole seconds since the node came online.
    pub(super) fn second(&self) -> u64 {
        (self.now - self.started + ROUNDING_MARGIN) as u64
    }

    /// The time of the first tick that is after now and not before `time`.
    pub(super) fn tick_from(&self, time: Seconds) -> Seconds {
        let next_second = self.second() as f64 + 1.0;
        self.started + (time - self.started).ceil().max(next_second)
    }

    /// The most pieces that the client may have under way. Only a helper has a limit: the pieces that it has earned or
    /// may fetch in advance, less those that it has already.
    pub(super) fn most_begun(&self) -> u32 {
        let Some(earnings) = self.helper_earnings else { return UNLIMITED_PIECES };
        let price_of_piece = u64::from(SHARE_RATIO) * u64::from(self.torrent.blocks_per_piece);
        let earned = u32::try_from(earnings / price_of_piece).unwrap_or(u32::MAX);
        earned.saturating_add(HELPER_ADVANCE).saturating_sub(self.picker.have.len())
    }
}
