//! When a receiver ends a round and sends new grants.
//!
//! Its unit of time is the *feedback delay*, from sending grants to seeing their effect. No poll ends a round that is
//! younger than that. After that a round ends for one of three reasons: the receiver is being served and its senders
//! are running out, it has not been served by its deadline, or its pace has changed.

use super::super::messages::{GRANT_BITS, Host, LARGEST_QUOTA};
use super::grants::COUNT_ON_TRUSTED;
use super::{Downloader, GrantRound};
use crate::model::Seconds;
use crate::util::log::log_decision;

/// The feedback delay allows for so many chunks ahead of the grants on the receiver's uplink. It is tuned.
const UPLINK_DELAY_CHUNKS: f64 = 1.0;
/// The feedback delay allows for so many chunks' time on the receiver's downlink. It is tuned.
const DOWNLINK_DELAY_CHUNKS: f64 = 2.0;
/// The least feedback delay, so that time passes between polls even on unlimited links without latency.
const LEAST_FEEDBACK_DELAY: Seconds = 1e-6;

// Frequent polls time the grants better, but cost events and see too few chunks to judge by. Both limits are tuned.
/// There are at most so many polls in a feedback delay.
const POLLS_PER_FEEDBACK_DELAY: f64 = 4.0;
/// The time between two polls is long enough for so many chunks.
const CHUNKS_PER_POLL: f64 = 6.0;
/// A review of the pace needs so many chunks, and so many for each sender. More are surer, and slower. Both are tuned.
const LEAST_REVIEW_CHUNKS: f64 = 24.0;
const REVIEW_CHUNKS_PER_SENDER: f64 = 4.0;

/// The first timeout is so many feedback delays and the time of so many chunks from a typical sender. A shorter one
/// recovers sooner from lost grants, and asks again in vain while the senders serve others. Both are tuned.
const TIMEOUT_DELAYS: f64 = 2.0;
const TIMEOUT_CHUNKS: f64 = 8.0;
/// Each stall multiplies the timeout by this, so that a peer that must wait its turn sends few grants.
const TIMEOUT_BACK_OFF: f64 = 2.0;
/// A peer that gets nothing asks again at least this often, unless its links are slower than that.
const LONGEST_TIMEOUT: Seconds = 30.0;
/// After a long time without a chunk it waits this part of that time, so that an outage of days costs few events.
const IDLE_BACK_OFF: f64 = 1.0 / 16.0;
/// Stalls are counted up to this number, which keeps the powers of two that depend on them in range.
const MOST_STALLS: i32 = 30;
/// After so many stalls in a row the receiver calls for more peers. A single one may be a lost grant.
const STALLS_BEFORE_CALLING: i32 = 2;
/// Timers fire on whole nanoseconds, so a deadline within this time counts as reached.
const DEADLINE_SLACK: Seconds = 1e-8;

/// A peer is being served once this part of what it asked for has come. Less may be one sender that is ahead.
const SERVED_PART: f64 = 0.35;
/// While more than one in so many recent chunks is its sender's first of the round, senders are still starting, and it
/// is too early to judge whether they will run out. It is tuned.
const RECENT_CHUNKS_PER_FIRST: u32 = 4;
/// Each stall multiplies by this the part of all senders that is counted on, so each is asked for more. It is tuned.
const COUNTED_AFTER_STALL: f64 = 0.5;
/// The part of all senders that is counted on when the pace changes before the peer is served, and few have had the
/// time to earn trust. Less would ask for too much, and more for too little. It is tuned.
const COUNTED_BEFORE_SERVED: f64 = 0.7;

// Granting early keeps the senders busy, and granting late sends fewer grants on better knowledge. These are tuned.
/// New grants must be sent so many feedback delays, and one poll, before they are needed.
const HORIZON_DELAYS: f64 = 1.25;
/// If the quotas cannot complete the file, the senders are running out when their rate will fall below this part.
const RUNNING_OUT_PART: f64 = 0.85;
/// If the quotas can complete the file, the rest lies with a slow few when their rate will fall below this part.
const SLOW_FEW_PART: f64 = 0.4;
/// The least time over which a rate is measured, which avoids a division by zero.
const LEAST_MEASURING_TIME: Seconds = 1e-9;

/// When a receiver wants to be polled again.
pub(in super::super) enum NextPoll {
    /// Chunks are coming or may soon, so it is polled after [`Downloader::poll_interval`].
    AfterInterval,
    /// Nothing is coming, so it sleeps until [`Downloader::deadline`] or the next chunk.
    AtDeadline,
}

impl GrantRound {
    fn is_served(&self) -> bool {
        self.arrived > 0.0 && self.arrived >= SERVED_PART * self.asked
    }
}

impl Downloader {
    /// The time from sending grants to seeing their effect: the senders' mean time to answer, weighted by their speeds,
    /// and the time on the receiver's own links.
    pub(super) fn feedback_delay(&self, host: &Host<'_, '_>) -> Seconds {
        let uplink = self.members.of(host.id()).uplink;
        let grants_in_chunks = self.senders.len() as f64 * GRANT_BITS / self.members.chunk_bits;
        let sending = if uplink > 0.0 { (grants_in_chunks + UPLINK_DELAY_CHUNKS) / uplink } else { 0.0 };
        let answering = self.weighted_delays / self.total_speed.max(f64::MIN_POSITIVE);
        (answering + sending + DOWNLINK_DELAY_CHUNKS / self.downlink).max(LEAST_FEEDBACK_DELAY)
    }

