from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

EXPRESSION = "2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1) + 0.8*sin(2*x + 5*y)"


def axis(points, endpoint=False):
    return np.linspace(0, 2 * np.pi, points, endpoint=endpoint)


def vorticity(x, y):
    x, y = np.meshgrid(x, y)
    return 2 * np.sin(x + 0.3) * np.cos(2 * y) + np.cos(3 * x - y + 1) + 0.8 * np.sin(2 * x + 5 * y)


X, Y = axis(32), axis(20)
FIELD = vorticity(X, Y)
NAMED = xr.DataArray(FIELD, {"y": Y, "x": X}, ("y", "x"), "omega")


def save_npy(array):
    def save(path):
        with open(path, "wb") as file:
            np.save(file, array)

    return save


def save_npz(writer):
    def save(path):
        with open(path, "wb") as file:
            writer(file, omega=FIELD, step=np.arange(3), label="run")

    return save


def save_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        # MATLAB's Omega(x, y) is stored with its indices reversed.
        file.create_dataset("Omega", data=FIELD, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
            "double"
        )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_fluidsim(path, field=FIELD, time=0.0):
    with h5py.File(path, "w") as file:
        file.attrs["axes"] = np.array(["y", "x"], dtype="S9")
        group = file.create_group("state_phys")
        group.attrs["time"] = time
        group["rot"], group["ux"] = field, 0 * field


def save_dedalus(path, fields=(0 * FIELD, FIELD), times=(0.0, 1.0)):
    with h5py.File(path, "w") as file:
        file["scales/sim_time"] = times
        file["scales/sim_time"].make_scale("sim_time")
        task = file.create_dataset("tasks/vorticity", data=np.swapaxes(fields, 1, 2), chunks=True)
        task.dims[0].attach_scale(file["scales/sim_time"])
        for dimension, label in zip(task.dims, "txy", strict=True):
            dimension.label = label


def save_hdf5(path):
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("a/b/w", data=FIELD.astype(">f8"), compression="gzip", shuffle=True)


def save_netcdf(array, **options):
    return lambda path: array.to_netcdf(path, **options)


FORMS = {
    "npy": (save_npy(FIELD), 'axes = "yx"'),
    "npy, Fortran order": (save_npy(FIELD.T), 'axes = "xy"'),
    "npy, big-endian": (save_npy(FIELD.astype(">f8")), 'axes = "yx"'),
    "npy, f32": (save_npy(FIELD.astype("<f4")), 'axes = "yx"'),
    "npy, big-endian f32": (save_npy(np.asfortranarray(FIELD.astype(">f4"))), 'axes = "yx"'),
    "npy, end point": (save_npy(vorticity(axis(33, True), axis(33, True))), 'axes = "yx"'),
    "npy, even end point": (save_npy(vorticity(axis(32, True), axis(32, True))), 'axes = "yx"'),
    "npy, mean": (save_npy(FIELD + 3), 'axes = "yx"'),
    "npy, series": (save_npy(np.stack([FIELD, 0 * FIELD], -1)), 'axes = "yxt", index = 0'),
    "npz": (save_npz(np.savez), 'axes = "yx"'),
    "npz, compressed": (save_npz(np.savez_compressed), 'axes = "yx", variable = "omega"'),
    "MAT v5": (
        lambda path: scipy.io.savemat(path, {"Omega": FIELD.T, "note": "text", "info": {"Re": 1}}),
        'axes = "xy"',
    ),
    "MAT v5, compressed f32": (
        lambda path: scipy.io.savemat(path, {"Omega": FIELD.T.astype("f4")}, do_compression=True),
        'axes = "xy", variable = "Omega"',
    ),
    "MAT v7.3": (save_mat73, 'axes = "xy"'),
    "HDF5": (save_hdf5, 'axes = "yx", variable = "w"'),
    "FluidSim": (save_fluidsim, 'variable = "/state_phys/rot"'),
    "FluidSim, NetCDF": (
        save_netcdf(NAMED.rename("rot"), group="state_phys", engine="h5netcdf"),
        'variable = "/state_phys/rot"',
    ),
    "Dedalus": (save_dedalus, 'variable = "/tasks/vorticity"'),
    "NetCDF-3": (save_netcdf(NAMED, engine="scipy"), ""),
    "NetCDF-3, transposed": (save_netcdf(NAMED.T, format="NETCDF3_CLASSIC"), 'axes = "xy"'),
    "NetCDF-4": (save_netcdf(NAMED, engine="netcdf4", encoding={"omega": {"zlib": True}}), ""),
    "NetCDF-4, f32": (save_netcdf(NAMED.T.astype("f4").expand_dims(time=[2.0], z=[0.0])), ""),
    "NetCDF-4, no coordinates": (save_netcdf(NAMED.T.drop_vars(["x", "y"]), engine="h5netcdf"), ""),
    "NetCDF-4, y decreasing": (save_netcdf(NAMED[::-1]), ""),
}


def source(keys):
    return "{ " + ", ".join(filter(None, ['file = "field.data"', keys])) + " }"


