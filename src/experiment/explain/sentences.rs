//! An explanation in plain sentences, for the terminal and the page.

use super::{Bottleneck, PeerCauses, PeerExplanation};
use crate::model::{NodeId, PeerStatus, Rate, Summary, Swarm, TimeByCause, Units, percentage};

/// A sentence names the causes that took at least this share of the time, but no more than [`MOST_CAUSES`].
const NOTABLE_SHARE: f64 = 0.05;
const MOST_CAUSES: usize = 3;
/// A link is said to be at fault alone if it took this share of its cause's time.
const MAJORITY: f64 = 0.5;

/// `a, b and c`.
fn listed(parts: &[String]) -> String {
    match parts {
        [] => String::new(),
        [only] => only.clone(),
        [rest @ .., last] => format!("{} and {last}", rest.join(", ")),
    }
}

/// The main causes, as in `a full downlink (70%) and being offline (28%)`.
fn causes(time: &TimeByCause) -> String {
    let shares = time.ranked().into_iter().map(|(cause, part)| (cause, part / time.total()));
    let notable = shares.filter(|&(_, share)| share >= NOTABLE_SHARE).take(MOST_CAUSES);
    let parts: Vec<String> =
        notable.map(|(cause, share)| format!("by {} ({})", cause.in_words(), percentage(share))).collect();
    listed(&parts)
}

/// What became of a peer and why, to follow its name.
fn fate(peer: &PeerCauses, units: Units) -> String {
    let wait = units.rough_time(peer.time.total());
    let what = match peer.status {
        PeerStatus::Finished => format!("took {wait}"),
        PeerStatus::Left if peer.time.total() == 0.0 => "was never online".into(),
        PeerStatus::Left => format!("left without the file after {wait}"),
        _ if peer.time.total() == 0.0 => "had no time to download before the run ended".into(),
        _ => format!("still lacked the file after {wait}"),
    };
    if peer.time.total() > 0.0 { format!("{what}, held back {}", causes(&peer.time)) } else { what }
}

fn node_in_words(node: usize, swarm: &Swarm) -> String {
    let id = NodeId::new(node);
    if id == NodeId::SOURCE { id.to_string() } else { format!("{id} ({})", swarm.peer_name(id)) }
}

fn link_in_words(link: &Bottleneck, swarm: &Swarm) -> String {
    let access = |kind: &str, node: usize, rate: Rate, varies: bool| {
        let rate = swarm.units.rate(rate);
        let capacity = if varies { format!("whose rate varies up to {rate}") } else { format!("at {rate}") };
        format!("the {kind} of {}, {capacity}", node_in_words(node, swarm))
    };
    match link {
        &Bottleneck::Uplink { peer } => {
            let node = &swarm.nodes[peer];
            access("uplink", peer, node.uplink, node.uplink_steps.is_some())
        }
        &Bottleneck::Downlink { peer } => {
            let node = &swarm.nodes[peer];
            access("downlink", peer, node.downlink, node.downlink_steps.is_some())
        }
        Bottleneck::Core { from, to } => format!("the one from {from} to {to}"),
    }
}

pub(super) fn of_peer(peer: &PeerExplanation, summary: &Summary, swarm: &Swarm) -> String {
    let causes = &peer.causes;
    let mut sentences = vec![format!("Peer {} ({}) {}.", causes.peer, causes.name, fate(causes, swarm.units))];
    if let (Some(link), Some(share)) = (&peer.link, peer.link_share) {
        let is_a_relays = matches!(link, Bottleneck::Uplink { peer: 1.. });
        let idle = summary.uplinks.uplink_idle.filter(|&idle| is_a_relays && idle >= MAJORITY);
        let link = link_in_words(link, swarm);
        sentences.push(if let Some(idle) = idle {
            let idle = percentage(idle);
            format!("The busiest link was {link}, but the scheme left {idle} of all uplinks idle, so a wider one may not help.")
        } else if share >= MAJORITY {
            format!("The link at fault is {link}.")
        } else {
            format!("Several links share the fault; the largest part, {}, falls on {link}.", percentage(share))
        });
    }
    sentences.push(match peer.senders.as_slice() {
        [] => "No useful chunk reached it.".into(),
        [only] => format!("All its chunks came from {}.", node_in_words(only.peer, swarm)),
        [first, ..] => format!(
            "Its chunks came from {} senders, of which {} sent most: {}.",
            peer.senders.len(),
            node_in_words(first.peer, swarm),
            percentage(first.share)
        ),
    });
    sentences.join(" ")
}

/// A sentence to add if the source has left and some receivers lack the file, which no cause would show.
pub(super) fn of_the_sources_leaving(summary: &Summary, swarm: &Swarm) -> Option<String> {
    let left_at = swarm.node(NodeId::SOURCE).leave;
    let may_matter = left_at <= summary.end_time && summary.finished < summary.receivers();
    may_matter.then(|| format!(" The source left at {}.", swarm.units.rough_time(left_at)))
}

/// What happened in a run, and why if its waits are known `by_cause`: those of all peers, and the slowest peers.
pub(crate) fn of_swarm(summary: &Summary, by_cause: Option<(&TimeByCause, &[PeerCauses])>) -> String {
    let units = summary.units;
    let receivers = summary.receivers();
    let who = match summary.finished {
        0 => "No receiver got the file".into(),
        1 if receivers == 1 => "The one receiver got the file".into(),
        finished if finished == receivers => format!("All {receivers} receivers got the file"),
        finished => format!("{finished} of {receivers} receivers got the file"),
    };
    let in_the_mean = if summary.finished > 1 { " in the mean" } else { "" };
    let when = summary.mean_time.map_or(String::new(), |mean| format!(", in {}{in_the_mean}", units.rough_time(mean)));
    let mut sentences = vec![format!("{who}{when}.")];
    if let Some((all, [slowest, others @ ..])) = by_cause {
        if others.is_empty() {
            sentences.push(format!("Peer {} was held back {}.", slowest.peer, causes(all)));
        } else {
            sentences.push(format!("Taken together, the peers were held back {}.", causes(all)));
            sentences.push(format!("The slowest, peer {} ({}), {}.", slowest.peer, slowest.name, fate(slowest, units)));
        }
    }
    if let Some([useful, redundant, lost, overhead, idle]) = summary.uplinks.named() {
        let shares = [
            (useful.1, "carried useful data"),
            (redundant.1, "carried data of no use"),
            (lost.1, "carried data that was lost"),
            (overhead.1, "went on headers and control"),
            (idle.1, if summary.background_rate.is_some() { "was idle or carried other traffic" } else { "was idle" }),
        ];
        let notable = shares.iter().filter(|&&(share, _)| share >= NOTABLE_SHARE);
        let parts: Vec<String> = notable.map(|&(share, what)| format!("{} {what}", percentage(share))).collect();
        sentences.push(format!("Of the uplinks' capacity, {}.", listed(&parts)));
    }
    sentences.join(" ")
}
