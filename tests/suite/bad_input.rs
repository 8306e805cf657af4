//! Wrong, extreme and hostile scenarios.

use fountainsim::{ErrorKind, RunStatus, Scenario, Simulation};

use crate::common::*;

const FULL: &str = r#"seed = 1
[file]
size = "1 MB"
chunks = 20
[source]
uplink = "10 Mbit/s"
[[peers]]
name = "dsl"
count = 3
uplink = { dist = "uniform", low = "1 Mbit/s", high = "2 Mbit/s" }
[controller]
kind = "dynamic-rateless"
[code]
kind = "ideal"
[network]
latency = "1 ms"
[sweep]
replications = 2
"#;

fn full() -> Scenario {
    Scenario::parse(FULL).unwrap()
}

#[test]
fn a_typo_in_any_table_is_refused_by_name_with_its_line_and_a_suggestion() {
    let desk = Desk::new();
    for (line, key, typo) in [
        (1, "seed", "sead"),
        (4, "chunks", "chunk"),
        (6, "uplink", "uplnk"),
        (9, "count", "cuont"),
        (10, "high", "hihg"),
        (12, "kind", "knd"),
        (13, "code", "cod"),
        (16, "latency", "latancy"),
        (18, "replications", "replication"),
    ] {
        let lines = (1..)
            .zip(FULL.lines())
            .map(|(number, text)| if number == line { text.replace(key, typo) } else { text.into() });
        desk.write("s.toml", lines.collect::<Vec<_>>().join("\n"));
        assert_has(
            &desk.expect(2, "check s.toml").err,
            &[&format!("s.toml:{line}:"), &format!("unknown key `{typo}`"), &format!("did you mean `{key}`")],
        );
    }
}

#[test]
fn mistakes_name_their_cause() {
    let cases: [(&str, &str, &[&str]); 13] = [
        ("source.uplink", "10", &["`file.size` has a unit", "`source.uplink` has none"]),
        ("file.size", "10 mb", &["ambiguous", "MB", "Mbit"]),
        ("source.uplink", "1,000 kbit/s", &["ambiguous"]),
        ("source.uplink", "10 furlongs", &["Mbit/s"]),
        ("source.uplink", "", &["scenario:5", "`uplink` is missing"]),
        ("controller.kind", "cascde", &["did you mean `cascade`"]),
        ("peers.dsl.uplink", "{formula='1/(i-2)',unit='Mbit/s'}", &["i = 1", "negative"]),
        ("peers.dsl.uplink", "{formula='j',unit='Mbit/s'}", &["`j` is not known"]),
        ("peers.dsl.uplink.sigma", "1", &["no such parameter"]),
        ("peers.dsl.weight", "0", &["no peer wants the file"]),
        ("peers.dsl.count", "2.5", &["whole number"]),
        ("peers.dsl.file", "nowhere.csv", &["peers.0.file", "there is no file nowhere.csv"]),
        ("format", "2", &["upgrade"]),
    ];
    cases.into_iter().for_each(|(key, value, parts)| assert_has(&full().set(key, value).refusal(), parts));
    assert_has(&full().with("peers.dls.count", 1).unwrap_err().to_string(), &["did you mean `dsl`"]);
    assert_has(&Scenario::parse("\n\nsize = 10 MB").unwrap_err().to_string(), &["scenario:3"]);
    assert_has(&Scenario::load("case1").unwrap_err().to_string(), &["did you mean `case-1`"]);
}

