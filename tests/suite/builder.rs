//! Scenarios built from typed values, held to the same ones written as TOML.

use fountainsim::{Engine, PeerGroup, PerPeer, Scenario, ScenarioBuilder, Setting, Simulation, Transport};

use crate::common::*;

#[test]
fn a_built_scenario_runs_as_its_text_does_and_is_saved_as_text_that_runs_again() {
    let text = "engine = 'packet'\nseed = 7\nstop_time = '90 s'\nfile = {size='200 kB',chunks=150}
        source.uplink = '1.234 Mbit/s'\nnetwork = {latency='2.5 ms',loss=0.01,jitter='0.001 ms'}\ntransport.kind = 'tcp'
        controller.kind = 'static-rateless'\ncode = {kind='lt',header='4 B'}
        [[peers]]\nname = 'homes'\ncount = 5\nuplink = {dist='lognormal',median='1 Mbit/s',sigma=0.5}
        downlink = {dist='uniform',low='4 Mbit/s',high='8 Mbit/s'}\nweight = 2\nlinger = '1.125 s'\njoin = '0.1 s'
        [[peers]]\ncount = 2\nuplink = '2 Mbit/s'\narrivals = {dist='exponential',mean='1 s'}\nlifetime = '1 min'
        [[peers]]\ncount = 1\nuplink = '1 Mbit/s'\nholds = [0, 1]";
    let homes = PeerGroup::new(5, PerPeer::Lognormal { median: 1e6, sigma: 0.5 })
        .name("homes")
        .downlink(PerPeer::Uniform { low: 4e6, high: 8e6 })
        .weight(2.0)
        .linger(1.125)
        .join(0.1);
    let built = ScenarioBuilder::new(1.6e6, 1.234e6)
        .peers(homes)
        .peers(PeerGroup::new(2, 2e6).arrivals(PerPeer::Exponential { mean: 1.0 }).lifetime(60.0))
        .peers(PeerGroup::new(1, 1e6).downlink(f64::INFINITY).set("holds", vec![0, 1]))
        .engine(Engine::Packet)
        .transport(Transport::Tcp)
        .seed(7)
        .stop_time(90.0)
        .chunks(150)
        .latency(2.5e-3)
        .loss(0.01)
        .controller("static-rateless")
        .code("lt")
        .set("code.header", Setting::size(32.0))
        .set("network.jitter", Setting::time(1e-6))
        .build()
        .unwrap();
    let outcome = built.outcome();
    assert_eq!((outcome.summary.unfinished, &outcome.summary), (0, &Scenario::parse(text).unwrap().outcome().summary));

    let desk = Desk::new();
    Simulation::new(&built).unwrap().save(&outcome, desk.path("out")).unwrap();
    assert_eq!(Scenario::load(desk.path("out/scenario.toml")).unwrap().outcome().summary, outcome.summary);
}

#[test]
fn without_units_it_gives_the_papers_numbers() {
    let builder = ScenarioBuilder::new(1.0, 2.0).without_units().peers(PeerGroup::new(4, 1.0));
    let scenario = builder.controller("mutualcast").engine(Engine::Fluid).build().unwrap();
    assert_near(scenario.last(), 4.0 / (2.0 + 4.0), 1e-12);
}

#[test]
fn a_bad_value_is_refused_by_its_key() {
    let with = |group: PeerGroup| ScenarioBuilder::new(8e6, 1e6).peers(group);
    let refusal = |builder: ScenarioBuilder| builder.build().unwrap().refusal();
    assert_has(&refusal(with(PeerGroup::new(2, -1.0))), &["peers.0.uplink"]);
    assert_has(&refusal(with(PeerGroup::new(2, f64::NAN))), &["peers.0.uplink"]);
    assert_has(&refusal(with(PeerGroup::new(2, 1e6)).seed(u64::MAX)), &["seed"]);
    assert_has(&refusal(with(PeerGroup::new(2, 1e6)).set("network.latncy", 0)), &["latncy", "latency"]);
    assert_has(&refusal(ScenarioBuilder::new(8e6, 1e6)), &["peers"]);
}
