//! Says who is stuck and why.

use crate::engine::stall::StallCause;
use crate::model::{Node, NodeId, PeerOutcome, PeerStatus, RateStep, RunStatus, Status, Summary, Swarm};

const MOST_NAMED: usize = 5;

/// How the swarm stood when the run ended.
pub(super) struct Standstill<'a> {
    pub summary: &'a Summary,
    pub status: &'a [Status],
    /// By node, the part of its data that it has.
    pub progress: Vec<f64>,
    /// Why it stalled, where only the engine can tell.
    pub cause: Option<StallCause>,
}

pub(super) fn explain(end: &Standstill<'_>, swarm: &Swarm, peers: &[PeerOutcome]) -> String {
    let stuck: Vec<&PeerOutcome> = peers.iter().filter(|peer| peer.status == PeerStatus::Unfinished).collect();
    let describe = |peer: &&PeerOutcome| {
        let state = match end.status[peer.peer] {
            Status::Offline if peer.join_time > end.summary.end_time => "has not joined".into(),
            _ => format!("has {:.1}% of the file", (end.progress[peer.peer] * 1000.0).floor() / 10.0),
        };
        format!("peer {} ({}) {state}", peer.peer, peer.name)
    };
    let mut names: Vec<String> = stuck.iter().take(MOST_NAMED).map(describe).collect();
    if stuck.len() > MOST_NAMED {
        names.push(format!("and {} more", stuck.len() - MOST_NAMED));
    }
    let time = swarm.units.time(end.summary.end_time);
    let count = stuck.len();
    let who = format!("{count} receiver{} unfinished: {}", if count == 1 { "" } else { "s" }, names.join(", "));
    match end.summary.status {
        RunStatus::Stopped => format!("the run reached stop_time at {time} with {who}"),
        _ => format!("the run stalled at {time} with {who}. {}", cause(end, swarm, &stuck)),
    }
}

fn cause(end: &Standstill<'_>, swarm: &Swarm, stuck: &[&PeerOutcome]) -> String {
    let seeds = || swarm.peers().filter(|id| end.status[id.index()] == Status::Seeding);
    let source_left = end.status[0] == Status::Offline;
    if swarm.source_uplink() == 0.0 && !swarm.has_parts() {
        "The source's uplink is zero".into()
    } else if let Some(peer) = stuck.iter().find(|peer| peer.downlink == 0.0) {
        format!("Peer {} has a downlink of zero", peer.peer)
    } else if let Some((peer, link)) =
        stuck.iter().find_map(|peer| Some((peer.peer, dead_link(&swarm.nodes[peer.peer])?)))
    {
        format!("The {link} of peer {peer} has stopped for good")
    } else if dead_link(swarm.node(NodeId::SOURCE)).is_some() && seeds().next().is_none() {
        "The source's uplink has stopped for good".into()
    } else if source_left {
        let when = swarm.units.time(swarm.node(NodeId::SOURCE).leave);
        match seeds().count() {
            0 => format!(
                "The source left at {when}, and no peer that is online can decode the file from what the controller passes on"
            ),
            count => format!(
                "The source left at {when}; {count} peers with the file are online, but the plan has none of them send, or their uplinks are zero"
            ),
        }
    } else if let Some(cause) = end.cause {
        cause.sentence().into()
    } else if swarm.splits_the_file() {
        "No node that is online and can send holds the missing part".into()
    } else {
        "The controller sends them nothing more: a fixed plan has lost the relays that served them, or their uplinks are zero".into()
    }
}

/// The link of `node` whose trace ends at a rate of zero. Without its uplink a peer cannot even say that it waits.
fn dead_link(node: &Node) -> Option<&'static str> {
    let ends_at_zero = |steps: Option<&[RateStep]>| steps.and_then(<[_]>::last).is_some_and(|step| step.rate == 0.0);
    let links = [("downlink", node.downlink_steps.as_deref()), ("uplink", node.uplink_steps.as_deref())];
    links.into_iter().find(|&(_, steps)| ends_at_zero(steps)).map(|(name, _)| name)
}
