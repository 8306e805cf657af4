//! A host's attachment to the network: its two access links, and whether it is online.
//!
//! The transports send through the port, and the fabric brings packets to it. It also holds the host's event counter, since both
//! of them schedule events in the host's name.

use super::channel::Channel;
use super::config::Access;
use super::event_queue::EventCounter;
use super::link::Link;
use super::turns::Turns;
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
    /// Whether other people send through the same modem. The host cannot see their queue, and is not held back by it.
    pub shares_its_modem: bool,
    pub downlink: Link,
    /// The random loss in front of the downlink.
    pub channel: Channel,
    pub turns: Turns,
    /// The part of what the uplink has taken that belongs to background flows.
    pub background_bytes: u64,
}

impl Port {
    pub(super) fn new(id: NodeId, access: Access, counter: EventCounter, channel: Channel) -> Self {
        Self {
            id,
            uplink: Link::new(access.uplink),
            last_arrival: 0,
            session: 0,
            is_captured: false,
            shares_its_modem: false,
            counter,
            is_online: true,
            downlink: Link::new(access.downlink),
            channel,
            turns: Turns::default(),
            background_bytes: 0,
        }
    }

    /// The bytes that the uplink has taken from the host itself, with those that have yet to leave.
    pub(super) fn own_bytes(&self) -> u64 {
        self.uplink.accepted_bytes() - self.background_bytes
    }
}
