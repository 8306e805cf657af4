//! The built-in schemes, and how each is put together for an engine.

mod bittorrent;
mod cascade;
mod client_server;
mod columns;
mod dynamic_optimal;
mod dynamic_rateless;
mod fastreplica;
mod static_optimal;
mod stocking;
mod tree_packing;

use std::cell::RefCell;
use std::rc::Rc;

use super::dispatch::{self, MeshDispatcher};
use super::{Controller, Planner, State, requirements};
use crate::code::Coding;
use crate::error::{Error, Result};
use crate::model::{ControllerKind, NodeId, PackingReport, Plan, Seconds, Setup, Swarm};
use crate::theory::stocking::Stocking;
use crate::theory::{Member, bounds, mutualcast, rateless, routing, static_programs};

/// Where `tree-packing` leaves the account of its searches.
pub(crate) type SharedReport = Rc<RefCell<PackingReport>>;

/// One allocation, made for everybody who will ever join.
struct Fixed(Plan);

impl Planner for Fixed {
    fn plan(&mut self, _state: &State<'_>) -> Plan {
        self.0.clone()
    }

    fn is_static(&self) -> bool {
        true
    }
}

fn from_source(swarm: &Swarm, plan: Plan) -> Box<dyn Planner> {
    Box::new(Fixed(Plan { seeds: vec![(NodeId::SOURCE, swarm.source_uplink())], ..plan }))
}

/// The programs have no optimum when a receiver can get nothing.
fn require_reachable(setup: &Setup) -> Result<()> {
    let swarm = &setup.swarm;
    let Some((peer, _)) = swarm.receivers().zip(bounds::rate_caps(swarm)).find(|entry| entry.1 == 0.0) else {
        return Ok(());
    };
    let key = if swarm.source_uplink() == 0.0 { "source.uplink".into() } else { swarm.key_of(peer, "downlink") };
    Err(Error::key(
        key,
        format!("this is zero, so {peer} can never finish and `{}` has no optimum to find", setup.controller.kind),
    ))
}

/// How long the scheme's plans take to follow an event.
pub(crate) fn replan_delay(setup: &Setup) -> Seconds {
    let kind = setup.controller.kind;
    let follows_events = matches!(kind, ControllerKind::ClientServer) || !requirements::is_static(kind);
    let scripted = matches!(kind, ControllerKind::Sequential | ControllerKind::MinMin | ControllerKind::DynamicOptimal);
    if follows_events && !scripted { setup.controller.replan_delay } else { 0.0 }
}

/// For a scheme that has a solver's rates and lets peers leave, the part to which they are right.
pub(crate) fn solver_precision(kind: ControllerKind) -> Option<f64> {
    matches!(kind, ControllerKind::StaticOptimal | ControllerKind::StaticDepth2Optimal)
        .then_some(static_programs::PRECISION)
}

/// The scheme in the form that the fluid engine runs.
pub(crate) fn planner(setup: &Setup, report: &SharedReport) -> Result<Box<dyn Planner>> {
    use ControllerKind::*;
    let swarm = &setup.swarm;
    let closed_form =
        |allocate: fn(f64, &[Member]) -> Plan| from_source(swarm, allocate(swarm.source_uplink(), &Member::all(swarm)));
    if matches!(setup.controller.kind, StaticDepth2Optimal | StaticOptimal | DynamicOptimal) {
        require_reachable(setup)?;
    }
    Ok(match setup.controller.kind {
        ClientServer => Box::new(client_server::ClientServer::new(swarm)),
        Mutualcast => closed_form(mutualcast::mutualcast),
        ExtendedMutualcast => closed_form(mutualcast::extended),
        StaticRateless => closed_form(rateless::allocate),
        StaticRouting => closed_form(routing::allocate),
        StaticDepth2Optimal => from_source(swarm, static_programs::depth2_optimal(swarm)?),
        FastReplica => from_source(swarm, fastreplica::plan(swarm)),
        StaticOptimal => Box::new(static_optimal::StaticOptimal::new(swarm)?),
        DynamicRateless => Box::new(dynamic_rateless::DynamicRateless::new(swarm)),
        Sequential => Box::new(Stocking::sequential(swarm)),
        MinMin => Box::new(Stocking::min_min(swarm)),
        DynamicOptimal => Box::new(dynamic_optimal::DynamicOptimal::new(setup)?),
        TreePacking => Box::new(tree_packing::FluidTrees::new(setup, report)),
        Cascade => Box::new(cascade::FluidCascade::new(swarm)),
        BitTorrent => return Err(Error::key("controller.kind", "`bittorrent` has no fluid model")),
    })
}

/// The scheme in the form that the chunk engine runs, under a code of kind `coding`.
pub(crate) fn controller(setup: &Setup, coding: Coding, report: &SharedReport) -> Result<Box<dyn Controller>> {
    use ControllerKind::*;
    let swarm = &setup.swarm;
    Ok(match setup.controller.kind {
        Sequential => Box::new(columns::Columns::new(Stocking::sequential(swarm), swarm)),
        MinMin => Box::new(columns::Columns::new(Stocking::min_min(swarm), swarm)),
        StaticOptimal | DynamicOptimal => Box::new(MeshDispatcher::new(planner(setup, report)?, swarm)),
        TreePacking => Box::new(tree_packing::ChunkTrees::new(setup, report)),
        BitTorrent => Box::new(bittorrent::BitTorrent::new(setup)),
        Cascade => Box::new(cascade::ChunkCascade::new(setup)),
        _ => dispatch::for_planner(planner(setup, report)?, replan_delay(setup), swarm, coding),
    })
}
