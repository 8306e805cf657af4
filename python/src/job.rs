//! One call of the package: a scenario, the Python schemes that it may name, and a way to watch and cancel it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use fountainsim::{Error, ErrorKind, Outcome, Record, Registry, Result, Scenario, Simulation, Study, Sweep, embedding};
use pyo3::exceptions::{PyOSError, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use serde_json::{Value, json};

use crate::callbacks::Callbacks;
use crate::schemes::{self, Description};

pyo3::import_exception!(fountainsim._errors, ScenarioError);
pyo3::import_exception!(fountainsim._errors, SimulationError);

fn exception(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::Input => ScenarioError::new_err(error.to_string()),
        ErrorKind::Io => PyOSError::new_err(error.to_string()),
        _ => SimulationError::new_err(error.to_string()),
    }
}

/// Does `work` without the GIL, on threads of its own: a process that forks cannot use the global pool afterwards.
fn detached<T: Send>(py: Python<'_>, jobs: usize, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    // A thread that Python knows for all its life enters Python many times faster.
    let known_to_python = |thread: rayon::ThreadBuilder| Python::attach(|py| py.detach(|| thread.run()));
    let in_pool = |pool: &rayon::ThreadPool| catch_unwind(AssertUnwindSafe(|| pool.install(work)));
    let caught = py.detach(|| rayon::ThreadPoolBuilder::new().num_threads(jobs).build_scoped(known_to_python, in_pool));
    match caught.map_err(|cause| PyOSError::new_err(cause.to_string()))? {
        Ok(result) => result.map_err(exception),
        Err(_) => Err(PyRuntimeError::new_err("fountainsim has met a fault of its own; please report the scenario")),
    }
}

/// The summary of the run in `folder` as JSON, or `null` for a sweep. Either must be whole.
#[pyfunction]
pub(crate) fn load(py: Python<'_>, folder: PathBuf) -> PyResult<String> {
    detached(py, 1, || match folder.join("journal.jsonl").exists() {
        true => Study::load(&folder).map(|_| Value::Null.to_string()),
        false => Outcome::load(&folder).map(|outcome| json!(outcome.summary).to_string()),
    })
}

/// Its methods return JSON: an object with the `answer` and the `warnings`.
#[pyclass(frozen, module = "fountainsim._native")]
pub(crate) struct Job {
    scenario: Scenario,
    /// The keys that the caller has set in it.
    overrides: Vec<(String, String)>,
    registry: Registry,
    callbacks: Callbacks,
    jobs: usize,
}

impl Job {
    fn answer(&self, py: Python<'_>, work: impl FnOnce() -> Result<(Value, Vec<String>)> + Send) -> PyResult<String> {
        let result = detached(py, self.jobs, || {
            work().map(|(answer, warnings)| json!({ "answer": answer, "warnings": warnings }).to_string())
        });
        self.callbacks.take_exception().map_or(result, Err)
    }

    fn simulation(&self) -> Result<Simulation> {
        Ok(Simulation::with_registry(&self.scenario, &self.registry)?.monitored(&self.callbacks.monitor))
    }

    fn checked_sweep(&self) -> Result<Sweep> {
        Ok(Sweep::with_registry(&self.scenario, &self.registry)?.monitored(&self.callbacks.monitor))
    }
}

#[pymethods]
impl Job {
    /// `source` is TOML text if `is_text`, and else a path or a built-in name.
    #[new]
    fn new(
        source: &str,
        is_text: bool,
        overrides: Vec<(String, String)>,
        files: Vec<(String, PyBackedBytes)>,
        classes: Vec<Description>,
        jobs: usize,
    ) -> PyResult<Self> {
        let callbacks = Callbacks::default();
        let scenario = if is_text { Scenario::parse(source) } else { Scenario::load(source) };
        let scenario =
            overrides.iter().fold(scenario, |scenario, (key, value)| scenario?.with(key, value)).map_err(exception)?;
        let scenario = files.iter().fold(scenario, |scenario, (name, bytes)| scenario.with_file(name, bytes));
        let registry = classes
            .into_iter()
            .try_fold(Registry::default(), |registry, class| registry.with_scheme(schemes::entry(class, &callbacks)));
        Ok(Self { scenario, overrides, registry: registry.map_err(exception)?, callbacks, jobs })
    }

