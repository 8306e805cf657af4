//! The receiving half of a connection: what has arrived, and when to say so.
//!
//! It acknowledges every second segment, and a lone one after a delay (RFC 5681, section 4.2). A segment beyond a gap is
//! acknowledged at once, with the blocks that have arrived (RFC 2018). Linux's also tells of a segment that has come twice
//! (RFC 2883), and varies the delay.

use std::collections::VecDeque;

use smallvec::SmallVec;

use super::linux::AckTiming;
use super::sender::Sender;
use crate::model::{NEVER, Stack, Tick};
use crate::net::segment::{Block, Feedback, Position};
use crate::net::time::MILLISECOND;

/// How long a lone segment waits for its acknowledgement in the classic stack, which is Linux's least delay.
const ACK_DELAY: Tick = 40 * MILLISECOND;
/// Linux remembers so many blocks to report.
const RECENT_BLOCKS: usize = 4;

/// What the timing of acknowledgements needs to know of the connection.
#[derive(Clone, Copy)]
pub(super) struct Path {
    mss: u16,
    timeout: Tick,
    smoothed_rtt: Tick,
}

impl Path {
    /// The path as the same end's `sender` has measured it.
    #[inline]
    pub(super) fn of(sender: &Sender) -> Self {
        Self { mss: sender.mss(), timeout: sender.timeout(), smoothed_rtt: sender.smoothed_rtt().unwrap_or(0) }
    }
}

pub(super) struct Receiver {
    next: Position,
    /// What has arrived beyond a gap, in order.
    blocks: VecDeque<Block>,
    /// The block that changed last.
    latest: u32,
    /// A segment in each of the blocks that changed last, the latest first. Linux reports these.
    recent: SmallVec<[u32; RECENT_BLOCKS]>,
    /// A segment that has come twice, until that has been reported.
    duplicate: Option<Block>,
    echo: Tick,
    ack_due: Tick,
    /// The bytes that have come in order since the last acknowledgement.
    unacknowledged_bytes: u32,
    /// `None` in the classic stack.
    timing: Option<AckTiming>,
}

impl Receiver {
    pub(super) fn new(stack: Stack) -> Self {
        Self {
            next: Position::default(),
            blocks: VecDeque::new(),
            latest: 0,
            recent: SmallVec::new(),
            duplicate: None,
            echo: 0,
            ack_due: NEVER,
            unacknowledged_bytes: 0,
            timing: (stack == Stack::Linux).then(AckTiming::default),
        }
    }

    /// Whether the segment of this number has arrived.
    #[inline]
    pub(super) fn has(&self, segment: u32) -> bool {
        segment < self.next.segment || self.block_around(segment).is_some()
    }

