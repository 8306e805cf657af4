"""A protocol in Python, beside two built-in schemes."""

import fountainsim as fs


class Tree(fs.Protocol):
    """Each node passes every piece to its children in a fixed tree."""

    name = "tree"
    coded = False

    def __init__(self, children: int = 2) -> None:
        self.children = children

    def start(self, host: fs.Host) -> None:
        if host.id == fs.SOURCE:
            for piece in range(host.swarm.chunks):
                self.pass_on(host, piece)

    def chunk(self, host: fs.Host, arrival: fs.Arrival) -> None:
        self.pass_on(host, arrival.chunk)

    def pass_on(self, host: fs.Host, chunk: "int | fs.Symbol") -> None:
        first = host.id * self.children
        for child in host.swarm.peers[first : first + self.children]:
            host.send_chunk(child, chunk)


SCENARIO = {
    "engine": "packet",
    "file": {"size": "1 MB"},
    "source": {"uplink": "10 Mbit/s"},
    "peers": [{"count": 30, "uplink": "10 Mbit/s"}],
    "network": {"latency": "20 ms"},
}

if __name__ == "__main__":
    print(fs.compare(SCENARIO, [Tree, "client-server", "cascade"])[["controller", "mean_time", "bytes_sent"]])
