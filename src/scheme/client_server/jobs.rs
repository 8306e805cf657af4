//! Jobs: the ranges of the file that servers send to a peer.
//!
//! A server and its peer each keep a copy of their job. Both can compute the first jobs from what they know beforehand.
//! So between founders, the nodes that were there when the run began, the first chunks need no request.

use std::ops::Range;

use super::messages::Host;
use crate::code::Coding;
use crate::model::{NodeId, Rate};

/// A request, and what is left of it: to write at the server, and to receive at the peer.
#[derive(Clone, Default)]
pub(super) struct Job {
    /// The request's number, by which a server tells a repeated request from a new one.
    pub request: u32,
    pub chunks: Range<u32>,
}

/// Whether the file's number of chunks is sure to be enough to decode, so that a server can stop by itself.
pub(super) fn is_chunk_count_known(host: &Host<'_, '_>) -> bool {
    matches!(host.coding(), Coding::Pieces | Coding::Ideal)
}

/// A peer's first job for each of the `listed` servers. The file is shared by uplink among those that are founders, or
/// among all if none is.
pub(super) fn first_jobs(listed: &[NodeId], host: &Host<'_, '_>) -> Vec<(NodeId, Job)> {
    let has_founders = listed.iter().any(|&id| host.is_founder(id));
    let weight = |id: NodeId| if host.is_founder(id) || !has_founders { host.swarm().node(id).uplink } else { 0.0 };
    let total: Rate = listed.iter().map(|&id| weight(id)).sum();
    // Without a known count the ranges are as good as endless, and the peer stops its servers when it has decoded.
    let chunks = if is_chunk_count_known(host) { host.swarm().chunks } else { u32::MAX };
    let boundary = |weight_before: Rate| (f64::from(chunks) * (weight_before / total)).round() as u32;

    let mut jobs = Vec::with_capacity(listed.len());
    let mut weight_before: Rate = 0.0;
    for &server in listed {
        let start = boundary(weight_before);
        weight_before += weight(server);
        jobs.push((server, Job { request: 0, chunks: start..boundary(weight_before) }));
    }
    jobs
}
