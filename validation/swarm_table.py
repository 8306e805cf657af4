"""The swarms of `swarms.csv`."""

import csv
from dataclasses import dataclass
from pathlib import Path

SWARMS = Path(__file__).with_name("swarms.csv")
# The two ways in which each swarm runs.
CHOKING = ("on", "off")


@dataclass(frozen=True)
class Swarm:
    """A row of `swarms.csv`."""

    name: str
    file_bytes: int
    piece_bytes: int
    source_mbit: float
    uplinks_mbit: tuple[float, ...]
    gap_seconds: float
    peers_leave: bool


def read_swarms() -> dict[str, Swarm]:
    """Reads `swarms.csv`, in which `8x2` stands for eight peers of 2 Mbit/s."""
    swarms = {}
    with SWARMS.open(newline="") as table:
        for row in csv.DictReader(table):
            groups = (group.split("x") for group in row["uplinks_mbit"].split())
            swarms[row["swarm"]] = Swarm(
                name=row["swarm"],
                file_bytes=int(row["file_mib"]) * 2**20,
                piece_bytes=int(row["piece_kib"]) * 2**10,
                source_mbit=float(row["source_mbit"]),
                uplinks_mbit=tuple(float(rate) for count, rate in groups for _ in range(int(count))),
                gap_seconds=float(row["gap_s"]),
                peers_leave=row["after"] == "leave",
            )
    return swarms
