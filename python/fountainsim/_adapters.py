"""Between the extension module, which speaks in tuples, and schemes written in Python."""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from ._errors import ScenarioError
from ._host import Arrival, Host, Request, Symbol
from ._network import Network, topology_of
from ._schemes import Plan, Planner, Protocol, Scheme, State, Status
from ._swarm import Swarm

STATUSES: tuple[Status, ...] = ("offline", "downloading", "helping", "seeding")
Pairs = list[tuple[int, float]]


def name_of(scheme: type[Scheme]) -> str:
    return scheme.name or scheme.__name__


class Adapter:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme

    def report(self) -> list[tuple[str, float]]:
        return [(name, float(value)) for name, value in self._scheme.report().items()]


class PlannerAdapter(Adapter):
    def __init__(self, planner: Planner, swarm: Swarm, network: Network) -> None:
        super().__init__(planner)
        self._planner = planner
        self._swarm = swarm
        self._network = network

    def plan(self, now: float, status: bytes, remaining: list[float]) -> tuple[Pairs, Pairs, list[tuple[Pairs, Pairs]]]:
        statuses = [STATUSES[code] for code in status]
        plan = self._planner.plan(State(self._swarm, statuses, remaining, now, self._network))
        if not isinstance(plan, Plan):
            raise TypeError(f"{name_of(type(self._planner))}.plan must return a Plan, not {plan!r}")
        trees = [
            (self._checked(relays.items(), 1), self._checked(audience.items(), 1)) for relays, audience in plan.trees
        ]
        return self._checked(plan.seeds.items(), 0), self._checked(plan.direct, 1), trees

    def _checked(self, pairs: Iterable[tuple[int, float]], first: int) -> Pairs:
        checked = [(operator.index(node), float(value)) for node, value in pairs]
        last = len(self._swarm.peers)
        for node, value in checked:
            if not (first <= node <= last and 0 <= value < math.inf):
                raise ValueError(
                    f"the plan of {name_of(type(self._planner))} has {value} for node {node}; "
                    f"here it needs a node from {first} to {last}, and a finite rate or share that is not negative"
                )
        return checked


class ProtocolAdapter(Adapter):
    def __init__(self, protocol: Protocol, host: Host) -> None:
        super().__init__(protocol)
        self._host = host

    def handle(self, method: str, state: tuple[float, int, int], arguments: tuple[Any, ...]) -> list[Request]:
        host = self._host
        host.now, host.missing, host._symbols = state
        host._requests = []
        if method == "chunk":
            sender, piece, place, *rest = arguments
            arguments = (Arrival(sender, Symbol(host.id, place) if piece is None else piece, *rest),)
        getattr(self._scheme, method)(host, *arguments)
        return host._requests


class Description:
    """A class as an entry of the registry. The extension module reads these attributes."""

    def __init__(self, scheme: type[Scheme]) -> None:
        if not issubclass(scheme, (Planner, Protocol)):
            raise ScenarioError(f"{scheme.__name__} must derive from Planner or Protocol")
        parameters = inspect.signature(scheme).parameters.values()
        self._scheme = scheme
        self._defaults = {own.name: own.default for own in parameters if type(own.default) in (bool, int, float)}
        self.name = name_of(scheme)
        self.description = (scheme.__doc__ or "").strip().partition("\n")[0]
        self.keys = [(name, type(value).__name__, str(value).lower()) for name, value in self._defaults.items()]
        self.is_coded = scheme.coded
        self.is_protocol = issubclass(scheme, Protocol)
        self.is_static = issubclass(scheme, Planner) and scheme.static
        self.is_best_effort = issubclass(scheme, Protocol) and scheme.best_effort
        self.header = scheme.header if issubclass(scheme, Protocol) else 0

    def build(
        self,
        values: list[float],
        facts: tuple[float, int, list[tuple[float, float, float]]],
        network: Network,
        seed: int,
    ) -> PlannerAdapter | Callable[[int], ProtocolAdapter]:
        keys = {name: type(default)(value) for (name, default), value in zip(self._defaults.items(), values)}
        uplink, downlink, weight = zip(*facts[2])
        swarm = Swarm(facts[0], facts[1], uplink, downlink, weight, tuple(network.regions()), topology_of(network))
        scheme = self._scheme
        if issubclass(scheme, Planner):
            return PlannerAdapter(scheme(**keys), swarm, network)
        return lambda node: ProtocolAdapter(scheme(**keys), Host(node, swarm, seed))
