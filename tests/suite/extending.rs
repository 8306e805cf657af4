//! Controllers, planners and codes written outside the crate.

use fountainsim::{
    Chunk, Code, Coding, Context, Controller, ErrorKind, NodeId, Plan, Planner, Reception, RunStatus, Simulation,
    State, Symbol, TestBed, Transfer,
};

use crate::common::*;

#[path = "../../examples/mutualcast.rs"]
#[allow(dead_code)]
mod tutorial;

#[test]
fn the_tutorials_controller_finishes_when_ns3_does() {
    for (peers, expected) in [(100, "8.127693"), (1000, "8.998502")] {
        assert_eq!(format!("{:.6}", tutorial::last_finish(peers, 1000).unwrap().unwrap()), expected);
    }
}

/// Has `.0` send `.1` to `.2` for ever.
struct Stubborn(usize, Chunk, usize);

impl Controller for Stubborn {
    fn next(&mut self, node: NodeId, _context: &mut Context<'_>) -> Option<Transfer> {
        (node.index() == self.0).then(|| Transfer::new(self.1, NodeId::new(self.2)).last_hop())
    }
}

fn pair(code: &str) -> Simulation {
    Simulation::new(&swarm(1.0, 4, "{count=2,uplink=1}").set("code.kind", code)).unwrap()
}

#[test]
fn the_engine_refuses_what_a_node_cannot_send() {
    let cases = [
        ("none", Stubborn(1, Chunk::piece(0), 2), "does not hold"),
        ("none", Stubborn(0, Chunk::piece(4), 1), "does not hold"),
        ("ideal", Stubborn(1, Chunk::FRESH, 2), "cannot encode"),
        ("none", Stubborn(0, Chunk::FRESH, 1), "the code is `none`"),
        ("none", Stubborn(0, Chunk::piece(0), 3), "not another peer"),
    ];
    for (code, controller, cause) in cases {
        let error = pair(code).custom().controller("stubborn", controller).run().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Controller);
        assert_has(error.message(), &[cause]);
    }
}

#[test]
fn a_duplicate_counts_for_nothing_and_endless_ones_end_the_run() {
    let outcome = pair("none").custom().controller("stubborn", Stubborn(0, Chunk::piece(0), 1)).run().unwrap();
    assert_eq!((outcome.summary.status, outcome.peers[0].useful), (RunStatus::Stalled, 1));
    assert_has(&outcome.diagnosis.unwrap(), &["peer 1", "25.0%", "keeps sending"]);
}

/// Sends to the first waiting peer at this rate.
struct Fixed(f64);

impl Planner for Fixed {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let mut plan = Plan::new([(NodeId::SOURCE, self.0)]);
        state.nodes(fountainsim::Status::Downloading).take(1).for_each(|peer| plan.send_direct(peer, self.0));
        plan
    }
}

#[test]
fn a_planner_runs_in_both_engines_and_cannot_exceed_a_link() {
    let scenario = swarm(1.0, 1000, "{count=2,uplink=1}");
    let run = |scenario: &fountainsim::Scenario, rate: f64| {
        Simulation::new(scenario).unwrap().custom().planner("fixed", Fixed(rate)).run()
    };
    assert_near(run(&scenario.fluid(), 0.5).unwrap().summary.weighted_sum_time, 6.0, 1e-12);
    assert_near(run(&scenario, 0.5).unwrap().summary.weighted_sum_time, 6.0, 1e-3);
    assert_has(run(&scenario.fluid(), 2.0).unwrap_err().message(), &["exceeds the uplink of the source"]);
    assert_near(run(&scenario, 2.0).unwrap().summary.weighted_sum_time, 3.0, 1e-3);
}

/// Peer 1 relays to peer 2, which its audience lists twice.
struct Stutter;

impl Planner for Stutter {
    fn plan(&mut self, _state: &State<'_>) -> Plan {
        let (mut plan, [relay, other]) = (Plan::new([(NodeId::SOURCE, 1.0)]), [1, 2].map(NodeId::new));
        plan.relay([(relay, 1.0)], fountainsim::Audience::new([(other, 1.0); 2]));
        plan
    }

    fn is_static(&self) -> bool {
        true
    }
}

#[test]
fn a_peer_that_an_audience_lists_twice_gains_once() {
    let simulation = Simulation::new(&swarm(1.0, 100, "{count=2,uplink=4}")).unwrap();
    let outcome = simulation.custom().planner("stutter", Stutter).run().unwrap();
    // It finishes with the first copy of the last chunk.
    assert_eq!((outcome.peers[1].useful, outcome.peers[1].received), (100, 199));
}

/// Needs twice the file.
struct Wasteful([u32; 3]);

