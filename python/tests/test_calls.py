"""The calls give what the command gives."""

import pickle
from pathlib import Path

import fountainsim as fs
import networkx as nx
import numpy as np
import pandas as pd
import pytest

SMALL = {"peers.0.count": 8, "file.chunks": 400}
FLAGS = ["--set", "peers.0.count=8", "--set", "file.chunks=400"]


def test_a_run_has_the_commands_numbers_and_files(command):
    result = fs.run("case-4", engine="chunk", seed=3, set={**SMALL, "controller.kind": "cascade"})
    assert result.summary == command(
        "run", "case-4", *FLAGS, "--set=controller.kind=cascade", "--seed=3", "--out=theirs"
    )
    assert (result.peers.weight * result.peers.download_time).sum() == pytest.approx(
        result.summary["weighted_sum_time"]
    )
    result.save("ours")
    for path in Path("theirs").rglob("*.*"):
        assert path.read_bytes() == (Path("ours") / path.relative_to("theirs")).read_bytes()
    for copy in fs.load("ours"), fs.load("theirs"), pickle.loads(pickle.dumps(result)):
        assert copy.summary == result.summary and copy.peers.equals(result.peers)
    assert "<svg" in result._repr_html_() and "<style" not in result._repr_html_().split("<svg")[0]
    with pytest.raises(fs.ScenarioError, match="already has results"):
        result.save("ours")


def test_the_tables_are_the_commands(command):
    assert fs.bounds("four-peers", exact=True) == command("bounds", "four-peers", "--exact")
    assert fs.check("churn-study") == command("check", "churn-study")
    table = fs.compare("case-2", set=SMALL, engine="fluid")
    theirs = command("compare", "case-2", *FLAGS, "--engine=fluid")
    assert list(table.mean_time) == [row["mean_time"] for row in theirs["controllers"]]
    assert "no fluid model" in table.attrs["skipped"]["bittorrent"]
    assert list(fs.overhead("case-2", set=SMALL).time) == [
        step["time"] for step in command("overhead", "case-2", *FLAGS)["steps"]
    ]

    study = fs.sweep("case-2", vary={"network.loss": np.array([0.0, 0.05])}, replications=3, set=SMALL)
    command(
        "sweep", "case-2", *FLAGS, "--set=sweep.vary.network.loss=[0.0, 0.05]", "--set=sweep.replications=3", "--out=s"
    )
    assert study.runs.equals(fs.load("s").runs) and study.points.equals(fs.load("s").points)
    assert (len(study.runs), len(study.points)) == (6, 2)


def test_peers_from_a_dataframe_and_a_topology_from_a_graph():
    names = ["NA", "=1+1", "007"]
    peers = pd.DataFrame({"uplink": "1 Mbit/s", "downlink (Mbit/s)": [1.0, 2.0, np.nan], "node": "far"}, index=names)
    graph = nx.Graph([("near", "far", {"capacity": "12 Mbit/s"})])
    scenario = {
        "engine": "fluid",
        "file": {"size": "3 MB"},
        "source": {"uplink": "100 Mbit/s", "node": "near"},
        "peers": peers,
        "topology": graph,
    }
    scenario = pickle.loads(pickle.dumps(fs.Scenario(scenario)))
    assert fs.bounds(scenario, set={"peers": peers.tail(1)})["max_flow_limit"] == 12e6
    result = fs.run(scenario)
    assert list(result.peers.name) == names and list(result.peers.downlink) == [1e6, 2e6, np.inf]
    assert result.peers.download_time[0] >= 24
    result.save("out")
    assert fs.run("out/scenario.toml").summary == result.summary


def test_bad_input_raises_the_commands_message(command):
    Path("bad.toml").write_text("file.size = 1\nsource.uplink = -1\npeers = [{count=1,uplink=1}]")
    for scenario in "bad.toml", "no-such-scenario":
        with pytest.raises(fs.ScenarioError) as raised:
            fs.run(scenario)
        assert f"error: {raised.value}\n" == command("run", scenario)
    for call in (
        lambda: fs.run(7),
        lambda: fs.run({}),
        lambda: fs.run("case-1", set={"seed": object()}),
        lambda: fs.run("case-1", set={"source.uplink": float("nan")}),
        lambda: fs.run("case-1", engine="warp"),
        lambda: fs.compare("case-1", ["cascades", "mutualcast"]),
        lambda: fs.sweep("case-1", {"network.loss": []}),
        lambda: fs.sweep("case-1", {"network.loss": [0]}, jobs=-1),
        lambda: fs.load("."),
    ):
        with pytest.raises(fs.ScenarioError):
            call()
    assert issubclass(fs.ScenarioError, ValueError)


def test_warnings_and_stalls_are_warned_of():
    with pytest.warns(fs.ScenarioWarning, match="reached stop_time") as caught:
        result = fs.run("case-1", set={**SMALL, "stop_time": 0.01})
    assert result.summary["status"] == "stopped" and caught[0].filename == __file__
