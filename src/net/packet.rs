//! A packet, as links and queues see it.
//!
//! It is small and can be copied, so that a queue touches little memory. What it carries lies in one of the fabric's pools.

use super::event::Class;
use crate::model::NodeId;

/// Where the fabric keeps what a packet carries.
#[derive(Clone, Copy, Debug)]
pub(super) enum PayloadHandle {
    Datagram(u32),
    Segment(u32),
    Quic(u32),
    /// A segment of another person's flow.
    Background(u32),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Packet {
    pub from: NodeId,
    pub to: NodeId,
    pub payload: PayloadHandle,
    /// Its length on the wire, with its headers.
    pub bytes: u16,
    pub class: Class,
    pub is_resent: bool,
}

impl Packet {
    #[inline(always)]
    pub(super) fn is_background(&self) -> bool {
        matches!(self.payload, PayloadHandle::Background(_))
    }
}

/// What a full uplink does with a packet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Admission {
    DropTail,
    /// The uplink takes it, because its sender paces itself.
    Always,
}
