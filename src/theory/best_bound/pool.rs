//! Uplinks pooled into one machine, which speeds up as each starts.

use std::collections::VecDeque;

use crate::model::{Bits, Rate, Seconds};

/// Answers, for ever larger amounts, when the pool can have sent that much.
#[derive(Default)]
pub(super) struct Pool {
    time: Seconds,
    sent: Bits,
    rate: Rate,
    /// Uplinks that start after `time`, in order.
    pending: VecDeque<(Seconds, Rate)>,
}

impl Pool {
    /// `uplinks` are starts and rates, in the order of their starts.
    pub(super) fn new(uplinks: impl IntoIterator<Item = (Seconds, Rate)>) -> Self {
        Self { pending: uplinks.into_iter().collect(), ..Self::default() }
    }

    /// Adds an uplink that starts no earlier than any before it.
    pub(super) fn add(&mut self, start: Seconds, rate: Rate) {
        debug_assert!(start >= self.pending.back().map_or(self.time, |last| last.0));
        self.pending.push_back((start, rate));
    }

    pub(super) fn time_to_send(&mut self, amount: Bits) -> Seconds {
        loop {
            let end = self.time + time_for(amount - self.sent, self.rate);
            let Some(&(start, rate)) = self.pending.front().filter(|next| next.0 < end) else { return end };
            self.pending.pop_front();
            self.sent += self.rate * (start - self.time);
            (self.time, self.rate) = (start, self.rate + rate);
        }
    }
}

/// Nothing takes no time, even at no rate.
pub(super) fn time_for(amount: Bits, rate: Rate) -> Seconds {
    if amount > 0.0 { amount / rate } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_speeds_up_as_uplinks_start() {
        let mut pool = Pool::new([(1.0, 2.0), (3.0, 2.0)]);
        assert_eq!([2.0, 4.0, 8.0].map(|amount| pool.time_to_send(amount)), [2.0, 3.0, 4.0]);
        pool.add(5.0, 4.0);
        assert_eq!(pool.time_to_send(20.0), 6.0);
    }
}
