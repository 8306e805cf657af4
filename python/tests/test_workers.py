"""Threads, processes, a Dask cluster and Ctrl-C."""

import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import fountainsim as fs
import nbformat
import pytest
from distributed import Client, LocalCluster
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def grid():
    Path("peers.csv").write_text("uplink\n1\n2\n3\n")
    scenario = {"file": {"size": 1, "chunks": 200}, "source": {"uplink": 2}, "peers": [{"file": "peers.csv"}]}
    return lambda executor, *kinds: fs.sweep(
        scenario, {"network.loss": [0, 0.1], "controller.kind": kinds}, 3, executor
    )


@pytest.mark.filterwarnings("ignore::fountainsim.ScenarioWarning")
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_gives_the_same_study(grid, pool):
    here = grid(None, "cascade")
    with pool(2) as executor:
        assert grid(executor, "cascade")._files == here._files


@pytest.mark.filterwarnings("ignore::fountainsim.ScenarioWarning")
def test_a_dask_cluster_runs_a_class_that_only_the_client_has(grid, example):
    batches = example("planner")["Batches"]
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        assert grid(client.get_executor(), "cascade", batches).runs.equals(grid(None, "cascade", batches).runs)


# The run would take hours. The timer fires only if it has released the GIL, and its thread ends only if cancelled.
INTERRUPTED = """
import os, signal, threading, time
import fountainsim as fs
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    settings = {{"file.size": "100 GB", "file.chunks": 10**8, "code.kind": "ideal", "sweep.replications": 2}}
    fs.{call}("software-update", set=settings, engine="{engine}", progress=True)
except KeyboardInterrupt:
    [thread.join() for thread in threading.enumerate() if thread.name == "fountainsim"]
    print("interrupted")
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
@pytest.mark.parametrize(("call", "engine"), [("run", "chunk"), ("run", "packet"), ("sweep", "chunk")])
def test_ctrl_c_stops_a_run_that_shows_its_progress(call, engine):
    script = INTERRUPTED.format(call=call, engine=engine)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout == "interrupted\n" and "%|" in done.stderr, done.stderr


@pytest.mark.parametrize("name", ["planner", "protocol"])
def test_an_example_runs(name):
    done = subprocess.run([sys.executable, EXAMPLES / f"{name}.py"], capture_output=True, text=True, check=True)
    assert "cascade" in done.stdout


def test_the_tutorial_ends_with_a_figure():
    notebook = nbformat.read(EXAMPLES / "tutorial.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert any("<svg" in output.get("data", {}).get("text/html", "") for output in outputs)
