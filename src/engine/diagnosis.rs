//! Says who is stuck and why, when a run ends with receivers unfinished.
//!
//! The explanation is a message for the user. It names the first few stuck peers and, for a stall, one cause. Causes
//! that lie in the scenario, such as a link without capacity or a source that has left, come before those that lie in
//! the scheme.

use super::stall::StallCause;
use crate::model::{Node, NodeId, PeerOutcome, PeerStatus, RateStep, RunStatus, Status, Summary, Swarm};

/// Stuck peers beyond this many are only counted, to keep the message short.
const MOST_NAMED: usize = 5;

/// How the swarm stood when the run ended.
pub(super) struct Standstill<'a> {
    pub summary: &'a Summary,
    /// What each node was doing.
    pub status: &'a [Status],
    /// For each node, the fraction of the data that it wants that it has.
    pub progress: Vec<f64>,
    /// Why the run stalled, where only the engine can tell.
    pub cause: Option<StallCause>,
}

/// The message for a run that was stopped or has stalled.
pub(super) fn explain(end: &Standstill<'_>, swarm: &Swarm, peers: &[PeerOutcome]) -> String {
    let stuck: Vec<&PeerOutcome> = peers.iter().filter(|peer| peer.status == PeerStatus::Unfinished).collect();
    let count = stuck.len();
    let mut names: Vec<String> = stuck.iter().take(MOST_NAMED).map(|peer| describe(end, peer)).collect();
    if count > MOST_NAMED {
        names.push(format!("and {} more", count - MOST_NAMED));
    }
    let plural = if count == 1 { "" } else { "s" };
    let who = format!("{count} receiver{plural} unfinished: {}", names.join(", "));
    let time = swarm.units.time(end.summary.end_time);
    match end.summary.status {
        RunStatus::Stopped => format!("the run reached stop_time at {time} with {who}"),
        _ => format!("the run stalled at {time} with {who}. {}", cause(end, swarm, &stuck)),
    }
}

/// Names `peer` and says how far it has got.
fn describe(end: &Standstill<'_>, peer: &PeerOutcome) -> String {
    let who = format!("peer {} ({})", peer.peer, peer.name);
    if end.status[peer.peer] == Status::Offline && peer.join_time > end.summary.end_time {
        return format!("{who} has not joined");
    }
    // Rounding down keeps a peer that is nearly done from showing 100%.
    let percent = (end.progress[peer.peer] * 1000.0).floor() / 10.0;
    format!("{who} has {percent:.1}% of the file")
}

/// The first cause of a stall that fits, as a sentence without its full stop.
fn cause(end: &Standstill<'_>, swarm: &Swarm, stuck: &[&PeerOutcome]) -> String {
    if swarm.source_uplink() == 0.0 && !swarm.has_parts() {
        return "The source's uplink is zero".into();
    }
    if let Some(peer) = stuck.iter().find(|peer| peer.downlink == 0.0) {
        return format!("Peer {} has a downlink of zero", peer.peer);
    }
    for peer in stuck {
        if let Some(link) = dead_link(&swarm.nodes[peer.peer]) {
            return format!("The {link} of peer {} has stopped for good", peer.peer);
        }
    }
    let seeds = swarm.peers().filter(|id| end.status[id.index()] == Status::Seeding).count();
    if dead_link(swarm.node(NodeId::SOURCE)).is_some() && seeds == 0 {
        return "The source's uplink has stopped for good".into();
    }
    if end.status[NodeId::SOURCE.index()] == Status::Offline {
        return source_has_left(swarm, seeds);
    }
    let sentence = match end.cause {
        Some(cause) => cause.sentence(),
        None if swarm.splits_the_file() => "No node that is online and can send holds the missing part",
        None => {
            "The controller sends them nothing more: a fixed plan has lost the relays that served them, or their \
             uplinks are zero"
        }
    };
    sentence.into()
}

/// The cause of a stall after the source has left, with so many `seeds` among the peers.
fn source_has_left(swarm: &Swarm, seeds: usize) -> String {
    let when = swarm.units.time(swarm.node(NodeId::SOURCE).leave);
    if seeds == 0 {
        format!(
            "The source left at {when}, and no peer that is online can decode the file from what the controller \
             passes on"
        )
    } else {
        format!(
            "The source left at {when}; {seeds} peers with the file are online, but the plan has none of them send, \
             or their uplinks are zero"
        )
    }
}

/// The name of a link of `node` whose trace ends at a rate of zero. The uplink counts too, because without it a peer
/// cannot even say that it waits.
fn dead_link(node: &Node) -> Option<&'static str> {
    if ends_at_zero(node.downlink_steps.as_deref()) {
        Some("downlink")
    } else if ends_at_zero(node.uplink_steps.as_deref()) {
        Some("uplink")
    } else {
        None
    }
}

fn ends_at_zero(steps: Option<&[RateStep]>) -> bool {
    matches!(steps, Some([.., last]) if last.rate == 0.0)
}
