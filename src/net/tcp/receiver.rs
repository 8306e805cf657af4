//! The receiving half of a connection: what has arrived, and when to say so.
//!
//! It acknowledges every second segment, and a lone one after a delay (RFC 5681, section 4.2). A segment beyond a gap is
//! acknowledged at once, with the blocks that have arrived (RFC 2018).

use std::collections::VecDeque;

use crate::model::{NEVER, Tick};
use crate::net::segment::{Block, Feedback, Position, SACK_BLOCKS};
use crate::net::time::MILLISECOND;

/// How long a lone segment waits for its acknowledgement, which is Linux's least delay.
const ACK_DELAY: Tick = 40 * MILLISECOND;

pub(super) struct Receiver {
    next: Position,
    /// What has arrived beyond a gap, in order.
    blocks: VecDeque<Block>,
    /// The block that changed last.
    latest: u32,
    echo: Tick,
    ack_due: Tick,
}

impl Receiver {
    pub(super) fn new() -> Self {
        Self { next: Position::default(), blocks: VecDeque::new(), latest: 0, echo: 0, ack_due: NEVER }
    }

    /// The first segment that is missing.
    pub(super) fn next(&self) -> u32 {
        self.next.segment
    }

    /// When an acknowledgement must be sent; `NEVER` if no acknowledgement is owed.
    pub(super) fn ack_due(&self) -> Tick {
        self.ack_due
    }

    pub(super) fn has_gaps(&self) -> bool {
        !self.blocks.is_empty()
    }

    /// Answers a segment of the handshake.
    pub(super) fn on_syn(&mut self, now: Tick, sent_at: Tick) {
        self.echo = sent_at;
        self.ack_due = now;
    }

    pub(super) fn ack_at_once(&mut self, now: Tick) {
        self.ack_due = now;
    }

    pub(super) fn on_data(&mut self, now: Tick, start: Position, length: u16, sent_at: Tick) {
        let owed_nothing = self.ack_due == NEVER;
        // The echo is of the oldest segment that the acknowledgement answers (RFC 7323, section 4.3).
        if owed_nothing && start.segment <= self.next.segment {
            self.echo = sent_at;
        }
        // The very first segment is answered at once, as in Linux and ns-3: its sender's window may be one.
        let may_wait = owed_nothing && start.segment > 0 && start.segment == self.next.segment && !self.has_gaps();
        self.ack_due = if may_wait { now + ACK_DELAY } else { now };
        if start.segment == self.next.segment {
            self.next = start.after(length);
            if let Some(first) = self.blocks.front().copied().filter(|first| first.start == self.next) {
                self.next = first.end;
                self.blocks.pop_front();
                if self.blocks.is_empty() {
                    self.blocks = VecDeque::new();
                }
            }
            self.latest = self.blocks.len().saturating_sub(1) as u32;
        } else if start.segment > self.next.segment {
            self.latest = self.insert(Block { start, end: start.after(length) }) as u32;
        }
    }

    /// Adds a segment beyond a gap to the blocks, and returns the index of the block that then holds it.
    fn insert(&mut self, new: Block) -> usize {
        let at = match self.blocks.back() {
            Some(last) if last.start.segment <= new.start.segment => {
                self.blocks.len() - usize::from(last.end.segment >= new.start.segment)
            }
            _ => self.blocks.partition_point(|block| block.end.segment < new.start.segment),
        };
        match self.blocks.get_mut(at) {
            Some(block) if block.end == new.start => {
                block.end = new.end;
                if let Some(above) = self.blocks.get(at + 1).copied().filter(|above| above.start == new.end) {
                    self.blocks[at].end = above.end;
                    self.blocks.remove(at + 1);
                }
            }
            Some(block) if block.start == new.end => block.start = new.start,
            Some(block) if block.start.segment <= new.start.segment => {}
            _ => self.blocks.insert(at, new),
        }
        at
    }

    /// The report for a segment that is being sent. Only one `with_sacks` has room to tell of gaps.
    #[inline]
    pub(super) fn feedback(&mut self, with_sacks: bool) -> Feedback {
        let mut feedback = Feedback { next: self.next, echo: self.echo, ..Feedback::default() };
        if with_sacks && self.has_gaps() {
            let latest = self.latest as usize;
            let count = self.blocks.len();
            for at in (0..=latest).rev().chain((latest + 1..count).rev()).take(SACK_BLOCKS) {
                feedback.blocks[usize::from(feedback.block_count)] = self.blocks[at];
                feedback.block_count += 1;
            }
        }
        if with_sacks || !self.has_gaps() {
            self.ack_due = NEVER;
        }
        feedback
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(receiver: &mut Receiver, segment: u32) -> (Tick, u32, Vec<(u32, u32)>) {
        receiver.on_data(0, Position { segment, byte: 10 * segment }, 10, 0);
        let due = receiver.ack_due();
        let feedback = receiver.feedback(true);
        let blocks = feedback.sacks().iter().map(|block| (block.start.segment, block.end.segment));
        (due, feedback.next.segment, blocks.collect())
    }

    #[test]
    fn gaps_are_reported_at_once_with_the_latest_block_first() {
        let mut receiver = Receiver::new();
        assert_eq!(take(&mut receiver, 0), (0, 1, vec![]));
        assert_eq!(take(&mut receiver, 2), (0, 1, vec![(2, 3)]));
        assert_eq!(take(&mut receiver, 4), (0, 1, vec![(4, 5), (2, 3)]));
        assert_eq!(take(&mut receiver, 7), (0, 1, vec![(7, 8), (4, 5), (2, 3)]));
        assert_eq!(take(&mut receiver, 3), (0, 1, vec![(2, 5), (7, 8)]));
        assert_eq!(take(&mut receiver, 3), (0, 1, vec![(2, 5), (7, 8)]));
        assert_eq!(take(&mut receiver, 6), (0, 1, vec![(6, 8), (2, 5)]));
        assert_eq!(take(&mut receiver, 1), (0, 5, vec![(6, 8)]));
        assert_eq!(take(&mut receiver, 5), (0, 8, vec![]));
        assert_eq!(take(&mut receiver, 0), (0, 8, vec![]));
    }

    #[test]
    fn two_segments_share_an_answer_which_echoes_the_earlier() {
        let mut receiver = Receiver::new();
        take(&mut receiver, 0);
        let second = Position::default().after(10);
        receiver.on_data(10, second, 10, 1);
        assert_eq!(receiver.ack_due(), 10 + ACK_DELAY);
        receiver.on_data(20, second.after(10), 10, 2);
        assert_eq!((receiver.ack_due(), receiver.feedback(true).echo, receiver.ack_due()), (20, 1, NEVER));
    }
}
