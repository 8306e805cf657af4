//! One node of gossipsub, held to the specification's rules while the test plays its peers.

use std::rc::Rc;

use super::messages::{FRAME, Message};
use super::node::{GossipNode, Topic};
use super::overlay::InitialOverlay;
use super::profile::Profile;
use super::rules::GossipRules;
use crate::model::{NodeId, Seconds, Transport};
use crate::protocol::{Payload, TestHost};
use crate::scheme::clients::Client;
use crate::{Scenario, Simulation};

const NODE: NodeId = NodeId::new(1);
/// With the author, these two are the node's mesh.
const MESH: [NodeId; 2] = [NodeId::new(2), NodeId::new(3)];
/// A peer outside the mesh.
const OUTSIDER: NodeId = NodeId::new(4);

const RULES: GossipRules = GossipRules {
    client: Client::named("specification"),
    profile: Profile::of_specification(),
    overrules_client: false,
    degree: 3,
    degree_low: 3,
    degree_high: 3,
    connections: 4,
    subscribes_first: false,
    heartbeat: 1.0,
    gossips: true,
    floods: true,
    sends_idontwant: true,
    cancels_queued: false,
    sends_per_piece: 4,
};

fn simulation() -> Simulation {
    let text = "engine = 'packet'\nfile.size = '5 kB'\nsource.uplink = '1 Gbit/s'\nnetwork.latency = '10 ms'
        controller.kind = 'gossipsub'\npeers = [{count=4,uplink='1 Gbit/s'}]";
    Simulation::new(&Scenario::parse(text).unwrap()).unwrap()
}

fn started(simulation: &Simulation) -> TestHost<'_, GossipNode> {
    let mesh = vec![NodeId::SOURCE, MESH[0], MESH[1]];
    let peers = [mesh.clone(), vec![OUTSIDER]].concat();
    let overlay = InitialOverlay { founders: Vec::new(), peers: vec![vec![], peers], meshes: vec![vec![], mesh] };
    let topic = Topic { rules: RULES, overlay, layout: simulation.setup().layout(), is_warm: false };
    let mut test = simulation.test_host(FRAME).unwrap();
    test.start(NODE, GossipNode::new(Rc::new(topic), NODE));
    test
}

fn publish(test: &mut TestHost<'_, GossipNode>) {
    test.host(NodeId::SOURCE).send_chunk(Transport::Tcp, NODE, &Payload::numbered(0), 0);
}

#[test]
fn a_message_goes_to_the_mesh_alone_and_after_an_idontwant() {
    let simulation = simulation();
    let mut test = started(&simulation);
    publish(&mut test);
    test.advance_to(0.1).unwrap();
    for member in MESH {
        let inbox = test.take_inbox(member);
        let [(told_at, NODE, Message::IDontWant(0))] = inbox.messages[..] else { panic!("expected one IDONTWANT") };
        let [(sent_at, _)] = inbox.chunks[..] else { panic!("expected one copy") };
        // Two hops of 10 ms, and next to no time on the links.
        assert!(0.02 < told_at && told_at < sent_at && sent_at < 0.021);
    }
    assert!(test.take_inbox(OUTSIDER).chunks.is_empty());
    assert!(test.take_inbox(NodeId::SOURCE).chunks.is_empty());
}

#[test]
fn a_peer_that_has_said_idontwant_gets_no_copy() {
    let simulation = simulation();
    let mut test = started(&simulation);
    Message::IDontWant(0).send(NODE, &mut test.host(MESH[0]));
    publish(&mut test);
    test.advance_to(0.1).unwrap();
    assert_eq!(MESH.map(|member| test.take_inbox(member).chunks.len()), [0, 1]);
}

#[test]
fn a_message_is_announced_at_three_heartbeats_and_sent_on_request() {
    let simulation = simulation();
    let mut test = started(&simulation);
    publish(&mut test);
    test.advance_to(10.0).unwrap();
    let messages = test.take_inbox(OUTSIDER).messages;
    assert!(messages.iter().all(|(_, _, message)| matches!(message, Message::IHave(items) if items == &[0])));
    let gaps: Vec<Seconds> = messages.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    assert!(gaps.len() == 2 && gaps.iter().all(|gap| (gap - RULES.heartbeat).abs() < 1e-6), "{gaps:?}");

    Message::IWant(vec![0]).send(NODE, &mut test.host(OUTSIDER));
    test.advance_to(11.0).unwrap();
    assert_eq!(test.take_inbox(OUTSIDER).chunks.len(), 1);
}

#[test]
fn only_what_is_lacking_is_asked_for() {
    let simulation = simulation();
    let mut test = started(&simulation);
    let requests_after_an_offer = |test: &mut TestHost<'_, GossipNode>, until: Seconds| {
        Message::IHave(vec![0]).send(NODE, &mut test.host(OUTSIDER));
        test.advance_to(until).unwrap();
        let messages = test.take_inbox(OUTSIDER).messages;
        messages.iter().filter(|(_, _, message)| matches!(message, Message::IWant(_))).count()
    };
    assert_eq!(requests_after_an_offer(&mut test, 1.0), 1);
    publish(&mut test);
    test.advance_to(2.0).unwrap();
    assert_eq!(requests_after_an_offer(&mut test, 3.0), 0);
}

#[test]
fn a_full_mesh_prunes_a_graft() {
    let simulation = simulation();
    let mut test = started(&simulation);
    Message::Graft.send(NODE, &mut test.host(OUTSIDER));
    test.advance_to(5.0).unwrap();
    assert!(matches!(test.take_inbox(OUTSIDER).messages[..], [(_, NODE, Message::Prune)]));
}

#[test]
fn a_pruned_mesh_is_refilled_from_other_peers_at_the_next_heartbeat() {
    let simulation = simulation();
    let mut test = started(&simulation);
    Message::Prune.send(NODE, &mut test.host(MESH[0]));
    test.advance_to(5.0).unwrap();
    let [(grafted_at, NODE, Message::Graft)] = test.take_inbox(OUTSIDER).messages[..] else { panic!("no GRAFT") };
    assert!(grafted_at < RULES.heartbeat + 0.021);
    assert!(test.take_inbox(MESH[0]).messages.is_empty());
}
