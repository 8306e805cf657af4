//! Sweeps: a grid times its replications, on all cores, resumable and in shards.

mod journal;
mod merge;
mod points;
mod runs;
mod statistics;
mod study;

pub use journal::Record;
pub use points::Point;
pub use runs::Sweep;
pub use statistics::Estimate;
pub use study::Study;

pub(crate) use journal::{Appender, AxisLabels, Header, JOURNAL, Journal, Shard};
pub(crate) use merge::merge;
pub(crate) use points::{OF_FINISHED_PEERS, STATUSES, endings, status_counts, status_of};
pub(crate) use runs::{record_of, scenario_of_run};
pub(crate) use statistics::is_share;