    fn block_around(&self, segment: u32) -> Option<Block> {
        self.blocks.back().filter(|last| segment < last.end.segment)?;
        let block = self.blocks[self.blocks.partition_point(|block| block.end.segment <= segment)];
        (block.start.segment <= segment).then_some(block)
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

    /// The timer of a delayed acknowledgement has run out.
    pub(super) fn on_delay_over(&mut self, path: Path) {
        if let Some(timing) = &mut self.timing {
            timing.on_delay_over(path.timeout);
        }
    }

    /// This end has sent data of its own.
    #[inline]
    pub(super) fn on_data_sent(&mut self, now: Tick) {
        if let Some(timing) = &mut self.timing {
            timing.on_data_sent(now);
        }
    }

    /// When to acknowledge the segment `arrived`, which has not been recorded yet.
    #[inline]
    fn schedule_ack(&mut self, now: Tick, arrived: Block, length: u16, path: Path) -> Tick {
        let segment = arrived.start.segment;
        let is_in_order = segment == self.next.segment && !self.has_gaps();
        let is_duplicate = !is_in_order && self.has(segment);
        let is_lone = self.ack_due == NEVER;
        let Some(timing) = &mut self.timing else {
            // The very first segment is answered at once, as in Linux and ns-3: its sender's window may be one.
            return if is_in_order && is_lone && segment > 0 { now + ACK_DELAY } else { now };
        };
        if is_duplicate {
            self.duplicate = Some(arrived);
            timing.hurry();
            return now;
        }
        timing.on_arrival(now, path.timeout);
        self.unacknowledged_bytes = self.unacknowledged_bytes.saturating_add(length.into());
        let full_length = timing.learn_full_length(length).min(path.mss);
        let is_short = length < full_length;
        if !is_in_order || self.unacknowledged_bytes > full_length.into() || (is_short && !is_lone) {
            return now;
        }
        self.ack_due.min(now + timing.delay(is_short, path.smoothed_rtt))
    }

    #[inline]
    pub(super) fn on_data(&mut self, now: Tick, start: Position, length: u16, sent_at: Tick, path: Path) {
        // The echo is of the oldest segment that the acknowledgement answers (RFC 7323, section 4.3). Linux takes none from a
        // segment that lies wholly before the last acknowledgement's.
        let is_stale = self.timing.is_some() && start.segment + 1 < self.next.segment;
        if self.ack_due == NEVER && start.segment <= self.next.segment && !is_stale {
            self.echo = sent_at;
        }
        self.ack_due = self.schedule_ack(now, Block { start, end: start.after(length) }, length, path);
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
            if !self.recent.is_empty() {
                self.recent.retain(|segment| *segment > self.next.segment);
            }
        } else if start.segment > self.next.segment {
            self.latest = self.insert(Block { start, end: start.after(length) }) as u32;
            let Block { start, end } = self.blocks[self.latest as usize];
            self.recent.retain(|segment| !(start.segment..end.segment).contains(segment));
            self.recent.truncate(RECENT_BLOCKS - 1);
            self.recent.insert(0, start.segment);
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
        let needs_sacks = self.has_gaps() || self.duplicate.is_some();
        if with_sacks && needs_sacks {
            self.add_blocks(&mut feedback);
        }
        if self.ack_due < NEVER && (with_sacks || !needs_sacks) {
            self.ack_due = NEVER;
            self.unacknowledged_bytes = 0;
            if let Some(timing) = &mut self.timing {
                timing.on_ack_sent();
            }
        }
        feedback
    }

    /// A duplicate comes first, and then the block that changed last. Linux goes on with those that changed before it, so that
    /// each is told several times (RFC 2018, section 4). The classic stack goes on with its neighbours.
    fn add_blocks(&mut self, feedback: &mut Feedback) {
        if let Some(duplicate) = self.duplicate.take() {
            feedback.has_duplicate = true;
            feedback.add_blocks([duplicate]);
        }
        if self.timing.is_some() {
            feedback.add_blocks(self.recent.iter().filter_map(|&segment| self.block_around(segment)));
        } else {
            let latest = self.latest as usize;
            let in_order = (0..=latest).rev().chain((latest + 1..self.blocks.len()).rev());
            feedback.add_blocks(in_order.map(|at| self.blocks[at]));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATH: Path = Path { mss: 10, timeout: 300 * MILLISECOND, smoothed_rtt: 100 * MILLISECOND };

    fn take(receiver: &mut Receiver, segment: u32) -> (Tick, u32, Vec<(u32, u32)>) {
        receiver.on_data(0, Position { segment, byte: 10 * segment }, 10, 0, PATH);
        let due = receiver.ack_due();
        let feedback = receiver.feedback(true);
        let blocks = feedback.sacks().iter().map(|block| (block.start.segment, block.end.segment));
        (due, feedback.next.segment, blocks.collect())
    }

    #[test]
    fn gaps_are_reported_at_once_with_the_latest_block_first() {
        let mut receiver = Receiver::new(Stack::Classic);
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
        let mut receiver = Receiver::new(Stack::Classic);
        take(&mut receiver, 0);
        let second = Position::default().after(10);
        receiver.on_data(10, second, 10, 1, PATH);
        assert_eq!(receiver.ack_due(), 10 + ACK_DELAY);
        receiver.on_data(20, second.after(10), 10, 2, PATH);
        assert_eq!((receiver.ack_due(), receiver.feedback(true).echo, receiver.ack_due()), (20, 1, NEVER));
    }

    /// Examples 1 and 2 of RFC 2883, section 4.1, in segments.
    #[test]
    fn linux_reports_a_duplicate_once_and_before_the_other_blocks() {
        let mut receiver = Receiver::new(Stack::Linux);
        take(&mut receiver, 0);
        assert_eq!(take(&mut receiver, 0), (0, 1, vec![(0, 1)]));
        assert_eq!(take(&mut receiver, 2), (0, 1, vec![(2, 3)]));
        assert_eq!(take(&mut receiver, 0), (0, 1, vec![(0, 1), (2, 3)]));
    }

    #[test]
    fn linux_repeats_the_blocks_that_changed_last() {
        let mut receiver = Receiver::new(Stack::Linux);
        for segment in [2, 5, 7, 9, 3] {
            take(&mut receiver, segment);
        }
        assert_eq!(take(&mut receiver, 11).2, [(11, 12), (2, 4), (9, 10)]);
    }

    #[test]
    fn linux_answers_the_first_sixteen_segments_at_once() {
        let mut receiver = Receiver::new(Stack::Linux);
        let delays: Vec<Tick> = (0..17).map(|segment| take(&mut receiver, segment).0).collect();
        assert_eq!((&delays[..16], delays[16]), (&[0; 16][..], ACK_DELAY));
    }
}
