"""Simulates one file spreading from a source to many peers, and says how far the result is from the bounds.

A scenario is the name of a built-in one, a path, or a dict shaped like the TOML.
"""

from importlib.metadata import version as _version

from ._calls import bounds, check, compare, explain, overhead, run
from ._errors import ScenarioError, ScenarioWarning, SimulationError
from ._host import FRESH, Arrival, Host, Symbol
from ._results import Result, Study, load
from ._scenario import Scenario
from ._schemes import Plan, Planner, Protocol, State
from ._swarm import SOURCE, Link, Swarm, Topology
from ._sweeps import sweep

__version__: str = _version("fountainsim")
__all__ = [
    "FRESH",
    "SOURCE",
    "Arrival",
    "Host",
    "Link",
    "Plan",
    "Planner",
    "Protocol",
    "Result",
    "Scenario",
    "ScenarioError",
    "ScenarioWarning",
    "SimulationError",
    "State",
    "Study",
    "Swarm",
    "Symbol",
    "Topology",
    "bounds",
    "check",
    "compare",
    "explain",
    "load",
    "overhead",
    "run",
    "sweep",
]
