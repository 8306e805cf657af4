//! Assumptions and limits that several schemes share.

use crate::error::{Error, Result};
use crate::model::{Engine, Setup};
use crate::theory::bounds;
use crate::theory::population::{Population, Uploaders};

/// The most peers for schemes that keep a number for every pair.
pub(super) const PAIRWISE_PEERS: usize = 3000;
/// The most peers online at once for schemes that re-plan for all of them on every finish.
const REPLANNING_PEERS: usize = 100_000;
/// With fewer chunks than this for each peer, whole chunks cost over a tenth of the time.
const CHUNKS_PER_PEER: usize = 5;

/// The scheme's name, followed by `why`.
pub(super) fn refusal(setup: &Setup, why: &str) -> Error {
    Error::key("controller.kind", format!("`{}` {why}", setup.controller))
}

pub(super) fn require_at_most(limit: usize, setup: &Setup, instead: &str) -> Result<()> {
    match setup.swarm.peer_count() {
        peers if peers > limit => {
            Err(refusal(setup, &format!("takes at most {limit} peers and there are {peers}; {instead}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn require_few_enough_to_replan(setup: &Setup) -> Result<()> {
    require_few_enough_online(setup, Uploaders::Everybody)
}

pub(super) fn require_few_enough_online(setup: &Setup, uploaders: Uploaders) -> Result<()> {
    if setup.swarm.peer_count() <= REPLANNING_PEERS {
        return Ok(());
    }
    let instead = "use `static-rateless`";
    let online = Population::of(&setup.swarm, uploaders).online;
    if setup.swarm.late_joiner().is_none() {
        require_at_most(REPLANNING_PEERS, setup, instead)
    } else if online > REPLANNING_PEERS {
        let why = format!("takes at most {REPLANNING_PEERS} peers online at once and there would be about {online}");
        Err(refusal(setup, &format!("{why}; set `linger`, let them arrive more slowly, or {instead}")))
    } else {
        Ok(())
    }
}

pub(super) fn require_fixed_population(setup: &Setup) -> Result<()> {
    let Some(node) = setup.swarm.late_joiner().or(setup.swarm.leaver()) else { return Ok(()) };
    let why = format!("assumes that nobody joins late or leaves, and {node} does; use `cascade` or `dynamic-rateless`");
    Err(refusal(setup, &why))
}

/// For a scheme whose trees carry each piece once.
pub(super) fn require_no_late_joiner(setup: &Setup) -> Result<()> {
    let Some(peer) = setup.swarm.late_joiner() else { return Ok(()) };
    let advice = "use `static-rateless` or `dynamic-rateless`";
    Err(refusal(
        setup,
        &format!("sends each piece round once, so it cannot serve {peer}, which joins late or returns; {advice}"),
    ))
}

/// The convex programs have no optimum when a receiver can get nothing.
pub(super) fn require_reachable(setup: &Setup) -> Result<()> {
    let swarm = &setup.swarm;
    let Some((peer, _)) = swarm.receivers().zip(bounds::rate_caps(swarm)).find(|entry| entry.1 == 0.0) else {
        return Ok(());
    };
    let key = if swarm.source_uplink() == 0.0 { "source.uplink".into() } else { swarm.key_of(peer, "downlink") };
    Err(Error::key(
        key,
        format!("this is zero, so {peer} can never finish and `{}` has no optimum to find", setup.controller),
    ))
}

/// The warning of a scheme in which one relay passes a chunk to all the others.
pub(super) fn too_few_chunks(setup: &Setup) -> Vec<String> {
    too_few_chunks_for(setup.swarm.peer_count(), "", setup)
}

/// The same for a scheme whose plans cover only the peers that are downloading or helping at the time.
pub(super) fn too_few_chunks_at_once(setup: &Setup) -> Vec<String> {
    if setup.swarm.late_joiner().is_none() {
        return too_few_chunks(setup);
    }
    too_few_chunks_for(Population::of(&setup.swarm, Uploaders::Everybody).active, " at once", setup)
}

fn too_few_chunks_for(peers: usize, when: &str, setup: &Setup) -> Vec<String> {
    let chunks = setup.swarm.chunks as usize;
    if setup.engine == Engine::Fluid || peers <= 1 || chunks >= CHUNKS_PER_PEER * peers {
        return Vec::new();
    }
    vec![format!(
        "{chunks} chunks are too few for {peers} peers{when}: whole chunks add about N/2K to the fluid times, here {:.0}%; raise `file.chunks` to {} for 1%",
        50.0 * peers as f64 / chunks as f64,
        50 * peers
    )]
}

pub(super) fn pairs(setup: &Setup) -> f64 {
    (setup.swarm.peer_count() as f64).powi(2)
}
