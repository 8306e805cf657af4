//! `mutualcast` and `extended-mutualcast`: Xie et al. IV.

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
