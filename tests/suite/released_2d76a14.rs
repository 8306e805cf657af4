//! Programs and files of the release 2d76a14. Neither this file nor `tests/fixtures/2d76a14` may ever be edited.

use fountainsim::*;

use crate::common::*;

#[allow(dead_code)]
#[path = "../fixtures/2d76a14/examples/chain.rs"]
mod chain;
#[allow(dead_code)]
#[path = "../fixtures/2d76a14/examples/mutualcast.rs"]
mod mutualcast;
#[allow(dead_code)]
#[path = "../fixtures/2d76a14/examples/own_command.rs"]
mod own_command;

#[test]
fn its_protocol_is_a_pipeline() {
    let text =
        "file = {size='1448 kB',chunks=1000}\nsource.uplink = '10 Mbit/s'\npeers = [{count=5,uplink='20 Mbit/s'}]
        network.latency = '10 ms'\ntransport.initial_window = 'inf'";
    let last = chain::last_finish(&Scenario::parse(text).unwrap()).unwrap().unwrap();
    assert_near(last, 1.2 + 5.0 * 0.01 + 4.0 * 0.0006, 1e-3);
}

#[test]
fn its_controller_fills_every_uplink() {
    // Twenty copies of 8.192 Mbit over 30 Mbit/s.
    assert_near(mutualcast::last_finish(20, 1000).unwrap().unwrap(), 20.0 * 8.192 / 30.0, 0.03);
}

#[test]
fn its_scheme_and_code_run_from_a_registry() {
    let scenario = swarm(1.0, 1000, "{count=4,uplink=1}").under("batches");
    let registry = own_command::registry().unwrap();
    let sum = |scenario: &Scenario| {
        Simulation::with_registry(scenario, &registry).unwrap().run().unwrap().summary.weighted_sum_time
    };
    // Each new seed adds an uplink, so the finishes are at 1, 3/2, 11/6 and 25/12.
    assert_near(sum(&scenario.fluid()), 77.0 / 12.0, 1e-9);
    assert_near(sum(&scenario.set("code", "{kind='padded',extra=0.1}")), 1.1 * 77.0 / 12.0, 0.01);
}

/// States its needs method by method, and sends nothing, with messages that cannot cross threads.
struct Idle;

impl Protocol for Idle {
    type Message = std::rc::Rc<()>;

    fn start(&mut self, _host: &mut Host<'_, '_, Self::Message>) {}

    fn chunk(&mut self, _arrival: Arrival, _host: &mut Host<'_, '_, Self::Message>) {}
}

impl Scheme for Idle {
    fn build(&self, _setup: &Setup) -> Result<Driver<'static>> {
        Ok(Driver::Protocol(Protocols::new(|_| Idle)))
    }

    fn takes(&self, coding: Coding) -> bool {
        coding == Coding::Rateless
    }

    fn default_code(&self) -> &'static str {
        "lt"
    }

    fn engines(&self) -> &[Engine] {
        &[Engine::Packet]
    }

    fn transports(&self, _coding: Coding) -> &[Transport] {
        &[Transport::Tcp]
    }

    fn required_chunk_size(&self) -> Option<Bits> {
        Some(8e3)
    }

    fn is_best_effort(&self) -> bool {
        true
    }

    fn is_static(&self) -> bool {
        true
    }

    fn takes_parts(&self) -> bool {
        true
    }
}

#[test]
fn a_scheme_that_overrides_single_methods_is_heeded() {
    let entry = Entry::<dyn Scheme>::new("idle", "Sends nothing", |_| Ok(Box::new(Idle)));
    let registry = Registry::default().with_scheme(entry).unwrap();
    let text =
        "engine = 'packet'\nfile.size = '50 kB'\nsource.uplink = '1 Mbit/s'\npeers = [{count=1,uplink='1 Mbit/s'}]";
    let scenario = Scenario::parse(text).unwrap().under("idle");
    let run = |scenario: &Scenario| Simulation::with_registry(scenario, &registry)?.run();
    let summary = run(&scenario).unwrap().summary;
    assert_eq!((summary.code.as_str(), summary.transport.as_deref()), ("lt", Some("tcp")));
    assert_eq!((summary.chunks, summary.status), (50, RunStatus::Complete));
    assert!(run(&scenario.fluid()).is_err() && run(&scenario.set("code.kind", "none")).is_err());
    assert!(!Idle.replans() && Idle.takes_mirrors());
}

#[test]
fn its_packet_run_opens_and_its_sweep_resumes() {
    let (desk, fixtures) = (Desk::new(), repository().join("tests/fixtures/2d76a14"));
    assert_eq!(desk.script(&format!("cp -r '{}'/. .", fixtures.display())).status, 0);
    let stored = desk.read("run/summary.json");
    desk.expect(0, "report run");
    assert_has(&desk.read("run/report.html"), &["bittorrent", "packet"]);
    assert_eq!(desk.read("run/summary.json"), stored);
    assert_eq!(desk.json("run run/scenario.toml --out again")["finished"], 4);

    let journal = desk.read("half-done/journal.jsonl");
    let sweep = desk.json("sweep half-done.toml --out half-done");
    assert!(sweep["resumed"] == 2 && sweep["complete"] == 4, "{sweep}");
    let runs = desk.rows("half-done/runs.csv");
    for line in journal.lines().skip(1) {
        let old: serde_json::Value = serde_json::from_str(line).unwrap();
        assert_eq!(old["summary"]["mean_time"], number(&runs[old["run"].as_u64().unwrap() as usize], "mean_time"));
    }
}
