//! The keys of `[transport]` and `[[traffic]]`, as a user meets them.

use fountainsim::{Ack, CongestionControl, DeliveryReport, RunStatus, Scenario, Simulation, Window};

use crate::common::*;

fn parse(text: &str) -> Scenario {
    Scenario::parse(&format!("engine = 'packet'\n{text}")).unwrap()
}

fn mean_over_seeds(scenario: &Scenario, seeds: u32) -> f64 {
    (0..seeds).map(|seed| scenario.set("seed", seed).last()).sum::<f64>() / f64::from(seeds)
}

fn warnings(scenario: &Scenario) -> String {
    Simulation::new(scenario).unwrap().warnings().join("\n")
}

#[test]
fn a_deep_queue_brings_few_needless_repairs() {
    let scenario = parse(
        "file.size = '300 kB'\nsource.uplink = '10 Mbit/s'\npeers = [{count=20,uplink='10 Mbit/s'}]
        controller.kind = 'client-server'\nnetwork = {latency='30 ms',buffer='inf'}",
    );
    let summary = scenario.outcome().summary;
    // The link is full from the end of the handshake on, and a probe for each connection is all that is sent twice.
    assert_near(summary.last_finish.unwrap(), 4.8 * 1500.0 / 1448.0 + 0.09, 0.01);
    assert!(summary.retransmissions.unwrap() <= 40, "{summary:?}");
    assert!(scenario.set("transport.stack", "classic").outcome().summary.retransmissions > Some(200));
}

#[test]
fn the_loss_study_has_the_times_of_real_linux() {
    let scenario = built_in("loss-study").set("network.latency", "100 ms").set("network.loss", 0.01);
    let over = |transport: &str| mean_over_seeds(&scenario.set("transport", transport), 40);
    assert_near(over("{kind='tcp',congestion='cubic'}"), 43.67, 0.12);
    assert_near(over("{kind='tcp',congestion='bbr'}"), 3.771, 0.08);
    // Without control the fountain needs the file with its headers and losses, and one latency.
    let unchecked = over("{kind='udp'}");
    assert_near(unchecked, 2.0 * 1500.0 / 1460.0 / 0.99 + 0.1, 0.02);
    // Under CUBIC it is the loss that sets the rate, whatever is sent in place of a lost packet.
    assert_near(over("{kind='quic-datagram',congestion='cubic'}"), 43.67, 0.25);
    assert!((unchecked..3.771).contains(&over("{kind='quic-datagram',congestion='bbr'}")));
}

#[test]
fn every_scheme_of_the_coordinator_runs_over_quic() {
    let scenario = parse(
        "file.size = '2 MB'\nsource.uplink = '4 Mbit/s'\npeers = [{count=8,uplink='2 Mbit/s',downlink='20 Mbit/s'}]
        network = {latency='10 ms',loss=0.002}",
    );
    for kind in ["client-server", "mutualcast", "static-rateless", "dynamic-rateless", "tree-packing", "sequential"] {
        let over_udp = scenario.under(kind).set("transport.kind", "udp").last();
        for congestion in ["cubic", "bbr"] {
            let transport = format!("{{kind='quic-datagram',congestion='{congestion}'}}");
            let summary = scenario.under(kind).set("transport", transport).outcome().summary;
            assert_eq!((summary.status, summary.transport.as_deref()), (RunStatus::Complete, Some("quic-datagram")));
            // Longer headers and acknowledgements take up to 7% of the uplinks, and the handshakes some time.
            assert!((0.98..1.25).contains(&(summary.last_finish.unwrap() / over_udp)), "{kind}: {summary:?}");
        }
    }
    assert_has(&scenario.under("cascade").set("transport.kind", "quic-datagram").refusal(), &["runs over udp"]);
}

#[test]
fn a_handshake_that_is_lost_again_and_again_brings_in_no_fallback() {
    let scenario =
        built_in("loss-study").set("network.loss", 0.3).set("file.size", "200 kB").set("network.latency", "5 ms");
    let scenario = scenario.set("transport", "{kind='quic-datagram',congestion='bbr'}");
    let runs: Vec<_> = (0..40).map(|seed| scenario.set("seed", seed).outcome().summary).collect();
    // Half of all handshakes fail, so in one run of eight the fourth try is the first to get through, after 7 s.
    assert!(runs.iter().any(|run| run.last_finish.unwrap() > 7.0));
    assert!(runs.iter().all(|run| run.fallback_share == Some(0.0)));
}

