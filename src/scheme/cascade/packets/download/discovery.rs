//! How a receiver that nothing reaches finds more senders.
//!
//! It *calls* for peers by saying `Hello` to the source, which answers with a peer list. If the source does not answer,
//! it also calls other peers from the list of members, more each time. A peer that is called answers with itself and
//! the senders that deliver to it.

use super::super::messages::{Host, Message};
use super::super::tracker::MOST_SEEDS;
use super::Downloader;
use super::senders::Trust;
use crate::model::NodeId;
use crate::util::log::log_decision;

/// After so many calls without an answer the source may have left, so a peer calls others too.
const MOST_UNANSWERED_CALLS: u32 = 2;
/// Each unanswered call multiplies the number of peers that are called by this, so that one that is present is soon
/// found.
const CALL_GROWTH: usize = 2;
/// The most peers that are called at a time, which bounds the burst of calls and answers.
const MOST_CALLED: usize = 256;
/// A peer that is called names as many senders as the source would name seeds.
const MOST_NAMED: usize = MOST_SEEDS;

impl Downloader {
    /// Says `Hello` to the source. If that seems to have left, it does so to twice as many peers as the time before.
    pub(super) fn call_for_peers(&mut self, host: &mut Host<'_, '_>) {
        log_decision!(DEBUG, host, "calls the source for peers, after {} stalls", self.stalls);
        Message::Hello.send(NodeId::SOURCE, host);
        self.unanswered_calls += 1;
        if self.unanswered_calls <= MOST_UNANSWERED_CALLS {
            return;
        }
        let count = CALL_GROWTH.saturating_pow(self.unanswered_calls).min(MOST_CALLED).min(host.swarm().peer_count());
        log_decision!(DEBUG, host, "calls up to {count} other members for peers, as the source does not answer");
        for attempt in self.peers_called..self.peers_called + count {
            let peer = host.swarm().peer_before(host.id(), attempt);
            if peer != host.id() {
                Message::Hello.send(peer, host);
            }
        }
        self.peers_called += count;
    }

    /// Answers another peer's call, if this peer passes chunks on and has the file or is being served. It names itself,
    /// and the latest that it has met of the senders that deliver.
    pub(in super::super) fn answer_call(&self, caller: NodeId, host: &mut Host<'_, '_>) {
        let is_being_served = self.stalls == 0 && self.arrived > 0.0;
        if !(host.forwards() && (host.has_file() || is_being_served)) {
            return;
        }
        let trusted = self.senders.iter().rev().filter(|sender| sender.trust == Trust::Trusted);
        let named = trusted.map(|sender| sender.id).take(MOST_NAMED);
        let peers: Vec<NodeId> = std::iter::once(host.id()).chain(named).collect();
        log_decision!(DEBUG, host, "answers the call of {caller} with a list of {} peers", peers.len());
        Message::PeerList(peers).send(caller, host);
    }

    /// Adds `peers` to the senders. If they are the first peers that it knows of, or it has been calling in vain, it
    /// asks them at once.
    pub(in super::super) fn on_peer_list(&mut self, peers: &[NodeId], host: &mut Host<'_, '_>) {
        let known_before = self.senders.len();
        let knew_only_servers = known_before <= 1 + self.members.mirrors.len();
        let was_calling_in_vain = self.unanswered_calls > MOST_UNANSWERED_CALLS;
        self.unanswered_calls = 0;
        for &id in peers {
            self.add_sender(id, host);
        }
        if (knew_only_servers || was_calling_in_vain) && self.senders.len() > known_before {
            self.restart(host);
        }
    }
}
