//! A plan's audiences as they travel.
//!
//! Sending every relay the whole audience with every plan would take N² bytes. So a relay gets no assignment. Its feeder sends
//! it the list just before the first chunk that needs it, and each chunk's tag says which stretch of the list to serve.

use std::rc::Rc;
use std::sync::Arc;

use crate::model::{Audience, NodeId, Swarm};

/// A run of consecutive peers is written as its two ends.
const RUN_BYTES: u64 = 6;
const RANK_BYTES: u64 = 2;
/// Shares fall along the list, and are written as a curve through at most so many points.
const MOST_KNOTS: u64 = 32;
const KNOT_BYTES: u64 = 4;

/// The short name of a [`Listing`] in tags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AudienceId(pub u16);

impl AudienceId {
    pub(super) const BITS: u32 = 14;
}

/// The members of an audience, in order.
pub(super) struct Listing {
    pub id: AudienceId,
    pub peers: Arc<[NodeId]>,
    /// Its length on the wire.
    pub bytes: u64,
}

/// An audience as a feeder knows it.
pub(super) struct Listed {
    pub audience: Audience,
    /// Ends with the audience's members. Those before them have dropped out.
    pub listing: Rc<Listing>,
    /// The length on the wire of the listing and the shares.
    pub bytes: u64,
}

impl Listed {
    /// The position of the audience's first member in the listing.
    pub(super) fn start(&self) -> usize {
        self.listing.peers.len() - self.audience.peers.len()
    }
}

/// Gives audiences their listings.
#[derive(Default)]
pub(super) struct Catalogue {
    issued: u16,
    /// Those of the last plan.
    latest: Vec<Rc<Listed>>,
}

impl Catalogue {
    /// An audience that is as it was in the last plan comes back as the same `Rc`. One that has only lost its first members,
    /// who have the largest shares and so finish first, keeps its listing.
    pub(super) fn list(&mut self, audiences: &[Audience], is_static: bool, swarm: &Swarm) -> &[Rc<Listed>] {
        let mut earlier = std::mem::take(&mut self.latest).into_iter();
        for audience in audiences {
            let listed = match earlier.next() {
                Some(same) if same.audience == *audience => same,
                Some(longer) if longer.listing.peers.ends_with(&audience.peers) => {
                    with_shares(audience, Rc::clone(&longer.listing))
                }
                _ => {
                    self.issued = (self.issued + 1) % (1 << AudienceId::BITS);
                    let peers = Arc::clone(&audience.peers);
                    let bytes = listing_bytes(audience, is_static, swarm);
                    with_shares(audience, Rc::new(Listing { id: AudienceId(self.issued), peers, bytes }))
                }
            };
            self.latest.push(listed);
        }
        &self.latest
    }
}

fn with_shares(audience: &Audience, listing: Rc<Listing>) -> Rc<Listed> {
    let levels = audience.shares.chunk_by(|a, b| a == b).count() as u64;
    Rc::new(Listed { audience: audience.clone(), bytes: listing.bytes + KNOT_BYTES * levels.min(MOST_KNOTS), listing })
}

/// The shorter of two forms: the runs of consecutive peers in order, or the set of members and their order.
fn listing_bytes(audience: &Audience, is_static: bool, swarm: &Swarm) -> u64 {
    let peers = &audience.peers;
    let shares = &audience.shares;
    let runs_of = |peers: &[NodeId]| peers.chunk_by(|a, b| a.index().abs_diff(b.index()) == 1).count() as u64;
    let mut sorted = peers.to_vec();
    sorted.sort_unstable();
    let set = (RUN_BYTES * runs_of(&sorted)).min(swarm.nodes.len().div_ceil(8) as u64);
    // A relay can work the order out from the list of members if the plan is static, or if shares go by downlinks.
    let downlink = |at: usize| swarm.node(peers[at]).downlink;
    let goes_by_downlinks = (1..peers.len()).all(|at| shares[at] == shares[at - 1] || downlink(at) < downlink(at - 1));
    let order = if is_static || goes_by_downlinks { 0 } else { RANK_BYTES * peers.len() as u64 };
    2 + (RUN_BYTES * runs_of(peers)).min(set + order)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_is_short_and_outlives_its_first_members() {
        let swarm = Swarm::of(1.0, &[(1.0, 1.0, 1.0); 999]);
        // Multiples of 7 modulo 1000 put all the peers in an order without runs.
        let scattered = |first: usize| (first..1000).map(|rank| (NodeId::new(7 * rank % 1000), 1.0 / rank as f64));
        let mut catalogue = Catalogue::default();
        let whole = Rc::clone(&catalogue.list(&[Audience::new(scattered(1))], true, &swarm)[0]);
        assert_eq!(whole.listing.bytes, 2 + RUN_BYTES);
        let rest = Rc::clone(&catalogue.list(&[Audience::new(scattered(11))], true, &swarm)[0]);
        assert!(Rc::ptr_eq(&whole.listing, &rest.listing) && rest.start() == 10);
        assert_eq!(listing_bytes(&whole.audience, false, &swarm), 2 + RUN_BYTES + 999 * RANK_BYTES);
    }
}
