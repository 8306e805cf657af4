"""The examples of the release 2d76a14. Neither this file nor the folder `released` may ever be edited."""

import runpy
from pathlib import Path

import fountainsim as fs
import pytest

RELEASED = Path(__file__).parent / "released"
FOUR = {"file": {"size": "1 MB"}, "source": {"uplink": "8 Mbit/s"}, "peers": [{"count": 4, "uplink": "8 Mbit/s"}]}


@pytest.mark.parametrize(("name", "scheme"), [("planner", "batches"), ("protocol", "tree")])
def test_an_example_runs_as_a_program(name, scheme, capsys):
    runpy.run_path(RELEASED / f"{name}.py", run_name="__main__")
    assert scheme in capsys.readouterr().out


def test_its_planner_gives_the_closed_form():
    batches = runpy.run_path(RELEASED / "planner.py")["Batches"]
    # Each new seed adds an uplink, so the finishes are at 1, 3/2, 11/6 and 25/12 s.
    assert fs.run(FOUR, engine="fluid", controller=batches).summary["weighted_sum_time"] == pytest.approx(77 / 12)
