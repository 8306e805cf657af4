//! The requests that wait on one connection, and the messages that wait behind them.
//!
//! libtorrent reads blocks ahead into the connection's send buffer (`fill_send_buffer`). A block that is there can no
//! longer be cancelled or rejected, and every later message has to follow it.

use std::collections::VecDeque;

use super::messages::Message;
use crate::model::Bits;
use crate::scheme::bittorrent::rules::Flavour;
use crate::scheme::bittorrent::torrent::Torrent;

/// `send_buffer_watermark_factor` of the last second's upload, between `send_buffer_low_watermark` and
/// `send_buffer_watermark`.
const WATERMARK_SHARE: f64 = 0.5;
const LOW_WATERMARK: Bits = 8.0 * 10_240.0;
const HIGH_WATERMARK: Bits = 8.0 * 512_000.0;

#[derive(Default)]
pub(super) struct Outgoing {
    requests: VecDeque<u32>,
    /// How many of the first of those are in the send buffer.
    buffered: usize,
    sent: u64,
    /// Each with what `sent` must have reached.
    messages: VecDeque<(u64, Message)>,
    /// The second that is being counted, and the blocks sent in it and in the one before.
    second: u64,
    sent_lately: [u32; 2],
}

impl Outgoing {
    pub(super) fn is_empty(&self) -> bool {
        self.requests.is_empty()
    }

    pub(super) fn push(&mut self, block: u32, second: u64, torrent: &Torrent) {
        self.requests.push_back(block);
        self.fill_buffer(second, torrent);
    }

    /// The next block. [`Outgoing::next_message`] then has what waited for it.
    pub(super) fn pop(&mut self, second: u64, torrent: &Torrent) -> Option<u32> {
        let block = self.requests.pop_front()?;
        self.sent += 1;
        self.buffered = self.buffered.saturating_sub(1);
        self.fill_buffer(second, torrent);
        self.sent_lately[0] += 1;
        Some(block)
    }

    fn fill_buffer(&mut self, second: u64, torrent: &Torrent) {
        if torrent.rules.flavour != Flavour::Libtorrent {
            return;
        }
        if second > self.second {
            self.sent_lately = [0, if second == self.second + 1 { self.sent_lately[0] } else { 0 }];
            self.second = second;
        }
        let last_second = f64::from(self.sent_lately[1]) * torrent.block_size;
        let watermark = (WATERMARK_SHARE * last_second).clamp(LOW_WATERMARK, HIGH_WATERMARK);
        self.buffered = self.buffered.max((watermark / torrent.block_size).ceil() as usize).min(self.requests.len());
    }

    /// Takes out the requests that `are_void`, as far as it is not too late.
    pub(super) fn withdraw(&mut self, are_void: impl Fn(u32) -> bool) -> Vec<u32> {
        let (void, kept): (Vec<u32>, Vec<u32>) =
            self.requests.drain(self.buffered..).partition(|&block| are_void(block));
        self.requests.extend(kept);
        void
    }

    /// Gives `message` back if it can leave at once.
    pub(super) fn hold(&mut self, message: Message) -> Option<Message> {
        if self.buffered == 0 {
            return Some(message);
        }
        self.messages.push_back((self.sent + self.buffered as u64, message));
        None
    }

    pub(super) fn next_message(&mut self) -> Option<Message> {
        self.messages.front().filter(|(after, _)| *after <= self.sent)?;
        self.messages.pop_front().map(|(_, message)| message)
    }
}
