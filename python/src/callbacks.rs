//! Calling Python from a run, whose traits have no room for an exception.

use std::sync::{Arc, Mutex, PoisonError};

use fountainsim::{Findings, Monitor};
use pyo3::prelude::*;

/// Keeps the first exception and cancels the job, which then raises it.
#[derive(Clone, Default)]
pub(crate) struct Callbacks {
    pub monitor: Monitor,
    exception: Arc<Mutex<Option<PyErr>>>,
}

impl Callbacks {
    /// `None` if `call` raises, or once the job is cancelled.
    pub(crate) fn call<T>(&self, call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Option<T> {
        if self.monitor.is_cancelled() {
            return None;
        }
        let keep = |exception: PyErr| {
            self.exception.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(exception);
            self.monitor.cancel();
        };
        Python::try_attach(call)?.map_err(keep).ok()
    }

    pub(crate) fn take_exception(&self) -> Option<PyErr> {
        self.exception.lock().unwrap_or_else(PoisonError::into_inner).take()
    }

    /// Adds the fields that `adapter` reports.
    pub(crate) fn report(&self, adapter: &Py<PyAny>, findings: &mut Findings) {
        let fields = self.call(|py| adapter.bind(py).call_method0("report")?.extract::<Vec<(String, f64)>>());
        fields.into_iter().flatten().for_each(|(name, value)| findings.add(&name, value));
    }
}
