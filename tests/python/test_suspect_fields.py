"""Fields that are wrong, or odd and right. Each is read as the clean one, or its fault is named."""

from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
import tangentflow as tf
import torch
import xarray as xr

AXIS = 2 * np.pi * np.arange(32) / 32
X, Y = np.meshgrid(AXIS, AXIS)
# From ψ = sin(x) cos(2y) + cos(3x + y).
U = -2 * np.sin(X) * np.sin(2 * Y) - np.sin(3 * X + Y)
V = -np.cos(X) * np.cos(2 * Y) + 3 * np.sin(3 * X + Y)
OMEGA = 5 * np.sin(X) * np.cos(2 * Y) + 10 * np.cos(3 * X + Y)
NUMPY = '{ file = "field.npz", axes = "yx" }'
FLOW = {"viscosity": 2e-3, "drag": 5e-3, "forcing": "0.25*cos(4*y)"}


@pytest.fixture
def clean(desk):
    np.savez("field.npz", u=U, v=V)
    values = desk.check_from(NUMPY)
    assert "warning" not in desk.messages
    return values


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"u": U.T, "v": V.T}, "x and y swapped"),
        ({"u": V, "v": U}, "or u and v"),
        ({"u": U, "v": -V}, "divergence"),
        ({"u": U + 0.5, "v": V}, "flow.mean_flow = 0.5"),
        ({"u": U, "v": V - 0.5}, "v has a mean of -0.5"),
        ({"omega": OMEGA[:, :27]}, "its last x"),
        ({"omega": OMEGA + Y - Y.mean()}, "not periodic"),
    ],
)
def test_a_field_that_is_not_what_it_seems_is_named(desk, arrays, words):
    np.savez("field.npz", **arrays)
    desk.check_from(NUMPY)
    assert words in desk.messages


def test_a_stated_mean_flow_and_a_rough_field_draw_no_warning(desk):
    np.savez("field.npz", u=U + 0.5, v=V)
    desk.check(dns=f"{{ grid = 48, dt = 0.01, initial = {NUMPY} }}", flow__mean_flow=0.5)
    assert "warning" not in desk.messages
    vortex = np.exp(8 * (np.cos(X) + np.cos(Y) - 2))
    for field in (np.random.default_rng(1).normal(size=(32, 32)), vortex):
        np.savez("field.npz", omega=field - field.mean())
        desk.check_from(NUMPY)
        assert "periodic" not in desk.messages


def series(**keys):
    model = tf.Model({"flow": FLOW | keys, "les": {"grid": 32, "dt": 0.01, "cutoff": 10}}, quiet=True)
    return model.rollout(0.2 * OMEGA, 0.02 * np.arange(30))


def test_a_series_that_drifts_names_its_mean_flow(desk):
    np.save("series.npy", series(mean_flow=0.7))
    target = '{ snapshots = { file = "series.npy", axes = "tyx" }, interval = 0.02 }'
    desk.check(target=target)
    assert "set flow.mean_flow = 0.7" in desk.messages
    desk.check(target=target, flow__mean_flow=0.7)
    assert "warning" not in desk.messages


def test_coordinates_count_in_a_group_of_their_own(desk):
    with h5py.File("field.h5", "w") as file:
        file["flow/u"], file["flow/v"] = U / (2 * np.pi), V / (2 * np.pi)
        file["geometry/x"] = file["geometry/y"] = AXIS / (2 * np.pi)
    np.savez("field.npz", omega=OMEGA)
    assert desk.check_from('{ file = "field.h5", axes = "yx" }') == pytest.approx(desk.check_from(NUMPY))
    with h5py.File("series.h5", "w") as file:
        file["fields/omega"], file["dimensions/time"] = series(), 0.02 * np.arange(30)
    desk.check(target='{ snapshots = { file = "series.h5", axes = "tyx" } }')
    assert "from t = 0 to 0.58" in desk.messages


