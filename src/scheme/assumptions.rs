//! Assumptions and limits that several schemes share.
//!
//! A scheme calls the `require_` functions to refuse a scenario that it was not made for, or that is too large for
//! it. The `too_few_chunks` functions give a warning instead, for a run that works but is far from the fluid model.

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

/// An error at `controller.kind`, whose message is the scheme's name followed by `why`.
pub(super) fn refusal(setup: &Setup, why: &str) -> Error {
    Error::key("controller.kind", format!("`{}` {why}", setup.controller))
}

/// Refuses more than `limit` peers, and tells the user what to do `instead`.
pub(super) fn require_at_most(limit: usize, setup: &Setup, instead: &str) -> Result<()> {
    let peers = setup.swarm.peer_count();
    if peers > limit {
        return Err(refusal(setup, &format!("takes at most {limit} peers and there are {peers}; {instead}")));
    }
    Ok(())
}

/// Refuses a swarm that is too large to re-plan on every finish, for a scheme in which all peers upload.
pub(super) fn require_few_enough_to_replan(setup: &Setup) -> Result<()> {
    require_few_enough_online(setup, Uploaders::Everybody)
}

/// Refuses a swarm that would have more than [`REPLANNING_PEERS`] online at once. How long peers stay, and so how many
/// are online, depends on who the `uploaders` are.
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

/// Refuses a swarm in which anybody joins late or leaves.
pub(super) fn require_fixed_population(setup: &Setup) -> Result<()> {
    let Some(node) = setup.swarm.late_joiner().or(setup.swarm.leaver()) else { return Ok(()) };
    let why = format!("assumes that nobody joins late or leaves, and {node} does; use `cascade` or `dynamic-rateless`");
    Err(refusal(setup, &why))
}

/// Refuses late joiners, for a scheme whose trees carry each piece once: they would miss the earlier pieces.
pub(super) fn require_no_late_joiner(setup: &Setup) -> Result<()> {
    let Some(peer) = setup.swarm.late_joiner() else { return Ok(()) };
    let advice = "use `static-rateless` or `dynamic-rateless`";
    Err(refusal(
        setup,
        &format!("sends each piece round once, so it cannot serve {peer}, which joins late or returns; {advice}"),
    ))
}

/// Refuses a swarm in which a receiver can get nothing, since the convex programs then have no optimum.
pub(super) fn require_reachable(setup: &Setup) -> Result<()> {
    let swarm = &setup.swarm;
    let Some((peer, _)) = swarm.receivers().zip(bounds::rate_caps(swarm)).find(|&(_, cap)| cap == 0.0) else {
        return Ok(());
    };
    let key = if swarm.source_uplink() == 0.0 { "source.uplink".into() } else { swarm.key_of(peer, "downlink") };
    Err(Error::key(
        key,
        format!("this is zero, so {peer} can never finish and `{}` has no optimum to find", setup.controller),
    ))
}

/// Warns if the file has few chunks for its peers, for a scheme in which one relay passes a chunk to all the others.
pub(super) fn too_few_chunks(setup: &Setup) -> Vec<String> {
    too_few_chunks_for(setup.swarm.peer_count(), "", setup)
}

/// Warns as [`too_few_chunks`] does, for a scheme whose plans cover only the peers that are downloading or helping at
/// the time.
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
    // N/2K is 50 N/K per cent, which falls to 1% at K = 50 N.
    let added_percent = 50.0 * peers as f64 / chunks as f64;
    let enough_chunks = 50 * peers;
    vec![format!(
        "{chunks} chunks are too few for {peers} peers{when}: whole chunks add about N/2K to the fluid times, \
         here {added_percent:.0}%; raise `file.chunks` to {enough_chunks} for 1%"
    )]
}

/// The number of peers squared, by which many schemes' costs grow.
pub(super) fn pairs(setup: &Setup) -> f64 {
    (setup.swarm.peer_count() as f64).powi(2)
}
