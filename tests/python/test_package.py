"""The commands and the optimiser, from Python."""

import os
import re
import runpy
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import tangentflow as tf
import tomllib
from conftest import CASE, ROOT

DNS = {"grid": 48, "dt": 0.01, "initial": "2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1) + sin(2*x + 5*y)"}
CONFIG = tomllib.loads(CASE) | {"dns": DNS}


@pytest.fixture(autouse=True)
def own_cache(desk, monkeypatch):
    monkeypatch.setenv("TANGENTFLOW_CACHE", str(desk.folder / "cache"))


def test_a_path_and_a_dict_give_what_the_command_prints(desk):
    printed = desk.run("check", "case.toml", dns=f'{{ grid = 48, dt = 0.01, initial = "{DNS["initial"]}" }}')
    assert tf.check(CONFIG) == printed
    assert tf.check(desk.folder / "case.toml", set={"dns": DNS | {"grid": np.int64(48)}}) == printed


def test_the_installed_command_is_the_command():
    def status(*arguments):
        command = [sys.executable, "-B", "-m", "tangentflow", *arguments]
        return subprocess.run(
            command, env=os.environ | {"PYTHONPATH": ROOT / "python"}, check=False
        ).returncode

    assert (status("init", "heat-2b"), status("check", "heat-2b.toml"), status("check", "absent")) == (
        0,
        0,
        2,
    )


def test_fields_and_scores_are_at_hand(capsys):
    summary = tf.run(CONFIG, "run")
    assert "running on" in capsys.readouterr().err
    assert summary["iterations"] == 2 and summary.fields.vorticity.dims == ("y", "x")
    simulation = tf.simulate(CONFIG, control="run", quiet=True)
    assert capsys.readouterr().err == ""
    np.testing.assert_allclose(simulation.fields.vorticity, summary.fields.vorticity, atol=1e-12)
    model = tf.Model(CONFIG, control="run")
    np.testing.assert_allclose(
        model.rollout(summary.fields.initial_vorticity, 0.4), summary.fields.vorticity, atol=1e-12
    )
    scores = {"duration": 8.0, "reference": 8.0, "lead": 0.4, "members": 1}
    assert "learned" in str(tf.score(CONFIG | {"score": scores}, control="run")["scorecard"])


def test_errors_carry_the_commands_messages():
    with pytest.raises(tf.InputError, match=r"^les.grids: unknown key; did you mean `grid`"):
        tf.check(CONFIG | {"les": {"grids": 3}})
    with pytest.raises(tf.InputError, match="possible values: auto, cpu, gpu"):
        tf.check(CONFIG, backend="tpu")
    with pytest.raises(TypeError, match="thread"):
        tf.check(CONFIG, thread=2)
    with pytest.raises(tf.DivergedError, match="blew up"):
        tf.simulate(CONFIG, set={"control.initial": -9})
    with pytest.warns(tf.TangentflowWarning, match="stays above"):
        assert not tf.check(CONFIG, set={"check.tolerance": 1e-15})["passed"]


def test_ctrl_c_stops_a_run_with_its_state_saved(desk):
    """The watcher can only act because the run has let go of the GIL."""
    endless = {"optimizer": {"max_iterations": 10**5, "tolerance": 0, "method": "steepest"}}

    def watch():
        history = desk.folder / "run/history.csv"
        while not history.exists() or len(history.read_text().splitlines()) < 4:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=watch, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        tf.run(CONFIG | endless, "run")
    signal.signal(signal.SIGINT, previous)
    # A run that started again would stop after its one iteration.
    rows = (desk.folder / "run/history.csv").read_text().splitlines()
    resumed = tf.run(CONFIG | endless, "run", resume=True, set={"optimizer.max_iterations": 1})
    assert resumed["iterations"] == len(rows) - 2 >= 2


CIRCLE = tf.Problem(
    lambda x: (np.sum((x - [[3, 4]]) ** 2), [np.sum(x**2)]), lambda x: (2 * (x - [[3, 4]]), [2 * x])
)


def test_minimize_finds_a_known_optimum_and_its_multiplier():
    seen = []
    found = tf.minimize(CIRCLE, [[1, 0]], [tf.Equals(1)], callback=lambda x, record: seen.append(record))
    assert (
        found.control == pytest.approx(np.array([[0.6, 0.8]]), abs=1e-6) and found.stop_reason == "converged"
    )
    assert found.latest.multipliers == pytest.approx([4], abs=1e-5) and seen == found.history
    bounded = tf.minimize(CIRCLE, [[0, 0]], [tf.AtMost(1)], upper=[0.28, np.inf])
    assert bounded.control == pytest.approx(np.array([[0.28, 0.96]]), abs=1e-6)


def test_the_kappa_test_tells_a_wrong_derivative():
    wrong = tf.Problem(CIRCLE.evaluate, lambda x: (2 * (x - [[3, 4]]), [2.2 * x]))
    objective, constraint = tf.kappa_test(wrong, [[1, 2]], [1, 0.5])
    assert objective.smallest_error < 1e-6 and constraint.smallest_error > 1e-2


@pytest.mark.parametrize("place", ["evaluate", "differentiate", "riesz", "callback"])
def test_an_exception_in_a_callback_comes_back_as_itself(place):
    error, calls = ZeroDivisionError("mine"), []
    parts = vars(CIRCLE) | {"riesz": lambda derivative: derivative, "callback": lambda *_: None}

    def failing(*arguments, own=parts[place]):
        calls.append(1)
        if len(calls) == 2:
            raise error
        return own(*arguments)

    *methods, callback = (parts | {place: failing}).values()
    with pytest.raises(ZeroDivisionError) as raised:
        tf.minimize(tf.Problem(*methods), [[1, 0]], [tf.Equals(1)], callback=callback)
    assert raised.value is error and len(calls) == 2


@pytest.mark.parametrize(
    ("problem", "constraints", "message"),
    [
        (CIRCLE, [], "constraint"),
        (CIRCLE, [1.0], "Equals"),
        (tf.Problem(CIRCLE.evaluate, lambda x: (np.ones(3), [x])), [tf.Equals(1)], "shape"),
        (tf.Problem(CIRCLE.evaluate, lambda x: x), [tf.Equals(1)], "constraint"),
        (tf.Problem(lambda x: None, CIRCLE.differentiate), [tf.Equals(1)], "real numbers"),
        (tf.Problem(lambda x: np.nan, lambda x: x), [], "finite"),
    ],
)
def test_a_faulty_problem_is_an_exception(problem, constraints, message):
    with pytest.raises(tf.Error, match=message):
        tf.minimize(problem, [[1, 0]], constraints)


@pytest.mark.parametrize(
    ("name", "share"), [("own_loss", 1), ("neural_closure", 0.95), ("initial_field", 0.02)]
)
def test_each_example_lowers_its_error(name, share, capsys):
    runpy.run_path(f"{ROOT}/examples/{name}.py")
    before, after = map(float, re.search(r"(\S+) -> (\S+)", capsys.readouterr().out).groups())
    assert after < share * before


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_python_runs(page):
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL), {}
    for block in blocks:
        if "import torch" not in block:
            exec(block, names)
    assert np.isfinite(names["gradient"].initial).all() and np.abs(names["gradient"].initial).max() > 0


@pytest.mark.parametrize("constraint", [tf.Equals(np.nan), tf.Equals(np.inf), tf.AtLeast(np.nan)])
def test_a_level_must_be_finite(constraint):
    with pytest.raises(tf.InputError, match="give a finite one"):
        tf.minimize(CIRCLE, [[1, 0]], [constraint])
