//! Schemes and codes of another crate, in the library and in the whole command.

use std::path::Path;

use fountainsim::{Driver, Entry, Key, Outcome, Registry, Result, Scheme, Setup, Simulation, Study, Sweep};

use crate::common::*;

#[path = "../../examples/own_command.rs"]
#[allow(dead_code)]
mod own;

/// One at a time, each new seed adds an uplink: the finishes are at 1, 3/2, 11/6 and 25/12.
const ONE_AT_A_TIME: f64 = 77.0 / 12.0;
/// Two at a time, they are at 2 and at 2 + 2/3.
const TWO_AT_A_TIME: f64 = 28.0 / 3.0;
const SWARM: &str =
    "file = {size=1,chunks=1000}\nsource.uplink = 1\npeers = [{count=4,uplink=1}]\ncontroller.kind = 'batches'\n";

#[test]
fn the_library_compares_sweeps_saves_and_loads() {
    let (registry, desk) = (own::registry().unwrap(), Desk::new());
    let scenario = fountainsim::Scenario::parse(SWARM).unwrap().fluid();
    let simulation = Simulation::with_registry(&scenario, &registry).unwrap();
    let comparison = simulation.compare(&["client-server", "batches", "bittorrent"]).unwrap();
    assert_near(comparison.controllers[0].summary.weighted_sum_time, ONE_AT_A_TIME, 1e-12);
    assert_near(comparison.controllers[1].summary.weighted_sum_time, 16.0, 1e-12);
    assert_eq!(comparison.skipped[0].controller, "bittorrent");
    assert_has(simulation.compare(&["batch", "cascade"]).unwrap_err().message(), &["did you mean `batches`"]);
    assert_near(simulation.overhead().unwrap().steps[1].time.unwrap(), ONE_AT_A_TIME, 1e-12);
    assert!(simulation.optima().dynamic_optimal.unwrap() < ONE_AT_A_TIME);

    let outcome = simulation.run().unwrap();
    simulation.save(&outcome, desk.path("run")).unwrap();
    assert_eq!(Outcome::load(desk.path("run")).unwrap().summary.number("largest_pool"), Some(4.0));
    assert_has(simulation.save(&outcome, desk.path("run")).unwrap_err().message(), &["already has results"]);

    let sweep = Sweep::with_registry(&scenario.set("sweep.vary.controller.batch", "[1, 2]"), &registry).unwrap();
    sweep.save(&sweep.run().unwrap(), desk.path("sweep")).unwrap();
    let study = Study::load(desk.path("sweep")).unwrap();
    assert_eq!(study.points()[1].coordinates(), [("controller.batch".into(), "2".into())]);
    assert_near(study.points()[1].get("weighted_sum_time").unwrap().mean, TWO_AT_A_TIME, 1e-12);
    assert_has(&scenario.refusal(), &["`batches` is not known"]);
}

#[test]
fn another_crate_gets_the_whole_command() {
    let mut build = std::process::Command::new(env!("CARGO"));
    build.args(["build", "--quiet", "--example", "own_command"]).args((!cfg!(debug_assertions)).then_some("--release"));
    let example = Path::new(BINARY).with_file_name("examples").join("own_command");
    // `cargo test` builds the examples, and `cargo test --test suite` does not.
    assert!(build.status().unwrap().success());
    let desk = Desk::new();
    desk.write("swarm.toml", SWARM);
    let own = |arguments: &str| desk.script(&format!("'{}' {arguments}", example.display()));
    let json =
        |arguments: &str| serde_json::from_str::<serde_json::Value>(&own(&format!("{arguments} --json")).out).unwrap();

    assert_has(&own("list").out, &["batches", "Needs a fixed share"]);
    assert_eq!(json("schema")["properties"]["code"]["properties"]["extra"]["default"], 0.05);
    assert_has(&own("run swarm.toml --set controller.batch=0").err, &["controller.batch", "from 1 to 1000"]);
    assert_has(&own("run swarm.toml --set code.extra=1").err, &["no effect unless `code.kind` is `padded`"]);
    assert_eq!(json("run swarm.toml --set code.kind=padded --set code.extra=0.25 --out one")["overhead"], 0.25);
    assert_has(&desk.read("one/scenario.toml"), &["batch = 1"]);
    assert_eq!(
        json("compare swarm.toml --controllers batches,cascade --out table")["controllers"][1]["largest_pool"],
        4.0
    );
    assert_eq!(desk.rows("table/compare.csv")[0]["largest_pool"], "");

    own("sweep swarm.toml --engine fluid --set 'sweep.vary.controller.batch={from=1,to=2,steps=5}' --out grid");
    let points = desk.rows("grid/points.csv");
    assert_near(number(&points[1], "weighted_sum_time_mean"), TWO_AT_A_TIME, 1e-12);
    assert_eq!((points.len(), number(&points[1], "largest_pool_mean")), (2, 3.0));
    assert_eq!(own("report grid --out page").status, 0);
    assert_has(&desk.read("page/report.html"), &["plots/largest_pool.svg"]);
}

struct Nothing;

impl Scheme for Nothing {
    fn build(&self, _setup: &Setup) -> Result<Driver<'static>> {
        unreachable!("it is never run")
    }
}

#[test]
fn names_and_keys_cannot_clash_and_must_be_declared() {
    let add = |name: &'static str, key: &'static str| {
        let entry = Entry::<dyn Scheme>::new(name, "", |keys| keys.flag("slots").map(|_| Box::new(Nothing) as _));
        Registry::default().with_scheme(entry.with_keys(&[Key::flag(key, "")]))
    };
    assert_has(add("Cascade", "x").unwrap_err().message(), &["already"]);
    assert_has(add("mine", "replan_delay").unwrap_err().message(), &["every controller has"]);
    let scenario = built_in("case-1").under("mine");
    assert_has(
        Simulation::with_registry(&scenario, &add("mine", "x").unwrap()).unwrap_err().message(),
        &["does not declare"],
    );
    // `bittorrent` has a key of this name too, and takes a number there.
    Simulation::with_registry(&scenario.set("controller.slots", true), &add("mine", "slots").unwrap()).unwrap();
}
