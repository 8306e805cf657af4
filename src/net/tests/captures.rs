//! What observers are told, and capture files.

use etherparse::{Ipv4Header, TcpHeader};
use pcap_file::pcap::PcapReader;

use super::support::*;
use crate::model::{NodeId, Tick};
use crate::net::*;

/// A datagram, and 200 segments under loss and then a close, as the sender sees them.
fn capture() -> (Vec<u8>, Counters) {
    let mut capture = Capture::new(Vec::new(), A, 1500);
    let mut network = Network::new(Config { loss: independent(0.03), ..three(12.0, 12.0, 10) });
    network.observe(&mut capture);
    network.sockets(A).send_datagram(C, 2000, Class::Data, ());
    network.sockets(A).send_message(B, 200 * MSS, Class::Data, ());
    network.sockets(A).close(B);
    run(&mut network);
    let counters = network.counters();
    drop(network);
    (capture.finish().unwrap(), counters)
}

#[test]
fn a_capture_has_headers_that_add_up() {
    let (file, counters) = capture();
    let mut reader = PcapReader::new(file.as_slice()).unwrap();
    let (mut times, mut sent, mut answers) = (Vec::new(), Vec::new(), Vec::new());
    while let Some(record) = reader.next_packet() {
        let record = record.unwrap();
        let (ip, rest) = Ipv4Header::from_slice(record.data()).unwrap();
        assert_eq!((u32::from(ip.total_len), ip.header_checksum), (record.orig_len(), ip.calc_header_checksum()));
        times.push(record.timestamp());
        if ip.protocol == etherparse::IpNumber::TCP {
            let list = if ip.source == [10, 0, 0, 1] { &mut sent } else { &mut answers };
            list.push((TcpHeader::from_slice(rest).unwrap().0, ip.total_len));
        }
    }
    assert!(times.is_sorted() && sent[0].0.syn && answers[0].0.syn);
    assert_eq!(sent.iter().filter(|sent| sent.1 == 1500).count() as u64, 200 + counters.retransmissions);
    let acknowledged = answers.last().unwrap().0.acknowledgment_number.wrapping_sub(sent[0].0.sequence_number);
    assert_eq!(u64::from(acknowledged), 1 + 200 * MSS + 1);
    assert!(answers.iter().any(|answer| answer.1 == 52 + 12), "one has a SACK block");
}

#[test]
fn a_capture_reports_a_full_disk() {
    let mut room = [0; 100];
    let mut capture = Capture::new(room.as_mut_slice(), A, 1500);
    let mut network = Network::new(three(12.0, 12.0, 10));
    network.observe(&mut capture);
    network.sockets(A).send_datagram(B, 10 * FULL, Class::Data, ());
    run(&mut network);
    drop(network);
    assert_eq!(capture.finish().unwrap_err().kind(), std::io::ErrorKind::WriteZero);
}

#[derive(Default)]
struct Trace {
    windows: Vec<FlowSample>,
    deepest: usize,
}

impl Observer for Trace {
    fn window(&mut self, _: Tick, from: NodeId, _: NodeId, sample: FlowSample) {
        self.windows.extend((from == A).then_some(sample));
    }

    fn queue(&mut self, _: Tick, queue: QueueId, waiting: usize) {
        if queue == QueueId::Downlink(B) {
            self.deepest = self.deepest.max(waiting);
        }
    }
}

/// The path holds 21 packets and the buffer 30, so Reno's window swings between 26 and 52.
#[test]
fn the_sawtooth_peaks_at_the_path_plus_the_buffer() {
    let mut trace = Trace::default();
    let config = Config { buffer: QueueLimit::Packets(30), congestion: Box::new(newreno), ..three(120.0, 12.0, 10) };
    let mut network = Network::new(config);
    network.observe(&mut trace);
    network.sockets(A).send_message(B, 10_000 * MSS, Class::Data, ());
    run(&mut network);
    drop(network);
    let late = &trace.windows[trace.windows.len() / 2..];
    assert_near(late.iter().map(|sample| sample.cwnd).fold(0.0, f64::max), 52.0, 0.05);
    assert_near(late[0].ssthresh, 26.0, 0.05);
    assert_eq!(trace.deepest, 30);
}
