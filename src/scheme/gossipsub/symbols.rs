//! The symbols of a rateless code over the mesh, after ethp2p's network-coded broadcast (its specification 004).
//!
//! Under a code that recodes, each send of a piece is a new combination of all that the node has.

use std::collections::BTreeMap;
use std::ops::Range;

use super::messages::{Host, Message};
use super::rules::Rules;
use super::spreading::Spreading;
use crate::code::{Coding, Reception};
use crate::model::{NodeId, Transport};
use crate::protocol::{Arrival, Outlet, Payload};

/// The one item.
const FILE: u32 = 0;

/// A useful symbol, which has earned the node some sends.
struct Piece {
    payload: Payload,
    from: NodeId,
    sends: u32,
}

/// What a node knows of one peer.
struct Link {
    sent: u32,
    received: u32,
    /// What `sent` must reach to cover the peer's needs, as it last told them.
    enough: u32,
    /// The first piece that has not been considered for it.
    next: usize,
    /// Whether it is sent anything: it is in the mesh, or has asked.
    is_served: bool,
}

pub(super) struct Symbols {
    rules: Rules,
    links: BTreeMap<NodeId, Link>,
    pieces: Vec<Piece>,
    /// Whether it has decoded and validated the file, and so makes symbols without limit.
    is_seed: bool,
}

impl Symbols {
    pub(super) fn new(rules: Rules) -> Self {
        Self { rules, links: BTreeMap::new(), pieces: Vec::new(), is_seed: false }
    }

    fn link(&mut self, peer: NodeId, host: &Host<'_, '_>) -> &mut Link {
        let enough = if peer == NodeId::SOURCE { 0 } else { host.swarm().chunks };
        self.links.entry(peer).or_insert(Link { sent: 0, received: 0, enough, next: 0, is_served: false })
    }

    fn serve(&mut self, audience: &[NodeId], host: &mut Host<'_, '_>) {
        for &peer in audience {
            self.link(peer, host).is_served = true;
            host.when_ready(Outlet::Connection(peer));
        }
    }

    fn tell_needs(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        Message::Needs { missing: host.missing(), received: self.link(peer, host).received }.send(peer, host);
    }

    fn choose(&mut self, peer: NodeId, host: &mut Host<'_, '_>) -> Option<Payload> {
        let link = self.links.get_mut(&peer).filter(|link| link.is_served && link.sent < link.enough)?;
        let payload = if self.is_seed {
            host.encode()?
        } else {
            let is_left = |piece: &Piece| piece.from != peer && piece.sends < self.rules.sends_per_piece;
            let found = self.pieces[link.next..].iter().position(is_left);
            link.next = found.map_or(self.pieces.len(), |skipped| link.next + skipped + 1);
            let piece = found.map(|_| &mut self.pieces[link.next - 1])?;
            piece.sends += 1;
            piece.payload.clone()
        };
        link.sent += 1;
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
        let link = self.link(arrival.from, host);
        link.received += 1;
        let is_first = link.received == 1;
        let is_useful = arrival.reception != Reception::Redundant;
        // The sender may not have heard that it is done, or may wrongly think that it has sent enough.
        let is_news_to_sender = match host.has_file() {
            true => self.rules.sends_idontwant && is_first,
            false => !is_useful || host.missing() == 1,
        };
        if self.rules.sends_idontwant && is_useful && host.missing() <= host.swarm().chunks / 2 {
            for &peer in mesh {
                self.link(peer, host);
            }
            let peers: Vec<NodeId> = self.links.keys().copied().collect();
            for peer in peers {
                self.tell_needs(peer, host);
            }
        } else if is_news_to_sender {
            self.tell_needs(arrival.from, host);
        }
    }

    fn validated(&mut self, arrival: Arrival, mesh: &[NodeId], host: &mut Host<'_, '_>) -> Option<u32> {
        match arrival.reception {
            Reception::Redundant => return None,
            Reception::Decoded => (self.is_seed, self.pieces) = (true, Vec::new()),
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
                Message::IWant(Vec::new()).send(from, host);
            }
            Message::IWant(_) => self.serve(&[from], host),
            Message::Needs { missing, received } => {
                self.link(from, host).enough = if missing == 0 { 0 } else { received + missing };
                match missing {
                    0 => host.cancel_chunks(from, |_, _| true),
                    _ => host.when_ready(Outlet::Connection(from)),
                }
            }
            _ => {}
        }
    }

    fn ready(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        if let Some(payload) = self.choose(peer, host) {
            host.send_chunk(Transport::Tcp, peer, &payload, 0);
            host.when_ready(Outlet::Connection(peer));
        }
    }

    fn forget(&mut self, peer: NodeId) {
        self.links.remove(&peer);
    }

    fn restart(&mut self) {
        self.links.clear();
    }
}
