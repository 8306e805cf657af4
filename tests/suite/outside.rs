//! Opt-in tests with other programs: Slurm, GNU parallel, Chromium and pandas. `.ci/run` installs and runs them.

use crate::common::*;
use crate::manual::blocks;
use crate::reports::HOSTILE;
use crate::sweeps::desk_with_grid;

fn block_with(page: &str, kind: &str, text: &str) -> String {
    blocks(page, kind).into_iter().find(|block| block.contains(text)).unwrap()
}

fn assert_same_as_unsharded(desk: &Desk, reply: &Reply) {
    assert_eq!(reply.status, 0, "{}{}", reply.out, reply.err);
    desk.expect(0, "sweep grid.toml --out direct");
    assert!(desk.files("whole") == desk.files("direct"));
}

#[test]
#[ignore = "needs Slurm and munge, as root"]
fn the_manuals_slurm_array_gives_the_unsharded_result() {
    let desk = desk_with_grid();
    desk.write("shard.sbatch", block_with("docs/experiments.md", "bash", "#SBATCH"));
    desk.write("submit.sh", block_with("docs/experiments.md", "bash", "sbatch --parsable"));
    let reply =
        desk.script(&format!("bash '{}' bash -e submit.sh", repository().join("tests/with-slurm.sh").display()));
    assert_same_as_unsharded(&desk, &reply);
}

#[test]
#[ignore = "needs GNU parallel"]
fn the_manuals_parallel_line_gives_the_unsharded_result() {
    let desk = desk_with_grid();
    assert_same_as_unsharded(&desk, &desk.script(&block_with("docs/experiments.md", "bash", "parallel ")));
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_renders_offline_without_a_console_message() {
    let desk = Desk::new();
    desk.write("s.toml", HOSTILE);
    let render = |page: &str| {
        let sandbox = "$([ $(id -u) = 0 ] && echo --no-sandbox)";
        let offline = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run '--host-resolver-rules=MAP * ~NOTFOUND'";
        desk.script(&format!("chromium --headless --disable-gpu {sandbox} {offline} --user-data-dir=profile --enable-logging=stderr --dump-dom file://$PWD/{page}"))
    };
    desk.write("broken.html", "<svg><path d='M NaN'/></svg>");
    assert_has(&render("broken.html").err, &["CONSOLE"]);
    for (command, plots) in [("run s.toml", 4), ("run s.toml --set peers.0.count=9995", 4), ("sweep s.toml", 3)] {
        desk.expect(0, &format!("{command} --out out --force"));
        let reply = render("out/report.html");
        assert!(reply.status == 0 && !reply.err.contains("CONSOLE"), "{}", reply.err);
        assert_eq!((reply.out.matches("<svg").count(), reply.out.matches("<script").count()), (plots, 0));
    }
}

#[test]
#[ignore = "needs Python with pandas and jsonschema"]
fn the_pandas_recipe_runs_and_the_schema_fits_the_built_in_scenarios() {
    let desk = Desk::new();
    desk.write("recipe.py", block_with("docs/results.md", "python", "pandas"));
    let validate = "import sys, json, glob, tomllib, jsonschema
check = jsonschema.Draft7Validator(json.load(sys.stdin))
scenarios = [tomllib.load(open(path, 'rb')) for path in glob.glob(sys.argv[1] + '/*.toml')]
assert scenarios and all(map(check.is_valid, scenarios)) and not check.is_valid({**scenarios[0], 'sead': 1})";
    desk.write("validate.py", validate);
    let reply = desk.script(&format!(
        "python3 recipe.py; fountainsim schema | python3 validate.py '{}'",
        repository().join("sim-configs").display()
    ));
    assert_eq!(reply.status, 0, "{}", reply.err);
    assert_has(&reply.out, &["dsl", "cable", "fibre"]);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_a_capture_and_counts_the_bytes_that_the_run_did() {
    let desk = Desk::new();
    for kind in ["client-server", "dynamic-rateless"] {
        let options =
            format!("--engine packet --set network.loss=0.02 --set controller.kind={kind} --pcap 1 --out {kind}");
        desk.write(
            "swarm.toml",
            "file.size = '300 kB'\nsource.uplink = '8 Mbit/s'\npeers = [{count=3,uplink='2 Mbit/s'}]",
        );
        desk.expect(0, &format!("run swarm.toml {options}"));
        let lengths = |filter: &str| {
            desk.script(&format!("tshark -n -r {kind}/capture.pcap -Y '{filter}' -T fields -e ip.len")).out
        };
        let sent: f64 = lengths("ip.src == 10.0.0.2").lines().map(|line| line.parse::<f64>().unwrap()).sum();
        assert_eq!(
            (sent, lengths("_ws.malformed")),
            (number(&desk.rows(&format!("{kind}/peers.csv"))[0], "bytes_sent"), String::new())
        );
    }
}
