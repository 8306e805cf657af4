//! One node under the coordinator's rules, while the test plays the others.

use super::messages::{Message, Report};
use super::node::{CoordinatedNode, HEADER, Shared};
use super::term::Term;
use super::timing::{MISSED_MESSAGES, Timing};
use crate::model::{NodeId, Plan, Rate, Seconds, Status};
use crate::plan::{Planner, State};
use crate::protocol::TestHost;
use crate::{Scenario, Simulation};

const FIRST: NodeId = NodeId::new(1);
const SECOND: NodeId = NodeId::new(2);
const MIRROR: NodeId = NodeId::new(3);
const LINK: Rate = 1e7;
const PACKET_BITS: f64 = 8.0 * 1500.0;

type Test<'a> = TestHost<'a, CoordinatedNode<'a>>;

/// Has one seed send each waiting peer as many Mbit/s as its number says.
struct ByNumber(NodeId);

impl Planner for ByNumber {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let mut plan = Plan::new([(self.0, LINK)]);
        for peer in state.nodes(Status::Downloading) {
            plan.send_direct(peer, 1e6 * peer.index() as f64);
        }
        plan
    }
}

fn simulation() -> Simulation {
    let text = "engine = 'packet'\nfile.size = '300 MB'\nsource.uplink = '10 Mbit/s'\nnetwork.latency = '10 ms'
        peers = [{count=2,uplink='10 Mbit/s'}, {count=1,uplink='10 Mbit/s',holds=[0,1]}]";
    Simulation::new(&Scenario::parse(text).unwrap()).unwrap()
}

/// Starts `node` under a plan in which `seed` sends. Returns the heartbeat too.
fn started(simulation: &Simulation, node: NodeId, seed: NodeId) -> (Test<'_>, Seconds) {
    let shared = Shared::new(Box::new(ByNumber(seed)), true, simulation.setup());
    let mut test = simulation.test_host(HEADER).unwrap();
    test.start(node, CoordinatedNode::new(&shared));
    (test, Timing::new(simulation.setup()).heartbeat)
}

/// The report of a peer that is well, and has had a chunk since its last.
fn report(serial: u32, interval: Seconds) -> Report {
    Report {
        serial,
        session: 1,
        status: Status::Downloading,
        missing: 100_000,
        useful_chunks: serial,
        version: 0,
        uplink: LINK,
        downlink: f64::INFINITY,
        interval,
        questions: 0,
    }
}

fn tell(test: &mut Test<'_>, from: NodeId, report: Report) {
    Message::Report(report).send(NodeId::SOURCE, &mut test.host(from));
}

#[test]
fn a_seed_keeps_to_the_planned_rates() {
    let simulation = simulation();
    let (mut test, _) = started(&simulation, NodeId::SOURCE, NodeId::SOURCE);
    test.advance_to(2.01).unwrap();
    for (peer, rate) in [(FIRST, 1e6), (SECOND, 2e6)] {
        let chunks = test.take_inbox(peer).chunks.len() as f64;
        assert!((chunks - 2.0 * rate / PACKET_BITS).abs() < 2.0, "{chunks}");
    }
}

#[test]
fn a_peer_whose_reports_stop_is_given_up_and_served_again_once_it_is_heard() {
    let simulation = simulation();
    let (mut test, heartbeat) = started(&simulation, NodeId::SOURCE, NodeId::SOURCE);
    for serial in 1..=20 {
        tell(&mut test, FIRST, report(serial, heartbeat));
        test.advance_to(f64::from(serial) * heartbeat).unwrap();
    }
    let mut last_chunk = |peer: NodeId| test.take_inbox(peer).chunks.last().unwrap().0 / heartbeat;
    assert!(last_chunk(FIRST) > 19.9);
    // Beyond the missed reports, it allows two heartbeats for an exchange, and looks only once in each.
    let missed = f64::from(MISSED_MESSAGES);
    assert!((missed + 2.0..missed + 3.5).contains(&last_chunk(SECOND)));

    tell(&mut test, SECOND, report(1, heartbeat));
    test.advance_to(21.0 * heartbeat).unwrap();
    assert!(!test.take_inbox(SECOND).chunks.is_empty());
}

