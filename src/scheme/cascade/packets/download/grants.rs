//! What a receiver's grants say: how many chunks a round asks for, and how they and the pace are divided.
//!
//! A round asks for a part of the file, so that a peer that leaves unannounced wastes no more than that. The last round
//! asks for all that is lacking. Chunks are divided by speed so that the senders that are *counted on* would deliver
//! the whole round, and the other senders are asked for a like share on top. The pace is divided among all senders.

use super::super::messages::{Grant, Host, Message, Speed};
use super::super::plan::with_margin;
use super::senders::{KnownSender, Trust};
use super::{Downloader, GrantRound};
use crate::code::Coding;
use crate::util::log::log_decision;

/// The least part of all senders to count on, if only the trusted ones are to count.
pub(super) const COUNT_ON_TRUSTED: f64 = 0.0;
/// The least part of all senders to count on, if nothing is known against any.
pub(super) const COUNT_ON_ALL: f64 = 1.0;

/// The loss is measured as if so many more chunks had arrived, so that a few early losses do not inflate it. It is
/// tuned.
const PRIOR_ARRIVALS: f64 = 4.0;
/// Under a code that is not ideal, a peer takes itself to need at least this part of the file, and this part of what it
/// has had beyond the file. More wastes chunks, and less takes more rounds. Both are tuned.
const LEAST_NEED_OF_FILE: f64 = 0.01;
const LEAST_NEED_OF_EXCESS: f64 = 0.5;

// A large round takes few grants, and a small one wastes little and adapts soon. It is the largest of three tuned
// amounts.
/// A file takes at most about so many rounds, if all of them are served.
const ROUNDS_PER_FILE: f64 = 8.0;
/// A round has at least so many chunks for each sender, which keeps grants a small part of the traffic.
const ROUND_CHUNKS_PER_SENDER: f64 = 12.0;
/// A round lasts at least so many horizons at the present rate.
const ROUND_HORIZONS: f64 = 4.0;
/// A round that would cover more than this part of the need becomes the last, so that no tiny round follows. It is
/// tuned.
const LAST_ROUND_PART: f64 = 0.7;
/// The last round adds so many standard deviations of its losses, to make another round unlikely. It is tuned.
const LOSS_DEVIATIONS: f64 = 2.0;
/// In the last round, a sender that has run out of stock counts with this part of its speed, since it would have to ask
/// its server first. It is tuned.
const OUT_OF_STOCK_PART: f64 = 0.1;

/// With each stall, the least that the source and the mirrors are asked for grows by this factor. Starting small keeps
/// many stalled peers from overloading them.
const SERVER_GRANT_GROWTH: f64 = 2.0;
/// After a stall, the source and each mirror may use at least this part of the target rate. It is tuned.
const SERVER_PACE_PART: f64 = 0.5;

// Shifting the pace fast fills the downlink sooner, but throttles senders that only paused. These are tuned.
/// A sender is held back by its pace if at least one in so many of its chunks waited for it.
const CHUNKS_PER_PACED: u32 = 2;
/// Pace is shifted only while more than this part of it belongs to senders that it holds back.
const HELD_BACK_PART: f64 = 0.4;
/// So many chunks are added to what a sender delivered and to what was expected, so that small numbers shift little.
const PRIOR_DELIVERIES: f64 = 2.0;
/// A sender keeps so many times the pace that it has used, so that it has room to speed up.
const PACE_HEADROOM: f64 = 1.1;
/// One round leaves a sender at least this part of its pace.
const DEEPEST_PACE_CUT: f64 = 0.4;
/// A sender always keeps this part of its share of the pace, so that it can show that it is back.
const LEAST_PACE_PART: f64 = 0.02;

/// How many chunks a round asks for.
#[derive(Clone, Copy)]
struct RoundSize {
    chunks: f64,
    /// Whether those chunks should complete the file.
    is_last: bool,
}

impl KnownSender {
    /// Its weight in dividing the chunks of a round.
    fn chunk_weight(&self, size: RoundSize) -> f64 {
        let is_out_of_stock = self.quota == 0 && !self.has_more;
        if size.is_last && is_out_of_stock { self.speed * OUT_OF_STOCK_PART } else { self.speed }
    }

    /// Its weight in dividing the pace.
    fn pace_weight(&self) -> Speed {
        self.pace_part * self.speed
    }

    fn is_held_back(&self) -> bool {
        self.paced > 0 && CHUNKS_PER_PACED * self.paced >= self.delivered
    }
}

impl Downloader {
    /// The part of the chunks sent to it that arrive.
    fn delivery_ratio(&self) -> f64 {
        (self.arrived + PRIOR_ARRIVALS) / (self.arrived + self.lost + PRIOR_ARRIVALS)
    }

    /// How many more chunks must be sent to it, with those that will be lost.
    pub(super) fn need(&self, host: &Host<'_, '_>) -> f64 {
        // Codes other than the ideal one say only how many chunks it needs at least.
        let chunks = self.members.chunks;
        let overhead = (LEAST_NEED_OF_FILE * chunks).max((self.arrived - chunks) * LEAST_NEED_OF_EXCESS);
        let least = if host.coding() == Coding::Ideal { 0.0 } else { overhead };
        f64::from(host.missing()).max(least) / self.delivery_ratio()
    }

