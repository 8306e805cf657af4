import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command():
    """Runs the installed command, and returns its JSON, or else what it complains of."""

    def run(*arguments):
        program = Path(sys.executable).with_name("fountainsim")
        done = subprocess.run([program, *arguments, "--json", "--quiet"], capture_output=True, text=True)
        return json.loads(done.stdout) if done.returncode == 0 else done.stderr

    return run


@pytest.fixture
def example():
    return lambda name: runpy.run_path(EXAMPLES / f"{name}.py")
