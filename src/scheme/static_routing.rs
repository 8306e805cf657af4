//! `static-routing`: fixed weighted rates without a code (Xie et al. V-D).
//!
//! It aims at the rates of `static-rateless`, but every peer must get each piece exactly once. The rates come from
//! [`routing::allocate`], and [`Fixed`] keeps them for the whole run.

use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::Entry;
use crate::theory::{Member, routing};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Fixed::new(Sends::Pieces, |setup| Ok(routing::allocate(setup.swarm.source_uplink(), &Member::all(&setup.swarm))))
        .entry("static-routing", "A fixed weighted allocation without coding (Xie et al. V-D)")
}
