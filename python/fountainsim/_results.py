"""Results, which hold the files that the command would have written."""

from __future__ import annotations

import io
import json
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from . import _native
from ._errors import ScenarioError

_MANIFEST = ".fountainsim"
# The files put an apostrophe before text that a spreadsheet would run as a formula.
_GUARD = re.compile(r"^'(?='*(\s*[=+\-@]|[\t\r]))")
# Users' text has no raw `<` in a page, so these are the page's own elements.
_SCRIPTED = re.compile(r"<section.*?</section>|<script.*?</script>", re.DOTALL)
# Earlier versions of pandas get a number's last digit wrong unless they are told.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


class Folder:
    def __init__(self, folder: Path) -> None:
        manifest = folder / _MANIFEST
        listed = manifest.read_text().splitlines() if manifest.exists() else [path.name for path in folder.iterdir()]
        paths = [
            (name, folder / name)
            for name in [*listed, _MANIFEST]
            if not Path(name).anchor and ".." not in Path(name).parts
        ]
        self._files = {name: path.read_bytes() for name, path in paths if path.is_file()}

    def table(self, name: str) -> pd.DataFrame:
        """One of the folder's tables, such as `timeline` or `links`."""
        if f"{name}.csv" not in self._files:
            known = [file.removesuffix(".csv") for file in self._files if file.endswith(".csv") and "/" not in file]
            raise KeyError(f"there is no table `{name}`; there are {', '.join(known)}")
        # Only an empty cell is missing, since NA is Namibia; and a name stays text, however it looks.
        texts = dict.fromkeys(
            ["name", "group", "region", "router", "error"] + (["from", "to"] if name == "links" else []), str
        )
        data = io.BytesIO(self._files[f"{name}.csv"])
        table: pd.DataFrame = pd.read_csv(data, keep_default_na=False, na_values=[""], dtype=texts, **_EXACT)
        for column in texts.keys() & set(table.columns):
            table[column] = table[column].str.replace(_GUARD, "", regex=True)
        return table

    @property
    def plots(self) -> dict[str, str]:
        """The report's plots as SVG, by name."""
        return {Path(name).stem: svg.decode() for name, svg in self._files.items() if name.startswith("plots/")}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the result folder, which the command can read too. No file is ever replaced."""
        folder = Path(folder)
        for name in self._files:
            if (folder / name).exists():
                raise ScenarioError(f"{folder} already has results ({name}); choose another folder")
        # A folder that has its summary has everything.
        for name in sorted(self._files, key=lambda name: name in ("summary.json", "sweep.json")):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            part = folder / f".{Path(name).name}.part"
            part.write_bytes(self._files[name])
            part.replace(folder / name)

    def _repr_html_(self) -> str:
        """The report, without the page's style and scripts, which would spread to the notebook."""
        page = self._files.get("report.html", b"").decode()
        return _SCRIPTED.sub("", page.partition("<body>")[2].rpartition("</body>")[0])


class Result(Folder):
    """One run. A notebook shows its summary and its plots."""

    def __init__(self, folder: Path, diagnosis: str | None = None) -> None:
        self.summary: dict[str, Any] = json.loads(_native.load(folder))
        """As `summary.json`."""
        self.diagnosis = diagnosis
        """Who is stuck and why, if the run did not complete."""
        super().__init__(folder)

    @cached_property
    def peers(self) -> pd.DataFrame:
        """As `peers.csv`."""
        return self.table("peers")

    def __repr__(self) -> str:
        return "<Result of {controller} in the {engine} engine: {finished} finished, mean time {mean_time}>".format(
            **self.summary
        )


class Study(Folder):
    """A sweep. A notebook shows its plots."""

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each run, as `runs.csv`."""
        return self.table("runs")

    @cached_property
    def points(self) -> pd.DataFrame:
        """A row for each grid point, with means and 95% confidence intervals, as `points.csv`."""
        return self.table("points")

    def __repr__(self) -> str:
        return f"<Study of {len(self.runs)} runs at {len(self.points)} points>"


def load(folder: str | os.PathLike[str]) -> Result | Study:
    """Reads the folder of a run or of a finished sweep."""
    folder = Path(folder)
    if (folder / "summary.json").is_file():
        return Result(folder)
    if not (folder / "journal.jsonl").is_file():
        raise ScenarioError(f"{folder} has no results of `run` or `sweep`")
    _native.load(folder)
    return Study(folder)
