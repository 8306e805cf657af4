"""Waiting for work in a way that shows progress and answers Ctrl-C."""

from __future__ import annotations

import json
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from tqdm.auto import tqdm

from ._errors import ScenarioWarning
from ._native import Job

_LOOK_SECONDS = 0.1


def progress_bar(shown: bool | None) -> tqdm[Any]:
    """Appears after a second. With `None`, only in a terminal or a notebook."""
    hidden = None if shown is None else not shown
    return tqdm(
        total=1.0, delay=1.0, leave=False, disable=hidden, bar_format="{percentage:3.0f}%|{bar}| {remaining} left"
    )


def warn(message: str) -> None:
    """Blames the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScenarioWarning, stacklevel=level)


def answer_of(job: Job, work: Callable[[], str], progress: bool | None) -> Any:
    """Does `work` on another thread, since Python handles signals only on its main one, between its own steps."""
    outcome: Future[str] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as exception:
            outcome.set_exception(exception)

    threading.Thread(target=attempt, name="fountainsim", daemon=True).start()
    try:
        with progress_bar(progress) as bar:
            while not wait([outcome], _LOOK_SECONDS).done:
                bar.update(max(job.progress() - bar.n, 0.0))
    except BaseException:
        job.cancel()
        wait([outcome], 5 * _LOOK_SECONDS)
        raise
    reply = json.loads(outcome.result())
    for warning in reply["warnings"]:
        warn(warning)
    return reply["answer"]
