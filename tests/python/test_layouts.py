"""Fields and series in the layouts of other programs give the values of the plain field, or a refusal."""

import random
import shutil
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr
from test_vorticity_in import EXPRESSION, axis, dns_snapshots, vorticity

pytestmark = pytest.mark.filterwarnings("ignore")

X = axis(24)
CELL = X[1]
FIELD = vorticity(X, X)
K = np.fft.fftfreq(24, 1 / 24)


def derived(symbol, x=X, y=X):
    """The field times a symbol of its wavenumbers, at these points."""
    kx, ky = np.meshgrid(K, K)
    modes = np.fft.fft2(FIELD) / 24**2 * symbol(kx, ky) / np.maximum(kx**2 + ky**2, 1)
    return (np.exp(1j * np.outer(y, K)) @ modes @ np.exp(1j * np.outer(K, x))).real


def u(x=X, y=X):
    return derived(lambda kx, ky: 1j * ky, x, y)


def v(x=X, y=X):
    return derived(lambda kx, ky: -1j * kx, x, y)


def named(x=X, y=X, dimensions=("y", "x")):
    return xr.DataArray(vorticity(x, y), dict(zip(dimensions, (y, x), strict=True)), dimensions, "w")


def hdf5(datasets, attributes=(), libver=None, **options):
    def save(path):
        with h5py.File(path, "w", libver=libver) as file:
            for name, data in datasets.items():
                file.create_dataset(name, data=data, **(options if np.ndim(data) > 1 else {}))
            for name, own in dict(attributes).items():
                file.require_group(name) if name not in file else None
                file[name].attrs.update(own)

    return save


def npz(**arrays):
    def save(path):
        with open(path, "wb") as file:
            np.savez(file, **arrays)

    return save


def mat(**arrays):
    return lambda path: scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def netcdf(data, **options):
    return lambda path: data.to_netcdf(path, **options)


def store(data, version, **encoding):
    return lambda path: data.to_dataset().to_zarr(path, zarr_format=version, encoding={"w": encoding})


def blosc(name, shuffle):
    codec = zarr.codecs.BloscCodec(cname=name, shuffle=shuffle, clevel=9)
    return store(named(axis(96), axis(96)).round(11), 3, compressors=[codec])


def virtual(libver):
    def save(path):
        layout = h5py.VirtualLayout((2, 24, 24), "f8")
        for rank in range(3):
            hdf5({"part/w": np.stack([0 * FIELD, FIELD])[:, rank::3]})(f"p{rank}.h5")
            source = h5py.VirtualSource(f"p{rank}.h5", "part/w", (2, 8, 24))
            layout[0, rank::3], layout[1, rank::3] = source[0], source[1]
        with h5py.File(path, "w", libver=libver) as file:
            file.create_virtual_dataset("tasks/w", layout).attrs.update({f"a{n}": n for n in range(12)})

    return save


def odd_neighbours(path):
    with h5py.File(path, "w") as file:
        file["w"], file["note"], file["mask"] = FIELD, "text", np.ones((24, 24), "i1")
        file["records"] = np.zeros((3, 3), [("a", "f4"), ("b", "S3")])
        file["lost"], file["far"] = h5py.SoftLink("/nowhere"), h5py.ExternalLink("absent.h5", "/w")
        file["loop/back"] = file["/"]


def zstd_netcdf(path):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("y", 24), file.createDimension("x", 24)
        file.createVariable("w", "f8", ("y", "x"), compression="zstd")[:] = FIELD


def dedalus(y, labels="txy"):
    def save(path):
        with h5py.File(path, "w") as file:
            task = file.create_dataset("tasks/w", data=vorticity(X + 1, y).T[None])
            scales = {"sim_time": [0.0], "x_hash_a": X + 1, "y_hash_b": y}
            for dimension, label, (name, values) in zip(task.dims, labels, scales.items(), strict=True):
                file[f"scales/{name}"], dimension.label = values, label
                dimension.attach_scale(file[f"scales/{name}"])

    return save


