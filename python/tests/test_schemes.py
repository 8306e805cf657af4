"""Planners and protocols written in Python."""

import pickle
import traceback
import warnings

import fountainsim as fs
import pytest

FOUR = {
    "file": {"size": "1 MB", "chunks": 1000},
    "source": {"uplink": "8 Mbit/s"},
    "peers": [{"count": 4, "uplink": "8 Mbit/s"}],
}


def test_a_planner_runs_in_every_engine_and_has_keys(example):
    batches = example("planner")["Batches"]
    # One at a time, each new seed adds an uplink: the finishes are at 1, 3/2, 11/6 and 25/12 s.
    for engine, stretch, tolerance in ("fluid", 1, 1e-12), ("chunk", 1, 0.01), ("packet", 1.04, 0.01):
        table = fs.compare(FOUR, [batches, "client-server"], engine=engine)
        assert table.controller[0] == "batches"
        assert table.weighted_sum_time[0] == pytest.approx(77 / 12 * stretch, rel=tolerance)
    study = fs.sweep(FOUR, {"controller.kind": ["client-server", batches], "controller.batch": [2]}, engine="fluid")
    assert list(study.points.weighted_sum_time_mean) == pytest.approx([16, 28 / 3])


def test_a_chain_of_warm_connections_is_a_pipeline(example):
    settings = {
        "controller.children": 1,
        "transport.initial_window": "inf",
        "network.latency": "10 ms",
        "file.chunks": 700,
    }
    settings |= {"file.size": f"{700 * 1436} B", "peers.0.uplink": "16 Mbit/s"}
    summary = fs.run(FOUR, engine="packet", controller=example("protocol")["Tree"], set=settings).summary
    assert summary["last_finish"] == pytest.approx(700 * 1500 / 1e6 + 4 * 0.01 + 3 * 1500 / 2e6, rel=1e-3)
    assert summary["mean_hops"] == 2.5


class Fountain(fs.Protocol):
    """The source sends symbols to peer 1, which relays them to peer 2, until peer 2 says that it has enough."""

    stopped = 0

    def start(self, host):
        if host.id == fs.SOURCE:
            host.set_timer(1.0, 7)

    def timer(self, host, token):
        assert (token, host.now) == (7, 1.0) and 0 <= host.random.random() < 1
        host.when_ready()

    def ready(self, host, peer):
        if not self.stopped:
            host.send_chunk(1, host.encode(), tag=5)
            host.when_ready()

    def chunk(self, host, arrival):
        if arrival.tag == 5:
            host.send_chunk(2, arrival.chunk)
        elif host.has_file:
            host.send(fs.SOURCE, {"enough": 1}, size=10)

    def message(self, host, sender, message):
        self.stopped = message["enough"]

    def report(self):
        return {"stopped": self.stopped}


def test_a_protocol_relays_symbols_and_reports():
    settings = {"peers.0.count": 2, "network.latency": "52 ms", "code.kind": "lt"}
    summary = fs.run(FOUR, engine="packet", controller=Fountain, set=settings, verify=True).summary
    assert (summary["verified"], summary["stopped"]) == (2, 1)
    # The word comes three latencies and a chunk after the last needed one has left: 151 more of 1040 bytes.
    assert summary["source_sent"] - round(1000 * (1 + summary["overhead"])) in (151, 152)


class Courier(fs.Protocol):
    """The source hands every piece to QUIC at once."""

    coded = False

    def start(self, host):
        for piece in range(1000 if host.id == fs.SOURCE else 0):
            host.send_chunk(1, piece, transport="quic-datagram")


def test_a_protocol_can_name_quic():
    settings = {"peers.0.count": 1, "network.buffer": "inf", "code.kind": "none"}
    summary = fs.run(FOUR, engine="packet", controller=Courier, set=settings).summary
    # Each piece has 1000 bytes, the protocol's 12, and QUIC's 56.
    assert summary["bytes_sent"] - summary["control_bytes"] == 1000 * (1000 + 12 + 56)


class Faulty(fs.Planner):
    def plan(self, state):
        return 1 / 0


class FaultyNode(fs.Protocol):
    def start(self, host):
        host.send_chunk(99, fs.FRESH)


class Astray(fs.Planner):
    def plan(self, state):
        return fs.Plan({99: 1.0})


class Greedy(fs.Planner):
    def plan(self, state):
        return fs.Plan({0: 1e9}, direct=[(1, 1e9)])


@pytest.mark.parametrize(
    ("scheme", "kind", "line"),
    [(Faulty, ZeroDivisionError, "return 1 / 0"), (FaultyNode, ValueError, "host.send_chunk(99")],
)
def test_an_exception_comes_back_with_its_traceback(scheme, kind, line):
    for call in (
        lambda: fs.run(FOUR, engine="packet", controller=scheme),
        lambda: fs.compare(FOUR, [scheme, "client-server"], engine="packet"),
        lambda: fs.sweep(FOUR, {"controller.kind": [scheme]}, 4, engine="packet"),
    ):
        with pytest.raises(kind) as raised:
            call()
        assert line in "".join(traceback.format_tb(raised.value.__traceback__))