    /// The time between two polls while chunks are coming. It is long enough for several chunks.
    pub(in super::super) fn poll_interval(&self, host: &Host<'_, '_>) -> Seconds {
        let mut gap = 0.0;
        if self.round.arrived > 1.0 {
            // However slowly chunks come, that must not put the next poll off beyond a timeout.
            let mean_gap = (host.now() - self.round.first_arrival) / self.round.arrived;
            gap = mean_gap.min(self.timeout(host) / CHUNKS_PER_POLL);
        }
        let for_chunks = CHUNKS_PER_POLL * f64::max(gap, 1.0 / self.pace.target);
        (self.feedback_delay(host) / POLLS_PER_FEEDBACK_DELAY).max(for_chunks)
    }

    /// How long it waits to be served before a round counts as a stall.
    fn timeout(&self, host: &Host<'_, '_>) -> Seconds {
        let typical_speed = self.total_speed / self.senders.len() as f64;
        let first = TIMEOUT_DELAYS * self.feedback_delay(host) + TIMEOUT_CHUNKS / typical_speed.min(self.pace.target);
        let longest = LONGEST_TIMEOUT.max(IDLE_BACK_OFF * (self.round.began - self.last_arrival));
        (first * TIMEOUT_BACK_OFF.powi(self.stalls)).min(longest).max(first)
    }

    /// When it will ask again if it has not been served.
    pub(in super::super) fn deadline(&self, host: &Host<'_, '_>) -> Seconds {
        self.expected_by.max(self.round.began) + self.timeout(host)
    }

    /// How far ahead it must look, so that grants sent at the next poll are not too late.
    pub(super) fn horizon(&self, host: &Host<'_, '_>) -> Seconds {
        HORIZON_DELAYS * self.feedback_delay(host) + self.poll_interval(host)
    }

    /// Reviews the pace, and begins a new round if it is time to. `wants_stock` goes into the grants.
    pub(in super::super) fn poll(&mut self, wants_stock: bool, host: &mut Host<'_, '_>) -> NextPoll {
        let now = host.now();
        let feedback_delay = self.feedback_delay(host);
        let is_idle = self.round.recent == 0;
        let have_senders_started = RECENT_CHUNKS_PER_FIRST * self.round.recent_firsts <= self.round.recent;
        self.round.recent = 0;
        self.round.recent_firsts = 0;
        if now < self.round.began + feedback_delay {
            return NextPoll::AfterInterval;
        }
        let has_pace_changed = self.review_pace(feedback_delay, host);
        let is_served = self.round.is_served();
        let is_overdue = !is_served && now + DEADLINE_SLACK >= self.deadline(host);
        if is_served && (is_idle || (have_senders_started && self.is_running_out(host))) {
            self.stalls = 0;
            self.begin_round(COUNT_ON_TRUSTED, wants_stock, host);
        } else if is_overdue && (is_idle || self.is_running_out(host)) {
            self.on_stall(wants_stock, host);
        } else if has_pace_changed {
            let least_counted = if is_served { COUNT_ON_TRUSTED } else { COUNTED_BEFORE_SERVED };
            self.begin_round(least_counted, wants_stock, host);
        }
        if is_idle { NextPoll::AtDeadline } else { NextPoll::AfterInterval }
    }

    /// Has the pace reviewed, and says whether the senders should be told of a change.
    fn review_pace(&mut self, feedback_delay: Seconds, host: &Host<'_, '_>) -> bool {
        let enough = LEAST_REVIEW_CHUNKS.max(REVIEW_CHUNKS_PER_SENDER * self.senders.len() as f64);
        let has_changed = self.pace.review(enough, feedback_delay, host.now());
        if has_changed {
            log_decision!(
                DEBUG,
                host,
                "changes its pace from {:.1} to {:.1} chunks/s, {}",
                self.pace.announced(),
                self.pace.total(),
                self.pace.regime()
            );
        }
        has_changed
    }

    /// Asks again after a round in which too little came, and calls for peers if that was not the first such round.
    fn on_stall(&mut self, wants_stock: bool, host: &mut Host<'_, '_>) {
        log_decision!(DEBUG, host, "times out with {} of {:.0} chunks", self.round.arrived, self.round.asked);
        // If some chunks came, the grants were not lost, and the senders that sent nothing are the likelier to be
        // silent.
        let halvings = self.stalls + i32::from(self.round.arrived > 0.0);
        self.begin_round(COUNTED_AFTER_STALL.powi(halvings), wants_stock, host);
        self.stalls = (self.stalls + 1).min(MOST_STALLS);
        if self.stalls >= STALLS_BEFORE_CALLING {
            self.call_for_peers(host);
        }
    }

    /// Whether the senders will stop before new grants could reach them, or leave the rest to a slow few.
    fn is_running_out(&self, host: &Host<'_, '_>) -> bool {
        // At its present rate, a sender delivers this many times as much within the horizon as in the round so far.
        let horizon_ratio = self.horizon(host) / (host.now() - self.round.first_arrival).max(LEAST_MEASURING_TIME);
        let mut all_quotas = 0.0;
        let mut within_horizon = 0.0;
        for sender in self.senders.iter().filter(|sender| sender.delivered > 0) {
            let quota = if sender.quota == LARGEST_QUOTA { f64::INFINITY } else { sender.quota.into() };
            all_quotas += quota;
            within_horizon += quota.min(f64::from(sender.delivered) * horizon_ratio);
        }
        let need = self.need(host);
        let at_this_rate = self.round.arrived * horizon_ratio;
        if all_quotas < need {
            within_horizon < RUNNING_OUT_PART * at_this_rate
        } else {
            within_horizon < SLOW_FEW_PART * at_this_rate.min(need)
        }
    }
}
