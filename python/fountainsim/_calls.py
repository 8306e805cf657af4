"""The commands as functions. `set` overrides dotted keys, as `--set` does."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ._errors import ScenarioError
from ._results import Folder, Result
from ._scenario import Scenario, ScenarioLike
from ._schemes import Scheme
from ._waiting import answer_of, warn

Engine = Literal["fluid", "chunk", "packet"]


def changed(scenario: ScenarioLike, set: Mapping[str, Any] | None, named: Mapping[str, Any]) -> Scenario:
    """With `set`, and then those of `named` that are given."""
    return Scenario(scenario, set).set({key: value for key, value in named.items() if value is not None})


def run(
    scenario: ScenarioLike,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    controller: str | type[Scheme] | None = None,
    verify: bool = False,
    progress: bool | None = None,
) -> Result:
    """Simulates once. A run that stalls or reaches `stop_time` gives a result and a warning."""
    job = changed(scenario, set, {"seed": seed, "engine": engine, "controller.kind": controller})._job()
    folder = Path(tempfile.mkdtemp(prefix="fountainsim-"))
    try:
        diagnosis = answer_of(job, lambda: job.run(folder, verify), progress)
        if diagnosis:
            warn(diagnosis)
        return Result(folder, diagnosis)
    finally:
        # The files of a run that failed its audit are kept for a bug report.
        if not (folder / "audit.txt").exists():
            shutil.rmtree(folder, ignore_errors=True)


def bounds(
    scenario: ScenarioLike,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    exact: bool = False,
) -> dict[str, Any]:
    """The lower bounds, and with `exact` the optima of a small swarm."""
    job = changed(scenario, set, {"seed": seed, "engine": engine})._job()
    lower, optima = answer_of(job, lambda: job.bounds(exact), progress=False)
    return {**lower, **(optima or {})}


def check(
    scenario: ScenarioLike,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Validates a scenario, and says what was understood and what it will cost."""
    job = changed(scenario, set, {"seed": seed, "engine": engine})._job()
    return dict(answer_of(job, job.check, progress=False))


def compare(
    scenario: ScenarioLike,
    controllers: Iterable[str | type[Scheme]] = (),
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """A row for each controller, by default for all that apply. `attrs["skipped"]` says why others have none."""
    scenario = changed(scenario, set, {"seed": seed, "engine": engine})
    chosen = [controllers] if isinstance(controllers, (str, type)) else controllers
    names = [one if isinstance(one, str) else scenario._register(one) for one in chosen]
    job = scenario._job(jobs)
    answer = answer_of(job, lambda: job.compare(names), progress)
    table = _table(answer["controllers"])
    table.attrs["skipped"] = {skipped["controller"]: skipped["reason"] for skipped in answer["skipped"]}
    for name in table.attrs["skipped"] if names else ():
        warn(f"not run: {table.attrs['skipped'][name]}")
    return table


def overhead(
    scenario: ScenarioLike,
    *,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Where the time goes: a row for each step from the bound to the real run."""
    job = changed(scenario, set, {"seed": seed, "engine": engine})._job(jobs)
    answer = answer_of(job, job.overhead, progress)
    if answer["diagnosis"]:
        warn(answer["diagnosis"])
    table = _table(answer["steps"])
    table.attrs["bound"] = answer["bound"]
    return table


def explain(
    scenario: ScenarioLike | Folder,
    peer: int | str | None = None,
    *,
    run: int | None = None,
    engine: Engine | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    controller: str | type[Scheme] | None = None,
    progress: bool | None = None,
) -> dict[str, Any]:
    """Why peers were slow, as `explain --json` says it. `["text"]` has the answer in words.

    It takes a scenario, a result or a result folder, and runs it again. `run` chooses one of a sweep's runs.
    """
    with tempfile.TemporaryDirectory(prefix="fountainsim-") as scratch:
        if isinstance(scenario, Folder):
            scenario.save(scratch)
            scenario = scratch
        stored = None
        if isinstance(scenario, (str, os.PathLike)) and (Path(scenario) / "scenario.toml").is_file():
            stored = Path(scenario)
            scenario = stored / "scenario.toml"
        if run is not None and (stored is None or run < 0):
            raise ScenarioError("`run` needs the results of a sweep, whose runs are numbered from 0")
        job = changed(scenario, set, {"seed": seed, "engine": engine, "controller.kind": controller})._job()
        wanted = None if peer is None else str(peer)
        return dict(answer_of(job, lambda: job.explain(wanted, stored, run), progress))


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A missing number is NaN, even in a column that has no other."""
    return pd.DataFrame(
        [{name: float("nan") if value is None else value for name, value in row.items()} for row in rows]
    )
