//! What a run produces.

use serde::{Deserialize, Serialize};

use super::causes::UplinkShares;
use super::details::Details;
use super::units::{Bits, Rate, Seconds, Units, significant};
use crate::error::{Error, ErrorKind};

/// The version of the result files.
pub(crate) const FORMAT: u32 = 1;

/// Raised by each release that corrects results, so that a sweep can tell that it mixes old runs with new.
pub(crate) const REVISION: u32 = 2;

/// Above this `fallback_share`, a result is no longer the scheme's own.
const NOTABLE_FALLBACK: f64 = 0.01;

/// Lower bounds on what any controller can do with a swarm. One that does not hold for it is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bounds {
    /// On the weighted sum of download times, for any schedule: the tightest that is proven for this scenario and engine.
    pub best_bound: Option<Seconds>,
    /// On the weighted sum of download times, for any fixed allocation.
    pub static_bound: Option<Seconds>,
    /// On the weighted sum of download times, for any schedule, from the capacities alone.
    pub dynamic_bound: Option<Seconds>,
    /// On the last finish time.
    pub last_finish_bound: Option<Seconds>,
    /// With a topology, the least max-flow from the source to a receiver.
    pub max_flow_limit: Option<Rate>,
}

/// How a peer's run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PeerStatus {
    /// It decoded the file.
    Finished,
    /// It left for good without the file.
    Left,
    /// It never wanted the file.
    Helper,
    /// The run ended while it still wanted the file.
    Unfinished,
}

/// One peer's result: a row of `peers.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PeerOutcome {
    /// Its number, from 1.
    pub peer: usize,
    /// Its name.
    pub name: String,
    /// Its group's name.
    pub group: String,
    /// Upload capacity.
    pub uplink: Rate,
    /// Download capacity.
    pub downlink: Rate,
    /// How much its download time counts.
    pub weight: f64,
    /// When it first came online.
    pub join_time: Seconds,
    /// When it decoded the file.
    pub finish_time: Option<Seconds>,
    /// From joining to decoding.
    pub download_time: Option<Seconds>,
    /// How its run ended.
    pub status: PeerStatus,
    /// Chunks that reached it, up to decoding.
    pub received: u64,
    /// Those of them that were new to it.
    pub useful: u64,
    /// Chunks that it sent.
    pub sent: u64,
    /// When it left for good, finished or not, if it did before the run ended.
    #[serde(default)]
    pub leave_time: Option<Seconds>,
    /// Its region; empty if it has none.
    #[serde(default)]
    pub region: String,
    /// In the packet engine, the bytes that it put on the wire.
    #[serde(default)]
    pub bytes_sent: Option<u64>,
    /// The router that it attaches to; empty without a topology.
    #[serde(default)]
    pub router: String,
}

