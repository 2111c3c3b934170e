#!/usr/bin/env python3
"""Times tangentflow, Exponax, FluidSim and FFTW on the same grids in the same run.

    pip install exponax fluidsim fluidfft pyfftw
    python scripts/compare.py target/release/tangentflow --grids 64 256 1024

Every figure is the best of several, in milliseconds per four-stage step, in f64.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable

import numpy as np

PATIENCE = 2.0
VISCOSITY = 4e-4


def best_seconds(work: Callable[[], object]) -> float:
    """The shortest time of `work`, after a call that compiles and plans."""
    work()
    best, deadline = float("inf"), time.perf_counter() + PATIENCE
    while time.perf_counter() < deadline:
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def time_tangentflow(binary: str, grid: int) -> dict[str, float]:
    command = [binary, "bench", f"--grids={grid}", "--backend=cpu", "--precision=f64", "--json", "--quiet"]
    row = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["rows"][0]
    return {"tangentflow DNS": row["dns"], "tangentflow LES": row["forward"]}


def time_exponax(grid: int) -> float:
    """Fourth-order ETDRK, staying in Fourier space between steps."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import exponax

    stepper = exponax.stepper.KolmogorovFlowVorticity(
        2, 2 * np.pi, grid, 0.1 / grid, diffusivity=VISCOSITY, order=4
    )
    steps = max(4, 2**20 // grid**2)
    advance = jax.jit(exponax.repeat(stepper.step_fourier, steps))
    state = exponax.fft(jax.numpy.asarray(np.random.default_rng(1).normal(size=(1, grid, grid))))
    return best_seconds(lambda: advance(state).block_until_ready()) / steps


def time_fluidsim(grid: int) -> float:
    """The ns2d solver's RK4 step, without its diagnostics."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        os.environ["FLUIDSIM_PATH"] = folder
        from fluidsim.solvers.ns2d.solver import Simul

        parameters = Simul.create_default_params()
        parameters.oper.nx = parameters.oper.ny = grid
        parameters.oper.Lx = parameters.oper.Ly = 2 * np.pi
        parameters.nu_2 = VISCOSITY
        parameters.init_fields.type = "noise"
        parameters.time_stepping.USE_CFL = False
        parameters.time_stepping.deltat0 = 0.1 / grid
        parameters.output.HAS_TO_SAVE = False
        return best_seconds(Simul(parameters).time_stepping.one_time_step_computation)


def time_fftw(grid: int) -> float:
    """Only the 28 full real transforms of a conventional LES step, on one thread or on all."""
    import pyfftw

    field = pyfftw.empty_aligned((grid, grid), dtype="float64")
    modes = pyfftw.empty_aligned((grid, grid // 2 + 1), dtype="complex128")

    def with_threads(threads: int) -> float:
        forward = pyfftw.FFTW(field, modes, axes=(0, 1), threads=threads)
        inverse = pyfftw.FFTW(modes, field, axes=(0, 1), direction="FFTW_BACKWARD", threads=threads)
        field[:], modes[:] = 0, 0
        return best_seconds(lambda: [plan.execute() for plan in [inverse] * 16 + [forward] * 12])

    return min(with_threads(threads) for threads in {1, os.cpu_count() or 1})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", nargs="?", default="tangentflow")
    parser.add_argument("--grids", type=int, nargs="+", default=[64, 256, 1024])
    arguments = parser.parse_args()
    peers = {"Exponax": time_exponax, "FluidSim": time_fluidsim, "FFTW alone": time_fftw}
    columns = [
        time_tangentflow(arguments.binary, grid) | {name: timer(grid) for name, timer in peers.items()}
        for grid in arguments.grids
    ]
    print(f"{'ms per step':28}" + "".join(f"{grid:>9}²" for grid in arguments.grids))
    for name in columns[0]:
        print(f"{name:28}" + "".join(f"{1e3 * column[name]:10.3f}" for column in columns))
    ratios = [min(column["Exponax"], column["FluidSim"]) / column["tangentflow DNS"] for column in columns]
    print(f"{'faster peer / our DNS':28}" + "".join(f"{ratio:10.1f}" for ratio in ratios))


if __name__ == "__main__":
    main()
