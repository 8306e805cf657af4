//! `static-rateless`: each peer gets a fixed rate, which is higher if its weight is (Xie et al. V-B and V-C).
//!
//! Peers relay the chunks of a rateless code. Any such chunk will do, so nobody tracks who has what. The rates come
//! from [`rateless::allocate`], and [`Fixed`] keeps them for the whole run.

use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::Entry;
use crate::theory::{Member, rateless};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Fixed::new(Sends::Symbols, |setup| Ok(rateless::allocate(setup.swarm.source_uplink(), &Member::all(&setup.swarm))))
        .entry("static-rateless", "A fixed weighted allocation of coded chunks (Xie et al. V-B, V-C)")
}
