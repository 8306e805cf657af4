"""Python values into the text and the files of a scenario."""

from __future__ import annotations

import copy
import json
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, Union

import numpy as np
import pandas as pd

from . import _native
from ._adapters import Description, name_of
from ._errors import ScenarioError
from ._schemes import Scheme

# Tables and graphs go by a path that no real file has.
_IN_MEMORY = os.path.abspath(os.sep + "in-memory")


class Scenario:
    """A built-in name, a path or a dict, with overrides. It never changes, and it pickles."""

    def __init__(self, source: ScenarioLike, set: Mapping[str, Any] | None = None) -> None:
        self._source = ""
        self._is_text = False
        self._overrides: list[tuple[str, str]] = []
        self._files: dict[str, bytes] = {}
        self._schemes: dict[str, type[Scheme]] = {}
        if isinstance(source, Scenario):
            vars(self).update({name: copy.copy(value) for name, value in vars(source).items()})
        elif isinstance(source, Mapping):
            self._source, self._is_text = "\n".join(self._entries(source)), True
        elif isinstance(source, (str, os.PathLike)):
            self._source = os.fspath(source)
        else:
            raise ScenarioError(f"a scenario is a built-in name, a path or a dict, not {type(source).__name__}")
        for key, value in (set or {}).items():
            # Text is taken as `--set` takes it, and None removes the key.
            text = value if isinstance(value, str) else "" if value is None else self._toml(key, value)
            self._overrides.append((key, text))

    def set(self, changes: Mapping[str, Any]) -> Scenario:
        """A copy with these dotted keys set."""
        return Scenario(self, changes)

    def __repr__(self) -> str:
        return f"Scenario({self._source!r}, set={dict(self._overrides)!r})"

    def _job(self, jobs: int | None = None) -> _native.Job:
        if jobs is not None and not 1 <= jobs <= 4096:
            raise ScenarioError(f"`jobs` must be from 1 to 4096, and is {jobs}")
        classes = [Description(scheme) for scheme in self._schemes.values()]
        return _native.Job(self._source, self._is_text, self._overrides, list(self._files.items()), classes, jobs or 0)

    def _register(self, scheme: type[Scheme]) -> str:
        if self._schemes.setdefault(name_of(scheme), scheme) is not scheme:
            raise ScenarioError(f"two classes are called `{name_of(scheme)}`; give one a `name`")
        return name_of(scheme)

    def _entries(self, table: Mapping[Any, Any]) -> list[str]:
        return [
            f"{_quoted(str(key))} = {self._toml(str(key), value)}" for key, value in table.items() if value is not None
        ]

    def _toml(self, key: str, value: Any) -> str:
        is_table = isinstance(value, pd.DataFrame)
        is_graph = any(kind.__module__.startswith("networkx.") for kind in type(value).__mro__)
        if is_table and key == "peers":
            value = [value]
        elif (is_table and key == "peers.*") or (is_graph and key == "topology"):
            value = {"file": value}
        elif is_table or is_graph:
            name, contents = ("table.csv", _csv(value)) if is_table else ("graph.graphml", _graphml(value))
            value = os.path.join(_IN_MEMORY, f"{len(self._files) + 1}-{name}")
            self._files[value] = contents.encode()
        if isinstance(value, type) and issubclass(value, Scheme):
            value = self._register(value)
        if isinstance(value, (str, os.PathLike)):
            return _quoted(os.fspath(value))
        if isinstance(value, (bool, np.bool_)):
            return str(bool(value)).lower()
        if isinstance(value, numbers.Real):
            return repr(int(value) if isinstance(value, numbers.Integral) else float(value))
        if isinstance(value, Mapping):
            return "{" + ", ".join(self._entries(value)) + "}"
        if isinstance(value, Iterable) and not isinstance(value, (bytes, set, frozenset)):
            return "[" + ", ".join(self._toml(f"{key}.*", item) for item in value) + "]"
        hint = "; pass the class, not an instance" if isinstance(value, Scheme) else ""
        raise ScenarioError(f"{key.removesuffix('.*')}: a scenario cannot hold {type(value).__name__}{hint}")


ScenarioLike = Union[Scenario, str, "os.PathLike[str]", Mapping[str, Any]]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _csv(table: pd.DataFrame) -> str:
    """An index of labels is the first column: the peers' names, or the regions of a square table."""
    if table.index.name is None and pd.api.types.is_integer_dtype(table.index):
        return table.to_csv(index=False)
    is_square = set(table.index) == set(table.columns)
    return table.to_csv(index_label="" if is_square else str(table.index.name or "name"))


def _graphml(graph: Any) -> str:
    import networkx  # Only those who pass a graph need it.

    try:
        return "\n".join(networkx.generate_graphml(graph))
    except (networkx.NetworkXError, TypeError) as cause:
        raise ScenarioError(f"topology: the graph's attributes must be numbers or text: {cause}") from None
