//! How far each chunk that a relay is fed goes.
//!
//! A plan gives each member of a relay's audience a share of the relay's chunks, and lists the members from the largest share down
//! (Xie et al., equations 55 and 56). Each chunk gets a threshold from 0 to 1, and goes to the members whose shares exceed it.
//! Thresholds step by the golden ratio, so every member gets its share closely over any few chunks in a row.

use super::fair_queue::{GOLDEN, rotate};
use crate::model::{Audience, Relay};

/// Gives the chunks of one feed their thresholds.
#[derive(Clone, Copy)]
pub(crate) struct FeedSplitter {
    position: f64,
}

/// Where one chunk of a feed goes.
pub(crate) struct Reach<'p> {
    /// The relay's entry in the plan that the chunk belongs to.
    pub entry: &'p Relay,
    /// It goes to so many of the first members of that entry's audience.
    pub members: usize,
    /// Whether the relay only passes it on, and gains nothing by it.
    pub passes_through: bool,
}

impl FeedSplitter {
    /// The splitter of the feed numbered `feed`. Neighbouring feeds start far apart, so that the chunks of one round of feeds reach
    /// evenly far. The root of 3 shares no rhythm with the golden ratio.
    pub(crate) fn new(feed: usize) -> Self {
        Self { position: (feed as f64 * 3f64.sqrt()).fract() }
    }

    /// Where the next chunk of a relay with these `entries` goes. `audience` finds an audience by its number in the plan.
    #[inline]
    pub(crate) fn next<'p>(
        &mut self,
        entries: &'p [Relay],
        audience: impl FnOnce(usize) -> &'p Audience,
    ) -> Option<Reach<'p>> {
        let (entry, threshold) = Relay::pick(entries, rotate(&mut self.position, GOLDEN))?;
        let members = entry.reach(audience(entry.audience), threshold);
        Some(Reach { entry, members, passes_through: threshold >= entry.kept })
    }
}
