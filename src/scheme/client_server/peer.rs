//! The peer's side of `client-server` over TCP: keeping its servers at work, and replacing those that fail.
//!
//! Each server has one job, and no two jobs overlap. A lost server keeps its job until it returns or another takes the
//! job over.
//!
//! A server that has been asked is in doubt until a chunk or an answer comes from it, and the peer probes it at each
//! poll meanwhile. Once a poll finds it still in doubt it counts as unresponsive, and an idle server that is no slower may
//! take its whole job. Any idle server may do so once the other has been silent for longer than it would need for that job,
//! at the pace at which it has served this peer before.
//! A server is lost if too many probes go unanswered, or if its connection ends.

use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use super::jobs::{Job, first_jobs};
use super::messages::{Host, Message};
use crate::code::Reception;
use crate::model::{NodeId, Seconds, Transport};
use crate::protocol::{Arrival, Timer};
use crate::util::log::log_decision;

/// A peer that has had nothing for this long asks again, since a server may have given up on the connection.
const IDLE_TIMEOUT: Seconds = 60.0;
/// A peer polls this often while a server is in doubt or idle, or while it has lost all listed servers.
const PROBE_INTERVAL: Seconds = 2.0;
/// A peer without a server probes so many other peers at each poll.
const PEERS_PER_PROBE: usize = 32;
/// A server's reset can be lost, and TCP then tries for a quarter of an hour. So a server that sends nothing is probed,
/// and it counts as lost once more than so many requests and probes are unanswered.
const MOST_UNANSWERED: u32 = 5;
/// The wait for the next poll grows to this part of the time without a chunk, so that a long outage costs few events.
const IDLE_BACK_OFF: f64 = 1.0 / 128.0;
/// A node has only the poll timer, so its token is never read.
const ONLY_TIMER: u32 = 0;

/// Whether the node wants the file and does not have it yet.
pub(super) fn is_waiting(host: &Host<'_, '_>) -> bool {
    host.swarm().node(host.id()).is_receiver() && !host.has_file()
}

/// What a peer knows of a node that serves it.
#[derive(Default)]
struct KnownServer {
    job: Job,
    /// The requests and probes sent to the server since it was last heard from.
    unanswered: u32,
    /// When its last chunk came, or when it was given its job if that is later.
    silent_since: Seconds,
    is_lost: bool,
    /// When it was given its job, and how many chunks of that have come.
    asked_at: Seconds,
    chunks_sent: u32,
    /// The mean time that its chunks have taken, once any has come.
    pace: Option<Seconds>,
}

impl KnownServer {
    fn new(job: Job, now: Seconds) -> Self {
        Self { job, silent_since: now, asked_at: now, ..Self::default() }
    }

    fn has_job(&self) -> bool {
        !self.job.chunks.is_empty()
    }

    /// Whether the peer is waiting to hear from the server, and has not given up on it.
    fn is_in_doubt(&self) -> bool {
        !self.is_lost && self.unanswered > 0
    }

    /// Whether more is unanswered than the request itself, which may just be on its way.
    fn has_missed_a_poll(&self) -> bool {
        self.unanswered > 1
    }

    /// Whether the server can be counted on to do a job.
    fn is_responsive(&self) -> bool {
        !self.is_lost && !self.has_missed_a_poll()
    }

    /// Whether the server has a job and is not lost, so that it may be sending.
    fn has_live_job(&self) -> bool {
        !self.is_lost && self.has_job()
    }

    /// Whether the server has a job that it cannot be counted on to do.
    fn has_stranded_job(&self) -> bool {
        !self.is_responsive() && self.has_job()
    }

    /// Whether the server could take over a job.
    fn is_idle(&self) -> bool {
        self.is_responsive() && !self.has_job()
    }
}

