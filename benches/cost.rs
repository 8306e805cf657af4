//! What `check` estimates beside what `run` takes, for every built-in scenario and for ten times its peers.
//!
//! `cargo bench --bench cost -- [SCENARIO]...`. See `docs/limits.md`.

use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use wait4::Wait4;

/// An estimate is good if it is within this factor.
const FACTOR: f64 = 3.0;
/// Below this, a time is mostly that of starting the process.
const SHORTEST: f64 = 0.05;

fn command(verb: &str, arguments: &[String], folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fountainsim"));
    command.arg(verb).args(arguments).arg("--json").current_dir(folder).stderr(Stdio::null());
    command
}

/// CPU seconds and bytes; `None` if the scenario is refused.
fn estimate(arguments: &[String], folder: &Path) -> Option<[f64; 2]> {
    let reply: Value = serde_json::from_slice(&command("check", arguments, folder).output().unwrap().stdout).ok()?;
    Some([reply["cost"]["cpu_seconds"].as_f64()?, reply["cost"]["memory"].as_f64()?])
}

fn measure(arguments: &[String], folder: &Path) -> [f64; 2] {
    #[allow(clippy::zombie_processes, reason = "`wait4` waits for it")]
    let usage = command("run", arguments, folder).stdout(Stdio::null()).spawn().unwrap().wait4().unwrap().rusage;
    [(usage.utime + usage.stime).as_secs_f64(), usage.maxrss as f64]
}

/// The arguments that run the scenario in `path` with `scale` times the peers in each group.
fn scaled(path: &Path, scale: i64) -> Vec<String> {
    let scenario: toml::Table = std::fs::read_to_string(path).unwrap().parse().unwrap();
    let groups = scenario["peers"].as_array().unwrap().iter().enumerate();
    let counts = groups.filter_map(|(at, group)| Some((at, group.get("count")?.as_integer()?)));
    let settings = counts.map(|(at, count)| format!("--set=peers.{at}.count={}", count * scale));
    std::iter::once(path.display().to_string()).chain(settings).collect()
}

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join("sim-configs").read_dir().unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    paths.sort();
    let folder = tempfile::tempdir().unwrap();
    println!("{:<20}{:>6}{:>9}{:>10}{:>9}{:>10}", "", "peers", "CPU s", "estimate", "MB", "estimate");
    for (path, scale) in paths.iter().flat_map(|path| [(path, 1), (path, 10)]) {
        let (name, arguments) = (path.file_stem().unwrap().to_string_lossy(), scaled(path, scale));
        if !chosen.is_empty() && !chosen.iter().any(|one| *one == name) {
            continue;
        }
        let Some([time, bytes]) = estimate(&arguments, folder.path()) else {
            println!("{name:<20}{scale:>5}x  refused");
            continue;
        };
        let [cpu, memory] = measure(&arguments, folder.path());
        let ratios = [time.max(SHORTEST) / cpu.max(SHORTEST), bytes / memory];
        let verdict = if ratios.iter().all(|ratio| (1.0 / FACTOR..=FACTOR).contains(ratio)) { "met" } else { "MISSED" };
        println!("{name:<20}{scale:>5}x{cpu:>9.2}{time:>10.2}{:>9.0}{:>10.0}  {verdict}", memory / 1e6, bytes / 1e6);
    }
}