const SHARED_DOWNLINK: &str = "file.size = '100 MB'\nsource.uplink = '100 Mbit/s'\ncontroller.kind = 'client-server'
    peers = [{name='homes',count=1,uplink='5 Mbit/s',downlink='10 Mbit/s'}]\nnetwork = {latency='10 ms',jitter='2 ms'}
    traffic = [{from='outside',to='homes'}]";

#[test]
fn a_download_takes_its_share_from_other_flows_and_a_bare_fountain_takes_all() {
    let scenario = parse(SHARED_DOWNLINK);
    let goodput = 10e6 * 1448.0 / 1500.0;
    for flows in [1, 3] {
        let summary = scenario.set("traffic.0.flows", flows).outcome().summary;
        let (own, other) = (800e6 / summary.last_finish.unwrap(), summary.background_rate.unwrap());
        assert_near(own + f64::from(flows) * other, goodput, 0.01);
        assert_near(other, goodput / f64::from(flows + 1), 0.2);
    }
    let fountain = scenario.set("code.kind", "ideal");
    assert!(fountain.outcome().summary.background_rate.unwrap() < 0.15 * goodput);
    let controlled = fountain.set("transport.kind", "quic-datagram").outcome().summary;
    assert_near(controlled.background_rate.unwrap(), goodput / 2.0, 0.3);
    assert_eq!(scenario.set("traffic.0.flows", 0).outcome().summary.background_rate, None);
}

#[test]
fn every_kind_of_sender_competes_for_an_uplink_that_others_fill() {
    let scenario = parse(
        "file.size = '50 MB'\nsource.uplink = '10 Mbit/s'\npeers = [{count=1,uplink='5 Mbit/s'}]
        network = {latency='10 ms',jitter='2 ms'}\ntraffic = [{from='source',to='outside'}]",
    );
    let alone = 40.0 * 1500.0 / 1448.0;
    for queue in ["modem", "host"] {
        let scenario = scenario.set("network.uplink_queue", queue);
        for (kind, transport) in
            [("bittorrent", "tcp"), ("static-rateless", "tcp"), ("static-rateless", "quic-datagram")]
        {
            let last = scenario.under(kind).set("transport.kind", transport).last();
            assert!((1.5..2.7).contains(&(last / alone)), "{kind} over {transport} at a {queue}: {last}");
        }
    }
    // A fountain without control keeps a modem's queue full, and TCP yields.
    let summary = scenario.under("static-rateless").outcome().summary;
    assert!(summary.last_finish.unwrap() < 1.2 * alone && summary.background_rate.unwrap() < 1.5e6, "{summary:?}");
}

#[test]
fn flows_between_routers_load_the_core_and_stay_out_of_the_swarms_counts() {
    let scenario = parse(
        "file.size = '2 MB'\nsource = {uplink='4 Mbit/s',node='a'}\ncontroller.kind = 'client-server'
        peers = [{count=1,uplink='5 Mbit/s',node='b'}]\ntopology.file = 'core.csv'\ntraffic = [{from='c',to='b'}]",
    )
    .with_file("core.csv", b"from,to,capacity,latency\na,b,100 Mbit/s,5 ms\nb,c,8 Mbit/s,5 ms");
    let (beside, alone) = (scenario.outcome().summary, scenario.set("traffic.0.flows", 0).outcome().summary);
    assert_near(beside.background_rate.unwrap(), 8e6 * 1448.0 / 1500.0, 0.03);
    assert_eq!(
        (beside.last_finish, beside.packets, beside.bytes_sent),
        (alone.last_finish, alone.packets, alone.bytes_sent)
    );
}

#[test]
fn endless_flows_keep_no_stalled_run_going() {
    let scenario = parse(SHARED_DOWNLINK).set("source.lifetime", "1 s").under("static-rateless");
    let summary = scenario.outcome().summary;
    assert_eq!(summary.status, RunStatus::Stalled);
    assert!(summary.end_time < 2.0 && summary.background_rate.unwrap() < 10e6, "{summary:?}");
}

#[test]
fn keys_that_cannot_work_are_refused_and_idle_ones_are_named() {
    let scenario = parse(SHARED_DOWNLINK);
    for (key, value, words) in [
        ("traffic.0.to", "home", "did you mean `homes`"),
        ("traffic.0.to", "outside", "the same place"),
        ("traffic.0.to", "source", "no link of limited capacity"),
        ("traffic.0.flows", "1000000", "100000"),
        ("transport", "{stack='classic',congestion='bbr'}", "needs pacing"),
        ("network.uplink_queue", "hots", "did you mean `host`"),
    ] {
        assert_has(&scenario.set(key, value).refusal(), &[words]);
    }
    assert_has(&warnings(&scenario.set("engine", "chunk")), &["`traffic` has no effect"]);
    let over_udp = scenario.set("code.kind", "ideal").set("transport.congestion", "bbr");
    assert_has(&warnings(&over_udp), &["`transport.congestion` has no effect"]);
    assert_eq!(warnings(&over_udp.set("transport.kind", "quic-datagram")), "");
}

