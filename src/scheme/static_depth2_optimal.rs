//! `static-depth2-optimal`: the convex program (52) of Xie et al.
//!
//! A solver finds the best fixed rates when a chunk is relayed at most once, and [`Fixed`] keeps them for the whole
//! run. It is the yardstick for `static-rateless` and `static-routing`.

use super::assumptions::{pairs, require_at_most, require_reachable};
use super::capabilities::Sends;
use super::fixed::Fixed;
use super::interface::Scheme;
use crate::entry::{Entry, Workload};
use crate::theory::static_programs::{DEPTH2_PEERS, PRECISION, depth2_optimal};

/// The solver's rough memory for each pair of peers, in bytes.
const BYTES_PER_PAIR: f64 = 4e3;
/// The solver's rough time in seconds, over the number of peers cubed.
const SECONDS_PER_PEER_CUBED: f64 = 3e-6;

pub(super) fn entry() -> Entry<dyn Scheme> {
    let scheme = Fixed {
        check: |setup| require_at_most(DEPTH2_PEERS, setup, "use `static-rateless`"),
        cost: |setup| Workload::new(BYTES_PER_PAIR * pairs(setup), SECONDS_PER_PEER_CUBED * pairs(setup).powf(1.5)),
        precision: PRECISION,
        ..Fixed::new(Sends::Symbols, |setup| require_reachable(setup).and_then(|()| depth2_optimal(&setup.swarm)))
    };
    scheme.entry("static-depth2-optimal", "The best fixed allocation over two-hop trees (Xie et al. (52))")
}
