//! Other people's endless TCP flows, which share links with the swarm.

use super::node::NodeId;
use super::packets::CongestionKind;
use super::topology::RouterId;

/// Where a background flow begins or ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FlowEnd {
    /// Behind this node's access links.
    Node(NodeId),
    /// At a host with unlimited links of its own, which is attached to this router if there is a topology.
    Stranger(Option<RouterId>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct BackgroundFlow {
    pub from: FlowEnd,
    pub to: FlowEnd,
    pub congestion: CongestionKind,
}
