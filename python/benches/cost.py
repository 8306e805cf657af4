"""What a scheme costs in Python, over the nearest one in Rust, in CPU time within one run."""

import time
from typing import Any

import fountainsim as fs


class Shares(fs.Planner):
    """`client-server` with unlimited downlinks."""

    def plan(self, state: fs.State) -> fs.Plan:
        waiting, uplink = state.nodes("downloading"), state.swarm.uplink[fs.SOURCE]
        return fs.Plan({fs.SOURCE: uplink}, [(peer, uplink / len(waiting)) for peer in waiting])


class Fountain(fs.Protocol):
    """`client-server` over UDP, without loss."""

    def start(self, host: fs.Host) -> None:
        self.sent = 0
        if host.id == fs.SOURCE:
            host.when_ready()

    def ready(self, host: fs.Host, peer: "int | None") -> None:
        peers = host.swarm.peers
        host.send_chunk(peers[self.sent % len(peers)], fs.FRESH)
        self.sent += 1
        if self.sent < len(peers) * host.swarm.chunks:
            host.when_ready()


def cost(scenario: dict[str, Any], controller: "str | type[fs.Planner | fs.Protocol]") -> float:
    began = time.process_time()
    fs.run(scenario, controller=controller)
    return time.process_time() - began


def main() -> None:
    base: dict[str, Any] = {"source": {"uplink": "100 Mbit/s"}, "code": {"kind": "ideal"}}
    arriving = {**base, "file": {"size": "10 MB"}, "peers": [{"count": 500, "uplink": 0, "arrivals": "0.2 s"}]}
    together = {**base, "file": {"size": "14.6 MB"}, "peers": [{"count": 50, "uplink": 0}]}
    for engine, scenario, scheme in (
        ("fluid", arriving, Shares),
        ("chunk", arriving, Shares),
        ("packet", together, Fountain),
    ):
        python, rust = (
            min(cost({**scenario, "engine": engine}, one) for _ in range(3)) for one in (scheme, "client-server")
        )
        print(f"{scheme.__name__} in the {engine} engine: {python:.3f} s over {rust:.3f} s, {python / rust:.1f} times")


if __name__ == "__main__":
    main()
