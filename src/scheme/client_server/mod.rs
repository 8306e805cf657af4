//! `client-server`: the source shares its uplink max-min fairly among those downloading.

mod connections;

use super::interface::{Driver, Scheme};
use crate::controller::{Planner, State};
use crate::entry::Entry;
use crate::error::Result;
use crate::model::{Bits, Engine, NodeId, Plan, Setup, Status, Swarm, Transport};
use crate::protocol::Protocols;
use crate::theory::water_fill::{Demand, fill};

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("client-server", "The source alone serves everybody, in equal shares", |_| {
        Ok(Box::new(ClientServer) as _)
    })
}

struct ClientServer;

fn uses_connections(setup: &Setup) -> bool {
    setup.engine == Engine::Packet && setup.packets.transport == Transport::Tcp
}

impl Scheme for ClientServer {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(if uses_connections(setup) {
            Driver::Protocol(Protocols::new(|_| connections::Connections::default()))
        } else {
            Driver::Planner(Box::new(Shares::new(&setup.swarm)))
        })
    }

    /// A byte stream has no chunks, and large ones cost least to simulate.
    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        (uses_connections(setup) && setup.code == "none").then_some(8.0 * 16384.0)
    }

    fn is_static(&self) -> bool {
        true
    }

    fn replans(&self) -> bool {
        true
    }
}

struct Shares {
    /// Without churn the shares never change: the first to finish leave only capped peers behind.
    unchanging: bool,
}

impl Shares {
    fn new(swarm: &Swarm) -> Self {
        Self { unchanging: swarm.late_joiner().is_none() && !swarm.receivers_may_leave_unfinished() }
    }
}

impl Planner for Shares {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let uplink = if state.is(NodeId::SOURCE, Status::Seeding) { state.swarm.source_uplink() } else { 0.0 };
        let clients = state.nodes(Status::Downloading);
        let demands: Vec<Demand> =
            clients.clone().map(|id| Demand::weighted(1.0, state.swarm.node(id).downlink.min(uplink))).collect();
        let mut plan = Plan::new([(NodeId::SOURCE, uplink)]);
        clients.zip(fill(&demands, uplink)).for_each(|(peer, rate)| plan.send_direct(peer, rate));
        plan
    }

    fn is_static(&self) -> bool {
        self.unchanging
    }
}
