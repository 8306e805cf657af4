//! `mutualcast` and `extended-mutualcast`: Xie et al. IV.
//!
//! The source gives each peer a different share of the file, and that peer copies it to all the others, so everybody
//! finishes together. The extension does so in layers. Peers with wider downlinks take more layers, so a narrow
//! downlink does not hold them back. [`Fixed`] keeps either allocation for the whole run.

use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::Entry;
use crate::theory::{Member, mutualcast};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Fixed::new(Sends::Anything, |setup| {
        Ok(mutualcast::mutualcast(setup.swarm.source_uplink(), &Member::all(&setup.swarm)))
    })
    .entry("mutualcast", "One rate for all over two-hop trees; the earliest last finish")
}

pub(super) fn extended() -> Entry<dyn Scheme> {
    Fixed::new(Sends::Anything, |setup| {
        Ok(mutualcast::extended(setup.swarm.source_uplink(), &Member::all(&setup.swarm)))
    })
    .entry("extended-mutualcast", "Mutualcast in layers, for unequal downlinks (Xie et al. IV)")
}