impl Code for Wasteful {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.0[peer.index()] += 1;
        if self.0[peer.index()] == 8 { Reception::Decoded } else { Reception::Useful }
    }
}

#[test]
fn a_code_decides_when_a_peer_has_enough() {
    let summary = pair("ideal").custom().code("wasteful", Wasteful([0; 3])).run().unwrap().summary;
    assert_eq!((summary.code.as_str(), summary.overhead), ("wasteful", Some(1.0)));
}

/// Sets alarms 1 to 4, cancels two of them, and sends one chunk for each that rings.
#[derive(Default)]
struct Sleeper {
    rung: Vec<(u64, f64)>,
    owed: usize,
}

impl Controller for Sleeper {
    fn start(&mut self, context: &mut Context<'_>) {
        let latency = context.latency(NodeId::SOURCE, NodeId::new(1));
        let alarms = [(1, 2.0 + latency), (2, 1.0), (3, 2.0 + latency), (4, 900.0)]
            .map(|(token, time)| context.set_alarm_for(token, time));
        [1, 3].into_iter().for_each(|at| context.cancel_alarm(alarms[at]));
    }

    fn alarm_for(&mut self, token: u64, context: &mut Context<'_>) {
        self.rung.push((token, context.now()));
        self.owed += 1;
        context.wake(NodeId::SOURCE);
    }

    fn next(&mut self, node: NodeId, _context: &mut Context<'_>) -> Option<Transfer> {
        self.owed = self.owed.checked_sub(1).filter(|_| node == NodeId::SOURCE)?;
        Some(Transfer::new(Chunk::FRESH, NodeId::new(1)))
    }

    fn report(&mut self, findings: &mut fountainsim::Findings) {
        findings.set("tokens", self.rung.iter().fold(0.0, |digits, rung| 10.0 * digits + rung.0 as f64));
    }
}

#[test]
fn alarms_ring_in_order_unless_cancelled_with_or_without_an_engine() {
    // The pair is 0.25 apart by the key, and 0.5 more by the link.
    let text = "file = {size=1,chunks=4}\nsource = {uplink=1,node='a'}\npeers = [{count=1,uplink=1,node='b'}]\nnetwork.latency = 0.25\ntopology.file = 'links.csv'";
    let scenario =
        fountainsim::Scenario::parse(text).unwrap().with_file("links.csv", b"from,to,capacity,latency\na,b,1,0.5\n");
    let simulation = Simulation::new(&scenario).unwrap();
    let mut bed = TestBed::start(Sleeper::default(), simulation.setup(), Coding::Ideal);
    bed.advance_to(2.7);
    assert!(bed.ask(NodeId::SOURCE).unwrap().is_none());
    bed.advance_to(1000.0);
    assert_eq!(bed.controller().rung, [(1, 2.75), (3, 2.75)]);
    assert_eq!(bed.take_wakes(), [(NodeId::SOURCE, 2.75); 2]);

    // Two chunks leave, the second crosses the link, and the cancelled alarm does not prolong the run.
    let summary = simulation.custom().controller("sleeper", Sleeper::default()).run().unwrap().summary;
    assert_eq!((summary.number("tokens"), summary.end_time), (Some(13.0), 2.75 + 0.5 + 0.25 + 0.75));
}

/// Sends each chunk to a random peer.
struct Scatter;

impl Controller for Scatter {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        (node == NodeId::SOURCE)
            .then(|| Transfer::new(Chunk::FRESH, NodeId::new(1 + context.random().below(2))).last_hop())
    }
}

#[test]
fn a_controllers_random_stream_follows_the_seed() {
    let draws = |seed: u64| {
        let simulation = Simulation::new(&swarm(1.0, 4, "{count=2,uplink=1}").set("seed", seed)).unwrap();
        let mut bed = TestBed::start(Scatter, simulation.setup(), Coding::Ideal);
        (0..400).map(|_| bed.ask(NodeId::SOURCE).unwrap().unwrap().to().index()).collect::<Vec<_>>()
    };
    assert!(draws(1) == draws(1) && draws(1) != draws(2));
    // Three standard deviations of a fair coin.
    assert!(draws(1).iter().sum::<usize>().abs_diff(600) <= 30);
}

/// Has peer 1 claim to hold a piece that it lacks.
struct Boastful;

impl Controller for Boastful {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        Stubborn(1, Chunk::piece(0), 2).next(node, context).map(Transfer::held)
    }
}

#[test]
fn a_verified_run_refuses_a_false_claim_to_hold_a_chunk() {
    let error = pair("none").custom().controller("boastful", Boastful).verify(true).run().unwrap_err();
    assert_has(error.message(), &["does not hold"]);
}
