//! What each built-in controller assumes, checked before anything runs.

use crate::code;
use crate::error::{Error, Result};
use crate::model::{CodeKind, ControllerKind, Engine, NodeId, Setup};
use crate::theory::{static_programs, time_expanded};

use ControllerKind::*;

/// The most peers for schemes that keep a number for every pair; for `tree-packing`, in one part.
const PAIRWISE_PEERS: usize = 3000;
/// The most joins and departures times peers squared, for `tree-packing`.
const REPACKING_WORK: f64 = 1e8;
/// The most peers for schemes that re-plan in O(N) on every finish.
const REPLANNING_PEERS: usize = 100_000;

/// Whether the scheme's plan never changes, so that `static_bound` is its yardstick.
pub(crate) fn is_static(kind: ControllerKind) -> bool {
    matches!(
        kind,
        ClientServer
            | Mutualcast
            | ExtendedMutualcast
            | StaticRateless
            | StaticRouting
            | StaticDepth2Optimal
            | StaticOptimal
            | FastReplica
    )
}

/// Whether the scheme sends the file's own pieces. Any K of those are an ideal code too.
pub(crate) fn sends_pieces(kind: ControllerKind) -> bool {
    matches!(kind, StaticRouting | Sequential | MinMin | TreePacking | BitTorrent)
}

/// The codes that the scheme can run with at chunk level.
pub(crate) fn codes(kind: ControllerKind) -> &'static [CodeKind] {
    use CodeKind::{Ideal, Lt, RaptorQ, Rlnc};
    match kind {
        StaticOptimal | DynamicOptimal => &[Rlnc],
        StaticRateless | StaticDepth2Optimal | DynamicRateless | Cascade => &[Ideal, Lt, RaptorQ, Rlnc],
        _ if sends_pieces(kind) => &[CodeKind::None, Ideal],
        _ => &[CodeKind::None, Ideal, Lt, RaptorQ, Rlnc],
    }
}

/// Refuses a scenario outside the controller's assumptions or size limit.
pub(crate) fn check(setup: &Setup) -> Result<()> {
    let (kind, swarm) = (setup.controller.kind, &setup.swarm);
    check_size(setup)?;
    if swarm.has_parts() && !(matches!(kind, TreePacking | BitTorrent)) {
        return Err(refusal(format!(
            "`{kind}` needs one source with the whole file; with `holds` or `wants` use `tree-packing` or `bittorrent`"
        )));
    }
    if matches!(kind, Sequential | MinMin | DynamicOptimal) {
        check_fixed_population(setup)?;
    }
    if matches!(kind, Sequential | MinMin) {
        check_uplinks_only(setup)?;
    }
    let nested = matches!(kind, Mutualcast | ExtendedMutualcast | StaticRouting | FastReplica);
    if let Some(peer) =
        swarm.late_joiner().filter(|_| nested && (setup.code_kind() == CodeKind::None || kind == StaticRouting))
    {
        let advice = "use `static-rateless` or `dynamic-rateless`";
        return Err(refusal(format!(
            "`{kind}` sends each piece round once, so it cannot serve {peer}, which joins late or returns; {advice}"
        )));
    }
    match setup.engine {
        Engine::Fluid if kind == BitTorrent => {
            Err(refusal("`bittorrent` decides chunk by chunk and has no fluid model; use `--engine chunk`".into()))
        }
        Engine::Fluid => Ok(()),
        Engine::Chunk => check_code(setup),
    }
}

fn refusal(message: String) -> Error {
    Error::key("controller.kind", message)
}

