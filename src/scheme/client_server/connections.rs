//! `client-server` over TCP: one connection from the source to each peer, and nothing else.

use std::collections::BTreeMap;

use crate::code::{Coding, Reception};
use crate::model::{Bits, NodeId, Seconds, Transport};
use crate::protocol::{self, Arrival, Outlet, Payload, Protocol};

type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

/// A peer that has had nothing for this long asks again, since the source may have given up on the connection.
const PATIENCE: Seconds = 60.0;
/// One mebibyte.
const WRITE: Bits = 8.0 * 1_048_576.0;

pub(super) enum Message {
    /// The peer has this many chunks, and wants the rest.
    Get(u32),
    /// Under a rateless code, the peer can decode.
    Enough,
}

#[derive(Default)]
pub(super) struct Connections {
    /// At the source, the next chunk for each peer that it serves.
    next: BTreeMap<NodeId, u32>,
    /// At a peer, the chunks that it has. TCP delivers them in order.
    received: u32,
    received_at_last_look: u32,
}

/// Whether K chunks are sure to be enough, so that the source can stop by itself.
fn is_counted(host: &Host<'_, '_>) -> bool {
    matches!(host.coding(), Coding::Pieces | Coding::Ideal)
}

impl Connections {
    fn serve(&mut self, peer: NodeId, from: u32, host: &mut Host<'_, '_>) {
        self.next.entry(peer).or_insert(from);
        host.when_ready(Outlet::Connection(peer));
    }

    fn ask(&self, host: &mut Host<'_, '_>) {
        host.send(Transport::Tcp, NodeId::SOURCE, 8, Message::Get(self.received));
    }
}

impl Protocol for Connections {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        if host.id() == NodeId::SOURCE {
            let founders: Vec<NodeId> = host.swarm().receivers().filter(|&peer| host.is_founder(peer)).collect();
            founders.into_iter().for_each(|peer| self.serve(peer, 0, host));
        } else if host.swarm().node(host.id()).is_receiver() && !host.has_file() {
            if host.now() > 0.0 {
                self.ask(host);
            }
            host.set_timer(PATIENCE, 0);
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        let Outlet::Connection(peer) = outlet else { return };
        let Some(next) = self.next.get_mut(&peer) else { return };
        // Each write ends in a short segment, so the source writes much at a time where none of it can be wasted.
        let (swarm, first) = (host.swarm(), *next);
        *next = match is_counted(host) {
            true => first.saturating_add((WRITE / swarm.chunk_size()).ceil() as u32).min(swarm.chunks),
            false => first + 1,
        };
        for index in first..*next {
            let payload = if host.coding() == Coding::Pieces { Payload::numbered(index) } else { Payload::FRESH };
            host.send_chunk(Transport::Tcp, peer, &payload, 0);
        }
        if *next > first {
            host.when_ready(outlet);
        }
    }

    fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_>) {}

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        self.received += u32::from(arrival.is_new);
        if arrival.reception == Reception::Decoded && !is_counted(host) {
            host.send(Transport::Tcp, NodeId::SOURCE, 4, Message::Enough);
        }
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Get(received) => self.serve(from, received, host),
            Message::Enough => {
                self.next.remove(&from);
                host.cancel_chunks(from, |_, _| true);
            }
        }
    }

    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_>) {
        if host.has_file() {
            return;
        }
        if std::mem::replace(&mut self.received_at_last_look, self.received) == self.received {
            self.ask(host);
        }
        host.set_timer(PATIENCE, 0);
    }

    fn closed(&mut self, peer: NodeId, _host: &mut Host<'_, '_>) {
        self.next.remove(&peer);
    }
}
