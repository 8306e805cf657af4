//! Fallbacks act only where a scheme cannot go on, and every output says when one has.

use fountainsim::{NodeId, Plan, Planner, Scenario, Simulation, State, Status};

use crate::common::*;
use crate::packets::in_packets;

/// The second peer is served first, and then proves to be a seed that sends nothing.
const SILENT_SEED: &str = "file = {size='1 MB',chunks=500}\nsource.uplink = '5 Mbit/s'
peers = [{count=1,uplink='2 Mbit/s',downlink='10 Mbit/s'}, {count=1,uplink='10 Mbit/s',forwards=false}]\n";

#[test]
fn the_source_serves_a_peer_that_a_silent_seed_lets_down() {
    let scenario = Scenario::parse(SILENT_SEED).unwrap().set("peers.0.downlink", "inf");
    for kind in ["dynamic-rateless", "static-rateless", "cascade", "mutualcast", "sequential", "min-min"] {
        for engine in ["chunk", "packet"] {
            let summary = scenario.under(kind).set("engine", engine).outcome().summary;
            // The source alone would need 3.2 s, and 3.4 s with headers. In packets a peer of `cascade` cannot tell a silent
            // relay from a busy one, so it first waits for 1.25 times its turn, which is the 1.6 s of one copy.
            let waiting = if (kind, engine) == ("cascade", "packet") { 1.25 * 1.6 } else { 0.0 };
            assert!(summary.finished == 2 && summary.last_finish < Some(waiting + 3.5), "{summary:?}");
        }
    }
    // `static-optimal` can go on, so no fallback acts: the first peer keeps the rate that it had from the start.
    for engine in ["chunk", "packet"] {
        let fixed = scenario.under("static-optimal").set("engine", engine);
        let after_a_second = fixed.set("stop_time", "1 s").outcome().peers[0].useful as f64 / 500.0;
        let summary = fixed.outcome().summary;
        assert_near(summary.last_finish.unwrap(), 1.0 / after_a_second, 0.03);
        assert_eq!(summary.fallback_share, Some(0.0));
    }
    // That scenario has many optima. With uplinks of 2 and 3 Mbit/s there is one, in which each peer is sent what it can pass
    // on. So the first peer gets only its 2 Mbit/s from the source, less the headers in packets.
    for (engine, headers) in [("chunk", 1.0), ("packet", 1500.0 / 1460.0)] {
        let fixed = scenario.under("static-optimal").set("engine", engine).set("peers.1.uplink", "3 Mbit/s");
        let summary = fixed.outcome().summary;
        // Each chunk of 2000 bytes carries 500 coefficients.
        assert_near(summary.last_finish.unwrap(), 8.0 / 2.0 * (2500.0 / 2000.0) * headers, 0.03);
        assert_eq!(summary.fallback_share, Some(0.0));
    }
    // The fallback sends all of the first peer's file.
    assert_eq!(Scenario::parse(SILENT_SEED).unwrap().outcome().summary.fallback_share, Some(0.5));
}

#[test]
fn a_fallback_hands_back_when_the_scheme_can_go_on() {
    // The source leaves after the first peer has finished. Until the mirror comes, that peer serves the second.
    let text = "file.size = '1 MB'\nsource = {uplink='8 Mbit/s',lifetime='1.5 s'}\ncontroller.kind = 'client-server'\ncode.kind = 'ideal'
        peers = [{count=1,uplink='1 Mbit/s'}, {count=1,uplink='1 Mbit/s',join='1.45 s'}, {count=1,uplink='8 Mbit/s',weight=0,holds=[0,1],join='5.5 s'}]";
    for (engine, transport) in [("fluid", ""), ("chunk", ""), ("packet", "udp"), ("packet", "tcp")] {
        let summary =
            Scenario::parse(text).unwrap().set("engine", engine).set("transport.kind", transport).outcome().summary;
        // In 4 s it sends half a file of the two, and the mirror needs 0.45 s for the rest. Over UDP no reset tells of the
        // source's leaving: the two peers in turn ask for it six times, with reports of 48 bytes on 0.5% of their uplinks.
        let unnoticed = if transport == "udp" { 12.0 * 48.0 * 8.0 / (0.005 * 1e6) } else { 0.0 };
        let (headers, share, time) = if engine == "packet" { (1500.0 / 1460.0, 0.02, 0.05) } else { (1.0, 1e-3, 1e-3) };
        // Over TCP it has filled its uplink's queue, from which its symbols keep coming while the mirror sends.
        let queued = if transport == "tcp" { 0.45 } else { 0.0 };
        let expected = (4.0 - unnoticed + queued) / 16.0 / headers;
        assert!((summary.fallback_share.unwrap() - expected).abs() < share, "{summary:?}");
        assert_near(summary.last_finish.unwrap(), 5.95, time);
    }
}

