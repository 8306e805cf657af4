//! What nodes send each other beside blocks.

use crate::model::NodeId;
use crate::protocol;
use crate::scheme::bittorrent::client::Message;

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, Wire>;

pub(super) enum Wire {
    Peer(Message),
    Announce(Announce),
    /// To the tracker: the sender is leaving.
    Stopped,
    /// The tracker's answer.
    Peers(Vec<NodeId>),
}

pub(super) struct Announce {
    pub is_leecher: bool,
    /// How many neighbours it has outside its locality.
    pub foreign: usize,
    /// Peers that never answered, which the tracker then forgets.
    pub unreachable: Vec<NodeId>,
}

/// The UDP tracker protocol (BEP 15): an announcement, the head of its answer, and an address with its port.
const ANNOUNCE: u64 = 98;
const ANSWER: u64 = 20;
const ADDRESS: u64 = 6;

impl Wire {
    /// Its length in a torrent of `pieces` pieces.
    pub(super) fn bytes(&self, pieces: u32) -> u64 {
        match self {
            Self::Peer(message) => message.bytes(pieces),
            Self::Announce(announce) => ANNOUNCE + ADDRESS * announce.unreachable.len() as u64,
            Self::Stopped => ANNOUNCE,
            Self::Peers(peers) => ANSWER + ADDRESS * peers.len() as u64,
        }
    }
}

/// What a timer is for.
#[derive(Clone, Copy)]
pub(super) enum Reminder {
    Client,
    Upload,
    Discovery,
}

impl Reminder {
    pub(super) fn of(token: u32) -> Self {
        [Self::Client, Self::Upload, Self::Discovery][token as usize]
    }
}
