//! Watching and cancelling work from another thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use crate::error::{Error, ErrorKind, Result};

/// A handle on a run, a comparison or a sweep. Its clones are handles on the same work.
#[derive(Clone, Debug, Default)]
pub struct Monitor {
    is_cancelled: Arc<AtomicBool>,
    /// The bits of a fraction.
    progress: Arc<AtomicU64>,
}

impl Monitor {
    /// Roughly how much is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        f64::from_bits(self.progress.load(Relaxed))
    }

    /// Has the work end with an error of the kind [`ErrorKind::Cancelled`]. A solver first ends its search.
    pub fn cancel(&self) {
        self.is_cancelled.store(true, Relaxed);
    }

    /// Whether [`Monitor::cancel`] has been called.
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }

    /// Notes the progress, and fails if the work is to end.
    pub(super) fn report(&self, progress: f64) -> Result<()> {
        // Numbers that are not negative order as their bits do.
        self.progress.fetch_max(progress.clamp(0.0, 1.0).to_bits(), Relaxed);
        if self.is_cancelled() { Err(Error::new(ErrorKind::Cancelled, "the run was cancelled")) } else { Ok(()) }
    }

    /// For one run among many: it is cancelled with the whole, and has a progress of its own.
    pub(super) fn for_a_part(&self) -> Self {
        Self { is_cancelled: Arc::clone(&self.is_cancelled), progress: Arc::default() }
    }

    /// Counts one of `parts` parts as done.
    pub(super) fn advance(&self, parts: usize) {
        let further = |bits: u64| Some((f64::from_bits(bits) + 1.0 / parts as f64).min(1.0).to_bits());
        _ = self.progress.fetch_update(Relaxed, Relaxed, further);
    }
}
