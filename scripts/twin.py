#!/usr/bin/env python3
"""tangentflow's closure problem in JAX, differentiated automatically: a check, and a speed baseline.

    python scripts/twin.py CONFIG.toml          # the values that `tangentflow check --json` gives
    python scripts/twin.py CONFIG.toml --time   # seconds per LES step, as `tangentflow bench` gives

It covers one window that starts from an expression, every term and filter, and the vorticity and
palinstrophy objectives. Expressions are run by Python, so give it only files that you trust.
It shares no code or algebra with the solver: every term is computed as docs/method.md writes it.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tomllib

jax.config.update("jax_enable_x64", True)

Array = Any
Table = dict[str, Any]
Flux = Callable[[Array, Array], list[Array]]

# αI, βI, αE and βE of each stage, from Alimo, Cavaglieri, Beyhaghi and Bewley.
IMPLICIT = [343038331393 / 1130875731271, 288176579239 / 1140253497719]
IMPLICIT += [253330171251 / 677500478386, 189462239225 / 1091147436423]
LAGGED = [35965327958 / 140127563663, 19632212512 / 2700543775099]
LAGGED += [-173747147147 / 351772688865, 91958533623 / 727726057489]
EXPLICIT = [14 / 25, 777974228744 / 1346157007247, 251277807242 / 1103637129625]
EXPLICIT += [113091689455 / 220187950967]
CARRIED = [0, -251352885992 / 790610919619, -383714262797 / 1103637129625, -403360439203 / 1888264787188]


def value_of(expression: Any, **variables: Array) -> Array:
    functions = {name: getattr(jnp, name) for name in ("sin", "cos", "exp", "sqrt", "tanh", "pi")}
    return eval(str(expression).replace("^", "**"), functions | variables)


def time_mean(series: Array) -> Array:
    return (series.sum(0) - (series[0] + series[-1]) / 2) / (len(series) - 1)


def broken_line(table: Array, sigma: Array) -> Array:
    """Through the `table`'s values at equal steps of [0, 1]."""
    cells = len(table) - 1
    cell = jnp.minimum((sigma * cells).astype(int), cells - 1)
    return table[cell] + (sigma * cells - cell) * (table[cell + 1] - table[cell])