    fn progress(&self) -> f64 {
        self.callbacks.monitor.progress()
    }

    fn cancel(&self) {
        self.callbacks.monitor.cancel();
    }

    /// The answer is the diagnosis of a run that did not complete.
    fn run(&self, py: Python<'_>, folder: PathBuf, verify: bool) -> PyResult<String> {
        self.answer(py, || {
            let simulation = self.simulation()?;
            let outcome = embedding::run_into(&simulation, verify, &folder)?;
            Ok((json!(outcome.diagnosis), [simulation.warnings(), outcome.warnings].concat()))
        })
    }

    fn bounds(&self, py: Python<'_>, exact: bool) -> PyResult<String> {
        self.answer(py, || {
            let simulation = self.simulation()?;
            Ok((
                json!([json!(simulation.bounds()), json!(exact.then(|| simulation.optima()))]),
                embedding::input_warnings(&simulation),
            ))
        })
    }

    fn check(&self, py: Python<'_>) -> PyResult<String> {
        self.answer(py, || Ok((embedding::check(&self.simulation()?)?, Vec::new())))
    }

    fn compare(&self, py: Python<'_>, controllers: Vec<String>) -> PyResult<String> {
        self.answer(py, || {
            let (simulation, names) = (self.simulation()?, controllers.iter().map(String::as_str).collect::<Vec<_>>());
            let comparison = simulation.compare(&names)?;
            Ok((json!(comparison), [embedding::input_warnings(&simulation), comparison.warnings].concat()))
        })
    }

    fn overhead(&self, py: Python<'_>) -> PyResult<String> {
        self.answer(py, || {
            let simulation = self.simulation()?;
            let breakdown = simulation.overhead()?;
            Ok((json!(breakdown), [simulation.warnings(), breakdown.warnings].concat()))
        })
    }

    /// Explains the scenario, or else the run that is `stored` in a folder, which of a sweep is the one numbered `run`.
    #[pyo3(signature = (peer, stored, run))]
    fn explain(
        &self,
        py: Python<'_>,
        peer: Option<&str>,
        stored: Option<PathBuf>,
        run: Option<usize>,
    ) -> PyResult<String> {
        self.answer(py, || {
            let Some(folder) = stored else {
                let simulation = self.simulation()?;
                let explanation = simulation.explain(peer)?;
                return Ok((json!(explanation), [simulation.warnings(), explanation.warnings].concat()));
            };
            let monitor = &self.callbacks.monitor;
            let explanation = embedding::explain_stored(&folder, run, &self.overrides, peer, &self.registry, monitor)?;
            Ok((json!(explanation), explanation.warnings))
        })
    }

    /// Writes the sweep's folder, from `records` as JSON if other processes have done the runs.
    #[pyo3(signature = (folder, records))]
    fn sweep(&self, py: Python<'_>, folder: PathBuf, records: Option<&str>) -> PyResult<String> {
        self.answer(py, || {
            let sweep = self.checked_sweep()?;
            let study = match records.map(serde_json::from_str::<Vec<Record>>) {
                Some(records) => {
                    embedding::study(&sweep, records.map_err(|cause| Error::new(ErrorKind::Io, cause.to_string()))?)
                }
                None => sweep.run()?,
            };
            sweep.save(&study, folder)?;
            Ok((Value::Null, [sweep.warnings(), embedding::run_warnings(&study)].concat()))
        })
    }

    /// How many runs the sweep has, and its scenario and data files in a form that needs no disk.
    #[allow(clippy::type_complexity, reason = "it becomes a Python tuple")]
    fn standalone(&self, py: Python<'_>) -> PyResult<(usize, String, Vec<(String, Vec<u8>)>)> {
        detached(py, self.jobs, || self.checked_sweep().map(|sweep| embedding::standalone(&sweep)))
    }

    /// The answer is the records of these runs of a sweep that has been checked elsewhere.
    fn records(&self, py: Python<'_>, runs: Vec<usize>) -> PyResult<String> {
        self.answer(py, || {
            Ok((json!(embedding::records(&self.scenario, &self.registry, &self.callbacks.monitor, &runs)?), Vec::new()))
        })
    }
}