fn check_size(setup: &Setup) -> Result<()> {
    let (kind, swarm) = (setup.controller.kind, &setup.swarm);
    let peers = swarm.peer_count();
    let (limit, instead) = match kind {
        StaticOptimal => (static_programs::OPTIMAL_PEERS, "use `static-depth2-optimal` or `static-rateless`"),
        StaticDepth2Optimal => (static_programs::DEPTH2_PEERS, "use `static-rateless`"),
        DynamicOptimal => (time_expanded::PEERS, "use `cascade`, `sequential` or `dynamic-rateless`"),
        FastReplica => (PAIRWISE_PEERS, "use `mutualcast`"),
        TreePacking if setup.controller.packing.bandwidth == crate::model::Bandwidth::Optimal => {
            (PAIRWISE_PEERS.saturating_mul(setup.controller.packing.parts), "raise `controller.parts`")
        }
        TreePacking => (PAIRWISE_PEERS, "set `controller.bandwidth = \"optimal\"` and `controller.parts`"),
        DynamicRateless | Cascade | Sequential | MinMin => (REPLANNING_PEERS, "use `static-rateless`"),
        _ => return Ok(()),
    };
    if peers > limit {
        return Err(refusal(format!("`{kind}` takes at most {limit} peers and there are {peers}; {instead}")));
    }
    let events = swarm
        .nodes
        .iter()
        .map(|node| usize::from(node.join > 0.0) + usize::from(node.leave.is_finite()) + 2 * node.absences.len())
        .sum::<usize>();
    if kind == TreePacking && events as f64 * (peers as f64).powi(2) > REPACKING_WORK {
        return Err(refusal(format!(
            "`tree-packing` would search anew for each of {events} joins and departures among {peers} peers, past its limit; use `cascade` or `bittorrent`"
        )));
    }
    Ok(())
}

fn check_fixed_population(setup: &Setup) -> Result<()> {
    let (kind, swarm) = (setup.controller.kind, &setup.swarm);
    match swarm.late_joiner().or(swarm.leaver()) {
        Some(node) => Err(refusal(format!(
            "`{kind}` assumes that nobody joins late or leaves, and {node} does; use `cascade` or `dynamic-rateless`"
        ))),
        None => Ok(()),
    }
}

fn check_uplinks_only(setup: &Setup) -> Result<()> {
    let (kind, swarm) = (setup.controller.kind, &setup.swarm);
    let total = swarm.total_uplink();
    let limited = |&peer: &NodeId| swarm.node(peer).downlink < total - swarm.node(peer).uplink;
    if let Some(peer) = swarm.peers().find(limited) {
        let downlink = swarm.units.rate(swarm.node(peer).downlink);
        return Err(refusal(format!(
            "`{kind}` assumes unlimited downlinks, and {peer} has a downlink of {downlink}; use `cascade` or `dynamic-rateless`"
        )));
    }
    match swarm.helpers().next() {
        Some(peer) => Err(refusal(format!(
            "`{kind}` assumes that every peer wants the file, and {peer} is a helper; use `cascade`"
        ))),
        None => Ok(()),
    }
}

fn check_code(setup: &Setup) -> Result<()> {
    let (kind, code) = (setup.controller.kind, setup.code_kind());
    if !codes(kind).contains(&code) {
        let names: Vec<String> = codes(kind).iter().map(|code| format!("`{code}`")).collect();
        return Err(Error::key(
            "code.kind",
            format!("`{kind}` cannot run with the code `{code}`; it takes {}", names.join(", ")),
        ));
    }
    let limit = code::exact_rank_limit(setup.code.field);
    if matches!(kind, StaticOptimal | DynamicOptimal) && setup.swarm.chunks > limit {
        let message = format!(
            "`{kind}` needs peers to recode, which `rlnc` over {} does for at most {limit} chunks; lower this or use `--engine fluid`",
            setup.code.field
        );
        return Err(Error::key("file.chunks", message));
    }
    Ok(())
}

/// What the controller will disregard in a scenario that it accepts.
pub(crate) fn warnings(setup: &Setup) -> Option<String> {
    let (kind, swarm) = (setup.controller.kind, &setup.swarm);
    let mut weights = swarm.receivers().map(|id| swarm.node(id).weight);
    let first = weights.next()?;
    let ignores_weights = matches!(kind, Sequential | MinMin) && weights.any(|weight| weight != first);
    ignores_weights.then(|| format!("`{kind}` orders peers by uplink and ignores their weights; `cascade` uses both"))
}

/// What to try when a run stalls after its source has left.
pub(crate) fn advice_on_stall(setup: &Setup) -> Option<String> {
    let kind = setup.controller.kind;
    (setup.engine == Engine::Chunk && !matches!(kind, Cascade | BitTorrent | ClientServer))
        .then(|| format!("`{kind}` relays a chunk only as it arrives; `cascade` and `bittorrent` also send from stock"))
}
