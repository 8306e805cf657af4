//! The two-hop broadcast that `raptorcast` and `rotor` have in common.
//!
//! The leader, which is the source, sends each chunk over UDP to one validator, its relay. The relay sends it to all
//! other validators. Only chunks that come straight from the leader are passed on, so none takes more than two hops,
//! and nothing is acknowledged or repaired. The two schemes differ in their [`RelayChooser`].

use std::ops::Range;
use std::rc::Rc;

use super::datagrams::{FanoutQueue, Pace};
use super::stake::Stakes;
use crate::model::{NodeId, Transport};
use crate::protocol::{self, Arrival, Outlet, Payload, Protocol, Protocols};
use crate::util::log::log_decision;

/// The host of a protocol that has no control messages.
pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, ()>;

/// The leader's choice of what to send, and through which relay.
pub(super) trait RelayChooser {
    /// The next chunk and its relay, or `None` once all are sent.
    fn next_chunk(&mut self, host: &mut Host<'_, '_>) -> Option<(Payload, NodeId)>;
}

/// The protocol for every node. The source gets `chooser`, and all others are validators.
pub(super) fn protocols(stakes: Rc<Stakes>, chooser: impl RelayChooser + 'static, pace: Pace) -> Protocols<'static> {
    let mut chooser = Some(Box::new(chooser) as Box<dyn RelayChooser>);
    Protocols::new(move |node| {
        let own_chooser = if node == NodeId::SOURCE { chooser.take() } else { None };
        match own_chooser {
            Some(chooser) => TwoHopNode::Leader { chooser, pace },
            None => TwoHopNode::Validator { stakes: Rc::clone(&stakes), queue: FanoutQueue::new(pace) },
        }
    })
}

enum TwoHopNode {
    Leader { chooser: Box<dyn RelayChooser>, pace: Pace },
    Validator { stakes: Rc<Stakes>, queue: FanoutQueue<OtherValidators> },
}

/// The recipients of one relayed chunk: all validators but the relay, once round their list.
struct OtherValidators {
    stakes: Rc<Stakes>,
    relay: NodeId,
    /// The positions in the list that are still to visit. They wrap round at its end.
    positions: Range<usize>,
}

impl Iterator for OtherValidators {
    type Item = NodeId;

    fn next(&mut self) -> Option<NodeId> {
        let all = &self.stakes.validators;
        self.positions.by_ref().map(|position| all[position % all.len()]).find(|&other| other != self.relay)
    }
}

impl Protocol for TwoHopNode {
    type Message = ();

    fn start(&mut self, host: &mut Host<'_, '_>) {
        match self {
            Self::Leader { .. } => host.when_ready(Outlet::Uplink),
            // A validator that returns has lost what it had queued.
            Self::Validator { queue, .. } => queue.clear(),
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        let Self::Validator { stakes, queue } = self else { return };
        if arrival.from != NodeId::SOURCE {
            return;
        }
        // Each round starts at a random validator, since a fixed order would favour the scenario's first peers.
        let count = stakes.validators.len();
        let first = host.random().below(count);
        if host.forwards() {
            log_decision!(TRACE, host, "relays a chunk to all other validators, from {} on", stakes.validators[first]);
        } else {
            log_decision!(TRACE, host, "withholds a chunk that it should relay");
        }
        let recipients =
            OtherValidators { stakes: Rc::clone(stakes), relay: host.id(), positions: first..first + count };
        queue.push(arrival.payload, recipients, host);
    }

    /// The only timer is that of the pace.
    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_>) {
        self.ready(Outlet::Uplink, host);
    }

    fn ready(&mut self, _outlet: Outlet, host: &mut Host<'_, '_>) {
        match self {
            Self::Validator { queue, .. } => queue.send_next(host),
            Self::Leader { chooser, pace } => match chooser.next_chunk(host) {
                Some((payload, relay)) => {
                    log_decision!(TRACE, host, "sends a chunk for {relay} to relay");
                    host.send_chunk(Transport::Udp, relay, &payload, 0);
                    pace.await_next(host);
                }
                None => log_decision!(DEBUG, host, "has sent all chunks to their relays"),
            },
        }
    }
}
