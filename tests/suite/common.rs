//! What the tests share.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::Command;

use fountainsim::{Outcome, Scenario, Simulation};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_fountainsim");
pub const CASES: [&str; 6] = ["case-1", "case-2", "case-3", "case-4", "case-5", "case-6"];
pub const WEIGHTS: [&str; 3] = ["1", "{ formula = 'i/n' }", "{ formula = '1 + 99*(i > n/2)' }"];

/// Shorthand for changing and running scenarios.
pub trait Shorthand {
    fn set(&self, key: &str, value: impl Display) -> Scenario;
    fn outcome(&self) -> Outcome;
    /// The message with which it is refused.
    fn refusal(&self) -> String;

    fn under(&self, controller: &str) -> Scenario {
        self.set("controller.kind", controller)
    }

    fn fluid(&self) -> Scenario {
        self.set("engine", "fluid")
    }

    fn sum(&self) -> f64 {
        self.outcome().summary.weighted_sum_time
    }

    fn last(&self) -> f64 {
        self.outcome().summary.last_finish.unwrap()
    }
}

impl Shorthand for Scenario {
    fn set(&self, key: &str, value: impl Display) -> Scenario {
        self.clone().with(key, value).unwrap()
    }

    #[track_caller]
    fn outcome(&self) -> Outcome {
        Simulation::new(self).unwrap().run().unwrap()
    }

    #[track_caller]
    fn refusal(&self) -> String {
        Simulation::new(self)
            .and_then(|simulation| simulation.run())
            .map(|outcome| outcome.summary)
            .unwrap_err()
            .to_string()
    }
}

pub fn built_in(name: &str) -> Scenario {
    Scenario::load(name).unwrap()
}

/// A normalised swarm with a file of size 1; `groups` is the inside of a TOML list of tables.
pub fn swarm(source: f64, chunks: u32, groups: &str) -> Scenario {
    Scenario::parse(&format!(
        "file = {{ size = 1, chunks = {chunks} }}\nsource.uplink = {source:?}\npeers = [{groups}]"
    ))
    .unwrap()
}

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// `count` unlike peers with weights, half of them with limited downlinks; `extra` is added to each.
pub fn random_swarm(rng: &mut ChaCha8Rng, count: usize, chunks: u32, extra: &str) -> Scenario {
    let peer = |_| {
        let uplink = 0.2 * 15f64.powf(rng.random());
        let downlink = if rng.random() { f64::INFINITY } else { uplink * rng.random_range(1.0..8.0) };
        format!(
            "{{ count = 1, uplink = {uplink}, downlink = {downlink}, weight = {}{extra} }}",
            rng.random_range(1..=4)
        )
    };
    let peers: Vec<String> = (0..count).map(peer).collect();
    swarm(0.5 * 20f64.powf(rng.random()), chunks, &peers.join(","))
}

#[track_caller]
pub fn assert_near(got: f64, expected: f64, relative: f64) {
    assert!((got - expected).abs() <= relative * expected.abs(), "{got} is not within {relative} of {expected}");
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "expected {parts:?} in: {text}");
}

/// A scratch folder in which the command runs.
pub struct Desk(tempfile::TempDir);

pub struct Reply {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// A shell that finds `fountainsim`, about to run `script`.
    pub fn shell(&self, script: &str) -> Command {
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command
            .args(["-e", "-o", "pipefail", "-c", script])
            .current_dir(self.0.path())
            .env("PATH", path)
            .env_remove("RUST_LOG");
        command
    }

    pub fn script(&self, script: &str) -> Reply {
        let output = self.shell(script).output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Reply { status: output.status.code().unwrap_or(-1), out: text(&output.stdout), err: text(&output.stderr) }
    }

    /// Runs `fountainsim ARGUMENTS`, which must end with `status`.
    #[track_caller]
    pub fn expect(&self, status: i32, arguments: &str) -> Reply {
        let reply = self.script(&format!("fountainsim {arguments}"));
        assert_eq!(reply.status, status, "fountainsim {arguments}\n{}{}", reply.out, reply.err);
        reply
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.expect(0, &format!("{arguments} --json")).out).unwrap()
    }

    pub fn rows(&self, name: &str) -> Vec<BTreeMap<String, String>> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// Every file below the folder `name`, by its relative path.
    pub fn files(&self, name: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let (mut files, mut folders) = (BTreeMap::new(), vec![self.path(name)]);
        while let Some(folder) = folders.pop() {
            for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() {
                    folders.push(path);
                } else {
                    files.insert(path.strip_prefix(self.path(name)).unwrap().into(), std::fs::read(&path).unwrap());
                }
            }
        }
        files
    }
}

pub fn number(row: &BTreeMap<String, String>, column: &str) -> f64 {
    row[column].parse().unwrap()
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}
