//! The log of what simulated nodes decide, which `RUST_LOG` turns on.
//!
//! Each line has the simulated time and the node. While the log is off, a call costs one comparison with the global level,
//! and its arguments are not evaluated.

/// Whether any line of the level `$level` may be shown.
macro_rules! is_on {
    ($level:ident) => {
        tracing::Level::$level <= tracing::level_filters::LevelFilter::current()
    };
}

/// Logs a decision of the node `$node` at the simulated time `$now`, in seconds.
macro_rules! log_at {
    ($level:ident, $now:expr, $node:expr, $($message:tt)+) => {
        if $crate::util::log::is_on!($level) {
            $crate::util::log::out_of_line(|| {
                let what = format!($($message)+);
                tracing::event!(tracing::Level::$level, "{:.6} s, {}: {what}", $now, $node);
            });
        }
    };
}

/// Logs what a protocol decides on `$host`: at `DEBUG` if it happens now and then, and at `TRACE` if for every chunk.
macro_rules! log_decision {
    ($level:ident, $host:expr, $($message:tt)+) => {
        $crate::util::log::log_at!($level, $host.now(), $host.id(), $($message)+)
    };
}

pub(crate) use {is_on, log_at, log_decision};

/// Keeps the code that formats a line out of the loop that may log it.
#[cold]
#[inline(never)]
pub(crate) fn out_of_line(log: impl FnOnce()) {
    log();
}