pub(super) struct PeerSide {
    /// The source and the mirrors that have an uplink.
    listed: Rc<[NodeId]>,
    /// All listed servers, from the first start on, and every stand-in that the peer has turned to.
    servers: BTreeMap<NodeId, KnownServer>,
    /// When the last chunk came, or when the peer last came online if that is later.
    last_chunk: Seconds,
    poll_timer: Option<Timer>,
    /// How many other peers it has probed in search of a stand-in.
    peers_probed: usize,
}

impl PeerSide {
    pub(super) fn new(listed: Rc<[NodeId]>) -> Self {
        Self { listed, servers: BTreeMap::new(), last_chunk: 0.0, poll_timer: None, peers_probed: 0 }
    }

    /// Begins the download, or resumes it after the peer has been offline.
    pub(super) fn start(&mut self, host: &mut Host<'_, '_>) {
        let is_first_start = self.servers.is_empty();
        if is_first_start {
            // With several servers each begins in doubt, so that another soon takes the job of one that is silent.
            let unanswered = u32::from(self.listed.len() > 1);
            for (id, job) in first_jobs(&self.listed, host) {
                // A mirror that comes late has no range until it has said that it is there.
                let is_lost = job.chunks.is_empty() && !host.is_founder(id);
                self.servers.insert(id, KnownServer { unanswered, is_lost, ..KnownServer::new(job, host.now()) });
            }
        }
        // The servers that were there at the start write to the other founders unasked.
        let serves_unasked = |id: NodeId| is_first_start && host.is_founder(host.id()) && host.is_founder(id);
        let to_ask = self.servers.iter().filter(|&(&id, server)| !server.is_lost && !serves_unasked(id));
        let requests: Vec<(NodeId, Range<u32>)> = to_ask.map(|(&id, server)| (id, server.job.chunks.clone())).collect();
        for (id, chunks) in requests {
            self.request(id, chunks, host);
        }
        if host.now() > 0.0 {
            self.search_for_servers(host);
        }
        self.last_chunk = host.now();
        self.schedule_poll(host);
    }

    /// Counts a chunk towards its server's job, and finds the server more work if that job is done.
    pub(super) fn on_chunk(&mut self, arrival: &Arrival, host: &mut Host<'_, '_>) {
        self.last_chunk = host.now();
        let Some(server) = self.servers.get_mut(&arrival.from) else { return };
        server.unanswered = 0;
        server.silent_since = host.now();
        // TCP delivers in order, so any other chunk belongs to an earlier request.
        let is_next_of_job = server.has_job() && u64::from(server.job.chunks.start) == arrival.tag;
        if is_next_of_job {
            server.job.chunks.start += 1;
            server.chunks_sent += 1;
            server.pace = Some((host.now() - server.asked_at) / f64::from(server.chunks_sent));
        }
        let completes_job = is_next_of_job && !server.has_job();
        if arrival.reception == Reception::Decoded {
            self.stop_all_servers(host);
        } else if completes_job && is_waiting(host) {
            self.put_to_work(arrival.from, host);
        }
    }

    /// Handles word that `holder` is online with the file. A listed server is always put to use, and a stand-in only if
    /// the peer has no other server.
    pub(super) fn on_has_file(&mut self, holder: NodeId, host: &mut Host<'_, '_>) {
        if let Some(server) = self.servers.get_mut(&holder)
            && server.unanswered > 0
        {
            server.unanswered = 0;
            self.schedule_poll(host);
        }
        let is_in_use = self.servers.get(&holder).is_some_and(KnownServer::has_live_job);
        let is_wanted = host.swarm().has_file(holder) || self.has_no_server();
        if is_in_use || !is_wanted {
            return;
        }
        log_decision!(DEBUG, host, "counts on {holder} as a server");
        let server = self.servers.entry(holder).or_default();
        server.is_lost = false;
        if server.has_job() {
            let rest = server.job.chunks.clone();
            self.request(holder, rest, host);
        } else {
            self.put_to_work(holder, host);
        }
    }

