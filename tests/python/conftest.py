"""Tests that write files with the Python libraries that users have, and read ours with them."""

import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("TANGENTFLOW_BINARY", ROOT / "target/debug/tangentflow")).resolve()

CASE = """
problem = "closure"
flow = { viscosity = 2e-3, drag = 5e-3, forcing = "0.25*cos(4*y)", duration = 0.4 }
les = { grid = 24, dt = 0.02, cutoff = 6 }
control = { initial = 1e-3, s_max = 400, points = 32 }
constraint = [{ quantity = "enstrophy", equals = "target" }]
optimizer = { max_iterations = 2 }
"""


class Desk:
    """A scratch folder with its own cache, holding case.toml."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "case.toml").write_text(CASE)

    def run(self, *arguments, status=0, **keys):
        """Keyword arguments become --set, with __ for the dot."""
        settings = [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]
        command = [BINARY, *arguments, *settings, "--json", "--cache=cache"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        self.messages = done.stderr
        return json.loads(done.stdout) if status == 0 else None

    def check(self, status=0, **keys):
        result = self.run("check", "case.toml", status=status, **keys)
        tests = [result["objective"], *result["constraints"]] if result else []
        return [test[key] for test in tests for key in ("value", "derivative")]

    def check_from(self, initial, status=0):
        return self.check(status, dns=f"{{ grid = 48, dt = 0.01, initial = {initial} }}")


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path)
