//! The server's side of `client-server` over TCP.
//!
//! A server has at most one job for each peer. It writes the job's next chunks whenever that peer's connection can take
//! more, and leaves the sharing of its uplink to TCP. It has no timers: noticing a failure is up to the peer.

use std::collections::BTreeMap;

use super::jobs::{Job, is_chunk_count_known};
use super::messages::Host;
use crate::code::Coding;
use crate::model::{Bits, NodeId, Transport};
use crate::protocol::{Outlet, Payload};
use crate::util::log::log_decision;

/// Each write ends in a short segment, so a server writes a mebibyte at a time where none of it can be wasted.
const WRITE_SIZE: Bits = 8.0 * 1_048_576.0;

#[derive(Default)]
pub(super) struct ServerSide {
    /// What is left to write to each peer.
    jobs: BTreeMap<NodeId, Job>,
}

impl ServerSide {
    /// Begins `job` for every receiver that is there at the start of the run, without waiting to be asked.
    pub(super) fn serve_founders(&mut self, job: &Job, host: &mut Host<'_, '_>) {
        for peer in host.swarm().receivers() {
            if host.is_founder(peer) && host.forwards() {
                self.serve(peer, job.clone(), host);
            }
        }
    }

    /// Takes on `job` for `peer`. A repeated request does not start the job again.
    pub(super) fn serve(&mut self, peer: NodeId, job: Job, host: &mut Host<'_, '_>) {
        if !host.forwards() {
            log_decision!(DEBUG, host, "refuses to serve {peer}, and closes the connection");
            host.close(peer);
            return;
        }
        let is_repeated = self.jobs.get(&peer).is_some_and(|old| old.request == job.request);
        if !is_repeated {
            log_decision!(DEBUG, host, "serves chunks {:?} to {peer}", job.chunks);
            self.jobs.insert(peer, job);
        }
        host.when_ready(Outlet::Connection(peer));
    }

    /// Writes the next chunks of `peer`'s job. Each is tagged with its index, by which the peer follows the job.
    pub(super) fn write(&mut self, peer: NodeId, host: &mut Host<'_, '_>) {
        let Some(job) = self.jobs.get_mut(&peer) else { return };
        if job.chunks.is_empty() {
            return;
        }
        let count =
            if is_chunk_count_known(host) { (WRITE_SIZE / host.swarm().chunk_size()).ceil() as usize } else { 1 };
        // What a stand-in sends counts in `fallback_share`.
        let is_stand_in = !host.swarm().has_file(host.id());
        for index in job.chunks.by_ref().take(count) {
            let payload = if host.coding() == Coding::Pieces { Payload::numbered(index) } else { Payload::FRESH };
            host.send_chunk(Transport::Tcp, peer, &payload.by_fallback(is_stand_in), index.into());
        }
        host.when_ready(Outlet::Connection(peer));
    }

    /// Ends `peer`'s job before chunk `end`, and takes back the later chunks that TCP has not begun to send.
    pub(super) fn stop_at(&mut self, peer: NodeId, end: u32, host: &mut Host<'_, '_>) {
        log_decision!(DEBUG, host, "sends {peer} nothing from chunk {end} on");
        if let Some(job) = self.jobs.get_mut(&peer) {
            job.chunks.end = end;
        }
        host.cancel_chunks(peer, |_, index| index >= end.into());
    }

    pub(super) fn drop_job(&mut self, peer: NodeId) {
        self.jobs.remove(&peer);
    }

    pub(super) fn drop_all_jobs(&mut self) {
        self.jobs.clear();
    }
}
