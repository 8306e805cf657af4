//! Controllers, planners and codes written outside the crate.

use fountainsim::{
    Chunk, Code, Context, Controller, ErrorKind, NodeId, Plan, Planner, Reception, RunStatus, Simulation, State,
    Symbol, Transfer,
};

use crate::common::*;

#[path = "../../examples/mutualcast.rs"]
#[allow(dead_code)]
mod tutorial;

#[test]
fn the_tutorials_controller_finishes_when_ns3_does() {
    assert!(include_str!("../../examples/mutualcast.rs").lines().count() < 80);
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
