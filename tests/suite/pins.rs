//! Pins of earlier output: they show that something changed, not that it is right.
//!
//! `RENEW_PINS=1 cargo test --test suite pins::` renews them. The commit that does so says why.

use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::common::*;

const SCENARIOS: [&str; 6] = ["plain", "downlinks", "churn", "loss", "topology", "mirrors"];
const ENGINES: [&str; 3] = ["fluid", "chunk", "packet"];
/// Between them these take a code down every path of the engines.
const CODED: [&str; 3] = ["mutualcast", "dynamic-rateless", "cascade"];
const VARIANTS: [&str; 3] =
    ["{kind='lt',decoder='ml'}", "{kind='raptorq',mode='statistical'}", "{kind='rlnc',field='gf2'}"];

/// A short hash of the files in `folder` whose names have one of `endings`.
fn digest(desk: &Desk, folder: &str, endings: &[&str]) -> String {
    let mut hash = Sha256::new();
    for (path, bytes) in desk.files(folder) {
        if endings.iter().any(|ending| path.to_string_lossy().ends_with(ending)) {
            hash.update(bytes);
        }
    }
    hash.finalize()[..4].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The weighted sum, then hashes of the trace, the tables and the report.
fn pin(scenario: &str, engine: &str, controller: &str, code: &str) -> String {
    let (desk, path) = (Desk::new(), repository().join(format!("tests/pins/{scenario}.toml")));
    let setting = if code == "-" { String::new() } else { format!("--set \"code={code}\"") };
    let run =
        format!("fountainsim run '{}' --engine {engine} --set controller.kind={controller} {setting}", path.display());
    let reply = desk.script(&format!("{run} --json --out plain"));
    let name = format!("{scenario} {engine} {controller} {code}");
    if reply.status == 2 {
        return format!("{name} refused\n");
    }
    // A trace turns off the engines' shortcuts, so both ways are pinned.
    assert_eq!(desk.script(&format!("{run} --trace --out traced")).status, reply.status, "{name}");
    let summary: serde_json::Value = serde_json::from_str(&reply.out).expect(&reply.err);
    format!(
        "{name} {} {} {} {}\n",
        summary["weighted_sum_time"],
        digest(&desk, "traced", &["transfers.csv", "epochs.csv"]),
        digest(&desk, "plain", &[".csv", ".json", ".toml"]),
        digest(&desk, "plain", &[".html", ".svg"]),
    )
}

#[test]
fn results_are_byte_for_byte_what_they_were() {
    let listed = Desk::new().json("list");
    let names = |what: &str| listed[what].as_array().unwrap().iter().map(|entry| entry["name"].as_str().unwrap());
    let codes: Vec<String> =
        names("codes").map(|name| format!("{{kind='{name}'}}")).chain(VARIANTS.map(String::from)).collect();
    let mut cases = Vec::new();
    for scenario in SCENARIOS {
        for engine in ENGINES {
            cases.extend(names("controllers").map(|controller| (scenario, engine, controller, "-")));
        }
        for controller in CODED {
            cases.extend(codes.iter().map(|code| (scenario, "chunk", controller, code.as_str())));
        }
        cases.extend(codes.iter().map(|code| (scenario, "packet", "dynamic-rateless", code.as_str())));
    }
    let now: String =
        cases.par_iter().map(|&(scenario, engine, controller, code)| pin(scenario, engine, controller, code)).collect();
    let path = repository().join("tests/pins/pins.txt");
    if std::env::var_os("RENEW_PINS").is_some() {
        std::fs::write(&path, &now).unwrap();
    }
    let pinned = std::fs::read_to_string(path).unwrap();
    let changed: Vec<&str> = now.lines().filter(|line| !pinned.lines().any(|old| old == *line)).collect();
    assert!(now == pinned, "these differ from tests/pins/pins.txt:\n{}", changed.join("\n"));
}
