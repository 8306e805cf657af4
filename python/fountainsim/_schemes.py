"""The classes that schemes written in Python derive from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any, ClassVar, Literal, get_args

from ._host import Arrival, Host
from ._network import Network
from ._swarm import Swarm

Status = Literal["offline", "downloading", "helping", "seeding"]


@dataclass(frozen=True)
class State:
    """What a planner knows: the time in seconds, and by node what it is doing and how many bits it lacks."""

    swarm: Swarm
    status: Sequence[Status]
    remaining: Sequence[float]
    now: float = 0.0
    network: InitVar[Network | None] = None

    def __post_init__(self, network: Network | None) -> None:
        # It is no field, so that a state can still be compared, copied and pickled as plain data.
        object.__setattr__(self, "network", network)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "network"}

    def latency(self, sender: int, receiver: int) -> float:
        """The one-way delay from one node to another, with the links of a topology, and without any queueing."""
        return self._network().latency(sender, receiver)

    def path(self, sender: int, receiver: int) -> list[int]:
        """The links from one node to another, as places in `swarm.topology.links`. With no topology there are none."""
        return self._network().path(sender, receiver)

    def _network(self) -> Network:
        network: Network | None = vars(self).get("network")
        if network is None:
            raise ValueError("only the state that a run hands to `plan` knows latencies and paths, and no copy of it")
        return network

    def nodes(self, status: Status) -> list[int]:
        """The nodes that have `status`, in order."""
        if status not in get_args(Status):
            raise ValueError(f"there is no status {status!r}; expected one of {', '.join(get_args(Status))}")
        return [node for node, own in enumerate(self.status) if own == status]


@dataclass
class Plan:
    """Rates until the next change. `seeds` are the nodes with the file that act as one pool, each with its limit."""

    seeds: Mapping[int, float]
    direct: list[tuple[int, float]] = field(default_factory=list)
    trees: list[tuple[Mapping[int, float], Mapping[int, float]]] = field(default_factory=list)

    def send_direct(self, peer: int, rate: float) -> None:
        """Sends fresh data from the pool to `peer`, which does not pass it on."""
        self.direct.append((peer, rate))

    def relay(self, relays: Mapping[int, float], audience: Mapping[int, float]) -> None:
        """Feeds each of `relays` at its rate. Each passes on to every member of `audience` its share, up to 1."""
        self.trees.append((relays, audience))


class Scheme(ABC):  # noqa: B024
    """The arguments of `__init__` that have a number or a bool as their default become keys of `[controller]`."""

    name: ClassVar[str | None] = None
    """What scenarios and tables call it; by default the name of the class."""
    coded: ClassVar[bool] = True
    """Whether it sends the symbols of a rateless code, or else the file's own pieces."""

    def report(self) -> Mapping[str, float]:
        """Result fields of its own, at the end of a run. Those of a protocol's nodes are added up."""
        return {}


class Planner(Scheme):
    """A scheme that gives rates. It runs in all three engines, and each run makes a new instance."""

    static: ClassVar[bool] = False
    """Whether its first plan is kept for the whole run."""

    @abstractmethod
    def plan(self, state: State) -> Plan:
        """The rates from now until a peer joins, finishes or leaves."""


class Protocol(Scheme):
    """One node's part in a scheme of the packet engine. Each node gets its own instance."""

    header: ClassVar[int] = 12
    """The bytes that it adds to each chunk."""
    best_effort: ClassVar[bool] = False
    """Whether it may leave peers short of the file by design."""

    @abstractmethod
    def start(self, host: Host) -> None:
        """The node has come online, for the first time or again."""

    def chunk(self, host: Host, arrival: Arrival) -> None:
        """A chunk has arrived, and may be passed on."""

    def message(self, host: Host, sender: int, message: Any) -> None:
        """A message has arrived."""

    def timer(self, host: Host, token: int) -> None:
        """A timer is due."""

    def ready(self, host: Host, peer: int | None) -> None:
        """The uplink, or the connection to `peer`, can take more."""

    def closed(self, host: Host, peer: int) -> None:
        """`peer` has closed its connection, left, or stopped answering."""