def test_a_plan_that_cannot_be_is_refused():
    with pytest.raises(ValueError, match="node 99"):
        fs.run(FOUR, controller=Astray)
    with pytest.raises(fs.SimulationError, match="exceeds the uplink"):
        fs.run(FOUR, controller=Greedy, engine="fluid")
    with pytest.raises(fs.ScenarioError, match="no chunk model"):
        fs.run(FOUR, controller=FaultyNode)
    with pytest.raises(fs.ScenarioError, match="not an instance"):
        fs.run(FOUR, controller=Greedy())


class Typo(fs.Planner):
    def plan(self, state):
        state.nodes("waiting")


class Lavish(fs.Planner):
    """Sends each waiting peer so many times the source's uplink."""

    def __init__(self, factor=1.0):
        self.factor = factor

    def plan(self, state):
        plan = fs.Plan({fs.SOURCE: state.swarm.uplink[fs.SOURCE]})
        for peer in state.nodes("downloading"):
            plan.send_direct(peer, self.factor * state.swarm.uplink[fs.SOURCE])
        return plan


def test_an_unknown_status_is_an_error():
    with pytest.raises(ValueError, match="no status 'waiting'"):
        fs.run(FOUR, controller=Typo, engine="packet")


def test_an_excessive_or_empty_plan_gets_a_warning():
    for engine in "chunk", "packet":
        with pytest.warns(fs.ScenarioWarning, match="takes more from the seeds"):
            fs.run(FOUR, controller=Lavish, engine=engine)
    with pytest.warns(fs.ScenarioWarning, match="a fallback sent 100%"):
        result = fs.run(FOUR, controller=Lavish, engine="packet", set={"controller.factor": 0})
    assert result.summary["fallback_share"] == 1


@pytest.mark.parametrize("engine", ["fluid", "chunk", "packet"])
def test_a_planner_sees_the_time_the_regions_and_the_topology(engine):
    states = []

    class OneByOne(fs.Planner):
        def plan(self, state):
            states.append(state)
            plan = fs.Plan({fs.SOURCE: 8e6})
            for peer in state.nodes("downloading")[:1]:
                plan.send_direct(peer, 8e6)
            return plan

    scenario = {
        **FOUR,
        "source": {"uplink": "8 Mbit/s", "region": "west", "node": "isp1"},
        "peers": [{"count": 2, "uplink": "8 Mbit/s", "region": ["west", "east"], "node": ["isp1", "isp2"]}],
        "network": {
            "latency": {"regions": ["west", "east"], "matrix": [[1, 7], [7, 1]], "unit": "ms", "round_trip": False}
        },
        "topology": {"generate": "cross-isp", "isps": 2, "default_capacity": "50 Mbit/s"},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.ScenarioWarning)
        fs.run(scenario, engine=engine, controller=OneByOne)
    first = states[0]
    # The first peer's megabyte takes a second, and in packets the headers and the report a little more.
    second = next(state for state in states if state.status[1] == "seeding")
    assert (first.now, second.now) == (0, pytest.approx(1, rel=0.06))
    assert first.swarm.region == ("west", "west", "east")
    topology = first.swarm.topology
    assert [topology.routers[router] for router in topology.router] == ["isp1", "isp1", "isp2"]
    [link] = [topology.links[at] for at in first.path(0, 2)]
    assert (link.start, link.end, link.capacity) == (topology.router[0], topology.router[2], 50e6)
    assert (first.path(0, 1), first.latency(0, 2)) == ([], pytest.approx(0.007 + link.latency))
    assert pickle.loads(pickle.dumps(first)) == first
    with pytest.raises(IndexError, match="no node 3"):
        first.latency(0, 3)


def test_explain_follows_a_python_protocol_a_result_and_a_folder(tmp_path):
    settings = {"peers.0.count": 1, "peers.0.downlink": "1 Mbit/s", "network.buffer": "inf"}
    answer = fs.explain(FOUR, 1, engine="packet", controller=Courier, set=settings)
    assert answer["limited_by"] == "downlink" and "downlink of peer 1" in answer["text"]
    assert sum(answer["time"].values()) == pytest.approx(answer["download_time"])

    result = fs.run(FOUR, controller="client-server")
    result.save(tmp_path)
    for stored in (result, tmp_path):
        answer = fs.explain(stored, "group1-2")
        assert answer["differs_from_stored"] is False
        # Four files of 8 Mbit share 8 Mbit/s.
        assert answer["time"]["senders"] == pytest.approx(4, rel=0.01)
