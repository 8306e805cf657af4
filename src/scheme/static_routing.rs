//! `static-routing`: Xie et al. V-D.

use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::Entry;
use crate::theory::{Member, routing};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Fixed::new(Sends::Pieces, |setup| Ok(routing::allocate(setup.swarm.source_uplink(), &Member::all(&setup.swarm))))
        .entry("static-routing", "A fixed weighted allocation without coding (Xie et al. V-D)")
}
