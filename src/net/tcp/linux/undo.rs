//! Finds out whether a recovery was needless, because the segments were only late or their acknowledgements were lost.
//!
//! There are three signs. An acknowledgement echoes a time before the first repair, so the original has arrived (Eifel, RFC 3522).
//! The receiver reports every repair as a duplicate (D-SACK, RFC 3708). Or, after a timeout, a segment arrives that was never sent
//! again (F-RTO, RFC 5682, section 3).

use super::scoreboard::Scoreboard;
use crate::model::Tick;

/// The evidence on the latest reduction of the window.
pub(super) struct Evidence {
    /// The first segment that was unacknowledged when it came. Duplicates of earlier ones belong to an earlier loss.
    first: u32,
    first_repair_at: Option<Tick>,
    /// How many repairs have not been reported as duplicates.
    unreported: u32,
}

impl Evidence {
    /// Repairs that are still in flight from before count too, since their acknowledgements cannot be told from later ones.
    pub(super) fn new(board: &Scoreboard) -> Self {
        let unreported = board.repairs_in_flight().count() as u32;
        Self { first: board.first(), first_repair_at: board.repairs_in_flight().next(), unreported }
    }

    pub(super) fn note_repair(&mut self, now: Tick) {
        self.first_repair_at.get_or_insert(now);
        self.unreported = self.unreported.saturating_add(1);
    }

    pub(super) fn note_duplicate(&mut self, segment: u32) {
        if segment >= self.first {
            self.unreported = self.unreported.saturating_sub(1);
        }
    }

    pub(super) fn were_all_repairs_duplicates(&self) -> bool {
        self.first_repair_at.is_some() && self.unreported == 0
    }

    /// Whether an acknowledgement of new data that has this `echo` answers an original.
    pub(super) fn is_before_any_repair(&self, echo: Tick) -> bool {
        self.first_repair_at.is_none_or(|repaired_at| echo < repaired_at)
    }
}

/// How far F-RTO has got since a timeout.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ForwardRecovery {
    Off,
    /// Only the first segment is sent again, until it is acknowledged (step 2).
    AwaitingRepair,
    /// New segments go in place of repairs, and what arrives next decides (step 3).
    SendingNew,
}