impl PeerOutcome {
    /// Its download time, or how long it waited in vain in a run that ended at `end_time`. A helper waits for nothing.
    pub(crate) fn wait(&self, end_time: Seconds) -> Seconds {
        match self.download_time {
            Some(time) => time,
            None if self.status == PeerStatus::Helper => 0.0,
            None => (self.leave_time.unwrap_or(end_time).min(end_time) - self.join_time).max(0.0),
        }
    }
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RunStatus {
    /// Every receiver finished or left, or a protocol without repair has sent all that it will.
    #[default]
    Complete,
    /// Nothing more could happen, and some receivers lack the file.
    Stalled,
    /// `stop_time` came first.
    Stopped,
}

/// Reads `variant`, which in a folder from before that field may be a number that a user's scheme reported.
fn text_or_number<'de, D: serde::Deserializer<'de>>(stored: D) -> std::result::Result<Option<String>, D::Error> {
    let value = Option::<serde_json::Value>::deserialize(stored)?;
    Ok(value.map(|value| match value.as_f64() {
        Some(number) => number.to_string(),
        None => value.as_str().map_or_else(|| value.to_string(), String::from),
    }))
}

/// Writes `variant`, and keeps it a number if a user's scheme reported one.
fn number_or_text<S: serde::Serializer>(variant: &Option<String>, out: S) -> std::result::Result<S::Ok, S::Error> {
    let reads_back = |number: &f64| number.is_finite() && Some(number.to_string()) == *variant;
    match variant.as_ref().and_then(|text| text.parse::<f64>().ok()).filter(reads_back) {
        Some(number) => number.serialize(out),
        None => variant.serialize(out),
    }
}

/// A run in figures: `summary.json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the result files.
    pub format: u32,
    /// The engine that ran.
    pub engine: String,
    /// The controller that ran.
    pub controller: String,
    /// Which algorithm ran, where the controller's name stands for several.
    #[serde(default, deserialize_with = "text_or_number", serialize_with = "number_or_text")]
    pub variant: Option<String>,
    /// The code that ran.
    pub code: String,
    /// Which variant of the code ran, and whether it is a statistical model.
    pub code_detail: Option<String>,
    /// The seed of every random stream.
    pub seed: u64,
    /// Why the run ended.
    pub status: RunStatus,
    /// All peers, helpers included.
    pub peers: usize,
    /// Receivers that decoded the file.
    pub finished: usize,
    /// Receivers that left for good without it.
    pub left: usize,
    /// Receivers that still wanted it at the end.
    pub unfinished: usize,
    /// Receivers that joined at or after `warmup`. The shares and the download times cover only these.
    #[serde(default)]
    pub measured: usize,
    /// The share of them that finished.
    pub finished_share: Option<f64>,
    /// The Kaplan-Meier median of their download times, which counts the unfinished for as long as they waited.
    pub survival_median: Option<Seconds>,
    /// Sum of weight times download time, over finished peers.
    pub weighted_sum_time: Seconds,
    /// Mean download time of finished peers.
    pub mean_time: Option<Seconds>,
    /// Their median download time.
    pub median_time: Option<Seconds>,
    /// Its 95th percentile.
    pub p95_time: Option<Seconds>,
    /// Its 99th percentile.
    pub p99_time: Option<Seconds>,
    /// The download time within which half of all weight had the file.
    pub weighted_p50_time: Option<Seconds>,
    /// The same for two thirds of it.
    pub weighted_p67_time: Option<Seconds>,
    /// The same for 95% of it.
    pub weighted_p95_time: Option<Seconds>,
    /// The share of receivers that had the file at `deadline`.
    pub share_by_deadline: Option<f64>,
    /// Their share of the weight.
    pub weight_by_deadline: Option<f64>,
    /// The latest finish time.
    pub last_finish: Option<Seconds>,
    /// Chunks that reached a peer.
    pub deliveries: u64,
    /// Mean over finished peers of chunks received per chunk needed, less 1.
    pub overhead: Option<f64>,
    /// The bounds; `None` also when a receiver did not finish.
    #[serde(flatten)]
    pub bounds: Bounds,
    /// Chunks that any node began to send.
    pub sent: u64,
    /// Chunks that the network lost.
    pub lost: u64,
    /// Chunks dropped because the sender or the receiver had left.
    pub dropped: u64,
    /// Chunks under way when the run ended.
    pub in_flight: u64,
    /// Median wait in a downlink's queue, from a sample of the chunks.
    pub median_queue_delay: Option<Seconds>,
    /// The 99th percentile of that wait.
    pub p99_queue_delay: Option<Seconds>,
    /// How many plans took effect.
    pub epochs: u64,
    /// When the run ended.
    pub end_time: Seconds,
    /// The size of the file.
    pub file_size: Bits,
    /// How many chunks it has.
    pub chunks: u32,
    /// What one chunk takes on a link, headers included.
    pub wire_size: Bits,
    /// The source's upload capacity.
    pub source_uplink: Rate,
    /// Chunks that the source sent.
    pub source_sent: u64,
    /// Data carried by links between ISPs, where the topology names ISPs.
    pub cross_isp_traffic: Option<Bits>,
    /// That traffic over one copy of the file for each ISP that needs one.
    pub cross_isp_ratio: Option<f64>,
    /// Chunks that reached a peer from another region, with their headers, where nodes have regions.
    pub cross_region_traffic: Option<Bits>,
    /// For `tree-packing`, the trees in its last plan.
    pub trees: Option<usize>,
    /// For `tree-packing`, the iterations of all its searches.
    pub iterations: Option<usize>,
    /// For `tree-packing`, the most by which any of its plans can fall short of the best, relatively.
    pub duality_gap: Option<f64>,
    /// With `--verify`, the peers whose decoded bytes were compared with the original.
    pub verified: Option<usize>,
    /// Peers that joined before this are left out of the shares and the download times.
    #[serde(default)]
    pub warmup: Seconds,
    /// The moment at which `share_by_deadline` is taken.
    pub deadline: Option<Seconds>,
    /// Rises with each release that corrects results; 0 for the first.
    #[serde(default)]
    pub revision: u32,
    /// In the packet engine, the transport that carried the chunks. The next nine fields are that engine's too.
    pub transport: Option<String>,
    /// Packets sent by any node.
    pub packets: Option<u64>,
    /// Packets dropped at a full queue.
    pub packets_dropped: Option<u64>,
    /// Packets lost at random.
    pub packets_lost: Option<u64>,
    /// Packets that TCP sent again.
    pub retransmissions: Option<u64>,
    /// Bytes that all nodes put on the wire.
    pub bytes_sent: Option<u64>,
    /// The part of them in packets that carry no data of the file.
    pub control_bytes: Option<u64>,
    /// The part of them that the source sent.
    pub source_bytes_sent: Option<u64>,
    /// The mean number of needless copies of the file that a receiver got.
    pub duplicates: Option<f64>,
    /// The mean number of hops of the chunks that receivers used.
    pub mean_hops: Option<f64>,
    /// The share of useful chunks that a fallback sent, and not the scheme's own rules. `None` before revision 2.
    pub fallback_share: Option<f64>,
    /// For a scenario without units in the packet engine, the bits that a size of 1 stood for.
    pub scale_size: Option<f64>,
    /// The same for a rate of 1, in bit/s.
    pub scale_rate: Option<f64>,
    /// The mean rate at which a flow of `[[traffic]]` delivered its data, up to `end_time`.
    pub background_rate: Option<Rate>,
    /// Where the uplinks' capacity went.
    #[serde(flatten)]
    pub uplinks: UplinkShares,
    pub(crate) units: Units,
    /// The scheme's own fields.
    #[serde(flatten)]
    pub(crate) own_fields: serde_json::Map<String, serde_json::Value>,
}

