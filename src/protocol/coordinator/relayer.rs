//! Passing each chunk of a feed on to its audience.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::audiences::{AudienceId, Listing};
use super::messages::{Host, Message};
use crate::code::Coding;
use crate::model::NodeId;
use crate::protocol::Payload;

/// A relay this far behind drops its oldest symbols.
const LONGEST_BACKLOG: usize = 64;
/// How many listings a relay remembers. A feeder counts on half as many.
pub(super) const REMEMBERED_LISTINGS: usize = 16;

/// A chunk on its way round an audience.
struct Round {
    payload: Payload,
    peers: Arc<[NodeId]>,
    positions: Range<usize>,
    next: usize,
    left: usize,
}

/// A chunk whose audience's listing has not come.
struct Unaddressed {
    payload: Payload,
    audience: AudienceId,
    positions: Range<usize>,
}

#[derive(Default)]
pub(super) struct Relayer {
    round: Option<Round>,
    backlog: VecDeque<Round>,
    /// The latest first.
    listings: VecDeque<(AudienceId, Arc<[NodeId]>)>,
    unaddressed: VecDeque<Unaddressed>,
}

impl Relayer {
    pub(super) fn has_work(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub(super) fn note_listing(&mut self, listing: &Listing, host: &mut Host<'_, '_>) {
        self.listings.truncate(REMEMBERED_LISTINGS - 1);
        self.listings.push_front((listing.id, Arc::clone(&listing.peers)));
        let (addressed, others) =
            std::mem::take(&mut self.unaddressed).into_iter().partition(|chunk| chunk.audience == listing.id);
        self.unaddressed = others;
        for Unaddressed { payload, positions, .. } in addressed {
            self.queue(payload, Arc::clone(&listing.peers), positions, host);
        }
    }

    pub(super) fn note_feed(
        &mut self,
        feeder: NodeId,
        payload: Payload,
        (audience, positions): (AudienceId, Range<usize>),
        host: &mut Host<'_, '_>,
    ) {
        if let Some((_, peers)) = self.listings.iter().find(|listing| listing.0 == audience) {
            return self.queue(payload, Arc::clone(peers), positions, host);
        }
        if self.unaddressed.len() == LONGEST_BACKLOG && host.coding() != Coding::Pieces {
            self.unaddressed.pop_front();
        }
        self.unaddressed.push_back(Unaddressed { payload, audience, positions });
        Message::WhichAudience(audience).send(feeder, host);
    }

    fn queue(&mut self, payload: Payload, peers: Arc<[NodeId]>, positions: Range<usize>, host: &mut Host<'_, '_>) {
        // Another symbol will do, but a piece must get there.
        if self.backlog.len() == LONGEST_BACKLOG && host.coding() != Coding::Pieces {
            self.backlog.pop_front();
        }
        // A listing may be an old one whose name has come round again.
        let positions = positions.start..positions.end.min(peers.len());
        // Relays that began at places in any fixed pattern would fall in step with the feeder's, and meet at one downlink.
        let next = positions.start + host.random().below(positions.len());
        self.backlog.push_back(Round { payload, peers, left: positions.len(), positions, next });
    }

    /// The next chunk to pass on, and its receiver.
    #[inline]
    pub(super) fn next(&mut self, is_skipped: impl Fn(NodeId) -> bool) -> Option<(NodeId, &Payload)> {
        let to = loop {
            let Some(round) = self.round.as_mut().filter(|round| round.left > 0) else {
                self.round = self.backlog.pop_front();
                self.round.as_ref()?;
                continue;
            };
            let to = round.peers[round.next];
            round.next = if round.next + 1 == round.positions.end { round.positions.start } else { round.next + 1 };
            round.left -= 1;
            if !is_skipped(to) {
                break to;
            }
        };
        self.round.as_ref().map(|round| (to, &round.payload))
    }
}