/// Sends 500 segments a second, whatever happens.
struct Steady;

impl CongestionControl for Steady {
    fn on_ack(&mut self, _window: &mut Window, _ack: &Ack) {}

    fn on_delivery(&mut self, window: &mut Window, _delivery: &DeliveryReport) {
        window.cwnd = 1000.0;
    }

    fn sets_own_window(&self) -> bool {
        true
    }

    fn pacing_rate(&self) -> Option<f64> {
        Some(500.0)
    }
}

#[test]
fn a_users_control_can_pace_tcp_and_quic() {
    let scenario = parse(
        "file.size = '7 MB'\nsource.uplink = '100 Mbit/s'\npeers = [{count=1,uplink='100 Mbit/s'}]
        network.latency = '5 ms'\ncontroller.kind = 'client-server'\ncode.kind = 'ideal'",
    );
    for kind in ["tcp", "quic-datagram"] {
        let simulation = Simulation::new(&scenario.set("transport.kind", kind)).unwrap();
        let summary = simulation.custom().congestion(|| Steady).run().unwrap().summary;
        assert_near(summary.last_finish.unwrap(), 7e6 / 1440.0 / 500.0, 0.02);
    }
}

#[test]
fn a_sweep_from_before_there_were_two_stacks_resumes_under_the_classic_one() {
    let (desk, fixtures) = (Desk::new(), repository().join("tests/fixtures/2d76a14"));
    assert_eq!(desk.script(&format!("cp -r '{}'/. . && cp -r half-done copy", fixtures.display())).status, 0);
    assert_has(
        &desk.expect(2, "sweep half-done.toml --set transport.stack=linux --out half-done").err,
        &["different scenario"],
    );
    assert_has(&desk.expect(0, "sweep half-done.toml --out half-done").err, &["`transport.stack = classic`"]);
    assert_has(&desk.read("half-done/scenario.toml"), &["stack = \"classic\""]);
    desk.expect(0, "sweep copy/scenario.toml --out copy");
    assert_eq!(desk.json("sweep copy/scenario.toml --out copy")["resumed"], 4);

    let last_run = |folder: &str| desk.rows(&format!("{folder}/runs.csv"))[3]["mean_time"].clone();
    desk.expect(0, "sweep half-done.toml --set transport.stack=classic --out classic");
    desk.expect(0, "sweep half-done.toml --out linux");
    assert!(last_run("half-done") == last_run("classic") && last_run("copy") == last_run("classic"));
    assert_ne!(last_run("linux"), last_run("classic"));
    assert_eq!(desk.json("sweep half-done.toml --out linux")["resumed"], 4);
}

#[test]
fn a_sweep_that_varies_the_whole_transport_keeps_its_stack() {
    let scenario = built_in("loss-study").set("network.latency", "5 ms").set("network.loss", 0.01);
    let swept = scenario.set("sweep", "{vary={transport=[{kind='tcp'}]}}").set("transport.stack", "classic");
    let study = fountainsim::Sweep::new(&swept).unwrap().run().unwrap();
    let alone = scenario.set("transport", "{kind='tcp',stack='classic'}").last();
    assert_eq!(study.runs().next().unwrap().summary.as_ref().unwrap().last_finish, Some(alone));
}

#[test]
fn measured_points_are_drawn_and_listed_beside_their_series() {
    let desk = Desk::new();
    let figure = desk.expect(0, "init fountain-or-tcp").out.replace("replications = 1000", "replications = 1");
    desk.write("mine.toml", &figure);
    desk.expect(0, "reproduce mine.toml --set 'file.size=100 kB' --out out");
    let measured: Vec<_> = desk.rows("out/mine.csv").into_iter().filter(|row| row["engine"] == "measured").collect();
    assert_eq!((measured.len(), number(&measured[2], "y")), (6, 43.7));
    assert_has(&desk.read("out/mine.svg"), &["Linux, CUBIC", "Linux, BBR"]);
    desk.write("bad.toml", figure.replace("[0.01, 3.85]", "[0.01]"));
    assert_has(&desk.expect(2, "reproduce bad.toml").err, &["bad.toml:", "a pair of numbers"]);
}
