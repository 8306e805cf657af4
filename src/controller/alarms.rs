//! Alarms that carry a token and can be cancelled.

use std::collections::BTreeMap;

/// An alarm that has been set, for [`Context::cancel_alarm`](crate::Context::cancel_alarm).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Alarm(pub(crate) u64);

/// A cancelled alarm's event stays in the engine's queue, and finds nothing here when it is due.
#[derive(Default)]
pub(crate) struct Alarms {
    tokens: BTreeMap<Alarm, u64>,
    set: u64,
    cancelled: usize,
}

impl Alarms {
    /// Alarms are numbered in the order in which they are set.
    pub(super) fn set(&mut self, token: u64) -> Alarm {
        self.set += 1;
        self.tokens.insert(Alarm(self.set), token);
        Alarm(self.set)
    }

    pub(super) fn cancel(&mut self, alarm: Alarm) {
        self.cancelled += usize::from(self.tokens.remove(&alarm).is_some());
    }

    /// The token of an alarm that is due, unless it was cancelled.
    pub(crate) fn ring(&mut self, alarm: Alarm) -> Option<u64> {
        let token = self.tokens.remove(&alarm);
        self.cancelled -= usize::from(token.is_none());
        token
    }

    /// How many events in the queue are those of cancelled alarms.
    pub(crate) fn cancelled(&self) -> usize {
        self.cancelled
    }
}
