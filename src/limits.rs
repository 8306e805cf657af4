//! The stated limits, and the memory that this process may still use. See `docs/limits.md`.

use crate::error::{Error, Result};

pub(crate) const PEERS: usize = 10_000_000;
pub(crate) const CHUNKS: u32 = 1_000_000_000;
pub(crate) const DELIVERIES: f64 = 1e12;
/// Chunks that the fastest uplink can send within one latency.
pub(crate) const CHUNKS_IN_FLIGHT: f64 = 1e7;
pub(crate) const GRID_POINTS: usize = 100_000;
pub(crate) const SWEEP_RUNS: usize = 1_000_000;
pub(crate) const SCENARIO_BYTES: u64 = 4 << 20;
pub(crate) const DATA_FILE_BYTES: u64 = 256 << 20;
pub(crate) const GRAPH_FILE_BYTES: u64 = 64 << 20;
pub(crate) const FORMULA_LENGTH: usize = 1000;
pub(crate) const NESTING: usize = 32;
pub(crate) const ROUTERS: usize = 100_000;
pub(crate) const REGIONS: usize = 5000;
/// The rows of a trace of rates.
pub(crate) const RATE_STEPS: usize = 1_000_000;
pub(crate) const LINKS: usize = 1_000_000;
pub(crate) const MTU_BYTES: std::ops::RangeInclusive<u16> = 128..=u16::MAX;
pub(crate) const BUFFER_PACKETS: u32 = 100_000_000;
pub(crate) const INITIAL_WINDOW: u32 = 1_000_000;
/// The latest join or return that the packet engine's clock of nanoseconds leaves room after.
pub(crate) const PACKET_SECONDS: f64 = 4e9;
/// In the packet engine, the longest delay, and the longest that a link may need for one packet.
pub(crate) const PACKET_WAIT: f64 = 1e6;
/// In the fluid engine, the latest join or return over the shortest possible download. A time has 16 digits, so this
/// leaves four for the download.
pub(crate) const FLUID_SPAN: f64 = 1e12;
/// Every non-zero size, rate, time and weight lies between the reciprocal of this and this.
pub(crate) const MAGNITUDE: f64 = 1e18;

/// Refuses work that needs about `bytes` of memory when less is free. `key` is what to lower.
pub(crate) fn require_memory(bytes: f64, key: &str, advice: &str) -> Result<()> {
    // Reading the kernel's figures costs more than a small run.
    if bytes < 16e6 {
        return Ok(());
    }
    match available_memory() {
        Some(free) if bytes > free => Err(Error::key(
            key,
            format!("this needs about {:.0} MB of memory and {:.0} MB is available; {advice}", bytes / 1e6, free / 1e6),
        )),
        _ => Ok(()),
    }
}

/// The least of free memory, the control group's limit and `ulimit -v`; `None` off Linux.
fn available_memory() -> Option<f64> {
    let number_after = |path: &str, label: &str| -> Option<f64> {
        let text = std::fs::read_to_string(path).ok()?;
        text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
    };
    let mapped = number_after("/proc/self/status", "VmSize:").unwrap_or(0.0) * 1024.0;
    let group = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("");
    // A scheduler puts its limit on the job, which is an ancestor of the task's own group.
    let group_limits = std::path::Path::new(group)
        .ancestors()
        .map(|folder| number_after(&format!("/sys/fs/cgroup{}/memory.max", folder.display()), ""));
    [
        number_after("/proc/meminfo", "MemAvailable:").map(|kib| kib * 1024.0),
        number_after("/proc/self/limits", "Max address space").map(|limit| (limit - mapped).max(0.0)),
    ]
    .into_iter()
    .chain(group_limits)
    .flatten()
    .reduce(f64::min)
}
