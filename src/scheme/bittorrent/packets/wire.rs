//! The messages that nodes send each other beside blocks, and the timers that they set.
//!
//! A message is handed over as a value. Only its length goes on the wire, and that follows the real protocol.

use crate::model::NodeId;
use crate::protocol;
use crate::scheme::bittorrent::client::Message;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, WireMessage>;

pub(super) enum WireMessage {
    /// A message from one client to another.
    Peer(Message),
    /// A node tells the tracker that it is online, and asks for peers.
    Announce(Announce),
    /// A node tells the tracker that it is leaving.
    Stopped,
    /// The tracker's answer to an announcement.
    Peers(Vec<NodeId>),
}

pub(super) struct Announce {
    pub is_leecher: bool,
    /// The number of neighbours that the sender has outside its locality.
    pub foreign: usize,
    /// The peers that never answered the sender, which the tracker then forgets.
    pub unreachable: Vec<NodeId>,
}

/// The length of an announcement in the UDP tracker protocol (BEP 15).
const ANNOUNCE_BYTES: u64 = 98;
/// The length of the tracker's answer without its list of peers (BEP 15).
const ANSWER_HEADER_BYTES: u64 = 20;
/// The length of an IPv4 address with its port.
const ADDRESS_BYTES: u64 = 6;

impl WireMessage {
    /// The message's length in a torrent of `pieces` pieces.
    pub(super) fn bytes(&self, pieces: u32) -> u64 {
        match self {
            Self::Peer(message) => message.bytes(pieces),
            Self::Announce(announce) => ANNOUNCE_BYTES + ADDRESS_BYTES * announce.unreachable.len() as u64,
            Self::Stopped => ANNOUNCE_BYTES,
            Self::Peers(peers) => ANSWER_HEADER_BYTES + ADDRESS_BYTES * peers.len() as u64,
        }
    }
}

/// What a timer is for.
#[derive(Clone, Copy)]
pub(super) enum PeerTimer {
    /// The time that the client asked to be called at has come.
    Client,
    /// The pause between two blocks is over.
    Upload,
    /// The node should check whether it needs more neighbours.
    Discovery,
}

impl PeerTimer {
    pub(super) fn token(self) -> u32 {
        self as u32
    }

    pub(super) fn of(token: u32) -> Self {
        [Self::Client, Self::Upload, Self::Discovery][token as usize]
    }
}
