"""Two layers in Python: the model, the closure in NumPy, pyqg's files and pyqg itself."""

import importlib.util
import os
import sys
import types
import warnings

import numpy as np
import pytest
import tangentflow as tf
import xarray as xr

SPONGE = "23.6*max(k*spacing - 0.65*pi, 0)^4/3600"
EDDY = {"length": 1e6, "viscosity": 0, "depths": [500, 2000], "deformation_radius": 15e3}
EDDY |= {"mean_flow": [0.025, 0], "beta": 1.5e-11, "drag": 5.787e-7}
LES = {"grid": 32, "modes": 15, "cutoff": 10, "dt": 3600, "sponge": SPONGE}
CLOSURE = {
    "terms": ["spectral", "gradient"],
    "spectral": {"initial": "1e-6*q"},
    "gradient": {"initial": 0.01},
    "formula": "a, b = net(1e5*omega, 1e5*upper(pv))\n"
    "boost(advect(pv)) + 1e-6*bend(1e5*omega)*lower(pv) + c*depth_mean(mean(u^2))*omega + 1e-11*a*b",
    "parameters": {
        "net": {"kind": "network", "hidden": [4, 3], "outputs": 2, "activation": "silu"},
        "boost": {"kind": "kernel", "initial": ["0.2*q", "0.1"]},
        "bend": {"kind": "curve", "range": [-2, 2], "initial": ["s", "s^2"]},
        "c": [1e-4, -2e-4],
    },
}


def fields(*batch):
    return np.random.default_rng(1).normal(size=(*batch, 2, 32, 32)) * [[[1e-5]], [[2e-6]]]


def stored(folder, closure, flow=EDDY, les=LES):
    case = {"problem": "closure", "flow": flow | {"duration": 3600}, "les": les, "closure": closure}
    dns = {"grid": 48, "dt": 3600, "amplitude": 1e-5}
    tf.simulate(case | {"dns": dns}, folder, quiet=True, cache=folder / "cache")
    return tf.Closure(folder)


def test_numpy_gives_the_solvers_closure(tmp_path):
    closure = stored(tmp_path, CLOSURE)
    for layer, network in enumerate(closure.parameters["net"]):
        network["values"] = np.random.default_rng(layer).normal(size=len(network["values"])).tolist()
    flow = {"flow": EDDY, "les": LES | {"dt": 0.01, "sponge": 0}}
    closed, bare = tf.Model(flow, control=closure, quiet=True), tf.Model(flow, quiet=True)
    assert "boost_lower" in closed.terms and closed.field_shape == (2, 32, 32)
    found = (closed.rollout(fields(3), 0.01) - bare.rollout(fields(3), 0.01)) / 0.01
    assert np.abs(found - closure.tendency(fields(3))).max() < 1e-6 * np.abs(found).max()
    with pytest.raises(tf.InputError, match="both layers"):
        closure.tendency(fields()[0])


def test_jax_differentiates_two_layers_under_forcing_that_moves():
    import jax
    from tangentflow.jax import rollout

    flow = EDDY | {"forcing": "1e-10*cos(4e-6*pi*x + t/5e3)"}
    model = tf.Model({"flow": flow, "les": LES, "closure": {"formula": "ocean"}}, quiet=True)
    halfway, end = model.rollout(fields(), [7200, 14400])
    model.start_time = 7200
    np.testing.assert_allclose(model.rollout(halfway, 7200), end, rtol=0, atol=1e-18)

    def loss(initial, parameters):
        return ((1e5 * rollout(model, initial, [3600, 7200], parameters)) ** 2).sum()

    point = fields(2), model.parameters + 0.01
    with jax.enable_x64():
        gradient = jax.grad(loss, (0, 1))(*point)
        for which, change in enumerate([fields(2)[::-1], np.cos(np.arange(point[1].size))]):
            after, before = (
                loss(*(own + size * change if index == which else own for index, own in enumerate(point)))
                for size in (1e-5, -1e-5)
            )
            assert np.vdot(gradient[which], change) == pytest.approx(float(after - before) / 2e-5, rel=1e-5)