#[test]
fn any_value_in_any_numeric_key_gives_a_sound_result_or_a_located_error() {
    let keys = [
        ("seed", ""),
        ("stop_time", "s"),
        ("file.size", "bit"),
        ("file.chunks", ""),
        ("file.chunk_size", "bit"),
        ("source.uplink", "bit/s"),
        ("source.lifetime", "s"),
        ("peers.0.count", ""),
        ("peers.0.uplink", "bit/s"),
        ("peers.0.uplink.high", "bit/s"),
        ("peers.0.downlink", "bit/s"),
        ("peers.0.weight", ""),
        ("peers.0.join", "s"),
        ("peers.0.arrivals", "s"),
        ("peers.0.lifetime", "s"),
        ("peers.0.linger", "s"),
        ("controller.replan_delay", "s"),
        ("controller.rechoke", "s"),
        ("controller.slots", ""),
        ("controller.parts", ""),
        ("controller.gap", ""),
        ("code.header", "bit"),
        ("code.c", ""),
        ("code.delta", ""),
        ("network.latency", "s"),
        ("network.loss", ""),
        ("network.burst", ""),
        ("topology.default_capacity", "bit/s"),
    ];
    let controllers = [
        "client-server",
        "mutualcast",
        "static-rateless",
        "static-routing",
        "dynamic-rateless",
        "min-min",
        "tree-packing",
        "bittorrent",
        "cascade",
    ];
    for (key, unit) in keys {
        let base =
            if key.starts_with("topology") { full().set("topology", "{generate='cross-isp',isps=2}") } else { full() };
        for value in [
            "0",
            "-0.0",
            "-1",
            "nan",
            "inf",
            "-inf",
            "1e-320",
            "1e-18",
            "1",
            "3e7",
            "1e12",
            "1e18",
            "1e300",
            "9223372036854775807",
        ] {
            // These are valid, and only take long.
            if matches!((key, value), ("file.chunks", "3e7") | ("file.chunk_size", "1")) {
                continue;
            }
            let scenario = base.set(key, format!("{value} {unit}"));
            for scenario in controllers.map(|kind| scenario.under(kind)).into_iter().flat_map(|one| [one.fluid(), one])
            {
                match Simulation::new(&scenario).and_then(|simulation| simulation.run()) {
                    Ok(outcome) => {
                        let (summary, context) = (
                            &outcome.summary,
                            format!("{key} = {value}: {:?} {:?}", outcome.summary, outcome.diagnosis),
                        );
                        assert!(
                            summary.weighted_sum_time.is_finite()
                                && summary.weighted_sum_time
                                    >= summary.bounds.dynamic_bound.unwrap_or(0.0) * (1.0 - 1e-6),
                            "{context}"
                        );
                        let is_cut_off = key.contains("lifetime") || ["0", "-0.0"].contains(&value);
                        assert!(summary.status != RunStatus::Stalled || is_cut_off, "{context}");
                    }
                    Err(error) => assert!(
                        error.kind() == ErrorKind::Input
                            && ["--set", "scenario"].iter().any(|place| error.to_string().starts_with(place)),
                        "{key} = {value}: {error}"
                    ),
                }
            }
        }
    }
}

#[test]
fn a_bit_a_second_beside_a_terabit_and_a_year_long_run_come_out_right() {
    let text = "file = {size='4 MB',chunks=100}\nsource.uplink = '1 Tbit/s'\npeers = [{count=2,uplink='1 Tbit/s'},{count=1,uplink='1 bit/s',downlink='1 bit/s'}]";
    for controller in
        ["client-server", "extended-mutualcast", "static-rateless", "dynamic-rateless", "cascade", "bittorrent"]
    {
        let scenario = Scenario::parse(text).unwrap().under(controller);
        for scenario in [scenario.fluid(), scenario].into_iter().skip(usize::from(controller == "bittorrent")) {
            let peers = scenario.outcome().peers;
            assert_near(peers[2].finish_time.unwrap(), 3.2e7, 0.03);
            assert!(
                (3.2e-5 * (1.0 - 1e-9)..1e-4).contains(&peers[0].finish_time.unwrap()),
                "{controller}: {:?}",
                peers[0]
            );
        }
    }
}

#[test]
fn limits_are_refused_with_the_key_to_lower() {
    let desk = Desk::new();
    let cases = [
        ("run case-1 --set peers.0.count=10000001", "peers.0.count"),
        ("run case-1 --set file.chunks=1000000001", "file.chunks"),
        ("run case-1 --set file.chunks=1000000000 --set peers.0.count=5000", "file.chunks"),
        (
            "sweep case-1 --set 'sweep.vary={seed={from=1,to=1000,steps=1000},\"source.uplink\"={from=1,to=2,steps=1000}}'",
            "sweep.vary",
        ),
        ("sweep case-1 --set sweep.replications=2000000", "sweep.replications"),
    ];
    cases.into_iter().for_each(|(arguments, key)| assert_has(&desk.expect(2, arguments).err, &[key, "limit"]));
    assert_has(
        &desk.script("head -c 5000000 /dev/zero > big.toml; fountainsim check big.toml").err,
        &["limit of 4 MiB"],
    );
    assert!(!desk.path("results").exists());
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_that_would_not_fit_in_memory_is_refused() {
    let desk = Desk::new();
    for (settings, key) in
        [("peers.0.count=5000000", "peers.0.count"), ("code.kind=lt --set file.chunks=1000000", "file.chunks")]
    {
        let reply = desk.script(&format!("ulimit -v 500000; fountainsim run case-1 --set {settings}"));
        assert_eq!(reply.status, 2, "{}", reply.err);
        assert_has(&reply.err, &[key, "MB of memory"]);
    }
    assert_eq!(desk.script("ulimit -v 500000; fountainsim run case-1").status, 0);
}
