//! `fountainsim._native`: the calls under the Python package. Scenarios come in as text, and results go out as JSON or folders.

mod callbacks;
mod job;
mod network;
mod planner;
mod protocol;
mod schemes;

use pyo3::prelude::*;

/// Private to the package.
#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::job::{Job, load};

    /// Runs the command, and returns its exit status.
    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<std::ffi::OsString>) -> u8 {
        py.detach(|| fountainsim::embedding::command(arguments))
    }
}
