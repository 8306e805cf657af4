"""The file and the nodes, as a scheme sees them."""

from __future__ import annotations

from dataclasses import dataclass, field

SOURCE = 0
"""The source's number. Peers are numbered from 1."""


@dataclass(frozen=True)
class Link:
    """One direction of a link between two routers, which are places in `Topology.routers`."""

    start: int
    end: int
    capacity: float
    latency: float


@dataclass(frozen=True)
class Topology:
    """The network between the access links. `routers` has their names, and `isp` each one's ISP, if that is known."""

    routers: tuple[str, ...]
    isp: tuple[str | None, ...]
    links: tuple[Link, ...]
    router: tuple[int, ...]
    """By node, the router that it is attached to."""


@dataclass(frozen=True)
class Swarm:
    """Sizes are in bits and rates in bits a second. The tuples are by node, from the source on."""

    file_size: float
    chunks: int
    uplink: tuple[float, ...]
    downlink: tuple[float, ...]
    weight: tuple[float, ...]
    region: tuple[str | None, ...] = field(default=(), compare=False)
    topology: Topology | None = field(default=None, compare=False)

    @property
    def peers(self) -> range:
        return range(1, len(self.uplink))
