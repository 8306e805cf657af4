//! The result folder of a run, and the command's manners.

use crate::common::*;

const SMALL: &str = "run flash-crowd --set peers.crowd.count=30 --set file.chunks=300";

#[test]
fn the_files_have_the_promised_columns_and_fields() {
    let desk = Desk::new();
    let reply = desk.expect(0, &format!("{SMALL} --json --out out"));
    assert_eq!(reply.out, desk.read("out/summary.json"));
    assert!(desk.read("out/peers.csv").starts_with(
        "peer,name,group,uplink,downlink,weight,join_time,finish_time,download_time,status,received,useful,sent,leave_time,region,bytes_sent,router\n"
    ));
    let summary: serde_json::Value = serde_json::from_str(&reply.out).unwrap();
    let fields = "format engine controller code seed peers finished left unfinished weighted_sum_time mean_time median_time p95_time p99_time last_finish deliveries overhead static_bound dynamic_bound last_finish_bound";
    assert!(fields.split(' ').all(|field| summary.get(field).is_some()));
    let peers = desk.rows("out/peers.csv");
    let times: Vec<f64> = peers
        .iter()
        .filter(|peer| peer["status"] == "finished")
        .map(|peer| number(peer, "finish_time") - number(peer, "join_time"))
        .collect();
    assert_near(summary["mean_time"].as_f64().unwrap(), times.iter().sum::<f64>() / times.len() as f64, 1e-12);
    assert_eq!(peers.iter().filter(|peer| peer["status"] == "helper" && peer["finish_time"].is_empty()).count(), 3);
}

#[test]
fn the_same_input_and_the_saved_scenario_give_the_same_bytes() {
    let desk = Desk::new();
    desk.write("data/peers.csv", "uplink,downlink\n1 Mbit/s,4 Mbit/s\n2 Mbit/s,\n");
    desk.write("data/bins.csv", "low,high,weight\n1,2,1\n");
    let more = "--set 'peers.mirrors={file=\"data/peers.csv\"}' --set 'peers.crowd.uplink={histogram=\"data/bins.csv\",unit=\"Mbit/s\"}' --trace";
    for (out, seed) in [("a", 7), ("b", 7), ("other", 8)] {
        desk.expect(0, &format!("{SMALL} {more} --seed {seed} --out {out}"));
    }
    assert_eq!(desk.script("rm -r data; mv b moved; fountainsim run moved/scenario.toml --trace --out c").status, 0);
    assert!(desk.files("a") == desk.files("moved") && desk.files("a") == desk.files("c"));
    assert_ne!(desk.read("a/peers.csv"), desk.read("other/peers.csv"));
}

#[test]
fn changing_the_controller_leaves_the_peers_alone() {
    let draws = |controller: &str| {
        built_in("flash-crowd")
            .set("file.chunks", 20)
            .under(controller)
            .outcome()
            .peers
            .iter()
            .map(|peer| (peer.uplink, peer.join_time))
            .collect::<Vec<_>>()
    };
    assert_eq!(draws("cascade"), draws("client-server"));
}

#[test]
fn a_run_that_cannot_finish_exits_3_and_says_who_and_why() {
    let desk = Desk::new();
    let cases = [
        ("source.uplink=0", "source's uplink is zero"),
        ("'peers.0.downlink={formula=\"i != 1\"}'", "Peer 1 has a downlink of zero"),
        ("source.lifetime=0.01", "The source left at 0.01"),
        ("stop_time=0.01", "reached stop_time"),
    ];
    for ((setting, cause), engine) in cases.into_iter().flat_map(|case| [(case, "chunk"), (case, "fluid")]) {
        assert_has(
            &desk.expect(3, &format!("run case-1 --set {setting} --engine {engine} --out out --force")).err,
            &["peer 1 (peers-1)", cause],
        );
        assert_eq!(desk.rows("out/peers.csv")[0]["status"], "unfinished");
    }
}

#[test]
fn too_few_chunks_get_a_warning() {
    let desk = Desk::new();
    assert_has(&desk.expect(0, "run case-1 --set file.chunks=100").err, &["too few", "file.chunks"]);
    assert_eq!(desk.expect(0, "run case-1 --set file.chunks=100 -q").err, "");
    assert_eq!(desk.expect(0, "run case-1").err, "");
    assert!(desk.path("results/case-1-3/summary.json").exists());
}