#[test]
fn pieces_that_wait_at_slow_relays_bring_in_no_fallback() {
    // The last ten relays would each need longer for one piece than the others for the file, so they must make no
    // difference.
    let peers = "{count=20,uplink={formula='0.5+i/n'}}, {count=10,uplink=0.0005}";
    let scenario = swarm(2.0, 2000, peers);
    for kind in ["mutualcast", "extended-mutualcast", "static-routing", "tree-packing"] {
        let summary = scenario.under(kind).outcome().summary;
        assert_eq!(summary.fallback_share, Some(0.0), "{kind}");
        assert_near(summary.last_finish.unwrap(), scenario.under(kind).set("peers.1.uplink", 0).last(), 0.05);
        // The fluid time is 30 files over all the uplinks. Whole pieces add a round of each tree, which is longest in deep ones.
        let fluid = 30.0 / (2.0 + 20.5 + 0.005);
        let chunks = if kind == "tree-packing" { 20_000 } else { 2000 };
        assert_near(scenario.under(kind).set("file.chunks", chunks).last(), fluid, 0.02);
    }
}

#[test]
fn layers_of_very_unequal_links_cost_only_their_last_round_of_whole_pieces() {
    let text = "file.size = '100 MB'\nsource.uplink = '20 Mbit/s'\ncontroller.kind = 'extended-mutualcast'
        [[peers]]\ncount = 300\nuplink = {dist='lognormal',median='2 Mbit/s',sigma=2,max='1 Gbit/s'}
        downlink = {dist='lognormal',median='20 Mbit/s',sigma=1}";
    let scenario = Scenario::parse(text).unwrap();
    let fluid = scenario.set("engine", "fluid").outcome().summary.mean_time.unwrap();
    for chunks in [3000, 30_000] {
        // The median relay needs this long to copy one piece to all the others.
        let round = 299.0 * 800.0 / f64::from(chunks) / 2.0;
        let summary = scenario.set("file.chunks", chunks).outcome().summary;
        assert!((0.0..round).contains(&(summary.mean_time.unwrap() - fluid)), "{summary:?} for {fluid}");
        assert_eq!(summary.fallback_share, Some(0.0));
    }
}

#[test]
fn tree_packing_says_when_packets_depart_from_its_plan() {
    let scenario = in_packets(
        "file.size = '1 MB'\nsource.uplink = '4 Mbit/s'\ncontroller.kind = 'tree-packing'
        peers = [{count=3,uplink='1 Mbit/s'}, {count=1,uplink='1 Mbit/s',join='1 s'}]",
    );
    let is_warned =
        |scenario: Scenario| Simulation::new(&scenario).unwrap().warnings().join("\n").contains("late join");
    assert!(!is_warned(scenario.set("engine", "chunk")) && !is_warned(scenario.set("peers.1.join", "0 s")));
    assert!(is_warned(scenario));
}

