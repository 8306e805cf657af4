//! The symbols of a rateless code over the mesh, after ethp2p's network-coded broadcast (its specification 004).
//!
//! Each useful symbol that a node validates is a piece, which it may pass on `sends_per_piece` times, and once to any
//! one peer. Under a code that recodes, each send of a piece is a new combination of all that the node has. A node that
//! has decoded is a seed, and makes new symbols without limit.
//!
//! Any symbol will do, so nodes exchange counts in place of ids. From half the file on, a node tells its peers how many
//! more symbols it needs, which does the work of IDONTWANT. No peer is sent more than would cover its needs.

use std::collections::BTreeMap;
use std::ops::Range;

use super::messages::{Host, Message};
use super::rules::GossipRules;
use super::spreading::Spreading;
use crate::code::{Coding, Reception};
use crate::model::{NodeId, Transport};
use crate::protocol::{Arrival, Outlet, Payload};
use crate::util::log::log_decision;

/// The number of the only item that nodes announce, which is the whole file.
const FILE: u32 = 0;

/// A useful symbol, which has earned the node some sends.
struct Piece {
    payload: Payload,
    /// The peer that it came from, which is not sent it back.
    from: NodeId,
    /// How often it has been passed on.
    sends: u32,
}

/// What a node knows of one peer.
struct SymbolPeer {
    /// The number of symbols sent to the peer.
    sent: u32,
    /// The number of symbols received from the peer.
    received: u32,
    /// What `sent` must reach to cover the peer's needs, as it last told them.
    enough: u32,
    /// The first piece that has not been considered for the peer.
    next_piece: usize,
    /// Whether the peer is sent anything: it is in the mesh, or has asked.
    is_served: bool,
}

pub(super) struct Symbols {
    rules: GossipRules,
    /// The mesh peers and others with which the node has had dealings about symbols.
    peers: BTreeMap<NodeId, SymbolPeer>,
    /// The pieces in the order of their validation. A seed needs none.
    pieces: Vec<Piece>,
    /// Whether the node has decoded and validated the file, and so makes symbols without limit.
    is_seed: bool,
}

impl Symbols {
    pub(super) fn new(rules: GossipRules) -> Self {
        Self { rules, peers: BTreeMap::new(), pieces: Vec::new(), is_seed: false }
    }

    /// The record of `peer`, which is made if there is none. A new peer needs the whole file, unless it is the author.
    fn track(&mut self, peer: NodeId, host: &Host<'_, '_>) -> &mut SymbolPeer {
        let enough = if peer == NodeId::SOURCE { 0 } else { host.swarm().chunks };
        self.peers.entry(peer).or_insert(SymbolPeer { sent: 0, received: 0, enough, next_piece: 0, is_served: false })
    }

    /// Has the connections to `audience` look for something to send.
    fn serve(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) {
        for &peer in audience {
            self.track(peer, host).is_served = true;
            host.when_ready(Outlet::Connection(peer));
        }
    }

    fn tell_needs(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        let missing = host.missing();
        let received = self.track(peer, host).received;
        log_decision!(TRACE, host, "tells {peer} how many more symbols it needs: {missing}");
        Message::Needs { missing, received }.send(peer, host);
    }

    /// Tells the node's needs to its mesh, and to every other peer that it tracks.
    fn tell_needs_to_all(&mut self, mesh: &[NodeId], host: &mut Host<'_, '_>) {
        for &peer in mesh {
            self.track(peer, host);
        }
        let peers: Vec<NodeId> = self.peers.keys().copied().collect();
        for peer in peers {
            self.tell_needs(peer, host);
        }
    }

    /// The next symbol for `peer`, if it needs one and the node has one for it. The symbol counts as sent.
    fn take_symbol_for(&mut self, peer: NodeId, host: &mut Host<'_, '_>) -> Option<Payload> {
        let record = self.peers.get_mut(&peer)?;
        if !record.is_served || record.sent >= record.enough {
            return None;
        }
        let payload = if self.is_seed {
            host.encode()?
        } else {
            let may_send = |piece: &Piece| piece.from != peer && piece.sends < self.rules.sends_per_piece;
            let Some(skipped) = self.pieces[record.next_piece..].iter().position(may_send) else {
                record.next_piece = self.pieces.len();
                return None;
            };
            let piece = &mut self.pieces[record.next_piece + skipped];
            record.next_piece += skipped + 1;
            piece.sends += 1;
            piece.payload.clone()
        };
        record.sent += 1;
        Some(payload)
    }
}

impl Spreading for Symbols {
    fn publish(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) -> Range<u32> {
        self.is_seed = true;
        self.serve(audience, host);
        FILE..FILE + 1
    }

    fn noticed(&mut self, arrival: &Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) {
        let sender = self.track(arrival.from, host);
        sender.received += 1;
        let is_first_from_sender = sender.received == 1;
        let is_useful = arrival.reception != Reception::Redundant;
        let should_tell_sender = if host.has_file() {
            // A new sender may not have heard that this node is done.
            self.rules.sends_idontwant && is_first_from_sender
        } else {
            // The sender may wrongly think that it has sent enough.
            !is_useful || host.missing() == 1
        };
        let has_half = host.missing() <= host.swarm().chunks / 2;
        if self.rules.sends_idontwant && is_useful && has_half {
            self.tell_needs_to_all(mesh, host);
        } else if should_tell_sender {
            self.tell_needs(arrival.from, host);
        }
    }

    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32> {
        match arrival.reception {
            Reception::Redundant => return None,
            Reception::Decoded => {
                log_decision!(DEBUG, host, "has decoded, and now makes symbols without limit");
                self.is_seed = true;
                self.pieces = Vec::new();
            }
            Reception::Useful => {
                let payload = if host.coding() == Coding::Recoded { Payload::FRESH } else { arrival.payload };
                self.pieces.push(Piece { payload, from: arrival.from, sends: 0 });
            }
        }
        // The peers that are ready first get a piece's few sends, so none may always be first.
        let mut audience = mesh.to_vec();
        host.random().shuffle(&mut audience);
        self.serve(&audience, host);
        self.is_seed.then_some(FILE)
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::IHave(_) if !host.has_file() => {
                self.tell_needs(from, host);
                log_decision!(DEBUG, host, "sends IWANT for any symbols to {from}");
                Message::IWant(Vec::new()).send(from, host);
            }
            Message::IWant(_) => {
                log_decision!(DEBUG, host, "answers the IWANT of {from} with symbols");
                self.serve(&[from], host);
            }
            Message::Needs { missing: 0, .. } => {
                log_decision!(DEBUG, host, "sends no more to {from}, which needs nothing");
                self.track(from, host).enough = 0;
                host.cancel_chunks(from, |_, _| true);
            }
            Message::Needs { missing, received } => {
                // Counting from what the peer had received allows for the symbols that were then on their way.
                self.track(from, host).enough = received + missing;
                host.when_ready(Outlet::Connection(from));
            }
            _ => {}
        }
    }

    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if let Some(payload) = self.take_symbol_for(peer, host) {
            log_decision!(TRACE, host, "sends a symbol to {peer}");
            host.send_chunk(Transport::Tcp, peer, &payload, 0);
            host.when_ready(Outlet::Connection(peer));
        }
    }

    fn forget(&mut self, peer: NodeId) {
        self.peers.remove(&peer);
    }

    fn restart(&mut self) {
        self.peers.clear();
    }
}
