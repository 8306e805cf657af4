//! Standard output for results, and standard error for logs and progress.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use serde::Serialize;
use tracing_subscriber::EnvFilter;

use crate::error::{Error, Result};
use crate::report::PAGE;
use crate::report::run_files::json_text;

/// Work shorter than this shows no bar.
const BAR_DELAY: Duration = Duration::from_millis(500);
/// Without a terminal, as under a scheduler, progress is a log line this often.
const LOG_SECONDS: u64 = 10;

pub(super) struct Terminal {
    json: bool,
    quiet: bool,
}

impl Terminal {
    pub(super) fn new(json: bool, quiet: bool, verbose: u8) -> Self {
        let level = if quiet { "error" } else { ["info", "debug", "trace"][usize::from(verbose.min(2))] };
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(level));
        let colours = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            .with_ansi(colours)
            .without_time()
            .with_target(false);
        _ = logs.log_internal_errors(false).try_init();
        Self { json, quiet }
    }

    /// A reader that has gone, as `head` does, is no failure.
    pub(super) fn print(&self, text: &str) -> Result<()> {
        let mut out = io::stdout().lock();
        match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
                Err(Error::io("write to", Path::new("standard output"), &cause))
            }
            _ => Ok(()),
        }
    }

    /// Prints `data` as JSON if that was asked for, and else what `text` makes.
    pub(super) fn answer(&self, data: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        self.print(&if self.json { json_text(data) } else { text() })
    }

    /// Says where the results and their page are.
    pub(super) fn point_to(&self, folder: &Path) -> Result<()> {
        let page = folder.join(PAGE);
        if self.json {
            tracing::info!("the report is {}", page.display());
            return Ok(());
        }
        self.print(&format!("\nResults: {}\nReport:  {}\n", folder.display(), page.display()))
    }

    /// Progress through `total` things, of which `done` were done before.
    pub(super) fn progress(&self, total: u64, done: u64, things: &str) -> Progress {
        let counts = if things.is_empty() { "{percent}%".into() } else { format!("{{pos}}/{{len}} {things}") };
        let style = ProgressStyle::with_template(&format!("{{bar:40}} {counts}, {{eta}} left"))
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::hidden().with_style(style).with_position(done);
        bar.set_length(total);
        bar.reset_eta();
        Progress {
            bar,
            started: Instant::now(),
            may_show: !self.quiet && io::stderr().is_terminal(),
            logged: AtomicU64::new(0),
        }
    }
}

pub(super) fn complain(message: &dyn std::fmt::Display) {
    _ = writeln!(io::stderr(), "error: {message}");
}

pub(super) struct Progress {
    bar: ProgressBar,
    started: Instant,
    may_show: bool,
    /// How many intervals have had their log line.
    logged: AtomicU64,
}

impl Progress {
    pub(super) fn advance(&self) {
        self.bar.inc(1);
        self.show();
    }

    /// `part` is from 0 to 1.
    pub(super) fn set_part(&self, part: f64) {
        self.bar.set_position((part.min(1.0) * self.bar.length().unwrap_or(0) as f64) as u64);
        self.show();
    }

    fn show(&self) {
        let elapsed = self.started.elapsed();
        let interval = elapsed.as_secs() / LOG_SECONDS;
        if self.may_show && elapsed > BAR_DELAY && self.bar.is_hidden() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        } else if !self.may_show && self.logged.fetch_max(interval, Ordering::Relaxed) < interval {
            let percent = 100 * self.bar.position() / self.bar.length().unwrap_or(1).max(1);
            // Before any progress there is nothing to estimate from.
            if self.bar.position() == 0 {
                tracing::info!("0% done");
            } else {
                tracing::info!("{percent}% done, about {} left", HumanDuration(self.bar.eta()));
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