    /// Handles the end of the connection to `id`, which is lost if it was a server.
    pub(super) fn on_closed(&mut self, id: NodeId, host: &mut Host<'_, '_>) {
        let Some(server) = self.servers.get_mut(&id) else { return };
        log_decision!(DEBUG, host, "gives up on {id}, whose connection has ended");
        server.is_lost = true;
        self.put_all_to_work(host);
        self.search_for_servers(host);
        self.schedule_poll(host);
    }

    /// Handles the timer: probes silent servers, moves stranded jobs, and looks for servers that may have come back.
    pub(super) fn poll(&mut self, host: &mut Host<'_, '_>) {
        self.probe_silent_servers(host);
        if self.servers.values().any(KnownServer::has_stranded_job) || self.has_an_idle_server() {
            self.put_all_to_work(host);
        }
        self.search_for_servers(host);
        self.schedule_poll(host);
    }

    fn schedule_poll(&mut self, host: &mut Host<'_, '_>) {
        if let Some(timer) = self.poll_timer.take() {
            host.cancel_timer(timer);
        }
        let has_lost_all_listed = self.listed.iter().all(|id| self.servers[id].is_lost);
        let has_doubts = self.servers.values().any(KnownServer::is_in_doubt);
        let may_have_to_act = has_lost_all_listed || has_doubts || self.has_an_idle_server();
        let wait = if may_have_to_act { PROBE_INTERVAL } else { IDLE_TIMEOUT };
        let back_off = IDLE_BACK_OFF * (host.now() - self.last_chunk);
        self.poll_timer = Some(host.set_timer(wait.max(back_off), ONLY_TIMER));
    }

    /// Makes `chunks` the job of the server `id`, under a new request number, and asks for them if there are any.
    fn request(&mut self, id: NodeId, chunks: Range<u32>, host: &mut Host<'_, '_>) {
        let server = self.servers.entry(id).or_default();
        let request = server.job.request + 1;
        let job = Job { request, chunks: chunks.clone() };
        *server = KnownServer { pace: server.pace, ..KnownServer::new(job, host.now()) };
        if server.has_job() {
            log_decision!(DEBUG, host, "asks {id} for chunks {chunks:?}");
            server.unanswered = 1;
            Message::Get { request, chunks }.send(id, host);
            self.schedule_poll(host);
        }
    }

    /// Gives the server `idle` the end of another server's job. It relieves a lost server first, then an unresponsive
    /// one, and otherwise the one with the longest job. A stand-in relieves only lost servers.
    ///
    /// It takes the whole job if the other cannot be counted on or is only a stand-in, and otherwise its share by uplink.
    fn put_to_work(&mut self, idle: NodeId, host: &mut Host<'_, '_>) {
        let swarm = host.swarm();
        let idle_pace = self.servers.get(&idle).and_then(|server| server.pace);
        let may_relieve = |server: &KnownServer| server.has_job() && (server.is_lost || swarm.has_file(idle));
        let urgency = |server: &KnownServer| (server.is_lost, server.has_missed_a_poll(), server.job.chunks.len());
        let candidates = self.servers.iter_mut().filter(|(_, server)| may_relieve(server));
        let Some((&busy, server)) = candidates.max_by_key(|(_, server)| urgency(server)) else { return };

        let idle_uplink = swarm.node(idle).uplink;
        let busy_uplink = swarm.node(busy).uplink;
        let best_pace = host.chunk_time(Transport::Tcp, idle_uplink);
        // The idle server has others to serve too. If no server has shown how much that costs, they may be every peer.
        let pace = idle_pace.or(server.pace).unwrap_or(swarm.peer_count() as f64 * best_pace);
        let whole_job = server.job.chunks.len() as f64 * pace.max(best_pace);
        let is_overdue = host.now() - server.silent_since > whole_job + host.round_trip(idle) + host.round_trip(busy);
        let is_outdone = server.has_missed_a_poll() && idle_uplink >= busy_uplink;
        let keeps_a_share = !server.is_lost && !is_overdue && !is_outdone && swarm.has_file(busy);
        let part = if keeps_a_share { idle_uplink / (idle_uplink + busy_uplink) } else { 1.0 };
        let share = server.job.chunks.len() as f64 * part;
        // An odd chunk goes to the faster of the two.
        let count = if idle_uplink >= busy_uplink { share.ceil() } else { share.floor() } as u32;
        if count == 0 {
            // The next poll looks again, in case the other server stops.
            self.schedule_poll(host);
            return;
        }
        let moved = server.job.chunks.end - count..server.job.chunks.end;
        log_decision!(DEBUG, host, "moves chunks {moved:?} from {busy} to {idle}");
        server.job.chunks.end = moved.start;
        if !server.is_lost {
            Message::StopAt(moved.start).send(busy, host);
        }
        self.request(idle, moved, host);
    }