HALO = np.arange(-3, 27) * CELL
LAYERS = xr.concat([0 * named() + 1, named()], xr.DataArray([1, 2], dims="lev"))
STAGGERED = xr.Dataset(
    {"u": (("y_aca", "x_faa"), u(X, X + CELL / 2)), "v": (("y_afa", "x_caa"), v(X + CELL / 2, X))},
    {"x_faa": X, "y_afa": X, "x_caa": X + CELL / 2, "y_aca": X + CELL / 2},
)
PACKING = {"dtype": "i4", "scale_factor": 1e-8, "add_offset": 0.5, "_FillValue": -(2**31)}
YX = 'axes = "yx"'

FORMS = {
    "origin": (netcdf(named(X - np.pi, X + 0.3)), ""),
    "cell centres": (netcdf(named(X + CELL / 2, X, ("yF", "xC"))), ""),
    "one end point": (netcdf(named(axis(25, True))), ""),
    "one end point, bare": (npz(w=vorticity(axis(25, True), X)), YX),
    "ghost cells": (netcdf(named(HALO, HALO[::-1])), ""),
    "ghost cells, bare": (npz(w=vorticity(HALO, HALO)), YX),
    "ghost cells, unfilled": (
        hdf5(
            {
                "timeseries/w/0": np.pad(FIELD, 3)[None],
                "grid/Hx": 3,
                "grid/Hy": 3,
                "grid/Nx": 24,
                "grid/Ny": 24,
            }
        ),
        YX,
    ),
    "vectors beside": (npz(w=vorticity(X - 1, X[::-1]), x=X - 1, y=X[::-1]), YX),
    "meshes beside": (
        mat(w=vorticity(X - 1, X).T, X=np.add.outer(X - 1, 0 * X), Y=np.add.outer(0 * X, X)),
        "",
    ),
    "auxiliary coordinates": (
        netcdf(xr.DataArray(vorticity(X + 2, X), {"x": ("i", X + 2), "y": ("j", X)}, ("j", "i"), "w")),
        "",
    ),
    "numbered points": (netcdf(named().assign_coords(x=np.arange(1, 25), y=np.arange(1, 25))), ""),
    "Dedalus": (dedalus(X), ""),
    "struct": (mat(out={"run": {"w": FIELD}, "name": "a"}, n=np.int32(3)), YX + ', variable = "out.run.w"'),
    "MAT neighbours": (mat(w=FIELD, step=np.int32(3), cell=[[1, "a"]], s=scipy.sparse.eye(3)), YX),
    "NumPy neighbours": (npz(w=FIELD, info=np.array({"a": 1}), mask=FIELD > 0), YX),
    "HDF5 neighbours": (odd_neighbours, YX),
    "larger maximum": (hdf5({"w": FIELD}, libver="latest", chunks=(4, 4), maxshape=(40, 32)), YX),
    "larger maximum, unlimited": (
        hdf5({"w": FIELD}, libver="latest", chunks=(4, 4), maxshape=(40, None)),
        YX,
    ),
    "packed HDF5": (hdf5({"w": (FIELD - 1) / 8}, {"w": {"scale_factor": 8.0, "add_offset": 1.0}}), YX),
    "packed NetCDF": (netcdf(named(), encoding={"w": PACKING}, format="NETCDF3_CLASSIC"), ""),
    "LZF": (hdf5({"w": vorticity(axis(96), X).round(11)}, compression="lzf", shuffle=True), YX),
    "HDF5, Blosc": (hdf5({"w": FIELD}, **hdf5plugin.Blosc()), YX),
    "zstd": (zstd_netcdf, ""),
    "virtual": (virtual(None), 'axes = "tyx"'),
    "virtual, latest": (virtual("latest"), 'axes = "tyx"'),
    "Zarr 2": (store(named(X + 1), 2, chunks=(5, 7)), ""),
    "Zarr 2, packed": (store(named(), 2, **PACKING), ""),
    "Zarr 2, Fortran order": (
        lambda path: zarr.create_array(path, data=FIELD, zarr_format=2, order="F", chunks=(9, 5)),
        YX,
    ),
    "Zarr 3": (store(named().T, 3, chunks=(5, 7)), ""),
    "Zarr 3, shards": (store(named(), 3, chunks=(4, 6), shards=(16, 12)), ""),
    "Zarr 3, BloscLZ": (blosc("blosclz", "shuffle"), ""),
    "Zarr 3, Blosc by bits": (blosc("zstd", "bitshuffle"), ""),
    "layer": (netcdf(LAYERS.expand_dims(time=[0.0, 1.0])), "select = { lev = 2 }"),
    "layer by index": (netcdf(LAYERS), "index = 1"),
    "layer, bare": (npz(w=LAYERS.values), 'axes = "lyx", select = { l = 1 }'),
    "velocity": (netcdf(xr.Dataset({"u": (("y", "x"), u()), "v": (("y", "x"), v())})), ""),
    "velocity, staggered": (netcdf(STAGGERED), ""),
    "velocity, named": (npz(a=u(), b=v(), c=FIELD), YX + ', variable = ["a", "b"]'),
    "velocity, one array": (npz(a=np.stack([u(), v()], -1)), 'axes = "yxc", quantity = "velocity"'),
    "streamfunction": (npz(psi=derived(lambda *_: 1)), YX),
    "streamfunction, other sign": (
        npz(a=derived(lambda *_: -1)),
        YX + ', quantity = "streamfunction", scale = -1',
    ),
    "complex": (npz(w=np.fft.ifft2(np.fft.fft2(FIELD))), YX),
    "complex, HDF5": (hdf5({"w": FIELD + 1e-17j}), YX),
    "complex, MAT": (mat(w=FIELD + 1e-17j), YX),
}