    /// Ends the round, and sends the grants of the next. It counts on the senders that it trusts, but on no less than
    /// the part `least_counted` of all, by speed.
    pub(super) fn begin_round(&mut self, least_counted: f64, wants_stock: bool, host: &mut Host<'_, '_>) {
        let size = self.next_round_size(host);
        self.shift_pace();
        self.doubt_idle_senders(host);
        self.send_grants(size, least_counted, wants_stock, host);
        log_decision!(
            DEBUG,
            host,
            "grants {} of {:.0} chunks to {} of its {} senders, at {:.1} chunks/s",
            if size.is_last { "a last round" } else { "a round" },
            size.chunks,
            self.present_senders().filter(|sender| sender.is_asked).count(),
            self.present_senders().count(),
            self.pace.announced()
        );
        self.round = GrantRound { began: host.now(), asked: size.chunks, ..GrantRound::default() };
        self.expected_by = 0.0;
    }

    fn next_round_size(&self, host: &Host<'_, '_>) -> RoundSize {
        let need = self.need(host);
        let rate = self.round.arrived / (host.now() - self.round.first_arrival).max(self.poll_interval(host));
        let usual = (self.members.chunks / ROUNDS_PER_FILE)
            .max(ROUND_CHUNKS_PER_SENDER * self.senders.len() as f64)
            .max(ROUND_HORIZONS * rate * self.horizon(host));
        if usual > LAST_ROUND_PART * need {
            let expected_losses = need * (1.0 - self.delivery_ratio());
            RoundSize { chunks: with_margin(need) + LOSS_DEVIATIONS * expected_losses.sqrt(), is_last: true }
        } else {
            RoundSize { chunks: usual, is_last: false }
        }
    }

    /// Divides a round and the pace among the senders, and sends a grant to each whose share is at least one chunk.
    fn send_grants(&mut self, size: RoundSize, least_counted: f64, wants_stock: bool, host: &mut Host<'_, '_>) {
        let weight = |sender: &KnownSender| sender.chunk_weight(size);
        let trusted: f64 = self.present_senders().filter(|sender| sender.trust == Trust::Trusted).map(weight).sum();
        let all: f64 = self.present_senders().map(weight).sum();
        let counted = trusted.max(least_counted * all);
        let total_pace = self.pace.announce();
        let pace_per_speed = total_pace / self.present_senders().map(KnownSender::pace_weight).sum::<Speed>();
        let part_that_may_burst = (self.members.burst() / size.chunks).min(1.0);

        // Fractions of a chunk are carried from one counted sender to the next, so that the shares add up to the round.
        let mut carry = host.random().fraction();
        for sender in self.senders.iter_mut().filter(|sender| sender.is_present()) {
            let share = (size.chunks * weight(sender) / counted).min(size.chunks);
            let mut more = share.floor();
            if sender.trust == Trust::Trusted || least_counted > COUNT_ON_TRUSTED {
                carry += share.fract();
                more += carry.floor();
                carry = carry.fract();
            }
            let mut pace = pace_per_speed * sender.pace_part * sender.speed;
            // The source and the mirrors are the only senders that are sure to have something.
            if host.swarm().has_file(sender.id) && self.stalls > 0 {
                more = more.max(size.chunks.min(SERVER_GRANT_GROWTH.powi(self.stalls)));
                pace = pace.max(self.pace.target * SERVER_PACE_PART);
            }
            sender.is_asked = more >= 1.0;
            sender.delivered = 0;
            sender.paced = 0;
            if sender.is_asked {
                // A few chunks fit in the downlink's queue, however they come.
                let pace = pace.max(more / size.chunks * self.pace.target * part_that_may_burst);
                let lost = std::mem::take(&mut sender.lost);
                let seen = sender.path.seen;
                let grant = Grant { seen, more: more as u32, pace, missing: host.missing(), wants_stock, lost };
                log_decision!(TRACE, host, "grants {} {} more chunks at {pace:.1} chunks/s", sender.id, grant.more);
                Message::Grant(grant).send(sender.id, host);
            }
        }
    }

    /// If the pace holds enough senders back, shifts it to them from those that leave theirs unused. The sum stays the
    /// same, so the downlink does not overflow when those come back.
    fn shift_pace(&mut self) {
        let held_back_senders = self.present_senders().filter(|sender| sender.is_held_back());
        let held_back: Speed = held_back_senders.map(KnownSender::pace_weight).sum();
        let all: Speed = self.present_senders().map(KnownSender::pace_weight).sum();
        // After a stall, one sender that is held back is reason enough.
        let least_held_back = if self.stalls > 0 { 0.0 } else { HELD_BACK_PART };
        for sender in &mut self.senders {
            if sender.is_held_back() {
                sender.pace_part = 1.0;
            } else if held_back > least_held_back * all {
                let expected = self.round.arrived * sender.pace_weight() / held_back;
                let used = (f64::from(sender.delivered) + PRIOR_DELIVERIES) / (expected + PRIOR_DELIVERIES);
                let kept = (PACE_HEADROOM * used).clamp(DEEPEST_PACE_CUT, 1.0);
                sender.pace_part = (sender.pace_part * kept).max(LEAST_PACE_PART);
            }
        }
    }
}
