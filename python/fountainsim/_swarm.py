"""The file and the nodes, as a scheme sees them."""

from __future__ import annotations

from dataclasses import dataclass

SOURCE = 0
"""The source's number. Peers are numbered from 1."""


@dataclass(frozen=True)
class Swarm:
    """Sizes are in bits and rates in bits a second. The tuples are by node, from the source on."""

    file_size: float
    chunks: int
    uplink: tuple[float, ...]
    downlink: tuple[float, ...]
    weight: tuple[float, ...]

    @property
    def peers(self) -> range:
        return range(1, len(self.uplink))