#[test]
fn a_silent_relay_behind_a_narrow_core_costs_little() {
    let text = "file = {size='100 MB',chunks=1000}\nsource.uplink = '5.2 Mbit/s'\ncontroller.kind = 'mutualcast'
        topology = {generate='cross-isp',isps=4,default_capacity='10 Mbit/s'}
        peers = [{count=50,uplink='5 Mbit/s'}, {count=1,uplink='5 Mbit/s'}]";
    let scenario = Scenario::parse(text).unwrap();
    // Its fiftieth of the file is sent again, which at worst takes the source one more copy's time.
    let with_a_silent_relay = scenario.set("peers.1.forwards", false).last();
    assert!(with_a_silent_relay < scenario.last() + 800.0 / 5.2, "{with_a_silent_relay}");
}

#[test]
fn a_mirror_that_is_far_too_slow_holds_nobody_up() {
    let scenario = swarm(2.0, 2000, "{count=20,uplink={formula='0.5+i/n'}}, {count=2,uplink=0.00002,holds=[0,1]}");
    for kind in ["mutualcast", "extended-mutualcast", "static-routing"] {
        let without_mirrors = swarm(2.0, 2000, "{count=20,uplink={formula='0.5+i/n'}}").under(kind).last();
        assert_near(scenario.under(kind).last(), without_mirrors, 0.05);
    }
}

#[test]
fn run_compare_and_sweep_all_mark_a_fallback() {
    let desk = Desk::new();
    desk.write("s.toml", SILENT_SEED);
    let run = desk.expect(0, "run s.toml --out run");
    assert_has(&run.err, &["a fallback sent 50%", "`dynamic-rateless`"]);
    assert_has(&(run.out + &desk.read("run/report.html")), &["fallback share", "50%"]);
    let compared = desk.expect(0, "compare s.toml --controllers dynamic-rateless,client-server --out compare");
    assert_has(&compared.out, &["fallback", "50%", "Fallback: the share"]);
    assert_has(&desk.read("compare/report.html"), &["dynamic-rateless (50% by a fallback)"]);
    let swept = desk.expect(0, "sweep s.toml --set 'sweep.vary.peers.1.forwards=[true,false]' --out sweep");
    assert_has(&(swept.err + &desk.read("sweep/report.html")), &["in 1 of the 2 runs a fallback", "fallback share"]);
    let shares: Vec<f64> = desk.rows("sweep/points.csv").iter().map(|row| number(row, "fallback_share_mean")).collect();
    assert_eq!(shares, [0.0, 0.5]);
    assert!(!desk.expect(0, "run s.toml --set peers.1.forwards=true").err.contains("fallback"));
}

/// Sends each waiting peer so many times the source's uplink.
struct Lavish(f64);

impl Planner for Lavish {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let uplink = state.swarm.node(NodeId::SOURCE).uplink;
        let mut plan = Plan::new([(NodeId::SOURCE, uplink)]);
        state.nodes(Status::Downloading).for_each(|peer| plan.send_direct(peer, self.0 * uplink));
        plan
    }
}

#[test]
fn a_users_empty_or_excessive_plan_gets_a_warning() {
    let scenario = in_packets("file.size = '2 MB'\nsource.uplink = '4 Mbit/s'\npeers = [{count=3,uplink='1 Mbit/s'}]");
    let run = |engine: &str, factor: f64| {
        Simulation::new(&scenario.set("engine", engine)).unwrap().custom().planner("mine", Lavish(factor)).run()
    };
    for engine in ["chunk", "packet"] {
        assert_has(&run(engine, 1.0).unwrap().warnings.join("\n"), &["a plan of `mine` takes more from the seeds"]);
        assert_eq!(run(engine, 0.33).unwrap().warnings, [""; 0]);
    }
    assert_has(run("fluid", 1.0).unwrap_err().message(), &["takes more from the seeds"]);
    assert_has(&run("packet", 0.0).unwrap().warnings.join("\n"), &["a fallback sent 100%"]);
}

const TWO_SITES: &str =
    "file = {size='1 GB',chunks=2000}\nsource = {uplink='10 Gbit/s',node='A'}\ntopology.file = 'links.csv'