class Grid:
    """The modes 0 < |m| ≤ cutoff of a periodic box, and the flow on it."""

    def __init__(self, flow: Table, points: int, cutoff: int, dt: float) -> None:
        self.flow, self.points, self.cutoff, self.dt = flow, points, cutoff, dt
        self.length = flow.get("length", 2 * np.pi)
        across: Array = np.arange(points // 2 + 1) * np.ones((points, 1))
        up: Array = np.fft.fftfreq(points, 1 / points).round()[:, None] * np.ones_like(across)
        self.magnitude = np.hypot(across, up)
        self.kept = (self.magnitude > 0) & (across**2 + up**2 <= cutoff**2)
        self.k = [2 * np.pi / self.length * m for m in (across, up)]
        self.squared = np.where(self.magnitude > 0, self.k[0] ** 2 + self.k[1] ** 2, 1)
        self.parseval = self.length**2 * np.where(across == 0, 0.5, 1)

    def modes(self, field: Array) -> Array:
        return jnp.fft.rfft2(field, norm="forward")

    def field(self, modes: Array) -> Array:
        return jnp.fft.irfft2(modes, (self.points, self.points), norm="forward")

    def gradient(self, modes: Array) -> list[Array]:
        return [self.field(1j * k * modes) for k in self.k]

    def velocity(self, vorticity: Array) -> list[Array]:
        return [1j * self.k[1] * vorticity / self.squared, -1j * self.k[0] * vorticity / self.squared]

    def sample(self, expression: Any) -> Array:
        x, y = np.meshgrid(*[np.arange(self.points) * self.length / self.points] * 2)
        return self.modes(value_of(expression, x=x, y=y) + 0 * x) * self.kept

    def filtered(self, fine: Array, shape: str, width: float) -> Array:
        rows = np.fft.fftfreq(self.points, 1 / self.points).round().astype(int)
        transfer = {
            "sharp": 1,
            "gaussian": np.exp(-self.squared * width**2 / 24),
            "box": np.sinc(self.k[0] * width / (2 * np.pi)) * np.sinc(self.k[1] * width / (2 * np.pi)),
        }[shape]
        return fine[..., rows, : self.points // 2 + 1] * transfer * self.kept

    def integral(self, vorticity: Array, quantity: str, band: Any = (1, np.inf)) -> Array:
        power = {"energy": -1, "enstrophy": 0, "palinstrophy": 1}[quantity]
        inside = (band[0] <= self.magnitude.round()) & (self.magnitude.round() <= band[1])
        weight = self.parseval * self.squared**power * inside
        return (weight * (vorticity.real**2 + vorticity.imag**2)).sum((-2, -1))

    def flux(self, control: Table, phi: Callable[[Array], Array] | None, factor: Array = None) -> Flux | None:
        """That of an eddy viscosity with this φ, and of the gradient model with this c Δ²/12."""

        def flux(vorticity: Array, slopes: list[Array]) -> list[Array]:
            total = [0, 0]
            if phi is not None:
                s = slopes[0] ** 2 + slopes[1] ** 2
                scale = (self.length / self.cutoff) ** 3 * jnp.sqrt(s + 1e-300) + control.get("nu0", 0.01)
                viscosity = scale * phi(jnp.minimum(s / control["s_max"], 1))
                total = [viscosity * slope for slope in slopes]
            if factor is not None:
                for axis, (along_x, along_y) in enumerate(map(self.gradient, self.velocity(vorticity))):
                    total[axis] -= factor * (along_x * slopes[0] + along_y * slopes[1])
            return total

        return None if phi is None and factor is None else flux

    def stepper(
        self,
        forcing: Array,
        damping: Array = 0,
        flux: Flux | None = None,
        added: Callable[[Array], Array] | None = None,
    ) -> Callable[[Array], Array]:
        flow, hyper = self.flow, {"coefficient": 0, "order": 2} | self.flow.get("hyperviscosity", {})
        decay = flow["viscosity"] * self.squared + flow.get("drag", 0) + damping
        decay = decay + hyper["coefficient"] * self.squared ** hyper["order"]

        def tendency(vorticity: Array) -> Array:
            (u, v), slopes = self.velocity(vorticity), self.gradient(vorticity)
            rate = forcing - self.modes(self.field(u) * slopes[0] + self.field(v) * slopes[1])
            if flow.get("beta"):
                rate -= flow["beta"] * v
            for k, component in zip(self.k, flux(vorticity, slopes) if flux else [], strict=False):
                rate += 1j * k * self.modes(component)
            return (rate + added(vorticity) if added else rate) * self.kept

        def step(vorticity: Array) -> Array:
            before = 0
            for implicit, lagged, explicit, carried in zip(IMPLICIT, LAGGED, EXPLICIT, CARRIED, strict=True):
                rate = tendency(vorticity)
                vorticity = vorticity + self.dt * (
                    explicit * rate + carried * before - lagged * decay * vorticity
                )
                vorticity, before = vorticity / (1 + self.dt * implicit * decay), rate
            return vorticity

        return step


def follow(step: Callable[[Array], Array], start: Array, steps: int, observe: Callable[..., Array]) -> Array:
    """`observe` of each state and its number. Steps are checkpointed, which makes the gradient faster."""

    def advance(state: Array, number: Array) -> tuple[Array, Array]:
        state = step(state)
        return state, observe(state, number)

    later = jax.lax.scan(jax.checkpoint(advance), start, jnp.arange(1, steps + 1))[1]
    return jnp.concatenate([observe(start, 0)[None], later])


class Problem:
    def __init__(self, config: Table) -> None:
        flow, dns, les = config["flow"], config["dns"], config["les"]
        fine = Grid(flow, dns["grid"], (dns["grid"] - 1) // 3, dns["dt"])
        self.config, self.grid = config, Grid(flow, les["grid"], les["cutoff"], les["dt"])
        self.width = les.get("filter_width", self.grid.length / les["cutoff"])
        self.steps, stride = round(flow["duration"] / les["dt"]), round(les["dt"] / dns["dt"])
        self.terms = config.get("closure", {}).get("terms", ["eddy_viscosity"])
        self.objective = config.get("objective", {}).get("quantity", "palinstrophy")

        def filtered(state: Array, _: Array = None) -> Array:
            return self.grid.filtered(state, les.get("filter", "sharp"), self.width)

        forcing = fine.sample(flow.get("forcing", 0))
        self.forcing = filtered(forcing)
        self.target = follow(
            fine.stepper(forcing), fine.sample(dns["initial"]), self.steps * stride, filtered
        )
        self.target = self.target[::stride]
        self.reference = jax.vmap(self.observe)(self.target, jnp.arange(self.steps + 1))

    def observe(self, state: Array, number: Array) -> Array:
        """What the objective compares, and then each constrained quantity."""
        if self.objective == "vorticity":
            compared = self.grid.integral(state - self.target[number], "enstrophy")
        else:
            compared = self.grid.integral(state, self.objective)
        constraints = self.config.get("constraint", [])
        held = [
            self.grid.integral(state, one["quantity"], one.get("band", (1, np.inf))) for one in constraints
        ]
        return jnp.stack([compared, *held])

    def functionals(self, phi: Callable[[Array], Array], gamma: Array, c: Array) -> Array:
        grid, control = self.grid, self.config.get("control", {})

        flux = grid.flux(
            control,
            phi if "eddy_viscosity" in self.terms else None,
            c * self.width**2 / 12 if "gradient" in self.terms else None,
        )
        step = grid.stepper(self.forcing, gamma, flux)
        series = follow(step, self.target[0], self.steps, self.observe)
        if self.objective == "vorticity":
            every = round(self.config["objective"].get("every", grid.dt) / grid.dt)
            misfit = time_mean(series[::every, 0]) / time_mean(
                grid.integral(self.target[::every], "enstrophy")
            )
        else:
            misfit = time_mean((series[:, 0] - self.reference[:, 0]) ** 2) / time_mean(
                self.reference[:, 0] ** 2
            )
        return jnp.concatenate([misfit[None] / 2, time_mean(series[:, 1:])])

    def coefficient(self, term: str, epsilon: Array, **variables: Array) -> Array:
        """A term's initial coefficient, moved by ε along the κ-test's direction."""
        if term not in self.terms:
            return 0.0
        is_eddy = term == "eddy_viscosity"
        section = self.config["control"] if is_eddy else self.config["closure"][term]
        direction = self.config.get("check", {}).get("direction" if is_eddy else term, 0)
        return value_of(section["initial"], **variables) + epsilon * value_of(direction, **variables)

    def check(self) -> Table:
        def moved(epsilon: Array) -> Array:
            return self.functionals(
                lambda sigma: self.coefficient("eddy_viscosity", epsilon, sigma=sigma),
                self.coefficient("spectral", epsilon, q=self.grid.magnitude / self.grid.cutoff)
                * self.grid.kept,
                self.coefficient("gradient", epsilon),
            )

        values, slopes = jax.jvp(moved, (0.0,), (1.0,))
        rows = [{"value": float(a), "derivative": float(b)} for a, b in zip(values, slopes, strict=True)]
        for row, level in zip(rows[1:], time_mean(self.reference[:, 1:]), strict=True):
            row["target"] = float(level)
        return {"objective": rows[0], "constraints": rows[1:]}

    def seconds_per_step(self) -> dict[str, float]:
        """The gradient is that of every functional, for a table of φ, for γ at each mode, and for c."""
        cells, q = 1024, self.grid.magnitude / self.grid.cutoff
        start = (
            self.coefficient("eddy_viscosity", 0, sigma=jnp.linspace(0, 1, cells + 1)) + jnp.zeros(cells + 1),
            self.coefficient("spectral", 0, q=q) * self.grid.kept if "spectral" in self.terms else None,
            float(self.coefficient("gradient", 0)),
        )

        def solve(control: tuple[Array, Array, Array]) -> Array:
            table, gamma, c = control
            return self.functionals(partial(broken_line, table), 0 if gamma is None else gamma, c)

        def best(function: Callable[..., Array]) -> float:
            seconds = []
            for _ in range(4):
                began = time.perf_counter()
                jax.block_until_ready(function(start))
                seconds.append(time.perf_counter() - began)
            return min(seconds) / int(self.steps)

        return {"forward": best(jax.jit(solve)), "gradient": best(jax.jit(jax.jacrev(solve)))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("--time", action="store_true")
    arguments = parser.parse_args()
    problem = Problem(tomllib.loads(arguments.config.read_text()))
    print(json.dumps(problem.seconds_per_step() if arguments.time else problem.check(), indent=2))


if __name__ == "__main__":
    main()