def test_a_series_in_pyqgs_layout_is_a_target(desk):
    model = tf.Model({"flow": EDDY, "les": LES}, quiet=True)
    times = 3600.0 * np.arange(9)
    q = model.rollout(model.rollout(fields(), 36000), times)
    # pyqg's points are the centres of its cells, and its q has a mean.
    centres = (np.arange(32) + 0.5) * 1e6 / 32
    axes = {"time": ("time", times, {"units": "s"}), "lev": [1, 2], "y": centres, "x": centres}
    variables = {name: (list(axes), values) for name, values in [("q", q + 1e-7), ("u", q), ("v", q)]}
    xr.Dataset(variables, axes).to_netcdf("pyqg.nc")
    case = {
        "problem": "closure",
        "flow": EDDY | {"duration": 4 * 3600},
        "les": LES,
        "target": {"snapshots": {"file": "pyqg.nc"}},
        "closure": {"formula": "c*omega", "parameters": {"c": 0}},
        "objective": {"quantity": "vorticity"},
        "simulate": {"snapshots": 2},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error", tf.TangentflowWarning)
        # A shift by half a cell changes how the products alias, and nothing else.
        assert tf.simulate(case, "out", quiet=True)["misfit"] < 1e-6
    written = xr.open_dataset("out/fields.nc")
    assert written.snapshots.dims == ("time", "layer", "y", "x") and written.energy.dims == ("layer", "t")
    np.testing.assert_allclose(written.snapshots[-1], written.potential_vorticity, atol=1e-20)

    xr.Dataset(variables, axes).sel(lev=1).to_netcdf("pyqg.nc")
    with pytest.raises(tf.InputError, match="has no axis for them"):
        tf.simulate(case, "other", quiet=True)


@pytest.mark.skipif("TANGENTFLOW_DATA" not in os.environ, reason="needs pyqg's own output")
def test_five_days_of_pyqg():
    start, end = np.load(os.environ["TANGENTFLOW_DATA"] + "/pyqg-five-days.npy")
    model = tf.Model({"flow": EDDY, "les": LES | {"grid": 64, "modes": 31}}, quiet=True)
    end = end - end.mean((1, 2), keepdims=True)
    errors = np.linalg.norm(model.rollout(start, 5 * 86400) - end, axis=(1, 2))
    assert (errors < 2e-3 * np.linalg.norm(end, axis=(1, 2))).all()


def imitation(nx=32, L=1e6, rd=15e3, filterfac=23.6):
    """What the parameterisation reads of a QGModel."""
    k, ell = (2 * np.pi / L * m for m in (np.arange(nx // 2 + 1), np.fft.fftfreq(nx, 1 / nx)[:, None]))
    squared = k**2 + ell**2
    stretching = np.array([[-0.8, 0.8], [0.2, -0.2]]) / rd**2
    inversion = np.linalg.inv(stretching - np.maximum(squared, 1e-20)[..., None, None] * np.eye(2))
    model = type("Model", (), {"nz": 2, "nx": nx, "ny": nx, "L": L, "W": L, "dt": 3600, "wv2": squared})()
    model.filtr = np.exp(-filterfac * np.maximum(np.sqrt(squared) * L / nx - 0.65 * np.pi, 0) ** 4)
    model.a, model.qh = inversion.transpose(2, 3, 0, 1), np.zeros((2, *squared.shape), complex)
    return model


@pytest.fixture
def host(monkeypatch):
    """pyqg's QGModel where that is installed, and otherwise an imitation."""
    if importlib.util.find_spec("pyqg"):
        import pyqg

        return lambda **keys: pyqg.QGModel(**{"nx": 32, "dt": 3600, "log_level": 0} | keys)
    monkeypatch.setitem(sys.modules, "pyqg", types.SimpleNamespace(QParameterization=object))
    return imitation


def test_the_parameterisation_says_when_the_model_is_another(tmp_path, host):
    closure = stored(tmp_path, CLOSURE)
    model = host()
    model.qh = np.fft.rfft2(fields() + 1e-6)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        np.testing.assert_allclose(closure.to_pyqg()(model), closure.tendency(fields()), rtol=0, atol=1e-22)
    for keys, word in [
        ({"nx": 48}, "grid"),
        ({"L": 2e6}, "box"),
        ({"rd": 2e4}, "inversion"),
        ({"filterfac": 10}, "filter"),
    ]:
        model = host(**keys)
        model.qh = np.fft.rfft2(1e-6 * np.random.default_rng(1).normal(size=(2, model.ny, model.nx)))
        with pytest.warns(tf.TangentflowWarning) as caught:
            closure.to_pyqg()(model)
        assert f"the model's {word}" in str(caught[0].message)
