//! The leader sends each chunk to one relay, which sends it to all other validators: `raptorcast` and `rotor`.

use std::rc::Rc;

use super::datagrams::Outbox;
use super::stake::Stakes;
use crate::model::{NodeId, Transport};
use crate::protocol::{self, Arrival, Outlet, Payload, Protocol, Protocols};

pub(super) type Host<'h, 'a> = protocol::Host<'h, 'a, ()>;

/// The leader's choice of relays.
pub(super) trait Dealer {
    /// The next chunk and its relay, until all are dealt.
    fn deal(&mut self, host: &mut Host<'_, '_>) -> Option<(Payload, NodeId)>;
}

pub(super) fn protocols(stakes: Rc<Stakes>, dealer: impl Dealer + 'static) -> Protocols<'static> {
    let mut dealer = Some(Box::new(dealer) as Box<dyn Dealer>);
    Protocols::new(move |node| match dealer.take_if(|_| node == NodeId::SOURCE) {
        Some(dealer) => Role::Leader(dealer),
        None => Role::Validator(Rc::clone(&stakes), Outbox::new()),
    })
}

enum Role {
    Leader(Box<dyn Dealer>),
    Validator(Rc<Stakes>, Outbox<Others>),
}

/// All validators but the relay, in a circle.
struct Others {
    stakes: Rc<Stakes>,
    relay: NodeId,
    turns: std::ops::Range<usize>,
}

impl Iterator for Others {
    type Item = NodeId;

    fn next(&mut self) -> Option<NodeId> {
        let all = &self.stakes.validators;
        self.turns.by_ref().map(|turn| all[turn % all.len()]).find(|&other| other != self.relay)
    }
}

impl Protocol for Role {
    type Message = ();

    fn start(&mut self, host: &mut Host<'_, '_>) {
        match self {
            Role::Leader(_) => host.when_ready(Outlet::Uplink),
            Role::Validator(_, outbox) => *outbox = Outbox::new(),
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_>) {
        if let (Role::Validator(stakes, outbox), NodeId::SOURCE) = (self, arrival.from) {
            // A fixed order would favour the scenario's first peers.
            let count = stakes.validators.len();
            let relay = host.id();
            let first = host.random().below(count);
            outbox.push(
                arrival.payload,
                Others { stakes: Rc::clone(stakes), relay, turns: first..first + count },
                host,
            );
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        match self {
            Role::Validator(_, outbox) => outbox.send_next(host),
            Role::Leader(dealer) => {
                if let Some((payload, relay)) = dealer.deal(host) {
                    host.send_chunk(Transport::Udp, relay, &payload, 0);
                    host.when_ready(outlet);
                }
            }
        }
    }
}
