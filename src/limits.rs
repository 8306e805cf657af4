//! The stated limits. See `docs/limits.md`.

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
pub(crate) const BACKGROUND_FLOWS: usize = 100_000;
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
