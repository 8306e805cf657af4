//! Sweeps: grids, intervals, shards and resuming.

use std::time::Duration;

use crate::common::*;

pub const GRID: &str = r#"
file = { size = 1, chunks = 200 }
source.uplink = 2
peers = [{ name = "all", count = 12, uplink = { dist = "uniform", low = 0.5, high = 2 } }]

[sweep]
replications = 5
[sweep.vary]
source.uplink = { from = 1, to = 100, steps = 3, scale = "log" }
"controller.kind" = ["static-rateless", "cascade"]
"#;

pub fn desk_with_grid() -> Desk {
    let desk = Desk::new();
    desk.write("grid.toml", GRID);
    desk
}

#[test]
fn threads_and_shards_give_the_same_bytes() {
    let desk = desk_with_grid();
    desk.expect(0, "sweep grid.toml --jobs 1 --out one");
    desk.expect(0, "sweep grid.toml --jobs 2 --out two");
    (0..3).for_each(|shard| _ = desk.expect(0, &format!("sweep grid.toml --shard {shard}/3 --out s{shard}")));
    desk.expect(0, "merge s2 s0 s1 --out merged");
    desk.expect(0, "sweep one/scenario.toml --out saved");
    assert!(["two", "merged", "saved"].iter().all(|other| desk.files(other) == desk.files("one")));
}

#[test]
fn points_are_paired_and_have_student_intervals() {
    let desk = desk_with_grid();
    desk.expect(0, "sweep grid.toml --out out");
    let (runs, points) = (desk.rows("out/runs.csv"), desk.rows("out/points.csv"));
    assert_eq!(
        points.iter().map(|point| point["source.uplink"].as_str()).collect::<Vec<_>>(),
        ["1", "1", "10", "10", "100", "100"]
    );
    assert!(
        (10..15).all(|run| runs[run]["static_bound"] == runs[run + 5]["static_bound"])
            && runs[10]["static_bound"] != runs[11]["static_bound"]
    );

    let times: Vec<f64> = runs[10..15].iter().map(|run| number(run, "mean_time")).collect();
    let mean = times.iter().sum::<f64>() / 5.0;
    let deviation = (times.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / 4.0).sqrt();
    assert_near(number(&points[2], "mean_time_mean"), mean, 1e-12);
    assert_near(number(&points[2], "mean_time_ci_high") - mean, 2.776_445 * deviation / 5f64.sqrt(), 1e-6);

    let alone = desk.json(&format!(
        "run grid.toml --set source.uplink=10 --set controller.kind=static-rateless --seed {}",
        runs[13]["seed"]
    ));
    assert_eq!(alone["mean_time"], times[3]);
}

#[test]
fn a_bad_point_stops_the_sweep_before_it_starts_and_a_stall_does_not() {
    let desk = desk_with_grid();
    assert_has(
        &desk.expect(2, "sweep grid.toml --set 'sweep.vary.peers.all.downlink=[1, -1]' --out out").err,
        &["negative", "at the grid point"],
    );
    assert!(!desk.path("out").exists());
    desk.expect(0, "sweep grid.toml --set 'sweep.vary.peers.all.downlink=[1, 0]' --out out");
    assert_eq!(desk.rows("out/runs.csv").iter().filter(|run| run["status"] == "stalled").count(), 30);
    assert_eq!(desk.rows("out/points.csv")[1]["mean_time_mean"], "");
}

