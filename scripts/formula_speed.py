#!/usr/bin/env python3
"""Times compiled closures on the CPU: against another build, and a nested formula against JAX.

    pip install jax
    python scripts/formula_speed.py target/release/tangentflow --against OLDER_BINARY

Every figure is the best of several turns, in milliseconds per four-stage step, in f64. The gradient is that
of J and of one constraint.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import tomllib
from speed import CASES
from twin import Array, Grid, Problem, follow, time_mean

CONFIGURATION = """
problem = "closure"
flow = {{ viscosity = 4e-4, drag = 5e-3, forcing = "0.25*(cos(4*x) + cos(4*y))", duration = {duration} }}
dns = {{ grid = {grid}, dt = {dt}, initial = "2*sin(x + 0.3)*cos(2*y) + cos(3*x - y + 1)" }}
les = {{ grid = {grid}, dt = {dt}, cutoff = {cutoff} }}
constraint = [{{ quantity = "enstrophy", equals = "target" }}]
{closure}
"""
EDDY = 'control = { initial = "0.0005*(1 + 0.5*cos(pi*sigma))", s_max = 400.0 }\n'
SPECTRAL, GRADIENT = "closure.spectral.initial = '0.1*q'\n", "closure.gradient.initial = 0.1\n"
TERMS = {
    "eddy_viscosity": EDDY,
    "spectral": SPECTRAL + "closure.terms = ['spectral']",
    "gradient": GRADIENT + "closure.terms = ['gradient']",
    "all three": EDDY + SPECTRAL + GRADIENT + "closure.terms = ['eddy_viscosity', 'spectral', 'gradient']",
}
FLUX_FORM = "closure = { formula = 'gradient', parameters.c = 0.1 }"
NESTED = """
closure.formula = '''
psi = inverse_lap(omega)
strain = sqrt((dx(u) - dy(v))^2 + (dx(v) + dy(u))^2)
loss = -lap(1e-4*shape(strain)*strain*lap(omega))
back = -share*lap(omega)*mean(psi*loss)/mean(psi*lap(omega))
outer(advect(inner(advect(omega)))) + loss + back - zonal(omega)
'''
[closure.parameters]
share = 0.7
inner = { kind = "kernel", initial = "0.01 + 0.04*q" }
outer = { kind = "kernel", initial = "1 - 0.3*q" }
zonal = { kind = "kernel", of = ["qx", "qy"], initial = "0.05*qx" }
shape = { kind = "curve", range = [0, 20], initial = "1 + 0.2*s" }
"""


def case(grid: int, closure: str, dt: float | None = None) -> str:
    cutoff, usual, steps = CASES[grid]
    return CONFIGURATION.format(
        grid=grid, cutoff=cutoff, dt=dt or usual, duration=(dt or usual) * steps, closure=closure
    )


def bench(binary: str, text: str) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.toml").write_text(text)
        command = [binary, "bench", str(path), "--backend=cpu", f"--cache={folder}", "--json"]
        found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return [found["forward"], found["gradient"]]


def nested_rate(grid: Grid, control: Array) -> Callable[[Array], Array]:
    """That formula as a careful user of JAX would write it, with no transform that is not needed."""
    (kx, ky), q = grid.k, grid.magnitude / grid.cutoff

    def rate(omega: Array) -> Array:
        u_modes, v_modes = grid.velocity(omega)
        u, v, lap, psi = (
            grid.field(u_modes),
            grid.field(v_modes),
            -grid.squared * omega,
            -omega / grid.squared,
        )

        def advect(modes: Array) -> Array:
            field = grid.field(modes)
            return 1j * (kx * grid.modes(u * field) + ky * grid.modes(v * field))

        def mean(a: Array, b: Array) -> Array:
            return (grid.parseval * (a.conj() * b).real).sum()

        stretch, shear = 1j * (kx * u_modes - ky * v_modes), 1j * (kx * v_modes + ky * u_modes)
        strain = jnp.sqrt(grid.field(stretch) ** 2 + grid.field(shear) ** 2 + 1e-300)
        shape = 1 + control[0] * jnp.minimum(strain, 20)
        loss = grid.squared * grid.modes(1e-4 * shape * strain * grid.field(lap))
        anticipated = (1 - control[1] * q) * advect((0.01 + control[2] * q) * advect(omega))
        back = -control[3] * lap * mean(psi, loss) / mean(psi, lap)
        return anticipated + loss + back - control[4] * kx / grid.cutoff * omega

    return rate


def nested_in_jax(text: str) -> Callable[[], list[float]]:
    problem = Problem(tomllib.loads(text))

    def solve(control: Array) -> Array:
        step = problem.grid.stepper(problem.forcing, added=nested_rate(problem.grid, control))
        return time_mean(follow(step, problem.target[0], problem.steps, problem.observe))

    def seconds(function: Callable[[Array], Array]) -> float:
        began = time.perf_counter()
        jax.block_until_ready(function(jnp.array([0.2, 0.3, 0.04, 0.7, 0.05])))
        return (time.perf_counter() - began) / int(problem.steps)

    functions = [jax.jit(solve), jax.jit(jax.jacrev(solve))]
    return lambda: [seconds(function) for function in functions]


def compare(
    label: str, other: Callable[[], list[float]], ours: Callable[[], list[float]], turns: int
) -> None:
    before, after = 1e3 * np.min([[other(), ours()] for _ in range(turns)], axis=0)
    cells = [f"{old:9.3f} {new:9.3f} {new / old:6.3f}" for old, new in zip(before, after, strict=True)]
    print(f"{label:34}", *cells, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("binary", nargs="?", default="tangentflow")
    parser.add_argument("--against", help="another build, which need not know formulas")
    parser.add_argument("--grids", type=int, nargs="+", choices=CASES, default=[256])
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    print(f"{'':34} forward: theirs, ours, ratio; and the same for the gradient")
    rows = [(name, keys, keys) for name, keys in TERMS.items() if arguments.against]
    for grid in arguments.grids:
        for name, theirs, ours in [*rows, ("flux form, against the term", TERMS["gradient"], FLUX_FORM)]:
            other = partial(bench, arguments.against or arguments.binary, case(grid, theirs))
            compare(
                f"{grid}² {name}", other, partial(bench, arguments.binary, case(grid, ours)), arguments.turns
            )
    text = case(256, NESTED, dt=1e-4)
    compare(
        "256² nested, against JAX",
        nested_in_jax(text),
        partial(bench, arguments.binary, text),
        arguments.turns,
    )


if __name__ == "__main__":
    main()
