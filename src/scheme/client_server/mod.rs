//! `client-server`: the source and the mirrors share their uplinks max-min fairly among those downloading.

mod connections;

use super::assumptions::require_few_enough_online;
use super::interface::{Driver, Scheme};
use super::pooling::{pool, rescue, share_equally};
use crate::controller::{Planner, State};
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Engine, Plan, Setup, Swarm, Transport};
use crate::protocol::Protocols;
use crate::theory::population::{Population, Uploaders};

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

    fn takes_mirrors(&self) -> bool {
        true
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        if Shares::new(&setup.swarm).unchanging { Ok(()) } else { require_few_enough_online(setup, Uploaders::Servers) }
    }

    fn cost(&self, setup: &Setup) -> Workload {
        if Shares::new(&setup.swarm).unchanging {
            return Workload::default();
        }
        let population = Population::of(&setup.swarm, Uploaders::Servers);
        Workload::new(0.0, population.changes * (1e-8 * population.mean_online + 6e-8 * population.mean_active))
    }
}

struct Shares {
    /// Without churn the shares never change: the first to finish leave only capped peers behind.
    unchanging: bool,
}

impl Shares {
    fn new(swarm: &Swarm) -> Self {
        let stays = |node: &crate::model::Node| node.leave.is_infinite() && node.absences.is_empty();
        Self { unchanging: swarm.late_joiner().is_none() && swarm.nodes.iter().all(stays) }
    }
}

impl Planner for Shares {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let servers = pool(state, state.online.iter().copied().filter(|&id| state.swarm.has_file(id)));
        if servers.seeds.is_empty() { rescue(state) } else { share_equally(state, servers) }
    }

    fn is_static(&self) -> bool {
        self.unchanging
    }
}