#[cfg(unix)]
#[test]
fn a_killed_sweep_resumes_without_redoing_a_run() {
    let desk = desk_with_grid();
    let command = "sweep grid.toml --set file.chunks=20000 --set sweep.replications=12 --jobs 2";
    desk.expect(0, &format!("{command} --out whole"));
    let lines = || std::fs::read_to_string(desk.path("out/journal.jsonl")).unwrap_or_default().matches('\n').count();
    for signal in ["TERM", "KILL"] {
        let (before, mut child) =
            (lines(), desk.shell(&format!("exec fountainsim {command} -q --out out")).spawn().unwrap());
        while lines() < before + 5 {
            assert!(child.try_wait().unwrap().is_none(), "the sweep ended early");
            std::thread::sleep(Duration::from_millis(1));
        }
        desk.script(&format!("kill -{signal} {}", child.id()));
        assert!(!child.wait().unwrap().success());
    }
    let done = lines() - 1;
    desk.write("out/journal.jsonl", desk.read("out/journal.jsonl") + "{\"run\":71,\"se");
    assert_has(&desk.expect(2, "report out").err, &["unfinished"]);
    assert_has(&desk.expect(2, &format!("{command} --seed 2 --out out")).err, &["different scenario"]);
    assert_eq!(desk.json(&format!("{command} --out out"))["resumed"], done);
    assert!(desk.files("out") == desk.files("whole"));
}

#[test]
fn the_same_command_finds_its_default_folder_and_changed_data_is_another_scenario() {
    let desk = desk_with_grid();
    desk.write("peers.csv", "downlink\n".to_owned() + &"5\n".repeat(12));
    let command = "sweep grid.toml --set peers.0.file=peers.csv";
    assert_eq!([desk.json(command)["resumed"].as_u64(), desk.json(command)["resumed"].as_u64()], [Some(0), Some(30)]);
    desk.expect(0, &format!("{command} --out out"));
    desk.write("peers.csv", "downlink\n".to_owned() + &"6\n".repeat(12));
    assert_has(&desk.expect(2, &format!("{command} --out out")).err, &["different scenario"]);
    assert_eq!(desk.json(&format!("{command} --out out --force"))["resumed"], 0);
}

#[test]
fn merge_names_missing_repeated_and_foreign_shards() {
    let desk = desk_with_grid();
    for (out, options) in
        [("a", "--shard 0/3"), ("twin", "--shard 0/3"), ("alien", "--shard 1/3 --seed 9"), ("half", "--shard 1/2")]
    {
        desk.expect(0, &format!("sweep grid.toml {options} --out {out}"));
    }
    let expected = [
        "shard 0/3 is repeated: in a and in twin",
        "alien is foreign",
        "half is foreign",
        "shard 1/3 is missing",
        "shard 2/3 is missing",
    ];
    assert_has(&desk.expect(2, "merge alien a twin half --out out").err, &expected);
    assert!(!desk.path("out").exists());
}

/// The release 59c191e wrote both shards. The first is cut off in its fourth run, as a kill leaves it.
#[test]
fn a_sweep_begun_by_the_first_release_is_resumed_and_merged() {
    let desk = Desk::new();
    assert_eq!(
        desk.script(&format!("cp -r '{}'/. .", repository().join("tests/fixtures/format-1").display())).status,
        0
    );
    let stored = desk.read("half-done-0/journal.jsonl");
    desk.script(
        "mkdir results; cp -r half-done-0 results/half-done-sweep-563008d2-shard-0-of-2; cp -r half-done-0 again",
    );
    for command in ["half-done.toml", "half-done.toml --out half-done-0", "again/scenario.toml --out again"] {
        assert_eq!(desk.json(&format!("sweep {command} --shard 0/2"))["resumed"], 3, "{command}");
    }
    assert_eq!(desk.json("sweep half-done-0/scenario.toml --shard 1/2 --out half-done-1")["resumed"], 6);
    assert_eq!(desk.json("merge half-done-0 half-done-1 --out whole")["complete"], 12);
    let runs = desk.rows("whole/runs.csv");
    for line in stored.lines().skip(1).take(3) {
        let old: serde_json::Value = serde_json::from_str(line).unwrap();
        assert_eq!(old["summary"]["mean_time"], number(&runs[old["run"].as_u64().unwrap() as usize], "mean_time"));
    }
    // This one has a topology, a trace and the keys of `tree-packing`.
    assert_eq!(desk.json("sweep scenario.toml --shard 0/2 --out shard-0")["resumed"], 2);
}