#[test]
fn force_replaces_our_files_and_no_others() {
    let desk = Desk::new();
    desk.expect(0, &format!("{SMALL} --trace --out out"));
    ["out/notes.txt", "out/plots/mine.svg"].into_iter().for_each(|name| desk.write(name, "mine"));
    let before = desk.files("out");
    assert_has(&desk.expect(2, &format!("{SMALL} --seed 2 --out out")).err, &["--force"]);
    desk.expect(2, &format!("{SMALL} --set code.kind=ideal --verify --out out --force"));
    assert!(desk.files("out") == before, "a run that fails leaves the earlier results");
    desk.expect(0, &format!("{SMALL} --seed 2 --out out --force"));
    assert!(!desk.path("out/transfers.csv").exists());
    assert_eq!(desk.read("out/notes.txt") + &desk.read("out/plots/mine.svg"), "minemine");

    desk.write("own/scenario.toml", desk.read("out/scenario.toml"));
    assert_has(&desk.expect(2, "run own/scenario.toml --out own --force").err, &["would overwrite the input"]);
}

#[cfg(target_os = "linux")]
#[test]
fn failures_to_write_exit_1_and_leave_nothing_behind() {
    let desk = Desk::new();
    desk.write("file", "");
    assert_has(&desk.expect(1, &format!("{SMALL} --out file/out")).err, &["cannot create the folder"]);
    // A limit on file size stands in for a full disk: before the run, and in the middle of its trace.
    for (blocks, settings) in [(10, ""), (700, "--trace")] {
        let reply = desk.script(&format!(
            "trap '' XFSZ; ulimit -f {blocks}; fountainsim {SMALL} {settings} --set network.loss=0.6 --out out"
        ));
        assert_eq!((reply.status, desk.path("out").exists()), (1, false), "{}", reply.err);
    }
    assert_has(&desk.expect(1, "list > /dev/full").err, &["standard output"]);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let desk = Desk::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let status = desk
        .shell("fountainsim run case-1 --set file.chunks=10 --out out")
        .stdout(writer.try_clone().unwrap())
        .stderr(writer)
        .status();
    assert!(status.unwrap().success() && desk.path("out/summary.json").exists());
}

#[test]
fn files_of_format_1_still_open() {
    let (desk, fixtures) = (Desk::new(), repository().join("tests/fixtures/format-1"));
    assert_eq!(desk.script(&format!("cp -r '{}'/. .", fixtures.display())).status, 0);
    assert_eq!(desk.json("check scenario.toml")["peers"], 7);
    desk.expect(0, "report run");
    assert_has(&desk.read("run/report.html"), &["Bottlenecks", "Convergence", "<td>table</td>"]);
    desk.expect(0, "run run/scenario.toml --out again");
    let (old, new) = (desk.rows("run/peers.csv"), desk.rows("again/peers.csv"));
    assert!(
        old.len() == new.len()
            && old
                .iter()
                .zip(&new)
                .all(|(old, new)| ["name", "uplink", "join_time"].iter().all(|column| old[*column] == new[*column]))
    );

    desk.expect(0, "merge shard-0 shard-1 --out merged");
    let merged = desk.rows("merged/runs.csv");
    for old in desk.rows("shard-0/runs.csv").iter().chain(&desk.rows("shard-1/runs.csv")) {
        assert!(merged.iter().any(|new| old.iter().all(|(column, value)| new[column] == *value)));
    }
}

#[test]
fn compare_and_overhead_add_up() {
    let desk = Desk::new();
    let comparison = desk.json("compare case-2 --engine fluid --set peers.0.count=30 --out out");
    let (rows, skipped) = (comparison["controllers"].as_array().unwrap(), comparison["skipped"].as_array().unwrap());
    assert_eq!((rows.len(), skipped.len(), desk.rows("out/compare.csv").len()), (10, 9, 10));
    assert_near(
        rows.iter().find(|row| row["controller"] == "client-server").unwrap()["static_ratio"].as_f64().unwrap(),
        4.0,
        1e-9,
    );
    assert_eq!(desk.json("compare four-peers --set file.chunks=200")["controllers"].as_array().unwrap().len(), 15);

    // One client: the bound and the fluid take 0.1, a fifth is lost, and headers add a half.
    let breakdown = desk.json("overhead case-1 --set peers.0.count=1 --set network.loss=0.2 --set code.header=5e-5");
    let times: Vec<f64> =
        breakdown["steps"].as_array().unwrap().iter().map(|step| step["time"].as_f64().unwrap()).collect();
    times.into_iter().zip([0.1, 0.1, 0.1, 0.125, 0.1875]).for_each(|(got, expected)| assert_near(got, expected, 0.015));
    assert_near(breakdown["steps"][4]["percent"].as_f64().unwrap(), 62.5, 0.015);
}