REFUSALS = {
    "layers": (netcdf(LAYERS), "", "select = { lev = 1 }"),
    "absent layer": (netcdf(LAYERS), "select = { lev = 0 }", "run from 1 to 2"),
    "Chebyshev": (dedalus(np.cos(np.linspace(0.1, 3, 24))), "", "uneven"),
    "coefficients": (dedalus(X, ["t", "kx", "ky"]), 'axes = "txy"', "Fourier coefficients"),
    "complex": (npz(w=np.fft.fft2(FIELD)), YX, "imaginary part"),
    "oblong": (netcdf(named(np.arange(48) * CELL)), "", "square"),
    "against the vectors": (npz(w=FIELD[::2], x=X, y=X[::2]), 'axes = "xy"', "contradicts"),
    "unusable": (odd_neighbours, 'variable = "records"', "its type is not a number"),
    "link": (odd_neighbours, 'variable = "far"', "`far` cannot be used: it is a link to another file"),
    "components": (npz(a=np.stack([u(), v()])), 'axes = "cyx"', 'quantity = "velocity"'),
    "entry by name": (netcdf(LAYERS), 'select = { lev = "top" }', "a position from 0"),
    "lost source": (lambda path: (virtual(None)(path), Path("p1.h5").unlink()), 'axes = "tyx"', "p1.h5"),
    "lost chunk": (
        lambda path: (store(named(), 3, chunks=(12, 12))(path), Path(path, "w/c/1/1").unlink()),
        "",
        "NaN",
    ),
}

WARNINGS = {
    "box": (
        hdf5({"state_phys/rot": FIELD}, {"info_simul/params/oper": {"Lx": 8.0, "Ly": 8.0}}),
        "period 8.0",
    ),
    "name": (npz(p=FIELD), "a pressure, not vorticity"),
    "attribute": (netcdf(named().assign_attrs(long_name="Potential vorticity")), "potential vorticity, not"),
}


def source(keys, file="field.data"):
    return "{ " + ", ".join(filter(None, [f'file = "{file}"', keys])) + " }"


@pytest.mark.parametrize("form", FORMS)
def test_each_layout_gives_the_plain_field(desk, form):
    save, keys = FORMS[form]
    save("field.data")
    expected = desk.check_from(f'"{EXPRESSION}"')
    assert desk.check_from(source(keys)) == pytest.approx(expected, rel=1e-6 if "packed" in form else 1e-8)
    assert desk.messages.count("read ") == 1
    assert ("warning" in desk.messages) == (form == "streamfunction")


@pytest.mark.parametrize("case", REFUSALS)
def test_what_would_be_another_flow_is_refused(desk, case):
    save, keys, message = REFUSALS[case]
    save("field.data")
    desk.check_from(source(keys), status=2)
    assert message in desk.messages


@pytest.mark.parametrize("case", WARNINGS)
def test_what_may_be_another_flow_draws_a_warning(desk, case):
    save, message = WARNINGS[case]
    save("field.data")
    desk.check_from(source(YX))
    assert message in desk.messages


