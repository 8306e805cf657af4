"""Simulates the swarms of `swarms.csv`, and prints a Markdown table of how far each is from `libtorrent.csv`."""

import argparse
import csv
import itertools
import json
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

from swarm_table import CHOKING, Swarm, read_swarms

MEASURED = Path(__file__).with_name("libtorrent.csv")
ENGINES = ("packet", "chunk")
FIGURES = ("mean_s", "last_finish_s", "source_copies")
BLOCK_BYTES = 16384
# The harness starts a crowd's sessions one after another, and so the first peers get the source's slots.
START_SECONDS = 0.01
# The chunk engine has no packets. libtorrent's limiter charges the block's own 13 bytes, and 40 for each 1460 that it
# sends and again for each 1460 that it receives.
HEADER_BYTES = round(13 + 2 * 40 * (BLOCK_BYTES + 13) / 1460)


def scenario(swarm: Swarm, choking: str) -> str:
    """The swarm as a scenario."""
    lines = [
        f"file = {{ size = '{swarm.file_bytes} B', chunk_size = '16 KiB' }}",
        f"source.uplink = '{swarm.source_mbit} Mbit/s'",
        "[controller]",
        "kind = 'bittorrent'",
        "client = 'libtorrent'",
        f"piece_size = '{swarm.piece_bytes} B'",
        "slots = 250" if choking == "off" else "",
    ]
    for uplink, join in zip(swarm.uplinks_mbit, itertools.count(0, swarm.gap_seconds or START_SECONDS), strict=False):
        lines += ["[[peers]]", "count = 1", f"uplink = '{uplink} Mbit/s'", f"join = '{join} s'"]
        lines += ["linger = 0"] if swarm.peers_leave else []
    return "\n".join(lines)


def simulate(program: str, text: str, file_bytes: int, engine: str, seeds: int) -> list[float]:
    """The means of `FIGURES` over the seeds."""
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "swarm.toml").write_text(text)
        for seed in range(1, seeds + 1):
            command = [program, "run", f"{folder}/swarm.toml", "--engine", engine, "--seed", str(seed), "--json", "-q"]
            command += ["--out", f"{folder}/{seed}"]
            command += ["--set", f"code.header={HEADER_BYTES} B"] if engine == "chunk" else []
            summary = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            copies = summary["source_sent"] * BLOCK_BYTES / file_bytes
            runs.append((summary["mean_time"], summary["last_finish"], copies))
    return [mean(column) for column in zip(*runs, strict=True)]


def main() -> None:
    """Prints the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default="fountainsim", help="the simulator's command")
    parser.add_argument("--seeds", type=int, default=5, help="simulated runs of each swarm in each engine")
    parser.add_argument("--real", choices=CHOKING, default="on", help="the real runs, with choking on or off")
    parser.add_argument("--simulated", choices=CHOKING, help="choking in the simulated runs (default: the same)")
    options = parser.parse_args()
    with MEASURED.open(newline="") as table:
        measured = [run for run in csv.DictReader(table) if run["choking"] == options.real]
    print(
        "| swarm | libtorrent: mean, last (s) | packet engine | chunk engine | source's copies: real, packet, chunk |"
    )
    print("| --- | --- | --- | --- | --- |")
    misses: dict[str, list[tuple[float, float]]] = {engine: [] for engine in ENGINES}
    for swarm in read_swarms().values():
        real = [mean(float(run[figure]) for run in measured if run["swarm"] == swarm.name) for figure in FIGURES]
        cells, copies = [swarm.name, f"{real[0]:.1f}, {real[1]:.1f}"], [real[2]]
        text = scenario(swarm, options.simulated or options.real)
        for engine in ENGINES:
            ours = simulate(options.program, text, swarm.file_bytes, engine, options.seeds)
            miss = (ours[0] / real[0] - 1, ours[1] / real[1] - 1)
            misses[engine].append(miss)
            cells.append(f"{miss[0]:+.1%}, {miss[1]:+.1%}")
            copies.append(ours[2])
        print("|", " | ".join([*cells, ", ".join(f"{value:.2f}" for value in copies)]), "|", flush=True)
    averages = [
        ", ".join(f"{mean(abs(miss[at]) for miss in misses[engine]):.1%}" for at in (0, 1)) for engine in ENGINES
    ]
    print("| mean absolute difference | |", " | ".join(averages), "| |")


if __name__ == "__main__":
    main()
