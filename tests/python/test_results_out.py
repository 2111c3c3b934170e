from pathlib import Path

import numpy as np
import pytest
import tangentflow as tf
import xarray as xr

DNS = '{ grid = 48, dt = 0.01, initial = "2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1)" }'


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_xarray_opens_a_closures_fields_with_their_coordinates(desk, engine):
    desk.run("run", "case.toml", "--out=run", dns=DNS)
    fields = xr.load_dataset("run/fields.nc", engine=engine)
    x, y = fields.x, fields.y
    assert fields.vorticity.dims == ("y", "x")
    assert x.values == pytest.approx(np.arange(24) * np.pi / 12)
    assert (
        abs(fields.initial_vorticity - 2 * np.sin(x + 0.3) * np.cos(2 * y) - np.cos(3 * x - y + 1)).max()
        < 1e-12
    )
    assert float(fields.t[-1]) == pytest.approx(0.8)
    assert 2 * np.pi**2 * float((fields.vorticity**2).mean()) == pytest.approx(float(fields.enstrophy[20]))
    assert float(fields.spectrum.sum()) == pytest.approx(float(fields.energy[:21].integrate("t")) / 0.4)
    assert float(fields.vorticity_pdf.sum() * fields.omega.diff("omega")[0]) == pytest.approx(1)
    assert abs(fields.enstrophy_flux[-1]) < 1e-10 * abs(fields.enstrophy_flux).max()


def test_xarray_opens_a_rods_temperature(desk):
    Path("rod.toml").write_text(
        'problem = "heat"\ntarget.flux = 1\n'
        'rod = { domain = [1, 2], duration = 0.1, dx = 0.005, dt = 0.0001, initial = "cos(pi*(x - 1))" }'
    )
    desk.run("simulate", "rod.toml", "--out=run")
    temperature = xr.load_dataset("run/fields.nc").temperature
    exact = np.exp(-(np.pi**2) * temperature.time) * np.cos(np.pi * (temperature.x - 1))
    assert temperature.dims == ("time", "x")
    assert abs(temperature - exact).max() < 1e-4


def test_a_stored_closure_gives_the_tendency_of_every_term(desk):
    keys = {
        "flow": "{ viscosity = 0.01, duration = 1e-7, length = 3 }",
        "dns": "{ grid = 24, dt = 1e-7 }",
        "les": "{ grid = 24, dt = 1e-7, cutoff = 6, filter = 'gaussian' }",
        "simulate__dns": "false",
    }
    ends = []
    for out, size in [("runs/none", 0), ("runs/first", 1)]:
        closure = f"spectral.initial = '{size}*q^2', gradient.initial = {size}"
        desk.run(
            "simulate",
            "case.toml",
            f"--out={out}",
            closure=f"{{ terms = ['eddy_viscosity', 'spectral', 'gradient'], {closure} }}",
            control=f"{{ initial = '{size}*0.01*(1 + sigma^2)', s_max = 1000 }}",
            **keys,
        )
        ends.append(xr.load_dataset(f"{out}/fields.nc"))
    tendency = tf.Closure("runs/first").tendency(ends[0].snapshots[0].values)
    found = (ends[1].vorticity - ends[0].vorticity) / 1e-7
    np.testing.assert_allclose(found, tendency, atol=1e-4 * abs(tendency).max())


def test_control_csv_holds_the_eddy_viscosity(desk):
    desk.run("run", "case.toml", "--out=runs/first", dns=DNS)
    table = np.genfromtxt("runs/first/control.csv", delimiter=",", names=True)
    assert ((2 * np.pi / 6) ** 3 * np.sqrt(table["s"]) + 0.01) * table["phi"] == pytest.approx(table["nu"])


def test_a_simulation_keeps_as_many_snapshots_as_asked(desk):
    dns = "{ grid = 24, dt = 0.02 }"
    desk.run("simulate", "case.toml", "--out=run", dns=dns, simulate="{ duration = 4, snapshots = 150 }")
    with xr.open_dataset("run/fields.nc") as fields:
        assert fields.sizes["time"] == 151
        np.testing.assert_allclose(fields.time, np.linspace(0, 4, 151), atol=0.0101)
        np.testing.assert_array_equal(fields.snapshots[-1], fields.vorticity)
        np.testing.assert_array_equal(fields.target_snapshots[-1], fields.target_vorticity)


@pytest.mark.parametrize("objective", ["palinstrophy", "vorticity"])
def test_the_targets_snapshots_decay_like_the_exact_solution(desk, objective):
    keys = {
        "dns": "{ grid = 24, dt = 0.02, initial = 'cos(2*x)' }",
        "flow": "{ viscosity = 0.1, duration = 0.2 }",
        "control": "{ initial = 0.1, s_max = 10 }",
        "objective__quantity": objective,
        "simulate": "{ duration = 1, snapshots = 7 }",
    }
    for out in ["cold", "cached"]:
        desk.run("simulate", "case.toml", f"--out={out}", **keys)
        with xr.open_dataset(f"{out}/fields.nc") as fields:
            exact = np.exp(-0.4 * fields.time) * np.cos(2 * fields.x)
            assert fields.target_snapshots.shape == fields.snapshots.shape
            assert abs(fields.target_snapshots - exact).max() < 1e-7 < abs(fields.snapshots - exact).max()


def test_the_last_target_field_is_at_the_end_of_the_window(desk):
    wave = np.cos(2 * np.arange(24) * 2 * np.pi / 24) * np.ones((24, 1))
    np.save("series.npy", [(10 + 0.3 * index) * wave for index in range(6)])
    target = "{ snapshots = { file = 'series.npy', axes = 'tyx' }, interval = 0.3 }"
    desk.run("simulate", "case.toml", "--out=run", target=target, flow__duration=1)
    with xr.open_dataset("run/fields.nc") as fields:
        np.testing.assert_allclose(fields.target_vorticity, 11 * wave, atol=1e-12)
        np.testing.assert_allclose(fields.target_snapshots[5], 10.5 * wave, atol=1e-12)
