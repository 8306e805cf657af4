"""The delays and routes between nodes, which stay in the extension module and are looked up there."""

from __future__ import annotations

from typing import Optional, Protocol

from ._swarm import Link, Topology

Graph = tuple[list[tuple[str, Optional[str]]], list[tuple[int, int, float, float]], list[int]]


class Network(Protocol):
    def latency(self, sender: int, receiver: int) -> float: ...
    def path(self, sender: int, receiver: int) -> list[int]: ...
    def regions(self) -> list[str | None]: ...
    def graph(self) -> Graph | None: ...


def topology_of(network: Network) -> Topology | None:
    graph = network.graph()
    if graph is None:
        return None
    routers, links, attached = graph
    names, isps = zip(*routers)
    return Topology(names, isps, tuple(Link(*link) for link in links), tuple(attached))
