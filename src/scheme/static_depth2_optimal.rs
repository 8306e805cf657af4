//! `static-depth2-optimal`: the convex program (52) of Xie et al.

use super::assumptions::{pairs, require_at_most, require_reachable};
use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::{Entry, Workload};
use crate::theory::static_programs::{DEPTH2_PEERS, PRECISION, depth2_optimal};

pub(super) fn entry() -> Entry<dyn Scheme> {
    let scheme = Fixed {
        check: |setup| require_at_most(DEPTH2_PEERS, setup, "use `static-rateless`"),
        cost: |setup| Workload::new(4e3 * pairs(setup), 3e-6 * pairs(setup).powf(1.5)),
        precision: PRECISION,
        ..Fixed::new(Sends::Symbols, |setup| require_reachable(setup).and_then(|()| depth2_optimal(&setup.swarm)))
    };
    scheme.entry("static-depth2-optimal", "The best fixed allocation over two-hop trees (Xie et al. (52))")
}
