//! Writes one host's packets as a capture file. Packets carry no bytes, so it holds only their headers.

use std::io::{self, Write};
use std::time::Duration;

use etherparse::TcpOptionElement::{
    MaximumSegmentSize, Noop, SelectiveAcknowledgement, SelectiveAcknowledgementPermitted, Timestamp, WindowScale,
};
use etherparse::{IpNumber, Ipv4Header, TcpHeader, UdpHeader};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriteError, PcapWriter};

use super::observer::{Captured, Observer};
use super::segment::{ConnectionId, Position, Purpose, Segment};
use super::time::MILLISECOND;
use crate::model::{NodeId, Tick};
use crate::util::random::mix;

/// Every host's port. Wireshark has no dissector for it.
const PORT: u16 = 50_505;
const IP_HEADER: u16 = Ipv4Header::MIN_LEN as u16;
const TIME_TO_LIVE: u8 = 64;
/// With a window field of 65535, this offers 1 GiB.
const WINDOW_SCALE: u8 = 14;

/// An observer that writes the packets that one host sends and receives.
pub(crate) struct Capture<W: Write> {
    host: NodeId,
    mtu: u16,
    /// After an error, nothing more is written.
    writer: io::Result<PcapWriter<W>>,
    headers: Vec<u8>,
}

impl<W: Write> Capture<W> {
    pub(crate) fn new(output: W, host: NodeId, mtu: u16) -> Self {
        let header = PcapHeader {
            datalink: DataLink::RAW,
            ts_resolution: PcapTsResolution::NanoSecond,
            endianness: pcap_file::Endianness::Little,
            ..PcapHeader::default()
        };
        Self { host, mtu, writer: PcapWriter::with_header(output, header).map_err(io_error), headers: Vec::new() }
    }

    /// Flushes the output, or returns the first error.
    pub(crate) fn finish(self) -> io::Result<W> {
        let mut output = self.writer?.into_inner();
        output.flush()?;
        Ok(output)
    }

    fn write(&mut self, at: Tick, packet: &Captured<'_>) -> io::Result<()> {
        let Ok(writer) = &mut self.writer else { return Ok(()) };
        let protocol = if packet.segment.is_some() { IpNumber::TCP } else { IpNumber::UDP };
        let length = packet.bytes - IP_HEADER;
        let ip = Ipv4Header::new(length, TIME_TO_LIVE, protocol, address(packet.from), address(packet.to))
            .map_err(io::Error::other)?;
        self.headers.clear();
        ip.write(&mut self.headers)?;
        if let Some(segment) = packet.segment {
            let mut tcp = tcp_header(segment, self.mtu)?;
            let payload = vec![0; usize::from(length) - tcp.header_len()];
            tcp.checksum = tcp.calc_checksum_ipv4(&ip, &payload).map_err(io::Error::other)?;
            tcp.write(&mut self.headers)?;
        } else {
            UdpHeader { source_port: PORT, destination_port: PORT, length, checksum: 0 }.write(&mut self.headers)?;
        }
        let record = PcapPacket::new(Duration::from_nanos(at), packet.bytes.into(), self.headers.as_slice());
        writer.write_packet(&record.map_err(io::Error::other)?).map(drop).map_err(io_error)
    }
}

impl<W: Write> Observer for Capture<W> {
    fn captures(&self, host: NodeId) -> bool {
        host == self.host
    }

    fn packet(&mut self, at: Tick, packet: &Captured<'_>) {
        if let Err(error) = self.write(at, packet) {
            self.writer = Err(error);
        }
    }
}

fn io_error(error: PcapWriteError) -> io::Error {
    match error {
        PcapWriteError::Io(cause) | PcapWriteError::FieldWriteFailed(_, cause) => cause,
        other => io::Error::other(other),
    }
}

/// The source is 10.0.0.1, and the peers follow it.
fn address(node: NodeId) -> [u8; 4] {
    let [_, a, b, c] = (node.index() as u32 + 1).to_be_bytes();
    [10, a, b, c]
}

/// The number of a byte of the stream that `end` sends. The SYN has the number before the first.
fn sequence_number(end: ConnectionId, position: Position) -> u32 {
    (mix(end.serial.get().into()) as u32).wrapping_add(position.byte)
}

fn tcp_header(segment: &Segment, mtu: u16) -> io::Result<TcpHeader> {
    let Segment { source, target, purpose, start, sent_at, feedback } = *segment;
    let is_syn = matches!(purpose, Purpose::Syn | Purpose::SynAck);
    let number = if is_syn {
        sequence_number(source, Position::default()).wrapping_sub(1)
    } else {
        sequence_number(source, start)
    };
    let mut header = TcpHeader::new(PORT, PORT, number, u16::MAX);
    header.syn = is_syn;
    header.fin = purpose == Purpose::Fin;
    header.rst = purpose == Purpose::Reset;
    let stamp = |time: Tick| (time / MILLISECOND + 1) as u32;
    let timestamp = Timestamp(stamp(sent_at), target.map_or(0, |_| stamp(feedback.echo)));
    let mut options = if is_syn {
        let mss = MaximumSegmentSize(mtu - IP_HEADER - TcpHeader::MIN_LEN as u16);
        vec![mss, SelectiveAcknowledgementPermitted, timestamp, Noop, WindowScale(WINDOW_SCALE)]
    } else {
        vec![Noop, Noop, timestamp]
    };
    if let Some(target) = target {
        let number = |position| sequence_number(target, position);
        header.ack = true;
        header.acknowledgment_number = number(feedback.next);
        let mut edges = feedback.sacks().iter().map(|block| (number(block.start), number(block.end)));
        if let Some(first) = edges.next() {
            options.extend([Noop, Noop, SelectiveAcknowledgement(first, [edges.next(), edges.next(), None])]);
        }
    }
    header.set_options(&options).map_err(io::Error::other)?;
    Ok(header)
}