#[test]
fn a_report_that_has_been_overtaken_changes_nothing() {
    let simulation = simulation();
    let (mut test, heartbeat) = started(&simulation, NodeId::SOURCE, NodeId::SOURCE);
    tell(&mut test, FIRST, Report { status: Status::Offline, ..report(2, heartbeat) });
    tell(&mut test, FIRST, report(1, heartbeat));
    test.advance_to(heartbeat).unwrap();
    // The source stops one latency after the farewell has left, and its last chunk takes another.
    assert!(test.take_inbox(FIRST).chunks.iter().all(|&(time, _)| time < 0.025));
}

#[test]
fn an_assignment_is_repeated_until_it_is_acknowledged() {
    let simulation = simulation();
    let (mut test, heartbeat) = started(&simulation, NodeId::SOURCE, MIRROR);
    let mut versions_sent_while_it_holds = |version: u32, serials: std::ops::Range<u32>| {
        for serial in serials {
            tell(&mut test, FIRST, report(serial, heartbeat));
            tell(&mut test, SECOND, report(serial, heartbeat));
            let own = Report { status: Status::Seeding, missing: 0, version, ..report(serial, heartbeat) };
            tell(&mut test, MIRROR, own);
            test.advance_to(f64::from(serial) * heartbeat).unwrap();
        }
        let version_of = |(_, _, message)| match message {
            Message::Assignment { version, .. } => Some(version),
            _ => None,
        };
        test.take_inbox(MIRROR).messages.into_iter().filter_map(version_of).collect::<Vec<_>>()
    };
    let unacknowledged = versions_sent_while_it_holds(0, 1..12);
    assert!(unacknowledged.len() >= 3 && unacknowledged.iter().all(|&version| version == 1), "{unacknowledged:?}");
    versions_sent_while_it_holds(1, 12..13);
    assert!(versions_sent_while_it_holds(1, 13..30).is_empty());
}

#[test]
fn a_peer_that_hears_nothing_asks_and_then_seeks_another_coordinator() {
    let simulation = simulation();
    let (mut test, heartbeat) = started(&simulation, FIRST, NodeId::SOURCE);
    test.advance_to(20.0 * heartbeat).unwrap();
    let messages = test.take_inbox(NodeId::SOURCE).messages;
    assert!((19..=20).contains(&messages.len()));
    let is_question = |message: &Message| matches!(message, Message::Report(report) if report.questions > 0);
    let first_question = messages.iter().find(|(_, _, message)| is_question(message)).unwrap().0 / heartbeat;
    let missed = f64::from(MISSED_MESSAGES);
    assert!((missed..missed + 1.1).contains(&first_question), "{first_question}");

    let (sought_at, _, Message::Seek(Term::FIRST)) = test.take_inbox(MIRROR).messages[0] else { panic!("no search") };
    assert!((sought_at / heartbeat - first_question - missed).abs() < 0.01);
}

#[test]
fn a_peer_follows_the_latest_term_and_corrects_an_older_one() {
    let simulation = simulation();
    let (mut test, _) = started(&simulation, FIRST, NodeId::SOURCE);
    let later = Term::FIRST.next(MIRROR);
    Message::Announce(later).send(FIRST, &mut test.host(MIRROR));
    test.advance_to(0.021).unwrap();
    assert!(matches!(test.take_inbox(MIRROR).messages[..], [(_, FIRST, Message::Report(_))]));

    Message::Seek(Term::FIRST).send(FIRST, &mut test.host(SECOND));
    test.advance_to(0.042).unwrap();
    assert!(matches!(test.take_inbox(SECOND).messages[..], [(_, FIRST, Message::Announce(term))] if term == later));
}
