//! The steady state of the fluid model of Qiu and Srikant, Modeling and Performance Analysis of BitTorrent-Like
//! Peer-to-Peer Networks (SIGCOMM 2004).

use crate::model::{Node, Seconds, Swarm};

/// The mean download time max(1/c, (1/μ − 1/γ)/η) of their section 3.2, with η = 1 and nobody giving up.
///
/// `None` unless the swarm is one of theirs: peers with equal links that arrive one by one, and leave some time after
/// they have finished.
pub(crate) fn download_time(swarm: &Swarm) -> Option<Seconds> {
    let peers @ [first, _, ..] = &swarm.nodes[1..] else { return None };
    let fits = |peer: &Node| {
        (peer.uplink, peer.downlink) == (first.uplink, first.downlink)
            && peer.is_receiver()
            && peer.linger.is_finite()
            && peer.leave.is_infinite()
            && peer.absences.is_empty()
    };
    let arrive_in_turn = peers.is_sorted_by(|a, b| a.join <= b.join) && peers[peers.len() - 1].join > first.join;
    let seeding = peers.iter().map(|peer| peer.linger).sum::<Seconds>() / peers.len() as f64;
    let time = (swarm.size / first.downlink).max(swarm.size / first.uplink - seeding);
    (arrive_in_turn && peers.iter().all(fits) && !swarm.has_parts() && time.is_finite()).then_some(time)
}