def test_a_snapshot_that_was_never_written_draws_a_warning(desk):
    with h5py.File("field.data", "w") as file:
        file.create_dataset("w", (3, 24, 24), "f8", chunks=(1, 24, 24))[1] = FIELD
    for index, is_suspect in [(0, False), (1, False), (2, True)]:
        desk.check_from(source(f'axes = "tyx", index = {index}'))
        assert ("never written" in desk.messages) == is_suspect


def test_a_run_on_a_zarr_store_resumes_until_the_store_changes(desk):
    store(named(), 3)("field.data")
    dns = f"{{ grid = 48, dt = 0.01, initial = {source('')} }}"
    desk.run("run", "case.toml", "--out=run", dns=dns, optimizer__max_iterations=1)
    desk.run("run", "case.toml", "--out=run", "--resume", dns=dns)
    shutil.rmtree("field.data")
    store(2 * named(), 3)("field.data")
    desk.run("run", "case.toml", "--out=run", "--resume", dns=dns, status=2)
    assert "checksum" in desk.messages


def random_form(draw):
    """A writer and its keys. Whatever moves the points is told by coordinates."""

    def points():
        count = draw.choice([16, 21, 24])
        before, after = draw.choice([(0, 0), (0, 0), (0, 1), (2, 2), (3, 4)])
        cells = np.arange(-before, count + after) + draw.choice([0, 0.5, -count / 2, draw.uniform(-9, 9)])
        return (cells * 2 * np.pi / count)[:: draw.choice([1, 1, -1])]

    x, y, sign = points(), points(), draw.choice([1, -1])
    fields = draw.choice(
        [{"w": vorticity(x, y)}, {"psi": derived(lambda *_: 1, x, y)}, {"u": u(x, y), "v": v(x, y)}]
    )
    data = xr.Dataset({name: (("y", "x"), sign * field) for name, field in fields.items()}, {"x": x, "y": y})
    keys = [f"scale = {sign}"]
    if has_layers := draw.random() < 0.4:
        data = xr.concat([3 * data, data], "layer")
        keys += ["select = { l = 1 }"] * (draw.random() < 0.8)
    if draw.random() < 0.4:
        data = xr.concat([2 * data, data], xr.DataArray([0.0, 1.0], dims="time"))
    order = draw.sample(list(data.dims), len(data.dims))
    data, letters = data.transpose(*order), "".join(name[0] for name in order)
    keys.append(f'axes = "{letters}"')
    arrays = {name: data[name].values for name in data.variables}
    if draw.random() < 0.5:
        data = data.rename(x=draw.choice(["xC", "x_faa", "X"]), y=draw.choice(["yF", "y_aca", "Y"]))
    writers = [
        netcdf(data, engine=draw.choice(["scipy", "netcdf4", "h5netcdf"])),
        lambda path: data.to_zarr(path, zarr_format=draw.choice([2, 3])),
        npz(**arrays),
        mat(**draw.choice([arrays, {"out": arrays}])),
        hdf5(
            arrays,
            libver=draw.choice([None, "latest"]),
            chunks=True,
            compression=draw.choice(["gzip", "lzf"]),
        ),
    ]
    is_unclear = has_layers and not any("select" in key for key in keys)
    return draw.choice(writers), ", ".join(keys), is_unclear


def test_random_combinations_give_the_plain_field_or_a_refusal(desk):
    expected = desk.check_from(f'"{EXPRESSION}"')
    for seed in range(40):
        save, keys, is_unclear = random_form(random.Random(seed))
        save(f"{seed}.data")
        found = desk.check_from(source(keys, f"{seed}.data"), status=2 * is_unclear)
        assert found == pytest.approx([] if is_unclear else expected, rel=1e-8), seed