def packed(stored, form="NETCDF4", **attributes):
    with netCDF4.Dataset("field.nc", "w", format=form) as file:
        for name in "yx":
            file.createDimension(name, 32)
        variable = file.createVariable("omega", "i2", ("y", "x"))
        variable.set_auto_maskandscale(False)
        variable[:] = stored.round()
        variable.setncatts(attributes)
    return '{ file = "field.nc" }'


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_the_default_fill_of_a_packed_field_is_no_value(desk, clean, form):
    desk.check_from(packed(np.where(X + Y == 0, -32767, 1000 * OMEGA), form, scale_factor=1e-3), status=2)
    assert "fill values" in desk.messages
    # Packing over the whole range puts the least value there.
    scale = -OMEGA.min() / 32767
    assert desk.check_from(packed(OMEGA / scale, form, scale_factor=scale)) == pytest.approx(clean, rel=1e-2)


def test_a_valid_range_may_be_in_physical_units(desk, clean):
    found = desk.check_from(packed(2000 * OMEGA, scale_factor=5e-4, valid_range=[-16.0, 16.0]))
    assert found == pytest.approx(clean, rel=1e-2)
    desk.check_from(packed(2000 * OMEGA, scale_factor=5e-4, valid_max=np.int16(25000)), status=2)
    assert "`valid_max`" in desk.messages


@pytest.mark.parametrize("is_zipped", [True, False])
def test_a_pytorch_file_is_named_with_its_cure(desk, is_zipped):
    torch.save(torch.tensor(OMEGA), "field.pt", _use_new_zipfile_serialization=is_zipped)
    desk.check_from('{ file = "field.pt", axes = "yx" }', status=2)
    assert "torch.save" in desk.messages and "numpy.save" in desk.messages


def test_an_unknown_filter_is_named(desk):
    with h5py.File("field.h5", "w") as file:
        file.create_dataset("omega", data=OMEGA.round(2), **hdf5plugin.BZip2())
    desk.check_from('{ file = "field.h5", axes = "yx" }', status=2)
    assert "bzip2" in desk.messages


def test_a_zarr_store_that_was_appended_to_keeps_its_times_and_resumes(desk):
    for step, field in enumerate(series()):
        time = ("time", [20 * step], {"units": "milliseconds"})
        data = xr.Dataset({"omega": (("time", "y", "x"), field[None])}, {"time": time})
        data.to_zarr(
            "series.zarr", zarr_format=2, consolidated=False, **({"append_dim": "time"} if step else {})
        )
    Path("series.zarr/time/0").unlink(missing_ok=True)
    run, keys = (
        ["run", "case.toml", "--out=run", "--resume"],
        {"target": '{ snapshots = { file = "series.zarr" } }'},
    )
    desk.run(*run, **keys, optimizer__max_iterations=1)
    assert "from t = 0 to 0.58" in desk.messages
    Path("series.zarr/omega/.DS_Store").write_bytes(b"Bud1")
    assert desk.run(*run, **keys)["iterations"] == 2


def test_late_and_extra_snapshots_are_scored_as_even_ones(desk):
    def means(times, fields):
        xr.DataArray(fields, {"time": times}, ("time", "y", "x"), "omega").to_netcdf("series.nc")
        score = "{ duration = 1.3, reference = 1.6, members = 1, forecasts = 4, lead = 0.4, baselines = [] }"
        card = desk.run("score", "case.toml", target='{ snapshots = { file = "series.nc" } }', score=score)[
            "scorecard"
        ]
        return card["reference_means"]

    model = tf.Model({"flow": FLOW, "les": {"grid": 32, "dt": 0.002, "cutoff": 10}}, quiet=True)
    even = 0.1 * np.arange(24)
    uneven = np.sort([*(even + 0.002 * (np.arange(24) % 3 == 2)), 1.004])
    found, expected = (means(times, model.rollout(0.2 * OMEGA, times)) for times in (uneven, even))
    assert found == pytest.approx(expected, rel=5e-3)
