"""Sweeps, on this machine's cores or through an executor."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Mapping
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any

from ._calls import Engine, changed
from ._results import Study
from ._scenario import Scenario, ScenarioLike
from ._waiting import answer_of, progress_bar, warn

_MOST_TASKS = 1000


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Any] | None = None,
    replications: int | None = None,
    executor: Executor | None = None,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Runs a grid times its replications. `vary` and `replications` replace those of the scenario's `[sweep]`.

    `executor` may be any of `concurrent.futures`, or Dask's `client.get_executor()`. Its workers need this package and
    none of the scenario's files. The results are the same wherever the runs are done.
    """
    named = {"seed": seed, "engine": engine, "sweep.vary": vary, "sweep.replications": replications}
    scenario = changed(scenario, set, named)
    records = None if executor is None else _records_from(executor, scenario, progress)
    job = scenario._job(jobs)
    with tempfile.TemporaryDirectory() as folder:
        answer_of(job, lambda: job.sweep(Path(folder), records), progress)
        study = Study(Path(folder))
    errors = study.runs["error"].dropna()
    if len(errors):
        warn(f"{len(errors)} runs failed, the first because {errors.iloc[0]}")
    return study


def _records_from(executor: Executor, scenario: Scenario, progress: bool | None) -> str:
    count, text, files = scenario._job().standalone()
    standalone = Scenario({})
    standalone._source, standalone._files, standalone._schemes = text, dict(files), scenario._schemes
    tasks = min(count, _MOST_TASKS)
    futures = [executor.submit(_records, standalone, range(first, count, tasks)) for first in range(tasks)]
    records: list[Any] = []
    try:
        with progress_bar(progress) as bar:
            for future in as_completed(futures):
                records += future.result()
                bar.update(len(records) / count - bar.n)
    finally:
        for future in futures:
            future.cancel()
    return json.dumps(records)


def _records(scenario: Scenario, runs: range) -> list[Any]:
    job = scenario._job(jobs=1)
    return list(answer_of(job, lambda: job.records(list(runs)), progress=False))
