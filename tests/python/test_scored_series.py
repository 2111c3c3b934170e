"""Faults in the part of a user's series that is scored against."""

import numpy as np
import pytest
import xarray as xr

KEYS = {
    "target__snapshots": '{ file = "series.nc" }',
    "score": "{ duration = 4, reference = 4, lead = 0.8, baselines = [] }",
}


def write(edit):
    x, times = np.arange(24) * np.pi / 12, 0.04 * np.arange(130)
    phases = 0.3 * times[:, None, None]
    fields = np.sin(x + phases) * np.cos(2 * x[:, None]) + np.cos(3 * x - x[:, None] + phases)
    fields, times = edit(fields, times)
    xr.Dataset({"vorticity": (("time", "y", "x"), fields)}, {"time": times}).to_netcdf("series.nc")


def filled(value):
    return lambda fields, times: (np.where(np.arange(130)[:, None, None] == 70, value, fields), times)


@pytest.mark.parametrize(
    ("edit", "phrases"),
    [
        (filled(0.0), ["snapshot 70 (t = 2.8)", "never been written"]),
        (filled(np.nan), ["snapshot 70 (t = 2.8)"]),
        (lambda *both: [np.delete(one, 70, 0) for one in both], ["snapshot 69", "0.08 later"]),
        (lambda *both: [one[:100] for one in both], ["cover 3.56", "score.reference = 3.2"]),
        (lambda fields, times: (fields, 1.25 * times), ["0.05 apart", "les.dt = 0.01666667"]),
    ],
)
def test_a_fault_is_named_before_training(desk, edit, phrases):
    write(edit)
    desk.run("run", "case.toml", "--out=run", status=2, **KEYS)
    assert all(phrase in desk.messages for phrase in phrases), desk.messages
    assert "iteration" not in desk.messages


def test_slightly_uneven_times_are_scored(desk):
    write(lambda fields, times: (fields, times + 1e-3 * np.sin(1e3 * times)))
    assert desk.run("run", "case.toml", "--out=run", **KEYS)["scorecard"]["forecasts"] >= 4
