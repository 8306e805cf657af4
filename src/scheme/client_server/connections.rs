//! One node of `client-server` over TCP: each peer has a connection to the source and to each mirror.
//!
//! It works as a download manager does with HTTP ranges. Each server is given a range of the file, and one that has
//! sent its range takes over a part of another's. The source and the mirrors are the listed servers, which every peer
//! knows beforehand. A peer that has lost them all looks for a stand-in: a peer that has finished.
//!
//! So a node may be first a peer and then a server. It has both sides, and this file hands each event to one of them.

use std::rc::Rc;

use super::jobs::{Job, first_jobs};
use super::messages::{Host, Message};
use super::peer::{PeerSide, is_waiting};
use super::server::ServerSide;
use crate::model::{NodeId, Swarm};
use crate::protocol::{Arrival, Outlet, Protocol, Protocols};
use crate::util::log::log_decision;

/// The protocol for every node.
pub(super) fn protocols(swarm: &Swarm) -> Protocols<'static> {
    let listed: Rc<[NodeId]> = swarm.servers().filter(|&id| swarm.node(id).uplink > 0.0).collect();
    Protocols::new(move |_| ClientServerNode {
        listed: Rc::clone(&listed),
        has_started: false,
        server: ServerSide::default(),
        peer: PeerSide::new(Rc::clone(&listed)),
    })
}

struct ClientServerNode {
    /// The source and the mirrors that have an uplink.
    listed: Rc<[NodeId]>,
    has_started: bool,
    server: ServerSide,
    peer: PeerSide,
}

impl Protocol for ClientServerNode {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        let is_start_of_run = !self.has_started && host.is_founder(host.id());
        self.has_started = true;
        self.server.drop_all_jobs();
        if is_waiting(host) {
            self.peer.start(host);
            return;
        }
        // Only a listed server has anything to do unasked.
        let own_job = first_jobs(&self.listed, host).into_iter().find(|&(server, _)| server == host.id());
        let Some((_, job)) = own_job else { return };
        if is_start_of_run {
            self.server.serve_founders(&job, host);
        } else {
            log_decision!(DEBUG, host, "tells all receivers that it is online");
            for peer in host.swarm().receivers() {
                Message::HasFile.send(peer, host);
            }
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        if let Outlet::Connection(peer) = outlet {
            self.server.write(peer, host);
        }
    }

    /// Nothing is relayed, so a peer acts on a chunk as soon as it arrives and not once it is processed.
    fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_>) {}

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        self.peer.on_chunk(arrival, host);
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Get { request, chunks } => self.server.serve(from, Job { request, chunks }, host),
            Message::StopAt(end) => self.server.stop_at(from, end, host),
            Message::Probe if host.has_file() && host.forwards() => Message::HasFile.send(from, host),
            Message::HasFile if is_waiting(host) => self.peer.on_has_file(from, host),
            Message::Probe | Message::HasFile => {}
        }
    }

    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_>) {
        if is_waiting(host) {
            self.peer.poll(host);
        }
    }

    fn closed(&mut self, other: NodeId, host: &mut Host<'_, '_>) {
        self.server.drop_job(other);
        if is_waiting(host) {
            self.peer.on_closed(other, host);
        }
    }
}
