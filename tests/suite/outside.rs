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

/// Loads `page` in a Chromium that can reach no host, and prints it as its scripts have left it.
fn render(desk: &Desk, page: &str, options: &str) -> Reply {
    let sandbox = "$([ $(id -u) = 0 ] && echo --no-sandbox)";
    let offline = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run '--host-resolver-rules=MAP * ~NOTFOUND'";
    desk.script(&format!("chromium --headless --disable-gpu {sandbox} {offline} {options} --user-data-dir=profile --enable-logging=stderr --dump-dom file://$PWD/{page}"))
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_can_be_explored_on_a_wide_and_a_narrow_screen() {
    let desk = Desk::new();
    desk.write("s.toml", HOSTILE);
    desk.expect(0, "run s.toml --out out");
    let driver = std::fs::read_to_string(repository().join("tests/drive-page.js")).unwrap();
    desk.write(
        "driven.html",
        desk.read("out/report.html").replace("</body>", &format!("<script>{driver}</script></body>")),
    );
    let rows = desk.rows("out/peers.csv");
    for width in [1200, 500] {
        let reply = render(&desk, "driven.html", &format!("--window-size={width},900"));
        assert!(reply.status == 0 && !reply.err.contains("CONSOLE"), "{}", reply.err);
        let (_, found) = reply.out.rsplit_once("<pre id=\"found\">").unwrap();
        let found = quick_xml::escape::unescape(found.split_once("</pre>").unwrap().0).unwrap();
        let found: serde_json::Value = serde_json::from_str(&found).unwrap();
        let text = |name: &str| found[name].as_str().unwrap();
        assert_has(text("hover"), &["data received", "time (normalised): ", "share (%): "]);
        assert_near(found["zoomedSpan"].as_f64().unwrap(), 0.25, 0.02);
        assert_has(text("peer"), &[&format!("Peer 2 ({}) took", rows[1]["name"]), "Progress", "Causes", "source"]);
        assert_near(found["peerTime"].as_f64().unwrap(), number(&rows[1], "download_time"), 0.005);
        assert_eq!(found["sorted"], serde_json::json!([10, 9, 8, 7, 6, 5, 4, 3, 2, 1]));
        for check in ["zoomsOut", "picksRow", "replayMoves", "fitsTheScreen"] {
            assert_eq!(found[check], true, "{check} at {width}");
        }
    }
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_renders_offline_without_a_console_message() {
    let desk = Desk::new();
    desk.write("s.toml", HOSTILE);
    let render = |page: &str| render(&desk, page, "");
    desk.write("broken.html", "<svg><path d='M NaN'/></svg>");
    assert_has(&render("broken.html").err, &["CONSOLE"]);
    for (command, plots) in [("run s.toml", 6), ("run s.toml --set peers.0.count=9995", 6), ("sweep s.toml", 3)] {
        desk.expect(0, &format!("{command} --out out --force"));
        let reply = render("out/report.html");
        assert!(reply.status == 0 && !reply.err.contains("CONSOLE"), "{}", reply.err);
        assert_eq!((reply.out.matches("<svg").count(), reply.out.matches("<script>").count()), (plots, 1));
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
