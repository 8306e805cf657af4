//! The settings that only the packet engine uses.

use super::kinds::named;
use super::units::Seconds;

named! {
    /// How the packet engine carries a message.
    #[non_exhaustive]
    pub enum Transport {
        Udp = "udp", "Paced datagrams, which may be lost";
        Tcp = "tcp", "A reliable connection under congestion control";
        QuicDatagram = "quic-datagram", "Datagrams under congestion control, which are acknowledged but never sent again";
    }
}

named! {
    pub(crate) enum CongestionKind {
        NewReno = "newreno", "RFC 5681";
        Cubic = "cubic", "RFC 9438";
        Bbr = "bbr", "BBR, version 1";
    }
}

named! {
    /// Whose rules TCP follows.
    pub(crate) enum Stack {
        Linux = "linux", "RACK, tail-loss probes, undoing, HyStart and pacing";
        Classic = "classic", "RFC 6675, as in ns-3";
    }
}

named! {
    /// Where the queue of a node's uplink is.
    pub(crate) enum UplinkQueue {
        Modem = "modem", "Outside the host, where it drops when full";
        Host = "host", "In the host's own interface, where it holds connections back";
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
    pub stack: Stack,
    pub uplink_queue: UplinkQueue,
    /// In segments; `None` stands for connections that are open and warm.
    pub initial_window: Option<u32>,
    /// Whether messages take no time and no bandwidth, to show what late news costs.
    pub has_instant_messages: bool,
}

impl Transport {
    /// Bytes of IPv4 and transport headers in each packet; for TCP, with timestamps. QUIC adds to UDP's a byte of flags, 8 of
    /// the connection's id, 2 of the packet's number, 1 of the frame's type and 16 that authenticate it (RFC 9000, section 17.3).
    pub(crate) const fn header(self) -> u16 {
        match self {
            Transport::Udp => 28,
            Transport::Tcp => 52,
            Transport::QuicDatagram => 56,
        }
    }

    /// Whether a message goes in packets of its own, and is lost if one of them is.
    pub(crate) fn has_datagrams(self) -> bool {
        self != Transport::Tcp
    }

    /// Whether a message may have to wait for a congestion window.
    pub(crate) fn has_congestion_control(self) -> bool {
        self != Transport::Udp
    }
}

impl PacketSettings {
    /// What `bytes` of a stream or of a datagram take on the wire, in bits.
    pub(crate) fn on_the_wire(&self, transport: Transport, bytes: f64) -> f64 {
        let full_packets = bytes / f64::from(self.mtu - transport.header());
        let packets = if transport.has_datagrams() { full_packets.ceil() } else { full_packets };
        8.0 * (bytes + f64::from(transport.header()) * packets)
    }
}
