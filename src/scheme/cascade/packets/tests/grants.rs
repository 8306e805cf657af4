//! Grants, between one real node and the test. The peer joins late, so that no initial window brings it chunks unasked.

use super::super::super::objective::Objective;
use super::super::instance::{Instance, instances};
use super::super::members::FULL_LOAD;
use super::super::messages::{Grant, HEADER_BYTES, Header, Message, Speed};
use crate::model::{NodeId, Seconds};
use crate::protocol::TestHost;
use crate::{Scenario, Simulation};

const PEER: NodeId = NodeId::new(1);
const CHUNKS: u32 = 8000;
/// The peer's downlink of 12 Mbit/s takes so many packets of 1500 bytes a second.
const DOWNLINK: Speed = 1000.0;

fn simulation() -> Simulation {
    let text = "engine = 'packet'\nfile = {size='11680 kB',chunks=8000}\nsource.uplink = '120 Mbit/s'
        network.latency = '10 ms'\ncontroller.kind = 'cascade'
        peers = [{count=1,uplink='12 Mbit/s',downlink='12 Mbit/s',join='1 s'}]";
    Simulation::new(&Scenario::parse(text).unwrap()).unwrap()
}

fn started(simulation: &Simulation, node: NodeId, at: Seconds) -> TestHost<'_, Instance> {
    let mut test = simulation.test_host(HEADER_BYTES).unwrap();
    test.advance_to(at).unwrap();
    test.start(node, instances(Objective::Mean)(node));
    test
}

fn grant(test: &mut TestHost<'_, Instance>, seen: u32, more: u32, pace: Speed) {
    let grant = Grant { seen, more, pace, missing: CHUNKS, wants_stock: false, lost: Vec::new() };
    Message::Grant(grant).send(NodeId::SOURCE, &mut test.host(PEER));
}

#[test]
fn a_sender_keeps_to_the_pace_and_exceeds_a_grant_by_half_at_most() {
    let simulation = simulation();
    let mut test = started(&simulation, NodeId::SOURCE, 0.0);
    grant(&mut test, 0, 10, 100.0);
    test.advance_to(5.0).unwrap();
    let chunks = test.take_inbox(PEER).chunks;
    let headers: Vec<Header> = chunks.iter().map(|(_, arrival)| Header::of(arrival.tag)).collect();
    assert_eq!(Vec::from_iter(headers.iter().map(|header| header.count)), Vec::from_iter(1..=15));
    assert_eq!([headers[0].quota, headers[9].quota], [9, 0]);
    assert!((chunks[14].0 - chunks[4].0 - 10.0 / 100.0).abs() < 1e-4);
}

#[test]
fn a_grant_replaces_the_one_before_it() {
    let simulation = simulation();
    let mut test = started(&simulation, NodeId::SOURCE, 0.0);
    grant(&mut test, 0, 1000, 100.0);
    grant(&mut test, 0, 10, 100.0);
    test.advance_to(5.0).unwrap();
    assert_eq!(test.take_inbox(PEER).chunks.len(), 15);
    // The next grant counts from what the receiver has seen.
    grant(&mut test, 15, 4, 100.0);
    test.advance_to(10.0).unwrap();
    assert_eq!(test.take_inbox(PEER).chunks.len(), 6);
}

#[test]
fn a_grant_that_comes_after_done_is_void() {
    let simulation = simulation();
    let mut test = started(&simulation, NodeId::SOURCE, 0.0);
    Message::Done.send(NodeId::SOURCE, &mut test.host(PEER));
    grant(&mut test, 0, 10, 100.0);
    test.advance_to(5.0).unwrap();
    assert!(test.take_inbox(PEER).chunks.is_empty());
}

#[test]
fn a_newcomer_asks_for_a_part_of_the_file_at_the_pace_of_its_downlink_and_asks_again() {
    let simulation = simulation();
    let mut test = started(&simulation, PEER, 1.0);
    test.advance_to(1.011).unwrap();
    let [(_, _, Message::Hello), (_, _, Message::Grant(grant))] = &test.take_inbox(NodeId::SOURCE).messages[..] else {
        panic!("expected a call for peers and a grant")
    };
    assert_eq!((grant.seen, grant.more, grant.missing), (0, CHUNKS / 8, CHUNKS));
    // Beyond the full load, it counts on its queue to hold 50 packets by the end of the file.
    assert!((grant.pace - (FULL_LOAD + 50.0 / f64::from(CHUNKS)) * DOWNLINK).abs() < 1e-6, "{}", grant.pace);

    // Nothing comes, so it repeats the grant, and waits longer each time.
    test.advance_to(20.0).unwrap();
    let messages = test.take_inbox(NodeId::SOURCE).messages;
    let grants = messages.iter().filter(|(_, _, message)| matches!(message, Message::Grant(_)));
    let times: Vec<Seconds> = grants.map(|&(time, _, _)| time).collect();
    assert!(times[2] - times[1] > times[1] - times[0], "{times:?}");
}