    fn put_all_to_work(&mut self, host: &mut Host<'_, '_>) {
        let idle: Vec<NodeId> = self.servers.iter().filter(|(_, server)| server.is_idle()).map(|(&id, _)| id).collect();
        for id in idle {
            self.put_to_work(id, host);
        }
    }

    fn stop_all_servers(&self, host: &mut Host<'_, '_>) {
        for (&id, server) in &self.servers {
            if server.has_live_job() {
                log_decision!(DEBUG, host, "has the file, and tells {id} to stop");
                Message::StopAt(0).send(id, host);
            }
        }
    }

    /// Whether a listed server waits for work while another has some.
    fn has_an_idle_server(&self) -> bool {
        self.listed.iter().any(|id| self.servers[id].is_idle()) && self.servers.values().any(KnownServer::has_job)
    }

    fn has_no_server(&self) -> bool {
        self.servers.values().all(|server| server.is_lost)
    }

    /// Probes the servers that are in doubt. After a timeout without any chunk, all that are not lost are in doubt.
    fn probe_silent_servers(&mut self, host: &mut Host<'_, '_>) {
        let has_timed_out = host.now() - self.last_chunk >= IDLE_TIMEOUT;
        for (&id, server) in &mut self.servers {
            let needs_probe = server.is_in_doubt() || (has_timed_out && !server.is_lost);
            if !needs_probe {
                continue;
            }
            if server.unanswered == 0 {
                let Job { request, chunks } = server.job.clone();
                log_decision!(DEBUG, host, "has timed out, and asks {id} again for chunks {chunks:?}");
                Message::Get { request, chunks }.send(id, host);
            }
            log_decision!(DEBUG, host, "probes {id}, which is silent");
            Message::Probe.send(id, host);
            server.unanswered += 1;
            if server.unanswered > MOST_UNANSWERED {
                log_decision!(DEBUG, host, "gives up on {id}, which does not answer");
                server.is_lost = true;
            }
        }
    }

    /// Probes the listed servers that the peer has lost. Without any server it also probes the next few peers.
    fn search_for_servers(&mut self, host: &mut Host<'_, '_>) {
        let mut to_probe: Vec<NodeId> = self.listed.iter().copied().filter(|id| self.servers[id].is_lost).collect();
        if self.has_no_server() {
            log_decision!(DEBUG, host, "has no server, and probes other peers for a stand-in");
            let swarm = host.swarm();
            let count = PEERS_PER_PROBE.min(swarm.peer_count());
            let attempts = self.peers_probed..self.peers_probed + count;
            let others = attempts.map(|attempt| swarm.peer_before(host.id(), attempt));
            to_probe.extend(others.filter(|&id| id != host.id() && !swarm.has_file(id)));
            self.peers_probed += count;
        }
        for id in to_probe {
            log_decision!(TRACE, host, "probes {id} in search of a server");
            Message::Probe.send(id, host);
        }
    }
}
