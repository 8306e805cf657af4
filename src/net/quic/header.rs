//! What a QUIC packet says.

use crate::model::Tick;
use crate::net::config::{QUIC_HEADER, UDP_HEADER};

/// A datagram with the first packet of a handshake is padded to this size (RFC 9000, section 14.1), without IP and UDP headers.
const HANDSHAKE_PAYLOAD: u16 = 1200;
/// An ACK frame has four numbers, and two more for each gap (RFC 9000, section 19.3).
const ACK_BYTES: u16 = 6;
const GAP_BYTES: u16 = 2;

#[derive(Clone, Copy, Debug)]
pub(in crate::net) struct Header {
    /// Tells the connection from the earlier ones of the host that opened it.
    pub(super) connection: u32,
    pub(super) frame: Frame,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Frame {
    /// The two halves of the handshake. The answer names the try that it is for.
    Hello {
        sent_at: Tick,
    },
    Welcome {
        echo: Tick,
    },
    /// So many bytes of the datagram in this slot of the fabric.
    Datagram {
        number: u64,
        slot: u32,
        bytes: u16,
    },
    /// A packet that only asks for an acknowledgement.
    Ping {
        number: u64,
    },
    Ack(AckFrame),
}

/// Tells of the newest packet that has arrived, of the 63 before it, and of all since the last gap.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct AckFrame {
    pub largest: u64,
    /// Bit `i` is set if the packet `largest - i` has arrived.
    pub arrived: u64,
    /// Every packet from this one up to `largest` has arrived.
    pub unbroken_from: u64,
    /// How long the receiver has held the acknowledgement of `largest` back.
    pub delay: Tick,
}

impl AckFrame {
    pub(super) fn covers(&self, number: u64) -> bool {
        let Some(age) = self.largest.checked_sub(number) else { return false };
        number >= self.unbroken_from || (age < u64::BITS.into() && self.arrived >> age & 1 == 1)
    }

    fn gaps(&self) -> u16 {
        let first_of_each_range = self.arrived & !(self.arrived << 1);
        first_of_each_range.count_ones().saturating_sub(1) as u16
    }
}

impl Header {
    /// The slot of the datagram that it carries a part of.
    pub(in crate::net) fn datagram(&self) -> Option<u32> {
        match self.frame {
            Frame::Datagram { slot, .. } => Some(slot),
            _ => None,
        }
    }

    pub(super) fn wire_bytes(&self, mtu: u16) -> u16 {
        let bytes = match self.frame {
            Frame::Hello { .. } | Frame::Welcome { .. } => UDP_HEADER + HANDSHAKE_PAYLOAD,
            Frame::Datagram { bytes, .. } => QUIC_HEADER + bytes,
            Frame::Ping { .. } => QUIC_HEADER,
            Frame::Ack(ack) => QUIC_HEADER + ACK_BYTES + GAP_BYTES * ack.gaps(),
        };
        bytes.min(mtu)
    }
}
