//! The peer wire protocol (BEP 3, with the fast extension of BEP 6), and the sizes of its messages.

use std::ops::Range;

use crate::scheme::bittorrent::bitfield::PieceSet;

/// The bytes in front of a block's data: length, type, piece and offset.
pub(crate) const BLOCK_HEADER: u32 = 13;

const HANDSHAKE: u64 = 68;
/// Length and type.
const BARE: u64 = 5;
const WITH_PIECE: u64 = BARE + 4;
/// With piece, offset and length.
const WITH_BLOCK: u64 = BARE + 12;
/// An extension's message of one byte (BEP 10).
const EXTENDED: u64 = BARE + 2;

/// A handshake, and the bitfield that follows it.
pub(crate) struct Greeting {
    pub(super) is_answer: bool,
    pub(super) has: PieceSet,
    pub(super) wants: Range<u32>,
    pub(super) is_helper: bool,
    pub(super) is_upload_only: bool,
    /// Whether it is a smart seed, which answers [`Message::AskForPiece`].
    pub(super) suggests: bool,
}

pub(crate) enum Message {
    Handshake(Box<Greeting>),
    Have(u32),
    /// The sender takes no more pieces (BEP 21).
    UploadOnly,
    Interested,
    NotInterested,
    Choke,
    Unchoke,
    /// These name blocks.
    Request(u32),
    Cancel(u32),
    Reject(Box<[u32]>),
    /// Pieces that may be requested while choked.
    AllowedFast(Box<[u32]>),
    /// To a smart seed: which piece should I request?
    AskForPiece,
    Suggest(Option<u32>),
    /// The end of the connection, which is TCP's to tell.
    Close,
}

impl Message {
    /// Its length in a torrent of `pieces` pieces.
    pub(crate) fn bytes(&self, pieces: u32) -> u64 {
        match self {
            // "Have all" and "have none" are bare.
            Self::Handshake(greeting) if [0, pieces].contains(&greeting.has.len()) => HANDSHAKE + BARE,
            Self::Handshake(_) => HANDSHAKE + BARE + u64::from(pieces.div_ceil(8)),
            Self::Interested | Self::NotInterested | Self::Choke | Self::Unchoke => BARE,
            Self::Have(_) | Self::Suggest(_) => WITH_PIECE,
            Self::AllowedFast(pieces) => WITH_PIECE * pieces.len() as u64,
            Self::Request(_) | Self::Cancel(_) => WITH_BLOCK,
            Self::Reject(blocks) => WITH_BLOCK * blocks.len() as u64,
            Self::UploadOnly | Self::AskForPiece => EXTENDED,
            Self::Close => 0,
        }
    }
}
