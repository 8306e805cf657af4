//! A planner written outside the crate sees and does all that a built-in one can.

use fountainsim::{
    Capabilities, Driver, Entry, Findings, NodeId, Outcome, Plan, Planner, Registry, Result, RunStatus, Scenario,
    Scheme, Setup, Simulation, State, Status,
};

use crate::common::*;

const FIRST: NodeId = NodeId::new(1);
const SECOND: NodeId = NodeId::new(2);

struct By<F>(F);

impl<F: FnMut(&State<'_>) -> Plan> Planner for By<F> {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        (self.0)(state)
    }
}

fn run_by(scenario: &Scenario, plan: impl FnMut(&State<'_>) -> Plan) -> Outcome {
    Simulation::new(scenario).unwrap().custom().planner("own", By(plan)).run().unwrap()
}

/// The source serves the first peer that waits, with all of its uplink.
fn one_by_one(state: &State<'_>) -> Plan {
    let uplink = state.swarm.node(NodeId::SOURCE).uplink;
    let mut plan = Plan::new([(NodeId::SOURCE, uplink)]);
    if let Some(peer) = state.nodes(Status::Downloading).next() {
        plan.send_direct(peer, uplink);
    }
    plan
}

#[test]
fn it_sees_the_time_the_regions_and_the_topology() {
    let text = "file.size = '1 MB'\nsource = {uplink='8 Mbit/s',region='west',node='isp1'}
        peers = [{count=2,uplink='8 Mbit/s',region=['west','east'],node=['isp1','isp2']}]
        network.latency = {regions=['west','east'],matrix=[[1,7],[7,1]],unit='ms',round_trip=false}
        topology = {generate='cross-isp',isps=2,default_capacity='50 Mbit/s'}";
    for engine in ["fluid", "chunk", "packet"] {
        let mut first_finish = None;
        run_by(&Scenario::parse(text).unwrap().set("engine", engine), |state| {
            let topology = state.swarm.topology().unwrap();
            let path: Vec<_> = topology.path(NodeId::SOURCE, SECOND).map(|at| topology.links()[at]).collect();
            assert_eq!((path.len(), path[0].capacity, path[0].to), (1, 50e6, topology.router(SECOND)));
            assert_eq!(state.swarm.node(SECOND).region(), Some("east"));
            assert_near(state.latency(NodeId::SOURCE, SECOND), 0.007 + path[0].latency, 1e-12);
            if state.status[FIRST.index()] == Status::Seeding {
                first_finish.get_or_insert(state.now);
            }
            one_by_one(state)
        });
        // A megabyte takes a second, and in packets the headers and the report a little more.
        assert_near(first_finish.unwrap(), 1.0, 0.06);
    }
}

#[test]
fn it_can_wait_for_a_time_of_its_choice_but_not_for_ever() {
    let scenario = swarm(1.0, 100, "{count=2,uplink=1}").fluid();
    let late =
        run_by(&scenario, |state| if state.now < 3.0 { Plan::default().lasting(3.0) } else { one_by_one(state) });
    assert_eq!((late.summary.last_finish, late.warnings), (Some(5.0), Vec::new()));

    let in_packets = scenario.set("engine", "packet").set("scale.size", "1 MB").set("scale.rate", "8 Mbit/s");
    let late =
        run_by(&in_packets, |state| if state.now < 3.0 { Plan::default().lasting(3.0) } else { one_by_one(state) });
    assert_eq!(late.summary.fallback_share, Some(0.0));
    assert_near(late.summary.last_finish.unwrap(), 5.0, 0.05);
    // Each of these pauses is shorter than the engine's wait for a chunk, and all together are longer.
    let very_late =
        run_by(
            &in_packets,
            |state| if state.now < 1000.0 { Plan::default().lasting(100.0) } else { one_by_one(state) },
        );
    assert!((1002.0..1110.0).contains(&very_late.summary.last_finish.unwrap()), "{:?}", very_late.summary);

    let endless = run_by(&scenario, |state| one_by_one(state).lasting(1e-300));
    assert_has(&endless.warnings.concat(), &["have brought nothing"]);
    let never = run_by(&scenario, |_| Plan::default().lasting(1.0));
    assert_eq!(never.summary.status, RunStatus::Stalled);
    assert_has(&never.warnings.concat(), &["have brought nothing"]);
    for duration in [0.0, -1.0, f64::NAN] {
        let outcome = run_by(&scenario, |state| one_by_one(state).lasting(duration));
        assert_eq!(outcome.summary.last_finish, Some(2.0));
        assert_has(&outcome.warnings.concat(), &["not a positive time"]);
    }
}

/// The source feeds the first peer, which passes its stock on to the second.
struct Chain;

impl Planner for Chain {
    fn plan(&mut self, _state: &State<'_>) -> Plan {
        let mut plan = Plan::new([(NodeId::SOURCE, 1.0)]);
        plan.send_direct(FIRST, 1.0);
        plan.send_from_stock(FIRST, SECOND, 0.5);
        plan.lasting(0.1)
    }

    fn is_static(&self) -> bool {
        true
    }

    fn report(&mut self, findings: &mut Findings) {
        findings.set("variant", 2.0);
        findings.add_search_step(1, 3, 0.5, 0.75);
    }
}

impl Scheme for Chain {
    fn build(&self, _setup: &Setup) -> Result<Driver<'static>> {
        Ok(Driver::Planner(Box::new(Chain)))
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::by_edges()
    }
}

