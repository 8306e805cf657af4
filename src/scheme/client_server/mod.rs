//! `client-server`: the source and the mirrors share their uplinks max-min fairly among those downloading.

mod connections;

use super::assumptions::require_few_enough_online;
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::servers;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Engine, Node, Plan, Setup, Transport};
use crate::plan::fallback::{pool, serve_directly, share_equally};
use crate::plan::{Planner, State};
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
            Driver::Protocol(connections::protocols(&setup.swarm))
        } else {
            Driver::Planner(Box::new(Shares::new(setup)))
        })
    }

    /// A byte stream has no chunks, and large ones cost least to simulate.
    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        (uses_connections(setup) && setup.code == "none").then_some(8.0 * 16384.0)
    }

    fn capabilities(&self) -> Capabilities {
        // Its shares follow joins and departures, but a finished peer adds nothing to them.
        Capabilities::new(Sends::Anything).with_static_rates().replanning(true).with_mirrors()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        if Shares::new(setup).unchanging || uses_connections(setup) {
            Ok(())
        } else {
            require_few_enough_online(setup, Uploaders::Servers)
        }
    }

    /// TCP finds each path's capacity by itself.
    fn plan_without_topology(&self, setup: &Setup) -> Option<Plan> {
        let swarm = &setup.swarm;
        let mut plan = servers(&setup.swarm);
        let clients = swarm.receivers().take(Population::of(swarm, Uploaders::Servers).active.max(1));
        let share = plan.pool_uplink() / clients.clone().count() as f64;
        for client in clients {
            plan.send_direct(client, share.min(swarm.node(client).downlink));
        }
        (!uses_connections(setup)).then_some(plan)
    }

    fn cost(&self, setup: &Setup) -> Workload {
        if Shares::new(setup).unchanging || uses_connections(setup) {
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
    fn new(setup: &Setup) -> Self {
        let stays = |node: &Node| node.leave.is_infinite() && node.absences.is_empty();
        let is_calm = setup.swarm.late_joiner().is_none() && setup.swarm.nodes.iter().all(stays);
        // In packets nobody knows beforehand that all will stay.
        Self { unchanging: is_calm && setup.engine != Engine::Packet }
    }
}

impl Planner for Shares {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let servers = pool(state, state.online.iter().copied().filter(|&id| state.swarm.has_file(id)));
        if servers.seeds.is_empty() { serve_directly(state) } else { share_equally(state, servers) }
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }

    fn is_static(&self) -> bool {
        self.unchanging
    }
}
