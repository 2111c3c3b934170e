"""The subgrid forcing that is written, against tendencies in NumPy."""

import warnings

import numpy as np
import pytest
import tangentflow as tf
import xarray as xr

LENGTH, FINE, COARSE, CUTOFF = 5.0, 48, 24, 7
ONE = {"viscosity": 2e-3, "drag": 0.1, "beta": 1.5, "length": LENGTH, "duration": 0.2}
TWO = ONE | {"depths": [1, 3], "deformation_radius": 0.3, "mean_flow": [0.4, -0.1]}
TWO |= {"topography": "cos(2*pi*(2*x + 9*y)/5) + sin(2*pi*x/5)"}


def waves(points):
    return np.meshgrid(*2 * [2 * np.pi * np.fft.fftfreq(points, LENGTH / points)])


def filtered(field, shape):
    """From the DNS's grid to the LES's."""
    kx, ky = waves(COARSE)
    width = LENGTH / CUTOFF
    gaussian = np.exp(-(kx**2 + ky**2) * width**2 / 24)
    box = np.sinc(kx * width / (2 * np.pi)) * np.sinc(ky * width / (2 * np.pi))
    factor = {"sharp": 1, "gaussian": gaussian, "box": box}[shape]
    kept = np.fft.fftfreq(COARSE, 1 / COARSE).astype(int)
    modes = np.fft.fft2(field, norm="forward")[..., kept, :][..., kept]
    return np.fft.ifft2(modes * factor * (np.hypot(kept, kept[:, None]) <= CUTOFF), norm="forward").real


def tendency(q, flow, height):
    """Of fields as [layer, y, x], without forcing."""
    kx, ky = waves(q.shape[-1])
    squared, stream = kx**2 + ky**2, np.array(flow.get("mean_flow", [0]))[:, None, None]
    stretching = np.array([[-0.75, 0.75], [0.25, -0.25]]) / 0.3**2 if len(q) == 2 else np.zeros((1, 1))
    inversion = np.linalg.inv(
        stretching - np.where(squared > 0, squared, 1)[..., None, None] * np.eye(len(q))
    )
    chi = np.einsum("yxij,jyx->iyx", inversion, np.fft.fft2(q))
    u, v, omega = (np.fft.ifft2(symbol * chi).real for symbol in (-1j * ky, 1j * kx, -squared))
    lowest = np.arange(len(q))[:, None, None] == len(q) - 1
    carried = q + lowest * height
    modes = -1j * kx * np.fft.fft2((u + stream) * carried) - 1j * ky * np.fft.fft2(v * carried)
    gradient = flow["beta"] - np.einsum("ij,jyx->iyx", stretching, stream)
    rest = -gradient * v - flow["drag"] * lowest * omega
    return np.fft.ifft2(modes - flow["viscosity"] * squared * np.fft.fft2(q)).real + rest


def simulated(folder, flow, shape, **keys):
    case = {
        "problem": "closure",
        "flow": flow,
        "dns": {"grid": FINE, "dt": 0.01, "amplitude": 5, "spin_up": 1},
        "les": {"grid": COARSE, "dt": 0.02, "cutoff": CUTOFF, "filter": shape},
        "closure": {"formula": "0.01*lap(pv)"},
        "simulate": {"snapshots": 2, "subgrid_forcing": True},
    } | keys
    case = {key: value for key, value in case.items() if value}
    return tf.simulate(case, folder, quiet=True, cache=folder.parent / "cache")


@pytest.mark.parametrize("shape", ["sharp", "gaussian", "box"])
@pytest.mark.parametrize("flow", [ONE, TWO], ids=["one layer", "two layers"])
def test_the_filtered_tendency_is_the_less_own_and_the_subgrid_forcing(tmp_path, flow, shape):
    fields = simulated(tmp_path / "out", flow, shape).fields
    fine = fields.get("dns_potential_vorticity", fields.dns_vorticity).values.reshape(-1, FINE, FINE)
    x, y = np.meshgrid(*2 * [2 * np.pi * np.arange(FINE) / FINE])
    height = (np.cos(2 * x + 9 * y) + np.sin(x)) * ("topography" in flow)
    coarse, forcing = (
        fields[name].values[-1].reshape(-1, COARSE, COARSE)
        for name in ("target_snapshots", "target_subgrid_snapshots")
    )
    truth = filtered(tendency(fine, flow, height), shape)
    own = np.fft.fft2(tendency(coarse, flow, filtered(height, shape)))
    own = np.fft.ifft2(own * (np.hypot(*waves(COARSE)) <= 2 * np.pi * (CUTOFF + 1e-9) / LENGTH)).real
    assert np.abs(forcing).max() > 0.05 * np.abs(truth).max()
    np.testing.assert_allclose(own + forcing, truth, rtol=0, atol=1e-12 * np.abs(truth).max())


def test_the_correlation_and_the_transfers_are_those_of_the_fields(tmp_path):
    result = simulated(tmp_path / "out", ONE, "gaussian")
    fields, area = result.fields, LENGTH**2
    truth, own, omega = fields.target_subgrid_forcing, fields.subgrid_forcing, fields.initial_vorticity
    np.testing.assert_allclose(truth, fields.target_subgrid_snapshots[0], atol=1e-12)
    assert result["a_priori"]["correlation"] == [pytest.approx(float(xr.corr(truth, own)), rel=1e-10)]
    assert fields.target_subgrid_enstrophy_transfer.sum() == pytest.approx(
        area * float((omega * truth).mean())
    )
    # A viscosity takes energy at twice itself times the enstrophy.
    assert fields.subgrid_energy_transfer.sum() == pytest.approx(-0.02 * float(fields.target_enstrophy[0]))


def test_a_series_of_a_randomly_forced_flow_is_trained_on_and_scored(desk):
    flow = {"viscosity": 0.01, "drag": 0.2, "duration": 1.0, "random_forcing": {"rate": 0.05, "shell": 3}}
    model = tf.Model({"flow": flow, "les": {"grid": 32, "dt": 0.05, "cutoff": 10}}, quiet=True)
    model.realisation = 7
    np.save("series.npy", model.rollout(np.zeros((32, 32)), 10 + 0.1 * np.arange(900)))
    case = {
        "problem": "closure",
        "flow": flow,
        "les": {"grid": 16, "dt": 0.05, "cutoff": 5},
        "target": {"snapshots": {"file": "series.npy", "axes": "tyx"}, "interval": 0.1},
        "windows": {"training": 24},
        "closure": {"terms": ["spectral"]},
        "objective": {"quantity": "spectrum"},
        "optimizer": {"max_iterations": 3},
        "score": {"duration": 200, "reference": 60, "lead": 1, "baselines": ["none"]},
    }
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        summary = tf.run(case, "run", quiet=True)
    assert not any("do not obey" in str(warning.message) for warning in said)
    learned, unclosed = (row["spectrum_error"]["value"] for row in summary["scorecard"]["closures"])
    assert learned < unclosed and summary["a_priori"]["correlation"][0] > 0
    with pytest.warns(tf.TangentflowWarning, match="other random numbers"):
        tf.check(case | {"objective": {"quantity": "vorticity"}}, quiet=True)
