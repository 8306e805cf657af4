//! A host's attachment to the network: its two access links, and whether it is online.
//!
//! The transports send through the port, and the fabric brings packets to it. It also holds the host's event counter, since both
//! of them schedule events in the host's name.

use super::channel::Channel;
use super::config::Access;
use super::event_queue::EventCounter;
use super::link::Link;
use crate::model::{NodeId, Tick};

/// The fields are in this order so that a packet which meets no queue touches only the first and the third cache line.
#[repr(C, align(64))]
pub(super) struct Port {
    pub id: NodeId,
    pub uplink: Link,
    /// When a packet last met the channel. Only bursts of loss need it.
    pub last_arrival: Tick,
    pub counter: EventCounter,
    /// How often the host has gone offline. A packet that entered the downlink in an earlier session is void.
    pub session: u32,
    pub is_online: bool,
    pub is_captured: bool,
    pub downlink: Link,
    /// The random loss in front of the downlink.
    pub channel: Channel,
}

impl Port {
    pub(super) fn new(id: NodeId, access: Access, counter: EventCounter, channel: Channel) -> Self {
        Self {
            id,
            uplink: Link::new(access.uplink),
            last_arrival: 0,
            session: 0,
            is_captured: false,
            counter,
            is_online: true,
            downlink: Link::new(access.downlink),
            channel,
        }
    }
}
