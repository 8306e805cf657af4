//! A controller's timers that carry a token and can be cancelled. The public interface calls a timer an alarm.
//!
//! The engine's queue cannot take an event back. So a cancelled timer's event stays there, and finds no token here when
//! it is due. Such events are counted, so that the engine can tell when its queue holds nothing else.

use std::collections::BTreeMap;

/// An alarm that has been set, for [`Context::cancel_alarm`](crate::Context::cancel_alarm).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Alarm(pub(crate) u64);

/// The timers with a token that are still to expire.
#[derive(Default)]
pub(crate) struct Timers {
    tokens: BTreeMap<Alarm, u64>,
    /// The number of the timer that was set last.
    latest: u64,
    /// How many cancelled timers still have an event in the queue.
    cancelled: usize,
}

impl Timers {
    /// A new timer that carries `token`. Timers are numbered in the order in which they are set.
    pub(super) fn set(&mut self, token: u64) -> Alarm {
        self.latest += 1;
        let timer = Alarm(self.latest);
        self.tokens.insert(timer, token);
        timer
    }

    /// Forgets `timer`. Nothing happens if it has expired or been cancelled already.
    pub(super) fn cancel(&mut self, timer: Alarm) {
        let token = self.tokens.remove(&timer);
        if token.is_some() {
            self.cancelled += 1;
        }
    }

    /// Ends a timer whose event is due. Returns its token, unless it was cancelled.
    pub(crate) fn expire(&mut self, timer: Alarm) -> Option<u64> {
        let token = self.tokens.remove(&timer);
        if token.is_none() {
            self.cancelled -= 1;
        }
        token
    }

    /// How many events in the queue are those of cancelled timers.
    pub(crate) fn cancelled(&self) -> usize {
        self.cancelled
    }
}
