//! The rate at which packets arrive (draft-cheng-iccrg-delivery-rate-estimation-00, section 3).
//!
//! Each packet is stamped with how many had arrived when it was sent. When it is acknowledged, those that have arrived since, over
//! the time that they took, are a sample of the rate.

use crate::model::Tick;
use crate::net::time::seconds;

/// What a sender notes with each packet.
#[derive(Clone, Copy, Debug)]
pub(in crate::net) struct Stamp {
    pub sent_at: Tick,
    /// The sender's [`DeliveryRate`] at that time.
    pub(super) delivered: u64,
    delivered_at: Tick,
    newest_sent_at: Tick,
    pub(super) is_app_limited: bool,
}

#[derive(Default)]
pub(super) struct DeliveryRate {
    /// How many packets have arrived, and when the sender last heard of one.
    pub delivered: u64,
    delivered_at: Tick,
    /// When the newest of them was sent.
    newest_sent_at: Tick,
    /// Samples understate the path until more than so many packets have arrived.
    app_limited_until: Option<u64>,
}

impl DeliveryRate {
    /// Notes that the sender has left room unused, with so many packets `in_flight`.
    pub(super) fn note_app_limit(&mut self, in_flight: u32) {
        self.app_limited_until = Some(self.delivered + u64::from(in_flight));
    }

    pub(super) fn is_app_limited(&self) -> bool {
        self.app_limited_until.is_some()
    }

    /// Begins measuring anew, since all that was sent has been acknowledged.
    pub(super) fn restart(&mut self, now: Tick) {
        self.delivered_at = now;
        self.newest_sent_at = now;
    }

    #[inline]
    pub(super) fn stamp(&self, now: Tick) -> Stamp {
        Stamp {
            sent_at: now,
            delivered: self.delivered,
            delivered_at: self.delivered_at,
            newest_sent_at: self.newest_sent_at,
            is_app_limited: self.is_app_limited(),
        }
    }

    /// Counts `arrivals`, and returns the packets a second while the `newest` of them was in flight.
    #[inline]
    pub(super) fn sample(&mut self, now: Tick, arrivals: u32, newest: &Stamp, min_rtt: Tick) -> Option<f64> {
        self.delivered += u64::from(arrivals);
        self.delivered_at = now;
        self.newest_sent_at = newest.sent_at;
        self.app_limited_until.take_if(|until| self.delivered > *until);
        // Acknowledgements may bunch up, but packets cannot arrive faster than they were sent.
        let interval = (newest.sent_at - newest.newest_sent_at).max(now - newest.delivered_at);
        (interval >= min_rtt.max(1)).then(|| (self.delivered - newest.delivered) as f64 / seconds(interval))
    }
}
