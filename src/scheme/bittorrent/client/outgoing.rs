//! The requests that wait to be served on one connection, and the messages that wait behind them.
//!
//! libtorrent reads blocks ahead into the connection's send buffer (`fill_send_buffer`), up to a size that it calls the
//! *watermark*. A block that is there can no longer be cancelled or rejected, and every later message has to follow it.
//! The original client has no such buffer here, so its messages never wait.

use std::collections::VecDeque;

use super::messages::Message;
use crate::model::Bits;
use crate::scheme::bittorrent::rules::Flavour;
use crate::scheme::bittorrent::torrent::Torrent;

/// The watermark is this share of the last second's upload (libtorrent's `send_buffer_watermark_factor`).
const WATERMARK_SHARE: f64 = 0.5;
/// The lowest watermark (libtorrent's `send_buffer_low_watermark`).
const LOW_WATERMARK: Bits = 8.0 * 10_240.0;
/// The highest watermark (libtorrent's `send_buffer_watermark`).
const HIGH_WATERMARK: Bits = 8.0 * 512_000.0;

struct HeldMessage {
    /// The message may leave once the connection has sent this many blocks in all.
    after_blocks: u64,
    message: Message,
}

#[derive(Default)]
pub(super) struct Outgoing {
    /// The requested blocks, in the order in which they will be sent.
    requests: VecDeque<u32>,
    /// The number of blocks at the front of `requests` that are in the send buffer.
    buffered: usize,
    /// The number of blocks that the connection has sent.
    sent: u64,
    held: VecDeque<HeldMessage>,
    /// The second of the client's clock that `sent_this_second` counts.
    second: u64,
    sent_this_second: u32,
    sent_last_second: u32,
}

impl Outgoing {
    /// Whether no request is waiting.
    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub(super) fn has_buffered_blocks(&self) -> bool {
        self.buffered > 0
    }

    pub(super) fn push(&mut self, block: u32, second: u64, torrent: &Torrent) {
        self.requests.push_back(block);
        self.fill_buffer(second, torrent);
    }

    /// Takes the next block to send. [`Outgoing::next_message`] then gives the messages that waited for it.
    pub(super) fn pop(&mut self, second: u64, torrent: &Torrent) -> Option<u32> {
        let block = self.requests.pop_front()?;
        self.sent += 1;
        self.buffered = self.buffered.saturating_sub(1);
        self.fill_buffer(second, torrent);
        self.sent_this_second += 1;
        Some(block)
    }

    fn fill_buffer(&mut self, second: u64, torrent: &Torrent) {
        if torrent.rules.flavour != Flavour::Libtorrent {
            return;
        }
        if second > self.second {
            self.sent_last_second = if second == self.second + 1 { self.sent_this_second } else { 0 };
            self.sent_this_second = 0;
            self.second = second;
        }
        let last_upload = f64::from(self.sent_last_second) * torrent.block_size;
        let watermark = (WATERMARK_SHARE * last_upload).clamp(LOW_WATERMARK, HIGH_WATERMARK);
        let watermark_blocks = (watermark / torrent.block_size).ceil() as usize;
        self.buffered = self.buffered.max(watermark_blocks).min(self.requests.len());
    }

    /// Removes and returns the requested blocks for which `is_void` holds, except those in the send buffer.
    pub(super) fn withdraw(&mut self, is_void: impl Fn(u32) -> bool) -> Vec<u32> {
        let unbuffered = self.requests.drain(self.buffered..);
        let (void, kept): (Vec<u32>, Vec<u32>) = unbuffered.partition(|&block| is_void(block));
        self.requests.extend(kept);
        void
    }

    /// Keeps `message` until the blocks that are now in the send buffer have been sent.
    pub(super) fn hold(&mut self, message: Message) {
        self.held.push_back(HeldMessage { after_blocks: self.sent + self.buffered as u64, message });
    }

    /// Takes the next message that no longer waits for a block.
    pub(super) fn next_message(&mut self) -> Option<Message> {
        if self.held.front()?.after_blocks > self.sent {
            return None;
        }
        self.held.pop_front().map(|held| held.message)
    }
}
