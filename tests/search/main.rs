//! A long search for plausible wrong numbers, which `cargo test` leaves out.
//!
//! `cargo test --test search -- [KIND] [SEEDS] [FIRST SEED] [SCHEME]` runs every scheme on the scenarios of so many seeds,
//! and prints each fault with its scenario. The kinds are:
//!
//! - `wild`: no run fails its audit, or stalls while a holder could serve;
//! - `connected`: the same over QUIC and BBR, and beside other people's flows;
//! - `mild`: the packet engine is near the chunk engine;
//! - `steps`: a small step in one parameter makes no jump;
//! - `all`, the default.

mod laws;
mod scenarios;

use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::prelude::*;

/// A run of these sizes that takes longer is worth a look, though it is no fault.
const SLOW_SECONDS: f64 = 10.0;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let number = |at: usize, default: u64| arguments.get(at).map_or(default, |text| text.parse().expect("a number"));
    let (chosen, seeds) =
        (arguments.first().map_or("all", String::as_str), number(2, 0)..number(2, 0) + number(1, 1000));
    let mut schemes = laws::schemes();
    schemes.retain(|scheme| arguments.get(3).is_none_or(|only| only == scheme));

    let (checked, faults) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let look = |drawn: &scenarios::Drawn, what: String, check: &dyn Fn() -> Result<bool, String>| {
        let start = Instant::now();
        match check() {
            Ok(has_run) => _ = checked.fetch_add(has_run.into(), Ordering::Relaxed),
            Err(fault) => {
                faults.fetch_add(1, Ordering::Relaxed);
                println!("FAULT {what}: {fault}\n{}\n", drawn.text());
            }
        }
        if start.elapsed().as_secs_f64() > SLOW_SECONDS {
            println!("SLOW {what}: {:.0} s\n{}\n", start.elapsed().as_secs_f64(), drawn.text());
        }
    };
    let is_chosen = |kind: &str| chosen == "all" || chosen == kind;
    seeds.clone().par_bridge().for_each(|seed| {
        let (wild, mild) = (scenarios::wild(seed), scenarios::mild(seed));
        for &scheme in &schemes {
            for engine in ["packet", "chunk"].into_iter().filter(|_| is_chosen("wild")) {
                let drawn = laws::under(&wild, scheme, engine);
                let drawn = if engine == "chunk" { drawn.with("file.chunks", 10 + seed % 200) } else { drawn };
                look(&drawn, format!("wild {seed} {scheme} {engine}"), &|| laws::check_ending(&drawn));
            }
            if is_chosen("connected") {
                let drawn = laws::under(&scenarios::connected(seed), scheme, "packet");
                look(&drawn, format!("connected {seed} {scheme}"), &|| laws::check_ending(&drawn));
            }
            let shown = laws::under(&mild, scheme, "packet");
            if is_chosen("mild") {
                look(&shown, format!("mild {seed} {scheme}"), &|| laws::check_against_chunks(&mild, scheme));
            }
            if is_chosen("steps") {
                look(&shown, format!("steps {seed} {scheme}"), &|| laws::check_steps(&mild, scheme, seed));
            }
        }
    });
    let (checked, faults) = (checked.into_inner(), faults.into_inner());
    println!("{chosen}, seeds {seeds:?}: {checked} checks passed and {faults} failed");
    if faults == 0 && checked > 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
