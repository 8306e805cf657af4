//! The messages of the peer wire protocol (BEP 3, with the fast extension of BEP 6), and their lengths.
//!
//! A block is not among them, since the engines carry it as a chunk. Where the real protocol would send several
//! messages in a row, one value stands for them all and has their total length.

use std::ops::Range;

use crate::scheme::bittorrent::bitfield::PieceSet;

/// The bytes in front of a block's data: length, type, piece and offset.
pub(crate) const BLOCK_HEADER: u32 = 13;

const HANDSHAKE_BYTES: u64 = 68;
/// The length of a message that has only a length and a type.
const BARE_BYTES: u64 = 5;
/// The length of a message that names a piece.
const PIECE_MESSAGE_BYTES: u64 = BARE_BYTES + 4;
/// The length of a message that names a block by its piece, offset and length.
const BLOCK_MESSAGE_BYTES: u64 = BARE_BYTES + 12;
/// The length of an extension's message that carries one byte (BEP 10).
const EXTENDED_BYTES: u64 = BARE_BYTES + 2;

/// A handshake, together with the bitfield that follows it.
pub(crate) struct Handshake {
    /// Whether this answers the recipient's handshake. If not, it opens the connection.
    pub(super) is_answer: bool,
    pub(super) has: PieceSet,
    pub(super) wants: Range<u32>,
    pub(super) is_helper: bool,
    pub(super) is_upload_only: bool,
    /// Whether the sender is a smart seed, which answers [`Message::AskForPiece`].
    pub(super) is_smart_seed: bool,
}

pub(crate) enum Message {
    Handshake(Box<Handshake>),
    /// The sender has completed this piece.
    Have(u32),
    /// The sender takes no more pieces (BEP 21).
    UploadOnly,
    Interested,
    NotInterested,
    Choke,
    Unchoke,
    /// The sender asks for this block.
    Request(u32),
    /// The sender withdraws its request for this block.
    Cancel(u32),
    /// The sender will not serve the requests for these blocks.
    Reject(Box<[u32]>),
    /// The recipient may request these pieces even while it is choked.
    AllowedFast(Box<[u32]>),
    /// The sender asks a smart seed which piece it should request.
    AskForPiece,
    /// A smart seed's answer: a piece, or `None` if it has none to suggest.
    Suggest(Option<u32>),
    /// The connection has ended. This is no real message, since TCP reports the end.
    Close,
}

impl Message {
    /// The message's length in a torrent of `pieces` pieces.
    pub(crate) fn bytes(&self, pieces: u32) -> u64 {
        match self {
            Self::Handshake(handshake) => {
                // The messages "have all" and "have none" replace the bitfield, and are bare.
                let has_all_or_none = handshake.has.is_empty() || handshake.has.len() == pieces;
                let bitfield_bytes = if has_all_or_none { 0 } else { u64::from(pieces.div_ceil(8)) };
                HANDSHAKE_BYTES + BARE_BYTES + bitfield_bytes
            }
            Self::Interested | Self::NotInterested | Self::Choke | Self::Unchoke => BARE_BYTES,
            Self::Have(_) | Self::Suggest(_) => PIECE_MESSAGE_BYTES,
            Self::AllowedFast(pieces) => PIECE_MESSAGE_BYTES * pieces.len() as u64,
            Self::Request(_) | Self::Cancel(_) => BLOCK_MESSAGE_BYTES,
            Self::Reject(blocks) => BLOCK_MESSAGE_BYTES * blocks.len() as u64,
            Self::UploadOnly | Self::AskForPiece => EXTENDED_BYTES,
            Self::Close => 0,
        }
    }
}
