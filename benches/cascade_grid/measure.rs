//! Runs one scheme at one point, or recalls an earlier run.

use std::error::Error;
use std::path::Path;

use fountainsim::{Scenario, Simulation};
use serde::{Deserialize, Serialize};

pub type Failure = Box<dyn Error + Send + Sync>;

/// Peers that leave are left out of `finished` and of the times: which of them finish depends on the scheme.
#[derive(Clone, Serialize, Deserialize)]
pub struct Measured {
    pub point: String,
    pub scheme: String,
    pub finished: usize,
    /// Weighted, over those that finished; in seconds.
    pub mean_time: f64,
    pub last_finish: f64,
    /// Over the file's size times the number of peers.
    pub bytes_sent: f64,
    pub control_bytes: f64,
    /// `best_bound` over the weight of all peers.
    pub bound: Option<f64>,
}

pub fn measure(point: &str, scenario: &Scenario, scheme: &str) -> Result<Measured, Failure> {
    let simulation = Simulation::new(&scenario.clone().with("controller.kind", scheme)?)?;
    let outcome = simulation.run()?;
    let stayers = || outcome.peers.iter().filter(|peer| peer.group != "leaving");
    let finished = || stayers().filter_map(|peer| Some((peer.weight, peer.download_time?)));
    let all_files = simulation.swarm().file_size() / 8.0 * outcome.peers.len() as f64;
    let rounded = |value: f64| format!("{value:.4e}").parse().unwrap_or(value);
    let mean_time = finished().map(|peer| peer.0 * peer.1).sum::<f64>() / finished().map(|peer| peer.0).sum::<f64>();
    let weight: f64 = outcome.peers.iter().map(|peer| peer.weight).sum();
    Ok(Measured {
        point: point.into(),
        scheme: scheme.into(),
        finished: finished().count(),
        mean_time: rounded(mean_time),
        last_finish: rounded(stayers().filter_map(|peer| peer.finish_time).fold(0.0, f64::max)),
        bytes_sent: rounded(outcome.summary.bytes_sent.unwrap_or(0) as f64 / all_files),
        control_bytes: rounded(outcome.summary.control_bytes.unwrap_or(0) as f64 / all_files),
        bound: outcome.summary.bounds.best_bound.map(|bound| rounded(bound / weight)),
    })
}

/// The rows of an earlier run; none if there is no such file.
pub fn load(path: &Path) -> Result<Vec<Measured>, csv::Error> {
    if path.exists() { csv::Reader::from_path(path)?.deserialize().collect() } else { Ok(Vec::new()) }
}

pub fn save(path: &Path, rows: &[Measured]) -> Result<(), csv::Error> {
    let mut writer = csv::Writer::from_path(path)?;
    rows.iter().try_for_each(|row| writer.serialize(row))?;
    Ok(writer.flush()?)
}
