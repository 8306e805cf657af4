//! What must hold of any run, beside its own audit. Each function returns what it found wrong.

use fountainsim::{ErrorKind, Outcome, PeerStatus, Registry, RunStatus, Simulation};

use super::scenarios::{Drawn, quoted};

/// These may leave peers short of the file by design.
const BEST_EFFORT: [&str; 4] = ["raptorcast", "turbine", "rotor", "gossipsub"];
/// The only reasons for which a scheme may refuse a drawn scenario.
const REFUSALS: [&str; 11] = [
    "has no fluid model",
    "has no chunk model",
    "cannot run with the code",
    "and not over",
    "assumes that nobody joins late or leaves",
    "assumes unlimited downlinks",
    "assumes that every peer wants the file",
    "sends each piece round once",
    "needs one source with the whole file",
    "keeps capacities fixed",
    "takes at most",
];
/// With more peers the two exact optima take up to a minute to solve, and the search would do little else.
const MOST_PEERS_FOR_A_SOLVER: usize = 10;
/// The slowest link could carry every peer's file of a wild scenario ten times over in this time.
const ABSURD_SECONDS: f64 = 4000.0;
/// On a mild network, packets and chunks differ by less than this factor. Asking for each small piece over TCP costs most.
const ENGINE_GAP: f64 = 1.5;
/// BitTorrent's news of pieces waits in the queues that TCP fills, so its seeds send more of them twice. That is so in
/// libtorrent too, while in the chunk engine news is instant (`docs/bittorrent.md`).
const BITTORRENT_GAP: f64 = 2.0;
/// A step of a few per cent in one parameter changes the mean time by less than this factor.
const JUMP: f64 = 1.35;
const STEPS: i32 = 6;
const SEEDS: u32 = 5;

pub fn schemes() -> Vec<&'static str> {
    Registry::default().schemes().iter().map(|entry| entry.name()).collect()
}

pub fn under(drawn: &Drawn, scheme: &str, engine: &str) -> Drawn {
    drawn.with("controller.kind", format!("'{scheme}'")).with("engine", format!("'{engine}'"))
}

/// `None` if the scheme's assumptions rule the scenario out, or if it would take too long to solve.
pub fn run(drawn: &Drawn) -> Result<Option<Outcome>, String> {
    let scenario = drawn.scenario();
    let attempt = || {
        let simulation = Simulation::new(&scenario)?;
        let is_solved = matches!(drawn.get("controller.kind"), Some("'static-optimal'" | "'dynamic-optimal'"));
        let is_too_large = is_solved && simulation.swarm().peer_count() > MOST_PEERS_FOR_A_SOLVER;
        (!is_too_large).then(|| simulation.run()).transpose()
    };
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(attempt)).map_err(|_| "it panicked")? {
        Ok(outcome) => Ok(outcome),
        Err(error) if error.kind() == ErrorKind::Input && REFUSALS.iter().any(|why| error.message().contains(why)) => {
            Ok(None)
        }
        Err(error) => Err(error.to_string()),
    }
}

/// Whether a node with the file and a working uplink was online when the run ended.
fn has_a_holder(drawn: &Drawn, outcome: &Outcome) -> bool {
    let can_serve = |peer: &&fountainsim::PeerOutcome| {
        let number = peer.group.trim_start_matches("group").parse::<usize>().expect("groups have no names") - 1;
        let has = |field: &str| drawn.get(&format!("peers.{number}.{field}")).is_some();
        let stays = !(has("lifetime") || has("availability") || (has("linger") && !has("holds")));
        (peer.status == PeerStatus::Finished || has("holds")) && stays && peer.uplink > 0.0 && !has("forwards")
    };
    drawn.get("source.lifetime").is_none() || outcome.peers.iter().any(|peer| can_serve(&peer))
}