peers = [{count=40,uplink='10 Gbit/s',downlink='10 Gbit/s',node=['A','B']}]\ncontroller.kind = 'mutualcast'";

fn two_sites() -> Scenario {
    Scenario::parse(TWO_SITES).unwrap().with_file("links.csv", b"from,to,capacity (Gbit/s),latency (ms)\nA,B,5,10\n")
}

#[test]
fn mutualcast_stays_itself_behind_a_narrow_link_and_is_warned_of() {
    // Each of the 20 peers at B gets half the file across the link, and B's relays the other half once.
    let expected = (20.0 * 0.5 + 0.5) * 8.0 / 5.0;
    let summary = two_sites().outcome().summary;
    assert_near(summary.last_finish.unwrap(), expected, 0.05);
    assert!(summary.mean_time.unwrap() > 0.9 * expected && summary.fallback_share == Some(0.0), "{summary:?}");

    let warnings = |scenario: Scenario| Simulation::new(&scenario).unwrap().warnings().join("\n");
    for kind in ["mutualcast", "dynamic-rateless", "cascade", "static-rateless"] {
        assert_has(&warnings(two_sites().under(kind)), &["without regard to the topology"]);
    }
    assert!(!warnings(two_sites().under("tree-packing")).contains("without regard"));
    let wide = Scenario::parse(TWO_SITES).unwrap().with_file("links.csv", b"from,to,capacity (Gbit/s)\nA,B,200\n");
    assert_eq!(warnings(wide), "");
    let compared = Simulation::new(&two_sites()).unwrap().compare(&["mutualcast", "tree-packing"]).unwrap();
    assert!(compared.warnings.iter().any(|warning| warning.ends_with("limits them: `mutualcast`")));
}

#[test]
fn overhead_names_the_topology_and_shows_no_gain_from_chunks_or_latency() {
    let steps = Simulation::new(&two_sites().under("cascade")).unwrap().overhead().unwrap().steps;
    let added = |name: &str| steps.iter().find(|step| step.step == name).unwrap().added.unwrap();
    assert!(added("whole chunks") >= 0.0 && added("latency and loss") >= 0.0, "{steps:?}");
    assert!(added("topology") > 0.5 * steps.last().unwrap().time.unwrap(), "{steps:?}");
}

#[test]
fn recoded_chunks_fit_one_packet_or_the_advice_works() {
    let scenario = in_packets(
        "source.uplink = '10 Mbit/s'\npeers = [{count=1,uplink='2 Mbit/s'}]\nnetwork.loss = 0.05\ncode.kind = 'rlnc'
        controller.kind = 'client-server'\nfile.size = '300 kB'",
    );
    let warnings = |scenario: &Scenario| Simulation::new(scenario).unwrap().warnings().join("\n");
    assert!(scenario.outcome().summary.wire_size <= 8.0 * 1500.0 && warnings(&scenario).is_empty());
    let large = scenario.set("file.size", "5 MB");
    assert_has(&warnings(&large), &["a chunk takes 14 packets", "raise `network.mtu`", "`raptorq`"]);
    for mended in [large.set("network.mtu", "9000 B"), large.set("code.kind", "raptorq")] {
        assert_eq!(warnings(&mended), "");
        assert_near(mended.last(), 4.0 / 0.95, 0.1);
    }
}

#[test]
fn a_very_slow_plan_excuses_no_stall_once_its_source_has_left() {
    let scenario = in_packets(
        "file = {size='1 MB',chunks=50}\nsource = {uplink='1 Mbit/s',lifetime='12 s'}\nstop_time = '3000 s'
        network = {latency='5 ms',buffer=10000}\ncontroller.kind = 'static-rateless'
        peers = [{count=1,uplink=0}, {count=1,uplink=0,weight=1e-6}]",
    );
    let summary = scenario.outcome().summary;
    assert_eq!((summary.status, summary.finished), (fountainsim::RunStatus::Stalled, 1));
    assert_near(summary.end_time, 12.0, 0.01);
}
