//! `explain`, on scenarios that are built to have one cause each, and the five shares of the uplinks.

use fountainsim::{Bottleneck, Cause, Explanation, PeerExplanation, Scenario, Simulation, Summary};

use crate::common::*;

const ENGINES: [&str; 2] = ["chunk", "packet"];
const SERVER: &str = "
file = { size = '1 MB', chunks = 1000 }
source.uplink = '8 Mbit/s'
peers = [{ count = 4, uplink = '1 Mbit/s' }]
network.latency = '5 ms'
controller.kind = 'client-server'";

fn server() -> Scenario {
    Scenario::parse(SERVER).unwrap()
}

/// The source at one router, and all peers at another.
fn behind_a_link(megabits: f64) -> Scenario {
    let links = format!("from,to,capacity (Mbit/s)\nA,B,{megabits}\n");
    let scenario = server().set("topology.file", "links.csv").set("source.node", "A").set("peers.0.node", "B");
    scenario.with_file("links.csv", links.as_bytes())
}

fn explain(scenario: &Scenario, peer: usize) -> PeerExplanation {
    Simulation::new(scenario).unwrap().explain(Some(&peer.to_string())).unwrap().peer.unwrap()
}

/// The peer's `cause` must have taken this `share` of its wait, give or take a twentieth of the wait.
#[track_caller]
fn assert_share(peer: &PeerExplanation, cause: Cause, share: f64) {
    let time = &peer.causes.time;
    assert!((time[cause] / time.total() - share).abs() <= 0.05, "{cause} should have {share} in {peer:?}");
}

#[test]
fn a_narrow_link_is_named_whichever_scheme_runs() {
    for engine in ENGINES {
        for scheme in ["client-server", "mutualcast", "dynamic-rateless", "cascade"] {
            let under = |scenario: Scenario| explain(&scenario.under(scheme).set("engine", engine), 2);
            let peer = under(server().set("peers.0.downlink", "0.5 Mbit/s"));
            assert_share(&peer, Cause::Downlink, 1.0);
            assert_eq!(peer.link, Some(Bottleneck::Downlink { peer: 2 }));

            let peer = under(server().set("source.uplink", "0.2 Mbit/s"));
            assert_share(&peer, Cause::Senders, 1.0);
            assert_eq!(peer.link, Some(Bottleneck::Uplink { peer: 0 }), "{engine} {scheme}");

            let peer = under(behind_a_link(0.5));
            assert_eq!(peer.causes.limited_by, Cause::Core, "{engine} {scheme}");
            assert_eq!(peer.link, Some(Bottleneck::Core { from: "A".into(), to: "B".into() }));
        }
    }
}

#[test]
fn of_two_links_that_are_nearly_alike_the_narrower_is_at_fault() {
    for engine in ENGINES {
        let alone = server().set("engine", engine).set("peers.0.count", 1).set("source.uplink", "1 Mbit/s");
        assert_eq!(explain(&alone.set("peers.0.downlink", "1.1 Mbit/s"), 1).causes.limited_by, Cause::Senders);
        assert_eq!(explain(&alone.set("peers.0.downlink", "0.9 Mbit/s"), 1).causes.limited_by, Cause::Downlink);
    }
}

#[test]
fn a_peer_that_is_served_last_waits_its_turn_under_a_users_planner() {
    use fountainsim::{NodeId, Plan, Planner, State, Status};
    struct OneByOne;
    impl Planner for OneByOne {
        fn plan(&mut self, state: &State<'_>) -> Plan {
            let uplink = state.swarm.node(NodeId::SOURCE).uplink;
            let mut plan = Plan::new([(NodeId::SOURCE, uplink)]);
            if let Some(next) = state.nodes(Status::Downloading).next() {
                plan.send_direct(next, uplink);
            }
            plan
        }
    }
    for engine in ENGINES {
        let simulation = Simulation::new(&server().under("dynamic-rateless").set("engine", engine)).unwrap();
        let peer = simulation.custom().planner("one-by-one", OneByOne).explain(Some("4")).unwrap().peer.unwrap();
        // Three others are served first, each for as long as it is.
        assert_share(&peer, Cause::Turn, 0.75);
        assert_share(&peer, Cause::Senders, 0.25);
        assert_eq!((peer.senders.len(), peer.senders[0].peer, peer.senders[0].share), (1, 0, 1.0));
    }
}

#[test]
fn tcp_on_a_long_lossy_path_is_held_back_by_its_transport() {
    let far = server().set("engine", "packet").set("network.latency", "100 ms").set("network.loss", 0.02);
    assert_share(&explain(&far.set("source.uplink", "1 Gbit/s"), 1), Cause::Transport, 1.0);
}

#[test]
fn the_share_of_waste_is_the_loss_rate() {
    for engine in ENGINES {
        let lossy = server().under("dynamic-rateless").set("engine", engine).set("network.loss", 0.6);
        assert_share(&explain(&lossy, 2), Cause::Waste, 0.6);
    }
}