@pytest.mark.parametrize("form", FORMS)
def test_one_field_gives_the_same_values_in_every_format(desk, form):
    save, keys = FORMS[form]
    save("field.data")
    expected = desk.check_from(f'"{EXPRESSION}"')
    assert desk.check_from(source(keys)) == pytest.approx(expected, rel=1e-5 if "f32" in form else 1e-10)
    for mark, message in {
        "end point": "end point",
        "mean": "non-zero mean",
        "decreasing": "reversing",
    }.items():
        assert (message in desk.messages) == (mark in form)


def test_resampling_says_how_much_enstrophy_it_dropped(desk):
    x = axis(64)
    save_npy(np.cos(x) * np.ones((64, 1)) + np.sin(x)[:, None] * 2**0.5 + np.cos(30 * x))("field.data")
    desk.check_from(source('axes = "yx"'))
    assert "dropped 25 %" in desk.messages


HOLED = NAMED.where(NAMED.x != X[5])
REFUSALS = {
    "no axes": (save_npy(FIELD), "", "set `axes`"),
    "wrong axes": (save_netcdf(NAMED), 'axes = "xy"', "contradicts the file"),
    "too few axes": (save_npy(np.stack([FIELD] * 3)), 'axes = "yx"', "does not fit"),
    "ambiguous": (save_fluidsim, "", "`state_phys/rot` [20, 32], `state_phys/ux`"),
    "absent": (save_fluidsim, 'variable = "omega"', "`state_phys/rot`"),
    "index": (save_dedalus, "index = 2", "between 0 and 1"),
    "NaN": (save_npy(HOLED.values), 'axes = "yx"', "20 values are NaN"),
    "fill": (save_netcdf(HOLED, encoding={"omega": {"_FillValue": -7.0}}), "", "x index 5"),
    "uneven": (save_netcdf(NAMED.assign_coords(x=X**2)), "", "not evenly spaced"),
    "text": (lambda path: np.savetxt(path, FIELD), 'axes = "yx"', "is not .npy"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_what_is_unclear_or_incomplete_is_refused(desk, case):
    save, keys, message = REFUSALS[case]
    save("field.data")
    desk.check_from(source(keys), status=2)
    assert message in desk.messages


@pytest.mark.parametrize("form", ["npy", "npz", "MAT v5", "MAT v7.3", "NetCDF-3", "NetCDF-4", "Dedalus"])
def test_a_truncated_file_is_refused(desk, form):
    save, keys = FORMS[form]
    path = Path("field.data")
    save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    desk.check_from(source(keys), status=2)
    assert "field.data" in desk.messages


def dns_snapshots(desk):
    """The LES without a closure, on the DNS's grid and modes, is the DNS."""
    fine = "{ grid = 48, dt = 0.01, cutoff = 15 }"
    dns = f'{{ grid = 48, dt = 0.01, initial = "{EXPRESSION}" }}'
    desk.run(
        "simulate",
        "case.toml",
        "--out=dns",
        dns=dns,
        les=fine,
        control__initial=0,
        simulate="{ duration = 0.8, snapshots = 40 }",
    )
    return dns, xr.load_dataset("dns/fields.nc").snapshots


@pytest.mark.parametrize("objective", ["palinstrophy", "spectrum", "vorticity"])
def test_a_series_of_snapshots_stands_in_for_the_dns(desk, objective):
    dns, snapshots = dns_snapshots(desk)
    keys = {"objective__quantity": objective, "windows__training": 2}
    expected = desk.check(dns=dns, **keys)
    assert desk.check(
        target__snapshots='{ file = "dns/fields.nc", variable = "snapshots" }', **keys
    ) == pytest.approx(expected, rel=1e-8)

    # Fewer snapshots, at uneven times, are interpolated.
    sparse = snapshots[[0, 2, 3, 6, 8, 11, 13, 16, 18, 20, 22, 25, 27, 30, 32, 35, 38, 40]]
    save_dedalus("series.h5", sparse.values, sparse.time.values + 100)
    for snapshot in sparse:
        save_fluidsim(f"state_t{float(snapshot.time):.2f}.h5", snapshot.values, float(snapshot.time))
    for series in ['{ file = "series.h5" }', '{ file = "state_t*.h5", variable = "rot" }']:
        assert desk.check(target__snapshots=series, **keys) == pytest.approx(expected, rel=1e-2)


def test_a_series_must_cover_the_windows_and_give_its_times(desk):
    _, snapshots = dns_snapshots(desk)
    np.save("series.npy", snapshots.values)
    series = '{ file = "series.npy", axes = "tyx" }'
    desk.check(2, target__snapshots=series)
    assert "target.interval" in desk.messages
    desk.check(2, target__snapshots=series, target__interval=0.02, windows__training=3)
    assert "cover a time of 0.8" in desk.messages
    summary = desk.run(
        "run", "case.toml", "--out=run", target__snapshots=series, target__interval=0.02, windows__test=1
    )
    assert len(summary["baselines"]) == 5


def test_each_window_can_start_from_a_snapshot(desk):
    dns, snapshots = dns_snapshots(desk)
    snapshots[[0, 20]].to_netcdf("starts.nc")
    found = desk.check(
        dns="{ grid = 48, dt = 0.01 }", windows='{ training = 2, snapshots = { file = "starts.nc" } }'
    )
    assert found == pytest.approx(desk.check(dns=dns, windows__training=2), rel=1e-8)
