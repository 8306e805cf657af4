//! The speed and memory of the whole command, as ratios within one run. See `docs/performance.md`.
//!
//! `cargo bench --bench speed -- [FOLDER]`, where `FOLDER/run` runs the reference programs. In the environment,
//! `ROUNDS` says how many times each is run, `ONLY=a|b` keeps the runs whose names hold one of the texts, and `BASELINE`
//! names an earlier build of the command to set beside this one.

mod measure;
mod workloads;

use std::collections::BTreeMap;
use std::path::Path;

use measure::Cost;
use workloads::{FILES, GROWTH, Measure, OURS, RATIOS, THEIRS};

const BINARY: &str = env!("CARGO_BIN_EXE_fountainsim");

/// A run of so many CPU seconds averages out the machine's noise by itself, and is not repeated.
const LONG_RUN: f64 = 15.0;

/// A name, and how to run it.
type Job<'a> = (String, Box<dyn Fn() -> Cost + 'a>);

fn growth_name(engine: &str, scheme: &str, times: (u32, u32)) -> String {
    format!("growth, {engine} {scheme}, {} N, {} K", times.0, times.1)
}

/// The references gather nothing for a page, so a run does so only in the rows that say.
fn without_details(arguments: &str) -> String {
    let is_plain_run = arguments.starts_with("run ") && !arguments.contains("--details");
    if is_plain_run { format!("{arguments} --details=false") } else { arguments.into() }
}

fn jobs<'a>(folder: &'a Path, reference: Option<&'a str>, baseline: Option<&'a str>) -> Vec<Job<'a>> {
    let mut jobs: Vec<Job<'a>> = Vec::new();
    for (&(name, arguments), reference) in THEIRS.iter().filter_map(|entry| Some((entry, reference?))) {
        jobs.push((name.into(), Box::new(move || measure::theirs(reference, arguments))));
    }
    for &(name, arguments) in OURS {
        jobs.push((name.into(), Box::new(move || measure::ours(BINARY, &without_details(arguments), folder))));
        if let Some(baseline) = baseline {
            jobs.push((format!("{name}, baseline"), Box::new(move || measure::ours(baseline, arguments, folder))));
        }
    }
    for (&(engine, scheme, peers, chunks), times) in
        GROWTH.iter().flat_map(|row| [(1, 1), (10, 1), (1, 10)].map(|times| (row, times)))
    {
        let (peers, chunks) = (peers * times.0, chunks * times.1);
        let arguments = format!(
            "run homes.toml --engine {engine} C={scheme} N={peers} K={chunks} --set=file.size={chunks}kB --set=peers.0.downlink=inf"
        );
        jobs.push((
            growth_name(engine, scheme, times),
            Box::new(move || measure::ours(BINARY, &without_details(&arguments), folder)),
        ));
    }
    jobs
}

fn main() {
    let reference = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let rounds: usize = std::env::var("ROUNDS").map_or(3, |text| text.parse().expect("ROUNDS is a whole number"));
    let (only, baseline) = (std::env::var("ONLY").unwrap_or_default(), std::env::var("BASELINE").ok());
    let folder = tempfile::tempdir().unwrap();
    FILES.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let mut jobs = jobs(folder.path(), reference.as_deref(), baseline.as_deref());
    jobs.retain(|job| only.split('|').any(|part| job.0.contains(part)));

    let mut best: BTreeMap<&str, Cost> = BTreeMap::new();
    for round in 1..=rounds {
        eprintln!("round {round} of {rounds}");
        for (name, run) in &jobs {
            if best.get(name.as_str()).is_some_and(|cost| cost.cpu > LONG_RUN) {
                continue;
            }
            let cost = run();
            best.entry(name).and_modify(|old| *old = old.best(cost)).or_insert(cost);
        }
    }
    println!("{:<40}{:>9}{:>9}{:>9}{:>20}", "", "CPU s", "wall s", "MB", "million a second");
    for (name, cost) in best.iter().filter(|entry| !entry.0.starts_with("growth")) {
        println!("{name:<40}{:>9.3}{:>9.3}{:>9.1}{:>20.2}", cost.cpu, cost.wall, cost.megabytes, cost.rate() / 1e6);
    }
    print_ratios(&best);
}

fn print_ratios(best: &BTreeMap<&str, Cost>) {
    let ratio = |measure: Measure, above: &str, below: &str| {
        let (what, of): (&str, fn(Cost) -> f64) = match measure {
            Measure::Rate => ("speed", Cost::rate),
            Measure::Cpu => ("CPU", |cost| cost.cpu),
            Measure::Wall => ("wall time", |cost| cost.wall),
            Measure::Memory => ("memory", |cost| cost.megabytes),
        };
        Some((what, of(*best.get(above)?) / of(*best.get(below)?)))
    };
    println!();
    let baselines = OURS.iter().map(|&(name, _)| (Measure::Cpu, name, format!("{name}, baseline")));
    for (measure, above, below) in
        RATIOS.iter().map(|&(measure, above, below)| (measure, above, below.into())).chain(baselines)
    {
        if let Some((what, value)) = ratio(measure, above, &below) {
            println!("{:<68}{value:>9.2}", format!("{what} of {above} over {below}"));
        }
    }
    println!(
        "\n{:<30}{:>20}{:>20}\n{:<30}{}",
        "ten times the",
        "peers",
        "chunks",
        "",
        "      time    memory".repeat(2)
    );
    for &(engine, scheme, ..) in GROWTH {
        let name = |times: (u32, u32)| growth_name(engine, scheme, times);
        let cells = [(10, 1), (1, 10)].into_iter().flat_map(|times| {
            [Measure::Cpu, Measure::Memory].map(|measure| ratio(measure, &name(times), &name((1, 1))))
        });
        if let Some(cells) = cells.map(|cell| Some(format!("{:>10.1}", cell?.1))).collect::<Option<String>>() {
            println!("{:<30}{cells}", format!("{engine} {scheme}"));
        }
    }
}