#[test]
fn a_codes_reception_overhead_is_waste() {
    let coded = server().set("peers.0.count", 1).set("file.chunks", 200).set("code.kind", "lt");
    let outcome = coded.outcome();
    let beyond_the_file = 1.0 - 200.0 / outcome.peers[0].received as f64;
    assert!(beyond_the_file > 0.1);
    assert_share(&explain(&coded, 1), Cause::Waste, beyond_the_file);
    let [useful, ..] = shares(&outcome.summary);
    assert_near(useful, 8e6 / (9e6 * outcome.summary.end_time), 1e-9);
}

#[test]
fn neither_few_chunks_nor_long_headers_shift_the_blame_to_a_relay() {
    let swarm = server().under("dynamic-rateless").set("peers.0.count", 8).set("peers.0.uplink", "2 Mbit/s");
    let few = swarm.set("file.chunks", 10).set("peers.0.downlink", "1 Mbit/s");
    assert_eq!(explain(&few, 1).link, Some(Bottleneck::Downlink { peer: 1 }));
    let recoded = swarm.under("static-rateless").set("code.kind", "rlnc").set("source.uplink", "1 Mbit/s");
    assert_eq!(explain(&recoded, 1).link, Some(Bottleneck::Uplink { peer: 0 }));
}

#[test]
fn an_absence_counts_for_just_its_length() {
    for engine in ENGINES {
        let away = server().set("engine", engine).set("peers", "[{ uplink = 0, availability = 'online.csv' }]");
        let peer = explain(&away.with_file("online.csv", b"peer,start,end\na,0,0.5\na,10.5,100\n"), 1);
        assert_eq!(peer.causes.limited_by, Cause::Offline);
        assert_near(peer.causes.time[Cause::Offline], 10.0, 1e-6);
    }
}

#[test]
fn a_peer_that_never_gets_its_one_chunk_has_still_waited_for_its_sender() {
    for engine in ENGINES {
        let slow = server().set("engine", engine).set("peers.0.count", 1).set("file.chunks", 1);
        for (key, value) in [("peers.0.lifetime", "0.8 s"), ("stop_time", "0.8 s")] {
            let peer = explain(&slow.set(key, value), 1);
            assert_eq!((peer.causes.download_time, peer.causes.limited_by), (None, Cause::Senders), "{engine} {key}");
            assert_near(peer.causes.time.total(), 0.8, 1e-6);
        }
    }
}

#[test]
fn doubling_the_blamed_link_helps_more_than_doubling_any_other() {
    let mut rng = rng(27);
    for draw in 0..24 {
        use rand::RngExt;
        // The source's uplink, the core's link, the peers' downlinks and their uplinks, in Mbit/s.
        let mut rates: [f64; 4] = std::array::from_fn(|_| rng.random_range(8.0..30.0));
        rates[draw % 3] = rng.random_range(0.3..1.0);
        let scheme = ["client-server", "mutualcast", "cascade", "bittorrent"][draw / 3 % 4];
        let scenario = |rates: [f64; 4]| {
            let rate = |at: usize| format!("{} Mbit/s", rates[at]);
            let links = behind_a_link(rates[1]).set("source.uplink", rate(0)).set("peers.0.downlink", rate(2));
            links.set("peers.0.uplink", rate(3)).under(scheme).set("engine", ENGINES[draw / 12])
        };
        let time_with_doubled = |at: usize| {
            let mut doubled = rates;
            doubled[at] *= 2.0;
            scenario(doubled).outcome().peers[1].download_time.unwrap()
        };
        let times = [0, 1, 2, 3].map(time_with_doubled);
        let best = (0..4).min_by(|&a, &b| times[a].total_cmp(&times[b])).unwrap();
        let peer = explain(&scenario(rates), 2);
        let blamed = match peer.link {
            Some(Bottleneck::Uplink { peer: 0 }) => 0,
            Some(Bottleneck::Core { .. }) => 1,
            Some(Bottleneck::Downlink { .. }) => 2,
            _ => 3,
        };
        assert_eq!(blamed, best, "draw {draw}: {scheme} {rates:?} {times:?} {peer:?}");
    }
}

fn shares(summary: &Summary) -> [f64; 5] {
    ["useful", "redundant", "lost", "overhead", "idle"].map(|name| summary.number(&format!("uplink_{name}")).unwrap())
}

