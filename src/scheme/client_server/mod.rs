//! `client-server`: the source and the mirrors share their uplinks max-min fairly among those downloading.
//!
//! Peers upload nothing, unless they are left without a server. This file has the scheme and its planner, which gives
//! the shares as rates. Over TCP in the packet engine there is no planner, and each node runs a protocol instead:
//!
//! | file | what it holds |
//! | --- | --- |
//! | `connections` | one node, which hands each event to its server's side or its peer's side |
//! | `server` | writing to each peer the range of the file that it asked for |
//! | `peer` | sharing the file among the servers, and replacing those that fail |
//! | `jobs`, `messages` | the ranges, and what the two sides tell each other |

mod connections;
mod jobs;
mod messages;
mod peer;
mod server;

use super::assumptions::require_few_enough_online;
use super::capabilities::{Capabilities, Sends};
use super::interface::{Driver, Scheme};
use super::pooling::servers;
use crate::entry::{Entry, Workload};
use crate::error::Result;
use crate::model::{Bits, Engine, Node, Plan, Seconds, Setup, Transport};
use crate::plan::fallback::{pool, serve_directly, share_equally};
use crate::plan::{Planner, State};
use crate::theory::population::{Population, Uploaders};

/// The size of an uncoded chunk over TCP. A byte stream has no chunks, and large ones cost least to simulate.
const STREAM_CHUNK: Bits = 8.0 * 16384.0;
/// The rough time that one plan takes for each peer online.
const TIME_PER_ONLINE_PEER: Seconds = 1e-8;
/// The rough further time that one plan takes for each peer that is downloading or helping.
const TIME_PER_ACTIVE_PEER: Seconds = 6e-8;

pub(super) fn entry() -> Entry<dyn Scheme> {
    Entry::new("client-server", "The source alone serves everybody, in equal shares", |_| {
        Ok(Box::new(ClientServer) as _)
    })
}

struct ClientServer;

/// Whether the run uses the protocol over TCP in place of the planner.
fn uses_connections(setup: &Setup) -> bool {
    setup.engine == Engine::Packet && setup.packets.transport == Transport::Tcp
}

/// Whether the run makes a new plan on each event, which limits its size and adds to its cost.
fn plans_repeatedly(setup: &Setup) -> bool {
    !FairShares::new(setup).is_unchanging && !uses_connections(setup)
}

impl Scheme for ClientServer {
    fn build(&self, setup: &Setup) -> Result<Driver<'static>> {
        Ok(if uses_connections(setup) {
            Driver::Protocol(connections::protocols(&setup.swarm))
        } else {
            Driver::Planner(Box::new(FairShares::new(setup)))
        })
    }

    fn chunk_size(&self, setup: &Setup) -> Option<Bits> {
        (uses_connections(setup) && setup.code == "none").then_some(STREAM_CHUNK)
    }

    fn capabilities(&self) -> Capabilities {
        // Its shares follow joins and departures, but a finished peer adds nothing to them.
        Capabilities::new(Sends::Anything).with_static_rates().replanning(true).with_mirrors()
    }

    fn check(&self, setup: &Setup) -> Result<()> {
        if plans_repeatedly(setup) { require_few_enough_online(setup, Uploaders::Servers) } else { Ok(()) }
    }

    /// Equal shares for as many peers as download at once. There is no such plan over TCP, which finds each path's
    /// capacity by itself.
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
        if !plans_repeatedly(setup) {
            return Workload::default();
        }
        let population = Population::of(&setup.swarm, Uploaders::Servers);
        let time_per_plan =
            TIME_PER_ONLINE_PEER * population.mean_online + TIME_PER_ACTIVE_PEER * population.mean_active;
        Workload::new(0.0, population.changes * time_per_plan)
    }
}

/// The planner. If no server is online, the peers that have finished serve the others as a fallback.
struct FairShares {
    /// Without churn the shares never change: the first to finish leave only capped peers behind.
    is_unchanging: bool,
}

impl FairShares {
    fn new(setup: &Setup) -> Self {
        let stays = |node: &Node| node.leave.is_infinite() && node.absences.is_empty();
        let is_calm = setup.swarm.late_joiner().is_none() && setup.swarm.nodes.iter().all(stays);
        // In the packet engine nobody knows beforehand that all will stay.
        Self { is_unchanging: is_calm && setup.engine != Engine::Packet }
    }
}

impl Planner for FairShares {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let servers = pool(state, state.online.iter().copied().filter(|&id| state.swarm.has_file(id)));
        if servers.seeds.is_empty() { serve_directly(state) } else { share_equally(state, servers) }
    }

    fn fallback(&mut self, state: &State<'_>) -> Option<Plan> {
        Some(serve_directly(state))
    }

    fn is_static(&self) -> bool {
        self.is_unchanging
    }
}
