//! The settings that only the packet engine uses.

use super::kinds::named;
use super::units::Seconds;

named! {
    /// How the packet engine carries a message.
    #[non_exhaustive]
    pub enum Transport {
        Udp = "udp", "Paced datagrams, which may be lost";
        Tcp = "tcp", "A reliable connection under congestion control";
    }
}

named! {
    pub(crate) enum CongestionKind {
        NewReno = "newreno", "RFC 5681";
        Cubic = "cubic", "RFC 9438";
    }
}

/// How much may wait at a link, beside the packet that it is sending.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum QueueLimit {
    Packets(u32),
    /// What the link sends in this time at its present rate, and at least one packet.
    Time(Seconds),
    Unlimited,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketSettings {
    pub jitter: Seconds,
    pub buffer: QueueLimit,
    /// In bytes, with headers.
    pub mtu: u16,
    /// The scenario's, or else the scheme's own.
    pub transport: Transport,
    pub congestion: CongestionKind,
    /// In segments; `None` stands for connections that are open and warm.
    pub initial_window: Option<u32>,
    /// Whether messages take no time and no bandwidth, to show what late news costs.
    pub has_instant_messages: bool,
}

impl Transport {
    /// Bytes of IPv4 and transport headers in each packet; for TCP, with timestamps.
    pub(crate) const fn header(self) -> u16 {
        match self {
            Transport::Udp => 28,
            Transport::Tcp => 52,
        }
    }
}

impl PacketSettings {
    /// What `bytes` of a stream or of a datagram take on the wire, in bits.
    pub(crate) fn on_the_wire(&self, transport: Transport, bytes: f64) -> f64 {
        let packets = bytes / f64::from(self.mtu - transport.header());
        8.0 * (bytes
            + f64::from(transport.header()) * if transport == Transport::Udp { packets.ceil() } else { packets })
    }
}
