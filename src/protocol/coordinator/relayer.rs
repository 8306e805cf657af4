//! Passing each chunk of a feed on to its audience.
//!
//! A relay has no assignment. Each chunk's tag names a listing of peers and a stretch of it, and the relay sends one copy to each of
//! those. A chunk whose listing has been lost on the way waits while the relay asks for it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::audiences::{AudienceId, Listing};
use super::messages::{Host, Message};
use crate::code::Coding;
use crate::model::NodeId;
use crate::plan::Rotation;
use crate::protocol::Payload;

/// A relay this far behind drops its oldest symbols.
const LONGEST_BACKLOG: usize = 64;
/// How many listings a relay remembers. A feeder counts on half as many.
pub(super) const REMEMBERED_LISTINGS: usize = 16;

/// A chunk on its way round an audience.
struct RelayedChunk {
    payload: Payload,
    peers: Arc<[NodeId]>,
    rotation: Rotation,
}

/// A chunk whose audience's listing has not come.
struct Unaddressed {
    payload: Payload,
    audience: AudienceId,
    positions: Range<usize>,
}

#[derive(Default)]
pub(super) struct Relayer {
    /// The chunk that is going round, and those that wait for their rounds.
    current: Option<RelayedChunk>,
    backlog: VecDeque<RelayedChunk>,
    /// The listings that it has been sent, the latest first.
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
        audience: AudienceId,
        positions: Range<usize>,
        host: &mut Host<'_, '_>,
    ) {
        if let Some((_, peers)) = self.listings.iter().find(|(id, _)| *id == audience) {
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
        let offset = host.random().below(positions.len());
        self.backlog.push_back(RelayedChunk { payload, peers, rotation: Rotation::new(positions, offset) });
    }

    /// The next chunk to pass on, after its receiver.
    #[inline]
    pub(super) fn next(&mut self, is_skipped: impl Fn(NodeId) -> bool) -> Option<(NodeId, &Payload)> {
        let to = loop {
            if let Some(RelayedChunk { peers, rotation, .. }) = &mut self.current
                && let Some(to) = rotation.map(|position| peers[position]).find(|&to| !is_skipped(to))
            {
                break to;
            }
            self.current = self.backlog.pop_front();
            self.current.as_ref()?;
        };
        self.current.as_ref().map(|chunk| (to, &chunk.payload))
    }
}