#[test]
fn under_every_scheme_the_causes_and_the_shares_add_up_and_watching_changes_nothing() {
    let listed = Desk::new().json("list");
    let mut explained = 0;
    for name in ["plain", "churn", "loss", "topology"] {
        let scenario = Scenario::load(repository().join(format!("tests/pins/{name}.toml"))).unwrap();
        for scheme in listed["controllers"].as_array().unwrap() {
            for engine in ENGINES {
                let scenario = scenario.under(scheme["name"].as_str().unwrap()).set("engine", engine);
                let Ok(outcome) = Simulation::new(&scenario).and_then(|simulation| simulation.run()) else { continue };
                let explanation = Simulation::new(&scenario).unwrap().explain(None).unwrap();
                assert_eq!(explanation.summary, outcome.summary);
                let shares = shares(&outcome.summary);
                assert!(shares.iter().all(|share| (0.0..=1.0).contains(share)), "{name} {scheme} {engine}");
                assert_near(shares.iter().sum(), 1.0, 1e-9);
                for peer in &explanation.slowest {
                    let row = &outcome.peers[peer.peer - 1];
                    let until = row.finish_time.or(row.leave_time).unwrap_or(outcome.summary.end_time);
                    assert_near(peer.time.total(), until - row.join_time, 1e-9);
                    assert!(peer.time.iter().all(|(_, time)| time >= 0.0));
                    // Nobody comes back in these, so a gap that went uncounted would show as an absence.
                    assert!(name == "churn" || peer.time[Cause::Offline] == 0.0, "{name} {scheme} {engine} {peer:?}");
                }
                explained += 1;
            }
        }
    }
    assert!(explained > 80, "{explained}");
}

#[test]
fn the_uplinks_shares_follow_from_the_rates() {
    // The source has 8 of the 12 Mbit/s, is always busy, and is the only one to send.
    let instant = server().set("network.latency", 0);
    for engine in ["fluid", "chunk"] {
        let [useful, .., idle] = shares(&instant.set("engine", engine).outcome().summary);
        assert_near(useful, 8.0 / 12.0, 1e-3);
        assert_near(idle, 4.0 / 12.0, 1e-3);
    }
    let [useful, _, lost, ..] = shares(&instant.set("network.loss", 0.25).outcome().summary);
    assert_near(lost / (useful + lost), 0.25, 0.1);
    // A segment of 1500 bytes has 52 of headers, and acknowledgements add at most one such header each.
    let [useful, redundant, lost, overhead, _] =
        shares(&server().set("engine", "packet").set("network.buffer", "inf").outcome().summary);
    assert_eq!((redundant, lost), (0.0, 0.0));
    assert!((52.0 / 1448.0..0.1).contains(&(overhead / useful)), "{overhead} {useful}");
    // Peers that leave after 1 s bring 4 Mbit, all idle, while the source is busy for the whole 1.5 s.
    let leaving =
        instant.set("peers", "[{ count = 4, uplink = '1 Mbit/s', lifetime = '1 s' }, { count = 1, uplink = 0 }]");
    let [.., idle] = shares(&leaving.set("stop_time", "1.5 s").outcome().summary);
    assert_near(idle, 4.0 / (4.0 + 8.0 * 1.5), 1e-2);
}

#[test]
fn the_command_takes_a_name_or_a_folder_and_says_when_the_result_has_changed() {
    let desk = Desk::new();
    desk.write("s.toml", format!("{SERVER}\nsweep.vary = {{ 'source.uplink' = ['8 Mbit/s', '2 Mbit/s'] }}"));
    let peer = desk.json("explain s.toml --peer group1-3");
    assert_eq!(
        (&peer["peer"], &peer["limited_by"], &peer["senders"][0]["peer"]),
        (&3.into(), &"senders".into(), &0.into())
    );
    assert_near(peer["time"]["senders"].as_f64().unwrap(), 4.0, 0.01);
    assert_has(&desk.expect(0, "explain s.toml --peer 3").out, &["Peer 3 (group1-3) took 4", "the source"]);
    assert_has(&desk.expect(0, "run s.toml --out one").out, &["67% useful", "33% idle"]);
    assert_eq!(desk.json("explain one")["differs_from_stored"], false);
    assert_eq!(Explanation::of_folder(desk.path("one"), None).unwrap().differs_from_stored, Some(false));
    desk.write("one/summary.json", desk.read("one/summary.json").replace("\"finished\": 4", "\"finished\": 3"));
    assert_has(&desk.expect(0, "explain one").err, &["differs from the stored one", "`finished` was 3"]);

    desk.expect(0, "sweep s.toml --out many");
    let second = desk.json("explain many --run 1 --peer 1");
    assert_eq!(second["differs_from_stored"], false);
    assert_near(second["download_time"].as_f64().unwrap(), 16.0, 0.01);
    for (arguments, message) in [
        ("s.toml --peer 5", "from 1 to 4"),
        ("s.toml --engine fluid", "`chunk` or `packet`"),
        ("many --run 2", "0 to 1"),
        ("one --run 0", "no sweep"),
        (".", "no results"),
    ] {
        assert_has(&desk.expect(2, &format!("explain {arguments}")).err, &[message]);
    }
    let released = repository().join("tests/fixtures/format-1/run");
    assert!(desk.json(&format!("explain '{}'", released.display()))["differs_from_stored"].is_boolean());
}
