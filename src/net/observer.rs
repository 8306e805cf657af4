//! Watching a network without changing what it does.
//!
//! A traced run has an observer, which writes down windows and queues and captures the packets of chosen hosts.

use super::segment::Segment;
use crate::model::{LinkId, NodeId, Seconds, Tick};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum QueueId {
    Uplink(NodeId),
    Downlink(NodeId),
    Core(LinkId),
}

/// The state of one direction of a connection. Windows are in segments, and may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct FlowSample {
    pub cwnd: f64,
    pub ssthresh: f64,
    pub srtt: Option<Seconds>,
}

/// A packet as it leaves or reaches a host.
pub(crate) struct Captured<'a> {
    pub from: NodeId,
    pub to: NodeId,
    /// Its length on the wire.
    pub bytes: u16,
    /// Its TCP header; `None` for UDP.
    pub(super) segment: Option<&'a Segment>,
}

/// Is told what happens in a network. Calls come in order of time.
pub(crate) trait Observer {
    /// A flow's window or threshold has changed, or it has its first round-trip time.
    fn window(&mut self, _at: Tick, _from: NodeId, _to: NodeId, _sample: FlowSample) {}

    /// A packet has joined a queue or been dropped at it, and `waiting` are behind the one being sent.
    fn queue(&mut self, _at: Tick, _queue: QueueId, _waiting: usize) {}

    /// Whether to be told of this host's packets. It is asked once.
    fn captures(&self, _host: NodeId) -> bool {
        false
    }

    fn packet(&mut self, _at: Tick, _packet: &Captured<'_>) {}
}
