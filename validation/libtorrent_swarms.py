"""Runs swarms of libtorrent on loopback, and prints a CSV row for each run.

Each node is a session with an address of its own, and is connected to all the others. Only uplinks are limited, by
libtorrent's own limiter. A swarm takes its real time, and is given up after `--limit` seconds.

libtorrent never chokes a peer on a local network, and loopback is one. Each swarm therefore runs in two ways: with
`choking` on, as on the Internet, and with it off, as libtorrent's defaults have it here.
"""

import argparse
import multiprocessing
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import libtorrent as lt  # type: ignore[import-untyped, import-not-found, unused-ignore]
from swarm_table import CHOKING, Swarm, read_swarms

COLUMNS = ("swarm", "choking", "run", "mean_s", "last_finish_s", "source_copies", "cpu_s")
POLL_SECONDS = 0.1
# Nothing may look for peers or routers, and the transport is TCP.
ISOLATED: dict[str, bool | str] = {
    "enable_dht": False,
    "dht_bootstrap_nodes": "",
    "enable_lsd": False,
    "enable_upnp": False,
    "enable_natpmp": False,
    "enable_ip_notifier": False,
    "enable_incoming_utp": False,
    "enable_outgoing_utp": False,
}


def publish(swarm: Swarm, folder: Path) -> bytes:
    """Writes the file into `folder`, and returns its torrent, which names no tracker."""
    folder.mkdir()
    (folder / "data").write_bytes(random.randbytes(swarm.file_bytes))
    storage = lt.file_storage()
    storage.add_file("data", swarm.file_bytes)
    # This form is deprecated in libtorrent 2.1, and the only one in 2.0.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torrent = lt.create_torrent(storage, swarm.piece_bytes, lt.create_torrent.v1_only)
    lt.set_piece_hashes(torrent, str(folder))
    return bytes(lt.bencode(torrent.generate()))


class Node:
    """A session with the one torrent. Node 0 is the source."""

    def __init__(self, number: int, torrent: bytes, folder: Path, uplink_mbit: float, chokes: bool) -> None:
        self.address = f"127.0.0.{2 + number}"
        own = {"listen_interfaces": f"{self.address}:0", "outgoing_interfaces": self.address}
        settings: Any = {**ISOLATED, **own, "aio_threads": 1, "hashing_threads": 1}
        self.session = lt.session(settings)
        local = self.session.get_peer_class(lt.session.local_peer_class_id)
        self.session.set_peer_class(lt.session.local_peer_class_id, {**local, "ignore_unchoke_slots": not chokes})
        added = lt.add_torrent_params()
        description: Any = lt.bdecode(torrent)
        added.ti = lt.torrent_info(description)
        added.save_path = str(folder / str(number))
        added.flags = lt.torrent_flags.disable_pex | (lt.torrent_flags.seed_mode if number == 0 else 0)
        # The session's own limit does not apply to peers on a local network.
        added.upload_limit = round(uplink_mbit * 1e6 / 8)
        self.handle = self.session.add_torrent(added)
        give_up = time.monotonic() + 10
        while not self.session.listen_port():
            if time.monotonic() > give_up:
                raise TimeoutError(f"cannot listen on {self.address}")
            time.sleep(0.005)
        self.endpoint = (self.address, self.session.listen_port())
        self.joined = time.monotonic()
        self.finished: float | None = None


def run(swarm: Swarm, chokes: bool, folder: Path, limit: float) -> tuple[float, float, float]:
    """Returns the mean download time, the last finish, and the copies of the file that the source sent."""
    torrent = publish(swarm, folder / "0")
    source = Node(0, torrent, folder, swarm.source_mbit, chokes)
    peers: list[Node] = []
    times: list[float] = []
    start = last = time.monotonic()
    while len(times) < len(swarm.uplinks_mbit):
        elapsed = time.monotonic() - start
        if elapsed > limit:
            raise TimeoutError(f"`{swarm.name}` has not finished after {limit:g} s")
        while len(peers) < len(swarm.uplinks_mbit) and len(peers) * swarm.gap_seconds <= elapsed:
            newcomer = Node(len(peers) + 1, torrent, folder, swarm.uplinks_mbit[len(peers)], chokes)
            for other in [source, *peers]:
                if other.finished is None or not swarm.peers_leave:
                    newcomer.handle.connect_peer(other.endpoint)
            peers.append(newcomer)
        for peer in peers:
            if peer.finished is None and peer.handle.status(0).is_seeding:
                peer.finished = last = time.monotonic()
                times.append(last - peer.joined)
                if swarm.peers_leave:
                    peer.session.remove_torrent(peer.handle)
        time.sleep(POLL_SECONDS)
    copies = source.handle.status().total_payload_upload / swarm.file_bytes
    return sum(times) / len(times), last - start, copies


def measure(job: tuple[Swarm, str, int, float]) -> tuple[str, ...]:
    """One row of results."""
    swarm, choking, number, limit = job
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        mean, last, copies = run(swarm, choking == "on", Path(folder), limit)
    figures = f"{mean:.1f}", f"{last:.1f}", f"{copies:.2f}", f"{time.process_time():.1f}"
    return swarm.name, choking, str(number), *figures


def main() -> None:
    """Runs the swarms that the command line names."""
    swarms = read_swarms()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="swarms of swarms.csv (default: all)")
    parser.add_argument("--choking", choices=CHOKING, help="only this way (default: both)")
    parser.add_argument("--runs", type=int, default=3, help="runs of each swarm")
    parser.add_argument("--jobs", type=int, default=4, help="swarms that run at once")
    parser.add_argument("--limit", type=float, default=600, help="seconds after which a run is given up")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in swarms]:
        parser.error(f"there is no swarm `{unknown[0]}`; there are {', '.join(swarms)}")
    chosen = [swarms[name] for name in options.names or swarms]
    ways = [options.choking] if options.choking else CHOKING
    jobs = [(swarm, way, run + 1, options.limit) for run in range(options.runs) for way in ways for swarm in chosen]
    print(*COLUMNS, sep=",", flush=True)
    # A process for each run, so that its CPU time is its own.
    with multiprocessing.Pool(options.jobs, maxtasksperchild=1) as pool:
        try:
            for row in pool.imap_unordered(measure, jobs):
                print(*row, sep=",", flush=True)
        except TimeoutError as error:
            sys.exit(str(error))


if __name__ == "__main__":
    main()