def series_forms(series):
    """Each writes the `series`, and returns its file and keys."""
    times, fields, bare = series.time.values, series.values, series.drop_vars("time")
    steps = {str(50 * number): number for number in range(len(times))}

    def one(save, keys=""):
        save("series.data")
        return "series.data", keys

    def several(name, save, keys=""):
        for time, field in zip(times, fields, strict=True):
            save(time, field)(name.replace("*", f"{time:g}"))
        return name, keys

    def with_epoch(time, field):
        units = f"seconds since 2024-02-28 23:59:{59.5 + time:.2f}" if time < 0.5 else "ms since 2024-02-29"
        own = xr.DataArray([0 if time < 0.5 else 1e3 * (time - 0.5)], dims="time", attrs={"units": units})
        return netcdf(xr.DataArray(field[None], {"time": own}, ("time", "y", "x"), "w"))

    dated = bare.assign_coords(time=np.datetime64("2020-01-01") + (times * 1e3).round().astype("m8[ms]"))
    daily = bare.assign_coords(time=("time", 24 * times, {"units": "hours since 1900-1-1 0:0:0"}))
    counted = bare.rename(time="step").assign_coords(step=10 * np.arange(len(times)), time=("step", times))
    julia = {
        f"snapshots/{name}/{step}": own[n]
        for step, n in steps.items()
        for name, own in [("t", times), ("w", fields)]
    }
    grouped = hdf5(
        {f"step_{step}/w": fields[n] for step, n in steps.items()},
        {f"step_{step}": {"time": times[n]} for step, n in steps.items()},
    )
    return {
        "CF dates": lambda: one(netcdf(dated)),
        "CF dates, Zarr": lambda: one(lambda path: dated.to_zarr(path)),
        "a flow in days": lambda: one(netcdf(daily), 'time_unit = "days"'),
        "an epoch for each file": lambda: several("a*.nc", with_epoch),
        "steps": lambda: one(netcdf(counted)),
        "written twice": lambda: one(netcdf(series[[0, *range(len(times)), -1]], unlimited_dims=["time"])),
        "a dataset for each step": lambda: one(hdf5(julia), YX + ', variable = "snapshots/w"'),
        "a group for each step": lambda: one(grouped, YX),
        "a time in each file": lambda: several(
            "b*.mat", lambda time, field: mat(Omega=field.T, time=time), 'axes = "xy"'
        ),
        "times in the names": lambda: several("w_t*.npz", lambda _, field: npz(w=field), YX),
    }


def test_every_way_to_keep_the_times_gives_the_same_series(desk):
    series = dns_snapshots(desk)[1].rename("w")
    series.to_netcdf("clean.nc")
    expected = desk.check(target__snapshots=source("", "clean.nc"), windows__training=2)
    for form, write in series_forms(series).items():
        file, keys = write()
        found = desk.check(target__snapshots=source(keys, file), windows__training=2)
        assert found == pytest.approx(expected, rel=1e-8), form
        assert "41 snapshots from t = " in desk.messages and "obey" not in desk.messages, form
        shutil.rmtree(file) if Path(file).is_dir() else Path(file).unlink(missing_ok=True)


def test_a_series_of_other_equations_is_told_its_likely_cause(desk):
    flow = {"flow__beta": 4}
    dns = f'{{ grid = 48, dt = 0.01, initial = "{EXPRESSION}" }}'
    les = "{ grid = 48, dt = 0.01, cutoff = 15 }"
    desk.run(
        "simulate",
        "case.toml",
        "--out=dns",
        dns=dns,
        les=les,
        control__initial=0,
        simulate__snapshots=20,
        **flow,
    )
    np.save("w.npy", xr.load_dataset("dns/fields.nc").snapshots.values)
    for keys, changes, cause in [
        ('axes = "tyx"', {"flow__beta": -4}, "its beta has the opposite sign (set flow.beta = 4)"),
        ('axes = "tyx", scale = -1', {}, "its vorticity has the opposite sign"),
        ('axes = "txy"', {}, "its x and y are swapped"),
        ('axes = "tyx"', {"target__interval": 0.2}, "about 0.1 times as far apart"),
        (
            'axes = "tyx"',
            {"flow__length": '"4*pi"', "flow__forcing": '"0.25*cos(2*y)"'},
            "a side of about 6.",
        ),
    ]:
        desk.check(target__snapshots=source(keys, "w.npy"), **{"target__interval": 0.02} | flow | changes)
        assert cause in desk.messages
    desk.check(target__snapshots=source('axes = "tyx"', "w.npy"), target__interval=0.02, **flow)
    assert "obey" not in desk.messages