#[test]
fn flows_from_stock_are_carried_out_or_the_result_says_that_they_were_not() {
    let registry =
        Registry::default().with_scheme(Entry::new("chain", "a chain", |_| Ok(Box::new(Chain) as _))).unwrap();
    let scenario = swarm(1.0, 500, "{count=2,uplink=1}");
    for engine in ["fluid", "chunk"] {
        let chain = scenario.under("chain").set("engine", engine);
        let outcome = Simulation::with_registry(&chain, &registry).unwrap().run().unwrap();
        assert_near(outcome.summary.weighted_sum_time, 1.0 + 2.0, 0.01);
        assert_eq!((outcome.summary.epochs, outcome.summary.number("variant")), (1, Some(2.0)));
        assert_has(&outcome.warnings.concat(), &["a static planner is asked only once"]);
    }
    let crowd = Simulation::with_registry(&scenario.under("chain").set("peers.0.count", 5001), &registry).unwrap();
    assert_has(crowd.run().unwrap_err().message(), &["at most 5000 peers"]);
    let simulation = Simulation::new(&scenario).unwrap();
    let as_trees = simulation.custom().planner("chain", Chain).run().unwrap();
    assert_has(&as_trees.warnings.concat(), &["sends from stock, which is left out"]);

    let desk = Desk::new();
    simulation.save(&as_trees, desk.path("out")).unwrap();
    assert_eq!(number(&desk.rows("out/convergence.csv")[0], "upper_bound"), 0.75);
}

#[test]
fn stock_that_nobody_has_is_the_planners_fault_and_not_the_simulators() {
    let outcome = run_by(&swarm(0.1, 100, "{count=2,uplink=1}").fluid(), |_| {
        let mut plan = Plan::default();
        plan.send_from_stock(FIRST, SECOND, 1.0);
        plan.send_from_stock(SECOND, FIRST, 1.0);
        plan
    });
    assert_has(&outcome.warnings.concat(), &["below the `best_bound`", "stock that nodes lacked"]);
}

#[test]
fn it_can_say_that_only_a_part_of_a_flow_is_new() {
    let outcome = run_by(&swarm(1.0, 100, "{count=1,uplink=1}").fluid(), |state| {
        one_by_one(state).with_useful_rates(state.swarm, |_| 0.25)
    });
    assert_eq!(outcome.summary.last_finish, Some(4.0));
}

#[test]
fn a_variant_reads_back_as_it_was_written() {
    for variant in ["2", "0.5", "1.10", "inf", "nan", "doubling"] {
        let mut summary = fountainsim::Summary::default();
        summary.variant = Some(variant.into());
        let stored = serde_json::to_string(&summary).unwrap();
        assert_eq!(serde_json::from_str::<fountainsim::Summary>(&stored).unwrap().variant, summary.variant);
    }
}

/// Reports this `fallback_share`.
struct Confessing(f64);

impl Planner for Confessing {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        one_by_one(state)
    }

    fn report(&mut self, findings: &mut Findings) {
        findings.set("fallback_share", self.0);
    }
}

#[test]
fn it_can_report_its_own_fallback_as_a_share() {
    let simulation = Simulation::new(&swarm(1.0, 100, "{count=2,uplink=1}")).unwrap();
    let run = |share| simulation.custom().planner("mine", Confessing(share)).run();
    assert_eq!(run(0.25).unwrap().summary.fallback_share, Some(0.25));
    assert_has(run(25.0).unwrap_err().message(), &["not from 0 to 1"]);
}