/// Runs `drawn`, which must not stall while anybody could serve. Says whether the scheme took it.
pub fn check_ending(drawn: &Drawn) -> Result<bool, String> {
    let Some(outcome) = run(drawn)? else { return Ok(false) };
    let summary = &outcome.summary;
    if summary.status == RunStatus::Stalled && BEST_EFFORT.contains(&summary.controller.as_str()) {
        return Err("a protocol that may leave peers short never came to rest".into());
    }
    if summary.status == RunStatus::Stalled && has_a_holder(drawn, &outcome) {
        return Err(format!("it stalled beside a holder: {}", outcome.diagnosis.unwrap_or_default()));
    }
    let longest = outcome.peers.iter().filter_map(|peer| peer.download_time).fold(0.0, f64::max);
    if longest > ABSURD_SECONDS {
        return Err(format!("a download takes {longest:.0} s"));
    }
    let is_warned = outcome.warnings.iter().any(|warning| warning.contains("a fallback sent"));
    if is_warned != (summary.fallback_share > Some(0.01)) {
        return Err(format!("a fallback share of {:?} goes with {:?}", summary.fallback_share, outcome.warnings));
    }
    Ok(true)
}

/// Runs `scheme` on a mild network in packets and in chunks.
pub fn check_against_chunks(drawn: &Drawn, scheme: &str) -> Result<bool, String> {
    let [packets, chunks] = ["packet", "chunk"].map(|engine| run(&under(drawn, scheme, engine)));
    let (Some(packets), Some(chunks)) = (packets?, chunks?) else { return Ok(false) };
    let (packets, chunks) = (packets.summary, chunks.summary);
    let ratio = packets.weighted_sum_time / chunks.weighted_sum_time;
    let gap = if scheme == "bittorrent" { BITTORRENT_GAP } else { ENGINE_GAP };
    if packets.finished != chunks.finished || !(1.0 / ENGINE_GAP..gap).contains(&ratio) {
        return Err(format!("packets take {ratio:.2} times as long as chunks, and finish {}", packets.finished));
    }
    let [in_packets, in_chunks] = [packets, chunks].map(|summary| summary.fallback_share.unwrap_or(0.0));
    if in_packets > in_chunks + 0.05 {
        return Err(format!("a fallback sends {in_packets:.3} in packets, and {in_chunks:.3} in chunks"));
    }
    Ok(true)
}

/// Moves the parameter numbered `which` of a mild scenario in small steps, in packets.
pub fn check_steps(drawn: &Drawn, scheme: &str, which: u64) -> Result<bool, String> {
    let number = |key: &str| {
        let text = drawn.get(key).expect("a mild scenario has it").trim_matches('\'');
        text.split(' ').next().and_then(|number| number.parse::<f64>().ok()).expect("it begins with a number")
    };
    let step = |step: i32| {
        let grown = |key: &str| number(key) * 1.05f64.powi(step);
        match which % 6 {
            0 => ("source.uplink", quoted(grown("source.uplink"), "Mbit/s")),
            1 => ("network.latency", quoted(number("network.latency") * f64::from(step), "ms")),
            2 => ("file.chunks", grown("file.chunks").round().to_string()),
            3 => ("network.loss", (0.001 * f64::from(step)).to_string()),
            4 => ("network.jitter", quoted(0.2 * f64::from(step), "ms")),
            _ => ("network.buffer", (100 - 8 * step).to_string()),
        }
    };
    let at = |number: i32| {
        let (key, value) = step(number);
        under(drawn, scheme, "packet").with(key, value)
    };
    let is_jump =
        |times: (Option<f64>, Option<f64>)| times.0.zip(times.1).is_some_and(|(a, b)| a.max(b) > JUMP * a.min(b));
    let mut before = None;
    for number in 0..STEPS {
        let Some(outcome) = run(&at(number))? else { return Ok(false) };
        let time = mean_time(&outcome);
        // A few TCP connections can differ much by chance, so a jump must also show in the mean over other seeds.
        if is_jump((before, time)) && is_jump((mean_over_seeds(&at(number - 1))?, mean_over_seeds(&at(number))?)) {
            return Err(format!("the step to {:?} takes the time from {before:?} to {time:?}", step(number)));
        }
        before = time;
    }
    Ok(true)
}

/// A protocol that leaves peers short has a mean over other peers in each run, which cannot be compared.
fn mean_time(outcome: &Outcome) -> Option<f64> {
    outcome.summary.mean_time.filter(|_| outcome.summary.unfinished == 0)
}

fn mean_over_seeds(drawn: &Drawn) -> Result<Option<f64>, String> {
    let runs: Vec<Option<Outcome>> = (0..SEEDS).map(|seed| run(&drawn.with("seed", seed))).collect::<Result<_, _>>()?;
    let sum: Option<f64> = runs.iter().map(|outcome| mean_time(outcome.as_ref()?)).sum();
    Ok(sum.map(|sum| sum / f64::from(SEEDS)))
}