impl Summary {
    /// The peers that wanted the file.
    pub(crate) fn receivers(&self) -> usize {
        self.finished + self.left + self.unfinished
    }

    /// Its `fallback_share`, if that is large enough to warn of.
    pub(crate) fn notable_fallback(&self) -> Option<f64> {
        self.fallback_share.filter(|&share| share > NOTABLE_FALLBACK)
    }

    /// What to say of a notable fallback.
    pub(crate) fn fallback_warning(&self) -> Option<String> {
        let (percent, name) = (significant(100.0 * self.notable_fallback()?, 3), &self.controller);
        Some(format!(
            "a fallback sent {percent}% of the useful chunks in place of the rules of `{name}`, so these times are not that scheme's alone"
        ))
    }

    /// Its fields by name, in order.
    pub(crate) fn fields(&self) -> serde_json::Map<String, serde_json::Value> {
        if let Ok(serde_json::Value::Object(fields)) = serde_json::to_value(self) {
            fields
        } else {
            serde_json::Map::new()
        }
    }

    pub(crate) fn field_names() -> Vec<String> {
        Self::default().fields().into_iter().map(|field| field.0).collect()
    }

    /// The number called `field` in `summary.json`, which may be one that the scheme reported.
    pub fn number(&self, field: &str) -> Option<f64> {
        self.fields().get(field)?.as_f64()
    }
}

/// The swarm at one moment: a row of `timeline.csv`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sample {
    pub time: Seconds,
    pub online: usize,
    pub finished: usize,
    /// The part of all wanted data that has arrived.
    pub progress: f64,
    /// The same for runs of consecutive peers.
    pub bands: Vec<f64>,
}

/// One direction of a core link: a row of `links.csv`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LinkLoad {
    pub from: String,
    pub to: String,
    pub capacity: Rate,
    pub load: Bits,
    pub utilisation: f64,
    pub cross_isp: bool,
}

/// One step of the tree search: a row of `convergence.csv`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Iteration {
    pub iteration: usize,
    pub epoch: usize,
    pub trees: usize,
    pub throughput: Rate,
    pub upper_bound: Rate,
}

impl Iteration {
    /// The steps whose bound is worth drawing. The first bounds are too loose to share an axis with the throughput.
    pub(crate) fn with_close_bounds(steps: &[Iteration]) -> impl Iterator<Item = &Iteration> {
        let best = steps.iter().map(|step| step.throughput).fold(0.0, f64::max);
        steps.iter().filter(move |step| step.upper_bound < 2.0 * best)
    }
}

/// A named series over time, thinned for plotting.
#[derive(Clone, Debug)]
pub(crate) struct TimeSeries {
    pub name: String,
    pub points: Vec<(Seconds, f64)>,
}

/// Everything that a run produces.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The run in figures.
    pub summary: Summary,
    /// Each peer's result, in order.
    pub peers: Vec<PeerOutcome>,
    /// Who is stuck and why, when the run did not complete.
    pub diagnosis: Option<String>,
    /// What the run showed that the user should know, beside [`Simulation::warnings`](crate::Simulation::warnings).
    pub warnings: Vec<String>,
    /// What its audit found wrong. Only the command sees such an outcome, to keep its files.
    pub(crate) failed_checks: Vec<String>,
    pub(crate) timeline: Vec<Sample>,
    pub(crate) links: Vec<LinkLoad>,
    pub(crate) convergence: Vec<Iteration>,
    /// From a stored trace of the packet engine, the widest windows and the deepest queues.
    pub(crate) windows: Vec<TimeSeries>,
    pub(crate) queues: Vec<TimeSeries>,
    /// What the page shows of single peers, if the run has gathered it.
    pub(crate) details: Option<Details>,
}

impl Outcome {
    /// Takes the warnings but that of a fallback, for a report on many runs, which sums their fallbacks up itself.
    pub(crate) fn take_warnings_without_fallback(&mut self) -> Vec<String> {
        let of_fallback = self.summary.fallback_warning();
        let mut warnings = std::mem::take(&mut self.warnings);
        warnings.retain(|warning| Some(warning) != of_fallback.as_ref());
        warnings
    }

    /// The error to end with, if the run failed its audit. `files` says where the evidence is.
    pub(crate) fn audit_failure(&self, files: &str) -> Option<Error> {
        let faults = Some(self.failed_checks.join("; ")).filter(|faults| !faults.is_empty())?;
        let advice = "This is a fault in fountainsim, so do not use the results";
        Some(Error::new(
            ErrorKind::Audit,
            format!("the run failed its audit: {faults}. {advice}; {files} for a bug report"),
        ))
    }
}
