#!/usr/bin/env python3
"""Times tangentflow's CPU backend against its JAX twin, in turns, on the same LES.

    pip install jax
    python scripts/speed.py target/release/tangentflow

Every figure is the best of several, in milliseconds per four-stage step, in f64. The gradient is
that of J and of one constraint.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import tomllib
from twin import Problem

# The cutoff, the time step and the number of steps for each grid.
CASES = {64: (8, 0.01, 500), 256: (64, 0.005, 40), 1024: (256, 0.001, 8)}
CONFIGURATION = """
problem = "closure"
flow = {{ viscosity = 4e-4, drag = 5e-3, forcing = "0.25*(cos(4*x) + cos(4*y))", duration = {duration} }}
dns = {{ grid = {grid}, dt = {dt}, initial = "2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1)" }}
les = {{ grid = {grid}, dt = {dt}, cutoff = {cutoff} }}
control = {{ initial = "0.0005*(1 + 0.5*cos(pi*sigma))", s_max = 400.0 }}
constraint = [{{ quantity = "enstrophy", equals = "target" }}]
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", nargs="?", default="tangentflow")
    parser.add_argument("--grids", type=int, nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    print(f"{'grid':>5} {'solve':>9} {'JAX, ms':>9} {'ours, ms':>9} {'ratio':>6}")
    for grid in arguments.grids:
        cutoff, dt, steps = CASES[grid]
        text = CONFIGURATION.format(grid=grid, cutoff=cutoff, dt=dt, duration=dt * steps)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "case.toml").write_text(text)
            command = [arguments.binary, "bench", str(path), "--backend=cpu", f"--cache={folder}", "--json"]
            ours = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        for solve, seconds in Problem(tomllib.loads(text)).seconds_per_step().items():
            times = f"{1e3 * seconds:9.3f} {1e3 * ours[solve]:9.3f}"
            print(f"{grid:5} {solve:>9} {times} {seconds / ours[solve]:6.1f}")


if __name__ == "__main__":
    main()
