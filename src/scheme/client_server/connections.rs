//! `client-server` over TCP: each peer has a connection to the source and to each mirror.
//!
//! It works as a download manager does with HTTP ranges. Each server is given a range of the file, and one that is through
//! takes over a part of another's. A peer that has lost all its servers looks for a stand-in: a peer with the file.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use crate::code::{Coding, Reception};
use crate::model::{Bits, NodeId, Rate, Seconds, Swarm, Transport};
use crate::protocol::{self, Arrival, Outlet, Payload, Protocol, Protocols, Timer};

type Host<'h, 'a> = protocol::Host<'h, 'a, Message>;

/// A peer that has had nothing for this long asks again, since a server may have given up on the connection.
const PATIENCE: Seconds = 60.0;
/// A peer without a server looks for one this often, and tries so many other peers each time.
const SEEKING_INTERVAL: Seconds = 2.0;
const PEERS_SOUGHT: usize = 32;
/// A server's reset can be lost, and TCP then tries for a quarter of an hour. So a server that sends nothing is
/// called, and it counts as lost after so many calls without an answer.
const UNANSWERED_CALLS: u32 = 5;
/// Both waits grow to this part of the time without a chunk, so that a long outage costs few events.
const IDLE_BACK_OFF: f64 = 1.0 / 128.0;
/// One mebibyte.
const WRITE: Bits = 8.0 * 1_048_576.0;

enum Message {
    /// Asks for these chunks. A repeated request has the same number.
    Get { request: u32, chunks: Range<u32> },
    /// The sender wants nothing from this chunk on.
    StopAt(u32),
    /// The sender has no server.
    Seek,
    /// The sender has the file.
    Here,
}

impl Message {
    fn send(self, to: NodeId, host: &mut Host<'_, '_>) {
        let (transport, bytes) = match self {
            Message::Get { .. } => (Transport::Tcp, 8),
            Message::StopAt(_) => (Transport::Tcp, 4),
            Message::Seek | Message::Here => (Transport::Udp, 1),
        };
        host.send(transport, to, bytes, self);
    }
}

/// A request, and what is left of it: to write at the server, and to receive at the peer.
#[derive(Clone, Default)]
struct Job {
    request: u32,
    chunks: Range<u32>,
}

/// What a peer knows of a node that serves it. A server that has been asked is in doubt until a chunk or a word comes from
/// it, and is called meanwhile. It is lost if too many calls go unanswered, or if its connection ends.
#[derive(Default)]
struct Server {
    job: Job,
    /// Requests and calls that it has not answered since its last chunk.
    unanswered: u32,
    is_lost: bool,
}

struct Connections {
    /// The source and the mirrors that have an uplink.
    listed: Rc<[NodeId]>,
    has_started: bool,
    /// As a server, by peer.
    jobs: BTreeMap<NodeId, Job>,
    /// As a peer.
    servers: BTreeMap<NodeId, Server>,
    last_gain: Seconds,
    timer: Option<Timer>,
    /// How many other peers it has tried.
    sought: usize,
}

pub(super) fn protocols(swarm: &Swarm) -> Protocols<'static> {
    let listed: Rc<[NodeId]> = swarm.servers().filter(|&id| swarm.node(id).uplink > 0.0).collect();
    Protocols::new(move |_| Connections {
        listed: Rc::clone(&listed),
        has_started: false,
        jobs: BTreeMap::new(),
        servers: BTreeMap::new(),
        last_gain: 0.0,
        timer: None,
        sought: 0,
    })
}

/// Whether K chunks are sure to be enough, so that a server can stop by itself.
fn is_counted(host: &Host<'_, '_>) -> bool {
    matches!(host.coding(), Coding::Pieces | Coding::Ideal)
}

fn is_waiting(host: &Host<'_, '_>) -> bool {
    host.swarm().node(host.id()).is_receiver() && !host.has_file()
}

/// A peer's first ranges: the file, shared by uplink among the `listed` servers that were there at the start.
fn first_jobs(listed: &[NodeId], host: &Host<'_, '_>) -> Vec<(NodeId, Job)> {
    let has_founders = listed.iter().any(|&id| host.is_founder(id));
    let weight = |id: NodeId| if host.is_founder(id) || !has_founders { host.swarm().node(id).uplink } else { 0.0 };
    let total: Rate = listed.iter().map(|&id| weight(id)).sum();
    let chunks = if is_counted(host) { host.swarm().chunks } else { u32::MAX };
    let mut before: Rate = 0.0;
    let place = |before: Rate| (f64::from(chunks) * (before / total)).round() as u32;
    let job = |&id: &NodeId| {
        let start = place(before);
        before += weight(id);
        (id, Job { request: 0, chunks: start..place(before) })
    };
    listed.iter().map(job).collect()
}

