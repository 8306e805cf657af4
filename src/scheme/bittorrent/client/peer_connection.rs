//! One connection, as one of its ends sees it.
//!
//! The two directions are independent: each has its own interest and its own choking. A block that the client wants is
//! first *reserved* for a connection by the picker, and is *requested* once the connection's pipeline has room.

use std::collections::VecDeque;
use std::ops::Range;

use super::outgoing::Outgoing;
use super::pipeline::Pipeline;
use crate::model::Seconds;
use crate::scheme::bittorrent::bitfield::PieceSet;
use crate::scheme::bittorrent::choker::RoundCounts;

pub(super) struct PeerConnection {
    /// When the client sent its handshake. It is `None` once the peer's handshake has arrived.
    pub dialled_at: Option<Seconds>,
    /// The pieces that the peer has told the client of.
    pub has: PieceSet,
    /// The pieces that the peer set out to have.
    pub wants: Range<u32>,
    pub is_helper: bool,
    /// Whether the peer has said that it takes no more pieces.
    pub is_upload_only: bool,
    pub down: Download,
    pub up: Upload,
}

/// A request that the client has sent and the peer has not answered.
#[derive(Clone, Copy)]
pub(super) struct OpenRequest {
    pub block: u32,
    /// Whether the client has stopped counting on this request, so that the block may be asked of others.
    pub is_timed_out: bool,
}

/// Whether the peer is a smart seed, which suggests the pieces to request from it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Suggestions {
    NotOffered,
    Offered,
    /// The smart seed had nothing to suggest. The client asks again only when it is next unchoked.
    Exhausted,
}

/// The direction of a connection in which the client gets blocks.
pub(super) struct Download {
    /// The number of the peer's pieces that the client lacks.
    pub useful_pieces: u32,
    /// Whether the client has told the peer that it is interested.
    pub is_interested: bool,
    /// Whether the peer chokes the client.
    pub is_choked: bool,
    /// The pieces that the client may request even while it is choked (BEP 6).
    pub allowed_fast: Box<[u32]>,
    pub pipeline: Pipeline,
    /// The blocks that were picked for this connection and are not yet requested.
    pub reserved: VecDeque<u32>,
    pub requested: VecDeque<OpenRequest>,
    pub suggestions: Suggestions,
    /// The number of suggestions that the client has asked for and not yet got.
    pub awaited_suggestions: u32,
    pub last_request: Seconds,
    /// When libtorrent next polls the connection, to find a block to request or one that is overdue.
    pub next_poll: Option<Seconds>,
    /// The blocks that the client has got from the peer.
    pub got: RoundCounts<u32>,
}

/// The direction of a connection in which the client gives blocks.
#[derive(Default)]
pub(super) struct Upload {
    /// Whether the peer has said that it is interested.
    pub is_interested: bool,
    /// Whether the client has unchoked the peer.
    pub is_unchoked: bool,
    pub outgoing: Outgoing,
    /// The pieces that the peer may request while it is choked: its fast set (BEP 6), or those suggested to it.
    pub allowed: Vec<u32>,
    pub was_sent_fast_set: bool,
    /// The blocks that the client has given to the peer.
    pub given: RoundCounts<u32>,
    /// The blocks that the client has given to the peer since it last unchoked it.
    pub given_in_slot: u32,
    pub last_unchoked: Option<Seconds>,
    /// When the peer last had the optimistic slot.
    pub last_optimistic: Option<Seconds>,
}

impl Download {
    pub(super) fn new(useful_pieces: u32, pipeline: Pipeline, suggestions: Suggestions) -> Self {
        Self {
            useful_pieces,
            is_interested: false,
            is_choked: true,
            allowed_fast: Box::default(),
            pipeline,
            reserved: VecDeque::new(),
            requested: VecDeque::new(),
            suggestions,
            awaited_suggestions: 0,
            last_request: 0.0,
            next_poll: None,
            got: RoundCounts::default(),
        }
    }

    pub(super) fn may_request(&self) -> bool {
        self.is_interested && (!self.is_choked || !self.allowed_fast.is_empty())
    }

    /// The number of blocks that are reserved or requested.
    pub(super) fn pending_blocks(&self) -> usize {
        self.requested.len() + self.reserved.len()
    }

    /// Whether `block` is reserved or requested.
    pub(super) fn is_pending(&self, block: u32) -> bool {
        self.reserved.contains(&block) || self.requested.iter().any(|request| request.block == block)
    }

    /// Removes the open request for `block` and returns it, if there is one.
    pub(super) fn take_request(&mut self, block: u32) -> Option<OpenRequest> {
        let index = self.requested.iter().position(|request| request.block == block)?;
        self.requested.remove(index)
    }
}

impl Upload {
    /// Whether the peer is waiting for an upload slot.
    pub(super) fn is_waiting(&self) -> bool {
        self.is_interested && !self.is_unchoked
    }
}
