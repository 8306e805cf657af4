//! One connection, as one of its ends sees it.

use std::collections::VecDeque;
use std::ops::Range;

use super::outgoing::Outgoing;
use super::pipeline::Pipeline;
use crate::model::Seconds;
use crate::scheme::bittorrent::bitfield::PieceSet;

pub(super) struct Link {
    /// When the client sent its handshake, until the peer's arrives.
    pub dialled: Option<Seconds>,
    pub has: PieceSet,
    pub wants: Range<u32>,
    pub is_helper: bool,
    pub is_upload_only: bool,
    pub down: Download,
    pub up: Upload,
}

#[derive(Clone, Copy)]
pub(super) struct Request {
    pub block: u32,
    /// Whether the block may be asked of others again.
    pub is_timed_out: bool,
}

/// Whether the peer chooses the pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Guidance {
    None,
    Offered,
    /// A smart seed has nothing to suggest, until it unchokes the client anew.
    Exhausted,
}

/// What the client gets on it.
pub(super) struct Download {
    /// The peer's pieces that the client lacks.
    pub useful: u32,
    pub is_interested: bool,
    pub is_choked: bool,
    pub allowed_fast: Box<[u32]>,
    pub pipeline: Pipeline,
    /// Blocks that were picked for it and are not yet requested.
    pub reserved: VecDeque<u32>,
    pub requested: VecDeque<Request>,
    pub guidance: Guidance,
    /// Suggestions asked for and not yet made.
    pub questions: u32,
    pub last_request: Seconds,
    /// When libtorrent next looks for a block to request, or for one that is overdue.
    pub next_look: Option<Seconds>,
    /// Blocks in this round and the one before.
    pub got: [u32; 2],
}

/// What the client gives on it.
#[derive(Default)]
pub(super) struct Upload {
    pub is_interested: bool,
    pub is_unchoked: bool,
    pub outgoing: Outgoing,
    /// Pieces that the peer may request while choked: its fast set, or those suggested to it.
    pub allowed: Vec<u32>,
    pub was_sent_fast_set: bool,
    /// Blocks in this round and the one before, and since it was unchoked.
    pub given: [u32; 2],
    pub given_in_slot: u32,
    pub last_unchoked: Option<Seconds>,
    pub last_optimistic: Option<Seconds>,
}

impl Download {
    pub(super) fn new(useful: u32, pipeline: Pipeline, guidance: Guidance) -> Self {
        Self {
            useful,
            is_interested: false,
            is_choked: true,
            allowed_fast: Box::default(),
            pipeline,
            reserved: VecDeque::new(),
            requested: VecDeque::new(),
            guidance,
            questions: 0,
            last_request: 0.0,
            next_look: None,
            got: [0; 2],
        }
    }

    pub(super) fn may_request(&self) -> bool {
        self.is_interested && !(self.is_choked && self.allowed_fast.is_empty())
    }

    pub(super) fn take_request(&mut self, block: u32) -> Option<Request> {
        self.requested.remove(self.requested.iter().position(|request| request.block == block)?)
    }
}

impl Upload {
    pub(super) fn is_waiting(&self) -> bool {
        self.is_interested && !self.is_unchoked
    }
}