/// The server's side.
impl Connections {
    fn serve(&mut self, peer: NodeId, job: Job, host: &mut Host<'_, '_>) {
        if !host.forwards() {
            return host.close(peer);
        }
        if self.jobs.get(&peer).is_none_or(|old| old.request != job.request) {
            self.jobs.insert(peer, job);
        }
        host.when_ready(Outlet::Connection(peer));
    }

    fn write(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        let Some(job) = self.jobs.get_mut(&peer).filter(|job| !job.chunks.is_empty()) else { return };
        // Each write ends in a short segment, so a server writes much at a time where none of it can be wasted.
        let count = if is_counted(host) { (WRITE / host.swarm().chunk_size()).ceil() as usize } else { 1 };
        let is_fallback = !host.swarm().has_file(host.id());
        for index in job.chunks.by_ref().take(count) {
            let payload = if host.coding() == Coding::Pieces { Payload::numbered(index) } else { Payload::FRESH };
            host.send_chunk(Transport::Tcp, peer, &payload.by_fallback(is_fallback), index.into());
        }
        host.when_ready(Outlet::Connection(peer));
    }
}

/// The peer's side.
impl Connections {
    fn begin_download(&mut self, host: &mut Host<'_, '_>) {
        let is_first = self.servers.is_empty();
        if is_first {
            // A mirror that comes late has no range until it has said that it is there.
            let server = |(id, job): (NodeId, Job)| {
                let is_lost = job.chunks.is_empty() && !host.is_founder(id);
                (id, Server { is_lost, job, unanswered: u32::from(self.listed.len() > 1) })
            };
            self.servers = first_jobs(&self.listed, host).into_iter().map(server).collect();
        }
        // The servers that were there at the start write to the other founders unasked.
        let is_served_unasked = |id: NodeId| is_first && host.is_founder(host.id()) && host.is_founder(id);
        let asked = self.servers.iter().filter(|&(&id, server)| !server.is_lost && !is_served_unasked(id));
        for (id, chunks) in asked.map(|(&id, server)| (id, server.job.chunks.clone())).collect::<Vec<_>>() {
            self.ask(id, chunks, host);
        }
        if host.now() > 0.0 {
            self.seek(host);
        }
        self.last_gain = host.now();
        self.look_later(host);
    }

    fn ask(&mut self, id: NodeId, chunks: Range<u32>, host: &mut Host<'_, '_>) {
        let server = self.servers.entry(id).or_default();
        let request = server.job.request + 1;
        *server = Server { job: Job { request, chunks: chunks.clone() }, ..Server::default() };
        if !chunks.is_empty() {
            server.unanswered = 1;
            Message::Get { request, chunks }.send(id, host);
            self.look_later(host);
        }
    }

    /// Gives `idle` the end of the longest range. It gets all of that if the server there has missed a call, or is only
    /// a stand-in, and otherwise its share by uplink.
    fn put_to_work(&mut self, idle: NodeId, host: &mut Host<'_, '_>) {
        let swarm = host.swarm();
        let may_relieve = |server: &Server| server.is_lost || swarm.has_file(idle);
        let busy = self.servers.iter_mut().filter(|(_, server)| !server.job.chunks.is_empty() && may_relieve(server));
        let Some((&other, server)) =
            busy.max_by_key(|(_, server)| (server.is_lost, server.unanswered > 1, server.job.chunks.len()))
        else {
            return;
        };
        let [own, others] = [idle, other].map(|id| swarm.node(id).uplink);
        let is_working = server.unanswered <= 1 && !server.is_lost && swarm.has_file(other);
        let share = server.job.chunks.len() as f64 * if is_working { own / (own + others) } else { 1.0 };
        // An odd chunk goes to the faster of the two.
        let taken = if own >= others { share.ceil() } else { share.floor() } as u32;
        if taken == 0 {
            return;
        }
        let end = server.job.chunks.end;
        server.job.chunks.end -= taken;
        let cut = server.job.chunks.end;
        if !server.is_lost {
            Message::StopAt(cut).send(other, host);
        }
        self.ask(idle, cut..end, host);
    }

    fn put_all_to_work(&mut self, host: &mut Host<'_, '_>) {
        let idle = self
            .servers
            .iter()
            .filter(|(_, server)| !server.is_lost && server.unanswered <= 1 && server.job.chunks.is_empty());
        for id in idle.map(|entry| *entry.0).collect::<Vec<_>>() {
            self.put_to_work(id, host);
        }
    }

    fn has_no_server(&self) -> bool {
        self.servers.values().all(|server| server.is_lost)
    }

    fn note_holder(&mut self, holder: NodeId, host: &mut Host<'_, '_>) {
        if self.servers.get_mut(&holder).is_some_and(|server| std::mem::take(&mut server.unanswered) > 0) {
            self.look_later(host);
        }
        let is_in_use =
            self.servers.get(&holder).is_some_and(|server| !server.is_lost && !server.job.chunks.is_empty());
        if is_in_use || !(host.swarm().has_file(holder) || self.has_no_server()) {
            return;
        }
        let server = self.servers.entry(holder).or_default();
        server.is_lost = false;
        match server.job.chunks.clone() {
            rest if rest.is_empty() => self.put_to_work(holder, host),
            rest => self.ask(holder, rest, host),
        }
    }

    fn look_later(&mut self, host: &mut Host<'_, '_>) {
        if let Some(timer) = self.timer.take() {
            host.cancel_timer(timer);
        }
        let has_lost_all = self.listed.iter().all(|id| self.servers[id].is_lost);
        let is_in_doubt = self.servers.values().any(|server| !server.is_lost && server.unanswered > 0);
        let wait = if has_lost_all || is_in_doubt { SEEKING_INTERVAL } else { PATIENCE };
        self.timer = Some(host.set_timer(wait.max(IDLE_BACK_OFF * (host.now() - self.last_gain)), 0));
    }

    /// Calls the listed servers that it has lost. Without any server it also tries the next few peers.
    fn seek(&mut self, host: &mut Host<'_, '_>) {
        let mut called: Vec<NodeId> = self.listed.iter().copied().filter(|id| self.servers[id].is_lost).collect();
        if self.has_no_server() {
            let count = PEERS_SOUGHT.min(host.swarm().peer_count());
            let others = (self.sought..self.sought + count).map(|attempt| host.swarm().peer_before(host.id(), attempt));
            called.extend(others.filter(|&id| id != host.id() && !host.swarm().has_file(id)));
            self.sought += count;
        }
        for id in called {
            Message::Seek.send(id, host);
        }
    }
}

impl Protocol for Connections {
    type Message = Message;

    fn start(&mut self, host: &mut Host<'_, '_>) {
        let is_first = !std::mem::replace(&mut self.has_started, true) && host.is_founder(host.id());
        self.jobs.clear();
        if is_waiting(host) {
            return self.begin_download(host);
        }
        let Some((_, job)) = first_jobs(&self.listed, host).into_iter().find(|job| job.0 == host.id()) else { return };
        for peer in host.swarm().receivers() {
            if !is_first {
                Message::Here.send(peer, host);
            } else if host.is_founder(peer) && host.forwards() {
                self.serve(peer, job.clone(), host);
            }
        }
    }

    fn ready(&mut self, outlet: Outlet, host: &mut Host<'_, '_>) {
        if let Outlet::Connection(peer) = outlet {
            self.write(peer, host);
        }
    }

    fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_>) {}

    fn noticed(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        self.last_gain = host.now();
        let Some(server) = self.servers.get_mut(&arrival.from) else { return };
        // TCP delivers in order, so any other chunk belongs to an earlier request.
        let is_due = !server.job.chunks.is_empty() && u64::from(server.job.chunks.start) == arrival.tag;
        server.job.chunks.start += u32::from(is_due);
        server.unanswered = 0;
        let is_through = is_due && server.job.chunks.is_empty();
        if arrival.reception == Reception::Decoded {
            let busy = self.servers.iter().filter(|(_, server)| !server.is_lost && !server.job.chunks.is_empty());
            for (&id, _) in busy {
                Message::StopAt(0).send(id, host);
            }
        } else if is_through && is_waiting(host) {
            self.put_to_work(arrival.from, host);
        }
    }

    fn message(&mut self, from: NodeId, message: Message, host: &mut Host<'_, '_>) {
        match message {
            Message::Get { request, chunks } => self.serve(from, Job { request, chunks }, host),
            Message::StopAt(end) => {
                self.jobs.entry(from).and_modify(|job| job.chunks.end = end);
                host.cancel_chunks(from, |_, index| index >= end.into());
            }
            Message::Seek if host.has_file() && host.forwards() => Message::Here.send(from, host),
            Message::Here if is_waiting(host) => self.note_holder(from, host),
            Message::Seek | Message::Here => {}
        }
    }

    fn timer(&mut self, _token: u32, host: &mut Host<'_, '_>) {
        if !is_waiting(host) {
            return;
        }
        let is_starved = host.now() - self.last_gain >= PATIENCE;
        let is_in_doubt = |server: &Server| !server.is_lost && (is_starved || server.unanswered > 0);
        for (&id, server) in self.servers.iter_mut().filter(|(_, server)| is_in_doubt(server)) {
            if server.unanswered == 0 {
                let Job { request, chunks } = server.job.clone();
                Message::Get { request, chunks }.send(id, host);
            }
            Message::Seek.send(id, host);
            server.unanswered += 1;
            server.is_lost = server.unanswered > UNANSWERED_CALLS;
        }
        if self
            .servers
            .values()
            .any(|server| (server.is_lost || server.unanswered > 1) && !server.job.chunks.is_empty())
        {
            self.put_all_to_work(host);
        }
        self.seek(host);
        self.look_later(host);
    }

    fn closed(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        self.jobs.remove(&peer);
        if let Some(server) = self.servers.get_mut(&peer).filter(|_| is_waiting(host)) {
            server.is_lost = true;
            self.put_all_to_work(host);
            self.seek(host);
            self.look_later(host);
        }
    }
}
